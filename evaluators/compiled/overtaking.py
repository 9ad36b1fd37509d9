"""The kernel for lines with parallel machines, where one part can overtake another.

A part is given its finish time as it joins a station: the machine that frees first is the one
with the m-th latest finish so far. Each station keeps its parts sorted by finish, and when a
customer arrives all that is due moves on, station by station. No common event queue is needed.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.line import Line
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

Integers = NDArray[np.int64]


class _State(NamedTuple):
    """A ring for each station, then one for the orders, then one for the unused part numbers."""

    due: Array  # a part's finish, or an order's time
    who: Integers  # a part's number, or whether an order is measured
    head: Integers
    tail: Integers
    needs: Array  # by part number: its work at each station, then 1 if it is measured
    tally: Array


def simulate(line: Line, plans: list[Plan], chunks: Iterable[Chunk]) -> Array:
    machines = np.array([station.machines for station in line.stations])
    states = [_empty(len(machines), plan) for plan in plans]

    def play(first: int, measured: bool, arrivals: Array, reluctance: Array, work: Array) -> None:
        for plan, state in zip(plans, states, strict=True):
            skip = max(0, -plan.warmup - first)
            policy = (plan.s, plan.c, plan.q, plan.qlt)
            _play(
                skip,
                measured,
                arrivals,
                reluctance,
                work,
                machines,
                line.bottleneck,
                *policy,
                *state,
            )

    for chunk in chunks:
        play(chunk.first, chunk.measured, np.cumsum(chunk.gaps), chunk.reluctance, chunk.work)
    # One unmeasured customer at the end of time sees every part finished.
    play(0, False, np.array([1e300]), np.ones(1), np.zeros((len(machines), 1)))
    return np.array([state.tally for state in states])


def _empty(stations: int, plan: Plan) -> _State:
    size = 1 << (plan.s + plan.c).bit_length()
    who = np.zeros((stations + 2, size), np.int64)
    who[-1] = np.arange(size)
    head, tail = np.zeros((2, stations + 2), np.int64)
    tail[-1] = size
    due, needs = np.zeros((stations + 1, size)), np.zeros((size, stations + 1))
    return _State(due, who, head, tail, needs, np.zeros(AT_STATION + stations + 1))


@kernel
def _play(
    skip: int,
    measured: bool,
    arrivals: Array,
    reluctance: Array,
    work: Array,
    machines: Integers,
    bottleneck: int,
    s: int,
    c: int,
    q: float,
    qlt: float,
    due: Array,
    who: Integers,
    head: Integers,
    tail: Integers,
    needs: Array,
    tally: Array,
) -> None:
    stations, size = len(machines), due.shape[1]
    orders, unused = stations, stations + 1

    def slot(count: int) -> np.uint64:
        return np.uint64(count & (size - 1))

    def join(k: int, part: int, now: float) -> None:
        place, start = tail[k], now
        if place - head[k] >= machines[k]:
            start = max(now, due[k, slot(place - machines[k])])
        finish = start + needs[part, k]
        tally[AT_STATION + k] += (finish - now) * needs[part, stations]
        while place > head[k] and due[k, slot(place - 1)] > finish:
            due[k, slot(place)] = due[k, slot(place - 1)]
            who[k, slot(place)] = who[k, slot(place - 1)]
            place -= 1
        due[k, slot(place)], who[k, slot(place)] = finish, part
        tail[k] += 1

    def deliver(part: int, now: float) -> None:
        who[unused, slot(tail[unused])] = part
        tail[unused] += 1
        if tail[orders] > head[orders]:
            oldest = slot(head[orders])
            wait = (now - due[orders, oldest]) * who[orders, oldest]
            tally[WAITED] += wait
            tally[LATE] += wait > qlt
            head[orders] += 1

    for j in range(skip, len(arrivals)):
        now = arrivals[j]
        for k in range(stations):
            while tail[k] > head[k] and due[k, slot(head[k])] <= now:
                first = slot(head[k])
                head[k] += 1
                if k + 1 < stations:
                    join(k + 1, who[k, first], due[k, first])
                else:
                    deliver(who[k, first], due[k, first])
        in_line = size - (tail[unused] - head[unused])
        if in_line < s:
            tally[FROM_STOCK] += measured
        elif reluctance[j] >= q:
            continue
        elif in_line < s + c:
            tally[ORDERS] += measured
            due[orders, slot(tail[orders])], who[orders, slot(tail[orders])] = now, measured
            tail[orders] += 1
        else:
            tally[REFUSED] += measured
            continue
        part = who[unused, slot(head[unused])]
        head[unused] += 1
        for k in range(stations):
            needs[part, k] = work[k, j]
        needs[part, stations] = measured
        tally[WORKED] += work[bottleneck, j] * measured
        join(0, part, now)
    # Each chunk counts time from its own start, so that ticks stay exact in doubles.
    for k in range(stations + 1):
        for count in range(head[k], tail[k]):
            due[k, slot(count)] -= arrivals[-1]
