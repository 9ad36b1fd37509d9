"""Finished stock and waiting orders in the discrete-event simulator of a line.

The policy has a base stock s, a base backlog c and a quoted lead time qlt. A customer whose whole
order is in stock takes it. Any other orders if they accept the quoted lead time, which has the
chance q, and if the backlog stays within c items; they take what stock there is, and wait for the
rest. Finished items go to the oldest order first.

`factory` is the state of the line under one policy. Its `stock.net` is the net inventory: the items
in stock less those in the backlog. Its tally, a row with the columns of `simulation.tally`, counts
only the *measured* customers, and so not those of the warm-up. Times are in whole ticks.
"""

import numpy as np

from evaluators.kernels.events import hours
from evaluators.kernels.events.state import (
    Customer,
    Factory,
    Order,
    Records,
    Stock,
    assign_rings,
    unsigned,
)
from evaluators.simulation.caching import inlined
from evaluators.simulation.tally import (
    FROM_STOCK,
    ITEMS_REFUSED,
    ITEMS_SOLD,
    LATE,
    ORDERS,
    ORDERS_WAITED,
    REFUSED,
    WAITED,
    Plan,
)


def configure(stocks: Records, plans: list[Plan]) -> Records:
    """Give each policy its rules and a full stock, and return the ring buffers for the orders."""
    stocks["net"] = [plan.s for plan in plans]
    stocks["c"] = [plan.c for plan in plans]
    stocks["q"] = [plan.q for plan in plans]
    stocks["qlt"] = [plan.qlt for plan in plans]
    return Order.zeros(assign_rings(stocks, np.asarray(stocks["c"])))


@inlined
def _order_slot(stock: Stock, number: int) -> np.uint64:
    """Return the index in the array of orders of the policy's order with this number."""
    return unsigned(stock.ring_start + (number & stock.ring_mask))


@inlined
def sell(factory: Factory, customer: Customer, measured: bool, now: int) -> bool:
    """Serve a customer from stock, take their order, or lose them. Return whether they buy."""
    stock = factory.stock
    tally = factory.tally
    size = customer.size
    stock.lowest_net = min(stock.lowest_net, stock.net - size)
    if size <= stock.net:
        outcome = FROM_STOCK
    elif customer.reluctance >= stock.q:
        return False
    elif size - stock.net <= stock.c:
        outcome = ORDERS
        order: Order = factory.orders[_order_slot(stock, stock.next_order)]
        order.placed = now
        order.missing = size - max(stock.net, 0)
        order.measured = measured
        stock.next_order += 1
    else:  # willing, but the backlog is full
        if measured:
            tally[REFUSED] += 1
            tally[unsigned(factory.feature_columns + ITEMS_REFUSED)] += size
        return False
    stock.net -= size
    if measured:
        tally[unsigned(outcome)] += 1
        tally[unsigned(factory.feature_columns + ITEMS_SOLD)] += size
    return True


@inlined
def deliver(factory: Factory, now: int) -> None:
    """Give a finished item to the oldest order or, if none waits, put it in stock.

    An order that gets its last item is complete, and is late if it waited longer than the quote.
    """
    stock = factory.stock
    tally = factory.tally
    stock.net += 1
    if stock.net > 0:
        return
    order: Order = factory.orders[_order_slot(stock, stock.oldest_order)]
    order.missing -= 1
    if order.measured:
        tally[WAITED] += now - order.placed
    if order.missing > 0:
        return
    stock.oldest_order += 1
    if order.measured:
        wait = hours.quoted_time(factory.calendar, order.placed, now)
        tally[unsigned(factory.feature_columns + ORDERS_WAITED)] += wait
        if wait > stock.qlt:
            tally[LATE] += 1
