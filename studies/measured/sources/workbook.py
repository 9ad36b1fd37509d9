"""Reading one sheet of a workbook as a grid of text.

The library python-calamine reads the workbook. An xlsx file first goes through `xlsx`, which
rewrites the cells that the library would lose or misread.
"""

import datetime
import io
import re
import zipfile
import zlib
from itertools import islice
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from studies.measured.grids.grid import Grid, column_letters, number_text, parse_range
from studies.measured.reading import Reading, pick, warn
from studies.measured.sources import xlsx
from tuner import InputError

# The bytes with which a workbook begins.
ZIP_SIGNATURE = b"PK\x03\x04"  # xlsx, xlsb and ods
OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # xls, and a workbook with a password
SIGNATURES = (ZIP_SIGNATURE, OLE_SIGNATURE)

_DAMAGE_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ParseError)
_STARTS_WITH_LETTER = re.compile(r"\s*[^\W\d]")
_STARTS_WITH_DIGIT = re.compile(r"\s*\d")


def read(content: bytes, reading: Reading) -> Grid:
    """Return the cells of the sheet that the user named, or of the only one that has numbers.

    Raises:
        InputError: The workbook is damaged, the sheet is empty, or it is unclear which is meant.
    """
    sheet, rows = _load_sheet(content, reading)
    if not rows:
        raise InputError(f"the sheet {sheet.name!r} is empty")
    texts = [list(map(_cell_text, row)) for row in rows]
    grid = np.array(texts, dtype=object)
    height, width = grid.shape
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        # A name merged down a column stands for each row; a time would be counted again.
        if top < height and left < width and _STARTS_WITH_LETTER.match(grid[top, left]):
            grid[top : bottom + 1, left] = grid[top, left]
    _report_unsaved_formulas(grid, reading)
    return grid


def _load_sheet(content: bytes, reading: Reading) -> tuple[Any, list[list[Any]]]:
    """Return the library's sheet and its rows of values. Its errors become an `InputError`."""
    from python_calamine import CalamineError

    try:
        sheet = _open_sheet(content, reading)
        if not sheet.height:
            return sheet, []
        return sheet, sheet.to_python(skip_empty_area=False)
    except InputError:
        raise
    except (CalamineError, *_DAMAGE_ERRORS) as error:
        raise InputError(
            f"it is damaged, locked by a password or no workbook: {error}; "
            "save it again as xlsx or CSV, with no password"
        ) from None
    except BaseException as error:
        # The library is in Rust, whose panics are no Exception and cannot be imported.
        is_panic = type(error).__name__ == "PanicException"
        if not is_panic and not isinstance(error, OverflowError | ValueError):
            raise
        raise InputError(
            f"a cell cannot be read ({error}); correct it, or save the sheet as CSV"
        ) from None


def _open_sheet(content: bytes, reading: Reading) -> Any:
    """Open the workbook, and return the sheet to read."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    is_zip = content.startswith(ZIP_SIGNATURE)
    if is_zip:
        content = xlsx.rewrite(content, reading.unit)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    if not is_zip:
        xlsx.warn_of_unchecked_format()
    if reading.sheet:
        return book.get_sheet_by_index(pick(reading.sheet, book.sheet_names, "sheet"))
    visible_sheets = [
        book.get_sheet_by_name(metadata.name)
        for metadata in book.sheets_metadata
        if metadata.visible == SheetVisibleEnum.Visible
    ]
    return _only_sheet_of_numbers(visible_sheets)


def _only_sheet_of_numbers(sheets: list[Any]) -> Any:
    """Return the one sheet that has numbers, or the first if none has."""
    if not sheets:
        raise InputError("all its sheets are hidden; name one with --sheet")
    with_numbers = [sheet for sheet in sheets if _has_numbers(sheet)]
    if len(with_numbers) > 1:
        names = ", ".join(repr(sheet.name) for sheet in with_numbers)
        raise InputError(f"it has more than one sheet of numbers; choose with --sheet: {names}")
    return (with_numbers or sheets)[0]


def _has_numbers(sheet: Any) -> bool:
    """Tell whether at least two of a sheet's top rows have a number or an unsaved formula."""
    if not sheet.height:
        return False
    rows_with_numbers = 0
    for row in islice(sheet.iter_rows(), 200):
        texts = map(_cell_text, row)
        if any(_STARTS_WITH_DIGIT.match(text) or text.startswith(xlsx.UNSAVED) for text in texts):
            rows_with_numbers += 1
    return rows_with_numbers > 1


def _report_unsaved_formulas(grid: Grid, reading: Reading) -> None:
    """Warn of formulas with no saved value, and refuse a sheet that has no other numbers."""
    rows, columns = parse_range(reading.range, grid)
    cells = grid[rows.start : rows.stop, columns.start : columns.stop]
    unsaved = np.argwhere(cells == xlsx.UNSAVED)
    if not len(unsaved):
        return
    addresses = [f"{column_letters(columns[column])}{rows[row] + 1}" for row, column in unsaved[:5]]
    message = (
        f"formulas with no saved value: {len(unsaved):,} skipped, such as {', '.join(addresses)}; "
        "open the workbook in a spreadsheet and save it, which works them out"
    )
    if not any(_STARTS_WITH_DIGIT.match(cell) for cell in cells.ravel().tolist()):
        raise InputError(message)
    warn(message)


def _cell_text(cell: Any) -> str:
    """Write a value as a person would type it. A time difference is written like 1:30:00."""
    if isinstance(cell, float):
        return number_text(cell)
    if not isinstance(cell, datetime.timedelta):
        return str(cell)
    total_seconds = round(abs(cell.total_seconds()), 6)
    total_minutes, seconds = divmod(total_seconds, 60)
    hours, minutes = divmod(total_minutes, 60)
    text = f"{hours:.0f}:{minutes:02.0f}:{seconds:09.6f}"
    if cell.days < 0:
        return f"-{text}"
    return text
