"""An xlsx package, with the cells that its reader would lose or misread written out as text."""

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

MAX_UNPACKED = 512 * 2**20
UNSAVED = "#UNSAVED!"  # shaped like a spreadsheet's errors, so it counts as a missing value

_CELL = re.compile(
    rb"<((?:\w+:)?)c(\s[^<>]*+)?(?<!/)>((?:[^<]++|<(?!/?(?:\w+:)?c[\s>/]))*+)</\1c\s*>"
)
_STYLE, _TYPE, _PLACE = (re.compile(rb"\s%b\s*=\s*[\"'](\w+)" % x) for x in (b"s", b"t", b"r"))
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^<>]*)?>\s*([^<]*)")
_RESULT = re.compile(rb"</(?:\w+:)?f>\s*<(?:\w+:)?v>([^<]+)")
_ERROR = re.compile(rb"\st\s*=\s*[\"']e[\"']")


def mended(content: bytes, unit: str | None) -> bytes:
    """Refuses what would unpack, or spread out, past the limits, before it is loaded."""
    with zipfile.ZipFile(io.BytesIO(content)) as package:
        if sum(entry.file_size for entry in package.infolist()) > MAX_UNPACKED:
            raise InputError(f"it unpacks to more than {MAX_UNPACKED // 2**20} MB; save it as CSV")
        parts = {name: package.read(name) for name in package.namelist()}
    if "xl/workbook.xml" not in parts:
        mention_unchecked()
        return content
    styles = formats.by_style(parts["xl/styles.xml"]) if "xl/styles.xml" in parts else {}
    if unit is None and len({x.size for x in styles.values() if x.kind == "unit"}) == 1:
        # A study with no unit of time takes numbers as they are, if all are in one unit.
        styles = {k: x for k, x in styles.items() if x.kind != "unit"}
    stale = re.search(rb"fullCalcOnLoad=[\"'](1|true)", parts["xl/workbook.xml"])
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as package:
        for name, part in parts.items():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                _check_spread(part)
                # Some programs save 0 for every formula, and ask the spreadsheet to work them out.
                zeros = bool(stale) and set(_RESULT.findall(part)) == {b"0"}
                if styles or _FORMULA.search(part) or _ERROR.search(part):
                    part = _CELL.sub(partial(_rewritten, styles, zeros), part)
            package.writestr(name, part)
    return copy.getvalue()


def mention_unchecked() -> None:
    warn(
        "only in xlsx are units in number formats, clocks past 24 h and formulas with no value "
        "noticed; if the workbook has any, save it as xlsx"
    )


def _check_spread(sheet: bytes) -> None:
    columns, last = set(), b"0"
    for cell in re.finditer(rb'<c [^>]*?\br="([A-Z]+)(\d+)"[^>]*[^/>]?(?<!/)>', sheet):
        columns.add(cell[1])
        last = cell[2]
    check_size(int(last), max((column_number(x.decode()) for x in columns), default=0))


def _rewritten(styles: dict[int, Format], zeros: bool, cell: re.Match[bytes]) -> bytes:
    prefix, attributes = cell[1], cell[2] or b""
    text = _text(styles, zeros, attributes, cell[3])
    if text is None:
        return cell[0]
    place = b' r="%b"' % found[1] if (found := _PLACE.search(attributes)) else b""
    tags = (prefix, place, prefix, html.escape(text).encode(), prefix, prefix)
    return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % tags


def _text(styles: dict[int, Format], zeros: bool, attributes: bytes, body: bytes) -> str | None:
    kind = found[1] if (found := _TYPE.search(attributes)) else b"n"
    saved = _VALUE.search(body)
    value = saved[1].decode(errors="replace") if saved else ""
    if kind != b"inlineStr" and _FORMULA.search(body):
        # A formula of text may truly give nothing.
        gives_nothing = kind == b"str" and re.search(rb"[<:]v[\s>/]", body)
        if (not value and not gives_nothing) or (zeros and value == "0"):
            return UNSAVED
    if kind == b"e":
        return value
    if kind != b"n" or not value:
        return None
    style = found[1] if (found := _STYLE.search(attributes)) else b"0"
    if not style.isdigit() or (shown := styles.get(int(style))) is None:
        return None
    try:
        return shown.text(float(value))
    except ValueError:
        return value
