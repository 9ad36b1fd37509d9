"""Runs killed at random moments and resumed, against the same runs left alone."""

import json
import random
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import studies
from benchmarks.support.timing import ENVIRONMENT, TUNER, report

SIGNALS = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT)
COMMANDS = [
    "tune paper-erlang2",
    "tune paper-erlang2 --strategy exhaustive --s 0:20 --c 0:12 --customers 20000",
    "tune paper-erlang2 --strategy pruned",
    "tune paper-erlang2 --strategy optuna --budget 120",
    "tune paper-erlang2 --strategy random --budget 2000",
    "tune paper-erlang2 --strategy kn --budget 4000",
    "tune paper-erlang2 --strategy ocba --budget 2000",
    "tune paper-erlang2 --evaluator simpy --customers 300 --warmup 50 --budget 50 --s 7:11 --c 2:6",
    "tune paper-qlt",
    "sweep paper-erlang2 --vary demand.rate=3,4",
    "compare paper paper-erlang2 --strategy local --strategy random --repeats 3 --budget 40",
]


def answer(output: Any) -> Any:
    """Return a command's JSON without the keys that differ between a resumed run and a new one."""
    if isinstance(output, dict):
        return {key: answer(x) for key, x in output.items() if key not in ("reused", "seconds")}
    return list(map(answer, output)) if isinstance(output, list) else output


def finish(text: str, folder: Path) -> Any:
    """Run the `tuner` command `text` to its end in `folder`, and return its `answer`."""
    words = [*TUNER, *text.split(), "--json"]
    return answer(json.loads(subprocess.check_output(words, cwd=folder, env=ENVIRONMENT)))


def survives(text: str, expected: Any, delay: float, sign: int) -> tuple[bool, bool]:
    """Send the signal `sign` to a command after `delay` seconds, and then resume the command.

    Return whether the signal stopped the run, and whether all was well afterwards: no run is still
    listed as running, the answer is the `expected` one, and the store is intact.
    """
    with tempfile.TemporaryDirectory() as name:
        folder, store, quiet = Path(name), Path(name) / "studies.db", subprocess.DEVNULL
        words = [*TUNER, *text.split()]
        process = subprocess.Popen(words, cwd=folder, env=ENVIRONMENT, stdout=quiet, stderr=quiet)
        time.sleep(delay)
        process.send_signal(sign)
        stopped = process.wait(30) != 0
        dead = all(run["status"] != "running" for run in studies.runs(store))
        same = finish(text, folder) == expected
        with closing(sqlite3.connect(store)) as db:
            intact = db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    return stopped, dead and same and intact


def undisturbed(text: str) -> tuple[Any, float]:
    """Run a command with an empty store, and return its answer and the seconds it took."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        return finish(text, Path(folder)), time.perf_counter() - began


def main(kills: int) -> None:
    """Signal and resume commands until `kills` runs were stopped, and print the faults."""
    rng, whole = random.Random(0), {text: undisturbed(text) for text in COMMANDS}
    hits = faults = 0
    while hits < kills:
        text, sign = COMMANDS[hits % len(COMMANDS)], rng.choice(SIGNALS)
        expected, took = whole[text]
        delay = rng.uniform(0, took)
        stopped, well = survives(text, expected, delay, sign)
        hits, faults = hits + stopped, faults + (not well)
        if not well:
            print(f"fault: {text}, {sign.name} after {delay:.2f} s")
    report("faults after a kill", faults, f"{hits} kills of {len(COMMANDS)} commands", most=0)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
