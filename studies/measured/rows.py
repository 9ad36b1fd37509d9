"""Which rows of a table are observations, and the count of the cells that are not."""

import re

import numpy as np
from numpy.typing import NDArray

from evaluators.common import LARGEST, Array
from studies.measured.cells import Cells
from studies.measured.layout import ABSENT, BLANK, Table, kinds
from studies.measured.reading import Reading, fold, warn
from tuner import InputError
from tuner.errors import unknown

Mask = NDArray[np.bool_]

MOST_UNREADABLE = 0.2  # of the cells with digits; beyond it the form is one that is not understood


def matching(table: Table, reading: Reading) -> NDArray[np.intp]:
    """The rows that `--where` keeps. Several values for one column are alternatives."""
    wanted: dict[int, set[str]] = {}
    for name, value in reading.where:
        wanted.setdefault(table.column(name), set()).add(_key(value))
    rows = table.rows
    for k, values in wanted.items():
        cells = table.cells(k, rows)
        keys = [_key(text) for text in cells.distinct]
        if missing := values - set(keys):
            present = sorted({text.strip() for text in cells.distinct[:30]})
            raise InputError(
                f"--where: {unknown(f'value of {table.name(k)}', min(missing), present)}"
            )
        rows = rows[np.array([key in values for key in keys])[cells.codes]]
    return rows


def _key(text: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", fold(text))


def repeats_header(table: Table, rows: NDArray[np.intp], cells: Cells, k: int) -> Mask:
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
    found = np.array([kinds(cells) for cells in columns])
    reasons = {"blank": (found == BLANK).any(axis=0)}
    reasons["marked as missing"] = (found == ABSENT).any(axis=0) & ~reasons["blank"]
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


def counted(reasons: dict[str, Mask], among: Mask | slice) -> dict[str, int]:
    counts = {reason: int(mask[among].sum()) for reason, mask in reasons.items()}
    return {reason: count for reason, count in counts.items() if count}
