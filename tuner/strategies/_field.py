"""Candidates compared with a leader on common random numbers, each as far as it needs."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tuner.inference import cautious, margin, shown_to_miss
from tuner.protocol import INFEASIBLE, Batch, Problem, Results, Steps
from tuner.space import Array

Mask = NDArray[np.bool_]

# Each entry is a point, and perhaps also a stand-in for all that lies beyond that point.
POINT, BEYOND = 0, 1


class Field:
    """A rival is dropped once shown to be worse than a leader, or to miss a constraint.

    One that is merely within the tolerance rests, and is judged again against each new leader on
    the replications that it has. `risk` gives the chance of error allowed to one bound, from the
    number of replications and of bounds.
    """

    def __init__(
        self, problem: Problem, first: int, risk: Callable[[int, int], float], rare_loss: float
    ) -> None:
        self._problem, self._first, self._risk, self._rare_loss = problem, first, risk, rare_loss
        self.points = np.zeros((0, len(problem.space.names)))
        self.counts, self.scores = np.zeros(0, int), np.zeros(0)
        self.alive = np.zeros((0, 2), bool)
        self.lead, self.bound = np.zeros((0, 2)), np.zeros((0, 2))  # over the leader
        self.leader = -1
        self.feasible = False  # whether the leader is shown to meet the constraints
        self.value, self.floor = 0.0, -math.inf  # the leader's mean, and a bound below it

    @property
    def best(self) -> ArrayLike:
        if self.leader < 0:
            return self._problem.start
        hopeful = self.alive[self.leader, POINT]
        return np.asarray(self.points[self.leader if hopeful else self.scores.argmax()])

    @property
    def within(self) -> float:
        return float(self.bound[self.alive].max(initial=0))

    def unsettled(self, tolerance: float) -> Mask:
        """Entries that may still beat the leader by more than the tolerance, or seem to beat it."""
        behind = (self.counts < self.counts[self.leader])[:, None]
        ahead = (self.lead > 0) & behind & [True, False]
        return np.asarray(self.alive & ((self.bound > tolerance) | ahead))

    def affords(self, new: Array, more: Mask) -> float:
        """How many times over the budget pays for new points and for doubling others."""
        batches = self._batches(self._doubled(more, 1.0))
        if len(new):
            batches.append(Batch(new, range(self._first)))
        return self._problem.affords(*batches)

    def add(self, points: Array, deepest: Mask | None = None) -> None:
        n = len(points)
        self.points = np.concatenate([self.points, points])
        self.counts = np.append(self.counts, np.full(n, self._first))
        self.scores = np.append(self.scores, np.full(n, -math.inf))
        alive = np.column_stack(
            [np.ones(n, bool), np.zeros(n, bool) if deepest is None else deepest]
        )
        self.alive = np.concatenate([self.alive, alive])
        self.lead, self.bound = (np.pad(x, ((0, n), (0, 0))) for x in (self.lead, self.bound))

    def extend(self, more: Mask, share: float = 1.0) -> bool:
        """Give these entries up to twice their replications. False if that adds none."""
        before, self.counts = self.counts, self._doubled(more, share)
        return bool((self.counts > before).any())

    def judge(self) -> Steps[None]:
        """Evaluate what is due, choose the leader, and bound every rival against it."""
        live = np.asarray(self.alive.any(axis=1))
        live[self.leader] |= self.leader >= 0
        leading = np.zeros(0)
        for n in np.unique(self.counts[live])[::-1].tolist():
            group = np.flatnonzero(live & (self.counts == n))
            results = yield Batch(self.points[group], range(n), self.best)
            bounds = len(self.points) * (1 + 2 * results.slack.shape[2])
            alpha = self._risk(n, bounds)
            self.scores[group] = results.scores
            if not len(leading):
                leading = self._elect(group, results, alpha)
            for kind, own in ((POINT, results), (BEYOND, results.beyond)):
                if own:
                    self._compare(group, kind, own, leading[:n], alpha)
        same = self._problem.space.canonical(self.points)
        self.bound[(same == same[self.leader]).all(axis=1), POINT] = 0
        if self.feasible:
            self.alive &= self.bound >= 0

    def _elect(self, group: NDArray[np.intp], results: Results, alpha: float) -> Array:
        scores = cautious(results, alpha)
        if self.feasible:  # shown once is shown
            scores[group == self.leader] = results.means[group == self.leader]
        chosen = int(np.where(self.alive[group, POINT], scores, -math.inf).argmax())
        self.leader, self.feasible = int(group[chosen]), bool(scores[chosen] > INFEASIBLE)
        values: Array = results.values[chosen]
        self.value = float(values.mean())
        doubt = margin(values[None], self._risk(len(values), 1) / 8, self._rare_loss)[0]
        self.floor = self.value - float(doubt)
        return values

    def _compare(
        self, group: NDArray[np.intp], kind: int, own: Results, leading: Array, alpha: float
    ) -> None:
        lead = own.values - leading
        self.lead[group, kind] = lead.mean(axis=1)
        self.bound[group, kind] = lead.mean(axis=1) + margin(lead, alpha, self._rare_loss)
        self.alive[group, kind] &= shown_to_miss(own, alpha) == 0

    def _doubled(self, more: Mask, share: float) -> NDArray[np.int64]:
        counts = self.counts + np.where(more, np.floor(self.counts * share).astype(int), 0)
        if self.leader >= 0:  # nobody can be compared on replications that the leader lacks
            counts[self.leader] = counts.max()
        return np.asarray(counts)

    def _batches(self, counts: NDArray[np.int64]) -> list[Batch]:
        grew = counts > self.counts
        return [Batch(self.points[grew & (counts == n)], range(n)) for n in set(counts[grew])]
