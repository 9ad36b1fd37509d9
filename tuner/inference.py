"""Confidence bounds on replications, shared by the strategies that choose under noise."""

import math

import numpy as np

from tuner.protocol import NOTHING_UNSEEN, Allowance, Results, ranked
from tuner.space import Array


def margin(
    samples: Array, alpha: float, rare_loss: float = 0.0, unseen: Allowance = NOTHING_UNSEEN
) -> Array:
    """How far the true mean can lie to one side of the mean over axis 1, but for a chance alpha.

    It is the t bound, widened for events so rare that the replications may have seen none: with
    no spread at all it is the rule of three, for events that each move a value by `rare_loss`.

    `unseen` allows for larger events, of a known frequency. Its scatter replaces the rule of three
    where it is larger. Its bias is added, less the half of that rule which the sum in quadrature
    already holds beyond 87% of the t bound.
    """
    from scipy.special import stdtrit

    n = samples.shape[1]
    if n < 2:
        return np.full_like(samples[:, 0], math.inf)
    spread = -stdtrit(n - 1, alpha) * samples.std(axis=1, ddof=1) / math.sqrt(n)
    rule_of_three = -math.log(alpha) * rare_loss / n
    luck = np.hypot(spread, max(rule_of_three, unseen.scatter))
    return np.asarray(luck + max(0.0, unseen.bias - rule_of_three / 2))


def binomial(share: float, runs: int, confidence: float) -> tuple[float, float]:
    """Clopper and Pearson's interval."""
    from scipy.special import betaincinv

    def lowest(hits: int) -> float:
        return float(betaincinv(hits, runs - hits + 1, (1 - confidence) / 2)) if hits else 0.0

    hits = round(share * runs)
    return lowest(hits), 1 - lowest(runs - hits)


def cautious(results: Results, alpha: float) -> Array:
    """Scores in which a constraint counts as met only once that is shown."""
    if results.values.shape[1] < 2 or not results.slack.size:
        return results.scores
    return ranked(results.means, results.slack.mean(axis=1) - margin(results.slack, alpha))


def shown_to_miss(results: Results, alpha: float) -> Array:
    return np.asarray((results.slack.mean(axis=1) + margin(results.slack, alpha) < 0).any(axis=1))
