"""The errors and warnings of a search, and the helpers that word them.

A message should point at the user's own code, so this module also tells that from a library's.
"""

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
def _library_folders() -> tuple[str, ...]:
    """Return the folders of the standard library and of the installed packages."""
    return tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))


def is_library(file: str) -> bool:
    """Tell whether a file is Python's or was installed. An editable install is the user's own."""
    if file.startswith(_library_folders()) or "site-packages" in file or "dist-packages" in file:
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
    """Name the packages and modules installed in a folder, as by `pip install --target`."""
    names = set()
    with suppress(OSError):
        for record in Path(folder).glob("*.dist-info/RECORD"):
            for row in record.read_text(errors="replace").splitlines():
                installed_file = row.partition(",")[0]
                top_level = installed_file.partition("/")[0]
                names.add(top_level)
    return names


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Keep a warning for the run's record, and show it as from the user's line that called us."""
    warning_log.note(message)
    stack_level = 1
    innermost_first = reversed(traceback.extract_stack())
    for level, frame in enumerate(innermost_first, start=1):
        if _is_users_file(frame.filename):
            stack_level = level
            break
    warnings.warn(message, category, stacklevel=stack_level)


def _is_users_file(file: str) -> bool:
    """Tell whether a file belongs neither to a library nor to line-tuner."""
    if is_library(file):
        return False
    root = Path(__file__).parents[1]
    our_folders = tuple(f"{root / package}{os.sep}" for package in PACKAGES)
    return not file.startswith(our_folders)


class InputError(ValueError):
    """A space, a strategy, an option or a plugin cannot be used. The message says which and why.

    Example:
        >>> import tuner
        >>> try:
        ...     tuner.maximize(lambda x: x, {"x": (5, 1)})
        ... except tuner.InputError as error:
        ...     print(error)
        the range of x is reversed: 5 > 1
    """


class EvaluationError(RuntimeError):
    """The objective raised or gave no number, or the workers that ran it were lost.

    With `on_error="skip"`, `maximize` and `minimize` record a call that fails, and go on.

    Example:
        >>> import tuner
        >>> try:
        ...     tuner.maximize(lambda x: 1 / x, {"x": (-1, 1)})
        ... except tuner.EvaluationError as error:
        ...     print("ZeroDivisionError" in str(error))
        True
    """


class StrategyError(RuntimeError):
    """A strategy raised, or broke the protocol, as by yielding something that is no `Batch`.

    Example:
        >>> import tuner
        >>> def broken(problem, rng):
        ...     yield tuner.Batch([problem.start])
        ...     raise KeyError("lost")
        >>> try:
        ...     tuner.maximize(lambda x: x, {"x": (0, 5)}, strategy=broken)
        ... except tuner.StrategyError as error:
        ...     print("KeyError" in str(error))
        True
    """


class StoreError(RuntimeError):
    """The store could not be written to, as on a full disk. What it held before is still there.

    Example:
        >>> import studies
        >>> issubclass(studies.StoreError, RuntimeError)
        True
    """


def unknown_name_message(
    kind: str, name: object, known: Iterable[str], meant: str | None = None
) -> str:
    """Word the message for an unknown name, with a suggestion and a list of the known names.

    Args:
        kind: What the name should have been the name of, such as "strategy".
        name: The name that was given.
        known: The names that are allowed.
        meant: The name to suggest. By default it is the one that is spelled most alike, if any.
    """
    names = list(known)
    suggestions = difflib.get_close_matches(str(name).lower(), names, n=1)
    if meant:
        suggestions = [meant]
    allowed = ", ".join(names) or "none"
    if suggestions:
        return f"unknown {kind} {name!r}; did you mean {suggestions[0]!r}? Allowed: {allowed}"
    return f"unknown {kind} {name!r}. Allowed: {allowed}"


def describe_error(error: BaseException) -> str:
    """Word an error's type and message, with the last line of the user's code that led to it."""
    description = f"{type(error).__name__}: {error}"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if frame.filename.endswith(".py") and _is_users_file(frame.filename):
            return f"{description} ({Path(frame.filename).name}, line {frame.lineno})"
    return description
