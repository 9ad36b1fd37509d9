"""A joblib backend of worker processes that one run has to itself, and leaves warm for the next.

joblib's own backend shares one executor, which deadlocks when two threads ask for different sizes.
This one uses the same executor class, loky's, but takes an idle executor for itself or starts one.
Its workers ignore Ctrl-C, which the parent handles, and end when the parent does.
"""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from queue import Empty
from typing import Any, NamedTuple

from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor
from joblib.parallel import ParallelBackendBase

# An idle worker ends after this long. Until then it holds memory, and saves the next run a start.
IDLE_SECONDS = 300
PARENT_CHECK_SECONDS = 0.2  # between a worker's checks that its parent is alive
# For the helper processes that an executor starts. Without a safe path, Python would put the
# working folder first on a helper's path, and run a queue.py found there.
HELPER_ENVIRONMENT = {"PYTHONSAFEPATH": "1", "PYTHONWARNINGS": "ignore"}


class _IdleExecutor(NamedTuple):
    """An executor that a finished run has left, with the id of the process that started it.

    A forked process inherits the record, but must neither use the executor nor shut it down.
    """

    owner_pid: int
    worker_count: int
    executor: ProcessPoolExecutor


_idle_executors: list[_IdleExecutor] = []  # at most one: that of the run that ended last
_lock = threading.Lock()  # guards that list, and temporary changes to the environment
# Nothing is written to this pipe. The system closes it when this process ends, which workers see.
_lifeline_reader, _lifeline_writer = Pipe(duplex=False)


class Processes(ParallelBackendBase):
    """Runs joblib's calls on local processes. All public methods but `close` are for joblib."""

    supports_retrieve_callback = True

    def __init__(self, count: int) -> None:
        """Take over an idle executor of `count` workers, or else start one at the first task."""
        super().__init__(nesting_level=0)
        # loky warns when it replaces a worker that has grown or idled, which loses nothing.
        warnings.filterwarnings("ignore", module=r"joblib\.externals\.loky")
        self._owner_pid = os.getpid()
        self._worker_count = count
        self._executor: ProcessPoolExecutor | None = None
        with _lock:
            for idle in _idle_executors:
                if idle.owner_pid == self._owner_pid and idle.worker_count == count:
                    _idle_executors.remove(idle)
                    self._executor = idle.executor
                    break

    def close(self) -> None:
        """Leave this run's executor idle for the next run, and shut down any that was idle."""
        with _lock:
            displaced = list(_idle_executors)
            _idle_executors.clear()
            if self._executor:
                idle = _IdleExecutor(self._owner_pid, self._worker_count, self._executor)
                _idle_executors.append(idle)
        for idle in displaced:
            if idle.owner_pid == os.getpid():
                idle.executor.shutdown(wait=False)

    def effective_n_jobs(self, n_jobs: int) -> int:
        """Tell joblib that it gets as many jobs as it asks for."""
        return n_jobs

    def submit(self, func: Callable[[], Any], callback: Callable[[Any], None]) -> Future[Any]:
        """Queue `func` for a worker, and have `callback` called with its future when it ends."""
        if not self._executor:
            self._executor = self._start_executor()
        with _interrupts_blocked():
            future: Future[Any] = self._executor.submit(func)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, result: Future[Any]) -> Any:
        """Return the value of a finished future, or raise its exception."""
        return result.result()

    def abort_everything(self, ensure_ready: bool = True) -> None:
        """Drop the queued tasks and kill the workers. The next task starts a new executor."""
        executor = self._executor
        self._executor = None
        if not executor:
            return
        # Empty loky's private queue first, or it would trip over the tasks not yet sent.
        with suppress(AttributeError, Empty):
            while True:
                executor._work_ids.get_nowait()
        executor.shutdown(kill_workers=True)

    def _start_executor(self) -> ProcessPoolExecutor:
        """Start an executor whose workers divide the cores among their numerical libraries."""
        threads_per_worker = str(max(1, cpu_count() // self._worker_count))
        worker_environment = {
            name: os.environ.get(name, threads_per_worker) for name in self.MAX_NUM_THREADS_VARS
        }
        worker_environment["PYTHONSAFEPATH"] = "1"
        # The helpers that track semaphores take no environment of their own, so they inherit ours.
        with _lock, _temporary_environment(HELPER_ENVIRONMENT):
            executor = ProcessPoolExecutor(
                self._worker_count,
                timeout=IDLE_SECONDS,
                initializer=_initialise_worker,
                initargs=(self._owner_pid, _lifeline_reader),
                env=worker_environment,
            )
            if sys.platform != "win32":
                from multiprocessing import resource_tracker

                resource_tracker.ensure_running()
        return executor


@contextmanager
def _temporary_environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables, and afterwards put them back as they were."""
    previous = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in previous.items():
            if value is None:
                os.environ.pop(name)
            else:
                os.environ[name] = value


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Defer Ctrl-C. A worker that starts meanwhile inherits this, which protects its imports."""
    if sys.platform == "win32":
        yield
        return
    previous_mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous_mask)


def _initialise_worker(parent_pid: int, lifeline: Any) -> None:
    """In a new worker, leave Ctrl-C and standard output to the parent, and watch for its end."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # what the worker prints goes to standard error
    threading.Thread(target=_exit_with_parent, args=(parent_pid, lifeline), daemon=True).start()


def _exit_with_parent(parent_pid: int, lifeline: Any) -> None:
    """Wait until the parent has ended, and then end this worker.

    Both signs of that are needed. Windows never changes a parent's id, and elsewhere a fork of the
    parent can hold the pipe open.
    """
    with suppress(OSError, EOFError):
        while not lifeline.poll(PARENT_CHECK_SECONDS):
            if sys.platform != "win32" and os.getppid() != parent_pid:
                break
    os._exit(1)
