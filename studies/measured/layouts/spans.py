"""Turning the rows of a log into spans of time, each with a start and an end.

A log can write the same span in four ways, and the options say which:

    start and end     start and duration    entry and exit     changes of state
    Start   End       Start   Minutes       When    Event      When    State
    09:00   09:10     09:00   10            09:00   in         09:00   down
                                            09:10   out        09:10   running

`rows` are always indices in the grid, and an "index" is a position among those rows.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evaluators.common import Array
from studies.common.text import fold
from studies.common.units import SECONDS_IN_DATA_UNIT
from studies.measured.cells import durations
from studies.measured.cells.shapes import has_digit
from studies.measured.grids import near, timeline
from studies.measured.grids import rows as row_rules
from studies.measured.grids.region import Region
from studies.measured.grids.rows import Mask, Rows
from studies.measured.grids.timeline import Timeline
from studies.measured.grids.vocabulary import STATE
from studies.measured.reading import LayoutError, Reading, warn
from tuner import InputError
from tuner.errors import unknown_name_message

# The kinds of event. An exit sorts before an entry.
EXIT = -1
OTHER_EVENT = 0
ENTRY = 1

NO_END = -1  # in place of the index of a span's end


class Spans(NamedTuple):
    """Spans of time, and the rows that they come from.

    Attributes:
        moments: The starts and the ends, with the shape (2, spans), and NaN where there is none.
        start_indices: For each span, the index of the row that tells of its start.
        end_indices: The same for its end. They differ only for an entry that has an exit.
        skip_reasons: A mask of the spans for each reason to skip one.
    """

    moments: Timeline
    start_indices: Rows
    end_indices: Rows
    skip_reasons: dict[str, Mask]


def read(
    table: Region, rows: Rows, station: Rows, reading: Reading, delimiter: str | None
) -> Spans:
    """Find the spans in a log, in the way that the options say.

    Args:
        table: The log.
        rows: The rows of its grid that are read.
        station: The number of each of those rows' station.
        reading: The user's options.
        delimiter: The delimiter of a text file, or None for any other source.

    Raises:
        LayoutError: The options do not say where a span ends.
        InputError: Too many timestamps cannot be read, or too many events have no partner.
    """
    columns = [table.column(name) for name in reading.time_columns]
    name = " to ".join(table.name(column) for column in columns)
    if reading.events:
        return _from_events(table, rows, station, reading, delimiter)
    if reading.end_column:
        moments = timeline.read(table, columns, rows, reading, delimiter)
        ends = _ends_to_check(moments, reading)
    elif reading.time_column:
        moments = _from_starts_and_durations(table, rows, name, reading, delimiter)
        ends = moments.universal[1]
    else:
        return _from_state_changes(table, rows, columns[0], reading, delimiter)
    reasons = row_rules.skip_reasons(ends - moments.universal[0], moments.cells, rows, name)
    indices = np.arange(len(rows))
    return Spans(moments, indices, indices, reasons)


def _ends_to_check(moments: Timeline, reading: Reading) -> Array:
    """Return the ends, such that a stop that is still going on does not count as unreadable.

    Such a stop gets its start as its end here, since `stops` reports it in other words. An end
    that has digits is unreadable after all, unless it is a date like 9999-12-31, for "not yet".
    """
    starts, ends = moments.universal
    if not reading.stops:
        return np.asarray(ends)
    is_unreadable = moments.cells[1].where(has_digit)
    if moments.stray is not None:
        is_unreadable &= ~moments.stray[1]
    is_ongoing = np.isnan(ends) & ~is_unreadable
    return np.asarray(np.where(is_ongoing, starts, ends))


def _from_starts_and_durations(
    table: Region, rows: Rows, name: str, reading: Reading, delimiter: str | None
) -> Timeline:
    """Read each row's start, and add its duration to get its end."""
    start_column = table.column(reading.start_column or reading.stamp_column or "")
    starts = timeline.read(table, [start_column], rows, reading, delimiter)
    column = table.column(reading.time_column or "")
    cells = table.cells(column, rows)
    lengths = durations.read(cells, table.headers[column], [cells], reading, delimiter)
    lengths = row_rules.with_units(table, column, rows, lengths, reading)
    seconds = (
        durations.in_unit(lengths, reading.unit, name) * SECONDS_IN_DATA_UNIT[reading.unit or "s"]
    )
    return starts._replace(
        universal=np.vstack([starts.universal, starts.universal + seconds]),
        local=np.vstack([starts.local, starts.local + seconds]),
        cells=[*starts.cells, cells],
    )


def _from_state_changes(
    table: Region, rows: Rows, column: int, reading: Reading, delimiter: str | None
) -> Spans:
    """Let the state of each row last until the next row of its station, whatever that one's."""
    if not reading.where:
        raise LayoutError(
            "--stamp-column needs --orders, or --event-column with --events, or --where to pick "
            "the rows of one state"
        )
    all_rows = _rows_of_every_state(table, reading)
    name = table.name(column)
    moments = timeline.read(table, [column], all_rows, reading, delimiter)
    _check_has_time_of_day(moments, name)
    all_reasons = moments.skip_reasons(all_rows, name)

    changed_at = moments.universal[0]
    station = _group_numbers(table, reading.station_column, all_rows)
    sequence = np.lexsort((_tie_breaker(changed_at), changed_at, station))
    same_station = np.diff(station[sequence]) == 0
    next_change = np.full(len(all_rows), NO_END)
    next_change[sequence[:-1]] = np.where(same_station, sequence[1:], NO_END)

    starts = np.searchsorted(all_rows, rows)
    ends = next_change[starts]
    reasons = {reason: mask[starts] for reason, mask in all_reasons.items()}
    reasons["not ended"] = (ends == NO_END) & ~np.isnan(changed_at[starts])
    indices = np.arange(len(rows))
    return Spans(_pair_up(moments, starts, ends), indices, indices, reasons)


def _rows_of_every_state(table: Region, reading: Reading) -> Rows:
    """Apply the conditions of `--where` other than those that pick the state.

    If no condition names a column like State, all are taken to pick the state.
    """
    conditions = reading.where
    others = tuple((name, value) for name, value in conditions if not STATE.search(fold(name)))
    if len(others) == len(conditions):
        others = ()
    return row_rules.matching(table, replace(reading, where=others))


def _tie_breaker(times: Array) -> Rows:
    """Return a key that keeps simultaneous rows in order, reversed if the newest come first."""
    steps = np.diff(times)
    indices = np.arange(len(times))
    if (steps < 0).sum() > (steps > 0).sum():
        return -indices
    return indices


def _from_events(
    table: Region, rows: Rows, station: Rows, reading: Reading, delimiter: str | None
) -> Spans:
    """Pair each entry with the exit that follows it, for the same job and station."""
    if not reading.stamp_column:
        raise LayoutError("--events needs --stamp-column")
    column = table.column(reading.stamp_column)
    event = _event_kinds(table, rows, reading)
    moments = timeline.read(table, [column], rows, reading, delimiter)
    _check_has_time_of_day(moments, table.name(column))
    moments.skip_reasons(rows, table.name(column))  # only to report unreadable timestamps

    station_count = station.max() + 1
    job = _group_numbers(table, reading.job_column, rows)
    visit = job * station_count + station  # one number for each job at each station
    sequence = _event_sequence(event, moments.universal[0], visit)

    entry_positions = np.flatnonzero(event[sequence] == ENTRY)
    entries = sequence[entry_positions]
    next_positions = np.minimum(entry_positions + 1, len(sequence) - 1)
    successors = sequence[next_positions]
    same_visit = visit[successors] == visit[entries]
    has_exit = same_visit & (event[successors] == EXIT)
    all_exits = sequence[event[sequence] == EXIT]
    lone_exits = np.setdiff1d(all_exits, successors[has_exit])
    lone_entries = entries[~has_exit]
    # A log that is cut out of a longer one has up to two lone events at each station.
    most_lone_events = max(2 * station_count, row_rules.MAX_UNREADABLE_SHARE * len(sequence))
    _report_lone_events(
        rows[lone_entries], rows[lone_exits], len(sequence), most_lone_events, reading
    )

    return Spans(
        moments=_pair_up(moments, entries, np.where(has_exit, successors, NO_END)),
        start_indices=entries,
        end_indices=np.where(has_exit, successors, entries),
        skip_reasons={"not ended": ~has_exit},
    )


def _event_sequence(event: Rows, times: Array, visit: Rows) -> Rows:
    """Return the indices of the entries and exits, sorted by visit and then by time.

    At one moment an exit comes before an entry, unless there is no earlier entry for it to end.
    Then it belongs to the entry of the same moment, and follows it.
    """
    sequence = np.lexsort((event, times, visit))
    is_usable = (event[sequence] != OTHER_EVENT) & ~np.isnan(times[sequence])
    sequence = sequence[is_usable]

    same_visit = np.diff(visit[sequence]) == 0
    same_moment = np.diff(times[sequence]) == 0
    exit_then_entry = np.diff(event[sequence]) > 0
    follows_entry = np.append(False, same_visit & (event[sequence][:-1] == ENTRY))
    for position in np.flatnonzero(same_visit & same_moment & exit_then_entry).tolist():
        # The event before is looked up again, since a swap may have changed it.
        ends_earlier_entry = follows_entry[position] and event[sequence[position - 1]] == ENTRY
        if not ends_earlier_entry:
            exit_index = sequence[position]
            sequence[position] = sequence[position + 1]
            sequence[position + 1] = exit_index
    return np.asarray(sequence)


def _report_lone_events(
    entry_rows: Rows, exit_rows: Rows, event_count: int, limit: float, reading: Reading
) -> None:
    """Warn of entries and exits that have no partner, and refuse more than `limit` of them."""
    lone_rows = np.append(entry_rows, exit_rows)
    if len(lone_rows) > limit:
        hint = "is there a --job-column"
        if reading.job_column:
            hint = "are the events in the right order"
        raise InputError(
            f"{len(lone_rows):,} of {event_count:,} events have no partner, such as row "
            f"{lone_rows[0] + 1}; {hint}, and does --station-column tell the stations apart?"
        )
    entry_name, exit_name = reading.events
    if len(exit_rows):
        _warn_of_lone_events(exit_name, entry_name, exit_rows)
    if len(entry_rows) and not reading.stops:  # `stops` reports these as not ended
        _warn_of_lone_events(entry_name, exit_name, entry_rows)


def _warn_of_lone_events(event: str, partner: str, rows: Rows) -> None:
    warn(f"{event!r} with no {partner!r}: {len(rows):,} skipped, such as row {rows[0] + 1}")


def _event_kinds(table: Region, rows: Rows, reading: Reading) -> Rows:
    """Classify each row as `ENTRY`, `EXIT` or `OTHER_EVENT`, and warn of the last."""
    column = table.column(reading.event_column or "")
    cells = table.cells(column, rows)
    entry_key, exit_key = map(row_rules.key, reading.events)
    keys = [row_rules.key(text) for text in cells.distinct]
    for wanted in (entry_key, exit_key):
        if wanted not in keys:
            names = sorted({text.strip() for text in cells.distinct[:30]})
            problem = unknown_name_message(f"value of {table.name(column)}", wanted, names)
            raise InputError(f"--events: {problem}")

    is_entry = np.array([key == entry_key for key in keys], int)
    is_exit = np.array([key == exit_key for key in keys], int)
    event = (ENTRY * is_entry + EXIT * is_exit)[cells.codes]
    is_other = event == OTHER_EVENT
    if is_other.any():
        counts = Counter(text.strip() for text in cells.column[is_other])
        warn(f"rows of other events were left out: {near.list_counts(counts)}")
    return np.asarray(event)


def _group_numbers(table: Region, column_name: str | None, rows: Rows) -> Rows:
    """Number the rows by their value in a column. With no column, all get 0."""
    if not column_name:
        return np.zeros_like(rows)
    return row_rules.keys(table.cells(table.column(column_name), rows))


def _check_has_time_of_day(moments: Timeline, name: str) -> None:
    if moments.kind == "dates":
        raise InputError(f"{name} has dates alone, and a time needs the time of day too")


def _pair_up(moments: Timeline, starts: Rows, ends: Rows) -> Timeline:
    """Build spans from one column of moments, given the indices of their starts and ends."""
    # `NO_END` is the index of the NaN that is appended.
    universal = np.append(moments.universal[0], np.nan)
    local = np.append(moments.local[0], np.nan)
    indices = np.array([starts, ends])
    return moments._replace(universal=universal[indices], local=local[indices])
