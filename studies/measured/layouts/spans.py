"""A log as stretches of time, each with its start and its end."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evaluators.common import Array
from studies.common.text import fold
from studies.common.units import SECONDS
from studies.measured.cells import durations
from studies.measured.grids import near, timeline
from studies.measured.grids import rows as row_rules
from studies.measured.grids.region import STATE, Region
from studies.measured.grids.rows import Mask, Rows
from studies.measured.grids.timeline import Timeline
from studies.measured.reading import LayoutError, Reading, warn
from tuner import InputError
from tuner.errors import unknown


class Spans(NamedTuple):
    line: Timeline  # the starts, and the ends with NaN where there is none
    places: Rows  # among the rows given, of the row that tells of each one's end
    firsts: Rows  # and of its start
    faults: dict[str, Mask]


def read(
    table: Region, rows: Rows, station: Rows, reading: Reading, delimiter: str | None
) -> Spans:
    columns, every = list(map(table.column, reading.timed)), np.arange(len(rows))
    name = " to ".join(map(table.name, columns))
    if reading.events:
        return _paired(table, rows, station, reading, delimiter)
    if reading.end_column:
        line = timeline.read(table, columns, rows, reading, delimiter)
        # A stop that has not ended is told of in other words.
        ends = np.where(np.isnan(line.at[1]) & reading.stops, line.at[0], line.at[1])
        unread = reading.stops & np.isnan(line.at[1]) & line.cells[1].where(lambda x: "0" in x)
        if line.stray is not None:  # such as 9999-12-31, which stands for "not yet"
            unread &= ~line.stray[1]
        ends = np.where(unread, np.nan, ends)
        return Spans(
            line, every, every, row_rules.faults(ends - line.at[0], line.cells, rows, name)
        )
    if reading.time_column:
        when = table.column(reading.start_column or reading.stamp_column or "")
        line = timeline.read(table, [when], rows, reading, delimiter)
        k = table.column(reading.time_column)
        cells = table.cells(k, rows)
        lengths = durations.read(cells, table.headers[k], [cells], reading, delimiter)
        lengths = row_rules.with_units(table, k, rows, lengths, reading)
        seconds = durations.in_unit(lengths, reading.unit, name) * SECONDS[reading.unit or "s"]
        at, local = (np.array([x[0], x[0] + seconds]) for x in (line.at, line.local))
        line = line._replace(at=at, local=local, cells=[*line.cells, cells])
        return Spans(line, every, every, row_rules.faults(at[1] - at[0], line.cells, rows, name))
    return _until_the_next(table, rows, columns[0], reading, delimiter)


def _until_the_next(
    table: Region, rows: Rows, k: int, reading: Reading, delimiter: str | None
) -> Spans:
    """In a log of states with one stamp, a state lasts until its station's next row."""
    if not reading.where:
        raise LayoutError(
            "--stamp-column needs --orders, or --event-column with --events, or --where to pick "
            "the rows of one state"
        )
    states = [x for x in reading.where if STATE.search(fold(x[0]))] or reading.where
    others = tuple(x for x in reading.where if x not in states)
    every = row_rules.matching(table, replace(reading, where=others))
    line = timeline.read(table, [k], every, reading, delimiter)
    _need_clocks(line, table.name(k))
    faults = row_rules.faults(line.at[0] * 0, line.cells, every, table.name(k))
    station = _keys(table, reading.station_column, every)
    order = np.lexsort((_file_order(line.at[0]), line.at[0], station))
    following = np.full(len(every), -1)
    following[order[:-1]] = np.where(np.diff(station[order]) == 0, order[1:], -1)
    own, places = np.searchsorted(every, rows), np.arange(len(rows))
    faults = {reason: mask[own] for reason, mask in faults.items()}
    faults["not ended"] = (following[own] < 0) & ~np.isnan(line.at[0, own])
    return Spans(_joined(line, own, following[own]), places, places, faults)


def _paired(
    table: Region, rows: Rows, station: Rows, reading: Reading, delimiter: str | None
) -> Spans:
    """Each entry with the exit that follows it, for the same job and station."""
    if not reading.stamp_column:
        raise LayoutError("--events needs --stamp-column")
    k, way = table.column(reading.stamp_column), _ways(table, rows, reading)
    line = timeline.read(table, [k], rows, reading, delimiter)
    _need_clocks(line, table.name(k))
    at = line.at[0]
    row_rules.faults(at * 0, line.cells, rows, table.name(k))
    job = _keys(table, reading.job_column, rows) * (station.max() + 1) + station
    order = np.lexsort((way, at, job))  # at one moment, an exit comes first
    order = order[(way[order] != 0) & ~np.isnan(at[order])]
    # Unless there is nothing for it to end: then it belongs to an entry of the same moment.
    same = (np.diff(job[order]) == 0) & (np.diff(at[order]) == 0) & (np.diff(way[order]) > 0)
    open_ = np.append(False, (np.diff(job[order]) == 0) & (way[order][:-1] > 0))
    for place in np.flatnonzero(same).tolist():
        if not (open_[place] and way[order[place - 1]] > 0):
            order[place], order[place + 1] = order[place + 1], order[place]
    entries = np.flatnonzero(way[order] > 0)
    exits = np.minimum(entries + 1, len(order) - 1)
    paired = (way[order[exits]] < 0) & (job[order[exits]] == job[order[entries]])
    alone = np.setdiff1d(order[way[order] < 0], order[exits[paired]])
    firsts, lasts = order[entries], np.where(paired, order[exits], -1)
    lone = np.append(firsts[~paired], alone)
    if len(lone) > max(2 * (station.max() + 1), row_rules.MOST_UNREADABLE * len(order)):
        hint = (
            "are the events in the right order" if reading.job_column else "is there a --job-column"
        )
        raise InputError(
            f"{len(lone):,} of {len(order):,} events have no partner, such as row "
            f"{rows[lone[0]] + 1}; {hint}, and does --station-column tell the stations apart?"
        )
    for places, (one, other) in ((alone, reading.events[::-1]), (firsts[~paired], reading.events)):
        if len(places) and not (reading.stops and places is not alone):
            warn(
                f"{one!r} with no {other!r}: {len(places):,} skipped, such as row "
                f"{rows[places[0]] + 1}"
            )
    faults = {"not ended": ~paired}
    return Spans(_joined(line, firsts, lasts), np.where(paired, lasts, firsts), firsts, faults)


def _ways(table: Region, rows: Rows, reading: Reading) -> Rows:
    """1 for an entry, -1 for an exit, and 0 for any other event."""
    k = table.column(reading.event_column or "")
    cells, wanted = table.cells(k, rows), list(map(row_rules.key, reading.events))
    keys = [row_rules.key(text) for text in cells.distinct]
    for event in wanted:
        if event not in keys:
            names = sorted({text.strip() for text in cells.distinct[:30]})
            raise InputError(f"--events: {unknown(f'value of {table.name(k)}', event, names)}")
    way = np.array([(key == wanted[0]) - (key == wanted[1]) for key in keys])[cells.codes]
    if not way.all():
        others = Counter(map(str.strip, cells.column[way == 0]))
        warn(f"rows of other events were left out: {near.listed(others)}")
    return np.asarray(way)


def _keys(table: Region, column: str | None, rows: Rows) -> Rows:
    return row_rules.keys(table.cells(table.column(column), rows)) if column else rows * 0


def _file_order(at: Array) -> Rows:
    """Rows of one moment keep their order, which runs backwards if the newest come first."""
    steps = np.diff(at)
    return np.arange(len(at)) * (-1 if (steps < 0).sum() > (steps > 0).sum() else 1)


def _need_clocks(line: Timeline, name: str) -> None:
    if line.kind == "dates":
        raise InputError(f"{name} has dates alone, and a time needs the time of day too")


def _joined(line: Timeline, firsts: Rows, lasts: Rows) -> Timeline:
    at, local = (np.append(x[0], np.nan)[[firsts, lasts]] for x in (line.at, line.local))
    return line._replace(at=at, local=local)
