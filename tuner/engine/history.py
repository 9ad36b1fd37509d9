"""The points that a search tried, set beside its answer."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from tuner.engine.cache import Rows
from tuner.engine.ledger import Ledger
from tuner.inference import margin
from tuner.protocol import INFEASIBLE
from tuner.space import Columns, Point

MOST_TIES, FEWEST_FOR_A_TIE = 20, 4  # listed, and replications
SAME_MISS = 1e-3  # of a target


def tried(ledger: Ledger, winner: Point, confidence: float) -> Columns:
    """A row for each point that the strategy asked for, with its paired lead over the winner."""
    objective = ledger.objective
    groups = [(*group, objective.results(group[0], group[2])) for group in ledger.tried()]
    numbers, own = np.zeros(1, np.int64) - 1, np.zeros(1)
    for points, replications, _, results in groups:
        for i in np.flatnonzero((points == winner).all(axis=1)):
            numbers, own = replications[i], results.values[i]
    parts = []
    for points, replications, outputs, results in groups:
        metrics = objective.metrics(points, outputs)
        place, shared = _in_common(numbers, replications)
        lead = (results.values - own[place])[:, shared]
        nothing = np.full(len(points), np.nan)
        if objective.exact:
            width = np.zeros(len(points))
        else:
            width = margin(lead, (1 - confidence) / 2) if shared.sum() > 1 else nothing
        parts.append(
            {
                **dict(zip(objective.names, points.T, strict=True)),
                "replications": np.full(len(points), float(outputs.shape[1])),
                **{name: values.mean(axis=1) for name, values in metrics.items()},
                "lead": lead.mean(axis=1) if shared.any() else nothing,
                "lead_half_width": width,
                "feasible": (results.scores > INFEASIBLE).astype(float),
                "chosen": (points == winner).all(axis=1).astype(float),
            }
        )
    names = [name for name in parts[0] if all(name in part for part in parts)] if parts else []
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def _in_common(numbers: Rows, replications: Rows) -> tuple[Rows, NDArray[np.bool_]]:
    """Where a group's replications stand among one point's, and the columns that all share."""
    place = np.minimum(np.searchsorted(numbers, replications), len(numbers) - 1)
    return place, (numbers[place] == replications).all(axis=0)


def nearest_miss(ledger: Ledger, nearest: Point) -> Point:
    """The best point that misses as narrowly, but for noise, on shared replications.

    Where capacity is the limit, a hundred points miss alike and the luckiest may be ruinous.
    """
    objective = ledger.objective
    groups = [(*group[:2], objective.results(group[0], group[2])) for group in ledger.tried()]
    own = [
        (numbers[i], results.values[i], results.slack[i])
        for points, numbers, results in groups
        for i in np.flatnonzero((points == nearest).all(axis=1))
    ]
    best, most = nearest, 0.0
    for (numbers, values, slack), (points, replications, results) in product(own, groups):
        place, shared = _in_common(numbers, replications)
        if shared.any():
            behind = (slack[place].min(axis=2) - results.slack.min(axis=2))[:, shared]
            noise = margin(behind, 0.025) if shared.sum() >= FEWEST_FOR_A_TIE else 0.0
            lead = (results.values - values[place])[:, shared].mean(axis=1)
            lead[behind.mean(axis=1) > SAME_MISS + noise] = 0
            if lead.max() > most:
                best, most = tuple(points[lead.argmax()].tolist()), lead.max()
    return best


def near_ties(table: Columns) -> list[int]:
    """The rows of `tried` whose paired interval against the winner reaches 0, the closest first."""
    if not table:
        return []
    lead, width = table["lead"], table["lead_half_width"]
    # A point that the search only glanced at has a wide interval however far behind it is.
    studied = table["replications"] >= min(FEWEST_FOR_A_TIE, table["replications"].max())
    rival = studied & (table["feasible"] > 0) & (table["chosen"] == 0)
    close = np.flatnonzero(rival & (lead + width >= 0))
    return list(close[np.argsort(-lead[close], kind="stable")][:MOST_TIES].tolist())
