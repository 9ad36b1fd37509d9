"""A table with a row for each operation, lot, stop or event."""

import numpy as np

from evaluators.common import Array
from studies.common.units import SECONDS
from studies.measured import (
    durations,
    layouts,
    quantities,
    spans,
    stamps,
    station_names,
    stops,
    timeline,
)
from studies.measured import rows as row_rules
from studies.measured.cells import Cells
from studies.measured.contents import Contents, Measured
from studies.measured.reading import Reading, warn
from studies.measured.region import Region
from studies.measured.rows import Rows
from tuner import InputError

STAMPED = (
    "A time from a start to an end includes any stop, wait or rework between them. If the station "
    "also gets breakdowns or rework, those are counted twice."
)
LOTS = (
    "The time per part includes the setups and stops within a lot and, if the quantity is of good "
    "parts, the scrap and rework. Do not give the station those again."
)


def read(table: Region, reading: Reading, delimiter: str | None) -> Contents:
    if reading.stops and not (reading.start_column or reading.stamp_column):
        raise InputError("--stops needs --start-column, with --end-column or --time-column")
    if not reading.timed:
        raise InputError(
            "a log needs --time-column, or --start-column and --end-column, or --stamp-column"
        )
    contents, rows = Contents(), row_rules.matching(table, reading)
    timed = list(map(table.column, reading.timed))
    spanned = (
        reading.stops
        or reading.stamp_column
        or reading.hours
        or _dated_apart(table, timed, reading)
    )
    if spanned or reading.quantity_column:
        rows = row_rules.without_totals(table, rows)
    row_rules.check_width(table, rows, delimiter)
    for k in [*map(table.column, filter(None, [reading.station_column])), *timed]:
        row_rules.check_filled(table, k, rows)
    row_rules.mention_states(table, rows, reading, "stops" if reading.stops else "processing times")
    layouts.mention(table, rows, reading)
    names, rows, station = station_names.chosen(table, rows, timed[0], reading, contents)
    if spanned:
        found = spans.read(table, rows, station, reading, delimiter)
        firsts, rows, station = rows[found.firsts], rows[found.places], station[found.places]
        if reading.stops:
            stops.read(found, firsts, station, names, reading, contents)
            return contents
        times, when, reasons = _lengths(found, reading), found.line.at[0], found.faults
        plain = found.line.kind == "numbers"
    else:
        firsts, columns = rows, [table.cells(k, rows) for k in timed]
        times, when, plain = _times(table, timed, rows, columns, reading, delimiter)
        reasons = row_rules.faults(times, columns, rows, " to ".join(map(table.name, timed)))
    bad = np.any([np.zeros(len(rows), bool), *reasons.values()], axis=0)
    if reading.quantity_column:
        parts = _parts(table, firsts, rows, reading, delimiter)
        reasons["no quantity"], bad = ~(parts >= 0) & ~bad, ~(parts >= 0) | bad
    reasons = {reason: mask for reason, mask in reasons.items() if mask.any()}
    for k, name in names.items():
        own = station == k
        places = np.flatnonzero(own & ~bad)
        if not np.isnan(when[places]).any():
            places = places[np.argsort(when[places], kind="stable")]
        one = Measured(name, times[places], row_rules.counted(reasons, own), plain)
        contents.stations.append(
            quantities.of_lots(one, parts[places]) if reading.quantity_column else one
        )
    contents.notes += (
        [LOTS] if reading.quantity_column else [] if reading.time_column else [STAMPED]
    )
    return contents


def _dated_apart(table: Region, timed: list[int], reading: Reading) -> bool:
    """Whether a start and an end are clocks that need the dates beside them. One part's do not,
    unless each has its own."""
    top = table.cells(timed[0], table.rows[:200])
    if len(timed) < 2 or top.where(stamps.has_date).any() or not top.where(stamps.has_clock).any():
        return False
    first, last = (timeline.dates_for(table, k) for k in timed)
    return first != last or bool(first is not None and reading.quantity_column)


def _lengths(found: spans.Spans, reading: Reading) -> Array:
    line, hours = found.line, reading.week
    if reading.time_column:
        if hours:
            raise InputError("--hours needs a start and an end, and not --time-column")
        return np.asarray(np.diff(line.at, axis=0)[0].round(6) / SECONDS[reading.unit or "s"])
    seconds = np.diff(line.counted(hours), axis=0)[0]
    if hours and line.kind == "stamps":
        outside = np.logical_or(*timeline.closed(line.local, hours))
        if outside.any():
            warn(
                f"{outside.sum():,} of {len(outside):,} times begin or end outside the hours, and "
                "only what lies inside them counts; are the hours right?"
            )
    return np.asarray(seconds.round(6) / SECONDS[reading.unit or "s"])


def _parts(
    table: Region, firsts: Rows, lasts: Rows, reading: Reading, delimiter: str | None
) -> Array:
    """As they were counted at a lot's end or, where that is blank, at its start."""
    every, places = np.unique([firsts, lasts], return_inverse=True)
    before, after = quantities.read(table, every, reading, delimiter)[0][places.reshape(2, -1)]
    parts = np.where(np.isnan(after), before, after)
    if (unknown := ~(parts >= 0)).any():
        warn(
            f"rows with no quantity, or a negative one: {unknown.sum():,} skipped with their time, "
            f"such as row {lasts[unknown][0] + 1}; write 0 for a lot of no parts"
        )
    return np.asarray(parts)


def _times(
    table: Region,
    timed: list[int],
    rows: Rows,
    columns: list[Cells],
    reading: Reading,
    delimiter: str | None,
) -> tuple[Array, Array, bool]:
    """The times, when each began if that is known, and whether they were bare numbers."""
    name, own = table.name(timed[0]), table.unit(timed[0])
    if len(columns) == 2 and any(cells.where(stamps.match).any() for cells in columns):
        seconds, when = stamps.between(columns[0], columns[1], reading)
        lengths = durations.Lengths(seconds, np.zeros(len(seconds), bool))
        return durations.in_unit(lengths, reading.unit, name), when, False
    parsed = [
        durations.read(cells, table.headers[k], columns, reading, delimiter)
        for k, cells in zip(timed, columns, strict=True)
    ]
    if len(parsed) == 1:
        lengths = row_rules.with_units(table, timed[0], rows, parsed[0], reading)
        return (
            durations.in_unit(lengths, reading.unit, name),
            np.full(len(rows), np.nan),
            bool(lengths.plain.any()),
        )
    first, last = (one.values for one in parsed)
    if parsed[0].plain.any() and not own and reading.unit and not np.isnan(last - first).all():
        low, high = np.nanmin(first), np.nanmax(first)
        if high > 75_000 or np.nanmedian(last - first) < 0.5:
            own = timeline.origin_unit(low, high)
    length = last - first
    if own == SECONDS["d"]:  # a serial date is good to about a microsecond, and no better
        length = (length * own).round(3) / own
    lengths = durations.Lengths(length, parsed[0].plain)
    if own and not table.unit(timed[0]):
        lengths = durations.with_units(lengths, own)
    lengths = row_rules.with_units(table, timed[0], rows, lengths, reading)
    return durations.in_unit(lengths, reading.unit, name), first, bool(lengths.plain.any())
