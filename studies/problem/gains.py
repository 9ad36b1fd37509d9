"""The rows of a sweep set against each other, on common random numbers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evaluators.estimates import estimate
from studies.problem.allowances import Intervals, widened
from studies.problem.evaluator import Blueprint
from studies.problem.objective import LineObjective
from studies.problem.setup import ESTIMATE_SHARE
from studies.problem.tuning import USUAL, USUAL_SLOW
from studies.records import Tuning
from tuner.engine.runner import Job
from tuner.protocol import TIE
from tuner.records import Interval
from tuner.run.driver import FEWEST_IN_A_HURRY
from tuner.session import FEWEST, Session
from tuner.space import Array


class _Sample(NamedTuple):
    profits: Array  # by replication; one if exact
    controls: Array


def weigh(
    session: Session,
    rows: list[Tuning],
    blueprints: list[Blueprint],
    confidence: float,
    work: float,
) -> tuple[int | None, list[int]]:
    """Give each row its gain. The best row that meets its targets, and those too close to it.

    Each row sized its own replications, so its answer is measured once more at a common length.
    `work` is the most nominal seconds that a timeout leaves for that.
    """
    points = [
        tuple(row.policy.dump()[name] for name in blueprint.model.names)
        for row, blueprint in zip(rows, blueprints, strict=True)
    ]
    customers = max(row.customers or 0 for row in rows)
    simulated = {
        k: LineObjective(replace(blueprint, customers=customers))
        for k, blueprint in enumerate(blueprints)
        if rows[k].customers and len(rows) > 1
    }
    count = min(
        (_affordable(x, points[k], work / len(rows)) for k, x in simulated.items()), default=0
    )

    unseen = {
        k: Intervals(x.blueprint, count, confidence).profit(np.array(points[k], float))
        for k, x in simulated.items()
    }

    def sample(k: int) -> Job[_Sample]:
        if not (objective := simulated.get(k)):
            return _Sample(np.array([rows[k].profit.mean]), np.zeros((1, 0)))
        final = yield from session.estimate(objective, [points[k]], count, least=count)
        profits = objective.scored(final.points, final.outputs)[0].values[0]
        return _Sample(profits, objective.evaluator.controls(final.outputs[0]))

    def lead(k: int, other: int) -> Interval:
        (own, controls), (theirs, others) = samples[k], samples[other]
        if len(leads := own - theirs) == 1:
            return Interval.of(float(leads[0]), 0.0)
        seen = estimate(leads, controls if len(own) > 1 else others, confidence)
        if k == other:
            return Interval.of(*seen)
        return Interval.of(*widened(seen, *(unseen[x] for x in (k, other) if x in unseen)))

    samples = session.runner.run(sample(k) for k in range(len(rows)))
    gains = [lead(k, 0) for k in range(len(rows))]
    for row, gain in zip(rows, gains, strict=True):
        row.gain = gain
    if not (met := [k for k, row in enumerate(rows) if row.status != "infeasible"]):
        return None, []
    rounding = TIE * max(abs(rows[k].profit.mean) for k in met)
    top = max(gains[k].mean for k in met)
    best = next(k for k in met if gains[k].mean >= top - rounding)

    def is_close(k: int) -> bool:
        """Its own search may have left something unearned, too."""
        behind, unearned = lead(best, k), rows[k].guarantee.within or 0
        return behind.mean <= (behind.half_width or 0) + unearned + rounding

    return best, [k for k in met if k != best and is_close(k)]


def _affordable(objective: LineObjective, point: tuple[float, ...], work: float) -> int:
    seconds = objective.replication_seconds([point])
    usual = USUAL if objective.evaluator.fast else USUAL_SLOW
    wanted = np.clip(ESTIMATE_SHARE * objective.evaluator.work_cap / seconds, FEWEST, usual)
    return int(min(wanted, max(work / seconds, FEWEST_IN_A_HURRY)))
