"""Optimal computing budget allocation (Chen, Lin, Yücesan and Chick, 2000).

As published, it compares each point's own mean, and so gains little from common random numbers.
"""

import numpy as np

from tuner.engine.cache import Rows
from tuner.protocol import Batch, Problem, Recommendation, Steps, first_best, ranked
from tuner.space import Array
from tuner.strategies.shared.sampling import candidates

FIRST_STAGE = 5
ROUNDS = 20


def ocba(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    first = 1 if problem.exact else max(2, problem.replications or FIRST_STAGE)
    points = candidates(problem, rng, first, share=1.0 if problem.exact else 0.5)
    results = yield Batch(points, range(first))
    if problem.exact or len(points) == 1:
        return Recommendation(points[first_best(results.scores, problem.tie)])
    counts = np.full(len(points), first)
    means, slack = results.means, results.slack.mean(axis=1)
    variances = results.values.var(axis=1, ddof=1)
    total = problem.budget or 2 * int(counts.sum())
    step = max(1, (total - int(counts.sum())) // ROUNDS)
    while (left := total - int(counts.sum())) > 0:
        best = int(ranked(means, slack).argmax())
        wanted = counts + _allot(means, variances, counts, best, min(step, left))
        grew = wanted > counts
        for n in np.unique(wanted[grew]).tolist():
            some = grew & (wanted == n)
            batch = Batch(points[some], range(n), points[best])
            if problem.affords(batch) < 1:
                return Recommendation(points[best], capped=True)
            results = yield batch
            means[some], slack[some] = results.means, results.slack.mean(axis=1)
            variances[some] = results.values.var(axis=1, ddof=1)
        counts = wanted
    return Recommendation(points[ranked(means, slack).argmax()])


def _allot(means: Array, variances: Array, counts: Rows, best: int, extra: int) -> Rows:
    """Extra replications, one by one to the point furthest below its ideal share."""
    tiny = 1e-12 * (variances.max() or 1.0)
    variances = np.maximum(variances, tiny)
    weights = variances / np.maximum((means[best] - means) ** 2, tiny)
    weights[best] = 0
    weights[best] = np.sqrt(variances[best] * (weights**2 / variances).sum())
    lacking = weights / weights.sum() * (counts.sum() + extra) - counts
    given = np.zeros_like(counts)
    for _ in range(extra):
        given[(lacking - given).argmax()] += 1
    return given
