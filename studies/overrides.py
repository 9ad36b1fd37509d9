"""Changing a study by dotted keys, as `--set` and `--vary` do."""

import tomllib
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from os import PathLike, fspath
from typing import Any

from studies.times import DISTRIBUTIONS, STANDS_FOR, VALUES
from tuner import InputError
from tuner.errors import unknown

MAX_DEPTH = 12
VARIABLES = ("s", "c", "qlt")
RIVALS = [*STANDS_FOR.items(), ("patience", "join_probability")]

Settings = Mapping[str, Any] | Iterable[str]


def plain(value: Any, depth: int = 0) -> Any:
    """A deep copy in the types of TOML, so that tuples and NumPy's numbers are welcome too."""
    if depth > MAX_DEPTH:
        raise InputError(f"it is nested more than {MAX_DEPTH} levels deep")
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


def pairs(settings: Settings, option: str = "set") -> list[tuple[str, str]]:
    texts = [settings] if isinstance(settings, str) else list(settings)
    for text in texts:
        if not isinstance(text, str) or "=" not in text:
            raise InputError(f"{option} takes KEY=VALUE, like demand.rate=3, not {text!r}")
    return [(key.strip(), value) for key, _, value in (text.partition("=") for text in texts)]


def parse(settings: Settings) -> dict[str, Any]:
    if isinstance(settings, Mapping):
        return dict(plain(settings))
    return {key: literal(text) for key, text in pairs(settings)}


def span(name: str, given: Any) -> Any:
    """A variable as the study file writes it, from N, LOW:HIGH[:STEP] or a tuple of these."""
    parts = [literal(part) for part in given.split(":")] if isinstance(given, str) else plain(given)
    if not isinstance(parts, list):
        return parts
    if not 1 <= len(parts) <= 3 or any(isinstance(part, str) for part in parts):
        raise InputError(f"{name} must be a number, LOW:HIGH or LOW:HIGH:STEP, not {given!r}")
    return parts[0] if len(parts) == 1 else dict(zip(("low", "high", "step"), parts, strict=False))


def apply(data: dict[str, Any], settings: Mapping[str, Any]) -> None:
    for key, value in settings.items():
        if key.removeprefix("policy.") in VARIABLES:
            key, value = f"policy.{key.removeprefix('policy.')}", span(key, value)
        if key.startswith("stations.") and isinstance(data.get("stations"), list):
            stations, rest = _stations(data["stations"], key)
            for station in stations:
                _put(station, rest, value, key)
        else:
            _put(data, key, value, key)


def _stations(stations: list[Any], key: str) -> tuple[list[Any], str]:
    """The stations that the key names, by name, by number or as *, and the rest of the key."""
    rest = key.removeprefix("stations.")
    names = [str(at.get("name", "")) if isinstance(at, dict) else "" for at in stations]
    labels = [(name, k) for k, name in enumerate(names) if name]
    labels += [(str(k + 1), k) for k in range(len(stations))]
    if rest.startswith("*."):
        return stations, rest[2:]
    found = [(label, k) for label, k in labels if rest.startswith(f"{label}.")]
    if not found:
        if rest in dict(labels):
            raise InputError(f"{key}: name one of the station's keys, as in {key}.rate")
        raise InputError(f"{key}: {unknown('station', rest.partition('.')[0], dict(labels))}")
    longest = max((label for label, _ in found), key=len)
    places = {k for label, k in found if label == longest}
    if len(places) > 1:
        raise InputError(
            f"{key}: {longest!r} could be more than one station; give them other names"
        )
    return [stations[places.pop()]], rest[len(longest) + 1 :]


def _put(table: Any, path: str, value: Any, key: str) -> None:
    first, _, rest = path.partition(".")
    if not isinstance(table, dict) or key.count(".") > MAX_DEPTH:
        raise InputError(f"{key}: there is no such key, since what comes before it is no table")
    for pair in RIVALS:
        if first in pair:
            table.pop(pair[1 - pair.index(first)], None)
    if rest:
        _put(table.setdefault(first, {}), rest, value, key)
        return
    table[first] = plain(value)
    if first == "distribution" and str(value) in DISTRIBUTIONS:
        for stale in VALUES:
            if STANDS_FOR.get(stale, stale) not in DISTRIBUTIONS[value][1]:
                table.pop(stale, None)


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
