"""Converts the random numbers of a replication into the records that the event loop reads.

Customers are drawn in chunks, together with the parts that their purchases would release. Each
`Chunk` becomes a `Demand`: a record for each customer, and a table with a row for each part. All
factories read the same `Demand`; a factory is the state of the line under one policy.

Parts are numbered from the start of the run. A part can outlive its chunk, so each chunk's table
begins with the rows of earlier parts, back to the oldest that some factory still holds. Times are
in whole ticks, and k is the index of a station.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.kernels.events import queues, scrap
from evaluators.kernels.events.state import (
    Customer,
    Demand,
    Factories,
    Integers,
    Part,
    Parts,
    Records,
    unsigned,
)
from evaluators.simulation.caching import kernel
from evaluators.simulation.streams import Chunk
from evaluators.simulation.timetable import FOR_EVER


def lay_out_chunks(
    chunks: Iterable[Chunk], factories: Factories, dormant: NDArray[np.bool_]
) -> Iterator[Demand]:
    """Yield each chunk as a `Demand`, and then a last one that lets every part finish.

    Args:
        chunks: The customers of the replication, in order.
        factories: The factories, which must simulate each `Demand` before the next is asked for.
        dormant: Marks the factories whose parts will not be needed again. It is read anew for each
            chunk, so the caller may change it between them.
    """
    stations = factories.stations
    no_work = np.zeros((0, stations.shape[1]), np.int64)
    parts = Parts(first=0, records=Part.zeros(0), work=no_work)
    now = 0
    for chunk in chunks:
        next_part = parts.first + len(parts.records)
        oldest = _oldest_part(stations, factories.visits, dormant, next_part)
        parts = _extended_parts(parts, oldest, chunk)
        customers = np.empty(len(chunk.gaps), Customer.dtype)
        _fill_customers(customers, chunk.gaps, chunk.reluctance, chunk.sizes, parts, now, next_part)
        now = int(customers["arrival"][-1])
        yield Demand(
            first=chunk.first,
            measured=chunk.measured,
            saturating=False,
            customers=customers,
            parts=parts,
        )
    # One customer, who wants nothing, comes at the end of time.
    last = Customer.zeros(1)
    last["arrival"] = FOR_EVER - 1
    last["reluctance"] = 1
    yield Demand(first=0, measured=False, saturating=False, customers=last, parts=parts)


def _extended_parts(parts: Parts, oldest: int, chunk: Chunk) -> Parts:
    """Return a table of the parts from the number `oldest` on, followed by those of the chunk."""
    dropped = oldest - parts.first
    kept = len(parts.records) - dropped
    stations, added = chunk.work.shape
    records = np.empty(kept + added, Part.dtype)
    records["words"][:kept] = parts.records["words"][dropped:]
    records["scrapped_at"][kept:] = chunk.fates
    records["measured"][kept:] = chunk.measured
    work = np.empty((kept + added, stations), np.int64)
    work[:kept] = parts.work[dropped:]
    transpose(chunk.work, work[kept:])
    return Parts(oldest, records, work)


@kernel
def transpose(by_station: Array, by_part: Integers) -> None:
    """Copy times into rows of whole ticks. NumPy is slow at this when the rows are short."""
    for part in range(len(by_part)):
        for k in range(len(by_station)):
            by_part[unsigned(part), unsigned(k)] = by_station[unsigned(k), unsigned(part)]


@kernel
def _fill_customers(
    customers: Records,
    interarrivals: Array,
    reluctance: Array,
    sizes: Integers,
    parts: Parts,
    now: int,
    part: int,
) -> None:
    """Fill in the customers who come after the time `now`, and whose parts begin at `part`."""
    for number in range(len(customers)):
        now += int(interarrivals[number])
        customer: Customer = customers[number]
        customer.arrival = now
        customer.reluctance = reluctance[number]
        customer.size = sizes[number]
        customer.first_part = part
        for _ in range(customer.size):
            part = scrap.next_item(parts, part)


@kernel
def _oldest_part(
    stations: Records, visits: Records, dormant: NDArray[np.bool_], next_part: int
) -> int:
    """Return the lowest number of a part in a factory that is not dormant, or else `next_part`."""
    oldest = next_part
    for policy in range(len(stations)):
        if dormant[policy]:
            continue
        for k in range(stations.shape[1]):
            station = stations[policy, k]
            for number in range(station.head, station.tail):
                oldest = min(oldest, visits[queues.slot(station, number)].part)
    return oldest
