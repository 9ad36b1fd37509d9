"""The kernel for any line: one finish at a time.

A station keeps its parts in one ring, in the order in which they will leave: those that are
blocked, those in work by their finish, and those that wait. Of finishes at the same tick, the one
furthest downstream goes first, and a customer last. Time is in whole ticks from the start.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.line import Line
from evaluators.simulation.caching import kernel
from evaluators.simulation.streams import GOOD, Chunk
from evaluators.simulation.tally import (
    AT_STATION,
    BLOCKED,
    FROM_STOCK,
    ITEMS_REFUSED,
    ITEMS_SOLD,
    LATE,
    ORDERS,
    ORDERS_WAITED,
    REFUSED,
    WAITED,
    WORKED,
    Plan,
)
from evaluators.simulation.timetable import FOR_EVER, Timetables

Integers = NDArray[np.int64]

PART, DUE, SINCE = range(3)  # of a place in a ring
PLACED, MISSING, COUNTED = range(3)  # of an order
# Of a station: where its blocked, working and waiting parts begin and end; its next finish; the
# span of its hours that it was last seen in; and what does not change.
HEAD, WORKING, WAITING, TAIL, NEXT, OPENS, CLOSES, MACHINES, ROOM, RING, MASK = range(11)
STOCK, OLDEST_ORDER, NEWEST_ORDER, NOW, LOWEST = range(5)  # of the books; stock is less the backlog
START, END, BEFORE = range(3)  # of a span of hours

index = np.uint64  # unsigned, which spares Numba's test for negative ones


class States(NamedTuple):
    """A line for each policy. `rings` and `orders` hold those of all, end to end."""

    c: Integers
    q: Array
    qlt: Array
    stations: Integers
    rings: Integers
    orders: Integers
    order_ends: Integers
    books: Integers
    tallies: Array


class Customers(NamedTuple):
    """A chunk as the kernel takes it."""

    first: int
    measured: bool
    patient: bool  # whether each comes only once there is stock
    arrivals: Integers
    reluctance: Array
    sizes: Integers
    firsts: Integers  # the number of each one's first part
    parts: Integers  # a row for each: its work at each station, its fate, and whether it counts
    base: int  # the number of the first row
    hours: Integers
    weeks: Integers
    bottleneck: int
    coupled: bool  # whether a station can affect one before it


def saturated(line: Line, tables: Timetables, parts: int, chunks: Iterable[Chunk]) -> Iterator[int]:
    """The time at each chunk's end, if each of this many parts is sold the moment it is done."""
    state = empty(line, [Plan(parts, 0, 0.0, 0.0, 0)])
    at_once = (chunk._replace(gaps=np.zeros_like(chunk.gaps)) for chunk in chunks)
    for customers in prepared(line, tables, state, np.zeros(1, bool), at_once):
        if customers.measured:
            play(customers._replace(patient=True), state, 0, 0, len(customers.arrivals))
            yield int(state.books[0, NOW])


def prepared(
    line: Line, tables: Timetables, states: States, idle: NDArray[np.bool_], chunks: Iterable[Chunk]
) -> Iterator[Customers]:
    """Parts are numbered from the start, and kept while a line that is not idle holds them."""
    coupled = line.blocking or any(station.scrap for station in line.stations[1:])
    fixed = (*_tabulated(tables), line.bottleneck, coupled)
    parts, base, now = np.zeros((0, len(line.stations) + 2), np.int64), 0, 0
    for chunk in chunks:
        oldest = _oldest_part(states.stations, states.rings, idle, base + len(parts))
        kept, base, sizes, fates = parts[oldest - base :], oldest, chunk.sizes, chunk.fates
        parts = np.empty((len(kept) + len(fates), parts.shape[1]), np.int64)
        parts[: len(kept)] = kept
        arrivals, firsts = np.empty((2, len(sizes)), np.int64)
        _lay_out(
            chunk.gaps,
            chunk.work,
            sizes,
            fates,
            chunk.measured,
            now,
            base + len(kept),
            arrivals,
            firsts,
            parts[len(kept) :],
        )
        now = int(arrivals[-1])
        yield Customers(
            chunk.first,
            chunk.measured,
            False,
            arrivals,
            chunk.reluctance,
            sizes,
            firsts,
            parts,
            base,
            *fixed,
        )
    # One customer who wants nothing sees every part finished.
    arrivals, sizes, firsts = np.array([[FOR_EVER - 1], [0], [0]])
    yield Customers(0, False, False, arrivals, np.ones(1), sizes, firsts, parts, base, *fixed)


def _tabulated(tables: Timetables) -> tuple[Integers, Integers]:
    """The spans of each station and then of waits, with the lengths of the week and its hours."""
    every = [*tables.stations, tables.waits]
    hours = np.full((len(every), max(len(table.starts) for table in every) + 1, 3), FOR_EVER)
    for spans, table in zip(hours, every, strict=True):
        spans[: len(table.starts)] = np.transpose([table.starts, table.ends, table.before])
    return hours, np.array([(table.week, table.weekly) for table in every])


def empty(line: Line, plans: list[Plan]) -> States:
    s, c, q, qlt, _ = (np.array(column) for column in zip(*plans, strict=True))
    stations = np.zeros((len(plans), len(line.stations), MASK + 1), np.int64)
    stations[..., NEXT], stations[..., MACHINES] = FOR_EVER, [at.machines for at in line.stations]
    stations[..., ROOM] = [
        FOR_EVER if at.buffer is None else at.machines + at.buffer for at in line.stations
    ]
    sizes = _power_above(np.minimum(stations[..., ROOM], (s + c)[:, None]))
    stations[..., RING], stations[..., MASK] = (
        sizes.cumsum().reshape(sizes.shape) - sizes,
        sizes - 1,
    )
    order_ends = np.append(0, _power_above(c).cumsum())
    books = np.zeros((len(plans), LOWEST + 1), np.int64)
    books[:, STOCK] = s
    return States(
        c,
        q.astype(float),
        qlt.astype(float),
        stations,
        np.zeros((sizes.sum(), 3), np.int64),
        np.zeros((order_ends[-1], 3), np.int64),
        order_ends,
        books,
        np.zeros((len(plans), AT_STATION + BLOCKED + 2 * len(line.stations) + 1)),
    )


def _power_above(counts: Integers) -> Integers:
    return np.asarray(1 << np.frexp(counts)[1].astype(np.int64))


@kernel
def _open_before(hours: Integers, weeks: Integers, k: int, time: int) -> int:
    count, rest = divmod(time, weeks[k, 0])
    span = 0
    while hours[k, span + 1, START] <= rest:
        span += 1
    inside = max(0, min(rest, hours[k, span, END]) - hours[k, span, START])
    return int(count * weeks[k, 1] + hours[k, span, BEFORE] + inside)


@kernel
def _finish(
    hours: Integers, weeks: Integers, stations: Integers, k: int, now: int, work: int
) -> int:
    """Where work leaves the span that the station was last in. It notes the new one."""
    if work == 0:
        return now
    count, rest = divmod(_open_before(hours, weeks, k, now) + work - 1, weeks[k, 1])
    span = 0
    while hours[k, span + 1, BEFORE] <= rest:
        span += 1
    stations[k, OPENS] = count * weeks[k, 0] + hours[k, span, START]
    stations[k, CLOSES] = count * weeks[k, 0] + hours[k, span, END]
    return int(stations[k, OPENS] + rest + 1 - hours[k, span, BEFORE])


@kernel
def _lay_out(
    gaps: Array,
    work: Array,
    sizes: Integers,
    fates: Integers,
    measured: bool,
    now: int,
    base: int,
    arrivals: Integers,
    firsts: Integers,
    parts: Integers,
) -> None:
    part = 0
    for j in range(len(gaps)):
        now += int(gaps[j])
        arrivals[j], firsts[j], missing = now, base + part, sizes[j]
        while missing:
            for k in range(len(work)):
                parts[index(part), index(k)] = work[index(k), index(part)]
            parts[index(part), -2], parts[index(part), -1] = fates[index(part)], measured
            missing -= fates[index(part)] == GOOD
            part += 1


@kernel
def _oldest_part(stations: Integers, rings: Integers, idle: NDArray[np.bool_], oldest: int) -> int:
    for policy in range(len(stations)):
        for k in range(0 if idle[policy] else stations.shape[1]):
            at = stations[policy, k]
            for number in range(at[HEAD], at[TAIL]):
                oldest = min(oldest, rings[at[RING] + (number & at[MASK]), PART])
    return oldest


@kernel
def play(customers: Customers, states: States, policy: int, first: int, stop: int) -> None:
    """The customers with these numbers in the chunk."""
    rule = (states.c[policy], states.q[policy], states.qlt[policy])
    orders = states.orders[states.order_ends[policy] : states.order_ends[policy + 1]]
    own = (
        states.stations[policy],
        states.rings,
        orders,
        states.books[policy],
        states.tallies[policy],
    )
    # Numba drops a last write to an array that came out of a tuple, so each is an argument.
    _play(*(customers[1:] + rule + own + (first, stop)))


@kernel
def _play(
    measured: bool,
    patient: bool,
    arrivals: Integers,
    reluctance: Array,
    sizes: Integers,
    firsts: Integers,
    parts: Integers,
    base: int,
    hours: Integers,
    weeks: Integers,
    bottleneck: int,
    coupled: bool,
    c: int,
    q: float,
    qlt: float,
    stations: Integers,
    rings: Integers,
    orders: Integers,
    books: Integers,
    tally: Array,
    first: int,
    stop: int,
) -> None:
    count = len(stations)
    more = AT_STATION + count

    def place(k: int, number: int) -> np.uint64:
        return index(stations[index(k), RING] + (number & stations[index(k), MASK]))

    def move(source: np.uint64, target: np.uint64) -> None:
        for field in range(3):
            rings[target, field] = rings[source, field]

    def start(k: int, now: int) -> None:
        """The first waiting part, if a machine is free."""
        at = stations[index(k)]
        number = at[WAITING]
        if number < at[TAIL] and number - at[HEAD] < at[MACHINES]:
            part, since = rings[place(k, number), PART], rings[place(k, number), SINCE]
            work = parts[index(part - base), index(k)]
            now = max(now, since)
            due = now + work
            if now < at[OPENS] or due > at[CLOSES]:
                due = _finish(hours, weeks, stations, k, now, work)
            while number > at[WORKING] and rings[place(k, number - 1), DUE] > due:
                move(place(k, number - 1), place(k, number))
                number -= 1
            own = place(k, number)
            rings[own, PART], rings[own, DUE], rings[own, SINCE] = part, due, since
            at[WAITING] += 1
            at[NEXT] = min(at[NEXT], due)

    def join(k: int, part: int, now: int) -> None:
        own = place(k, stations[index(k), TAIL])
        rings[own, PART], rings[own, SINCE] = part, now
        stations[index(k), TAIL] += 1
        start(k, now)

    def leave(k: int, now: int) -> int:
        """The part at the head of the ring frees its machine."""
        own = place(k, stations[index(k), HEAD])
        part, due = rings[own, PART], rings[own, DUE]
        if parts[index(part - base), index(count + 1)]:
            tally[index(AT_STATION + k)] += now - rings[own, SINCE]
            if k == bottleneck:
                tally[WORKED] += parts[index(part - base), index(k)]
            if due < now:
                blocked = now - due
                if due < stations[index(k), OPENS] or now > stations[index(k), CLOSES]:
                    blocked = _open_before(hours, weeks, k, now) - _open_before(
                        hours, weeks, k, due
                    )
                tally[index(more + BLOCKED + k)] += blocked
        stations[index(k), HEAD] += 1
        start(k, now)
        return int(part)

    def deliver(now: int) -> None:
        books[STOCK] += 1
        if books[STOCK] <= 0:
            order = orders[index(books[OLDEST_ORDER] & (len(orders) - 1))]
            order[MISSING] -= 1
            books[OLDEST_ORDER] += order[MISSING] == 0
            if order[COUNTED]:
                wait = now - order[PLACED]
                tally[WAITED] += wait
                if order[MISSING] == 0:
                    if weeks[count, 0] < FOR_EVER:
                        wait = _open_before(hours, weeks, count, now)
                        wait -= _open_before(hours, weeks, count, order[PLACED])
                    tally[more + ORDERS_WAITED] += wait
                    tally[LATE] += wait > qlt

    now = books[NOW]
    for j in range(first, stop):
        reached = 0
        while True:
            k, due = 0, FOR_EVER
            if coupled:
                for other in range(count):
                    finish = stations[index(other), NEXT]
                    k, due = other if finish <= due else k, min(due, finish)
            else:  # then each station can catch up in turn
                while reached < count - 1 and stations[index(reached), NEXT] > arrivals[j]:
                    reached += 1
                k, due = reached, stations[index(reached), NEXT]
            if due > arrivals[j] and not (patient and books[STOCK] == 0):
                break
            now, at = due, stations[index(k)]
            own = place(k, at[WORKING])
            part, since = rings[own, PART], rings[own, SINCE]
            at[WORKING] += 1
            at[NEXT] = rings[place(k, at[WORKING]), DUE] if at[WORKING] < at[WAITING] else FOR_EVER
            scrapped = parts[index(part - base), index(count)] == k
            if scrapped:  # it passes the parts that are blocked
                for number in range(at[WORKING] - 1, at[HEAD], -1):
                    move(place(k, number - 1), place(k, number))
                own = place(k, at[HEAD])
                rings[own, PART], rings[own, DUE], rings[own, SINCE] = part, now, since
            elif k + 1 < count:
                ahead = stations[index(k + 1)]
                if ahead[TAIL] - ahead[HEAD] >= ahead[ROOM]:
                    continue
            # Each part that leaves makes room for one that was blocked behind it.
            while True:
                part = leave(k, now)
                if scrapped or k + 1 < count:
                    join(0 if scrapped else k + 1, part + scrapped, now)
                else:
                    deliver(now)
                k, scrapped = k - 1, False
                if k < 0 or stations[index(k), HEAD] == stations[index(k), WORKING]:
                    break
        now, size = max(now, arrivals[j]), sizes[j]
        books[LOWEST] = min(books[LOWEST], books[STOCK] - size)
        if max(books[STOCK], 0) >= size:
            tally[FROM_STOCK] += measured
        elif reluctance[j] >= q:
            continue
        elif size - books[STOCK] <= c:
            tally[ORDERS] += measured
            order = orders[index(books[NEWEST_ORDER] & (len(orders) - 1))]
            order[PLACED], order[MISSING], order[COUNTED] = (
                now,
                size - max(books[STOCK], 0),
                measured,
            )
            books[NEWEST_ORDER] += 1
        else:
            tally[REFUSED] += measured
            tally[more + ITEMS_REFUSED] += size * measured
            continue
        books[STOCK] -= size
        tally[more + ITEMS_SOLD] += size * measured
        part = firsts[j]
        for _ in range(size):
            join(0, part, now)
            while parts[index(part - base), index(count)] != GOOD:
                part += 1
            part += 1
    books[NOW] = now
