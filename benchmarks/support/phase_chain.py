"""The exact Markov chain of a tiny line with phase-type times and working hours.

`chain` solves larger lines, but only exponential ones. Like it, this imports nothing from the
project. The week is a ring of phases of exponential length, in each of which a station or the
demand is open or closed; the more phases it has, the closer it comes to a fixed week.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import poisson

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Time:
    """A phase-type distribution: the chance to start in each phase, and the rates between them."""

    start: Array
    rates: Array  # a row sums to minus the rate at which the time ends in that phase

    @property
    def ends(self) -> Array:
        """The rate at which the time ends, by phase."""
        return np.asarray(-self.rates.sum(axis=1).round(12))

    @property
    def mean(self) -> float:
        """The mean time."""
        return float(np.linalg.solve(-self.rates.T, self.start).sum())

    def reworked(self, chance: float) -> "Time":
        """Return the time of all attempts, if each is repeated with this chance."""
        return Time(self.start, self.rates + chance * np.outer(self.ends, self.start))

    def interrupted(self, uptime: float, repair: float) -> "Time":
        """Return the time with exponential failures and repairs, of these means."""
        same = np.eye(len(self.start))
        rates = np.block(
            [[self.rates - same / uptime, same / uptime], [same / repair, -same / repair]]
        )
        return Time(np.append(self.start, 0 * self.start), rates)


def erlang(mean: float, phases: int = 1) -> Time:
    """Return an Erlang time, which is exponential with one phase and nearly fixed with many."""
    return Time(np.eye(phases)[0], (np.eye(phases, k=1) - np.eye(phases)) * phases / mean)


def hyperexponential(mean: float, rare: float) -> Time:
    """Return a mixture of two exponentials, of which the rare one makes up half of the mean."""
    start = np.array([1 - rare, rare])
    return Time(start, np.diag(-2 * start / mean))


class Station(NamedTuple):
    """`closed` holds the phases of the week in which it does not work."""

    time: Time
    machines: int = 1
    buffer: int | None = None
    scrap: float = 0.0
    closed: tuple[int, ...] = ()


class Plant(NamedTuple):
    """A line and its demand. `gap` is the time between customers, and `sizes` has their chances."""

    stations: tuple[Station, ...]
    gap: Time
    sizes: Mapping[int, float]
    qlt: float
    week: float = 0.0
    phases: int = 1  # of the week
    closed: tuple[int, ...] = ()  # the phases without customers
    working_days: bool = False  # whether a wait skips those phases


class _Load(NamedTuple):
    queued: int = 0
    working: tuple[int, ...] = ()  # the phase of each part in work, sorted
    blocked: int = 0

    @property
    def parts(self) -> int:
        return self.queued + len(self.working) + self.blocked


Loads = tuple[_Load, ...]


def _changed(loads: Loads, k: int, load: _Load) -> Loads:
    return (*loads[:k], load, *loads[k + 1 :])


def _queued(loads: Loads, k: int) -> Loads:
    return _changed(loads, k, loads[k]._replace(queued=loads[k].queued + 1))


def _settled(stations: tuple[Station, ...], loads: Loads) -> Iterator[tuple[Loads, float]]:
    """Move on the parts that have room and start those that have a machine, with the chances."""
    for k in range(len(stations) - 1, 0, -1):
        room = stations[k].buffer
        before = loads[k - 1]
        if before.blocked and (room is None or loads[k].parts < stations[k].machines + room):
            freed = _changed(loads, k - 1, before._replace(blocked=before.blocked - 1))
            yield from _settled(stations, _queued(freed, k))
            return
    for k, (station, load) in enumerate(zip(stations, loads, strict=True)):
        if load.queued and load.parts - load.queued < station.machines:
            for phase in np.flatnonzero(station.time.start).tolist():
                started = _Load(
                    load.queued - 1, tuple(sorted((*load.working, phase))), load.blocked
                )
                for after, chance in _settled(stations, _changed(loads, k, started)):
                    yield after, chance * station.time.start[phase]
            return
    yield loads, 1.0


def _work(stations: tuple[Station, ...], loads: Loads, k: int) -> Iterator[tuple[Loads, float]]:
    """What the machines of one station can do next, with the rates."""
    station = stations[k]
    load = loads[k]
    for place, phase in enumerate(load.working):
        others = load.working[:place] + load.working[place + 1 :]
        for following in np.flatnonzero(station.time.rates[phase] > 0).tolist():
            moved = load._replace(working=tuple(sorted((*others, following))))
            yield _changed(loads, k, moved), station.time.rates[phase, following]
        gone = _changed(loads, k, load._replace(working=others))
        done = _changed(loads, k, _Load(load.queued, others, load.blocked + 1))
        if k == len(stations) - 1:
            done = gone
        for unsettled, share in ((done, 1 - station.scrap), (_queued(gone, 0), station.scrap)):
            if rate := share * station.time.ends[phase]:
                for after, chance in _settled(stations, unsettled):
                    yield after, rate * chance


def _transitions(stations: tuple[Station, ...], most: int) -> tuple[Array, Array]:
    """The parts by state and station; and each station's rates, then the chances of a release."""
    found: dict[Loads, list[tuple[int, Loads, float]]] = {}
    unseen = [(_Load(),) * len(stations)]
    while unseen:
        loads = unseen.pop()
        if loads in found:
            continue
        moves = [(k, *move) for k in range(len(stations)) for move in _work(stations, loads, k)]
        if sum(load.parts for load in loads) < most:
            moves += [(-1, *move) for move in _settled(stations, _queued(loads, 0))]
        found[loads] = moves
        unseen += [after for _, after, _ in moves]
    states = sorted(found, key=lambda loads: sum(load.parts for load in loads))
    number = {loads: row for row, loads in enumerate(states)}
    matrices = np.zeros((len(stations) + 1, len(states), len(states)))
    for loads, moves in found.items():
        for kind, after, rate in moves:
            matrices[kind, number[loads], number[after]] += rate
    return np.array([[load.parts for load in loads] for loads in states], float), matrices


class Chain:
    """The chain of a plant for all policies with s + c up to `most`.

    A state is the load of each station, the phase of the week and the phase of the gap between
    customers. States are sorted by their parts, so a policy uses the first so many.
    """

    def __init__(self, plant: Plant, most: int) -> None:
        """Build the transition rates of `plant`, for up to `most` parts in the line."""
        self.plant = plant
        parts, (*work, release) = _transitions(plant.stations, most)
        gap = plant.gap
        each_load, each_phase, each_gap = map(np.eye, (len(parts), plant.phases, len(gap.start)))

        def opened(closed: tuple[int, ...]) -> Array:
            return np.diag([float(phase not in closed) for phase in range(plant.phases)])

        def joint(of_loads: Array, of_week: Array, of_gap: Array) -> Array:
            return np.asarray(np.kron(of_loads, np.kron(of_week, of_gap)), float)

        selling = opened(plant.closed)
        self._moves = joint(each_load, selling, np.maximum(gap.rates, 0))
        for station, rates in zip(plant.stations, work, strict=True):
            self._moves += joint(rates, opened(station.closed), each_gap)
        if plant.week:
            ring = np.roll(each_phase, 1, axis=1) * plant.phases / plant.week
            self._moves += joint(each_load, ring, each_gap)
        arrival = np.outer(gap.ends, gap.start)
        self._lost = joint(each_load, selling, arrival)
        self._sold = {
            size: joint(np.linalg.matrix_power(release, size), selling, arrival)
            for size in plant.sizes
        }
        self._parts = np.repeat(parts, plant.phases * len(gap.start), axis=0)
        self._level = self._parts.sum(axis=1).astype(int)
        skipped = opened(plant.closed if plant.working_days else ())
        self._counted = joint(each_load, skipped, each_gap).diagonal() > 0
        self._known_waits: dict[tuple[int, float], tuple[Array, Array]] = {}

    def solve(self, s: int, c: int, q: float) -> dict[str, float]:
        """Return the long-run averages of a policy, under the names of an evaluator's outputs."""
        level = self._level[self._level <= s + c]
        count = len(level)
        balance = self._generator(s, s + c, q).T
        balance[0] = 1
        chance = np.linalg.solve(balance, np.eye(1, count)[0])
        arriving = chance * self._lost[:count].sum(axis=1)
        late, wait = self._waits(s + c, q)
        short = np.maximum(level - s, 0)
        totals: dict[str, float] = defaultdict(float)
        for size, share in self.plant.sizes.items():
            in_stock = level + size <= s
            ordering = share * q * (chance * ~in_stock) @ self._sold[size][:count, :count]
            from_stock = share * arriving[in_stock].sum()
            refused = share * q * arriving[level + size > s + c].sum()
            totals["fill_rate"] += from_stock / arriving.sum()
            totals["order_rate"] += ordering.sum()
            totals["throughput"] += size * (from_stock + ordering.sum())
            totals["refused_rate"] += refused
            totals["refused_items"] += size * refused
            totals["late_rate"] += ordering @ late[np.arange(count), short]
            totals["waiting"] += ordering @ wait[np.arange(count), short]
        totals["backlog"] = chance @ short
        for k, parts in enumerate(chance @ self._parts[:count]):
            totals[f"parts {k}"] = parts
        return dict(totals)

    def _generator(self, s: int, most: int, q: float) -> Array:
        level = self._level[self._level <= most]
        used = np.s_[: len(level), : len(level)]
        rates = self._moves[used].copy()
        for size, share in self.plant.sizes.items():
            buys = np.where(level + size <= s, 1.0, q * (level + size <= most))[:, None]
            rates += share * (buys * self._sold[size][used] + (1 - buys) * self._lost[used])
        return np.asarray(rates - np.diag(rates.sum(axis=1)))

    def _waits(self, most: int, q: float) -> tuple[Array, Array]:
        """By state and r, the chance that r more items take longer than the quote, and their time.

        While an order waits there is no stock, so later customers buy as they would with s = 0.
        """
        if (most, q) in self._known_waits:
            return self._known_waits[most, q]
        rates = self._generator(0, most, q)
        level = self._level[: len(rates)]
        busy = level > 0
        counted = self._counted[: len(rates)] | ~busy
        finish = rates * (level[:, None] > level)
        others = np.where(busy[:, None], rates - finish, -np.eye(len(rates)))
        until_an_item = np.linalg.inv(-others)
        wait = np.zeros((len(rates), most + 1))
        for r in range(1, most + 1):
            wait[:, r] = until_an_item @ (counted * busy + finish @ wait[:, r - 1])

        # Uniformization on the clock of the quote, on which the skipped states take no time.
        skipped = np.flatnonzero(~counted)
        until_counted = np.linalg.inv(-others[np.ix_(skipped, skipped)])
        resumes = until_counted @ (others * counted)[skipped]
        finishes = until_counted @ finish[skipped]
        pace = -others.diagonal().min()
        mean_steps = pace * self.plant.qlt
        waiting = np.ones_like(wait)
        waiting[:, 0] = 0
        late = np.zeros_like(wait)
        steps = np.arange(int(mean_steps + 7 * np.sqrt(mean_steps)) + 10)
        for weight in poisson.pmf(steps, mean_steps):
            for r in range(1, most + 1) if len(skipped) else ():
                waiting[skipped, r] = resumes @ waiting[:, r] + finishes @ waiting[:, r - 1]
            late += weight * waiting
            waiting[:, 1:] += (others @ waiting[:, 1:] + finish @ waiting[:, :-1]) / pace
        self._known_waits[most, q] = late, wait
        return late, wait
