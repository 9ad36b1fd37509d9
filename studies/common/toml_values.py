"""Values as TOML has them: from Python and from flags, and back to text."""

import tomllib
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from os import PathLike, fspath
from typing import Any

from tuner import InputError

MAX_DEPTH = 12


def plain(value: Any, depth: int = 0) -> Any:
    """A deep copy in the types of TOML, so that tuples and NumPy's numbers are welcome too."""
    if depth > MAX_DEPTH:
        raise InputError(f"it is nested more than {MAX_DEPTH} levels deep")
    value = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(value, str | bool | float | None):
        return float(value) if isinstance(value, float) else value
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, PathLike):
        return fspath(value)
    return [plain(item, depth + 1) for item in value] if isinstance(value, Iterable) else value


def literal(text: str) -> Any:
    """A TOML value, a number as people type it (.5), or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        try:
            return float(text)
        except ValueError:
            return text.strip()


def pairs(settings: Iterable[str], option: str = "set") -> list[tuple[str, str]]:
    texts = [settings] if isinstance(settings, str) else list(settings)
    for text in texts:
        if not isinstance(text, str) or "=" not in text:
            raise InputError(f"{option} takes KEY=VALUE, like demand.rate=3, not {text!r}")
    return [(key.strip(), value) for key, _, value in (text.partition("=") for text in texts)]


def toml(value: Any) -> str:
    """A value as a study file would write it."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {toml(x)}" for key, x in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    if isinstance(value, str):
        value = value.replace("\\", "\\\\").replace('"', '\\"')
        return '"' + "".join(x if x.isprintable() else f"\\U{ord(x):08x}" for x in value) + '"'
    return repr(value).lower()


def shown(value: Any) -> str:
    """The same, but text without its quotes."""
    return value if isinstance(value, str) else toml(value)


def _key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else toml(key)
