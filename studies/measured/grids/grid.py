"""A grid of text: the limits on its size, and its cells and ranges as a spreadsheet names them."""

import re
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from tuner import InputError

Grid: TypeAlias = NDArray[np.object_]  # strings, with the shape (rows, columns), from cell A1

# The largest input that is accepted, which keeps a wrong file from exhausting the memory.
MAX_BYTES = 256 * 2**20
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 30_000_000

_CORNER = r"\s*([A-Z]{1,3})?(\d{1,9})?\s*"  # "D5", "D" or "5"
_RANGE = re.compile(f"{_CORNER}:{_CORNER}")


def parse_range(text: str | None, grid: Grid) -> tuple[range, range]:
    """Return the indices of the rows and of the columns in a range like D5:Q64, D:Q or D5:Q.

    The range is cut to the grid, and None stands for all of it.

    Raises:
        InputError: The text is no range, or the range holds no cell of the grid.
    """
    rows, columns = map(range, grid.shape)
    if text is None:
        return rows, columns
    match = _RANGE.fullmatch(text.upper().replace("$", ""))
    if not match or not any(match.groups()) or "0" in match.groups():
        raise InputError(f"a range is written like D5:Q64, not {text!r}")
    left, top, right, bottom = match.groups()
    first_row = int(top or 1)
    last_row = int(bottom or len(rows))
    first_column = column_number(left or "A")
    last_column = column_number(right or "ZZZ")
    rows = rows[first_row - 1 : last_row]
    columns = columns[first_column - 1 : last_column]
    if not rows or not columns:
        raise InputError(f"the range {text} is reversed, or lies outside the data")
    return rows, columns


def column_letters(index: int) -> str:
    """Return a spreadsheet's name for the column of this index: A for 0, and AA for 26."""
    leading, last = divmod(index, 26)
    last_letter = chr(ord("A") + last)
    if index < 26:
        return last_letter
    return column_letters(leading - 1) + last_letter


def column_number(letters: str) -> int:
    """Return the number of a spreadsheet's column, counted from 1: 1 for A, and 27 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def check_size(rows: int, columns: int) -> None:
    """Raise an `InputError` if a grid of so many rows and columns is past the limits."""
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"it has {rows:,} rows and {columns:,} columns; the limits are {MAX_ROWS:,} rows, "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells"
        )


def number_text(number: float) -> str:
    """Write a number as the text of a cell, so that it can be read back in only one way.

    A true 1.234 becomes "1.2340", since its point could otherwise be a thousands separator.
    """
    if number.is_integer() and abs(number) < 1e21:
        return str(int(number))
    text = repr(number)
    has_three_decimals = text[-4:-3] == "." and text[-3:].isdigit()
    if has_three_decimals:
        return text + "0"
    return text
