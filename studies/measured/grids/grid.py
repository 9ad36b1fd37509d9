"""A grid of text: its limits, and its cells and ranges as a spreadsheet names them."""

import re
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from tuner import InputError

Grid: TypeAlias = NDArray[np.object_]  # by row and column, from cell A1

MAX_BYTES = 256 * 2**20
MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 5_000_000, 2_000, 30_000_000


def area(text: str | None, grid: Grid) -> tuple[range, range]:
    """The rows and the columns of a range like D5:Q64, D:Q or D5:Q."""
    rows, columns = map(range, grid.shape)
    if text is None:
        return rows, columns
    corner = r"\s*([A-Z]{1,3})?(\d{1,9})?\s*"
    match = re.fullmatch(f"{corner}:{corner}", text.upper().replace("$", ""))
    if not match or not any(match.groups()) or "0" in match.groups():
        raise InputError(f"a range is written like D5:Q64, not {text!r}")
    left, top, right, bottom = match.groups()
    rows = rows[int(top or 1) - 1 : int(bottom or len(rows))]
    columns = columns[column_number(left or "A") - 1 : column_number(right or "ZZZ")]
    if not rows or not columns:
        raise InputError(f"the range {text} is reversed, or lies outside the data")
    return rows, columns


def letters(column: int) -> str:
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def column_number(name: str) -> int:
    return sum((ord(x) - ord("A") + 1) * 26**k for k, x in enumerate(reversed(name)))


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"it has {rows:,} rows and {columns:,} columns; the limits are {MAX_ROWS:,} rows, "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells"
        )


def number_text(number: float) -> str:
    """Trailing zeros keep a true 1.234 from looking like a thousands separator."""
    text = str(int(number)) if number.is_integer() and abs(number) < 1e21 else repr(number)
    return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text
