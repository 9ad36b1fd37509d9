"""The final ranking and selection of a Bayesian optimisation, by two rounds of successive halving.

A few finalists are simulated on new, common replications. The models' posterior serves as the prior
of a normal-normal update, so that neither a wrong model nor a lucky replication decides alone. The
better half goes on to a second round. No guarantee is claimed.

Shapes, for k finalists that have had n new replications:
    finalists: (k,), indices into the posterior's candidates.
    values: (k, n).
    slack: (k, n, constraints).
"""

from collections.abc import Callable

import numpy as np

from tuner.protocol import (
    FAILED,
    FEASIBILITY_SDS,
    INFEASIBLE,
    Results,
    Steps,
    feasibility_first_scores,
)
from tuner.space import Array
from tuner.strategies.surrogate.posterior import Indices, Posterior

# More finalists are likelier to include the best, but each gets fewer replications.
MOST_FINALISTS = 8
FEWEST_REPLICATIONS = 3  # of a finalist in one round
# The factor on a model's variances, since its form is only roughly right. A larger one trusts the
# new replications more.
VARIANCE_INFLATION = 2.0
# Squared residuals of up to this many times their expectation are put down to chance.
PLAUSIBLE_RESIDUAL = 3

Simulate = Callable[[Array, int], Steps[Results]]  # simulates points on so many new replications


def select(
    posterior: Posterior, earlier_answers: int, budget: int, simulate: Simulate, least_noise: Array
) -> Steps[Array]:
    """Choose the point to recommend from among a posterior's candidates.

    Args:
        posterior: The last posterior of the search.
        earlier_answers: How many of its first candidates were the answers of earlier stages. They
            get a place among the finalists.
        budget: The evaluations to spend.
        simulate: Simulates points on a number of new replications.
        least_noise: For each constraint, the least variance to assume of one replication's slack.
            A few replications without a miss would otherwise show none.

    Returns:
        The best point. If the budget is too small for two finalists, that is the posterior's best.
    """
    finalists = _choose_finalists(posterior, earlier_answers, budget)
    if len(finalists) < 2:
        return np.asarray(posterior.points[posterior.best])

    constraint_count = posterior.slack.shape[1] - 1
    values = np.zeros((len(finalists), 0))
    slack = np.zeros((len(finalists), 0, constraint_count))
    first_half = budget // 2
    for round_budget in (first_half, budget - first_half):
        results = yield from simulate(posterior.points[finalists], round_budget // len(finalists))
        succeeded = results.means != FAILED
        if not succeeded.any():
            break
        finalists = finalists[succeeded]
        values = np.hstack([values, results.values])[succeeded]
        slack = np.hstack([slack, results.slack])[succeeded]

        scores = _updated_scores(posterior, finalists, values, slack, least_noise)
        best_first = np.argsort(-scores, kind="stable")
        better_half = best_first[: max(2, len(best_first) // 2)]
        finalists = finalists[better_half]
        values = values[better_half]
        slack = slack[better_half]
    return np.asarray(posterior.points[finalists[0]])


def _choose_finalists(posterior: Posterior, earlier_answers: int, budget: int) -> Indices:
    """Return as many distinct finalists as the budget allows, in order of priority."""
    best_two_tried = np.argsort(-posterior.scores_of_tried(), kind="stable")[:2]
    bolder = int(posterior.scores(slack_caution=FEASIBILITY_SDS / 2).argmax())
    safer = int(posterior.scores(slack_caution=2 * FEASIBILITY_SDS).argmax())
    by_priority = [
        posterior.best,
        *best_two_tried,
        bolder,
        safer,
        *range(earlier_answers),
        *posterior.favourites,
    ]
    finalists = np.array(list(dict.fromkeys(by_priority)))
    affordable = budget // (2 * FEWEST_REPLICATIONS)
    return finalists[: min(MOST_FINALISTS, affordable)]


def _updated_scores(
    posterior: Posterior, finalists: Indices, values: Array, slack: Array, least_noise: Array
) -> Array:
    """Return the finalists' scores, from the models and the new replications together."""
    means = _updated_means(posterior, finalists, values)

    n = values.shape[1]
    observed_slack = slack.mean(axis=1)
    pooled_variance = slack.var(axis=1, ddof=1).mean(axis=0)
    sampling_variance = np.maximum(pooled_variance, least_noise) / n
    # The last column of the posterior is for failures, and these finalists did not fail.
    prior_slack = posterior.slack[finalists, :-1]
    prior_variance = VARIANCE_INFLATION * posterior.slack_sd[finalists, :-1] ** 2

    # The updated slack is the mean of the two estimates, weighted by their precisions.
    total_variance = prior_variance + sampling_variance
    has_prior = np.isfinite(prior_slack) & (total_variance > 0)
    prior_weight = np.zeros(prior_slack.shape)
    np.divide(sampling_variance, total_variance, out=prior_weight, where=has_prior)
    prior_slack = np.where(has_prior, prior_slack, observed_slack)
    updated_slack = observed_slack + prior_weight * (prior_slack - observed_slack)
    updated_sd = np.sqrt(sampling_variance * (1 - prior_weight))

    scores = feasibility_first_scores(means, updated_slack - FEASIBILITY_SDS * updated_sd)
    if scores.max() > INFEASIBLE:
        return scores
    # No finalist is surely feasible, so one standard error of the replications has to do.
    return feasibility_first_scores(means, updated_slack - np.sqrt(sampling_variance))


def _updated_means(posterior: Posterior, finalists: Indices, values: Array) -> Array:
    """Return each finalist's updated mean value, less the average of all finalists.

    Only differences count, so whatever a replication adds to all finalists alike is taken out.
    """
    k, n = values.shape
    centred_values = values - values.mean(axis=0)
    own_noise = centred_values.var(axis=1, ddof=1) / n * k / max(1, k - 1)
    noise = (own_noise + own_noise.mean()) / 2  # few replications say little of each one's own

    centring = np.eye(k) - 1 / k
    model_covariance = posterior.covariance[np.ix_(finalists, finalists)]
    prior_covariance = VARIANCE_INFLATION * centring @ model_covariance @ centring
    prior_mean = centring @ posterior.mean[finalists]
    residual = centred_values.mean(axis=1) - prior_mean

    # A residual that neither the noise nor the model's uncertainty explains shows that the model is
    # off, so its variance is widened to match.
    expected_square = np.trace(prior_covariance) + noise.sum()
    unexplained = residual @ residual - PLAUSIBLE_RESIDUAL * expected_square
    prior_covariance += centring * max(0, unexplained / k)

    precision = np.linalg.pinv(prior_covariance + np.diag(noise), hermitian=True)
    return np.asarray(prior_mean + prior_covariance @ precision @ residual)
