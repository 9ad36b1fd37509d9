"""A grid of text, and a CSV file as one."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from studies.measured.reading import Reading
from tuner import InputError

Grid: TypeAlias = NDArray[np.object_]  # by row and column, from cell A1

MAX_BYTES = 256 * 2**20
MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 5_000_000, 2_000, 30_000_000
SAMPLE = 300  # lines that decide the delimiter


def read(text: str, reading: Reading) -> tuple[Grid, str]:
    """The cells of a text file, and its delimiter."""
    if not text.strip():
        raise InputError("the file is empty")
    declared = re.match(r'"?sep=(.)"?[ ,;\t]*\n', text)
    lines = list(islice(io.StringIO(text[:1_000_000]), SAMPLE))
    delimiter = reading.delimiter or (declared and declared[1]) or _delimiter(lines, reading)
    return _delimited(text, delimiter, max(line.count(delimiter) for line in lines) + 1), delimiter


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


def _delimiter(lines: list[str], reading: Reading) -> str:
    lines = [line for line in lines if line.strip()] or [""]
    counts = {}
    for mark in "\t;|,":
        try:
            counts[mark] = [
                len(row) for row in csv.reader(lines, delimiter=mark, skipinitialspace=True)
            ]
        except csv.Error:
            counts[mark] = [1]
    # A comma may be a decimal mark, so any other that parts the usual row wins.
    usual = {
        mark: Counter(reversed(per_row)).most_common(1)[0][0] for mark, per_row in counts.items()
    }
    best = max("\t;|", key=lambda mark: usual[mark])
    padded = all(re.search(r"(^|,)\s*\t|\t\s*(,|$)", line) for line in lines if "\t" in line)
    if usual[best] > 1 and not (
        best == "\t" and padded and usual[","] > 1 and _comma_header(lines)
    ):
        return best
    decimal = re.compile(r"\s*[-+]?[\d.:' \xa0\u202f]*\d,\d+\s*[a-zA-Z]{0,7}\s*")
    first = next((k for k, line in enumerate(lines) if re.match(r'\s*"?[-+]?\d', line)), 0)
    with_comma = [line for line in lines[first:] if "," in line]
    if not with_comma or not all(map(decimal.fullmatch, with_comma)):
        return max("\t;|,", key=lambda mark: (sum(n > 1 for n in counts[mark]), mark == ","))
    header = lines[first - 1] if first else ""
    if reading.decimal == "," or (header and not re.search(r",(?!\s*(s|sec|min|h)\s*$)", header)):
        return ";"  # one column of decimal commas
    if not header and reading.decimal is None:
        raise InputError(
            f"{with_comma[0].strip()!r} could be two times or one with a decimal comma; "
            "settle it with --delimiter comma or --decimal comma"
        )
    return ","


def _comma_header(lines: list[str]) -> bool:
    return any(re.search(r"[^\W\d]\s*,\s*[^\W\d]", line) for line in lines[:5])


def _delimited(text: str, delimiter: str, width: int) -> Grid:
    rows, content = text.count("\n") + 1, text.encode(errors="replace")
    while True:
        check_size(rows, width)
        try:
            # A full first line stops pandas from taking a long row's extra cells for an index.
            table = pd.read_csv(
                io.BytesIO((delimiter * width + "\n").encode() + content),
                sep=delimiter,
                header=None,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                names=range(width + 1),
            )
        except pd.errors.ParserError as error:
            if wider := re.search(r"saw (\d+)", str(error)):
                width = max(int(wider[1]), width + 1)
                continue
            row = re.search(r"row (\d+)", str(error))
            raise InputError(
                f"a quotation mark{f' in row {row[1]}' if row else ''} is never closed"
            ) from None
        cells: Grid = table.to_numpy()[1:]
        return cells if cells[:, -1].any() else cells[:, :-1]


def number_text(number: float) -> str:
    """Trailing zeros keep a true 1.234 from looking like a thousands separator."""
    text = str(int(number)) if number.is_integer() and abs(number) < 1e21 else repr(number)
    return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text
