"""The figures of input uncertainty, from the answer's outcomes on the posterior samples.

- The bound on the regret is an upper quantile over the samples, taken as an order statistic.
- The ranges of the profit and the gain are credible intervals, widened by the simulation's error.
- Each input's share of the uncertainty comes from a one-at-a-time sensitivity analysis.

The samples have common random numbers with the study's own line, so their paired differences from
it are surer than their levels. A range is therefore the run's own final estimate, moved by those
differences.

Symbols:
    alpha: A chance of error.

Shapes:
    `sampled` holds the outcomes on the posterior samples, each (samples,). `nominal` has the same
    shape, and holds those on the study's own line with each sample's random numbers.
"""

import math
from collections.abc import Sequence

import numpy as np

from evaluators.common import Array
from evaluators.model.products import unqualified
from studies.problem.uncertainty.regret import Outcomes
from studies.records import AnyTuning, ProductsTuning, Range
from tuner import targets
from tuner.records import Interval
from tuner.targets import Limit

# A range uses only this share of its alpha, since the samples are few and the family of a
# distribution may be a little off. Less covers the truth more often, and gives wider ranges.
ALPHA_SHARE = 0.8
ROUNDING = 1e-9  # a difference that may be only floating-point error


def regret_bound(close_looks: Outcomes, sample_count: int, confidence: float) -> float:
    """Return the regret that only 1 − confidence of the posterior samples exceed.

    `close_looks` covers only the samples that looked worst at first. The others count as 0.
    """
    regrets = close_looks.regret_with_allowance
    all_regrets = np.pad(regrets, (0, sample_count - len(regrets)))
    return _upper_prediction_bound(all_regrets, 1 - confidence)


def regret_bound_with_more_data(bound: float, sampled: Outcomes, narrowed: Outcomes) -> float:
    """Scale the bound by how much the largest regrets shrink once one input has more data.

    `narrowed` holds first looks at the first half of the same samples, with that extra data.
    """
    tail_count = math.ceil(len(sampled.regret) / 16)  # an eighth of the samples that are compared

    def sum_of_largest(outcomes: Outcomes) -> float:
        regrets = outcomes.regret_with_allowance[: len(narrowed.regret)]
        return float(np.sort(regrets)[-tail_count:].sum())

    return bound * sum_of_largest(narrowed) / (sum_of_largest(sampled) or 1)


def input_shares(at_medians: Outcomes, moved: list[Outcomes], noise: float) -> Array:
    """Return each input's share of the uncertainty: (inputs,). All are 0 if nothing varies.

    An input's weight is the regret that moving it alone can add. Where those regrets are below the
    noise, the weights follow the squared range of the profit instead.

    Args:
        at_medians: The one outcome with every input at its median.
        moved: For each input, the outcomes with it alone moved.
        noise: A regret that is too small to be told from the search's own error.
    """
    squared_ranges = np.array([np.ptp(outcomes.profit) ** 2 for outcomes in moved])
    if squared_ranges.sum() <= (ROUNDING * at_medians.profit[0]) ** 2:
        return np.zeros(len(moved))

    base_regret = at_medians.regret_with_allowance[0]
    worst_regrets = [outcomes.regret_with_allowance.max() for outcomes in moved]
    added_regrets = np.array([max(0, worst - base_regret) for worst in worst_regrets])
    noise_floor = max(noise, at_medians.regret[0], ROUNDING)
    weights = added_regrets + noise_floor * squared_ranges / squared_ranges.sum()
    return np.asarray(weights / weights.sum())


def profit_range(
    sampled: Outcomes, nominal: Outcomes, tuning: AnyTuning, confidence: float
) -> Range:
    """Return the credible interval of the answer's profit.

    Noise can carry it past what any of the samples could earn, so it is cut off there.
    """
    differences = sampled.profit - nominal.profit
    interval = _credible_interval(tuning.profit, differences, sampled.overlooked, confidence)
    ceiling = float(sampled.ceiling.max())
    return Range(low=min(interval.low, ceiling), high=min(interval.high, ceiling))


def gain_range(
    sampled: Outcomes, nominal: Outcomes, tuning: AnyTuning, confidence: float
) -> Range | None:
    """Return the credible interval of the gain over the current policy, if the study has one."""
    current = tuning.baselines.get("current")
    if not current:
        return None
    if current.variables() == tuning.variables():
        return Range(low=0.0, high=0.0)
    differences = sampled.gain - nominal.gain
    return _credible_interval(current.gain, differences, sampled.overlooked, confidence)


def chances_of_missing_targets(
    sampled: Outcomes, nominal: Outcomes, tuning: AnyTuning, limits: Sequence[Limit]
) -> dict[str, float] | None:
    """Return, by metric, the share of the samples that miss its target. None is for no targets."""
    # `targets.slack` takes arrays of (points, replications), here of one final estimate.
    means = [np.full((1, 1), _estimate_of(tuning, limit.metric).mean) for limit in limits]
    estimated_slack = targets.slack(tuple(limits), means, np.zeros((1, 1)))[0]
    differences = sampled.slack - nominal.slack
    is_missed = estimated_slack + differences < 0  # (samples, targets)

    columns_by_metric: dict[str, list[int]] = {}  # a metric can have a minimum and a maximum
    for column, limit in enumerate(limits):
        columns_by_metric.setdefault(limit.metric, []).append(column)
    chances = {}
    for metric, columns in columns_by_metric.items():
        misses_either = is_missed[:, columns].any(axis=1)
        chances[metric] = float(misses_either.mean())
    return chances or None


def _estimate_of(tuning: AnyTuning, name: str) -> Interval:
    """Return the final estimate of a metric, which may be a product's own like `Hinge.wip`."""
    product_name, metric = unqualified(name)
    if not (product_name and isinstance(tuning, ProductsTuning)):
        return tuning.metrics[name]
    return next(own.metrics[metric] for own in tuning.products if own.name == product_name)


def _credible_interval(
    estimate: Interval, differences: Array, overlooked: Array, confidence: float
) -> Range:
    """Move an estimate on the study's own line by the quantiles of the samples' differences.

    Each difference is first pushed outwards by its allowance for rare events. The estimate's own
    half-width is then added in quadrature.
    """
    alpha = ALPHA_SHARE * (1 - confidence) / 2
    half_width = estimate.half_width or 0
    fall = max(0, _upper_prediction_bound(overlooked - differences, alpha))
    rise = max(0, _upper_prediction_bound(overlooked + differences, alpha))
    return Range(
        low=estimate.mean - math.hypot(fall, half_width),
        high=estimate.mean + math.hypot(rise, half_width),
    )


def _upper_prediction_bound(values: Array, alpha: float) -> float:
    """Return the order statistic that one more such value would pass with chance at most alpha.

    A new value passes the k-th largest of n with chance k / (n + 1). If the values are too few for
    this alpha, the largest is returned.
    """
    rank = int(alpha * (len(values) + 1) + ROUNDING)
    return float(np.sort(values)[-max(1, rank)])
