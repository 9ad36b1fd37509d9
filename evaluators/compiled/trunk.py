"""Many policies on one trunk: the line that turns nobody away, simulated once.

A policy's line is that very line for as long as its stock lasts. So it is simulated by itself only
from a block of customers in which the stock would run out, until it is again in the trunk's state,
part for part and tick for tick. That is exact: no tally differs from the policy's own.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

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
    State,
    play,
)
from evaluators.simulation.streams import Chunk
from evaluators.simulation.tally import Plan
from evaluators.simulation.timetable import Timetables

BLOCK = 96  # parts
FEWEST = 2  # policies that are worth a trunk
MOST_PARTS = 4_000  # in a state that is kept; with more in the line, every policy is on its own
SAVE, COMPARE, RESTORE = range(3)


class _Trunk(NamedTuple):
    """By block of a chunk."""

    length: int  # in customers
    states: Integers  # at its start: the parts in the line, then each station's counts and parts
    peaks: Integers  # the base stock that would serve all of it
    tallies: Array  # up to its start


def simulate(
    line: Line, tables: Timetables, plans: list[Plan], chunks: Iterable[Chunk], shared: bool
) -> Array:
    states = [events.empty(line, plan) for plan in plans]
    most = min(MOST_PARTS, max(plan.s for plan in plans))
    # Its own stock has an end too, so that it stays small; but every policy leaves it before that.
    stem = events.empty(line, Plan(4 * most + 16 if shared else 0, 0, 0.0, 0.0, 0))
    length = max(2, int(BLOCK / line.sizes.mean / line.visits[0]))
    blocks = streams.chunk_length(line) // length + 2 if shared else 0
    kept = np.empty((blocks, 1 + 4 * len(line.stations) + 3 * most), np.int64)
    trunk = _Trunk(length, kept, np.empty(blocks, np.int64), np.zeros((blocks, len(stem.tally))))
    joined, totals = [False] * len(plans), np.zeros((len(plans), len(stem.tally)))
    holders = [stem, *states]  # of parts
    for customers in events.prepared(line, tables, holders, chunks):
        if shared:
            _grow(customers, stem, 4 * most + 16, most, trunk)
        for k, (plan, state) in enumerate(zip(plans, states, strict=True)):
            skip = max(0, -plan.warmup - customers.first)
            if shared:
                joined[k] = _follow(
                    customers, state, plan.s, min(plan.s, most), skip, joined[k], trunk
                )
            else:
                play(customers, state, skip, len(customers.arrivals))
            # Within a chunk the sums of ticks are exact, in whatever order they were made.
            totals[k] += state.tally
            state.tally.fill(0)
        holders[1:] = (state for state, on in zip(states, joined, strict=True) if not on)
    return totals


@kernel
def _grow(customers: Customers, stem: State, s: int, most: int, trunk: _Trunk) -> None:
    count, block = len(customers.arrivals), 0
    for column in range(len(stem.tally)):
        stem.tally[column] = 0
    while True:
        if s - stem.books[STOCK] <= most:
            _exchange(stem, s, trunk.states[block], SAVE)
        for column in range(len(stem.tally)):
            trunk.tallies[block, column] = stem.tally[column]
        first = block * trunk.length
        if first >= count:
            return
        before = stem.books[LOWEST] = stem.books[STOCK]
        play(customers, stem, first, min(first + trunk.length, count))
        trunk.peaks[block] = s - min(before, stem.books[LOWEST])
        block += 1


@kernel
def _follow(
    customers: Customers, state: State, s: int, most: int, skip: int, joined: bool, trunk: _Trunk
) -> bool:
    """Whether the policy ends the chunk on the trunk, and so with no parts of its own."""
    count = len(customers.arrivals)
    blocks = (count + trunk.length - 1) // trunk.length
    block = skip // trunk.length
    while block < blocks:
        first = block * trunk.length
        if not joined and trunk.peaks[block] <= most and first >= skip:
            joined = _exchange(state, s, trunk.states[block], COMPARE)
        if not joined:
            play(customers, state, max(first, skip), min(first + trunk.length, count))
            block += 1
            continue
        since = block
        while block < blocks and trunk.peaks[block] <= most:
            block += 1
        for column in range(len(state.tally)):
            state.tally[column] += trunk.tallies[block, column] - trunk.tallies[since, column]
        if block < blocks:
            joined = not _exchange(state, s, trunk.states[block], RESTORE)
    return joined


@kernel
def _exchange(state: State, s: int, kept: Integers, action: int) -> bool:
    """Save a state, restore it, or say whether it is the one kept. It has no orders."""
    place = 1
    if action == SAVE:
        kept[0] = s - state.books[STOCK]
    elif action == RESTORE:
        state.books[STOCK] = s - kept[0]
    elif kept[0] != s - state.books[STOCK]:
        return False
    for k in range(len(state.stations)):
        at = state.stations[k]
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
            own = state.rings[at[RING] + (number & at[MASK])]
            due = own[DUE] if number < at[WAITING] else 0
            if action == SAVE:
                kept[place], kept[place + 1], kept[place + 2] = own[PART], due, own[SINCE]
            elif action == RESTORE:
                own[PART], own[DUE], own[SINCE] = kept[place], kept[place + 1], kept[place + 2]
            elif (own[PART], due, own[SINCE]) != (kept[place], kept[place + 1], kept[place + 2]):
                return False
            place += 3
    return True
