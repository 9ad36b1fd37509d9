"""One strategy at work on one objective: its batches, its budget, and what it recommends.

A strategy is a generator that yields a `Batch` of points, is sent their `Results`, and returns a
recommendation. It may be a user's code, so `Search` checks all that it yields, has the ledger
evaluate that, and stops it when the budget ends. On the way it records the progress curve: which
point would have been recommended after each amount of budget.
"""

import copy
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tuner.engine.cache import Block
from tuner.engine.ledger import Ledger
from tuner.engine.runner import FIRST_POST_REPLICATION, Job
from tuner.errors import InputError, StrategyError, describe_error
from tuner.protocol import (
    FAILED,
    Batch,
    LocalBound,
    NeighbourBound,
    Problem,
    Recommendation,
    Results,
    Steps,
    Strategy,
    WindowBound,
)
from tuner.space import Array, Point, Space

# A batch is idle if it costs nothing. No budget would stop a strategy that yields only those, so it
# is stopped after a number in a row that grows with the size of the space. Higher numbers let a
# random strategy find the last untried points, and keep a circling one running for longer.
BASE_IDLE_BATCHES = 500
IDLE_BATCHES_PER_POINT = 10
MAX_IDLE_BATCHES = 10_000

MAX_EVALUATIONS = 10_000_000  # in one batch, all of whose results are held in memory
STRATEGY_STREAM = 0x5EA2C4  # keeps the strategy's random numbers apart from the objective's

T = TypeVar("T")


class Outcome(NamedTuple):
    """How a search ended.

    Attributes:
        point: The recommended point.
        within: The strategy's bound on the optimality gap of that point, or None if it has none.
        capped: Whether the search was ended early, as by its budget or its cap on work.
        local: The strategy's bound on what a change to one block of variables can gain, if any.
        window: Its bound on what a point of a lattice around the recommended one can gain, if any.
        neighbours: Its bound on what a design one move away can gain, if any.
    """

    point: Point
    within: float | None
    capped: bool
    local: LocalBound | None = None
    window: WindowBound | None = None
    neighbours: NeighbourBound | None = None


class Search:
    """One run of a strategy on a problem.

    Attributes:
        ledger: The account of the budget, through which all evaluations are made.
        problem: What the strategy is told, with its `affords` connected to the ledger.
        batch: The strategy's latest, with its points and replications made explicit.
        space: The points that the strategy may ask for, including those between a grid's steps.
        progress_curve: The progress curve: a pair of the evaluations spent and the recommended
            point, for the start and for each change of recommendation.
        on_standing: An optional function to call when the strategy reports its standing. It is
            given the recommended point by name, the bound on the optimality gap so far, and the
            tolerance.
        strategy_seconds: The measured seconds spent inside the strategy itself.
    """

    def __init__(self, ledger: Ledger, problem: Problem, strategy: Strategy, seed: int) -> None:
        """Prepare a search, whose strategy will draw its random numbers from `seed`."""
        self.ledger = ledger
        self.problem = replace(
            problem,
            affords=self._affords,
            spent=lambda: ledger.spent,
            unasked=lambda: ledger.unasked,
        )
        self.batch: Batch | None = None
        self.space = problem.space.fine
        self.progress_curve: list[tuple[int, Point]] = [(0, problem.start)]
        self.on_standing: Callable[[Mapping[str, float], float, float], None] | None = None
        self.strategy_seconds = 0.0
        self._strategy = strategy
        self._seed = seed
        self._has_results = False  # whether any batch has been answered
        self._strategy_names_best = False  # if not, the best score so far is recommended
        self._best_score = -math.inf

    @property
    def best(self) -> Point:
        """The point that would be recommended now."""
        return self.progress_curve[-1][1]

    def restarted_in(self, space: Space) -> "Search":
        """Return the same search begun again in another space, on what is left of its budget."""
        problem = replace(self.problem, space=space)
        return Search(self.ledger, problem, self._strategy, self._seed)

    def best_so_far(self) -> tuple[Point | None, int]:
        """Return the best point and the number of evaluations done, even in the middle of a batch.

        The point is None if no result has arrived yet.
        """
        points, scores, done = self.ledger.partial_results()
        follows_strategy = self._strategy_names_best and self._has_results
        if len(scores) and not follows_strategy and scores.max() > self._best_score:
            return self.space.point(points[scores.argmax()]), done
        if self._has_results or len(scores):
            return self.best, done
        return None, done

    def as_if_stopped(self) -> "Search":
        """Return a copy that has received the results so far, to be read and not run."""
        stopped = copy.copy(self)
        stopped.ledger = self.ledger.as_if_stopped()
        return stopped

    def adopt(self, block: Block, count: int = 1) -> None:
        """Take in a result that the strategy did not ask for, the mean of so many replications."""
        results = self.ledger.adopt(block, count)
        if self.problem.exact:
            self._has_results = True
            self._recommend_improvements(
                block.points, results.scores, np.array([self.ledger.spent])
            )

    def check(self) -> None:
        """Run the strategy up to its first batch, so that it can refuse its options or space."""
        self._next_step(self._start_strategy(), None)

    def run(self) -> Job[Outcome]:
        """Drive the strategy, as a job, until it returns, runs out of budget or stays idle.

        Raises:
            StrategyError: The strategy raised an exception, or gave a malformed batch or point.
            InputError: The strategy refused its input, is no generator, or asked for too much.
        """
        steps = self._start_strategy()
        idle_limit = BASE_IDLE_BATCHES + IDLE_BATCHES_PER_POINT * self.problem.space.size
        idle_limit = min(MAX_IDLE_BATCHES, idle_limit)
        idle_batches = 0
        step = self._next_step(steps, None)
        while isinstance(step, Batch):
            points, replications = _blaming_strategy(self._checked_batch, step)
            self.batch = replace(step, points=points, replications=replications)
            self._note_standing(step)
            spent_before = self.ledger.spent
            results, totals = yield from self._evaluate(points, replications)
            self._has_results = True
            if not self._strategy_names_best and len(totals):
                self._recommend_improvements(points, results.scores, totals)
            if len(totals) < len(points):
                return Outcome(self.best, None, capped=True)
            if self.ledger.spent == spent_before:
                idle_batches += 1
            else:
                idle_batches = 0
            if idle_batches > idle_limit:
                return Outcome(self.best, None, capped=False)
            step = self._next_step(steps, results)
        return self._finish(step)

    def _start_strategy(self) -> Steps[Any]:
        """Create the strategy's generator, with random numbers that depend on the seed alone."""
        rng = np.random.default_rng([self._seed, STRATEGY_STREAM])
        steps = _blaming_strategy(self._strategy, self.problem, rng)
        if not hasattr(steps, "send"):
            raise InputError("a strategy must be a generator function, which yields tuner.Batch")
        return steps

    def _next_step(self, steps: Steps[Any], results: Results | None) -> Batch | Recommendation:
        """Send results to the strategy, and return its next batch or its final recommendation."""
        began = time.perf_counter()
        step = _blaming_strategy(self._resume, steps, results)
        self.strategy_seconds += time.perf_counter() - began
        return step

    def _resume(self, steps: Steps[Any], results: Results | None) -> Batch | Recommendation:
        """Resume the generator, which may yield bare points, and return a bare point or nothing."""
        try:
            step = steps.send(results)  # type: ignore[arg-type]
        except StopIteration as end:
            if end.value is None:
                return Recommendation(self.best)
            if isinstance(end.value, Recommendation):
                return end.value
            return Recommendation(end.value)
        if isinstance(step, Batch):
            return step
        return Batch(step)

    def _note_standing(self, batch: Batch) -> None:
        """Take from a batch the strategy's own choice of best point, under noise, and its bound."""
        if batch.best is not None and not self.problem.exact:
            self._strategy_names_best = True
            (best,) = _blaming_strategy(self._checked_points, [batch.best])
            self._recommend(self.ledger.spent, best)
        if self.on_standing and batch.standing:
            self.on_standing(self.problem.space.named(self.best), *batch.standing)

    def _evaluate(self, points: Array, replications: range) -> Job[tuple[Results, Array]]:
        """Evaluate points as `Ledger.evaluate` does, but fail those that the space does not allow.

        Such a point costs nothing, and never reaches the objective.
        """
        allowed = self.space.allows(points)
        if allowed.all():
            return (yield from self.ledger.evaluate(points, replications))

        constraint_count = len(self.ledger.objective.limits)
        values = np.full((len(points), len(replications)), FAILED)
        slack = np.full((*values.shape, constraint_count), FAILED)
        totals = np.full(len(points), float(self.ledger.spent))
        answered = len(points)  # how many of the leading points get a result
        allowed_rows = np.flatnonzero(allowed)
        if len(allowed_rows):
            results, paid_totals = yield from self.ledger.evaluate(
                points[allowed_rows], replications
            )
            paid_count = len(paid_totals)
            if paid_count < len(allowed_rows):
                answered = allowed_rows[paid_count]  # the first point beyond the budget
            if paid_count:
                paid_rows = allowed_rows[:paid_count]
                values[paid_rows] = results.values
                slack[paid_rows] = results.slack
                totals[paid_rows] = paid_totals
        results = Results(values[:answered], slack[:answered])
        return results, np.maximum.accumulate(totals[:answered])

    def _finish(self, answer: Recommendation) -> Outcome:
        """Accept the strategy's recommendation, or replace it if it is known to be infeasible."""
        (row,) = _blaming_strategy(self._checked_points, [answer.point])
        point = self.space.point(row)
        if self.problem.exact and self.ledger.unasked:  # of which the strategy may know nothing
            point = self.best
        gap_bound = answer.within
        local = answer.local
        window = answer.window
        neighbours = answer.neighbours
        # A strategy that looks only at values must not override the constraints.
        misses = not answer.weighs_chances and self.ledger.misses_constraint(point)
        if misses or not self.space.allows([point])[0]:
            if self.ledger.best_feasible is None:
                point = self.space.point(self.best)
            else:
                point = self.space.point(self.ledger.safest(point))
            gap_bound = None
            local = None
            window = None
            neighbours = None
        self._recommend(self.ledger.spent, np.array(point, float))
        if gap_bound is not None:
            gap_bound = float(gap_bound)
        return Outcome(point, gap_bound, bool(answer.capped), local, window, neighbours)

    def _recommend_improvements(self, points: Array, scores: Array, totals: Array) -> None:
        """Recommend in turn each point of a batch that scores higher than all before it."""
        running_best = np.maximum.accumulate(np.append(self._best_score, scores))
        self._best_score = running_best[-1]
        for index in np.flatnonzero(scores > running_best[:-1]):
            self._recommend(int(totals[index]), points[index])

    def _recommend(self, spent: int, row: Array) -> None:
        """Add a point to the progress curve, if it is allowed and is not the latest one already."""
        point = self.space.row_as_point(row)
        if point != self.best and self.space.allows([point])[0]:
            self.progress_curve.append((spent, point))

    def _affords(self, *batches: Batch) -> float:
        """Serve as `Problem.affords`: ask the ledger about the allowed points of these batches."""
        chargeable = []
        for batch in batches:
            points, replications = self._checked_batch(batch)
            allowed_points = points[self.space.allows(points)]
            if len(allowed_points):
                chargeable.append((allowed_points, replications))
        return self.ledger.affords(chargeable)

    def _checked_batch(self, batch: Batch) -> tuple[Array, range]:
        """Validate a batch, and return its points and replications. An exact problem has one."""
        replications = batch.replications
        if replications is None:
            replications = range(self.problem.replications or 1)
        if (
            not isinstance(replications, range)
            or not 0 <= replications.start < replications.stop <= FIRST_POST_REPLICATION
        ):
            raise ValueError(f"replications must be like range(10), not {replications!r}")
        points = self._checked_points(batch.points)
        if self.problem.exact:
            replications = range(1)
        if len(points) * len(replications) > MAX_EVALUATIONS:
            raise InputError(f"a batch may hold at most {MAX_EVALUATIONS:,} evaluations")
        return points, replications

    def _checked_points(self, given: ArrayLike) -> Array:
        """Return the points of the space that these equal but for rounding, or raise ValueError."""
        space = self.space
        points = np.asarray(given, dtype=float)
        if points.ndim != 2 or points.shape[1] != len(space.names) or not len(points):
            raise ValueError(f"it must give a list of points, each of ({', '.join(space.names)})")
        nearest = space.at(space.index(points))
        precisions = [variable.precision for variable in space.variables]
        in_space = (abs(nearest - points) <= precisions).all(axis=1)
        if not in_space.all():
            first_outside = points[~in_space][0]
            raise ValueError(_outside_message(space, first_outside))
        return space.canonical(nearest)


def _outside_message(space: Space, point: Array) -> str:
    """Say that a point is not in the space, and list the ranges that the space has."""
    settings = [f"{name}={value:.12g}" for name, value in zip(space.names, point, strict=True)]
    ranges = [
        f"{variable.name} {variable.low:g}:{variable.high:g}:{variable.step:g}"
        for variable in space.variables
    ]
    return f"{', '.join(settings)} is not in the space, which has {', '.join(ranges)}"


def _blaming_strategy(action: Callable[..., T], *arguments: Any) -> T:
    """Call `action`, and report any error but an `InputError` as a fault of the strategy."""
    try:
        return action(*arguments)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise StrategyError(f"the strategy failed: {describe_error(error)}") from error
