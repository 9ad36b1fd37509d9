"""A search whose evaluations are made elsewhere: it lists requests, and takes their answers."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tuner.engine.cache import Block
from tuner.engine.runner import Runner
from tuner.engine.search import Search
from tuner.objective import Objective, outside_results
from tuner.protocol import Problem, Results
from tuner.space import Array, Point


class Request(NamedTuple):
    point: Point
    replication: int


class Answer(NamedTuple):
    value: float
    excess: float  # of its worst constraint; above 0 is a miss


class Answered(Objective):
    key = "answered"

    def __init__(self, problem: Problem) -> None:
        self.names, self.exact = problem.space.names, problem.exact

    def measure(self, points: Array, replication: int) -> Array:
        raise TypeError("its answers come from outside")

    def results(self, points: Array, outputs: Array) -> Results:
        value, excess = np.moveaxis(outputs, -1, 0)
        return outside_results(value, -excess[..., None])


class Relay:
    def __init__(self, runner: Runner, search: Search) -> None:
        self.search, self._job, self.done = search, search.run(), False
        self._memo = runner.memo(search.ledger.objective)
        self.waiting: dict[Request, None] = {}  # in the order in which they were asked

    def advance(self, answers: Mapping[Request, Answer]) -> None:
        """Go as far as these answers allow."""
        while not self.done:
            while self.waiting and (request := next(iter(self.waiting))) in answers:
                del self.waiting[request]
                point, outputs = np.array([request.point], float), np.array([answers[request]])
                self._memo.fill(Block(request.replication, point, outputs, 1.0))
            if self.waiting:
                return
            tasks = next(self._job, None)
            self.done = tasks is None
            for task in tasks or ():
                points = map(self.search.space.point, task.points)
                self.waiting |= {Request(x, n): None for x in points for n in task.replications}
