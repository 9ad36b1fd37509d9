"""The warm-up of a simulation: how many customers a line needs to forget that it started empty.

The length is planned before any run, from a heavy-traffic approximation, as in Whitt (1989),
"Planning queueing simulations". Each station's queue is taken as a reflected Brownian motion on
[0, K], which approaches its steady state at the rate δ²/2v + π²v/2K². The relaxation time is the
inverse of that rate. The warm-up adds up:

- several relaxation times of the queues;
- on an overloaded line, the time to use up the stock and to fill the backlog;
- several times the length of one long operation or repair;
- with working hours, whole weeks, since only after one has the line met every closing.

Rates count good items per unit of calendar time, and the Brownian motion's time is items made.

Symbols:
    s, c, qlt: The base stock, the backlog limit and the quoted lead time, each (policies,).
    δ (`drift`): How fast a queue is pulled towards an end of its range, for each item made.
    v (`variance`): The variance of the change in a queue, for each item made.
    K (`span`): The number of parts over which a queue can range.
    `policies`: A row for each policy, of shape (policies, variables).
"""

import numpy as np

from evaluators.common import Array
from evaluators.model.hours import open_share
from evaluators.model.line import Line
from evaluators.model.policy import policy_columns
from evaluators.theory import capacity

# More of either leaves less initialisation bias, and makes every replication cost more.
RELAXATION_TIMES = 5  # leaves e^-5 of the start's effect on the first measured customer
WARMUP_WEEKS = 2

SHORTEST_WARMUP = 2**8  # customers
LONGEST_WARMUP = 2**23
# This floor stands for the customers' choices, which are random even where no time is.
LEAST_VARIANCE = 0.1
LEAST_DRIFT = 1e-9  # avoids a division by zero on a line whose load is exactly 1


def warmup_customers(line: Line, policies: Array) -> Array:
    """Return each policy's warm-up in customers, rounded up to a power of two: (policies,)."""
    s, c, qlt = policy_columns(policies)
    line_capacity = capacity.capacity_of(line).mean
    throughput = min(line.item_rate, line_capacity)
    willing_demand = line.item_rate * line.willing(qlt)
    # While there is no stock, only the customers who are willing to wait load the line.
    backlog_drift = 1 - willing_demand / line_capacity

    variances = _queue_variances(line)
    relaxation = _relaxation_time(line, s, c, backlog_drift, variances)
    bottleneck_variance = variances[line.bottleneck]
    overload = np.array(line.item_rate / line_capacity - 1)
    using_up_stock = _crossing_time(s, overload, bottleneck_variance)
    filling_backlog = _crossing_time(c, -backlog_drift, bottleneck_variance)

    items = RELAXATION_TIMES * relaxation + 2 * (using_up_stock + filling_backlog)
    customers = items * line.rate / throughput
    for_operations = RELAXATION_TIMES * _long_operation_time(line) * max(_calendar_factors(line))
    customers += line.rate * (for_operations + WARMUP_WEEKS * line.week)
    customers = np.clip(customers, SHORTEST_WARMUP, LONGEST_WARMUP)
    return np.asarray(2 ** np.ceil(np.log2(customers)))


def _relaxation_time(
    line: Line, s: Array, c: Array, backlog_drift: Array, variances: Array
) -> Array:
    """Return the sum of the stations' relaxation times under each policy, in items made."""
    demand = line.item_rate
    line_capacity = capacity.capacity_of(line).mean
    throughput = min(demand, line_capacity)
    capacities = list(line.capacities)
    if line.blocking:
        capacities[line.bottleneck] = line_capacity

    # A backlog that drains quickly never comes near a large limit c.
    longest_queue = 5 * variances.max() / np.maximum(backlog_drift, LEAST_DRIFT)
    backlog = np.minimum(c, throughput * raw_process_time(line) + longest_queue)
    span = s + backlog + 1

    total = np.zeros(len(s))
    for station_capacity, variance in zip(capacities, variances, strict=True):
        drift = np.full(len(s), station_capacity / throughput - 1)
        if station_capacity == line_capacity and demand > line_capacity:
            drift_without_stock = np.where(c > 0, abs(backlog_drift), np.inf)
            drift += np.minimum(demand / line_capacity - 1, drift_without_stock)
            if capacities.count(line_capacity) > 1:
                drift[:] = 0  # parts wander between equal bottlenecks however great the demand
        rate_by_drift = drift**2 / (2 * variance)
        rate_by_diffusion = np.pi**2 * variance / (2 * span**2)
        total += 1 / (rate_by_drift + rate_by_diffusion)

    time_without_drift = 2 * span**2 / (np.pi**2 * variances.min())
    return np.asarray(np.minimum(total, time_without_drift))


def _crossing_time(distance: Array, drift: Array, variance: float) -> Array:
    """Return the items made while a queue crosses a distance, or 0 if it does not drift across."""
    by_drift = distance / np.maximum(drift, LEAST_DRIFT)
    by_diffusion = distance**2 / variance
    return np.where(drift > 0, np.minimum(by_drift, by_diffusion), 0)


def _long_operation_time(line: Line) -> float:
    """Add up the length-biased means, mean · (1 + cv²), of all processing and repair times."""
    total = sum(station.occupancy * (1 + station.time.cv**2) for station in line.stations)
    for station in line.stations:
        if station.breakdowns:
            repair = station.breakdowns.repair
            total += repair.mean * (1 + repair.cv**2)
    return total


def raw_process_time(line: Line) -> float:
    """Return the calendar time for which the stations work on one good item, without queueing."""
    factors = _calendar_factors(line)
    return sum(
        station.occupancy * factor for station, factor in zip(line.stations, factors, strict=True)
    )


def _calendar_factors(line: Line) -> list[float]:
    """Return what turns each station's working time per part into calendar time per good item."""
    return [
        visits / open_share(station.hours)
        for station, visits in zip(line.stations, line.visits, strict=True)
    ]


def queue_scale(line: Line) -> float:
    """Return the scale of the most variable queue, v/2δ, in items.

    The queue's length is about exponential in heavy traffic, and this is its mean. So over this
    many items the chance of a longer queue falls by a factor of e.
    """
    line_capacity = capacity.capacity_of(line).mean
    throughput = min(line.item_rate, line_capacity)
    capacities = np.array(line.capacities)
    capacities[line.bottleneck] = line_capacity
    drifts = np.maximum(capacities, line.item_rate) / throughput - 1
    scales = _queue_variances(line) / (2 * np.maximum(drifts, LEAST_DRIFT))
    return float(scales.max())


def _queue_variances(line: Line) -> Array:
    """Return v for each station, from the demand, the station's times and scrap: (stations,)."""
    sizes = line.sizes
    from_order_sizes = sizes.size_biased_mean - sizes.mean
    from_demand = sizes.mean * line.demand.cv**2 + from_order_sizes

    variances = np.zeros(len(line.stations))
    for index, station in enumerate(line.stations):
        from_scrap = 1 - 1 / line.visits[index]
        from_station = station.effective_scv + from_scrap
        variances[index] = max(from_demand + from_station, LEAST_VARIANCE)
    if line.blocking:  # the line then acts as one station, which every failure disturbs
        variances[line.bottleneck] = variances.max()
    return variances
