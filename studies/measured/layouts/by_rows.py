"""A table with a row for each operation, lot, stop or event."""

import numpy as np

from evaluators.common import Array
from studies.common.units import SECONDS
from studies.measured.cells import durations
from studies.measured.contents import Contents, Measured
from studies.measured.grids import rows as row_rules
from studies.measured.grids import timeline
from studies.measured.grids.region import Region
from studies.measured.grids.rows import Rows
from studies.measured.layouts import coverage, quantities, recognition, spans, station_names, stops
from studies.measured.reading import LayoutError, Reading, warn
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
        raise LayoutError("--stops needs --start-column, with --end-column or --time-column")
    if not reading.timed:
        raise LayoutError(
            "a log needs --time-column, or --start-column and --end-column, or --stamp-column"
        )
    contents, rows = Contents(), row_rules.matching(table, reading)
    timed = list(map(table.column, reading.timed))
    spanned = bool(reading.start_column or reading.stamp_column)
    if spanned or reading.quantity_column:
        rows = row_rules.without_totals(table, rows)
    row_rules.check_width(table, rows, delimiter)
    for k in [*map(table.column, filter(None, [reading.station_column])), *timed]:
        row_rules.check_filled(table, k, rows)
    row_rules.mention_states(table, rows, reading, "stops" if reading.stops else "processing times")
    recognition.mention(table, rows, reading)
    names, rows, station = station_names.chosen(table, rows, timed[0], reading, contents)
    if spanned:
        found = spans.read(table, rows, station, reading, delimiter)
        firsts, rows, station = rows[found.firsts], rows[found.places], station[found.places]
        if reading.stops:
            days = coverage.logged_days(table, reading, delimiter) if reading.logged_days else None
            stops.read(found, firsts, station, names, days, reading, contents)
            return contents
        times = _lengths(found, reading, table.name(timed[0]))
        # Clocks alone may be of several days, and then only the file has their order.
        in_order = found.line.kind == "clocks" and not reading.needs_calendar
        when = None if in_order else found.line.at[0]
        reasons = found.faults
        plain = found.line.plain
    else:
        firsts = rows
        cells = table.cells(timed[0], rows)
        lengths = durations.read(cells, table.headers[timed[0]], [cells], reading, delimiter)
        lengths = row_rules.with_units(table, timed[0], rows, lengths, reading)
        times = durations.in_unit(lengths, reading.unit, table.name(timed[0]))
        when = None
        reasons = row_rules.faults(times, [cells], rows, table.name(timed[0]))
        plain = bool(lengths.plain.any())
    bad = np.any([np.zeros(len(rows), bool), *reasons.values()], axis=0)
    if reading.quantity_column:
        parts = _parts(table, firsts, rows, reading, delimiter)
        reasons["no quantity"], bad = ~(parts >= 0) & ~bad, ~(parts >= 0) | bad
    reasons = {reason: mask for reason, mask in reasons.items() if mask.any()}
    for k, name in names.items():
        own = station == k
        places = np.flatnonzero(own & ~bad)
        if when is not None and not np.isnan(when[places]).any():
            places = places[np.argsort(when[places], kind="stable")]
        one = Measured(name, times[places], row_rules.counted(reasons, own), plain)
        contents.stations.append(
            quantities.of_lots(one, parts[places]) if reading.quantity_column else one
        )
    contents.notes += (
        [LOTS] if reading.quantity_column else [] if reading.time_column else [STAMPED]
    )
    return contents


def _lengths(found: spans.Spans, reading: Reading, name: str) -> Array:
    """The working time from each start to its end, in the unit that was asked for."""
    line = found.line
    hours = reading.week
    if hours and reading.time_column:
        raise InputError("--hours needs a start and an end, and not --time-column")
    if reading.unit is None and line.kind != "numbers" and not reading.needs_calendar:
        raise InputError(f"{name} has times with units, so the study needs a time_unit")
    seconds = np.diff(line.counted(hours), axis=0)[0]
    if hours and line.kind == "stamps":
        outside = np.logical_or(*timeline.closed(line.local, hours))
        if outside.any():
            warn(
                f"{outside.sum():,} of {len(outside):,} times begin or end outside the hours, and "
                "only what lies inside them counts; are the hours right?"
            )
    # Rounding keeps equal lengths equal. Seconds since 1970 are good to a microsecond.
    decimals = 9 if line.kind == "numbers" else 6
    return np.asarray(seconds.round(decimals) / SECONDS[reading.unit or "s"])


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
