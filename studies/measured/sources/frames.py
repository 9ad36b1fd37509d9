"""Turning a pandas DataFrame or Series into a table of text, whose header is already known."""

import datetime
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from studies.common.text import fold, tidy
from studies.measured.cells.shapes import Cells
from studies.measured.grids.grid import check_size, number_text, parse_range
from studies.measured.grids.region import Region
from studies.measured.grids.vocabulary import TEXT, kinds
from studies.measured.reading import Reading
from tuner import InputError

Table: TypeAlias = "pd.DataFrame | pd.Series[Any]"


def to_region(table: Table, reading: Reading) -> Region:
    """Write a pandas table as text, with its names in row 1, as they would be in a file.

    Raises:
        InputError: It is empty or too large, or an option makes sense only for files.
    """
    for option in ("sheet", "delimiter", "encoding"):
        if getattr(reading, option):
            raise InputError(f"{option} is an option for files; leave it out")
    if table.empty:
        raise InputError("it is empty; give it a row for each cycle or operation")
    named_columns = list(_index_columns(table.index, reading))
    if isinstance(table, pd.Series):
        named_columns.append((table.name, table))
    else:
        named_columns.extend(table.items())
    check_size(len(table), len(named_columns))

    grid = np.empty((len(table) + 1, len(named_columns)), object)
    for column, (name, values) in enumerate(named_columns):
        grid[0, column] = _header_text(name)
        grid[1:, column] = _column_texts(values)
    rows, columns = parse_range(reading.range, grid)
    if rows.stop < 2:
        raise InputError(f"{reading.range} holds only the names; the values begin in row 2")
    return Region(
        grid=grid,
        rows=np.arange(max(rows.start, 1), rows.stop),
        columns=list(columns),
        headers=grid[0, columns].tolist(),
        header_rows=[0],
    )


def _index_columns(index: "pd.Index[Any]", reading: Reading) -> Iterator[tuple[object, Any]]:
    """Yield the name and the values of each level of an index that is to count as a column.

    An index can name stations or summaries. Its numbers are no times, unless an option names it.
    """
    names_in_options = [*reading.named_columns, *reading.column, *dict(reading.where)]
    requested = {fold(name) for name in names_in_options}
    for level_number in range(index.nlevels):
        level = index.get_level_values(level_number)
        if fold(_header_text(level.name)) in requested:
            yield level.name, level
        elif level.dtype.kind == "O":
            texts = _column_texts(level)
            is_word = kinds(Cells(texts)) == TEXT
            if is_word.any():
                yield level.name, np.where(is_word, texts, "")


def _header_text(name: object) -> str:
    """Write a column's name as text. That of a MultiIndex is a tuple, whose parts are joined."""
    parts = name if isinstance(name, tuple) else (name,)
    return tidy(" ".join(str(part) for part in parts if part is not None))


def _column_texts(values: Any) -> NDArray[np.object_]:
    """Write each value as text, with an empty string for a missing one."""
    # As a Python object, a float32 would gain digits that it never had.
    cells = values.to_numpy() if values.dtype == np.float32 else values.astype(object)
    missing = np.asarray(pd.isna(values)).tolist()
    texts = []
    for cell, is_missing in zip(cells, missing, strict=True):
        if is_missing:
            texts.append("")
        else:
            texts.append(_cell_text(cell))
    return np.array(texts, object)


def _cell_text(cell: object) -> str:
    """Write a value as a person would type it. A time difference is written in seconds."""
    if isinstance(cell, float | np.floating):
        # Through text, a float32 of 1.1 stays 1.1.
        return number_text(float(str(cell)))
    if isinstance(cell, pd.Timedelta):
        cell = cell.to_timedelta64()  # total_seconds() drops nanoseconds
    if isinstance(cell, np.timedelta64):
        unit, _ = np.datetime_data(cell.dtype)
        if unit not in ("Y", "M"):  # years and months have no fixed length
            seconds = float(cell / np.timedelta64(1, "s"))
            return f"{number_text(seconds)} s"
    if isinstance(cell, datetime.timedelta):
        return f"{number_text(cell.total_seconds())} s"
    return str(cell)
