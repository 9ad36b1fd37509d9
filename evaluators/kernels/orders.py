"""A serial line that is played order by order, with the items of an order as a fluid.

Each station is one machine, and has no limit on its queue. An order is described by its *head* and
its *tail*, which are the times at which its first and its last item leave a station. With W for the
order's work there, R for the repairs that hold it up, and n for its items:

    begin = max(its head at the station before, the tail of the order ahead at this one) + R
    head  = begin + W/n
    tail  = max(begin + W, its tail at the station before + W/n)

Between the two, its items finish at even intervals. For orders of one item this is Lindley's
recursion, and for one station with a fixed time it is exact for any order.

Heads and tails are in the open time of their station, in whole ticks, so that no result depends on
when its batch began. The line's *latency* is added after the last station.

While no policy runs out of stock, they all release the same orders. So on a line that keeps up with
its demand, that *nominal path* is played once, a block of customers at a time. A policy *follows*
it for as long as its stock suffices, then plays by itself, and joins again once its orders in the
line are those of the path. That changes no result.

An overloaded line loses output only while its bottleneck idles, which is seldom. So most of the
noise in a policy's sales is *luck*, and a martingale control variate takes that out (Henderson and
Glynn, 2002). Each customer's work, less the gap before them, is a surprise of mean 0. It is
weighted by the chance that the waiting work runs out before the stock does. What the waiting work
has grown by over the run is luck too, since its mean is 0 once the line has warmed up.

In the shapes, P is the number of policies, K of stations and N of customers.
"""

import math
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
from evaluators.model.hours import open_share
from evaluators.model.line import Line
from evaluators.simulation import tally
from evaluators.simulation.caching import inlined, kernel, subroutine
from evaluators.simulation.order_streams import OrderChunk
from evaluators.simulation.streams import CHUNK_PARTS
from evaluators.simulation.tally import Plan
from evaluators.simulation.timetable import Timetables

# The customers in a block. More are passed at once, and more are played needlessly in a stockout.
BLOCK = 32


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


class _Customers(NamedTuple):
    """A chunk as the kernel reads it."""

    first: int
    measured: bool
    records: Records  # of `Customer`, (N,)
    visits: Records  # (N, K)


class _Policies(NamedTuple):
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


class _Plant(NamedTuple):
    """What all the policies share."""

    calendar: Calendar
    stages: Records
    latency: float
    bottleneck: int
    walk: Walk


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
    shared: bool,
    walk: Walk,
) -> Array:
    """Play one replication of each plan, of so many measured customers, and return its tally.

    `shared` says whether to play the nominal path, which pays where several plans seldom run out.
    Unless `walk` is `NO_WALK`, the sales are freed of their luck.
    """
    stages = Stage.zeros(len(line.stations))
    all_hours = [station.hours for station in line.stations]
    stages["has_other_hours"][1:] = [a != b for a, b in pairwise(all_hours)]
    plant = _Plant(
        hours.calendar_of(timetables), stages, float(round(latency)), line.bottleneck, walk
    )
    policies = _at_start(line, plans, customers, shared)

    longest_chunk = min(CHUNK_PARTS, max(customers, *(plan.warmup for plan in plans)))
    records = Customer.zeros(longest_chunk)
    visits = Visit.zeros(longest_chunk, len(stages))
    last = Customer.zeros(1)
    items = 0
    work = 0.0
    for chunk in chunks:
        length = len(chunk.gaps)
        arriving = _Customers(chunk.first, chunk.measured, records[:length], visits[:length])
        drawn = (chunk.gaps, chunk.reluctance, chunk.sizes, chunk.work, chunk.stopped)
        _lay_out(plant, last, *map(np.ascontiguousarray, drawn), arriving)
        _play(plant, arriving, policies)
        if chunk.measured:
            items += int(chunk.sizes.sum())
            work += chunk.work[line.bottleneck].sum()
    books = policies.books[: len(plans)]
    tallies = _tallies(line, books, customers, items, work)
    tallies[:, tally.WORKED] -= books["luck"]
    tallies[:, tally.AT_STATION + len(stages) + tally.ITEMS_SOLD] -= books["luck"] / walk.item
    return tallies


def _at_start(line: Line, plans: list[Plan], customers: int, shared: bool) -> _Policies:
    """Return empty lines. The nominal path is that of the most stock and the longest warm-up."""
    nominal = Plan(*(max(values) for values in zip(*(plan[:5] for plan in plans), strict=True)))
    all_plans = [*plans, nominal, nominal]
    books = Book.zeros(len(all_plans))
    for name in ("s", "c", "q", "qlt"):
        books[name] = [getattr(plan, name) for plan in all_plans]
    books["first_customer"] = [-plan.warmup for plan in all_plans]
    lengths = np.array([ring_length(line, plan, customers) for plan in all_plans])
    lengths[-2:] = shared * (lengths[-2] + BLOCK) + 1, 1
    rings = Released.zeros(assign_rings(books, lengths))
    return _Policies(books, np.zeros((len(all_plans), len(line.stations))), rings, shared)


def _tallies(line: Line, books: Records, customers: int, items: int, work: float) -> Array:
    """Lay the totals out as `simulation.tally` does. All the parts count as the bottleneck's.

    Args:
        line: The line.
        books: The policies' totals.
        customers: The number of measured customers.
        items: The items that they wanted.
        work: The bottleneck's work on all those items.
    """
    stations = len(line.stations)
    further = tally.AT_STATION + stations
    tallies = np.zeros((len(books), further + tally.BLOCKED + stations + 1))
    in_line = books["in_line"] / open_share(line.stations[-1].hours)
    columns = {
        tally.FROM_STOCK: customers - books["stockouts"],
        tally.ORDERS: books["waiting_orders"],
        tally.WAITED: books["items_waited"],
        tally.LATE: books["late"],
        tally.REFUSED: books["refused"],
        tally.AT_STATION + line.bottleneck: in_line,
        further + tally.ITEMS_SOLD: items - books["lost_items"],
        further + tally.ORDERS_WAITED: books["orders_waited"],
        further + tally.ITEMS_REFUSED: books["refused_items"],
        tally.WORKED: work - books["work_lost"],
    }
    for column, totals in columns.items():
        tallies[:, column] = totals
    return tallies


@kernel
def _lay_out(
    plant: _Plant,
    last: Records,
    gaps: Array,
    reluctance: Array,
    sizes: Integers,
    work: Array,
    stopped: Array,
    customers: _Customers,
) -> None:
    """Work out once what every policy needs to know of a chunk. `last` keeps the latest arrival."""
    stations = len(plant.stages)
    latest: Customer = last[0]
    for i in range(len(gaps)):
        before = latest.arrives
        now = before + int(gaps[i])
        latest.arrives = now
        gap = _open_between(plant, 0, before, now)
        latest.at_first += gap
        latest.at_last += _open_between(plant, stations - 1, before, now)
        customer: Customer = customers.records[i]
        customer.arrives = now
        customer.gap = gap
        customer.at_first = latest.at_first
        customer.at_last = latest.at_last
        customer.reluctance = reluctance[i]
        customer.size = sizes[i]
        share = 1.0 / sizes[i]
        for k in range(stations):
            visit: Visit = customers.visits[i, k]
            visit.for_one_item = np.rint((work[k, i] - stopped[k, i]) * share)
            visit.to_head = stopped[k, i] + visit.for_one_item
            visit.to_tail = work[k, i]


@inlined
def _open_between(plant: _Plant, k: int, start: int, end: int) -> int:
    """Return for how long station k is open between two times, and remember the later's span."""
    if not hours.closes(plant.calendar, k):
        return end - start
    stage: Stage = plant.stages[k]
    open_time = hours.working_time(plant.calendar, stage, k, start, end)
    hours.next_opening(plant.calendar, stage, k, end)
    return open_time


@kernel
def _play(plant: _Plant, customers: _Customers, policies: _Policies) -> None:
    """Let each policy meet a chunk of customers."""
    books = policies.books
    count = len(books) - 2
    nominal: Book = books[count]
    for start in range(0, len(customers.records), BLOCK):
        stop = min(start + BLOCK, len(customers.records))
        needed_stock = 0
        if policies.shared:
            needed_stock = _play_nominal(plant, customers, start, stop, policies)
        for row in range(count):
            book: Book = books[row]
            if book.follows and book.s >= needed_stock:
                book.in_line += nominal.in_block
                continue
            if book.follows:
                _leave_path(policies, row)
            tails = policies.tails[row]
            book.in_block = 0.0
            if customers.measured and book.s >= plant.walk.least_stock:
                _play_with_luck(plant, customers, start, stop, book, policies.rings, tails)
            else:
                for i in range(max(start, book.first_customer - customers.first), stop):
                    _serve(plant, customers, unsigned(i), book, policies.rings, tails)
            book.in_line += book.in_block
            if policies.shared and book.first_customer <= customers.first + stop:
                book.follows = _is_on_path(policies, row, customers.records[stop - 1].at_last)


@subroutine
def _play_with_luck(
    plant: _Plant,
    customers: _Customers,
    start: int,
    stop: int,
    book: Book,
    rings: Records,
    tails: Array,
) -> None:
    """Play a block of measured customers, and count the policy's luck."""
    walk = plant.walk
    at_top = _decay(book.s * walk.item / walk.scale)
    first: Customer = customers.records[start]
    at_start = max(0.0, tails[plant.bottleneck] - first.at_first + first.gap)
    waiting = at_start
    weighted = 0.0
    for number in range(start, stop):
        i = unsigned(number)
        customer: Customer = customers.records[i]
        surprise = customers.visits[i, plant.bottleneck].to_tail - customer.gap - walk.drift
        weighted += surprise * max(0.0, _decay(waiting / walk.scale) - at_top)
        _serve(plant, customers, i, book, rings, tails)
        waiting = max(0.0, tails[plant.bottleneck] - customer.at_first)
    book.luck += weighted / (1 - at_top) + waiting - at_start


@inlined
def _decay(x: float) -> float:
    """Return about e^-x, more quickly. A rough weight leaves the mean of the luck at 0."""
    power = max(0.0, 1 - x / 32)
    for _ in range(5):
        power *= power
    return power


@subroutine
def _play_nominal(
    plant: _Plant, customers: _Customers, start: int, stop: int, policies: _Policies
) -> int:
    """Play a block of the nominal path, and return the least base stock that has no stockout."""
    row = len(policies.books) - 2
    book: Book = policies.books[row]
    tails = policies.tails[row]
    _copy_state(policies, row, row + 1)
    book.in_block = 0.0
    needed_stock = 0
    for i in range(start, stop):
        customer: Customer = customers.records[i]
        _count_finished(book, policies.rings, customer.at_last)
        needed_stock = max(needed_stock, customer.size + book.released - book.finished)
        _serve(plant, customers, unsigned(i), book, policies.rings, tails)
    return needed_stock


@inlined
def _copy_state(policies: _Policies, source_row: int, target_row: int) -> None:
    """Copy the state of a line, but for its ring."""
    source: Book = policies.books[source_row]
    target: Book = policies.books[target_row]
    target.oldest = source.oldest
    target.finished = source.finished
    target.orders = source.orders
    target.released = source.released
    for k in range(policies.tails.shape[1]):
        policies.tails[target_row, k] = policies.tails[source_row, k]


@subroutine
def _leave_path(policies: _Policies, row: int) -> None:
    """Give a policy the state that the nominal path had before its latest block."""
    nominal_row = len(policies.books) - 2
    nominal: Book = policies.books[nominal_row]
    book: Book = policies.books[row]
    _copy_state(policies, nominal_row + 1, row)
    for order in range(book.oldest, book.orders):
        policies.rings[_slot(book, order)] = policies.rings[_slot(nominal, order)]


@subroutine
def _is_on_path(policies: _Policies, row: int, now: float) -> bool:
    """Say whether a policy's stations and its unfinished orders are those of the nominal path."""
    nominal_row = len(policies.books) - 2
    for k in range(policies.tails.shape[1]):
        if policies.tails[row, k] != policies.tails[nominal_row, k]:
            return False
    rings = policies.rings
    book: Book = policies.books[row]
    nominal: Book = policies.books[nominal_row]
    _count_finished(book, rings, now)
    _count_finished(nominal, rings, now)
    unfinished = book.orders - book.oldest
    if unfinished != nominal.orders - nominal.oldest:
        return False
    for age in range(unfinished):
        own: Released = rings[_slot(book, book.oldest + age)]
        other: Released = rings[_slot(nominal, nominal.oldest + age)]
        if own.head != other.head or own.tail != other.tail or own.size != other.size:
            return False
    return True


@inlined
def _serve(
    plant: _Plant, customers: _Customers, i: np.uint64, book: Book, rings: Records, tails: Array
) -> None:
    """Serve a customer from stock, take their order, or lose them."""
    customer: Customer = customers.records[i]
    missing = customer.size + book.released - book.finished - book.s
    # Mostly the items that were finished at the last look suffice, and looking again is dear.
    if missing > 0:
        _count_finished(book, rings, customer.at_last)
        missing = customer.size + book.released - book.finished - book.s
        if missing > 0 and not _takes_order(plant, customers, i, book, missing):
            return
    _release(plant, customers, i, book, rings, tails)
    if missing > 0 and customers.measured:
        uniform = customer.reluctance / book.q
        _count_wait(plant, book, rings, customer.arrives, min(missing, customer.size), uniform)


@inlined
def _takes_order(
    plant: _Plant, customers: _Customers, i: np.uint64, book: Book, missing: int
) -> bool:
    """Count a customer who finds so many items missing, and say whether they leave an order."""
    customer: Customer = customers.records[i]
    is_willing = customer.reluctance < book.q
    is_taken = is_willing and missing <= book.c
    if customers.measured:
        book.stockouts += 1
        if not is_taken:
            book.lost_items += customer.size
            book.work_lost += customers.visits[i, plant.bottleneck].to_tail
            book.refused += is_willing
            book.refused_items += is_willing * customer.size
    return is_taken


@inlined
def _slot(book: Book, order: int) -> np.uint64:
    return unsigned(book.ring_start + (order & book.ring_mask))


@inlined
def _count_finished(book: Book, rings: Records, now: float) -> None:
    """Bring the book's finished items up to an open time of the last station."""
    oldest = book.oldest
    while oldest < book.orders and rings[_slot(book, oldest)].tail <= now:
        oldest += 1
    book.oldest = oldest
    if oldest == book.orders:
        book.finished = book.released
        return
    order: Released = rings[_slot(book, oldest)]
    book.finished = order.before
    if now >= order.head:
        share = (now - order.head) / (order.tail - order.head)
        book.finished += 1 + int(share * (order.size - 1))


@inlined
def _release(
    plant: _Plant, customers: _Customers, i: np.uint64, book: Book, rings: Records, tails: Array
) -> None:
    """Take an order through all the stations, and put it in the ring."""
    customer: Customer = customers.records[i]
    head = customer.at_first
    tail = head
    for number in range(len(tails)):
        k = unsigned(number)
        if plant.stages[k].has_other_hours:
            head = _in_next_hours(plant, number, head)
            tail = _in_next_hours(plant, number, tail)
        visit: Visit = customers.visits[i, k]
        begin = max(head, tails[k])
        head = begin + visit.to_head
        tail = max(begin + visit.to_tail, tail + visit.for_one_item)
        tails[k] = tail
    order: Released = rings[_slot(book, book.orders)]
    order.head = head + plant.latency
    order.tail = tail + plant.latency
    order.before = book.released
    order.size = customer.size
    book.orders += 1
    book.released += customer.size
    if customers.measured:
        mean_stay = (head - customer.at_last + (tail - customer.at_last)) / 2 + plant.latency
        book.in_block += mean_stay * customer.size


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
    reach = 1  # the item is mostly among the first that are unfinished, so the search starts there
    while low + reach < book.orders and rings[_slot(book, low + reach)].before < item:
        low += reach
        reach *= 2
    high = min(low + reach, book.orders) - 1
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
