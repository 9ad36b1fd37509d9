"""KN, the fully sequential indifference-zone procedure of Kim and Nelson (2001).

It adds replications to all surviving systems, on common random numbers, and eliminates a system as
soon as its mean is too far behind another's. Its proof needs a best system that beats all others by
delta, so it backs no bound on the optimality gap here. The systems are the start and random other
points. Constraints are an addition to the paper: see `_screen`.

Symbols, as in the paper:
    k: The number of systems.
    n0: The replications of the first stage.
    alpha: The chance of selecting a wrong system.
    delta: The indifference zone, which is the problem's tolerance.
    eta, h2: The constants η and h², for the paper's recommended c = 1.
    S2: (k, k), the first-stage variance of the paired difference between each two systems.
    r: The replications that each survivor has so far.
    W: (survivors, survivors), how far one mean may be behind another without being eliminated.
"""

import numpy as np

from tuner.errors import InputError
from tuner.inference import shown_infeasible
from tuner.protocol import (
    INFEASIBLE,
    Batch,
    Problem,
    Recommendation,
    Results,
    Steps,
    first_best_index,
)
from tuner.space import Array, Mask
from tuner.strategies.shared.sampling import draw_candidates

FIRST_STAGE = 5  # replications; more give a smaller h2, but leave the budget for fewer systems
LEAST_DELTA = 1e-300  # stands for a tolerance of 0, by which W cannot be divided
# As published, a stage adds one replication. To save batches it adds one for every so many made.
REPLICATIONS_PER_ADDED = 50


def kn(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """Select the best of the start and some random points by Kim and Nelson's procedure.

    Raises:
        InputError: If the problem is noisy and asks for a first stage of one replication.
    """
    n0 = 1
    if not problem.exact:
        n0 = problem.replications or FIRST_STAGE
        if n0 < 2:
            raise InputError("the strategy kn needs at least 2 replications in its first stage")
    points = draw_candidates(problem, rng, n0)
    results = yield Batch(points, range(n0))
    k = len(points)
    if problem.exact or k == 1:
        return Recommendation(points[first_best_index(results.scores, problem.tie)])

    # Setup and initialisation.
    alpha = 1 - problem.confidence
    alpha_per_rival = alpha / (k - 1)
    delta = max(problem.tolerance(results.means.max()), LEAST_DELTA)
    eta = ((2 * alpha_per_rival) ** (-2 / (n0 - 1)) - 1) / 2
    h2 = 2 * eta * (n0 - 1)
    S2 = _variances_of_differences(results.values)

    while True:
        # Screening.
        r = results.values.shape[1]
        W = np.maximum(0, (h2 * S2 / delta - delta * r) / (2 * r))
        survives = _screen(results, W, alpha_per_rival)
        surviving_pairs = np.ix_(survives, survives)
        best = points[results.scores.argmax()]

        # Stopping rule. Once W is 0 the means decide, unless constraints are still in doubt.
        is_undecided = W[surviving_pairs].any() or results.slack.size > 0
        if survives.sum() <= 1 or not is_undecided:
            return Recommendation(best)

        points = points[survives]
        S2 = S2[surviving_pairs]
        added = max(1, r // REPLICATIONS_PER_ADDED)
        batch = Batch(points, range(r, r + added), best)
        if problem.affords(batch) < 1:
            return Recommendation(best, capped=True)
        more = yield batch
        values = np.concatenate([results.values[survives], more.values], axis=1)
        slack = np.concatenate([results.slack[survives], more.slack], axis=1)
        results = Results(values, slack)


def _variances_of_differences(values: Array) -> Array:
    """Return S2, given the values by system and replication."""
    covariance = np.cov(values)
    variances = covariance.diagonal()
    return np.asarray(np.add.outer(variances, variances) - 2 * covariance)


def _screen(results: Results, W: Array, alpha_per_bound: float) -> Mask:
    """Return which systems survive: those neither too far behind nor shown to be infeasible.

    Only a system that seems to meet the constraints may eliminate another.
    """
    means = results.means
    is_far_behind = means[:, None] < means - W  # the row's system is behind the column's
    seems_feasible = results.scores > INFEASIBLE
    is_beaten = (is_far_behind & seems_feasible).any(axis=1)
    is_infeasible = shown_infeasible(results, alpha_per_bound)
    return np.asarray(~np.logical_or(is_beaten, is_infeasible))
