"""The result of `compare`. It has a file to itself because it needs pandas to be defined."""

from typing import Any

import pandas as pd

from tuner.compare.finished import FinishedComparison
from tuner.records import Record
from tuner.run.result import Result


class Comparison(pd.DataFrame):
    """The result of `compare`: a frame with a row for each problem, strategy and repeat.

    It also has the members that every stored run has, such as `run`, `report` and `export`. What
    is derived from it, by selecting or grouping, is a plain frame without them.

    Example:
        >>> import studies
        >>> runs = studies.compare("paper", ["local", "random"], repeats=2, budget=20, jobs=1)
        >>> runs.to_dict()["budget"]
        20
        >>> sorted(set(runs.summary["strategy"]))
        ['local', 'random']
    """

    # The attributes that pandas is to treat as ours, and not as columns.
    _metadata = ["_run"]  # noqa: RUF012 - pandas asks for a list
    _run: Result

    @classmethod
    def of(cls, finished: FinishedComparison) -> "Comparison":
        """Make the result of a comparison that has just ended, or that was read from a store."""
        comparison = cls(finished.table())
        comparison._run = Result(finished)
        return comparison

    @property
    def record(self) -> Record:
        """The typed record behind the JSON."""
        record: Record = self._run.record
        return record

    @property
    def run(self) -> str:
        """The run's id, by which `show` finds it in a store."""
        return self._run.run

    @property
    def summary(self) -> pd.DataFrame:
        """The `summary` of the JSON as a frame, in which nested keys are joined by underscores."""
        return pd.json_normalize(self.to_dict()["summary"], sep="_")

    def to_dict(self, *args: Any, **options: Any) -> Any:
        """Return the JSON as every result does or, given any argument, what a frame returns.

        Args:
            *args: Arguments of `pandas.DataFrame.to_dict`, such as "records".
            **options: Its keywords.

        Returns:
            With no arguments, the object that `tuner compare --json` prints.
        """
        if args or options:
            return super().to_dict(*args, **options)
        return self._run.to_dict()

    def to_frame(self) -> pd.DataFrame:
        """Return the same rows as a plain frame."""
        return pd.DataFrame(self)

    def figures(self) -> Any:
        """Return the plots of the report, as a dict of Matplotlib figures by name."""
        return self._run.figures()

    def report(self, path: Any) -> None:
        """Write the comparison as one HTML page that needs no network.

        Args:
            path: The file to write.

        Raises:
            tuner.InputError: If the file cannot be written.
        """
        self._run.report(path)

    def export(self, **files: Any) -> None:
        """Write the comparison to one file or more.

        Args:
            **files: The path for each form that is wanted: `csv` for the rows, `summary` for the
                summary as .csv or .tex, and `figures` for the plots, as a .pdf or a folder.

        Raises:
            tuner.InputError: If no file is named, one is named twice, or one cannot be written.
        """
        self._run.export(**files)
