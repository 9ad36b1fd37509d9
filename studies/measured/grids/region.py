"""Finding the table in a grid of text: its rows of data, its columns and their headers.

    Time study, line 2                  <- a preamble, which is not read
           Cut    Weld                  <- a header, here of two rows
    Part   (s)    (s)
    1      41.2   63.0                  <- the data

`data_start` finds the first row of data, and `header_rows` the header above it. Both look only at
the top of the grid. The result is a `Region`, which all the readers work on.
"""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from studies.common.text import fold, tidy, with_plain_numerals
from studies.common.units import SECONDS_IN_DATA_UNIT
from studies.measured.cells.headers import (
    is_spelt_out_unit,
    seconds_in,
    unit_of,
    unit_words,
    without_unit,
)
from studies.measured.cells.shapes import Cells
from studies.measured.grids import data_start, header_rows
from studies.measured.grids.grid import Grid, column_letters, parse_range
from studies.measured.grids.vocabulary import VALUE, kinds
from studies.measured.reading import Reading, pick, warn
from tuner import InputError

TOP_ROWS = 120  # filled rows in which the header is sought; more would allow a longer preamble
# A unit in a title, as in "All times in min" or "Cycle times (s)".
_STATED_UNIT = re.compile(r"(?i)(?:\bin |[(\[])(ms|min|minutes|hours|h|s|sec|seconds)\b")


@dataclass(frozen=True)
class Region:
    """A table within a grid. Its methods take a column's index among the table's own columns.

    Attributes:
        grid: All the cells of the file, also those outside the table.
        rows: The indices in the grid of the rows of data, which are below the header and not empty.
        columns: The index in the grid of each of the table's columns.
        headers: Each column's header as written, or an empty string if it has none.
        header_rows: The indices in the grid of the rows that the headers came from.
    """

    grid: Grid
    rows: NDArray[np.intp]
    columns: list[int]
    headers: list[str]
    header_rows: list[int]

    def column(self, name: str) -> int:
        """Return the index of the column that a user means by a name, with or without its unit.

        Raises:
            InputError: No column has that name, or several have.
        """
        names = [self.name(column) for column in range(len(self.columns))]
        try:
            return pick(name, names, "column")
        except InputError:
            if any(fold(name) == fold(header) for header in self.headers):
                return pick(name, self.headers, "column")
            raise

    def name(self, column: int) -> str:
        """Return a column's header without its unit, or a name like "Column C" if it has none."""
        header = self.headers[column]
        if not header:
            return f"Column {column_letters(self.columns[column])}"
        return without_unit(header) or header

    def unit(self, column: int) -> float | None:
        """Return the seconds in the unit that a column's header gives, or None if it gives none."""
        return unit_of(self.headers[column])

    def cells(self, column: int, rows: NDArray[np.intp] | None = None) -> Cells:
        """Return a column's cells in these rows of the grid, or by default in all rows of data."""
        if rows is None:
            rows = self.rows
        return Cells(self.grid[rows, self.columns[column]])


def find(grid: Grid, reading: Reading) -> Region:
    """Find the table in a grid, within the user's range if there is one.

    Raises:
        LayoutError: No column holds times.
        InputError: The grid or the range is empty.
    """
    rows, columns = parse_range(reading.range, grid)
    # A range that holds only data still has its header above it.
    search_from = max(0, rows.start - header_rows.MAX_ROWS - 2)
    filled_rows = _filled_rows(grid, range(search_from, rows.stop), columns)
    if not (filled_rows >= rows.start).any():
        if reading.range is None:
            raise InputError("there is nothing in it")
        raise InputError(f"{reading.range} is empty")

    top_rows = filled_rows[:TOP_ROWS]
    top_kinds = np.column_stack([kinds(Cells(grid[top_rows, column])) for column in columns])
    first_in_range = int(np.argmax(top_rows >= rows.start))
    start = data_start.find(grid[top_rows][:, columns], top_kinds, first_in_range, reading)
    header = header_rows.find(grid, top_rows[:start], top_kinds[:start], top_kinds[start:], columns)
    headers = header_rows.join(grid, header, columns)

    for row, row_kinds in zip(top_rows[:start], top_kinds, strict=False):
        if row in header:
            continue
        text = with_plain_numerals(" ".join(grid[row, columns]))
        if row >= rows.start and (row_kinds == VALUE).any():
            warn(f"row {row + 1} is above the header and was not read: {tidy(text)[:60]!r}")
        unit_word = _unit_word_in_title(text)
        if unit_word and seconds_in(unit_word) != SECONDS_IN_DATA_UNIT.get(reading.unit or ""):
            warn(f"row {row + 1} speaks of {unit_word!r}; if that is the unit, give it with --unit")
    return Region(grid, filled_rows[start:], list(columns), headers, header)


def _filled_rows(grid: Grid, rows: range, columns: range) -> NDArray[np.intp]:
    """Return those of the rows that have any text in these columns."""
    # Most rows drop out at the first column, so the others cost little.
    empty_rows = np.arange(rows.start, rows.stop)
    for column in columns:
        empty_rows = empty_rows[grid[empty_rows, column] == ""]
    is_filled = np.ones(len(rows), bool)
    is_filled[empty_rows - rows.start] = False
    return np.flatnonzero(is_filled) + rows.start


def _unit_word_in_title(text: str) -> str | None:
    """Return the first word in a row of the preamble that seems to give the unit of the times."""
    if stated := _STATED_UNIT.search(text):
        return stated[1].lower()
    return next(filter(is_spelt_out_unit, unit_words(text)), None)
