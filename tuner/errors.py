"""The ways in which a search can end badly."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A space, a strategy, an option or a plugin that cannot be used."""


class EvaluationError(RuntimeError):
    """The objective raised or gave no number, or the workers that ran it were lost."""


class StrategyError(RuntimeError):
    """A strategy raised, or broke the protocol."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """A message that offers the nearest known name, and all the others."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    guess = f"; did you mean {nearest[0]!r}?" if nearest else "."
    return f"unknown {kind} {name!r}{guess} Allowed: {', '.join(names) or 'none'}"


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"
