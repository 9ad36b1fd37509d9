"""Joining a date whose year, month and day stand in columns of their own.

    Year   Month   Day   Qty            Year   Month   Day         Qty
    2026   3       19    4       ->     2026   3       2026-3-19   4

The readers then find the whole date in one column, as in any other table.
"""

from dataclasses import replace
from typing import Any

from studies.common.text import fold
from studies.measured.grids.region import Region
from studies.measured.grids.rows import key
from studies.measured.reading import Reading, warn

DATE_HEADERS = ("year", "month", "day")
TIMESTAMP_OPTIONS = ("start_column", "end_column", "stamp_column")


def join(table: Region, reading: Reading) -> tuple[Region, Reading]:
    """Return the table with each split date in one column, and the options that name that column.

    An option may list the columns, as in `Jahr,Monat,Tag`, and go on to the hour, the minute and
    the second. Columns that are called Year, Month and Day need no list.
    """
    headers = [fold(header) for header in table.headers]
    given = [option for option in TIMESTAMP_OPTIONS if getattr(reading, option)]
    renamed: dict[str, Any] = {}
    for option in given:
        value = getattr(reading, option)
        names = value.split(",")
        if 3 <= len(names) <= 6 and fold(value) not in headers:
            part_columns = [table.column(name) for name in names]
            day_column = part_columns[2]
            table = _with_joined_dates(table, part_columns, into=day_column)
            renamed[option] = table.name(day_column)
    if renamed or not given:
        return table, replace(reading, **renamed)
    first_name = getattr(reading, given[0])
    return _join_by_headers(table, headers, first_name), reading


def _join_by_headers(table: Region, headers: list[str], timestamp_name: str) -> Region:
    """Join the columns Year, Month and Day, if the folded `headers` have all three.

    `timestamp_name` is the column that the options name for the start or the timestamp.
    """
    if not set(DATE_HEADERS).issubset(headers):
        return table
    part_columns = [headers.index(header) for header in DATE_HEADERS]
    day_column = part_columns[2]
    named_column = table.column(timestamp_name)
    if not _holds_days_of_month(table, day_column):
        return table
    if named_column in part_columns:
        part_names = ", ".join(table.name(column) for column in part_columns)
        warn(f"the dates were taken from {part_names}")
        return _with_joined_dates(table, part_columns, into=named_column)
    # A column of clocks will find its dates in the column of days.
    return _with_joined_dates(table, part_columns, into=day_column)


def _holds_days_of_month(table: Region, column: int) -> bool:
    """Tell whether most of the top cells have one or two digits, unlike weekdays or full dates."""
    cells = table.cells(column, table.rows[:200])
    texts = [key(text) for text in cells.column]
    day_count = sum(text.isdecimal() and len(text) < 3 for text in texts)
    return 2 * day_count > len(texts)


def _with_joined_dates(table: Region, part_columns: list[int], into: int) -> Region:
    """Return a copy of the table in which the column `into` holds the joined timestamps."""
    parts_by_column = [map(key, table.cells(column).column) for column in part_columns]
    timestamps = [_timestamp_text(*parts) for parts in zip(*parts_by_column, strict=True)]
    grid = table.grid.copy()
    grid[table.rows, table.columns[into]] = timestamps
    return replace(table, grid=grid)


def _timestamp_text(year: str, month: str, day: str, *clock: str) -> str:
    """Join the parts of a date and any hour, minute and second, as in "2026-3-19 9:30"."""
    if not (year or month or day):
        return ""
    if len(year) == 2:
        year = f"20{year}"
    date = f"{year}-{month}-{day}"
    if len(clock) == 1 and clock[0].isdecimal():  # an hour alone
        return f"{date} {clock[0]}:00"
    return f"{date} {':'.join(clock)}".strip()
