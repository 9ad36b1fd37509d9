"""A climb to a local optimum: a coordinate search that takes the first improvement it finds.

Each variable has a *stride* and a direction. The stride doubles after two successes in a row, and
shrinks after a failure both ways. The climb always works on the variable with the highest
*priority*, which is an estimate of what its next move may gain. Where no single variable helps, it
tries to escape: first to the diagonal neighbours, and then to points ever further along each
variable, in case of a plateau or another peak.

A *position* is a point given by its grid index along each variable, with the shape (variables,).
The index of a continuous variable need not be whole. Under noise every point is simulated on the
same replications, so the climb optimises one sample average.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from tuner.protocol import Batch, Bounds, Problem, Steps
from tuner.space import Array, Point

# In grid steps of a continuous variable. A finer one buys digits, at a few evaluations for each.
FINEST_STRIDE = 2.0**-10
FIRST_STRIDE = 1 / 2  # of a variable's range, unless the start is thought to be near the best
# A move goes at most this fraction of the way to the end of a range, where the best seldom is.
MOST_OF_THE_WAY = 0.6
LOWEST_PRIORITY = 1e-300  # of a variable that is still worth a try; 0 means that it is finished


class Climb:
    """One climb from the problem's start.

    Attributes:
        capped: Whether it had to stop because the budget could not pay for another point.
    """

    def __init__(self, problem: Problem) -> None:
        """Stand at the start, without evaluating anything yet."""
        self._problem = problem
        self._space = problem.space
        self._replications = range(problem.replications or 1)
        self._position = self._space.index(problem.start)
        self._score = -math.inf
        self._known_scores: dict[Point, float] = {}
        self._last_index = np.array(self._space.shape) - 1.0  # the last still worth trying
        self._unit_moves = np.eye(len(self._last_index))
        self.capped = False

    @property
    def best(self) -> Point:
        """The best point so far, which is where the climb stands."""
        return self._point_at(self._position)

    def run(self) -> Steps[None]:
        """Climb until no move helps or the budget ends. The answer is then in `best`."""
        yield from self._move_if_better(self._position)
        if self._problem.informed:
            strides = np.ones(len(self._position))
        else:
            strides = np.maximum(1, np.ceil(self._last_index * FIRST_STRIDE))
        directions = np.where(self._position > self._last_index / 2, -1.0, 1.0)  # to the middle

        while not self.capped:
            yield from self._climb_along_axes(strides, directions)
            escape = yield from self._escape()
            if escape is None:
                return
            strides = np.maximum(1, abs(escape) // 2)

    def _climb_along_axes(self, strides: Array, directions: Array) -> Steps[None]:
        """Move one variable at a time until none helps, updating both arguments in place."""
        is_free = np.array(self._space.shape) > 1
        priorities = np.where(is_free, math.inf, 0.0)  # infinite until the first success
        last_succeeded = np.zeros(len(is_free), bool)
        while priorities.any() and not self.capped:
            axis = int(priorities.argmax())
            score_before = self._score
            failed_scores = []
            for direction in (directions[axis], -directions[axis]):
                position = self._step_along(axis, direction, strides[axis])
                moved = yield from self._move_if_better(position)
                if moved:
                    break
                point = self._point_at(position)
                failed_scores.append(self._known_scores.get(point, score_before))

            if moved:
                if last_succeeded[axis]:
                    strides[axis] *= 2
                directions[axis] = direction
                gain = self._score - score_before
                priorities[axis] = gain
                # A variable not yet tried waits while this one gains nearly as much again.
                priorities[np.isinf(priorities)] = gain / 2
                # From the new position, even a finished variable is worth another try.
                priorities[is_free] = np.maximum(priorities[is_free], LOWEST_PRIORITY)
            else:
                forward_score, backward_score = failed_scores
                if backward_score > forward_score:
                    directions[axis] *= -1
                largest_drop = score_before - min(failed_scores)
                strides[axis], priorities[axis] = self._refine(axis, strides[axis], largest_drop)
            last_succeeded[axis] = moved

    def _step_along(self, axis: int, direction: float, stride: float) -> Array:
        """Return the position one stride away, or nearer if the range ends soon."""
        if direction > 0:
            distance_to_end = self._last_index[axis] - self._position[axis]
        else:
            distance_to_end = self._position[axis]
        length = min(stride, math.ceil(distance_to_end * MOST_OF_THE_WAY))
        return np.asarray(self._position + self._unit_moves[axis] * direction * length)

    def _refine(self, axis: int, stride: float, largest_drop: float) -> tuple[float, float]:
        """Return a variable's new stride and priority, after a stride that failed both ways.

        The steeper the drop to either side, the more a shorter stride may still gain.
        """
        finest = FINEST_STRIDE if self._space.variables[axis].continuous else 1.0
        if stride <= finest:
            return finest, 0
        priority = max(largest_drop / 4, LOWEST_PRIORITY)
        if stride >= 2:
            return stride // 2, priority
        return max(finest, stride / 4), priority

    def _escape(self) -> Steps[Array | None]:
        """Follow the first escape move that helps, and return it; or None if none does."""
        for move in self._escape_moves():
            moved = yield from self._follow(move)
            if moved:
                return move
            if self.capped:
                break
        return None

    def _escape_moves(self) -> Iterator[Array]:
        """Yield the moves to all neighbours, and then those of 2, 4, 8, ... steps along an axis."""
        yield from self._space.moves()
        both_ways = np.concatenate([-self._unit_moves, self._unit_moves])
        longest_range = int(max(self._space.shape))
        for power in range(1, longest_range.bit_length()):
            for move in both_ways * 2**power:
                # If half of the move reaches the end of the range, a shorter one has been there.
                halfway = self._position + move / 2
                is_inside = (halfway > 0) & (halfway < self._last_index)
                if is_inside[move != 0]:
                    yield move

    def _follow(self, move: Array) -> Steps[bool]:
        """Repeat a move while it helps, doubling it from the third time. Return whether it did."""
        moved = False
        while (yield from self._move_if_better(self._position + move)):
            if moved:
                move = move * 2
            moved = True
        return moved

    def _move_if_better(self, position: Array) -> Steps[bool]:
        """Evaluate a position unless it is known, move there if it is better, and say whether."""
        position = np.clip(position, 0, np.maximum(self._last_index, self._position))
        point = self._point_at(position)
        if point not in self._known_scores:
            batch = Batch([point], self._replications, self.best)
            if self.capped or self._problem.affords(batch) < 1:
                self.capped = True
                return False
            results = yield batch
            self._known_scores[point] = float(results.scores[0])

        score = self._known_scores[point]
        if score - self._score <= self._problem.tie * abs(score):
            return False
        self._position = position
        self._score = score
        if self._problem.bounds:
            self._prune_by_ceiling(self._problem.bounds)
        return True

    def _prune_by_ceiling(self, bounds: Bounds) -> None:
        """Give up the values of `Bounds.ceiling_variable` whose ceiling is below the score."""
        axis = self._space.names.index(bounds.ceiling_variable)
        variable = self._space.variables[axis]

        def is_ruled_out(index: int) -> bool:
            return bounds.ceiling(variable.low + index * variable.step) < self._score

        first_ruled_out = bisect_left(range(variable.count), True, key=is_ruled_out)
        # Noise can lift a score past the ceiling, so the next index up stays open.
        last_open = max(first_ruled_out - 1, self._position[axis] + 1)
        self._last_index[axis] = min(variable.count - 1, last_open)

    def _point_at(self, position: Array) -> Point:
        return self._space.point(self._space.at(position))
