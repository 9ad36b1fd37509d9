"""How the strategies fare as the budget is spent, with bootstrap bands."""

from typing import NamedTuple

import numpy as np

from tuner.compare import summary
from tuner.compare.records import ComparisonRecord
from tuner.space import Array

MOST_STUDIES = 24
POINTS = 101


class Band(NamedTuple):
    mean: Array
    ends: Array | None  # low and high; None if every run failed


Bands = dict[str, Band]  # by strategy


class Curves(NamedTuple):
    budgets: Array
    solved: Bands
    regret: Bands  # over all studies, as a share of that at the start
    by_study: list[Bands]  # of the first studies


def curves(contest: ComparisonRecord) -> Curves:
    budgets = np.unique(np.linspace(0, contest.budget, POINTS).round())
    studies = [reference.study for reference in contest.references]
    shape = (len(studies), contest.repeats, len(budgets))
    regrets = {
        x: np.full(shape, np.nan) for x in dict.fromkeys(x.strategy for x in contest.results)
    }
    for run in contest.results:
        if run.curve:
            regrets[run.strategy][studies.index(run.study), run.repeat] = run.regrets_at(budgets)

    def band(values: Array) -> Band:
        draws = summary.resamples(len(values), contest.repeats)
        weights = (draws[..., None] == np.arange(contest.repeats)).sum(2).reshape(len(draws), -1)
        flat, cut = values.reshape(-1, len(budgets)), summary.tail(contest.confidence, shape[1])
        counts = weights @ ~np.isnan(flat[:, :1])
        means = weights @ np.nan_to_num(flat) / np.where(counts, counts, np.nan)
        ends = np.quantile(means[counts[:, 0] > 0], [cut, 1 - cut], axis=0) if counts[0] else None
        return Band(means[0], ends)

    tolerances = np.array([reference.tolerance for reference in contest.references])[:, None, None]
    scales = summary.scales(contest)[:, None, None]
    return Curves(
        budgets,
        {name: band((x <= tolerances).astype(float)) for name, x in regrets.items()},
        {name: band(x / scales) for name, x in regrets.items()},
        [
            {name: band(x[k : k + 1]) for name, x in regrets.items()}
            for k in range(min(len(studies), MOST_STUDIES))
        ],
    )
