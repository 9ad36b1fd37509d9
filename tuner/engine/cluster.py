"""A joblib backend for a Dask cluster.

joblib's own backend waits for ever when a task keeps killing its worker or the last worker leaves,
and it scatters arguments, which are lost with the worker that held them. This one sends each task
whole, and runs two background threads. A monitor polls the scheduler, and resubmits tasks that are
stuck on paused workers. A watchdog fails all tasks when the monitor has long seen no usable worker.
"""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import Any, NamedTuple

from joblib.parallel import ParallelBackendBase

from tuner.engine.tasks import WorkersKilledError
from tuner.errors import EvaluationError, InputError, describe_error

# Longer waits forgive a slow or restarting cluster, and delay the report of a broken one.
CONNECT_SECONDS = 4  # for the scheduler to answer, and again for a first worker
CLOSE_SECONDS = 2  # for the connection to close
GIVE_UP_SECONDS = 15  # seconds without a usable worker, after which a run gives up
POLL_SECONDS = 1  # between the checks of each background thread
STALE_SECONDS = 2  # after which the last sight of a usable worker no longer counts
PAUSED_MESSAGE = (
    f"its workers have been paused for {GIVE_UP_SECONDS} s, "
    "as Dask does when they are short of memory; "
    "start them with a higher --memory-limit"
)


class _Submission(NamedTuple):
    """An unfinished task: its function, and a Dask future for each copy that has been sent."""

    function: Callable[[], Any]
    copies: list[Any]


class Cluster(ParallelBackendBase):
    """Runs joblib's calls on a Dask cluster. All public methods but `close` are for joblib."""

    supports_retrieve_callback = True

    def __init__(self, address: str) -> None:
        """Connect to the scheduler at this address, and start the monitor and the watchdog.

        Raises:
            InputError: Dask is not installed, no scheduler answers, or the cluster has no workers.
        """
        super().__init__(nesting_level=0)
        self._address = address
        self._client = _connect(address)
        self._running: dict[Future[Any], _Submission] = {}  # by the future that joblib holds
        self._has_paused_workers = False
        self._closed = threading.Event()
        self._worker_seen_at = time.monotonic()
        # Two threads, because asking a scheduler that has hung may itself never return.
        threading.Thread(target=self._monitor, daemon=True).start()
        threading.Thread(target=self._watchdog, daemon=True).start()

    def close(self) -> None:
        """Stop the background threads and disconnect. The cluster itself keeps running."""
        self._closed.set()
        with suppress(Exception):
            self._client.close(timeout=CLOSE_SECONDS)

    def effective_n_jobs(self, n_jobs: int) -> int:
        """Return `n_jobs` if it is positive, and otherwise the number of the cluster's threads."""
        if n_jobs > 0:
            return n_jobs
        thread_count: int = sum(self._client.nthreads().values())
        return max(1, thread_count)

    def submit(self, func: Callable[[], Any], callback: Callable[[Any], None]) -> Future[Any]:
        """Send `func` to the cluster, and have `callback` called with its future when it ends."""
        future: Future[Any] = Future()
        future.add_done_callback(callback)
        self._running[future] = _Submission(func, copies=[])
        try:
            self._send_copy(future)
        except Exception as error:
            raise self._explain(error) from None
        return future

    def retrieve_result_callback(self, result: Future[Any]) -> Any:
        """Return the value of a finished future, or raise its exception."""
        return result.result()

    def abort_everything(self, ensure_ready: bool = True) -> None:
        """Cancel all tasks by dropping their futures: Dask cancels a task that nobody holds."""
        self._running.clear()

    def _send_copy(self, future: Future[Any]) -> None:
        """Submit a copy of a task. Tasks are safe to repeat, and the first copy to end counts."""

        def finish(dask_future: Any) -> None:
            try:
                value = dask_future.result()
            except BaseException as error:
                # Workers that tasks keep killing may each be gone before the monitor's next poll.
                self._worker_seen_at = time.monotonic()
                self._fail(future, error)
            else:
                self._running.pop(future, None)
                with suppress(InvalidStateError):  # another copy has ended already
                    future.set_result(value)

        submission = self._running[future]
        copy = self._client.submit(submission.function, pure=False)
        submission.copies.append(copy)
        copy.add_done_callback(finish)

    def _explain(self, error: BaseException) -> EvaluationError:
        """Translate an error of Dask's into one that tells the user what went wrong."""
        opening = f"the Dask cluster at {self._address} failed"
        if type(error).__name__ == "KilledWorker":
            return WorkersKilledError(f"{opening}: a task killed every worker that tried it")
        cause = describe_error(error)
        if isinstance(error, ImportError) or "deserializ" in cause:
            cause += ". The scheduler and each worker need the same line-tuner as this machine"
        return EvaluationError(f"{opening}: {cause}")

    def _fail(self, future: Future[Any], error: BaseException) -> None:
        """End a task with an error, unless it has ended already."""
        self._running.pop(future, None)
        with suppress(InvalidStateError):
            future.set_exception(self._explain(error))

    def _monitor(self) -> None:
        """Poll the workers until closed. Errors are ignored: the watchdog notices if they last."""
        while not self._closed.wait(POLL_SECONDS):
            with suppress(Exception):
                self._poll_workers()

    def _poll_workers(self) -> None:
        """Note whether any worker is usable, and if so resubmit the tasks of those that are stuck.

        A worker that Dask has paused for lack of memory is still listed, and keeps its queue.
        """
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        stuck = [address for address, worker in workers.items() if _is_stuck(worker)]
        self._has_paused_workers = bool(stuck)
        if len(stuck) == len(workers):
            return
        self._worker_seen_at = time.monotonic()
        if not stuck:
            return
        stuck_queues = self._client.processing(stuck).values()
        for future, submission in list(self._running.items()):
            if not submission.copies:
                continue
            latest_key = submission.copies[-1].key
            if any(latest_key in queue for queue in stuck_queues):
                self._send_copy(future)

    def _watchdog(self) -> None:
        """Fail all running tasks once no usable worker has been seen for `GIVE_UP_SECONDS`."""
        stale_polls = 0  # counted, not timed, so that a laptop's sleep does not end the run
        while not self._closed.wait(POLL_SECONDS):
            if time.monotonic() - self._worker_seen_at > STALE_SECONDS:
                stale_polls += 1
            else:
                stale_polls = 0
            if stale_polls * POLL_SECONDS < GIVE_UP_SECONDS - STALE_SECONDS:
                continue
            cause = f"it has had no workers for {GIVE_UP_SECONDS} s"
            if self._has_paused_workers:
                cause = PAUSED_MESSAGE
            for future in list(self._running):
                self._fail(future, TimeoutError(cause))


def _connect(address: str) -> Any:
    """Return a Dask client for a cluster that has at least one worker, or raise `InputError`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: install line-tuner's extra 'dask'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    try:
        client.wait_for_workers(1, timeout=CONNECT_SECONDS)
    except TimeoutError:
        if not client.nthreads():  # this also lists paused workers, which may yet go on
            client.close()
            raise InputError(
                f"the Dask cluster at {address} has no workers; start one with `dask worker`"
            ) from None
    return client


def _is_stuck(worker: Mapping[str, Any]) -> bool:
    """Tell from the scheduler's record of a worker whether it is paused with no task running."""
    task_counts = worker.get("metrics", {}).get("task_counts", {})
    return worker.get("status") == "paused" and not task_counts.get("executing")
