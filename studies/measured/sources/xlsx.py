"""Rewriting as text the cells of an xlsx file that the reader of workbooks would lose or misread.

Those are numbers whose format shows a unit or a clock, errors, and formulas with no saved value.
An xlsx file is a zip package of XML parts, and a cell in a sheet's part looks like this:

    <c r="B2" s="3" t="n"><f>A2*2</f><v>1.5</v></c>

Its attributes are its address, its style and its type, and its body is a formula and a value. If
style 3 shows minutes, it becomes `<c r="B2" t="str"><v>1.5 min</v></c>`. The parts are edited with
regular expressions, which leaves all else in them as it is.
"""

import html
import io
import re
import zipfile
from functools import partial

from studies.measured.grids.grid import check_size, column_number
from studies.measured.reading import warn
from studies.measured.sources import formats
from studies.measured.sources.formats import Format
from tuner import InputError

MAX_UNPACKED_BYTES = 512 * 2**20
UNSAVED = "#UNSAVED!"  # shaped like a spreadsheet's errors, so it counts as a missing value

_SHEET_PART = re.compile(r"xl/worksheets/[^/]+\.xml")  # "xl/worksheets/sheet1.xml"
_RECALCULATE_ON_LOAD = re.compile(rb"fullCalcOnLoad=[\"'](1|true)")

# A whole cell that has a body, like the one above. Any tag may have a prefix, as in <x:c>.
_CELL = re.compile(
    rb"<(?P<prefix>(?:\w+:)?)c(?P<attributes>\s[^<>]*+)?(?<!/)>"
    rb"(?P<body>(?:[^<]++|<(?!/?(?:\w+:)?c[\s>/]))*+)"
    rb"</(?P=prefix)c\s*>"
)
# The opening tag of such a cell, with its column and row: <c r="B2" s="3">, but not <c r="B2"/>.
_OPENING_TAG = re.compile(rb'<c [^>]*?\br="([A-Z]+)(\d+)"[^>]*[^/>]?(?<!/)>')

_ADDRESS = re.compile(rb"\sr\s*=\s*[\"'](\w+)")  # r="B2"
_STYLE = re.compile(rb"\ss\s*=\s*[\"'](\w+)")  # s="3"
_TYPE = re.compile(rb"\st\s*=\s*[\"'](\w+)")  # t="n"
_ERROR_TYPE = re.compile(rb"\st\s*=\s*[\"']e[\"']")  # t="e"

_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")  # <f>
_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^<>]*)?>\s*([^<]*)")  # <v>1.5
_VALUE_TAG = re.compile(rb"[<:]v[\s>/]")  # <v>, or the empty <v/>
_FORMULA_RESULT = re.compile(rb"</(?:\w+:)?f>\s*<(?:\w+:)?v>([^<]+)")  # </f><v>1.5


def rewrite(content: bytes, unit: str | None) -> bytes:
    """Return a copy of the package in which such cells are text.

    Args:
        content: A zip package. One that is no xlsx comes back as it is, with a warning.
        unit: The unit that was asked for, or None if numbers are taken as they are.

    Raises:
        InputError: The package would unpack, or a sheet would spread out, past the limits. That is
            checked here so that the reader of workbooks never loads it.
    """
    parts = _unpack(content)
    if "xl/workbook.xml" not in parts:
        warn_of_unchecked_format()
        return content
    styles = _time_formats(parts, unit)
    asks_to_recalculate = bool(_RECALCULATE_ON_LOAD.search(parts["xl/workbook.xml"]))
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as package:
        for name, part in parts.items():
            if _SHEET_PART.fullmatch(name):
                _check_sheet_size(part)
                part = _rewrite_sheet(part, styles, asks_to_recalculate)
            package.writestr(name, part)
    return copy.getvalue()


def warn_of_unchecked_format() -> None:
    """Warn that a workbook is not xlsx, so that its cells could not be checked in this way."""
    warn(
        "only in xlsx are units in number formats, clocks past 24 h and formulas with no value "
        "noticed; if the workbook has any, save it as xlsx"
    )


def _unpack(content: bytes) -> dict[str, bytes]:
    """Return the parts of a zip package by their names."""
    with zipfile.ZipFile(io.BytesIO(content)) as package:
        unpacked_bytes = sum(entry.file_size for entry in package.infolist())
        if unpacked_bytes > MAX_UNPACKED_BYTES:
            megabytes = MAX_UNPACKED_BYTES // 2**20
            raise InputError(f"it unpacks to more than {megabytes} MB; save it as CSV")
        return {name: package.read(name) for name in package.namelist()}


def _time_formats(parts: dict[str, bytes], unit: str | None) -> dict[int, Format]:
    """Return the formats to apply, by the index of their style."""
    if "xl/styles.xml" not in parts:
        return {}
    styles = formats.by_style(parts["xl/styles.xml"])
    units = {style.unit_seconds for style in styles.values() if style.kind == "unit"}
    if unit is None and len(units) == 1:
        # A study with no unit of time takes numbers as they are, if all are in one unit.
        return {index: style for index, style in styles.items() if style.kind != "unit"}
    return styles


def _check_sheet_size(sheet: bytes) -> None:
    """Refuse a sheet whose cells lie so far apart that its grid would be past the limits."""
    columns = set()
    last_row = b"0"
    for tag in _OPENING_TAG.finditer(sheet):
        columns.add(tag[1])
        last_row = tag[2]
    column_numbers = [column_number(letters.decode()) for letters in columns]
    check_size(int(last_row), max(column_numbers, default=0))


def _rewrite_sheet(sheet: bytes, styles: dict[int, Format], asks_to_recalculate: bool) -> bytes:
    """Rewrite the cells of one sheet. One that can have none to rewrite is not even scanned."""
    if not (styles or _FORMULA.search(sheet) or _ERROR_TYPE.search(sheet)):
        return sheet
    # Some programs save 0 for every formula, and ask the spreadsheet to work them out.
    zero_means_unsaved = asks_to_recalculate and set(_FORMULA_RESULT.findall(sheet)) == {b"0"}
    return _CELL.sub(partial(_rewrite_cell, styles, zero_means_unsaved), sheet)


def _rewrite_cell(
    styles: dict[int, Format], zero_means_unsaved: bool, cell: re.Match[bytes]
) -> bytes:
    """Return the XML of a cell: as text if it needs that, and otherwise as it was."""
    attributes = cell["attributes"] or b""
    text = _replacement_text(styles, zero_means_unsaved, attributes, cell["body"])
    if text is None:
        return cell[0]
    prefix = cell["prefix"]
    address = b""
    if found := _ADDRESS.search(attributes):
        address = b' r="%b"' % found[1]
    value = b"<%bv>%b</%bv>" % (prefix, html.escape(text).encode(), prefix)
    return b'<%bc%b t="str">%b</%bc>' % (prefix, address, value, prefix)


def _replacement_text(
    styles: dict[int, Format], zero_means_unsaved: bool, attributes: bytes, body: bytes
) -> str | None:
    """Return the text to put in a cell, or None to leave the cell alone."""
    cell_type = _first_group(_TYPE, attributes, default=b"n")  # "n" is a number, "e" an error
    value = _first_group(_VALUE, body, default=b"").decode(errors="replace")
    if cell_type != b"inlineStr" and _FORMULA.search(body):
        # A formula of text may truly give nothing.
        gives_nothing = cell_type == b"str" and _VALUE_TAG.search(body)
        if (not value and not gives_nothing) or (zero_means_unsaved and value == "0"):
            return UNSAVED
    if cell_type == b"e":
        return value
    if cell_type != b"n" or not value:
        return None

    style = _first_group(_STYLE, attributes, default=b"0")
    if not style.isdigit() or int(style) not in styles:
        return None
    try:
        return styles[int(style)].text(float(value))
    except ValueError:
        return value


def _first_group(pattern: re.Pattern[bytes], xml: bytes, default: bytes) -> bytes:
    """Return the first group of a pattern's first match, or the default if there is none."""
    if found := pattern.search(xml):
        return found[1]
    return default
