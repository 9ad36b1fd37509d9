"""A run that has ended, as the report and the exports need it, whatever its kind.

The search of a black box, a comparison and the runs on a line each subclass `Finished`. The code
that writes pages and files knows only this interface.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from tuner.errors import InputError
from tuner.records import Head, Json
from tuner.space import Columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from tuner.views.drawing import Section

RecordT = TypeVar("RecordT", bound=Head)


class Parameter(NamedTuple):
    """One variable of a search, as a parameter of Optuna's trials.

    Attributes:
        column: The name of its column in the run's table.
        span: Its range, with the keys `low`, `high` and perhaps `log`, or with the key `choices`.
        values: Its value in each row of the table. A choice is given by its index.
    """

    column: str
    span: Json
    values: list[Any]


class Trials(NamedTuple):
    """What is needed, beside the table of a search, to export its rows as Optuna's trials.

    Attributes:
        objective: The name of the column that was optimised.
        direction: "maximize" or "minimize".
        exact: Whether the evaluations had no noise.
        parameters: The variables, by name.
    """

    objective: str
    direction: str
    exact: bool
    parameters: dict[str, Parameter]


class Summary(NamedTuple):
    """The summary of a comparison, in two forms.

    Attributes:
        table: A frame, for a spreadsheet.
        latex: The source of a LaTeX table, for a paper.
    """

    table: "DataFrame"
    latex: str


def _today() -> str:
    return date.today().isoformat()


@dataclass(frozen=True, eq=False)
class Finished(ABC, Generic[RecordT]):
    """A run's record, with all that is stored beside it. Each kind of run has a subclass.

    Attributes:
        record: The typed result, of which the run's JSON is the dump.
        inputs: The `command` that repeats the run and, for a line, its `study`.
        tried: The points that the search tried, as columns.
        date: The day on which the run ended, as YYYY-MM-DD.
    """

    record: RecordT
    inputs: Json
    tried: Columns
    date: str = field(default_factory=_today)

    @abstractmethod
    def table(self) -> "DataFrame":
        """Return the run as a flat table."""

    def history(self) -> "DataFrame":
        """Return a row for each point that was tried. For most runs that is their `table`."""
        return self.table()

    @abstractmethod
    def sections(self) -> "list[Section]":
        """Return the sections of the report. The caller puts the plots' style in force first."""

    def trials(self, table: "DataFrame") -> Trials:
        """Describe the run's history as the trials of one search. A run that is one overrides this.

        Raises:
            InputError: The run is not a single search.
        """
        raise InputError(
            f"only a tuning run is an Optuna study, and this is a {self.record.kind} run"
        )

    def summary(self) -> Summary:
        """Return the summary of a comparison. A comparison overrides this.

        Raises:
            InputError: The run is not a comparison.
        """
        raise InputError(f"only a comparison has a summary, and this is a {self.record.kind} run")

    def figures(self) -> "dict[str, Figure]":
        """Return the plots of the report as Matplotlib figures, by name."""
        from tuner.views.drawing import figures_of, plot_style

        with plot_style():
            return figures_of(self.sections())
