"""A user's test of which points are allowed, as part of a space.

This is the keyword `where` of `maximize`: a deterministic constraint that costs no evaluation. A
restricted space also needs one allowed point, its anchor, which is found by random search.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from tuner.blackbox.copies import private_copy
from tuner.errors import InputError, describe_error, unknown_name_message, warn
from tuner.space import Array, Mask, Point, Space
from tuner.usercode.function import UserFunction
from tuner.vectors import Vector

# The search for an allowed point tests this many rounds of so many points. More would find a
# smaller allowed region, and take longer to refuse an empty one.
ROUNDS = 100
POINTS_PER_ROUND = 2_000
MOST_SKEW = 2  # the standard deviation of the log of the power that pushes points towards a corner


class Where:
    """A user's test of one point, as a function of many rows. It gets the variables it names."""

    def __init__(self, space: Space, test: Callable[..., object]) -> None:
        """Adapt a test to a space.

        Raises:
            InputError: If the test is no function, or needs an argument that is no variable.
        """
        if not callable(test):
            raise InputError(f"where must be a function such as lambda s, S: s <= S, not {test!r}")
        adapted = UserFunction(test)
        missing = adapted.first_missing(space.keywords)
        if missing:
            raise InputError(f"where: {unknown_name_message('variable', missing, space.keywords)}")
        self._test = test
        self._variables = space.variables
        self._tested = {
            name: place
            for name, place in space.keywords.items()
            if adapted.takes_any_keyword or name in adapted.names
        }

    def __call__(self, points: Array) -> Mask:
        """Tell which rows of points the test allows.

        Raises:
            InputError: If the test raises, or answers neither yes nor no.
        """
        columns = [self._values(place, points) for place in self._tested.values()]
        allowed = np.zeros(len(points), bool)
        # The range also gives a turn for each point where the test names no variable.
        for index, *values in zip(range(len(points)), *columns, strict=True):
            point = dict(zip(self._tested, values, strict=False))
            allowed[index] = self._allows(point)
        return allowed

    def _values(self, place: int | Vector, points: Array) -> Iterator[Any]:
        """Yield what the test is given for one of its arguments, at each point."""
        if isinstance(place, Vector):
            return map(place.value, points)
        variable = self._variables[place]
        return map(
            variable.value, points[:, place].astype(int if variable.integer else float).tolist()
        )

    def _allows(self, point: dict[str, Any]) -> bool:
        """Run the test on one point, given by name."""
        try:
            arguments = {name: private_copy(value) for name, value in point.items()}
            answer = self._test(**arguments)
            verdict = _read_answer(answer)
        except (Exception, SystemExit) as error:
            raise InputError(f"where failed at {point}: {describe_error(error)}") from error
        if verdict is None:
            raise InputError(
                f"where must return True or False, or several that must all hold, but gave "
                f"{answer!r:.60} at {point}. Write a margin as a comparison, like staff >= 8"
            )
        return verdict


def _read_answer(answer: object) -> bool | None:
    """Tell whether a test's answer allows the point, or None if it says neither yes nor no."""
    if answer is True or answer is False:
        return answer
    if answer is None:  # from a function that returns only where it allows
        return False
    if isinstance(answer, Real):
        return _read_number(answer)
    return _read_conditions(answer)


def _read_number(answer: Real) -> bool | None:
    """Read 0 as no, and a positive whole number as yes. Any other number says neither."""
    if isinstance(answer, Integral) and int(answer) > 1:  # as from `a or b`, or `n % 3`
        warn(
            "where gave a whole number above 1, which was read as True, and 0 as False. If it is a "
            "margin, write a comparison, like staff >= 8"
        )
        return True
    if answer in (0, 1):
        return bool(answer)
    return None


def _read_conditions(answer: object) -> bool | None:
    """Tell whether booleans, or arrays of them, all hold. Anything else gives None."""
    if isinstance(answer, Iterator | tuple | list):
        conditions = [np.asarray(condition) for condition in answer]
    else:
        conditions = [np.asarray(answer)]
    if conditions and all(condition.dtype == bool for condition in conditions):
        return all(condition.all() for condition in conditions)
    return None


def restricted(space: Space, test: Callable[..., object], given_start: Point | None) -> Space:
    """Return the space with a test of its points, and with an allowed point as its anchor.

    The anchor is the start that the user gave, and otherwise it is searched for.

    Raises:
        InputError: If the test cannot be used, or no allowed point is found.
    """
    space = replace(space, where=Where(space, test))
    anchor = given_start or _find_allowed_point(space)
    return replace(space, anchor=anchor)


def _find_allowed_point(space: Space) -> Point:
    """Find an allowed point near the middle, which is the same in every run."""
    rng = np.random.default_rng(0)
    can_try_all = space.size <= ROUNDS * POINTS_PER_ROUND and space.fine == space
    draw_rounds = _shuffled_grid if can_try_all else _skewed_samples
    for candidates in draw_rounds(space, rng):
        candidates = space.canonical(candidates)
        allowed = candidates[space.allows(candidates)]
        if len(allowed):
            squared_distances = ((space.coordinates(allowed) - 0.5) ** 2).sum(axis=1)
            return space.row_as_point(allowed[squared_distances.argmin()])
    if can_try_all:
        raise InputError("where allows no point of the space")
    raise InputError(
        f"where allowed none of {ROUNDS * POINTS_PER_ROUND:,} points. Give one that it allows as "
        "start. If real variables have a fixed sum, leave one out and have the function find it"
    )


def _shuffled_grid(space: Space, rng: np.random.Generator) -> Iterator[Array]:
    """Yield the whole grid in random order, a round at a time."""
    order = rng.permutation(space.size)
    grid = space.grid()[order]
    for start in range(0, len(grid), POINTS_PER_ROUND):
        yield grid[start : start + POINTS_PER_ROUND]


def _skewed_samples(space: Space, rng: np.random.Generator) -> Iterator[Array]:
    """Yield rounds of random points: uniform at first, and then pushed towards two corners.

    A constraint on a sum is met near the low ends of all ranges, or near the high ends. Raising all
    coordinates of a point to one random power moves it towards one of those corners.
    """
    for round_index in range(ROUNDS):
        uniform = rng.random((POINTS_PER_ROUND, len(space.names)))
        skew = min(round_index, MOST_SKEW)
        powers = np.exp(rng.normal(0, skew, (POINTS_PER_ROUND, 1)))
        coordinates = uniform**powers
        if round_index % 4 == 3:  # every fourth round also looks between the steps
            yield space.fine.at_coordinates(coordinates)
        else:
            yield space.at_coordinates(coordinates)
