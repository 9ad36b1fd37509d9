"""What one search has paid for. Only the ledger counts the budget."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tuner.engine.cache import Rows, grown, identities
from tuner.engine.runner import Job, Runner
from tuner.objective import Objective
from tuner.protocol import INFEASIBLE, SURE, Results, ranked
from tuner.space import Array, Point


class _Quote(NamedTuple):
    distinct: Array  # in order of first appearance
    place: Rows  # of each point among them
    rows: Rows
    due: NDArray[np.bool_]  # by distinct point and replication


class Ledger:
    """A result costs the same whether it is computed or found, so a full store changes nothing.

    `cap` limits nominal seconds of work where there is no budget. Strategies keep to it by choice.
    """

    def __init__(
        self, runner: Runner, objective: Objective, budget: int | None, cap: float = math.inf
    ) -> None:
        self.objective, self._runner, self._memo = objective, runner, runner.memo(objective)
        self._budget, self._cap = budget, cap
        self._seen = np.zeros(1, np.int64)  # by row of the memo: 1 + what was spent when it came
        self.spent = self.reused = 0
        self.work = 0.0
        self._open: _Quote | None = None  # the batch being computed
        self._running = np.zeros(0, np.int64)  # what is spent after each of its points
        self.feasible: Array | None = None  # the best point that has met the constraints
        self.feasible_value = INFEASIBLE

    def affords(self, batches: list[tuple[Array, range]]) -> float:
        quotes = [self._quote(*batch) for batch in batches]
        if self._budget is None:
            left, price = self._cap - self.work, sum(self._work_of(quote) for quote in quotes)
        else:
            left, price = self._budget - self.spent, sum(int(quote.due.sum()) for quote in quotes)
        return max(left, 0) / price if price else math.inf

    def buy(self, points: Array, replications: range) -> Job[tuple[Results, Array]]:
        """Results for as many points as the budget allows, and the total spent after each."""
        quote = self._quote(points, replications)
        running = self.spent + np.cumsum(quote.due.sum(axis=1))
        if self._budget is not None and running[-1] > self._budget:
            count = int(np.argmax(running[quote.place] > self._budget))
            if not count:
                return Results(np.zeros((0, 1)), np.zeros((0, 1, 0))), np.zeros(0)
            return (yield from self.buy(points[:count], replications))
        self.spent, self.work = int(running[-1]), self.work + self._work_of(quote)
        self.reused += int((quote.due & (quote.rows >= 0)).sum())
        self._open, self._running = quote, running
        yield from self._runner.complete(self.objective, quote.distinct, replications, quote.rows)
        self._note(quote.rows >= 0)
        results = self.objective.results(points, self._memo.outputs[quote.rows[quote.place]])
        self._keep_best_feasible(points, results.scores)
        return results, running[np.maximum.accumulate(quote.place)]

    def cut_short(self) -> None:
        """Keep what has come of the batch being computed, and give up the rest."""
        if self._open:
            points, scores, self.spent = self.arrived()
            self._keep_best_feasible(points, scores)
            self._running = np.minimum(self._running, self.spent)
            self._note((self._open.rows >= 0) & self._memo.filled(self._open.rows))

    def _keep_best_feasible(self, points: Array, scores: Array) -> None:
        if len(scores) and scores.max() > self.feasible_value:
            self.feasible = points[scores.argmax()]
            self.feasible_value = scores.max()

    def _note(self, arrived: NDArray[np.bool_]) -> None:
        assert self._open
        rows, self._open = self._open.rows, None
        self._seen = grown(self._seen, self._memo.size)
        new = arrived & (self._seen[rows] == 0)
        self._seen[rows[new]] = 1 + self._running[new.nonzero()[0]]

    def spent_by(self, points: Array, replications: Rows) -> Array:
        """What had been spent when each point first had a result, given its replications."""
        pairs = zip(identities(points), replications.tolist(), strict=True)
        rows = ([self._memo.find([key], range(n, n + 1)).item() for n in x] for key, x in pairs)
        return np.array([self._seen[own].min() - 1.0 for own in rows])

    def arrived(self) -> tuple[Array, Array, int]:
        """Of a batch cut short: the points that have results, their scores, and the total done."""
        if self._open is None:
            return np.zeros((0, 0)), np.zeros(0), self.spent
        points, _, rows, due = self._open
        filled = (rows >= 0) & self._memo.filled(rows)
        done = self.spent - int((due & ~filled).sum())
        # Scores compare only on the same replications: those that the furthest point has.
        common = filled[filled.sum(axis=1).argmax()]
        some = filled[:, common].all(axis=1) & common.any()
        if not some.any():
            return points[some], np.zeros(0), done
        outputs = self._memo.outputs[rows[some][:, common]]
        return points[some], self.objective.results(points[some], outputs).scores, done

    @property
    def seconds(self) -> float:
        """The time that its results took when they were first computed."""
        return float(self._memo.seconds[np.flatnonzero(self._seen)].sum())

    def misses(self, point: Point) -> bool:
        """Whether the point has been seen to miss a constraint, on average."""
        if self.feasible is None:
            return False
        rows = np.flatnonzero(self._seen)
        rows = rows[(self._memo.points[rows] == point).all(axis=1)]
        outputs = self._memo.outputs[rows][None]
        return len(rows) > 0 and bool(
            self.objective.results(np.array([point], float), outputs).scores[0] <= INFEASIBLE
        )

    def safest(self, missed: Point) -> Array:
        """What to recommend in place of a point that misses, given that another has not.

        Under noise `feasible` is only the luckiest, so each point is judged on all its results.
        """
        assert self.feasible is not None
        if self.objective.exact:
            return self.feasible
        groups = [(x, self.objective.results(x, outputs)) for x, _, outputs in self.tried()]
        # A few results may agree by chance, so each point is given at least this one's spread.
        spreads = [own.slack[(x == missed).all(axis=1)].std(axis=1) for x, own in groups]
        least, scores = np.vstack(spreads).max(axis=0, initial=0), []
        for _, own in groups:
            error = np.maximum(own.slack.std(axis=1), least) / math.sqrt(own.slack.shape[1])
            scores.append(ranked(own.means, own.slack.mean(axis=1) - SURE * error))
        return np.asarray(np.vstack([x for x, _ in groups])[np.concatenate(scores).argmax()])

    def tried(self) -> Iterator[tuple[Array, Rows, Array]]:
        """Points, their replications' numbers and their outputs, in groups of like length."""
        memo, rows = self._memo, np.flatnonzero(self._seen)
        if not len(rows):
            return
        rows = rows[np.lexsort((memo.replication[rows], *memo.points[rows].T))]
        changes = (np.diff(memo.points[rows], axis=0) != 0).any(axis=1)
        starts = np.append(0, np.flatnonzero(changes) + 1)
        counts = np.diff(starts, append=len(rows))
        for count in np.unique(counts):
            group = rows[starts[counts == count, None] + np.arange(count)]
            yield memo.points[group[:, 0]], memo.replication[group], memo.outputs[group]

    def _quote(self, points: Array, replications: range) -> _Quote:
        keys, distinct, place = identities(points), points, np.arange(len(points))
        if len(set(keys)) < len(keys):
            numbers: dict[bytes, int] = {}
            place = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
            keys, distinct = list(numbers), np.empty((len(numbers), points.shape[1]))
            distinct[place] = points
        rows = self._memo.find(keys, replications)
        self._seen = grown(self._seen, self._memo.size)
        paid = (rows >= 0) & (self._seen[rows] > 0)
        return _Quote(distinct, place, rows, ~paid & ~self.objective.free(distinct)[:, None])

    def _work_of(self, quote: _Quote) -> float:
        calls = 0 if self.objective.exact else quote.due.any(axis=0).sum()
        each = self.objective.seconds(quote.distinct) * quote.due.sum(axis=1)
        return float(each.sum() + calls * self.objective.overhead)
