"""What a run returns in Python: the same for a line and for a black box."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from tuner.records import Answer, Json
from tuner.views.finished import Finished

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

File = str | os.PathLike[str]


class Result:
    """A run that has ended, which can be read as JSON or a table, drawn and exported."""

    def __init__(self, finished: Finished[Any]) -> None:
        vars(self)["_finished"] = finished

    @property
    def _details(self) -> Finished[Any]:
        if "_finished" not in vars(self):
            raise AttributeError("only a Best that a search returned has its details")
        finished: Finished[Any] = vars(self)["_finished"]
        return finished

    @property
    def record(self) -> Any:
        """The typed record behind the JSON."""
        return self._details.record

    @property
    def run(self) -> str:
        """The run's id."""
        return str(self.record.run)

    @property
    def status(self) -> str:
        """`done`, `capped`, `infeasible` or `interrupted`."""
        return str(self.record.status)

    def to_dict(self) -> Json:
        """Return the JSON."""
        return dict(self.record.dump())

    def to_frame(self) -> "DataFrame":
        """Return the table that `export(csv=...)` writes."""
        return self._details.table()

    def figures(self) -> "dict[str, Figure]":
        """Return the plots of the report, by name."""
        return self._details.figures()

    def report(self, path: File) -> None:
        """Write the run as one HTML page."""
        from tuner.views import page

        page.write(self._details, path)

    def export(
        self,
        *,
        csv: File | None = None,
        optuna: File | None = None,
        summary: File | None = None,
        figures: File | None = None,
    ) -> None:
        """Write the run as a table, an Optuna study, a summary (.csv or .tex) or PDF figures."""
        from tuner.views.exports import ExportRequest, export

        export(self._details, ExportRequest(csv, optuna, summary, figures))


@dataclass(frozen=True)
class Best(Result):
    """The answer of a search.

    Attributes:
        point: The value of each variable, by name.
        value: The objective there. It is exact, or the mean of fresh replications.
        half_width: The half-width of the confidence interval of `value`.
        within: The most by which any point of the grid is better, or None if that is unknown.
        spent: The evaluations of the search.
        capped: Whether the budget, the cap on work, the timeout or Ctrl-C ended the search.
        feasible: False if a target is missed, or in doubt and met by no point in the search.
    """

    point: Mapping[str, Any]
    value: float
    half_width: float
    within: float | None
    spent: int
    capped: bool
    feasible: bool = True

    @classmethod
    def of(cls, finished: Finished[Any], point: Mapping[str, Any] | None = None) -> Self:
        """Make the result of a run. `point` may hold choices of which the record has only text."""
        record: Answer = finished.record
        brief = record.brief()
        best = cls(
            brief.point if point is None else point,
            brief.value.mean,
            math.inf if brief.value.half_width is None else brief.value.half_width,
            brief.within,
            record.spent,
            record.status in ("capped", "interrupted") if record.capped is None else record.capped,
            brief.feasible,
        )
        # The details are no field, so that a Best compares and converts by its answer alone.
        Result.__init__(best, finished)
        return best

    @property
    def outputs(self) -> dict[str, float]:
        """The means of the other outputs. Their intervals are in `to_dict()`."""
        return {name: output.mean for name, output in self.record.brief().outputs.items()}

    @property
    def targets(self) -> dict[str, str]:
        """The verdict on each target: `met`, `missed` or `too_close`."""
        return dict(self.record.targets or {})

    @property
    def history(self) -> "DataFrame":
        """A table with a row for each point that the search tried."""
        return self.to_frame()
