"""A real Dask cluster on loopback: two workers against one, and what a task costs the parent."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from distributed import Client

import studies
from benchmarks.support.timing import ENVIRONMENT, command, report, speed_up

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster(NamedTuple):
    """A running Dask cluster: its scheduler's address, and the processes of its workers."""

    address: str
    workers: list[subprocess.Popen[bytes]]


@contextmanager
def on_loopback(workers: int, nannies: bool = False) -> Iterator[Cluster]:
    """Start a Dask cluster on 127.0.0.1, and end its processes on leaving the context.

    Each worker has one thread. With `nannies`, a worker that dies is started again.
    """

    def start(*words: str) -> subprocess.Popen[bytes]:
        quiet = subprocess.DEVNULL
        process = subprocess.Popen(
            [*DASK, *words, *LOOPBACK], cwd=folder, env=ENVIRONMENT, stdout=quiet, stderr=quiet
        )
        stack.callback(process.wait)
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        file, deadline = Path(folder) / "scheduler.json", time.monotonic() + 60
        start("scheduler", "--port", "0", "--scheduler-file", str(file))
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            if time.monotonic() > deadline:
                raise TimeoutError("the scheduler did not start")
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        nanny = "--nanny" if nannies else "--no-nanny"
        started = [start("worker", address, "--nthreads", "1", nanny) for _ in range(workers)]
        if workers:
            with Client(address, set_as_default=False) as client:
                client.wait_for_workers(workers, timeout=60)
        yield Cluster(address, started)


def main() -> None:
    """Print the speed-up from a second worker, and the overhead of one task."""
    text = "evaluate paper-erlang2 --evaluator simpy --s 9 --c 4 --replications 48 --scheduler"
    with on_loopback(1) as small, on_loopback(2) as large:
        one, two = (partial(command, f"{text} {cluster.address}", 1) for cluster in (small, large))
        report("two workers against one", *speed_up(one, two), least=1.7)

    def instant(s: int, rng: Any) -> float:
        return s

    with on_loopback(2) as cluster, tempfile.TemporaryDirectory() as folder:
        began, used, tasks = time.perf_counter(), time.process_time(), 2_000
        options: Any = {"evaluator": instant, "scheduler": cluster.address, "customers": 1}
        ranges: Any = {"s": (1, 50), "c": (1, 20), "replications": 2, "db": f"{folder}/s.db"}
        studies.tune("paper", strategy="exhaustive", **options, **ranges)
        parent, whole = time.process_time() - used, time.perf_counter() - began
    print(
        f"a task: {parent / tasks * 1e3:.1f} ms of the parent, {whole / tasks * 1e3:.1f} ms in all"
    )


if __name__ == "__main__":
    main()
