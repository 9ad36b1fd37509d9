"""Climbing from the start, as section 5.2 of the paper suggests. It vouches for nothing further.

Under noise it climbs on a few common replications, and then adds more where neighbours are close.
"""

from dataclasses import replace

import numpy as np

from tuner.protocol import Batch, Problem, RareEventModel, Recommendation, Steps
from tuner.space import Point
from tuner.strategies.shared.climb import Climb
from tuner.strategies.shared.survivors import Survivors

FIRST_STAGE = 4
MOST_REPLICATIONS = 2**14


def local(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    climb = Climb(problem)
    yield from climb.run()
    if problem.exact or climb.capped:
        return Recommendation(climb.best, capped=climb.capped)
    return (yield from _settle(problem, climb.best))


def _settle(problem: Problem, start: Point) -> Steps[Recommendation]:
    """Race the leader's neighbours, and those of each new leader, until none may be much better."""
    first = max(2, problem.replications or FIRST_STAGE)
    risk = 1 - problem.confidence
    no_claim = replace(
        problem, start=start, bounds=None, rare_loss=0.0, rare_events=RareEventModel()
    )
    field = Survivors(no_claim, lambda n, bounds: risk)
    entered: set[Point] = set()
    here, more = start, np.zeros(0, bool)
    while True:
        near = _newcomers(problem, here, entered, first)
        if near is None:
            return Recommendation(here, capped=True)
        new = field.geometry.of_points(np.array(near, float).reshape(-1, len(here)))
        if not near and not more.any():
            return Recommendation(here)
        step = (new, np.full(len(new), first), np.where(more, 2 * field.counts, field.counts))
        if field.affords(*step) < 1 or field.counts.max(initial=0) >= MOST_REPLICATIONS:
            return Recommendation(here, capped=True)
        entered.update(near)
        field.grow(*step)
        yield from field.judge()
        here = problem.space.point(field.best)
        more = field.unsettled(problem.tolerance(field.value)) if field.feasible else field.alive


def _newcomers(
    problem: Problem, here: Point, entered: set[Point], first: int
) -> list[Point] | None:
    """The point and its neighbours that are new, or None once they are too many to pay for."""
    near = [] if here in entered else [here]
    checked = 0
    for part in problem.space.neighbours_in_parts(here):
        near += [point for point in part if point not in entered]
        if len(near) > 2 * checked:
            checked = len(near)
            if problem.affords(Batch(near, range(first))) < 1:
                return None
    return near
