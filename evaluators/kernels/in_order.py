"""The recursion for lines with one machine at each station, where no part overtakes another.

Part n leaves a station at max(when it left the one before, when part n − 1 left this one) plus
its work. Order n is filled by part n − s, so a customer finds stock if part n − s is done, and
room in the backlog if part n − s − c is. A ring of finish times is all the state.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.kernels import regeneration
from evaluators.kernels.lanes import (
    LANES,
    add_product,
    gather,
    later,
    load,
    scatter,
    splat,
    store,
    where,
)
from evaluators.model.line import Line
from evaluators.simulation.caching import kernel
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

S, C, Q, QLT, WARMUP = range(5)  # as in Plan
NEXT, FILLS, FREES = range(3)  # the next part's place in the ring, and how far back to look


def simulate(line: Line, plans: list[Plan], chunks: Iterable[Chunk], sift: bool) -> Array:
    stations, count = len(line.stations), len(plans)
    table = np.array(plans, dtype=float)
    # Lanes of like warm-up can skip the same customers. The last vector is padded with copies.
    order = np.lexsort((table[:, S] + table[:, C], table[:, WARMUP]))
    padded = np.append(order, np.full(-count % LANES, order[-1]))
    rules = np.ascontiguousarray(table[padded].reshape(-1, LANES, 5).transpose(0, 2, 1))
    s, parts = rules[:, S].astype(np.int64), (rules[:, S] + rules[:, C]).astype(np.int64)
    places = np.stack([np.zeros_like(s) + np.arange(LANES), s * LANES, parts * LANES], axis=1)
    sizes = np.array([LANES << int(most).bit_length() for most in parts.max(axis=1)])
    ends = np.concatenate([[0], np.cumsum(sizes)])
    rings = _aligned(int(ends[-1]))
    left = _aligned(len(rules), stations, LANES)
    tallies = _aligned(len(rules), AT_STATION + stations + 1, LANES)
    quiet, total = [np.zeros(AT_STATION + stations + 1)], _Exact(tallies.shape)
    if sift:
        chunks = regeneration.eventful(chunks, int(s.min()), line.bottleneck, quiet)
    for chunk in chunks:
        customers = (chunk.first, np.cumsum(chunk.gaps), chunk.reluctance, chunk.work)
        _play(*customers, chunk.work[line.bottleneck], rules, places, rings, ends, left, tallies)
        if chunk.measured:
            total.add(tallies)
        tallies.fill(0)
    for tally in quiet:
        tally[ORDERS] = tally[FROM_STOCK]
        total.add(tally[:, None])
    result = np.empty((count, AT_STATION + stations + 1))
    result[order] = total.value.transpose(0, 2, 1).reshape(len(padded), -1)[:count]
    result[:, ORDERS] -= result[:, FROM_STOCK]
    result[:, AT_STATION:WORKED] = np.diff(result[:, AT_STATION:WORKED], prepend=0)
    return result


class _Exact:
    """A sum of whole numbers that is the same in any order, though it pass 2⁵³."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._high, self._low = np.zeros((2, *shape))

    def add(self, values: Array) -> None:
        high = np.floor(values * 2.0**-26)
        self._high += high
        self._low += values - high * 2.0**26

    @property
    def value(self) -> Array:
        return np.asarray(self._high * 2.0**26 + self._low)


def _aligned(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)


@kernel
def _play(
    first: int,
    arrivals: Array,
    reluctance: Array,
    work: Array,
    slowest: Array,
    rules: Array,
    places: NDArray[np.int64],
    rings: Array,
    ends: NDArray[np.int64],
    left: Array,
    tallies: Array,
) -> None:
    """Counts all sales under ORDERS, and at each station the time since a part's release."""
    zero, one, huge, step = splat(0.0), splat(1.0), splat(1e200), splat(LANES)
    for group in range(len(rules)):
        rule, tally, last = rules[group], tallies[group], left[group]
        ring = rings[ends[group] : ends[group + 1]]
        wrap = splat(len(ring) - 1)
        q, qlt = load(rule, Q), load(rule, QLT)
        no_stock = where(load(rule, S) > zero, zero, huge)
        no_room = where(load(rule, S) + load(rule, C) > zero, zero, huge)
        n = load(places[group], NEXT)
        fills, frees = load(places[group], FILLS), load(places[group], FREES)
        sales = from_stock = waited = late = refused = worked = zero
        skipped = max(0, -int(max(rule[WARMUP])) - first)
        ahead = splat(float(-first - skipped)) - load(rule, WARMUP)  # customers before its own
        # Unsigned indices spare Numba's test for negative ones.
        for j in range(np.uint64(skipped), np.uint64(len(arrivals))):
            now = splat(arrivals[j])
            # Times and not flags, because without AVX-512 combining flags is slow.
            filled = later(gather(ring, (n - fills) & wrap), no_stock)
            room = later(gather(ring, (n - frees) & wrap), no_room)
            willing = q > splat(reluctance[j])
            sold = later(where(willing, room, filled), ahead * huge) <= now
            ahead = ahead - one
            # A lost customer's part is released at 0 with no work, which changes nothing and
            # spares the masked stores that stall some processors.
            weight = where(sold, one, zero)
            finish, slot = now * weight, n & wrap
            n = n + where(sold, step, splat(0))
            sales = sales + weight
            worked = add_product(worked, splat(slowest[j]), weight)
            from_stock = from_stock + where(filled <= now, one, zero)
            refused = refused + where(willing, one - weight, zero)
            for k in range(len(work)):
                start = later(finish, load(last, k))
                finish = add_product(start, splat(work[np.uint64(k), j]), weight)
                store(last, k, finish)
                place = AT_STATION + k
                store(tally, place, add_product(load(tally, place), finish - now, weight))
            scatter(ring, slot, finish)
            wait = (where(finish > filled, filled, finish) - now) * weight
            waited = waited + later(wait, zero)
            late = late + where(wait > qlt, one, zero)
        store(places[group], NEXT, n)
        store(tally, ORDERS, load(tally, ORDERS) + sales)
        store(tally, FROM_STOCK, load(tally, FROM_STOCK) + from_stock)
        store(tally, WAITED, load(tally, WAITED) + waited)
        store(tally, LATE, load(tally, LATE) + late)
        store(tally, REFUSED, load(tally, REFUSED) + refused)
        store(tally, len(tally) + WORKED, load(tally, len(tally) + WORKED) + worked)
        # Each chunk counts time from its own start, so that ticks stay exact in doubles.
        origin = splat(arrivals[-1])
        for row in range(len(ring) // LANES):
            store(ring, row, load(ring, row) - origin)
        for k in range(len(work)):
            store(last, k, load(last, k) - origin)
