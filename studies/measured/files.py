"""From a file or a pandas table to the times in it. `fit` and `samples` share this."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from evaluators.common import Array
from studies.common.errors import about
from studies.common.files import decode, read_bytes
from studies.measured.contents import Contents
from studies.measured.grids import grid, region, split_dates
from studies.measured.layouts import by_columns, by_rows, counts, orders, overview, sideways
from studies.measured.reading import LayoutError, Reading, warn
from studies.measured.sources import delimited, frames, workbook
from tuner import InputError
from tuner.records import Json


def read(source: "Path | frames.Table", options: Json, strict: bool = True) -> Contents:
    """A `unit` of None takes plain numbers as they are."""
    reading = Reading.of(options)
    reading = replace(reading, unit=None) if options.get("unit", "") is None else reading
    with about(str(source) if isinstance(source, Path) else f"the {type(source).__name__}"):
        table = None
        try:
            table, delimiter = _table(source, reading)
            return _contents(table, reading, delimiter, strict)
        except LayoutError as error:
            raise InputError(f"{error}\n{overview.of(table)}") from None


def _table(source: "Path | frames.Table", reading: Reading) -> tuple[region.Region, str | None]:
    """The table, and the delimiter if it is in a text file."""
    if not isinstance(source, Path):
        return frames.region(source, reading), None
    cells, delimiter = _cells(source, reading)
    return region.find(cells, reading), delimiter


def _contents(
    table: region.Region, reading: Reading, delimiter: str | None, strict: bool
) -> Contents:
    table, reading = split_dates.joined(table, reading)
    if reading.orders:
        return orders.read(table, reading, delimiter)
    if reading.counts:
        return counts.read(table, reading, delimiter)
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
    if not stations:
        raise InputError(f"{path} gives no times with these options")
    if len(stations) > 1:
        names = ", ".join(station.name for station in stations[:20])
        raise InputError(f"{path} has times for {names}; choose one with column")
    if assumed and unit not in (None, "s") and stations[0].plain:
        warn(
            f"{path.name}: its numbers were read in the study's unit, {unit}; "
            "give the samples a unit to confirm or change that"
        )
    return stations[0].times
