"""The records of the order kernel: a chunk of customers, the line, and each policy.

In the shapes, P is the number of policies, K of stations and N of customers.
"""

import math
from typing import NamedTuple

from evaluators.common import Array
from evaluators.kernels.events.state import (
    Calendar,
    Record,
    Records,
)


class Stage(Record):
    """A station, with the span of its hours in which it was last seen."""

    has_other_hours: int  # than the station before it
    opens: int
    closes: int


class Book(Record):
    """One policy: its rules, the items that it has released, and its totals."""

    s: int
    c: int
    q: float
    qlt: float
    first_customer: int
    ring_start: int
    ring_mask: int
    oldest: int  # the number of the first order that was unfinished at the last look
    finished: int  # the items that were finished by then
    orders: int
    released: int
    follows: int  # whether its state is that of the nominal path, and is not kept here

    stockouts: int
    waiting_orders: int
    late: int
    refused: int
    lost_items: int
    refused_items: int
    items_waited: float
    orders_waited: float
    in_line: float  # the open time that the items spent in the line, summed
    in_block: float  # the part of that for the current block, which is not yet added
    luck: float  # the work that it released through chance, which is 0 on average
    work_lost: float  # what the bottleneck would have done for the customers who left


class Released(Record):
    """An order in the line."""

    head: float
    tail: float
    before: int  # the items that were released before it
    size: int


class Visit(Record):
    """What an order needs of a station, as times from when the station is free to begin it."""

    to_head: float
    to_tail: float
    for_one_item: float


class Customer(Record):
    """An arrival."""

    arrives: int  # on the clock
    at_first: float  # in the open time of the first station
    at_last: float  # and in that of the last
    reluctance: float
    size: int
    gap: float  # since the customer before, in the open time of the first station


class Customers(NamedTuple):
    """A chunk as the kernel reads it."""

    first: int
    measured: bool
    records: Records  # of `Customer`, (N,)
    visits: Records  # (N, K)


class Policies(NamedTuple):
    """The state of all the policies. Two more rows hold the nominal path, now and a block ago."""

    books: Records  # (P + 2,)
    tails: Array  # each station's latest, (P + 2, K)
    rings: Records  # of `Released`
    shared: bool  # whether the nominal path is played


class Walk(NamedTuple):
    """The work that waits for the bottleneck of an overloaded line, as a random walk. In ticks.

    Attributes:
        drift: The mean of a customer's work less the gap before them.
        scale: The work over which the chance to fall to 0 shrinks by a factor of e.
        item: The mean work of an item.
        least_stock: The base stock from which a policy's luck is counted.
    """

    drift: float
    scale: float
    item: float
    least_stock: float


NO_WALK = Walk(0.0, 1.0, 1.0, math.inf)


class Plant(NamedTuple):
    """What all the policies share."""

    calendar: Calendar
    stages: Records
    latency: float
    bottleneck: int
    walk: Walk
