"""From a file or a pandas table to the times in it. `fit` and `samples` share this."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from evaluators.common import Array
from studies.common.errors import about
from studies.common.files import decode, read_bytes
from studies.measured import by_columns, by_rows, frames, grid, region, sideways, workbook
from studies.measured.reading import Contents, Reading, warn
from tuner import InputError


def read(source: "Path | frames.Table", reading: Reading) -> Contents:
    with about(str(source) if isinstance(source, Path) else f"the {type(source).__name__}"):
        if isinstance(source, Path):
            cells, delimiter = _cells(source, reading)
            table = region.find(cells, reading)
        else:
            table, delimiter = frames.region(source, reading), None
        if reading.by_rows:
            contents = by_rows.read(table, reading, delimiter)
        else:
            contents = by_columns.read(sideways.upright(table, reading), reading, delimiter)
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
    return grid.read(text, reading)


def read_samples(path: Path, unit: str | None, *, assumed: bool, **options: Any) -> Array:
    """One station's times in `unit`, which was `assumed` if it is only the study's own."""
    stations = read(path, replace(Reading.of(options), unit=unit)).stations
    if len(stations) > 1:
        names = ", ".join(station.name for station in stations[:20])
        raise InputError(f"{path} has times for {names}; choose one with column")
    if assumed and unit not in (None, "s") and stations[0].plain:
        warn(
            f"{path.name}: its numbers were read in the study's unit, {unit}; "
            "give the samples a unit to confirm or change that"
        )
    return stations[0].times
