"""The line in SimPy: the reference model, and the file to copy to model something new.

A copy works as a plugin as it stands: `--evaluator my_copy.py:SimPy`.

Each item is a process that takes its parts through the stations. Time is in whole ticks from a
Monday at 00:00. All random numbers are drawn beforehand and come with the chunks of customers, and
a part's work at a station includes its rework and repairs.

    SimPy       the evaluator, which names the classes that a replication is built from
    Factory     one replication of one policy: customers, the way through the line, and the tally
    Station     a part's visit, as four steps that can each be overridden,
                and its features, a class each: Machines, Buffer, Hours and Scrap
    Stock       finished items and waiting orders

To give stations a new feature, change one step of `Station`, in a copy of this file or in a
subclass. Here each machine must cool for a tenth of the time that it worked on its last part:

    class CoolingStation(Station):
        def free(self, part):
            cooled = self.delay(part.work[self.index] // 10)
            cooled.callbacks.append(lambda _: self.machines.release())

    class Cooling(SimPy):
        station_class = CoolingStation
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

Process = Generator[simpy.Event, Any, None]


@dataclass
class Part:
    """A part as it was drawn."""

    work: list[int]  # ticks of working time at each station
    fate: int  # the index of the station that scraps it, or -1 if it is good
    measured: bool  # whether it counts in the tally, as one of the warm-up does not


Item = list[Part]  # the parts that it takes to get a good one


@dataclass(slots=True)
class Order:
    """A customer who waits."""

    placed: int
    missing: int  # items
    measured: bool


class Delay(simpy.Event):
    """A timeout that waits its turn: of those that end together, the lowest rank goes first.

    All that follows from one of them at that instant happens before the next.
    """

    def __init__(self, env: Any, ticks: int, rank: int) -> None:
        # As in SimPy's Timeout, which spares itself the call of Event's constructor.
        self.env = env
        self.callbacks = []
        self._ok = True
        self._value = None
        env.schedule(self, simpy.events.NORMAL + rank, ticks)


class Pool:
    """Identical units, which go to those who ask in the order in which they ask.

    It is SimPy's `Resource` with no event for a release, which makes the model much faster.
    """

    def __init__(self, env: simpy.Environment, units: int) -> None:
        self.env = env
        self.idle = units
        self.queue: deque[simpy.Event] = deque()

    def request(self) -> simpy.Event:
        """An event that happens once the caller has a unit."""
        granted = simpy.Event(self.env)
        if self.idle:
            self.idle -= 1
            granted.succeed()
        else:
            self.queue.append(granted)
        return granted

    def release(self) -> None:
        """Give a unit back, or straight to the one who has waited longest."""
        if self.queue:
            self.queue.popleft().succeed()
        else:
            self.idle += 1


class Machines(Pool):
    """A station's identical machines."""

    def __init__(self, station: "Station") -> None:
        super().__init__(station.env, station.spec.machines)


class Buffer(Pool):
    """The room at a station with a finite buffer: its waiting places, and one on each machine.

    A part gets its room here before it leaves its machine at the station before, which is
    blocking after service.
    """

    def __init__(self, station: "Station", places: int) -> None:
        super().__init__(station.env, station.spec.machines + places)


class Hours:
    """A station's working hours. Work stops at a closing and resumes at the next opening."""

    def __init__(self, station: "Station") -> None:
        self.env = station.env
        self.timetable = station.simulator.timetables.stations[station.index]

    def duration(self, work: int) -> int:
        """How long this much working time takes on the clock, from now."""
        if self.timetable.always:
            return work
        return self.timetable.needs(self.env.now, work)

    def since(self, start: int) -> int:
        """The working time from `start` until now."""
        return self.timetable.between(start, self.env.now)


class Scrap:
    """A station's inspection of each part that it has finished."""

    def __init__(self, station: "Station") -> None:
        self.index = station.index

    def rejects(self, part: Part) -> bool:
        """Whether the part goes no further. The next part of its item then takes its place."""
        return part.fate == self.index


class Station:
    """One station in one replication.

    A visit has four steps: `seize` gets a machine, `process` works on the part, `wait_for_room`
    holds it while the next station is full, and `free` gives the machine back. `work_time` says
    how much work `process` does.

    `spec` is the line's own description of this station, and `index` its position from 0.
    """

    def __init__(self, factory: "Factory", index: int) -> None:
        self.factory = factory
        self.env = factory.env
        self.simulator = factory.simulator
        self.plan = factory.plan
        self.index = index
        self.spec = self.simulator.line.stations[index]
        self.rank = len(self.simulator.line.stations) - index  # downstream goes first

        self.machines = Machines(self)
        self.buffer = None if self.spec.buffer is None else Buffer(self, self.spec.buffer)
        self.hours = Hours(self)
        self.scrap = Scrap(self)

        # Ticks, summed over the measured parts.
        self.stayed = 0
        self.blocked = 0
        self.worked = 0

    def visit(self, part: Part, ahead: "Station | None") -> Generator[simpy.Event, Any, bool]:
        """Take a part through this station, on its way to `ahead`. Return whether it is good."""
        arrived = self.env.now
        yield from self.seize(part)
        yield from self.process(part)
        good = not self.scrap.rejects(part)
        if good and ahead and ahead.buffer:
            yield from self.wait_for_room(part, ahead.buffer)
        self.free(part)
        if self.buffer:
            self.buffer.release()
        if part.measured:
            self.stayed += self.env.now - arrived
            # As it was drawn, whatever `work_time` made of it: this is a control variate.
            self.worked += part.work[self.index]
        return good

    def seize(self, part: Part) -> Process:
        """Wait for all that the part needs before work on it can begin."""
        yield self.machines.request()

    def process(self, part: Part) -> Process:
        """All that happens to a part from when it has a machine until it is finished."""
        yield self.delay(self.hours.duration(self.work_time(part)))

    def work_time(self, part: Part) -> int:
        """The ticks of working time that a part needs here."""
        return part.work[self.index]

    def wait_for_room(self, part: Part, buffer: Buffer) -> Process:
        """Keep a finished part on its machine until the next station has room for it."""
        finished = self.env.now
        yield buffer.request()
        if part.measured:
            self.blocked += self.hours.since(finished)

    def free(self, part: Part) -> None:
        """Give back the machine that a part has just left."""
        self.machines.release()

    def delay(self, ticks: int) -> Delay:
        """An event after this many ticks on the clock, in this station's turn."""
        return Delay(self.env, ticks, self.rank)


class Stock:
    """Finished items and waiting orders, under a base stock s and a base backlog c."""

    def __init__(self, factory: "Factory") -> None:
        self.factory = factory
        self.env = factory.env
        self.simulator = factory.simulator
        self.plan = factory.plan
        self.on_hand = self.plan.s
        self.backlog = 0  # items
        self.orders: deque[Order] = deque()

        # Measured customers.
        self.from_stock = 0
        self.ordered = 0
        self.late = 0
        self.refused = 0
        # Their items.
        self.items_sold = 0
        self.items_refused = 0
        # Their ticks of waiting: on the clock for each item, and as quoted for each order.
        self.items_waited = 0
        self.orders_waited = 0

    def sell(self, size: int, willing: bool, measured: bool) -> bool:
        """Serve a customer from stock, take their order, or lose them. Return whether they buy."""
        missing = max(0, size - self.on_hand)
        if missing and not willing:
            return False
        if missing and self.backlog + missing > self.plan.c:
            if measured:
                self.refused += 1
                self.items_refused += size
            return False
        self.on_hand -= size - missing
        if missing:
            self.backlog += missing
            self.orders.append(Order(self.env.now, missing, measured))
        if measured:
            self.items_sold += size
            if missing:
                self.ordered += 1
            else:
                self.from_stock += 1
        return True

    def deliver(self) -> None:
        """Give a finished item to the oldest order or, if none waits, put it in stock."""
        if not self.orders:
            self.on_hand += 1
            return
        order = self.orders[0]
        order.missing -= 1
        self.backlog -= 1
        if order.measured:
            self.items_waited += self.env.now - order.placed
        if not order.missing:
            self.complete(self.orders.popleft())

    def complete(self, order: Order) -> None:
        """Hold the wait of an order that has all its items against the quoted lead time."""
        if not order.measured:
            return
        wait = self.simulator.timetables.waits.between(order.placed, self.env.now)
        self.orders_waited += wait
        if wait > self.plan.qlt:
            self.late += 1


class Factory:
    """One replication of one policy."""

    def __init__(self, simulator: "SimPy", plan: Plan) -> None:
        self.env: Any = simpy.Environment()
        self.simulator = simulator
        self.plan = plan
        self.stock = simulator.stock_class(self)
        count = len(simulator.line.stations)
        self.stations = [simulator.station_class(self, index) for index in range(count)]
        # Each station, with the one that follows it.
        self.route = list(zip(self.stations, [*self.stations[1:], None], strict=True))

    def run(self, chunks: Iterable[Chunk]) -> None:
        """Play all the customers, and go on until the last part is done and every wait known."""
        self.env.process(self.demand(chunks))
        self.env.run()

    def demand(self, chunks: Iterable[Chunk]) -> Process:
        """The customers. Each item that one buys is released to the line at once."""
        rank = len(self.stations) + 1  # parts that finish at the same instant go first
        for chunk in chunks:
            items = items_of(chunk)
            gaps = chunk.gaps.astype(np.int64).tolist()
            customers = zip(gaps, chunk.reluctance.tolist(), chunk.sizes.tolist(), strict=True)
            for gap, reluctance, size in customers:
                yield Delay(self.env, gap, rank)
                wanted = list(islice(items, size))
                if self.stock.sell(size, reluctance < self.plan.q, chunk.measured):
                    for item in wanted:
                        self.env.process(self.make(item))

    def make(self, item: Item) -> Process:
        """Take an item's parts through the line, each until it is scrapped or finished."""
        for part in item:
            for station, ahead in self.route:
                good = yield from station.visit(part, ahead)
                if not good:
                    break
        self.stock.deliver()

    def tally(self) -> list[float]:
        """The totals over the measured customers, in the order in which `Simulator` reads them."""
        line = self.simulator.line
        stock = self.stock
        totals: list[float] = [
            stock.from_stock,
            stock.ordered,
            stock.items_waited,
            stock.late,
            stock.refused,
        ]
        totals += [station.stayed for station in self.stations]
        if line.features:
            totals += [stock.items_sold, stock.orders_waited, stock.items_refused]
            totals += [station.blocked for station in self.stations]
        totals.append(self.stations[line.bottleneck].worked)
        further = self.further_totals()
        if len(further) != len(self.simulator.extra_outputs):
            raise ValueError("further_totals must give one total for each name in extra_outputs")
        return totals + further

    def further_totals(self) -> list[float]:
        """Totals of a model's own, which end the tally: one for each of its `extra_outputs`."""
        return []


def items_of(chunk: Chunk) -> Iterator[Item]:
    """The items that a chunk's customers want, in order."""
    work_by_part = chunk.work.T.astype(np.int64).tolist()
    item: Item = []
    for work, fate in zip(work_by_part, chunk.fates.tolist(), strict=True):
        item.append(Part(work, fate, chunk.measured))
        if fate < 0:
            yield item
            item = []


class SimPy(Simulator):
    """An event-by-event model with a process for each item."""

    version = edition = 2
    features = ("buffer", "scrap", "rework", "size", "hours", "working_days")

    # A subclass replaces any of these with its own.
    factory_class: type[Factory] = Factory
    station_class: type[Station] = Station
    stock_class: type[Stock] = Stock

    def __init_subclass__(cls, **options: Any) -> None:
        """Pieces of its own make the line work in another way, so no formula is assumed of it."""
        super().__init_subclass__(**options)
        replaced = vars(cls).keys() & {"factory_class", "station_class", "stock_class"}
        if replaced and "standard" not in vars(cls):
            cls.standard = False

    def simulate(self, plans: list[Plan], chunks: Iterable[Chunk]) -> NDArray[np.float64]:
        (plan,) = plans
        factory = self.factory_class(self, plan)
        factory.run(chunks)
        return np.array([factory.tally()], dtype=float)

    def pace(self) -> float:
        return 5e-6 * (1 + sum(self.line.visits)) * self.line.sizes.mean
