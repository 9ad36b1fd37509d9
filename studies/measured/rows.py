"""What both shapes of table share: which rows count, their units, and what is skipped."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from evaluators.common import LARGEST, Array
from studies.common.units import SECONDS
from studies.measured import durations, headers, near
from studies.measured.cells import MISSING, Cells
from studies.measured.reading import Reading, fold, warn
from studies.measured.region import ABSENT, BLANK, Region, kinds, label
from tuner import InputError
from tuner.errors import unknown

Mask = NDArray[np.bool_]

UNITS = re.compile(r"(time |duration )?(units?|uom|unit of measure)|(zeit)?einheit|unité|unidad")
QUANTITY = re.compile(r"qty|quantity|pcs|pieces|(batch|lot) size|menge|stück(zahl)?")
MOST_UNREADABLE = 0.2  # of the cells with digits; beyond it the form is one that is not understood


def matching(table: Region, reading: Reading) -> NDArray[np.intp]:
    """The rows that `--where` keeps. Several values for one column are alternatives."""
    wanted: dict[int, set[str]] = {}
    for name, value in reading.where:
        wanted.setdefault(table.column(name), set()).add(_key(value))
    kept, columns = np.ones(len(table.rows), bool), []
    for k, values in wanted.items():
        cells = table.cells(k)
        keys = [_key(text) for text in cells.distinct]
        present = np.flatnonzero(np.bincount(cells.codes[kept]))
        if missing := values - {keys[code] for code in present}:
            if not any(keys):
                raise InputError(f"--where: {_empty(table, k)}")
            names = sorted({text.strip() for text in cells.distinct[present[:30]]})
            raise InputError(
                f"--where: {unknown(f'value of {table.name(k)}', min(missing), names)}"
            )
        meant, close = np.array([key in values for key in keys]), np.zeros(len(keys), bool)
        kept &= meant[cells.codes]
        close[near.misses(values, keys)] = True
        columns.append((table.name(k), cells, close, meant | close))
    for name, cells, close, _ in columns:
        if not close.any():
            continue
        others = np.all([nearly[other.codes] for _, other, _, nearly in columns], axis=0)
        if (lost := close[cells.codes] & others).any():
            counts = Counter(map(str.strip, cells.column[lost]))
            warn(
                f"--where left out rows whose {name} nearly matches: {near.listed(counts)}; to "
                f"keep such rows, add --where {f'{name}={counts.most_common(1)[0][0]}'!r}"
            )
    return table.rows[kept]


def check_filled(table: Region, k: int, rows: NDArray[np.intp]) -> None:
    column = table.grid[:, table.columns[k]]
    if all(MISSING.fullmatch(fold(column[row])) and fold(column[row]) != "x" for row in rows):
        raise InputError(
            _empty(table, k, " in the rows that --where keeps" * (len(rows) < len(table.rows)))
        )


def _empty(table: Region, k: int, among: str = "") -> str:
    return f"the column {table.name(k)!r} is empty{among}; fill it in, or name another column"


def _key(text: str) -> str:
    key = fold(text)
    return re.sub(r"^(\d+)[.,]0+$", r"\1", key) if key.endswith("0") else key


def with_units(
    table: Region, k: int, rows: NDArray[np.intp], lengths: durations.Lengths, reading: Reading
) -> durations.Lengths:
    """Apply the unit that the column's header gives, or else a column of units."""
    if not lengths.plain.any():
        return lengths
    headers.check_unit(table.headers[k], reading.unit)
    sizes = np.full(len(rows), table.unit(k) or np.nan)
    beside = [j for j, name in enumerate(table.headers) if UNITS.fullmatch(label(name))]
    if beside and not table.unit(k):
        cells = table.cells(next((j for j in beside if j > k), beside[-1]), rows)
        sizes = np.array(list(map(_size, cells.distinct)), float)[cells.codes]
        unclear = np.isnan(sizes) & lengths.plain
        if unclear.any() and not np.isnan(sizes).all():
            warn(
                f"{table.name(k)}: {unclear.sum():,} of its rows give no known unit, such as "
                f"{cells.column[unclear][0][:40]!r} in row {rows[unclear][0] + 1}, and were read "
                f"as {reading.unit or 'they are'}; write s, min, h or d there"
            )
    if reading.unit is None:
        if len(np.unique(sizes[~np.isnan(sizes)])) > 1:
            raise InputError(f"{table.name(k)} has several units, so the study needs a time_unit")
        return lengths
    if (lengths.plain & (abs(sizes - SECONDS[reading.unit]) > 0)).any():
        warn(f"{table.name(k)}: the file gives its unit, so it was converted to {reading.unit}")
    lengths = durations.with_units(lengths, sizes)
    if (~lengths.plain & (lengths.values > 0)).any():
        _mention_bare(lengths, table.name(k), reading.unit)
    return lengths


def _size(text: str) -> float | None:
    word = fold(text).rstrip(".")
    return durations.seconds_in(word) or (
        headers.unit_of(f"({word})") if word[:1].isalpha() else None
    )


def _mention_bare(lengths: durations.Lengths, name: str, unit: str) -> None:
    """Bare numbers far from the times that have a unit have probably lost theirs."""
    bare, given = (
        lengths.values[(lengths.values > 0) & x] for x in (lengths.plain, ~lengths.plain)
    )
    if len(bare) and len(given):
        ratio = float(np.median(bare)) * SECONDS[unit] / float(np.median(given))
        if not 0.1 < ratio < 10:
            warn(
                f"{name}: numbers with no unit, such as {bare[0]:g}, were read as {unit}, which "
                "puts them far from the times that have one; give their unit with --unit"
            )


def mention_quantities(table: Region, rows: NDArray[np.intp]) -> None:
    for k, header in enumerate(table.headers):
        if QUANTITY.fullmatch(label(header)):
            counts = {_key(text) for text in table.grid[rows[:5000], table.columns[k]]}
            if any(count.isdigit() and int(count[:9]) > 1 for count in counts):
                warn(f"each time was taken to be for one part, whatever {header!r} says")


def repeats_header(table: Region, rows: NDArray[np.intp], cells: Cells, k: int) -> Mask:
    """Rows that repeat a line of the header, as where files or pages were joined."""
    heads = {fold(table.grid[row, table.columns[k]]) for row in table.header_rows} - {""}
    same = np.zeros(len(cells.distinct), bool)
    for group in cells.groups:
        if re.search(r"[^\W\d]", group.shape) and len(group.members) < 100:
            same[group.members] = [fold(text) in heads for text in cells.distinct[group.members]]
    return np.asarray(same[cells.codes])


def faults(
    times: Array, columns: list[Cells], rows: NDArray[np.intp], name: str
) -> dict[str, Mask]:
    """Each cell that is no time, under the first reason that fits it."""
    cell_kinds = np.array([kinds(cells) for cells in columns])
    reasons = {"blank": (cell_kinds == BLANK).any(axis=0)}
    reasons["marked as missing"] = (cell_kinds == ABSENT).any(axis=0) & ~reasons["blank"]
    known = reasons["blank"] | reasons["marked as missing"]
    negative = "negative" if len(columns) == 1 else "ends before it starts"
    odd = {
        "not a time": ~(abs(times) <= LARGEST) & ~known,
        negative: (times < 0) & (times >= -LARGEST),
    }
    with_digits = np.any([cells.where(lambda shape: "0" in shape) for cells in columns], axis=0)
    for reason, mask in odd.items():
        if mask.any():
            first = int(np.argmax(mask))
            shown = " to ".join(repr(cells.column[first].strip()[:40]) for cells in columns)
            example = f"such as {shown} in row {rows[first] + 1}"
            if any(text.count("\n") > 1 for cells in columns for text in cells.column[mask][:1000]):
                raise InputError(
                    f"{name}: a stray quotation mark joins rows into one cell, {example}"
                )
            if (mask & with_digits).sum() > max(2, MOST_UNREADABLE * with_digits.sum()):
                raise InputError(
                    f"{name}: {mask.sum():,} of its values are skipped as {reason}, {example}"
                )
            warn(f"{name}: skipped {mask.sum():,} as {reason}, {example}")
    return reasons | odd


def counted(reasons: dict[str, Mask], among: Mask | bool = True) -> dict[str, int]:
    counts = {reason: int(np.count_nonzero(mask & among)) for reason, mask in reasons.items()}
    return {reason: count for reason, count in counts.items() if count}
