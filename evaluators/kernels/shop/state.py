"""The data of the kernels for several products: arrays of records, gathered in named tuples.

In the shapes, P is the number of products and K of stations. Records refer to each other by their
index in their array, and `NONE` refers to nothing. The *steps* are those of all the routes, laid
end to end in the order of the products.
"""

from typing import NamedTuple, cast

import numpy as np

from evaluators.common import Array
from evaluators.kernels.events.state import Calendar, Integers, Record, Records
from evaluators.simulation.scenario import Scenario, Tally

# Numba compiles a function anew for each plain int that it is passed as a constant.
NONE = cast(int, np.int64(-1))


class Step(Record):
    """One visit of a product's route to a station."""

    station: int
    product: int
    position: int  # in its route, from 0


class StationState(Record):
    """A station. `head` and `tail` are the ends of its queue.

    The queue holds jobs or, at a station with a changeover, the lots' visits that have not begun.
    """

    first_machine: int
    machines: int
    buffer: int  # waiting places, or NONE for no limit
    matrix: int  # the index of its changeover times, or NONE if it has no changeover
    head: int
    tail: int
    buffered: int  # jobs in its waiting places
    first_blocked: int  # of the machines that wait for room here, in the order of their finish
    changeovers: int  # so far
    opens: int  # the span of its working hours in which it was last seen
    closes: int


class Machine(Record):
    """A machine. Machines are numbered from the last station to the first."""

    station: int
    job: int  # that is on it, at work or blocked
    step: int  # of that job
    finish: int
    product: int  # of its last job
    visit: int  # of the lot that it is kept for
    next_blocked: int


class Job(Record):
    """An item that is owed to the stock: first a card on the board, and then a part in the line."""

    next: int  # in the one list that it is in
    part: int  # its number in the scenario
    step: int
    lot: int
    arrived: int  # at the station where it is
    blocks: int  # the machine that it still occupies at the station before
    buffered: int  # whether it takes a waiting place


class Lot(Record):
    """Parts that were released together."""

    next: int  # among the unused records
    parts: int  # that are still in the line
    measured: int


class Visit(Record):
    """A lot's visit to a station with a changeover. `head` and `tail` are its waiting jobs."""

    next: int  # in the station's queue
    head: int
    tail: int
    expected: int  # parts that have neither begun here nor been scrapped on the way
    machine: int  # that is kept for it


class Board(Record):
    """A product's cards. `head` and `tail` are the ends of their list."""

    head: int
    tail: int
    cards: int
    changed: int  # when the number of cards last changed
    threshold: int  # the cards at which the next lot is released
    lot: int  # and each after it
    first_step: int
    steps: int


class Stock(Record):
    """A product's finished stock and its rules. `head` and `tail` are its waiting orders."""

    head: int
    tail: int
    net: int  # items in stock, less those in the backlog
    c: int
    willing: float
    qlt: float


class Order(Record):
    """A customer who waits. It has the customer's index."""

    next: int
    missing: int  # items


class Pool(Record):
    """Which records of an array are free: those in the list from `head`, and all from `unused`."""

    head: int
    unused: int


class Due(Record):
    """An entry of the agenda. The first record's `time` holds the number of entries instead."""

    time: int
    machine: int


class Plant(NamedTuple):
    """The line, which both kernels take.

    Attributes:
        steps: The records `Step`.
        stations: The records `StationState`: (K,).
        machines: The records `Machine`.
        boards: The records `Board`: (P,).
        stocks: The records `Stock`: (P,).
        changeover_ticks: The mean changeover by matrix, last product and next product.
        calendar: The working hours of the stations, and those that count against a quote.
    """

    steps: Records
    stations: Records
    machines: Records
    boards: Records
    stocks: Records
    changeover_ticks: Array
    calendar: Calendar


class Workspace(NamedTuple):
    """What the event kernel keeps while it runs.

    Attributes:
        jobs: The records `Job`.
        lots: The records `Lot`.
        pools: A `Pool` of the jobs, and one of the lots.
        visits: The records `Visit`. A lot has `longest_route` of them, from its index times that.
        longest_route: The most steps of any route.
        orders: The records `Order`, one for each customer.
        agenda: The records `Due`, as a binary heap that begins at index 1.
        unsettled: A stack of the stations at which something may be able to move.
    """

    jobs: Records
    lots: Records
    pools: Records
    visits: Records
    longest_route: int
    orders: Records
    agenda: Records
    unsettled: Integers


JOBS, LOTS = range(2)  # of `Workspace.pools`


class Shop(NamedTuple):
    """One run of the event kernel."""

    plant: Plant
    work: Workspace
    scenario: Scenario
    tally: Tally
