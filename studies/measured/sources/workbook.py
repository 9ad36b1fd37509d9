"""A sheet of a workbook as a grid of text."""

import datetime
import io
import re
import zipfile
import zlib
from itertools import islice
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from studies.measured.grids.grid import Grid, area, letters, number_text
from studies.measured.reading import Reading, pick, warn
from studies.measured.sources import xlsx
from tuner import InputError

MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ParseError)


def read(content: bytes, reading: Reading) -> Grid:
    sheet, rows = _opened(content, reading)
    if not rows:
        raise InputError(f"the sheet {sheet.name!r} is empty")
    grid = np.array([[_text(cell) for cell in row] for row in rows], dtype=object)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        # A name merged down a column stands for each row; a time would be counted again.
        if top < len(rows) and left < grid.shape[1] and re.match(r"\s*[^\W\d]", grid[top, left]):
            grid[top : bottom + 1, left] = grid[top, left]
    _mention_unsaved(grid, reading)
    return grid


def _opened(content: bytes, reading: Reading) -> tuple[Any, list[list[Any]]]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        if zipped := content.startswith(MARKS[0]):
            content = xlsx.mended(content, reading.unit)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if not zipped:
            xlsx.mention_unchecked()
        if reading.sheet:
            sheet = book.get_sheet_by_index(pick(reading.sheet, book.sheet_names, "sheet"))
        else:
            shown = [x.name for x in book.sheets_metadata if x.visible == SheetVisibleEnum.Visible]
            sheet = _only_one([book.get_sheet_by_name(name) for name in shown])
        return sheet, sheet.to_python(skip_empty_area=False) if sheet.height else []
    except InputError:
        raise
    except (CalamineError, *_DAMAGE) as error:
        raise InputError(
            f"it is damaged, locked by a password or no workbook: {error}; "
            "save it again as xlsx or CSV, with no password"
        ) from None
    except BaseException as error:
        # The reader is Rust, whose panics are no Exception and cannot be imported.
        odd = isinstance(error, OverflowError | ValueError)
        if not odd and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"a cell cannot be read ({error}); correct it, or save the sheet as CSV"
        ) from None


def _mention_unsaved(grid: Grid, reading: Reading) -> None:
    rows, columns = area(reading.range, grid)
    cells = grid[rows.start : rows.stop, columns.start : columns.stop]
    if len(places := np.argwhere(cells == xlsx.UNSAVED)):
        named = ", ".join(f"{letters(columns[k])}{rows[row] + 1}" for row, k in places[:5])
        message = (
            f"formulas with no saved value: {len(places):,} skipped, such as {named}; "
            "open the workbook in a spreadsheet and save it, which works them out"
        )
        if not any(re.match(r"\s*\d", cell) for cell in cells.ravel().tolist()):
            raise InputError(message)
        warn(message)


def _only_one(sheets: list[Any]) -> Any:
    def has_numbers(sheet: Any) -> bool:
        rows = islice(sheet.iter_rows(), 200) if sheet.height else ()
        number = re.compile(rf"\s*\d|{xlsx.UNSAVED}")
        return sum(any(number.match(_text(cell)) for cell in row) for row in rows) > 1

    filled = [sheet for sheet in sheets if has_numbers(sheet)] or sheets[:1]
    if not filled:
        raise InputError("all its sheets are hidden; name one with --sheet")
    if len(filled) > 1:
        names = ", ".join(repr(sheet.name) for sheet in filled)
        raise InputError(f"it has more than one sheet of numbers; choose with --sheet: {names}")
    return filled[0]


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return number_text(cell)
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(abs(cell.total_seconds()), 6), 60)
        sign = "-" * (cell.days < 0)
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(cell)
