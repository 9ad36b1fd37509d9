"""The options that every kind of search shares."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Annotated, Any, TypeAlias

import numpy as np

from tuner.errors import InputError, unknown
from tuner.options import Declarations, Option, whole
from tuner.protocol import Problem
from tuner.space import Point, Space

Start: TypeAlias = str | Mapping[str, float] | Sequence[float]
Progress: TypeAlias = Callable[[int, int], None]  # evaluations computed, and asked for so far


def _tolerance(name: str, value: Any) -> Any:
    if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        raise InputError(f"{name} must be a finite number of at least 0, not {value!r}")
    return value.item() if isinstance(value, np.generic) else value


def _confidence(name: str, value: Any) -> Any:
    if not (isinstance(value, Real) and 0.5 <= float(value) <= 0.999999):
        raise InputError(f"{name} must be from 0.5 to 0.999999, like 0.95, not {value!r}")
    return float(value)


@dataclass(frozen=True, kw_only=True)
class Settings(Declarations):
    """What can change an answer."""

    replications: Annotated[
        int | None, Option("N", "Of each policy, or of a strategy's first stage.", whole(1, 10**5))
    ] = None
    budget: Annotated[
        int | None,
        Option(
            "N",
            "Most evaluations: one for each policy, or replication if simulated.",
            whole(1, 10**9),
        ),
    ] = None
    tolerance: Annotated[
        float | None, Option("X", "Profit that may be left unearned.", _tolerance)
    ] = None
    confidence: Annotated[
        float, Option("P", "Of bounds and intervals. Default: 0.95.", _confidence)
    ] = 0.95
    start: Annotated[
        Start | None, Option("WHERE", "informed, middle, random, or like s=9,c=4.")
    ] = None
    seed: Annotated[int, Option("N", "Of all random numbers. Default: 0.", whole(0, 2**63 - 1))] = 0

    def problem(self, space: Space, exact: bool, start: Point | None = None) -> Problem:
        """The default tolerance is 0.1% of the best value."""
        tolerance = self.tolerance
        return Problem(
            space,
            start
            or starting_point(space, "middle" if self.start is None else self.start, self.seed),
            exact,
            lambda best: 1e-3 * abs(best) if tolerance is None else tolerance,
            self.confidence,
            self.budget,
            self.replications,
        )


@dataclass(frozen=True, kw_only=True)
class ExecutionOptions(Declarations):
    """What cannot."""

    jobs: Annotated[
        int | None, Option("N", "Local workers. Default: the usable cores.", whole(1, 1024))
    ] = None
    scheduler: Annotated[str | None, Option("ADDRESS", "Run on this Dask cluster.")] = None
    db: str | os.PathLike[str] | None = None
    progress: Progress | None = None


def starting_point(space: Space, start: Start, seed: int) -> Point:
    """`middle`, `random`, or values in order or by name; one left out starts in the middle."""
    start = start.tolist() if isinstance(start, np.ndarray) else start
    if isinstance(start, tuple | list) and 0 < len(start) <= len(space.names):
        start = dict(zip(space.names, start, strict=False))
    if start == "middle":
        return space.middle()
    if start == "random":
        return space.random(np.random.default_rng([seed, 0x57A27]))
    if not isinstance(start, Mapping):
        raise InputError(
            f"start must be middle, random, or values of {', '.join(space.names)}, not {start!r}"
        )
    values = dict(zip(space.names, space.at([v.middle for v in space.variables]), strict=True))
    for name, value in start.items():
        if name not in values:
            raise InputError(unknown("variable in start", name, space.names))
        try:
            values[name] = space.variables[space.names.index(name)].coordinate(value)
        except InputError as error:
            raise InputError(f"start: {error}") from None
    if not space.allows([point := space.fine.point(list(values.values()))])[0]:
        raise InputError(f"start: where does not allow {dict(space.named(point))}")
    return point
