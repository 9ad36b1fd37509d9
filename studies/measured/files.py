"""From a file to the times in it. `fit` and `samples` share this."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from evaluators.common import Array
from studies.common.errors import about
from studies.measured import by_columns, by_rows, grid, region, sideways
from studies.measured.reading import Contents, Reading, warn
from tuner import InputError


def read(path: Path, reading: Reading) -> Contents:
    with about(str(path)):
        cells, delimiter = grid.read(path, reading)
        table = region.find(cells, reading)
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
