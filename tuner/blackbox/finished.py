"""A finished search of a black box, as a table, a report and an Optuna study."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from tuner.records import Searched
from tuner.views.finished import Finished, Parameter, Trials

if TYPE_CHECKING:
    from pandas import DataFrame

    from tuner.views.drawing import Section


@dataclass(frozen=True, eq=False)
class FinishedSearch(Finished[Searched]):
    """The record of a black box's search and the points that it tried, ready to be shown.

    Each view is imported where it is used, since pandas and Matplotlib are slow to load.

    Attributes:
        choices: The objects of each variable with choices, of which the record has only text.
    """

    choices: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)

    def table(self) -> "DataFrame":
        """Return a frame with a row for each point that was tried."""
        from tuner.views import history

        return history.frame(self.record, self.tried, self.choices)

    def sections(self) -> "list[Section]":
        """Return the sections of the HTML report."""
        from tuner.views import black_box_page as searched_page

        return searched_page.sections(self.record, self.tried)

    def trials(self, table: "DataFrame") -> Trials:
        """Describe how the rows of the table become the trials of an Optuna study."""
        from tuner.views import history

        labels = history.labels(self.tried)
        parameters = {}
        if self.tried:
            for name, span in self.record.space.items():
                column = f"x.{name}"
                parameters[name] = Parameter(labels[column], span, self.tried[column].tolist())
        return Trials("value", self.record.kind, self.record.exact, parameters)
