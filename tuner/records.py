"""The results of runs as typed records. The JSON of a run is the dump of its record.

The records build on each other: `Head` identifies any run, `Answer` adds what every search reports,
and `Searched` adds what the search of a black box reports. Pickles of a `Best` name these classes.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from pydantic import BaseModel, ConfigDict

Json: TypeAlias = dict[str, Any]  # an object on its way from or to JSON or TOML


class Record(BaseModel):
    """The base of all records.

    A field that was never set has no key in the dump, and unknown keys are kept. So a run of
    another release dumps as it was stored.
    """

    model_config = ConfigDict(extra="allow", defer_build=True)

    def dump(self) -> Json:
        """Return the fields that were set, as plain dicts, lists and values."""
        return self.model_dump(exclude_unset=True)

    @property
    def given(self) -> Mapping[str, Any]:
        """The fields that were set, to start a larger record from."""
        return {name: getattr(self, name) for name in self.model_fields_set}

    def unset(self, name: str) -> None:
        """Give a field its default again, and leave it out of the dump."""
        setattr(self, name, type(self).model_fields[name].default)
        self.model_fields_set.discard(name)


class Interval(Record):
    """An estimate with its confidence interval.

    Attributes:
        mean: The estimate.
        half_width: The half-width of the interval. It is 0 for an exact value, and None where it
            is unknown, as after a single replication.
    """

    mean: float
    half_width: float | None

    @classmethod
    def of(cls, mean: float, half_width: float) -> "Interval":
        """Make an interval that JSON can hold: a half-width that is not finite becomes None."""
        mean = mean + 0.0  # turns -0.0 into 0.0
        if not math.isfinite(half_width):
            return cls(mean=mean, half_width=None)
        return cls(mean=mean, half_width=half_width)


class Warned(Record):
    """A result with the warnings that were raised on the way to it. An old run has no such key."""

    warnings: list[str] = []


class Head(Warned):
    """The keys that open the JSON of every run.

    Attributes:
        version: The version of line-tuner that made the run.
        run: The run's id, which is a hash of all that decides its result.
        kind: The command or function, such as "tune" or "maximize".
        name: The name of the study or the black box.
    """

    version: str
    run: str
    kind: str
    name: str


class Brief(NamedTuple):
    """The answer of a search, in the words that every kind of search shares.

    Attributes:
        point: The recommended value of each variable, by name.
        value: The objective at that point.
        outputs: The other outputs at that point, by name.
        within: The bound on the optimality gap, or None if there is none.
        feasible: False if a target is missed, or is in doubt and was met by no point of the search.
    """

    point: Json
    value: Interval
    outputs: dict[str, Interval]
    within: float | None
    feasible: bool


class Answer(Head):
    """The record of one search, of a line or of a black box.

    Attributes:
        status: "done", "capped", "infeasible" or "interrupted".
        stopped: "timeout" or "interrupt", if one of those stopped the run.
        capped: Whether the search was ended early. A run of an old release may not say.
        strategy: The strategy's label.
        seed: The seed of all random numbers.
        spent: The evaluations that the search was charged.
        reused: How many of those were found among earlier results, and not computed.
    """

    status: str
    stopped: str | None = None
    capped: bool | None = None
    strategy: str
    seed: int
    spent: int
    reused: int

    @abstractmethod
    def brief(self) -> Brief:
        """Return the answer in the words that every kind of search shares."""


class Searched(Answer):
    """The record of a run of `maximize` or `minimize`. Its `kind` says which.

    Attributes:
        confidence: The confidence level of the intervals and of `within`.
        exact: Whether the function was taken to be free of noise.
        space: The range or the choices of each variable, by name.
        point: The recommended value of each variable, by name.
        value: The objective at that point.
        outputs: The function's other outputs at that point, by name.
        replications: The post-replications behind `value`, or 0 if it rests on the search's own
            evaluations.
        within: The bound on the optimality gap, or None if there is none.
        feasible: False if a target is missed, or is in doubt and was met by no point of the search.
        targets: The verdict on each target: "met", "missed" or "too_close".
        limits: The targets as they were given, such as {"wait": {"max": 5.0}}.
        points: The number of distinct points that the search tried.
        failed: The number of evaluations that failed.
        errors: The distinct messages of those failures.
        totals: The most that each vector sums to, if any has a limit.
        start: The point from which the search began, if it was measured beside the answer.
        gain: By how much the answer is better than that, as a paired difference.
        start_targets: The verdict on each target at the start.
    """

    confidence: float
    exact: bool
    space: dict[str, Json]
    point: Json
    value: Interval
    outputs: dict[str, Interval]
    replications: int
    within: float | None
    feasible: bool
    targets: dict[str, str]
    limits: dict[str, dict[str, float]]
    points: int
    failed: int
    errors: list[str]
    totals: dict[str, float] = {}
    start: Json | None = None
    gain: Interval | None = None
    start_targets: dict[str, str] = {}

    def brief(self) -> Brief:
        """Return the answer in the words that every kind of search shares."""
        return Brief(self.point, self.value, self.outputs, self.within, self.feasible)
