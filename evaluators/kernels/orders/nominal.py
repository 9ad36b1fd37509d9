"""The sample path that policies share while none of them runs out of stock.

While no policy runs out of stock, they all release the same orders. So on a line that keeps up with
its demand, that *nominal path* is played once, a block of customers at a time. A policy *follows*
it for as long as its stock suffices, then plays by itself, and joins again once its orders in the
line are those of the path. That changes no result.
"""

from evaluators.kernels.events.state import (
    unsigned,
)
from evaluators.kernels.orders.serving import count_finished, serve, slot
from evaluators.kernels.orders.state import Book, Customer, Customers, Plant, Policies, Released
from evaluators.simulation.caching import inlined, subroutine


@subroutine
def play_nominal(
    plant: Plant, customers: Customers, start: int, stop: int, policies: Policies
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
        count_finished(book, policies.rings, customer.at_last)
        needed_stock = max(needed_stock, customer.size + book.released - book.finished)
        serve(plant, customers, unsigned(i), book, policies.rings, tails)
    return needed_stock


@inlined
def _copy_state(policies: Policies, source_row: int, target_row: int) -> None:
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
def leave_path(policies: Policies, row: int) -> None:
    """Give a policy the state that the nominal path had before its latest block."""
    nominal_row = len(policies.books) - 2
    nominal: Book = policies.books[nominal_row]
    book: Book = policies.books[row]
    _copy_state(policies, nominal_row + 1, row)
    for order in range(book.oldest, book.orders):
        policies.rings[slot(book, order)] = policies.rings[slot(nominal, order)]


@subroutine
def is_on_path(policies: Policies, row: int, now: float) -> bool:
    """Say whether a policy's stations and its unfinished orders are those of the nominal path."""
    nominal_row = len(policies.books) - 2
    for k in range(policies.tails.shape[1]):
        if policies.tails[row, k] != policies.tails[nominal_row, k]:
            return False
    rings = policies.rings
    book: Book = policies.books[row]
    nominal: Book = policies.books[nominal_row]
    count_finished(book, rings, now)
    count_finished(nominal, rings, now)
    unfinished = book.orders - book.oldest
    if unfinished != nominal.orders - nominal.oldest:
        return False
    for age in range(unfinished):
        own: Released = rings[slot(book, book.oldest + age)]
        other: Released = rings[slot(nominal, nominal.oldest + age)]
        if own.head != other.head or own.tail != other.tail or own.size != other.size:
            return False
    return True
