"""Each input's share of the uncertainty on a line with products, by regression on the samples.

Moving one input at a time takes work that grows with the square of the products. This takes no
simulation of its own. The regret and the profit of the posterior samples are regressed on where one
input lies in its posterior, which estimates that input's main effect. A product's own input is set
against that product's part, in which the other products make little noise, and then the rest.

In the shapes, S is the number of posterior samples and P of products.
"""

import math
from collections.abc import Sequence

import numpy as np

from evaluators.common import Array
from studies.definition.line import Input
from studies.problem.uncertainty import summary
from studies.problem.uncertainty.posterior import Quantiles, source_indices
from studies.problem.uncertainty.regret import Outcomes

# An input that is moved to the end of its range adds about this many times the standard deviation
# of its effect, if that is quadratic.
REGRET_IN_DEVIATIONS = 4
# An effect that cannot be told from noise keeps this share of its variance, so that the inputs
# are still ranked where none stands out.
UNSURE_SHARE = 1e-4


def input_shares(
    inputs: Sequence[Input], quantiles: Array, sampled: Outcomes, nominal: Outcomes, noise: float
) -> Array:
    """Return each input's share of the uncertainty: (inputs,). All are 0 if nothing varies.

    The weights are those of `summary.input_shares`. Of the inputs that move together, the first has
    their whole share.

    Args:
        inputs: The measured inputs.
        quantiles: Where they lie in each posterior sample: (S, inputs, 4).
        sampled: The first looks at those samples.
        nominal: Those at the study's own line, with each sample's random numbers.
        noise: A regret that is too small to be told from the search's own error.
    """
    profit = sampled.profit - nominal.profit
    if np.abs(profit).max() <= summary.ROUNDING * np.abs(nominal.profit).max():
        return np.zeros(len(inputs))
    own_regret, _ = np.hsplit(sampled.by_product, 2)
    _, own_profit = np.hsplit(sampled.by_product - nominal.by_product, 2)
    totals = np.column_stack([sampled.regret_with_allowance, profit])
    by_product = np.stack([own_regret, own_profit], axis=1)  # (S, 2, P)

    sources = source_indices(inputs)
    distinct = sorted(set(sources))
    deviations = np.zeros((len(inputs), 2))  # of the effects on the regret and on the profit
    for source in distinct:
        paths = [x.path for x, first in zip(inputs, sources, strict=True) if first == source]
        products = [int(path[1]) for path in paths if path[0] == "products"]
        own = by_product[..., products].sum(axis=-1)
        regressors = _regressors(quantiles[:, source])
        for part in (own, totals - own):
            deviations[source] += _deviation_of_effect(regressors, part, len(distinct))

    added_regrets = REGRET_IN_DEVIATIONS * deviations[:, 0]
    profit_variances = deviations[:, 1] ** 2
    noise_floor = max(noise, float(nominal.regret.mean()), summary.ROUNDING)
    weights = added_regrets + noise_floor * profit_variances / (profit_variances.sum() or 1)
    return np.asarray(weights / (weights.sum() or 1))


def _regressors(quantiles: Array) -> Array:
    """Describe one input in each sample by its mean, that squared, its cv and its tail: (S, 4)."""
    from scipy.special import ndtri

    level, spread, unseen_share, unseen_value = Quantiles(*quantiles.T)
    tail = -np.log(np.minimum(1, 2 * (1 - unseen_share))) * unseen_value
    columns = np.column_stack([ndtri(level), ndtri(level) ** 2, ndtri(spread), tail])
    return np.asarray(columns - columns.mean(axis=0))


def _deviation_of_effect(regressors: Array, responses: Array, input_count: int) -> Array:
    """Return the standard deviation of what the regressors explain of each column of responses.

    What the luckiest of so many idle inputs would seem to explain is taken off.
    """
    count, terms = regressors.shape
    centred = responses - responses.mean(axis=0)
    fitted = regressors @ np.linalg.lstsq(regressors, centred, rcond=None)[0]
    explained = (fitted**2).sum(axis=0)
    residual_variance = ((centred - fitted) ** 2).sum(axis=0) / (count - terms - 1)
    by_luck = (terms + 3 * math.log(2 * input_count)) * residual_variance
    return np.asarray(np.sqrt(np.maximum(explained - by_luck, UNSURE_SHARE * explained) / count))
