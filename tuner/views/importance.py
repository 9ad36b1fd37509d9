"""Which variables of a black box matter, judged from the points that its search tried.

A Gaussian process is fitted to the ranks of the values, so that a few terrible points do not
decide. A variable's *importance* is its total effect on that model (Sobol', 2001), by Jansen's
estimator, as a share of all the variables' effects. The variables vary independently, over the
values that were tried of each.
"""

import numpy as np

from tuner.records import Json, Searched
from tuner.space import Array, Columns
from tuner.strategies.surrogate.embedding import Embedded, TrustRegion
from tuner.strategies.surrogate.gaussian_process import GaussianProcess, one_thread
from tuner.strategies.surrogate.transforms import far_apart, normal_scores

MOST_VARIABLES = 50
LEAST_POINTS = 10
POINTS_PER_VARIABLE = 3  # the least
MOST_POINTS = 250  # that are fitted
MOST_CONSIDERED = 5_000  # from which those are chosen
FIT_STEPS = 40
SAMPLES = 300
# The share of the ranks' variance that the model must explain, or it would only rank the noise.
LEAST_EXPLAINED = 0.2


def importances(result: Searched, tried: Columns) -> dict[str, float]:
    """Return each varied variable's share, from the largest down, if that can be told."""
    values = tried.get("y.value", np.zeros(0))
    usable = np.flatnonzero(np.isfinite(values))
    usable = usable[:: max(1, len(usable) // MOST_CONSIDERED)]
    names = [name for name in result.space if len(usable) and _varies(tried[f"x.{name}"][usable])]
    least_points = max(LEAST_POINTS, POINTS_PER_VARIABLE * len(names))
    if not 2 <= len(names) <= MOST_VARIABLES or len(usable) < least_points:
        return {}
    columns = [_coordinates(result.space[name], tried[f"x.{name}"][usable]) for name in names]
    coordinates = np.column_stack(columns)
    rows = far_apart(coordinates, MOST_POINTS)
    levels = np.array([_unordered_levels(result.space[name]) for name in names])
    with one_thread():
        effects = _total_effects(coordinates[rows], values[usable][rows], levels)
    if not effects.any():
        return {}
    shares = (effects / effects.sum()).tolist()
    return dict(sorted(zip(names, shares, strict=True), key=lambda pair: -pair[1]))


def _varies(settings: Array) -> bool:
    return bool(settings.min() < settings.max())


def _unordered_levels(variable: Json) -> int:
    """Return the number of choices if they are not all numbers, and otherwise 0."""
    choices = variable.get("choices", [])
    return 0 if all(isinstance(choice, int | float) for choice in choices) else len(choices)


def _coordinates(variable: Json, settings: Array) -> Array:
    """Scale a variable's settings to [0, 1]: by rank if they have an order."""
    if levels := _unordered_levels(variable):
        return settings / (levels - 1)
    distinct, ranks = np.unique(settings, return_inverse=True)
    return np.asarray(ranks / (len(distinct) - 1))


def _total_effects(coordinates: Array, values: Array, levels: Array) -> Array:
    """Return each variable's total effect on a model of the ranks, or zeros for a poor one."""
    count, d = coordinates.shape
    region = TrustRegion(np.zeros(d), np.ones(d), levels, np.eye(int((levels == 0).sum())))
    _, ranks = np.unique(values, return_inverse=True)  # whose differences cannot overflow
    scores = normal_scores(ranks.astype(float), coordinates)
    if not np.ptp(ranks):
        return np.zeros(d)
    first = np.arange(count, dtype=float)
    observed = Embedded(region, coordinates)
    process = GaussianProcess(observed, scores, np.zeros(count), first, first + 1, None, FIT_STEPS)

    rng = np.random.default_rng(0)
    one, other = coordinates[rng.integers(count, size=(2, SAMPLES, d)), np.arange(d)]
    at_one, _ = process.predict(Embedded(region, one))
    if at_one.var() < LEAST_EXPLAINED * scores.var():
        return np.zeros(d)
    effects = []
    for is_changed in np.eye(d, dtype=bool):
        changed, _ = process.predict(Embedded(region, np.where(is_changed, other, one)))
        effects.append(np.mean((changed - at_one) ** 2) / 2)
    return np.array(effects)
