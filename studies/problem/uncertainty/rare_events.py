"""Failures and large orders that are too rare for the short simulation of a drawn line.

What such events can cost is taken from a fluid model, in which no stock protects against them.
That cost is added to the line's error, weighted by the chance that the simulations miss them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from evaluators.model.line import Line
from evaluators.theory import bounds, capacity

# The lines fall into ten groups with their own random numbers. A group that meets a rare event
# overstates it, and that widens the figures by itself. Only half of them are relied on for this.
CHANCES_TO_SEE = 5
LEAST_SPARE = 0.1  # of the capacity; with less, the limit on the backlog ends a recovery


class Event(NamedTuple):
    """Something that now and then puts the line behind its demand.

    Attributes:
        station: The name of the station that fails, or None for an order.
        per_customer: How often it happens.
        seen_per_customer: How often it happens, or a larger one of its kind.
        items: How far behind it puts the line, on average.
        squared_items: The mean square of that.
    """

    station: str | None
    per_customer: float
    seen_per_customer: float
    items: float
    squared_items: float


def events(line: Line) -> Iterator[Event]:
    """List the failures of each station, and the orders of each size."""
    flow = min(line.item_rate, capacity.of(line).mean)
    for station, visits in zip(line.stations, line.visits, strict=True):
        if stops := station.breakdowns:
            failures = flow / line.rate * visits * station.work / stops.mean_uptime
            items = stops.repair.mean / (visits * station.occupancy)
            squared_items = items**2 * (1 + stops.repair.cv**2)
            yield Event(station.name, failures, failures, items, squared_items)
    sizes = line.sizes
    at_least = np.cumsum(sizes.chances[::-1])[::-1].tolist()
    for size, chance, seen in zip(sizes.values, sizes.chances, at_least, strict=True):
        yield Event(None, chance, seen, size, size**2)


def allowance(line: Line, customers: int) -> float:
    """Return the profit, per unit of time, that simulations of this length may overlook."""
    return sum(
        _cost(line, event) * math.exp(-CHANCES_TO_SEE * customers * event.seen_per_customer)
        for event in events(line)
    )


def _cost(line: Line, event: Event) -> float:
    """The items are all lost, or else they and all who come during the recovery wait, late."""
    costs = line.economics
    most = capacity.of(line).mean
    spare = max(most - line.item_rate, LEAST_SPARE * most)
    recovery = event.items / spare
    lost = bounds.margin(line) * event.items
    late = costs.late_penalty * line.rate * recovery
    waiting = (costs.holding_cost + costs.backlog_cost) * event.squared_items / (2 * spare)
    # A backlog that cost more than all the sales would be refused.
    waiting = min(waiting, bounds.best_sales(line) * recovery)
    return line.rate * event.per_customer * max(lost, late + waiting)
