"""The model of a line that makes one product under a base-stock, base-backlog policy.

The policy is that of Economopoulos and Kouikoglou (2010), "the paper": a CONWIP loop of s parts,
which takes up to c backorders and quotes them the lead time qlt. A plugin may add variables and
outputs.

This module gives the policy's default ranges, a rule of thumb for where to start, the neighbours
worth trying, and the run lengths. `Model` says what each method is for; the docstrings here say
how it is worked out.

Shapes:
    A `Point` is (s, c, qlt, any extra variables). `policies` is (policies, variables).
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from evaluators.base import Evaluator
from evaluators.common import Array
from evaluators.model import declarations, features
from evaluators.model.declarations import Variable
from evaluators.model.line import FLOOR_FEATURES, Line
from evaluators.model.metrics import DEFINED, EXTRA_COST
from evaluators.model.policy import VARIABLES, policy_columns
from evaluators.model.station import Breakdowns
from evaluators.theory import bounds, capacity, jumps, peaks, rare_failures, warmup, workload
from evaluators.theory.coarse import CoarseLine
from evaluators.theory.model import Model, Point, Values, coordinate_moves
from evaluators.theory.rare_events import LineRareEvents, SamplingPlan, as_policy

# The least that a replication should see. More makes its mean nearer to normal, and costs more.
LEAST_ITEMS = 10_000
LEAST_FAILURES = 20  # of each kind at each station
LEAST_BATCHES = 100  # of each station
LEAST_TRANSITS = 50  # times that a part spends in delays and batches
LEAST_WEEKS = 20
LEAST_WARMUPS = 8  # the measured length, as a multiple of the warm-up
LEAST_WARMUPS_WITH_PEAKS = 4  # since that warm-up covers the longest peak, and not a typical one
CUSTOMERS_PER_SQUARED_CV = 200  # of any time, and likewise of the order sizes

# A race (ranking and selection) ends sooner with long replications, and drops poor policies sooner
# with short ones.
STOCKOUTS_IN_TOLERANCE = 20  # rare stockouts that a race must be able to see within its tolerance
RACE_REPLICATIONS = 100  # that a race should need
OVERLOAD_LENGTH_FACTOR = 2.5
# The run of the calm line, over the customers in the episodes of failures that are played alone.
# Each replication pays for those, so a shorter run saves little. It must be longer if the calm line
# has shocks of its own, whose allowance falls only with the customers in that run.
CALM_RUN_IN_EPISODES = 0.1
CALM_RUN_IN_EPISODES_WITH_SHOCKS = 1.5
# In nominal seconds. Below this, storing a result costs more than computing it.
SECONDS_WORTH_STORING = 2e-4
LEAST_COARSE_CUSTOMERS = 40_000  # in a race, for the same reason

# The default tolerance. A smaller one gives a better answer, and a longer search.
TOLERANCE_OF_SHORTFALL = 1e-3
TOLERANCE_OF_SALES = 2e-5
# Peaks make the stockouts fewer and larger, so a bound costs far more. The tolerance grows with
# their size, by at most this factor, or by the second where the profit may jump.
MOST_TOLERANCES_WITH_PEAKS = 30
MOST_TOLERANCES_WITH_PEAKS_AND_JUMPS = 3
LARGEST_STEADY_SCALE = 5  # in orders, against which that size is measured

# The multiples of the base stock that are tried on a line which is a little different.
STOCK_FACTORS = (0.5, 0.7, 0.85, 0.93, 1.07, 1.17, 1.4, 2, 3.5)
PARTS_TO_SATURATE = 100  # for each machine; a balanced line then idles under 1% of the time
BATCHES_TO_SATURATE = 10  # for each machine that takes them


class BaseStockModel(Model):
    """The variables (s, c, qlt), followed by any extra ones that the evaluator declares."""

    rare_events: LineRareEvents

    def __init__(self, line: Line, evaluator: type[Evaluator]) -> None:
        """Read the evaluator's declarations, and decide how much of the theory holds for it."""
        self.line = line
        self.may_jump = line.has_floor_features and not bounds.hold_for(line)
        extra_variables = declarations.extra_variables(evaluator)
        self.variables = (*self._policy_variables(), *extra_variables)
        self.outputs = DEFINED | declarations.extra_outputs(evaluator)
        # Failures that the evaluator plays alone have no say in the length of a run.
        self._played = rare_failures.played_by(evaluator, line)
        self._calm = self._played.calm if self._played else line
        self.rare_events = LineRareEvents(
            line, self._played.for_allowance() if self._played else None
        )

        own_features = line.features_outside((*bounds.FEATURES, *FLOOR_FEATURES))
        standard_policy = not extra_variables and not own_features
        has_own_terms = line.params_path or EXTRA_COST in self.outputs
        standard_profit = evaluator.standard is not False and not has_own_terms
        self.is_standard = standard_policy and standard_profit

        # What a plugin adds can break the bounds, so it must then vouch for them itself.
        bounds_hold = evaluator.bounded and (
            standard_profit or features.declared_attribute(evaluator, "bounded")
        )
        self.bounds = None
        if standard_policy and bounds_hold:
            self.bounds = jumps.Ceiling(line) if self.may_jump else bounds.Bounds(line)

    def _policy_variables(self) -> Iterator[Variable]:
        """Yield s, c and qlt, with the default ranges of the paper's Propositions 3 and 4."""
        yield self._count_variable(
            "s", bounds.largest_stock(self.line), why_unbounded="holding costs nothing"
        )
        yield self._count_variable(
            "c",
            bounds.largest_backlog(self.line),
            why_unbounded="neither holding nor waiting costs anything",
        )
        advice = "give the quoted lead time there, or with --qlt"
        yield Variable("qlt", integer=False, why_needed=advice)

    def _count_variable(self, name: str, bound: float, why_unbounded: str) -> Variable:
        """Declare s or c. If its bound is infinite, the user must give it a range."""
        high = None
        if not math.isinf(bound):
            high = min(bound, self.line.most_parts // 2)
        advice = (
            f"{why_unbounded}, so nothing limits {name}. Give it a range, such as --{name} 0:100"
        )
        return Variable(name, integer=True, high=high, open_ended=True, why_needed=advice)

    # The space of policies.

    def check(self, policy: Point) -> None:
        """Raise `LineError` if the line does not accept this s, c and qlt."""
        self.line.policies(as_policy(policy))

    def canonical(self, lowest: Point, policies: Array) -> Array:
        """Give the lowest qlt to every policy with c = 0, since it quotes nothing.

        The lowest quote has the most willing customers, so its bound on what a backlog could add
        covers the other quotes.
        """
        canonical = policies.copy()
        columns = policy_columns(canonical)  # views, so that writing to them changes the copy
        columns.qlt[columns.c == 0] = as_policy(lowest).qlt
        return canonical

    def is_trivial(self, policies: Array) -> NDArray[np.bool_]:
        """Say which policies have s = c = 0. The paper's Algorithm 1 does not evaluate those."""
        columns = policy_columns(policies)
        return np.asarray(columns.s + columns.c == 0)

    def baselines(self, lowest: Values) -> dict[str, Values | None]:
        """Return the lost-sales policy (c = 0) and the make-to-order policy (s = 0)."""
        baselines: dict[str, Values | None] = {"lost_sales": None, "make_to_order": None}
        if lowest["c"] == 0:
            baselines["lost_sales"] = {"c": 0, "qlt": lowest["qlt"]}
        if lowest["s"] == 0:
            baselines["make_to_order"] = {"s": 0}
        return baselines

    def simplest_line(self, policies: Array) -> Line:
        """Return the line without the buffers that s + c parts can never fill."""
        columns = policy_columns(policies)
        most_parts = (columns.s + columns.c).max()
        return self.line.without_unfillable_buffers(most_parts)

    # The ranges of s and c under targets.

    def largest_value(self, name: str, highest: Values) -> float:
        """Return the largest s or c with which s + c stays within the line's limit on parts."""
        other = highest["c" if name == "s" else "s"]
        limit = self.line.most_parts
        return min(limit // 2, limit - other)

    def highs_before_search(self, policy: Point, feasible: bool, factor: int) -> Values:
        """Ask for a multiple of the forecast, and for any s if the forecast misses the targets."""
        s, c, _ = as_policy(policy)
        if not feasible:
            return {"s": math.inf, "c": factor * c}
        return {"s": factor * s, "c": factor * c}

    def highs_after_search(self, highest: Values, answer: Point, profit: float | None) -> Values:
        """Quadruple the range of s unless the ceiling rules it out, and that of c if it binds."""
        wanted = {}
        if profit is None or bounds.ceiling(self.line, highest["s"] + 1) > profit:
            wanted["s"] = 4 * highest["s"] + 4
        if profit is None or as_policy(answer).c >= highest["c"]:
            wanted["c"] = 4 * highest["c"] + 4
        return wanted

    # Where to look.

    def start(self, middle: Point) -> Point:
        """Guess s as the work in process, a safety stock, and a stock for the closed hours.

        The work in process follows from Little's law. The safety stock is the newsvendor's for a
        queue with an exponential tail, and for the normal demand while parts are in delays and
        batches. The guess of c covers both, and the largest order. A season, bursts or a shutdown
        may ask for more of each, and so may failures that are played alone.
        """
        line = self._calm
        holding_cost = max(bounds.cheapest_holding(line), bounds.TINY)
        break_even_stock = bounds.best_sales(line) / holding_cost  # holding it costs all the sales
        # Near a load of 1 the queue's scale has no bound, but the stock that pays does.
        queue_scale = min(warmup.queue_scale(line), math.sqrt(break_even_stock) / 2 + 1e-9)

        throughput = min(line.item_rate, line.capacity)
        work_in_process = throughput * warmup.raw_process_time(line)
        work_in_process += workload.parts_gathering(line, throughput)
        for_queue = queue_scale * math.log1p(break_even_stock / queue_scale**2)
        variance = throughput * workload.transit_time(line) * workload.demand_variance(line)
        for_transit = math.sqrt(2 * variance * math.log1p(break_even_stock / (1 + 2 * variance)))
        safety_stock = math.hypot(for_queue, for_transit)
        for_peaks, beyond_stock = self._room_for_peaks(holding_cost, as_policy(middle).qlt)
        safety_stock = math.hypot(safety_stock, for_peaks)
        if self._played and not capacity.is_overloaded(line):
            (willing,) = line.willing([max(as_policy(middle).qlt, 0)])
            shortage, waiting = self._costs_of_shortage(holding_cost, willing)
            for_failures = self._played.paying_stock(holding_cost, shortage, waiting, willing)
            safety_stock = math.hypot(safety_stock, for_failures)
            beyond_stock = max(beyond_stock, self._played.typical_items)
        for_closed_hours = line.item_rate * line.week / 3 if line.all_hours else 0.0
        s = min(work_in_process + safety_stock + for_closed_hours, break_even_stock)
        c = 3 * math.hypot(queue_scale, math.sqrt(variance)) + line.sizes.values[-1]
        return self._filling_batches(_with_values(middle, s=s, c=max(c, beyond_stock)))

    def _room_for_peaks(self, holding_cost: float, qlt: float) -> tuple[float, float]:
        """Return the stock that pays against the `peaks`, and a backlog for the rest of them."""
        line = self.line
        if peaks.is_steady(line):
            return 0.0, 0.0
        (willing,) = line.willing([max(qlt, 0)])
        shortage, waiting = self._costs_of_shortage(holding_cost, willing)
        coarse = peaks.peaks_of(line)
        return coarse.paying_stock(holding_cost, shortage, waiting), coarse.tail_scale

    def _costs_of_shortage(self, holding_cost: float, willing: float) -> tuple[float, float]:
        """Return what an item that is not in stock costs: once, and for each unit of time."""
        line = self.line
        costs = line.economics
        lost = (1 - willing) * bounds.margin(line)
        shortage = lost + willing * costs.late_penalty / line.sizes.mean
        return shortage, willing * (holding_cost + costs.backlog_cost)

    def _filling_batches(self, policy: Point) -> Point:
        """Raise s until the parts cannot all be left waiting for batches that never fill."""
        line = self.line
        waiting = workload.parts_to_fill(line)
        if not waiting:
            return policy
        s, c, qlt = as_policy(policy)
        orders = math.floor(c) if line.willing([max(qlt, 0)])[0] else 0
        return _with_values(policy, s=max(s, waiting + line.sizes.values[0] - orders))

    def alternatives(self, policy: Point, lowest: Point, highest: Point, steps: Point) -> Array:
        """List other stocks, backlog limits and quotes, and moves of each extra variable.

        A busier line wants more stock, and an overloaded one fewer orders or longer quotes. Each
        policy has enough parts to fill the batches.
        """
        s, c, qlt = as_policy(policy)
        candidates = []
        for factor in STOCK_FACTORS:
            distance = max(1, abs(factor - 1) * (s + 1))
            change = math.copysign(distance, factor - 1)
            candidates.append(_with_values(policy, s=s + change))
        candidates += [
            _with_values(policy, c=c // 3),
            _with_values(policy, c=3 * c + 3),
            _with_values(policy, s=1.5 * s + 1, c=c // 8),
            _with_values(policy, s=s / 2, c=3 * c + 3),
        ]

        largest_order = self.line.sizes.values[-1]
        if self.line.size and largest_order > s:
            # Stock for a whole large order can pay where each step towards it does not.
            candidates.append(_with_values(policy, s=s + largest_order))

        # The stock that delays and batches hold is not to spare, so moves of the rest are finer.
        if transit_time := workload.transit_time(self.line):
            deviation = math.sqrt(self.line.item_rate * transit_time)
            candidates += [_with_values(policy, s=s + x * deviation) for x in (-1, 1)]

        qlt_range = as_policy(highest).qlt - as_policy(lowest).qlt
        if qlt_range:
            qlt_step = max(as_policy(steps).qlt, qlt_range / 8)
            for multiple in (-1, 1, 4):
                other_qlt = qlt + multiple * qlt_step
                candidates.append(_with_values(policy, c=max(c, 1), qlt=other_qlt))

        extra_columns = range(len(VARIABLES), len(policy))
        extra_moves = coordinate_moves(extra_columns, policy, lowest, highest, steps)
        candidates = [self._filling_batches(candidate) for candidate in candidates]
        return np.concatenate([np.array(candidates, float), extra_moves])

    def joint_moves(self, policy: Point, lower: Point, higher: Point) -> list[Point]:
        """Trade stock against backlog, which can stand in for each other, or drop the backlog."""
        down = as_policy(lower)
        up = as_policy(higher)
        return [
            _with_values(policy, s=up.s, c=down.c),
            _with_values(policy, s=down.s, c=up.c),
            _with_values(policy, c=0),
        ]

    def tolerance(self, best_profit: float) -> float:
        """Return a thousandth of the distance to the ceiling, with a floor tied to the sales.

        It is up to 3% where seasons, bursts or closed days make large peaks.
        """
        shortfall = self.shortfall(best_profit)
        floor = TOLERANCE_OF_SALES * bounds.best_sales(self.line)
        return max(TOLERANCE_OF_SHORTFALL * self._size_of_peaks * shortfall, floor)

    def shortfall(self, profit: float) -> float:
        """Return the distance to the ceiling."""
        return bounds.ceiling(self.line) - profit

    @cached_property
    def _size_of_peaks(self) -> float:
        """How many times as large as a steady line's the stockouts are, within the limits."""
        line = self.line
        if peaks.is_steady(line):
            return 1.0
        most = MOST_TOLERANCES_WITH_PEAKS_AND_JUMPS if self.may_jump else MOST_TOLERANCES_WITH_PEAKS
        # Near a load of 1 the steady scale has no bound, though a stockout is no larger for that.
        steady_scale = min(
            warmup.queue_scale(line), LARGEST_STEADY_SCALE * line.sizes.size_biased_mean
        )
        return float(np.clip(peaks.peaks_of(line).tail_scale / steady_scale, 1, most))

    # For how long to simulate.

    def warmup(self, policies: Array) -> Array:
        """Return each policy's warm-up in customers, from the relaxation times of the queues."""
        return warmup.warmup_customers(self._calm, policies)

    def _warmup_of(self, policy: Point) -> float:
        policies = np.array([policy], float)
        return float(self.warmup(policies)[0])

    def shortest_run(self, policy: Point) -> float:
        """Return the customers with which a replication sees enough of every source of noise."""
        line = self._calm
        mean_size = line.sizes.mean
        # A warm-up can be longer than the policy needs, so that others can share it.
        needed_warmup = float(warmup.needed_customers(line, np.array([policy], float))[0])
        lengths = [
            (LEAST_WARMUPS if peaks.is_steady(line) else LEAST_WARMUPS_WITH_PEAKS) * needed_warmup,
            peaks.shortest_time(line) * line.rate,
            self._warmup_of(policy),
            LEAST_TRANSITS * workload.transit_time(line) * line.rate,
            LEAST_ITEMS / mean_size,
            LEAST_WEEKS * line.week * line.rate,
            CUSTOMERS_PER_SQUARED_CV * line.demand.cv**2,
            CUSTOMERS_PER_SQUARED_CV * line.sizes.size_biased_mean / mean_size,
        ]
        for index, station in enumerate(line.stations):
            parts = workload.usual_batch(line, index, line.item_rate)
            lengths.append(LEAST_BATCHES * parts / mean_size)
            for task in workload.tasks(station):
                customers_per_run = max(1.0, parts / mean_size)
                lengths.append(CUSTOMERS_PER_SQUARED_CV * task.time.cv**2 * customers_per_run)
            lengths += [self._run_for_failures(index, kind) for kind in station.failures]
        return max(lengths)

    def _run_for_failures(self, index: int, kind: Breakdowns) -> float:
        """Return the customers with which a station has enough failures of one kind."""
        line = self._calm
        station = line.stations[index]
        if not line.has_floor_features:
            return LEAST_FAILURES * (kind.mean_uptime / station.work) / line.sizes.mean
        throughput = min(line.item_rate, line.capacity)
        failure_rate = workload.failure_rate(line, index, kind, throughput)
        if workload.is_planned(kind):  # the machines may all stop together
            failure_rate /= station.machines
        return LEAST_FAILURES * max(1.0, kind.time_between.cv**2) * line.rate / failure_rate

    def race_length(
        self, evaluator: Evaluator, policy: Point, tolerance: Callable[[float], float]
    ) -> tuple[float, float]:
        """Return the wanted and the affordable customers of a replication in a race.

        The wanted length makes a few rare stockouts, spread over all the replications, small
        beside the tolerance.
        """
        # The ceiling at twice the base stock stands in for the best profit, which is not yet known.
        doubled_stock = 2 * as_policy(policy).s
        accepted_gap = tolerance(bounds.ceiling(self.line, doubled_stock)) or math.inf
        all_customers = STOCKOUTS_IN_TOLERANCE * self.rare_loss(policy, 1) / accepted_gap
        wanted = all_customers / RACE_REPLICATIONS
        if capacity.is_overloaded(self.line):  # the parts in the line at a run's two ends differ
            wanted *= OVERLOAD_LENGTH_FACTOR

        # A policy with more stock has fewer stockouts, and so shows the evaluator at its quickest.
        policies = np.array([policy, _with_values(policy, s=doubled_stock)], float)
        warmup_customers = self._warmup_of(policy)
        simulated_customers = evaluator.customers + warmup_customers
        seconds_per_customer, least_seconds = evaluator.seconds(policies) / simulated_customers

        # Shorten a replication, to as little as a quarter, while it is still worth storing.
        worth_storing = SECONDS_WORTH_STORING / least_seconds
        if isinstance(self.line, CoarseLine):
            wanted = max(wanted, LEAST_COARSE_CUSTOMERS)
        else:
            wanted = max(wanted / 4, min(wanted, worth_storing))
        if self._played:  # then those seconds are mostly the episodes', whatever the run's length
            has_shocks = LineRareEvents(self._calm).has_shocks
            share = CALM_RUN_IN_EPISODES_WITH_SHOCKS if has_shocks else CALM_RUN_IN_EPISODES
            wanted = max(wanted, share * self._played.episode_customers(warmup_customers))
            seconds_per_customer = evaluator.pace()  # type: ignore[attr-defined]
        affordable = evaluator.work_cap / RACE_REPLICATIONS / seconds_per_customer / 2
        return max(wanted, self.shortest_run(policy)), max(affordable, warmup_customers)

    # Rare events and noise.

    def rare_loss(self, policy: Point, customers: int) -> float:
        """Return the cost of one stockout's lost or late customers, per unit of a run's time."""
        line = self._calm
        s, c, _ = as_policy(policy)
        queue_scale = warmup.queue_scale(line)
        if not peaks.is_steady(line):  # the bursts themselves are shocks of `rare_events`
            queue_scale = max(queue_scale, min(peaks.peaks_of(line).tail_scale, math.sqrt(s + c)))
        queue_scale = min(queue_scale, (s + c) / 4)
        in_transit = line.item_rate * workload.transit_time(line)
        # The demand during a delay is near normal, and passes the stock by a part of its deviation.
        items = max(line.sizes.size_biased_mean, queue_scale, math.sqrt(in_transit) / 2)
        loss_per_item = bounds.margin(line) + line.economics.late_penalty / line.sizes.mean
        return loss_per_item * items * line.rate / customers

    def hedged(self, policy: Point, sample: SamplingPlan) -> Point:
        """Raise s to the newsvendor's stock against stoppages that the sample probably missed."""
        if not (self.is_standard and self.rare_events):
            return policy
        paying_stock = self.rare_events.newsvendor_stock(policy, sample)
        return _with_values(policy, s=max(as_policy(policy).s, paying_stock))

    def profit_noise(self, policies: Array, metrics: Mapping[str, Array]) -> Array:
        """Return the control variate for how many customers happened to be willing to wait."""
        return bounds.patience_control_variate(self.line, policies, metrics)

    # What the line can make.

    @property
    def best_sales(self) -> float:
        """The margin on all that the line could sell, per unit of time."""
        return bounds.best_sales(self.line)

    @cached_property
    def capacity(self) -> float | None:
        """The line's capacity, or None if a plugin models something that may change it."""
        if not self.is_standard:
            return None
        return capacity.capacity_of(self.line).mean

    def saturating(self, policy: Point) -> tuple[Point, int]:
        """Return a policy with stock enough to keep every machine busy, and its warm-up."""
        line = self.line
        with_machines = [station for station in line.stations if not station.unlimited]
        machines = sum(station.machines for station in with_machines)
        in_batches = sum(station.machines * (station.batch - 1) for station in with_machines)
        in_transit = math.ceil(line.capacity * workload.transit_time(line))
        largest_order = line.sizes.values[-1]
        over_closings = int(line.capacity * (line.week + line.longest_closing))
        wanted = PARTS_TO_SATURATE * machines + 4 * largest_order + over_closings
        wanted += BATCHES_TO_SATURATE * in_batches + 2 * in_transit
        parts = min(wanted, line.most_parts)
        # Demand is at least a quarter above the capacity, so the stock is gone by then.
        warmup_customers = math.ceil(8 * parts / line.sizes.mean)
        return _with_values(policy, s=parts, c=0), warmup_customers


def _with_values(policy: Point, **values: float) -> Point:
    """Return the policy with new values for some of s, c and qlt, and the same extra variables."""
    changed = as_policy(policy)._replace(**values)
    extra_values = policy[len(VARIABLES) :]
    return (*changed, *extra_values)
