"""Counts of parts that were made, good or scrapped, and the chance of scrap that they give."""

import re
from dataclasses import replace

import numpy as np

from studies.measured.contents import Contents, Counted
from studies.measured.grids import rows as row_rules
from studies.measured.grids.region import Region
from studies.measured.layouts import quantities, recognition, station_names
from studies.measured.reading import Reading, warn
from tuner import InputError

NOTE = (
    "Every part that was not good counts as scrap, even if it was reworked. Parts are taken to "
    "fail independently; if they fail in runs, the chance is less sure than its n says."
)


def read(table: Region, reading: Reading, delimiter: str | None) -> Contents:
    """Each station's parts and scrap, from two of the columns of parts made, good and scrapped."""
    given = [reading.quantity_column, reading.good_column, reading.scrap_column]
    named = list(filter(None, given))
    if len(named) != 2:
        raise InputError("give two of --quantity-column, --good-column and --scrap-column")
    for name in named:
        if re.search(r"%|\b(percent|pct)\b", name, re.IGNORECASE):
            raise InputError(f"{name} seems to hold percentages; name a column that counts parts")
    contents = Contents(notes=[NOTE])
    rows = row_rules.without_totals(table, row_rules.matching(table, reading))
    row_rules.check_width(table, rows, delimiter)
    recognition.mention(table, rows, reading)
    first_column = table.column(named[0])
    names, rows, station = station_names.chosen(table, rows, first_column, reading, contents)
    first, second = (
        quantities.read(table, rows, replace(reading, quantity_column=name), delimiter)[0]
        for name in named
    )
    made = first if reading.quantity_column else first + second
    scrapped = second if reading.scrap_column else first - second
    sound = (scrapped >= 0) & (scrapped <= made)
    if (scrapped < 0).sum() + (scrapped > made).sum() > len(rows) / 2:
        raise InputError(f"{named[1]} is mostly above {named[0]}; are the columns the right ones?")
    if not sound.all():
        warn(
            f"rows with a count that is missing, negative or above the parts made: "
            f"{np.count_nonzero(~sound):,} skipped, such as row {rows[~sound][0] + 1}"
        )
    for k, name in names.items():
        own = sound & (station == k)
        if made[own].sum() > 0:
            contents.counts.append(
                Counted(name, float(made[own].sum()), float(scrapped[own].sum()))
            )
        else:
            contents.ignored[name] = "made no parts"
            warn(f"{name} made no parts, so it has no chance of scrap")
    if not contents.counts:
        raise InputError("no station made any parts")
    return contents
