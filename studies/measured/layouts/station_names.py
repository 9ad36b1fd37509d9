"""Deciding which station each row of a log belongs to.

    Station     Seconds
    Cut         41.2
    cut         39.8      <- the same station: case and spaces do not matter
    Weld        63.0
    Cut total   81.0      <- no station, but a summary

Stations are numbered from 0 in order of appearance. Rows that name no station, repeat the header
or sum up others are left out and reported.
"""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from studies.common.text import fold, tidy
from studies.measured.contents import Contents
from studies.measured.grids import near, vocabulary
from studies.measured.grids import rows as row_rules
from studies.measured.grids.region import Region
from studies.measured.grids.rows import Mask, Rows
from studies.measured.grids.vocabulary import label
from studies.measured.reading import Reading, pick, warn
from tuner import InputError

MAX_STATIONS = 1_000
NO_STATION = -1  # in place of a station's number
FOOTER_ROWS = 200  # the last rows, in which a label in the first column is sought; more is slower

# The reasons to leave a row out, and what to add to the warning about each.
UNNAMED = "rows without a station"
REPEATED_HEADER = "repeated headers"
SUMMARY = "summary rows"
ADVICE = {
    UNNAMED: "; to keep one, name its station",
    REPEATED_HEADER: "",
    SUMMARY: "; if one is an operation, change its label",
}
# "cut subtotal" or "average cut". One of the two groups holds the station's name.
SUBTOTAL = re.compile(
    r"(.*) (?:sub)?(?:totals?|mean|average|avg|sum)|(?:totals?|mean|average) (.*)"
)
_STATION_CODE = re.compile(r"n|q\d")  # "N" or "Q1", more likely a station here than a statistic


def select(
    table: Region, rows: Rows, value_column: int, reading: Reading, contents: Contents
) -> tuple[dict[int, str], Rows, Rows]:
    """Assign the rows to stations, and keep those that the user asked for.

    Args:
        table: The log.
        rows: The rows of its grid that are read.
        value_column: The column whose name the only station takes, if no column names stations.
        reading: The user's options.
        contents: Receives the counts of the rows that were left out.

    Returns:
        The names of the selected stations by their numbers, their rows, and each row's station.

    Raises:
        InputError: There are too many stations, a requested one is unknown, or no row is left.
    """
    names, station = _number_stations(table, rows, value_column, reading, contents)
    if not reading.column:
        _warn_of_similar_names(names)
    if reading.column and reading.station_column:
        picked = [pick(name, names, "station") for name in reading.column]
        wanted = list(dict.fromkeys(picked))
        _warn_of_near_misses(wanted, names, station)
    else:
        wanted = list(range(len(names)))
    is_kept = np.isin(station, wanted)
    if not is_kept.any():
        raise InputError("no row has a station and a time")
    wanted_names = {number: names[number] for number in wanted}
    return wanted_names, rows[is_kept], station[is_kept]


def _warn_of_similar_names(names: list[str]) -> None:
    """Warn of names that differ only in the punctuation at their end."""
    first_spellings: dict[str, str] = {}
    for name in names:
        first = first_spellings.setdefault(fold(name).rstrip(".,;:"), name)
        if first != name:
            warn(f"{first!r} and {name!r} were taken for two stations; are they one?")


def _warn_of_near_misses(wanted: list[int], names: list[str], station: Rows) -> None:
    """Warn of stations that were not asked for, but may be misspellings of one that was."""
    folded = [fold(name) for name in names]
    misses = near.misses([folded[number] for number in wanted], folded)
    if misses:
        counts = {names[number]: int((station == number).sum()) for number in misses}
        warn(
            f"--column left out rows whose station nearly matches: {near.list_counts(counts)}; "
            "if it is the same station, give it one spelling"
        )


def _number_stations(
    table: Region, rows: Rows, value_column: int, reading: Reading, contents: Contents
) -> tuple[list[str], Rows]:
    """Return each station's commonest spelling, and each row's station or `NO_STATION`."""
    # `texts` are the distinct spellings, and `codes` gives each row's index among them.
    if reading.station_column:
        column = table.column(reading.station_column)
        codes, texts = pd.factorize(table.grid[rows, table.columns[column]])
        folded_header = fold(table.headers[column])
    else:
        column = value_column
        codes = np.zeros(len(rows), np.intp)
        texts = np.array([table.name(column)], object)
        folded_header = None
    name_count = _count_names(texts, table.name(column))
    row_counts = np.bincount(codes)
    labels = {label(text) for text in texts}

    codes_by_name: dict[str, list[int]] = {}
    left_out = {reason: np.zeros(len(rows), bool) for reason in ADVICE}
    for code, text in enumerate(texts):
        if row_rules.is_missing_name(text):
            left_out[UNNAMED] |= codes == code
        elif fold(text) == folded_header:
            left_out[REPEATED_HEADER] |= codes == code
        # A summary comes at most once for each station.
        elif name_count > 1 and row_counts[code] <= name_count and _is_summary(text, labels):
            left_out[SUMMARY] |= codes == code
        else:
            codes_by_name.setdefault(fold(text), []).append(code)

    names = []
    station_of_code = np.full(len(texts), NO_STATION)
    for number, spellings in enumerate(codes_by_name.values()):
        station_of_code[spellings] = number
        commonest = max(spellings, key=lambda code: row_counts[code])
        names.append(tidy(texts[commonest]))
    station = station_of_code[codes]

    if column > 0:
        is_footer = _labelled_footer(table, rows) & (station != NO_STATION)
        station[is_footer] = NO_STATION
        left_out[SUMMARY] |= is_footer
    _report_left_out(table, rows, left_out, contents)
    return names, station


def _count_names(texts: NDArray[np.object_], column_name: str) -> int:
    """Count the names that differ by more than case and spaces, and refuse too many."""
    if len(texts) <= 20 * MAX_STATIONS:  # any more are refused without the cost of folding them
        count = len({fold(text) for text in texts})
        if count <= MAX_STATIONS:
            return count
    raise InputError(
        f"{column_name} names more than {MAX_STATIONS:,} stations; is it the right column?"
    )


def _is_summary(text: str, labels: set[str]) -> bool:
    """Tell whether a name is a statistic like "Mean", or the subtotal of one of these labels."""
    words = label(text)
    if vocabulary.ONLY_SUMMARY.fullmatch(words) and not _STATION_CODE.fullmatch(words):
        return True
    subtotal = SUBTOTAL.fullmatch(words)
    return subtotal is not None and (subtotal[1] or subtotal[2]) in labels


def _labelled_footer(table: Region, rows: Rows) -> Mask:
    """Mark the last rows that have a label like "Total" in the first column.

    A station's name may stand beside it. A label as short as "Max" may be a person's name.
    """
    is_labelled = np.zeros(len(rows), bool)
    for index in range(max(0, len(rows) - FOOTER_ROWS), len(rows)):
        words = label(table.grid[rows[index], table.columns[0]])
        is_labelled[index] = len(words) > 3 and bool(vocabulary.ONLY_SUMMARY.fullmatch(words))
    return is_labelled


def _report_left_out(
    table: Region, rows: Rows, left_out: dict[str, Mask], contents: Contents
) -> None:
    for reason, mask in left_out.items():
        if not mask.any():
            continue
        count = mask.sum()
        row = rows[mask][0]
        text = tidy(" ".join(table.grid[row, table.columns]))[:60]
        contents.ignored[reason] = f"{count:,} skipped"
        warn(f"{reason}: {count:,} skipped, such as row {row + 1}, {text!r}{ADVICE[reason]}")
