"""Reading how many parts each station made and scrapped, which gives its chance of scrap.

    Station   Made   Good
    Cut       200    196
    Cut       100    98

Here Cut made 300 parts and scrapped 6. Any two of the columns of parts made, good and scrapped
will do, since the third follows.
"""

import re
from dataclasses import replace

import numpy as np

from evaluators.common import Array
from studies.measured.contents import Contents, PartCounts
from studies.measured.grids import rows as row_rules
from studies.measured.grids.region import Region
from studies.measured.grids.rows import Mask, Rows
from studies.measured.layouts import quantities, recognition, station_names
from studies.measured.reading import Reading, warn
from tuner import InputError

NOTE = (
    "Every part that was not good counts as scrap, even if it was reworked. Parts are taken to "
    "fail independently; if they fail in runs, the chance is less sure than its n says."
)
_PERCENTAGE = re.compile(r"%|\b(percent|pct)\b", re.IGNORECASE)  # in "Scrap %" or "Good pct"


def read(table: Region, reading: Reading, delimiter: str | None) -> Contents:
    """Add up the parts that each station made and scrapped.

    Args:
        table: The table of counts.
        reading: The user's options, which name two of its columns of counts.
        delimiter: The delimiter of a text file, or None for any other source.

    Raises:
        InputError: The columns are not two columns of counts, or no parts were made.
    """
    column_names = _count_columns(reading)
    contents = Contents(notes=[NOTE])
    rows = row_rules.without_totals(table, row_rules.matching(table, reading))
    row_rules.check_width(table, rows, delimiter)
    recognition.warn_of_missed_options(table, rows, reading)
    first_column = table.column(column_names[0])
    names, rows, station = station_names.select(table, rows, first_column, reading, contents)

    counts = [
        quantities.read(table, rows, replace(reading, quantity_column=name), delimiter)
        for name in column_names
    ]
    made, scrapped = _made_and_scrapped(counts, reading)
    is_valid = _valid_rows(made, scrapped, rows, column_names)
    for number, name in names.items():
        selected = is_valid & (station == number)
        total_made = float(made[selected].sum())
        if total_made > 0:
            total_scrapped = float(scrapped[selected].sum())
            contents.counts.append(PartCounts(name, total_made, total_scrapped))
        else:
            contents.ignored[name] = "made no parts"
            warn(f"{name} made no parts, so it has no chance of scrap")
    if not contents.counts:
        raise InputError("no station made any parts")
    return contents


def _count_columns(reading: Reading) -> list[str]:
    """Return the names of the two columns of counts, in the order made, good, scrapped."""
    options = [reading.quantity_column, reading.good_column, reading.scrap_column]
    names = [name for name in options if name]
    if len(names) != 2:
        raise InputError("give two of --quantity-column, --good-column and --scrap-column")
    for name in names:
        if _PERCENTAGE.search(name):
            raise InputError(f"{name} seems to hold percentages; name a column that counts parts")
    return names


def _made_and_scrapped(counts: list[Array], reading: Reading) -> tuple[Array, Array]:
    """Work out each row's parts made and scrapped from the two columns that were named."""
    if not reading.quantity_column:
        good, scrapped = counts
        return good + scrapped, scrapped
    if not reading.scrap_column:
        made, good = counts
        return made, made - good
    made, scrapped = counts
    return made, scrapped


def _valid_rows(made: Array, scrapped: Array, rows: Rows, column_names: list[str]) -> Mask:
    """Mark the rows whose scrap lies between 0 and the parts made, and report the others."""
    is_valid = (scrapped >= 0) & (scrapped <= made)
    contradictions = (scrapped < 0).sum() + (scrapped > made).sum()
    if contradictions > len(rows) / 2:
        first, second = column_names
        raise InputError(f"{second} is mostly above {first}; are the columns the right ones?")
    if not is_valid.all():
        warn(
            f"rows with a count that is missing, negative or above the parts made: "
            f"{np.count_nonzero(~is_valid):,} skipped, such as row {rows[~is_valid][0] + 1}"
        )
    return is_valid
