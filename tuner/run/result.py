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
        """Attach the details of the run."""
        vars(self)["_finished"] = finished  # this way it also works in a frozen dataclass

    @property
    def _details(self) -> Finished[Any]:
        """The run's record and tried points, which a `Best` that was made by hand lacks."""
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
        """The run's id, by which a store lists it and the commands find it."""
        return str(self.record.run)

    @property
    def status(self) -> str:
        """How the run ended: "done", "capped", "infeasible" or "interrupted"."""
        return str(self.record.status)

    def to_dict(self) -> Json:
        """Convert the run into the JSON that `docs/json.md` describes.

        Returns:
            A dict of plain values, lists and dicts.

        Example:
            >>> import tuner
            >>> best = tuner.maximize(lambda x: 2 * x, {"x": (0, 5)}, strategy="exhaustive")
            >>> best.to_dict()["value"]
            {'mean': 10.0, 'half_width': 0.0}
        """
        return dict(self.record.dump())

    def to_frame(self) -> "DataFrame":
        """Convert the run into the table that `export(csv=...)` writes.

        Returns:
            A pandas frame. For a search it has a row for each point that was tried.

        Example:
            >>> import tuner
            >>> best = tuner.maximize(lambda x: 2 * x, {"x": (0, 5)}, strategy="exhaustive")
            >>> best.to_frame()["x"].tolist()
            [0, 1, 2, 3, 4, 5]
        """
        return self._details.table()

    def figures(self) -> "dict[str, Figure]":
        """Draw the plots of the report.

        Returns:
            Matplotlib's figures, by name.

        Example:
            >>> import tuner
            >>> best = tuner.maximize(lambda x: 2 * x, {"x": (0, 5)}, strategy="exhaustive")
            >>> all(hasattr(figure, "savefig") for figure in best.figures().values())
            True
        """
        return self._details.figures()

    def report(self, path: File) -> None:
        """Write the run as one HTML page.

        Args:
            path: The file to write.

        Raises:
            InputError: If the path is in no folder that exists, or names another kind of file.
            StoreError: If writing the file fails.

        Example:
            >>> import pathlib, tempfile
            >>> import tuner
            >>> best = tuner.maximize(lambda x: 2 * x, {"x": (0, 5)}, strategy="exhaustive")
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     best.report(pathlib.Path(folder, "report.html"))
        """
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
        """Write the run in each form for which a path is given.

        Args:
            csv: The file for the table of `to_frame`.
            optuna: The file for an Optuna study, with a trial for each point that was tried.
            summary: The file for a summary, which ends in .csv or .tex.
            figures: A .pdf file with a page for each plot, or a folder with a PDF for each.

        Raises:
            InputError: If no path is given, a path cannot be used, or the run has no such form.
            StoreError: If writing a file fails.

        Example:
            >>> import pathlib, tempfile
            >>> import tuner
            >>> best = tuner.maximize(lambda x: 2 * x, {"x": (0, 5)}, strategy="exhaustive")
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     best.export(csv=pathlib.Path(folder, "points.csv"))
        """
        from tuner.views.exports import ExportRequest, export

        export(self._details, ExportRequest(csv, optuna, summary, figures))


@dataclass(frozen=True)
class Best(Result):
    """The answer of a search, as `maximize`, `minimize` and `studies.tune` return it.

    Two of them are equal if these attributes are. The other members give the details of the run.

    Attributes:
        point: The value of each variable, by name.
        value: The objective there. It is exact, or the mean of post-replications, which the
            search did not see.
        half_width: The half-width of the confidence interval of `value`. It is 0 if that is exact,
            and infinite if there was no time to estimate it.
        within: A bound on the optimality gap: no point of the grid is better by more than this.
            It is None if that is not known.
        spent: The evaluations of the search, without the checks and the final estimate.
        capped: Whether the budget, the cap on work, the timeout or Ctrl-C ended the search.
        feasible: False if a target is missed, or in doubt and met by no point in the search.

    Example:
        >>> import tuner
        >>> best = tuner.minimize(lambda x: (x - 3) ** 2, {"x": (0, 9)}, strategy="exhaustive")
        >>> best.point, best.value, best.within, best.spent, best.status
        ({'x': 3}, 0.0, 0.0, 10, 'done')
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
        if point is None:
            point = brief.point
        half_width = brief.value.half_width
        if half_width is None:
            half_width = math.inf
        capped = record.capped
        if capped is None:  # a run of an old release has only its status
            capped = record.status in ("capped", "interrupted")
        best = cls(
            point=point,
            value=brief.value.mean,
            half_width=half_width,
            within=brief.within,
            spent=record.spent,
            capped=capped,
            feasible=brief.feasible,
        )
        # The details are no field, so that a Best compares and converts by its answer alone.
        Result.__init__(best, finished)
        return best

    @property
    def gain(self) -> float | None:
        """By how much a black box is better here than at the start, if that was measured."""
        gain = getattr(self.record, "gain", None)
        return gain.mean if gain else None

    @property
    def gain_half_width(self) -> float:
        """The half-width of the confidence interval of `gain`, which is infinite if unknown."""
        gain = getattr(self.record, "gain", None)
        return math.inf if not gain or gain.half_width is None else float(gain.half_width)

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
