"""What speaks against a reading. It may stop one or cast doubt on it, but steers none."""

import re
from itertools import pairwise

import numpy as np

from studies.common.text import fold
from studies.measured.cells import headers, timestamps
from studies.measured.cells.shapes import MISSING
from studies.measured.grids.region import STATION, Region
from studies.measured.grids.rows import Rows
from studies.measured.layouts import columns, quantities
from studies.measured.layouts.columns import Column
from studies.measured.reading import LayoutError, Reading, warn

DOWN = re.compile(r"\b(down|stop|fault|fail|repair|break|outage|restart|stör|still)")
# "Time down" is a moment, and "down time" a length.
STARTS = re.compile(r"\b(start|begin|restart|time (down|stopped)$|(down|stopped|failed) at$)")
ENDS = re.compile(rf"{STARTS.pattern}|\b(end|finish|stop|time (up|back)$|(up|back) at$)")
LEDGER = re.compile(
    r"\b(id|no|nr|num|number|code|price|amount|cost|sales|sold|revenue|demand|orders|units|output"
    r"|produced|good|rejects|defects|scrap|stock|inventory|items|events|pct|share|ratio)$|[€$£]"
)
_MONTH = (
    r"(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?)"
)
_YEAR = r"(19|20)\d\d"
PERIOD = re.compile(
    rf"{_MONTH}([-/ ]?\d+)?|{_YEAR}([-/ ]?[qmw]\d\d?|[-/](0[1-9]|1[0-2]))|q\d[-/ ]{_YEAR}"
)
DAY_OR_WEEK = re.compile(
    r"(day|week|month|year) ?\d+|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?"
)
# Years, a spreadsheet's serial dates and dates like 20260319, each with its usual step at most.
CALENDARS = {range(1901, 2100): 1, range(36_526, 55_000): 7, range(20_000_101, 21_000_000): 7}
ZERO = re.compile(r"0[.,]?0*")
MANY_ZEROS = 0.1  # of all the numbers; a day may have no sales, but a part takes some time


def objection(table: Region, rows: Rows, fitted: list[int]) -> str | None:
    """What the table looks like, if these columns are plainly not the times of stations."""
    every = columns.of(table, rows)
    times = [every[k] for k in fitted]
    if len(rows) == 0:
        return None
    if _is_matrix(every, times):
        return "a matrix with the same names down and across, such as one of changeovers"
    if _has_periods_across(times):
        return "a table with a column for each day, month or year"
    if _has_periods_down(every, times):
        return "a table of totals, with a row for each day, month or year"
    if calendar := _calendar_among(times):
        return f"a table whose rows are dated by the numbers in {calendar.name!r}"
    moments = _moments(every)
    if moments:
        return _kind_of_log(every, times, moments)
    odd = list(filter(_is_no_time, times))
    if 2 * len(odd) > len(times):
        return f"a ledger, since {odd[0].name!r} seems to hold no times"
    return None


def mention_other_readings(table: Region, rows: Rows, fitted: list[int]) -> None:
    """Warn where the columns can be the times of stations, but can as well be something else."""
    every = columns.of(table, rows)
    times = [every[k] for k in fitted]
    untimed = [one for one in times if not one.is_timed]
    dated = any(
        one.has_dates or one.words in ("date", "day", "week", "month", "year") for one in every
    )
    way_out = "--column confirms a station"
    for one in filter(_is_no_time, times):
        warn(f"{one.name!r} was read as a station's times, but may be a count or a code; {way_out}")
    if dated and (untimed or len(times) == 1):
        warn(
            f"{(untimed or times)[0].name!r} was read as a station's times, but dated rows may "
            "as well be sales or stops. For sales give --orders with --stamp-column and "
            "--quantity-column, and for stops --stops with --start-column and --time-column; "
            + way_out
        )
    elif named := next(filter(_names_things, every[:1]), None):
        warn(
            f"each row has a name of its own, such as {named.texts[0][:40]!r}, yet was read as one "
            f"cycle. If the rows are stations, give --stations-in rows; {way_out}"
        )
    elif untimed and sum(one.has_text for one in every) > 2:
        warn(
            f"{untimed[0].name!r} was read as a station's times, though nothing says so; "
            "for an order history give --orders, and for a downtime log --stops"
        )


def _names_things(column: Column) -> bool:
    """Whether each row has a word of its own, where a part would have a number."""
    if not (column.has_text and column.never_repeats):
        return False
    return not any(re.search(r"\d", text) for text in column.texts)


def _is_matrix(every: list[Column], times: list[Column]) -> bool:
    """Whether the rows are named like the columns, or a square has nothing on its diagonal."""
    across = {fold(one.name) for one in times}
    for one in every:
        shared = across.intersection(map(fold, one.texts))
        if one.has_text and len(shared) > max(1, len(across) / 2):
            return True
    if len(times) < 3 or len(times[0].cells.column) != len(times):
        return False
    diagonal = [fold(one.cells.column[k]) for k, one in enumerate(times)]
    return all(ZERO.fullmatch(text) or MISSING.fullmatch(text) for text in diagonal)


def _has_periods_across(times: list[Column]) -> bool:
    # A header of years or dates passes for the first row of data.
    tops = [fold(one.header or next(iter(one.texts), "")) for one in times]
    if len(tops) < 2:
        return False
    if all(top.isdecimal() for top in tops):
        return _is_calendar([int(top[:9]) for top in tops])
    periods = [
        PERIOD.fullmatch(x)
        or DAY_OR_WEEK.fullmatch(x)
        or timestamps.has_date(re.sub(r"\d", "0", x))
        for x in tops
    ]
    return 2 * sum(map(bool, periods)) > len(tops)


def _has_periods_down(every: list[Column], times: list[Column]) -> bool:
    if any(one.is_timed for one in times):
        return False
    labels = [one for one in every if one.never_repeats]
    for one in labels:
        if one.words in ("year", "month", "quarter"):
            return True
        if all(PERIOD.fullmatch(fold(text)) for text in one.texts):
            return True
    zeros = [bool(ZERO.fullmatch(text)) for one in times for text in one.texts]
    return any(one.has_dates for one in labels) and sum(zeros) > max(2, MANY_ZEROS * len(zeros))


def _is_calendar(numbers: list[int]) -> bool:
    """Whether numbers lie where years or dates do, and move one way in small steps."""
    if len(numbers) < 3 or min(numbers) == max(numbers):
        return False
    steps = np.diff(numbers)
    for span, step in CALENDARS.items():
        if min(numbers) in span and max(numbers) in span:
            small = abs(steps) <= step
            return bool(max((small & (steps >= 0)).mean(), (small & (steps <= 0)).mean()) > 0.8)
    return False


def _calendar_among(times: list[Column]) -> Column | None:
    """A column of years or dates, or one year that stands beside months."""
    untimed = [one for one in times if not one.is_timed]
    for k, one in enumerate(untimed):
        if _is_calendar(one.whole_numbers):
            return one
        years = set(one.whole_numbers)
        beside = [other.whole_numbers for other in untimed[max(k - 1, 0) : k + 2]]
        months = any(numbers and set(numbers) <= set(range(1, 13)) for numbers in beside)
        if len(years) == 1 and 2000 < min(years) < 2100 and months:
            return one
    return None


def _is_no_time(column: Column) -> bool:
    """Whether a column is named like a count, a code or money, or holds flags or serial numbers."""
    if column.is_timed:
        return False
    if LEDGER.search(column.words or column.header) or quantities.NAMED.search(column.words):
        return True
    numbers = column.whole_numbers
    if len(numbers) < 6:
        return False
    steps = np.diff(numbers)
    one_way = min((steps > 0).mean(), (steps < 0).mean()) < 0.05
    return set(numbers) == {0, 1} or bool(one_way and 1_000 <= min(numbers) < max(numbers))


def _moments(every: list[Column]) -> list[Column]:
    """The columns with a time of day or, failing those, with dates."""
    clocked = [one for one in every if one.has_clocks]
    timed = [one for one in clocked if one.has_dates or _is_time_of_day(one, every)]
    return timed or [one for one in every if one.has_dates]


def _is_time_of_day(column: Column, every: list[Column]) -> bool:
    """Whether 9:30 is a time of day: by its name, or as it moves one way within each day."""
    if headers.unit_of(column.header):
        return False
    dates = [one for one in every if one.has_dates]
    begun = any(STARTS.search(one.words) and one.has_clocks for one in every)
    if begun and ENDS.search(column.words):
        return True
    own = set(column.words.split()) - {"time"}
    if any(own.intersection(one.words.split()) for one in dates):
        return True
    clocks = column.cells.where(timestamps.has_clock)
    order = [[*map(int, re.findall(r"\d+", text))] for text in column.cells.column[clocks]]
    days = dates[0].cells.codes[clocks] if dates else np.zeros(len(order))
    pairs = zip(pairwise(order), np.diff(days), strict=True)
    moves = [a < b for (a, b), later in pairs if a != b and not later]
    return len(moves) > 8 and bool(abs(np.mean(moves) - 0.5) > 0.4)


def _kind_of_log(every: list[Column], times: list[Column], moments: list[Column]) -> str | None:
    """What speaks against stations in a table whose rows say when they happened."""
    spanned = len(moments) > 1 and moments[0].has_clocks
    if len(times) <= 1 + spanned:
        filled = [one for one in every if len(one.texts) > len(moments[0].texts) / 2]
        caused = any(re.search(r"\b(cause|reason)", one.words) for one in filled)
        if caused or any(DOWN.search(one.words) for one in [*times, moments[0]]):
            return "a log of stops or states"
    untimed = [one for one in times if not one.is_timed]
    odd = any(one in moments or _is_no_time(one) for one in times)
    states = any(
        re.search(r"\b(state|status)$", one.words) and len(set(one.texts)) > 1
        for one in (every if spanned else untimed)
    )
    lots = any(quantities.is_named(one.header) and len(set(one.whole_numbers)) > 1 for one in every)
    if not times or odd or states or (lots and (spanned or untimed)):
        return "a log, or a history of orders"
    return None


def mention(table: Region, rows: Rows, reading: Reading) -> None:
    """Warn of what the options of a log seem to have missed."""
    if not reading.station_column:
        _mention_stations(table, rows, reading)
    if reading.stops or reading.quantity_column or reading.counts:
        return
    quantities.mention(table, rows, "each row was taken to be one part, and not a lot")
    named = [reading.start_column or "", reading.time_column or "", *dict(reading.where).values()]
    if any(DOWN.search(headers.spaced(name)) for name in named):
        warn("the rows were read as processing times; if they are stops, give --stops")


def _mention_stations(table: Region, rows: Rows, reading: Reading) -> None:
    """Rows are pooled where no column of stations is named, though a column may tell them apart."""
    every = columns.of(table, rows)
    several = [one for one in every if len({*map(fold, one.texts)}) > 1]
    labels = [one for one in several if one.has_text and 2 * len({*one.texts}) <= len(one.texts)]
    named = [one for one in several if STATION.fullmatch(one.words)]
    named += [one for one in labels if STATION.search(one.words)]
    if named and reading.stops:
        raise LayoutError(
            f"it has the stops of several stations; give --station-column {named[0].name!r}"
        )
    pooled = "all rows were taken to be of one station; if they are not, give --station-column"
    if named:
        warn(f"{pooled} {named[0].name!r}")
    elif labels and reading.stops:
        warn(f"{pooled}. The columns of names are {', '.join(repr(x.name) for x in labels[:5])}")
