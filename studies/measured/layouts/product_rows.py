"""Reading an order history by product, where a column names the product of each row.

    Order   Placed             SKU    Qty
    A17     2026-03-02 09:00   1001   2
    A17     2026-03-02 09:00   1002   1
    A18     2026-03-02 09:40   1001   5

With `--product-column SKU` this gives two orders for 1001 and one for 1002. The rows are read as
`orders` reads them. Names that differ only in case, in spaces or as 1001 from 1001.0 are one
product. The columns of dates and of quantities need no option if the table has only one of each.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from studies.measured.contents import Contents
from studies.measured.grids import rows as row_rules
from studies.measured.grids.region import Region
from studies.measured.grids.rows import Rows
from studies.measured.layouts import columns, orders, product_demand, quantities
from studies.measured.layouts.columns import Column
from studies.measured.layouts.product_demand import Sales
from studies.measured.reading import LayoutError, Reading, list_names, warn
from tuner import InputError

MAX_NAMES = 100_000  # more are no products, but the numbers of orders or the like
NO_PRODUCT = -1  # in place of a product's index
# The lower-case words of a header that names products: "sku", "item no", "artikelnummer".
PRODUCT_HEADER = re.compile(
    r"(product|sku|item|article|part|material|stock ?code|artikel|produkt|producto|produit)"
    r" ?(name|id|no|nr|number|nummer|code|description)?"
)
# Those of a header that names quantities: "qty", "units sold", "quantityordered".
QUANTITY_HEADER = re.compile(
    r"(order(ed)? ?)?(qty|quantity|pcs|pieces|units|menge|anzahl)( ?(ordered|sold))?"
)
SEPARATE_ORDERS_NOTE = "An order for several products counts as a separate order for each."


def read(table: Region, reading: Reading, delimiter: str | None, listed: Sequence[str]) -> Contents:
    """Read the demand for each product that `reading.product_column` names.

    Args:
        table: The order history.
        reading: The user's options, which name its columns.
        delimiter: The delimiter of a text file, or None for any other source.
        listed: The only products to estimate, if there are any and `--top` is not given.

    Raises:
        LayoutError: The options leave it open which column has the dates, or the quantities.
        InputError: A column cannot be read, or there are too many products.
    """
    column = table.column(reading.product_column or "")
    reading, notes = _with_evident_columns(table, reading)
    lines = orders.read_lines(table, reading, delimiter)
    row_rules.check_filled(table, column, lines.rows, reading)

    is_dated = lines.is_dated[lines.order_of_row]
    rows = lines.rows[is_dated]
    items = lines.items[is_dated]
    dated_orders_before = np.cumsum(lines.is_dated) - 1
    order = dated_orders_before[lines.order_of_row[is_dated]]
    names, product = _number_products(table, column, rows)
    has_demand = (items > 0) | np.isnan(items)
    unnamed = {f"no {table.name(column)}": has_demand & (product == NO_PRODUCT)}
    orders.warn_of_left_out_rows(unnamed, rows)
    is_kept = has_demand & (product != NO_PRODUCT)
    if not is_kept.any():
        raise InputError(f"no row has a date, a quantity above 0 and a {table.name(column)}")

    first_lines = lines.earliest[lines.is_dated]
    sales = Sales(
        names=names,
        product=product[is_kept],
        order=order[is_kept],
        items=np.nan_to_num(items[is_kept]),
        moments=lines.moments.select(first_lines),
        rows=lines.rows[first_lines],
    )
    if reading.order_column:
        notes.append(SEPARATE_ORDERS_NOTE)
    else:
        _warn_of_shared_timestamps(sales)
    contents = product_demand.estimate(sales, reading, listed)
    contents.notes += notes
    for reason, count in (lines.skipped | row_rules.count_reasons(unnamed)).items():
        contents.ignored[f"rows: {reason}"] = f"{count:,} skipped"
    return contents


def hints(table: Region, reading: Reading) -> list[str]:
    """Return a note if a history that is read as one product seems to name several."""
    used_names = [*dict(reading.where), *reading.named_columns]
    used_columns = [table.column(name) for name in used_names]
    for index, column in enumerate(columns.describe(table, table.rows)):
        if index in used_columns or not PRODUCT_HEADER.fullmatch(column.words):
            continue
        if len(set(map(row_rules.key, column.texts))) > 1:
            option = f"--product-column {column.name!r}"
            return [f"There seem to be several products; {option} fits each by itself."]
    return []


def _with_evident_columns(table: Region, reading: Reading) -> tuple[Reading, list[str]]:
    """Name the only column of dates and the only one of quantities, with a note for each."""
    used = {table.column(name) for name in reading.named_columns}
    notes = []
    described = columns.describe(table, table.rows)
    unused = [column for index, column in enumerate(described) if index not in used]
    if not reading.stamp_column:
        dated = [column.name for column in unused if column.has_dates]
        if len(dated) == 1:
            reading = replace(reading, stamp_column=dated[0])
            notes.append(f"The dates are those in {dated[0]!r}; --stamp-column names others.")
        elif dated:
            raise LayoutError(
                f"{list_names(dated)} hold dates; say with --stamp-column which is the order's"
            )
    if not reading.quantity_column:
        found = [column.name for column in unused if _holds_quantities(column)]
        if len(found) == 1:
            reading = replace(reading, quantity_column=found[0])
            notes.append(
                f"The quantities are those in {found[0]!r}; --quantity-column names others."
            )
        elif found:
            raise LayoutError(
                f"{list_names(found)} hold quantities; say with --quantity-column which was ordered"
            )
        elif numeric := [column.name for column in unused if column.has_numbers]:
            warn(
                "each row was taken to be for one item; if the items are in a column, such as "
                f"{list_names(numeric)}, give --quantity-column"
            )
    return reading, notes


def _holds_quantities(column: Column) -> bool:
    is_named_so = QUANTITY_HEADER.fullmatch(column.words) or quantities.names_a_quantity(
        column.header
    )
    return bool(is_named_so) and not column.has_text and bool(column.texts)


def _number_products(table: Region, column: int, rows: Rows) -> tuple[list[str], Rows]:
    """Return each product's commonest spelling, and each row's product or `NO_PRODUCT`."""
    cells = table.cells(column, rows)
    if len(cells.distinct) > MAX_NAMES:
        raise InputError(
            f"{table.name(column)} names more than {MAX_NAMES:,} products; is it the right column?"
        )
    key_of_text = np.zeros(len(cells.distinct), np.intp)
    key_of_text[cells.codes] = row_rules.keys(cells)

    names: list[str] = []
    product_of_key = np.full(len(cells.distinct), NO_PRODUCT)
    for code in np.argsort(-np.bincount(cells.codes), kind="stable"):
        text = cells.distinct[code]
        if product_of_key[key_of_text[code]] == NO_PRODUCT and not row_rules.is_missing_name(text):
            product_of_key[key_of_text[code]] = len(names)
            names.append(row_rules.spelling(text))
    product_demand.warn_of_similar_names(names)
    return names, product_of_key[key_of_text[cells.codes]]


def _warn_of_shared_timestamps(sales: Sales) -> None:
    """Warn if many rows have both the product and the timestamp of another."""
    moment_of_line, _ = pd.factorize(sales.moments.universal[0, sales.order])
    pairs = moment_of_line * len(sales.names) + sales.product
    orders.warn_of_shared_timestamps(sales.moments, len(pairs) - len(pd.unique(pairs)))
