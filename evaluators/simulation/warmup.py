"""How many customers a line needs to forget that it started empty.

Each queue is taken as a reflected Brownian motion, with drift δ and variance v for each part
made, on a span of K parts. It settles at the rate δ²/2v + π²v/2K². An overloaded line must also
use up its stock and fill its backlog first.
"""

import numpy as np

from evaluators.common import Array
from evaluators.line import Line
from evaluators.policy import Policy

SETTLING_TIMES = 5  # leaves e^-5 of the start's effect on the first measured customer
SHORTEST, LONGEST = 2**8, 2**23


def automatic(line: Line, policies: Array) -> Array:
    """The warm-up of each policy, rounded up to a power of two."""
    s, c, qlt = Policy(*policies.T)
    demand, capacity = line.rate, line.capacity
    flow, willing = min(demand, capacity), demand * line.willing(qlt)
    # The floor stands for the customers' choices, which are random even where no time is.
    variances = np.array([max(line.demand.cv**2 + at.variability, 0.1) for at in line.stations])
    v = variances[line.bottleneck]
    passage = sum(at.occupancy for at in line.stations)

    slack = 1 - willing / capacity
    backlog = np.minimum(c, flow * passage + 5 * variances.max() / np.maximum(slack, 1e-9))
    span = s + backlog + 1
    settling = np.zeros(len(policies))
    for station, variance in zip(line.stations, variances, strict=True):
        drift = np.full(len(policies), station.capacity / flow - 1)
        if station.capacity == capacity and demand > capacity:
            drift += np.minimum(demand / capacity - 1, np.where(c > 0, abs(slack), np.inf))
            if sum(at.capacity == capacity for at in line.stations) > 1:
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
    customers = (SETTLING_TIMES * settling + 2 * filling) * demand / flow
    customers += SETTLING_TIMES * demand * memory
    return np.asarray(2 ** np.ceil(np.log2(np.clip(customers, SHORTEST, LONGEST))))
