"""Simulates a line of single machines, on which no part overtakes another, with no event list.

The policy is (s, c, qlt): a base stock s, a base backlog c and a quoted lead time. Each sale
releases one part to the line. A customer who finds no stock orders with the chance q, provided that
fewer than c orders are waiting.

The method is Lindley's recursion (1952) for queues in series. If part n needs the work W(n, k) at
station k, it departs from there at

    D(n, k) = max(D(n, k − 1), D(n − 1, k)) + W(n, k),

where D(n, −1) is the time of its release. Sale n is filled by part n − s. So the customer who would
be sale n finds stock if part n − s is finished, and finds space in the backlog if part n − s − c
is. The whole state is the latest departure from each station, and a ring buffer with the finish
times of the last s + c parts.

With b places in front of station k + 1, D(n, k) is also no earlier than D(n − b − 1, k + 1), which
is blocking after service. That station then keeps its latest b + 1 departures in a shift register.
Each sale moves all of them, so long buffers are better left to `tandem`.

Policies are simulated in groups of LANES, one in each lane of a SIMD vector (see `lanes`). All see
the same customers, which are common random numbers. The lanes cannot branch apart, so each `if` of
the model is a `where` or a product with 0 or 1.

Times are whole ticks, held in doubles. In the shapes, G is the number of groups, K of stations and
N of the customers in a chunk. A tally is a row of totals, with the columns of `simulation.tally`.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.kernels import regeneration
from evaluators.kernels.lanes import (
    LANES,
    Vector,
    add_product,
    broadcast,
    gather,
    load,
    maximum,
    scatter,
    store,
    where,
)
from evaluators.model.line import Line
from evaluators.simulation.caching import inlined, kernel
from evaluators.simulation.streams import Chunk
from evaluators.simulation.tally import (
    AT_STATION,
    FROM_STOCK,
    LATE,
    ORDERS,
    REFUSED,
    WAITED,
    WORKED,
    Plan,
)

# The rows of a group's plans, in the order of the fields of `Plan`.
BASE_STOCK, BASE_BACKLOG, ACCEPTANCE, QLT, WARMUP = range(5)
# The rows of a group's offsets into its ring. The ring has a row for each part and a column for
# each lane, and is indexed flat, so one part further is LANES slots further.
NEXT_SLOT = 0  # that of part n, the next to be released, before wrapping
STOCK_LAG = 1  # from there back to part n − s
BACKLOG_LAG = 2  # from there back to part n − s − c

NEVER = 1e200  # later than any time, and still finite when multiplied by a count of customers
CACHE_LINE_BYTES = 64
DOUBLE_BYTES = 8


class _Groups(NamedTuple):
    """The plans and the state of all groups of policies.

    Attributes:
        plans: The fields of each lane's `Plan`, shape (G, 5, LANES).
        offsets: The rows NEXT_SLOT, STOCK_LAG and BACKLOG_LAG, shape (G, 3, LANES).
        rings: The groups' rings of finish times, end to end. Each has a power of two of slots.
        ring_starts: Where each ring starts in `rings`, and where the last ends, shape (G + 1,).
        departures: The latest departures from each station, newest first, shape (G, rows, LANES).
            Without buffers there is one row for each station.
        first_rows: Where each station's rows start, and where the last's end, shape (K + 1,).
        blocking_rows: For each station, the row of the departure that makes a place at the next.
            Where nothing blocks it, that is its own first row. The shape is (K,), or (0,) on a line
            without buffers.
        tallies: The totals over the present chunk, shape (G, columns, LANES). They are
            cumulative: ORDERS counts all sales, and a station's column has the time from a part's
            release until it leaves that station.
    """

    plans: Array
    offsets: NDArray[np.int64]
    rings: Array
    ring_starts: NDArray[np.int64]
    departures: Array
    first_rows: NDArray[np.int64]
    blocking_rows: NDArray[np.int64]
    tallies: Array


class _Customers(NamedTuple):
    """A chunk of customers as the kernel takes it.

    Attributes:
        first: The number of the first customer, which is negative in the warm-up.
        arrivals: The arrival times, from the last arrival of the chunk before, shape (N,).
        reluctance: A customer accepts the quoted lead time if this is below q, shape (N,).
        work: The work of each customer's part at each station, shape (K, N).
        bottleneck_work: The bottleneck's row of `work`, shape (N,).
    """

    first: int
    arrivals: Array
    reluctance: Array
    work: Array
    bottleneck_work: Array


def simulate(line: Line, plans: list[Plan], chunks: Iterable[Chunk], skip_cycles: bool) -> Array:
    """Simulate one replication of each plan.

    Args:
        line: A line with one machine at each station, and no feature but buffers and what only
            changes the times that are drawn.
        plans: The policies.
        chunks: The customers of the replication, in order.
        skip_cycles: Whether to tally just once, for all plans, the regenerative cycles in which
            none runs out of stock. It changes the speed, and not the result. It is only for a line
            without buffers.

    Returns:
        A tally for each plan, shape (plans, columns). It has none of the columns of a line with
        features, except those of the time blocked if there are buffers.
    """
    plan_table = np.array(plans, dtype=float)
    # Lanes of like warm-up can skip the same customers, and those of like s + c need like rings.
    most_parts = plan_table[:, BASE_STOCK] + plan_table[:, BASE_BACKLOG]
    lane_order = np.lexsort((most_parts, plan_table[:, WARMUP]))
    groups = _empty_groups(plan_table[lane_order], line)

    skipped_tallies: list[Array] = []
    if skip_cycles:
        least_stock = int(plan_table[:, BASE_STOCK].min())
        chunks = regeneration.skip_in_stock_cycles(
            chunks, least_stock, line.bottleneck, skipped_tallies
        )

    total = _ExactSum(groups.tallies.shape)
    for chunk in chunks:
        customers = _Customers(
            first=chunk.first,
            arrivals=np.cumsum(chunk.gaps),
            reluctance=chunk.reluctance,
            work=chunk.work,
            bottleneck_work=chunk.work[line.bottleneck],
        )
        _simulate_chunk(groups, customers)
        if chunk.measured:
            total.add(groups.tallies)
        groups.tallies.fill(0)
    for tally in skipped_tallies:
        tally[ORDERS] = tally[FROM_STOCK]  # every sale of a skipped cycle is from stock
        total.add(tally[:, None])
    return _tallies_by_plan(total.value, lane_order, len(line.stations))


def _empty_groups(plan_table: Array, line: Line) -> _Groups:
    """Deal rows of plans into groups, each with a full stock and an empty line."""
    # The last group is padded with copies of the last plan.
    padding = np.tile(plan_table[-1], (-len(plan_table) % LANES, 1))
    by_lane = np.concatenate([plan_table, padding]).reshape(-1, LANES, len(Plan._fields))
    plans = np.ascontiguousarray(by_lane.transpose(0, 2, 1))
    group_count = len(plans)

    s = plans[:, BASE_STOCK].astype(np.int64)
    c = plans[:, BASE_BACKLOG].astype(np.int64)
    most_parts = s + c
    offsets = np.empty((group_count, 3, LANES), np.int64)
    offsets[:, NEXT_SLOT] = np.arange(LANES)
    offsets[:, STOCK_LAG] = s * LANES
    offsets[:, BACKLOG_LAG] = most_parts * LANES

    ring_sizes = [LANES << int(most).bit_length() for most in most_parts.max(axis=1)]
    ring_starts = np.cumsum([0, *ring_sizes])
    first_rows, blocking_rows = _rows_of_departures(line)
    columns = AT_STATION + len(line.stations) + len(blocking_rows) + 1
    return _Groups(
        plans=plans,
        offsets=offsets,
        rings=_aligned_zeros(int(ring_starts[-1])),
        ring_starts=ring_starts,
        departures=_aligned_zeros(group_count, int(first_rows[-1]), LANES),
        first_rows=first_rows,
        blocking_rows=blocking_rows,
        tallies=_aligned_zeros(group_count, columns, LANES),
    )


def _rows_of_departures(line: Line) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the `first_rows` and the `blocking_rows` of `_Groups`."""
    buffers = [station.buffer for station in line.stations]
    first_rows = np.cumsum([0, *((buffer or 0) + 1 for buffer in buffers)])
    can_block = [k for k, buffer in enumerate(buffers[1:]) if buffer is not None]
    if not can_block:
        return first_rows, np.zeros(0, np.int64)
    blocking_rows = first_rows[:-1].copy()
    for k in can_block:
        blocking_rows[k] = first_rows[k + 2] - 1
    return first_rows, blocking_rows


def _tallies_by_plan(cumulative: Array, lane_order: NDArray[np.intp], stations: int) -> Array:
    """Turn the groups' cumulative totals into ordinary tallies, in the caller's order of plans."""
    plan_count = len(lane_order)
    columns = cumulative.shape[1]
    by_lane = cumulative.transpose(0, 2, 1).reshape(-1, columns)
    tallies = np.empty((plan_count, columns))
    tallies[lane_order] = by_lane[:plan_count]
    tallies[:, ORDERS] -= tallies[:, FROM_STOCK]
    at_stations = slice(AT_STATION, AT_STATION + stations)
    tallies[:, at_stations] = np.diff(tallies[:, at_stations], prepend=0)
    return tallies


class _ExactSum:
    """A sum of arrays of whole numbers that is the same in any order, even beyond 2⁵³.

    Each number is split into a multiple of BASE and a remainder, and the two are summed apart.
    """

    BASE = 2.0**26

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._multiples = np.zeros(shape)
        self._remainders = np.zeros(shape)

    def add(self, values: Array) -> None:
        """Add whole numbers, which are broadcast to the shape of the sum."""
        multiples = np.floor(values * (1 / self.BASE))
        self._multiples += multiples
        self._remainders += values - multiples * self.BASE

    @property
    def value(self) -> Array:
        """The sum, rounded once to doubles."""
        return np.asarray(self._multiples * self.BASE + self._remainders)


def _aligned_zeros(*shape: int) -> Array:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    oversized = np.zeros(size + CACHE_LINE_BYTES // DOUBLE_BYTES)
    bytes_to_boundary = -oversized.ctypes.data % CACHE_LINE_BYTES
    start = bytes_to_boundary // DOUBLE_BYTES
    return oversized[start : start + size].reshape(shape)


@kernel
def _simulate_chunk(groups: _Groups, customers: _Customers) -> None:
    """Take every group through a chunk of customers, and add to its tally."""
    for group in range(len(groups.plans)):
        start = groups.ring_starts[group]
        stop = groups.ring_starts[group + 1]
        ring = groups.rings[start:stop]
        departures = groups.departures[group]
        _simulate_group(groups, group, ring, customers)
        # Each chunk counts time from its own start, so that ticks stay exact in doubles.
        origin = broadcast(customers.arrivals[-1])
        _subtract_from_rows(ring, len(ring) // LANES, origin)
        _subtract_from_rows(departures, len(departures), origin)


@inlined
def _simulate_group(groups: _Groups, group: int, ring: Array, customers: _Customers) -> None:
    """Offer each customer to the policies of one group, whose ring of finish times is given."""
    plans = groups.plans[group]
    offsets = groups.offsets[group]
    departures, tally = groups.departures[group], groups.tallies[group]

    zero = broadcast(0.0)
    one = broadcast(1.0)
    never = broadcast(NEVER)

    s = load(plans, BASE_STOCK)
    c = load(plans, BASE_BACKLOG)
    q = load(plans, ACCEPTANCE)
    qlt = load(plans, QLT)
    # With s = 0 there is never stock, and with s + c = 0 never a sale, whatever the ring holds.
    earliest_stock = where(s > zero, zero, never)
    earliest_space = where(s + c > zero, zero, never)

    next_slot = load(offsets, NEXT_SLOT)
    stock_lag = load(offsets, STOCK_LAG)
    backlog_lag = load(offsets, BACKLOG_LAG)
    ring_mask = broadcast(len(ring) - 1)

    # The group starts with its longest warm-up. Each lane counts down to the start of its own.
    skipped = max(0, -int(max(plans[WARMUP])) - customers.first)
    until_warmup = broadcast(float(-customers.first - skipped)) - load(plans, WARMUP)

    # These totals stay in registers until the chunk ends.
    sales = from_stock = waited = late = refused = worked = zero

    # Unsigned indices spare Numba's test for negative ones.
    for customer in range(np.uint64(skipped), np.uint64(len(customers.arrivals))):
        now = broadcast(customers.arrivals[customer])

        # Each condition of a sale is the time from which it holds, and not a flag, because
        # combining flags is slow without AVX-512.
        stock_from = maximum(gather(ring, (next_slot - stock_lag) & ring_mask), earliest_stock)
        space_from = maximum(gather(ring, (next_slot - backlog_lag) & ring_mask), earliest_space)
        willing = q > broadcast(customers.reluctance[customer])
        sale_from = where(willing, space_from, stock_from)
        is_sale = maximum(sale_from, until_warmup * never) <= now
        until_warmup = until_warmup - one

        sold = where(is_sale, one, zero)
        slot = next_slot & ring_mask
        next_slot = next_slot + where(is_sale, broadcast(LANES), broadcast(0))
        sales = sales + sold
        worked = add_product(worked, broadcast(customers.bottleneck_work[customer]), sold)
        from_stock = from_stock + where(stock_from <= now, one, zero)
        refused = refused + where(willing, one - sold, zero)

        if len(groups.blocking_rows):
            finish = _pass_through_buffers(groups, group, customers.work, customer, now, sold)
        else:
            finish = _pass_through_line(customers.work, customer, now, sold, departures, tally)
        # Where there was no sale, the next part will overwrite this slot.
        scatter(ring, slot, finish)

        # Part n − s fills the sale. With s = 0 that is the part just released.
        filled = where(finish > stock_from, stock_from, finish)
        wait = (filled - now) * sold
        waited = waited + maximum(wait, zero)
        late = late + where(wait > qlt, one, zero)

    store(offsets, NEXT_SLOT, next_slot)
    _add_to_row(tally, ORDERS, sales)
    _add_to_row(tally, FROM_STOCK, from_stock)
    _add_to_row(tally, WAITED, waited)
    _add_to_row(tally, LATE, late)
    _add_to_row(tally, REFUSED, refused)
    _add_to_row(tally, len(tally) + WORKED, worked)


@inlined
def _pass_through_line(
    work: Array, customer: int, now: Vector, sold: Vector, departures: Array, tally: Array
) -> Vector:
    """Apply the recursion to one customer's part, and return when it leaves the last station.

    `sold` is 1 in the lanes that release the part, and 0 in the others. There the part is released
    at time 0 with no work, which changes nothing and spares the masked stores that stall some
    processors.
    """
    departure = now * sold
    for station in range(len(work)):
        start = maximum(departure, load(departures, station))
        own_work = broadcast(work[np.uint64(station), customer])
        departure = add_product(start, own_work, sold)
        store(departures, station, departure)

        row = AT_STATION + station
        since_release = departure - now
        store(tally, row, add_product(load(tally, row), since_release, sold))
    return departure


@inlined
def _pass_through_buffers(
    groups: _Groups, group: int, work: Array, customer: int, now: Vector, sold: Vector
) -> Vector:
    """Do as `_pass_through_line` does, on a line with buffers. Lanes with no sale do not change."""
    departures = groups.departures[group]
    tally = groups.tallies[group]
    is_sale = sold > broadcast(0.0)
    departure = now
    for station in range(len(work)):
        row = groups.first_rows[np.uint64(station)]
        start = maximum(departure, load(departures, row))
        finish = start + broadcast(work[np.uint64(station), customer])
        departure = maximum(finish, load(departures, groups.blocking_rows[np.uint64(station)]))

        newer = departure
        while row < groups.first_rows[np.uint64(station + 1)]:
            older = load(departures, row)
            store(departures, row, where(is_sale, newer, older))
            newer = older
            row += 1

        _add_to_row(tally, AT_STATION + station, (departure - now) * sold)
        _add_to_row(tally, AT_STATION + len(work) + station, (departure - finish) * sold)
    return departure


@inlined
def _add_to_row(array: Array, row: int, amount: Vector) -> None:
    store(array, row, load(array, row) + amount)


@inlined
def _subtract_from_rows(array: Array, row_count: int, amount: Vector) -> None:
    for row in range(row_count):
        store(array, row, load(array, row) - amount)
