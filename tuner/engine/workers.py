"""Running tasks with joblib: in this process, on threads, on processes, or on a Dask cluster.

With a cluster, every task goes to it. Otherwise the choice is made for each list of tasks: little
work stays in this process, an objective that releases the GIL gets threads, and any other gets
processes. A worker in another process is sent a `Snapshot` of the user's code with each task. If a
worker dies, the tasks that may have killed it are retried one at a time, to find the one at fault.
"""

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
from tuner.errors import EvaluationError, InputError, describe_error, warn
from tuner.objective import WORKER_DIED
from tuner.usercode.plugins import Plugin

if TYPE_CHECKING:
    from joblib import Parallel

    from tuner.engine.cluster import Cluster
    from tuner.usercode.snapshot import Snapshot

# Nominal seconds in one list of tasks below which dispatching them costs more than it saves.
MIN_SECONDS_FOR_THREADS = 0.02
MIN_SECONDS_FOR_PROCESSES = 0.1
# Nominal seconds in the whole run below which no worker is started. Importing joblib takes as long.
MIN_SECONDS_TO_START = 0.15
# Tries of a task whose worker dies. More forgive deaths from other causes, but each starts a pool.
MAX_ATTEMPTS = 3
# What a pool of the user's own raises in a worker, which is not the script that defined its work.
NESTED_POOL_ERRORS = ("PicklingError", "Can't pickle", "Can't get local", "daemonic processes")

# The backends. The first two are joblib's names for them.
THREADS = "threading"
PROCESSES = "loky"
CLUSTER = "cluster"

Receiver = Callable[[Task, TaskResult], None]  # is given each task with its result


class _TransferError(Exception):
    """A task could not be sent to a worker, or cannot run in one."""


class Workers:
    """The workers of one run. Local pools are started when first needed, and kept until `close`."""

    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        """Choose the workers, and connect to the cluster if there is one.

        Args:
            jobs: The number of local workers, by default one for each core.
            scheduler: The address of a Dask scheduler, whose workers are then used instead.
        """
        self._jobs = jobs
        self._resources = ExitStack()
        self._pools: dict[str, Parallel] = {}  # by backend
        self._cluster: Cluster | None = None
        self._seconds_so_far = 0.0  # the nominal time of all the tasks given to `run`
        self._plugins: list[Plugin] = []  # the user's code that the snapshot covers
        self._snapshot: Snapshot | None = None
        if scheduler:
            from tuner.engine import cluster

            self._cluster = self._resources.enter_context(closing(cluster.Cluster(scheduler)))

    def close(self) -> None:
        """Release the pools, the connection to any cluster, and any temporary files."""
        self._resources.close()

    @cached_property
    def count(self) -> int:
        """The number of tasks that can run at once."""
        if self._cluster:
            return int(self._cluster.effective_n_jobs(-1))
        if self._jobs:
            return self._jobs
        from joblib import cpu_count

        return int(cpu_count())

    @property
    def remote_count(self) -> int:
        """The number of workers on a cluster, which is 0 if there is no cluster."""
        return self.count if self._cluster else 0

    def count_for(self, seconds: float) -> int:
        """Return how many workers to use for so many more nominal seconds of work."""
        if self._cluster or self._seconds_so_far + seconds >= MIN_SECONDS_TO_START:
            return self.count
        return 1

    def fall_back_to_this_process(self, cause: str) -> None:
        """Do all further work in this process, with a warning that gives the cause."""
        self.count = 1
        warn(f"{cause}. So it runs in this process alone, as with jobs=1")

    def run(self, tasks: list[Task], receive: Receiver) -> None:
        """Perform tasks, and pass each with its result to `receive` as soon as it ends.

        After a failure no more tasks are started, but those that are running are still received.

        Raises:
            EvaluationError: An evaluation failed, a task kept killing its worker, or the cluster
                failed.
            InputError: The code cannot be sent to the workers of a cluster.
        """
        use_threads = all(task.objective.threads for task in tasks)
        seconds = sum(task.seconds for task in tasks)
        min_seconds = MIN_SECONDS_FOR_THREADS if use_threads else MIN_SECONDS_FOR_PROCESSES
        worker_count = self.count_for(seconds)
        self._seconds_so_far += seconds
        worth_dispatching = seconds >= min_seconds and worker_count != 1
        pending = dict(enumerate(tasks))
        if self._cluster:
            self._run_on_cluster(pending, receive)
        elif not worth_dispatching or (use_threads and len(tasks) == 1):
            _run_in_this_process(tasks, receive)
        elif use_threads:
            self._dispatch(THREADS, pending, receive)
        else:
            self._run_on_processes(pending, receive)

    def _run_on_cluster(self, pending: dict[int, Task], receive: Receiver) -> None:
        """Run tasks on the cluster. Code that cannot be sent there is an error of the input."""
        try:
            self._dispatch_with_retries(CLUSTER, pending, receive)
        except _TransferError as error:
            raise InputError(
                f"{error}. Each worker needs the same line-tuner and the same modules as this "
                "machine, and code that can be pickled; or run without a scheduler"
            ) from None

    def _run_on_processes(self, pending: dict[int, Task], receive: Receiver) -> None:
        """Run tasks on local processes, or in this one if the code cannot be sent to them."""
        try:
            self._dispatch_with_retries(PROCESSES, pending, receive)
        except _TransferError as error:
            self.fall_back_to_this_process(
                f"{error}. Workers need code that can be pickled or imported"
            )
            self.run(list(pending.values()), receive)

    def _dispatch_with_retries(
        self, backend: str, pending: dict[int, Task], receive: Receiver
    ) -> None:
        """Run all the pending tasks, even if workers die."""
        while pending and not self._try_dispatch(backend, pending, receive):
            # Tasks start in order, so the one whose worker died is among the first that are left.
            suspects = list(pending)[: self.count]
            for number in suspects:
                self._retry_alone(backend, pending[number], receive)
                del pending[number]

    def _retry_alone(self, backend: str, task: Task, receive: Receiver) -> None:
        """Run one task by itself. If it kills its worker every time, record that or raise."""
        began = time.perf_counter()
        attempts = 1 if self._cluster else MAX_ATTEMPTS  # Dask makes several of its own
        for _ in range(attempts):
            if self._try_dispatch(backend, {0: task}, receive):
                return
        if task.objective.skips_errors:
            seconds = time.perf_counter() - began
            receive(task, _killed_worker_result(task, seconds))
            return
        where = task.objective.describe(task.points[0])
        if len(task.points) > 1:
            where += " (or a point after it)"
        raise EvaluationError(f"evaluating {where} killed its worker {MAX_ATTEMPTS} times in a row")

    def _try_dispatch(self, backend: str, pending: dict[int, Task], receive: Receiver) -> bool:
        """Dispatch the pending tasks, and return False if the death of a worker cut that short."""
        from joblib.externals.loky import BrokenProcessPool

        try:
            self._dispatch(backend, pending, receive)
        except BrokenProcessPool:
            return False
        except WorkersKilledError:
            # Dask has retried already. Finding the task is of use only if it can be skipped.
            if all(task.objective.skips_errors for task in pending.values()):
                return False
            raise
        return True

    def _dispatch(self, backend: str, pending: dict[int, Task], receive: Receiver) -> None:
        """Run the pending tasks on a pool, removing each from `pending` as it is received."""
        errors: list[Exception] = []
        snapshot = None
        if backend != THREADS:
            snapshot = self._snapshot_for(list(pending.values()))

        # A pool is kept only if it ends: cut short, it would next run the tasks that it had queued.
        pool = self._pools.pop(backend, None) or self._new_pool(backend)
        results = pool(self._calls(list(pending.items()), snapshot, errors))
        try:
            for number, result in results:
                if isinstance(result, str):
                    errors.append(_TransferError(result))
                    continue
                if snapshot:
                    message = _nested_pool_message(pending[number], result)
                    if message:
                        errors.append(_TransferError(message))
                        continue
                receive(pending.pop(number), result)
                if result.failure:
                    errors.append(EvaluationError(result.failure))
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib warns of the unread results
                results.close()
        self._pools[backend] = pool
        if errors:
            failures = (error for error in errors if isinstance(error, EvaluationError))
            raise next(failures, errors[0])

    def _calls(
        self,
        numbered_tasks: list[tuple[int, Task]],
        snapshot: "Snapshot | None",
        errors: list[Exception],
    ) -> Iterator[object]:
        """Yield joblib's call for each task, for as long as `errors` stays empty.

        joblib draws these as workers become free, while `_dispatch` adds to `errors`.
        """
        from joblib import delayed

        for number, task in numbered_tasks:
            if errors:
                return
            payload = self._pickled(task) if snapshot else task
            yield delayed(_perform_in_worker)(number, payload, snapshot)

    def _snapshot_for(self, tasks: list[Task]) -> "Snapshot":
        """Return a snapshot that covers the code of these tasks and of all earlier ones."""
        from tuner.usercode.snapshot import MAX_INLINE_BYTES, Snapshot

        plugins = list(self._plugins)
        for task in tasks:
            plugins += task.objective.plugins
        distinct = {(plugin.digest, id(plugin.code)): plugin for plugin in plugins}
        if self._snapshot and len(distinct) <= len(self._plugins):
            return self._snapshot

        self._plugins = list(distinct.values())
        try:
            snapshot = Snapshot.take(self._plugins, remote=bool(self._cluster))
        except Exception as error:
            raise _TransferError(f"the code cannot be pickled: {describe_error(error)}") from None
        is_large = isinstance(snapshot.state, bytes) and len(snapshot.state) > MAX_INLINE_BYTES
        if is_large and not self._cluster:
            folder = self._resources.enter_context(tempfile.TemporaryDirectory())
            snapshot = snapshot.with_state_in_file(Path(folder))
        self._snapshot = snapshot
        return snapshot

    def _pickled(self, task: Task) -> bytes | str:
        """Pickle a task, or return the reason why it cannot be pickled."""
        from tuner.usercode.snapshot import pack

        try:
            return pack(task, self._plugins)
        except Exception as error:  # not raised, as joblib calls this from a thread of its own
            return f"the work cannot be pickled: {describe_error(error)}"

    def _new_pool(self, backend: str) -> "Parallel":
        """Start a pool that yields each result as soon as it is ready."""
        from joblib import Parallel

        joblib_backend: object = self._cluster or backend
        if backend == PROCESSES:
            from tuner.engine.processes import Processes

            joblib_backend = self._resources.enter_context(closing(Processes(self.count)))
        # With one job joblib would run the tasks in this process, even given a cluster.
        job_count = max(2, self.count)
        pool = Parallel(job_count, joblib_backend, return_as="generator_unordered", batch_size=1)
        return self._resources.enter_context(pool)


def _run_in_this_process(tasks: list[Task], receive: Receiver) -> None:
    """Perform the tasks in order, and raise `EvaluationError` at the first that fails."""
    for task in tasks:
        result = perform(task)
        receive(task, result)
        if result.failure:
            raise EvaluationError(result.failure)


def _nested_pool_message(task: Task, result: TaskResult) -> str | None:
    """Return a message if a call failed, or was skipped, for starting processes inside a worker."""
    errors = [result.failure or ""]
    if task.objective.skips_errors:
        for block in result.blocks:
            errors += [task.objective.skipped_error(row) for row in block.outputs]
    for error in errors:
        if any(symptom in error for symptom in NESTED_POOL_ERRORS):
            return f"the code seems to start processes of its own, which fails in a worker: {error}"
    return None


def _killed_worker_result(task: Task, seconds: float) -> TaskResult:
    """Make a result that records each evaluation of a task as skipped for killing its worker."""
    outputs = np.tile(task.objective.skipped_row(WORKER_DIED), (len(task.points), 1))
    seconds_each = seconds / len(task.replications)
    blocks = [Block(number, task.points, outputs, seconds_each) for number in task.replications]
    return TaskResult(blocks)


def _perform_in_worker(
    number: int, payload: Task | bytes | str, snapshot: "Snapshot | None"
) -> tuple[int, TaskResult | str]:
    """Perform one task in a worker.

    Args:
        number: Identifies the task, since results come back in any order.
        payload: The task itself for a thread, its pickle for a process, or the reason why it could
            not be pickled.
        snapshot: The state of the user's code that a pickled task needs.

    Returns:
        The number, with the task's result or the reason why the task could not be tried.
    """
    if isinstance(payload, Task):
        return number, perform(payload)
    if not (snapshot and isinstance(payload, bytes)):
        return number, str(payload)
    try:
        with snapshot.unpacked(payload) as task:
            return number, perform(task)
    except (Exception, SystemExit) as error:
        return number, f"a worker cannot load the code: {describe_error(error)}"
