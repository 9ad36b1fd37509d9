"""Converts Python objects and the text of flags to the values of TOML, and those back to text.

A study may come from a file, from a dict or from flags. All three are brought to the types that
`tomllib` gives (dict, list, str, int, float and bool), so that one schema can check them.
"""

import tomllib
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from os import PathLike, fspath
from typing import Any

from tuner import InputError

MAX_DEPTH = 12  # levels of nesting; the limit also stops a value that contains itself


def plain(value: Any, depth: int = 0) -> Any:
    """Return a deep copy in the types of TOML, so that tuples and NumPy's numbers are welcome too.

    An object that has no counterpart in TOML is returned as it is, for the schema to refuse.

    Args:
        value: What to copy.
        depth: How many tables and lists enclose it.

    Raises:
        InputError: If it is nested more than `MAX_DEPTH` levels deep.
    """
    if depth > MAX_DEPTH:
        raise InputError(f"it is nested more than {MAX_DEPTH} levels deep")
    if getattr(value, "shape", None) == ():  # a scalar of NumPy
        value = value.item()
    if isinstance(value, float):
        return float(value)  # and not a subclass of it
    if isinstance(value, str | bool | None):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, Real | PathLike):
        return _plain_scalar(value)
    if isinstance(value, Iterable):
        return [plain(item, depth + 1) for item in value]
    return value


def _plain_scalar(value: Real | PathLike[str]) -> int | float | str:
    """Return any kind of number as an int or a float, and a path as text."""
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value)
    return fspath(value)


def literal(text: str) -> Any:
    """Read text as a TOML value, or else as a number that TOML refuses (.5), or else as itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        pass
    try:
        return float(text)
    except ValueError:
        return text.strip()


def key_value_pairs(settings: Iterable[str], option: str = "set") -> list[tuple[str, str]]:
    """Split each text of the form KEY=VALUE into its key and the text of its value.

    Args:
        settings: One such text, or several.
        option: The option that they were given for, which an error names.

    Raises:
        InputError: If one of them does not have that form.
    """
    if isinstance(settings, str):
        settings = [settings]
    split = []
    for text in settings:
        if not isinstance(text, str) or "=" not in text:
            raise InputError(f"{option} takes KEY=VALUE, like demand.rate=3, not {text!r}")
        key, _, value = text.partition("=")
        split.append((key.strip(), value))
    return split


def toml(value: Any) -> str:
    """Return a value as a study file would write it, on one line."""
    if isinstance(value, dict):
        entries = [f"{_written_key(key)} = {toml(item)}" for key, item in value.items()]
        return "{ " + ", ".join(entries) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    if isinstance(value, str):
        return '"' + "".join(map(_escaped, value)) + '"'
    return repr(value).lower()  # TOML writes True as true


def display_text(value: Any) -> str:
    """Return a value for a person to read: as `toml` writes it, but text without its quotes."""
    if isinstance(value, str):
        return value
    return toml(value)


def _escaped(character: str) -> str:
    """Return a character as it must stand between double quotes in TOML."""
    if character in ("\\", '"'):
        return "\\" + character
    if character.isprintable():
        return character
    return f"\\U{ord(character):08x}"


def _written_key(key: str) -> str:
    """Return a table's key, in quotes unless it is a plain word."""
    if key.isascii() and key.isidentifier():
        return key
    return toml(key)
