"""A user's test of which points are allowed, as part of a space."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from numbers import Integral, Real

import numpy as np

from tuner.errors import InputError, describe, unknown, warn
from tuner.space import Array, Mask, Point, Space
from tuner.usercode.function import UserFunction
from tuner.variables import unshared

ROUNDS, AT_ONCE = 100, 2_000  # of the search for a first allowed point


class Where:
    """The test is given those variables that it names."""

    def __init__(self, space: Space, test: Callable[..., object]) -> None:
        if not callable(test):
            raise InputError(f"where must be a function such as lambda s, S: s <= S, not {test!r}")
        adapted = UserFunction(test)
        if missing := adapted.first_missing(space.names):
            raise InputError(f"where: {unknown('variable', missing, space.names)}")
        self._test = test
        self._read = [
            (column, variable)
            for column, variable in enumerate(space.variables)
            if adapted.takes_any_keyword or variable.name in adapted.names
        ]

    def __call__(self, points: Array) -> Mask:
        allowed = np.zeros(len(points), bool)
        names = [v.name for _, v in self._read]
        columns = (
            map(v.value, points[:, k].astype(int if v.integer else float).tolist())
            for k, v in self._read
        )
        for number, *values in zip(range(len(points)), *columns, strict=True):
            point = dict(zip(names, values, strict=False))
            try:
                answer = self._test(**{name: unshared(x) for name, x in point.items()})
                verdict = _verdict(answer)
            except (Exception, SystemExit) as error:
                raise InputError(f"where failed at {point}: {describe(error)}") from error
            if verdict is None:
                raise InputError(
                    f"where must return True or False, or several that must all hold, but gave "
                    f"{answer!r:.60} at {point}. Write a margin as a comparison, like staff >= 8"
                )
            allowed[number] = verdict
        return allowed


def _verdict(answer: object) -> bool | None:
    """Whether a test's answer allows the point, or None if it says neither yes nor no."""
    if answer is True or answer is False:
        return answer
    if answer is None:  # a function that returns only where it allows
        return False
    if isinstance(answer, Integral) and int(answer) > 1:  # as from `a or b`, or `n % 3`
        warn(
            "where gave a whole number above 1, which was read as True, and 0 as False. If it is a "
            "margin, write a comparison, like staff >= 8"
        )
        return True
    if isinstance(answer, Real):
        return bool(answer) if answer in (0, 1) else None
    if isinstance(answer, Iterator):
        answer = list(answer)
    if isinstance(answer, tuple | list):
        parts = [np.asarray(part) for part in answer]
    else:
        parts = [np.asarray(answer)]
    if parts and all(part.dtype == bool for part in parts):
        return all(part.all() for part in parts)
    return None


def restricted(space: Space, test: Callable[..., object], known: Point | None) -> Space:
    """`known` is a start that the user gave."""
    space = replace(space, where=Where(space, test))
    return replace(space, anchor=known or _first_allowed(space))


def _first_allowed(space: Space) -> Point:
    """One near the middle, and the same in every run."""
    rng, size = np.random.default_rng(0), len(space.names)
    whole = space.size <= ROUNDS * AT_ONCE and space.fine == space
    order = rng.permutation(space.size) if whole else None
    grid = space.grid()[order] if whole else None
    for k in range(ROUNDS):
        if grid is not None:
            points = grid[k * AT_ONCE : (k + 1) * AT_ONCE]
        else:  # a limit on a sum is met near the low ends of the ranges, or the high ones
            shares = rng.random((AT_ONCE, size)) ** np.exp(rng.normal(0, min(k, 2), (AT_ONCE, 1)))
            points = (space.fine if k % 4 == 3 else space).at_shares(shares)
        if len(points := points[space.allows(points)]):
            return space.typed(points[((space.shares(points) - 0.5) ** 2).sum(axis=1).argmin()])
    raise InputError(
        "where allows no point of the space"
        if whole
        else f"where allowed none of {ROUNDS * AT_ONCE:,} points. Give one that it allows as "
        "start. If real variables have a fixed sum, leave one out and have the function find it"
    )
