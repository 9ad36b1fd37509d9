"""A serial line that is played order by order, with the items of an order as a fluid.

Each station is one machine, and has no limit on its queue. An order is described by its *head* and
its *tail*, which are the times at which its first and its last item leave a station. With W for the
order's work there, R for the repairs that hold it up, and n for its items:

    begin = max(its head at the station before, the tail of the order ahead at this one) + R
    head  = begin + W/n
    tail  = max(begin + W, its tail at the station before + W/n)

Between the two, its items finish at even intervals. For orders of one item this is Lindley's
recursion, and for one station with a fixed time it is exact for any order.

Heads and tails are in the open time of their station, in whole ticks, so that no result
depends on when its batch began. The line's *latency* is added after
the last station. In the shapes, P is the number of policies, K of stations and N of customers.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from evaluators.common import Array
from evaluators.kernels.events import hours
from evaluators.kernels.events.state import (
    Calendar,
    Integers,
    Record,
    Records,
    assign_rings,
    unsigned,
)
from evaluators.model.line import Line
from evaluators.simulation import tally
from evaluators.simulation.caching import inlined, kernel, subroutine
from evaluators.simulation.order_streams import OrderChunk
from evaluators.simulation.tally import Plan
from evaluators.simulation.timetable import Timetables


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
    oldest: int  # the number of the first order that is not yet finished
    orders: int
    released: int

    from_stock: int
    waiting_orders: int
    late: int
    refused: int
    sold: int
    refused_items: int
    items_waited: float
    orders_waited: float
    outstanding: float  # the items in the line, summed over the customers' arrivals
    worked: float


class Released(Record):
    """An order in the line."""

    head: float
    tail: float
    before: int  # the items that were released before it
    size: int


class _Customers(NamedTuple):
    """A chunk as the kernel reads it. Each array has N as its first axis."""

    first: int
    measured: bool
    arrivals: Integers  # on the clock
    at_first: Array  # in the open time of the first station
    at_last: Array  # and in that of the last
    reluctance: Array
    sizes: Integers
    work: Array  # (N, K), without `stopped`
    stopped: Array  # (N, K)


class _Plant(NamedTuple):
    """What all the policies share."""

    calendar: Calendar
    stages: Records
    latency: float
    bottleneck: int


def is_loaded() -> bool:
    """Say whether this process has compiled the kernel, or loaded it."""
    return bool(_play.signatures)


def ring_length(line: Line, plan: Plan, customers: int) -> int:
    """Return the most orders that a plan can have in the line at once."""
    return min((plan.s + plan.c) // line.sizes.values[0], plan.warmup + customers) + 2


def simulate(
    line: Line,
    timetables: Timetables,
    latency: float,
    plans: list[Plan],
    chunks: Iterable[OrderChunk],
    customers: int,
) -> Array:
    """Play one replication of each plan, of so many measured customers, and return its tally."""
    stages = Stage.zeros(len(line.stations))
    all_hours = [station.hours for station in line.stations]
    stages["has_other_hours"][1:] = [a != b for a, b in pairwise(all_hours)]
    plant = _Plant(hours.calendar_of(timetables), stages, float(round(latency)), line.bottleneck)
    books = Book.zeros(len(plans))
    for name in ("s", "c", "q", "qlt"):
        books[name] = [getattr(plan, name) for plan in plans]
    books["first_customer"] = [-plan.warmup for plan in plans]
    lengths = np.array([ring_length(line, plan, customers) for plan in plans])
    rings = Released.zeros(assign_rings(books, lengths))
    tails = np.zeros((len(plans), len(stages)))

    now = 0
    measured_time = 0.0
    for chunk in chunks:
        arrivals = now + np.cumsum(chunk.gaps.astype(np.int64))
        now = int(arrivals[-1])
        measured_time += chunk.measured * chunk.gaps.sum()
        arriving = _Customers(
            chunk.first,
            chunk.measured,
            arrivals,
            timetables.stations[0].to_open_times(arrivals).astype(float),
            timetables.stations[-1].to_open_times(arrivals).astype(float),
            chunk.reluctance,
            chunk.sizes,
            np.ascontiguousarray((chunk.work - chunk.stopped).T),
            np.ascontiguousarray(chunk.stopped.T),
        )
        _play(plant, arriving, books, rings, tails)
    return _tallies(line, books, measured_time / customers)


def _tallies(line: Line, books: Records, mean_gap: float) -> Array:
    """Lay the totals out as `simulation.tally` does. All the parts count as the bottleneck's."""
    stations = len(line.stations)
    further = tally.AT_STATION + stations
    tallies = np.zeros((len(books), further + tally.BLOCKED + stations + 1))
    columns = {
        "from_stock": tally.FROM_STOCK,
        "waiting_orders": tally.ORDERS,
        "items_waited": tally.WAITED,
        "late": tally.LATE,
        "refused": tally.REFUSED,
        "sold": further + tally.ITEMS_SOLD,
        "orders_waited": further + tally.ORDERS_WAITED,
        "refused_items": further + tally.ITEMS_REFUSED,
        "worked": tally.WORKED,
    }
    for name, column in columns.items():
        tallies[:, column] = books[name]
    tallies[:, tally.AT_STATION + line.bottleneck] = books["outstanding"] * mean_gap
    return tallies


@kernel
def _play(
    plant: _Plant, customers: _Customers, books: Records, rings: Records, tails: Array
) -> None:
    """Let each policy meet a chunk of customers. `tails` has each station's latest, (P, K)."""
    for policy in range(len(books)):
        book: Book = books[policy]
        for number in range(max(0, book.first_customer - customers.first), len(customers.sizes)):
            _serve(plant, customers, unsigned(number), book, rings, tails[policy])


@inlined
def _serve(
    plant: _Plant, customers: _Customers, i: np.uint64, book: Book, rings: Records, tails: Array
) -> None:
    """Serve a customer from stock, take their order, or lose them."""
    measured = customers.measured
    size = customers.sizes[i]
    outstanding = _outstanding(book, rings, customers.at_last[i])
    book.outstanding += measured * outstanding
    missing = size + outstanding - book.s
    if missing > 0 and customers.reluctance[i] >= book.q:
        return
    if missing > book.c:
        book.refused += measured
        book.refused_items += measured * size
        return
    _release(plant, customers, i, book, rings, tails)
    if not measured:
        return
    book.sold += size
    book.worked += customers.work[i, plant.bottleneck] + customers.stopped[i, plant.bottleneck]
    if missing > 0:
        _count_wait(
            plant,
            book,
            rings,
            customers.arrivals[i],
            min(missing, size),
            customers.reluctance[i] / book.q,
        )
    else:
        book.from_stock += 1


@inlined
def _slot(book: Book, order: int) -> np.uint64:
    return unsigned(book.ring_start + (order & book.ring_mask))


@inlined
def _outstanding(book: Book, rings: Records, now: float) -> int:
    """Return the items that are released and not finished, at an open time of the last station."""
    while book.oldest < book.orders:
        order: Released = rings[_slot(book, book.oldest)]
        if now < order.head:
            return book.released - order.before
        if now < order.tail:
            share = (now - order.head) / (order.tail - order.head)
            return book.released - order.before - 1 - int(share * (order.size - 1))
        book.oldest += 1
    return 0


@inlined
def _release(
    plant: _Plant, customers: _Customers, i: np.uint64, book: Book, rings: Records, tails: Array
) -> None:
    """Take an order through all the stations, and put it in the ring."""
    size = customers.sizes[i]
    share = 1.0 / size
    head = customers.at_first[i]
    tail = head
    for k in range(len(tails)):
        if plant.stages[k].has_other_hours:
            head = _in_next_hours(plant, k, head)
            tail = _in_next_hours(plant, k, tail)
        work = customers.work[i, unsigned(k)]
        begin = max(head, tails[unsigned(k)]) + customers.stopped[i, unsigned(k)]
        for_one_item = np.rint(work * share)
        head = begin + for_one_item
        tail = max(begin + work, tail + for_one_item)
        tails[unsigned(k)] = tail
    order: Released = rings[_slot(book, book.orders)]
    order.head = head + plant.latency
    order.tail = tail + plant.latency
    order.before = book.released
    order.size = size
    book.orders += 1
    book.released += size


@inlined
def _on_the_clock(plant: _Plant, k: int, open_time: float) -> int:
    """Return when station k has been open for so long."""
    ticks = max(0, round(open_time))
    if not hours.closes(plant.calendar, k):
        return ticks
    return hours.finish_time(plant.calendar, plant.stages[k], k, hours.ONE_TICK - 1, ticks)


@subroutine
def _in_next_hours(plant: _Plant, k: int, open_time: float) -> float:
    """Convert an open time of the station before k to one of k."""
    time = _on_the_clock(plant, k - 1, open_time)
    return float(hours.working_time(plant.calendar, plant.stages[k], k, hours.ONE_TICK - 1, time))


@subroutine
def _count_wait(
    plant: _Plant, book: Book, rings: Records, now: int, missing: int, uniform: float
) -> None:
    """Count the wait of the order that has just been placed. A random item stands for them all."""
    last_item = book.released - book.s
    complete = max(now, _finish_of(plant, book, rings, last_item))
    any_item = max(now, _finish_of(plant, book, rings, last_item - int(uniform * missing)))
    wait = hours.quoted_time(plant.calendar, now, complete)
    book.waiting_orders += 1
    book.items_waited += float(any_item - now) * missing
    book.orders_waited += wait
    book.late += wait > book.qlt


@inlined
def _finish_of(plant: _Plant, book: Book, rings: Records, item: int) -> int:
    """Return when the unfinished item with this number, from 1, is finished on the clock."""
    low = book.oldest
    high = book.orders - 1
    while low < high:
        middle = (low + high + 1) >> 1
        if rings[_slot(book, middle)].before < item:
            low = middle
        else:
            high = middle - 1
    order: Released = rings[_slot(book, low)]
    share = (item - order.before - 1) / max(1, order.size - 1)
    return _on_the_clock(
        plant, len(plant.stages) - 1, order.head + np.rint(share * (order.tail - order.head))
    )
