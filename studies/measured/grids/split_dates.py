"""A date whose year, month and day stand in columns of their own."""

from dataclasses import replace
from typing import Any

from studies.common.text import fold
from studies.measured.grids.region import Region
from studies.measured.grids.rows import key
from studies.measured.reading import Reading, warn

PARTS = ("year", "month", "day")
OPTIONS = ("start_column", "end_column", "stamp_column")


def joined(table: Region, reading: Reading) -> tuple[Region, Reading]:
    """The table with each such date in one column, and the options that name that column.

    An option may list the columns, as in `Jahr,Monat,Tag`, and go on to the hour, the minute and
    the second. Columns that are called Year, Month and Day need no list.
    """
    renamed: dict[str, Any] = {}
    headers = list(map(fold, table.headers))
    stamped = [option for option in OPTIONS if getattr(reading, option)]
    for option in stamped:
        name = getattr(reading, option)
        if 3 <= len(name.split(",")) <= 6 and fold(name) not in headers:
            parts = list(map(table.column, name.split(",")))
            table = _with_dates(table, parts, into=parts[2])
            renamed[option] = table.name(parts[2])
    if renamed or not stamped or not set(PARTS) <= set(headers):
        return table, replace(reading, **renamed)
    parts = list(map(headers.index, PARTS))
    first = table.column(getattr(reading, stamped[0]))
    days = [key(text) for text in table.cells(parts[2], table.rows[:200]).column]
    if 2 * sum(day.isdecimal() and len(day) < 3 for day in days) <= len(days):
        return table, reading
    if first in parts:
        warn(f"the dates were taken from {', '.join(map(table.name, parts))}")
    # A column of clocks finds its dates in the column of days.
    return _with_dates(table, parts, into=first if first in parts else parts[2]), reading


def _with_dates(table: Region, parts: list[int], into: int) -> Region:
    grid = table.grid.copy()
    by_row = zip(*(map(key, table.cells(k).column) for k in parts), strict=True)
    grid[table.rows, table.columns[into]] = [_stamp(*texts) for texts in by_row]
    return replace(table, grid=grid)


def _stamp(year: str, month: str, day: str, *clock: str) -> str:
    if not (year or month or day):
        return ""
    if len(year) == 2:
        year = f"20{year}"
    date = f"{year}-{month}-{day}"
    if len(clock) == 1 and clock[0].isdecimal():
        return f"{date} {clock[0]}:00"
    return f"{date} {':'.join(clock)}".strip()
