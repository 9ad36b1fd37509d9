"""An allowance for rare events that the replications of a known line may not have drawn.

A t interval knows only what was drawn. But the line's distributions say how often each *shock*
comes, and how large it is. A shock is a repair, a large order, a burst of demand beyond the
capacity, or a time of processing, loading, delay or arrival from a tail that is heavier than an
exponential one. Each shock is given the worst effect that it can have on a metric, as if no stock
absorbed it. A planned stop that every replication meets is no shock, and nor is a season.

The mean effect is summed by the layer-cake formula. An effect is a stack of thin layers, and each
layer is shared by all the shocks that reach it. A Poisson count of mean m is 0 with chance e^-m:

- up to m = L the replications may well see none, and the layer's whole mean is allowed for;
- from m = 3L they see enough for their sample variance to show it;
- between the two, the allowance falls in a straight line.

Failures that are played alone (`rare_failures`) are forced in every replication, so only the layers
of their very longest repairs can be missed. m is then the number of those that are forced. The
stock that is held against them dwarfs the line's other shocks, so on such a line an effect counts
only by the chance that the stock runs out.

The worst effects are tested and not proved; see "Rare events" in `docs/guarantee.md`.

This is the allowance for the *search's bound and the confidence intervals*: it is for one policy on
the study's own line, and covers every metric. `studies.problem.uncertainty.rare_events` has a
second, rougher formula for *input uncertainty*, which takes no policy and gives one figure for the
profit on each posterior sample. Neither uses the other.

Symbols:
    s, c, qlt: The base stock, the backlog limit and the quoted lead time.
    alpha: The chance of error that a claim may have (`SamplingPlan.alpha`).
    L (`missable_count`): ln(1 / alpha), the largest expected count that may plausibly show as 0.
    m (`expected`): How many shocks that reach a layer all the replications together expect.

Shapes:
    The shocks of one cause are discretised by size, and each of their arrays is (sizes,).
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from evaluators.common import Array
from evaluators.model.distributions import Distribution
from evaluators.model.hours import open_share
from evaluators.model.line import Line
from evaluators.model.policy import VARIABLES, Policy
from evaluators.model.station import Breakdowns, Station
from evaluators.theory import bounds, burst_shocks, capacity, peaks, warmup, workload

# From this many times L, a layer needs no allowance. More is safer, and widens more intervals.
WELL_SAMPLED_FACTOR = 3
# Times are rounded up to a geometric grid. A finer one overstates less, and has more sizes.
GRID_RATIO = 2**0.25
LEAST_CHANCE = 1e-16  # below which the tail of a time is not followed
LONG_TIME_IN_MEANS = 3  # from which a time can count as a shock
# A line must be able to keep up without the interarrival times that are rarer than this.
RARE_INTERARRIVAL_CHANCE = 1e-3
# An order is outsize beyond this many times the size for which `Model.rare_loss` allows.
OUTSIZE_FACTOR = 4
LONGEST_CLUSTER = 4  # shocks that each come before the line has recovered from the last
SURE_CYCLES = 2  # of planned stops, that a run must span to hold a whole stop and its recovery
NOTABLE_SHARE = 0.1  # of the largest cause's allowance, from which another cause is named too
LARGE_ORDERS = "very large orders"  # the name of that cause in a report
TINY = 1e-300  # keeps a divisor above zero


class SamplingPlan(NamedTuple):
    """The amount of simulation behind a claim, and the chance of error that the claim may have.

    Attributes:
        customers: The customers that each replication measures.
        replications: The number of replications.
        alpha: The chance of error, alpha.
    """

    customers: int
    replications: int
    alpha: float

    @property
    def missable_count(self) -> float:
        """L: the mean of a Poisson count that is 0 with chance alpha."""
        return -math.log(self.alpha)


class Allowance(NamedTuple):
    """How far the shocks that a sample may have missed can move a mean, in the mean's own unit.

    `tuner.protocol.RareEventAllowance` has the same two fields, and is what a strategy receives.
    They are two classes because `evaluators` and `tuner` may not import each other. This one is
    computed from a line, and `studies.problem.allowances` converts it to the other.

    Attributes:
        bias: The part from shocks that are expected about once or less. They are probably missing,
            so it adds to a half-width in full.
        scatter: The part from those that are expected a few times. They are missing only by
            chance, so it adds in quadrature, as other sampling error does.
    """

    bias: float = 0.0
    scatter: float = 0.0

    @property
    def total(self) -> float:
        """The sum of both parts."""
        return self.bias + self.scatter

    def scaled(self, factor: float) -> "Allowance":
        """Multiply both parts by a factor, as for a change of unit."""
        return Allowance(self.bias * factor, self.scatter * factor)


class RareEvents(Protocol):
    """How far the shocks that a sample missed can move the results of a line of any kind."""

    def allowance(self, policy: tuple[float, ...], sample: SamplingPlan) -> Allowance:
        """Return the most profit per unit of time that the missed shocks can take from a policy."""

    def allowances(
        self, policy: tuple[float, ...], sample: SamplingPlan, means: Mapping[str, float]
    ) -> dict[str, Allowance]:
        """Return how far the missed shocks can move each metric, given the means that were seen."""

    def causes(self, policy: tuple[float, ...], sample: SamplingPlan) -> list[str]:
        """Name what makes up most of the allowance on the profit, the largest cause first."""


class PlayedAlone(NamedTuple):
    """The kinds of failure that a simulator forces, and does not wait for.

    Attributes:
        calm: The line without them.
        draws: By a station's index and a kind's number there, how many repairs of each size in
            `discretise` a replication is expected to force.
        recovering: The share of the time in which the line recovers from them.
    """

    calm: Line
    draws: Mapping[tuple[int, int], Array]
    recovering: float


class _Shocks(NamedTuple):
    """The shocks of one cause, by size.

    Attributes:
        cause: What a report calls them, such as "repairs at Press".
        rates: How many of each size come per unit of calendar time.
        items: How many items each sets the line back by.
        durations: How long each lasts, in calendar time.
        halts_line: Whether nothing is made meanwhile.
        relief: The share of the items that a station's other machines can make up.
        holds_one_part: Whether each is a part that stays long in a delay, and stops nothing.
        is_regular: Whether they come at regular intervals, and so never in clusters.
        sure_within: The calendar time in which a run is sure to meet all their sizes.
        draws: How many of each size a replication forces, or None if they come by chance.
    """

    cause: str
    rates: Array
    items: Array
    durations: Array
    halts_line: bool = False
    relief: float = 0.0
    holds_one_part: bool = False
    is_regular: bool = False
    sure_within: float = math.inf
    draws: Array | None = None


@dataclass(frozen=True)
class LineRareEvents:
    """The shocks of one line, and how far those that a sample missed can move its results.

    In every method, `policy` holds s, c and qlt, followed by any variables of a plugin.
    """

    line: Line
    played: PlayedAlone | None = None

    @property
    def has_shocks(self) -> bool:
        """Whether the line has any shock, and so may need an allowance."""
        return bool(self._shocks)

    def allowance(self, policy: tuple[float, ...], sample: SamplingPlan) -> Allowance:
        """Return the most profit per unit of time that the missed shocks can take from a policy.

        They add nothing to a rival's profit, so this also bounds what they add to the paired
        difference between a rival and this policy.
        """
        return self._missed_effect(self._shocks, "profit", policy, sample)

    def allowances(
        self, policy: tuple[float, ...], sample: SamplingPlan, means: Mapping[str, float]
    ) -> dict[str, Allowance]:
        """Return how far the missed shocks can move each metric, given the means that were seen."""
        if not self._shocks:
            return {}

        def missed(effect: str) -> Allowance:
            return self._missed_effect(self._shocks, effect, policy, sample)

        return metric_allowances(missed, means, self.line.rate, self.line.parts_per_item - 1)

    def causes(self, policy: tuple[float, ...], sample: SamplingPlan) -> list[str]:
        """Name what makes up most of the allowance on the profit, the largest cause first."""
        by_cause = {
            shocks.cause: self._missed_effect([shocks], "profit", policy, sample).total
            for shocks in self._shocks
            if shocks.draws is None
        }
        if forced := [shocks for shocks in self._shocks if shocks.draws is not None]:
            longest = max(forced, key=lambda shocks: float(shocks.rates @ shocks.items**2))
            missed = self._missed_effect(forced, "profit", policy, sample)
            by_cause[f"the longest {longest.cause}"] = missed.total
        threshold = NOTABLE_SHARE * max(by_cause.values(), default=0.0)
        notable = [cause for cause in by_cause if by_cause[cause] > threshold]
        return sorted(notable, key=lambda cause: -by_cause[cause])

    def newsvendor_stock(self, policy: tuple[float, ...], sample: SamplingPlan) -> float:
        """Return the stock that pays against stoppages which this sample is likely to miss, or 0.

        It is the newsvendor's rule: an item pays if it saves more sales than it costs to hold. It
        counts only stoppages of the whole line, and only the customers who would not wait.
        """
        line = self.line
        missable = self._missable(self._shocks, sample)
        stoppages = [shocks for shocks in missable if shocks.halts_line and shocks.draws is None]
        if not stoppages or capacity.is_overloaded(line):
            return 0.0
        items = np.concatenate([shocks.items for shocks in stoppages])
        rates = np.concatenate([shocks.rates for shocks in stoppages])
        by_size = np.argsort(items)
        exceedance_rates = tail_sums(rates[by_size])

        saving_per_use = bounds.margin(line) * (1 - self._chance_of_waiting(as_policy(policy)))
        paying = np.flatnonzero(exceedance_rates * saving_per_use > line.economics.holding_cost)
        if not paying.size:
            return 0.0
        largest = paying[-1]
        expected = exceedance_rates[largest] * self._simulated_time(sample)
        if expected > sample.missable_count:  # the search has seen these for itself
            return 0.0
        return float(items[by_size][largest]) / math.sqrt(GRID_RATIO)  # times were rounded up

    # The allowance for given shocks.

    def _simulated_time(self, sample: SamplingPlan) -> float:
        """Return the calendar time that all the replications cover together."""
        return sample.customers * sample.replications / self.line.rate

    def _missable(self, causes: list[_Shocks], sample: SamplingPlan) -> list[_Shocks]:
        """Leave out the planned stops that every replication meets."""
        run_time = sample.customers / self.line.rate
        return [shocks for shocks in causes if shocks.sure_within > run_time]

    def _missed_effect(
        self, causes: list[_Shocks], effect: str, point: tuple[float, ...], sample: SamplingPlan
    ) -> Allowance:
        """Return the mean of one of `_worst_effects` per unit of time, over the missed shocks."""
        causes = self._missable(causes, sample)
        if not causes:
            return Allowance()
        policy = as_policy(point)
        time = self._simulated_time(sample)
        missable = sample.missable_count
        simulated_line = self.played.calm if self.played else self.line
        warmup_customers = warmup.warmup_customers(simulated_line, np.array([policy], float))[0]

        contributions = [self._missed_among_forced(causes, effect, policy, sample).scaled(time)]
        causes = [shocks for shocks in causes if shocks.draws is None]
        pooled_effects = [np.zeros(0)]
        pooled_counts = [np.zeros(0)]
        for shocks in causes:
            effects = self._worst_effects(shocks, policy)[effect]
            counts = shocks.rates * time
            # No replication holds the whole of a shock that outlasts the warm-up.
            customers_past_warmup = shocks.durations * self.line.rate - warmup_customers
            share_cut_off = np.clip(customers_past_warmup / sample.customers, 0, 1)
            truncation_bias = float(counts @ (effects * share_cut_off))
            contributions.append(Allowance(bias=truncation_bias))
            # A cause that is seen says nothing of one that is not. So only the causes that are
            # well sampled have their tails pooled.
            if counts.sum() < WELL_SAMPLED_FACTOR * missable:
                contributions.append(_sum_missed_layers(effects, counts, missable))
            else:
                pooled_effects.append(effects)
                pooled_counts.append(counts)
        effects = np.concatenate(pooled_effects)
        counts = np.concatenate(pooled_counts)
        contributions.append(_sum_missed_layers(effects, counts, missable))

        bias, scatter = np.sum(contributions, axis=0).tolist()
        if any(shocks.cause == LARGE_ORDERS for shocks in causes):
            scatter = max(scatter, self._effect_of_outsize_orders(effect, policy, sample) - bias)
        return Allowance(bias, scatter).scaled(1 / time)

    def _missed_among_forced(
        self, causes: list[_Shocks], effect: str, policy: Policy[float], sample: SamplingPlan
    ) -> Allowance:
        """Return the effect per unit of time of the repairs that are too long to be forced often.

        All the kinds that are played alone are drawn from one pool, and so are judged together.
        """
        by_kind = [
            (self._worst_effects(shocks, policy)[effect], shocks.rates, shocks.draws)
            for shocks in causes
            if shocks.draws is not None
        ]
        if not by_kind:
            return Allowance()
        effects, rates, draws = np.concatenate(by_kind, axis=1)
        by_size = np.argsort(effects)
        layers = np.diff(effects[by_size], prepend=0.0) * tail_sums(rates[by_size])
        # A whole stratum is sure to be met. This m gives a Poisson count the same chance of none.
        chances = np.clip(tail_sums(draws[by_size]), TINY, 1 - LEAST_CHANCE)
        expected = -sample.replications * np.log1p(-chances)
        probably, by_chance = missed_counts(expected, sample.missable_count)
        return Allowance(
            float(layers @ (probably / expected)), float(layers @ (by_chance / expected))
        )

    def _effect_of_outsize_orders(
        self, effect: str, policy: Policy[float], sample: SamplingPlan
    ) -> float:
        """Return the total effect of outsize orders that find the stock just too low.

        An order is served whole or not at all. So however many were seen to be served, the few
        that meet an ordinary fluctuation of the queues may have been missed, at the cost of all of
        each. They always count up to L times.
        """
        sizes = self.line.sizes
        if sizes.values[-1] <= OUTSIZE_FACTOR * sizes.size_biased_mean:
            return 0.0
        (orders,) = self._order_shocks()
        effects = self._worst_effects(orders, policy)[effect]
        layers = np.diff(effects, prepend=0.0)
        expected = tail_sums(orders.rates) * self._simulated_time(sample)
        return float(layers @ np.minimum(expected, sample.missable_count))

    # What one shock can do.

    def _worst_effects(self, shocks: _Shocks, policy: Policy[float]) -> dict[str, Array]:
        """Return the most that one shock of each size adds to the totals of a run.

        The totals are the "items" lost, the "customers" who find no stock, the "orders" that wait,
        the integrals over time of the "backlog" and of the "parts" in the line, and the "profit"
        lost.
        """
        line = self.line
        costs = line.economics
        margin = bounds.margin(line)
        willing = self._chance_of_waiting(policy)
        holding_costs = np.append(line.holding_costs, costs.holding_cost)
        if shocks.holds_one_part:
            effects = held_part_effects(line, shocks.durations, policy.s, willing)
            return effects | {"profit": held_part_loss(line, effects, margin)}

        # The part on a stopped machine is missing from the CONWIP loop, whatever the others can do.
        lost_to_held_part = shocks.durations * self._throughput / max(policy.s, 1)
        not_made_up = (1 - shocks.relief) * shocks.items
        items = np.minimum(shocks.items, not_made_up + lost_to_held_part)

        # First the backlog is worked off, and then the stock is rebuilt.
        backordered = np.minimum(items, policy.c if willing else 0)
        stockout_time = shocks.durations + self._recovery_time(backordered, policy.c, willing)
        backlog = backordered * stockout_time
        stock_used = np.minimum(items, policy.s)
        restocking_time = self._recovery_time(stock_used, policy.s, 1.0)
        missing_stock = stock_used * (stockout_time + restocking_time)

        customers = line.rate * stockout_time
        orders = willing * customers
        late_orders = orders
        if not line.size:  # a customer who is lost is not late too, and costs the dearer of the two
            late_orders = np.clip(customers - items, 0, orders)
        excess_of_late_over_lost = max(0.0, costs.late_penalty - margin) * (orders - late_orders)

        cost_of_stockout = (
            margin * items
            + costs.late_penalty * late_orders
            + excess_of_late_over_lost
            + (holding_costs.max() + costs.backlog_cost) * backlog
        )
        chance = self._chance_of_stockout(shocks.items, policy.s)
        return {
            "items": chance * items,
            "customers": chance * customers,
            "orders": chance * orders,
            "backlog": chance * backlog,
            "parts": missing_stock + chance * backlog,
            "profit": chance * cost_of_stockout + np.ptp(holding_costs) * missing_stock,
        }

    def _chance_of_stockout(self, items: Array, s: float) -> Array | float:
        """Bound the chance that a shock of so many items uses up the stock, or else return 1.

        The line must already hold s − items parts. Markov's inequality bounds the chance of that on
        the calm line, and it is taken as sure during the recovery from a rare failure.
        """
        played = self.played
        if not played or capacity.is_overloaded(played.calm) or not peaks.is_steady(played.calm):
            return 1.0
        when_calm = warmup.mean_parts(played.calm) / np.maximum(s - items, 1e-9)
        return np.asarray(np.minimum(when_calm + played.recovering, 1.0))

    def _chance_of_waiting(self, policy: Policy[float]) -> float:
        """Return the chance that a customer who finds no stock is able and willing to order."""
        if not policy.c:
            return 0.0
        return float(self.line.willing([policy.qlt])[0])

    def _recovery_time(self, items: Array, span: float, buying_share: float) -> Array:
        """Return the time to catch up by these items, while this share of the customers buys.

        Without spare capacity, chance alone still carries the queue across its span of items.
        """
        spare_capacity = capacity.capacity_of(self.line).mean - buying_share * self.line.item_rate
        rate_by_chance = self._throughput / (span + 1)
        return items / max(spare_capacity, rate_by_chance)

    @cached_property
    def _throughput(self) -> float:
        """The items per unit of time when no sale is lost for want of stock."""
        return min(self.line.item_rate, capacity.capacity_of(self.line).mean)

    # The shocks that the line has.

    @cached_property
    def _shocks(self) -> list[_Shocks]:
        """The shocks of every cause that can occur, with their clusters."""
        causes = [*self._station_shocks(), *self._order_shocks(), *self._interarrival_shocks()]
        clustered = [self._with_clusters(shocks) for shocks in causes if shocks.rates.size]
        return [*clustered, *self._burst_shocks()]

    def _burst_shocks(self) -> Iterator[_Shocks]:
        """Yield the bursts of demand that pass the capacity. A long one is a cluster already."""
        rates, items = burst_shocks.of(self.line)
        if rates.size:
            durations = items / capacity.capacity_of(self.line).mean
            yield _Shocks(burst_shocks.CAUSE, rates, items, durations)

    def _station_shocks(self) -> Iterator[_Shocks]:
        """Yield each station's very long times of processing and loading, and its repairs."""
        for index, station in enumerate(self.line.stations):
            run_rate = workload.run_rate(self.line, index, self._throughput)
            for task in workload.tasks(station):
                times, chances = heavy_tail(task.time)
                if times.size:
                    rates = run_rate / (1 - task.repeats) * chances
                    name = f"very long {task.name}"
                    yield self._stoppages(index, name, times / task.speed, rates, task.crew)
            for number in range(1, len(station.failures) + 1):
                yield self._repairs(index, number)

    def _repairs(self, index: int, number: int) -> _Shocks:
        """Describe the repairs of a station's kind of failure with this number, from 1."""
        station = self.line.stations[index]
        kind = station.failures[number - 1]
        rate = workload.failure_rate(self.line, index, kind, self._throughput)
        is_planned = workload.is_planned(kind)
        together = station.machines if is_planned and kind.counts == "clock" else 1
        times, chances = discretise(kind.repair)
        name = repairs_name(station, number)
        crew = kind.crew or station.crew
        shocks = self._stoppages(index, name, times, rate / together * chances, crew, together)
        sure_within = time_to_meet(kind, rate / station.machines)
        draws = self.played.draws.get((index, number)) if self.played else None
        return shocks._replace(is_regular=is_planned, sure_within=sure_within, draws=draws)

    def _stoppages(
        self, index: int, kind: str, times: Array, rates: Array, crew: str | None, machines: int = 1
    ) -> _Shocks:
        """Describe stoppages of some machines of a station, which last these working times.

        A stopped machine costs what it would have made, and no more than is demanded. If it keeps a
        person of a scarce crew, that may stop any other machine, and is taken to stop the line.
        """
        line = self.line
        station = line.stations[index]
        cause = f"{kind} at {station.name or f'station {index + 1}'}"
        share_open = open_share(line.hours_with(index, crew))
        if station.unlimited:
            return _Shocks(cause, rates, 0 * times, times / share_open, holds_one_part=True)

        parts_per_run = machines * station.batch * max(station.machine_speeds)
        machine_capacity = open_share(station.hours) * parts_per_run / station.work
        machine_output = min(line.item_rate, machine_capacity / line.visits[index])

        relief = 0.0
        if crew in workload.scarce_crews(line):
            machine_output = max(machine_output, self._throughput)
        elif not line.blocking:
            speeds = station.speeds or (1.0,) * station.machines
            share_stopped = sum(speeds[:machines]) / sum(speeds)
            capacity_of_others = line.capacities[index] * (1 - share_stopped)
            unmet_demand = max(0.0, line.item_rate - capacity_of_others)
            relief = 1 - min(machine_output, unmet_demand) / machine_output

        times = times + share_open * workload.wait_for_shift(line, index, crew)
        return _Shocks(
            cause=cause,
            rates=rates,
            items=machine_output * times / share_open,
            durations=times / share_open,
            halts_line=station.machines == machines,
            relief=relief,
        )

    def _order_shocks(self) -> Iterator[_Shocks]:
        """Yield the orders, if they have sizes. Each sets the line back by its items."""
        line = self.line
        if not line.size:
            return
        items = np.array(line.size.values, float)
        yield _Shocks(
            cause=LARGE_ORDERS,
            rates=line.rate * np.array(line.size.chances),
            items=items,
            durations=items / capacity.capacity_of(line).mean,
        )

    def _interarrival_shocks(self) -> Iterator[_Shocks]:
        """Yield the very long interarrival times, if the line would be overloaded without them.

        A pause in the demand only lets the line catch up, which matters if it cannot otherwise.
        """
        line = self.line
        times, chances = heavy_tail(line.demand)
        is_rare = tail_sums(chances) < RARE_INTERARRIVAL_CHANCE
        share_paused = float(times[is_rare] @ chances[is_rare]) / line.demand.mean
        line_capacity = capacity.capacity_of(line).mean
        if line.item_rate > line_capacity * (1 - share_paused):
            durations = times / open_share(line.hours)
            yield _Shocks(
                cause="very long gaps in demand",
                rates=line.rate * chances,
                items=line_capacity * durations,
                durations=durations,
            )

    def _with_clusters(self, shocks: _Shocks) -> _Shocks:
        """Add clusters of shocks, which can be rare though each shock is not.

        A cluster grows if another shock, at least as large, comes before the line has recovered.
        So its length is geometric, cut off at `LONGEST_CLUSTER`. Forced failures need none, since
        each replication forces an overlap too.
        """
        if shocks.is_regular or shocks.holds_one_part or shocks.draws is not None:
            return shocks
        recovery_time = self._recovery_time(shocks.items, self.line.most_parts, 1.0)
        exposed_time = shocks.durations + recovery_time
        chance_of_another = np.minimum(0.5, tail_sums(shocks.rates) * exposed_time)

        lengths = np.arange(1, LONGEST_CLUSTER + 1)[:, None]
        chance_of_ending = np.where(lengths < LONGEST_CLUSTER, 1 - chance_of_another, 1)
        chances = chance_of_another ** (lengths - 1) * chance_of_ending  # (lengths, sizes)
        return shocks._replace(
            rates=(shocks.rates * chances).ravel(),
            items=(shocks.items * lengths).ravel(),
            durations=(shocks.durations * lengths).ravel(),
        )


def metric_allowances(
    missed: Callable[[str], Allowance],
    means: Mapping[str, float],
    rate: float,
    scrap_per_item: float,
) -> dict[str, Allowance]:
    """Turn the missed effects of shocks into an allowance on each metric.

    Args:
        missed: Gives the allowance per unit of time on an effect, such as "items" or "backlog".
        means: The means of the metrics that were seen.
        rate: The customers per unit of time.
        scrap_per_item: The parts that are scrapped for each good item.
    """
    items = missed("items")
    orders = missed("orders")
    backlog = missed("backlog")
    parts = missed("parts")
    share_of_customers = missed("customers").scaled(1 / rate)

    # A metric that is a ratio needs its denominator, in customers per unit of time.
    served = rate * means.get("served_share", 0.0)
    served_from_stock = rate * means.get("fill_rate", 0.0)
    waiting = max(0.0, served - served_from_stock)
    all_sales = max(served, orders.total, TINY)
    all_orders = max(waiting + orders.total, TINY)
    return {
        "profit": missed("profit"),
        "throughput": items,
        "backlog": backlog,
        "inventory": backlog,
        "late_rate": orders,
        "wip": parts,
        "finished_stock": parts,
        "in_process": parts,
        "flow_time": parts.scaled(1 / max(means.get("throughput", 0.0), items.total, TINY)),
        "fill_rate": share_of_customers,
        "served_share": share_of_customers,
        "on_time": orders.scaled(1 / all_sales),
        "orders_on_time": orders.scaled(1 / all_orders),
        "mean_wait": backlog.scaled(1 / all_orders),
        "scrap_rate": items.scaled(scrap_per_item),
    }


def held_part_effects(line: Line, durations: Array, s: float, willing: float) -> dict[str, Array]:
    """Return what a part that stays so long in a delay adds to the totals of a run, but the profit.

    The line has one part fewer meanwhile, and so sells at most 1/s less. A customer notices only if
    they would have had the last item. The parts in a delay are about Poisson, so that chance is
    below 1/√s.
    """
    parts = max(s, 1)
    customers = durations * line.rate / math.sqrt(parts)
    return {
        "items": durations * line.item_rate / parts,
        "customers": customers,
        "orders": willing * customers,
        "backlog": durations * (willing > 0),
        "parts": durations,
    }


def held_part_loss(line: Line, effects: Mapping[str, Array], margin: float) -> Array:
    """Return the profit that goes with these `held_part_effects`."""
    costs = line.economics
    dearest_holding = max(costs.holding_cost, float(line.holding_costs.max()))
    return (
        margin * effects["items"]
        + costs.late_penalty * effects["orders"]
        + costs.backlog_cost * effects["backlog"]
        + dearest_holding * effects["parts"]
    )


def repairs_name(station: Station, number: int) -> str:
    """Name the stops of a station's kind of failure with this number, from 1, for a report."""
    stops = "planned stops" if workload.is_planned(station.failures[number - 1]) else "repairs"
    return stops + workload.failure_name(station, number)


def time_to_meet(kind: Breakdowns, rate: float) -> float:
    """Return the time in which a run is sure to meet such stops, at this rate for each machine.

    It is infinite unless they are planned, and all about equally long.
    """
    if workload.is_planned(kind) and kind.repair.cv <= workload.PLANNED_CV and rate:
        return SURE_CYCLES / rate
    return math.inf


def as_policy(point: tuple[float, ...]) -> Policy[float]:
    """Return the values of s, c and qlt, without those of any extra variables."""
    return Policy(*point[: len(VARIABLES)])


def _sum_missed_layers(effects: Array, counts: Array, missable_count: float) -> Allowance:
    """Add up the layers of these effects, each as many times as it may have been missed.

    Args:
        effects: The effect of one shock of each size, in any order.
        counts: How many shocks of each size the replications expect.
        missable_count: L.
    """
    by_size = np.argsort(effects)
    layers = np.diff(effects[by_size], prepend=0.0)
    probably, by_chance = missed_counts(tail_sums(counts[by_size]), missable_count)
    return Allowance(bias=float(layers @ probably), scatter=float(layers @ by_chance))


def missed_counts(expected: Array, missable_count: float) -> tuple[Array, Array]:
    """Return how often layers with these expected counts are missed: probably, and by chance."""
    # This line passes through L at m = L, and through 0 where the layer is well sampled.
    well_sampled = WELL_SAMPLED_FACTOR * missable_count
    taper = (well_sampled - expected) / (WELL_SAMPLED_FACTOR - 1)
    missed = np.clip(taper, 0, expected)
    probably_missed = np.clip(2 - expected, 0, missed)  # all up to m = 1, and none from m = 2
    return probably_missed, missed - probably_missed


def tail_sums(amounts: Array) -> Array:
    """Return the sum of each amount and all that follow it."""
    return np.cumsum(amounts[::-1])[::-1]


def discretise(time: Distribution) -> tuple[Array, Array]:
    """Round a distribution up to a geometric grid. Return the rising times, and their chances."""
    if not time.mean:
        return np.zeros(0), np.zeros(0)
    edges = [time.mean / 16 * (1 + 1e-9)]  # so that a fixed time lies just under an edge
    survival = [1.0, time.at_least(edges[0])]
    while survival[-1] > LEAST_CHANCE:
        edge = edges[-1] * GRID_RATIO
        edges.append(edge)
        survival.append(time.at_least(edge))
    chances = -np.diff(survival)
    is_possible = chances > 0
    return np.array(edges)[is_possible], chances[is_possible]


def heavy_tail(time: Distribution) -> tuple[Array, Array]:
    """Return the long times that are likelier than in an exponential, and their chances.

    The exponential has the same mean. The other times only make the ordinary fluctuations of the
    queues, for which `Model.rare_loss` allows.
    """
    times, chances = discretise(time)
    if not times.size:
        return times, chances
    lower_edges_in_means = times / GRID_RATIO / time.mean
    exponential_survival = np.exp(-lower_edges_in_means)
    is_long = lower_edges_in_means >= LONG_TIME_IN_MEANS
    is_likelier = tail_sums(chances) > 1.01 * exponential_survival + LEAST_CHANCE
    is_heavy = is_long & is_likelier
    return times[is_heavy], chances[is_heavy]
