"""Columns of a log as points in time: stamps, dates alone, clocks alone, or plain numbers."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.hours import Hours
from studies.common.units import DAY, SECONDS
from studies.measured import durations, headers, stamps
from studies.measured import rows as row_rules
from studies.measured.cells import Cells
from studies.measured.reading import Reading, warn
from studies.measured.region import Region
from studies.measured.rows import Rows
from tuner import InputError

WEEK = 7 * DAY
MONDAY = 4 * DAY  # the first one of 1970
SERIAL_OF_1970 = 25_569  # in a spreadsheet
STRAY = 3  # times the span of all the others, by which a mistyped date stands apart


class Timeline(NamedTuple):
    """Seconds by column and row, with NaN where a cell is no moment."""

    at: Array  # as they pass
    local: Array  # on the wall, from a Monday at 00:00
    kind: Literal["stamps", "dates", "clocks", "numbers"]
    cells: list[Cells]

    def counted(self, hours: Hours | None) -> Array:
        """On a scale that stands still outside the hours."""
        if hours and self.kind == "clocks":
            warn("the times have no dates, so the hours were not taken out")
        elif hours and self.kind == "numbers":
            warn("the times are plain numbers, so the hours were counted from 0 as Monday 00:00")
        return open_before(self.local, hours) if hours and self.kind != "clocks" else self.at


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
    """Of one column, or of a start and an end."""
    cells = [table.cells(k, rows) for k in columns]
    numbers, moments = (cells[0].where(x).sum() for x in (durations.PLAIN.fullmatch, stamps.match))
    dated = [one.where(stamps.has_date).any() for one in cells]
    if not dated[0] and (numbers >= moments or reading.durations == "mm:ss"):
        line = _numbers(table, columns, rows, cells, reading, delimiter)
    else:
        beside = [None if x else dates_for(table, k) for k, x in zip(columns, dated, strict=True)]
        if dated[0] and not dated[-1] and beside[-1] is None:
            beside[-1] = columns[0]
        dates = [None if k is None else _filled_down(table, k, rows) for k in beside]
        at, local = np.array(stamps.absolute(cells, dates, reading)).swapaxes(0, 1)
        for k, own, other in zip(columns, dated, beside, strict=True):
            if other is not None and not own:
                warn(f"{table.name(k)} has no dates, and took them from {table.name(other)}")
        if len(columns) == 2 and not dated[1] and beside[1] in (beside[0], columns[0]):
            # From 12:45 to 1:15 is more likely half an hour than half a day.
            late = (local[0] % DAY >= 13 * 3600) & (at[1] < at[0] - 3600)
            overnight = DAY * (late | (at[1] <= at[0] - DAY / 2))
            at[1], local[1] = at[1] + overnight, local[1] + overnight
        undated = not dated[0] and beside[0] is None
        line = Timeline(at, local - MONDAY, "clocks" if undated else "stamps", cells)
    if line.kind == "clocks":
        return _over_midnight(line, table.name(columns[0]), rows)
    if line.kind == "stamps":
        _drop_strays(line, rows)
        if not (line.local % DAY > 0).any():
            return line._replace(kind="dates")
    return line


def dates_for(table: Region, k: int) -> int | None:
    """The column of dates alone that is named most like it, or else the nearest on its left."""
    own, found = set(headers.spaced(table.headers[k]).split()), []
    for other in [*range(k - 1, -1, -1), *range(k + 1, len(table.columns))]:
        cells = table.cells(other, table.rows[:200])
        filled = [text for text in cells.distinct if text.strip()]
        if 2 * cells.where(stamps.has_date).sum() > cells.where(str.strip).sum() and (
            not cells.where(stamps.has_clock).any() or all("00:00:00" in text for text in filled)
        ):
            found.append(other)
    return max(
        found, key=lambda j: len(own & {*headers.spaced(table.headers[j]).split()}), default=None
    )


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
    values, plain = np.array([x.values for x in parsed]), parsed[0].plain.any()
    if plain and not table.unit(columns[0]):
        low, high = np.nanquantile(values[0], [0.02, 0.98])
        at = None
        if 19_700_000 < low <= high < 22_000_000 and not (values % 1 > 0).any():
            texts = (
                np.array([f"{x[:4]}-{x[4:6]}-{x[6:8]}" for x in one.distinct], object)[one.codes]
                for one in cells
            )
            dates = stamps.absolute(list(map(Cells, texts)), [None] * len(cells), reading)
            at = np.array([local for _, local in dates])
        elif (own := origin_unit(low, high)) is not None:
            at = ((values - SERIAL_OF_1970 * (own == DAY)) * own).round(3)
            at = np.where(abs(at - at.round()) < 0.05, at.round(), at) if own == DAY else at
        if at is not None:
            return Timeline(at, at - MONDAY, "stamps", cells)
        if (k := dates_for(table, columns[0])) is not None:
            raise InputError(
                f"{table.name(columns[0])} holds plain numbers, though {table.name(k)} has dates. "
                "Write a time of day like 09:30, or end the header with a unit, like (min)"
            )
    size = SECONDS[reading.unit or "s"]
    at = np.array(
        [
            durations.in_unit(row_rules.with_units(table, k, rows, x, reading), reading.unit, "")
            for k, x in zip(columns, parsed, strict=True)
        ]
    )
    return Timeline(at * size, at * size, "numbers", cells)


def origin_unit(low: float, high: float) -> float | None:
    """The seconds in one step of numbers that lie where a computer's dates do."""
    if 25_000 < low <= high < 75_000:
        warn("the stamps look like a spreadsheet's dates, and were read as days")
        return DAY
    if 5e8 < low <= high < 5e9 or 5e11 < low <= high < 5e12:
        warn(f"the stamps look like Unix times, and were read as {'m' * int(high > 5e9)}s")
        return 1.0 if high < 5e9 else 1e-3
    return None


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


def _drop_strays(line: Timeline, rows: Rows) -> None:
    """A mistyped year, or one that stands for "never", would outweigh all the other rows."""
    known = np.sort(line.at[~np.isnan(line.at)])
    if len(known) < 3:
        return
    middle, few = known[len(known) // 2], max(1, len(known) // 50)
    low, high = known[few], known[-few - 1]
    reach = max(STRAY * (high - low), 200 * DAY) if len(known) >= 10 else np.inf
    stray = (line.at < low - reach) | (line.at > high + reach)
    stray |= abs(line.at - middle) > 40 * 365 * DAY
    if stray.any():
        column, row = np.argwhere(stray)[0]
        warn(
            f"dates far from all the others: {stray.sum():,} left out, such as "
            f"{line.cells[column].column[row].strip()!r} in row {rows[row] + 1}"
        )
        line.at[stray] = line.local[stray] = np.nan
