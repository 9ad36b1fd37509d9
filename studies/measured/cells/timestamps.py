"""Cells as timestamps: a date, a time of day, or both."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from studies.common.units import DAY
from studies.measured.cells import zones
from studies.measured.cells.shapes import Cells, Group
from studies.measured.reading import Reading, UnsettledError, warn
from tuner import InputError

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
ZONES |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5}
ZONES |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9, "kst": 9}
ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}  # where year, month and day are
HOUR = 3600

_NAME = f"(?:{'|'.join(MONTHS)})[a-z]*"
_PART = r"(?:\s*[-/.,年月]\s*|\s+|(?:st|nd|rd|th),?\s+)"
_TIME = (
    r"(?:(?P<h>0{1,2})[:.](?P<m>0{1,2})(?:[:.](?P<s>0{1,2})(?:[.,](?P<f>0+))?)?"
    r"\s*(?P<half>[ap]\.?\s?m\.?)?)"
)
_ZONE = r"\s*(?P<zone>[a-z]{1,5})?\s*(?:(?P<sign>[-+])(?P<zh>0{1,2}):?(?P<zm>00)?)?\s*"
FORMS = [
    re.compile(
        r"\s*'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
        rf"(?:(?P<a>0{{1,4}}|{_NAME}){_PART}(?P<b>0{{1,2}}|{_NAME}){_PART}(?P<c>0{{1,4}})[.日]?"
        rf"(?:(?:t|,?\s+(?:at\s+)?|[_:-]){_TIME})?){_ZONE}"
    ),
    re.compile(rf"\s*(?=0+:){_TIME}{_ZONE}"),
    re.compile(rf"\s*(?P<h>0{{3,9}}):(?P<m>00):(?P<s>00)(?:[.,](?P<f>0+))?{_ZONE}"),
    re.compile(
        r"\s*(?P<a>0000)(?P<b>00)(?P<c>00)[t _]?(?P<h>00):?(?P<m>00):?(?P<s>00)"
        rf"(?:[.,](?P<f>0+))?{_ZONE}"
    ),
]


class _Moments(NamedTuple):
    """By row. NaN marks what a cell lacks."""

    date: Array  # three numbers, as written
    order: Array  # 1 where they are known to be year, month and day; 0 where the year is last
    clock: Array  # seconds into the day
    offset: Array  # seconds east of Greenwich

    @property
    def undated(self) -> NDArray[np.bool_]:
        """The rows that have a time of day and no date."""
        return np.asarray(np.isnan(self.date[:, 0]) & ~np.isnan(self.clock))


def match(shape: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(shape) for form in FORMS)), None)


def has_date(shape: str) -> bool:
    return bool((fields := match(shape)) and fields.groupdict().get("a"))


def has_clock(shape: str) -> bool:
    return bool((fields := match(shape)) and fields["h"])


def absolute(
    columns: list[Cells], dates: list[Cells | None], reading: Reading
) -> tuple[Array, Array]:
    """Seconds since 1970 for one column, or for a start and an end: in UTC, and in local time.

    A column of clocks takes its days from its entry in `dates`. The same `Cells` for a start and
    an end give a row one date, as does a date in only one of them. With no dates, all is on day 0.
    """
    moments = [_moments(cells) for cells in columns]
    _check_zones(columns, moments, reading)
    for k, cells in enumerate(dates):
        if cells:
            own = _moments(cells)
            moments[k] = moments[k]._replace(date=own.date, order=own.order)
    shown = [date or cells for date, cells in zip(dates, columns, strict=True)]
    days = _dated(shown, moments, reading)
    if all(np.isnan(one.date).all() for one in moments):
        days = [np.zeros(len(one)) for one in days]
    if len(columns) == 2:
        one_column = dates[0] is not None and dates[0] is dates[1]
        days = _days_of_spans(columns, moments, days, one_column, reading)
    return _seconds(days, moments, reading.timezone)


def _days_of_spans(
    columns: list[Cells],
    moments: list[_Moments],
    days: list[Array],
    one_date_column: bool,
    reading: Reading,
) -> list[Array]:
    """The days of the starts and of the ends, worked out for rows that do not give both."""
    start, end = moments
    first, last = days
    if not reading.needs_calendar:  # any day will do for a length
        first = np.where(start.undated & end.undated, 0, first)
    overnight = _overnight(columns, start, end, start.undated | end.undated | one_date_column)
    first = np.where(start.undated & ~end.undated & ~np.isnan(end.clock), last - overnight, first)
    last = np.where(end.undated | one_date_column, first + overnight, last)
    return [first, np.where(np.isnan(end.clock), np.nan, last)]


def _overnight(
    columns: list[Cells], start: _Moments, end: _Moments, among: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """The rows, among those with at most one date, that end on the day after they start.

    The end is at an earlier time of day, and the span then lasts up to 12 hours. A longer one must
    start from 13:00: 12:45 to 1:15 is more likely half an hour on a 12-hour clock. An end up to an
    hour before its start is a slip.
    """
    earlier_by = (start.clock - np.nan_to_num(start.offset)) - (
        end.clock - np.nan_to_num(end.offset)
    )
    short = among & (earlier_by >= DAY / 2)
    long = among & ~short & (earlier_by > HOUR) & (start.clock % DAY >= 13 * HOUR)
    if long.any():
        example = " to ".join(repr(cells.column[long][0].strip()) for cells in columns)
        warn(
            f"rows taken to end on the next day, over 12 hours later: {long.sum():,}, such as "
            f"{example}; if that is wrong, correct them or give both dates"
        )
    return np.asarray(short | long)


def _check_zones(columns: list[Cells], moments: list[_Moments], reading: Reading) -> None:
    """A stamp that names a time zone cannot be compared with one that names none."""
    if reading.timezone:
        return
    zoned = np.array([~np.isnan(one.offset) for one in moments])
    read = np.array([~np.isnan(one.clock) for one in moments])
    mixed = (zoned[0] != zoned[-1]) & read.all(axis=0)
    if mixed.any():
        raise InputError(
            f"of {columns[0].column[mixed][0]!r} and {columns[-1].column[mixed][0]!r} only one "
            "has a time zone; give the other's with --timezone"
        )
    if reading.needs_calendar and zoned[read].any() and not zoned[read].all():
        raise InputError("only some stamps have a time zone; give the others' with --timezone")


def _dated(columns: list[Cells], moments: list[_Moments], reading: Reading) -> list[Array]:
    """Each column's days. The order of day and month must not change what is used of them."""
    readings = {
        order: [_days(one, order) for one in moments]
        for order in ([reading.date_order] if reading.date_order else _possible(*moments))
    }
    valid = {order: ~np.isnan(np.concatenate(days)) for order, days in readings.items()}
    most = max(valid, key=lambda order: valid[order].sum())
    for order, days in readings.items():
        if order == most:
            continue
        if (lost := valid[order] & ~valid[most]).any():
            example = np.concatenate([cells.column for cells in columns])[lost][0]
            raise InputError(
                f"the dates are in several orders: {example!r} is not {most}, as most are"
            )
        differs = _differences(days, readings[most], reading)
        if valid[order].sum() == valid[most].sum() and differs.any():
            shown = " to ".join(repr(cells.column[differs][0]) for cells in columns)
            if len(columns) > 1:
                shown = f"from {shown}"
            doubt = f"{shown} depends on the order of day and month"
            raise UnsettledError(doubt, "date_order", (most, order))
    return readings[most]


def _differences(one: list[Array], other: list[Array], reading: Reading) -> NDArray[np.bool_]:
    """The rows that two readings of the dates give another length, or another place in the log."""
    differs = abs((one[-1] - one[0]) - (other[-1] - other[0])) > 0
    if reading.needs_calendar:
        places = [days[0] - np.fmin.reduce(days[0]) for days in (one, other)]
        differs |= abs(places[0] - places[1]) > 0
    return np.asarray(differs)


def _possible(*moments: _Moments) -> list[str]:
    if any((np.isnan(one.order) & ~np.isnan(one.date[:, 0])).any() for one in moments):
        return list(ORDERS)
    return ["dmy", "mdy"] if any((one.order == 0).any() for one in moments) else ["ymd"]


def _moments(cells: Cells) -> _Moments:
    table, strange = np.full((len(cells.distinct), 6), np.nan), set()
    for group in cells.groups:
        if not (fields := match(group.shape)):
            continue
        parts, rows = fields.groupdict(), group.members
        if parts.get("a"):
            table[rows, :4] = _date(group, fields)
        hours, minutes, seconds, fraction = (group.integer(fields.span(x)) for x in "hmsf")
        # A clock with seconds and no date may run on past midnight, as a spreadsheet's does.
        most = 12 if parts.get("half") else 24 if parts.get("a") or not parts["s"] else np.inf
        real = (hours <= most) & (minutes < 60) & (seconds <= 60)
        if half := parts.get("half"):
            hours = hours % 12 + 12 * half.startswith("p")
        clock = 3600 * hours + 60 * minutes + seconds + fraction / 10.0 ** len(parts["f"] or "")
        table[rows, 4] = np.where(real, clock, np.nan)
        if parts["sign"]:
            east = 3600 * group.integer(fields.span("zh")) + 60 * group.integer(fields.span("zm"))
            table[rows, 5] = east if parts["sign"] == "+" else -east
        elif parts["zone"] in ZONES:
            table[rows, 5] = 3600 * ZONES[parts["zone"]]
        elif parts["zone"]:
            strange.add(parts["zone"].upper())
    if len(strange) > 1:
        raise InputError(
            f"the time zones {', '.join(sorted(strange))} are unknown; write offsets like +02:00"
        )
    table = table[cells.codes]
    return _Moments(table[:, :3], *table[:, 3:].T)


def _date(group: Group, fields: re.Match[str]) -> Array:
    texts = [fields[name] for name in "abc"]
    a, b, c = (
        group.integer(fields.span(name))
        if text.isdigit()
        else np.full(len(group.members), MONTHS.index(text[:3]) + 1.0)
        for name, text in zip("abc", texts, strict=True)
    )
    order = 1.0
    if texts[0].isalpha():
        a, b, c = c, a, b
    elif texts[1].isalpha() and len(texts[0]) < 4:
        a, c = c, a
    elif len(texts[0]) < 4:
        order = 0.0 if len(texts[2]) == 4 else np.nan
    return np.column_stack([a, b, c, np.full(len(a), order)])


def _days(moments: _Moments, order: str) -> Array:
    """Since 1970, or NaN where there is no such date."""
    year, month, day = np.where(
        moments.order[:, None] == 1, moments.date, moments.date[:, ORDERS[order]]
    ).T
    real = (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(real, (year + 2000 * (year < 100) - 1970) * 12 + month - 1, 0).astype(int)
    firsts = np.arange(months.min(), months.max() + 2).astype("M8[M]").astype("M8[D]").astype(int)
    days = firsts[months - months.min()] + day - 1
    return np.where(real & (days < firsts[months - months.min() + 1]), days, np.nan)


def _seconds(days: list[Array], moments: list[_Moments], zone: str | None) -> tuple[Array, Array]:
    """Since 1970: in UTC, and on the local clock, which is that of `zone` if there is one."""
    midnights = np.array(days) * DAY
    clocks = np.array([one.clock for one in moments])
    offsets = np.array([one.offset for one in moments])
    local = midnights + clocks
    universal = midnights + (clocks - np.nan_to_num(offsets))
    if not zone:
        return universal, local
    named = ~np.isnan(offsets)
    universal = np.where(named, universal, zones.universal_of(np.where(named, np.nan, local), zone))
    return universal, np.where(named, zones.local_of(universal, zone), local)
