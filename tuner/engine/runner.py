"""The runner: it advances jobs side by side, and has each missing result computed once."""

from collections.abc import Callable, Generator, Iterable
from typing import TypeAlias, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from tuner.engine.cache import PersistentCache, ResultCache, Rows, identities
from tuner.engine.tasks import Task, TaskResult, cut
from tuner.engine.workers import Workers
from tuner.objective import Objective
from tuner.settings import Progress
from tuner.space import Array

T = TypeVar("T")
Job: TypeAlias = Generator[list[Task], None, T]  # it is resumed when the tasks are done

FRESH = 2**40  # replications from here on are never seen by a strategy
SIDE_BY_SIDE = 16  # jobs; each holds its results in memory


def together(jobs: list[Job[T]]) -> Job[list[T]]:
    """Several jobs as one, so that their tasks fill the workers."""
    live, results = dict(enumerate(jobs)), {}
    while live:
        tasks, ended = _advance(live)
        results.update(ended)
        yield tasks
    return [results[number] for number in range(len(jobs))]


def _advance(live: dict[int, Job[T]]) -> tuple[list[Task], dict[int, T]]:
    """The next tasks of these jobs, and the results of those that ended and were removed."""
    tasks, ended = [], {}
    for number, job in list(live.items()):
        try:
            tasks += next(job)
        except StopIteration as end:
            ended[number] = end.value
            del live[number]
    return tasks, ended


class Runner:
    def __init__(
        self,
        workers: Workers,
        cache: PersistentCache | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.workers, self._cache, self.progress = workers, cache, progress
        self._memos: WeakValueDictionary[str, ResultCache] = WeakValueDictionary()
        self._recent: ResultCache | None = None
        self._computed = self._planned = 0

    def memo(self, objective: Objective) -> ResultCache:
        memo = self._memos.get(objective.memo_key)
        if memo is None:
            memo = ResultCache(objective, self._cache)
            self._memos[objective.memo_key] = memo
        self._recent = memo  # the next job often wants the same one
        return memo

    def complete(
        self, objective: Objective, points: Array, replications: range, rows: Rows
    ) -> Job[None]:
        """Compute what `ResultCache.find` did not find for distinct points, and put its rows in."""
        memo, missing = self.memo(objective), rows < 0
        alike: dict[bytes, list[int]] = {}
        for column in np.flatnonzero(missing.any(axis=0)):
            wanted = missing[:, column]
            rows[wanted, column] = memo.claim(points[wanted], replications[column])
            alike.setdefault(wanted.tobytes(), []).append(replications[column])
        tasks = []
        for pattern, numbers in alike.items():
            some = points[np.frombuffer(pattern, bool)]
            tasks += cut(objective, some, numbers, self.workers.useful)
        # Even with nothing to do: a row found may be one that another job has only claimed.
        yield tasks

    def outputs(self, objective: Objective, points: Array, replications: range) -> Job[Array]:
        """Outputs by point, replication and column, outside any budget."""
        memo = self.memo(objective)
        distinct, place = np.unique(points, axis=0, return_inverse=True)
        rows = memo.find(identities(distinct), replications)
        yield from self.complete(objective, distinct, replications, rows)
        return memo.outputs[rows[place.ravel()]]

    def run(
        self, jobs: Iterable[Job[T]], tick: Callable[[float], None] = lambda work: None
    ) -> list[T]:
        """Return what each job returns, in their order.

        `tick` is told the nominal seconds of each task that ends. It may raise, to stop the jobs.
        """
        try:
            return self._run(jobs, tick)
        except BaseException:
            for memo in list(self._memos.values()):
                memo.drop_claims()  # or a later job would take them for results
            raise

    def _run(self, jobs: Iterable[Job[T]], tick: Callable[[float], None]) -> list[T]:
        def receive(task: Task, done: TaskResult) -> None:
            for block in done.blocks:
                self._memos[task.objective.memo_key].fill(block)
                self._computed += len(block.points)
            self._report()
            if not done.failure:
                tick(task.seconds)

        waiting = enumerate(jobs)
        live: dict[int, Job[T]] = {}
        results: dict[int, T] = {}
        while True:
            while len(live) < max(SIDE_BY_SIDE, self.workers.remote) and (
                entry := next(waiting, None)
            ):
                live[entry[0]] = entry[1]
            if not live:
                return [results[number] for number in range(len(results))]
            tasks, ended = _advance(live)
            results.update(ended)
            if live:
                tick(0.0)  # a strategy can use up the time without asking for anything new
            if tasks:
                self._planned += sum(len(task.points) * len(task.replications) for task in tasks)
                self._report()
                self.workers.run(tasks, receive)

    def _report(self) -> None:
        if self.progress:
            self.progress(self._computed, self._planned)
