"""Reading a table that has a column for each station and a row for each cycle.

    Part   Cut (s)   Weld (s)
    1      41.2      63.0
    2      39.8      61.5
    Mean   40.5      62.25

This gives two times each for Cut and Weld. `station_columns` decides that Part is no station, and
`non_data_rows` that the last row is no cycle. `recognition` objects if the whole table looks like
another layout. Whatever is left out is reported to the user.

There are four lists of columns, the first three from `StationColumns`:

- `numeric`: those that mostly hold numbers or durations, here Part, Cut and Weld.
- `likely`: the numeric ones that no rule excludes, here Cut and Weld.
- `requested`: those that the user named with `--column`, if any.
- `chosen`: those that are parsed, which are the requested ones or else the likely ones. A running
  watch needs both, since a station's time depends on the reading in another column.

A *running watch* (`--running`) is a stopwatch that was never reset, so that the cells are
cumulative. A time is then the difference from the cell before, along each row and on to the next,
or down the column if each station seems to have its own watch.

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
        reading: The user's options. `reading.running` says that the cells are a running watch's.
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
    # With --running the user has named the layout, and its rising cells could pass for serial
    # numbers or timestamps.
    if not reading.running:
        _check_layout(table, rows, columns, reading, strict)
    # This layout ignores a column of lot sizes, such as Qty, so the user is told if there is one.
    quantities.warn_if_unused(
        table, rows, "each time was taken to be for one part, and not for a lot"
    )

    # The likely columns come first here, so that the rows which count as summaries or repeated
    # headers do not depend on which stations the user asked for.
    columns_to_scan = columns.likely or columns.requested or columns.numeric
    non_data = non_data_rows.find(table, rows, columns.cells, columns_to_scan, reading, delimiter)
    chosen = columns.choose(contents)
    rows = non_data.remove_from(rows, contents)

    # A likely column that is not chosen can still show what the comma in 1,234 means.
    cells: dict[int, Cells] = {}
    rows_were_removed = bool(non_data.by_reason)
    for column in {*chosen, *columns.likely}:
        if rows_were_removed:
            cells[column] = table.cells(column, rows)
        else:  # a `Cells` caches its analysis of the texts, so reusing it saves time
            cells[column] = columns.cells[column]
    parsed, is_summary = _parse_columns(table, rows, cells, chosen, reading, delimiter)
    if is_summary.any():
        contents.ignored["summary rows without a label"] = f"{is_summary.sum():,} skipped"

    times = np.array(
        [column_durations.values for column_durations in parsed]
    )  # shape (stations, rows)
    if reading.running:
        times = watch.differences(times)
    else:
        _check_not_running(times[:, ~is_summary], refuse=strict and not columns.requested)

    # For a running watch, `chosen` may hold more columns than were requested, in the table's order.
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
    station_columns = columns.requested or columns.likely  # those whose times will be returned
    other_layout = recognition.other_layout(table, rows, station_columns)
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

    All the columns in `cells`, chosen or not, serve as evidence of the file's decimal mark.

    Returns:
        Each chosen column in the unit that was asked for, and a mask of the last rows if they are
        statistics of the rows above, although no label says so.
    """
    all_cells = list(cells.values())
    unconverted = [
        durations.read(cells[column], table.headers[column], all_cells, reading, delimiter)
        for column in chosen
    ]
    unconverted_values = np.array([column_durations.values for column_durations in unconverted])
    is_summary = summaries.find_unlabelled(unconverted_values, rows, reading)

    converted = []
    for column, column_durations in zip(chosen, unconverted, strict=True):
        # Numbers whose unit is in the header, or in a column of units, first become seconds.
        in_seconds = row_rules.with_units(table, column, rows, column_durations, reading)
        # Seconds then become the unit asked for. Numbers with no unit are taken to be in it.
        values = durations.in_unit(in_seconds, reading.unit, table.name(column))
        converted.append(in_seconds._replace(values=values))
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
    # One number without a unit is enough for the station's times to rest on an assumed unit.
    unit_was_assumed = bool(parsed.plain.any())
    return MeasuredTimes(
        name=name,
        times=times[~is_skipped],
        skipped=row_rules.count_reasons(reasons),
        plain=unit_was_assumed,
    )
