"""A joblib backend of worker processes that one run has to itself, and leaves warm for the next.

joblib's own shares one executor, which deadlocks when two threads ask for different sizes.
"""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from queue import Empty
from typing import Any

from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor
from joblib.parallel import ParallelBackendBase

IDLE_SECONDS = 300  # after which a worker ends
# Python would put the working folder first on a helper's path, and run a queue.py found there.
QUIET_AND_SAFE = {"PYTHONSAFEPATH": "1", "PYTHONWARNINGS": "ignore"}

_idle: list[tuple[tuple[int, int], ProcessPoolExecutor]] = []  # with its owner and its size
_lock = threading.Lock()
_lifeline = Pipe(duplex=False)  # never written to, and closed by the system when we end


class Processes(ParallelBackendBase):
    supports_retrieve_callback = True

    def __init__(self, count: int) -> None:
        super().__init__(nesting_level=0)
        # It replaces a worker that has grown or idled, which loses nothing.
        warnings.filterwarnings("ignore", module=r"joblib\.externals\.loky")
        self._kind, self._executor = (os.getpid(), count), None
        with _lock:
            if warm := next((entry for entry in _idle if entry[0] == self._kind), None):
                _idle.remove(warm)
                self._executor = warm[1]

    def close(self) -> None:
        with _lock:
            others, _idle[:] = list(_idle), [(self._kind, self._executor)] if self._executor else []
        for (owner, _), executor in others:
            if owner == os.getpid():
                executor.shutdown(wait=False)

    def effective_n_jobs(self, n_jobs: int) -> int:
        return n_jobs

    def submit(self, func: Callable[[], Any], callback: Callable[[Any], None]) -> Future[Any]:
        self._executor = self._executor or self._start()
        with _interrupts_held():
            future: Future[Any] = self._executor.submit(func)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, result: Future[Any]) -> Any:
        return result.result()

    def abort_everything(self, ensure_ready: bool = True) -> None:
        executor, self._executor = self._executor, None
        if executor:
            with suppress(AttributeError, Empty):  # loky would trip over the tasks not yet sent
                while True:
                    executor._work_ids.get_nowait()
            executor.shutdown(kill_workers=True)

    def _start(self) -> ProcessPoolExecutor:
        owner, count = self._kind
        threads = str(max(1, cpu_count() // count))
        environment = {x: os.environ.get(x, threads) for x in self.MAX_NUM_THREADS_VARS}
        with _lock:
            # The trackers of semaphores take no environment of their own.
            before = {name: os.environ.get(name) for name in QUIET_AND_SAFE}
            os.environ.update(QUIET_AND_SAFE)
            try:
                executor = ProcessPoolExecutor(
                    count,
                    timeout=IDLE_SECONDS,
                    initializer=_watch,
                    initargs=(owner, _lifeline[0]),
                    env=environment | {"PYTHONSAFEPATH": "1"},
                )
                if sys.platform != "win32":
                    from multiprocessing import resource_tracker

                    resource_tracker.ensure_running()
            finally:
                for name, value in before.items():
                    os.environ.pop(name) if value is None else os.environ.update({name: value})
        return executor


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A worker that starts meanwhile inherits this, so Ctrl-C cannot break into its imports."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _watch(parent: int, lifeline: Any) -> None:
    """In a worker: leave Ctrl-C and standard output to the parent, and do not outlive it."""

    def watch() -> None:
        # Windows never changes a parent's id, and elsewhere a fork of it can hold the pipe open.
        with suppress(OSError, EOFError):
            while not lifeline.poll(0.2) and (sys.platform == "win32" or os.getppid() == parent):
                pass
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    threading.Thread(target=watch, daemon=True).start()
