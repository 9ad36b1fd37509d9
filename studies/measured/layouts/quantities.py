"""Reading a column of quantities, and estimating the time of one part from the times of lots.

    Minutes   Qty
    50        10
    130       20

Here a part takes 180 / 30 = 6 minutes on average. `time_per_part` also estimates its variability.
"""

import math
import re
from dataclasses import replace

import numpy as np

from evaluators.common import MAX_CV, Array
from studies.measured.cells import durations, headers
from studies.measured.cells.shapes import Cells
from studies.measured.contents import MeasuredTimes
from studies.measured.grids import rows as row_rules
from studies.measured.grids.region import Region
from studies.measured.grids.rows import Rows
from studies.measured.reading import Reading, warn
from tuner import InputError

# In the lower-case words of a header: "order qty", "lot size", "stückzahl".
QUANTITY_NAME = re.compile(r"\b(qty|quantity|pcs|pieces|(batch|lot) size|menge|stück(zahl)?)\b")
# The shape of a negative number as accounts write it: "(12)" or "12-".
ACCOUNTING_NEGATIVE = re.compile(r"\s*(\([0., ]+\)|0[0., ]*-)\s*")
# A part's coefficient of variation (cv) beyond which the lots more likely differ in kind. A lower
# value would warn of stations that really are so variable.
SUSPICIOUS_CV = 2


def read(table: Region, rows: Rows, reading: Reading, delimiter: str | None) -> Array:
    """Read the column that `reading.quantity_column` names, and warn of cells that are no number.

    Returns:
        The quantity of each row, or NaN where there is none. A number that is negative in the
        style of accounts, like (12), comes back as -1, since only its sign is used.

    Raises:
        InputError: The column is empty, or too few of its cells are plain numbers.
    """
    column = table.column(reading.quantity_column or "")
    row_rules.check_filled(table, column, rows, reading)
    headers.warn_of_brackets(table.headers[column], "its numbers were read as single items")
    name = table.name(column)
    cells = table.cells(column, rows)
    # The top rows of the other columns can show whether a comma is a decimal mark.
    others = [table.cells(other, rows[:2_000]) for other in range(len(table.columns))]
    values = parse(cells, others, reading, delimiter)
    if np.isnan(values).all():
        raise InputError(f"{name} holds no plain numbers; name the column of quantities")
    reasons = row_rules.skip_reasons(abs(values), [cells], rows, name, "quantity")
    return np.where(reasons["not a quantity"], np.nan, values)


def parse(cells: Cells, others: list[Cells], reading: Reading, delimiter: str | None) -> Array:
    """Return the plain number in each cell, or NaN. `others` can show the decimal mark."""
    numbers, is_plain = durations.read(cells, "", others, reading, delimiter)
    values = np.where(is_plain, numbers, np.nan)
    return np.where(cells.where(ACCOUNTING_NEGATIVE.fullmatch), -1, values)


def names_a_quantity(header: str) -> bool:
    """Tell whether a header names a quantity, and not a rate or a time."""
    if headers.is_rate(header) or headers.unit_of(header):
        return False
    return bool(QUANTITY_NAME.search(headers.spaced_words(header)))


def warn_if_unused(table: Region, rows: Rows, assumption: str) -> None:
    """Warn if the table seems to have quantities. `assumption` says what was done without them."""
    found = _quantity_columns(table, rows)
    if found:
        options = " or ".join(f"--quantity-column {table.name(column)!r}" for column in found)
        warn(f"{assumption}, whatever {table.headers[found[-1]]!r} says; if not, give {options}")


def _quantity_columns(table: Region, rows: Rows) -> list[int]:
    """Find the columns that are named like a quantity, and hold one above 1 in their top rows."""
    found = []
    for column, header in enumerate(table.headers):
        if not names_a_quantity(header):
            continue
        sample = table.grid[rows[:5000], table.columns[column]]
        texts = {row_rules.key(text) for text in sample}
        if any(text.isdecimal() and int(text[:9]) > 1 for text in texts):
            found.append(column)
    return found


def time_per_part(lots: MeasuredTimes, parts: Array) -> MeasuredTimes:
    """Estimate the mean and the coefficient of variation (cv) of one part's time.

    The mean is the total time over the total number of parts. A lot's time is taken to be the sum
    of its parts' independent times, so its variance is theirs times their number. A part's variance
    is then estimated by weighted least squares, with the weight 1 / parts for each lot.

    Args:
        lots: The times of one station's lots.
        parts: The number of parts in each lot.

    Returns:
        `lots` with the number of parts and, unless each lot is one part, that mean and cv.
    """
    times = lots.times
    has_parts = parts > 0
    if (parts == 1).all():
        return replace(lots, parts=float(len(parts)))
    if not has_parts.any():
        return replace(lots, times=times[:0], skipped=lots.skipped | {"no parts": len(times)})

    total_parts = parts.sum()
    mean = times.sum() / total_parts
    lot_sizes = parts[has_parts]
    lot_times = times[has_parts]
    residuals = lot_times - lot_sizes * lot_times.sum() / total_parts
    if len(lot_sizes) > 1:
        variance = (residuals**2 / lot_sizes).sum() / (len(lot_sizes) - 1)
        cv = math.sqrt(variance) / (mean or 1)
    else:
        cv = 1.0
        warn(f"{lots.name}: one lot shows no spread, so a part's was taken to be its mean")
    if cv > SUSPICIOUS_CV:
        warn(
            f"{lots.name}: the lots differ so much that a part's cv comes to {cv:.3g}. Setups, "
            "waits or several products would do that; --hours and --where can take some out"
        )
    empty_lots = np.count_nonzero(~has_parts)
    if empty_lots:
        warn(f"{lots.name}: lots of no parts: {empty_lots:,}, whose time was added to the rest")
    return replace(lots, summary=(float(mean), min(cv, MAX_CV)), parts=float(total_parts))
