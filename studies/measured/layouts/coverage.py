"""The time that a log covers. An uptime or a rate is too long or too low if it had holes."""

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

RISK = 0.001  # of a warning of a hole, for rows that come at random
NOTABLE = 0.1  # the share of a log's span from which a hole is worth a warning
LONG_WEEKEND = 4 * DAY
FEWEST_ROWS = 8  # from which it shows that they crowd into few days
CROWDED = 0.6  # of the days that rows at random would fall on


def logged_days(table: Region, reading: Reading, delimiter: str | None) -> Array:
    """When each day begins on which a row starts or ends, whatever its station or its state."""
    names = [reading.start_column or reading.stamp_column, reading.end_column]
    stamped = [table.column(name) for name in names if name]
    # What is wrong with the rows that count has been said already.
    with warning_log.ignored():
        line = timeline.read(table, stamped, table.rows, reading, delimiter)
    if line.kind == "clocks":
        raise InputError("--logged-days needs the date of each row")
    dawn = _dawn(reading.week) if line.kind != "dates" else 0.0
    first = np.floor((line.local[0] - dawn) / DAY)
    last = np.fmax(first, np.ceil((line.local[-1] - dawn) / DAY) - 1)
    spans = np.unique(np.column_stack([first, last])[~np.isnan(first)], axis=0)
    days = np.unique(np.concatenate([np.arange(start, end + 1) for start, end in spans]))
    return np.asarray(days * DAY + dawn)


def _dawn(hours: Hours | None) -> float:
    """The time of day at which a working day begins: midnight, unless a shift passes it."""
    if not hours:
        return 0.0
    opens, closes = 60.0 * np.array(hours.spans).T
    if (opens // DAY == (closes - 1) // DAY).all():
        return 0.0
    closed_for = (opens - np.roll(closes, 1)) % timeline.WEEK
    return float(opens[np.argmax(closed_for)] % DAY)


def open_on(days: Array, local: Array, hours: Hours | None) -> Array:
    """The working time before each moment, on a scale that runs only on these days."""
    opens = timeline.open_before(days, hours)
    lengths = timeline.open_before(days + DAY, hours) - opens
    day = np.maximum(np.searchsorted(days, local, "right") - 1, 0)
    within = np.clip(timeline.open_before(local, hours) - opens[day], 0, lengths[day])
    return np.asarray((np.cumsum(lengths) - lengths)[day] + within)


def mention_few_days(local: Array, hours: Hours | None) -> None:
    """Warn where stops crowd into so few days that the others were probably not logged."""
    days = np.floor(local[~np.isnan(local)] / DAY)
    if len(days) < FEWEST_ROWS:
        return
    midnights = np.arange(days.min(), days.max() + 2) * DAY
    working = np.count_nonzero(np.diff(timeline.open_before(midnights, hours)))
    logged = len(np.unique(days))
    if working and logged < CROWDED * working * -math.expm1(-len(days) / working):
        warn(
            f"all the stops fall on {logged:,} of {working:,} days, and the other days count as "
            "uptime. If only those days were logged, give --logged-days"
        )


def mention_hole(local: Array, rows: Rows, hours: Hours | None) -> None:
    """Warn of a stretch with no rows that is too long to be chance, as a mistyped date leaves."""
    known = ~np.isnan(local)
    moments, firsts = np.unique(local[known], return_index=True)
    gaps = np.diff(timeline.open_before(moments, hours))
    if len(gaps) < 3 or not gaps.any():
        return
    k = int(np.argmax(gaps))
    share = gaps[k] / gaps.sum()
    length = moments[k + 1] - moments[k]
    # Fisher's bound on the chance that the longest of n random gaps takes such a share.
    chance = len(gaps) * (1 - share) ** (len(gaps) - 1)
    if chance < RISK and share > NOTABLE and length > LONG_WEEKEND:
        before, after = (
            f"row {rows[known][firsts[j]] + 1} ({_date(moments[j])})" for j in (k, k + 1)
        )
        warn(
            f"nothing happens in the {length / DAY:,.0f} days between {before} and {after}, yet "
            f"they count, as {share:.0%} of the log's span. If a date is mistyped or the log was "
            "not kept then, correct the date or leave out the rows on one side"
        )


def _date(local: float) -> str:
    return str(np.datetime64(int((local + timeline.MONDAY) // DAY), "D"))
