"""What the Python calls return. Each wraps the record that `--json` prints."""

import copy
import os
from typing import TYPE_CHECKING

from studies.records import Finished, Fit, Measured, Sweep, Tuning
from studies.views import display
from tuner.records import Json, Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Result:
    def __init__(self, record: Record) -> None:
        self.record = record

    def to_dict(self) -> Json:
        """The JSON."""
        return self.record.dump()

    def to_frame(self) -> "DataFrame":
        from studies.views import frames

        return frames.of_record(self.record)

    def __repr__(self) -> str:
        return display.text(self.record)

    def _repr_html_(self) -> str:
        return display.html(self.record)


class Run(Result):
    """A result that can be stored, and drawn."""

    def __init__(self, finished: Finished) -> None:
        super().__init__(finished.result)
        self._finished = finished

    @property
    def run(self) -> str:
        return self._finished.result.run

    @property
    def status(self) -> str:
        return self._finished.result.status

    def to_frame(self) -> "DataFrame":
        from studies.views import frames

        return frames.of_run(self._finished)

    def figures(self) -> "dict[str, Figure]":
        """The plots of the report, by name."""
        from studies.commands.report import figures

        return figures(self._finished)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the run as one HTML page."""
        from studies.commands.report import write

        write(self._finished, path)

    def export(
        self,
        *,
        csv: str | os.PathLike[str] | None = None,
        optuna: str | os.PathLike[str] | None = None,
        summary: str | os.PathLike[str] | None = None,
        figures: str | os.PathLike[str] | None = None,
    ) -> None:
        """Write the run as a table, an Optuna study, a summary (.csv or .tex) or PDF figures."""
        from studies.views.exports import Wanted, export

        export(self._finished, Wanted(csv, optuna, summary, figures), self.figures)


class Evaluated(Result):
    record: Measured

    @property
    def policy(self) -> dict[str, float]:
        """s, c and qlt."""
        return self.record.policy.dump()

    @property
    def metrics(self) -> dict[str, float]:
        """The means. Their intervals are in `to_dict()`."""
        return {name: metric.mean for name, metric in self.record.metrics.items()}


class Tuned(Evaluated, Run):
    """`to_frame()` has a row for each policy that the strategy tried."""

    record: Tuning


class Swept(Run):
    """`to_frame()` has a row for each combination of values."""

    record: Sweep


class Fitted(Result):
    record: Fit

    @property
    def stations(self) -> list[Json]:
        """Ready to be the `stations` of a study."""
        return copy.deepcopy(self.record.station_tables)

    @property
    def demand(self) -> Json | None:
        """With `orders`: the `demand` of a study, once it is given the customers' patience."""
        return copy.deepcopy(self.record.demand_table)

    @property
    def breakdowns(self) -> dict[str, Json]:
        """With `stops`: each station's `breakdowns`, by its name."""
        return {one.name: copy.deepcopy(one.table) for one in self.record.breakdowns}
