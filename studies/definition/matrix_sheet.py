"""Reads a changeover matrix from a sheet: the time from each product (rows) to each (columns).

    From / to (min)    Hinge   Latch
    Hinge             -       30
    Latch             45      -

The matrix is found by the products' names, so it may have a title, any order, and other products.
"""

import re
from collections.abc import Sequence

from studies.common.errors import warn
from studies.definition import sheets
from studies.definition.names import Names, first_few
from studies.definition.sheets import Sheet, Unit
from studies.measured.cells import headers
from studies.measured.grids.grid import number_text
from tuner import InputError

Rows = dict[str, dict[str, float | str]]  # as an inline matrix is written

_GROUPED_DIGITS = re.compile(r"[1-9]\d{0,2}(?:[,. ']\d{3})+")
_DECIMAL_NUMBER = re.compile(r"\d+[.,]\d+(?:[eE]\+?\d\d?)?")


def read(sheet: Sheet, products: Names, unit: str | None, study_unit: str | None) -> Rows:
    """Return the times between these products, by the one before and then by the one after.

    Args:
        sheet: The cells.
        products: The products that come to the station.
        unit: The unit that the study gives for plain numbers, if any.
        study_unit: The study's own unit of time, if it names one.

    Raises:
        InputError: If a product has no row or no column, or has two, or a pair has no time.
    """
    cells = [row.cells for row in sheet.rows]
    if not cells:
        raise InputError("there is nothing in it")
    top = _with_most_names(cells[: sheets.TOP_ROWS], products)
    header = cells[top]
    body = [row for row in cells[top + 1 :] if row != header]
    left = _with_most_names(list(zip(*body, strict=True)) or [[]], products)
    if _product_of(header[left], products) and not header[-1]:  # the header has no corner cell
        header = ["", *header]
    columns = _positions(header, products, "column", first=left + 1)
    rows = _positions([row[left] for row in body], products, "row")

    titles = [cell for row in cells[:top] for cell in row] + header[: left + 1]
    _warn_if_transposed(sheet.name, header[left])
    default = _unit_of_matrix(titles, unit)
    texts = []
    for after, column in columns.items():
        own = {before: body[row][column] for before, row in rows.items() if before != after}
        for before, cell in own.items():
            if sheets.is_empty(cell):
                raise InputError(
                    f"it has no time from {before} to {after}; write 0 if it takes none"
                )
        texts.append(own)
    units = [_unit_in(header[column], products) or default for column in columns.values()]
    values = sheet.values([list(own.values()) for own in texts], units)

    matrix: Rows = {before: {} for before in rows}
    for after, own, times in zip(columns, texts, values, strict=True):
        for before, time in zip(own, times, strict=True):
            matrix[before][after] = time
    if study_unit and any(time and not isinstance(time, str) for own in values for time in own):
        warn(
            f"{sheet.name}: its numbers were read in the study's unit, {study_unit}; "
            "give the changeovers a unit to confirm or change that"
        )
    return matrix


def _product_of(label: str, products: Names) -> str | None:
    """Return the product that a label names, perhaps with a unit after it."""
    if label not in products and label.endswith((")", "]")):
        label = headers.without_unit(label)
    if label not in products:
        label = _as_item_code(label)
    if label not in products:
        return None
    return products.names[products.index(label)]


def _as_item_code(label: str) -> str:
    """Undo what a spreadsheet's number format does to an item code: 4,711 or 4711.0 is 4711."""
    if _GROUPED_DIGITS.fullmatch(label):
        return re.sub(r"\D", "", label)
    if _DECIMAL_NUMBER.fullmatch(label):
        return number_text(float(label.replace(",", ".")))
    return label


def _with_most_names(lines: Sequence[Sequence[str]], products: Names) -> int:
    """Return the index of the first row or column among those that name the most products."""
    counts = [len({_product_of(cell, products) for cell in line} - {None}) for line in lines]
    return counts.index(max(counts))


def _positions(labels: list[str], products: Names, noun: str, first: int = 0) -> dict[str, int]:
    """Return where each product's row or column is, in the order of the products."""
    found: dict[str, int] = {}
    for index, label in enumerate(labels[first:], first):
        product = _product_of(label, products)
        if product in found:
            raise InputError(f"it has two {noun}s for {product}")
        if product:
            found[product] = index
    lacking = [name for name in products.names if name not in found]
    if lacking:
        raise InputError(
            f"it has no {noun} for {first_few(lacking)}. The matrix needs a row (from) and a "
            "column (to) for each product that comes to the station"
        )
    return {name: found[name] for name in products.names}


def _unit_in(label: str, products: Names) -> Unit | None:
    """Return the unit that follows a product's name in a label, if any does."""
    if label in products:
        return None
    return sheets.parse_unit(label.removeprefix(headers.without_unit(label)))


def _unit_of_matrix(titles: list[str], given: str | None) -> Unit:
    """Return the unit of plain numbers: as the study gives it, or as the corner or a title does."""
    stated = {sheets.time_unit(seconds) for seconds in map(headers.unit_of, titles) if seconds}
    if not given:
        return stated.pop() if len(stated) == 1 else Unit()
    unit = Unit(f" {given}")
    if stated and unit not in stated:
        raise InputError(f'its title or its corner gives another unit than unit = "{given}"')
    return unit


def _warn_if_transposed(file_name: str, corner: str) -> None:
    words = [word for word in headers.spaced_words(corner).split() if word in ("from", "to")]
    if words == ["to", "from"]:
        warn(
            f"{file_name}: its corner says {corner!r}, but rows were read as from and columns as to"
        )
