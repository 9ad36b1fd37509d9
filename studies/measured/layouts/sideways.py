"""The time-study form that has a row for each station, and its cycles across."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from studies.common.text import tidy
from studies.measured.cells import headers
from studies.measured.grids import region
from studies.measured.grids.region import STATION, TEXT, VALUE, Region, label
from studies.measured.reading import LayoutError, Reading, warn
from tuner import InputError

FEWEST_CYCLES = 3
_CYCLE = re.compile(r"cycle|obs|observation|trial|run|sample|reading|part|piece")
_NUMBERED = re.compile(r"(\D*?) ?(\d{1,4})(?:st|nd|rd|th)? ?(\D*)")
_WAY_OUT = "settle it with --stations-in rows or --stations-in columns"


def upright(table: Region, reading: Reading) -> Region:
    """The table with a column for each station."""
    if reading.stations_in == "columns":
        return table
    kinds = [region.kinds(table.cells(k)) for k in range(len(table.columns))]
    worded = [k for k, column in enumerate(kinds) if (column == TEXT).mean() > 0.5]
    stem, cycles = _numbered(table)
    if reading.stations_in is None:
        if not worded and stem in ("time", "cycle", "obs") and len(cycles) >= FEWEST_CYCLES:
            warn(f"its columns are numbered like cycles, but were taken for stations; {_WAY_OUT}")
        if not worded or not _runs_across(table, worded[0], stem, cycles, reading):
            return table
        warn("each row was read as a station; --stations-in columns changes that")
    valued = [k for k, column in enumerate(kinds) if (column == VALUE).any() and k not in worded]
    if len(cycles) < 2:
        return _turned_whole(table, min(worded, default=0), valued, reading)
    names = [k for k in worded if k < min(cycles)] or [k for k in worded if k not in cycles]
    if not names and min(cycles) > 0:  # the stations have numbers
        names = [0]
    if others := [repr(table.name(k)) for k in valued if k not in (*cycles, *names)]:
        warn(
            f"only the numbered columns were read as cycles, and not {', '.join(others[:10])}; "
            "if one of those is a cycle, number it like them"
        )
    return _turned(table, names, sorted(cycles, key=cycles.__getitem__), reading)


def _numbered(table: Region) -> tuple[str, dict[int, int]]:
    """The longest series of headers like Time 1, Time 2: its words, and each column's number."""
    series: dict[str, dict[int, int]] = defaultdict(dict)
    for k, header in enumerate(table.headers):
        if match := _NUMBERED.fullmatch(label(headers.bare(header))):
            series[f"{match[1]} {match[3]}".strip()][k] = int(match[2])
    return max(series.items(), key=lambda item: len(item[1]), default=("", {}))


def _runs_across(
    table: Region, names: int, stem: str, cycles: dict[int, int], reading: Reading
) -> bool:
    """Whether the numbered columns are surely cycles. If they only may be, the user must say."""
    texts = [label(text) for text in table.cells(names).column]
    complete = sorted(cycles.values()) == list(range(1, len(cycles) + 1))
    if len(cycles) < FEWEST_CYCLES or not complete or STATION.fullmatch(stem):
        return False
    if len(set(texts)) < len(texts):
        return False
    heading = label(table.headers[names])
    if STATION.fullmatch(heading) or re.search(r"element|task|activity", heading):
        return True
    few = len(texts) < len(cycles)
    if _CYCLE.fullmatch(stem) and few:
        return True
    # Rows such as P1 and P2 are likely parts, and columns such as S1 and S2 likely stations.
    rows_are_words = not any(re.search(r"\d", text) for text in texts)
    stem_is_word = len(stem) > 2
    doubt = "its columns are numbered and its rows are named, so either could be the stations"
    if {*map(label, reading.column)} & {label(table.name(k)) for k in cycles}:
        return False
    if (rows_are_words and stem_is_word) or (few and len(cycles) > 3 and stem in ("", "t")):
        raise LayoutError(f"{doubt}; {_WAY_OUT}")
    if rows_are_words or stem_is_word or not stem:
        warn(f"{doubt}. The columns were taken; {_WAY_OUT}")
    return False


def _turned(table: Region, names: list[int], cycles: list[int], reading: Reading) -> Region:
    """The columns of names become the header, and a unit of the cycles goes with them."""
    cells = table.grid[table.rows][:, table.columns]
    turned = cells[:, names + cycles].T.copy()
    if len({table.unit(k) for k in cycles}) > 1:
        raise InputError("the headers of the cycles give different units; give them all the same")
    for k in cycles:
        headers.mention_brackets(table.headers[k], "it was ignored")
    first = table.headers[cycles[0]]
    if names and (unit := first.removeprefix(headers.bare(first))):
        turned[len(names) - 1] = [name and name + unit for name in turned[len(names) - 1]]
    # Cycles have no labels, and the empty column that stands for them sets the stations' letters.
    grid = np.hstack([np.full((len(turned), 1), "", object), turned])
    if len(names) != 1:
        return region.find(grid, replace(reading, range=None))
    filled = 1 + np.flatnonzero((grid[1:] != "").any(axis=1))
    return Region(grid, filled, list(range(grid.shape[1])), list(map(tidy, grid[0])), [0])


def _turned_whole(table: Region, first: int, valued: list[int], reading: Reading) -> Region:
    """Where the cycles have no numbers, the headers become the labels of the rows."""
    if valued and any(table.headers):
        warn(
            f"each column up to {table.name(valued[-1])!r} was read as a cycle; leave out an "
            "allowance or a rating with --range"
        )
    cells = table.grid[table.rows][:, table.columns]
    turned = np.vstack([np.array([table.headers], object), cells])[:, first:].T
    if STATION.fullmatch(label(turned[0, 0])):
        turned[0, 0] = ""  # it headed the stations, and would now head the cycles
    return region.find(turned, replace(reading, range=None))
