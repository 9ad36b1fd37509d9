"""Which station each row of a log belongs to."""

import re

import numpy as np
import pandas as pd

from studies.common.text import fold, tidy
from studies.measured.cells.shapes import MISSING
from studies.measured.contents import Contents
from studies.measured.grids import near, region
from studies.measured.grids.region import Region, label
from studies.measured.grids.rows import Rows
from studies.measured.reading import Reading, pick, warn
from tuner import InputError

MAX_STATIONS = 1_000
LEFT_OUT = {  # each with its way out
    "rows without a station": "; to keep one, name its station",
    "repeated headers": "",
    "summary rows": "; if one is an operation, change its label",
}
SUBTOTAL = re.compile(
    r"(.*) (?:sub)?(?:totals?|mean|average|avg|sum)|(?:totals?|mean|average) (.*)"
)


def chosen(
    table: Region, rows: Rows, timed: int, reading: Reading, contents: Contents
) -> tuple[dict[int, str], Rows, Rows]:
    """The stations that were asked for by number, their rows, and each row's station."""
    names, station = _named(table, rows, timed, reading, contents)
    spellings: dict[str, str] = {}
    for name in names if not reading.column else ():
        if (other := spellings.setdefault(fold(name).rstrip(".,;:"), name)) != name:
            warn(f"{other!r} and {name!r} were taken for two stations; are they one?")
    if reading.column and reading.station_column:
        wanted = list(dict.fromkeys(pick(name, names, "station") for name in reading.column))
        if close := near.misses((fold(names[k]) for k in wanted), list(map(fold, names))):
            counts = {names[k]: int((station == k).sum()) for k in close}
            warn(
                f"--column left out rows whose station nearly matches: {near.listed(counts)}; "
                "if it is the same station, give it one spelling"
            )
    else:
        wanted = list(range(len(names)))
    kept = np.isin(station, wanted)
    rows, station = rows[kept], station[kept]
    if not len(rows):
        raise InputError("no row has a station and a time")
    return {k: names[k] for k in wanted}, rows, station


def _named(
    table: Region, rows: Rows, timed: int, reading: Reading, contents: Contents
) -> tuple[list[str], Rows]:
    """Names in order of appearance, whatever their case and spaces; -1 for a row of none."""
    if reading.station_column:
        k = table.column(reading.station_column)
        codes, texts = pd.factorize(table.grid[rows, table.columns[k]])
    else:
        k, codes, texts = timed, np.zeros(len(rows), np.intp), np.array([table.name(timed)], object)
    if len(texts) > 20 * MAX_STATIONS or len(keys := {fold(x) for x in texts}) > MAX_STATIONS:
        raise InputError(
            f"{table.name(k)} names more than {MAX_STATIONS:,} stations; is it the right column?"
        )
    counts, labels = np.bincount(codes), {label(text) for text in texts}
    spellings: dict[str, list[int]] = {}
    ignored = {reason: np.zeros(len(rows), bool) for reason in LEFT_OUT}
    for code, text in enumerate(texts):
        subtotal = SUBTOTAL.fullmatch(label(text))
        if MISSING.fullmatch(fold(text)) and fold(text) != "x":
            ignored["rows without a station"] |= codes == code
        elif reading.station_column and fold(text) == fold(table.headers[k]):
            ignored["repeated headers"] |= codes == code
        elif (
            counts[code] <= len(keys)
            and len(keys) > 1
            and (
                (
                    region.ONLY_SUMMARY.fullmatch(label(text))
                    and not re.fullmatch(r"n|q\d", label(text))
                )
                or (subtotal and (subtotal[1] or subtotal[2]) in labels)
            )
        ):
            ignored["summary rows"] |= codes == code
        else:
            spellings.setdefault(fold(text), []).append(code)
    numbers = np.full(len(texts), -1)
    for number, same in enumerate(spellings.values()):
        numbers[same] = number
    station = numbers[codes]
    # A summary's label may stand in the first column, with a station's name beside it.
    for place in range(max(0, len(rows) - 200), len(rows)):
        first = label(table.grid[rows[place], table.columns[0]])
        if k and station[place] >= 0 and region.ONLY_SUMMARY.fullmatch(first) and len(first) > 3:
            station[place] = -1
            ignored["summary rows"][place] = True
    for reason, mask in ignored.items():
        if mask.any():
            row, count = rows[mask][0], mask.sum()
            text = tidy(" ".join(table.grid[row, table.columns]))[:60]
            contents.ignored[reason] = f"{count:,} skipped"
            warn(f"{reason}: {count:,} skipped, such as row {row + 1}, {text!r}{LEFT_OUT[reason]}")
    return [
        tidy(texts[max(same, key=lambda code: counts[code])]) for same in spellings.values()
    ], station
