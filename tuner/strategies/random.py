"""Random search without repeats: the baseline that any strategy should beat."""

from itertools import chain, islice

import numpy as np

from tuner.protocol import Batch, Problem, Recommendation, Steps, first_best_index
from tuner.space import Point
from tuner.strategies.shared.sampling import DEFAULT_BUDGET, is_enumerable, unseen_points

MOST_POINTS = 2_000_000  # all of which are held in memory
# A timeout is noticed only between batches, so they are kept small, but not too small to share out
# among the workers.
VALUES_IN_A_BATCH = 3_000  # values of variables
FEWEST_POINTS_IN_A_BATCH = 16


def random(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """Evaluate the start and random other points until the budget is spent, and return the best.

    It bounds the optimality gap, by 0, only if it has tried every point of an exact problem.
    """
    replications = 1
    if not problem.exact:
        replications = problem.replications or 1
    budget = problem.budget or DEFAULT_BUDGET
    count = min(max(1, budget // replications), MOST_POINTS)
    others = unseen_points(problem.space, rng, {problem.start})
    to_try = chain([problem.start], islice(others, count - 1))

    batch_size = max(FEWEST_POINTS_IN_A_BATCH, VALUES_IN_A_BATCH // len(problem.start))
    points: list[Point] = []
    scores = []
    while batch := list(islice(to_try, batch_size)):
        results = yield Batch(batch)
        points += batch
        scores.append(results.scores)

    best = points[first_best_index(np.concatenate(scores), problem.tie)]
    if problem.exact and is_enumerable(problem.space) and next(others, None) is None:
        return Recommendation(best, within=0.0)
    return Recommendation(best)
