"""The ways in which a search can end badly."""

import difflib
import os
import sys
import sysconfig
import traceback
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from tuner import warning_log

PACKAGES = ("tuner", "evaluators", "studies")


@cache
def _libraries() -> tuple[str, ...]:
    """The folders whose code is not the user's own."""
    return tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))


def is_library(file: str) -> bool:
    """Whether a file is Python's or was installed. An editable install stays the user's own."""
    if file.startswith(_libraries()) or "site-packages" in file or "dist-packages" in file:
        return True
    for entry in sys.path:
        folder = f"{entry}{os.sep}"
        if entry and file.startswith(folder):
            top_level = file.removeprefix(folder).partition(os.sep)[0]
            if top_level in _installed_in(folder):
                return True
    return False


@cache
def _installed_in(folder: str) -> set[str]:
    """The packages and modules that an installer has put in a folder, as `pip --target` does."""
    names = set()
    with suppress(OSError):
        for record in Path(folder).glob("*.dist-info/RECORD"):
            for row in record.read_text(errors="replace").splitlines():
                names.add(row.partition(",")[0].partition("/")[0])
    return names


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Keep a warning for the run's record, and show it as from the user's line that called us."""
    warning_log.note(message)
    frames = [frame.filename for frame in reversed(traceback.extract_stack())]
    level = next((k for k, file in enumerate(frames, 1) if _is_users(file)), 1)
    warnings.warn(message, category, stacklevel=level)


def _is_users(file: str) -> bool:
    home = Path(__file__).parents[1]
    return not (is_library(file) or file.startswith(tuple(f"{home / x}{os.sep}" for x in PACKAGES)))


class InputError(ValueError):
    """A space, a strategy, an option or a plugin that cannot be used."""


class EvaluationError(RuntimeError):
    """The objective raised or gave no number, or the workers that ran it were lost."""


class StrategyError(RuntimeError):
    """A strategy raised, or broke the protocol."""


class StoreError(RuntimeError):
    """The store could not be written to. What it held before is still there."""


def unknown(kind: str, name: object, known: Iterable[str], meant: str | None = None) -> str:
    """A message that offers the nearest known name, and all the others."""
    names = list(known)
    nearest = [meant] if meant else difflib.get_close_matches(str(name).lower(), names, n=1)
    guess = f"; did you mean {nearest[0]!r}?" if nearest else "."
    return f"unknown {kind} {name!r}{guess} Allowed: {', '.join(names) or 'none'}"


def describe(error: BaseException) -> str:
    """With the last line of the user's own code that led to it."""
    frames = [x for x in traceback.extract_tb(error.__traceback__) if x.filename.endswith(".py")]
    own = [frame for frame in frames if _is_users(frame.filename)]
    where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{where}"
