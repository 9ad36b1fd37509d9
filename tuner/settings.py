"""The options that every kind of search shares, and the starting point that they give.

`Settings` can change an answer, and so enter a run's id. `ExecutionOptions` only say where and how
the work is done.
"""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Annotated, Any, TypeAlias

import numpy as np

from tuner.errors import InputError, unknown_name_message
from tuner.options import Option, OptionGroup, whole_number_check
from tuner.protocol import Problem
from tuner.space import Point, Space

Start: TypeAlias = str | Mapping[str, float] | Sequence[float]
Progress: TypeAlias = Callable[[int, int], None]  # evaluations computed, and asked for so far

DEFAULT_RELATIVE_TOLERANCE = 1e-3  # of the best value; a smaller one costs more evaluations
START_STREAM = 0x57A27  # keeps the random numbers of a start apart from the strategy's


def _checked_tolerance(name: str, value: Any) -> Any:
    """Return a tolerance as one of Python's own numbers, or refuse it."""
    if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        raise InputError(f"{name} must be a finite number of at least 0, not {value!r}")
    if isinstance(value, np.generic):
        return value.item()
    return value


def _checked_confidence(name: str, value: Any) -> Any:
    """Return a confidence level as a float, or refuse it."""
    if not (isinstance(value, Real) and 0.5 <= float(value) <= 0.999999):
        raise InputError(f"{name} must be from 0.5 to 0.999999, like 0.95, not {value!r}")
    return float(value)


@dataclass(frozen=True, kw_only=True)
class Settings(OptionGroup):
    """The options that can change the answer of a search. A run's id hashes their repr.

    Attributes:
        replications: The replications of each point, or of a strategy's first stage.
        budget: The most evaluations of the search.
        tolerance: The optimality gap that is acceptable. None is 0.1% of the best value.
        confidence: The confidence level of bounds and intervals.
        start: Where the search starts, as `starting_point` reads it. None is the middle.
        seed: The seed of all random numbers.
    """

    replications: Annotated[
        int | None,
        Option(
            "N", "Of each policy, or of a strategy's first stage.", whole_number_check(1, 10**5)
        ),
    ] = None
    budget: Annotated[
        int | None,
        Option(
            "N",
            "Most evaluations: one for each policy, or replication if simulated.",
            whole_number_check(1, 10**9),
        ),
    ] = None
    tolerance: Annotated[
        float | None, Option("X", "Profit that may be left unearned.", _checked_tolerance)
    ] = None
    confidence: Annotated[
        float, Option("P", "Of bounds and intervals. Default: 0.95.", _checked_confidence)
    ] = 0.95
    start: Annotated[
        Start | None, Option("WHERE", "informed, middle, random, or like s=9,c=4.")
    ] = None
    seed: Annotated[
        int, Option("N", "Of all random numbers. Default: 0.", whole_number_check(0, 2**63 - 1))
    ] = 0

    def problem(self, space: Space, exact: bool, start: Point | None = None) -> Problem:
        """Make the `Problem` that a strategy is given. `start` overrides the settings' own."""
        if not start:
            requested = "middle" if self.start is None else self.start
            start = starting_point(space, requested, self.seed)
        given_tolerance = self.tolerance

        def tolerance(best: float) -> float:
            if given_tolerance is None:
                return DEFAULT_RELATIVE_TOLERANCE * abs(best)
            return given_tolerance

        return Problem(
            space=space,
            start=start,
            exact=exact,
            tolerance=tolerance,
            confidence=self.confidence,
            budget=self.budget,
            replications=self.replications,
        )


@dataclass(frozen=True, kw_only=True)
class ExecutionOptions(OptionGroup):
    """The options that say where and how a search runs, and cannot change its answer.

    Attributes:
        jobs: The number of local workers. None is one for each usable core.
        scheduler: The address of a Dask cluster to run on instead.
        db: The path of the store, or None to store nothing.
        progress: A function that is told the evaluations computed, and those asked for so far.
    """

    jobs: Annotated[
        int | None,
        Option("N", "Local workers. Default: the usable cores.", whole_number_check(1, 1024)),
    ] = None
    scheduler: Annotated[str | None, Option("ADDRESS", "Run on this Dask cluster.")] = None
    db: str | os.PathLike[str] | None = None
    progress: Progress | None = None


def starting_point(space: Space, start: Start, seed: int) -> Point:
    """Turn the option `start` into a point of the space.

    Args:
        space: The space to be searched.
        start: "middle", "random", or values in order or by name. A variable that is left out
            starts in the middle of its range.
        seed: The seed of a random start.

    Raises:
        InputError: If the start has another form, lies outside the space, or is not allowed.
    """
    if isinstance(start, np.ndarray):
        start = start.tolist()
    if isinstance(start, tuple | list) and 0 < len(start) <= len(space.names):
        names = space.keywords if len(start) <= len(space.keywords) else space.names
        start = dict(zip(names, start, strict=False))
    if start == "middle":
        return space.middle()
    if start == "random":
        return space.random(np.random.default_rng([seed, START_STREAM]))
    if not isinstance(start, Mapping):
        raise InputError(
            f"start must be middle, random, or values of {', '.join(space.names)}, not {start!r}"
        )
    point = _point_from_values(space, start)
    if not space.allows([point])[0]:
        raise InputError(f"start: where does not allow {dict(space.named(point))}")
    return point


def _point_from_values(space: Space, given: Mapping[str, float]) -> Point:
    """Return the point with the given values, and the other variables in their middles."""
    middle = space.at([variable.middle for variable in space.variables])
    values = dict(zip(space.names, middle, strict=True))
    for name, value in space.by_element(given).items():
        if name not in values:
            raise InputError(unknown_name_message("variable in start", name, space.names))
        variable = space.variables[space.names.index(name)]
        try:
            values[name] = variable.encode(value)
        except InputError as error:
            raise InputError(f"start: {error}") from None
    point = np.array(list(values.values()))
    for vector in space.vectors:
        is_given = vector.name in given or any(own.name in given for own in vector.variables)
        if is_given and vector.exceeds_total(point):
            raise InputError(f"start: {vector.name} sums to more than its total, {vector.total:g}")
    return space.fine.point(point)
