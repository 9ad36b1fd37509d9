"""An ask-and-tell interface to a search whose evaluations are made elsewhere, as by Optuna.

A `AskTellSearch` takes the place of the runner's loop. It lists the evaluations that the search is
waiting for, writes the answers that it is given into the result cache, and then resumes the search.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tuner.engine.cache import Block
from tuner.engine.runner import Runner
from tuner.engine.search import Search
from tuner.engine.tasks import Task
from tuner.objective import Objective, results_from_user_values
from tuner.protocol import Problem, Results
from tuner.space import Array, Point

# The time that is recorded for an answer. It must be positive for the cache to count it as filled.
SECONDS_PER_ANSWER = 1.0


class Request(NamedTuple):
    """One evaluation that the search asks for: a point, and the number of a replication."""

    point: Point
    replication: int


class Answer(NamedTuple):
    """The result of one requested evaluation.

    Attributes:
        value: The value of the objective, where higher is better.
        excess: The violation of its worst constraint. Above 0, the constraint is missed.
    """

    value: float
    excess: float


class ExternalObjective(Objective):
    """An objective that is never called, since its outputs are `Answer`s that come from outside."""

    key = "answered"

    def __init__(self, problem: Problem) -> None:
        """Take the names of the variables, and whether there is noise, from the problem."""
        self.names = problem.space.names
        self.exact = problem.exact

    def measure(self, points: Array, replication: int) -> Array:
        """Raise `TypeError`, because this objective cannot evaluate anything itself."""
        raise TypeError("its answers come from outside")

    def results(self, points: Array, outputs: Array) -> Results:
        """Convert answers, with shape (points, replications, 2), to values and constraint slack."""
        value, excess = np.moveaxis(outputs, -1, 0)
        slack = -excess[..., None]
        return results_from_user_values(value, slack)


class AskTellSearch:
    """Drives one search with answers that its caller supplies.

    Attributes:
        search: The search, whose objective is an `ExternalObjective`.
        waiting: The unanswered requests, as the keys of a dict, in the order that they were made.
        done: Whether the search has ended.
    """

    def __init__(self, runner: Runner, search: Search) -> None:
        """Wrap a search that has not begun. The first `advance` lists its first requests."""
        self.search = search
        self.waiting: dict[Request, None] = {}
        self.done = False
        self._job = search.run()
        self._cache = runner.result_cache(search.ledger.objective)

    def advance(self, answers: Mapping[Request, Answer]) -> None:
        """Run the search until it ends, or until it needs an answer that is not among these."""
        while not self.done:
            self._accept(answers)
            if self.waiting:
                return
            tasks = next(self._job, None)
            if tasks is None:
                self.done = True
                return
            for task in tasks:
                self._add_requests(task)

    def _accept(self, answers: Mapping[Request, Answer]) -> None:
        """Cache the answers to the waiting requests in order, up to the first that has none."""
        while self.waiting:
            request = next(iter(self.waiting))
            if request not in answers:
                return
            del self.waiting[request]
            block = Block(
                replication=request.replication,
                points=np.array([request.point], float),
                outputs=np.array([answers[request]]),
                seconds=SECONDS_PER_ANSWER,
            )
            self._cache.fill(block)

    def _add_requests(self, task: Task) -> None:
        """Add a waiting request for each point and replication of a task."""
        for row in task.points:
            point = self.search.space.point(row)
            for replication in task.replications:
                self.waiting[Request(point, replication)] = None
