"""Kim and Nelson's fully sequential procedure (2001).

Its proof needs a best that leads by the tolerance, so it backs no claim of "within" here.
"""

import numpy as np

from tuner.errors import InputError
from tuner.inference import shown_to_miss
from tuner.protocol import INFEASIBLE, Batch, Problem, Recommendation, Results, Steps, first_best
from tuner.strategies.shared.sampling import candidates

FIRST_STAGE = 5


def kn(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    first = 1 if problem.exact else problem.replications or FIRST_STAGE
    if first < 2 and not problem.exact:
        raise InputError("the strategy kn needs at least 2 replications in its first stage")
    points = candidates(problem, rng, first, share=1.0 if problem.exact else 0.5)
    results = yield Batch(points, range(first))
    if problem.exact or len(points) == 1:
        return Recommendation(points[first_best(results.scores, problem.tie)])
    alpha = (1 - problem.confidence) / (len(points) - 1)
    delta = max(problem.tolerance(results.means.max()), 1e-300)
    h2 = (first - 1) * ((2 * alpha) ** (-2 / (first - 1)) - 1)
    covariance = np.cov(results.values)
    variance = np.add.outer(covariance.diagonal(), covariance.diagonal()) - 2 * covariance
    while True:
        r, means, scores = results.values.shape[1], results.means, results.scores
        allowance = np.maximum(0, (h2 * variance / delta - delta * r) / (2 * r))
        # Only a point that seems to meet the constraints may eliminate another.
        beaten = (means[:, None] < means - allowance) & (scores > INFEASIBLE)
        keep = ~beaten.any(axis=1) & (shown_to_miss(results, alpha) == 0)
        best = points[scores.argmax()]
        if keep.sum() <= 1 or not (allowance[keep][:, keep].any() or results.slack.size):
            return Recommendation(best)
        points, variance = points[keep], variance[keep][:, keep]
        # One replication at a time as published, until that is under 2% of those made.
        batch = Batch(points, range(r, r + max(1, r // 50)), best)
        if problem.affords(batch) < 1:
            return Recommendation(best, capped=True)
        more = yield batch
        results = Results(
            np.concatenate([results.values[keep], more.values], axis=1),
            np.concatenate([results.slack[keep], more.slack], axis=1),
        )
