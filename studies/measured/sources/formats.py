"""What a cell's number format says of its number: a unit, a clock or a date."""

import re
from typing import NamedTuple
from xml.etree import ElementTree

from studies.common.units import SECONDS
from studies.measured.cells import headers
from studies.measured.grids.grid import number_text

LAST_DAY = 2_958_465  # 31 December 9999
FIRST_MOMENT = 10_000  # days; from 1927 on, a clock is showing the time of a date
_BUILT_IN = dict.fromkeys((14, 15, 16, 17, 22), "yy") | {46: "[h]"}
_BUILT_IN |= dict.fromkeys((18, 19, 20, 21, 32, 33, 45, 47), "h")
_TOKEN = re.compile(r'(?is)"[^"]*"|[\\_*].|\[[^\]]*\]|general|e[-+]|s\.0+|.')
_NAMES = {size: name for name, size in SECONDS.items()}


class Format(NamedTuple):
    kind: str  # date, clock, elapsed, unit, or words that speak of time but are no unit
    size: float = 1.0  # seconds in the unit
    words: str = ""

    def text(self, value: float) -> str | None:
        """The cell as it would be typed, or None where the reader of workbooks gets it right."""
        if self.kind == "unit":
            if self.size in _NAMES:
                return f"{number_text(value)} {_NAMES[self.size]}"
            return f"{number_text(value * self.size)} s"
        if self.kind == "words":
            return f"{number_text(value)} ({self.words})"
        if not abs(value) <= LAST_DAY or (self.kind == "date" and value < 0):
            return f"{value:g}, out of range for its format"
        if self.kind == "date" or (self.kind == "clock" and value >= FIRST_MOMENT):
            return None
        minutes, milliseconds = divmod(round(abs(value) * 86_400_000), 60_000)
        seconds = f"{milliseconds / 1000:06.3f}".removesuffix(".000")
        return f"{'-' * (value < 0)}{minutes // 60:02}:{minutes % 60:02}:{seconds}"


def by_style(styles: bytes) -> dict[int, Format]:
    root = ElementTree.fromstring(styles)
    codes = {str(number): code for number, code in _BUILT_IN.items()}
    for one in root.iterfind("{*}numFmts/{*}numFmt"):
        codes[one.get("numFmtId", "")] = one.get("formatCode", "")
    known = {number: _parsed(code) for number, code in codes.items()}
    used = (known.get(style.get("numFmtId", "")) for style in root.iterfind("{*}cellXfs/{*}xf"))
    return {k: one for k, one in enumerate(used) if one}


def _parsed(code: str) -> Format | None:
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    # Later sections are for negatives, zeros and text, unless conditions choose among them.
    if re.search(r"\[[<>=]", code):
        found = {_section(tokens) for tokens in sections} - {None}
        if len(found) > 1 and any(one and one.kind == "unit" for one in found):
            return Format("words", words="in one of several units")
    return next(filter(None, map(_section, sections[:3])), None)


def _section(tokens: list[str]) -> Format | None:
    bare = "".join(x for x in tokens if len(x) == 1).lower()
    if any(re.fullmatch(r"(?i)\[(h+|m+|s+)\]", x) for x in tokens):
        return Format("elapsed")
    if not re.search("[0#?]", bare) and "general" not in map(str.lower, tokens):
        if "y" not in bare and (re.search("[hs]", bare) or any(x[:2] == "s." for x in tokens)):
            return Format("clock")
        return Format("date") if re.search("[ymd]", bare) else None
    words = "".join(map(_literal, tokens)).strip(" .:()[]")
    size = headers.seconds_in(words.lower()) or headers.unit_of(f"({words})")
    if size:
        # Each comma after the digits shows the number a thousand times smaller.
        commas = re.search(r"[0#?](,+)(?![0#?,])", bare)
        return Format("unit", size / 1000 ** len(commas[1] if commas else ""))
    if headers.is_rate(words) or headers.mentioned(words):
        return Format("words", words=words)
    return None


def _literal(token: str) -> str:
    if token[0] in '"\\':
        return token[1:].removesuffix('"') if token[0] == '"' else token[1:]
    if token.startswith("[$"):
        return token[2:-1].partition("-")[0]
    return token if len(token) == 1 and token not in "0#?.,+-" else ""
