"""Fits the coarse line that stands in for a real one.

Its stages follow from the real line (`stages`). They leave out the time that items spend in the
other stations, in delays, and in the small queues within an order. That *latency* is measured: both
lines meet the same customers, and it is the difference of their mean flow times.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evaluators.by_order import stages
from evaluators.by_order.simulator import ByOrder
from evaluators.compiled import Compiled
from evaluators.model.distributions import with_mean
from evaluators.model.hours import open_share
from evaluators.model.line import Line
from evaluators.model.products import ProductLine
from evaluators.model.station import Station
from evaluators.theory import workload
from evaluators.theory.coarse import CoarseLine

# An order flows like a fluid from this mean size. With smaller ones that is too far from the truth.
LEAST_MEAN_SIZE = 4
# From this mean size, and so many visits of an order's items, the real line is slow to simulate.
LARGE_MEAN_SIZE = 8
MANY_VISITS = 40
FEWEST_BATCHES_IN_ORDER = 4
MOST_ORDERS_IN_TRANSIT = 1.0  # in delays and batches, on average

# The pilot has a light load, so that its queues add little noise.
PILOT_LOAD = 0.6
PILOT_SECONDS = 0.2  # nominal
PILOT_CUSTOMERS = (100, 20_000)
PILOT_SEED = -2  # which no run can have
MOST_CACHED = 100  # lines


class Fitted(NamedTuple):
    """A coarse line, and how well its capacity is known.

    Attributes:
        line: The coarse line, with the real one's demand and costs.
        capacity_error: The standard error of its capacity, as a share of it.
        queue_station: The index of the real station in front of which the longest queue forms.
    """

    line: CoarseLine
    capacity_error: float
    queue_station: int


_cache: dict[str, tuple[stages.Reduced, float]] = {}


def suits(line: Line) -> bool:
    """Say whether a line has a coarse one that `resembles` it, and that is far quicker to play."""
    if not resembles(line) or line.sizes.mean < LARGE_MEAN_SIZE:
        return False
    return line.sizes.mean * (1 + sum(line.visits)) >= MANY_VISITS


def resembles(line: Line) -> bool:
    """Say whether a line has orders that flow through it like a fluid."""
    if isinstance(line, ProductLine) or line.params_path or line.sizes.mean < LEAST_MEAN_SIZE:
        return False
    if all(at.unlimited for at in line.stations) or line.economics.unit_profit < line.scrap_cost:
        return False
    if np.ptp(line.holding_costs):  # a coarse line does not know where its parts are
        return False
    return _flows_through(line) and _fails_as_stages_do(line)


def _flows_through(line: Line) -> bool:
    """Say whether the batches are small and the delays short, so that a latency stands for them."""
    stations = line.stations
    most_in_batch = line.sizes.mean / FEWEST_BATCHES_IN_ORDER
    if any(at.min_batch > 1 or at.batch > most_in_batch for at in stations):
        return False
    # A delay on the clock goes on while the machines stand, which the latency does not.
    if any(at.unlimited for at in stations) and len({at.hours for at in stations}) > 1:
        return False
    return line.rate * workload.transit_time(line) <= MOST_ORDERS_IN_TRANSIT


def _fails_as_stages_do(line: Line) -> bool:
    """Say whether all failures come at random, hit like machines, and wait for nobody's shift."""
    return not any(
        kind.uptime or station.speeds or workload.wait_for_shift(line, k, kind.crew or station.crew)
        for k, station in enumerate(line.stations)
        for kind in station.failures
    )


def coarse_line(line: Line) -> Fitted:
    """Return the coarse line that `resembles` this one. The first call simulates both briefly."""
    key = repr((line.simulation_key, [(at.name, at.holding_cost) for at in line.stations]))
    if key not in _cache:
        if len(_cache) > MOST_CACHED:
            _cache.clear()
        reduced = stages.reduced(line)
        _cache[key] = reduced, _latency(line, reduced.without_rare)
    reduced, latency = _cache[key]
    return Fitted(
        _with_stages(line, reduced.stages, latency), reduced.capacity_error, reduced.queue_station
    )


def rough_line(line: Line) -> CoarseLine:
    """Return a coarse line whose latency is just the time of work that its stages leave out."""
    own = stages.reduced(line, seconds=0).stages
    at_stations = sum(
        at.work * visits for at, visits in zip(line.stations, line.visits, strict=True)
    )
    return _with_stages(line, own, at_stations - sum(stage.work for stage in own))


def _with_stages(line: Line, own: tuple[Station, ...], latency: float) -> CoarseLine:
    """Return a coarse line with the demand and the costs of a real one."""
    first, *others = own
    unit_profit = line.economics.unit_profit - line.scrap_cost
    return CoarseLine(
        stations=(replace(first, equipment_cost=line.fixed_cost), *others),
        demand=line.demand,
        patience=line.patience,
        economics=replace(line.economics, unit_profit=unit_profit),
        qlt=line.qlt,
        size=line.size,
        hours=line.hours,
        working_days=line.working_days,
        pattern=line.pattern,
        latency=latency,
    )


def _latency(line: Line, own: tuple[Station, ...]) -> float:
    """Measure the working time by which the real line's items take longer than in these stages."""
    load = line.item_rate / _with_stages(line, own, 0.0).capacity
    demand = with_mean(line.demand, line.demand.mean * max(1.0, load / PILOT_LOAD))
    real = replace(stages.without_rare_failures(line), demand=demand, pattern=None)
    count = int(np.clip(PILOT_SECONDS / Compiled(real).pace(), *PILOT_CUSTOMERS))
    # Every order is taken and waits, so the backlog is the work in process.
    real = replace(real, patience=1.0)
    make_to_order = np.array([[0, min(real.most_parts, _ample_parts(real)), 0.0]])
    fine = Compiled(real, seed=PILOT_SEED, customers=count, warmup=0)
    wanted = _backlog(fine, make_to_order)

    def backlog_with(latency: float) -> float:
        coarse = ByOrder(
            _with_stages(real, own, latency), seed=PILOT_SEED, customers=count, warmup=0
        )
        coarse.twin = real
        return _backlog(coarse, make_to_order)

    # By Little's law each unit of latency adds the demand of that time, if the line never closes.
    per_latency = real.item_rate / open_share(own[-1].hours)
    latency = (wanted - backlog_with(0.0)) / per_latency
    return latency + (wanted - backlog_with(latency)) / per_latency


def _ample_parts(line: Line) -> float:
    """Return more parts than a lightly loaded line ever holds."""
    held = line.item_rate * (2 * line.week + line.longest_closing + workload.transit_time(line))
    return float(int(2 * held) + 40 * line.sizes.values[-1])


def _backlog(simulator: Compiled | ByOrder, policy: np.ndarray) -> float:
    outputs = simulator.measure(policy, 0)
    return float(simulator.metrics(policy, outputs[:, None])["backlog"].item())
