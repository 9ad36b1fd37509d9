"""Reading a log: a table with a row for each operation, lot, stop or event.

    Station   Start   End     Qty
    Cut       09:00   09:10   20
    Weld      09:10   09:40   20

The options name the columns. A row's time is either written in one column, or is the span between
two timestamps, which `spans` finds. With a column of quantities each row is a lot, and the time per
part is estimated. With `--stops` the spans are failures, and `stops` takes over.
"""

from typing import NamedTuple

import numpy as np

from evaluators.common import Array
from studies.common.units import SECONDS_IN_DATA_UNIT
from studies.measured.cells import durations
from studies.measured.contents import Contents, MeasuredTimes
from studies.measured.grids import rows as row_rules
from studies.measured.grids import timeline
from studies.measured.grids.region import Region
from studies.measured.grids.rows import Mask, Rows
from studies.measured.grids.timeline import Timeline
from studies.measured.layouts import coverage, quantities, recognition, spans, station_names, stops
from studies.measured.reading import LayoutError, Reading, warn
from tuner import InputError

NOTE_ON_SPANS = (
    "A time from a start to an end includes any stop, wait or rework between them. If the station "
    "also gets breakdowns or rework, those are counted twice."
)
NOTE_ON_LOTS = (
    "The time per part includes the setups and stops within a lot and, if the quantity is of good "
    "parts, the scrap and rework. Do not give the station those again."
)


class _Operations(NamedTuple):
    """The operations of all stations. Each array has one entry for each operation.

    Attributes:
        times: The durations, in the unit that was asked for.
        station: The number of the station.
        start_rows: The row of the grid that tells of the start.
        end_rows: The row that tells of the end. It differs only in a log of events.
        started_at: What to sort them by, or None to keep the order of the file.
        skip_reasons: A mask of the operations for each reason to skip one.
        plain: Whether the times were bare numbers, with no unit in the file.
    """

    times: Array
    station: Rows
    start_rows: Rows
    end_rows: Rows
    started_at: Array | None
    skip_reasons: dict[str, Mask]
    plain: bool


def read(table: Region, reading: Reading, delimiter: str | None) -> Contents:
    """Read each station's processing times, or with `--stops` its failures, from a log.

    Args:
        table: The log.
        reading: The user's options, which name its columns.
        delimiter: The delimiter of a text file, or None for any other source.

    Raises:
        LayoutError: The options name too few columns to give a time.
        InputError: A column is missing or cannot be read.
    """
    has_timestamps = bool(reading.start_column or reading.stamp_column)
    if reading.stops and not has_timestamps:
        raise LayoutError("--stops needs --start-column, with --end-column or --time-column")
    if not reading.time_columns:
        raise LayoutError(
            "a log needs --time-column, or --start-column and --end-column, or --stamp-column"
        )
    contents = Contents()
    rows = row_rules.matching(table, reading)
    time_columns = [table.column(name) for name in reading.time_columns]
    if has_timestamps or reading.quantity_column:
        rows = row_rules.without_totals(table, rows)
    _check_log(table, rows, time_columns, reading, delimiter)
    time_column = time_columns[0]
    names, rows, station = station_names.select(table, rows, time_column, reading, contents)

    if has_timestamps:
        found = spans.read(table, rows, station, reading, delimiter)
        if reading.stops:
            logged_days = None
            if reading.logged_days:
                logged_days = coverage.logged_days(table, reading, delimiter)
            start_rows = rows[found.start_indices]
            station_of_stop = station[found.end_indices]
            stops.read(found, start_rows, station_of_stop, names, logged_days, reading, contents)
            return contents
        operations = _operations_from_spans(found, rows, station, reading, table.name(time_column))
    else:
        operations = _operations_from_column(table, time_column, rows, station, reading, delimiter)

    parts = None
    if reading.quantity_column:
        parts = _parts_per_lot(table, operations, reading, delimiter)
        contents.notes.append(NOTE_ON_LOTS)
    elif not reading.time_column:
        contents.notes.append(NOTE_ON_SPANS)
    contents.stations += _split_by_station(operations, parts, names)
    return contents


def _check_log(
    table: Region, rows: Rows, time_columns: list[int], reading: Reading, delimiter: str | None
) -> None:
    """Refuse shifted or empty columns, and warn of what the options seem to have missed."""
    row_rules.check_width(table, rows, delimiter)
    if reading.station_column:
        row_rules.check_filled(table, table.column(reading.station_column), rows, reading)
    for column in time_columns:
        row_rules.check_filled(table, column, rows, reading)
    wanted = "processing times"
    if reading.stops:
        wanted = "stops"
    row_rules.warn_of_mixed_states(table, rows, reading, wanted)
    recognition.warn_of_missed_options(table, rows, reading)


def _operations_from_spans(
    found: spans.Spans, rows: Rows, station: Rows, reading: Reading, column_name: str
) -> _Operations:
    """Take each span from a start to an end as an operation."""
    moments = found.moments
    times = _working_durations(moments, reading, column_name)
    started_at: Array | None = moments.universal[0]
    if moments.kind == "clocks" and not reading.needs_calendar:
        # Clocks alone may be of several days, and then only the file has their order.
        started_at = None
    return _Operations(
        times=times,
        station=station[found.end_indices],
        start_rows=rows[found.start_indices],
        end_rows=rows[found.end_indices],
        started_at=started_at,
        skip_reasons=found.skip_reasons,
        plain=moments.plain,
    )


def _operations_from_column(
    table: Region, column: int, rows: Rows, station: Rows, reading: Reading, delimiter: str | None
) -> _Operations:
    """Take each row as an operation, whose duration is written in this column."""
    name = table.name(column)
    cells = table.cells(column, rows)
    lengths = durations.read(cells, table.headers[column], [cells], reading, delimiter)
    lengths = row_rules.with_units(table, column, rows, lengths, reading)
    times = durations.in_unit(lengths, reading.unit, name)
    return _Operations(
        times=times,
        station=station,
        start_rows=rows,
        end_rows=rows,
        started_at=None,
        skip_reasons=row_rules.skip_reasons(times, [cells], rows, name),
        plain=bool(lengths.plain.any()),
    )


def _working_durations(moments: Timeline, reading: Reading, column_name: str) -> Array:
    """Return the working time from each start to its end, in the unit that was asked for."""
    hours = reading.week
    if hours and reading.time_column:
        raise InputError("--hours needs a start and an end, and not --time-column")
    if reading.unit is None and moments.kind != "numbers" and not reading.needs_calendar:
        raise InputError(f"{column_name} has times with units, so the study needs a time_unit")
    starts, ends = moments.working_time(hours)
    seconds = ends - starts
    if hours and moments.kind == "timestamps":
        starts_outside, ends_outside = timeline.is_closed(moments.local, hours)
        outside = starts_outside | ends_outside
        if outside.any():
            warn(
                f"{outside.sum():,} of {len(outside):,} times begin or end outside the hours, and "
                "only what lies inside them counts; are the hours right?"
            )
    # Rounding keeps equal durations equal. Seconds since 1970 are good to a microsecond.
    decimals = 6
    if moments.kind == "numbers":
        decimals = 9
    return np.asarray(seconds.round(decimals) / SECONDS_IN_DATA_UNIT[reading.unit or "s"])


def _parts_per_lot(
    table: Region, lots: _Operations, reading: Reading, delimiter: str | None
) -> Array:
    """Return each lot's quantity as counted at its end or, where that is blank, at its start."""
    distinct_rows, indices = np.unique([lots.start_rows, lots.end_rows], return_inverse=True)
    quantity_of_row = quantities.read(table, distinct_rows, reading, delimiter)
    at_start, at_end = quantity_of_row[indices.reshape(2, -1)]
    parts = np.where(np.isnan(at_end), at_start, at_end)
    unknown = ~(parts >= 0)  # negative, or NaN
    if unknown.any():
        warn(
            f"rows with no quantity, or a negative one: {unknown.sum():,} skipped with their time, "
            f"such as row {lots.end_rows[unknown][0] + 1}; write 0 for a lot of no parts"
        )
    return np.asarray(parts)


def _split_by_station(
    operations: _Operations, parts: Array | None, names: dict[int, str]
) -> list[MeasuredTimes]:
    """Collect each station's valid times in order of start. `parts` is given for lots."""
    reasons = dict(operations.skip_reasons)
    is_skipped = np.zeros(len(operations.times), bool)
    for mask in reasons.values():
        is_skipped |= mask
    if parts is not None:
        lacks_quantity = ~(parts >= 0)
        reasons["no quantity"] = lacks_quantity & ~is_skipped
        is_skipped |= lacks_quantity
    reasons = {reason: mask for reason, mask in reasons.items() if mask.any()}

    stations = []
    started_at = operations.started_at
    for number, name in names.items():
        of_station = operations.station == number
        indices = np.flatnonzero(of_station & ~is_skipped)
        if started_at is not None and not np.isnan(started_at[indices]).any():
            indices = indices[np.argsort(started_at[indices], kind="stable")]
        skipped = row_rules.count_reasons(reasons, of_station)
        measured = MeasuredTimes(name, operations.times[indices], skipped, operations.plain)
        if parts is not None:
            measured = quantities.time_per_part(measured, parts[indices])
        stations.append(measured)
    return stations
