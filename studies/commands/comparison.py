"""The result of `compare`. It has a file to itself because it needs pandas to be defined."""

from typing import Any

import pandas as pd

from studies.commands.results import Run
from studies.records import Finished
from studies.views import frames
from tuner.records import Record


class Comparison(pd.DataFrame):
    """A row for each study, strategy and repeat. What is derived from it is a plain frame."""

    _metadata = ["_run"]  # noqa: RUF012 - pandas asks for a list
    _run: Run

    @classmethod
    def of(cls, finished: Finished) -> "Comparison":
        comparison = cls(frames.of_run(finished))
        comparison._run = Run(finished)
        return comparison

    @property
    def record(self) -> Record:
        return self._run.record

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
