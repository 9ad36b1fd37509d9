"""A CSV file or a sheet as a grid of text."""

import csv
import datetime
import html
import io
import re
import zipfile
import zlib
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from studies.common import files
from studies.common.units import SECONDS
from studies.measured.durations import seconds_in
from studies.measured.reading import Reading, pick, warn
from tuner import InputError

Grid: TypeAlias = NDArray[np.object_]  # by row and column, from cell A1

MAX_BYTES, MAX_UNPACKED = 256 * 2**20, 512 * 2**20
MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 5_000_000, 2_000, 30_000_000
SAMPLE = 300  # lines that decide the delimiter
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read(path: Path, reading: Reading) -> tuple[Grid, str | None]:
    """The cells, and the delimiter if it is a text file."""
    content = files.read_bytes(path, MAX_BYTES)
    if content.startswith(WORKBOOKS):
        return _workbook(content, reading.sheet, reading.unit), None
    if reading.sheet:
        raise InputError("--sheet is for workbooks, and this is a text file")
    text = files.decode(content, reading.encoding)
    del content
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
    columns = columns[_column_number(left or "A") - 1 : _column_number(right or "ZZZ")]
    if not rows or not columns:
        raise InputError(f"the range {text} is reversed, or lies outside the data")
    return rows, columns


def letters(column: int) -> str:
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _column_number(name: str) -> int:
    return sum((ord(x) - ord("A") + 1) * 26**k for k, x in enumerate(reversed(name)))


def _check_size(rows: int, columns: int) -> None:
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
        _check_size(rows, width)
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


def _workbook(content: bytes, wanted: str | None, unit: str | None) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        _check_package(content, unit)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if wanted:
            sheet = book.get_sheet_by_index(pick(str(wanted), book.sheet_names, "sheet"))
        else:
            shown = [x.name for x in book.sheets_metadata if x.visible == SheetVisibleEnum.Visible]
            sheet = _only_one([book.get_sheet_by_name(name) for name in shown])
        rows = sheet.to_python(skip_empty_area=False) if sheet.height else []
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"it is damaged, locked by a password or no workbook: {error}") from None
    if not rows:
        raise InputError(f"the sheet {sheet.name!r} is empty")
    grid = np.array([[_text(cell) for cell in row] for row in rows], dtype=object)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        # A name merged down a column stands for each row; a time would be counted again.
        if top < len(rows) and left < grid.shape[1] and re.match(r"\s*[^\W\d]", grid[top, left]):
            grid[top : bottom + 1, left] = grid[top, left]
    return grid


def _only_one(sheets: list[Any]) -> Any:
    def has_numbers(sheet: Any) -> bool:
        rows = islice(sheet.iter_rows(), 200) if sheet.height else ()
        return sum(any(re.match(r"\s*\d", _text(cell)) for cell in row) for row in rows) > 1

    filled = [sheet for sheet in sheets if has_numbers(sheet)] or sheets[:1]
    if len(filled) != 1:
        names = ", ".join(repr(sheet.name) for sheet in filled)
        raise InputError(f"it has more than one sheet of numbers; choose with --sheet: {names}")
    return filled[0]


def _check_package(content: bytes, unit: str | None) -> None:
    """Refuse what would unpack, or spread out, past the limits, before it is loaded."""
    if not content.startswith(WORKBOOKS[0]):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as package:
        if sum(entry.file_size for entry in package.infolist()) > MAX_UNPACKED:
            raise InputError(f"it unpacks to more than {MAX_UNPACKED // 2**20} MB; save it as CSV")
        for name in package.namelist():
            if name == "xl/styles.xml":
                _mention_formats(package.read(name).decode(errors="replace"), unit)
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                cells = re.finditer(
                    rb'<c [^>]*?\br="([A-Z]+)(\d+)"[^>]*[^/>]?(?<!/)>', package.read(name)
                )
                columns, last = set(), b"0"
                for cell in cells:
                    columns.add(cell[1])
                    last = cell[2]
                _check_size(
                    int(last), max((_column_number(x.decode()) for x in columns), default=0)
                )


def _mention_formats(styles: str, unit: str | None) -> None:
    """A cell can show a unit that is only in its format, which the reader of workbooks drops."""
    for code in re.findall(r'formatCode="([^"]*)"', styles):
        shown = re.sub(r'["\\]', "", html.unescape(code))
        match = re.fullmatch(r"(?:[#0.,]+|General)\s*(\w+)\.?", shown)
        if match and (size := seconds_in(match[1].lower())) and size != SECONDS.get(unit or ""):
            warn(
                f"some cells show {match[1]!r} as their unit; if the times do, give it with --unit"
            )


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        # Trailing zeros keep a true 1.234 from looking like a thousands separator.
        text = str(int(cell)) if cell.is_integer() else repr(cell)
        return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(abs(cell.total_seconds()), 6), 60)
        sign = "-" * (cell.days < 0)
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(cell)
