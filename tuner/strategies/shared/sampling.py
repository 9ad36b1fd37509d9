"""Drawing random points without repeats, and asking whether the whole grid is affordable."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from tuner.protocol import Batch, Problem
from tuner.space import Array, Point, Space
from tuner.variables import LogarithmicInteger

DEFAULT_BUDGET = 200  # evaluations, for a sampling strategy that is given no budget
MOST_SHUFFLED = 100_000  # points of a grid that is still cheap to list and shuffle
MOST_CANDIDATES = 2_000  # for a ranking and selection, whose cost can grow with their square
MOST_REPEATS = 2_000  # draws in a row without a new point, after which a space counts as used up
MOST_VALUES_DRAWN = 20_000  # values of variables at once, which take about a second to draw
DRAWN_TOGETHER = 100  # points of a space with a rule, where drawing one at a time would be slow

# A grid is priced in ever longer parts. Larger ones need fewer rounds, but build more in vain.
FIRST_PRICED_POINTS = 1_000
PRICED_POINTS_GROWTH = 8


def is_enumerable(space: Space) -> bool:
    """Return whether `unseen_points` is sure to give every point of the space before it ends."""
    has_continuous = any(variable.continuous for variable in space.variables)
    return space.size <= MOST_SHUFFLED and not has_continuous


def affords_grid(problem: Problem, replications: range, most_points: int) -> bool:
    """Return whether the grid has at most this many points, and the budget pays for them all.

    Ever longer parts are priced, so that a grid far beyond the budget is never built.
    """
    space = problem.space
    if space.size > most_points:
        return False
    count = FIRST_PRICED_POINTS
    while problem.affords(Batch(space.grid(0, count), replications)) >= 1:
        if count >= space.size:
            return True
        count *= PRICED_POINTS_GROWTH
    return False


def unseen_points(space: Space, rng: np.random.Generator, seen: set[Point]) -> Iterator[Point]:
    """Yield random allowed points that are not in `seen`, until no more can be found.

    Each is added to `seen` as it comes, and the caller may add others meanwhile.
    """
    repeats = 0
    for values in _random_points(space, rng):
        point = space.point(values)
        if point not in seen:
            seen.add(point)
            repeats = 0
            yield point
        else:
            repeats += 1
            if repeats > MOST_REPEATS and not is_enumerable(space):
                return


def _random_points(space: Space, rng: np.random.Generator) -> Iterator[ArrayLike]:
    """Yield random allowed points, perhaps with repeats. Only an enumerable space runs out."""
    if is_enumerable(space):
        yield from _shuffled_grid(space, rng)
        return
    while True:
        if space.where:
            yield from space.spread(rng, DRAWN_TOGETHER)
        else:
            yield space.random(rng)


def _shuffled_grid(space: Space, rng: np.random.Generator) -> Iterator[ArrayLike]:
    """Yield every allowed point in a random order, after some on a log scale if there is one."""
    shuffled = rng.permutation(space.grid())
    # Taken in a shuffled order, the points of a log scale would crowd at its top.
    if any(isinstance(variable, LogarithmicInteger) for variable in space.variables):
        for _ in range(space.size):
            yield space.random(rng)
    for point in shuffled:
        if space.allows(point[None])[0]:
            yield point


def draw_candidates(problem: Problem, rng: np.random.Generator, first_stage: int) -> Array:
    """Return the points for a ranking and selection to choose among: the start and random others.

    They are as many as half the budget can give `first_stage` replications each, and so the whole
    of a small space. An exact problem has no later stages, and spends all of its budget here. At
    least two are returned if the space has them.
    """
    if problem.budget:
        payable = problem.budget // first_stage
        quick_to_draw = MOST_VALUES_DRAWN // len(problem.start)
        count = min(MOST_CANDIDATES, max(payable, quick_to_draw))
    else:
        count = MOST_CANDIDATES
    others = unseen_points(problem.space, rng, {problem.start})
    points = np.array([problem.start, *islice(others, count - 1)], float)

    budget_share = 1.0 if problem.exact else 0.5
    times_affordable = problem.affords(Batch(points, range(first_stage)))
    fraction = min(1.0, times_affordable * budget_share)
    return points[: max(2, int(len(points) * fraction))]
