"""The result of `compare`. It has a file to itself because it needs pandas to be defined."""

from typing import Any

import pandas as pd

from tuner.compare.finished import FinishedComparison
from tuner.records import Record
from tuner.run.result import Result


class Comparison(pd.DataFrame):
    """A row for each study, strategy and repeat. What is derived from it is a plain frame."""

    _metadata = ["_run"]  # noqa: RUF012 - pandas asks for a list
    _run: Result

    @classmethod
    def of(cls, finished: FinishedComparison) -> "Comparison":
        comparison = cls(finished.table())
        comparison._run = Result(finished)
        return comparison

    @property
    def record(self) -> Record:
        record: Record = self._run.record
        return record

    @property
    def run(self) -> str:
        return self._run.run

    @property
    def summary(self) -> pd.DataFrame:
        return pd.json_normalize(self.to_dict()["summary"], sep="_")

    def to_dict(self, *args: Any, **options: Any) -> Any:
        """With no arguments the JSON, as for every result; with any, what pandas gives."""
        return super().to_dict(*args, **options) if args or options else self._run.to_dict()

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self)

    def figures(self) -> Any:
        return self._run.figures()

    def report(self, path: Any) -> None:
        self._run.report(path)

    def export(self, **files: Any) -> None:
        self._run.export(**files)
