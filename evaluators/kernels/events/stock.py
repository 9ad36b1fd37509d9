"""Finished stock and waiting orders, under a base stock s and a base backlog c.

A customer whose whole order is in stock takes it. Any other orders if they accept the quoted lead
time and the backlog stays within c items; they take what stock there is, and wait for the rest.
Finished items go to the oldest order first.
"""

import numpy as np

from evaluators.kernels.events import hours
from evaluators.kernels.events.state import Customer, Factory, Order, Records, index, lay_rings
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
    """Give each policy its rules and a full stock, and return the rings for the orders."""
    stocks["net"] = [plan.s for plan in plans]
    stocks["c"] = [plan.c for plan in plans]
    stocks["q"] = [plan.q for plan in plans]
    stocks["qlt"] = [plan.qlt for plan in plans]
    return Order.zeros(lay_rings(stocks, np.asarray(stocks["c"])))


@inlined
def sell(factory: Factory, customer: Customer, measured: bool, now: int) -> bool:
    """Serve a customer from stock, take their order, or lose them. Return whether they buy."""
    stock = factory.stock
    tally = factory.tally
    size = customer.size
    stock.lowest = min(stock.lowest, stock.net - size)
    if size <= stock.net:
        outcome = FROM_STOCK
    elif customer.reluctance >= stock.q:
        return False
    elif size - stock.net <= stock.c:
        outcome = ORDERS
        order: Order = factory.orders[index(stock.ring + (stock.next_order & stock.mask))]
        order.placed = now
        order.missing = size - max(stock.net, 0)
        order.measured = measured
        stock.next_order += 1
    else:
        if measured:
            tally[REFUSED] += 1
            tally[index(factory.plant_columns + ITEMS_REFUSED)] += size
        return False
    stock.net -= size
    if measured:
        tally[index(outcome)] += 1
        tally[index(factory.plant_columns + ITEMS_SOLD)] += size
    return True


@inlined
def deliver(factory: Factory, now: int) -> None:
    """Give a finished item to the oldest order or, if none waits, put it in stock."""
    stock = factory.stock
    tally = factory.tally
    stock.net += 1
    if stock.net > 0:
        return
    order: Order = factory.orders[index(stock.ring + (stock.oldest_order & stock.mask))]
    order.missing -= 1
    if order.measured:
        tally[WAITED] += now - order.placed
    if order.missing > 0:
        return
    stock.oldest_order += 1
    if order.measured:
        wait = hours.quoted_time(factory.calendar, order.placed, now)
        tally[index(factory.plant_columns + ORDERS_WAITED)] += wait
        if wait > stock.qlt:
            tally[LATE] += 1
