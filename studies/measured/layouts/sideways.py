"""Transposing the time-study form that has a row for each station, and its cycles across.

    Station   Cycle 1   Cycle 2   Cycle 3            Cut    Weld
    Cut       41.2      39.8      40.4        ->     41.2   63.0
    Weld      63.0      61.5      62.2               39.8   61.5
                                                     40.4   62.2

`by_columns` reads the result. Without `--stations-in`, a table is transposed only if it surely has
this form. Where it only may have, the user is warned or asked.
"""

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from studies.common.text import tidy
from studies.measured.cells import headers
from studies.measured.grids import region, vocabulary
from studies.measured.grids.region import Region
from studies.measured.grids.vocabulary import STATION, TEXT, VALUE, label
from studies.measured.reading import LayoutError, Reading, warn
from tuner import InputError

MIN_CYCLES = 3  # numbered columns; fewer are too often stations, such as Press 1 and Press 2
_CYCLE_WORD = re.compile(r"cycle|obs|observation|trial|run|sample|reading|part|piece")
_WORK_ELEMENT = re.compile(r"element|task|activity")  # in a header like "Work element"
# A header with one number, and the words before and after it: "time 3", "2nd cycle", "7".
_NUMBERED_HEADER = re.compile(
    r"(?P<before>\D*?) ?(?P<number>\d{1,4})(?:st|nd|rd|th)? ?(?P<after>\D*)"
)
_HOW_TO_SETTLE = "settle it with --stations-in rows or --stations-in columns"


class _Series(NamedTuple):
    """Headers that differ only in a number, like Time 1, Time 2 and Time 3."""

    stem: str  # the words that they share, in lower case
    numbers: dict[int, int]  # the number in each header, by the index of its column


def with_stations_in_columns(table: Region, reading: Reading) -> Region:
    """Return the table with a column for each station, transposing it if it has a row for each.

    Raises:
        LayoutError: Either the rows or the columns could be the stations.
        InputError: The headers of the cycles give different units.
    """
    if reading.stations_in == "columns":
        return table
    text_columns, value_columns = _text_and_value_columns(table)
    series = _longest_series(table)
    if reading.stations_in is None:
        if not _surely_has_stations_in_rows(table, text_columns, series, reading):
            return table
        warn("each row was read as a station; --stations-in columns changes that")
    if len(series.numbers) < 2:
        return _transpose_all(table, min(text_columns, default=0), value_columns, reading)

    cycle_columns = sorted(series.numbers, key=lambda column: series.numbers[column])
    name_columns = _name_columns(text_columns, cycle_columns)
    used = cycle_columns + name_columns
    unused = [repr(table.name(column)) for column in value_columns if column not in used]
    if unused:
        warn(
            f"only the numbered columns were read as cycles, and not {', '.join(unused[:10])}; "
            "if one of those is a cycle, number it like them"
        )
    return _transpose_cycles(table, name_columns, cycle_columns, reading)


def _text_and_value_columns(table: Region) -> tuple[list[int], list[int]]:
    """Find the columns that are mostly words, and the others that have any value."""
    text_columns = []
    value_columns = []
    for column in range(len(table.columns)):
        kinds = vocabulary.kinds(table.cells(column))
        if (kinds == TEXT).mean() > 0.5:
            text_columns.append(column)
        elif (kinds == VALUE).any():
            value_columns.append(column)
    return text_columns, value_columns


def _longest_series(table: Region) -> _Series:
    """Find the longest series of numbered headers. It is empty if no header has a number."""
    by_stem: dict[str, dict[int, int]] = defaultdict(dict)
    for column, header in enumerate(table.headers):
        if match := _NUMBERED_HEADER.fullmatch(label(headers.without_unit(header))):
            stem = f"{match['before']} {match['after']}".strip()
            by_stem[stem][column] = int(match["number"])
    if not by_stem:
        return _Series("", {})
    longest = max(by_stem, key=lambda stem: len(by_stem[stem]))
    return _Series(longest, by_stem[longest])


def _surely_has_stations_in_rows(
    table: Region, text_columns: list[int], series: _Series, reading: Reading
) -> bool:
    """Tell whether the numbered columns are surely cycles. If they only may be, say so."""
    count = len(series.numbers)
    if count < MIN_CYCLES:
        return False
    if not text_columns:
        if series.stem in ("time", "cycle", "obs"):
            warn(
                "its columns are numbered like cycles, but were taken for stations; "
                + _HOW_TO_SETTLE
            )
        return False

    name_column = text_columns[0]
    row_names = [label(text) for text in table.cells(name_column).column]
    counts_from_one = sorted(series.numbers.values()) == list(range(1, count + 1))
    names_repeat = len(set(row_names)) < len(row_names)
    if not counts_from_one or names_repeat or STATION.fullmatch(series.stem):
        return False
    heading = label(table.headers[name_column])
    if STATION.fullmatch(heading) or _WORK_ELEMENT.search(heading):
        return True
    if _CYCLE_WORD.fullmatch(series.stem) and len(row_names) < count:
        return True

    # A user who asked for a numbered column by name has said that it is a station.
    requested = {label(name) for name in reading.column}
    if not any(label(table.name(column)) in requested for column in series.numbers):
        _report_ambiguity(row_names, series)
    return False


def _report_ambiguity(row_names: list[str], series: _Series) -> None:
    """Refuse the table if its rows are likely stations, and warn if they possibly are."""
    # Rows such as P1 and P2 are likely parts, and columns such as S1 and S2 likely stations.
    rows_are_words = not any(re.search(r"\d", name) for name in row_names)
    stem_is_word = len(series.stem) > 2
    is_wide = len(series.numbers) > max(len(row_names), 3)
    doubt = "its columns are numbered and its rows are named, so either could be the stations"
    if (rows_are_words and stem_is_word) or (is_wide and series.stem in ("", "t")):
        raise LayoutError(f"{doubt}; {_HOW_TO_SETTLE}")
    if rows_are_words or stem_is_word or not series.stem:
        warn(f"{doubt}. The columns were taken; {_HOW_TO_SETTLE}")


def _name_columns(text_columns: list[int], cycle_columns: list[int]) -> list[int]:
    """Choose the columns that name the stations, preferring words to the left of the cycles."""
    first_cycle = min(cycle_columns)
    to_the_left = [column for column in text_columns if column < first_cycle]
    if to_the_left:
        return to_the_left
    elsewhere = [column for column in text_columns if column not in cycle_columns]
    if not elsewhere and first_cycle > 0:  # the stations have numbers
        return [0]
    return elsewhere


def _transpose_cycles(
    table: Region, name_columns: list[int], cycle_columns: list[int], reading: Reading
) -> Region:
    """Make the columns of names the header and each cycle a row. A unit moves to the names."""
    cells = table.grid[table.rows][:, table.columns]
    transposed = cells[:, name_columns + cycle_columns].T.copy()
    units = {table.unit(column) for column in cycle_columns}
    if len(units) > 1:
        raise InputError("the headers of the cycles give different units; give them all the same")
    for column in cycle_columns:
        headers.warn_of_brackets(table.headers[column], "it was ignored")

    first_header = table.headers[cycle_columns[0]]
    unit_suffix = first_header.removeprefix(headers.without_unit(first_header))
    if name_columns and unit_suffix:
        names = transposed[len(name_columns) - 1]
        names[names != ""] += unit_suffix

    # Cycles have no labels, and the empty column that stands for them sets the stations' letters.
    empty_labels = np.full((len(transposed), 1), "", object)
    grid = np.hstack([empty_labels, transposed])
    if len(name_columns) != 1:
        return region.find(grid, replace(reading, range=None))
    is_filled = (grid[1:] != "").any(axis=1)
    return Region(
        grid=grid,
        rows=1 + np.flatnonzero(is_filled),
        columns=list(range(grid.shape[1])),
        headers=[tidy(name) for name in grid[0]],
        header_rows=[0],
    )


def _transpose_all(
    table: Region, first_column: int, value_columns: list[int], reading: Reading
) -> Region:
    """Transpose a table whose cycles have no numbers. Its headers become the rows' labels."""
    if value_columns and any(table.headers):
        warn(
            f"each column up to {table.name(value_columns[-1])!r} was read as a cycle; leave out "
            "an allowance or a rating with --range"
        )
    header_row = np.array([table.headers], object)
    cells = table.grid[table.rows][:, table.columns]
    transposed = np.vstack([header_row, cells])[:, first_column:].T
    if STATION.fullmatch(label(transposed[0, 0])):
        transposed[0, 0] = ""  # it headed the stations, and would now head the cycles
    return region.find(transposed, replace(reading, range=None))
