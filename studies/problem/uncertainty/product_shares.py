"""Each input's share of the variance of the profit on a line with products, by regression.

Moving one input at a time takes work that grows with the square of the products. This takes no
simulation of its own. The profit of the posterior samples is regressed on where an input lies in
its posterior, which estimates that input's main effect. A product's own inputs are set against that
product's profit, in which the other products make little noise, and then against the rest.

The regret is left out. It is 0 on most samples and large on a few, so a regression would blame
whichever inputs happen to be extreme in those few.

In the shapes, S is the number of posterior samples.
"""

import math
from collections.abc import Sequence

import numpy as np

from evaluators.common import Array
from studies.definition.line import Input
from studies.problem.uncertainty import summary
from studies.problem.uncertainty.posterior import Quantiles, source_indices
from studies.problem.uncertainty.regret import Outcomes

# An effect that cannot be told from noise keeps this share of its variance, so that the inputs
# are still ranked where none stands out.
UNSURE_SHARE = 1e-4
BACKFITTING_SWEEPS = 5  # the inputs are nearly uncorrelated, so a few are enough


def input_shares(
    inputs: Sequence[Input], quantiles: Array, sampled: Outcomes, nominal: Outcomes
) -> Array:
    """Return each input's share of the variance of the profit that the inputs explain: (inputs,).

    All are 0 if nothing varies. Of the inputs that move together, the first has their whole share.

    Args:
        inputs: The measured inputs.
        quantiles: Where they lie in each posterior sample: (S, inputs, 4).
        sampled: The first looks at those samples.
        nominal: Those at the study's own line, with each sample's random numbers.
    """
    variances = np.zeros(len(inputs))
    profit = sampled.profit - nominal.profit
    if np.abs(profit).max() <= summary.ROUNDING * np.abs(nominal.profit).max():
        return variances
    own_profit = sampled.own_profit - nominal.own_profit

    for products, sources in _sources_by_products(inputs).items():
        own = own_profit[:, list(products)].sum(axis=1)
        regressors = [_regressors(quantiles[:, source]) for source in sources]
        effects = _main_effects(regressors, own, len(inputs))
        effects += _main_effects(regressors, profit - own, len(inputs))
        variances[sources] = effects.var(axis=1)
    return np.asarray(variances / (variances.sum() or 1))


def _sources_by_products(inputs: Sequence[Input]) -> dict[tuple[int, ...], list[int]]:
    """Group the distinct measurements by the products that they belong to, if any."""
    products_by_source: dict[int, list[int]] = {}
    for measured, source in zip(inputs, source_indices(inputs), strict=True):
        products = products_by_source.setdefault(source, [])
        if measured.path[0] == "products":
            products.append(int(measured.path[1]))
    groups: dict[tuple[int, ...], list[int]] = {}
    for source, products in products_by_source.items():
        groups.setdefault(tuple(products), []).append(source)
    return groups


def _regressors(quantiles: Array) -> Array:
    """Describe one input in each sample by its mean, that squared, its cv and its tail: (S, 4)."""
    from scipy.special import ndtri

    level, spread, unseen_share, unseen_value = Quantiles(*quantiles.T)
    tail = -np.log(np.minimum(1, 2 * (1 - unseen_share))) * unseen_value
    columns = np.column_stack([ndtri(level), ndtri(level) ** 2, ndtri(spread), tail])
    return np.asarray(columns - columns.mean(axis=0))


def _main_effects(regressors: Sequence[Array], response: Array, input_count: int) -> Array:
    """Return what each of some inputs adds to the response in each sample: (those inputs, S).

    Each is fitted in turn to what the others leave (backfitting), so that none is credited with
    another's effect where their draws are correlated by chance.
    """
    centred = response - response.mean()
    effects = np.zeros((len(regressors), len(response)))
    for _ in range(BACKFITTING_SWEEPS):
        for index, columns in enumerate(regressors):
            left_by_others = centred - effects.sum(axis=0) + effects[index]
            effects[index] = _shrunk_fit(columns, left_by_others, input_count)
    return effects


def _shrunk_fit(regressors: Array, centred: Array, input_count: int) -> Array:
    """Return the least-squares fit to a response whose mean is 0, shrunk towards 0: (S,).

    What the luckiest of so many idle inputs would seem to explain is taken off.
    """
    count, terms = regressors.shape
    fitted = regressors @ np.linalg.lstsq(regressors, centred, rcond=None)[0]
    explained = (fitted**2).sum()
    residual_variance = ((centred - fitted) ** 2).sum() / (count - terms - 1)
    by_luck = (terms + 3 * math.log(2 * input_count)) * residual_variance
    kept_share = max(1 - by_luck / (explained or 1), UNSURE_SHARE)
    return np.asarray(math.sqrt(kept_share) * fitted)
