"""Many policies on one nominal sample path, the trunk: the line that turns nobody away.

A policy's line is that very line for as long as its stock lasts. So it is simulated by itself only
from a block of customers in which the stock would run out, until it is again in the trunk's state,
part for part and tick for tick. That is exact: no tally differs from the policy's own.

In the shapes, P is the number of factories, the trunk's among them, and B of blocks in a chunk.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.kernels.events import loop, runs, snapshots
from evaluators.kernels.events.demand import laid_out
from evaluators.kernels.events.state import Demand, Factories, Integers, Stock
from evaluators.model.line import Line
from evaluators.simulation import streams
from evaluators.simulation.caching import kernel, subroutine
from evaluators.simulation.streams import Chunk
from evaluators.simulation.tally import Plan
from evaluators.simulation.timetable import Timetables

# Parts in a block. A snapshot must be cheap to take beside playing them.
SHORTEST = 24
LONGEST = 96
FEWEST = 2  # policies that are worth a trunk
MOST_PARTS = 4_000  # in a snapshot; with more in the line, every policy is on its own
TRUNK = np.int64(0)  # the number of its factory, which comes before those of the policies


class _Policies(NamedTuple):
    """What is known of each factory beyond its own state."""

    base_stocks: Integers  # (P,)
    warmups: Integers  # (P,)
    on_trunk: NDArray[np.bool_]  # (P,): whether its state is the trunk's, and its own is stale


class _Path(NamedTuple):
    """The trunk's way through one chunk, block by block. With no trunk, B is 0."""

    block_length: int  # in customers
    most_parts: int  # that a snapshot has room for
    snapshots: Integers  # (B, words): the state at a block's start
    parts: Integers  # (B,): in the line at a block's start
    peaks: Integers  # (B,): the base stock that would serve all of a block
    tallies: Array  # (B, columns): up to a block's start


def simulate(
    line: Line, timetables: Timetables, plans: list[Plan], chunks: Iterable[Chunk], shared: bool
) -> Array:
    """A tally for each plan. Unless `shared`, there is no trunk and each is played in full."""
    most_parts = min(MOST_PARTS, max(plan.s for plan in plans))
    # The trunk's stock has an end too, so that its rings stay small. Every policy leaves it sooner.
    trunk_stock = 4 * most_parts + 16 if shared else 0
    plans = [Plan(s=trunk_stock, c=0, q=0.0, qlt=0.0, warmup=0), *plans]
    factories = runs.empty_factories(line, timetables, plans)
    policies = _Policies(
        base_stocks=np.array([plan.s for plan in plans]),
        warmups=np.array([plan.warmup for plan in plans]),
        on_trunk=np.zeros(len(plans), bool),
    )
    path = _empty_path(line, factories, most_parts, shared)
    totals = np.zeros_like(factories.tallies)
    for demand in laid_out(chunks, factories, dormant=policies.on_trunk):
        _advance(factories, demand, policies, path)
        # Within a chunk the sums of ticks are exact, in whatever order they were made.
        totals += factories.tallies
        factories.tallies.fill(0)
    return totals[TRUNK + 1 :]


def _empty_path(line: Line, factories: Factories, most_parts: int, shared: bool) -> _Path:
    """Room for the trunk's way through the longest chunk."""
    parts_in_block = min(max(most_parts / 3, SHORTEST), LONGEST)
    block_length = max(2, int(parts_in_block / line.sizes.mean / line.visits[0]))
    blocks = streams.chunk_length(line) // block_length + 2 if shared else 0
    return _Path(
        block_length=block_length,
        most_parts=most_parts,
        snapshots=snapshots.allocate(factories, blocks, most_parts),
        parts=np.empty(blocks, np.int64),
        peaks=np.empty(blocks, np.int64),
        tallies=np.zeros((blocks, factories.tallies.shape[1])),
    )


@kernel
def _advance(factories: Factories, demand: Demand, policies: _Policies, path: _Path) -> None:
    """Take all policies through a chunk in one call, so that threads seldom wait for the GIL."""
    shared = len(path.peaks) > 0
    if shared:
        _record(factories, demand, policies.base_stocks[TRUNK], path)
    for policy in range(TRUNK + 1, len(policies.base_stocks)):
        skipped = max(0, -policies.warmups[policy] - demand.first)  # before its own warm-up
        if shared:
            _follow(factories, demand, policies, path, policy, skipped)
        else:
            loop.play(factories, policy, demand, skipped, len(demand.customers))


@subroutine
def _record(factories: Factories, demand: Demand, s: int, path: _Path) -> None:
    """Play the trunk, whose base stock is `s`, through a chunk, and write down its path."""
    stock: Stock = factories.stocks[TRUNK]
    customers = len(demand.customers)
    block = np.int64(0)
    while True:
        path.parts[block] = s - stock.net
        if path.parts[block] <= path.most_parts:
            snapshots.save(factories.stations[TRUNK], factories.visits, path.snapshots[block])
        for column in range(path.tallies.shape[1]):
            path.tallies[block, column] = factories.tallies[TRUNK, column]
        first = block * path.block_length
        if first >= customers:
            return
        stock.lowest = stock.net
        loop.play(factories, TRUNK, demand, first, min(first + path.block_length, customers))
        path.peaks[block] = s - stock.lowest
        block += 1


@subroutine
def _follow(
    factories: Factories,
    demand: Demand,
    policies: _Policies,
    path: _Path,
    policy: int,
    skipped: int,
) -> None:
    """Take a policy through a chunk: along the trunk where it can, and elsewhere by itself."""
    stations = factories.stations[policy]
    visits = factories.visits
    stock: Stock = factories.stocks[policy]
    tally = factories.tallies[policy]
    s = policies.base_stocks[policy]
    highest_peak = min(s, path.most_parts)  # of a block that it can spend on the trunk
    on_trunk = policies.on_trunk[policy]
    customers = len(demand.customers)
    blocks = (customers + path.block_length - 1) // path.block_length
    block = skipped // path.block_length
    while block < blocks:
        first = block * path.block_length
        if not on_trunk and first >= skipped and path.peaks[block] <= highest_peak:
            as_many_parts = path.parts[block] == s - stock.net
            on_trunk = as_many_parts and snapshots.matches(stations, visits, path.snapshots[block])
        if not on_trunk:
            stop = min(first + path.block_length, customers)
            loop.play(factories, policy, demand, max(first, skipped), stop)
            block += 1
            continue
        joined = block
        while block < blocks and path.peaks[block] <= highest_peak:
            block += 1
        for column in range(len(tally)):
            tally[column] += path.tallies[block, column] - path.tallies[joined, column]
        if block < blocks:
            snapshots.restore(stations, visits, path.snapshots[block])
            stock.net = s - path.parts[block]
            on_trunk = False
    policies.on_trunk[policy] = on_trunk
