"""What a cell's number format in a workbook says of its number: a unit, a clock or a date.

A workbook stores only a number, and a format code says what a person sees:

    stored      format code     seen
    1.5         0.0 "min"       1.5 min
    1.25        [h]:mm:ss       30:00:00
    46100       yyyy-mm-dd      2026-03-19

A code has up to four sections, parted by semicolons. Clocks and dates are stored in days.
"""

import re
from typing import Literal, NamedTuple
from xml.etree import ElementTree

from studies.common.units import SECONDS_IN_DATA_UNIT
from studies.measured.cells import headers
from studies.measured.grids.grid import number_text

LAST_DAY = 2_958_465  # 31 December 9999
FIRST_DATED_CLOCK = 10_000  # days; from 1927 on, a clock shows the time of a date and no duration

# Workbooks leave out the codes of the built-in formats. These stand-ins are of the same kinds.
_BUILT_IN_CODES = {
    **dict.fromkeys((14, 15, 16, 17, 22), "yy"),
    **dict.fromkeys((18, 19, 20, 21, 32, 33, 45, 47), "h"),
    46: "[h]",
}
# One token of a code: "quoted text", an escape like \m, [brackets], General, an exponent's E+,
# seconds with decimals like s.00, or any single character.
_TOKEN = re.compile(r'(?is)"[^"]*"|[\\_*].|\[[^\]]*\]|general|e[-+]|s\.0+|.')
_CONDITION = re.compile(r"\[[<>=]")  # the start of "[<60]"
_ELAPSED = re.compile(r"(?i)\[(h+|m+|s+)\]")  # "[h]", for hours that go on past 24
_DIGIT_PLACEHOLDER = re.compile("[0#?]")
_SCALING_COMMAS = re.compile(r"[0#?](,+)(?![0#?,])")  # the last comma of "#,##0,"
_UNIT_NAMES = {seconds: name for name, seconds in SECONDS_IN_DATA_UNIT.items()}


class Format(NamedTuple):
    """A number format that has to do with time.

    Attributes:
        kind: What it shows: a date, a time of day, an elapsed time, a number with a unit, or a
            number with words that speak of time but are no unit.
        unit_seconds: For a unit, the seconds that a stored 1 stands for.
        words: For words, those that it shows.
    """

    kind: Literal["date", "clock", "elapsed", "unit", "words"]
    unit_seconds: float = 1.0
    words: str = ""

    def text(self, value: float) -> str | None:
        """Return a cell as it would be typed, or None if the reader of workbooks gets it right."""
        if self.kind == "unit":
            return self._with_unit(value)
        if self.kind == "words":
            return f"{number_text(value)} ({self.words})"
        if not abs(value) <= LAST_DAY or (self.kind == "date" and value < 0):
            return f"{value:g}, out of range for its format"
        if self.kind == "date" or (self.kind == "clock" and value >= FIRST_DATED_CLOCK):
            return None
        return _clock_text(value)

    def _with_unit(self, value: float) -> str:
        """Write a number with its unit, or in seconds if the unit has no name."""
        if self.unit_seconds in _UNIT_NAMES:
            return f"{number_text(value)} {_UNIT_NAMES[self.unit_seconds]}"
        return f"{number_text(value * self.unit_seconds)} s"


def _clock_text(days: float) -> str:
    """Write days as hours, minutes and seconds, to the millisecond: 1.25 becomes "30:00:00"."""
    total_milliseconds = round(abs(days) * 86_400_000)
    total_minutes, milliseconds = divmod(total_milliseconds, 60_000)
    hours, minutes = divmod(total_minutes, 60)
    seconds = f"{milliseconds / 1000:06.3f}".removesuffix(".000")
    text = f"{hours:02}:{minutes:02}:{seconds}"
    if days < 0:
        return f"-{text}"
    return text


def by_style(styles_xml: bytes) -> dict[int, Format]:
    """Return the formats that have to do with time, by the index of each cell style that has one.

    Args:
        styles_xml: The part `xl/styles.xml` of an xlsx package.
    """
    root = ElementTree.fromstring(styles_xml)
    code_by_id = {str(number): code for number, code in _BUILT_IN_CODES.items()}
    for element in root.iterfind("{*}numFmts/{*}numFmt"):
        code_by_id[element.get("numFmtId", "")] = element.get("formatCode", "")
    format_by_id = {format_id: _parse_code(code) for format_id, code in code_by_id.items()}

    formats = {}
    for index, style in enumerate(root.iterfind("{*}cellXfs/{*}xf")):
        if number_format := format_by_id.get(style.get("numFmtId", "")):
            formats[index] = number_format
    return formats


def _parse_code(code: str) -> Format | None:
    """Classify a format code, or return None if it has nothing to do with time."""
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    # Later sections are for negatives, zeros and text, unless conditions choose among them.
    if _CONDITION.search(code):
        alternatives = set(filter(None, map(_parse_section, sections)))
        has_unit = any(alternative.kind == "unit" for alternative in alternatives)
        if len(alternatives) > 1 and has_unit:
            return Format("words", words="in one of several units")
    for tokens in sections[:3]:
        if number_format := _parse_section(tokens):
            return number_format
    return None


def _parse_section(tokens: list[str]) -> Format | None:
    """Classify one section of a format code."""
    if any(_ELAPSED.fullmatch(token) for token in tokens):
        return Format("elapsed")
    symbols = "".join(token for token in tokens if len(token) == 1).lower()
    is_general = any(token.lower() == "general" for token in tokens)
    if is_general or _DIGIT_PLACEHOLDER.search(symbols):
        return _parse_number_section(tokens, symbols)

    has_decimal_seconds = any(token.startswith("s.") for token in tokens)
    shows_time = re.search("[hs]", symbols) or has_decimal_seconds
    if shows_time and "y" not in symbols:
        return Format("clock")
    if re.search("[ymd]", symbols):
        return Format("date")
    return None


def _parse_number_section(tokens: list[str], symbols: str) -> Format | None:
    """Classify a section that shows a number, by the words that it puts beside the number."""
    words = "".join(map(_literal_text, tokens)).strip(" .:()[]")
    unit_seconds = headers.seconds_in(words.lower()) or headers.unit_of(f"({words})")
    if unit_seconds:
        # Each comma after the digits shows the number a thousand times smaller.
        scale = 1
        if commas := _SCALING_COMMAS.search(symbols):
            scale = 1000 ** len(commas[1])
        return Format("unit", unit_seconds / scale)
    if headers.is_rate(words) or headers.unit_words(words):
        return Format("words", words=words)
    return None


def _literal_text(token: str) -> str:
    """Return the text that a token shows as it is, which is none if it is part of the number."""
    if token.startswith('"'):
        return token[1:].removesuffix('"')
    if token.startswith("\\"):
        return token[1:]
    if token.startswith("[$"):  # a currency's symbol and locale, as in [$min-409]
        return token[2:-1].partition("-")[0]
    if len(token) == 1 and token not in "0#?.,+-":
        return token
    return ""
