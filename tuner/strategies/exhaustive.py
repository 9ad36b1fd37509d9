"""Exhaustive search: try every point. This is Algorithm 1 of the paper that docs/model.md follows.

Under noise it is a single-stage ranking and selection. Every point gets the same n replications, on
common random numbers, and a one-sided paired t bound on how far it can beat the best. The chance of
error is divided among the points and their constraints (Bonferroni), and the largest bound is the
bound on the optimality gap.
"""

import numpy as np

from tuner.errors import InputError
from tuner.inference import cautious_scores, confidence_half_width, shown_infeasible
from tuner.protocol import Batch, Problem, Recommendation, Results, Steps, first_best_index
from tuner.space import Space

MOST_EVALUATIONS = 2_000_000  # all of whose results are held in memory
REPLICATIONS = 16  # of each point; more narrow the bound, at a cost in proportion
# Larger batches have less overhead, but take more memory and notice a timeout later.
MOST_EVALUATIONS_IN_A_BATCH = 50_000
MOST_VALUES_IN_A_BATCH = 1_000_000  # values of variables
RARE_EVENT_SHARE = 0.1  # of the chance of error, at which the allowance for rare events is taken


def exhaustive(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """Evaluate the whole grid, and recommend its best point with a bound on the optimality gap.

    The bound is 0 for an exact problem. A noisy one with a single replication gets none.

    Raises:
        InputError: If that would take more than `MOST_EVALUATIONS`.
    """
    space = problem.space
    n = 1
    if not problem.exact:
        n = problem.replications or REPLICATIONS
    needed = space.size * n
    if min(needed, problem.budget or needed) > MOST_EVALUATIONS:
        raise InputError(
            f"exhaustive would have to try {space.size:,} points, and takes at most "
            f"{MOST_EVALUATIONS // n:,}. Use the strategy auto, which covers the same space by "
            "bounds, or narrow the ranges"
        )
    results = yield from _evaluate_grid(space, n)

    # Each point has one bound on its difference, and one on either side of each slack.
    alpha = 1 - problem.confidence
    bounds_per_point = 1 + 2 * results.slack.shape[2]
    alpha_per_bound = alpha / space.size / bounds_per_point
    best = first_best_index(cautious_scores(results, alpha_per_bound), problem.tie)
    (point,) = space.grid(best, best + 1)
    if problem.exact:
        return Recommendation(point, within=0.0)
    if n == 1:
        return Recommendation(point)

    differences = results.values - results.values[best]
    allowance = problem.rare_events.allowance(tuple(point), n, alpha * RARE_EVENT_SHARE)
    half_widths = confidence_half_width(differences, alpha_per_bound, problem.rare_loss, allowance)
    upper_bounds = differences.mean(axis=1) + half_widths
    upper_bounds[best] = 0
    may_be_feasible = np.logical_not(shown_infeasible(results, alpha_per_bound))
    gap_bound = upper_bounds[may_be_feasible].max(initial=0)
    return Recommendation(point, float(gap_bound))


def _evaluate_grid(space: Space, n: int) -> Steps[Results]:
    """Evaluate every point on n replications, in batches, and return the results in grid order."""
    most_by_evaluations = MOST_EVALUATIONS_IN_A_BATCH // n
    most_by_values = MOST_VALUES_IN_A_BATCH // len(space.names)
    batch_size = max(1, min(most_by_evaluations, most_by_values))
    values = []
    slack = []
    for first in range(0, space.size, batch_size):
        results = yield Batch(space.grid(first, first + batch_size), range(n))
        values.append(results.values)
        slack.append(results.slack)
    return Results(np.concatenate(values), np.concatenate(slack))
