"""A climb that takes the first improvement, with a stride and a direction for each variable.

It works on the variable that last promised most. Where no single variable helps it tries the
diagonal neighbours, and then points ever further along each variable, in case of a plateau or
another peak.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from tuner.protocol import Batch, Problem, Steps
from tuner.space import Array, Point

FINEST = 2.0**-10  # of a step of a continuous variable
FIRST_STRIDE = 1 / 2  # of a variable's range
NEAREST_EDGE = 0.6  # of the way to the end of a range: the best is seldom at the very end
TINY = 1e-300


class Climb:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._space = problem, problem.space
        self._replications = range(problem.replications or 1)
        self._here, self._score = self._space.index(problem.start), -math.inf
        self._known: dict[Point, float] = {}
        self._top = np.array(self._space.shape) - 1.0  # the last place still worth trying
        self._axes = np.eye(len(self._top))
        self.capped = False

    @property
    def best(self) -> Point:
        return self._space.point(self._space.at(self._here))

    def run(self) -> Steps[None]:
        yield from self._try(self._here)
        stride = np.maximum(1, np.ceil(self._top * (0 if self._problem.informed else FIRST_STRIDE)))
        sign = np.where(self._here > self._top / 2, -1.0, 1.0)
        while not self.capped:
            yield from self._along_axes(stride, sign)
            for move in self._escapes():
                if (yield from self._follow(move)):
                    stride = np.maximum(1, abs(move) // 2)
                    break
                if self.capped:
                    return
            else:
                return

    def _along_axes(self, stride: Array, sign: Array) -> Steps[None]:
        finest = [FINEST if v.continuous else 1.0 for v in self._space.variables]
        free = np.array(self._space.shape) > 1
        promise, won = np.where(free, math.inf, 0.0), np.zeros(len(free), bool)
        while promise.any() and not self.capped:
            k, before, scores = int(promise.argmax()), self._score, []
            for turn in (sign[k], -sign[k]):
                room = self._top[k] - self._here[k] if turn > 0 else self._here[k]
                place = self._here + self._axes[k] * turn * min(stride[k], _most(room))
                if (yield from self._try(place)):
                    stride[k] *= 2 if won[k] else 1
                    sign[k], won[k], promise[k] = turn, True, self._score - before
                    # A variable not yet tried waits while this one gains nearly as much again.
                    promise[np.isinf(promise)] = promise[k] / 2
                    promise = np.maximum(promise, np.where(free, TINY, 0))
                    break
                scores.append(self._known.get(self._point(place), before))
            else:
                won[k] = False
                sign[k] *= -1 if scores[1] > scores[0] else 1
                can_refine = stride[k] > finest[k]
                promise[k] = max((before - min(scores)) / 4, TINY) if can_refine else 0
                stride[k] = max(finest[k], stride[k] // 2 if stride[k] >= 2 else stride[k] / 4)

    def _escapes(self) -> Iterator[Array]:
        yield from self._space.moves()
        for power in range(1, int(max(self._space.shape)).bit_length()):
            for move in np.concatenate([-self._axes, self._axes]) * 2**power:
                if ((self._here + move / 2 > 0) & (self._here + move / 2 < self._top))[move != 0]:
                    yield move

    def _follow(self, move: Array) -> Steps[bool]:
        moved = False
        while (yield from self._try(self._here + move)):
            move, moved = move * (2 if moved else 1), True
        return moved

    def _point(self, place: Array) -> Point:
        return self._space.point(self._space.at(place))

    def _try(self, place: Array) -> Steps[bool]:
        """Move there if it is better."""
        place = np.clip(place, 0, np.maximum(self._top, self._here))
        point = self._point(place)
        if point not in self._known:
            batch = Batch([point], self._replications, self.best)
            self.capped = self.capped or self._problem.affords(batch) < 1
            if self.capped:
                return False
            self._known[point] = float((yield batch).scores[0])
        if self._known[point] - self._score <= self._problem.tie * abs(self._known[point]):
            return False
        self._here, self._score = place, self._known[point]
        if bounds := self._problem.bounds:
            k = self._space.names.index(bounds.widens)
            variable = self._space.variables[k]

            def hopeless(index: int) -> bool:
                return bounds.ceiling(variable.low + index * variable.step) < self._score

            # Noise can lift a score past the ceiling, so the next place up stays open.
            first = bisect_left(range(variable.count), True, key=hopeless)
            self._top[k] = min(variable.count - 1, max(first - 1, place[k] + 1))
        return True


def _most(room: float) -> float:
    return math.ceil(room * NEAREST_EDGE)
