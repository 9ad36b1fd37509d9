"""Climbing from the start, as section 5.2 of the paper suggests. It vouches for nothing further.

Under noise it climbs on a few common replications, and then adds more where neighbours are close.
"""

from dataclasses import replace

import numpy as np

from tuner.protocol import Problem, Recommendation, Steps
from tuner.space import Point
from tuner.strategies.shared.climb import Climb
from tuner.strategies.shared.field import Field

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
    field = Field(replace(problem, start=start, bounds=None), lambda n, bounds: risk, rare_loss=0.0)
    entered: set[Point] = set()
    here, more = start, np.zeros(0, bool)
    while True:
        near = [point for point in (here, *problem.space.neighbours(here)) if point not in entered]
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
