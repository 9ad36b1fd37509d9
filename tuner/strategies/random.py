"""Random search without repeats: the baseline that any strategy should beat."""

from itertools import islice

import numpy as np

from tuner.protocol import Batch, Problem, Recommendation, Steps, first_best
from tuner.strategies.shared.sampling import DEFAULT_BUDGET, is_listed, unseen

MOST_POINTS = 2_000_000


def random(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    each = 1 if problem.exact else problem.replications or 1
    count = min(max(1, (problem.budget or DEFAULT_BUDGET) // each), MOST_POINTS)
    others = unseen(problem.space, rng, {problem.start})
    points = [problem.start, *islice(others, count - 1)]
    results = yield Batch(points)
    complete = problem.exact and is_listed(problem.space) and next(others, None) is None
    return Recommendation(points[first_best(results.scores)], 0.0 if complete else None)
