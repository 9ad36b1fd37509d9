"""One customer meets one policy, and an order that is taken passes through the stations."""

import numpy as np

from evaluators.common import Array
from evaluators.kernels.events import hours
from evaluators.kernels.events.state import (
    Records,
    unsigned,
)
from evaluators.kernels.orders.state import Book, Customer, Customers, Plant, Released, Visit
from evaluators.simulation.caching import inlined, subroutine


@inlined
def serve(
    plant: Plant, customers: Customers, i: np.uint64, book: Book, rings: Records, tails: Array
) -> None:
    """Serve a customer from stock, take their order, or lose them."""
    customer: Customer = customers.records[i]
    missing = customer.size + book.released - book.finished - book.s
    # Mostly the items that were finished at the last look suffice, and looking again is dear.
    if missing > 0:
        count_finished(book, rings, customer.at_last)
        missing = customer.size + book.released - book.finished - book.s
        if missing > 0 and not _takes_order(plant, customers, i, book, missing):
            return
    _release(plant, customers, i, book, rings, tails)
    if missing > 0 and customers.measured:
        uniform = customer.reluctance / book.q
        _count_wait(plant, book, rings, customer.arrives, min(missing, customer.size), uniform)


@inlined
def _takes_order(
    plant: Plant, customers: Customers, i: np.uint64, book: Book, missing: int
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
def slot(book: Book, order: int) -> np.uint64:
    """Return where the order with this number is in the rings."""
    return unsigned(book.ring_start + (order & book.ring_mask))


@inlined
def count_finished(book: Book, rings: Records, now: float) -> None:
    """Bring the book's finished items up to an open time of the last station."""
    oldest = book.oldest
    while oldest < book.orders and rings[slot(book, oldest)].tail <= now:
        oldest += 1
    book.oldest = oldest
    if oldest == book.orders:
        book.finished = book.released
        return
    order: Released = rings[slot(book, oldest)]
    book.finished = order.before
    if now >= order.head:
        share = (now - order.head) / (order.tail - order.head)
        book.finished += 1 + int(share * (order.size - 1))


@inlined
def _release(
    plant: Plant, customers: Customers, i: np.uint64, book: Book, rings: Records, tails: Array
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
    order: Released = rings[slot(book, book.orders)]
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
def _on_the_clock(plant: Plant, k: int, open_time: float) -> int:
    """Return when station k has been open for so long."""
    ticks = max(0, round(open_time))
    if not hours.closes(plant.calendar, k):
        return ticks
    return hours.finish_time(plant.calendar, plant.stages[k], k, hours.ONE_TICK - 1, ticks)


@subroutine
def _in_next_hours(plant: Plant, k: int, open_time: float) -> float:
    """Convert an open time of the station before k to one of k."""
    time = _on_the_clock(plant, k - 1, open_time)
    return float(hours.working_time(plant.calendar, plant.stages[k], k, hours.ONE_TICK - 1, time))


@subroutine
def _count_wait(
    plant: Plant, book: Book, rings: Records, now: int, missing: int, uniform: float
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
def _finish_of(plant: Plant, book: Book, rings: Records, item: int) -> int:
    """Return when the unfinished item with this number, from 1, is finished on the clock."""
    low = book.oldest
    reach = 1  # the item is mostly among the first that are unfinished, so the search starts there
    while low + reach < book.orders and rings[slot(book, low + reach)].before < item:
        low += reach
        reach *= 2
    high = min(low + reach, book.orders) - 1
    while low < high:
        middle = (low + high + 1) >> 1
        if rings[slot(book, middle)].before < item:
            low = middle
        else:
            high = middle - 1
    order: Released = rings[slot(book, low)]
    share = (item - order.before - 1) / max(1, order.size - 1)
    return _on_the_clock(
        plant, len(plant.stages) - 1, order.head + np.rint(share * (order.tail - order.head))
    )
