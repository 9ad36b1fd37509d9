"""The line in SimPy: the reference model, and the file to copy to model something new.

A copy works as a plugin as it stands: `--evaluator my_copy.py:SimPy`.
"""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import simpy
from numpy.typing import NDArray

from evaluators import Chunk, Plan, Simulator

Process = Generator[simpy.Event, None, None]
Part = tuple[list[int], int]  # its work at each station, and the station that scraps it or -1
Item = list[Part]  # those that it takes to get a good one


class Delay(simpy.Event):
    """A timeout that waits its turn: of those that end together, the lowest rank goes first.

    All that follows from one of them at that instant happens before the next.
    """

    def __init__(self, env: Any, ticks: int, rank: int) -> None:
        self.env, self.callbacks, self._ok, self._value = env, [], True, None  # as in Timeout
        env.schedule(self, simpy.events.NORMAL + rank, ticks)


@dataclass(slots=True)
class Station:
    machines: simpy.Resource
    places: simpy.Resource | None  # on the machines and in the buffer
    hours: Any  # it has `needs(now, work)` and `between(start, end)`
    stayed: int = 0
    blocked: int = 0
    worked: int = 0


@dataclass(slots=True)
class Order:
    placed: int
    missing: int
    measured: bool


class Factory:
    """One replication of one policy. Time is in whole ticks from a Monday at 00:00."""

    def __init__(self, simulator: Simulator, plan: Plan) -> None:
        self.env: Any = simpy.Environment()
        self.plan, (hours, self.waits) = plan, simulator.timetables
        self.stations = [
            Station(
                simpy.Resource(self.env, at.machines),
                None if at.buffer is None else simpy.Resource(self.env, at.machines + at.buffer),
                own_hours,
            )
            for at, own_hours in zip(simulator.line.stations, hours, strict=True)
        ]
        self.stock, self.backlog = plan.s, 0  # items
        self.orders: deque[Order] = deque()
        self.from_stock = self.ordered = self.late = self.refused = 0  # customers
        self.items_sold = self.items_refused = self.items_waited = self.orders_waited = 0

    def demand(self, chunks: Iterable[Chunk]) -> Process:
        for chunk in chunks:
            items, gaps = items_of(chunk), chunk.gaps.astype(np.int64).tolist()
            customers = zip(gaps, chunk.reluctance.tolist(), chunk.sizes.tolist(), strict=True)
            for gap, reluctance, size in customers:
                # Parts that finish at this very instant go first.
                yield Delay(self.env, gap, rank=len(self.stations) + 1)
                wanted = list(islice(items, size))
                if self.sell(size, reluctance < self.plan.q, chunk.measured):
                    for item in wanted:
                        self.env.process(self.make(item, chunk.measured))

    def sell(self, size: int, willing: bool, measured: bool) -> bool:
        missing = max(0, size - self.stock)
        if not missing:
            self.from_stock += measured
        elif not willing:
            return False
        elif self.backlog + missing <= self.plan.c:
            self.orders.append(Order(self.env.now, missing, measured))
            self.ordered += measured
        else:
            self.refused += measured
            self.items_refused += size if measured else 0
            return False
        self.stock, self.backlog = self.stock - (size - missing), self.backlog + missing
        self.items_sold += size if measured else 0
        return True

    def make(self, item: Item, measured: bool) -> Process:
        env, stations = self.env, self.stations
        for work, scrapped_at in item:
            last, place = len(work) - 1 if scrapped_at < 0 else scrapped_at, None
            for k in range(last + 1):
                station, arrived, next_place = stations[k], env.now, None
                turn = station.machines.request()
                yield turn
                # Rework and repairs are part of this work.
                ticks = work[k] if station.hours.always else station.hours.needs(env.now, work[k])
                yield Delay(env, ticks, rank=len(stations) - k)  # downstream goes first
                if k < last and (ahead := stations[k + 1].places):
                    finished = env.now
                    yield (next_place := ahead.request())
                    station.blocked += station.hours.between(finished, env.now) if measured else 0
                station.machines.release(turn)
                if place and station.places:
                    station.places.release(place)
                place = next_place
                if measured:
                    station.stayed += env.now - arrived
                    station.worked += work[k]
        self.deliver()

    def deliver(self) -> None:
        if not self.orders:
            self.stock += 1
            return
        order = self.orders[0]
        order.missing, self.backlog = order.missing - 1, self.backlog - 1
        self.items_waited += self.env.now - order.placed if order.measured else 0
        if not order.missing and self.orders.popleft().measured:
            wait = self.waits.between(order.placed, self.env.now)
            self.orders_waited += wait
            self.late += wait > self.plan.qlt

    def run(self, chunks: Iterable[Chunk]) -> tuple[list[int], list[int]]:
        """The tally that every line needs, and what a line with features adds to it."""
        self.env.process(self.demand(chunks))
        self.env.run()  # until the last part is done, so that every wait is known
        counts = [self.from_stock, self.ordered, self.items_waited, self.late, self.refused]
        more = [self.items_sold, self.orders_waited, self.items_refused]
        return counts + [x.stayed for x in self.stations], more + [x.blocked for x in self.stations]


def items_of(chunk: Chunk) -> Iterator[Item]:
    item: Item = []
    for work, fate in zip(
        chunk.work.T.astype(np.int64).tolist(), chunk.fates.tolist(), strict=True
    ):
        item.append((work, fate))
        if fate < 0:
            yield item
            item = []


class SimPy(Simulator):
    """An event-by-event model with a resource for each station and a process for each item."""

    version = edition = 2
    features = ("buffer", "scrap", "rework", "size", "hours", "working_days")

    def simulate(self, plans: list[Plan], chunks: Iterable[Chunk]) -> NDArray[np.float64]:
        (plan,) = plans
        tally, more = (factory := Factory(self, plan)).run(chunks)
        worked = factory.stations[self.line.bottleneck].worked
        return np.array([[*tally, *(more if self.line.features else ()), worked]], dtype=float)

    def pace(self) -> float:
        return 5e-6 * (1 + sum(self.line.visits)) * self.line.sizes.mean
