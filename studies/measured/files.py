"""From a file or a pandas table to the times in it. `fit` and `samples` share this."""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from evaluators.common import Array
from studies.common.errors import about
from studies.common.files import decode, read_bytes
from studies.measured.contents import Contents
from studies.measured.grids import grid, region
from studies.measured.layouts import by_columns, by_rows, orders, sideways
from studies.measured.reading import Reading, UnsettledError, warn
from studies.measured.sources import delimited, frames, workbook
from studies.measured.suggestions import commands
from studies.measured.suggestions.commands import Finder
from tuner import InputError
from tuner.records import Json


def read(source: "Path | frames.Table", options: Json, strict: bool = True) -> Contents:
    """A `unit` of None takes plain numbers as they are."""
    reading = Reading.of(options)
    reading = replace(reading, unit=None) if options.get("unit", "") is None else reading
    with about(str(source) if isinstance(source, Path) else f"the {type(source).__name__}"):
        if isinstance(source, Path):
            cells, delimiter = _cells(source, reading)
            find: Finder = partial(region.find, cells)
        else:
            find, delimiter = partial(frames.region, source), None
        try:
            return _contents(find, reading, delimiter, strict)
        except UnsettledError:
            raise
        except InputError as error:
            with warnings.catch_warnings(action="ignore"):
                ways = commands.ways(
                    find, lambda x: _contents(find, x, delimiter, True), reading, options, error
                )
            if not ways:
                raise
            lines = "".join(f"\n  {commands.command(source, way)}" for way in ways)
            which = "This reads it" if len(ways) == 1 else "One of these reads it"
            raise InputError(
                f"{error}\n{which}, if the columns are what they seem:{lines}"
            ) from None


def _contents(find: Finder, reading: Reading, delimiter: str | None, strict: bool) -> Contents:
    table = find(reading)
    if reading.orders:
        return orders.read(table, reading, delimiter)
    if reading.by_rows:
        contents = by_rows.read(table, reading, delimiter)
    else:
        contents = by_columns.read(sideways.upright(table, reading), reading, delimiter, strict)
    for empty in [station for station in contents.stations if not len(station.times)]:
        why = ", ".join(f"{count} {reason}" for reason, count in empty.skipped.items())
        if reading.column or len(contents.stations) == 1:
            raise InputError(f"{empty.name} has no times ({why})")
        contents.ignored[empty.name] = f"has no times ({why})"
        contents.stations = [station for station in contents.stations if station is not empty]
        warn(f"{empty.name} has no times ({why})")
    return contents


def _cells(path: Path, reading: Reading) -> tuple[grid.Grid, str | None]:
    """The cells, and the delimiter if it is a text file."""
    content = read_bytes(path, grid.MAX_BYTES)
    if content.startswith(workbook.MARKS):
        return workbook.read(content, reading), None
    if reading.sheet:
        raise InputError("--sheet is for workbooks, and this is a text file")
    text = decode(content, reading.encoding)
    del content
    return delimited.read(text, reading)


def read_samples(path: Path, unit: str | None, *, assumed: bool, **options: Any) -> Array:
    """One station's times in `unit`, which was `assumed` if it is only the study's own."""
    stations = read(path, options | {"unit": unit}, strict=False).stations
    if len(stations) > 1:
        names = ", ".join(station.name for station in stations[:20])
        raise InputError(f"{path} has times for {names}; choose one with column")
    if assumed and unit not in (None, "s") and stations[0].plain:
        warn(
            f"{path.name}: its numbers were read in the study's unit, {unit}; "
            "give the samples a unit to confirm or change that"
        )
    return stations[0].times
