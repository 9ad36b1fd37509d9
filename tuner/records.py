"""Results as typed records, of which the JSON is the dump."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from pydantic import BaseModel, ConfigDict

Json: TypeAlias = dict[str, Any]  # an object on its way from or to JSON or TOML


class Record(BaseModel):
    """A field that was never set has no key, so that an old run dumps as it was stored."""

    model_config = ConfigDict(extra="allow", defer_build=True)

    def dump(self) -> Json:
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
    mean: float
    half_width: float | None  # 0 if exact, and unknown from a single replication

    @classmethod
    def of(cls, mean: float, half_width: float) -> "Interval":
        return cls(mean=mean + 0.0, half_width=half_width if math.isfinite(half_width) else None)


class Warned(Record):
    """A result with the warnings that were raised on the way to it. An old run has no such key."""

    warnings: list[str] = []


class Head(Warned):
    """The keys that open the JSON of every run."""

    version: str
    run: str
    kind: str
    name: str


class Brief(NamedTuple):
    """The answer of a search, in the words that every kind of search shares."""

    point: Json
    value: Interval
    outputs: dict[str, Interval]  # the others
    within: float | None
    feasible: bool


class Answer(Head):
    """The record of one search, of a line or of a black box."""

    status: str
    stopped: str | None = None  # "timeout" or "interrupt"
    capped: bool | None = None  # whether the search was ended early; an old run may not say
    strategy: str
    seed: int
    spent: int
    reused: int

    @abstractmethod
    def brief(self) -> Brief:
        """Return the answer in the words that every kind of search shares."""


class Searched(Answer):
    """A run of `maximize` or `minimize`, which is its kind."""

    confidence: float
    exact: bool
    space: dict[str, Json]
    point: Json
    value: Interval
    outputs: dict[str, Interval]
    replications: int  # fresh ones behind the value; 0 if it rests on the search's own
    within: float | None
    feasible: bool
    targets: dict[str, str]
    limits: dict[str, dict[str, float]]
    points: int
    failed: int  # evaluations
    errors: list[str]

    def brief(self) -> Brief:
        return Brief(self.point, self.value, self.outputs, self.within, self.feasible)
