"""OCBA, the optimal computing budget allocation of Chen, Lin, Yücesan and Chick (2000).

It shares a fixed budget among some designs so as to maximise, asymptotically, the probability of
selecting the best. The paper's rule is that for the designs i other than the best, b,

    N_i is in proportion to (sigma_i / delta_i)², and N_b = sigma_b √(sum of N_i² / sigma_i²).

As published, it compares each design's own mean, and so gains little from common random numbers.
The designs are the start and random other points. It states no bound on the optimality gap.

Symbols, as in the paper, for k designs:
    n0: The replications of the first stage.
    T: The whole budget, in replications.
    Delta: The replications that one round adds.
    N: (k,), the replications of each design so far.
    b: The design with the best score so far.
    delta: (k,), the mean of b less the mean of each design.
    sigma2: (k,), the sample variance of each design.
"""

import numpy as np
from numpy.typing import NDArray

from tuner.protocol import (
    Batch,
    Problem,
    Recommendation,
    Steps,
    feasibility_first_scores,
    first_best_index,
)
from tuner.space import Array
from tuner.strategies.shared.sampling import draw_candidates

Counts = NDArray[np.int64]

FIRST_STAGE = 5  # replications; more give steadier variances, but leave room for fewer designs
ROUNDS = 20  # more rounds correct a poor estimate sooner, but make smaller batches
LEAST_RELATIVE_VARIANCE = 1e-12  # of the largest variance; it keeps 0 out of the denominators


def ocba(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """Select the best of the start and some random points by the sequential OCBA algorithm.

    Without a budget, it spends as much again as its first stage did.
    """
    # Step 0: give every design n0 replications.
    n0 = 1
    if not problem.exact:
        n0 = max(2, problem.replications or FIRST_STAGE)
    points = draw_candidates(problem, rng, n0)
    results = yield Batch(points, range(n0))
    k = len(points)
    if problem.exact or k == 1:
        return Recommendation(points[first_best_index(results.scores, problem.tie)])
    N = np.full(k, n0)
    means = results.means
    slack = results.slack.mean(axis=1)
    sigma2 = results.values.var(axis=1, ddof=1)
    T = problem.budget or 2 * k * n0
    Delta = max(1, (T - k * n0) // ROUNDS)

    # Step 1: stop when the budget is spent.
    while N.sum() < T:
        # Step 2: allocate a budget that is larger by Delta.
        b = int(feasibility_first_scores(means, slack).argmax())
        added = _allocate(means, sigma2, N, b, min(Delta, T - int(N.sum())))
        N = N + added

        # Step 3: simulate. A batch asks for all replications from 0, since old ones are free.
        grew = added > 0
        for count in np.unique(N[grew]).tolist():
            in_batch = grew & np.equal(N, count)
            batch = Batch(points[in_batch], range(count), points[b])
            if problem.affords(batch) < 1:
                return Recommendation(points[b], capped=True)
            results = yield batch
            means[in_batch] = results.means
            slack[in_batch] = results.slack.mean(axis=1)
            sigma2[in_batch] = results.values.var(axis=1, ddof=1)
    return Recommendation(points[feasibility_first_scores(means, slack).argmax()])


def _allocate(means: Array, sigma2: Array, N: Counts, b: int, Delta: int) -> Counts:
    """Return how many of Delta more replications each design gets.

    They go one by one to the design that is furthest below what the paper's rule would give it.
    """
    least = LEAST_RELATIVE_VARIANCE * (sigma2.max() or 1.0)
    sigma2 = np.maximum(sigma2, least)
    delta = means[b] - means
    ratios = sigma2 / np.maximum(delta**2, least)
    ratios[b] = 0  # which leaves b out of the next sum
    ratios[b] = np.sqrt(sigma2[b] * (ratios**2 / sigma2).sum())

    ideal = ratios / ratios.sum() * (N.sum() + Delta)
    shortfall = ideal - N
    added = np.zeros_like(N)
    for _ in range(Delta):
        neediest = (shortfall - added).argmax()
        added[neediest] += 1
    return added
