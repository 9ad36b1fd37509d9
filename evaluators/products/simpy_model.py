"""A line with several products in SimPy: the reference model, and the file to copy and change.

A copy works as a plugin as it stands: `--evaluator my_copy.py:SimPyProducts`.

Time is in whole ticks from a Monday at 00:00. All random numbers are drawn beforehand and come with
the scenario, and a part's work at a station includes its rework and repairs.

    SimPyProducts        the evaluator
    Factory              one run of one policy: the customers, and a part's way along its route
    Stock                a product's finished items and waiting orders
    Board                a product's cards, which it releases in lots
    Station              machines that serve parts in the order in which they come
    ChangeoverStation    machines that each take a whole lot, and need time between products
    Buffer               a station's waiting places, and the machines that it blocks

Which part goes to which machine is decided by the station and not by SimPy's resources, since a
machine that is kept for a lot must let other parts wait. Of events at the same tick, the finish at
the station that is listed last goes first, and a customer last.
"""

from collections import deque
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any

import simpy

from evaluators.common import LineError
from evaluators.products.simulator import FEATURES, ProductSimulator
from evaluators.simpy_model import Delay
from evaluators.simulation import scenario
from evaluators.simulation.scenario import Rules, Scenario, Tally
from evaluators.simulation.streams import GOOD

Process = Generator[simpy.Event, Any, None]


@dataclass(eq=False)
class Visit:
    """A lot's visit to one step of its route. Only a station with a changeover looks at it."""

    expected: int  # parts that have neither begun here nor been scrapped on the way
    waiting: "deque[Part]" = field(default_factory=deque)
    machine: "Machine | None" = None  # that is kept for it

    def expect_one_less(self) -> None:
        """Note that a part has begun or will never come. The last one frees the machine."""
        self.expected -= 1
        if not self.expected and self.machine:
            self.machine.visit = None


@dataclass(eq=False)
class Part:
    """A part in the line."""

    number: int  # in the scenario
    product: int
    visits: list[Visit]  # of its lot, one for each step of its route
    measured: bool  # whether its lot was released in the window
    arrived: int  # at the station where it is
    position: int = 0  # in its route


@dataclass(eq=False)
class Machine:
    """One machine of a station."""

    station: "Station"
    rank: int  # among the finishes of one tick
    part: Part | None = None  # that is on it, at work or blocked
    finish: int = 0
    product: int | None = None  # of its last part
    visit: Visit | None = None  # that it is kept for


@dataclass
class Order:
    """A customer who waits."""

    placed: int
    missing: int  # items


class Buffer:
    """A station's waiting places. A part that finds none keeps its machine at the station before.

    Raw material takes no place.
    """

    def __init__(self, places: int) -> None:
        """Begin with so many free places."""
        self.places = places
        self.holding: set[Part] = set()
        self.blocked: dict[Part, Machine] = {}  # in the order in which they finished

    def admit(self) -> Machine | None:
        """Give a free place to the first blocked part, and return the machine that this frees."""
        if not self.blocked or len(self.holding) >= self.places:
            return None
        part = next(iter(self.blocked))
        self.holding.add(part)
        return self.blocked.pop(part)

    def take(self, part: Part) -> Machine | None:
        """Take a part that begins work from where it waited, and return any machine it frees."""
        self.holding.discard(part)
        return self.blocked.pop(part, None)


class Station:
    """Identical machines, which serve parts in the order in which they come."""

    def __init__(self, factory: "Factory", index: int) -> None:
        """Make the station with this index in the line, with idle machines."""
        self.factory = factory
        self.env = factory.env
        self.index = index
        self.timetable = factory.simulator.timetables.stations[index]
        stations = factory.simulator.line.stations
        self.spec = stations[index]
        first_rank = sum(later.machines for later in stations[index + 1 :])
        self.machines = [Machine(self, first_rank + n) for n in range(self.spec.machines)]
        self.buffer = None if self.spec.buffer is None else Buffer(self.spec.buffer)
        self.queue: deque[Part] = deque()

    def enter(self, part: Part) -> None:
        """Put a part in the queue."""
        self.queue.append(part)

    def next_start(self) -> tuple[Machine, Part] | None:
        """Take from the queue a part that can begin now, and choose its machine."""
        idle = next((machine for machine in self.machines if not machine.part), None)
        if not (idle and self.queue):
            return None
        return idle, self.queue.popleft()

    def work_time(self, machine: Machine, part: Part) -> int:
        """Return the ticks of working time for which a part needs this machine."""
        return self.factory.drawn_work(part)

    def settle(self) -> None:
        """Start and admit all that can be. A machine that this frees upstream goes first."""
        while True:
            start = self.next_start()
            freed = None
            if start:
                freed = self.start(*start)
            elif self.buffer:
                freed = self.buffer.admit()
            if freed:
                freed.station.leave(freed)
                freed.station.settle()
            elif not start:
                return

    def start(self, machine: Machine, part: Part) -> Machine | None:
        """Begin work on a part. Return the machine upstream that it was blocking, if any."""
        machine.part = part
        duration = self.timetable.needs(self.env.now, self.work_time(machine, part))
        machine.product = part.product
        machine.finish = self.env.now + duration
        finished: Any = Delay(self.env, duration, machine.rank)
        finished.callbacks.append(lambda _: self.factory.pass_on(machine, part))
        return self.buffer.take(part) if self.buffer else None

    def leave(self, machine: Machine) -> None:
        """Take a finished part off its machine, and add its stay to the tally."""
        part = machine.part
        assert part
        tally = self.factory.tally
        if part.measured:
            tally.stayed[part.product, self.index] += self.env.now - part.arrived
            tally.blocked[self.index] += self.timetable.between(machine.finish, self.env.now)
        part.arrived = self.env.now
        machine.part = None


class ChangeoverStation(Station):
    """A machine that begins a lot takes all of it, and needs a changeover between two products."""

    def __init__(self, factory: "Factory", index: int, changeover_ticks: Any) -> None:
        """`changeover_ticks` holds the mean changeover from each product (rows) to each."""
        super().__init__(factory, index)
        self.changeover_ticks = changeover_ticks
        self.factors = factory.scenario.changeover_factors[index]
        self.changeovers = 0
        self.lots: deque[Visit] = deque()  # that have not begun, by their first part's arrival

    def enter(self, part: Part) -> None:
        """Put a part behind the others of its lot. The first one puts the lot in the queue."""
        visit = part.visits[part.position]
        if not (visit.waiting or visit.machine):
            self.lots.append(visit)
        visit.waiting.append(part)

    def next_start(self) -> tuple[Machine, Part] | None:
        """Go on with a lot that has begun, or else begin the next on a free machine."""
        idle = [machine for machine in self.machines if not machine.part]
        machine = next((one for one in idle if one.visit and one.visit.waiting), None)
        machine = machine or self.begin_a_lot([one for one in idle if not one.visit])
        if not (machine and machine.visit):
            return None
        visit = machine.visit
        visit.expect_one_less()
        return machine, visit.waiting.popleft()

    def begin_a_lot(self, free: list[Machine]) -> Machine | None:
        """Keep a free machine for the next lot: if possible, one that is set up for its product."""
        if not (free and self.lots):
            return None
        visit = self.lots.popleft()
        product = visit.waiting[0].product
        visit.machine = next((one for one in free if one.product == product), free[0])
        visit.machine.visit = visit
        return visit.machine

    def work_time(self, machine: Machine, part: Part) -> int:
        """Return the part's own work, and the changeover if the machine made another product."""
        if machine.product is None or machine.product == part.product:
            return super().work_time(machine, part)
        factor = self.factors[self.changeovers % len(self.factors)]
        self.changeovers += 1
        changeover = round(float(self.changeover_ticks[machine.product, part.product] * factor))
        if part.measured:
            self.factory.tally.changeovers[part.product, self.index] += 1
            self.factory.tally.changing[self.index] += changeover
        return changeover + super().work_time(machine, part)


class Stock:
    """A product's finished items and waiting orders, under its base stock and base backlog."""

    def __init__(self, factory: "Factory", product: int) -> None:
        """Begin with the whole base stock on hand."""
        self.factory = factory
        self.env = factory.env
        self.totals = factory.tally.by_product[:, product]
        self.on_hand = int(factory.rules.s[product])
        self.c = int(factory.rules.c[product])
        self.willing = float(factory.rules.willing[product])
        self.qlt = float(factory.rules.qlt[product])
        self.backlog = 0  # items
        self.orders: deque[Order] = deque()

    def sell(self, size: int, reluctance: float) -> bool:
        """Serve a customer from stock, take their order, or lose them. Return whether they buy."""
        measured = self.factory.is_measured(self.env.now)
        if measured:
            self.totals[scenario.CUSTOMERS] += 1
            self.totals[scenario.WANTED] += size
        missing = max(0, size - self.on_hand)
        if missing and (reluctance >= self.willing or self.backlog + missing > self.c):
            return False
        self.on_hand -= size - missing
        if missing:
            self.backlog += missing
            self.orders.append(Order(self.env.now, missing))
        if measured:
            self.totals[scenario.SOLD] += size
            self.totals[scenario.ORDERS if missing else scenario.FROM_STOCK] += 1
        return True

    def deliver(self) -> None:
        """Give a finished item to the oldest order or, if none waits, put it in stock."""
        if not self.orders:
            self.on_hand += 1
            return
        order = self.orders[0]
        order.missing -= 1
        self.backlog -= 1
        if not order.missing:
            self.orders.popleft()
        if not self.factory.is_measured(order.placed):
            return
        self.totals[scenario.ITEMS_WAITED] += self.env.now - order.placed
        if not order.missing:
            wait = self.factory.simulator.timetables.waits.between(order.placed, self.env.now)
            self.totals[scenario.ORDERS_WAITED] += wait
            self.totals[scenario.LATE] += wait > self.qlt


class Board:
    """A product's cards: one for each item that was sold, ordered or scrapped, until released."""

    def __init__(self, factory: "Factory", product: int) -> None:
        """Begin with no cards."""
        self.factory = factory
        self.env = factory.env
        self.product = product
        self.route = factory.routes[product]
        self.totals = factory.tally.by_product[:, product]
        self.threshold = int(factory.rules.first_lot[product])
        self.cards: list[int] = []  # the number of the part that each stands for
        self.changed = 0

    def post(self, parts: list[int]) -> bool:
        """Add a card for each of these parts, and release a lot if one is due. Say if one was."""
        self.count_cards(self.env.now)
        self.cards += parts
        if len(self.cards) < self.threshold:
            return False
        measured = self.factory.is_measured(self.env.now)
        visits = [Visit(expected=len(self.cards)) for _ in self.route]
        for number in self.cards:
            self.route[0].enter(Part(number, self.product, visits, measured, self.env.now))
        self.totals[scenario.LOTS] += measured
        self.cards = []
        self.threshold = int(self.factory.rules.lot[self.product])
        return True

    def count_cards(self, now: int) -> None:
        """Add the time since the cards last changed to the tally, as far as it is in the window."""
        window = self.factory.scenario.window
        duration = min(now, window.stop) - max(self.changed, window.start)
        self.totals[scenario.CARDS] += len(self.cards) * float(max(duration, 0))
        self.changed = now


class Factory:
    """One run of one policy."""

    def __init__(self, simulator: "SimPyProducts", rules: Rules, drawn: Scenario) -> None:
        """Make an idle line with full stocks."""
        self.env: Any = simpy.Environment()
        self.simulator = simulator
        self.rules = rules
        self.scenario = drawn
        line = simulator.line
        self.tally = Tally.empty(line)
        changeovers = scenario.changeover_ticks(line, simulator.ticks)
        self.stations = [
            ChangeoverStation(self, k, changeovers[k]) if k in changeovers else Station(self, k)
            for k in range(len(line.stations))
        ]
        self.routes = [[self.stations[k] for k in route] for route in line.routes]
        offsets = iter(drawn.work_offsets.tolist())
        self.work_offsets = [[next(offsets) for _ in route] for route in line.routes]
        self.stocks = [Stock(self, product) for product in range(len(line.products))]
        self.boards = [Board(self, product) for product in range(len(line.products))]

    def run(self) -> Tally:
        """Play all the customers, and go on until the last part is done and every wait known."""
        self.env.process(self.demand())
        self.env.run()
        stuck = [at.spec.name for at in self.stations if any(one.part for one in at.machines)]
        if stuck:
            raise LineError(f"the line deadlocked at {', '.join(stuck)}")
        for board in self.boards:
            board.count_cards(self.scenario.window.stop)
        return self.tally

    def is_measured(self, time: int) -> bool:
        """Say whether a customer who comes at this time counts, or a lot that is released then."""
        return self.scenario.window.start <= time < self.scenario.window.stop

    def drawn_work(self, part: Part) -> int:
        """Return the ticks of work that were drawn for a part at its present step."""
        return int(self.scenario.work[self.work_offsets[part.product][part.position] + part.number])

    def demand(self) -> Process:
        """Bring the customers. Each item that one buys puts a card on its product's board."""
        rank = sum(len(station.machines) for station in self.stations)
        columns = (column.tolist() for column in self.scenario.customers)
        for arrival, product, size, reluctance, first_part in zip(*columns, strict=True):
            yield Delay(self.env, arrival - self.env.now, rank)
            if not self.stocks[product].sell(size, reluctance):
                continue
            if self.boards[product].post(self.first_parts(first_part, size)):
                self.routes[product][0].settle()

    def first_parts(self, part: int, items: int) -> list[int]:
        """Return the first part of each of so many items. Any replacements follow each."""
        parts = []
        for _ in range(items):
            parts.append(part)
            while self.scenario.fates[part] != GOOD:
                part += 1
            part += 1
        return parts

    def pass_on(self, machine: Machine, part: Part) -> None:
        """Send a part that a machine has finished to scrap, to the stock or to its next station."""
        station = machine.station
        route = self.routes[part.product]
        if self.scenario.fates[part.number] == part.position:
            self.scrap(machine, part)
            return
        if part.position + 1 == len(route):
            station.leave(machine)
            self.stocks[part.product].deliver()
        else:
            part.position += 1
            ahead = route[part.position]
            ahead.enter(part)
            if ahead.buffer:
                ahead.buffer.blocked[part] = machine
            else:
                station.leave(machine)
            ahead.settle()
        station.settle()

    def scrap(self, machine: Machine, part: Part) -> None:
        """Throw a part away, and post a card for its replacement."""
        machine.station.leave(machine)
        for visit in part.visits[part.position + 1 :]:
            visit.expect_one_less()
        self.boards[part.product].post([part.number + 1])
        for station in reversed(self.routes[part.product]):
            station.settle()


class SimPyProducts(ProductSimulator):
    """An event-by-event model of a line with several products."""

    features = FEATURES

    def simulate(self, policies: list[Rules], drawn: Scenario) -> list[Tally]:
        """Play one scenario under each policy."""
        return [Factory(self, rules, drawn).run() for rules in policies]

    def pace(self) -> float:
        """Return the nominal seconds for each customer and policy."""
        return 6e-6 * (1 + self.visits_per_customer)

    @property
    def work_cap(self) -> float:
        """The nominal seconds that a run may take by default."""
        return 100.0 * len(self.line.products)
