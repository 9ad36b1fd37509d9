"""An order history: a row for each order, or for each line of one."""

import numpy as np

from evaluators.common import MAX_CV, Array
from evaluators.model.hours import Hours
from studies.common.units import DAY, SECONDS
from studies.measured.contents import Contents, Measured, Orders
from studies.measured.grids import region, timeline
from studies.measured.grids import rows as row_rules
from studies.measured.grids.region import ABSENT, Region, label
from studies.measured.grids.rows import Mask, Rows
from studies.measured.grids.timeline import Timeline
from studies.measured.layouts import coverage, quantities, seasons
from studies.measured.reading import LayoutError, Reading, warn
from tuner import InputError

SPARSE = 3 * DAY  # a mean gap, from which dates alone show the gaps well enough


def read(table: Region, reading: Reading, delimiter: str | None) -> Contents:
    if not reading.stamp_column:
        raise LayoutError("--orders needs --stamp-column, the date or time of each order")
    k = table.column(reading.stamp_column)
    rows = row_rules.without_totals(table, row_rules.matching(table, reading))
    row_rules.check_width(table, rows, delimiter)
    row_rules.check_filled(table, k, rows)
    row_rules.mention_states(table, rows, reading, "orders that you filled")
    line = timeline.read(table, [k], rows, reading, delimiter)
    faults = row_rules.faults(line.at[0] * 0, line.cells, rows, table.name(k))
    unstamped = faults.pop("blank") | faults.pop("marked as missing")
    items = np.ones(len(rows))
    if reading.quantity_column:
        items, _ = quantities.read(table, rows, reading, delimiter)
    else:
        quantities.mention(table, rows, "each row was taken to be for one item")
    order = _numbered(table, rows, line, unstamped, items, reading)
    returns, none, unknown = items < 0, items == 0, np.isnan(items)
    earliest = np.lexsort((line.at[0], order))
    earliest = earliest[np.append(True, np.diff(order[earliest]) > 0)]  # by order
    dated = ~np.isnan(line.at[0, earliest])
    _mention_long(line, order, earliest, rows)
    faults = {reason: mask & ~dated[order] for reason, mask in faults.items()}
    left_out = {
        "no date": unstamped & ~dated[order],
        "returns": returns & dated[order],
        "a quantity of 0": none & dated[order],
    }
    for reason, mask in left_out.items():
        if mask.any():
            what = reason if reason == "returns" else f"rows with {reason}"
            warn(f"{what}: {mask.sum():,} left out, such as row {rows[mask][0] + 1}")
    kept = dated & (np.bincount(order, ~returns & ~none) > 0)
    sizes = np.bincount(order, np.where(items > 0, items, 0))[kept]
    if (unknown := unknown & kept[order]).any():
        warn(
            f"rows with no quantity: {unknown.sum():,}, such as row {rows[unknown][0] + 1}; their "
            "orders count, but those rows add nothing to a size"
        )
    if kept.sum() < 2:
        raise InputError(f"it has {kept.sum()} orders, and a gap between orders takes two")
    places = earliest[kept]
    line = line._replace(at=line.at[:, places], local=line.local[:, places])
    gaps = _gaps(line, rows[places], reading)
    gaps.skipped = row_rules.counted(faults | left_out)
    if line.kind in ("stamps", "dates"):
        coverage.mention_hole(line.local[0], rows[places], reading.week)
    returned = int(left_out["returns"].sum())
    orders = Orders(gaps, sizes[sizes > 0], returned, line.kind != "clocks", reading.pack)
    note = (
        "An order history lacks the customers who were lost, so the true demand is higher if you "
        "were ever out of stock. All rows count as one product; --where keeps some."
    )
    return Contents(orders=orders, notes=[note])


def _numbered(
    table: Region, rows: Rows, line: Timeline, unstamped: Mask, items: Array, reading: Reading
) -> Rows:
    """The order that each row belongs to, numbered from 0."""
    if not reading.order_column:
        shared = len(rows) - len(np.unique(line.at[0], equal_nan=False))
        if line.kind != "dates" and shared > len(rows) / 10:
            warn(
                f"{shared:,} rows share their stamp with another, and each was taken for an order; "
                "if they are lines of one, give --order-column"
            )
        return np.arange(len(rows))
    k = table.column(reading.order_column)
    row_rules.check_filled(table, k, rows)
    cells = table.cells(k, rows)
    order, blank = row_rules.keys(cells), region.kinds(cells) <= ABSENT
    order = np.where(blank, order.max() + 1 + np.arange(len(rows)), order)
    # Where only an order's first line has its number, the others follow it.
    above = np.maximum.accumulate(np.where(blank, 0, np.arange(len(rows))))
    follows = blank & ~blank[above] & (unstamped | (line.at[0] == line.at[0, above]))
    total = _totals(table, rows, unstamped, items)
    # So may a subtotal with no label. It shows in that each such row sums the rest of its order.
    sums = np.bincount(order[~blank], np.nan_to_num(items[~blank]), order.max() + 1)
    before = np.roll(order, 1)
    total |= follows & bool(
        reading.quantity_column
        and follows.sum() > 2
        and (items == sums[before])[follows & ~total].all()
    )
    order = np.where(follows, order[above], order)
    order = np.where(total, order.max() + 1 + np.arange(len(rows)), order)
    for mask, taken in (
        (follows & ~total, "lines of the order above"),
        (blank & ~follows & ~unstamped, "orders of their own"),
    ):
        if mask.any():
            warn(
                f"rows with no {table.name(k)}: {mask.sum():,} taken as {taken}, such as row "
                f"{rows[mask][0] + 1}"
            )
    return np.unique(order, return_inverse=True)[1].ravel()


def _totals(table: Region, rows: Rows, unstamped: Mask, items: Array) -> Mask:
    """Rows with no date that are labelled as a summary, or are the last and sum the others."""
    total = np.zeros(len(rows), bool)
    if unstamped.any():
        for k in range(len(table.columns)):
            cells = table.cells(k, rows[unstamped])
            total[unstamped] |= cells.where(
                lambda x: len(x) > 2 and region.SUMMARY.fullmatch(label(x))
            )
        total[-1] |= unstamped[-1] and len(rows) > 3 and items[-1] == np.nansum(items[:-1])
    return total


def _mention_long(line: Timeline, order: Rows, earliest: Rows, rows: Rows) -> None:
    if (late := line.at[0] - line.at[0, earliest][order] >= DAY / 2).any():
        warn(
            f"{late.sum():,} rows, such as row {rows[late][0] + 1}, are dated well after the first "
            "row of their order, and count from that one; is an order's number ever used again?"
        )


def _gaps(line: Timeline, rows: Rows, reading: Reading) -> Measured:
    hours, local = reading.week, line.local[0]
    if not np.ptp(line.at[0]):
        raise InputError("all the orders have the same stamp, so there is no time between them")
    if line.kind == "dates":
        at, outside = _spread_over_days(np.sort(local), hours)
        rows = rows[np.argsort(local, kind="stable")]
    else:
        at = np.sort(line.counted(hours)[0])
        outside = timeline.closed(local, hours) if hours and line.kind != "clocks" else rows < 0
    if outside.all() or not np.ptp(at):
        raise InputError("no two orders lie inside the hours; check --hours and --timezone")
    if outside.any():
        warn(
            f"{outside.sum():,} of {len(rows):,} orders lie outside the hours, such as row "
            f"{rows[outside][0] + 1}, and count as placed at the next opening"
        )
    times = np.diff(at).round(6) / SECONDS[reading.unit or "s"]
    gaps = Measured("demand", times, {}, line.kind == "numbers")
    dated = line.kind in ("stamps", "dates")
    if dated and not reading.hours:
        seasons.suggest_hours(local, line.kind == "stamps")
    bunching = seasons.check(local if dated else at, hours if dated else None, line.kind)
    if line.kind == "dates" and np.diff(at).mean() < SPARSE:
        gaps.summary = float(times.mean()), min(bunching**0.5, MAX_CV)
    return gaps


def _spread_over_days(days: Array, hours: Hours | None) -> tuple[Array, Mask]:
    """Evenly, so that the first day and the last count for as much as their orders fill."""
    _, firsts, which, counts = np.unique(days, True, True, True)
    opens, closes = (timeline.open_before(days + x, hours) for x in (0, DAY))
    share = (np.arange(len(days)) - firsts[which] + 0.5) / counts[which]
    return opens + share * (closes - opens), closes == opens
