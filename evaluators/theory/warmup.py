"""How many customers a line needs to forget that it started empty.

Each queue is taken as a reflected Brownian motion, with drift δ and variance v for each part
made, on a span of K parts. It settles at the rate δ²/2v + π²v/2K². An overloaded line must also
use up its stock and fill its backlog first. All of this counts good items on the clock; working
hours add whole weeks, since only after one has the line met every closing.
"""

import numpy as np

from evaluators.common import Array
from evaluators.model.hours import open_share
from evaluators.model.line import Line
from evaluators.model.policy import policy_columns
from evaluators.theory import capacity as limits

SETTLING_TIMES = 5  # leaves e^-5 of the start's effect on the first measured customer
WEEKS = 2
SHORTEST, LONGEST = 2**8, 2**23


def automatic(line: Line, policies: Array) -> Array:
    """The warm-up of each policy, rounded up to a power of two."""
    s, c, qlt = policy_columns(policies)
    demand, capacity, capacities = line.item_rate, limits.of(line).mean, list(line.capacities)
    flow, willing = min(demand, capacity), demand * line.willing(qlt)
    variances = _variances(line)
    if line.blocking:
        capacities[line.bottleneck] = capacity
    v = variances[line.bottleneck]

    slack = 1 - willing / capacity
    backlog = np.minimum(c, flow * passage(line) + 5 * variances.max() / np.maximum(slack, 1e-9))
    span = s + backlog + 1
    settling = np.zeros(len(policies))
    for own_capacity, variance in zip(capacities, variances, strict=True):
        drift = np.full(len(policies), own_capacity / flow - 1)
        if own_capacity == capacity and demand > capacity:
            drift += np.minimum(demand / capacity - 1, np.where(c > 0, abs(slack), np.inf))
            if capacities.count(capacity) > 1:
                drift[:] = 0  # parts wander between equal bottlenecks however great the demand
        settling += 1 / (drift**2 / (2 * variance) + np.pi**2 * variance / (2 * span**2))
    settling = np.minimum(settling, 2 * span**2 / (np.pi**2 * variances.min()))

    filling = np.zeros(len(policies))
    for size, excess in ((s, np.array(demand / capacity - 1)), (c, -slack)):
        filling += np.where(excess > 0, np.minimum(size / np.maximum(excess, 1e-9), size**2 / v), 0)

    memory = sum(at.occupancy * (1 + at.time.cv**2) for at in line.stations)
    for station in line.stations:
        if station.breakdowns:
            memory += station.breakdowns.repair.mean * (1 + station.breakdowns.repair.cv**2)
    customers = (SETTLING_TIMES * settling + 2 * filling) * line.rate / flow
    customers += line.rate * (SETTLING_TIMES * memory * max(_stretches(line)) + WEEKS * line.week)
    return np.asarray(2 ** np.ceil(np.log2(np.clip(customers, SHORTEST, LONGEST))))


def passage(line: Line) -> float:
    """The time on the clock that the stations work on an item."""
    return sum(at.occupancy * x for at, x in zip(line.stations, _stretches(line), strict=True))


def _stretches(line: Line) -> list[float]:
    return [x / open_share(at.hours) for at, x in zip(line.stations, line.visits, strict=True)]


def swing(line: Line) -> float:
    """Over about how many items the chance of a longer queue falls by a factor of e."""
    flow, capacities = min(line.item_rate, limits.of(line).mean), np.array(line.capacities)
    capacities[line.bottleneck] = limits.of(line).mean
    drifts = np.maximum(capacities, line.item_rate) / flow - 1
    return float((_variances(line) / (2 * np.maximum(drifts, 1e-9))).max())


def _variances(line: Line) -> Array:
    """Of each station's queue, for each item made."""
    sizes = line.sizes
    bunching = sizes.mean * line.demand.cv**2 + (sizes.weighted_mean - sizes.mean)
    own = [at.variability + (1 - 1 / x) for at, x in zip(line.stations, line.visits, strict=True)]
    # The floor stands for the customers' choices, which are random even where no time is.
    variances = np.array([max(bunching + variability, 0.1) for variability in own])
    if line.blocking:  # the line then acts as one station, which every stop disturbs
        variances[line.bottleneck] = variances.max()
    return variances
