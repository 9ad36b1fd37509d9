"""From the stops of a station to its uptime and its repairs."""

import numpy as np

from evaluators.common import Array
from studies.common.units import DAY, SECONDS
from studies.measured.contents import Contents, Measured, Stops
from studies.measured.grids import rows as row_rules
from studies.measured.grids import timeline
from studies.measured.grids.rows import Rows
from studies.measured.layouts import coverage
from studies.measured.layouts.spans import Spans
from studies.measured.reading import Reading, warn
from tuner import InputError

FEW = 20  # uptimes, too few to show their shape
MOST_NAMED = 5


def read(
    spans: Spans,
    rows: Rows,
    station: Rows,
    names: dict[int, str],
    days: Array | None,
    reading: Reading,
    contents: Contents,
) -> None:
    """`rows` and `station` are by span. If `days` are given, only those count."""
    line = spans.line
    size = SECONDS[reading.unit or "s"]
    if line.kind == "dates" and not reading.time_column:
        warn("the stops have dates alone, so each lasts whole days")
    by_day = line.kind == "dates" and bool(reading.time_column)
    at = line.at.copy()
    counted, whole = _working_time(line, rows, days, by_day, reading)
    at[1, at[1] < at[0]] = np.nan
    for k, name in names.items():
        own = np.flatnonzero((station == k) & ~np.isnan(at[0]))
        own = own[np.lexsort((at[1, own], at[0, own]))]
        unended = own[np.isnan(at[1, own])]
        if len(unended):
            listed = ", ".join(str(row + 1) for row in rows[unended[:MOST_NAMED]])
            some = "1 stop has" if len(unended) == 1 else f"{len(unended):,} stops have"
            warn(f"{name}: {some} not ended, in row {listed}, and gave no repair time")
        if by_day:
            repairs, gaps = np.diff(at[:, np.setdiff1d(own, unended)], axis=0)[0], np.zeros(0)
        else:
            repairs, gaps = _merged(at[:, own], counted[:, own])
        merged = len(own) - len(unended) - len(repairs)
        if merged:
            warn(f"{name}: {merged:,} of its stops overlapped another, and were merged with it")
        uptime = gaps.mean() if len(gaps) else (whole - repairs.sum()) / max(1, len(own) - merged)
        if not len(repairs) or not uptime > 0:
            why = "has no time between two stops" if len(repairs) else "has no stop that ended"
            contents.ignored[name] = why
            warn(f"{name} {why}, so it has no breakdowns")
            continue
        if not len(gaps) and not by_day:
            warn(f"{name} has no two stops in a row, so its uptime is the rest of the log's span")
        if touching := int(np.count_nonzero(abs(at[0, own][1:] - at[1, own][:-1]) < 1e-6)) * (
            not by_day
        ):
            warn(f"{name}: {touching:,} of its stops begin as another ends, and count apart")
        if len(gaps) and (overall := (whole - repairs.sum()) / len(repairs)) > 2 * uptime:
            warn(
                f"{name}: its stops fill only part of the log's span. If it ran all that time, its "
                f"uptime is about {overall / uptime:.2g} times as long"
            )
        if len(gaps) >= FEW and not 0.4 < (cv := gaps.std() / gaps.mean()) < 2.5:
            warn(f"{name}: its uptimes have a cv of {cv:.2g}, and the model's are random, with 1")
        skipped = row_rules.counted(spans.faults, station == k)
        measured = Measured(name, repairs.round(6) / size, skipped, line.kind == "numbers")
        work = float(uptime * (reading.busy or 1) / size)
        contents.stops.append(
            Stops(measured, work, len(gaps) or len(repairs), merged, len(unended))
        )
    if not contents.stops:
        cause = "no station has two stops, of which one has ended"
        if line.kind == "numbers":
            cause += (
                f". The starts are plain numbers, and were read as {reading.unit}; for a date in "
                "three columns, name them like Year,Month,Day"
            )
        raise InputError(cause)
    contents.notes += _notes(reading)


def _working_time(
    line: timeline.Timeline, rows: Rows, days: Array | None, by_day: bool, reading: Reading
) -> tuple[Array, float]:
    """The starts and ends on a scale of the time that counts, and the log's span on it."""
    hours = reading.week
    counted = line.counted(hours) if days is None else coverage.open_on(days, line.local, hours)
    if days is None and line.kind in ("stamps", "dates"):
        coverage.mention_few_days(line.local[0], hours)
        coverage.mention_hole(line.local[0], rows, hours)
    if not by_day:
        if hours and line.kind == "stamps":
            _mention_closed(line.local[0], rows, reading)
        return counted, float(np.nanmax(counted) - np.nanmin(counted))
    warn("the stops have no time of day, so none were merged, and no night was taken out of one")
    if days is not None:
        return counted, float(coverage.open_on(days, days[-1:] + DAY, hours)[0])
    edges = np.array([np.nanmin(line.local[0]), np.nanmax(line.local[0]) + DAY])
    return counted, float(np.ptp(timeline.open_before(edges, hours)))


def _merged(at: Array, counted: Array) -> tuple[Array, Array]:
    """From stops in order of their starts: their lengths, and the gaps after those that ended."""
    ended = ~np.isnan(at[1])
    if not ended.any():
        return np.zeros(0), np.zeros(0)
    latest = np.maximum.accumulate(np.where(ended, at[1], at[0]))
    firsts = np.flatnonzero(np.append(True, at[0, 1:] >= latest[:-1] - 1e-6))
    starts, ends = counted[0, firsts], np.fmax.reduceat(np.where(ended, counted[1], np.nan), firsts)
    gaps = np.maximum(starts[1:] - ends[:-1], 0)[np.logical_and.reduceat(ended, firsts)[:-1]]
    return np.maximum(ends - starts, 0)[~np.isnan(ends)], gaps


def _mention_closed(local: Array, rows: Rows, reading: Reading) -> None:
    assert reading.week
    if (outside := timeline.closed(local, reading.week)).any():
        warn(
            f"{outside.sum():,} of {len(local):,} stops begin outside the hours, such as row "
            f"{rows[outside][0] + 1}; only their time inside the hours counts"
        )


def _notes(reading: Reading) -> list[str]:
    time = "the working hours" if reading.hours else "the time, day and night,"
    if reading.logged_days:
        time += " of the logged days"
    share = f"{100 * (reading.busy or 1):.4g}% of {time} between its stops"
    options = [
        x for x, given in (("--hours", reading.hours), ("--busy", reading.busy)) if not given
    ]
    advice = (
        f" If it rests more, its uptime is shorter: give {' and '.join(options)}."
        if options
        else ""
    )
    return [
        f"Uptime counts only work. It was assumed that a machine works {share}.{advice}",
        "Every stop in the log counts as a breakdown, planned or not. The station's own time must "
        "then leave stops out, or they are counted twice.",
    ]
