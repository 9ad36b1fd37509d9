"""Boxes of points compared with a leader on common random numbers, each as far as it needs."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tuner.inference import cautious, margin, shown_to_miss
from tuner.protocol import INFEASIBLE, Allowance, Batch, Problem, Results, Steps
from tuner.space import Array
from tuner.strategies.shared.boxes import Boxes, Mask

Counts = NDArray[np.int64]


class Survivors:
    """A rival is dropped once shown to be worse than a leader, or to miss a constraint.

    One that is merely within the tolerance rests, and is judged again against each new leader on
    the replications that it has. `risk` gives the chance of error allowed to one bound, from the
    number of replications and of bounds. The leader is a box of one point.
    """

    def __init__(self, problem: Problem, risk: Callable[[int, int], float]) -> None:
        self._problem = problem
        self._risk = risk
        self._rare_loss = problem.rare_loss
        self._unseen = cache(problem.rare_events.unseen)
        self.geometry, size = Boxes(problem), len(problem.space.names)
        self._numbers: dict[bytes, int] = {}
        self.boxes, self.excess = np.zeros((0, 2 * size + 1)), np.zeros((0, size))
        self.counts, self.alive = np.zeros(0, int), np.zeros(0, bool)
        self.lead, self.bound = np.zeros(0), np.zeros(0)  # over the leader
        self.error = np.zeros(0)  # the lead's standard error
        self.reached = np.zeros(0)  # the lead of its best corner that meets the constraints
        self.hopeful = np.zeros(0, bool)  # whether it seems able to meet them
        self.leader = -1
        self.feasible = False  # whether the leader is shown to meet the constraints
        self.value, self.floor = 0.0, -math.inf  # the leader's mean, and a bound below it
        self.standing: tuple[float, float] | None = None
        self._scores: dict[bytes, float] = {}  # of every point tried

    @property
    def best(self) -> ArrayLike:
        if self.leader < 0:
            return self._problem.start
        if self.alive[self.leader]:
            return np.asarray(self.geometry.corners(self.boxes[[self.leader]])[0, 0])
        return np.frombuffer(max(self._scores, key=self._scores.__getitem__))

    @property
    def within(self) -> float:
        return float(self.bound[self.alive].max(initial=0))

    def unseen(self, count: int) -> Allowance:
        """The most that the leader may lose to events which so many replications missed.

        All rivals share the replications, so this risk is not split over them.
        """
        leader = self.geometry.corners(self.boxes[[self.leader]])[0, 0]
        return self._unseen(tuple(leader.tolist()), count, self._risk(count, 1))

    def unsettled(self, tolerance: float) -> Mask:
        """Boxes that may still beat the leader by more than the tolerance, or seem to beat it."""
        ahead = (self.reached > 0) & (self.counts < self.counts[self.leader])
        return np.asarray(self.alive & ((self.bound > tolerance) | ahead))

    def affords(self, new: Array, their_counts: Counts, counts: Counts) -> float:
        """How many times over the budget pays for new boxes, and for these counts of the others."""
        grew = (counts := self._led(counts, their_counts)) > self.counts
        boxes, counts = (
            np.concatenate([self.boxes[grew], new]),
            np.append(counts[grew], their_counts),
        )
        return self._problem.affords(
            *(self._batch(boxes[counts == n], n)[0] for n in set(counts.tolist()))
        )

    def grow(self, new: Array, their_counts: Counts, counts: Counts) -> None:
        self.counts, fresh = self._led(counts, their_counts), []
        for k, box in enumerate(new + 0.0):
            if box.tobytes() not in self._numbers:
                self._numbers[box.tobytes()] = len(self._numbers)
                fresh.append(k)
        self.boxes = np.concatenate([self.boxes, new[fresh]])
        self.counts = np.append(self.counts, their_counts[fresh])
        self.alive, self.hopeful = (
            np.append(x, np.ones(len(fresh), bool)) for x in (self.alive, self.hopeful)
        )
        self.lead, self.bound, self.reached = (
            np.pad(x, (0, len(fresh))) for x in (self.lead, self.bound, self.reached)
        )
        self.error = np.pad(self.error, (0, len(fresh)))
        self.excess = np.pad(self.excess, ((0, len(fresh)), (0, 0)))

    def judge(self) -> Steps[None]:
        """Evaluate what is due, choose the leader, and bound every rival against it."""
        live = self.alive.copy()
        live[self.leader] |= self.leader >= 0
        groups = [
            (n, np.flatnonzero(live & (self.counts == n)))
            for n in np.unique(self.counts[live]).tolist()
        ]
        leading = np.zeros(0)
        for n, group in reversed(groups):
            batch, rows = self._batch(self.boxes[group], n)
            results, points = (yield batch), np.asarray(batch.points)
            alpha = self._risk(n, int(live.sum()) * (1 + 2 * results.slack.shape[2]))
            scores = results.scores
            self._scores.update(zip(map(np.ndarray.tobytes, points), scores.tolist(), strict=True))
            if not len(leading):
                leading = self._elect(points, rows[self.alive[group]], results, alpha)
                best = np.asarray(self.geometry.corners(self.boxes[[self.leader]])[0, 0])
            hopes, self.excess[group] = self.geometry.hopes(self.boxes[group], results, rows)
            lead = hopes.values - leading[:n]
            self.lead[group] = lead.mean(axis=1)
            doubt = margin(lead, alpha, self._rare_loss, self.unseen(n))
            self.bound[group] = lead.mean(axis=1) + doubt
            self.error[group] = np.hypot(
                lead.std(axis=1, ddof=1) / math.sqrt(n), self._rare_loss / n
            )
            own = results.means[rows] - leading[:n].mean()
            single = self.geometry.are_points(self.boxes[group])
            self.reached[group] = np.where(
                (scores[rows] > INFEASIBLE) | single[:, None], own, -math.inf
            ).max(axis=1)
            self.hopeful[group] = hopes.scores > INFEASIBLE
            self.alive[group] &= shown_to_miss(hopes, alpha) == 0
            self.bound[group[single & (points[rows[:, 0]] == best).all(axis=1)]] = 0
        if self.feasible:
            self.alive &= self.bound >= 0

    def _elect(
        self, points: Array, rows: NDArray[np.intp], results: Results, alpha: float
    ) -> Array:
        scores, boxes = cautious(results, alpha), self.geometry.of_points(points) + 0.0
        numbers = np.array([self._numbers.get(box.tobytes(), -1) for box in boxes])
        if self.feasible:  # shown once is shown
            scores = np.where(numbers == self.leader, results.means, scores)
        open_to = np.isin(np.arange(len(points)), rows) & ((numbers < 0) | self.alive[numbers])
        chosen = int(np.where(open_to, scores, -math.inf).argmax())
        values: Array = results.values[chosen]
        self.leader = -1
        self.grow(boxes[[chosen]], np.array([len(values)]), self.counts)
        self.leader, self.feasible = (
            self._numbers[boxes[chosen].tobytes()],
            bool(scores[chosen] > INFEASIBLE),
        )
        self.counts[self.leader] = len(values)
        self.lead[self.leader] = self.bound[self.leader] = self.reached[self.leader] = 0
        self.value = float(values.mean())
        risk = self._risk(len(values), 1) / 8
        doubt = margin(values[None], risk, self._rare_loss, self.unseen(len(values)))[0]
        self.floor = self.value - float(doubt)
        return values

    def _led(self, counts: Counts, others: Counts) -> Counts:
        """Nobody can be compared on replications that the leader lacks."""
        counts = counts.copy()
        if self.leader >= 0:
            counts[self.leader] = max(counts.max(), others.max(initial=0))
        return counts

    def _batch(self, boxes: Array, count: int) -> tuple[Batch, NDArray[np.intp]]:
        """Their corners in the order in which they first come, and each corner's row."""
        corners = self.geometry.corners(boxes)
        flat = corners.reshape(-1, corners.shape[-1])
        _, firsts, rows = np.unique(flat, axis=0, return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        batch = Batch(flat[firsts[order]], range(count), self.best, self.standing)
        return batch, np.argsort(order)[rows.ravel()].reshape(corners.shape[:2])
