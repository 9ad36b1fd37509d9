"""The statistics of a comparison: each strategy's measures, with confidence intervals.

The intervals are expanded percentile intervals (Hesterberg, 2015) from a bootstrap of whole
macroreplications, which the code calls repeats. Two strategies are compared by a paired t interval
over the repeats, since a bootstrap of so few finds a difference too often.

Shapes:
    data: (strategies, measures, studies, repeats), in the order of `MEASURES`. It is NaN for a run
        that failed.
    runs: (studies, repeats), one measure of one strategy.
    resamples: (1 + resamples, studies, repeats), indices of repeats. The first leaves the data as
        they are, and so gives the point estimate.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tuner.compare.records import (
    ComparisonRecord,
    MacroreplicationRecord,
    Mean,
    Median,
    StrategySummary,
)
from tuner.inference import clopper_pearson_interval, confidence_half_width
from tuner.records import Interval
from tuner.space import Array

# More resamples steady the ends of an interval. A large comparison gets fewer, to bound the memory.
MOST_RESAMPLES = 2_000
FEWEST_RESAMPLES = 200
MOST_RESAMPLED_RUNS = 4_000_000
FEWEST_REPEATS = 5  # below which no difference is called

REGRET_MEASURES = ("regret", "area")  # in the objective's units; strategies are ranked on these
MEASURES = (*REGRET_MEASURES, "budget_to_solve", "solved", "seconds")


class _Bootstrap(NamedTuple):
    """What all intervals of one study, or all those over every study, have in common."""

    resamples: Any
    tail: float  # the fraction of the resampled statistics that is cut off at each end
    confidence: float


def summarise(comparison: ComparisonRecord) -> list[StrategySummary]:
    """Return a summary for each study and strategy.

    With several studies, one for each strategy over all of them follows. Its study is None, and its
    regrets are relative to those at the start.
    """
    studies = [reference.study for reference in comparison.references]
    strategies = strategy_labels(comparison)
    data = _measure_runs(comparison, strategies)

    summaries = []
    for index, study in enumerate(studies):
        study_data = data[:, :, index : index + 1]
        summaries += _summarise_strategies(study, strategies, study_data, comparison.confidence)
    if len(studies) > 1:
        data[:, : len(REGRET_MEASURES)] /= regret_scales(comparison)[:, None]
        summaries += _summarise_strategies(None, strategies, data, comparison.confidence)
    return summaries


def strategy_labels(comparison: ComparisonRecord) -> list[str]:
    """Return the labels of the strategies, in the order of their first runs."""
    return list(dict.fromkeys(run.strategy for run in comparison.results))


def regret_scales(comparison: ComparisonRecord) -> Array:
    """Return each study's mean regret at the start, dividing by which makes studies comparable.

    A scale is at least the study's tolerance, and is 1 if both are 0.
    """
    start_regrets: dict[str, list[float]] = {
        reference.study: [] for reference in comparison.references
    }
    for run in comparison.results:
        if run.curve:
            _, regret = run.curve[0]
            start_regrets[run.study].append(regret)

    scales = []
    for reference in comparison.references:
        mean_regret = float(np.mean(start_regrets[reference.study] or 0))
        scales.append(max(mean_regret, reference.tolerance) or 1.0)
    return np.array(scales)


def draw_resamples(studies: int, repeats: int) -> Any:
    """Return the `resamples` of the module's docstring, which are the same at every call.

    A resample takes the same repeats of every study, since in records of release 1.0 the runs of
    one repeat share a seed.
    """
    affordable = MOST_RESAMPLED_RUNS // (studies * repeats)
    count = max(FEWEST_RESAMPLES, min(MOST_RESAMPLES, affordable))
    rng = np.random.default_rng(0)
    resamples = rng.integers(repeats, size=(1 + count, 1, repeats))
    resamples[0] = np.arange(repeats)
    return np.repeat(resamples, studies, axis=1)


def expanded_tail(confidence: float, repeats: int) -> float:
    """Return the fraction to cut off each end of a bootstrap distribution.

    The plain (1 - confidence) / 2 gives too narrow an interval for few repeats. This smaller one
    makes it as wide as the t interval where the data are normal.
    """
    from scipy.special import ndtr, stdtrit

    if repeats < 2:
        return 0.0
    t_quantile = stdtrit(repeats - 1, (1 - confidence) / 2)
    widening = math.sqrt(repeats / (repeats - 1))
    return float(ndtr(widening * t_quantile))


def _measure_runs(comparison: ComparisonRecord, strategies: list[str]) -> Array:
    """Return the `data` of the module's docstring."""
    tolerances = {reference.study: reference.tolerance for reference in comparison.references}
    studies = list(tolerances)
    shape = (len(strategies), len(MEASURES), len(studies), comparison.repeats)
    data = np.full(shape, np.nan)
    for run in comparison.results:
        if run.regret is None:
            continue
        tolerance = tolerances[run.study]
        measured = {
            "regret": run.regret,
            "area": run.area(comparison.budget),
            "budget_to_solve": _budget_to_solve(run, tolerance),
            "solved": run.regret <= tolerance,
            "seconds": run.seconds,
        }
        strategy = strategies.index(run.strategy)
        study = studies.index(run.study)
        data[strategy, :, study, run.repeat] = [measured[measure] for measure in MEASURES]
    return data


def _budget_to_solve(run: MacroreplicationRecord, tolerance: float) -> float:
    """Return the evaluations spent when the regret was first within the tolerance, or infinity."""
    for spent, regret in run.curve:
        if regret <= tolerance:
            return spent
    return math.inf


def _summarise_strategies(
    study: str | None, strategies: list[str], data: Array, confidence: float
) -> list[StrategySummary]:
    """Return a summary for each strategy, over all the studies that `data` holds."""
    _, _, study_count, repeats = data.shape
    bootstrap = _Bootstrap(
        draw_resamples(study_count, repeats), expanded_tail(confidence, repeats), confidence
    )
    summaries = []
    for index, strategy in enumerate(strategies):
        runs = dict(zip(MEASURES, data[index], strict=True))
        estimates = {measure: _estimate(measure, runs[measure], bootstrap) for measure in MEASURES}
        differences = {}
        too_close = {}
        for measure in REGRET_MEASURES:
            by_strategy = dict(zip(strategies, data[:, MEASURES.index(measure)], strict=True))
            differences[measure] = _differences_from_others(strategy, by_strategy, confidence)
            too_close[measure] = _not_shown_to_differ(differences[measure])
        summary = StrategySummary(
            study=study,
            strategy=strategy,
            runs=study_count * repeats,
            failed=int(np.isnan(runs["regret"]).sum()),
            differences=differences,
            too_close=too_close,
            **estimates,
        )
        summaries.append(summary)
    return summaries


def _estimate(measure: str, runs: Array, bootstrap: _Bootstrap) -> Any:
    """Return the `Mean` or `Median` of one measure of one strategy, with its interval."""
    study_count, repeats = runs.shape
    each_study = np.arange(study_count)[:, None]
    resampled = runs[each_study, bootstrap.resamples].reshape(len(bootstrap.resamples), -1)
    statistics = _statistics(measure, resampled)
    centre = statistics[0]
    low = math.nan
    high = math.nan
    if repeats > 1:
        low, high = _percentile_interval(statistics[1:], bootstrap.tail)

    if measure == "solved":  # resampling sees no uncertainty in five successes out of five
        exact_low, exact_high = clopper_pearson_interval(centre, runs.size, bootstrap.confidence)
        low = np.fmin(low, exact_low)
        high = np.fmax(high, exact_high)
    if measure in REGRET_MEASURES:
        # As wide as the t interval, so that two which do not meet are never too close to call.
        repeat_means = _means_by_repeat(runs)
        if len(repeat_means) > 1:
            half_width = _t_half_width(repeat_means, bootstrap.confidence)
            low = np.fmin(low, max(0, centre - half_width))
            high = np.fmax(high, centre + half_width)

    if measure == "budget_to_solve":
        return Median(median=_if_finite(centre), low=_if_finite(low), high=_if_finite(high))
    return Mean(mean=_if_finite(centre), low=_if_finite(low), high=_if_finite(high))


def _statistics(measure: str, resampled: Array) -> Array:
    """Return a measure's mean or median for each row of resampled runs.

    A failed run solves nothing, and counts in no other measure.
    """
    failed = np.isnan(resampled)
    if measure == "budget_to_solve":
        budgets = np.where(failed, math.inf, resampled)
        return np.asarray(np.median(budgets, axis=1))
    totals = np.nansum(resampled, axis=1)
    if measure == "solved":
        return np.asarray(totals / resampled.shape[1])
    counts = (~failed).sum(axis=1)
    return np.asarray(totals / np.where(counts, counts, np.nan))


def _percentile_interval(statistics: Array, tail: float) -> tuple[float, float]:
    """Return the ends of what is left when the fraction `tail` is cut off each end."""
    ordered = np.sort(statistics[~np.isnan(statistics)])
    if not len(ordered):
        return math.nan, math.nan
    cut = int(tail * len(ordered))
    return float(ordered[cut]), float(ordered[-1 - cut])


def _differences_from_others(
    strategy: str, runs_by_strategy: dict[str, Array], confidence: float
) -> dict[str, Interval | None]:
    """Return a paired t interval for one strategy's measure less that of each other strategy.

    It is over the repeats in which neither failed, and is None if those are too few.
    """
    intervals: dict[str, Interval | None] = {}
    for other, other_runs in runs_by_strategy.items():
        if other == strategy:
            continue
        differences = _means_by_repeat(runs_by_strategy[strategy] - other_runs)
        if len(differences) < FEWEST_REPEATS:
            intervals[other] = None
        else:
            half_width = _t_half_width(differences, confidence)
            intervals[other] = Interval(mean=differences.mean(), half_width=half_width)
    return intervals


def _not_shown_to_differ(differences: dict[str, Interval | None]) -> list[str]:
    """Return the strategies whose paired difference has no interval, or one that includes 0."""
    too_close = []
    for other, difference in differences.items():
        if not difference or abs(difference.mean) <= (difference.half_width or 0):
            too_close.append(other)
    return too_close


def _means_by_repeat(runs: Array) -> Array:
    """Return the mean over the studies for each repeat in which no run failed."""
    means = runs.mean(axis=0)
    return np.asarray(means[~np.isnan(means)])


def _t_half_width(samples: Array, confidence: float) -> float:
    """Return the half-width of the two-sided t interval for the mean of some samples."""
    (half_width,) = confidence_half_width(samples[None], (1 - confidence) / 2)
    return float(half_width)


def _if_finite(value: float) -> float | None:
    """Return the value, or None if it is infinite or NaN, which JSON cannot hold."""
    if math.isfinite(value):
        return float(value)
    return None
