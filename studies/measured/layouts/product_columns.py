"""Reading a table of totals, with a row for each day or week and a column for each product.

    Date         Bolts   Nuts   Total
    2026-03-02   120     0      120
    2026-03-03   80      15     95

The single orders behind a total are unknown, so each total above 0 counts as one order of that
size. The times between a product's orders are then those between such rows, and not exponential:
a product that sells about 100 every day would otherwise have days with 0 and days with 300. So the
model keeps both the mean and the variance of a day's demand.

A blank or a dash is 0. Columns of text, sums or parts of the date are left out and reported.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evaluators.common import LARGEST, Array
from studies.common.units import DAY
from studies.measured.cells import durations
from studies.measured.contents import Contents
from studies.measured.grids import rows as row_rules
from studies.measured.grids import timeline
from studies.measured.grids.region import Region
from studies.measured.grids.rows import Rows
from studies.measured.layouts import columns, orders, product_demand, quantities
from studies.measured.layouts.columns import Column
from studies.measured.layouts.product_demand import Sales
from studies.measured.layouts.product_rows import PRODUCT_HEADER, QUANTITY_HEADER
from studies.measured.reading import LayoutError, Reading, list_names, warn
from tuner import InputError, warning_log

# These match all the lower-case words of a header.
# Of a column that only a list of orders has: "qty", "order no", "unit price".
LIST_HEADER = re.compile(
    rf"{QUANTITY_HEADER.pattern}|items|amount"
    r"|(order|invoice|customer|transaction|auftrag|kunde)s? ?(id|no|nr|number|nummer)?"
    rf"|(unit )?(price|cost)|revenue|discount|weight|ref(erence)?|{PRODUCT_HEADER.pattern}"
)
# Of a column that counts the rows or the calendar: "week", "day of week", "unnamed 0".
INDEX_HEADER = re.compile(
    r"(year|quarter|month|week|(week ?)?day|hour|jahr|monat|woche|kw|tag)( (no|number|of \w+))?"
    r"|id|index|no|nr|row|unnamed \d+"
)
# Of a column that sums up the others: "total", "total sales", "daily average".
SUMMARY_HEADER = re.compile(
    r"(grand |sub ?|daily |weekly |monthly |row )?(totals?|sum|summe|gesamt|mean|average|all)"
    r"( (sales|sold|qty|quantity|units|items|orders|demand|volume|products))?"
)
NOTHING_SOLD = re.compile(r"[\s–—−-]*")  # a blank cell, or the dash that accounts write for 0
MOSTLY = 0.9  # of the dates differ from all others in a table of totals; a few may be repeated
TOTALS_NOTE = (
    "The table has totals, and not single orders. Each total above 0 counts as one order of that "
    "size, which keeps the mean and the spread of the demand from row to row. So a customer in "
    "the study stands for all who ordered a product then: they wait or leave together, and what "
    "is counted for each order, such as a late penalty, is counted once for them all."
)


class Layout(NamedTuple):
    """The columns of a table of totals.

    Attributes:
        dates: The index of the column of dates.
        products: The indices of the columns of products.
        ignored: Why each other column was left out, by its name.
    """

    dates: int
    products: list[int]
    ignored: dict[str, str]


def recognise(table: Region, reading: Reading) -> Layout | None:
    """Find the columns of a table of totals by product, or return None if it is no such table.

    It has dates, several columns of numbers, and no header that belongs to a list of orders. Unless
    `--top` confirms it, its dates must also differ. `--stamp-column` alone is how a list of orders
    is read, so then they must follow each other day by day or week by week.

    Raises:
        LayoutError: Dates repeat, and no option says whether the rows are orders or totals.
    """
    if reading.quantity_column or reading.order_column:
        return None
    with warning_log.ignored():  # the reader warns of the same rows
        rows = row_rules.matching(table, reading)
    described = columns.describe(table, rows)
    dated = [index for index, column in enumerate(described) if column.has_dates]
    if reading.stamp_column:
        dated = [table.column(reading.stamp_column)]
    elif not dated:  # the dates may be numbers, like 20260319
        dated = [index for index, column in enumerate(described) if column.words == "date"]
    if len(dated) != 1 or any(LIST_HEADER.fullmatch(column.words) for column in described):
        return None

    filters = [table.column(name) for name, _ in reading.where]
    layout = _sort_columns(described, dated[0], filters)
    if len(layout.products) < 2:
        return None
    if reading.top:
        return layout
    dates = described[layout.dates].texts
    are_totals = len(set(dates)) >= MOSTLY * len(dates)
    if reading.stamp_column:
        are_totals = are_totals and _is_calendar(table, layout.dates, rows, reading)
    elif not are_totals:
        raise LayoutError(
            "several rows have the same date. If each is an order, --orders needs --stamp-column. "
            "If there is a column for each product, keep some rows with --where, or give "
            "--top 100% to add up each date's rows"
        )
    return layout if are_totals else None


def _sort_columns(described: list[Column], dates: int, filters: list[int]) -> Layout:
    """Tell the products from the other columns. `filters` are those that `--where` uses."""
    layout = Layout(dates, [], {})
    for index, column in enumerate(described):
        if index in (dates, *filters) or not (column.header or column.texts):
            continue
        if reason := _why_no_product(column):
            layout.ignored[column.name] = reason
        else:
            layout.products.append(index)
    return layout


def _why_no_product(column: Column) -> str | None:
    """Say why a column holds no product's totals, or return None if it does."""
    if not column.header:
        return "has no header"
    if INDEX_HEADER.fullmatch(column.words):
        return "counts the rows or the calendar"
    if SUMMARY_HEADER.fullmatch(column.words):
        return "sums up other columns"
    # A few numbers among many words still make a product, whose words are then reported.
    if column.texts and not column.cells.where(durations.PLAIN.fullmatch).any():
        return "holds no numbers"
    return None


def _is_calendar(table: Region, column: int, rows: Rows, reading: Reading) -> bool:
    """Tell whether a column has dates alone that mostly follow each other at one step."""
    with warning_log.ignored():
        moments = timeline.read(table, [column], rows, reading, None)
    local = moments.local[0]
    steps = np.diff(np.unique(local[~np.isnan(local)])) / DAY
    if moments.kind != "dates" or len(steps) < 2:
        return False
    return bool((steps == steps.min()).mean() > columns.MOSTLY)


def read(
    table: Region, layout: Layout, reading: Reading, delimiter: str | None, listed: Sequence[str]
) -> Contents:
    """Read the demand for each product from its column of totals.

    Args:
        table: The table of totals.
        layout: Its columns.
        reading: The user's options.
        delimiter: The delimiter of a text file, or None for any other source.
        listed: The only products to estimate, if there are any and `--top` is not given.

    Raises:
        InputError: A column cannot be read, nothing was sold, or there are too many products.
    """
    rows = row_rules.without_totals(table, row_rules.matching(table, reading))
    row_rules.check_width(table, rows, delimiter)
    row_rules.check_filled(table, layout.dates, rows, reading)
    moments = timeline.read(table, [layout.dates], rows, reading, delimiter)
    unreadable = moments.skip_reasons(rows, table.name(layout.dates))
    orders.warn_of_left_out_rows(
        {"no date": unreadable["blank"] | unreadable["marked as missing"]}, rows
    )
    dated = np.flatnonzero(~np.isnan(moments.universal[0]))
    rows = rows[dated]
    totals = _read_totals(table, layout.products, rows, reading, delimiter)
    if not totals.any():
        raise InputError("no row has a date and a total above 0")

    headers = [row_rules.spelling(table.headers[column]) for column in layout.products]
    ignored = dict(layout.ignored)
    if (summary := _find_sum_of_others(totals)) is not None:
        ignored[headers.pop(summary)] = "sums up other columns"
        totals = np.delete(totals, summary, axis=0)
    if ignored:
        warn(f"columns that are no products: {list_names(list(ignored))} left out")
    names, product_of_column = _number_products(headers)

    _, first_rows, date_of_row = np.unique(
        moments.universal[0, dated], return_index=True, return_inverse=True
    )
    if len(first_rows) < len(rows):
        repeats = np.delete(rows, first_rows)
        warn(
            f"rows with the date of another: {len(repeats):,} added to it, such as row "
            f"{repeats[0] + 1}"
        )
    column_of_line, row_of_line = np.nonzero(totals)
    sales = Sales(
        names=names,
        product=product_of_column[column_of_line],
        order=date_of_row[row_of_line],
        items=totals[column_of_line, row_of_line],
        moments=moments.select(dated[first_rows]),
        rows=rows[first_rows],
        are_totals=True,
    )
    contents = product_demand.estimate(sales, reading, listed)
    contents.ignored |= ignored
    contents.notes.insert(1, TOTALS_NOTE)
    return contents


def _read_totals(
    table: Region, products: list[int], rows: Rows, reading: Reading, delimiter: str | None
) -> Array:
    """Return the totals, with the shape (products, rows). A cell that gives no demand is 0.

    Raises:
        InputError: Too many cells of one column are no numbers.
    """
    cells = [table.cells(column, rows) for column in products]
    totals = np.array([quantities.parse(column, cells, reading, delimiter) for column in cells])
    is_filled = np.array([~column.where(NOTHING_SOLD.fullmatch) for column in cells])
    is_number = abs(totals) <= LARGEST
    is_unreadable = is_filled & ~is_number
    for index in np.flatnonzero(is_unreadable.any(axis=1)):
        with warning_log.ignored():  # only its refusal is wanted; one warning below covers all
            name = table.name(products[index])
            row_rules.skip_reasons(abs(totals[index]), [cells[index]], rows, name, "quantity")

    left_out = {"cells that are no quantity": is_unreadable, "returns": is_number & (totals < 0)}
    for reason, mask in left_out.items():
        if mask.any():
            index, row = np.argwhere(mask)[0]
            warn(
                f"{reason}: {mask.sum():,} counted as 0, such as {cells[index].column[row][:40]!r} "
                f"for {table.name(products[index])!r} in row {rows[row] + 1}"
            )
    # Rounding drops the noise of a spreadsheet's sums, as in 1949.000000000004.
    return np.where(is_number & (totals > 0), totals, 0).round(6)


def _find_sum_of_others(totals: Array) -> int | None:
    """Find the column that is in every row the sum of all the others, if several of them sell."""
    largest = int(np.argmax(totals.sum(axis=1)))
    # With fewer columns or fewer different totals, a product could well equal the others by chance.
    if totals.any(axis=1).sum() < 3 or len(np.unique(totals[largest])) < 3:
        return None
    if np.allclose(2 * totals[largest], totals.sum(axis=0)):
        return largest
    return None


def _number_products(headers: list[str]) -> tuple[list[str], Rows]:
    """Return the products' names, and each column's product. Columns of one name are added up."""
    names: list[str] = []
    repeated = []
    product_of_key: dict[str, int] = {}
    for header in headers:
        if row_rules.key(header) in product_of_key:
            repeated.append(header)
        else:
            product_of_key[row_rules.key(header)] = len(names)
            names.append(header)
    if repeated:
        warn(f"columns with the name of another were added to it: {list_names(repeated)}")
    product_demand.warn_of_similar_names(names)
    return names, np.array([product_of_key[row_rules.key(header)] for header in headers])
