"""Working out which time a log covers, and warning where it seems to have holes.

    Start
    2026-03-02 09:00
    2026-03-03 11:00
    2026-08-03 10:00     <- five months later: a mistyped date, or a log that was not kept?

Time in which nothing was logged makes the mean time between failures too long, or the rate of
demand too low. `local` is always in seconds of local time, as `timeline.Timeline` has it.
"""

import math

import numpy as np

from evaluators.common import Array
from evaluators.model.hours import Hours
from studies.common.units import DAY
from studies.measured.grids import timeline
from studies.measured.grids.region import Region
from studies.measured.grids.rows import Rows
from studies.measured.reading import Reading, warn
from tuner import InputError, warning_log

# A hole is warned of only if it passes all three. Looser values would warn of harmless pauses.
ALPHA = 0.001  # the chance of a false warning, for rows that come at random
NOTABLE_SHARE = 0.1  # of the log's span; a shorter hole hardly changes an estimate
LONG_WEEKEND = 4 * DAY

# Stops crowd into few days if they fall on less than this share of the days that stops at random
# would fall on. With fewer stops than the minimum, that happens by chance.
CROWDED_SHARE = 0.6
MIN_STOPS_FOR_CROWDING = 8


def logged_days(table: Region, reading: Reading, delimiter: str | None) -> Array:
    """Find the working days that any row touches, whatever its station or its state.

    Returns:
        The local time at which each such day begins, in rising order.

    Raises:
        InputError: The rows have no dates.
    """
    names = [reading.start_column or reading.stamp_column, reading.end_column]
    columns = [table.column(name) for name in names if name]
    # What is wrong with the rows that count has been said already.
    with warning_log.ignored():
        moments = timeline.read(table, columns, table.rows, reading, delimiter)
    if moments.kind == "clocks":
        raise InputError("--logged-days needs the date of each row")
    day_start = 0.0
    if moments.kind != "dates":
        day_start = _start_of_working_day(reading.week)

    in_days = (moments.local - day_start) / DAY
    first_day = np.floor(in_days[0])
    last_day = np.fmax(first_day, np.ceil(in_days[-1]) - 1)
    day_ranges = np.column_stack([first_day, last_day])
    day_ranges = np.unique(day_ranges[~np.isnan(first_day)], axis=0)
    days_of_ranges = [np.arange(first, last + 1) for first, last in day_ranges]
    days = np.unique(np.concatenate(days_of_ranges))
    return np.asarray(days * DAY + day_start)


def _start_of_working_day(hours: Hours | None) -> float:
    """Return the time of day, in seconds, at which a working day begins.

    That is midnight, unless a shift passes it. Then it is the opening after the longest closure.
    """
    if not hours:
        return 0.0
    opens, closes = 60.0 * np.array(hours.spans).T
    within_one_day = opens // DAY == (closes - 1) // DAY
    if within_one_day.all():
        return 0.0
    closed_before = (opens - np.roll(closes, 1)) % timeline.WEEK
    return float(opens[np.argmax(closed_before)] % DAY)


def working_time_on_days(day_starts: Array, local: Array, hours: Hours | None) -> Array:
    """Return the working time before each moment, counting only the days that begin as given."""
    opens = timeline.working_time_before(day_starts, hours)
    day_lengths = timeline.working_time_before(day_starts + DAY, hours) - opens
    on_earlier_days = np.cumsum(day_lengths) - day_lengths
    day = np.maximum(np.searchsorted(day_starts, local, "right") - 1, 0)
    since_opening = timeline.working_time_before(local, hours) - opens[day]
    on_this_day = np.clip(since_opening, 0, day_lengths[day])
    return np.asarray(on_earlier_days[day] + on_this_day)


def warn_of_few_days(local: Array, hours: Hours | None) -> None:
    """Warn where stops crowd into so few days that the others were probably not logged."""
    days = np.floor(local[~np.isnan(local)] / DAY)
    if len(days) < MIN_STOPS_FOR_CROWDING:
        return
    midnights = np.arange(days.min(), days.max() + 2) * DAY
    day_lengths = np.diff(timeline.working_time_before(midnights, hours))
    working_days = np.count_nonzero(day_lengths)
    if not working_days:
        return
    days_with_stops = len(np.unique(days))
    # If stops are a Poisson process, a day has at least one with the chance 1 - exp(-rate).
    chance_of_a_stop = -math.expm1(-len(days) / working_days)
    if days_with_stops < CROWDED_SHARE * working_days * chance_of_a_stop:
        warn(
            f"all the stops fall on {days_with_stops:,} of {working_days:,} days, and the other "
            "days count as uptime. If only those days were logged, give --logged-days"
        )


def warn_of_hole(local: Array, rows: Rows, hours: Hours | None) -> None:
    """Warn of a stretch with no rows that is too long to be chance, as a mistyped date leaves.

    The test is Fisher's (1929) bound: if moments fall at random, the longest of the n intervals
    between them takes a share g or more of the span with a chance of at most n (1 - g)^(n - 1).
    """
    is_known = ~np.isnan(local)
    moments, first_indices = np.unique(local[is_known], return_index=True)
    intervals = np.diff(timeline.working_time_before(moments, hours))
    count = len(intervals)
    if count < 3 or not intervals.any():
        return
    longest = int(np.argmax(intervals))
    share = intervals[longest] / intervals.sum()
    calendar_length = moments[longest + 1] - moments[longest]
    p_value = count * (1 - share) ** (count - 1)
    if p_value < ALPHA and share > NOTABLE_SHARE and calendar_length > LONG_WEEKEND:
        row_of_moment = rows[is_known][first_indices]
        before = _describe_row(row_of_moment[longest], moments[longest])
        after = _describe_row(row_of_moment[longest + 1], moments[longest + 1])
        warn(
            f"nothing happens in the {calendar_length / DAY:,.0f} days between {before} and "
            f"{after}, yet they count, as {share:.0%} of the log's span. If a date is mistyped or "
            "the log was not kept then, correct the date or leave out the rows on one side"
        )


def _describe_row(row: int, local: float) -> str:
    """Name a row with its date, as in "row 12 (2026-03-02)"."""
    days_since_1970 = int((local + timeline.FIRST_MONDAY) // DAY)
    date = str(np.datetime64(days_since_1970, "D"))
    return f"row {row + 1} ({date})"
