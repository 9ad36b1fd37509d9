"""What is said about policies once they are measured."""

from collections.abc import Mapping

import numpy as np

from evaluators import METRICS
from evaluators.estimates import Estimate
from evaluators.metrics import terms
from evaluators.policy import VARIABLES
from studies.definition.study import Study
from studies.records import Assessment, Bottleneck, Measured, Policy, Station
from tuner.records import Head, Interval
from tuner.space import Point

Estimates = Mapping[str, Estimate]


def policy(point: Point) -> Policy:
    return Policy.model_validate(dict(zip(VARIABLES, point, strict=True)))


def measured(point: Point, estimates: Estimates) -> Measured:
    metrics = {name: Interval.of(*estimates[name]) for name in METRICS if name in estimates}
    return Measured(policy=policy(point), metrics=metrics)


def assessment(
    head: Head,
    study: Study,
    estimates: Estimates,
    verdicts: dict[str, str],
    *,
    status: str,
    evaluator: str,
    seed: int,
    customers: int | None,
) -> Assessment:
    """Utilization follows from throughput: every part holds a machine at each station."""
    line, money = study.line, None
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
            Station(
                name=at.name, utilization=None if flow is None else min(1.0, flow / at.capacity)
            )
            for at in line.stations
        ],
        bottleneck=Bottleneck(
            name=line.stations[line.bottleneck].name,
            capacity=line.capacity,
            demand=line.rate,
            overloaded=line.rate > line.capacity * (1 + 1e-12),
        ),
        terms=money,
        customers=customers,
    )
    if verdicts:
        assessed.targets = verdicts
        assessed.limits = {
            x: y.model_dump(exclude_none=True) for x, y in study.file.targets.items()
        }
    return assessed
