"""Running tasks with joblib: on threads, on processes, or on a Dask cluster."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import cached_property
from typing import TYPE_CHECKING

from tuner.engine.tasks import Done, Task, perform
from tuner.errors import EvaluationError

if TYPE_CHECKING:
    from joblib import Parallel

# Nominal seconds of work below which the parent is quicker by itself.
WORTH_THREADS, WORTH_PROCESSES = 0.02, 0.1
WORTH_STARTING = 0.15  # in all; importing joblib takes about this long
ATTEMPTS = 3

Receiver = Callable[[Task, Done], None]


class Workers:
    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        self._jobs, self._stack = jobs, ExitStack()
        self._pools: dict[str, Parallel] = {}
        self._cluster, self._worked = None, 0.0
        if scheduler:
            from tuner.engine.cluster import Cluster

            self._cluster = self._stack.enter_context(closing(Cluster(scheduler)))

    def close(self) -> None:
        self._stack.close()

    @cached_property
    def count(self) -> int:
        if self._cluster:
            return int(self._cluster.effective_n_jobs(-1))
        if self._jobs:
            return self._jobs
        from joblib import cpu_count

        return int(cpu_count())

    def useful(self, seconds: float) -> int:
        """How many of them to use for this much more work."""
        return self.count if self._cluster or self._worked + seconds >= WORTH_STARTING else 1

    @property
    def remote(self) -> int:
        """How many of them are on a cluster."""
        return self.count if self._cluster else 0

    def run(self, tasks: list[Task], receive: Receiver) -> None:
        """Pass on each result as it arrives. After a failure, start no more tasks and raise."""
        threads = all(task.objective.threads for task in tasks)
        seconds = sum(task.seconds for task in tasks)
        worth = seconds >= (WORTH_THREADS if threads else WORTH_PROCESSES)
        count, self._worked = self.useful(seconds), self._worked + seconds
        if self._cluster:
            self._dispatch("cluster", dict(enumerate(tasks)), receive)
        elif not worth or count == 1 or (threads and len(tasks) == 1):
            for task in tasks:
                done = perform(task)
                receive(task, done)
                if done.failure:
                    raise EvaluationError(done.failure)
        elif threads:
            self._dispatch("threading", dict(enumerate(tasks)), receive)
        else:
            self._survive(dict(enumerate(tasks)), receive)

    def _survive(self, left: dict[int, Task], receive: Receiver) -> None:
        """Run on processes. When one dies, its task is among the first left: try those alone."""
        while left and not self._lives(left, receive):
            for number in list(left)[: self.count]:
                task = left.pop(number)
                if not any(self._lives({number: task}, receive) for _ in range(ATTEMPTS)):
                    where = task.objective.describe(task.points[0])
                    others = " (or a point after it)" if len(task.points) > 1 else ""
                    raise EvaluationError(
                        f"evaluating {where}{others} killed its worker {ATTEMPTS} times in a row"
                    )

    def _lives(self, left: dict[int, Task], receive: Receiver) -> bool:
        from joblib.externals.loky import BrokenProcessPool

        try:
            self._dispatch("loky", left, receive)
        except BrokenProcessPool:
            del self._pools["loky"]  # used again, it would first run the tasks that it had queued
            return False
        return True

    def _dispatch(self, backend: str, left: dict[int, Task], receive: Receiver) -> None:
        """Removes each task from `left` as it is done."""
        from joblib import delayed

        failures: list[str] = []
        calls = (delayed(_numbered)(*item) for item in list(left.items()) if not failures)
        results = self._pool(backend)(calls)
        try:
            for number, done in results:
                receive(left.pop(number), done)
                if done.failure:
                    failures.append(done.failure)
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib regrets the unread results
                results.close()
        if failures:
            raise EvaluationError(failures[0])

    def _pool(self, backend: str) -> "Parallel":
        from joblib import Parallel

        if backend not in self._pools:
            options: dict[str, object] = {"backend": self._cluster or backend, "batch_size": 1}
            if backend == "loky":
                options |= {"initializer": _watch, "initargs": (os.getpid(),), "max_nbytes": None}
            # With one job joblib would run the tasks in this process, even given a cluster.
            pool = Parallel(max(2, self.count), return_as="generator_unordered", **options)
            self._pools[backend] = self._stack.enter_context(pool)
        return self._pools[backend]


def _numbered(number: int, task: Task) -> tuple[int, Done]:
    return number, perform(task)


def _watch(parent: int) -> None:
    """In a worker: leave Ctrl-C and standard output to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    threading.Thread(target=watch, daemon=True).start()
