"""The points that a search tried, each compared with the search's answer.

All points share common random numbers, so two points are compared by their paired differences on
the replications that both have, with a Student's t confidence interval for the mean difference.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tuner.engine.cache import IntArray
from tuner.engine.ledger import Ledger
from tuner.inference import confidence_half_width
from tuner.objective import Objective
from tuner.protocol import INFEASIBLE, Results
from tuner.space import Array, Columns, Point

MAX_NEAR_TIES = 20  # that are listed; more would bury the closest ones
# With fewer replications an interval is so wide that almost any two points would seem to tie.
MIN_REPLICATIONS_FOR_TIE = 4
# Two points miss a target equally if their slack differs by no more than this fraction of the
# target, plus the noise at this one-sided chance of error. A wider band trades slack for value.
EQUAL_SLACK = 1e-3
EQUAL_SLACK_ALPHA = 0.025


class _Group(NamedTuple):
    """Tried points that have equally many replications, as `Ledger.tried_groups` yields them.

    Attributes:
        points: The points, with shape (points, variables).
        replications: Their replication numbers, with shape (points, replications).
        outputs: Their outputs, with shape (points, replications, outputs).
        results: The values and constraint slack that follow from the outputs.
    """

    points: Array
    replications: IntArray
    outputs: Array
    results: Results


class _Baseline(NamedTuple):
    """The results of the one point with which others are compared.

    Attributes:
        replications: Its replication numbers, in rising order.
        values: Its value on each of them.
        slack: Its constraint slack, with shape (replications, constraints).
    """

    replications: IntArray
    values: Array
    slack: Array


def tried_table(ledger: Ledger, winner: Point, confidence: float) -> Columns:
    """Tabulate the points that the strategy asked for, with a row for each.

    Returns:
        Columns for the variables, the count of `replications` and the mean of each metric; `lead`,
        the mean paired difference of the point's value less the winner's, and `lead_half_width`,
        its half-width at this confidence, each NaN if too few replications are shared; and
        `feasible` and `chosen`, which are 0 or 1.
    """
    groups = _groups(ledger)
    if not groups:
        return {}
    baselines = _baselines(groups, winner)
    if baselines:
        baseline = baselines[-1]
    else:  # the winner was never evaluated, so it shares no replication with any point
        baseline = _Baseline(np.full(1, -1, np.int64), np.zeros(1), np.zeros((1, 0)))
    tables = [_tabulate(ledger.objective, group, winner, baseline, confidence) for group in groups]
    columns = {}
    for name in tables[0]:
        if all(name in table for table in tables):
            columns[name] = np.concatenate([table[name] for table in tables])
    return columns


def nearest_miss(ledger: Ledger, nearest: Point) -> Point:
    """Return the best point among those that miss the targets as narrowly as `nearest` does.

    Where capacity is what prevents a target from being met, a hundred points miss it equally but
    for noise, and the one that happened to come nearest may have a ruinous value.
    """
    groups = _groups(ledger)
    best = nearest
    best_gain = 0.0
    for baseline, group in product(_baselines(groups, nearest), groups):
        gains = _gains_at_equal_slack(baseline, group)
        if gains.max() > best_gain:
            best = tuple(group.points[gains.argmax()].tolist())
            best_gain = gains.max()
    return best


def near_ties(table: Columns) -> list[int]:
    """List the feasible points that are not significantly worse than the winner, the best first.

    Args:
        table: The result of `tried_table`.

    Returns:
        The indices of the rows whose confidence interval for the paired difference reaches 0.
    """
    if not table:
        return []
    difference = table["lead"]
    upper_bound = difference + table["lead_half_width"]
    # A point that the search only glanced at has a wide interval however far behind it is.
    replications = table["replications"]
    well_sampled = replications >= min(MIN_REPLICATIONS_FOR_TIE, replications.max())
    is_rival = well_sampled & (table["feasible"] > 0) & (table["chosen"] == 0)
    ties = np.flatnonzero(is_rival & (upper_bound >= 0))
    best_first = ties[np.argsort(-difference[ties], kind="stable")]
    return list(best_first[:MAX_NEAR_TIES].tolist())


def _groups(ledger: Ledger) -> list[_Group]:
    """Return the groups of tried points, each with its results."""
    groups = []
    for points, replications, outputs in ledger.tried_groups():
        results = ledger.objective.results(points, outputs)
        groups.append(_Group(points, replications, outputs, results))
    return groups


def _baselines(groups: list[_Group], point: Point) -> list[_Baseline]:
    """Return the results of one point, as a list that is empty if the point was never tried."""
    baselines = []
    for group in groups:
        is_point = (group.points == point).all(axis=1)
        for index in np.flatnonzero(is_point):
            baseline = _Baseline(
                replications=group.replications[index],
                values=group.results.values[index],
                slack=group.results.slack[index],
            )
            baselines.append(baseline)
    return baselines


def _pair_replications(baseline: _Baseline, group: _Group) -> tuple[IntArray, NDArray[np.bool_]]:
    """Match the replications of a group with those of the baseline.

    Returns:
        The index of each of the group's replications among the baseline's, with shape (points,
        replications), and a mask of the columns in which every point has a match. Outside those
        columns an index is valid but may mean nothing.
    """
    numbers = baseline.replications
    index = np.searchsorted(numbers, group.replications)
    index = np.minimum(index, len(numbers) - 1)
    shared = (numbers[index] == group.replications).all(axis=0)
    return index, shared


def _tabulate(
    objective: Objective, group: _Group, winner: Point, baseline: _Baseline, confidence: float
) -> Columns:
    """Return the columns of `tried_table` for one group of points."""
    points = group.points
    metrics = objective.metrics(points, group.outputs)
    index, shared = _pair_replications(baseline, group)
    differences = (group.results.values - baseline.values[index])[:, shared]
    unknown = np.full(len(points), np.nan)

    mean_difference = unknown
    if shared.any():
        mean_difference = differences.mean(axis=1)
    if objective.exact:
        half_width = np.zeros(len(points))
    elif shared.sum() > 1:
        half_width = confidence_half_width(differences, (1 - confidence) / 2)
    else:
        half_width = unknown

    columns = dict(zip(objective.names, points.T, strict=True))
    columns["replications"] = np.full(len(points), float(group.outputs.shape[1]))
    for name, values in metrics.items():
        columns[name] = values.mean(axis=1)
    columns["lead"] = mean_difference
    columns["lead_half_width"] = half_width
    columns["feasible"] = (group.results.scores > INFEASIBLE).astype(float)
    columns["chosen"] = (points == winner).all(axis=1).astype(float)
    return columns


def _gains_at_equal_slack(baseline: _Baseline, group: _Group) -> Array:
    """Return each point's mean paired gain in value over the baseline.

    The gain is 0 for a point whose worst constraint has clearly less slack than the baseline's,
    and for all points if they share no replication with it.
    """
    index, shared = _pair_replications(baseline, group)
    if not shared.any():
        return np.zeros(len(group.points))
    baseline_slack = baseline.slack[index].min(axis=2)
    point_slack = group.results.slack.min(axis=2)
    slack_lost = (baseline_slack - point_slack)[:, shared]
    noise: Array | float = 0.0
    if shared.sum() >= MIN_REPLICATIONS_FOR_TIE:
        noise = confidence_half_width(slack_lost, EQUAL_SLACK_ALPHA)
    differences = (group.results.values - baseline.values[index])[:, shared]
    gains: Array = differences.mean(axis=1)
    misses_by_more = slack_lost.mean(axis=1) > EQUAL_SLACK + noise
    gains[misses_by_more] = 0
    return gains
