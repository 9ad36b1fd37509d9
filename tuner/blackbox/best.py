"""What `maximize` and `minimize` return."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from tuner.records import Json, Searched
from tuner.space import Columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Whole(NamedTuple):
    record: Searched
    tried: Columns
    choices: Mapping[str, tuple[Any, ...]]  # themselves, where the record has only their text
    command: str
    date: str


@dataclass(frozen=True)
class Best:
    """`value` is exact, or comes from fresh replications and is good to `half_width`.

    `within` is the most by which any point of the grid is better, or None if that is unknown.
    `capped` says that the budget, the cap on work, the timeout or Ctrl-C ended the search.
    """

    point: Mapping[str, Any]
    value: float
    half_width: float
    within: float | None
    spent: int
    capped: bool
    feasible: bool = True

    @classmethod
    def of(cls, whole: Whole, point: Mapping[str, Any], capped: bool) -> "Best":
        record = whole.record
        width = float("inf") if record.value.half_width is None else record.value.half_width
        best = cls(
            point, record.value.mean, width, record.within, record.spent, capped, record.feasible
        )
        vars(best)["_whole"] = whole  # no field, so that a Best compares and converts as before
        return best

    @property
    def _run(self) -> Whole:
        if "_whole" not in vars(self):
            raise AttributeError("only a Best that a search returned has its details")
        whole: Whole = vars(self)["_whole"]
        return whole

    @property
    def run(self) -> str:
        return self._run.record.run

    @property
    def outputs(self) -> dict[str, float]:
        """The means of the other outputs. Their intervals are in `to_dict()`."""
        return {name: output.mean for name, output in self._run.record.outputs.items()}

    @property
    def targets(self) -> dict[str, str]:
        """For each: met, missed or too_close."""
        return dict(self._run.record.targets)

    @property
    def history(self) -> "DataFrame":
        """A row for each point tried."""
        from tuner.views.history import frame

        return frame(self._run.record, self._run.tried, self._run.choices)

    def to_dict(self) -> Json:
        return self._run.record.dump()

    def figures(self) -> "dict[str, Figure]":
        """The plots of the report, by name."""
        from tuner.views import drawing, searched_page

        return drawing.pictures(searched_page.sections(self._run.record, self._run.tried))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the run as one HTML page."""
        from tuner.views import page, searched_page

        record, tried, _, command, date = self._run
        page.write(record, command, date, searched_page.sections(record, tried), path)
