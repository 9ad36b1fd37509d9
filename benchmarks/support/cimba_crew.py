"""Stations in series with one shared crew, written for Cimba in each of its two styles.

Each station has one machine, an unlimited queue and exponential times, which are the cheapest for
Cimba to draw. A part needs one of the crew throughout. The oldest request is served first, and of
two made at one instant the one downstream. Poisson customers buy from a base stock s, or order
while fewer than c orders wait. Each sale releases a part.

`with_processes` is the model as Cimba's manual would have it: a process for each machine, and a
`Resource` for the crew. `with_events` is written for speed: callbacks on Cimba's calendar, with no
switch between coroutines. In both, parts are counts and not objects, Cimba records no history, and
only three figures are kept. A trial ends when the last customer's part is finished.

Cimba is no dependency of the package: `pip install cimba==0.9.6`. It compiles these classes with
Numba, and reads their annotations as declarations.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cimba as cb
import numpy as np

from evaluators.common import Array

RING = 8  # places for the stations that wait for a person; a power of two, so that % is cheap
NEVER = 1e15  # a warm-up this long keeps Cimba from recording its queues, which would slow it


class Setting(NamedTuple):
    """The line and its policy.

    Attributes:
        means: The mean processing time of each station, of which there are fewer than `RING`.
        people: The size of the crew.
        gap: The mean time between customers.
        willing: The probability that a customer orders during a stockout.
        s: The base stock.
        c: The most orders that may wait.
    """

    means: Sequence[float]
    people: int
    gap: float
    willing: float
    s: int
    c: int


class Figures(NamedTuple):
    """What a run found, with one value for each replication."""

    throughput: Array
    fill_rate: Array
    crew_utilization: Array


class Shop(cb.Model):
    """What both styles share: the stock, the orders, and the counts that give the figures."""

    people: cb.Param[int]
    gap: cb.Param[float]
    willing: cb.Param[float]
    c: cb.Param[int]
    customers: cb.Param[int]
    stock: int  # negative while orders wait
    met: int = 0
    from_stock: int = 0
    sales: int = 0
    worked: float = 0.0
    last_arrival: float = 0.0
    throughput: cb.Output[float]
    fill_rate: cb.Output[float]
    crew_utilization: cb.Output[float]

    def __init__(self, setting: Setting, customers: int) -> None:
        """Set up a trial of so many customers, which begins with a full stock."""
        self.people, self.gap, self.willing = setting.people, setting.gap, setting.willing
        self.stock, self.c, self.customers = setting.s, setting.c, customers

    @cb.function
    def sells(self) -> bool:
        """Meet a customer, and say whether that releases a part."""
        self.met += 1
        if self.met == self.customers:
            self.last_arrival = cb.now()
        if self.stock > 0:
            self.from_stock += 1
        elif self.stock <= -self.c or not cb.random.bernoulli(self.willing):
            return False
        self.stock -= 1
        self.sales += 1
        return True

    @cb.on_end
    def measure(self) -> None:
        """Turn the counts into figures."""
        self.throughput = self.sales / self.last_arrival
        self.fill_rate = self.from_stock / self.met
        self.crew_utilization = self.worked / self.people / self.last_arrival


# With processes.


class ProcessStation(cb.Model):
    """A machine that takes a part, then a person, and works."""

    mean: cb.Param[float]
    queue: cb.Container
    shop: cb.Ref["ProcessShop"]
    following: cb.Ref["ProcessStation"] | None

    @cb.process
    def work(self) -> None:
        """Process one part after another."""
        shop = self.shop
        while True:
            self.queue.get(1)
            shop.crew.acquire()
            time = cb.random.exponential(self.mean)
            shop.worked += time
            cb.hold(time)
            shop.crew.release()
            following = self.following
            if following is None:
                shop.stock += 1
            else:
                following.queue.put(1)
            if self.queue.level():
                cb.hold(0.0)  # or it would take the person back from an older request


class ProcessShop(Shop):
    """The line, with a process for the customers."""

    crew: cb.Resource
    stations: list[ProcessStation]

    @cb.process
    def demand(self) -> None:
        """Send the customers."""
        for _ in range(self.customers):
            cb.hold(cb.random.exponential(self.gap))
            if self.sells():
                self.stations[0].queue.put(1)


def with_processes(setting: Setting, customers: int) -> Shop:
    """Build the model with a process for each machine."""
    shop = ProcessShop(setting, customers)
    shop.crew = cb.Resource(capacity=setting.people)
    shop.stations = in_series([ProcessStation() for _ in setting.means], setting, shop)
    return shop


# With events.


class EventStation(cb.Model):
    """A machine as a count of parts, and the event at which it finishes one."""

    mean: cb.Param[float]
    number: cb.Param[int]
    parts: int = 0
    shop: cb.Ref["EventShop"]
    following: cb.Ref["EventStation"] | None

    @cb.function
    def start(self) -> None:
        """Begin a part, with a person at hand."""
        time = cb.random.exponential(self.mean)
        self.shop.worked += time
        cb.schedule(self.finish, time)

    @cb.function
    def ask(self) -> None:
        """Take a free person, or wait for one."""
        shop = self.shop
        if shop.free:
            shop.free -= 1
            self.start()
        else:
            shop.waiting[shop.asked % RING] = self.number
            shop.asked += 1

    @cb.event
    def finish(self) -> None:
        """Hand the person and the part on, and ask again if another part waits."""
        shop = self.shop
        if shop.served < shop.asked:
            shop.stations[shop.waiting[shop.served % RING]].start()
            shop.served += 1
        else:
            shop.free += 1
        following = self.following
        if following is None:
            shop.stock += 1
        else:
            following.parts += 1
            if following.parts == 1:
                following.ask()
        self.parts -= 1
        if self.parts:
            self.ask()


class EventShop(Shop):
    """The line, with an event for each customer and the crew's requests in a ring."""

    free: int
    asked: int = 0
    served: int = 0
    waiting: cb.Array[int] = cb.Array(RING)
    stations: list[EventStation]

    @cb.on_start
    def open(self) -> None:
        """Await the first customer."""
        cb.schedule(self.arrive, cb.random.exponential(self.gap))

    @cb.event
    def arrive(self) -> None:
        """Meet a customer, and await the next."""
        if self.sells():
            first = self.stations[0]
            first.parts += 1
            if first.parts == 1:
                first.ask()
        if self.met < self.customers:
            cb.schedule(self.arrive, cb.random.exponential(self.gap))


def with_events(setting: Setting, customers: int) -> Shop:
    """Build the model with callbacks alone."""
    shop = EventShop(setting, customers)
    shop.free = setting.people
    stations = [EventStation() for _ in setting.means]
    for number, station in enumerate(stations):
        station.number = number
    shop.stations = in_series(stations, setting, shop)
    return shop


def in_series(stations: list[cb.Model], setting: Setting, shop: Shop) -> list[cb.Model]:
    """Give each station its mean time, its shop and the station that follows it."""
    followers = [*stations[1:], None]
    for station, mean, following in zip(stations, setting.means, followers, strict=True):
        station.mean, station.shop, station.following = mean, shop, following
    return stations


def run(shop: Shop, replications: int, seed: int = 0) -> Figures:
    """Simulate a model on one core. The first run of each style compiles it."""
    window = cb.Window(warmup=NEVER, duration=1.0)
    experiment = cb.Experiment(shop, replications=replications, window=window, seed=seed)
    found = experiment.run(workers=1, on_failure="raise")[shop]
    return Figures(*(np.asarray(getattr(found, name))[0] for name in Figures._fields))
