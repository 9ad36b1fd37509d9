"""Turning columns of dates and times of day into seconds since 1970.

`timestamp_fields` parses the single cells. This module settles what only whole columns show:

- The order of day and month in 1/2/26 is the one that makes most dates valid. If two orders do as
  well and give different results, the user is asked.
- A start or an end that has no date takes it from the other, so 22:00 to 06:00 ends the next day.
- Timestamps with a time zone are not compared with ones that have none.

Lists have an entry for each column: one, or a start and an end. Days are counted from 1970.
"""

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from studies.common.units import DAY
from studies.measured.cells import timestamp_fields, zones
from studies.measured.cells.shapes import Cells
from studies.measured.cells.timestamp_fields import YEAR_LAST, YEAR_MONTH_DAY, Fields
from studies.measured.reading import Reading, UnsettledError, warn
from tuner import InputError

# For each order of a date, the indices of its year, its month and its day.
DATE_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}
HOUR = 3600


def seconds_since_1970(
    columns: list[Cells], dates: list[Cells | None], reading: Reading
) -> tuple[Array, Array]:
    """Read one column of timestamps, or a column of starts and one of ends.

    Args:
        columns: The cells of the timestamps.
        dates: For each column of clocks, the cells that it takes its days from, and otherwise None.
            The same `Cells` for a start and an end give a row one date, as does a date in only one
            of them. With no dates at all, everything is on day 0.
        reading: The user's options.

    Returns:
        The seconds in UTC, and in local time. Both have the shape (columns, rows), and NaN where a
        cell is no timestamp.

    Raises:
        UnsettledError: The order of day and month matters, and the dates do not show it.
        InputError: The dates are in several orders, or only some timestamps have a time zone.
    """
    fields = [timestamp_fields.parse(cells) for cells in columns]
    if not reading.timezone:
        _check_zones_agree(columns, fields, reading)
    date_cells = list(columns)
    for index, cells in enumerate(dates):
        if cells is not None:
            borrowed = timestamp_fields.parse(cells)
            fields[index] = fields[index]._replace(date=borrowed.date, order=borrowed.order)
            date_cells[index] = cells

    days = _days_in_best_order(date_cells, fields, reading)
    has_no_dates = all(np.isnan(column.date).all() for column in fields)
    if has_no_dates:
        days = [np.zeros(len(column)) for column in days]
    if len(columns) == 2:
        share_one_date = dates[0] is not None and dates[0] is dates[1]
        days = _days_of_spans(columns, fields, days, share_one_date, reading)
    return _universal_and_local(days, fields, reading.timezone)


def _check_zones_agree(columns: list[Cells], fields: list[Fields], reading: Reading) -> None:
    """Refuse to compare a timestamp that names a time zone with one that names none."""
    has_zone = np.array([~np.isnan(column.offset) for column in fields])
    is_valid = np.array([~np.isnan(column.clock) for column in fields])
    is_mixed = (has_zone[0] != has_zone[-1]) & is_valid.all(axis=0)
    if is_mixed.any():
        start = columns[0].column[is_mixed][0]
        end = columns[-1].column[is_mixed][0]
        raise InputError(
            f"of {start!r} and {end!r} only one has a time zone; give the other's with --timezone"
        )
    valid_have_zone = has_zone[is_valid]
    if reading.needs_calendar and valid_have_zone.any() and not valid_have_zone.all():
        raise InputError("only some stamps have a time zone; give the others' with --timezone")


def _days_in_best_order(
    columns: list[Cells], fields: list[Fields], reading: Reading
) -> list[Array]:
    """Return each column's days, in the order of day and month that makes most of them valid."""
    days_by_order = {}
    valid_by_order = {}
    for order in _possible_orders(fields, reading):
        days_by_order[order] = [_days(column, order) for column in fields]
        valid_by_order[order] = ~np.isnan(np.concatenate(days_by_order[order]))
    best = max(valid_by_order, key=lambda order: valid_by_order[order].sum())

    for order, is_valid in valid_by_order.items():
        if order == best:
            continue
        only_valid_here = is_valid & ~valid_by_order[best]
        if only_valid_here.any():
            texts = np.concatenate([cells.column for cells in columns])
            example = texts[only_valid_here][0]
            raise InputError(
                f"the dates are in several orders: {example!r} is not {best}, as most are"
            )
        differs = _rows_that_differ(days_by_order[order], days_by_order[best], reading)
        is_as_good = is_valid.sum() == valid_by_order[best].sum()
        if is_as_good and differs.any():
            example = " to ".join(repr(cells.column[differs][0]) for cells in columns)
            if len(columns) > 1:
                example = f"from {example}"
            doubt = f"{example} depends on the order of day and month"
            raise UnsettledError(doubt, "date_order", (best, order))
    return days_by_order[best]


def _possible_orders(fields: list[Fields], reading: Reading) -> list[str]:
    """List the orders of year, month and day that the options and the cells leave open."""
    if reading.date_order:
        return [reading.date_order]
    for column in fields:
        has_date = ~np.isnan(column.date[:, 0])
        if (has_date & np.isnan(column.order)).any():
            return list(DATE_ORDERS)
    if any((column.order == YEAR_LAST).any() for column in fields):
        return ["dmy", "mdy"]
    return ["ymd"]


def _days(fields: Fields, order: str) -> Array:
    """Return each row's day, or NaN if there is no such date. A cell's own order comes first."""
    is_settled = fields.order[:, None] == YEAR_MONTH_DAY
    rearranged = fields.date[:, DATE_ORDERS[order]]
    year, month, day = np.where(is_settled, fields.date, rearranged).T
    year = np.where(year < 100, year + 2000, year)
    is_valid = (month >= 1) & (month <= 12) & (day >= 1)
    months_since_1970 = (year - 1970) * 12 + month - 1
    months_since_1970 = np.where(is_valid, months_since_1970, 0).astype(int)

    # The calendar is consulted once for each month, and not for each row.
    earliest = months_since_1970.min()
    latest = months_since_1970.max()
    months = np.arange(earliest, latest + 2).astype("datetime64[M]")
    month_starts = months.astype("datetime64[D]").astype(int)
    month_index = months_since_1970 - earliest
    days = month_starts[month_index] + day - 1
    is_valid &= days < month_starts[month_index + 1]
    return np.where(is_valid, days, np.nan)


def _rows_that_differ(
    days: list[Array], other_days: list[Array], reading: Reading
) -> NDArray[np.bool_]:
    """Mark the rows that two readings of the dates give another duration, or position in time."""
    lengths = days[-1] - days[0]
    other_lengths = other_days[-1] - other_days[0]
    differs = abs(lengths - other_lengths) > 0  # false for NaN
    if reading.needs_calendar:
        since_first = days[0] - np.fmin.reduce(days[0])
        other_since_first = other_days[0] - np.fmin.reduce(other_days[0])
        differs |= abs(since_first - other_since_first) > 0
    return np.asarray(differs)


def _days_of_spans(
    columns: list[Cells],
    fields: list[Fields],
    days: list[Array],
    share_one_date: bool,
    reading: Reading,
) -> list[Array]:
    """Return the days of the starts and of the ends, worked out for rows that lack either."""
    start, end = fields
    start_day, end_day = days
    if not reading.needs_calendar:  # any day will do for a duration
        start_day = np.where(start.undated & end.undated, 0, start_day)
    lacks_a_date = start.undated | end.undated | share_one_date
    days_apart = _ends_next_day(columns, start, end, lacks_a_date).astype(int)

    has_end = ~np.isnan(end.clock)
    only_end_is_dated = start.undated & ~end.undated & has_end
    start_day = np.where(only_end_is_dated, end_day - days_apart, start_day)
    end_day = np.where(end.undated | share_one_date, start_day + days_apart, end_day)
    return [start_day, np.where(has_end, end_day, np.nan)]


def _ends_next_day(
    columns: list[Cells], start: Fields, end: Fields, lacks_a_date: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Mark the rows, among those with at most one date, that end on the day after they start.

    The end is at an earlier time of day, and the span then lasts up to 12 hours. A longer one must
    start from 13:00, since 12:45 to 1:15 is more likely half an hour on a 12-hour clock. An end up
    to an hour before its start is a slip.
    """
    start_clock = start.clock - np.nan_to_num(start.offset)
    end_clock = end.clock - np.nan_to_num(end.offset)
    earlier_by = start_clock - end_clock
    is_short = lacks_a_date & (earlier_by >= DAY / 2)
    starts_late = start.clock % DAY >= 13 * HOUR
    is_long = lacks_a_date & ~is_short & (earlier_by > HOUR) & starts_late
    if is_long.any():
        texts = [cells.column[is_long][0] for cells in columns]
        example = " to ".join(repr(text.strip()) for text in texts)
        warn(
            f"rows taken to end on the next day, over 12 hours later: {is_long.sum():,}, such as "
            f"{example}; if that is wrong, correct them or give both dates"
        )
    return np.asarray(is_short | is_long)


def _universal_and_local(
    days: list[Array], fields: list[Fields], zone: str | None
) -> tuple[Array, Array]:
    """Return seconds since 1970 in UTC, and on the local clock, which is that of any `zone`."""
    midnights = np.array(days) * DAY
    clocks = np.array([column.clock for column in fields])
    offsets = np.array([column.offset for column in fields])
    as_written = midnights + clocks
    universal = midnights + (clocks - np.nan_to_num(offsets))
    if not zone:
        return universal, as_written

    # A timestamp that names no zone is in the user's. One that does is shown in the user's.
    names_zone = ~np.isnan(offsets)
    from_users_zone = zones.universal_of(np.where(names_zone, np.nan, as_written), zone)
    universal = np.where(names_zone, universal, from_users_zone)
    local = np.where(names_zone, zones.local_of(universal, zone), as_written)
    return universal, local
