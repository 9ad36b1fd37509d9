"""A run that has ended, as the report and the exports need it, whatever its kind."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from tuner.errors import InputError
from tuner.records import Head, Json
from tuner.space import Columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from tuner.views.drawing import Section

R = TypeVar("R", bound=Head)


class Parameter(NamedTuple):
    """One variable of the points that a search tried."""

    column: str  # of the table
    span: Json  # `low`, `high` and perhaps `log`; or `choices`
    values: list[Any]  # by row of the table; a choice is its number


class Trials(NamedTuple):
    """What the table of a search does not say of itself."""

    objective: str  # its column
    direction: str
    exact: bool
    parameters: dict[str, Parameter]


class Summary(NamedTuple):
    """The summary of a comparison, for a spreadsheet and for a paper."""

    table: "DataFrame"
    latex: str


@dataclass(frozen=True, eq=False)
class Finished(ABC, Generic[R]):
    """A run's record, with all that is stored beside it. Each kind of run has a subclass.

    Attributes:
        record: What the JSON is the dump of.
        inputs: The `command` that repeats the run and, for a line, its `study`.
        tried: The points that the search tried, as columns.
        date: The day on which the run ended.
    """

    record: R
    inputs: Json
    tried: Columns
    date: str = field(default_factory=lambda: date.today().isoformat())

    @abstractmethod
    def table(self) -> "DataFrame":
        """Return the run as a flat table."""

    @abstractmethod
    def sections(self) -> "list[Section]":
        """Return the sections of the report. It is called within the plots' style."""

    def trials(self, table: "DataFrame") -> Trials:
        """Describe the run's table as the trials of one search, if it is that."""
        raise InputError(
            f"only a tuning run is an Optuna study, and this is a {self.record.kind} run"
        )

    def summary(self) -> Summary:
        """Return the summary, if this is a comparison."""
        raise InputError(f"only a comparison has a summary, and this is a {self.record.kind} run")

    def figures(self) -> "dict[str, Figure]":
        """Return the plots of the report, by name."""
        from tuner.views.drawing import pictures, styled

        with styled():
            return pictures(self.sections())
