"""Finding the rows of a table's header, and joining them into one header for each column.

    Cut             Weld               <- merged cells, saved as a text and then blanks
    Left   Right    Left   Right
    s      s        s      s           <- a row of units

These three rows give the headers "Cut Left (s)", "Cut Right (s)" and so on.
"""

import re

import numpy as np
from numpy.typing import NDArray

from studies.common.text import fold, tidy, with_plain_numerals
from studies.measured.cells.headers import unit_of
from studies.measured.grids.data_start import numeric_columns
from studies.measured.grids.grid import Grid
from studies.measured.grids.vocabulary import ABSENT, BLANK, VALUE, Kinds

MAX_ROWS = 4  # of one header; more would take in the lines of a preamble
_SHORT_WORD = re.compile(r"[(\[]?[\w:]{1,8}[)\]]?")  # "min", "(kg)" or "[mm:ss]"
_COMMENT_MARK = re.compile(r"^#\s+")  # with which NumPy, for one, begins a header


def find(
    grid: Grid, rows_above: NDArray[np.intp], kinds_above: Kinds, data_kinds: Kinds, columns: range
) -> list[int]:
    """Find the header: the row above the data and, if that is not enough, those above it too.

    One row is enough if it tells the columns of values apart, and is more than a row of units.

    Args:
        grid: The whole grid.
        rows_above: The indices in the grid of the filled rows above the data.
        kinds_above: The kinds of their cells, with the shape (rows, columns).
        data_kinds: The same for the top rows of the data.
        columns: The indices in the grid of the table's columns.

    Returns:
        The indices in the grid of the header's rows, from the top. There may be none.
    """
    has_values = (data_kinds == VALUE).any(axis=0) & numeric_columns(data_kinds)
    if not has_values.any():  # the times are all missing, and the header must still be found
        has_values = np.ones_like(has_values)
    stands_over_values = (kinds_above[:, has_values] != BLANK).any(axis=1)
    says_something = (kinds_above > ABSENT).any(axis=1)
    candidates: list[int] = rows_above[stands_over_values & says_something].tolist()
    if has_values.sum() > 1:
        candidates = _without_last_remark(grid, candidates, columns)
    if not candidates:
        return []

    header = candidates[-1:]
    lowest_row = grid[header[0], columns]
    texts = [_header_text(cell) for cell in lowest_row[has_values]]
    only_units = all(_is_unit_cell(with_plain_numerals(text)) for text in texts if text)
    all_differ = len({fold(text) for text in texts}) == len(texts)
    if all(texts) and all_differ and not only_units:
        return header

    for row in reversed(candidates[:-1]):
        # A single cell is a title, unless it stands right above a row of units and so is a name.
        filled_count = np.count_nonzero(grid[row, columns] != "")
        names_the_units = only_units and len(header) == 1
        is_title = filled_count < 2 and not names_the_units
        is_adjacent = header[0] - row <= 1
        if is_title or not is_adjacent or len(header) == MAX_ROWS:
            break
        header.insert(0, row)
    return header


def _without_last_remark(grid: Grid, rows: list[int], columns: range) -> list[int]:
    """Drop a remark between the header and the data, which fills only the first cell."""
    if len(rows) < 2:
        return rows
    later_columns = columns[1:]
    last_fills_more = any(grid[rows[-1], later_columns])
    previous_fills_more = any(grid[rows[-2], later_columns])
    if previous_fills_more and not last_fills_more:
        return rows[:-1]
    return rows


def _is_unit_cell(text: str) -> bool:
    """Tell whether a cell is only a unit of time, a form like mm:ss, or a word in brackets."""
    if not _SHORT_WORD.fullmatch(text):
        return False
    return bool(unit_of(text)) or ":" in text or text[0] in "(["


def _header_text(cell: str) -> str:
    """Tidy a cell of the header. In a row of units, a dash says that a column has none."""
    if not cell.strip(" -–—"):
        return ""
    return tidy(cell)


def join(grid: Grid, header_rows: list[int], columns: range) -> list[str]:
    """Return one header for each column from these rows of the grid, or "" where there is none."""
    if not header_rows:
        return [""] * len(columns)
    levels = [list(map(_header_text, grid[row, columns])) for row in header_rows]
    _fill_merged_cells(levels)
    return [_join_parts(parts) for parts in zip(*levels, strict=True)]


def _fill_merged_cells(levels: list[list[str]]) -> None:
    """Copy a merged cell's text into the blanks to its right, in all levels but the lowest.

    A blank is part of a merged cell if it has text below it, and nothing above it begins anew.
    """
    for level in reversed(range(len(levels) - 1)):
        texts = levels[level]
        texts_below = levels[level + 1]
        for column in range(1, len(texts)):
            has_text_above = any(upper[column] for upper in levels[:level])
            if not texts[column] and texts_below[column] and not has_text_above:
                texts[column] = texts[column - 1]


def _join_parts(parts: tuple[str, ...]) -> str:
    """Join a column's cells of the header, from the top: "Cut" and "s" become "Cut (s)"."""
    words = list(dict.fromkeys(part for part in parts if part))
    if len(words) > 1 and unit_of(words[-1]):
        unit = words[-1]
        if unit_of(unit) == unit_of(words[-2]) and len(unit) < 10:
            words.pop()  # the row of units repeats the name's own
        elif re.fullmatch(r"\w+", unit):
            words[-1] = f"({unit})"
    return _COMMENT_MARK.sub("", " ".join(words))
