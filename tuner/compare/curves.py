"""Progress curves: how the strategies fare as the budget is spent, with bootstrap bands.

The bands are pointwise, and come from the same bootstrap of whole repeats as summary.py uses.

Shapes:
    budgets: (budgets,), the evaluations at which the curves are read.
    regrets: (studies, repeats, budgets), for one strategy. It is NaN for a run that failed.
"""

from typing import NamedTuple

import numpy as np

from tuner.compare import summary
from tuner.compare.records import ComparisonRecord
from tuner.space import Array

MOST_STUDIES = 24  # that get curves of their own; each is a plot, which makes the report slower
BUDGET_COUNT = 101  # at which a curve is read: at every whole percent of the budget


class Band(NamedTuple):
    """A mean curve with its confidence band.

    Attributes:
        mean: The mean over the runs at each budget.
        ends: The low and the high end, with the shape (2, budgets), or None if every run failed.
    """

    mean: Array
    ends: Array | None


Bands = dict[str, Band]  # by strategy


class Curves(NamedTuple):
    """All the progress curves of a comparison.

    Attributes:
        budgets: The evaluations at which the curves are read.
        solved: The fraction of all runs whose recommendation is within the tolerance.
        regret: The regret over all studies, as a fraction of each study's regret at the start.
        by_study: The regret on each of the first `MOST_STUDIES` studies, in its own units.
    """

    budgets: Array
    solved: Bands
    regret: Bands
    by_study: list[Bands]


def progress_curves(comparison: ComparisonRecord) -> Curves:
    """Compute every strategy's mean progress curves and their bands."""
    budgets = np.unique(np.linspace(0, comparison.budget, BUDGET_COUNT).round())
    tolerances = np.array([reference.tolerance for reference in comparison.references])
    scales = summary.regret_scales(comparison)
    confidence = comparison.confidence

    solved = {}
    relative_regret = {}
    by_study: list[Bands] = [{} for _ in comparison.references[:MOST_STUDIES]]
    for strategy, regrets in _regrets_by_strategy(comparison, budgets).items():
        is_solved = regrets <= tolerances[:, None, None]
        solved[strategy] = _bootstrap_band(is_solved.astype(float), confidence)
        relative_regret[strategy] = _bootstrap_band(regrets / scales[:, None, None], confidence)
        for index, bands in enumerate(by_study):
            bands[strategy] = _bootstrap_band(regrets[index : index + 1], confidence)
    return Curves(budgets, solved, relative_regret, by_study)


def _regrets_by_strategy(comparison: ComparisonRecord, budgets: Array) -> dict[str, Array]:
    """Return the `regrets` of the module's docstring for each strategy."""
    studies = [reference.study for reference in comparison.references]
    shape = (len(studies), comparison.repeats, len(budgets))
    strategies = summary.strategy_labels(comparison)
    regrets = {strategy: np.full(shape, np.nan) for strategy in strategies}
    for run in comparison.results:
        if run.curve:
            study = studies.index(run.study)
            regrets[run.strategy][study, run.repeat] = run.regrets_at(budgets)
    return regrets


def _bootstrap_band(values: Array, confidence: float) -> Band:
    """Return the mean curve and band of values by study, repeat and budget, leaving out NaN."""
    study_count, repeats, budget_count = values.shape
    curves = values.reshape(-1, budget_count)  # a row for each run

    # Each resample becomes a row of weights, how often it takes each run. One product of matrices
    # then gives all the means.
    resamples = summary.draw_resamples(study_count, repeats)
    takes_repeat = resamples[..., None] == np.arange(repeats)
    weights = takes_repeat.sum(axis=2).reshape(len(resamples), -1)
    succeeded = ~np.isnan(curves[:, :1])
    counts = weights @ succeeded
    totals = weights @ np.nan_to_num(curves)
    means = totals / np.where(counts, counts, np.nan)

    # The first resample is the data as they are.
    if not counts[0]:
        return Band(means[0], None)
    tail = summary.expanded_tail(confidence, repeats)
    has_runs = counts[:, 0] > 0
    return Band(means[0], np.quantile(means[has_runs], [tail, 1 - tail], axis=0))
