"""One strategy at work on one objective: its budget, and what it would recommend as it spends."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tuner.engine.ledger import Ledger
from tuner.engine.runner import FRESH, Job
from tuner.errors import InputError, StrategyError, describe
from tuner.protocol import FAILED, Batch, Problem, Recommendation, Results, Steps, Strategy
from tuner.space import Array, Point, Space

MOST_IDLE_BATCHES = 10_000  # in a row; fewer in a small space
MAX_EVALUATIONS = 10_000_000  # in one batch

T = TypeVar("T")


class Outcome(NamedTuple):
    point: Point
    within: float | None
    capped: bool


class Search:
    def __init__(self, ledger: Ledger, problem: Problem, strategy: Strategy, seed: int) -> None:
        self.ledger, self._strategy, self._seed = ledger, strategy, seed
        self.problem = replace(problem, affords=self._affords)
        self.space = problem.space.fine
        self.curve: list[tuple[int, Point]] = [(0, problem.start)]
        self.watch: Callable[[Mapping[str, float], float, float], None] | None = None
        self.thinking = 0.0  # seconds spent inside the strategy
        self._answered = False  # whether any result has come in
        self._best_score, self._declared = -math.inf, False

    @property
    def best(self) -> Point:
        """What would be recommended now."""
        return self.curve[-1][1]

    def over(self, space: Space) -> "Search":
        """The same search begun again in another space, on what is left of its budget."""
        return Search(self.ledger, replace(self.problem, space=space), self._strategy, self._seed)

    def so_far(self) -> tuple[Point | None, int]:
        """The best point and the evaluations done, in the middle of a batch too."""
        points, scores, done = self.ledger.arrived()
        if (
            len(scores)
            and not (self._declared and self._answered)
            and scores.max() > self._best_score
        ):
            return self.space.point(points[scores.argmax()]), done
        return self.best if self._answered or len(scores) else None, done

    def check(self) -> None:
        """Let the strategy refuse its options or the space, before any work is done."""
        self._advance(self._begin(), None)

    def run(self) -> Job[Outcome]:
        steps, results, idle = self._begin(), None, 0
        patience = min(MOST_IDLE_BATCHES, 500 + 10 * self.problem.space.size)
        while isinstance(step := self._advance(steps, results), Batch):
            points, replications = self._guarded(self._read, step)
            if step.best is not None and not self.problem.exact:
                self._declared = True
                self._recommend(self.ledger.spent, self._guarded(self._inside, [step.best])[0])
            if self.watch and step.standing:
                self.watch(self.problem.space.named(self.best), *step.standing)
            before = self.ledger.spent
            results, spent = yield from self._buy(points, replications)
            self._answered = True
            if not self._declared and len(spent):
                self._follow(points, results.scores, spent)
            if len(spent) < len(points):
                return Outcome(self.best, None, capped=True)
            idle = idle + 1 if self.ledger.spent == before else 0
            if idle > patience:  # it goes round in circles, and no budget would stop it
                return Outcome(self.best, None, capped=False)
        return self._finish(step)

    def _buy(self, points: Array, replications: range) -> Job[tuple[Results, Array]]:
        """What is not allowed fails at no cost, and never reaches the objective."""
        if (allowed := self.space.allows(points)).all():
            return (yield from self.ledger.buy(points, replications))
        rows, limits = np.flatnonzero(allowed), len(self.ledger.objective.limits)
        values = np.full((len(points), len(replications)), FAILED)
        slack, spent = np.full((*values.shape, limits), FAILED), np.zeros(len(points))
        spent[:], count = self.ledger.spent, len(points)
        if len(rows):
            own, totals = yield from self.ledger.buy(points[rows], replications)
            count = count if len(totals) == len(rows) else rows[len(totals)]
            if len(rows := rows[: len(totals)]):
                values[rows], slack[rows], spent[rows] = own.values, own.slack, totals
        return Results(values[:count], slack[:count]), np.maximum.accumulate(spent[:count])

    def _begin(self) -> Steps[Any]:
        rng = np.random.default_rng([self._seed, 0x5EA2C4])
        steps = self._guarded(self._strategy, self.problem, rng)
        if not hasattr(steps, "send"):
            raise InputError("a strategy must be a generator function, which yields tuner.Batch")
        return steps

    def _advance(self, steps: Steps[Any], results: Results | None) -> Batch | Recommendation:
        def send() -> Batch | Recommendation:
            try:
                step = steps.send(results)  # type: ignore[arg-type]
            except StopIteration as end:
                answer = self.best if end.value is None else end.value
                return answer if isinstance(answer, Recommendation) else Recommendation(answer)
            return step if isinstance(step, Batch) else Batch(step)

        began = time.perf_counter()
        step = self._guarded(send)
        self.thinking += time.perf_counter() - began
        return step

    def _finish(self, answer: Recommendation) -> Outcome:
        space = self.space
        point, within = space.point(self._guarded(self._inside, [answer.point])[0]), answer.within
        # A strategy that looks only at values must not override the constraints.
        if self.ledger.misses(point) or not space.allows([point])[0]:
            other = self.best if self.ledger.feasible is None else self.ledger.safest(point)
            point, within = space.point(other), None
        self._recommend(self.ledger.spent, np.array(point, float))
        return Outcome(point, None if within is None else float(within), bool(answer.capped))

    def _follow(self, points: Array, scores: Array, spent: Array) -> None:
        """Unless told otherwise, the recommendation is the best score so far."""
        earlier = np.maximum.accumulate(np.append(self._best_score, scores))
        self._best_score = earlier[-1]
        for i in np.flatnonzero(scores > earlier[:-1]):
            self._recommend(int(spent[i]), points[i])

    def _recommend(self, spent: int, row: Array) -> None:
        point = self.space.typed(row)
        if point != self.best and self.space.allows([point])[0]:
            self.curve.append((spent, point))

    def _affords(self, *batches: Batch) -> float:
        wanted = [(x[self.space.allows(x)], numbers) for x, numbers in map(self._read, batches)]
        return self.ledger.affords([batch for batch in wanted if len(batch[0])])

    def _read(self, batch: Batch) -> tuple[Array, range]:
        replications = batch.replications
        if replications is None:
            replications = range(self.problem.replications or 1)
        if (
            not isinstance(replications, range)
            or not 0 <= replications.start < replications.stop <= FRESH
        ):
            raise ValueError(f"replications must be like range(10), not {replications!r}")
        points = self._inside(batch.points)
        replications = range(1) if self.problem.exact else replications
        if len(points) * len(replications) > MAX_EVALUATIONS:
            raise InputError(f"a batch may hold at most {MAX_EVALUATIONS:,} evaluations")
        return points, replications

    def _inside(self, given: ArrayLike) -> Array:
        space, points = self.space, np.asarray(given, dtype=float)
        if points.ndim != 2 or points.shape[1] != len(space.names) or not len(points):
            raise ValueError(f"it must give a list of points, each of ({', '.join(space.names)})")
        nearest = space.at(space.index(points))
        off = ~(abs(nearest - points) <= [v.precision for v in space.variables]).all(axis=1)
        if off.any():
            spans = (f"{v.name} {v.low:g}:{v.high:g}:{v.step:g}" for v in space.variables)
            point = ", ".join(map("{}={:.12g}".format, space.names, points[off][0]))
            raise ValueError(f"{point} is not in the space, which has {', '.join(spans)}")
        return space.canonical(nearest)

    @staticmethod
    def _guarded(action: Callable[..., T], *arguments: Any) -> T:
        try:
            return action(*arguments)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise StrategyError(f"the strategy failed: {describe(error)}") from error
