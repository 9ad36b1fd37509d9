"""The records that describe a policy once it is estimated: its metrics, stations and bottleneck.

Nothing here runs the evaluator. The functions turn estimates into the records of `studies.records`,
for both `tune` and `evaluate`.
"""

from collections.abc import Mapping

import numpy as np

from evaluators import Line
from evaluators.estimates import Estimate
from evaluators.model.declarations import by_name
from evaluators.model.hours import open_share
from evaluators.model.metrics import DEFINED, blocked_at, terms
from evaluators.model.product_metrics import PRODUCT_METRICS
from evaluators.model.products import ProductLine, unqualified
from evaluators.theory import capacity
from evaluators.theory.model import Model
from studies.definition.study import Study
from studies.problem import product_findings
from studies.records import (
    Assessment,
    Bottleneck,
    Measured,
    MeasuredProducts,
    PolicyRecord,
    StationRecord,
)
from tuner.records import Head, Interval
from tuner.space import Point

NOTABLE_LOSS = 0.01  # the share of capacity that blocking must cost to be named as the cause
HOURS_IN_A_WEEK = 168

Estimates = Mapping[str, Estimate]  # of one policy, by the name of the metric


def policy_record(model: Model, point: Point) -> PolicyRecord:
    """Return the record of a policy, with each value under its variable's name."""
    return PolicyRecord.model_validate(by_name(model.variables, point))


def measured_record(
    study: Study, model: Model, point: Point, estimates: Estimates
) -> Measured | MeasuredProducts:
    """Join a policy to its estimates of the outputs that the model declares.

    The record lists products if the study, as it was written, has them.
    """
    if isinstance(study.line, ProductLine):
        return product_findings.measured_record(study.line, point, estimates)
    metrics = {}
    for name in model.outputs:
        if name in estimates:
            metrics[name] = Interval.of(*estimates[name])
    return Measured(policy=policy_record(model, point), metrics=metrics)


def assessment_record(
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

    Args:
        head: The version, kind and name of the run.
        study: The study, for its units and its targets.
        model: The evaluator's model of the line.
        estimates: The policy's estimates.
        verdicts: For each metric with a target: `met`, `missed` or `too_close`.
        status: How the run ended.
        evaluator: The name of the evaluator.
        seed: The seed of the run.
        customers: The customers that a replication measured, or None if the evaluator is exact.
        measured_capacity: The evaluator's own capacity, for a model that cannot tell it.
    """
    line = model.line
    record = Assessment(
        version=head.version,
        kind=head.kind,
        name=head.name,
        status=status,
        evaluator=evaluator,
        seed=seed,
        time_unit=study.time_unit,
        stations=[_station(line, index, estimates) for index in range(len(line.stations))],
        bottleneck=bottleneck(model, measured_capacity),
        currency=study.file.currency,
        order_size=_order_size(line),
        working_days=line.working_days,
        terms=_profit_terms(line, estimates),
        customers=customers,
    )
    # A field that is never set has no key in the JSON, so these are set only where they apply.
    built_in = PRODUCT_METRICS if isinstance(line, ProductLine) else DEFINED
    extra_outputs = [name for name in model.outputs if unqualified(name)[1] not in built_in]
    if extra_outputs:
        record.meanings = {name: model.outputs[name].meaning for name in extra_outputs}
    of_totals = {name: verdict for name, verdict in verdicts.items() if name in study.file.targets}
    if of_totals:
        record.targets = of_totals
        record.limits = _targets_as_written(study)
    return record


def _order_size(line: Line) -> float:
    """Return the mean number of items in an order, over all products."""
    if isinstance(line, ProductLine):
        return line.item_rate / line.rate
    return line.sizes.mean


def _profit_terms(line: Line, estimates: Estimates) -> dict[str, float] | None:
    """Return the signed parts of the profit, or None if the evaluator gives only their sum."""
    if isinstance(line, ProductLine):
        return product_findings.profit_terms(estimates)
    if "holding_surcharge" not in estimates:  # one that leaves the profit to the formula gives this
        return None
    means = {name: np.array(estimate.mean) for name, estimate in estimates.items()}
    # Adding 0.0 turns -0.0 into 0.0.
    return {name: float(value) + 0.0 for name, value in terms(line, means).items()}


def _targets_as_written(study: Study) -> dict[str, dict[str, float]]:
    """Return the `min` and `max` that the study gives for each metric."""
    written = {}
    for metric, target in study.file.targets.items():
        written[metric] = {side: value for side, value in target if value is not None}
    return written


def _station(line: Line, index: int, estimates: Estimates) -> StationRecord:
    """Describe a station. Its utilization follows from the throughput, as every part visits it."""
    if isinstance(line, ProductLine):
        return product_findings.station_record(line, index, estimates)
    utilization = None
    if "throughput" in estimates:
        utilization = min(1.0, estimates["throughput"].mean / line.capacities[index])
    return StationRecord(
        name=line.stations[index].name,
        utilization=utilization,
        blocked=_blocked_share(line, index, estimates),
    )


def _blocked_share(line: Line, index: int, estimates: Estimates) -> float | None:
    """Return the share of its time that a station is blocked, or None if that was not measured."""
    if not line.blocking:
        return 0.0
    blocked = estimates.get(blocked_at(index))
    if not blocked:
        return None
    share_not_busy = 1 - estimates["throughput"].mean / line.capacities[index]
    return max(0.0, min(blocked.mean, share_not_busy))


def bottleneck(model: Model, measured_capacity: float | None) -> Bottleneck:
    """Say what limits the line's output: a station, its working hours, or a buffer.

    The capacity is the model's, or else `measured_capacity`, or else the slowest station's.
    """
    line = model.line
    if model.capacity is not None:
        line_capacity = model.capacity
        source = "line"
    elif measured_capacity is not None:
        line_capacity = measured_capacity
        source = "evaluator"
    else:
        line_capacity = line.capacity
        source = "stations"

    cause = "station"
    buffer = None
    if _is_limited_by_hours(line):
        cause = "hours"
    if source == "line" and line_capacity < (1 - NOTABLE_LOSS) * line.capacity:
        cause = "buffer"
        buffer = line.stations[capacity.tightest_buffer(line)].name

    slowest = line.stations[line.bottleneck]
    weekly_hours = None
    if slowest.hours:
        weekly_hours = open_share(slowest.hours) * HOURS_IN_A_WEEK
    return Bottleneck(
        name=slowest.name,
        capacity=line_capacity,
        demand=line.item_rate,
        overloaded=line.item_rate > line_capacity * (1 + 1e-12),
        source=source,
        cause=cause,
        buffer=buffer,
        unblocked=line.capacity,
        weekly_hours=weekly_hours,
    )


def _is_limited_by_hours(line: Line) -> bool:
    """Say whether it is the slowest station's working hours that limit the line.

    They do if it would no longer be the slowest with another station's hours, or if more hours
    would let it meet a demand that it cannot meet now.
    """
    share_open = open_share(line.stations[line.bottleneck].hours)
    longest_share_open = max(open_share(station.hours) for station in line.stations)
    if share_open < longest_share_open:
        with_longest_hours = line.capacity * longest_share_open / share_open
        next_slowest = min(np.delete(line.capacities, line.bottleneck))
        if with_longest_hours > next_slowest * (1 + 1e-9):
            return True
    around_the_clock = line.capacity / share_open
    return line.capacity < line.item_rate <= around_the_clock
