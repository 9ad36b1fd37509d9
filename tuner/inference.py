"""Confidence bounds on the means of replications, for whatever must decide under noise.

The bound on a mean is Student's one-sided t bound, widened for events too rare to have been seen.
The interval for a proportion is that of Clopper and Pearson (1934).

Symbols:
    n: The number of replications, which run along axis 1 of every array of samples.
    alpha: The chance that one one-sided bound is wrong. A caller that needs many bounds to hold
        together divides its own chance of error among them (Bonferroni).
"""

import math

import numpy as np

from tuner.protocol import NO_ALLOWANCE, RareEventAllowance, Results, feasibility_first_scores
from tuner.space import Array


def confidence_half_width(
    samples: Array, alpha: float, rare_loss: float = 0.0, unseen: RareEventAllowance = NO_ALLOWANCE
) -> Array:
    """Return the half-width of a one-sided confidence bound on each mean over axis 1.

    It is the t bound, widened for events so rare that the replications may have seen none. Where
    the samples do not vary at all, what remains is the rule of three: an event that n replications
    missed has a chance of at most -ln(alpha) / n, which is 3 / n for alpha = 0.05.

    Args:
        samples: Independent replications along axis 1, with any other axes.
        alpha: The chance that the true mean lies further than the half-width to a given side.
        rare_loss: How far one rare event can move the value of a replication.
        unseen: An allowance for larger events, whose frequency is known.

    Returns:
        The half-widths, in the shape of `samples` without axis 1. They are infinite if there are
        fewer than two replications.
    """
    from scipy.special import stdtrit

    n = samples.shape[1]
    if n < 2:
        return np.full_like(samples[:, 0], math.inf)
    t_quantile = -stdtrit(n - 1, alpha)
    t_half_width = t_quantile * samples.std(axis=1, ddof=1) / math.sqrt(n)
    rule_of_three = -math.log(alpha) * rare_loss / n
    rare_scatter = max(rule_of_three, unseen.scatter)
    random_error = np.hypot(t_half_width, rare_scatter)
    # The sum in quadrature is at least 87% of the t bound plus half of the rule of three. That half
    # already covers some of the bias, so only the rest is added.
    uncovered_bias = max(0.0, unseen.bias - rule_of_three / 2)
    return np.asarray(random_error + uncovered_bias)


def clopper_pearson_interval(share: float, runs: int, confidence: float) -> tuple[float, float]:
    """Return the low and high ends of the Clopper-Pearson interval for a chance of success.

    Args:
        share: The fraction of the trials that succeeded.
        runs: The number of trials.
        confidence: The two-sided confidence level, such as 0.95.
    """
    successes = round(share * runs)
    failures = runs - successes
    alpha = (1 - confidence) / 2
    low = _least_chance(successes, runs, alpha)
    high = 1 - _least_chance(failures, runs, alpha)
    return low, high


def _least_chance(occurrences: int, trials: int, alpha: float) -> float:
    """Return the exact lower confidence bound on the chance of an outcome seen this often."""
    from scipy.special import betaincinv

    if not occurrences:
        return 0.0
    return float(betaincinv(occurrences, trials - occurrences + 1, alpha))


def cautious_scores(results: Results, alpha: float) -> Array:
    """Return each point's score, with a constraint counted as met only once that is shown.

    A constraint is shown to be met when the lower confidence bound on its slack, which is wrong
    with the chance `alpha`, is not negative. A single replication gives no bound, so its plain
    scores are returned.
    """
    n = results.values.shape[1]
    if n < 2 or not results.slack.size:
        return results.scores
    mean_slack = results.slack.mean(axis=1)
    least_slack = mean_slack - confidence_half_width(results.slack, alpha)
    return feasibility_first_scores(results.means, least_slack)


def shown_infeasible(results: Results, alpha: float) -> Array:
    """Return, for each point, whether it is shown to miss at least one constraint.

    That is so when the upper confidence bound on a slack, which is wrong with the chance `alpha`,
    is negative.
    """
    mean_slack = results.slack.mean(axis=1)
    most_slack = mean_slack + confidence_half_width(results.slack, alpha)
    is_missed = most_slack < 0
    return np.asarray(is_missed.any(axis=1))
