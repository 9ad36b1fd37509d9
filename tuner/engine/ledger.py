"""The account of the evaluations that one search has paid for. Only the ledger counts the budget.

A search pays one unit of budget the first time that it asks for a point on a replication, and
nothing after that. It pays the same whether the result is computed or found in the store, so a
resumed search takes the same path as a fresh one. The results themselves are in a `ResultCache`,
which other searches may share; the ledger marks which rows of it this search has received.
"""

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tuner.engine.cache import Block, IntArray, point_keys, with_capacity
from tuner.engine.runner import Job, Runner
from tuner.objective import Objective
from tuner.protocol import FEASIBILITY_SDS, INFEASIBLE, Results, Unasked, feasibility_first_scores
from tuner.space import Array, Point


class _PricedBatch(NamedTuple):
    """A batch of points, with what the search would have to pay for it.

    Attributes:
        distinct: The batch's distinct points, in order of first appearance.
        distinct_index: For each point of the batch, its index in `distinct`.
        rows: The rows of the result cache, with shape (distinct points, replications). An entry is
            negative until its row is claimed.
        due: Which of those evaluations must be paid for, with the same shape.
    """

    distinct: Array
    distinct_index: IntArray
    rows: IntArray
    due: NDArray[np.bool_]


class Ledger:
    """Evaluates batches for one search within its budget, and remembers what it has tried.

    Attributes:
        objective: What the search evaluates.
        spent: The number of evaluations that have been charged.
        reused: How many of those were already in the cache, and so were not computed again.
        work: The nominal seconds of the evaluations that have been charged.
        best_feasible: The best point that has met the constraints in a batch, or None.
        best_feasible_score: The score of that point in that batch.
        unasked: The results that it was given without asking for them.
    """

    def __init__(
        self, runner: Runner, objective: Objective, budget: int | None, cap: float = math.inf
    ) -> None:
        """Open an account with nothing spent.

        Args:
            runner: What computes and caches the results.
            objective: What the search evaluates.
            budget: The most evaluations that may be charged, or None for any number.
            cap: The nominal seconds of work to allow where there is no budget. It is not enforced:
                strategies keep to it by consulting `affords`.
        """
        self.objective = objective
        self._runner = runner
        self._cache = runner.result_cache(objective)
        self._budget = budget
        self._cap = cap
        self.spent = 0
        self.reused = 0
        self.work = 0.0
        self.best_feasible: Array | None = None
        self.best_feasible_score = INFEASIBLE
        self.unasked: list[Unasked] = []
        # By row of the cache: 0 if this search has not received the result, and otherwise 1 more
        # than what had been spent when it did.
        self._received_at = np.zeros(1, np.int64)
        # The batch that is being computed, and the total spent after each of its distinct points.
        self._pending: _PricedBatch | None = None
        self._pending_totals = np.zeros(0, np.int64)

    def affords(self, batches: list[tuple[Array, range]]) -> float:
        """Return how many times over the rest of the budget, or of the cap, could pay for batches.

        Each batch is a pair of points and replications. If they cost nothing, this is infinite.
        """
        priced = [self._price(points, replications) for points, replications in batches]
        if self._budget is None:
            remaining = self._cap - self.work
            cost = sum(self._nominal_seconds(batch) for batch in priced)
        else:
            remaining = self._budget - self.spent
            cost = sum(int(batch.due.sum()) for batch in priced)
        if not cost:
            return math.inf
        return max(remaining, 0) / cost

    def evaluate(self, points: Array, replications: range) -> Job[tuple[Results, Array]]:
        """Evaluate, as a job, as many of the leading points as the budget allows.

        Returns:
            The results of those points, and the total that had been spent after each of them.
        """
        batch = self._price(points, replications)
        totals = self.spent + np.cumsum(batch.due.sum(axis=1))
        if self._budget is not None and totals[-1] > self._budget:
            over_budget = totals[batch.distinct_index] > self._budget
            affordable_count = int(np.argmax(over_budget))
            if not affordable_count:
                no_results = Results(np.zeros((0, 1)), np.zeros((0, 1, 0)))
                return no_results, np.zeros(0)
            return (yield from self.evaluate(points[:affordable_count], replications))

        self._charge(batch, totals)
        yield from self._runner.compute_missing(
            self.objective, batch.distinct, replications, batch.rows
        )
        self._close_pending(received=batch.rows >= 0)

        outputs = self._cache.outputs[batch.rows[batch.distinct_index]]
        results = self.objective.results(points, outputs)
        self._keep_best_feasible(points, results.scores)
        # A repeated point adds no cost, so its total is that of the last new point before it.
        last_new_point = np.maximum.accumulate(batch.distinct_index)
        return results, totals[last_new_point]

    @property
    def evaluations_left(self) -> float:
        """How many more the budget allows, or the cap if each takes one nominal second."""
        if self._budget is None:
            return self._cap - self.work
        return self._budget - self.spent

    def charge(self, evaluations: int) -> None:
        """Pay for evaluations that the search did not ask for, at one nominal second each."""
        self.spent += evaluations
        self.work += evaluations

    def adopt(self, block: Block, count: int) -> Results:
        """Receive one result that was not asked for, the mean of so many replications, for free."""
        row = self._cache.adopt(block)
        self._received_at = with_capacity(self._received_at, self._cache.size)
        self._received_at[row] = self._received_at[row] or 1 + self.spent
        results = self.objective.results(block.points, self._cache.outputs[[row]][:, None])
        self._keep_best_feasible(block.points, results.scores)
        replications = range(block.replication, block.replication + count)
        self.unasked.append(Unasked(block.points, replications, results))
        return results

    def as_if_stopped(self) -> "Ledger":
        """Return a copy that is `cut_short`, and leave this one to go on."""
        stopped = copy.copy(self)
        stopped._received_at = self._received_at.copy()
        stopped.cut_short()
        return stopped

    def cut_short(self) -> None:
        """Keep the results that have arrived of the batch being computed, and refund the rest."""
        if not self._pending:
            return
        points, scores, self.spent = self.partial_results()
        self._keep_best_feasible(points, scores)
        self._pending_totals = np.minimum(self._pending_totals, self.spent)
        self._close_pending(received=self._has_result(self._pending.rows))

    def partial_results(self) -> tuple[Array, Array, int]:
        """Report on the batch that is being computed, if there is one.

        Returns:
            The points of it that can be compared so far, their scores, and the number of the
            search's evaluations that are done.
        """
        batch = self._pending
        if batch is None:
            return np.zeros((0, 0)), np.zeros(0), self.spent
        filled = self._has_result(batch.rows)
        outstanding = batch.due & ~filled
        done = self.spent - int(outstanding.sum())
        # Scores compare only on the same replications: take those of the point that has the most.
        furthest_point = filled.sum(axis=1).argmax()
        common = filled[furthest_point]
        comparable = filled[:, common].all(axis=1) & common.any()
        points = batch.distinct[comparable]
        if not comparable.any():
            return points, np.zeros(0), done
        rows = batch.rows[comparable][:, common]
        results = self.objective.results(points, self._cache.outputs[rows])
        return points, results.scores, done

    def spent_at_first_result(self, points: Array, replications: IntArray) -> Array:
        """Return what had been spent when each point received its first result.

        Args:
            points: A group of points from `tried_groups`.
            replications: Their replication numbers, with shape (points, replications).
        """
        totals = []
        for key, numbers in zip(point_keys(points), replications.tolist(), strict=True):
            rows = [self._row_of(key, number) for number in numbers]
            totals.append(self._received_at[rows].min() - 1.0)
        return np.array(totals)

    @property
    def seconds(self) -> float:
        """The measured time that this search's results took when they were first computed."""
        return float(self._cache.seconds[self._received_rows()].sum())

    def misses_constraint(self, point: Point) -> bool:
        """Tell whether a point misses a constraint on the mean of all its results so far.

        This is False for a point with no results, and for every point until one has been feasible.
        """
        if self.best_feasible is None:
            return False
        rows = self._received_rows()
        is_of_point = (self._cache.points[rows] == point).all(axis=1)
        rows = rows[is_of_point]
        outputs = self._cache.outputs[rows][None]
        if not len(rows):
            return False
        results = self.objective.results(np.array([point], float), outputs)
        return bool(results.scores[0] <= INFEASIBLE)

    def safest(self, missed: Point) -> Array:
        """Choose what to recommend in place of a point that misses, when another has been feasible.

        Under noise `best_feasible` is only the luckiest point of some batch. So each point is
        judged on all its results, with its mean constraint slack lowered by `FEASIBILITY_SDS`
        standard errors.
        """
        assert self.best_feasible is not None
        if self.objective.exact:
            return self.best_feasible
        groups = []
        for points, _, outputs in self.tried_groups():
            groups.append((points, self.objective.results(points, outputs)))

        # A few results may agree by chance, so each point's slack is given at least the standard
        # deviation of the point that missed.
        deviations_of_missed = []
        for points, results in groups:
            is_missed = (points == missed).all(axis=1)
            deviations_of_missed.append(results.slack[is_missed].std(axis=1))
        least_deviation = np.vstack(deviations_of_missed).max(axis=0, initial=0)

        scores = []
        for _, results in groups:
            slack = results.slack  # by point, replication and constraint
            deviation = np.maximum(slack.std(axis=1), least_deviation)
            standard_error = deviation / math.sqrt(slack.shape[1])
            cautious_slack = slack.mean(axis=1) - FEASIBILITY_SDS * standard_error
            scores.append(feasibility_first_scores(results.means, cautious_slack))
        all_points = np.vstack([points for points, _ in groups])
        return np.asarray(all_points[np.concatenate(scores).argmax()])

    def tried_groups(self) -> Iterator[tuple[Array, IntArray, Array]]:
        """Yield all the search's results, in groups of points with equally many replications.

        Yields:
            The points, with shape (points, variables); their replication numbers in rising order,
            with shape (points, replications); and their outputs, with shape (points, replications,
            outputs).
        """
        cache = self._cache
        rows = self._received_rows()
        if not len(rows):
            return
        # Sort by point and then by replication, so that the rows of each point are consecutive.
        order = np.lexsort((cache.replication[rows], *cache.points[rows].T))
        rows = rows[order]
        point_changes = (np.diff(cache.points[rows], axis=0) != 0).any(axis=1)
        starts = np.append(0, np.flatnonzero(point_changes) + 1)
        counts = np.diff(starts, append=len(rows))
        for count in np.unique(counts):
            group_starts = starts[counts == count, None]
            group_rows = rows[group_starts + np.arange(count)]
            points = cache.points[group_rows[:, 0]]
            yield points, cache.replication[group_rows], cache.outputs[group_rows]

    def _price(self, points: Array, replications: range) -> _PricedBatch:
        """Find which evaluations of a batch are neither paid for already nor free."""
        keys = point_keys(points)
        distinct = points
        distinct_index = np.arange(len(points))
        if len(set(keys)) < len(keys):
            index_by_key: dict[bytes, int] = {}
            indices = [index_by_key.setdefault(key, len(index_by_key)) for key in keys]
            distinct_index = np.array(indices)
            keys = list(index_by_key)
            distinct = np.empty((len(keys), points.shape[1]))
            distinct[distinct_index] = points
        rows = self._cache.find(keys, replications)
        self._received_at = with_capacity(self._received_at, self._cache.size)
        paid = (rows >= 0) & (self._received_at[rows] > 0)
        free = self.objective.free(distinct)[:, None]
        return _PricedBatch(distinct, distinct_index, rows, due=~paid & ~free)

    def _nominal_seconds(self, batch: _PricedBatch) -> float:
        """Return the work that is due. A simulation adds its overhead once for each replication."""
        overhead_count = 0
        if not self.objective.exact:
            overhead_count = batch.due.any(axis=0).sum()
        point_seconds = self.objective.seconds(batch.distinct) * batch.due.sum(axis=1)
        return float(point_seconds.sum() + overhead_count * self.objective.overhead)

    def _charge(self, batch: _PricedBatch, totals: IntArray) -> None:
        """Pay for a batch in advance, and make it the pending one."""
        work = self._nominal_seconds(batch)
        self.spent = int(totals[-1])
        self.work += work
        already_cached = batch.due & (batch.rows >= 0)
        self.reused += int(already_cached.sum())
        self._pending = batch
        self._pending_totals = totals

    def _close_pending(self, received: NDArray[np.bool_]) -> None:
        """End the pending batch, recording which results came, by point and replication."""
        assert self._pending
        rows = self._pending.rows
        self._pending = None
        self._received_at = with_capacity(self._received_at, self._cache.size)
        is_new = received & (self._received_at[rows] == 0)
        point_indices = is_new.nonzero()[0]
        self._received_at[rows[is_new]] = 1 + self._pending_totals[point_indices]

    def _keep_best_feasible(self, points: Array, scores: Array) -> None:
        """Update `best_feasible` if one of these points is feasible and scores higher."""
        if len(scores) and scores.max() > self.best_feasible_score:
            self.best_feasible = points[scores.argmax()]
            self.best_feasible_score = scores.max()

    def _has_result(self, rows: IntArray) -> NDArray[np.bool_]:
        """Tell which of these rows of the cache exist and are filled."""
        return (rows >= 0) & self._cache.filled(rows)

    def _received_rows(self) -> IntArray:
        """Return the rows of the cache whose results this search has received."""
        return np.flatnonzero(self._received_at)

    def _row_of(self, key: bytes, replication: int) -> int:
        """Return the row of the cache that holds one point on one replication."""
        return self._cache.find([key], range(replication, replication + 1)).item()
