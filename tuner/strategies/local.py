"""Climbing from the start, as section 5.2 of the paper suggests. It vouches for nothing further.

The climb takes the first improvement and repeats its direction with a growing stride. It ends
where none of the neighbours is better. Under noise it climbs on a few common replications, and
then adds more where neighbours are close.
"""

from dataclasses import replace

import numpy as np

from tuner.protocol import TIE, Batch, Problem, Recommendation, Steps
from tuner.space import Array, Point
from tuner.strategies._field import POINT, Field

FINEST = 2.0**-10  # of a step of a continuous variable
FIRST_STAGE = 4
MOST_REPLICATIONS = 2**14


def local(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    climb = _Climb(problem)
    yield from climb.run()
    if problem.exact or climb.capped:
        return Recommendation(climb.best, capped=climb.capped)
    return (yield from _settle(problem, climb.best))


class _Climb:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._space = problem, problem.space
        self._replications = range(problem.replications or 1)
        self._here, self._score = self._space.index(problem.start), -np.inf
        self._known: dict[Point, float] = {}
        self.capped = False

    @property
    def best(self) -> Point:
        return self._space.point(self._space.at(self._here))

    def run(self) -> Steps[None]:
        space = self._space
        finest = np.array([FINEST if v.continuous else 1.0 for v in space.variables])
        span = np.array(space.shape) - 1.0
        stride = np.maximum(1, span // (40 if self._problem.informed else 3))
        if self._problem.informed:
            stride = np.ones(len(span))
        moves = list(space.directions())
        axes = [move for move in moves if abs(move).sum() == 1]
        yield from self._try(self._here)
        while not self.capped:
            last = bool((stride <= finest).all())
            order = moves if (stride <= 1).all() else axes
            moved = False
            for i, move in enumerate(order):
                if (yield from self._follow(move * stride)):
                    order.insert(0, order.pop(i))
                    moved = True
                    if len(order) > len(axes):
                        break
            if not moved:
                if last:
                    return
                stride = np.maximum(finest, np.where(stride > 1, stride // 2, stride / 2))

    def _follow(self, move: Array) -> Steps[bool]:
        moved = False
        while (yield from self._try(self._here + move)):
            move, moved = move * (2 if moved else 1), True
        return moved

    def _try(self, place: Array) -> Steps[bool]:
        """Move there if it is better."""
        problem, values = self._problem, self._space.at(place)
        point = self._space.point(values)
        if point not in self._known:
            if problem.bounds:
                level = point[self._space.names.index(problem.bounds.widens)]
                if problem.bounds.ceiling(level) < self._score:
                    return False
            batch = Batch([point], self._replications, self.best)
            if problem.affords(batch) < 1:
                self.capped = True
                return False
            self._known[point] = float((yield batch).scores[0])
        if self._known[point] - self._score <= TIE * abs(self._known[point]):
            return False
        self._here, self._score = self._space.index(values), self._known[point]
        return True


def _settle(problem: Problem, start: Point) -> Steps[Recommendation]:
    """Race the leader's neighbours, and those of each new leader, until none may be much better."""
    first = max(2, problem.replications or FIRST_STAGE)
    risk = 1 - problem.confidence
    field = Field(replace(problem, start=start), first, lambda n, bounds: risk, jump=0.0)
    entered: set[Point] = set()
    here, more = start, np.zeros(0, bool)
    while True:
        near = [point for point in (here, *problem.space.neighbours(here)) if point not in entered]
        new = np.array(near, float).reshape(-1, len(here))
        if not near and not more.any():
            return Recommendation(here)
        if field.affords(new, more) < 1 or field.counts.max(initial=0) >= MOST_REPLICATIONS:
            return Recommendation(here, capped=True)
        entered.update(near)
        field.extend(more)
        field.add(new)
        yield from field.judge()
        here = problem.space.point(field.best)
        more = field.unsettled(problem.tolerance(field.value))[:, POINT]
        if not field.feasible:
            more |= field.alive[:, POINT]
