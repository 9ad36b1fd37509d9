"""Running tasks with joblib: on threads, on processes, or on a Dask cluster."""

import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tuner.engine.cache import Block
from tuner.engine.tasks import Task, TaskResult, WorkersKilledError, perform
from tuner.errors import EvaluationError, InputError, describe, warn
from tuner.objective import DIED
from tuner.usercode.plugins import Plugin

if TYPE_CHECKING:
    from joblib import Parallel

    from tuner.usercode.snapshot import Snapshot

# Nominal seconds of work below which the parent is quicker by itself.
WORTH_THREADS, WORTH_PROCESSES = 0.02, 0.1
WORTH_STARTING = 0.15  # in all; importing joblib takes about this long
ATTEMPTS = 3
# What a pool of the user's own raises in a worker, which is not the script that defined its work.
POOL_FAULTS = ("PicklingError", "Can't pickle", "Can't get local", "daemonic processes")

Receiver = Callable[[Task, TaskResult], None]


class _UnsentError(Exception):
    """A task could not be taken to a worker, or opened there."""


class Workers:
    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        self._jobs, self._stack = jobs, ExitStack()
        self._pools: dict[str, Parallel] = {}
        self._cluster, self._worked = None, 0.0
        self._plugins: list[Plugin] = []
        self._snapshot: Snapshot | None = None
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

    def stay_here(self, cause: str) -> None:
        """Do all further work in this process, and say why."""
        self.count = 1
        warn(f"{cause}. So it runs in this process alone, as with jobs=1")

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
        left = dict(enumerate(tasks))
        if self._cluster:
            try:
                self._survive("cluster", left, receive)
            except _UnsentError as error:
                raise InputError(
                    f"{error}. Each worker needs the same line-tuner and the same modules as this "
                    "machine, and code that can be pickled; or run without a scheduler"
                ) from None
        elif not worth or count == 1 or (threads and len(tasks) == 1):
            for task in tasks:
                done = perform(task)
                receive(task, done)
                if done.failure:
                    raise EvaluationError(done.failure)
        elif threads:
            self._dispatch("threading", left, receive)
        else:
            try:
                self._survive("loky", left, receive)
            except _UnsentError as error:
                self.stay_here(f"{error}. Workers need code that can be pickled or imported")
                self.run(list(left.values()), receive)

    def _survive(self, backend: str, left: dict[int, Task], receive: Receiver) -> None:
        """Run on processes. When one dies, its task is among the first left: try those alone."""
        while left and not self._lives(backend, left, receive):
            for number in list(left)[: self.count]:
                self._try_alone(backend, left[number], receive)
                del left[number]

    def _try_alone(self, backend: str, task: Task, receive: Receiver) -> None:
        began = time.perf_counter()
        attempts = 1 if self._cluster else ATTEMPTS  # Dask makes several of its own
        if any(self._lives(backend, {0: task}, receive) for _ in range(attempts)):
            return
        if task.objective.skips:
            receive(task, _recorded_as_dead(task, time.perf_counter() - began))
            return
        where = task.objective.describe(task.points[0])
        others = " (or a point after it)" if len(task.points) > 1 else ""
        raise EvaluationError(
            f"evaluating {where}{others} killed its worker {ATTEMPTS} times in a row"
        )

    def _lives(self, backend: str, left: dict[int, Task], receive: Receiver) -> bool:
        from joblib.externals.loky import BrokenProcessPool

        try:
            self._dispatch(backend, left, receive)
        except BrokenProcessPool:
            return False
        except WorkersKilledError:
            if all(task.objective.skips for task in left.values()):
                return False
            raise
        return True

    def _dispatch(self, backend: str, left: dict[int, Task], receive: Receiver) -> None:
        """Removes each task from `left` as it is done."""
        from joblib import delayed

        faults: list[Exception] = []
        snapshot = None if backend == "threading" else self._snapshot_for(list(left.values()))

        def calls(tasks: list[tuple[int, Task]]) -> Iterator[object]:
            for number, task in tasks:
                if not faults:
                    yield delayed(_numbered)(
                        number, self._packed(task) if snapshot else task, snapshot
                    )

        # A pool is kept only if it ends: cut short, it would next run the tasks that it had queued.
        pool = self._pools.pop(backend, None) or self._pool(backend)
        results = pool(calls(list(left.items())))
        try:
            for number, done in results:
                if isinstance(done, str):
                    faults.append(_UnsentError(done))
                    continue
                if snapshot and (fault := _pool_fault(left[number], done)):
                    faults.append(_UnsentError(fault))
                    continue
                receive(left.pop(number), done)
                if done.failure:
                    faults.append(EvaluationError(done.failure))
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib regrets the unread results
                results.close()
        self._pools[backend] = pool
        if faults:
            raise next((x for x in faults if isinstance(x, EvaluationError)), faults[0])

    def _snapshot_for(self, tasks: list[Task]) -> "Snapshot":
        from tuner.usercode.snapshot import LARGE, Snapshot

        known = {(plugin.digest, id(plugin.code)): plugin for plugin in self._plugins}
        known |= {(x.digest, id(x.code)): x for task in tasks for x in task.objective.plugins}
        if not self._snapshot or len(known) > len(self._plugins):
            self._plugins = list(known.values())
            try:
                snapshot = Snapshot.take(self._plugins, remote=bool(self._cluster))
            except Exception as error:
                raise _UnsentError(f"the code cannot be pickled: {describe(error)}") from None
            if (
                not self._cluster
                and isinstance(snapshot.state, bytes)
                and len(snapshot.state) > LARGE
            ):
                folder = self._stack.enter_context(tempfile.TemporaryDirectory())
                snapshot = snapshot.spilt(Path(folder))
            self._snapshot = snapshot
        return self._snapshot

    def _packed(self, task: Task) -> bytes | str:
        from tuner.usercode.snapshot import pack

        try:
            return pack(task, self._plugins)
        except Exception as error:  # joblib calls this from a thread of its own
            return f"the work cannot be pickled: {describe(error)}"

    def _pool(self, backend: str) -> "Parallel":
        from joblib import Parallel

        engine: object = self._cluster or backend
        if backend == "loky":
            from tuner.engine.processes import Processes

            engine = self._stack.enter_context(closing(Processes(self.count)))
        # With one job joblib would run the tasks in this process, even given a cluster.
        pool = Parallel(max(2, self.count), engine, return_as="generator_unordered", batch_size=1)
        return self._stack.enter_context(pool)


def _pool_fault(task: Task, done: TaskResult) -> str | None:
    """Say so if the code failed, or was skipped, because it starts processes inside a worker."""
    errors = [done.failure or ""]
    if task.objective.skips:
        errors += [task.objective.skipped_error(x) for block in done.blocks for x in block.outputs]
    for error in errors:
        if any(sign in error for sign in POOL_FAULTS):
            return f"the code seems to start processes of its own, which fails in a worker: {error}"
    return None


def _recorded_as_dead(task: Task, seconds: float) -> TaskResult:
    outputs = np.tile(task.objective.skipped_row(DIED), (len(task.points), 1))
    each = seconds / len(task.replications)
    return TaskResult([Block(number, task.points, outputs, each) for number in task.replications])


def _numbered(
    number: int, task: Task | bytes | str, snapshot: "Snapshot | None"
) -> tuple[int, TaskResult | str]:
    """Text says why the task could not be tried."""
    if not (snapshot and isinstance(task, bytes)):
        return number, perform(task) if isinstance(task, Task) else str(task)
    try:
        with snapshot.opened(task) as opened:
            return number, perform(opened)
    except (Exception, SystemExit) as error:
        return number, f"a worker cannot load the code: {describe(error)}"
