"""Parsing cells into the fields of a timestamp: a date, a time of day and an offset from UTC.

Each cell is taken on its own, so a date like 1/2/26 stays three numbers in an unknown order.
`timestamps` settles that from the whole column.
"""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from studies.measured.cells.shapes import Cells, Group
from tuner import InputError

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
# The hours by which each named zone is ahead of UTC.
ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
ZONES |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5}
ZONES |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9, "kst": 9}

# What a cell shows of the order of its date's three numbers. NaN means that it shows nothing.
YEAR_MONTH_DAY = 1.0
YEAR_LAST = 0.0

# The patterns match shapes, so 0 stands for any digit.
_MONTH_NAME = f"(?:{'|'.join(MONTHS)})[a-z]*"  # "mar", "march"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+"  # "thu, "
_DATE_SEPARATOR = r"(?:\s*[-/.,年月]\s*|\s+|(?:st|nd|rd|th),?\s+)"  # "-", " ", "th, "
_DATE = (  # "2026-03-19", "19.3.26", "march 19th, 2026"
    rf"(?P<first>0{{1,4}}|{_MONTH_NAME}){_DATE_SEPARATOR}"
    rf"(?P<middle>0{{1,2}}|{_MONTH_NAME}){_DATE_SEPARATOR}"
    r"(?P<last>0{1,4})[.日]?"
)
_BEFORE_TIME = r"(?:t|,?\s+(?:at\s+)?|[_:-])"  # "t", " ", ", at "
_FRACTION = r"(?:[.,](?P<fraction>0+))?"  # of a second: ".250"
_TIME = (  # "9:30", "09.30.15", "9:30:15.250 p.m."
    rf"(?:(?P<hour>0{{1,2}})[:.](?P<minute>0{{1,2}})(?:[:.](?P<second>0{{1,2}}){_FRACTION})?"
    r"\s*(?P<am_pm>[ap]\.?\s?m\.?)?)"
)
_ZONE = (  # "", "z", " cet", "+01:00", " utc+1"
    r"\s*(?P<zone>[a-z]{1,5})?\s*"
    r"(?:(?P<sign>[-+])(?P<zone_hours>0{1,2}):?(?P<zone_minutes>00)?)?\s*"
)
FORMS = [
    # A date, with or without a time: "Thu, 19 Mar 2026 09:30 CET".
    re.compile(rf"\s*'?(?:{_WEEKDAY})?(?:{_DATE}(?:{_BEFORE_TIME}{_TIME})?){_ZONE}"),
    # A time alone, which needs a colon to be no decimal number: "9:30 pm".
    re.compile(rf"\s*(?=0+:){_TIME}{_ZONE}"),
    # A clock that has run on for days: "130:05:00".
    re.compile(rf"\s*(?P<hour>0{{3,9}}):(?P<minute>00):(?P<second>00){_FRACTION}{_ZONE}"),
    # The basic format of ISO 8601: "20260319T093000Z".
    re.compile(
        r"\s*(?P<first>0000)(?P<middle>00)(?P<last>00)[t _]?"
        rf"(?P<hour>00):?(?P<minute>00):?(?P<second>00){_FRACTION}{_ZONE}"
    ),
]


class Fields(NamedTuple):
    """The fields of each cell of a column. NaN marks what a cell lacks.

    Attributes:
        date: The date's three numbers, with the shape (rows, 3).
        order: `YEAR_MONTH_DAY` or `YEAR_LAST` where the cell shows how those are arranged.
        clock: The seconds since midnight, which are 0 for a date alone.
        offset: The seconds by which the cell's time zone is ahead of UTC.
    """

    date: Array
    order: Array
    clock: Array
    offset: Array

    @property
    def undated(self) -> NDArray[np.bool_]:
        """A mask of the rows that have a time of day and no date."""
        return np.asarray(np.isnan(self.date[:, 0]) & ~np.isnan(self.clock))


def match(shape: str) -> re.Match[str] | None:
    """Match a shape against the forms of a timestamp, and return the first match or None."""
    for form in FORMS:
        if found := form.fullmatch(shape):
            return found
    return None


def has_date(shape: str) -> bool:
    """Tell whether cells of this shape are dates, with or without a time of day."""
    found = match(shape)
    return bool(found and found.groupdict().get("first"))


def has_clock(shape: str) -> bool:
    """Tell whether cells of this shape have a time of day, with or without a date."""
    found = match(shape)
    return bool(found and found["hour"])


def parse(cells: Cells) -> Fields:
    """Parse each cell of a column.

    Raises:
        InputError: The cells name several time zones that are not known. A single one is ignored,
            since it changes no difference between them.
    """
    count = len(cells.distinct)
    date = np.full((count, 3), np.nan)
    order = np.full(count, np.nan)
    clock = np.full(count, np.nan)
    offset = np.full(count, np.nan)
    unknown_zones = set()
    for group in cells.groups:
        found = match(group.shape)
        if not found:
            continue
        if found.groupdict().get("first"):
            date[group.members], order[group.members] = _date_and_order(group, found)
        clock[group.members] = _seconds_since_midnight(group, found)
        if found["sign"]:
            offset[group.members] = _written_offset(group, found)
        elif found["zone"] in ZONES:
            offset[group.members] = 3600 * ZONES[found["zone"]]
        elif found["zone"]:
            unknown_zones.add(found["zone"].upper())
    if len(unknown_zones) > 1:
        names = ", ".join(sorted(unknown_zones))
        raise InputError(f"the time zones {names} are unknown; write offsets like +02:00")
    return Fields(date[cells.codes], order[cells.codes], clock[cells.codes], offset[cells.codes])


def _date_and_order(group: Group, found: re.Match[str]) -> tuple[Array, float]:
    """Return the three numbers of each date, and what the shape shows of their order."""
    first = _date_part(group, found, "first")
    middle = _date_part(group, found, "middle")
    last = _date_part(group, found, "last")
    if found["first"].isalpha():  # March 19, 2026
        return np.column_stack([last, first, middle]), YEAR_MONTH_DAY
    as_written = np.column_stack([first, middle, last])
    if len(found["first"]) == 4:  # 2026-03-19
        return as_written, YEAR_MONTH_DAY
    if found["middle"].isalpha():  # 19 March 2026
        return np.column_stack([last, middle, first]), YEAR_MONTH_DAY
    if len(found["last"]) == 4:  # 19/03/2026 or 03/19/2026
        return as_written, YEAR_LAST
    return as_written, np.nan


def _date_part(group: Group, found: re.Match[str], name: str) -> Array:
    """Read one of a date's three parts as a number, also if it is a month's name."""
    text = found[name]
    if text.isdigit():
        return group.integer(found.span(name))
    month = MONTHS.index(text[:3]) + 1.0
    return np.full(len(group.members), month)


def _seconds_since_midnight(group: Group, found: re.Match[str]) -> Array:
    """Read each cell's time of day, with NaN for an impossible one such as 9:75."""
    hours = group.integer(found.span("hour"))
    minutes = group.integer(found.span("minute"))
    seconds = group.integer(found.span("second"))
    decimals = len(found["fraction"] or "")
    fraction = group.integer(found.span("fraction")) / 10.0**decimals

    is_valid = (minutes < 60) & (seconds <= 60)
    parts = found.groupdict()
    if am_pm := parts.get("am_pm"):
        is_valid &= hours <= 12
        hours = hours % 12
        if am_pm.startswith("p"):
            hours = hours + 12
    elif parts.get("first") or not parts["second"]:
        # Only a clock with seconds and no date may run on past midnight, as a spreadsheet's does.
        is_valid &= hours <= 24
    clock = 3600 * hours + 60 * minutes + seconds + fraction
    return np.where(is_valid, clock, np.nan)


def _written_offset(group: Group, found: re.Match[str]) -> Array:
    """Read an offset like +01:00 as the seconds ahead of UTC."""
    hours = group.integer(found.span("zone_hours"))
    minutes = group.integer(found.span("zone_minutes"))
    seconds = 3600 * hours + 60 * minutes
    if found["sign"] == "-":
        return -seconds
    return seconds
