"""Draws an episode: its forced failure, the smaller ones around it, its weight and its length.

Smaller failures seldom come near the forced one, but may then be all that empties the stock. So the
two cases are strata of their own: an episode has either none within its *window* or at least one,
and is weighted by the chance of that. Outside the window they come as they would.

Positions and lengths are in customers, and the forced failure is at 0. An episode's failures are
the same for all policies, and only its length is not.
"""

import math
from typing import NamedTuple

import numpy as np

from evaluators.common import Array
from evaluators.simulation.streams import Streams
from evaluators.simulation.tally import Plan
from evaluators.theory import warmup
from evaluators.theory.rare_failures import RareFailures, Stratum

# On the mean time to catch up. With a warm-up after it, that covers three standard deviations.
RECOVERY_MARGIN = 1.25
# Lengths are rounded up to powers of this. A finer grid wastes fewer customers, and lets fewer
# policies share a pass over them.
LENGTH_RATIO = 2**0.5
LEAST_NEIGHBOURS = 32  # on each side; far more than one recovery ever meets
BISECTIONS = 44  # of a repair time, which is then exact to far less than a tick


class Failure(NamedTuple):
    """A failure of an episode.

    Attributes:
        position: The customer at or near whose parts it comes.
        cell: The index of its cell in `RareFailures.cells`.
        share: The share of that cell's repairs that are shorter.
    """

    position: int
    cell: int
    share: float


class Episode(NamedTuple):
    """One term of the mean effect of the rare failures.

    Attributes:
        forced: The failure whose effect is measured.
        smaller: Those that come in both runs, in order.
        weight: The failures that it stands for, for each customer of a replication.
    """

    forced: Failure
    smaller: list[Failure]
    weight: float


def draw_episode(rare: RareFailures, stratum: Stratum, streams: Streams) -> Episode:
    """Draw an episode of this stratum, from streams that are its own."""
    cells = rare.cells
    within_stratum, first_overlap = streams.uniforms("episode", 2).tolist()
    width = stratum.high - stratum.low
    rank = stratum.low + within_stratum * width
    cell = rare.cell_at(rank)
    share = float(np.interp(rank, rare.ranks[cell : cell + 2], [0, 1]))
    forced = Failure(0, cell, share)

    smaller_rates = np.append(cells.rates[:cell], share * cells.rates[cell])
    rate = max(float(smaller_rates.sum()), 1e-300)
    reach = float(cells.stops[cell]) * rare.recovery_factor  # of the window, to either side
    expected = 2 * reach * rate
    count = LEAST_NEIGHBOURS + int(4 * expected)
    gaps = -np.log1p(-streams.uniforms("gaps", 2 * count).reshape(2, count)) / rate
    earlier = -reach - np.cumsum(gaps[0])[::-1]
    if stratum.is_overlapped:
        chance = -math.expm1(-expected)
        gaps[1, 0] = -math.log1p(-first_overlap * chance) / rate  # cut off at the window's end
        later = np.cumsum(gaps[1]) - reach
    else:
        chance = math.exp(-expected)
        later = np.cumsum(gaps[1]) + reach

    marks = rate * streams.uniforms("sizes", 2 * count)
    places = np.interp(
        marks, np.append(0, np.cumsum(smaller_rates)), [*range(cell + 1), cell + share]
    )
    smaller = [
        Failure(math.floor(position), int(place), place % 1)
        for position, place in zip([*earlier, *later], places.tolist(), strict=True)
        if place < cell + share and abs(position) < 2**53
    ]
    return Episode(forced, smaller, chance * width * rare.downtime / float(cells.sizes[cell]))


def repair_time(rare: RareFailures, failure: Failure) -> float:
    """Return a failure's repair time, by bisection on the survival function of its kind."""
    cells = rare.cells
    cell = failure.cell
    repair = rare.kinds[cells.kinds[cell]].of(rare.line).repair
    survival = cells.longer[cell] + (1 - failure.share) * cells.chances[cell]
    low, high = 0.0, float(cells.times[cell])
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        if repair.at_least(middle) >= survival:
            low = middle
        else:
            high = middle
    return high


def recoveries(rare: RareFailures, plans: list[Plan], stops: Array) -> Array:
    """Return the customers from a failure until the line has caught up: (stops, plans).

    `stops` holds the customers who come during each repair.
    """
    s, c, willing = np.array(plans, float).T[:3]
    items = stops[:, None] * rare.line.sizes.mean
    catching_up = warmup.customers_to_catch_up(rare.calm, s, c, willing, items)
    # A policy that releases no part meets no failure.
    return np.where(s + c > 0, stops[:, None] + RECOVERY_MARGIN * catching_up, 0.0)


def extents(rare: RareFailures, plans: list[Plan], episode: Episode) -> list[tuple[int, int]]:
    """Return how many customers each plan needs before the forced failure, and after it.

    The recoveries queue up like the jobs of one server. A run covers the busy period that holds the
    forced failure, with the plan's warm-up before it and as much again after it.
    """
    failures = sorted([*episode.smaller, episode.forced])
    positions = np.array([failure.position for failure in failures], float)[:, None]
    durations = recoveries(rare, plans, rare.cells.stops[[failure.cell for failure in failures]])
    forced = failures.index(episode.forced)

    # Lindley's recursion in closed form: when the line has caught up with each failure.
    work_before = np.cumsum(durations, axis=0) - durations
    ends = np.maximum.accumulate(positions - work_before, axis=0) + work_before + durations
    finds_idle = np.vstack([np.ones(len(plans), bool), positions[1:] > ends[:-1]])
    periods = np.cumsum(finds_idle, axis=0)
    is_in_period = periods == periods[forced]
    start = np.where(is_in_period, positions, 0).min(axis=0)
    end = np.where(is_in_period, ends, 0).max(axis=0)

    warmups = np.array([plan.warmup for plan in plans])
    return list(zip(_rounded_up(warmups - start), _rounded_up(warmups + end), strict=True))


def _rounded_up(customers: Array) -> list[int]:
    steps = np.ceil(np.log(np.maximum(customers, 1)) / math.log(LENGTH_RATIO) - 1e-9)
    return [round(LENGTH_RATIO**step) for step in steps.tolist()]
