"""Speeds up the simulation of many policies by skipping the cycles in which none runs out of stock.

This is for lines of single machines, on which no part overtakes another. It uses the regenerative
structure of a queue (Crane and Iglehart, 1974), here to save work and not to estimate a variance.

The nominal sample path is that of the line which turns nobody away. A regenerative cycle runs from
one customer who finds that line empty to the next. Every policy's line is then empty too, since it
holds some of the same parts. Let s be the least base stock of the policies. A cycle is of one of
two kinds:

    in stock    No customer finds s or more parts in the line. Every policy then serves everybody
                from stock, so the cycle is tallied once for all of them, and skipped.
    stockout    Some customer does. The cycle is kept, and `in_order` simulates it for each policy.

The warm-up, and the cycle in which it ends, are kept whatever their kind. The result is exact: each
policy gets the tally that it would get from all the customers.

Times are in ticks. In the shapes, K is the number of stations and N of the customers in a chunk. A
tally is a row of totals, with the columns of `simulation.tally`.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.simulation.caching import inlined, kernel
from evaluators.simulation.streams import Chunk
from evaluators.simulation.tally import AT_STATION, FROM_STOCK, WORKED

unsigned = np.uint64  # an unsigned index spares Numba's test for a negative one


class _Workspace(NamedTuple):
    """The arrays that the kernel writes for one chunk, since it can allocate none itself.

    Attributes:
        finishes: When each customer's part leaves the line on the nominal path, shape (N,).
        kept: The indices of the customers who are kept, at the start of an array of shape (N,).
        kept_interarrivals: Their interarrival times, lengthened by the cycles skipped between.
        cycle_tally: The totals of the cycle under way.
        skipped_tally: The totals of all the skipped cycles.
    """

    finishes: Array
    kept: NDArray[np.int64]
    kept_interarrivals: Array
    cycle_tally: Array
    skipped_tally: Array


def skip_in_stock_cycles(
    chunks: Iterable[Chunk], s: int, bottleneck: int, skipped_tallies: list[Array]
) -> Iterator[Chunk]:
    """Yield the chunks of customers without the cycles in which no policy runs out of stock.

    Args:
        chunks: The customers of a replication, in order.
        s: The least base stock of the policies.
        bottleneck: The index of the station whose work is tallied under WORKED.
        skipped_tallies: A list to which the tally of each chunk's skipped cycles is appended. As
            in `in_order`, a station's column has the time from a part's release until it leaves
            that station.
    """
    undecided: Chunk | None = None  # the start of a cycle that has had no stockout so far
    departures: Array | None = None
    skipped_time = 0.0
    keep_cycle = True
    for chunk in chunks:
        if undecided is not None:
            chunk = _joined(undecided, chunk)
        if departures is None:
            departures = np.zeros(len(chunk.work))
        workspace = _empty_workspace(chunk)
        kept_count, undecided_from, skipped_time, keep_cycle = _classify_cycles(
            chunk.gaps,
            chunk.work,
            chunk.measured,
            bottleneck,
            s,
            keep_cycle,
            skipped_time,
            departures,
            workspace,
        )
        skipped_tallies.append(workspace.skipped_tally)
        if kept_count:
            yield _kept_customers(chunk, workspace, kept_count)
        undecided = _customers_from(chunk, undecided_from)
    if undecided is not None:  # the run ends within this cycle, so it is kept
        interarrivals = undecided.gaps.copy()
        interarrivals[0] += skipped_time
        yield undecided._replace(gaps=interarrivals)


def _empty_workspace(chunk: Chunk) -> _Workspace:
    stations, customers = chunk.work.shape
    columns = AT_STATION + stations + 1
    return _Workspace(
        finishes=np.empty(customers),
        kept=np.empty(customers, np.int64),
        kept_interarrivals=np.empty(customers),
        cycle_tally=np.zeros(columns),
        skipped_tally=np.zeros(columns),
    )


def _kept_customers(chunk: Chunk, workspace: _Workspace, kept_count: int) -> Chunk:
    """Return the customers that the kernel kept: the chunk itself if nothing in it changed."""
    interarrivals = workspace.kept_interarrivals[:kept_count]
    if kept_count == len(chunk.gaps) and interarrivals[0] == chunk.gaps[0]:
        return chunk
    kept = workspace.kept[:kept_count]
    return Chunk(
        first=0,
        measured=True,
        gaps=interarrivals,
        reluctance=chunk.reluctance[kept],
        work=chunk.work.take(kept, axis=1),
    )


def _customers_from(chunk: Chunk, start: int) -> Chunk | None:
    """Return a chunk's customers from the index `start` on, or None if there are none."""
    if start >= len(chunk.gaps):
        return None
    return Chunk(
        first=0,
        measured=True,
        gaps=chunk.gaps[start:],
        reluctance=chunk.reluctance[start:],
        work=chunk.work[:, start:],
    )


def _joined(earlier: Chunk, later: Chunk) -> Chunk:
    """Return the customers of two chunks as one measured chunk."""
    return Chunk(
        first=earlier.first,
        measured=True,
        gaps=np.concatenate([earlier.gaps, later.gaps]),
        reluctance=np.concatenate([earlier.reluctance, later.reluctance]),
        work=np.concatenate([earlier.work, later.work], axis=1),
    )


@kernel
def _classify_cycles(
    interarrivals: Array,
    work: Array,
    measured: bool,
    bottleneck: int,
    s: int,
    keep_cycle: bool,
    skipped_time: float,
    departures: Array,
    workspace: _Workspace,
) -> tuple[int, int, float, bool]:
    """Simulate the nominal path through a chunk, and keep or skip each cycle as it ends.

    Args:
        interarrivals: The time before each customer, shape (N,).
        work: The work of each customer's part at each station, shape (K, N).
        measured: Whether the chunk is measured. If not, no cycle ends in it.
        bottleneck: The index of the bottleneck.
        s: The least base stock of the policies.
        keep_cycle: Whether the cycle under way is already known to be kept.
        skipped_time: The length of the cycles skipped since the last customer who was kept.
        departures: The latest departure from each station, counted from the start of the chunk,
            shape (K,). It is updated for the next chunk.
        workspace: Receives the kept customers and the tally of the skipped cycles.

    Returns:
        The number of customers kept; the index at which a last, undecided cycle begins, or N if
        there is none; and the values of `skipped_time` and `keep_cycle` for the next chunk.
    """
    customers = len(interarrivals)
    last_station = unsigned(len(departures) - 1)
    finishes = workspace.finishes
    cycle_tally = workspace.cycle_tally
    kept_count = 0
    cycle_start = 0  # the index of the first customer of the cycle under way
    before_cycle = 0.0  # the last arrival before that customer's
    now = 0.0
    for customer in range(customers):
        arrival = now + interarrivals[unsigned(customer)]
        if measured and departures[last_station] <= arrival:  # the line is empty: a cycle ends
            if keep_cycle:
                kept_count = _keep(
                    workspace, kept_count, interarrivals, cycle_start, customer, skipped_time
                )
                skipped_time = 0.0
            else:
                _tally_skipped_cycle(workspace, customer - cycle_start)
                skipped_time = skipped_time + now - before_cycle
            _clear(cycle_tally)
            cycle_start = customer
            before_cycle = now
            keep_cycle = False
        now = arrival

        # Under the base stock s, this customer's item is the part released s customers earlier.
        supplier = customer - s
        if supplier >= cycle_start and finishes[unsigned(supplier)] > now:
            keep_cycle = True
        finish = _pass_through_line(work, customer, now, departures, cycle_tally)
        finishes[unsigned(customer)] = finish
        cycle_tally[WORKED] += work[unsigned(bottleneck), unsigned(customer)]

    if not keep_cycle:
        # The last cycle is undecided. The next call simulates it again, from an empty line.
        _clear(departures)
        return kept_count, cycle_start, skipped_time, False
    kept_count = _keep(workspace, kept_count, interarrivals, cycle_start, customers, skipped_time)
    for station in range(len(departures)):
        departures[station] -= now
    return kept_count, customers, 0.0, True


@inlined
def _pass_through_line(
    work: Array, customer: int, now: float, departures: Array, cycle_tally: Array
) -> float:
    """Release a customer's part, and return when it leaves the line, by Lindley's recursion."""
    departure = now
    for station in range(len(departures)):
        start = max(departure, departures[unsigned(station)])
        departure = start + work[unsigned(station), unsigned(customer)]
        departures[unsigned(station)] = departure
        cycle_tally[unsigned(AT_STATION + station)] += departure - now
    return departure


@inlined
def _keep(
    workspace: _Workspace,
    kept_count: int,
    interarrivals: Array,
    start: int,
    stop: int,
    skipped_time: float,
) -> int:
    """Keep the customers from `start` up to `stop`, and return the new number of those kept."""
    for customer in range(start, stop):
        workspace.kept[kept_count] = customer
        workspace.kept_interarrivals[kept_count] = interarrivals[customer] + skipped_time
        skipped_time = 0.0  # only the first of them follows skipped cycles
        kept_count += 1
    return kept_count


@inlined
def _tally_skipped_cycle(workspace: _Workspace, customers: int) -> None:
    """Add the cycle that has just ended, in which all were served from stock, to the skipped."""
    cycle_tally = workspace.cycle_tally
    cycle_tally[FROM_STOCK] = customers
    for column in range(len(cycle_tally)):
        workspace.skipped_tally[column] += cycle_tally[column]


@inlined
def _clear(values: Array) -> None:
    for index in range(len(values)):
        values[index] = 0
