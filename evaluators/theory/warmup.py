"""The warm-up of a simulation: how many customers a line needs to forget that it started empty.

The length is planned before any run, from a heavy-traffic approximation, as in Whitt (1989),
"Planning queueing simulations". The queue of each station, and of each crew that can be short of
people, is taken as a reflected Brownian motion on [0, K], which approaches its steady state at the
rate δ²/2v + π²v/2K². The relaxation time is the inverse of that rate. The warm-up adds up:

- several relaxation times of the queues;
- on an overloaded line, the time to use up the stock and to fill the backlog;
- several times the length of one long operation or repair;
- several times the length of a delay, and the time for which parts wait for a batch or a repairer;
- a few cycles of failures that come at regular intervals or in bursts;
- with too few parts to fill the delays, the laps in which the parts spread out;
- with working hours, whole weeks, since only after one has the line met every closing.

A season, bursts or closed days can put a line behind for months, and a run may begin in the middle
of that with a full stock. The warm-up is then at least as long as the line remembers, by `peaks`.

Rates count good items per unit of calendar time, and the Brownian motion's time is items made.

Symbols:
    s, c, qlt: The base stock, the backlog limit and the quoted lead time, each (policies,).
    δ (`drift`): How fast a queue is pulled towards an end of its range, for each item made.
    v (`variance`): The variance of the change in a queue, for each item made.
    K (`span`): The number of parts over which a queue can range.
    `policies`: A row for each policy, of shape (policies, variables).
"""

from typing import NamedTuple

import numpy as np

from evaluators.common import Array
from evaluators.model.distributions import Distribution
from evaluators.model.hours import open_share
from evaluators.model.line import Line
from evaluators.model.policy import policy_columns
from evaluators.model.station import Breakdowns
from evaluators.theory import capacity, peaks, workload

# More of either leaves less initialisation bias, and makes every replication cost more.
RELAXATION_TIMES = 5  # leaves e^-5 of the start's effect on the first measured customer
WARMUP_WEEKS = 2
UPTIME_CYCLES = 2  # of failures whose uptime is not exponential
NOTABLE_DOWNTIME = 0.05  # for each unit of uptime; with less, so much less of those cycles counts
MOST_LAPS = 25  # in which a clump of parts spreads out

# The policies that share a warm-up where failures go by the clock. A more generous limit lets more
# of them share it, and makes it longer.
GENEROUS_SCALES = 12  # of stock and of backlog, in scales of the queues
LONGEST_COMMON_RELAXATION = 2**15  # customers

SHORTEST_WARMUP = 2**8  # customers
LONGEST_WARMUP = 2**23
# This floor stands for the customers' choices, which are random even where no time is.
LEAST_VARIANCE = 0.1
LEAST_DRIFT = 1e-9  # avoids a division by zero on a line whose load is exactly 1


class _Queues(NamedTuple):
    """The queues of a line: those of its stations with machines, and of its scarce crews.

    Attributes:
        capacities: The items per unit of time that each allows. The least is the line's own.
        variances: The v of each.
        bottleneck: The position of the one that limits the line.
    """

    capacities: list[float]
    variances: Array
    bottleneck: int


def warmup_customers(line: Line, policies: Array) -> Array:
    """Return each policy's warm-up in customers, rounded up to a power of two: (policies,).

    Failures by the clock are drawn from the start of a run, so only policies with the same warm-up
    share them. On a line that has them, no warm-up is shorter than that of a generous policy.
    """
    needed = needed_customers(line, policies)
    if any(kind.counts == "clock" for station in line.stations for kind in station.failures):
        return np.maximum(needed, common_customers(line))
    return needed


def needed_customers(line: Line, policies: Array) -> Array:
    """Return the warm-up that each policy would get if it were simulated alone: (policies,)."""
    s, c, qlt = policy_columns(policies)
    willing = line.willing(qlt)
    customers = _customers_for_queues(line, s, c, willing)
    laps = _laps_to_spread(line, s + np.where(willing > 0, c, 0))
    customers += line.rate * (_time_for_operations(line) + laps * workload.transit_time(line))
    return _rounded_up(customers)


def common_customers(line: Line) -> Array:
    """Return the warm-up of a policy with ample stock and backlog, whatever its quote.

    It may not depend on the costs, since stored results are reused when those change.
    """
    willing = np.linspace(0, 1, 21)
    if not isinstance(line.patience, Distribution):
        willing = line.willing([0.0])
    throughput = _throughput(line)
    in_work = throughput * (raw_process_time(line) + line.week)
    in_work += workload.parts_gathering(line, throughput)
    ample = np.full(len(willing), GENEROUS_SCALES * (queue_scale(line) + 1))
    for_queues = _customers_for_queues(line, 2 * in_work + ample, ample, willing).max()
    for_queues = min(for_queues, LONGEST_COMMON_RELAXATION)
    if not peaks.is_steady(line):
        coarse = peaks.peaks_of(line)
        memory = coarse.memory(np.array(coarse.deficits.max()))
        for_queues = max(for_queues, memory * line.rate * coarse.busy_factor)
    for_operations = line.rate * _time_for_operations(line)
    for_laps = line.rate * MOST_LAPS * workload.transit_time(line)
    return _rounded_up(for_queues + for_operations + for_laps)


def _rounded_up(customers: Array | float) -> Array:
    within_limits = np.clip(customers, SHORTEST_WARMUP, LONGEST_WARMUP)
    return np.asarray(2 ** np.ceil(np.log2(within_limits)))


def _throughput(line: Line) -> float:
    """Return the items per unit of time when no sale is lost for want of stock."""
    return min(line.item_rate, capacity.capacity_of(line).mean)


def _customers_for_queues(line: Line, s: Array, c: Array, willing: Array) -> Array:
    """Return the customers who come while the queues settle, if these shares of them would wait."""
    line_capacity = capacity.capacity_of(line).mean
    # While there is no stock, only the customers who are willing to wait load the line.
    backlog_drift = 1 - line.item_rate * willing / line_capacity

    queues = _queues(line)
    relaxation = _relaxation_time(line, s, c, backlog_drift, queues)
    bottleneck_variance = queues.variances[queues.bottleneck]
    overload = np.array(line.item_rate / line_capacity - 1)
    using_up_stock = _crossing_time(s, overload, bottleneck_variance)
    filling_backlog = _crossing_time(c, -backlog_drift, bottleneck_variance)

    items = RELAXATION_TIMES * relaxation + 2 * (using_up_stock + filling_backlog)
    customers = items * line.rate / _throughput(line)
    if peaks.is_steady(line):
        return np.asarray(customers)
    coarse = peaks.peaks_of(line)
    memory = coarse.memory(s + np.where(willing > 0, c, 0))
    return np.asarray(np.maximum(customers, memory * line.rate * coarse.busy_factor))


def _relaxation_time(
    line: Line, s: Array, c: Array, backlog_drift: Array, queues: _Queues
) -> Array:
    """Return the sum of the queues' relaxation times under each policy, in items made."""
    demand = line.item_rate
    line_capacity = capacity.capacity_of(line).mean
    throughput = min(demand, line_capacity)
    capacities, variances, _ = queues

    # A backlog that drains quickly never comes near a large limit c.
    longest_queue = 5 * variances.max() / np.maximum(backlog_drift, LEAST_DRIFT)
    backlog = np.minimum(c, throughput * raw_process_time(line) + longest_queue)
    span = s + backlog + 1

    total = np.zeros(len(s))
    for queue_capacity, variance in zip(capacities, variances, strict=True):
        drift = np.full(len(s), queue_capacity / throughput - 1)
        if queue_capacity == line_capacity and demand > line_capacity:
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


def customers_to_catch_up(line: Line, s: Array, c: Array, willing: Array, items: Array) -> Array:
    """Return the mean customers who come while a line makes up for a stop of so many items.

    It works off the backlog, and then the parts that have piled up. A queue that only chance would
    shorten adds nothing here, since a warm-up covers that. The arguments are broadcast together.
    """
    capacities, variances, bottleneck = _queues(line)
    variance = variances[bottleneck]
    throughput = _throughput(line)
    drifts = [own / throughput - 1 for own in capacities]
    slowest = np.array(min((drift for drift in drifts if drift > 0), default=0.0))
    backlog_drift = 1 - line.item_rate * willing / capacities[bottleneck]
    backlog = np.where(willing > 0, np.clip(items - s, 0, c), 0)
    piled_up = np.minimum(items, s + backlog * capacity.is_overloaded(line))
    made = _crossing_time(backlog, backlog_drift, variance)
    made = made + _crossing_time(piled_up, slowest, variance)
    return np.asarray(made * line.rate / throughput)


def _laps_to_spread(line: Line, parts: Array) -> Array:
    """Return the laps of the delays and batches in which so many parts spread out: (policies,).

    A run starts with them all in stock. If they are fewer than the delays would hold, they are sold
    in one clump, which comes round again and again. Like customers in a series of n queues, it then
    lasts for (√parts + √n)² gaps between sales. Times that vary spread it sooner.
    """
    transit_time = workload.transit_time(line)
    if not transit_time:
        return np.zeros(len(parts))
    room = np.sqrt(_throughput(line) * transit_time) - np.sqrt(parts)
    variance = sum((at.time.mean * at.time.cv) ** 2 for at in line.stations if at.unlimited)
    damping_per_lap = 2 * np.pi**2 * variance / transit_time**2
    most_laps = RELAXATION_TIMES / max(damping_per_lap, RELAXATION_TIMES / MOST_LAPS)
    return np.asarray(np.minimum(np.maximum(room, 0) ** 2, most_laps))


def _time_for_operations(line: Line) -> float:
    """Return the calendar time in which the line meets its long times, whatever the policy."""
    pairs = zip(line.stations, _calendar_factors(line), strict=True)
    longest_factor = max((factor for at, factor in pairs if not at.unlimited), default=0.0)
    at_machines = RELAXATION_TIMES * _long_operation_time(line) * longest_factor
    return at_machines + WARMUP_WEEKS * line.week + floor_time(line, _throughput(line))


def _long_operation_time(line: Line) -> float:
    """Add up the length-biased means of all the machines' processing and repair times."""
    with_machines = [station for station in line.stations if not station.unlimited]
    total = sum(station.occupancy * (1 + station.time.cv**2) for station in with_machines)
    for station in with_machines:
        for kind in station.failures:
            total += _length_biased_mean(kind.repair)
        if station.loading:
            total += station.loading.time.mean * station.loading.time.cv**2
    return total


def _length_biased_mean(time: Distribution) -> float:
    """Return the mean of the time that is going on at a random moment."""
    return time.mean * (1 + time.cv**2)


def floor_time(line: Line, throughput: float) -> float:
    """Return the calendar time that delays, batches and the kinds of failure add to a warm-up."""
    total = 0.0
    for index, (station, factor) in enumerate(
        zip(line.stations, _calendar_factors(line), strict=True)
    ):
        if station.unlimited:
            total += RELAXATION_TIMES * station.work * (1 + station.time.cv**2) * factor
        total += RELAXATION_TIMES * (station.min_batch - 1) / throughput
        for kind in station.failures:
            total += RELAXATION_TIMES * _wait_for_repairer(line, index, kind)
            total += _time_for_uptimes(line, index, kind, throughput)
    return total


def _wait_for_repairer(line: Line, index: int, kind: Breakdowns) -> float:
    """Return the calendar time that a repair waits if all the crew's other machines are down."""
    if kind.crew is None:
        return 0.0
    people = line.crews[line.crew_indices[kind.crew]].people
    repairs_ahead = max(0.0, workload.machines_served(line, kind.crew) / people - 1)
    return repairs_ahead * kind.repair.mean / open_share(line.hours_with(index, kind.crew))


def _time_for_uptimes(line: Line, index: int, kind: Breakdowns, throughput: float) -> float:
    """Return the calendar time in which failures with a memory forget that all began as up."""
    if kind.uptime is None:
        return 0.0
    rate_per_machine = workload.failure_rate(line, index, kind, throughput)
    rate_per_machine /= line.stations[index].machines
    cycle = (1 + kind.uptime.cv**2) / rate_per_machine
    return UPTIME_CYCLES * cycle * min(1.0, kind.downtime_ratio / NOTABLE_DOWNTIME)


def raw_process_time(line: Line) -> float:
    """Return the calendar time for which the stations work on one good item, without queueing."""
    factors = _calendar_factors(line)
    return sum(
        station.occupancy * factor for station, factor in zip(line.stations, factors, strict=True)
    )


def _calendar_factors(line: Line) -> list[float]:
    """Return what turns each station's working time per part into calendar time per good item."""
    return [
        visits / workload.working_share(line, index) for index, visits in enumerate(line.visits)
    ]


def queue_scale(line: Line) -> float:
    """Return the scale of the most variable queue, v/2δ, in items.

    The queue's length is about exponential in heavy traffic, and this is its mean. So over this
    many items the chance of a longer queue falls by a factor of e.
    """
    return float(_queue_scales(line).max())


def mean_parts(line: Line) -> float:
    """Return a generous estimate of the parts in a steady line that keeps up with all the demand.

    They are those in work, in the queues and in batches, and the demand of a week with closings.
    """
    in_work = line.item_rate * (raw_process_time(line) + line.week)
    gathering = workload.parts_gathering(line, line.item_rate)
    return in_work + gathering + float(_queue_scales(line).sum())


def _queue_scales(line: Line) -> Array:
    capacities, variances, _ = _queues(line)
    drifts = np.maximum(capacities, line.item_rate) / _throughput(line) - 1
    return np.asarray(variances / (2 * np.maximum(drifts, LEAST_DRIFT)))


def _queues(line: Line) -> _Queues:
    """Describe the queues. Their v comes from the demand, the times of the work, and scrap."""
    from_demand = workload.demand_variance(line)
    capacities: list[float] = []
    from_work = []
    for index, station in enumerate(line.stations):
        if index == line.bottleneck:
            bottleneck = len(capacities)
        elif station.unlimited:
            continue
        from_scrap = 1 - 1 / line.visits[index]
        capacities.append(line.capacities[index])
        from_work.append(workload.run_variance(station) + from_scrap)

    for name, index in workload.scarce_crews(line).items():
        if load := float(line.crew_loads[index]):
            capacities.append(line.item_rate / load)
            from_work.append(workload.crew_variance(line, name) + 1 - 1 / line.passes_per_item)
            if capacities[-1] < capacities[bottleneck]:
                bottleneck = len(capacities) - 1

    variances = np.maximum(from_demand + np.array(from_work), LEAST_VARIANCE)
    capacities[bottleneck] = capacity.capacity_of(line).mean
    # Machines that keep each other waiting act as one station, which every failure disturbs.
    if line.blocking or capacities[bottleneck] < line.capacity:
        variances[bottleneck] = variances.max()
    return _Queues(capacities, variances, bottleneck)
