"""The terminal's side of a command: output, progress, warnings, signals and exit status."""

import io
import json
import math
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout
from functools import cache, partial
from typing import Any

from evaluators import LineError
from studies.cli import INTERRUPTED
from studies.common.errors import DataWarning
from studies.views import display
from tuner import EvaluationError, InputError, StrategyError
from tuner.errors import StoreError
from tuner.records import Record
from tuner.session import Interrupted
from tuner.views.layout import at_most, inert, number

BAD_INPUT, INFEASIBLE = 2, 3
QUIET_SECONDS = 0.5  # a quicker run shows no bar


def emit(record: Record, as_json: bool) -> None:
    print(json.dumps(record.dump(), indent=2, allow_nan=False) if as_json else display.text(record))


def say(kind: str, message: object) -> None:
    print(f"{kind}: {inert(str(message), keep=chr(10))}", file=sys.stderr)


@contextmanager
def command(as_json: bool = False) -> Iterator[None]:
    """Turn every foreseen failure into a message and its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", DataWarning)
            once = cache(partial(say, "warning"))  # a file may be read for each of its stations
            warnings.showwarning = lambda message, *_, **__: once(str(message))
            yield
            sys.stdout.flush()
    except (InputError, LineError) as error:
        say("error", error)
        raise SystemExit(BAD_INPUT) from None
    except (EvaluationError, StrategyError, StoreError, MemoryError) as error:
        say("error", str(error) or "out of memory")
        raise SystemExit(1) from None
    except KeyboardInterrupt as interrupt:
        if isinstance(interrupt, Interrupted):
            emit(interrupt.so_far, as_json)
        raise SystemExit(INTERRUPTED) from None
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(1) from None
    finally:
        signal.signal(signal.SIGTERM, before)


class _Progress:
    """Evaluations done of those asked for or, once a race has a bound, that against its aim."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack, self._began, self._shown = stack, time.monotonic(), sys.stderr.isatty()
        self._bar: Any = None
        self._race: tuple[str, float] | None = None

    def standing(self, best: Mapping[str, float], within: float, tolerance: float) -> None:
        policy = ", ".join(f"{name}={value:.4g}" for name, value in best.items())
        bound = at_most(within) if math.isfinite(within) else "?"
        text = f"best so far {policy}; bound {bound}, aiming at {number(tolerance, 2)}"
        self._race = text, min(1.0, tolerance / within) if within > 0 else 1.0

    def __call__(self, done: int, asked: int) -> None:
        if self._shown and not self._bar and time.monotonic() - self._began > QUIET_SECONDS:
            from rich import progress
            from rich.console import Console

            columns = (progress.BarColumn(20), progress.TextColumn("{task.description}"))
            bar = progress.Progress(*columns, console=Console(stderr=True), transient=True)
            self._bar = self._stack.enter_context(bar)
            self._bar.add_task("", total=1)
        if self._bar:
            text, share = self._race or (f"{done:,} of {asked:,} evaluations", done / max(asked, 1))
            self._bar.update(self._bar.task_ids[0], description=text, completed=share)


@contextmanager
def working() -> Iterator[Callable[[int, int], None]]:
    """A progress bar on a terminal. What a plugin prints meanwhile goes to standard error."""
    with ExitStack() as stack:
        stack.enter_context(redirect_stdout(sys.stderr))
        yield _Progress(stack)
