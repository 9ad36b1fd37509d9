"""What both shapes of table share: which rows count, their units, and what is skipped."""

import re
from collections import Counter

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from evaluators.common import LARGEST, Array
from studies.common.text import fold, tidy
from studies.common.units import SECONDS
from studies.measured.cells import durations, headers
from studies.measured.cells.shapes import MISSING, Cells
from studies.measured.grids import near
from studies.measured.grids.region import ABSENT, BLANK, STATE, Region, kinds, label
from studies.measured.reading import Reading, warn
from tuner import InputError
from tuner.errors import unknown

Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]

UNITS = re.compile(r"(time |duration )?(units?|uom|unit of measure)|(zeit)?einheit|unité|unidad")
TOTAL = re.compile(r"[\W0]*((sub|grand )?totals?|summe|gesamt)[\W0]*")
MOST_UNREADABLE = 0.2  # of the cells with digits; beyond it the form is one that is not understood


def matching(table: Region, reading: Reading) -> Rows:
    """The rows that `--where` keeps. Several values for one column are alternatives."""
    wanted: dict[int, set[str]] = {}
    for name, value in reading.where:
        wanted.setdefault(table.column(name), set()).add(key(value))
    kept, columns = np.ones(len(table.rows), bool), []
    for k, values in wanted.items():
        cells = table.cells(k)
        own = [key(text) for text in cells.distinct]
        present = np.flatnonzero(np.bincount(cells.codes[kept]))
        if missing := values - {own[code] for code in present}:
            if not any(own):
                raise InputError(f"--where: {_empty(table, k)}")
            names = sorted({text.strip() for text in cells.distinct[present[:30]]})
            raise InputError(
                f"--where: {unknown(f'value of {table.name(k)}', min(missing), names)}"
            )
        meant, close = np.array([x in values for x in own]), np.zeros(len(own), bool)
        kept &= meant[cells.codes]
        close[near.misses(values, own)] = True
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


def without_totals(table: Region, rows: Rows) -> Rows:
    """In a log, a total may have a date of its own, and stand in any column."""
    totals, sample = np.zeros(len(rows), bool), np.append(rows[:2_000], rows[-50:])
    for k in range(len(table.columns)):
        if table.cells(k, sample).where(TOTAL.fullmatch).any():
            totals |= table.cells(k, rows).where(TOTAL.fullmatch)
    if totals.any():
        warn(
            f"totals: {totals.sum():,} left out, such as row {rows[totals][0] + 1}; if one is no "
            "total, change its label"
        )
    return rows[~totals]


def check_filled(table: Region, k: int, rows: Rows) -> None:
    column = table.grid[:, table.columns[k]]
    if all(MISSING.fullmatch(fold(column[row])) and fold(column[row]) != "x" for row in rows):
        raise InputError(
            _empty(table, k, " in the rows that --where keeps" * (len(rows) < len(table.rows)))
        )


def _empty(table: Region, k: int, among: str = "") -> str:
    return f"the column {table.name(k)!r} is empty{among}; fill it in, or name another column"


def key(text: str) -> str:
    """What tells one name or number from another."""
    folded = fold(text)
    return re.sub(r"^(\d+)[.,]0+$", r"\1", folded) if folded.endswith("0") else folded


def keys(cells: Cells) -> Rows:
    """A number for each row, the same where the `key` is."""
    if rounded := [g for g in cells.groups if re.fullmatch(r"\s*0[.,]0+e\+0+\s*", g.shape)]:
        raise InputError(
            f"a spreadsheet has rounded numbers such as {cells.example(rounded[0])}, so they no "
            "longer tell rows apart; save that column as text"
        )
    texts = cells.distinct.copy()
    for group in cells.groups:
        if not (
            re.fullmatch(r"[a-z0/#_-]*", group.shape) and "".join(texts[group.members]).isascii()
        ):
            texts[group.members] = [key(text) for text in texts[group.members]]
        elif group.shape.strip("0"):
            texts[group.members] = [text.lower() for text in texts[group.members]]
    return np.asarray(pd.factorize(texts)[0][cells.codes])


def with_units(
    table: Region, k: int, rows: Rows, lengths: durations.Durations, reading: Reading
) -> durations.Durations:
    """Apply the unit that the column's header gives, or else a column of units."""
    if not lengths.plain.any():
        headers.mention_brackets(table.headers[k], "it was ignored")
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
    return headers.seconds_in(word) or (
        headers.unit_of(f"({word})") if word[:1].isalpha() else None
    )


def _mention_bare(lengths: durations.Durations, name: str, unit: str) -> None:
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


def check_width(table: Region, rows: Rows, delimiter: str | None) -> None:
    last = max((k for k, header in enumerate(table.headers) if header), default=len(table.headers))
    if delimiter and last + 1 < len(table.columns):
        spilt = table.cells(last + 1, rows).where(lambda shape: "0" in shape)
        if spilt.any():
            raise InputError(
                f"row {rows[spilt][0] + 1} has more cells than the header, so its columns "
                "cannot be told apart; quote any cell that has the delimiter in it"
            )


def mention_states(table: Region, rows: Rows, reading: Reading, wanted: str) -> None:
    used = [table.column(name) for name in [*dict(reading.where), *reading.named]]
    for k, header in enumerate(table.headers):
        if STATE.search(fold(header)) and k not in used:
            states = sorted(
                {tidy(text) for text in table.grid[rows[:5000], table.columns[k]]} - {""}
            )
            if 1 < len({fold(state) for state in states}) < 20:
                warn(
                    f"rows of every {header} were read ({', '.join(states)}); if only some are "
                    f"{wanted}, keep those with --where '{header}=VALUE'"
                )


def repeats_header(table: Region, rows: Rows, cells: Cells, k: int) -> Mask:
    """Rows that repeat a line of the header, as where files or pages were joined."""
    heads = {fold(table.grid[row, table.columns[k]]) for row in table.header_rows} - {""}
    same = np.zeros(len(cells.distinct), bool)
    for group in cells.groups:
        if re.search(r"[^\W\d]", group.shape) and len(group.members) < 100:
            same[group.members] = [fold(text) in heads for text in cells.distinct[group.members]]
    return np.asarray(same[cells.codes])


def faults(
    times: Array, columns: list[Cells], rows: Rows, name: str, noun: str = "time"
) -> dict[str, Mask]:
    """Each cell that is no time, under the first reason that fits it."""
    cell_kinds = np.array([kinds(cells) for cells in columns])
    reasons = {"blank": (cell_kinds == BLANK).any(axis=0)}
    reasons["marked as missing"] = (cell_kinds == ABSENT).any(axis=0) & ~reasons["blank"]
    known = reasons["blank"] | reasons["marked as missing"]
    negative = "negative" if len(columns) == 1 else "ends before it starts"
    odd = {
        f"not a {noun}": ~(abs(times) <= LARGEST) & ~known,
        negative: (times < 0) & (times >= -LARGEST),
    }
    with_digits = np.any([cells.where(lambda shape: "0" in shape) for cells in columns], axis=0)
    for reason, mask in odd.items():
        if mask.any():
            first = int(np.argmax(mask))
            shown = " to ".join(repr(cells.column[first].strip()[:40]) for cells in columns)
            example = f"such as {shown} in row {rows[first] + 1}"
            if noun == "time":
                example += durations.why_unread(Cells(cells.column[[first]]) for cells in columns)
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
