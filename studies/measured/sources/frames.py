"""A pandas table as a grid whose header is known."""

import datetime
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from studies.common.text import fold, tidy
from studies.measured.cells.shapes import Cells
from studies.measured.grids.grid import area, check_size, number_text
from studies.measured.grids.region import TEXT, Region, kinds
from studies.measured.reading import Reading
from tuner import InputError

Table: TypeAlias = "pd.DataFrame | pd.Series[Any]"


def region(table: Table, reading: Reading) -> Region:
    """Its names are row 1, as they would be in a file."""
    for option in ("sheet", "delimiter", "encoding"):
        if getattr(reading, option):
            raise InputError(f"{option} is an option for files; leave it out")
    if table.empty:
        raise InputError("it is empty; give it a row for each cycle or operation")
    columns: list[tuple[object, Any]] = list(_labels(table.index, reading))
    columns += [(table.name, table)] if isinstance(table, pd.Series) else list(table.items())
    check_size(len(table), len(columns))
    grid = np.empty((len(table) + 1, len(columns)), object)
    for k, (name, values) in enumerate(columns):
        grid[0, k], grid[1:, k] = _name(name), _texts(values)
    rows, kept = area(reading.range, grid)
    if rows.stop < 2:
        raise InputError(f"{reading.range} holds only the names; the values begin in row 2")
    below = np.arange(max(rows.start, 1), rows.stop)
    return Region(grid, below, list(kept), grid[0, kept].tolist(), [0])


def _labels(index: "pd.Index[Any]", reading: Reading) -> Iterator[tuple[object, Any]]:
    """An index can name stations or summaries. Its numbers are no times, unless asked for."""
    asked = {fold(name) for name in [*reading.named, *reading.column, *dict(reading.where)]}
    for level in map(index.get_level_values, range(index.nlevels)):
        if fold(_name(level.name)) in asked:
            yield level.name, level
        elif level.dtype.kind == "O":
            texts = _texts(level)
            if (words := kinds(Cells(texts)) == TEXT).any():
                yield level.name, np.where(words, texts, "")


def _name(name: object) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return tidy(" ".join(str(part) for part in parts if part is not None))


def _texts(values: Any) -> NDArray[np.object_]:
    cells = values.to_numpy() if values.dtype == np.float32 else values.astype(object)
    missing = np.asarray(pd.isna(values)).tolist()
    return np.array(
        ["" if gap else _text(x) for x, gap in zip(cells, missing, strict=True)], object
    )


def _text(cell: object) -> str:
    if isinstance(cell, float | np.floating):
        # Through text, a float32 of 1.1 stays 1.1.
        return number_text(float(str(cell)))
    if isinstance(cell, pd.Timedelta):
        cell = cell.to_timedelta64()  # total_seconds() drops nanoseconds
    if isinstance(cell, np.timedelta64) and np.datetime_data(cell.dtype)[0] not in "YM":
        return f"{number_text(float(cell / np.timedelta64(1, 's')))} s"
    if isinstance(cell, datetime.timedelta):
        return f"{number_text(cell.total_seconds())} s"
    return str(cell)
