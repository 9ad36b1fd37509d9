"""Estimating each station's repair times and mean time between failures (MTBF) from its stops.

    Machine   Start              End
    Press     2026-03-02 09:00   2026-03-02 09:10
    Press     2026-03-02 11:10   2026-03-02 11:30

This gives repairs of 10 and 20 minutes, and one uptime of two hours between them. Every stop counts
as a failure, and stops that overlap are merged into one. Only working time counts, if the user gave
the hours. The MTBF is the mean uptime from the end of one stop to the start of the next, times the
share of it that the machine is busy. Where no such uptime can be measured, the log's span less the
repairs is divided among the stops.

Times are in seconds until the result is built. Arrays of stops have the shape (2, stops): the
starts, and then the ends, with NaN for a stop that has not ended.
"""

from typing import NamedTuple

import numpy as np

from evaluators.common import Array
from studies.common.units import DAY, SECONDS_IN_DATA_UNIT
from studies.measured.contents import Contents, MeasuredTimes, Stops
from studies.measured.grids import rows as row_rules
from studies.measured.grids import timeline
from studies.measured.grids.rows import Rows
from studies.measured.grids.timeline import Timeline
from studies.measured.layouts import coverage
from studies.measured.layouts.spans import Spans
from studies.measured.reading import Reading, warn
from tuner import InputError

# The model's uptimes are exponential, with a coefficient of variation (cv) of 1. A cv outside this
# range is warned of, given enough uptimes. A narrower range, or fewer, would warn of mere noise.
LOW_CV = 0.4
HIGH_CV = 2.5
MIN_UPTIMES_FOR_CV = 20
MAX_ROWS_NAMED = 5  # in a warning
SAME_MOMENT = 1e-6  # seconds; timestamps are good to a microsecond


class _Log(NamedTuple):
    """The stops of all stations.

    Attributes:
        universal: The starts and ends in real time, with the shape (2, stops).
        working: The same on a scale that runs only in working time.
        working_span: The working time that the whole log covers.
        rows: The row of the grid in which each stop starts.
        dates_only: Whether each stop has a date and a duration, but no time of day.
    """

    universal: Array
    working: Array
    working_span: float
    rows: Rows
    dates_only: bool


class _Failures(NamedTuple):
    """One station's stops, after merging those that overlap.

    Attributes:
        repairs: The duration of each stop that ended.
        uptimes: The working times between successive stops. There may be none.
        mean_uptime: Their mean or, if there are none, an estimate from the log's span.
        merged: The number of stops that were merged into another.
        not_ended: The number of stops that have no end.
    """

    repairs: Array
    uptimes: Array
    mean_uptime: float
    merged: int
    not_ended: int


def read(
    spans: Spans,
    rows: Rows,
    station_of_span: Rows,
    names: dict[int, str],
    logged_days: Array | None,
    reading: Reading,
    contents: Contents,
) -> None:
    """Add each station's repair times and MTBF to `contents`.

    Args:
        spans: The start and the end of each stop.
        rows: The row of the grid in which each stop starts.
        station_of_span: The number of each stop's station.
        names: The names of the stations to read, by their numbers.
        logged_days: When each day that counts begins, in local time, or None if all days count.
        reading: The user's options.
        contents: Receives the results, the stations that gave none, and notes on assumptions.

    Raises:
        InputError: No station has both a repair time and an uptime.
    """
    log = _build_log(spans.moments, rows, logged_days, reading)
    seconds_per_unit = SECONDS_IN_DATA_UNIT[reading.unit or "s"]
    starts, ends = log.universal
    for number, name in names.items():
        of_station = station_of_span == number
        indices = np.flatnonzero(of_station & ~np.isnan(starts))
        indices = indices[np.lexsort((ends[indices], starts[indices]))]  # by start, then by end
        failures = _station_failures(log, indices, name)
        if reason := _why_unusable(failures):
            contents.ignored[name] = reason
            warn(f"{name} {reason}, so it has no breakdowns")
            continue
        if not log.dates_only:
            _warn_of_doubtful_uptimes(log, indices, failures, name)

        repairs = MeasuredTimes(
            name=name,
            times=failures.repairs.round(6) / seconds_per_unit,
            skipped=row_rules.count_reasons(spans.skip_reasons, of_station),
            plain=spans.moments.kind == "numbers",
        )
        busy_time = failures.mean_uptime * (reading.busy or 1)
        stops = Stops(
            repairs=repairs,
            mtbf=float(busy_time / seconds_per_unit),
            uptime_count=len(failures.uptimes) or len(failures.repairs),
            merged=failures.merged,
            not_ended=failures.not_ended,
        )
        contents.stops.append(stops)

    if not contents.stops:
        message = "no station has two stops, of which one has ended"
        if spans.moments.kind == "numbers":
            message += (
                f". The starts are plain numbers, and were read as {reading.unit}; for a date in "
                "three columns, name them like Year,Month,Day"
            )
        raise InputError(message)
    contents.notes += _assumptions(reading)


def _build_log(moments: Timeline, rows: Rows, logged_days: Array | None, reading: Reading) -> _Log:
    """Put the stops on the scale of working time, and warn if the log seems to have holes."""
    if moments.kind == "dates" and not reading.time_column:
        warn("the stops have dates alone, so each lasts whole days")
    dates_only = moments.kind == "dates" and bool(reading.time_column)
    universal = moments.universal.copy()
    ends_before_start = universal[1] < universal[0]
    universal[1, ends_before_start] = np.nan

    hours = reading.week
    local_starts = moments.local[0]
    if logged_days is None:
        working = moments.working_time(hours)
        if moments.has_dates:
            coverage.warn_of_few_days(local_starts, hours)
            coverage.warn_of_hole(local_starts, rows, hours)
    else:
        working = coverage.working_time_on_days(logged_days, moments.local, hours)

    if dates_only:
        warn(
            "the stops have no time of day, so none were merged, and no night was taken out of one"
        )
        working_span = _span_of_whole_days(local_starts, logged_days, reading)
    else:
        if moments.kind == "timestamps":
            _warn_of_stops_outside_hours(local_starts, rows, reading)
        working_span = float(np.nanmax(working) - np.nanmin(working))
    return _Log(universal, working, working_span, rows, dates_only)


def _span_of_whole_days(dates: Array, logged_days: Array | None, reading: Reading) -> float:
    """Return the working time from the start of the first day to the end of the last."""
    if logged_days is not None:
        end = logged_days[-1:] + DAY
        return float(coverage.working_time_on_days(logged_days, end, reading.week)[0])
    edges = np.array([np.nanmin(dates), np.nanmax(dates) + DAY])
    return float(np.ptp(timeline.working_time_before(edges, reading.week)))


def _station_failures(log: _Log, indices: Rows, name: str) -> _Failures:
    """Measure one station's repairs and uptimes. `indices` are its stops, in order of start."""
    starts, ends = log.universal
    unended = indices[np.isnan(ends[indices])]
    if len(unended):
        _warn_of_unended_stops(name, log.rows[unended])

    if log.dates_only:
        ended = np.setdiff1d(indices, unended)
        repairs = ends[ended] - starts[ended]
        uptimes = np.zeros(0)
    else:
        repairs, uptimes = _repairs_and_uptimes(log.universal[:, indices], log.working[:, indices])
    merged = len(indices) - len(unended) - len(repairs)
    if merged:
        warn(f"{name}: {merged:,} of its stops overlapped another, and were merged with it")

    if len(uptimes):
        mean_uptime = uptimes.mean()
    else:
        failure_count = max(1, len(indices) - merged)
        mean_uptime = (log.working_span - repairs.sum()) / failure_count
    return _Failures(repairs, uptimes, mean_uptime, merged, len(unended))


def _repairs_and_uptimes(universal: Array, working: Array) -> tuple[Array, Array]:
    """Merge stops that overlap in real time, and measure the result in working time.

    Args:
        universal: The starts and ends of one station's stops, in order of their starts.
        working: The same on the scale of working time.

    Returns:
        The duration of each merged stop that has an end, and the uptime after each of which every
        part has ended. After any other, it is not known when the machine ran again.
    """
    starts, ends = universal
    has_ended = ~np.isnan(ends)
    if not has_ended.any():
        return np.zeros(0), np.zeros(0)

    # A stop begins a new group unless it starts before the latest end so far.
    latest_end = np.maximum.accumulate(np.where(has_ended, ends, starts))
    begins_group = np.append(True, starts[1:] >= latest_end[:-1] - SAME_MOMENT)
    first_of_group = np.flatnonzero(begins_group)
    group_starts = working[0, first_of_group]
    working_ends = np.where(has_ended, working[1], np.nan)
    group_ends = np.fmax.reduceat(working_ends, first_of_group)
    all_ended = np.logical_and.reduceat(has_ended, first_of_group)

    repairs = np.maximum(group_ends - group_starts, 0)
    uptimes = np.maximum(group_starts[1:] - group_ends[:-1], 0)
    return repairs[~np.isnan(group_ends)], uptimes[all_ended[:-1]]


def _why_unusable(failures: _Failures) -> str | None:
    """Say why a station's stops give no model of failures, or return None if they do."""
    if not len(failures.repairs):
        return "has no stop that ended"
    if not failures.mean_uptime > 0:
        return "has no time between two stops"
    return None


def _warn_of_unended_stops(name: str, rows: Rows) -> None:
    row_numbers = ", ".join(str(row + 1) for row in rows[:MAX_ROWS_NAMED])
    subject = f"{len(rows):,} stops have"
    if len(rows) == 1:
        subject = "1 stop has"
    warn(f"{name}: {subject} not ended, in row {row_numbers}, and gave no repair time")


def _warn_of_doubtful_uptimes(log: _Log, indices: Rows, failures: _Failures, name: str) -> None:
    """Warn where a station's MTBF may mislead, or its uptimes are far from exponential."""
    uptimes = failures.uptimes
    if not len(uptimes):
        warn(f"{name} has no two stops in a row, so its uptime is the rest of the log's span")
    starts, ends = log.universal[:, indices]
    touching = np.count_nonzero(abs(starts[1:] - ends[:-1]) < SAME_MOMENT)
    if touching:
        warn(f"{name}: {touching:,} of its stops begin as another ends, and count apart")
    if not len(uptimes):
        return

    uptime_over_span = (log.working_span - failures.repairs.sum()) / len(failures.repairs)
    if uptime_over_span > 2 * failures.mean_uptime:
        warn(
            f"{name}: its stops fill only part of the log's span. If it ran all that time, its "
            f"uptime is about {uptime_over_span / failures.mean_uptime:.2g} times as long"
        )
    if len(uptimes) >= MIN_UPTIMES_FOR_CV:
        cv = uptimes.std() / uptimes.mean()
        if not LOW_CV < cv < HIGH_CV:
            warn(f"{name}: its uptimes have a cv of {cv:.2g}, and the model's are random, with 1")


def _warn_of_stops_outside_hours(local_starts: Array, rows: Rows, reading: Reading) -> None:
    hours = reading.week
    if not hours:
        return
    outside = timeline.is_closed(local_starts, hours)
    if outside.any():
        warn(
            f"{outside.sum():,} of {len(local_starts):,} stops begin outside the hours, such as "
            f"row {rows[outside][0] + 1}; only their time inside the hours counts"
        )


def _assumptions(reading: Reading) -> list[str]:
    """Write the notes that tell the user what the MTBF assumes, and which options change that."""
    unused_options = []
    if reading.hours:
        time_counted = "the working hours"
    else:
        time_counted = "the time, day and night,"
        unused_options.append("--hours")
    if reading.logged_days:
        time_counted += " of the logged days"
    if not reading.busy:
        unused_options.append("--busy")

    busy_percent = 100 * (reading.busy or 1)
    uptime_note = (
        "Uptime counts only work. It was assumed that a machine works "
        f"{busy_percent:.4g}% of {time_counted} between its stops."
    )
    if unused_options:
        options = " and ".join(unused_options)
        uptime_note += f" If it rests more, its uptime is shorter: give {options}."
    return [
        uptime_note,
        "Every stop in the log counts as a breakdown, planned or not. The station's own time must "
        "then leave stops out, or they are counted twice.",
    ]
