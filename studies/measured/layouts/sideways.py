"""The time-study form that has a row for each station, and its cycles across."""

import re
from dataclasses import replace

import numpy as np

from studies.measured.grids import region
from studies.measured.grids.region import STATION, TEXT, Region, label
from studies.measured.reading import Reading, warn
from tuner import InputError

FEWEST_CYCLES = 4
_CYCLE = re.compile(r"(cycle|obs|observation|trial|run|sample|reading|part|piece|t|#)? ?(\d{1,4})")


def upright(table: Region, reading: Reading) -> Region:
    """The table with a column for each station."""
    kinds = [region.kinds(table.cells(k)) for k in range(len(table.columns))]
    names = next((k for k, column in enumerate(kinds) if (column == TEXT).mean() > 0.5), None)
    if reading.stations_in is None:
        if names is None or not _runs_across(table, names):
            return table
        warn("each row was read as a station; --stations-in columns changes that")
    elif reading.stations_in == "columns":
        return table
    cells = table.grid[table.rows][:, table.columns]
    labels = ["" if _CYCLE.fullmatch(label(header)) else header for header in table.headers]
    turned = np.vstack([np.array([labels], object), cells])[:, names or 0 :].T
    return region.find(turned, replace(reading, range=None))


def _runs_across(table: Region, names: int) -> bool:
    cycles = [match for header in table.headers if (match := _CYCLE.fullmatch(label(header)))]
    numbers = [int(match[2]) for match in cycles]
    if len(numbers) < FEWEST_CYCLES or numbers != list(range(1, len(numbers) + 1)):
        return False
    texts = [label(text) for text in table.cells(names).column]
    if len(set(texts)) < len(texts):
        return False
    heading = label(table.headers[names])
    if STATION.fullmatch(heading) or re.search(r"element|task|activity", heading):
        return True
    if len(texts) >= len(numbers):
        return False
    if cycles[0][1] not in (None, "t", "#"):
        return True
    raise InputError(
        "its columns are numbered and its rows are named, so either could be the stations; "
        "settle it with --stations-in rows or --stations-in columns"
    )
