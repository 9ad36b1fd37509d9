"""What a simulation may have missed of the events that it seldom or never draws.

A t interval knows only what was drawn. The line itself says how often each *shock* comes, and how
large it is: a repair, a large order, or a time from a tail that is heavier than an exponential
one. Each shock is given the worst effect that it can have on a metric, as if no stock absorbed it.

An effect is a stack of thin layers, and each layer is shared by all the shocks that reach it. If
the replications expect m such shocks, and L = ln(1 / risk), then:

- up to m = L they may well see none, so the layer's whole mean is allowed for;
- from m = 3L they see enough for the spread of the replications to show it;
- between the two, the allowance falls in a straight line.

`docs/guarantee.md` says what this rests on.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from evaluators.common import Array
from evaluators.model.distributions import Distribution
from evaluators.model.hours import open_share
from evaluators.model.line import Line
from evaluators.model.policy import VARIABLES, Policy
from evaluators.theory import bounds, capacity, warmup

SEEN = 3  # times L: the expected count from which a layer needs no allowance
STEP = 2**0.25  # between the lengths to which times are rounded up
LEAST_CHANCE = 1e-16  # of a time, below which its tail is not followed
LONG = 3  # means, from which a time can count as a shock
RARE_GAP = 1e-3  # the chance of a gap between customers that a line must be able to do without
OUTSIZE = 4  # times the size for which `Model.rare_loss` allows: an order that needs more
MOST_PILED_UP = 4  # shocks that each come before the line has got over the last
NOTABLE = 0.1  # the share of the largest cause's allowance from which another is named too
ORDERS = "very large orders"


class Sample(NamedTuple):
    """The replications behind a claim, and the chance of error that the claim may have."""

    customers: int
    replications: int
    risk: float


class Allowance(NamedTuple):
    """How far the shocks that a sample may have missed can move a mean.

    Attributes:
        bias: The part from shocks that are expected about once or less. They are probably missing,
            so it adds to a margin of error in full.
        scatter: The part from those that are expected a few times. They are missing only by bad
            luck, so it adds in quadrature, as other luck does.
    """

    bias: float = 0.0
    scatter: float = 0.0

    @property
    def total(self) -> float:
        """Both parts together."""
        return self.bias + self.scatter

    def times(self, factor: float) -> "Allowance":
        """Return the same in another unit."""
        return Allowance(self.bias * factor, self.scatter * factor)


class _Shocks(NamedTuple):
    """The shocks of one cause, by size."""

    cause: str
    rates: Array  # per unit of time on the clock
    items: Array  # that each sets the line back by
    lengths: Array  # on the clock
    halts: bool = False  # whether nothing is made meanwhile
    relief: float = 0.0  # the share of the items that a station's other machines can make up


@dataclass(frozen=True)
class LineRareEvents:
    """The shocks of one line, and how far those that a sample missed can move its results."""

    line: Line

    def allowance(self, policy: tuple[float, ...], sample: Sample) -> Allowance:
        """Return the most profit that the missed shocks can take from this policy.

        They add nothing to that of a rival, so this also bounds what they add to a rival's lead.
        """
        return self._missed(self._shocks, "profit", policy, sample)

    def allowances(
        self, policy: tuple[float, ...], sample: Sample, means: Mapping[str, float]
    ) -> dict[str, Allowance]:
        """Return how far the missed shocks can move each metric, given the means that were seen."""
        if not self._shocks:
            return {}
        line = self.line
        items, customers, orders, backlog, parts, profit = (
            self._missed(self._shocks, effect, policy, sample)
            for effect in ("items", "customers", "orders", "backlog", "parts", "profit")
        )
        served = line.rate * means.get("served_share", 0.0)
        waiting = max(0.0, served - line.rate * means.get("fill_rate", 0.0))
        all_sales = max(served, orders.total, 1e-300)
        all_orders = max(waiting + orders.total, 1e-300)
        return {
            "profit": profit,
            "throughput": items,
            "backlog": backlog,
            "inventory": backlog,
            "late_rate": orders,
            "wip": parts,
            "finished_stock": parts,
            "fill_rate": customers.times(1 / line.rate),
            "served_share": customers.times(1 / line.rate),
            "on_time": orders.times(1 / all_sales),
            "orders_on_time": orders.times(1 / all_orders),
            "mean_wait": backlog.times(1 / all_orders),
            "scrap_rate": items.times(line.visits[0] - 1),
        }

    def causes(self, policy: tuple[float, ...], sample: Sample) -> list[str]:
        """Name what makes up most of the allowance, the largest cause first."""
        own = {x.cause: self._missed([x], "profit", policy, sample).total for x in self._shocks}
        least = NOTABLE * max(own.values(), default=0.0)
        return sorted((cause for cause in own if own[cause] > least), key=lambda x: -own[x])

    def paying_stock(self, policy: tuple[float, ...], sample: Sample) -> float:
        """Return the stock that pays against the stops which this sample is likely to miss, or 0.

        It is the newsvendor's rule: an item pays if it saves more sales than it costs to hold. It
        counts only stops of the whole line, and only the customers who would not wait.
        """
        line = self.line
        stops = [one for one in self._shocks if one.halts]
        if not stops or capacity.overloaded(line):
            return 0.0
        own = Policy(*policy[: len(VARIABLES)])
        items = np.concatenate([one.items for one in stops])
        order = np.argsort(items)
        reaching = _reaching(np.concatenate([one.rates for one in stops])[order])
        willing = line.willing([own.qlt])[0] if own.c else 0.0
        saving = bounds.margin(line) * (1 - willing)
        pays = np.flatnonzero(reaching * saving > line.economics.holding_cost)
        if not pays.size or reaching[pays[-1]] * self._time(sample) > -math.log(sample.risk):
            return 0.0
        return float(items[order][pays[-1]]) / math.sqrt(STEP)  # the times were rounded up

    def _time(self, sample: Sample) -> float:
        return sample.customers * sample.replications / self.line.rate

    def _missed(
        self, shocks: list[_Shocks], effect: str, policy: tuple[float, ...], sample: Sample
    ) -> Allowance:
        """The mean of one effect per unit of time, over the shocks that the sample may miss."""
        if not shocks:
            return Allowance()
        own = Policy(*policy[: len(VARIABLES)])
        time = self._time(sample)
        unseen = -math.log(sample.risk)
        settling = warmup.automatic(self.line, np.array([own], float))[0]
        parts = []
        pooled_sizes = [np.zeros(0)]
        pooled_counts = [np.zeros(0)]
        for one in shocks:
            sizes = self._effects(one, own)[effect]
            counts = one.rates * time
            # No replication holds the whole of a shock that outlasts the warm-up.
            cut_off = np.clip((one.lengths * self.line.rate - settling) / sample.customers, 0, 1)
            parts.append(Allowance(bias=float(counts @ (sizes * cut_off))))
            # A cause that is seen says nothing of one that is not, so only their tails are pooled.
            if counts.sum() < SEEN * unseen:
                parts.append(_in_doubt(sizes, counts, unseen))
            else:
                pooled_sizes.append(sizes)
                pooled_counts.append(counts)
        parts.append(_in_doubt(np.concatenate(pooled_sizes), np.concatenate(pooled_counts), unseen))
        bias, scatter = np.sum(parts, axis=0).tolist()
        if any(one.cause == ORDERS for one in shocks):
            scatter = max(scatter, self._near_misses(effect, own, sample) - bias)
        return Allowance(bias, scatter).times(1 / time)

    def _near_misses(self, effect: str, policy: Policy[float], sample: Sample) -> float:
        """The total effect of outsize orders that find the stock just too low.

        An order is served whole or not at all. So however many were seen to be served, the few
        that meet an ordinary swing of the queues may have been missed, at the cost of all of each.
        """
        sizes = self.line.sizes
        if sizes.values[-1] <= OUTSIZE * sizes.weighted_mean:
            return 0.0
        (orders,) = self._orders()
        layers = np.diff(self._effects(orders, policy)[effect], prepend=0.0)
        expected = _reaching(orders.rates) * self._time(sample)
        return float(layers @ np.minimum(expected, -math.log(sample.risk)))

    def _effects(self, shocks: _Shocks, policy: Policy[float]) -> dict[str, Array]:
        """The most that each shock adds to the totals of a run.

        These are the items lost, the customers who find no stock, the orders that wait, the
        integrals over time of the backlog and of the parts in the line, and the profit lost.
        """
        line = self.line
        costs = line.economics
        willing = float(line.willing([policy.qlt])[0]) if policy.c else 0.0
        # The part on a machine that stands is missing from the loop, whatever the others can do.
        held = shocks.lengths * self._flow / max(policy.s, 1)
        items = np.minimum(shocks.items, (1 - shocks.relief) * shocks.items + held)
        owed = np.minimum(items, policy.c if willing else 0)
        stockout = shocks.lengths + self._recovery(owed, policy.c, willing)
        missing = np.minimum(items, policy.s)
        customers = line.rate * stockout
        backlog = owed * stockout
        stock = missing * (stockout + self._recovery(missing, policy.s, 1.0))
        holding_costs = np.append(line.holding_costs, costs.holding_cost)
        orders = willing * customers
        # A customer who is lost is not late too.
        not_lost = orders if line.size else np.clip(customers - items, 0, orders)
        late_for_lost = max(0.0, costs.late_penalty - bounds.margin(line)) * (orders - not_lost)
        profit = (
            bounds.margin(line) * items
            + costs.late_penalty * not_lost
            + late_for_lost
            + (holding_costs.max() + costs.backlog_cost) * backlog
            + np.ptp(holding_costs) * stock
        )
        return {
            "items": items,
            "customers": customers,
            "orders": orders,
            "backlog": backlog,
            "parts": stock + backlog,
            "profit": profit,
        }

    def _recovery(self, items: Array, span: float, buying: float) -> Array:
        """The time to catch up by these items, while this share of the customers buys.

        Without spare capacity, chance alone still carries the queue across its span.
        """
        spare = capacity.of(self.line).mean - buying * self.line.item_rate
        return items / max(spare, self._flow / (span + 1))

    @cached_property
    def _flow(self) -> float:
        return min(self.line.item_rate, capacity.of(self.line).mean)

    @cached_property
    def _shocks(self) -> list[_Shocks]:
        every = (*self._stops(), *self._orders(), *self._gaps())
        return [self._piled_up(one) for one in every if one.rates.size]

    def _stops(self) -> Iterator[_Shocks]:
        line = self.line
        for k, station in enumerate(line.stations):
            parts = self._flow * line.visits[k]
            attempts = parts / (1 - station.rework)
            yield self._stop(k, "very long times", attempts, *_heavy_tail(station.time))
            if station.breakdowns:
                failures = parts * station.work / station.breakdowns.mean_uptime
                yield self._stop(k, "repairs", failures, *_rounded_up(station.breakdowns.repair))

    def _stop(self, k: int, kind: str, rate: float, times: Array, chances: Array) -> _Shocks:
        """A machine that stands costs what it would have made, and no more than is wanted."""
        line = self.line
        station = line.stations[k]
        share = open_share(station.hours)
        pace = min(line.item_rate, share / station.work / line.visits[k])
        others = line.capacities[k] * (1 - 1 / station.machines)
        shortfall = min(pace, max(0.0, line.item_rate - others))
        return _Shocks(
            cause=f"{kind} at {station.name or f'station {k + 1}'}",
            rates=rate * chances,
            items=pace * times / share,
            lengths=times / share,
            halts=station.machines == 1,
            relief=0.0 if line.blocking else 1 - shortfall / pace,
        )

    def _orders(self) -> Iterator[_Shocks]:
        line = self.line
        if line.size:
            items = np.array(line.size.values, float)
            rates = line.rate * np.array(line.size.chances)
            yield _Shocks(ORDERS, rates, items, items / capacity.of(line).mean)

    def _gaps(self) -> Iterator[_Shocks]:
        """A long gap only lets the line catch up, which matters if it cannot do so otherwise."""
        line = self.line
        times, chances = _heavy_tail(line.demand)
        rare = _reaching(chances) < RARE_GAP
        pauses = float(times[rare] @ chances[rare]) / line.demand.mean
        most = capacity.of(line).mean
        if line.item_rate > most * (1 - pauses):
            lengths = times / open_share(line.hours)
            yield _Shocks("very long gaps in demand", line.rate * chances, most * lengths, lengths)

    def _piled_up(self, shocks: _Shocks) -> _Shocks:
        """Add runs of shocks, which can be rare though each shock is not."""
        lasting = shocks.lengths + self._recovery(shocks.items, self.line.most_parts, 1.0)
        again = np.minimum(0.5, _reaching(shocks.rates) * lasting)
        runs = np.arange(1, MOST_PILED_UP + 1)[:, None]
        chances = again ** (runs - 1) * np.where(runs < MOST_PILED_UP, 1 - again, 1)
        return shocks._replace(
            rates=(shocks.rates * chances).ravel(),
            items=(shocks.items * runs).ravel(),
            lengths=(shocks.lengths * runs).ravel(),
        )


def _in_doubt(sizes: Array, counts: Array, unseen: float) -> Allowance:
    """Add up the layers of these effects, each as many times as it may have been missed."""
    order = np.argsort(sizes)
    layers = np.diff(sizes[order], prepend=0.0)
    expected = _reaching(counts[order])
    missed = np.clip((SEEN * unseen - expected) / (SEEN - 1), 0, expected)
    probably = np.clip(2 - expected, 0, missed)
    return Allowance(float(layers @ probably), float(layers @ (missed - probably)))


def _reaching(amounts: Array) -> Array:
    """The sum of each amount and all that follow it."""
    return np.cumsum(amounts[::-1])[::-1]


def _rounded_up(time: Distribution) -> tuple[Array, Array]:
    """Rising times and their chances, such that each true time is rounded up to one of them."""
    if not time.mean:
        return np.zeros(0), np.zeros(0)
    edges = [time.mean / 16 * (1 + 1e-9)]  # so that a fixed time lies just under an edge
    tails = [1.0, time.at_least(edges[0])]
    while tails[-1] > LEAST_CHANCE:
        edges.append(edges[-1] * STEP)
        tails.append(time.at_least(edges[-1]))
    chances = -np.diff(tails)
    return np.array(edges)[chances > 0], chances[chances > 0]


def _heavy_tail(time: Distribution) -> tuple[Array, Array]:
    """The long times that are likelier than in an exponential distribution with the same mean.

    The others only make the ordinary swings of the queues, for which `Model.rare_loss` allows.
    """
    times, chances = _rounded_up(time)
    means = times / STEP / time.mean
    heavy = (means >= LONG) & (_reaching(chances) > 1.01 * np.exp(-means) + LEAST_CHANCE)
    return times[heavy], chances[heavy]
