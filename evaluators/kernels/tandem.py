"""Simulates single machines in series with buffers, order sizes and hours, with no event list.

The policy is (s, c, qlt): a base stock s, a base backlog c and a quoted lead time. Each item sold
releases one part. Without scrap no part overtakes another, so its whole way through the line is
known at its release. With blocking after service and b(k) places in front of station k, part n
finishes there at F and departs at D:

    F(n, k) = max(D(n, k − 1), D(n − 1, k)) + W(n, k)
    D(n, k) = max(F(n, k), D(n − b(k + 1) − 1, k + 1))

W is its work, which is added within the station's working hours, and D(n, −1) is its release. Part
n − s fills the sale of item n. So a customer whose last item would be n finds stock if part n − s
is *delivered*, which is to say has left the line, and space in the backlog if part n − s − c is.

Policies may share a *nominal path*, the history of the line that turns nobody away. A policy whose
parts in the line have that path's times is *on the path*, and is not simulated. It leaves at the
first customer whom its stock cannot serve, and joins again once the times are the same. It
subtracts the path's tally when it joins and adds it when it leaves. Tallies are sums of integers,
so sharing changes no result.

Times are in whole ticks. A tally is a row of totals, with the columns of `simulation.tally` for a
line with features, and RAW_MATERIAL before the last. In the shapes, P is the number of policies,
the nominal one among them, K of stations, N of the customers in a chunk and M of their parts.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple, cast

import numpy as np
from numba import types
from numba.extending import intrinsic

from evaluators.common import Array
from evaluators.kernels.events import hours
from evaluators.kernels.events.demand import transpose
from evaluators.kernels.events.state import (
    FIRST_STATION,
    RAW_MATERIAL,
    Calendar,
    Integers,
    Record,
    Records,
    assign_rings,
    unsigned,
)
from evaluators.model.line import Line
from evaluators.simulation.caching import inlined, kernel
from evaluators.simulation.streams import Chunk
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

# The fewest policies with a high base stock that repay the cost of simulating the nominal path.
FEWEST_SHARING_POLICIES = 3
# The index of the nominal path's policy. The others follow by rising base stock.
NOMINAL = cast(int, np.int64(0))
# A total of ticks can outgrow 64 bits, so all above its lowest LOW_BITS is carried to a second
# word. Between two carries it takes CARRY_PARTS times of up to 2⁵³ ticks. Both are powers of two.
LOW_BITS = 32
CARRY_PARTS = 256


class _Policy(Record):
    """A policy's rules, and where it stands."""

    s: int
    c: int
    q: float
    qlt: float
    warmup: int
    ring_start: int  # of the ring that holds the times of its deliveries
    ring_mask: int
    released: int  # parts so far; on the path, less those that the path has released
    on_path: int  # 1 or 0
    may_join: int  # the time before which it stays off the path


class _OpenSpan(Record):
    """The span of working hours in which a station was last seen, which spares a search."""

    opens: int
    closes: int


class _Lines(NamedTuple):
    """The same line under each policy.

    Attributes:
        policies: Records of `_Policy`, shape (P,).
        deliveries: The policies' rings, end to end, with the times at which the last s + c parts
            leave the line.
        departures: A ring for each policy with D of the latest *visits*, where that of part n to
            station k has the number nK + k. Its length is a power of two above the longest lag.
        spans: Records of `_OpenSpan`, shape (P, K).
        tallies: The low word of each total, shape (P, columns).
        carries: The high word of each total, shape (P, columns).
        lags: How far before a visit to each station is the one whose end makes a place for its
            part at the next, shape (K,). Where nothing blocks it is K, which holds up no part.
        calendar: The working hours.
        has_hours: Whether any station ever closes.
        bottleneck: The index of the station whose work is tallied.
        shared: Whether the nominal path is simulated.
    """

    policies: Records
    deliveries: Integers
    departures: Integers
    spans: Records
    tallies: Integers
    carries: Integers
    lags: Integers
    calendar: Calendar
    has_hours: bool
    bottleneck: int
    shared: bool


class _Customers(NamedTuple):
    """A chunk of customers as the kernel takes it.

    Attributes:
        first: The number of the first customer, which is negative in the warm-up.
        gaps: The interarrival time before each, shape (N,).
        reluctance: A customer accepts the quoted lead time if this is below q, shape (N,).
        sizes: The items that each wants, shape (N,).
        work: The work of their parts, shape (M, K).
    """

    first: int
    gaps: Array
    reluctance: Array
    sizes: Integers
    work: Integers


class _Customer(NamedTuple):
    """One customer, whose parts have the rows of the chunk's `work` from `first_part` on."""

    arrival: int
    reluctance: float
    size: int
    first_part: int


def simulate(
    line: Line, timetables: Timetables, plans: list[Plan], chunks: Iterable[Chunk], shared: bool
) -> Array:
    """Simulate one replication of each plan.

    Args:
        line: A line with one machine at each station, no scrap and none of the floor's features.
        timetables: Its working hours, in ticks.
        plans: The policies.
        chunks: The customers of the replication, in order.
        shared: Whether the plans share a nominal path. It changes the speed, and not the result.

    Returns:
        A tally for each plan, shape (plans, columns).
    """
    by_stock = np.argsort([plan.s for plan in plans])
    lines = _empty_lines(line, timetables, [plans[index] for index in by_stock], shared)
    now = 0
    for chunk in chunks:
        in_warmup = chunk.first < 0
        if not (in_warmup or chunk.measured):  # later customers delay no earlier part
            continue
        work = np.empty(chunk.work.shape[::-1], np.int64)
        transpose(chunk.work, work)
        customers = _Customers(chunk.first, chunk.gaps, chunk.reluctance, chunk.sizes, work)
        now = _simulate_chunk(lines, customers, now)
        if not chunk.measured:
            lines.tallies.fill(0)
            lines.carries.fill(0)
    return _totals(lines)[NOMINAL + 1 :][np.argsort(by_stock)]


def _empty_lines(line: Line, timetables: Timetables, plans: list[Plan], shared: bool) -> _Lines:
    """Return a full stock and an empty line for the nominal path, and for each of sorted plans."""
    # With the highest stock, the path has no waits to tally while any policy is on it.
    nominal = Plan(s=plans[-1].s if shared else 0, c=0, q=0.0, qlt=0.0, warmup=0)
    policies = _Policy.zeros(1 + len(plans))
    for field, values in zip(Plan._fields, zip(nominal, *plans, strict=True), strict=True):
        policies[field] = values
    policies["may_join"] = 0 if shared else FOR_EVER
    most_parts = policies["s"] + policies["c"]

    stations = len(line.stations)
    lags = np.full(stations, stations)
    for k, following in enumerate(line.stations[1:]):
        if following.buffer is not None and following.buffer < most_parts.max():
            lags[k] = (following.buffer + 1) * stations - 1
    visits = 1 << (int(lags.max()) + 1).bit_length()
    # A station has two columns. The last two are for the raw material and the bottleneck's work.
    tallies = np.zeros((len(policies), AT_STATION + BLOCKED + 2 * stations + 2), np.int64)
    return _Lines(
        policies=policies,
        deliveries=np.zeros(assign_rings(policies, most_parts), np.int64),
        departures=np.zeros((len(policies), visits), np.int64),
        spans=_OpenSpan.zeros(len(policies), stations),
        tallies=tallies,
        carries=np.zeros_like(tallies),
        lags=lags,
        calendar=hours.calendar_of(timetables),
        has_hours=not all(timetable.always for timetable in timetables.stations),
        bottleneck=line.bottleneck,
        shared=shared,
    )


def _totals(lines: _Lines) -> Array:
    """Return the tallies as doubles, as if every policy left the path now, shape (P, columns)."""
    on_path = lines.policies["on_path"][:, None]
    low = lines.tallies + on_path * lines.tallies[NOMINAL]
    high = lines.carries + on_path * lines.carries[NOMINAL]
    # After a last carry, equal totals have equal words and so are rounded alike.
    carried, low = np.divmod(low, 1 << LOW_BITS)
    return np.asarray((high + carried) * 2.0**LOW_BITS + low)


@kernel
def _simulate_chunk(lines: _Lines, customers: _Customers, now: int) -> int:
    """Take all policies through the customers who come after `now`. Return the last arrival."""
    policies = lines.policies
    first_part = 0
    last_off_path = len(policies)  # every later policy is on the path
    for number in range(len(customers.gaps)):
        now += int(customers.gaps[number])
        size = customers.sizes[number]
        customer = _Customer(now, customers.reluctance[number], size, first_part)
        first_part += size

        last_served = 0
        for index in range(NOMINAL + 1, len(policies)):
            policy: _Policy = policies[unsigned(index)]
            if customers.first + number < -policy.warmup:
                last_served = index
            elif not _follows_path(lines, index, customer):
                last_served = index
                _serve(lines, index, customer, customers.work)
            elif index > last_off_path:  # and all the rest have at least as much stock
                break
        last_off_path = last_served

        if lines.shared:
            _sell(lines, NOMINAL, customer, customers.work, FROM_STOCK)
    return now


@inlined
def _serve(lines: _Lines, index: int, customer: _Customer, work: Integers) -> None:
    """Have a policy serve a customer from stock, take their order, or lose them."""
    policy: _Policy = lines.policies[unsigned(index)]
    tally = lines.tallies[unsigned(index)]
    if _fits(lines, policy, customer, policy.s):
        outcome = FROM_STOCK
    elif customer.reluctance >= policy.q:
        return
    elif _fits(lines, policy, customer, policy.s + policy.c):
        outcome = ORDERS
    else:  # willing, but the backlog is full
        tally[REFUSED] += 1
        tally[unsigned(_feature_columns(lines) + ITEMS_REFUSED)] += customer.size
        return
    _sell(lines, index, customer, work, outcome)
    if outcome == ORDERS:
        filled = lines.deliveries[_slot(policy, policy.released - 1 - policy.s)]
        wait = hours.quoted_time(lines.calendar, customer.arrival, filled)
        tally[unsigned(_feature_columns(lines) + ORDERS_WAITED)] += wait
        tally[LATE] += wait > policy.qlt


@inlined
def _fits(lines: _Lines, policy: _Policy, customer: _Customer, most_parts: int) -> bool:
    """Say whether a policy's line would hold at most so many parts if the customer bought."""
    if customer.size > most_parts:
        return False
    must_have_left = policy.released + customer.size - 1 - most_parts
    return bool(lines.deliveries[_slot(policy, must_have_left)] <= customer.arrival)


@inlined
def _sell(lines: _Lines, index: int, customer: _Customer, work: Integers, outcome: int) -> None:
    """Release a part for each item of a sale, which is tallied in the column `outcome`."""
    policy: _Policy = lines.policies[unsigned(index)]
    tally = lines.tallies[unsigned(index)]
    now = customer.arrival
    tally[unsigned(outcome)] += 1
    tally[unsigned(_feature_columns(lines) + ITEMS_SOLD)] += customer.size
    for row in range(customer.first_part, customer.first_part + customer.size):
        part = policy.released
        own_work = work[unsigned(row)]
        if lines.has_hours:
            delivered = _pass_in_hours(lines, index, part, own_work, now)
        else:
            delivered = _pass(lines, index, part, own_work, now)
        lines.deliveries[_slot(policy, part)] = delivered
        policy.released = part + 1
        tally[WAITED] += _later(now, lines.deliveries[_slot(policy, part - policy.s)]) - now
        tally[WORKED] += own_work[unsigned(lines.bottleneck)]
        if part & (CARRY_PARTS - 1) == 0:
            _carry(lines, index)


@inlined
def _pass(lines: _Lines, index: int, part: int, work: Integers, now: int) -> int:
    """Take a part through stations that never close, and return when it leaves the last."""
    departures = lines.departures[unsigned(index)]
    stations = len(lines.lags)
    arrival = now
    for k in range(stations):
        visit = part * stations + k
        start = _later(arrival, departures[_place(departures, visit - stations)])
        finish = start + work[unsigned(k)]
        departure = _depart(departures, visit, lines.lags[unsigned(k)], finish)
        _tally_visit(lines, index, k, departure - arrival, departure - finish)
        arrival = departure
    return arrival


@inlined
def _pass_in_hours(lines: _Lines, index: int, part: int, work: Integers, now: int) -> int:
    """Do as `_pass` does, on stations that keep working hours."""
    calendar = lines.calendar
    departures = lines.departures[unsigned(index)]
    spans = lines.spans[unsigned(index)]
    stations = len(lines.lags)
    if hours.closes(calendar, FIRST_STATION):
        start = _later(now, departures[_place(departures, (part - 1) * stations)])
        begun = hours.first_moment(calendar, spans[0], FIRST_STATION, start, work[0])
        lines.tallies[unsigned(index), RAW_MATERIAL] += begun - now

    arrival = now
    for k in range(stations):
        span = spans[unsigned(k)]
        visit = part * stations + k
        start = _later(arrival, departures[_place(departures, visit - stations)])
        finish = hours.finish_time(calendar, span, k, start, work[unsigned(k)])
        departure = _depart(departures, visit, lines.lags[unsigned(k)], finish)
        blocked = hours.working_time(calendar, span, k, finish, departure)
        _tally_visit(lines, index, k, departure - arrival, blocked)
        arrival = departure
    return arrival


@inlined
def _depart(departures: Integers, visit: int, lag: int, finish: int) -> int:
    """Note and return the end of a visit, which is once the next station has a place."""
    departure: int = _later(finish, departures[_place(departures, visit - lag)])
    departures[_place(departures, visit)] = departure
    return departure


@inlined
def _tally_visit(lines: _Lines, index: int, k: int, stay: int, blocked: int) -> None:
    tally = lines.tallies[unsigned(index)]
    tally[unsigned(AT_STATION + k)] += stay
    tally[unsigned(_feature_columns(lines) + BLOCKED + k)] += blocked


@inlined
def _follows_path(lines: _Lines, index: int, customer: _Customer) -> bool:
    """Say whether the nominal path serves a customer for a policy, which joins or leaves it."""
    policy: _Policy = lines.policies[unsigned(index)]
    now = customer.arrival
    if now < policy.may_join:
        return False
    has_stock = _fits(lines, lines.policies[NOMINAL], customer, policy.s)
    if has_stock == policy.on_path:
        return has_stock
    if has_stock:
        policy.may_join = _end_of_difference(lines, index, now)
        if now < policy.may_join:
            return False
    _add_path(lines, index, -1 if has_stock else 1)
    policy.on_path = has_stock
    if not has_stock:
        policy.may_join = _copy_path(lines, index, now)
    return has_stock


@inlined
def _end_of_difference(lines: _Lines, index: int, now: int) -> int:
    """Return when the newest part that differs from the path's leaves, or `now` if none does.

    Times that are past make no difference, since they can hold up no later part.
    """
    policy: _Policy = lines.policies[unsigned(index)]
    nominal: _Policy = lines.policies[NOMINAL]
    own = lines.departures[unsigned(index)]
    path = lines.departures[NOMINAL]
    stations = len(lines.lags)
    back = 1
    while True:
        own_part = policy.released - back
        path_part = nominal.released - back
        own_delivery = lines.deliveries[_slot(policy, own_part)]
        path_delivery = lines.deliveries[_slot(nominal, path_part)]
        both_gone: int = max(now, own_delivery, path_delivery)
        if both_gone == now or own_delivery != path_delivery:
            return both_gone
        if back * stations <= len(own):
            for k in range(stations):
                own_departure = own[_place(own, own_part * stations + k)]
                path_departure = path[_place(path, path_part * stations + k)]
                if max(now, own_departure) != max(now, path_departure):
                    return both_gone
        back += 1


@inlined
def _copy_path(lines: _Lines, index: int, now: int) -> int:
    """Give a policy the parts that are in the nominal line. Return when they will all be gone.

    The rest of its rings keep times of older parts, which are past. Joining no sooner than the
    time returned keeps the cost of copying below that of simulating.
    """
    policy: _Policy = lines.policies[unsigned(index)]
    nominal: _Policy = lines.policies[NOMINAL]
    own = lines.departures[unsigned(index)]
    path = lines.departures[NOMINAL]
    stations = len(lines.lags)
    all_gone = now
    for back in range(1, policy.s + 1):
        own_part = policy.released - back
        path_part = nominal.released - back
        delivery = lines.deliveries[_slot(nominal, path_part)]
        if delivery <= now:
            break
        all_gone = max(all_gone, delivery)
        lines.deliveries[_slot(policy, own_part)] = delivery
        if back * stations <= len(own):
            for k in range(stations):
                departure = path[_place(path, path_part * stations + k)]
                own[_place(own, own_part * stations + k)] = departure
    return all_gone


@inlined
def _add_path(lines: _Lines, index: int, sign: int) -> None:
    """Add the path's tally and its count of parts to a policy's, or with a sign of -1 subtract."""
    lines.policies[unsigned(index)].released += sign * lines.policies[NOMINAL].released
    for column in range(lines.tallies.shape[1]):
        lines.tallies[unsigned(index), column] += sign * lines.tallies[NOMINAL, column]
        lines.carries[unsigned(index), column] += sign * lines.carries[NOMINAL, column]
    _carry(lines, index)


@inlined
def _carry(lines: _Lines, index: int) -> None:
    """Move all but the lowest bits of each of a policy's totals to its high word."""
    tally = lines.tallies[unsigned(index)]
    for column in range(len(tally)):
        lines.carries[unsigned(index), column] += tally[column] >> LOW_BITS
        tally[column] &= (1 << LOW_BITS) - 1


@inlined
def _feature_columns(lines: _Lines) -> int:
    """Return where a tally's columns for a line with features begin."""
    return AT_STATION + len(lines.lags)


@inlined
def _slot(policy: _Policy, part: int) -> np.uint64:
    """Return a part's place in `deliveries`. That of a part before the first holds a zero."""
    return unsigned(policy.ring_start + (part & policy.ring_mask))


@inlined
def _place(departures: Integers, visit: int) -> np.uint64:
    """Return a visit's place in one policy's ring of departures."""
    return unsigned(visit & (len(departures) - 1))


@intrinsic
def _later(typing_context: Any, one_type: Any, other_type: Any) -> Any:
    """`_later(one, other)` returns the later of two times, with no branch.

    On x86, LLVM turns `max` in these loops into a branch, which random times make unpredictable.
    It leaves alone a choice that is marked so, and that it cannot recognise as a maximum.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        one, other = arguments
        is_earlier = builder.icmp_signed("<", builder.sub(one, other), one.type(0))
        later = builder.select(is_earlier, other, one)
        later.set_metadata("unpredictable", builder.module.add_metadata([]))
        return later

    return types.int64(types.int64, types.int64), emit
