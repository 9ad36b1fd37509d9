"""The line in SimPy: the reference model, and the file to copy to model something new.

A copy works as a plugin as it stands: `--evaluator my_copy.py:SimPy`.
"""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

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

    def __init__(self, env: simpy.Environment, ticks: int, rank: int) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, simpy.events.EventPriority(simpy.events.NORMAL + rank), ticks)


@dataclass
class Order:
    placed: int
    missing: int
    measured: bool


class Factory:
    """One replication of one policy. Time is in whole ticks from a Monday at 00:00."""

    def __init__(self, simulator: Simulator, plan: Plan) -> None:
        self.env, self.plan, self.hours = simpy.Environment(), plan, simulator.timetables
        stations = simulator.line.stations
        self.machines = [simpy.Resource(self.env, at.machines) for at in stations]
        self.places = [
            None if at.buffer is None else simpy.Resource(self.env, at.machines + at.buffer)
            for at in stations
        ]
        self.stock, self.backlog = plan.s, 0  # items
        self.orders: deque[Order] = deque()
        self.from_stock = self.ordered = self.late = self.refused = 0  # customers
        self.items_sold = self.items_refused = self.items_waited = self.orders_waited = 0
        self.at_station, self.blocked = [0] * len(stations), [0] * len(stations)

    @property
    def now(self) -> int:
        return int(self.env.now)

    def demand(self, chunks: Iterable[Chunk]) -> Process:
        for chunk in chunks:
            items, gaps = items_of(chunk), chunk.gaps.astype(np.int64).tolist()
            customers = zip(gaps, chunk.reluctance.tolist(), chunk.sizes.tolist(), strict=True)
            for gap, reluctance, size in customers:
                # Parts that finish at this very instant go first.
                yield Delay(self.env, gap, rank=len(self.machines) + 1)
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
            self.orders.append(Order(self.now, missing, measured))
            self.ordered += measured
        else:
            self.refused += measured
            self.items_refused += size if measured else 0
            return False
        self.stock, self.backlog = self.stock - (size - missing), self.backlog + missing
        self.items_sold += size if measured else 0
        return True

    def make(self, item: Item, measured: bool) -> Process:
        for work, scrapped_at in item:
            yield from self.travel(work if scrapped_at < 0 else work[: scrapped_at + 1], measured)
        self.deliver()

    def travel(self, work: list[int], measured: bool) -> Process:
        """One part, as far as it gets."""
        place = None
        for k, ticks in enumerate(work):
            arrived, hours, next_place = self.now, self.hours.stations[k], None
            with self.machines[k].request() as turn:
                yield turn
                # Rework and repairs are part of this work. Downstream goes first, and makes room.
                yield Delay(self.env, hours.needs(self.now, ticks), rank=len(self.machines) - k)
                if k + 1 < len(work) and (ahead := self.places[k + 1]):
                    finished = self.now
                    yield (next_place := ahead.request())
                    self.blocked[k] += hours.between(finished, self.now) if measured else 0
            if place and (here := self.places[k]):
                here.release(place)
            place = next_place
            self.at_station[k] += self.now - arrived if measured else 0

    def deliver(self) -> None:
        if not self.orders:
            self.stock += 1
            return
        order = self.orders[0]
        order.missing, self.backlog = order.missing - 1, self.backlog - 1
        self.items_waited += self.now - order.placed if order.measured else 0
        if not order.missing and self.orders.popleft().measured:
            wait = self.hours.waits.between(order.placed, self.now)
            self.orders_waited += wait
            self.late += wait > self.plan.qlt

    def run(self, chunks: Iterable[Chunk]) -> tuple[list[int], list[int]]:
        """The tally that every line needs, and what a line with features adds to it."""
        self.env.process(self.demand(chunks))
        self.env.run()  # until the last part is done, so that every wait is known
        counts = [self.from_stock, self.ordered, self.items_waited, self.late, self.refused]
        more = [self.items_sold, self.orders_waited, self.items_refused]
        return counts + self.at_station, more + self.blocked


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

    version = 1
    features = ("buffer", "scrap", "rework", "size", "hours", "working_days")

    def simulate(self, plans: list[Plan], chunks: Iterable[Chunk]) -> NDArray[np.float64]:
        (plan,) = plans
        tally, more = Factory(self, plan).run(chunks)
        return np.array([tally + more if self.line.features else tally], dtype=float)

    def pace(self) -> float:
        return 5e-6 * (1 + sum(self.line.visits)) * self.line.sizes.mean
