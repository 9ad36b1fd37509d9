"""A cooperative scheduler that advances jobs side by side and computes each missing result once.

A *job* is a generator, such as a search or a final estimate. It yields the tasks that it needs
done, is resumed when their results are in the cache, and in the end returns its own result. In each
round the runner collects the tasks of all its active jobs and gives them to the workers together.
"""

from collections.abc import Callable, Generator, Iterable
from typing import TypeAlias, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from tuner.engine.cache import IntArray, PersistentCache, ResultCache, point_keys
from tuner.engine.tasks import Task, TaskResult, split_into_tasks
from tuner.engine.workers import Workers
from tuner.objective import Objective
from tuner.settings import Progress
from tuner.space import Array

T = TypeVar("T")
Job: TypeAlias = Generator[list[Task], None, T]

# The number of the first post-replication. No strategy may ask for a replication from here on, so
# an estimate made on these is free of selection bias.
FIRST_POST_REPLICATION = 2**40
# More active jobs fill the workers better, but each holds its results in memory.
MAX_ACTIVE_JOBS = 16


def gather(jobs: list[Job[T]]) -> Job[list[T]]:
    """Combine jobs into one, so that their tasks fill the workers. It returns all their results."""
    active = dict(enumerate(jobs))
    results: dict[int, T] = {}
    while active:
        tasks, finished = _advance(active)
        results.update(finished)
        yield tasks
    return [results[number] for number in range(len(jobs))]


def _advance(active: dict[int, Job[T]]) -> tuple[list[Task], dict[int, T]]:
    """Resume each job once, and remove from `active` those that finish.

    Returns:
        The tasks that the jobs yielded, and the results of the finished jobs by their numbers.
    """
    tasks = []
    finished = {}
    for number, job in list(active.items()):
        try:
            tasks += next(job)
        except StopIteration as end:
            finished[number] = end.value
            del active[number]
    return tasks, finished


class Runner:
    """Runs jobs on a set of workers, sharing one result cache among the jobs of each objective.

    Attributes:
        workers: What performs the tasks.
        progress: An optional function that is told the numbers of evaluations done and planned.
    """

    def __init__(
        self,
        workers: Workers,
        cache: PersistentCache | None = None,
        progress: Progress | None = None,
    ) -> None:
        """Set up a runner whose results are also loaded from and saved to `cache`, if given."""
        self.workers = workers
        self.progress = progress
        self._persistent = cache
        # A cache is freed with its last user. The latest is kept, as the next job often wants it.
        self._caches: WeakValueDictionary[str, ResultCache] = WeakValueDictionary()
        self._latest_cache: ResultCache | None = None
        self._evaluations_done = 0
        self._evaluations_planned = 0

    def result_cache(self, objective: Objective) -> ResultCache:
        """Return the in-memory cache of this objective's results, creating it if there is none."""
        cache = self._caches.get(objective.cache_key)
        if cache is None:
            cache = ResultCache(objective, self._persistent)
            self._caches[objective.cache_key] = cache
        self._latest_cache = cache
        return cache

    def compute_missing(
        self, objective: Objective, points: Array, replications: range, rows: IntArray
    ) -> Job[None]:
        """Compute, as a job, the results that `ResultCache.find` did not find.

        Args:
            objective: What to evaluate.
            points: Distinct points, with shape (points, variables).
            replications: The replications that are wanted of each point.
            rows: What `find` returned, with shape (points, replications). Its negative entries are
                overwritten with the rows that are claimed for the new results.
        """
        cache = self.result_cache(objective)
        missing = rows < 0
        # Replications that lack the same points can share tasks, so group them by that mask.
        replications_by_mask: dict[bytes, list[int]] = {}
        for column in np.flatnonzero(missing.any(axis=0)):
            mask = missing[:, column]
            replication = replications[column]
            rows[mask, column] = cache.claim(points[mask], replication)
            replications_by_mask.setdefault(mask.tobytes(), []).append(replication)
        tasks = []
        for mask_bytes, numbers in replications_by_mask.items():
            missing_points = points[np.frombuffer(mask_bytes, bool)]
            tasks += split_into_tasks(objective, missing_points, numbers, self.workers.count_for)
        # Yield even with nothing to do: a row found may be one that another job has only claimed.
        yield tasks

    def outputs(self, objective: Objective, points: Array, replications: range) -> Job[Array]:
        """Evaluate points as a job, outside any budget.

        Returns:
            The outputs, with shape (points, replications, outputs).
        """
        cache = self.result_cache(objective)
        distinct, distinct_index = np.unique(points, axis=0, return_inverse=True)
        rows = cache.find(point_keys(distinct), replications)
        yield from self.compute_missing(objective, distinct, replications, rows)
        return cache.outputs[rows[distinct_index.ravel()]]

    def run(
        self, jobs: Iterable[Job[T]], tick: Callable[[float], None] = lambda work: None
    ) -> list[T]:
        """Run jobs to their ends, and return their results in the order of the jobs.

        Args:
            jobs: The jobs. Each is taken from the iterable only when it can become active.
            tick: Is called with the nominal seconds of each task that succeeds, and with 0 in each
                round. It may raise an exception to stop the jobs.
        """
        try:
            return self._run_rounds(jobs, tick)
        except BaseException:
            for cache in list(self._caches.values()):
                cache.drop_claims()  # or a later job would take them for results
            raise

    def _run_rounds(self, jobs: Iterable[Job[T]], tick: Callable[[float], None]) -> list[T]:
        """Admit jobs, advance them and perform their tasks, in turn, until no job is left."""

        def receive(task: Task, result: TaskResult) -> None:
            for block in result.blocks:
                self._caches[task.objective.cache_key].fill(block)
                self._evaluations_done += len(block.points)
            self._report_progress()
            if not result.failure:
                tick(task.seconds)

        waiting = enumerate(jobs)
        active: dict[int, Job[T]] = {}
        results: dict[int, T] = {}
        while True:
            self._admit(waiting, active)
            if not active:
                return [results[number] for number in range(len(results))]
            tasks, finished = _advance(active)
            results.update(finished)
            if active:
                tick(0.0)  # a strategy can use up the time without asking for anything new
            if tasks:
                for task in tasks:
                    self._evaluations_planned += len(task.points) * len(task.replications)
                self._report_progress()
                self.workers.run(tasks, receive)

    def _admit(self, waiting: "enumerate[Job[T]]", active: dict[int, Job[T]]) -> None:
        """Move jobs from `waiting` to `active`. A large cluster gets one for each worker."""
        while len(active) < max(MAX_ACTIVE_JOBS, self.workers.remote_count):
            numbered_job = next(waiting, None)
            if numbered_job is None:
                return
            number, job = numbered_job
            active[number] = job

    def _report_progress(self) -> None:
        if self.progress:
            self.progress(self._evaluations_done, self._evaluations_planned)
