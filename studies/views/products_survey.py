"""What the report of a line with products shows beyond the run's record."""

from typing import NamedTuple

from evaluators.model.products import ProductLine
from studies.records import SurveyedStation


class ProductsSurvey(NamedTuple):
    """Figures that follow from a run's record and its study, without any simulation.

    Attributes:
        line: The line, for its routes and its inputs.
        stations: Each station, in the order of the line.
        terms: The parts of the profit, for the answer ("best") and for each baseline. It is empty
            if the evaluator gives only their sum.
        costs: For the same policies, the costs that the policy moves, for each product in turn.
        has_hours: Whether the study has working hours.
        measured: Whether the study says how many observations any input rests on.
    """

    line: ProductLine
    stations: list[SurveyedStation]
    terms: dict[str, dict[str, float]]
    costs: dict[str, list[float]]
    has_hours: bool
    measured: bool
