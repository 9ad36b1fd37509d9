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
    """`choices` holds each variable's own choices, where the record has only their text."""

    choices: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)

    def table(self) -> "DataFrame":
        from tuner.views import history

        return history.frame(self.record, self.tried, self.choices)

    def sections(self) -> "list[Section]":
        from tuner.views import searched_page

        return searched_page.sections(self.record, self.tried)

    def trials(self, table: "DataFrame") -> Trials:
        from tuner.views import history

        columns = history.labels(self.tried)
        parameters = {
            name: Parameter(columns[f"x.{name}"], span, self.tried[f"x.{name}"].tolist())
            for name, span in self.record.space.items()
            if self.tried
        }
        return Trials("value", self.record.kind, self.record.exact, parameters)
