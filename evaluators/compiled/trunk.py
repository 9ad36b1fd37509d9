"""Many policies on one trunk: the line that turns nobody away, simulated once.

A policy's line is that very line for as long as its stock lasts. So it is simulated by itself only
from a block of customers in which the stock would run out, until it is again in the trunk's state,
part for part and tick for tick. That is exact: no tally differs from the policy's own.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.line import Line
from evaluators.simulation import events, streams
from evaluators.simulation.caching import kernel
from evaluators.simulation.events import (
    DUE,
    HEAD,
    LOWEST,
    MASK,
    NEXT,
    PART,
    RING,
    SINCE,
    STOCK,
    TAIL,
    WAITING,
    WORKING,
    Customers,
    Integers,
    States,
    play,
)
from evaluators.simulation.streams import Chunk
from evaluators.simulation.tally import Plan
from evaluators.simulation.timetable import Timetables

SHORTEST, LONGEST = 24, 96  # parts in a block; its state must be cheap to keep beside playing it
FEWEST = 2  # policies that are worth a trunk
MOST_PARTS = 4_000  # in a state that is kept; with more in the line, every policy is on its own
SAVE, COMPARE, RESTORE = np.arange(3)  # Numba would compile anew for each plain int
STEM = 0  # the trunk's own line, among those of the policies


class _Trunk(NamedTuple):
    """By block of a chunk."""

    length: int  # in customers
    states: Integers  # at its start: the parts in the line, then each station's counts and parts
    peaks: Integers  # the base stock that would serve all of it
    tallies: Array  # up to its start


def simulate(
    line: Line, tables: Timetables, plans: list[Plan], chunks: Iterable[Chunk], shared: bool
) -> Array:
    most = min(MOST_PARTS, max(plan.s for plan in plans))
    # Its own stock has an end too, so that it stays small; but every policy leaves it before that.
    plans = [Plan(4 * most + 16 if shared else 0, 0, 0.0, 0.0, 0), *plans]
    states = events.empty(line, plans)
    stocks, warmups = np.array([(plan.s, plan.warmup) for plan in plans]).T.copy()
    length = max(2, int(min(max(most / 3, SHORTEST), LONGEST) / line.sizes.mean / line.visits[0]))
    blocks = streams.chunk_length(line) // length + 2 if shared else 0
    kept = np.empty((blocks, 1 + 4 * len(line.stations) + 3 * most), np.int64)
    joined, totals = np.zeros(len(plans), bool), np.zeros_like(states.tallies)
    trunk = _Trunk(length, kept, np.empty(blocks, np.int64), np.zeros((blocks, totals.shape[1])))
    for customers in events.prepared(line, tables, states, joined, chunks):
        _advance(customers, states, stocks, warmups, most, joined, trunk)
        # Within a chunk the sums of ticks are exact, in whatever order they were made.
        totals += states.tallies
        states.tallies.fill(0)
    return totals[STEM + 1 :]


@kernel
def _advance(
    customers: Customers,
    states: States,
    stocks: Integers,
    warmups: Integers,
    most: int,
    joined: NDArray[np.bool_],
    trunk: _Trunk,
) -> None:
    """All policies in one call, so that threads seldom wait for the interpreter."""
    if len(trunk.peaks):
        _grow(customers, states, stocks[STEM], most, trunk)
    for policy in range(STEM + 1, len(stocks)):
        s, skip = stocks[policy], max(0, -warmups[policy] - customers.first)
        if len(trunk.peaks):
            joined[policy] = _follow(
                customers, states, policy, s, min(s, most), skip, joined[policy], trunk
            )
        else:
            play(customers, states, policy, skip, len(customers.arrivals))


@kernel
def _grow(customers: Customers, states: States, s: int, most: int, trunk: _Trunk) -> None:
    count, block, stem = len(customers.arrivals), 0, np.int64(STEM)
    books, tally = states.books[stem], states.tallies[stem]
    while True:
        if s - books[STOCK] <= most:
            _exchange(states, stem, s, trunk.states[block], SAVE)
        for column in range(len(tally)):
            trunk.tallies[block, column] = tally[column]
        first = block * trunk.length
        if first >= count:
            return
        before = books[LOWEST] = books[STOCK]
        play(customers, states, stem, first, min(first + trunk.length, count))
        trunk.peaks[block] = s - min(before, books[LOWEST])
        block += 1


@kernel
def _follow(
    customers: Customers,
    states: States,
    policy: int,
    s: int,
    most: int,
    skip: int,
    joined: bool,
    trunk: _Trunk,
) -> bool:
    """Whether the policy ends the chunk on the trunk, and so with no parts of its own."""
    count, tally = len(customers.arrivals), states.tallies[policy]
    blocks = (count + trunk.length - 1) // trunk.length
    block = skip // trunk.length
    while block < blocks:
        first = block * trunk.length
        if not joined and trunk.peaks[block] <= most and first >= skip:
            joined = _exchange(states, policy, s, trunk.states[block], COMPARE)
        if not joined:
            play(customers, states, policy, max(first, skip), min(first + trunk.length, count))
            block += 1
            continue
        since = block
        while block < blocks and trunk.peaks[block] <= most:
            block += 1
        for column in range(len(tally)):
            tally[column] += trunk.tallies[block, column] - trunk.tallies[since, column]
        if block < blocks:
            joined = not _exchange(states, policy, s, trunk.states[block], RESTORE)
    return joined


@kernel
def _exchange(states: States, policy: int, s: int, kept: Integers, action: int) -> bool:
    """Save a state, restore it, or say whether it is the one kept. It has no orders."""
    place, books, stations = 1, states.books[policy], states.stations[policy]
    if action == SAVE:
        kept[0] = s - books[STOCK]
    elif action == RESTORE:
        books[STOCK] = s - kept[0]
    elif kept[0] != s - books[STOCK]:
        return False
    for k in range(len(stations)):
        at = stations[k]
        for field in (WORKING, WAITING, TAIL, NEXT):
            origin = 0 if field == NEXT else at[HEAD]
            if action == SAVE:
                kept[place] = at[field] - origin
            elif action == RESTORE:
                at[field] = kept[place] + origin
            elif at[field] != kept[place] + origin:
                return False
            place += 1
        for number in range(at[HEAD], at[TAIL]):
            own = states.rings[at[RING] + (number & at[MASK])]
            due = own[DUE] if number < at[WAITING] else 0
            if action == SAVE:
                kept[place], kept[place + 1], kept[place + 2] = own[PART], due, own[SINCE]
            elif action == RESTORE:
                own[PART], own[DUE], own[SINCE] = kept[place], kept[place + 1], kept[place + 2]
            elif (own[PART], due, own[SINCE]) != (kept[place], kept[place + 1], kept[place + 2]):
                return False
            place += 3
    return True
