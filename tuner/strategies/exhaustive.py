"""Algorithm 1 of the paper: try every point."""

import numpy as np

from tuner.errors import InputError
from tuner.inference import cautious, margin, shown_to_miss
from tuner.protocol import Batch, Problem, Recommendation, Results, Steps, first_best

MOST_EVALUATIONS = 2_000_000
REPLICATIONS = 16
BATCH = 50_000  # evaluations
MOST_VALUES = 1_000_000  # of variables, in a batch
RISK_OF_THE_UNSEEN = 0.1  # a share of the chance of error


def exhaustive(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    space = problem.space
    n = 1 if problem.exact else problem.replications or REPLICATIONS
    if min(space.size * n, problem.budget or space.size * n) > MOST_EVALUATIONS:
        raise InputError(
            f"exhaustive would have to try {space.size:,} points, and takes at most "
            f"{MOST_EVALUATIONS // n:,}. Use the strategy auto, which covers the same space by "
            "bounds, or narrow the ranges"
        )
    parts, size = [], max(1, min(BATCH // n, MOST_VALUES // len(space.names)))
    for first in range(0, space.size, size):
        part = yield Batch(space.grid(first, first + size), range(n))
        parts.append((part.values, part.slack))
    values, slack = map(np.concatenate, zip(*parts, strict=True))
    results = Results(values, slack)
    alpha = (1 - problem.confidence) / space.size / (1 + 2 * results.slack.shape[2])
    best = first_best(cautious(results, alpha), problem.tie)
    point = space.grid(best, best + 1)[0]
    if n == 1:
        return Recommendation(point, 0.0 if problem.exact else None)
    lead = results.values - results.values[best]
    unseen = problem.rare_events.unseen(
        tuple(point), n, (1 - problem.confidence) * RISK_OF_THE_UNSEEN
    )
    bound = lead.mean(axis=1) + margin(lead, alpha, problem.rare_loss, unseen)
    bound[best] = 0
    return Recommendation(point, float(bound[shown_to_miss(results, alpha) == 0].max(initial=0)))
