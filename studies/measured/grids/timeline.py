"""Columns of a log as points in time: stamps, dates alone, clocks alone, or plain numbers."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.model.hours import Hours
from studies.common.units import DAY, SECONDS
from studies.measured.cells import durations, headers, timestamps, zones
from studies.measured.cells.shapes import Cells
from studies.measured.grids import rows as row_rules
from studies.measured.grids.region import Region
from studies.measured.grids.rows import Rows
from studies.measured.reading import Reading, warn
from tuner import InputError

WEEK = 7 * DAY
MONDAY = 4 * DAY  # the first one of 1970
SERIAL_OF_1970 = 25_569  # in a spreadsheet
STRAY = 3  # times the span of all the others, by which a mistyped date stands apart
STRAY_DAYS = 200  # and at least this far
LIFETIME = 40 * 365 * DAY  # no row of a log is further from its middle


class Timeline(NamedTuple):
    """Seconds by column and row, with NaN where a cell is no moment."""

    at: Array  # as they pass
    local: Array  # on the wall, from a Monday at 00:00
    kind: Literal["stamps", "dates", "clocks", "numbers"]
    cells: list[Cells]
    plain: bool = False  # numbers whose unit the file does not give
    stray: NDArray[np.bool_] | None = None  # dates that were left out, being far from the others

    def counted(self, hours: Hours | None) -> Array:
        """On a scale that stands still outside the hours."""
        if hours and self.kind == "clocks":
            warn("the times have no dates, so the hours were not taken out")
        elif hours and self.kind == "numbers":
            warn("the times are plain numbers, so the hours were counted from 0 as Monday 00:00")
        if not hours or self.kind == "clocks":
            return self.at
        counted = open_before(self.local, hours)
        # Where the clocks go back, the wall shows an end before its start.
        lengths = self.at[-1] - self.at[0]
        back = (counted[-1] < counted[0]) & (lengths > 0)
        counted[-1, back] = counted[0, back] + lengths[back]
        return counted


def open_before(local: Array, hours: Hours | None) -> Array:
    if not hours:
        return local
    edges = 60.0 * np.ravel(hours.spans)
    done = np.repeat(np.append(0, np.cumsum(edges[1::2] - edges[::2])), 2)[1:-1]
    weeks = np.floor(local / WEEK)
    return np.asarray(weeks * done[-1] + np.interp(local - weeks * WEEK, edges, done))


def closed(local: Array, hours: Hours) -> NDArray[np.bool_]:
    return np.asarray(open_before(local + 1, hours) == open_before(local - 1, hours))


def read(
    table: Region,
    columns: list[int],
    rows: Rows,
    reading: Reading,
    delimiter: str | None,
) -> Timeline:
    """Of one column, or of a start and an end. Every span of a log is read here.

    The rows are also placed in time against each other only if the reading `needs_calendar`.
    """
    cells = [table.cells(k, rows) for k in columns]
    if _holds_numbers(cells[0], reading):
        line = _numbers(table, columns, rows, cells, reading, delimiter)
    else:
        line = _stamps(table, columns, rows, cells, reading)
    if line.kind == "clocks" and reading.needs_calendar:
        return _over_midnight(line, table.name(columns[0]), rows)
    if line.kind == "stamps":
        for k in columns:
            headers.mention_brackets(table.headers[k], "it was ignored")
        line = _without_strays(line, rows, reading)
        if not (line.local % DAY > 0).any():
            return line._replace(kind="dates")
    return line


def _holds_numbers(cells: Cells, reading: Reading) -> bool:
    """Whether a column counts from some origin, and holds no dates or times of day."""
    if cells.where(timestamps.has_date).any():
        return False
    numbers = cells.where(durations.PLAIN.fullmatch).sum()
    return bool(numbers >= cells.where(timestamps.match).sum() or reading.durations == "mm:ss")


def _stamps(
    table: Region, columns: list[int], rows: Rows, cells: list[Cells], reading: Reading
) -> Timeline:
    dated = [bool(one.where(timestamps.has_date).any()) for one in cells]
    beside = _date_columns(table, columns, dated, reading)
    filled = {k: _filled_down(table, k, rows) for k in set(beside) if k is not None}
    dates = [None if k is None else filled[k] for k in beside]
    at, local = timestamps.absolute(cells, dates, reading)
    for k, other in zip(columns, beside, strict=True):
        if other is not None:
            warn(f"{table.name(k)} has no dates, and took them from {table.name(other)}")
    return Timeline(at, local - MONDAY, "stamps" if any(dated) or filled else "clocks", cells)


def _date_columns(
    table: Region, columns: list[int], dated: list[bool], reading: Reading
) -> list[int | None]:
    """For each column, the column of dates alone that it takes its days from, if any."""
    beside: list[int | None] = []
    for k, has_dates in zip(columns, dated, strict=True):
        found = None if has_dates else _dates_for(table, k)
        # The other stamp of the row is a better guide than an unrelated date, such as a due date.
        if found is not None and any(dated) and found != k - 1 and not _alike(table, k, found):
            found = None
        beside.append(found)
    # One date for a start and an end changes their distance only where the clocks change.
    if beside[0] == beside[-1] and not (reading.needs_calendar or reading.timezone):
        return [None for _ in columns]
    return beside


def _dates_for(table: Region, k: int) -> int | None:
    """The column of dates alone that is named most like it, or else the nearest on its left."""
    found = []
    for other in [*range(k - 1, -1, -1), *range(k + 1, len(table.columns))]:
        cells = table.cells(other, table.rows[:200])
        filled = [text for text in cells.distinct if text.strip()]
        if 2 * cells.where(timestamps.has_date).sum() > cells.where(str.strip).sum() and (
            not cells.where(timestamps.has_clock).any()
            or all("00:00:00" in text for text in filled)
        ):
            found.append(other)
    return max(found, key=lambda other: _alike(table, k, other), default=None)


def _alike(table: Region, one: int, other: int) -> int:
    """How many words the headers of two columns share."""
    words = set(headers.spaced(table.headers[one]).split())
    return len(words.intersection(headers.spaced(table.headers[other]).split()))


def _filled_down(table: Region, k: int, rows: Rows) -> Cells:
    """A date may be written only on the first row of its day."""
    cells = table.cells(k)
    above = np.maximum.accumulate(np.where(cells.where(str.strip), np.arange(len(cells.column)), 0))
    return Cells(cells.column[above[np.searchsorted(table.rows, rows)]])


def _numbers(
    table: Region,
    columns: list[int],
    rows: Rows,
    cells: list[Cells],
    reading: Reading,
    delimiter: str | None,
) -> Timeline:
    parsed = [
        durations.read(one, table.headers[k], cells, reading, delimiter)
        for k, one in zip(columns, cells, strict=True)
    ]
    with_unit = [k for k in columns if table.unit(k)]
    if parsed[0].plain.any() and not with_unit:
        dates = _as_dates(np.array([one.values for one in parsed]), cells, reading)
        if dates is not None:
            at, local = dates
            return Timeline(at, local - MONDAY, "stamps", cells)
        name = table.name(columns[0])
        if reading.unit != "d" and headers.spaced(name) in ("year", "month", "day"):
            raise InputError(
                f"{name} holds plain numbers. If it is part of a date, name the three columns, "
                "like Year,Month,Day; if it counts days, end its header with (days)"
            )
        if reading.needs_calendar and (k := _dates_for(table, columns[0])) is not None:
            raise InputError(
                f"{table.name(columns[0])} holds plain numbers, though {table.name(k)} has dates. "
                "Write a time of day like 09:30, or end the header with a unit, like (min)"
            )
    times = []
    plain = False
    for k, lengths in zip(columns, parsed, strict=True):
        # One header may give the unit of both, as in "Start (min), End".
        unit_column = with_unit[0] if with_unit and k not in with_unit else k
        lengths = row_rules.with_units(table, unit_column, rows, lengths, reading)
        times.append(durations.in_unit(lengths, reading.unit, table.name(k)))
        plain |= bool(lengths.plain.any())
    at = np.array(times) * SECONDS[reading.unit or "s"]
    return Timeline(at, at, "numbers", cells, plain)


def _as_dates(values: Array, cells: list[Cells], reading: Reading) -> tuple[Array, Array] | None:
    """Universal and local time, if the numbers are dates: 20260319, serial dates or Unix times."""
    if reading.unit is None and not reading.needs_calendar:  # numbers are taken as they are
        return None
    zone = reading.timezone
    low, high = np.nanquantile(values[0], [0.02, 0.98])
    if 19_700_000 < low <= high < 22_000_000 and not (values % 1 > 0).any():
        at, local = timestamps.absolute(
            list(map(_hyphenated, cells)), [None for _ in cells], reading
        )
        no_dates = np.isnan(at[0, ~np.isnan(values[0])]).mean() > row_rules.MOST_UNREADABLE
        return None if no_dates and not reading.needs_calendar else (at, local)
    if 25_000 < low <= high < 75_000 and _may_be_serial_dates(values, reading):
        warn("the stamps look like a spreadsheet's dates, and were read as days")
        local = ((values - SERIAL_OF_1970) * DAY).round(3)
        local = np.where(abs(local - local.round()) < 0.05, local.round(), local)
        return zones.universal_of(local, zone) if zone else local, local
    for unit, per_second in (("s", 1), ("ms", 1000)):
        if 5e8 < low / per_second <= high / per_second < 5e9:
            warn(f"the stamps look like Unix times, and were read as {unit}")
            if reading.week and not zone:
                warn("Unix times are in UTC, so the hours were too; give the plant's --timezone")
            at = (values / per_second).round(6)
            return at, zones.local_of(at, zone) if zone else at
    return None


def _hyphenated(cells: Cells) -> Cells:
    """20260319 as 2026-03-19."""
    texts = np.array([f"{x[:4]}-{x[4:6]}-{x[6:8]}" for x in cells.distinct], object)
    return Cells(texts[cells.codes])


def _may_be_serial_dates(values: Array, reading: Reading) -> bool:
    """Seconds since midnight lie in the same range, but their spans are no small fractions."""
    if reading.needs_calendar:
        return True
    lengths = values[-1] - values[0]
    lengths = lengths[~np.isnan(lengths)]
    return bool(len(lengths) and np.median(lengths) < 0.5)


def _over_midnight(line: Timeline, name: str, rows: Rows) -> Timeline:
    """Clocks in order may pass midnight. In no order, they can only be those of one day."""
    known = np.flatnonzero(~np.isnan(line.at[0]))
    steps = np.diff(line.at[0, known])
    way = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
    back, far = way * steps < 0, way * steps < -DAY / 8
    if not back.any():
        return line
    days = np.zeros(len(rows))
    if back.sum() <= len(steps) / 5 and (way * steps[far] < -DAY * 0.8).all() and far.any():
        days[known[1:]] = way * DAY * np.cumsum(far)
        warn(f"{name} has no dates, and was taken to pass midnight")
    elif back.sum() <= len(steps) / 5 and far.any():
        raise InputError(
            f"{name} has no dates, and row {rows[known[1:][far][0]] + 1} seems to begin another "
            "day. Add a column of dates, or sort the rows if they are all of one day"
        )
    else:
        warn(f"{name} has no dates and is out of order, so all rows were taken to be of one day")
    return line._replace(at=line.at + days, local=line.local + days)


def _without_strays(line: Timeline, rows: Rows, reading: Reading) -> Timeline:
    """A mistyped year, or one that stands for "never", would outweigh all the other rows."""
    starts = np.sort(line.at[0, ~np.isnan(line.at[0])])
    if not len(starts):
        return line
    stray = abs(line.at - starts[len(starts) // 2]) > LIFETIME
    known = np.sort(line.at[~np.isnan(line.at) & ~stray])
    if len(known) >= 10:
        few = max(1, len(known) // 50)
        low, high = known[few], known[-few - 1]
        reach = max(STRAY * (high - low), STRAY_DAYS * DAY)
        stray |= (line.at < low - reach) | (line.at > high + reach)
    if not reading.needs_calendar:  # a row that is far off as a whole still has its length
        stray &= abs(line.at[-1] - line.at[0]) > STRAY_DAYS * DAY
    if stray.any():
        column, row = np.argwhere(stray)[0]
        warn(
            f"dates far from all the others: {stray.sum():,} left out, such as "
            f"{line.cells[column].column[row].strip()!r} in row {rows[row] + 1}"
        )
    at = np.where(stray, np.nan, line.at)
    return line._replace(at=at, local=np.where(stray, np.nan, line.local), stray=stray)
