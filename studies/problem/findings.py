"""What is said about policies once they are measured, in the shapes of the JSON."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evaluators import METRICS, Line
from evaluators.common import Array
from evaluators.estimates import Estimate
from evaluators.metrics import terms
from studies.definition.study import Limit, Study
from studies.problem.objective import LineObjective, room
from tuner.engine.ledger import Ledger
from tuner.engine.memo import Rows
from tuner.inference import margin
from tuner.protocol import INFEASIBLE
from tuner.space import Point
from tuner.storage.store import Columns

MOST_TIES, FEWEST_FOR_A_TIE = 20, 4  # listed, and replications
SAME_MISS = 1e-3  # of a target


def policy(point: Point | Array) -> dict[str, Any]:
    return {"s": int(point[0]), "c": int(point[1]), "qlt": float(point[2])}


def interval(found: Estimate) -> dict[str, float | None]:
    width = found.half_width if math.isfinite(found.half_width) else None
    return {"mean": found.mean + 0.0, "half_width": width}


def measured(point: Point, found: Mapping[str, Estimate]) -> dict[str, Any]:
    metrics = {name: interval(found[name]) for name in METRICS if name in found}
    return {"policy": policy(point), "metrics": metrics}


def about_line(line: Line, found: Mapping[str, Estimate]) -> dict[str, Any]:
    """Utilization follows from throughput: every part holds a machine at each station."""
    flow = found["throughput"].mean if "throughput" in found else None
    stations = [
        {"name": at.name, "utilization": None if flow is None else min(1.0, flow / at.capacity)}
        for at in line.stations
    ]
    bottleneck = {
        "name": line.stations[line.bottleneck].name,
        "capacity": line.capacity,
        "demand": line.rate,
        "overloaded": line.rate > line.capacity * (1 + 1e-12),
    }
    money = None
    if "holding_surcharge" in found:  # an evaluator that leaves the profit to the formula
        means = {name: np.array(value.mean) for name, value in found.items()}
        money = {name: float(value) + 0.0 for name, value in terms(line, means).items()}
    return {"stations": stations, "bottleneck": bottleneck, "terms": money}


def limits(study: Study) -> dict[str, dict[str, float]]:
    return {name: x.model_dump(exclude_none=True) for name, x in study.file.targets.items()}


def verdicts(limits: tuple[Limit, ...], found: Mapping[str, Estimate]) -> dict[str, str]:
    worst: dict[str, int] = {}
    for limit in limits:
        mean, half_width = found[limit.metric]
        ends = [room(limit, mean + side * half_width) >= 0 for side in (-1, 1)]
        worst[limit.metric] = min(worst.get(limit.metric, 2), sum(ends))
    return {metric: ("missed", "too_close", "met")[ends] for metric, ends in worst.items()}


def tried(ledger: Ledger, objective: LineObjective, winner: Point, confidence: float) -> Columns:
    """A row for each policy that the strategy asked for, with its paired lead over the winner."""
    groups = [(*group, objective.results(group[0], group[2])) for group in ledger.tried()]
    numbers, own = np.zeros(1, np.int64) - 1, np.zeros(1)
    for points, replications, _, results in groups:
        for i in np.flatnonzero((points == winner).all(axis=1)):
            numbers, own = replications[i], results.values[i]
    parts = []
    for points, replications, outputs, results in groups:
        metrics = objective.evaluator.metrics(points, outputs)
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
                **{name: metrics[name].mean(axis=1) for name in METRICS if name in metrics},
                "lead": lead.mean(axis=1) if shared.any() else nothing,
                "lead_half_width": width,
                "feasible": (results.scores > INFEASIBLE) * 1.0,
                "chosen": (points == winner).all(axis=1) * 1.0,
            }
        )
    names = [name for name in parts[0] if all(name in part for part in parts)] if parts else []
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def _in_common(numbers: Rows, replications: Rows) -> tuple[Rows, NDArray[np.bool_]]:
    """Where a group's replications stand among one policy's, and the columns that all share."""
    place = np.minimum(np.searchsorted(numbers, replications), len(numbers) - 1)
    return place, (numbers[place] == replications).all(axis=0)


def nearest_miss(ledger: Ledger, objective: LineObjective, nearest: Point) -> Point:
    """The most profitable policy that misses as narrowly, but for noise, on shared replications.

    Where capacity is the limit, a hundred policies miss alike and the luckiest may be ruinous.
    """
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


def near_ties(table: Columns) -> list[dict[str, Any]]:
    """The policies whose paired interval against the winner reaches 0, the closest first."""
    if not table:
        return []
    lead, width = table["lead"], table["lead_half_width"]
    # A policy that the search only glanced at has a wide interval however far behind it is.
    studied = table["replications"] >= min(FEWEST_FOR_A_TIE, table["replications"].max())
    rival = studied & (table["feasible"] > 0) & (table["chosen"] == 0)
    close = np.flatnonzero(rival & (lead + width >= 0))
    return [
        {
            "policy": policy((table["s"][i], table["c"][i], table["qlt"][i])),
            "lead": interval(Estimate(float(lead[i]), float(width[i]))),
        }
        for i in close[np.argsort(-lead[close], kind="stable")][:MOST_TIES]
    ]
