"""Random search without repeats: the baseline that any strategy should beat."""

from itertools import chain, islice

import numpy as np

from tuner.protocol import Batch, Problem, Recommendation, Steps, first_best
from tuner.space import Point
from tuner.strategies.shared.sampling import DEFAULT_BUDGET, is_listed, unseen

MOST_POINTS = 2_000_000
PART = 3_000  # values of variables in a batch
FEWEST_POINTS = 16  # in a batch, for the workers to share


def random(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    each = 1 if problem.exact else problem.replications or 1
    count = min(max(1, (problem.budget or DEFAULT_BUDGET) // each), MOST_POINTS)
    others = unseen(problem.space, rng, {problem.start})
    drawn = chain([problem.start], islice(others, count - 1))
    points: list[Point] = []
    scores = []
    size = max(FEWEST_POINTS, PART // len(problem.start))
    # In parts, since a timeout is noticed only between batches.
    while part := list(islice(drawn, size)):
        points += part
        scores.append((yield Batch(part)).scores)
    best = first_best(np.concatenate(scores), problem.tie)
    complete = problem.exact and is_listed(problem.space) and next(others, None) is None
    return Recommendation(points[best], 0.0 if complete else None)
