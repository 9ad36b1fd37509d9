"""Drawing points that have not been seen, for the strategies that sample."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from tuner.protocol import Batch, Problem
from tuner.space import Array, Point, Space
from tuner.variables import LogarithmicInteger

DEFAULT_BUDGET = 200
SMALL = 100_000  # points: few enough to shuffle
MOST_CANDIDATES, MOST_REPEATS = 2_000, 2_000
MOST_DRAWN = 20_000  # values of variables at once, which take about a second to draw
FIRST_PART, GROWTH = 1_000, 8  # points of a grid whose price is asked, and the factor on them


def is_listed(space: Space) -> bool:
    """Whether `unseen` is sure to give every point before it ends."""
    return space.size <= SMALL and not any(variable.continuous for variable in space.variables)


def affords_grid(problem: Problem, replications: range, most: int) -> bool:
    """Whether the grid has at most this many points, and the budget pays for them all.

    Ever longer parts are priced, so that a grid far beyond the budget is never built.
    """
    space = problem.space
    if space.size > most:
        return False
    count = FIRST_PART
    while problem.affords(Batch(space.grid(0, count), replications)) >= 1:
        if count >= space.size:
            return True
        count *= GROWTH
    return False


def unseen(space: Space, rng: np.random.Generator, seen: set[Point]) -> Iterator[Point]:
    """Random points that are not in `seen`, added to it as they come, until none is found."""
    repeats = 0
    for values in _drawn(space, rng):
        if (point := space.point(values)) not in seen:
            seen.add(point)
            repeats = 0
            yield point
        elif (repeats := repeats + 1) > MOST_REPEATS and not is_listed(space):
            return


def _drawn(space: Space, rng: np.random.Generator) -> Iterator[ArrayLike]:
    if is_listed(space):
        points = rng.permutation(space.grid())
        # Taken in a shuffled order, the points of a log scale would crowd at its top.
        yield from (space.random(rng) for _ in range(space.size * _is_skewed(space)))
        yield from (point for point in points if space.allows(point[None])[0])
        return
    while True:
        yield from space.spread(rng, 100) if space.where else [space.random(rng)]


def _is_skewed(space: Space) -> bool:
    return any(isinstance(variable, LogarithmicInteger) for variable in space.variables)


def candidates(problem: Problem, rng: np.random.Generator, first: int, share: float) -> Array:
    """The start and random others: all the space if the first stage costs at most this share."""
    others = unseen(problem.space, rng, {problem.start})
    payable = (problem.budget or MOST_CANDIDATES * first) // first
    count = min(MOST_CANDIDATES, max(payable, MOST_DRAWN // len(problem.start)))
    points = np.array([problem.start, *islice(others, count - 1)], float)
    affordable = min(1.0, problem.affords(Batch(points, range(first))) * share)
    return points[: max(2, int(len(points) * affordable))]
