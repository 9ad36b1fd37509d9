"""Timing calls and whole commands, and printing each figure beside its limit."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Container
from typing import Any, NamedTuple

TUNER = [sys.executable, "-m", "studies"]
# An installed package has its bytecode cached.
ENVIRONMENT = {key: x for key, x in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}


class Timed(NamedTuple):
    """One run of a program: its wall-clock time, its peak memory and its standard output."""

    seconds: float
    megabytes: float  # the peak of the largest process
    output: str

    @property
    def json(self) -> Any:
        """The standard output, parsed as JSON."""
        return json.loads(self.output)


def seconds(
    call: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The best of several runs, which is the one least disturbed by other work."""
    times = []
    for _ in range(repeats):
        began = clock()
        call()
        times.append(clock() - began)
    return min(times)


def in_turn(
    *calls: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """Return each call's best time. They take turns, so that a busy spell hits them all."""
    rounds = [[seconds(call, 1, clock) for call in calls] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def speed_up(slow: Callable[[], object], quick: Callable[[], object]) -> tuple[float, str]:
    """The median of five paired runs. For long runs the best of each would compare two spells."""
    pairs = [(seconds(slow, 1), seconds(quick, 1)) for _ in range(5)]
    ratios = sorted(one / other for one, other in pairs)
    return ratios[2], f"from {ratios[0]:.2f} to {ratios[-1]:.2f}; {min(pairs)[0]:.1f} s on one"


def program(words: list[str], repeats: int = 3, statuses: Container[int] = (0,)) -> Timed:
    """The best of several runs, each in an empty folder and so with an empty store.

    Raises:
        RuntimeError: If one ends with none of these exit statuses.
    """
    runs = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
            began = time.perf_counter()
            process = subprocess.Popen(words, cwd=folder, env=ENVIRONMENT, stdout=output)
            _, status, usage = os.wait4(process.pid, 0)
            took = time.perf_counter() - began
            process.returncode = os.waitstatus_to_exitcode(status)
            if process.returncode not in statuses:
                raise RuntimeError(f"{' '.join(words)} failed")
            output.seek(0)
            runs.append(Timed(took, usage.ru_maxrss / 1024, output.read()))
    return min(runs)


def command(text: str, repeats: int = 3, statuses: Container[int] = (0,)) -> Timed:
    """Time the `tuner` command `text` with `--json`, and return the quickest of the runs."""
    return program([*TUNER, *text.split(), "--json"], repeats, statuses)


def report(
    what: str, figure: float, detail: str, least: float | None = None, most: float | None = None
) -> None:
    """Print a named figure, whether it lies between `least` and `most`, and a detail."""
    limit = f"at least {least:,.10g}" if most is None else f"at most {most:,.10g}"
    held = (least is None or figure >= least) and (most is None or figure <= most)
    shown = f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"
    print(f"{what}: {shown} ({limit}: {'holds' if held else 'MISSED'}); {detail}", flush=True)
