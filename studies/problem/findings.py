"""What is said about policies once they are measured."""

from collections.abc import Mapping

import numpy as np

from evaluators import Line
from evaluators.estimates import Estimate
from evaluators.model.declarations import by_name
from evaluators.model.hours import open_share
from evaluators.model.metrics import DEFINED, blocked_at, terms
from evaluators.theory import capacity
from evaluators.theory.model import Model
from studies.definition.study import Study
from studies.records import Assessment, Bottleneck, Measured, PolicyRecord, StationRecord
from tuner.records import Head, Interval
from tuner.space import Point

NOTABLE = 0.01  # the share of capacity that blocking must cost to be called the limit
HOURS_IN_A_WEEK = 168

Estimates = Mapping[str, Estimate]


def policy(model: Model, point: Point) -> PolicyRecord:
    """Name the values of a point."""
    return PolicyRecord.model_validate(by_name(model.variables, point))


def measured(model: Model, point: Point, estimates: Estimates) -> Measured:
    """Join a policy to its estimates of the outputs that the model declares."""
    metrics = {name: Interval.of(*estimates[name]) for name in model.outputs if name in estimates}
    return Measured(policy=policy(model, point), metrics=metrics)


def assessment(
    head: Head,
    study: Study,
    model: Model,
    estimates: Estimates,
    verdicts: dict[str, str],
    *,
    status: str,
    evaluator: str,
    seed: int,
    customers: int | None,
    measured_capacity: float | None = None,
) -> Assessment:
    """Describe the line under one policy.

    Utilization follows from throughput, since every part holds a machine at each station.
    `measured_capacity` is the evaluator's own, for a model that cannot tell its capacity.
    """
    line = model.line
    money = None
    flow = estimates["throughput"].mean if "throughput" in estimates else None
    if "holding_surcharge" in estimates:  # an evaluator that leaves the profit to the formula
        means = {name: np.array(value.mean) for name, value in estimates.items()}
        money = {name: float(value) + 0.0 for name, value in terms(line, means).items()}
    assessed = Assessment(
        version=head.version,
        kind=head.kind,
        name=head.name,
        status=status,
        evaluator=evaluator,
        seed=seed,
        time_unit=study.time_unit,
        stations=[
            StationRecord(
                name=at.name,
                utilization=None if flow is None else min(1.0, flow / line.capacities[k]),
                blocked=_blocked(line, k, estimates),
            )
            for k, at in enumerate(line.stations)
        ],
        bottleneck=bottleneck(model, measured_capacity),
        currency=study.file.currency,
        order_size=line.sizes.mean,
        working_days=line.working_days,
        terms=money,
        customers=customers,
    )
    if extra := {name: x.meaning for name, x in model.outputs.items() if name not in DEFINED}:
        assessed.meanings = extra
    if verdicts:
        assessed.targets = verdicts
        assessed.limits = {
            x: {k: v for k, v in y if v is not None} for x, y in study.file.targets.items()
        }
    return assessed


def _blocked(line: Line, station: int, estimates: Estimates) -> float | None:
    if not line.blocking:
        return 0.0
    share = estimates.get(blocked_at(station))
    if not share:
        return None
    return max(0.0, min(share.mean, 1 - estimates["throughput"].mean / line.capacities[station]))


def bottleneck(model: Model, measured_capacity: float | None) -> Bottleneck:
    """Say what limits the line, by the model's capacity or else by one that was measured."""
    line = model.line
    slowest = line.stations[line.bottleneck]
    if model.capacity is not None:
        most, source = model.capacity, "line"
    elif measured_capacity is not None:
        most, source = measured_capacity, "evaluator"
    else:
        most, source = line.capacity, "stations"
    share, others = open_share(slowest.hours), np.delete(line.capacities, line.bottleneck)
    longest = max(open_share(station.hours) for station in line.stations)
    # Its hours are the limit if others' hours would end its being that, or more would meet demand.
    relieved = share < longest and line.capacity * longest / share > min(others) * (1 + 1e-9)
    short = relieved or line.capacity < line.item_rate <= line.capacity / share
    cause, buffer = "hours" if short else "station", None
    if source == "line" and most < (1 - NOTABLE) * line.capacity:
        cause, buffer = "buffer", line.stations[capacity.tightest_buffer(line)].name
    return Bottleneck(
        name=slowest.name,
        capacity=most,
        demand=line.item_rate,
        overloaded=line.item_rate > most * (1 + 1e-12),
        source=source,
        cause=cause,
        buffer=buffer,
        unblocked=line.capacity,
        weekly_hours=share * HOURS_IN_A_WEEK if slowest.hours else None,
    )
