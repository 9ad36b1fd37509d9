"""First-in, first-out queues and pools of free records, as singly linked lists.

A queue's *owner* is any record with the fields `head` and `tail`. Its entries are records of one
array, each with the field `next`.
"""

from typing import Any

from evaluators.kernels.events.state import Records, unsigned
from evaluators.kernels.shop.state import NONE, Pool
from evaluators.simulation.caching import inlined


@inlined
def append(owner: Any, records: Records, entry: int) -> None:
    """Put an entry at the end of a queue."""
    records[unsigned(entry)].next = NONE
    if owner.head == NONE:
        owner.head = entry
    else:
        records[unsigned(owner.tail)].next = entry
    owner.tail = entry


@inlined
def pop(owner: Any, records: Records) -> int:
    """Take the first entry from a queue that has one, and return it."""
    entry: int = owner.head
    owner.head = records[unsigned(entry)].next
    return entry


@inlined
def allocate(pool: Pool, records: Records) -> int:
    """Return the index of a free record. Its fields hold whatever they held before."""
    if pool.head != NONE:
        return pop(pool, records)
    pool.unused += 1
    return pool.unused - 1


@inlined
def free(pool: Pool, records: Records, entry: int) -> None:
    """Give a record back. It is the next to be used, while it is still in the processor's cache."""
    records[unsigned(entry)].next = pool.head
    pool.head = entry
