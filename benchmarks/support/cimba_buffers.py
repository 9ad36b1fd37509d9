"""The line of `buffered_line`, written for Cimba in each of its two styles.

The customers, the stock and the styles are those of `cimba_crew`, whose `run` simulates these
models too. A failure is no event: its repair is added to the work that it interrupts. A station's
*places* are its buffer and its machine, and a finished part stays on its machine until the next
station has one free.
"""

import cimba as cb

from benchmarks.support.buffered_line import BUFFER, MEANS, REPAIR, UPTIME, WILLING
from benchmarks.support.cimba_crew import Setting, Shop, in_series


class Machine(cb.Model):
    """What both styles share: the drawing of a part's time."""

    mean: cb.Param[float]
    until_failure: float = 0.0

    @cb.on_start
    def switch_on(self) -> None:
        """Draw the work until the first failure."""
        self.until_failure = cb.random.exponential(UPTIME)

    @cb.function
    def next_time(self) -> float:
        """Draw a processing time, with the repairs of the failures within it."""
        time: float = cb.random.exponential(self.mean)
        self.until_failure -= time
        while self.until_failure < 0:
            time += cb.random.exponential(REPAIR)
            self.until_failure += cb.random.exponential(UPTIME)
        return time


class BufferedProcess(Machine):
    """A machine that takes a part, works, and waits for a place at the next station."""

    queue: cb.Container
    places: cb.Container
    shop: cb.Ref["BufferedProcessShop"]
    following: cb.Ref["BufferedProcess"] | None

    @cb.process
    def work(self) -> None:
        """Process one part after another."""
        while True:
            self.queue.get(1)
            cb.hold(self.next_time())
            following = self.following
            if following is None:
                self.shop.stock += 1
            else:
                following.places.get(1)
                following.queue.put(1)
            self.places.put(1)


class BufferedProcessShop(Shop):
    """The line, with a process for the customers."""

    stations: list[BufferedProcess]

    @cb.process
    def demand(self) -> None:
        """Send the customers."""
        for _ in range(self.customers):
            cb.hold(cb.random.exponential(self.gap))
            if self.sells():
                self.stations[0].queue.put(1)


class BufferedEvents(Machine):
    """A machine as a count of parts, and the event at which it finishes one."""

    number: cb.Param[int]
    parts: int = 0
    blocked: int = 0
    shop: cb.Ref["BufferedEventShop"]
    following: cb.Ref["BufferedEvents"] | None

    @cb.function
    def take(self) -> None:
        """Receive a part, and begin it if the machine is free."""
        self.parts += 1
        if self.parts == 1:
            cb.schedule(self.finish, self.next_time())

    @cb.function
    def hand_on(self) -> None:
        """Send the finished part on, and begin the next."""
        following = self.following
        if following is None:
            self.shop.stock += 1
        else:
            following.take()
        self.blocked = 0
        self.parts -= 1
        if self.parts:
            cb.schedule(self.finish, self.next_time())

    @cb.event
    def finish(self) -> None:
        """Hand the part on if there is a place, and then each part that this unblocks."""
        following = self.following
        if following is not None and following.parts > BUFFER:
            self.blocked = 1
            return
        self.hand_on()
        before = self.number - 1
        while before >= 0 and self.shop.stations[before].blocked:
            self.shop.stations[before].hand_on()
            before -= 1


class BufferedEventShop(Shop):
    """The line, with an event for each customer."""

    stations: list[BufferedEvents]

    @cb.on_start
    def open(self) -> None:
        """Await the first customer."""
        cb.schedule(self.arrive, cb.random.exponential(self.gap))

    @cb.event
    def arrive(self) -> None:
        """Meet a customer, and await the next."""
        if self.sells():
            self.stations[0].take()
        if self.met < self.customers:
            cb.schedule(self.arrive, cb.random.exponential(self.gap))


def with_processes(s: int, c: int, customers: int) -> Shop:
    """Build the model with a process for each machine."""
    setting = _setting(s, c)
    shop = BufferedProcessShop(setting, customers)
    stations = [BufferedProcess() for _ in MEANS]
    for station in stations:
        station.places = cb.Container(initial=BUFFER + 1)
    shop.stations = in_series(stations, setting, shop)
    return shop


def with_events(s: int, c: int, customers: int) -> Shop:
    """Build the model with callbacks alone."""
    setting = _setting(s, c)
    shop = BufferedEventShop(setting, customers)
    stations = [BufferedEvents() for _ in MEANS]
    for number, station in enumerate(stations):
        station.number = number
    shop.stations = in_series(stations, setting, shop)
    return shop


def _setting(s: int, c: int) -> Setting:
    """Return the line under a policy. Its one person is never called on."""
    return Setting(means=MEANS, people=1, gap=1.0, willing=WILLING, s=s, c=c)
