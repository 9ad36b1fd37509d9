"""What the Python calls return. Each wraps the very object that `--json` prints."""

import copy
import os
from typing import TYPE_CHECKING, Any

from studies.views import display
from tuner.storage.store import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Result:
    def __init__(self, record: Record) -> None:
        self._record = record

    @property
    def _found(self) -> dict[str, Any]:
        assert self._record.result
        return self._record.result

    def to_dict(self) -> dict[str, Any]:
        """The JSON."""
        return copy.deepcopy(self._found)

    def to_frame(self) -> "DataFrame":
        from studies.views import frames

        return frames.frame(self._record)

    def __repr__(self) -> str:
        return display.text(self._found)

    def _repr_html_(self) -> str:
        return display.html(self._found)


class Run(Result):
    """A result that can be stored, and drawn."""

    @property
    def run(self) -> str:
        return self._record.run

    @property
    def status(self) -> str:
        return self._record.status

    def figures(self) -> "dict[str, Figure]":
        """The plots of the report, by name."""
        from studies.views.pages import figures

        return figures(self._record)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the run as one HTML page."""
        from studies.views.pages import write

        write(self._record, path)

    def export(
        self,
        *,
        csv: str | os.PathLike[str] | None = None,
        optuna: str | os.PathLike[str] | None = None,
    ) -> None:
        """Write the run as a table, or as an Optuna study."""
        from studies.views.exports import export

        export(self._record, csv, optuna)


class Evaluated(Result):
    @property
    def policy(self) -> dict[str, Any]:
        """s, c and qlt."""
        return dict(self._found["policy"])

    @property
    def metrics(self) -> dict[str, float]:
        """The means. Their intervals are in `to_dict()`."""
        return {name: found["mean"] for name, found in self._found["metrics"].items()}


class Tuned(Evaluated, Run):
    """`to_frame()` has a row for each policy that the strategy tried."""


class Swept(Run):
    """`to_frame()` has a row for each combination of values."""


class Fitted(Result):
    @property
    def stations(self) -> list[dict[str, Any]]:
        """Ready to be the `stations` of a study."""
        return [{"name": at["name"], **copy.deepcopy(at["best"])} for at in self._found["stations"]]
