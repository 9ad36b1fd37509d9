"""A joblib backend for a Dask cluster.

joblib's own waits for ever when a task keeps killing its worker or the last worker leaves, and it
scatters arguments, which are lost with the worker that held them.
"""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import Any

from joblib.parallel import ParallelBackendBase

from tuner.engine.tasks import WorkersKilledError
from tuner.errors import EvaluationError, InputError, describe

WAIT = 4  # seconds for the scheduler to answer, and again for a first worker
ABANDONED = 15  # seconds without any worker, after which a run gives up
PAUSED = (
    f"its workers have been paused for {ABANDONED} s, as Dask does when they are short of memory; "
    "start them with a higher --memory-limit"
)


class Cluster(ParallelBackendBase):
    supports_retrieve_callback = True

    def __init__(self, address: str) -> None:
        super().__init__(nesting_level=0)
        try:
            from distributed import Client
        except ImportError:
            raise InputError("a scheduler needs Dask: install line-tuner's extra 'dask'") from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self._address = address
        try:
            self._client = Client(address, timeout=WAIT, set_as_default=False)
        except Exception as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        try:
            self._client.wait_for_workers(1, timeout=WAIT)
        except TimeoutError:
            if not self._client.nthreads():  # paused ones may yet go on
                self._client.close()
                raise InputError(
                    f"the Dask cluster at {address} has no workers; start one with `dask worker`"
                ) from None
        self._running: dict[Future[Any], tuple[Callable[[], Any], list[Any]]] = {}
        self._paused = False
        self._closed = threading.Event()
        self._seen = time.monotonic()
        # Two threads, because asking a scheduler that has hung may itself never return.
        for duty in (self._look, self._give_up):
            threading.Thread(target=duty, daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        with suppress(Exception):
            self._client.close(timeout=2)

    def effective_n_jobs(self, n_jobs: int) -> int:
        return n_jobs if n_jobs > 0 else max(1, sum(self._client.nthreads().values()))

    def submit(self, func: Callable[[], Any], callback: Callable[[Any], None]) -> Future[Any]:
        result: Future[Any] = Future()
        result.add_done_callback(callback)
        self._running[result] = (func, [])
        try:
            self._send(result)
        except Exception as error:
            raise self._error(error) from None
        return result

    def _send(self, result: Future[Any]) -> None:
        """Tasks are safe to repeat, and the first copy to end gives the result."""

        def finish(remote: Any) -> None:
            try:
                outcome = remote.result()
            except BaseException as error:
                # Workers that tasks keep killing may each be gone before the next look.
                self._seen = time.monotonic()
                self._fail(result, error)
            else:
                self._running.pop(result, None)
                with suppress(InvalidStateError):
                    result.set_result(outcome)

        func, copies = self._running[result]
        copies.append(remote := self._client.submit(func, pure=False))
        remote.add_done_callback(finish)

    def retrieve_result_callback(self, result: Future[Any]) -> Any:
        return result.result()

    def abort_everything(self, ensure_ready: bool = True) -> None:
        self._running.clear()  # Dask cancels a task that nobody holds

    def _error(self, error: BaseException) -> EvaluationError:
        failed = f"the Dask cluster at {self._address} failed"
        if type(error).__name__ == "KilledWorker":
            return WorkersKilledError(f"{failed}: a task killed every worker that tried it")
        cause = describe(error)
        if isinstance(error, ImportError) or "deserializ" in cause:
            cause += ". The scheduler and each worker need the same line-tuner as this machine"
        return EvaluationError(f"{failed}: {cause}")

    def _fail(self, result: Future[Any], error: BaseException) -> None:
        self._running.pop(result, None)
        with suppress(InvalidStateError):
            result.set_exception(self._error(error))

    def _look(self) -> None:
        """A worker that Dask has paused for memory still counts, and keeps its queue of tasks."""
        while not self._closed.wait(1):
            with suppress(Exception):
                workers = self._client.scheduler_info(n_workers=-1)["workers"]
                stuck = [address for address, worker in workers.items() if _is_stuck(worker)]
                self._paused = bool(stuck)
                if len(stuck) < len(workers):
                    self._seen = time.monotonic()
                    held = self._client.processing(stuck).values() if stuck else ()
                    for result, (_, copies) in list(self._running.items()):
                        if copies and any(copies[-1].key in keys for keys in held):
                            self._send(result)

    def _give_up(self) -> None:
        missed = 0  # counted, not timed, so that a laptop's sleep is no loss
        while not self._closed.wait(1):
            missed = missed + 1 if time.monotonic() - self._seen > 2 else 0
            if missed >= ABANDONED - 2:
                for result in list(self._running):
                    cause = PAUSED if self._paused else f"it has had no workers for {ABANDONED} s"
                    self._fail(result, TimeoutError(cause))


def _is_stuck(worker: Mapping[str, Any]) -> bool:
    busy = worker.get("metrics", {}).get("task_counts", {}).get("executing")
    return worker.get("status") == "paused" and not busy
