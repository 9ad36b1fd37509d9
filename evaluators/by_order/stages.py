"""Reduces a line to a few *stages*: single machines, each of which stands for some of its stations.

Stations that hold each other up, by blocking or by sharing people, form one *section*, and any
other station is a section by itself. A section becomes a stage with the same capacity, the same
variance of its output, and the same long stops. Stages at which no queue would form are left out.

All times here are for one good item, in the section's working time.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from evaluators.closed import ClosedLine, Draws
from evaluators.model.distributions import Deterministic, Distribution, Gamma, Lognormal, with_mean
from evaluators.model.hours import open_share
from evaluators.model.line import Line
from evaluators.model.station import Breakdowns, Station
from evaluators.theory import workload
from evaluators.theory.capacity import capacity_of

# A failure is *rare* if more orders than this pass between two. A short run then says little of it.
ORDERS_BETWEEN_RARE_FAILURES = 20
# More failures than this in an order are drawn as a part of its work, and not one by one.
MOST_FAILURES_IN_ORDER = 1.0
# A stage is kept if its queue would be at least this share of the longest, up to so many stages.
NOTABLE_QUEUE = 0.4
MOST_STAGES = 4

# A section's capacity is simulated until its standard error is this share of the gap between it
# and the demand, or for so many nominal seconds.
CAPACITY_PRECISION = 0.01
CAPACITY_SECONDS = 0.5
FEWEST_REPLICATIONS = 6


class Stop(NamedTuple):
    """A kind of failure, as it holds up a whole section.

    Attributes:
        rate: The failures for each good item.
        repair: For how long each stops the section.
    """

    rate: float
    repair: Distribution

    def moment(self, power: int) -> float:
        """Return the mean (1) or the variance (2) of the time that it adds to an item."""
        return self.rate * self.repair.mean**power * (1 + (power - 1) * self.repair.cv**2)


class Reduced(NamedTuple):
    """The stages of a line.

    Attributes:
        stages: The stages, in the order of the flow.
        without_rare: The same without their rare failures.
        capacity_error: The standard error of the slowest one's capacity, as a share of it.
        queue_station: The index of the real station in front of which that one's queue forms.
    """

    stages: tuple[Station, ...]
    without_rare: tuple[Station, ...]
    capacity_error: float
    queue_station: int


def is_rare(line: Line, index: int, kind: Breakdowns) -> bool:
    """Say whether a kind of failure of the station with this index is rare."""
    return (
        _failures_per_item(line, index, kind) * line.sizes.mean < 1 / ORDERS_BETWEEN_RARE_FAILURES
    )


def without_rare_failures(line: Line) -> Line:
    """Return the line with only its frequent failures."""
    stations = []
    for index, station in enumerate(line.stations):
        kinds = [kind for kind in station.failures if not is_rare(line, index, kind)]
        first = kinds[0] if kinds else None
        stations.append(replace(station, breakdowns=first, more_breakdowns=tuple(kinds[1:])))
    return replace(line, stations=tuple(stations))


def reduced(line: Line, seconds: float = CAPACITY_SECONDS) -> Reduced:
    """Return the stages of a line that has machines.

    The sections' capacities are simulated for at most about so many nominal seconds. With 0, each
    is taken to lose the same share to interference as the whole line does.
    """
    steady = without_rare_failures(line)
    sections = list(_sections(line))
    found = [_stage(line, steady, section, seconds / len(sections)) for section in sections]
    scales = np.array([_queue_scale(line, own.stages[0]) for own in found])
    slowest = min(found, key=lambda own: own.stages[0].capacity * open_share(own.stages[0].hours))
    longest_first = np.argsort(-scales, kind="stable")[:MOST_STAGES]
    notable = {k for k in longest_first if scales[k] >= NOTABLE_QUEUE * scales.max()}
    kept = [
        own
        for k, own in enumerate(found)
        if k in notable
        or own is slowest
        or own.stages != own.without_rare
        or own.stages[0].hours != slowest.stages[0].hours
        or _follows_other_hours(found, k)
    ]
    return Reduced(
        tuple(own.stages[0] for own in kept),
        tuple(own.without_rare[0] for own in kept),
        slowest.capacity_error,
        slowest.queue_station,
    )


def _follows_other_hours(found: list[Reduced], k: int) -> bool:
    """Say whether a stage is next to one with other hours, so that parts wait for its opening."""
    neighbours = found[max(0, k - 1) : k + 2]
    return len({own.stages[0].hours for own in neighbours}) > 1


def _sections(line: Line) -> Iterator[range]:
    """Yield the indices of each section that has machines."""
    stations = line.stations
    joins_previous = np.array([station.buffer is not None for station in stations])
    for crew in workload.scarce_crews(line):
        tended = [k for k, station in enumerate(stations) if crew in station.crews_by_key.values()]
        joins_previous[tended[0] + 1 : tended[-1] + 1] = True
    for index, station in enumerate(stations):
        if station.rework_at is not None and line.has_interference:
            joins_previous[station.rework_at + 1 : index + 1] = True
    for first, end in pairwise([*np.flatnonzero(~joins_previous), len(stations)]):
        if not all(station.unlimited for station in stations[first:end]):
            yield range(first, end)


def _stage(line: Line, steady: Line, section: range, seconds: float) -> Reduced:
    """Return the one stage of a section. `steady` is the line without its rare failures."""
    with_machines = [k for k in section if not line.stations[k].unlimited]
    slowest = min(with_machines, key=lambda k: steady.capacities[k])
    hours = min((workload.working_hours(line, k) for k in with_machines), key=open_share)
    capacity, error = _capacity(steady, section, seconds)
    time = open_share(hours) / capacity

    frequent: list[Stop] = []
    rare: list[Stop] = []
    for index in with_machines:
        between = line.stations[min(index, slowest) + 1 : max(index, slowest) + 1]
        absorbed = time * sum(station.buffer or 0 for station in between)
        for kind in line.stations[index].failures:
            stop = _stop(line, index, kind, absorbed)
            (rare if is_rare(line, index, kind) else frequent).append(stop)

    station = line.stations[slowest]
    unfailing = replace(station, breakdowns=None, more_breakdowns=())
    visits = line.visits[slowest]
    variance = time**2 * (workload.run_variance(unfailing) / visits + 1 - 1 / visits)
    bare = Station(
        Deterministic(time),
        station.name,
        hours=hours,
        holding_cost=line.stations[section[0]].holding_cost,
    )
    stops = _merged(frequent)
    if stops and not rare and stops.rate * line.sizes.mean < MOST_FAILURES_IN_ORDER:
        working = max(time - stops.moment(1), time / 2)
        stops = stops._replace(rate=(time - working) / stops.repair.mean)
        stage = _failing(_varying(bare, working, variance * (working / time) ** 2), stops)
        return Reduced((stage,), (stage,), error, section[0])
    stage = _varying(bare, time, variance + (stops.moment(2) if stops else 0))
    return Reduced((_failing(stage, _merged(rare)),), (stage,), error, section[0])


def _varying(stage: Station, mean: float, variance: float) -> Station:
    cv = min(math.sqrt(variance) / mean, 99)
    return replace(stage, time=Gamma(mean, cv) if cv > 1e-3 else Deterministic(mean))


def _failing(stage: Station, stop: Stop | None) -> Station:
    if not stop:
        return stage
    return replace(stage, breakdowns=Breakdowns(stage.time.mean / stop.rate, stop.repair))


def _failures_per_item(line: Line, index: int, kind: Breakdowns) -> float:
    throughput = min(line.item_rate, line.capacity)
    return workload.failure_rate(line, index, kind, throughput) / throughput


def _stop(line: Line, index: int, kind: Breakdowns, absorbed: float) -> Stop:
    """Return what a kind of failure does to a section, whose buffers take up so much of a stop.

    What is left of an exponential time is another such time, so the buffers only thin the stops.
    """
    station = line.stations[index]
    repair = kind.repair.mean / station.machines
    if station.machines > 1 and is_rare(line, index, kind):
        # The other machines keep up with a part of the demand, or with all but its fluctuations.
        demand = min(line.item_rate, line.capacity) / open_share(station.hours)
        others = line.capacities[index] / open_share(station.hours) * (1 - 1 / station.machines)
        fluctuation = math.sqrt(workload.demand_variance(line) * demand * kind.repair.mean) / 2
        behind = max(0.0, demand - others) * kind.repair.mean + fluctuation
        repair = min(repair, behind / demand)
    felt = math.exp(-absorbed / repair) if repair else 0.0
    return Stop(felt * _failures_per_item(line, index, kind), with_mean(kind.repair, repair))


def _merged(stops: list[Stop]) -> Stop | None:
    """Return one kind of stop that adds the same mean and variance to an item as all of these."""
    stops = [stop for stop in stops if stop.moment(1) > 1e-12 * stop.repair.mean]
    if len(stops) < 2:
        return next(iter(stops), None)
    rate = sum(stop.rate for stop in stops)
    mean = sum(stop.moment(1) for stop in stops) / rate
    scv = sum(stop.moment(2) for stop in stops) / rate / mean**2 - 1
    return Stop(rate, Lognormal(mean, math.sqrt(max(scv, 1e-6))))


def _capacity(line: Line, section: range, seconds: float) -> tuple[float, float]:
    """Return the capacity that a section allows the line, and its relative standard error."""
    if len(section) == 1 and not workload.scarce_crews(line):
        return line.capacities[section[0]], 0.0
    alone = _alone(line, section)
    closed = ClosedLine(alone)
    # The stations after it scrap or send back some of what it makes.
    passed_on = alone.visits[-1] / line.visits[section[-1]]
    if closed.has_formula:
        return passed_on * closed.ceiling, 0.0
    if not seconds:
        return passed_on * closed.ceiling * capacity_of(line).mean / line.capacity, 0.0
    items = closed.usual_items()
    most = max(FEWEST_REPLICATIONS, int(seconds / closed.seconds(items)))
    made: list[float] = []
    while len(made) < most:
        made.append(passed_on * closed.throughput(items, Draws(0, len(made))))
        if len(made) >= FEWEST_REPLICATIONS:
            error = float(np.std(made, ddof=1)) / math.sqrt(len(made))
            if error <= CAPACITY_PRECISION * abs(np.mean(made) - line.item_rate):
                break
    mean = min(float(np.mean(made)), passed_on * closed.ceiling)
    return mean, error / mean


def _alone(line: Line, section: range) -> Line:
    """Return the line of one section, with the crews that it calls on."""
    stations = []
    for station in line.stations[section.start : section.stop]:
        target = None if station.rework_at is None else station.rework_at - section.start
        stations.append(replace(station, rework_at=target))
    names = {name for station in stations for name in station.crews_by_key.values()}
    crews = tuple(crew for crew in line.crews if crew.name in names)
    return replace(line, stations=tuple(stations), crews=crews, pattern=None)


def _queue_scale(line: Line, stage: Station) -> float:
    """Return the mean queue in heavy traffic, in items, if the stage were alone on the line."""
    spare = stage.capacity * open_share(stage.hours) / min(line.item_rate, line.capacity) - 1
    return (workload.demand_variance(line) + workload.run_variance(stage)) / max(spare, 0.02)
