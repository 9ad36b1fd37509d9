"""A column of quantities, and the times of single parts from those of lots."""

import math
import re
from dataclasses import replace

import numpy as np

from evaluators.common import MAX_CV, Array
from studies.measured.cells import durations, headers
from studies.measured.contents import Measured
from studies.measured.grids import rows as row_rules
from studies.measured.grids.region import Region
from studies.measured.grids.rows import Mask, Rows
from studies.measured.reading import Reading, warn
from tuner import InputError

NAMED = re.compile(r"\b(qty|quantity|pcs|pieces|(batch|lot) size|menge|stück(zahl)?)\b")
OWED = re.compile(r"\s*(\([0., ]+\)|0[0., ]*-)\s*")  # as accounts write a negative number
WIDE = 2  # a part's cv, beyond which the lots more likely differ in kind


def read(
    table: Region, rows: Rows, reading: Reading, delimiter: str | None
) -> tuple[Array, dict[str, Mask]]:
    """With NaN where there is none, and why."""
    k = table.column(reading.quantity_column or "")
    row_rules.check_filled(table, k, rows)
    headers.mention_brackets(table.headers[k], "its numbers were read as single items")
    cells = table.cells(k, rows)
    others = [table.cells(j, rows[:2_000]) for j in range(len(table.columns))]
    values, plain = durations.read(cells, "", others, reading, delimiter)
    values = np.where(cells.where(OWED.fullmatch), -1, np.where(plain, values, np.nan))
    if np.isnan(values).all():
        raise InputError(f"{table.name(k)} holds no plain numbers; name the column of quantities")
    faults = row_rules.faults(abs(values), [cells], rows, table.name(k), "quantity")
    return np.where(faults["not a quantity"], np.nan, values), faults


def is_named(header: str) -> bool:
    """Whether a header names a quantity, and no rate or time."""
    timed = headers.is_rate(header) or headers.unit_of(header)
    return bool(NAMED.search(headers.spaced(header))) and not timed


def columns(table: Region, rows: Rows) -> list[int]:
    """Those that are named like a quantity, and hold one above 1."""
    found = []
    for k, header in enumerate(table.headers):
        if is_named(header):
            counts = {row_rules.key(text) for text in table.grid[rows[:5000], table.columns[k]]}
            if any(count.isdecimal() and int(count[:9]) > 1 for count in counts):
                found.append(k)
    return found


def mention(table: Region, rows: Rows, taken: str) -> None:
    if found := columns(table, rows):
        options = " or ".join(f"--quantity-column {table.name(k)!r}" for k in found)
        warn(f"{taken}, whatever {table.headers[found[-1]]!r} says; if not, give {options}")


def of_lots(lots: Measured, parts: Array) -> Measured:
    """A lot's time is the sum of its parts', so its variance is theirs times their number."""
    times, made = lots.times, parts > 0
    if (parts == 1).all():
        return replace(lots, parts=float(len(parts)))
    if not made.any():
        return replace(lots, times=times[:0], skipped=lots.skipped | {"no parts": len(times)})
    mean = times.sum() / parts.sum()
    misses = times[made] - parts[made] * times[made].sum() / parts.sum()
    if made.sum() > 1:
        cv = math.sqrt((misses**2 / parts[made]).sum() / (made.sum() - 1)) / (mean or 1)
    else:
        cv = 1.0
        warn(f"{lots.name}: one lot shows no spread, so a part's was taken to be its mean")
    if cv > WIDE:
        warn(
            f"{lots.name}: the lots differ so much that a part's cv comes to {cv:.3g}. Setups, "
            "waits or several products would do that; --hours and --where can take some out"
        )
    if not made.all():
        warn(f"{lots.name}: lots of no parts: {(~made).sum():,}, whose time was added to the rest")
    return replace(lots, summary=(float(mean), min(cv, MAX_CV)), parts=float(parts.sum()))
