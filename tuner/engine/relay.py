"""An ask-and-tell interface to a search whose evaluations are made elsewhere.

An `AskTellSearch` takes the place of the runner's loop. It lists the evaluations that the search is
waiting for, writes the results that it is given into the cache, and then resumes the search. Both
`Optimizer` and the sampler for Optuna drive one.

A caller may want more evaluations than the strategy can name before it has its results. It then
gets *spare* ones, which count against the budget. Their results reach the strategy as unasked ones.
"""

from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from tuner.engine.cache import NO_ROW, Block, point_keys
from tuner.engine.runner import FIRST_POST_REPLICATION, Job, Runner
from tuner.engine.search import Outcome, Search
from tuner.protocol import Batch
from tuner.space import Array, Point

# The time that is recorded for a result. It must be positive for the cache to count it as filled.
SECONDS_PER_ANSWER = 1.0
# The first of the numbers that are given to replications from before a run. No strategy gets here.
FIRST_EARLIER_REPLICATION = 2**36

SPARE_COUNTS = (4, 8, 16, 32, 64, 128)  # that a strategy is asked for in turn
# Without noise, any further spare points are moves from the best one, and then random points.
MOVES_AT_ONCE = 16
ROUNDS_OF_MOVES = 20
ROUNDS_OF_RANDOM_POINTS = 200
REACH_OF_MOVES = 0.25  # of a range
MOST_POINTS_SCANNED = 100_000


class Request(NamedTuple):
    """One evaluation that the search asks for: a point, and the number of a replication."""

    point: Point
    replication: int


class AskTellSearch:
    """Drives one search with results that its caller supplies.

    Attributes:
        search: The search, whose objective is never called.
        outcome: How it ended, or None while it goes on.
        done: Whether it has ended, every spare is told, and what follows has ended too.
    """

    def __init__(
        self, runner: Runner, search: Search, then: Callable[[Outcome], Job[None]] | None = None
    ) -> None:
        """Wrap a search, which begins only when something is asked of it.

        `then` makes a job that is to follow, such as the final estimate.
        """
        self.search = search
        self.outcome: Outcome | None = None
        self.done = False
        self._job = self._whole_job(then)
        self._cache = runner.result_cache(search.ledger.objective)
        self._waiting: dict[Request, None] = {}
        self._spares: set[Request] = set()  # that are paid for, and have no result yet
        self._candidates: Iterator[Request] | None = None  # for spares, during the present batch

    def _whole_job(self, then: Callable[[Outcome], Job[None]] | None) -> Job[None]:
        self.outcome = yield from self.search.run()
        yield []  # where `waiting` pauses until every spare is told
        if self.search.problem.exact and self.search.ledger.unasked:
            self.outcome = self.outcome._replace(point=self.search.best)
        if then:
            yield from then(self.outcome)

    def waiting(self) -> dict[Request, None]:
        """Run on as far as the results allow, and return the unanswered requests, in order."""
        while not (self.done or self._waiting or (self.outcome and self._spares)):
            self._candidates = None
            tasks = next(self._job, None)
            self.done = tasks is None
            requests = [
                Request(self.search.space.row_as_point(row), replication)
                for task in tasks or ()
                for row in task.points
                for replication in task.replications
            ]
            # A search that is cut short has then seen each point of the batch about equally often.
            self._waiting = dict.fromkeys(sorted(requests, key=lambda own: own.replication))
            paid_twice = self._spares & self._waiting.keys()
            self._spares -= paid_twice
            self.search.ledger.charge(-len(paid_twice))
        return self._waiting

    def spare(self) -> Request | None:
        """Return a new evaluation that the strategy has not asked for, if the budget has room."""
        self.waiting()
        batch = self.search.batch
        if self.outcome or not batch or self.search.ledger.evaluations_left < 1:
            return None
        self._candidates = self._candidates or self._spare_candidates(batch)
        return next(filter(self._is_new, self._candidates), None)

    def hand_out(self, request: Request) -> None:
        """Note that an evaluation is being made, and pay for it unless the strategy has."""
        self.waiting()
        if request.replication < FIRST_POST_REPLICATION and self._is_new(request):
            self._spares.add(request)
            self.search.ledger.charge(1)

    def tell(self, request: Request, outputs: Array) -> None:
        """Take the row of outputs of any evaluation. One that was not handed out is free."""
        points = np.array([request.point], float)
        block = Block(request.replication, points, outputs[None], SECONDS_PER_ANSWER)
        if request in self._waiting:
            del self._waiting[request]
            self._cache.fill(block)
        elif request.replication >= FIRST_POST_REPLICATION:  # which no strategy may see
            self._cache.adopt(block)
        elif request in self._spares or self._is_new(request):
            self._spares.discard(request)
            self.search.adopt(block)

    def _is_new(self, request: Request) -> bool:
        """Say whether an evaluation has been neither asked for, handed out nor told."""
        keys = point_keys(np.array([request.point], float))
        row = self._cache.find(keys, range(request.replication, request.replication + 1)).item()
        return row == NO_ROW and request not in self._spares

    def _spare_candidates(self, batch: Batch) -> Iterator[Request]:
        """Yield evaluations that would be of use beside a batch, with the most useful first."""
        assert batch.replications
        points = np.asarray(batch.points)
        if batch.spare:
            for more in SPARE_COUNTS:
                yield from self._requests(batch.spare(len(points) + more), batch.replications.start)
        if self.search.problem.exact:
            for rows in self._points_near_and_far():
                yield from self._requests(rows, 0)
            return
        allowed = points[self.search.space.allows(points)]
        for replication in count(batch.replications.stop):
            yield from self._requests(allowed, replication)

    def _points_near_and_far(self) -> Iterator[Array]:
        space = self.search.space
        rng = np.random.default_rng(self.search.ledger.spent)
        for _ in range(ROUNDS_OF_MOVES):
            best = np.tile(np.array(self.search.best, float), (MOVES_AT_ONCE, 1))
            yield space.randomly_moved(rng, best, REACH_OF_MOVES)
        if space.size <= MOST_POINTS_SCANNED:
            yield space.canonical(rng.permutation(space.grid()))
            if not any(variable.continuous for variable in space.variables):
                return
        for _ in range(ROUNDS_OF_RANDOM_POINTS):
            yield space.spread(rng, MOVES_AT_ONCE)

    def _requests(self, points: Array, replication: int) -> Iterator[Request]:
        space = self.search.space
        for row in points[space.allows(points)]:
            yield Request(space.point(row), replication)


class Answer(NamedTuple):
    """The result of a trial of Optuna's. Pickles of a sampler name this class.

    Attributes:
        value: The value of the objective, where higher is better.
        excess: The violation of its worst constraint. Above 0, the constraint is missed.
    """

    value: float
    excess: float
