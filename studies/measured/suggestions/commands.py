"""The command that a refusal suggests. It has been tried on the file."""

import re
import shlex
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import TypeAlias

from studies.measured.grids.region import Region
from studies.measured.reading import Reading, UnsettledError, flag
from studies.measured.suggestions import guesses
from tuner import InputError
from tuner.records import Json

MOST_GUESSES = 8  # that are tried
OF_THE_LAYOUT = re.compile(r".*_column|column|events|orders|stops|running|stations_in")

Finder: TypeAlias = Callable[[Reading], Region]
Reader: TypeAlias = Callable[[Reading], object]


def ways(
    find: Finder, read: Reader, reading: Reading, options: Json, error: InputError
) -> list[Json]:
    """Options that do read it: those of the first guess that works."""
    kept = {key: x for key, x in options.items() if x and not OF_THE_LAYOUT.fullmatch(key)}
    told = reading.start_column or reading.order_column or reading.column or reading.running
    if told or (reading.stamp_column and (reading.orders or reading.events)):
        return []  # the layout was given, and the fault is in the file
    try:
        table = find(Reading(range=reading.range, unit=reading.unit))
    except InputError:
        return []
    known = getattr(error, "guess", None)
    guessed = guesses.likeliest_first(table, reading) if len(table.rows) else ()
    for readings in [[known]] if known else islice(guessed, MOST_GUESSES):
        unit = {"unit": "h"} if "unit" not in kept and any("orders" in x for x in readings) else {}
        if found := [way for x in readings for way in _working(read, x | kept | unit)]:
            return found
    return []


def _working(read: Reader, options: Json) -> Iterator[Json]:
    try:
        read(Reading.of(options))
    except UnsettledError as doubt:
        for value in doubt.values if doubt.option not in options else ():
            yield from _working(read, options | {doubt.option: value})
    except InputError:
        return
    else:
        yield options


def command(source: object, options: Json) -> str:
    if not isinstance(source, Path):
        return f"studies.fit(table, {', '.join(f'{key}={x!r}' for key, x in options.items())})"
    words = ["tuner", "fit", _quoted(f"./{source}" if str(source)[0] == "-" else str(source))]
    for name, given in options.items():
        if isinstance(given, dict):
            given = [f"{key}={x}" for key, x in given.items()]
        for value in given if isinstance(given, list | tuple) else [given]:
            words += [flag(name)] if value is True else [flag(name), _quoted(str(value))]
    return " ".join(words)


def _quoted(word: str) -> str:
    """In double quotes where that is safe, since the shells of Windows know no others."""
    plain = shlex.quote(word)
    return plain if plain == word or re.search(r'["$`!]|\\(\\|$)', word) else f'"{word}"'
