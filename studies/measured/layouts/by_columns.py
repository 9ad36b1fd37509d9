"""Reading a table that has a column for each station and a row for each cycle.

    Part   Cut (s)   Weld (s)
    1      41.2      63.0
    2      39.8      61.5
    Mean   40.5      62.25

This gives two times each for Cut and Weld. `station_columns` decides that Part is no station, and
`non_data_rows` that the last row is no cycle. `recognition` objects if the whole table looks like
another layout. Whatever is left out is reported to the user.

A column is given by its index among the table's columns, and a row by its index in the grid.
"""

import numpy as np

from evaluators.common import Array
from studies.measured.cells import durations
from studies.measured.cells.shapes import Cells
from studies.measured.contents import Contents, MeasuredTimes
from studies.measured.grids import rows as row_rules
from studies.measured.grids import summaries
from studies.measured.grids.region import Region
from studies.measured.grids.rows import Mask, Rows
from studies.measured.layouts import non_data_rows, quantities, recognition, watch
from studies.measured.layouts.station_columns import StationColumns
from studies.measured.reading import LayoutError, Reading, warn


def read(table: Region, reading: Reading, delimiter: str | None, strict: bool) -> Contents:
    """Read the times of each station from its column.

    Args:
        table: The table to read.
        reading: The user's options.
        delimiter: The delimiter of a text file, or None for any other source.
        strict: Whether a table that looks like another layout is refused. If it is false, or the
            user named the columns, such a table is read with a warning.

    Returns:
        The times of the stations, and the columns and rows that were ignored.

    Raises:
        LayoutError: No column holds times, or the table looks like another layout.
        InputError: Some cells cannot be understood without another option.
    """
    contents = Contents()
    rows = row_rules.matching(table, reading)
    columns = StationColumns(table, rows, reading, delimiter)
    if not reading.running:
        _check_layout(table, rows, columns, reading, strict)
    quantities.warn_if_unused(
        table, rows, "each time was taken to be for one part, and not for a lot"
    )

    time_columns = columns.likely or columns.requested or columns.numeric
    non_data = non_data_rows.find(table, rows, columns.cells, time_columns, reading, delimiter)
    chosen = columns.choose(contents)
    rows = non_data.remove_from(rows, contents)

    cells: dict[int, Cells] = {}
    for column in {*chosen, *columns.likely}:
        if non_data.by_reason:
            cells[column] = table.cells(column, rows)
        else:  # the rows are the same, so the cells need not be grouped again
            cells[column] = columns.cells[column]
    parsed, is_summary = _parse_columns(table, rows, cells, chosen, reading, delimiter)
    if is_summary.any():
        contents.ignored["summary rows without a label"] = f"{is_summary.sum():,} skipped"

    times = np.array([lengths.values for lengths in parsed])  # shape (stations, rows)
    if reading.running:
        times = watch.differences(times)
    else:
        _check_not_running(times[:, ~is_summary], refuse=strict and not columns.requested)

    for column in columns.requested or chosen:
        index = chosen.index(column)
        name = table.name(column)
        station = _valid_times(name, times[index], parsed[index], cells[column], rows, is_summary)
        contents.stations.append(station)
    return contents


def _check_layout(
    table: Region, rows: Rows, columns: StationColumns, reading: Reading, strict: bool
) -> None:
    """Accept columns as stations only if nothing speaks against it, or the user chose them."""
    other_layout = recognition.other_layout(table, rows, columns.requested or columns.likely)
    if other_layout:
        if strict and not columns.requested:
            raise LayoutError(f"it looks like {other_layout}, and no option says how to read it.")
        warn(f"it looks like {other_layout}, but was read as a column of times for each station")
        return
    confirmed_by_user = columns.requested or reading.stations_in
    if columns.likely and not confirmed_by_user:
        recognition.suggest_other_layouts(table, rows, columns.likely)


def _check_not_running(times: Array, refuse: bool) -> None:
    """Refuse, or warn of, times that look like the cumulative readings of a stopwatch."""
    if not watch.is_running(times):
        return
    message = "it looks like the readings of a watch that was never reset; if so, give --running"
    if refuse:
        raise LayoutError(message)
    warn(message)


def _parse_columns(
    table: Region,
    rows: Rows,
    cells: dict[int, Cells],
    chosen: list[int],
    reading: Reading,
    delimiter: str | None,
) -> tuple[list[durations.Durations], Mask]:
    """Parse the chosen columns as durations.

    Returns:
        Each chosen column in the unit that was asked for, and a mask of the last rows if they are
        statistics of the rows above, although no label says so.
    """
    all_cells = list(cells.values())
    as_written = [
        durations.read(cells[column], table.headers[column], all_cells, reading, delimiter)
        for column in chosen
    ]
    written_values = np.array([lengths.values for lengths in as_written])
    is_summary = summaries.find_unlabelled(written_values, rows, reading)

    converted = []
    for column, written in zip(chosen, as_written, strict=True):
        lengths = row_rules.with_units(table, column, rows, written, reading)
        values = durations.in_unit(lengths, reading.unit, table.name(column))
        converted.append(lengths._replace(values=values))
    return converted, is_summary


def _valid_times(
    name: str, times: Array, parsed: durations.Durations, cells: Cells, rows: Rows, is_summary: Mask
) -> MeasuredTimes:
    """Collect one station's valid times, and count the others by the reason for skipping them.

    `times` differs from `parsed.values` only for a running watch. There a cell that is valid still
    gives no time if the reading before it is missing.
    """
    lacks_previous = np.isnan(times) & ~np.isnan(parsed.values)
    # The 0 keeps such a cell from being reported as unreadable too.
    reasons = row_rules.skip_reasons(np.where(lacks_previous, 0, times), [cells], rows, name)
    reasons["no reading before it"] = lacks_previous
    reasons = {reason: mask & ~is_summary for reason, mask in reasons.items()}
    is_skipped = np.any([is_summary, *reasons.values()], axis=0)
    return MeasuredTimes(
        name=name,
        times=times[~is_skipped],
        skipped=row_rules.count_reasons(reasons),
        plain=bool(parsed.plain.any()),
    )
