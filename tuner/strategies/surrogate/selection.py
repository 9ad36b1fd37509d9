"""The final ranking and selection of a Bayesian optimisation, by two rounds of successive halving.

A few finalists are simulated on new, common replications. The models' posterior serves as the prior
of a normal-normal update, so that neither a wrong model nor a lucky replication decides alone. The
better half goes on to a second round. No guarantee is claimed.

The models may be wrong altogether. So some *challengers*, which are the start and the best point
measured, are simulated beside the finalists. Their values are judged by the new replications alone,
and one of them wins if it is clearly ahead.

Shapes, for k finalists that have had n new replications:
    finalists: (k,), indices into the posterior's candidates.
    values: (k, n).
    slack: (k, n, constraints).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tuner.inference import confidence_half_width
from tuner.protocol import (
    FAILED,
    FEASIBILITY_SDS,
    INFEASIBLE,
    Results,
    Steps,
    feasibility_first_scores,
)
from tuner.space import Array, Mask
from tuner.strategies.surrogate.posterior import Indices, Posterior

# More finalists are likelier to include the best, but each gets fewer replications.
MOST_FINALISTS = 8
SMALLEST_SELECTION = 6  # evaluations: two each of one finalist and two challengers
CHALLENGE_ALPHA = 0.05  # the chance that a challenger is wrongly taken to be ahead, or behind
FEWEST_REPLICATIONS = 3  # of a finalist in one round
# The factor on a model's variances, since its form is only roughly right. A larger one trusts the
# new replications more.
VARIANCE_INFLATION = 2.0
# A few more replications say next to nothing of a chance, so its model's variance is not inflated.
# And a finalist may keep so many standard deviations, or one stray miss would put it out.
CHANCE_SDS = 1.5
# Squared residuals of up to this many times their expectation are put down to chance.
PLAUSIBLE_RESIDUAL = 3

Simulate = Callable[[Array, int], Steps[Results]]  # simulates points on so many new replications


class _Field(NamedTuple):
    """Candidates of a posterior, by their indices, with their new replications."""

    indices: Indices
    values: Array
    slack: Array

    @classmethod
    def of(cls, indices: Indices, constraint_count: int) -> "_Field":
        count = len(indices)
        return cls(indices, np.zeros((count, 0)), np.zeros((count, 0, constraint_count)))

    def extended(self, values: Array, slack: Array) -> "_Field":
        """Return those that did not fail in some more replications, with these."""
        longer = _Field(
            self.indices, np.hstack([self.values, values]), np.hstack([self.slack, slack])
        )
        return longer.only(values.mean(axis=1) != FAILED)

    def only(self, rows: Indices | Mask) -> "_Field":
        return _Field(self.indices[rows], self.values[rows], self.slack[rows])


def select(
    posterior: Posterior,
    challengers: int,
    earlier_answers: range,
    budget_left: Callable[[], int],
    simulate: Simulate,
    least_noise: Array,
) -> Steps[Array]:
    """Choose the point to recommend from among a posterior's candidates.

    Args:
        posterior: The last posterior of the search.
        challengers: How many of its first candidates are challengers.
        earlier_answers: Those that were the answers of earlier stages. They get a place among the
            finalists.
        budget_left: Gives the evaluations that may still be spent, at first `SMALLEST_SELECTION` or
            more.
        simulate: Simulates points on a number of new replications.
        least_noise: For each constraint, the least variance to assume of one replication's slack.
            A few replications without a miss would otherwise show none.

    Returns:
        The points that took part, with the best first.
    """
    constraint_count = posterior.slack.shape[1] - 1
    places = np.clip(budget_left() // (2 * FEWEST_REPLICATIONS) - challengers, 1, MOST_FINALISTS)
    finalists = _Field.of(_by_priority(posterior, earlier_answers)[:places], constraint_count)
    rivals = _Field.of(np.setdiff1d(range(challengers), finalists.indices), constraint_count)
    ranking = finalists.indices.tolist()
    for share in (1 / 2, 1):
        entrants = np.append(finalists.indices, rivals.indices).astype(int)
        affordable = budget_left() // len(entrants)
        replications = min(affordable, max(2, int(share * affordable)))
        if not replications or len(entrants) < 2:
            break
        results = yield from simulate(posterior.points[entrants], replications)
        count = len(finalists.indices)
        finalists = finalists.extended(results.values[:count], results.slack[:count])
        rivals = rivals.extended(results.values[count:], results.slack[count:])
        if not len(finalists.indices):
            ranking = [*rivals.indices.tolist(), *ranking]
            break

        scores = _updated_scores(posterior, finalists, least_noise)
        finalists = finalists.only(np.argsort(-scores, kind="stable"))
        is_ahead, is_behind = _challenge(posterior, rivals, finalists, scores.max(), least_noise)
        ahead = rivals.only(is_ahead)
        winners = ahead.indices[np.argsort(-ahead.values.mean(axis=1))]
        ranking = [*winners.tolist(), *finalists.indices.tolist(), *ranking]
        finalists = finalists.only(np.arange(len(scores)) < max(2, len(scores) // 2))
        rivals = rivals.only(~is_behind)
    return posterior.points[list(dict.fromkeys(ranking))]


def _by_priority(posterior: Posterior, earlier_answers: range) -> Indices:
    """Return the candidates that deserve to be finalists, the most deserving first."""
    best_two_tried = np.argsort(-posterior.scores_of_tried(), kind="stable")[:2]
    bolder = int(posterior.scores(slack_caution=FEASIBILITY_SDS / 2).argmax())
    safer = int(posterior.scores(slack_caution=2 * FEASIBILITY_SDS).argmax())
    by_priority = [
        posterior.best,
        best_two_tried[0],
        safer,
        *best_two_tried[1:],
        bolder,
        *earlier_answers,
        *posterior.favourites,
    ]
    return np.array(list(dict.fromkeys(by_priority)))


def _challenge(
    posterior: Posterior, rivals: _Field, finalists: _Field, best_score: float, least_noise: Array
) -> tuple[Mask, Mask]:
    """Say which challengers are clearly ahead of the first finalist, and which are out."""
    if not len(rivals.indices):
        return np.zeros(0, bool), np.zeros(0, bool)
    slack, slack_sd, _ = _updated_slack(posterior, rivals, least_noise)
    is_feasible = np.asarray((slack - FEASIBILITY_SDS * slack_sd >= 0).all(axis=1))
    is_infeasible = np.asarray((slack < 0).any(axis=1))
    if best_score <= INFEASIBLE:
        return is_feasible, is_infeasible
    leads = rivals.values - finalists.values[0]
    lead = leads.mean(axis=1)
    half_width = confidence_half_width(leads, CHALLENGE_ALPHA)
    return is_feasible & (lead > half_width), is_infeasible | (lead < -half_width)


def _updated_scores(posterior: Posterior, finalists: _Field, least_noise: Array) -> Array:
    """Return the finalists' scores, from the models and the new replications together."""
    means = np.zeros(1)
    if len(finalists.indices) > 1:
        means = _updated_means(posterior, finalists.indices, finalists.values)
    slack, slack_sd, sampling_sd = _updated_slack(posterior, finalists, least_noise)
    caution = np.where(least_noise > 0, CHANCE_SDS, FEASIBILITY_SDS)
    scores = feasibility_first_scores(means, slack - caution * slack_sd)
    if scores.max() > INFEASIBLE:
        return scores
    # No finalist is surely feasible, so one standard error of the replications has to do.
    return feasibility_first_scores(means, slack - sampling_sd)


def _updated_slack(
    posterior: Posterior, field: _Field, least_noise: Array
) -> tuple[Array, Array, Array]:
    """Return each slack's updated mean and standard deviation, and the new replications' error."""
    n = field.values.shape[1]
    observed_slack = field.slack.mean(axis=1)
    pooled_variance = field.slack.var(axis=1, ddof=1).mean(axis=0)
    sampling_variance = np.maximum(pooled_variance, least_noise) / n
    # The last column of the posterior is for failures, and these candidates did not fail.
    prior_slack = posterior.slack[field.indices, :-1]
    inflation = np.where(least_noise > 0, 1.0, VARIANCE_INFLATION)
    prior_variance = inflation * posterior.slack_sd[field.indices, :-1] ** 2

    # The updated slack is the mean of the two estimates, weighted by their precisions.
    total_variance = prior_variance + sampling_variance
    has_prior = np.isfinite(prior_slack) & (total_variance > 0)
    prior_weight = np.zeros(prior_slack.shape)
    np.divide(sampling_variance, total_variance, out=prior_weight, where=has_prior)
    prior_slack = np.where(has_prior, prior_slack, observed_slack)
    updated_slack = observed_slack + prior_weight * (prior_slack - observed_slack)
    updated_sd = np.sqrt(sampling_variance * (1 - prior_weight))
    return updated_slack, updated_sd, np.sqrt(sampling_variance)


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
