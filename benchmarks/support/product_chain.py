"""The exact steady state of a small line with several products, from its Markov chain.

It shares no code with the simulators. All times are exponential, and customers are Poisson. A line
is described as in a study file, with plain numbers:

    stations    name, rate or mean, and perhaps machines, buffer, scrap, rework, changeover (its
                mean), changeovers (a mean from each product's name to each), changeover_cost
    products    name, rate, and perhaps join_probability, route, times (a mean by station's name),
                size (a weight by number of items), and the keys of `economics`
    demand, economics    the defaults of the products

A state holds each product's net stock and cards, each machine, and each queue in its order. So the
chain grows fast: it suits two or three products whose s + c are below about six. A line of product
form (Baskett, Chandy, Muntz and Palacios, 1975) is solved by that form, and may be much larger.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

Table = Mapping[str, Any]
Figures = dict[str, float]
Counts = dict[tuple[str, int], float]  # by a quantity's name and a product's index

MOST_STATES = 300_000
MOST_SWEEPS = 1_000_000
CONVERGED = 1e-13  # the total change of the probabilities in one sweep
IDLE, CHANGING, WORKING, BLOCKED = range(4)
NO_ONE = -1


class Part(NamedTuple):
    """A part. Its lot is a label, which is 0 once no changeover lies ahead of it."""

    product: int
    step: int
    lot: int


class Machine(NamedTuple):
    """A machine. `kept_for` is the lot and step that it has begun, in the form of a part."""

    phase: int = IDLE
    part: Part | None = None
    set_up_for: int = NO_ONE
    kept_for: Part | None = None


class Waiting(NamedTuple):
    """A part in a queue: raw material, or in a waiting place, or still on the machine before."""

    part: Part
    has_place: bool = False
    blocks: tuple[int, int] | None = None  # a station and a machine


class State(NamedTuple):
    """Stock less backlog and cards by product, and machines and queues by station."""

    net: tuple[int, ...]
    cards: tuple[int, ...]
    machines: tuple[tuple[Machine, ...], ...]
    queues: tuple[tuple[Waiting, ...], ...]


class Rules:
    """A line and a policy, with the defaults filled in and the names turned into indices."""

    def __init__(self, study: Table, policy: Mapping[str, Table]) -> None:
        """Read a description, and each product's s, c and lot by its name."""
        defaults = {"join_probability": 1.0, **study.get("demand", {})}
        defaults |= study.get("economics", {})
        self.stations: Sequence[Table] = study["stations"]
        self.products = [
            {"lot": 1, **defaults, **x, **policy[x["name"]]} for x in study["products"]
        ]
        names = [station["name"] for station in self.stations]
        self.routes = [[names.index(k) for k in x.get("route", names)] for x in self.products]
        self.changes = ["changeover" in at or "changeovers" in at for at in self.stations]

    def sizes(self, index: int) -> dict[int, float]:
        """Return the chance of each size of a product's orders."""
        weights = self.products[index].get("size", {1: 1})
        return {int(size): weight / sum(weights.values()) for size, weight in weights.items()}

    def work(self, index: int, k: int) -> float:
        """Return a product's mean time at a station. With rework it is exponential still."""
        station = self.stations[k]
        own = self.products[index].get("times", {}).get(station["name"])
        mean = own or station.get("mean") or 1 / station["rate"]
        return float(mean / (1 - station.get("rework", 0)))

    def changeover(self, k: int, last: int, following: int) -> float:
        """Return the mean changeover between two products at a station."""
        station = self.stations[k]
        if "changeovers" not in station:
            return float(station["changeover"])
        names = [x["name"] for x in self.products]
        return float(station["changeovers"][names[last]][names[following]])

    def customers(self, index: int, net: int) -> Iterator[tuple[float, int, str]]:
        """Yield the rate and size of the customers who buy at this net stock, and how they buy."""
        own = self.products[index]
        for size, chance in self.sizes(index).items():
            if size <= net:
                yield own["rate"] * chance, size, "from_stock"
            elif size - net <= own["c"] and own["join_probability"]:
                yield own["rate"] * chance * own["join_probability"], size, "orders"

    def has_product_form(self) -> bool:
        """Say whether parts come one by one to single machines that treat all products alike."""
        for index, own in enumerate(self.products):
            if min(own["lot"], own["s"] + 1) > 1 or set(self.sizes(index)) != {1}:
                return False
        for k, at in enumerate(self.stations):
            means = {self.work(index, k) for index, route in enumerate(self.routes) if k in route}
            is_plain = at.get("machines", 1) == 1 and "buffer" not in at and not at.get("scrap")
            if self.changes[k] or len(means) > 1 or not is_plain:
                return False
        return True


class Move:
    """One transition: a copy of a state, on which an event and all that follows it are played."""

    def __init__(self, rules: Rules, state: State) -> None:
        """Begin at this state."""
        self.rules = rules
        self.net = list(state.net)
        self.cards = list(state.cards)
        self.machines = [list(station) for station in state.machines]
        self.queues = [list(queue) for queue in state.queues]
        self.counts: Counts = defaultdict(float)

    def sell(self, index: int, size: int) -> "Move":
        """Sell so many items of a product, from stock or to order."""
        self.net[index] -= size
        self._post(index, size)
        return self

    def end_changeover(self, k: int, m: int) -> "Move":
        """Let a machine begin the part that it was set up for."""
        machine = self.machines[k][m]
        assert machine.part
        self.machines[k][m] = machine._replace(phase=WORKING, set_up_for=machine.part.product)
        return self

    def finish(self, k: int, m: int, scrapped: bool) -> "Move":
        """End the work on a part, and send it to scrap, to the stock or to its next station."""
        part = self.machines[k][m].part
        assert part
        route = self.rules.routes[part.product]
        self._vacate(k, m, IDLE)
        if scrapped:
            self._post(part.product, 1)
        elif part.step + 1 == len(route):
            self.net[part.product] += 1
        else:
            ahead = route[part.step + 1]
            waiting = Waiting(part._replace(step=part.step + 1))
            if "buffer" in self.rules.stations[ahead]:
                waiting = waiting._replace(blocks=(k, m))
                self._vacate(k, m, BLOCKED)
            self.queues[ahead].append(waiting)
        return self

    def settled(self) -> State:
        """Make every move that takes no time, and return the state in which that ends."""
        while any(self._start(k) or self._admit(k) for k in range(len(self.queues))):
            pass
        labels: dict[int, int] = {}

        def relabelled(part: Part) -> Part:
            """Number the lots as they appear, so that equal states look equal."""
            return Part(part.product, part.step, labels.setdefault(part.lot, len(labels) + 1))

        def tidy(part: Part, step: int) -> Part:
            ahead = self.rules.routes[part.product][step:]
            if any(self.rules.changes[k] for k in ahead):
                return relabelled(part)
            return Part(part.product, part.step, 0)

        machines = tuple(
            tuple(
                Machine(
                    x.phase,
                    x.part and tidy(x.part, x.part.step + 1),
                    x.set_up_for,
                    relabelled(x.kept_for) if x.kept_for and self._is_coming(x.kept_for) else None,
                )
                for x in station
            )
            for station in self.machines
        )
        queues = tuple(
            tuple(Waiting(tidy(x.part, x.part.step), x.has_place, x.blocks) for x in queue)
            for queue in self.queues
        )
        return State(tuple(self.net), tuple(self.cards), machines, queues)

    def _post(self, index: int, cards: int) -> None:
        own = self.rules.products[index]
        self.cards[index] += cards
        if self.cards[index] < min(own["lot"], own["s"] + 1):
            return
        raw = Waiting(Part(index, step=0, lot=NO_ONE))  # a label that no settled state has
        self.queues[self.rules.routes[index][0]] += [raw] * self.cards[index]
        self.cards[index] = 0
        self.counts["lot_rate", index] += 1

    def _vacate(self, k: int, m: int, phase: int) -> None:
        self.machines[k][m] = self.machines[k][m]._replace(phase=phase, part=None)

    def _is_coming(self, visit: Part) -> bool:
        """Whether any part of this lot has yet to begin this step."""
        for queue in self.queues:
            if any(x.part.lot == visit.lot and x.part.step <= visit.step for x in queue):
                return True
        at_work = (x.part for station in self.machines for x in station if x.part)
        return any(part.lot == visit.lot and part.step < visit.step for part in at_work)

    def _machine_for(self, k: int, part: Part) -> int | None:
        """The machine that can begin this part now: its lot's own, or the best that is free."""
        machines = self.machines[k]
        idle = [m for m, x in enumerate(machines) if x.phase == IDLE]
        for m, machine in enumerate(machines):
            if machine.kept_for == part:
                return m if m in idle else None
        free = [m for m in idle if not ((lot := machines[m].kept_for) and self._is_coming(lot))]
        return min(free, key=lambda m: machines[m].set_up_for != part.product, default=None)

    def _start(self, k: int) -> bool:
        if all(machine.phase != IDLE for machine in self.machines[k]):
            return False
        for position, waiting in enumerate(self.queues[k]):
            m = self._machine_for(k, waiting.part)
            if m is None:
                continue
            del self.queues[k][position]
            if waiting.blocks:
                self._vacate(*waiting.blocks, IDLE)
            self.machines[k][m] = self._loaded(k, self.machines[k][m].set_up_for, waiting.part)
            return True
        return False

    def _loaded(self, k: int, last: int, part: Part) -> Machine:
        """A machine that has just taken a part. During a changeover it remembers the last one."""
        if not self.rules.changes[k]:
            return Machine(WORKING, part)
        if last not in (NO_ONE, part.product):
            self.counts["changeover_rate", part.product] += 1
            cost = self.rules.stations[k].get("changeover_cost", 0)
            self.counts["changeover_cost", part.product] += cost
            if self.rules.changeover(k, last, part.product):
                return Machine(CHANGING, part, last, kept_for=part)
        return Machine(WORKING, part, part.product, kept_for=part)

    def _admit(self, k: int) -> bool:
        queue = self.queues[k]
        for position, waiting in enumerate(queue):
            if (
                waiting.blocks
                and sum(x.has_place for x in queue) < self.rules.stations[k]["buffer"]
            ):
                self._vacate(*waiting.blocks, IDLE)
                queue[position] = Waiting(waiting.part, has_place=True)
                return True
        return False


def _moves(rules: Rules, state: State) -> Iterator[tuple[float, Move]]:
    """Yield each event that can happen in a state, with its rate."""
    for index, net in enumerate(state.net):
        for rate, size, _ in rules.customers(index, net):
            yield rate, Move(rules, state).sell(index, size)
    for k, station in enumerate(state.machines):
        scrap = rules.stations[k].get("scrap", 0)
        for m, (phase, part, last, _) in enumerate(station):
            if part and phase == CHANGING:
                mean = rules.changeover(k, last, part.product)
                yield 1 / mean, Move(rules, state).end_changeover(k, m)
            elif part:
                rate = 1 / rules.work(part.product, k)
                yield rate * (1 - scrap), Move(rules, state).finish(k, m, scrapped=False)
                if scrap:
                    yield rate * scrap, Move(rules, state).finish(k, m, scrapped=True)


def _stock_counts(rules: Rules, index: int, net: int, cards: int) -> Counts:
    """The levels and rates of one product that follow from its stock and its board."""
    counts: Counts = defaultdict(float)
    counts["backlog", index] = max(-net, 0)
    counts["finished_stock", index] = max(net, 0)
    counts["wip", index] = rules.products[index]["s"] - net - cards
    for rate, size, how in rules.customers(index, net):
        counts[how, index] += rate
        counts["throughput", index] += rate * size
    return counts


def by_chain(rules: Rules) -> Counts:
    """Return the long-run means, from the chain that begins with full stocks and an idle line."""
    states = [
        State(
            net=tuple(own["s"] for own in rules.products),
            cards=(0,) * len(rules.products),
            machines=tuple((Machine(),) * at.get("machines", 1) for at in rules.stations),
            queues=((),) * len(rules.stations),
        )
    ]
    numbers = {states[0]: 0}
    transitions = [(0.0, 0, 0)]
    counted = []
    for source, state in enumerate(states):  # the list grows meanwhile
        for rate, move in _moves(rules, state):
            reached = move.settled()
            if reached not in numbers:
                numbers[reached] = len(states)
                states.append(reached)
            transitions.append((rate, numbers[reached], source))
            counted += [(key, source, rate * count) for key, count in move.counts.items()]
        if len(states) > MOST_STATES:
            raise ValueError(f"the chain has more than {MOST_STATES:,} states")
    rates, targets, sources = zip(*transitions, strict=True)
    chances = _long_run(sparse.csr_array((rates, (targets, sources)), shape=(len(states),) * 2))
    means: Counts = defaultdict(float)
    for key, source, rate in counted:
        means[key] += chances[source] * rate
    levels: dict[tuple[int, int, int], float] = defaultdict(float)
    for state, chance in zip(states, chances, strict=True):
        for index, net in enumerate(state.net):
            levels[index, net, state.cards[index]] += chance
    for level, chance in levels.items():
        for key, count in _stock_counts(rules, *level).items():
            means[key] += chance * count
    return means


def _long_run(inflows: Any) -> list[float]:
    """The long-run probabilities from state 0, given the rates to each state (rows) from each.

    The power method needs no irreducible chain, and some policies stop selling for good.
    """
    leaving = inflows.sum(axis=0)
    staying = 0.1 * (leaving + leaving.mean()) + 1e-300  # self-loops, against periodicity
    total = leaving + staying
    jumps = ((inflows + sparse.diags_array(staying)) @ sparse.diags_array(1 / total)).tocsr()
    visits = np.zeros(len(total))
    visits[0] = 1
    for _ in range(MOST_SWEEPS):
        before = visits
        visits = jumps @ visits
        if abs(visits - before).sum() < CONVERGED:
            times = visits / total
            return list(times / times.sum())
    raise ValueError("the chain does not converge")


def by_product_form(rules: Rules) -> Counts:
    """Return the long-run means of a line that `Rules.has_product_form`."""
    placings = [_placings(rules, index) for index in range(len(rules.products))]
    levels: dict[tuple[int, int], float] = defaultdict(float)
    total = 0.0
    for together in product(*(own.items() for own in placings)):
        at_stations = map(sum, zip(*(parts for parts, _ in together), strict=True))
        weight = math.prod(map(math.factorial, at_stations)) * math.prod(x for _, x in together)
        total += weight
        for index, (parts, _) in enumerate(together):
            levels[index, rules.products[index]["s"] - sum(parts)] += weight
    means: Counts = defaultdict(float)
    for (index, net), weight in levels.items():
        for key, count in _stock_counts(rules, index, net, 0).items():
            means[key] += weight / total * count
    for index in range(len(rules.products)):
        means["lot_rate", index] = means["throughput", index]
    return means


def _placings(rules: Rules, index: int) -> dict[tuple[int, ...], float]:
    """One product's factor in the product form, by the number of its parts at each station."""
    own = rules.products[index]
    loads = {k: n * rules.work(index, k) for k, n in Counter(rules.routes[index]).items()}
    factors = {}
    arrivals = 1.0
    for parts in range(own["s"] + own["c"] + 1):
        for places in combinations_with_replacement(loads, parts):
            counts = Counter(places)
            service = math.prod(loads[k] ** n / math.factorial(n) for k, n in counts.items())
            factors[tuple(counts[k] for k in range(len(rules.stations)))] = arrivals * service
        arrivals *= sum(rate for rate, _, _ in rules.customers(index, own["s"] - parts))
    return factors


def solve(study: Table, policy: Mapping[str, Table]) -> dict[str, Figures]:
    """Return each product's exact metrics under a policy, by its name.

    Args:
        study: The line, as the module's docstring describes it.
        policy: For each product's name its `s`, its `c` and perhaps its `lot`.

    Returns:
        Each product's throughput, backlog, fill_rate, inventory, wip, finished_stock,
        changeover_rate, lot_rate, late_rate and profit. The last two are for a quote of 0, at which
        every order is late. The profit leaves out the costs of scrap and equipment.

    Raises:
        ValueError: If the chain is too large.

    Example:
        >>> study = {"stations": [{"name": "A", "rate": 3}], "products": [{"name": "x", "rate": 1}]}
        >>> solve(study, {"x": {"s": 1, "c": 0}})["x"]["fill_rate"]
        0.75
    """
    rules = Rules(study, policy)
    means = by_product_form(rules) if rules.has_product_form() else by_chain(rules)
    return {own["name"]: _figures(rules, index, means) for index, own in enumerate(rules.products)}


def _figures(rules: Rules, index: int, means: Counts) -> Figures:
    own = rules.products[index]
    names = ("throughput", "backlog", "wip", "finished_stock", "changeover_rate", "lot_rate")
    figures = {name: float(means[name, index]) for name in names}
    figures["fill_rate"] = float(means["from_stock", index] / own["rate"])
    figures["inventory"] = figures["wip"] + figures["finished_stock"]
    figures["late_rate"] = float(means["orders", index])
    wanted = own["rate"] * sum(size * chance for size, chance in rules.sizes(index).items())
    figures["profit"] = (
        own.get("unit_profit", 0) * figures["throughput"]
        - own.get("lost_sale_cost", 0) * (wanted - figures["throughput"])
        - own.get("holding_cost", 0) * figures["inventory"]
        - own.get("backlog_cost", 0) * figures["backlog"]
        - own.get("late_penalty", 0) * figures["late_rate"]
        - float(means["changeover_cost", index])
    )
    return figures
