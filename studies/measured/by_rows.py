"""A table with a row for each operation."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from evaluators.common import Array
from studies.common.units import SECONDS
from studies.measured import durations, near, region, stamps
from studies.measured import rows as row_rules
from studies.measured.cells import MISSING, Cells
from studies.measured.reading import Contents, Measured, Reading, fold, pick, tidy, warn
from studies.measured.region import Region, label
from tuner import InputError

MAX_STATIONS = 1_000
STATE = re.compile(r"state|status|reason|event|activity")
LEFT_OUT = {  # each with its way out
    "rows without a station": "; to keep one, name its station",
    "repeated headers": "",
    "summary rows": "; if one is an operation, change its label",
}
SUBTOTAL = re.compile(
    r"(.*) (?:sub)?(?:totals?|mean|average|avg|sum)|(?:totals?|mean|average) (.*)"
)


def read(table: Region, reading: Reading, delimiter: str | None) -> Contents:
    contents, rows = Contents(), row_rules.matching(table, reading)
    wanted = filter(None, (reading.time_column, reading.start_column, reading.end_column))
    timed = [table.column(name) for name in wanted]
    _check_width(table, rows, delimiter)
    for k in [*map(table.column, filter(None, [reading.station_column])), *timed]:
        row_rules.check_filled(table, k, rows)
    _mention_states(table, rows, reading)
    row_rules.mention_quantities(table, rows)
    names, station = _stations(table, rows, timed[0], reading, contents)
    if reading.column and reading.station_column:
        chosen = list(dict.fromkeys(pick(name, names, "station") for name in reading.column))
        if close := near.misses((fold(names[k]) for k in chosen), list(map(fold, names))):
            counts = {names[k]: int((station == k).sum()) for k in close}
            warn(
                f"--column left out rows whose station nearly matches: {near.listed(counts)}; "
                "if it is the same station, give it one spelling"
            )
    else:
        chosen = list(range(len(names)))
    kept = np.isin(station, chosen)
    rows, station = rows[kept], station[kept]
    if not len(rows):
        raise InputError("no row has a station and a time")
    columns = [table.cells(k, rows) for k in timed]
    times, when, plain = _times(table, timed, rows, columns, reading, delimiter)
    reasons = row_rules.faults(times, columns, rows, " to ".join(map(table.name, timed)))
    reasons = {reason: mask for reason, mask in reasons.items() if mask.any()}
    good = ~np.any([np.zeros(len(rows), bool), *reasons.values()], axis=0)
    for k in chosen:
        own = station == k
        places = np.flatnonzero(own & good)
        if when is not None and not np.isnan(when[places]).any():
            places = places[np.argsort(when[places], kind="stable")]
        contents.stations.append(
            Measured(names[k], times[places], row_rules.counted(reasons, own), plain)
        )
    return contents


def _times(
    table: Region,
    timed: list[int],
    rows: NDArray[np.intp],
    columns: list[Cells],
    reading: Reading,
    delimiter: str | None,
) -> tuple[Array, Array | None, bool]:
    """The times, when each began if that is known, and whether they were bare numbers."""
    name, own = table.name(timed[0]), table.unit(timed[0])
    if len(columns) == 2 and any(cells.where(stamps.match).any() for cells in columns):
        seconds, when = stamps.between(columns[0], columns[1], reading)
        lengths = durations.Lengths(seconds, np.zeros(len(seconds), bool))
        return durations.in_unit(lengths, reading.unit, name), when, False
    parsed = [
        durations.read(cells, table.headers[k], columns, reading, delimiter)
        for k, cells in zip(timed, columns, strict=True)
    ]
    if len(parsed) == 1:
        lengths = row_rules.with_units(table, timed[0], rows, parsed[0], reading)
        return durations.in_unit(lengths, reading.unit, name), None, bool(lengths.plain.any())
    first, last = (one.values for one in parsed)
    if parsed[0].plain.any() and not own and reading.unit and not np.isnan(last - first).all():
        low, high = np.nanmin(first), np.nanmax(first)
        if 25_000 < low <= high < 75_000 and np.nanmedian(last - first) < 0.5:
            own = SECONDS["d"]
            warn("the starts and ends look like a spreadsheet's dates, and were read as days")
        elif 5e8 < low <= high < 5e9 or 5e11 < low <= high < 5e12:
            own = 1.0 if high < 5e9 else 1e-3
            warn(f"the starts and ends look like Unix times, and were read as {'m' * (own < 1)}s")
    length = last - first
    if own == SECONDS["d"]:  # a serial date is good to about a microsecond, and no better
        length = (length * own).round(3) / own
    lengths = durations.Lengths(length, parsed[0].plain)
    if own and not table.unit(timed[0]):
        lengths = durations.with_units(lengths, own)
    lengths = row_rules.with_units(table, timed[0], rows, lengths, reading)
    return durations.in_unit(lengths, reading.unit, name), first, bool(lengths.plain.any())


def _stations(
    table: Region, rows: NDArray[np.intp], timed: int, reading: Reading, contents: Contents
) -> tuple[list[str], NDArray[np.intp]]:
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


def _check_width(table: Region, rows: NDArray[np.intp], delimiter: str | None) -> None:
    last = max((k for k, header in enumerate(table.headers) if header), default=len(table.headers))
    if delimiter and last + 1 < len(table.columns):
        spilt = table.cells(last + 1, rows).where(lambda shape: "0" in shape)
        if spilt.any():
            raise InputError(
                f"row {rows[spilt][0] + 1} has more cells than the header, so its columns "
                "cannot be told apart; quote any cell that has the delimiter in it"
            )


def _mention_states(table: Region, rows: NDArray[np.intp], reading: Reading) -> None:
    used = [name for name, _ in reading.where] + [reading.station_column or ""]
    for k, header in enumerate(table.headers):
        if STATE.search(fold(header)) and k not in [table.column(name) for name in used if name]:
            states = sorted(
                {tidy(text) for text in table.grid[rows[:5000], table.columns[k]]} - {""}
            )
            if 1 < len({fold(state) for state in states}) < 20:
                warn(
                    f"rows of every {header} were read ({', '.join(states)}); if only some are "
                    f"processing times, keep those with --where '{header}=VALUE'"
                )
