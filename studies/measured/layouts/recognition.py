"""Noticing that a table is probably not what the options say, and suggesting other options.

By default each column of numbers is read as one station's processing times. Many tables have
numbers that are something else, and would silently give a wrong model:

    Date         Sales          Stop began         Minutes down          From   A    B
    2026-03-02   14             2026-03-02 09:10   12                    A      0    15
    2026-03-03   0              2026-03-02 13:45   4                     B      20   0

The method is a list of heuristics on the headers and the top rows of each column. There are three
ways in:

- `other_layout` names what the table looks like, if it is plainly not the times of stations.
- `suggest_other_layouts` warns if it can be such times, but can as well be something else.
- `warn_of_missed_options` checks a table that is read as a log, with a row for each operation.

These may stop a reading or cast doubt on it, but they never choose one: only the user's options do.
Throughout, `all_columns` are the table's columns, and `stations` those about to be read as times.
A *clock* is a cell like 9:30, which may be a time of day or a duration. A column is *unmarked* if
neither its header nor its cells say that it holds durations.
"""

import re
from itertools import pairwise

import numpy as np

from studies.common.text import fold
from studies.measured.cells import headers, timestamp_fields
from studies.measured.cells.shapes import MISSING
from studies.measured.grids.region import Region
from studies.measured.grids.rows import Rows
from studies.measured.grids.vocabulary import STATION
from studies.measured.layouts import columns, quantities
from studies.measured.layouts.columns import Column
from studies.measured.reading import LayoutError, Reading, warn

# These are sought in `Column.words`, a header as one lower-case string: "OrderNo" is "order no".
# Of a failure: "downtime", "fault code", "störung".
DOWNTIME = re.compile(r"\b(down|stop|fault|fail|repair|break|outage|restart|stör|still)")
# Of the moment at which something starts: "start", "failed at", "time down". The last is a moment,
# whereas "down time" is a duration.
START = re.compile(r"\b(start|begin|restart|time (down|stopped)$|(down|stopped|failed) at$)")
# The same, or of the moment at which it ends: "finish", "back at".
START_OR_END = re.compile(rf"{START.pattern}|\b(end|finish|stop|time (up|back)$|(up|back) at$)")
# Of a count, a code or money: "units sold", "article no", "unit price", "€".
COUNT_CODE_OR_MONEY = re.compile(
    r"\b(id|no|nr|num|number|code|price|amount|cost|sales|sold|revenue|demand|orders|units|output"
    r"|produced|good|rejects|defects|scrap|stock|inventory|items|events|pct|share|ratio)$|[€$£]"
)
CAUSE = re.compile(r"\b(cause|reason)")  # "root cause", "reason code"
STATE = re.compile(r"\b(state|status)$")  # "machine state"

# These match a whole cell or header, in lower case.
_MONTH = (
    r"(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?)"
)
_YEAR = r"(19|20)\d\d"
# A period of the calendar: "march", "mar-26", "2026-03", "2026 w12", "q1 2026".
PERIOD = re.compile(
    rf"{_MONTH}([-/ ]?\d+)?|{_YEAR}([-/ ]?[qmw]\d\d?|[-/](0[1-9]|1[0-2]))|q\d[-/ ]{_YEAR}"
)
# A numbered period or a weekday: "week 12", "tue", "friday".
DAY_OR_WEEK = re.compile(
    r"(day|week|month|year) ?\d+|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?"
)
ZERO = re.compile(r"0[.,]?0*")  # "0", "0.00"

# The ranges in which whole numbers can be dates, each with the largest usual step between rows.
CALENDAR_STEPS = {
    range(1901, 2100): 1,  # years
    range(36_526, 55_000): 7,  # a spreadsheet's serial dates, from the year 2000
    range(20_000_101, 21_000_000): 7,  # dates like 20260319
}
# The share of zeros from which dated numbers are daily totals: a day may have no sales, but a part
# takes some time. A lower share would refuse times that have a few zeros for missing values.
MANY_ZEROS = 0.1


def other_layout(table: Region, rows: Rows, station_columns: list[int]) -> str | None:
    """Say what a table looks like, if the given columns are plainly not the times of stations.

    Args:
        table: The table.
        rows: The rows of its grid that are read.
        station_columns: The indices of the columns that would be read as stations.

    Returns:
        A phrase to follow "it looks like", or None if nothing speaks against stations.
    """
    all_columns = columns.describe(table, rows)
    stations = [all_columns[index] for index in station_columns]
    if len(rows) == 0:
        return None
    if _is_matrix(all_columns, stations):
        return "a matrix with the same names down and across, such as one of changeovers"
    if description := _describe_calendar_table(all_columns, stations):
        return description
    if timestamp_columns := _timestamp_columns(all_columns):
        return _describe_log(all_columns, stations, timestamp_columns)
    suspects = [column for column in stations if _holds_counts_or_codes(column)]
    if 2 * len(suspects) > len(stations):
        return f"a ledger, since {suspects[0].name!r} seems to hold no times"
    return None


def suggest_other_layouts(table: Region, rows: Rows, station_columns: list[int]) -> None:
    """Warn where columns can be the times of stations, but can as well be something else.

    Each warning names the options that would read the table in the other way. The arguments are
    those of `other_layout`.
    """
    all_columns = columns.describe(table, rows)
    stations = [all_columns[index] for index in station_columns]
    how_to_confirm = "--column confirms a station"
    for column in stations:
        if _holds_counts_or_codes(column):
            warn(
                f"{column.name!r} was read as a station's times, but may be a count or a code; "
                + how_to_confirm
            )

    unmarked_columns = _not_marked_as_times(stations)
    rows_are_dated = any(_dates_the_rows(column) for column in all_columns)
    first_column = all_columns[0]
    # A lone station is suspect even if it is marked as a time: a log of stops also has dates and
    # one column of durations.
    if rows_are_dated and (unmarked_columns or len(stations) == 1):
        suspect = (unmarked_columns or stations)[0]
        warn(
            f"{suspect.name!r} was read as a station's times, but dated rows may "
            "as well be sales or stops. For sales give --orders with --stamp-column and "
            "--quantity-column, and for stops --stops with --start-column and --time-column; "
            + how_to_confirm
        )
    elif _gives_each_row_a_name(first_column):
        example = first_column.texts[0][:40]
        warn(
            f"each row has a name of its own, such as {example!r}, yet was read as one "
            f"cycle. If the rows are stations, give --stations-in rows; {how_to_confirm}"
        )
    elif unmarked_columns and sum(column.has_text for column in all_columns) > 2:
        # So many columns of text are usual in an export of records, and rare in a time study.
        warn(
            f"{unmarked_columns[0].name!r} was read as a station's times, though nothing says so; "
            "for an order history give --orders, and for a downtime log --stops"
        )


def warn_of_missed_options(table: Region, rows: Rows, reading: Reading) -> None:
    """Warn if a log seems to have several stations, lots or stops, and no option says so.

    Raises:
        LayoutError: The stops of several stations would be read as those of one.
    """
    if not reading.station_column:
        _warn_of_pooled_stations(table, rows, reading)
    if reading.stops or reading.quantity_column or reading.counts:
        return
    quantities.warn_if_unused(table, rows, "each row was taken to be one part, and not a lot")
    words_in_options = [reading.start_column or "", reading.time_column or ""]
    value_by_column = dict(reading.where)  # --where State=Down gives {"State": "Down"}
    words_in_options += value_by_column.values()
    if any(DOWNTIME.search(headers.spaced_words(text)) for text in words_in_options):
        warn("the rows were read as processing times; if they are stops, give --stops")


def _warn_of_pooled_stations(table: Region, rows: Rows, reading: Reading) -> None:
    """Warn that all rows count as one station's, if some column may tell stations apart."""
    varying = [column for column in columns.describe(table, rows) if _has_several_values(column)]
    categories = [column for column in varying if _holds_repeated_names(column)]
    # A header like "Machine" is enough. One like "Machine group" also needs names below it.
    candidates = [column for column in varying if STATION.fullmatch(column.words)]
    candidates += [column for column in categories if STATION.search(column.words)]

    pooled = "all rows were taken to be of one station; if they are not, give --station-column"
    if candidates:
        name = candidates[0].name
        if reading.stops:
            raise LayoutError(
                f"it has the stops of several stations; give --station-column {name!r}"
            )
        warn(f"{pooled} {name!r}")
    elif categories and reading.stops:
        names = ", ".join(repr(column.name) for column in categories[:5])
        warn(f"{pooled}. The columns of names are {names}")


# What a single column holds


def _not_marked_as_times(stations: list[Column]) -> list[Column]:
    """Select the columns of bare numbers, where neither header nor cells speak of time."""
    return [column for column in stations if not column.is_marked_as_time]


def _has_several_values(column: Column) -> bool:
    """Tell whether a column's cells differ by more than case and spaces."""
    distinct = {fold(text) for text in column.texts}
    return len(distinct) > 1


def _holds_repeated_names(column: Column) -> bool:
    """Tell whether a column holds words that each occur twice or more, on average."""
    return column.has_text and 2 * len(set(column.texts)) <= len(column.texts)


def _dates_the_rows(column: Column) -> bool:
    """Tell whether a column holds dates, or is named like a part of the calendar."""
    return column.has_dates or column.words in ("date", "day", "week", "month", "year")


def _gives_each_row_a_name(column: Column) -> bool:
    """Tell whether each row has a word of its own, like Cut, where a part would have a number."""
    if not (column.has_text and column.never_repeats):
        return False
    return not any(re.search(r"\d", text) for text in column.texts)


def _holds_counts_or_codes(column: Column) -> bool:
    """Tell whether a column is named like a count, code or money, or holds flags or serials."""
    if column.is_marked_as_time:
        return False
    heading = column.words or column.header  # a header such as "€" has no words
    if COUNT_CODE_OR_MONEY.search(heading):
        return True
    if quantities.QUANTITY_NAME.search(column.words):
        return True
    numbers = column.whole_numbers
    if len(numbers) < 6:  # too few to show a pattern
        return False
    are_flags = set(numbers) == {0, 1}
    steps = np.diff(numbers)
    share_rising = (steps > 0).mean()
    share_falling = (steps < 0).mean()
    nearly_monotonic = min(share_rising, share_falling) < 0.05
    are_serial_numbers = nearly_monotonic and 1_000 <= min(numbers) < max(numbers)
    return are_flags or bool(are_serial_numbers)


# Matrices, and tables of totals by period


def _is_matrix(all_columns: list[Column], stations: list[Column]) -> bool:
    """Tell whether the rows are named like the columns, or a square has an empty diagonal."""
    names_across = {fold(column.name) for column in stations}
    for column in all_columns:
        shared_names = names_across.intersection(map(fold, column.texts))
        if column.has_text and len(shared_names) > max(1, len(names_across) / 2):
            return True
    return _is_square_with_empty_diagonal(stations)


def _is_square_with_empty_diagonal(stations: list[Column]) -> bool:
    """Tell whether there are as many rows as columns, with 0 or nothing on the diagonal."""
    if len(stations) < 3:
        return False
    # Unlike `texts`, `cells.column` keeps the blank cells, so that an index into it is a row.
    texts_by_station = [column.cells.column for column in stations]
    row_count = len(texts_by_station[0])
    if row_count != len(stations):
        return False
    diagonal = [fold(texts[index]) for index, texts in enumerate(texts_by_station)]
    return all(ZERO.fullmatch(text) or MISSING.fullmatch(text) for text in diagonal)


def _describe_calendar_table(all_columns: list[Column], stations: list[Column]) -> str | None:
    """Describe a table whose columns or rows are periods of the calendar, or return None."""
    if _has_column_per_period(stations):
        return "a table with a column for each day, month or year"
    if _has_row_per_period(all_columns, stations):
        return "a table of totals, with a row for each day, month or year"
    if dates := _find_numeric_dates(stations):
        return f"a table whose rows are dated by the numbers in {dates.name!r}"
    return None


def _has_column_per_period(stations: list[Column]) -> bool:
    """Tell whether the columns are headed like Jan, Feb, Mar or 2024, 2025, 2026."""
    if len(stations) < 2:
        return False
    headings = [_top_cell(column) for column in stations]
    if all(heading.isdecimal() for heading in headings):
        numbers = [int(heading[:9]) for heading in headings]  # no date has more digits
        return _look_like_dates(numbers)
    period_count = sum(_names_a_period(heading) for heading in headings)
    return 2 * period_count > len(headings)


def _top_cell(column: Column) -> str:
    """Return a column's header or, if it has none, its first filled cell.

    A header row of years or dates, such as 2024, 2025, is taken for data when the table is found.
    That leaves the headers empty, and the years in the first row.
    """
    if column.header or not column.texts:
        return fold(column.header)
    return fold(column.texts[0])


def _names_a_period(text: str) -> bool:
    """Tell whether a lower-case text is a date, a weekday, or a period such as "mar-26"."""
    if PERIOD.fullmatch(text) or DAY_OR_WEEK.fullmatch(text):
        return True
    shape = re.sub(r"\d", "0", text)  # dates are recognised with each digit turned to 0
    return timestamp_fields.has_date(shape)


def _has_row_per_period(all_columns: list[Column], stations: list[Column]) -> bool:
    """Tell whether each row is a month or a year, or is a date with numbers that are often 0."""
    if any(column.is_marked_as_time for column in stations):
        return False
    unique_columns = [column for column in all_columns if column.never_repeats]
    for column in unique_columns:
        if column.words in ("year", "month", "quarter"):
            return True
        if all(PERIOD.fullmatch(fold(text)) for text in column.texts):
            return True

    numbers = []
    for column in stations:
        numbers += column.texts
    zero_count = sum(1 for text in numbers if ZERO.fullmatch(text))
    has_many_zeros = zero_count > max(2, MANY_ZEROS * len(numbers))
    return has_many_zeros and any(column.has_dates for column in unique_columns)


def _look_like_dates(numbers: list[int]) -> bool:
    """Tell whether numbers lie where years or dates do, and mostly move one way in small steps."""
    if len(numbers) < 3:
        return False
    low = min(numbers)
    high = max(numbers)
    if low == high:
        return False
    steps = np.diff(numbers)
    for date_range, largest_step in CALENDAR_STEPS.items():
        if low in date_range and high in date_range:
            is_small = abs(steps) <= largest_step
            share_forwards = (is_small & (steps >= 0)).mean()
            share_backwards = (is_small & (steps <= 0)).mean()
            return bool(max(share_forwards, share_backwards) > 0.8)
    return False


def _find_numeric_dates(stations: list[Column]) -> Column | None:
    """Find a column of years or dates, or one of a single year that stands beside months."""
    candidates = _not_marked_as_times(stations)
    for index, column in enumerate(candidates):
        if _look_like_dates(column.whole_numbers):
            return column
        years = set(column.whole_numbers)
        is_single_year = len(years) == 1 and 2000 < min(years) < 2100
        neighbours = candidates[max(index - 1, 0) : index + 2]
        if is_single_year and any(_holds_month_numbers(other) for other in neighbours):
            return column
    return None


def _holds_month_numbers(column: Column) -> bool:
    numbers = column.whole_numbers
    return bool(numbers) and all(1 <= number <= 12 for number in numbers)


# Logs, whose rows say when they happened


def _timestamp_columns(all_columns: list[Column]) -> list[Column]:
    """Select the columns with a time of day or, if there are none, those with dates."""
    with_time_of_day = []
    for column in all_columns:
        if column.has_clocks and (column.has_dates or _is_time_of_day(column, all_columns)):
            with_time_of_day.append(column)
    return with_time_of_day or [column for column in all_columns if column.has_dates]


def _is_time_of_day(column: Column, all_columns: list[Column]) -> bool:
    """Tell whether a column of cells like 9:30 holds times of day, and not durations."""
    if headers.unit_of(column.header):
        return False
    has_start_column = any(START.search(other.words) and other.has_clocks for other in all_columns)
    if has_start_column and START_OR_END.search(column.words):
        return True

    # "Order time" beside "Order date" is the time of that date.
    date_columns = [other for other in all_columns if other.has_dates]
    own_words = set(column.words.split()) - {"time"}
    if any(own_words.intersection(other.words.split()) for other in date_columns):
        return True
    return _moves_one_way_each_day(column, date_columns)


def _moves_one_way_each_day(column: Column, date_columns: list[Column]) -> bool:
    """Tell whether, within each day, over 90% of the changes of a clock go in one direction.

    Independent durations would rise about half of the time.
    """
    is_clock = column.cells.where(timestamp_fields.has_clock)
    clock_texts = column.cells.column[is_clock]
    clocks = [_numbers_in(text) for text in clock_texts]
    days = np.zeros(len(clocks), np.intp)
    if date_columns:
        # `codes` numbers the distinct texts, so it changes just where the date does.
        days = date_columns[0].cells.codes[is_clock]

    rises = []
    for (previous, current), day_changed in zip(pairwise(clocks), np.diff(days), strict=True):
        if previous != current and not day_changed:
            rises.append(previous < current)
    if len(rises) <= 8:  # so few could agree by chance
        return False
    share_rising = np.mean(rises)
    return bool(abs(share_rising - 0.5) > 0.4)


def _numbers_in(text: str) -> list[int]:
    """Split "9:30" into [9, 30], which compares in the order of time."""
    return [int(digits) for digits in re.findall(r"\d+", text)]


def _describe_log(
    all_columns: list[Column], stations: list[Column], timestamp_columns: list[Column]
) -> str | None:
    """Name the kind of log that a table with timestamps is, or return None for a time study.

    Timestamps alone prove nothing, since a time study may note when each cycle was measured.
    """
    # Either all the timestamp columns have times of day or none has, so the first speaks for all.
    has_start_and_end = len(timestamp_columns) > 1 and timestamp_columns[0].has_clocks
    # A log of stops has one column of durations. But the stops' end times, such as 9:30, may be
    # mistaken for a second one.
    max_duration_columns = 1
    if has_start_and_end:
        max_duration_columns = 2
    has_few_durations = len(stations) <= max_duration_columns
    if has_few_durations and _speaks_of_stops(all_columns, stations, timestamp_columns[0]):
        return "a log of stops or states"

    unmarked_columns = _not_marked_as_times(stations)
    # A column that would be read as a station, but holds timestamps, counts or codes.
    has_false_station = any(
        column in timestamp_columns or _holds_counts_or_codes(column) for column in stations
    )
    if has_start_and_end:
        has_states = any(map(_holds_states, all_columns))
    else:
        # Here only a status in numeric codes counts, since it would be read as a station's times.
        # One in words, such as Running or Down, would not.
        has_states = any(map(_holds_states, unmarked_columns))
    has_quantities = any(map(_holds_varying_quantities, all_columns))
    has_lots_or_orders = has_quantities and (has_start_and_end or unmarked_columns)
    if not stations or has_false_station or has_states or has_lots_or_orders:
        return "a log, or a history of orders"
    return None


def _speaks_of_stops(all_columns: list[Column], stations: list[Column], when: Column) -> bool:
    """Tell whether most rows give a cause, or the durations or `when` are named like downtime."""
    for column in all_columns:
        mostly_filled = len(column.texts) > len(when.texts) / 2
        if mostly_filled and CAUSE.search(column.words):
            return True
    return any(DOWNTIME.search(column.words) for column in [*stations, when])


def _holds_states(column: Column) -> bool:
    """Tell whether a column is named like State or Status, and has several values."""
    return bool(STATE.search(column.words)) and len(set(column.texts)) > 1


def _holds_varying_quantities(column: Column) -> bool:
    """Tell whether a column is named like Qty, and has several different whole numbers."""
    return quantities.names_a_quantity(column.header) and len(set(column.whole_numbers)) > 1
