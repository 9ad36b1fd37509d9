"""Changing a study by dotted keys, as `--set` and `--vary` do."""

from collections.abc import Iterable, Mapping
from typing import Any

from evaluators.model.policy import VARIABLES
from studies.common.toml_values import MAX_DEPTH, literal, pairs, plain
from studies.definition.quantities import mention_mixed
from studies.definition.times import DISTRIBUTIONS, STANDS_FOR, VALUES
from tuner import InputError
from tuner.errors import unknown, warn
from tuner.records import Json
from tuner.variables import doubt_about

RIVALS = [*STANDS_FOR.items(), ("patience", "join_probability")]
CHANCES = ("scrap", "rework", "join_probability")

Settings = Mapping[str, Any] | Iterable[str]


def parse(settings: Settings) -> Json:
    if isinstance(settings, Mapping):
        return dict(plain(settings))
    return {key: literal(text) for key, text in pairs(settings)}


def span(name: str, given: Any) -> Any:
    """A variable as the study file writes it, from N, LOW:HIGH[:STEP] or a tuple of these."""
    parts = [literal(part) for part in given.split(":")] if isinstance(given, str) else plain(given)
    if not isinstance(parts, list):
        return parts
    texts = [part for part in parts if isinstance(part, str)]
    if not 1 <= len(parts) <= 3 or (texts and not (name.endswith("qlt") and all(texts))):
        raise InputError(f"{name} must be a number, LOW:HIGH or LOW:HIGH:STEP, not {given!r}")
    mention_mixed(name, parts)
    numbers = all(isinstance(part, int | float) for part in parts)
    if isinstance(given, list) and numbers and (doubt := doubt_about(name, parts)):
        warn(f"{doubt}. To try each of several values, sweep over them")
    return parts[0] if len(parts) == 1 else dict(zip(("low", "high", "step"), parts, strict=False))


def apply(data: Json, settings: Mapping[str, Any]) -> None:
    _mention_new_params(data, settings)
    for key, value in settings.items():
        if _names_a_variable(key):
            key, value = f"policy.{key.removeprefix('policy.')}", span(key, value)
        if key.startswith("stations.") and isinstance(data.get("stations"), list):
            stations, rest = _stations(data["stations"], key)
            for station in stations:
                _put(station, rest, value, key)
        else:
            _put(data, key, value, key)


def _mention_new_params(data: Json, keys: Iterable[str]) -> None:
    """No schema knows a plugin's parameters, so a misspelt one would be ignored in silence."""
    stations = data.get("stations")
    owners = [data, *(stations if isinstance(stations, list) else ())]
    tables = [owner.get("params") for owner in owners if isinstance(owner, dict)]
    known = sorted({name for table in tables if isinstance(table, dict) for name in table})
    for key in keys:
        _, is_param, rest = f".{key}".partition(".params.")
        if is_param and known and rest.partition(".")[0] not in known:
            warn(f"{key} was added, since the study's parameters are only {', '.join(known):.200}")


def _names_a_variable(key: str) -> bool:
    section, _, name = key.partition(".")
    return key in VARIABLES or (
        section == "policy" and name.isidentifier() and name != "working_days"
    )


def _stations(stations: list[Any], key: str) -> tuple[list[Any], str]:
    """The stations that the key names, by name, by number or as *, and the rest of the key."""
    rest = key.removeprefix("stations.")
    names = [str(at.get("name", "")) if isinstance(at, dict) else "" for at in stations]
    labels = [(name, k) for k, name in enumerate(names) if name]
    labels += [(str(k + 1), k) for k in range(len(stations))]
    if rest.startswith("*."):
        # The first station can have no buffer.
        return stations[1:] if rest.startswith("*.buffer") else stations, rest[2:]
    matches = [(label, k) for label, k in labels if rest.startswith(f"{label}.")]
    if not matches:
        if rest in dict(labels):
            raise InputError(f"{key}: name one of the station's keys, as in {key}.rate")
        raise InputError(f"{key}: {unknown('station', rest.partition('.')[0], dict(labels))}")
    longest = max((label for label, _ in matches), key=len)
    places = {k for label, k in matches if label == longest}
    if len(places) > 1:
        raise InputError(
            f"{key}: {longest!r} could be more than one station; give them other names"
        )
    return [stations[places.pop()]], rest[len(longest) + 1 :]


def _put(table: Any, path: str, value: Any, key: str, free: bool = False) -> None:
    """Set a key, and remove those that it replaces. In a `free` table no key has a meaning."""
    first, _, rest = path.partition(".")
    if not isinstance(table, dict) or key.count(".") > MAX_DEPTH:
        raise InputError(f"{key}: there is no such key, since what comes before it is no table")
    if free or first == "params":
        if rest:
            _put(table.setdefault(first, {}), rest, value, key, free=True)
        else:
            table[first] = plain(value)
        return
    for pair in RIVALS:
        if first in pair:
            table.pop(pair[1 - pair.index(first)], None)
    if rest == "n" and first in CHANCES and not isinstance(table.get(first, {}), dict):
        table[first] = {"value": table[first]}
    if rest:
        _put(table.setdefault(first, {}), rest, value, key)
        return
    table[first] = plain(value)
    if first == "distribution" and str(value) in DISTRIBUTIONS:
        for stale in VALUES:
            if STANDS_FOR.get(stale, stale) not in DISTRIBUTIONS[value][1]:
                table.pop(stale, None)
