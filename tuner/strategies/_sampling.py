"""Drawing points that have not been seen, for the strategies that sample."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from tuner.protocol import Batch, Problem
from tuner.space import Array, Point, Space

DEFAULT_BUDGET = 200
SMALL = 100_000  # points: few enough to shuffle
MOST_CANDIDATES = 2_000


def is_finite(space: Space) -> bool:
    return not any(variable.continuous for variable in space.variables)


def unseen(space: Space, rng: np.random.Generator, seen: set[Point]) -> Iterator[Point]:
    """Random points that are not in `seen`, added to it as they come, until none is left."""
    shuffled = space.size <= SMALL and is_finite(space)
    order = iter(rng.permutation(space.grid())) if shuffled else None
    while (values := next(order, None) if order else space.random(rng)) is not None:
        if (point := space.point(values)) not in seen:
            seen.add(point)
            yield point


def candidates(problem: Problem, rng: np.random.Generator, first: int, share: float) -> Array:
    """The start and random others: all the space if the first stage costs at most this share."""
    others = unseen(problem.space, rng, {problem.start})
    points = np.array([problem.start, *islice(others, MOST_CANDIDATES - 1)], float)
    affordable = min(1.0, problem.affords(Batch(points, range(first))) * share)
    return points[: max(2, int(len(points) * affordable))]
