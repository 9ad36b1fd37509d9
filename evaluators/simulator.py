"""The base class of the simulators: it draws the customers, and turns tallies into outputs.

A subclass simulates the line. `Simulator.measure` does the rest of a replication:

1. It turns each policy (s, c, qlt) into a `Plan`, with its times in ticks.
2. It draws the customers in chunks, as common random numbers for all plans.
3. It gets from the subclass a *tally* for each plan: totals over the measured customers, in the
   columns of `simulation.tally`.
4. It divides the totals by the number of customers, and multiplies them by the known demand rate.
   Dividing by the simulated time would add the demand's noise. Mean numbers in the line and in the
   backlog follow by Little's law.
5. It appends control variates: how far the times that were drawn lay above their known means.

A line is *overloaded* if its demand exceeds its capacity. In the shapes, P is the number of
policies and K of stations.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from evaluators import compat
from evaluators.base import Evaluator
from evaluators.common import MAX_CUSTOMERS, Array, require
from evaluators.model import declarations, features, floor_metrics
from evaluators.model.hours import open_share
from evaluators.model.metrics import flow_metrics, raw_material
from evaluators.model.outputs import Outputs, full_width
from evaluators.model.policy import VARIABLES, policy_columns
from evaluators.simulation import clock, one_product
from evaluators.simulation.streams import Chunk, Streams
from evaluators.simulation.tally import (
    AT_STATION,
    BLOCKED,
    FROM_STOCK,
    ITEMS_REFUSED,
    ITEMS_SOLD,
    LATE,
    ORDERS,
    ORDERS_WAITED,
    REFUSED,
    WAITED,
    WORKED,
    Plan,
    detail_count,
    measures_raw_material,
)
from evaluators.simulation.timetable import Timetables
from evaluators.theory import bounds, capacity, warmup

# About the share of time that the bottleneck is idle, below which the line counts as sold out.
# That decides only which of two unbiased control variates is used.
SOLD_OUT_IDLE_SHARE = 0.005
# Ticks added to a quoted lead time, so that a wait which equals it is not made late by rounding.
LATENESS_TOLERANCE = 8
# A station's weight in a control variate is its load, relative to the bottleneck's, to this power.
# A higher one would listen only to the stations that are nearly bottlenecks.
LOAD_EXPONENT = 4


class Controls(NamedTuple):
    """The control variates that end a row of outputs. The true mean of each is 0.

    Attributes:
        interarrival: The relative excess of the drawn interarrival times over their mean.
        bottleneck: The same for the work that was drawn for the bottleneck.
        other_stations: The same for the other stations, summed with weights that grow with load.
    """

    interarrival: Array | float
    bottleneck: Array | float
    other_stations: Array | float


class _DrawnTotals:
    """The sums of what was drawn for the measured customers, whether they bought or not."""

    def __init__(self, stations: int) -> None:
        self.interarrival_time = np.float64(0)  # in ticks
        self.items = np.float64(0)
        self.work = np.zeros(stations)  # in ticks, by station

    def count(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Pass the chunks on, and add each measured one to the sums as it goes by."""
        for chunk in chunks:
            if chunk.measured:
                self.interarrival_time += chunk.gaps.sum()
                self.items += chunk.item_count
                self.work += chunk.work.sum(axis=1)
            yield chunk


class Simulator(Evaluator):
    """An evaluator that simulates the customers of a replication on the line.

    A subclass writes `simulate` and `pace`. It gets common random numbers, the warm-up, control
    variates and every metric from this class, and is constructed like any `Evaluator`. The module
    `evaluators.simpy_model` is a whole example.

    Attributes:
        edition: The edition of the protocol that `simulate` follows. With 2, the times are drawn
            from tables, which is faster, and each tally ends with the bottleneck's work. With 3
            the metrics `flow_time` and `in_process` are given too; see `needs_raw_material`. Like
            `features`, it is not inherited by a class that writes its own `simulate`.

    Example:
        >>> import numpy as np
        >>> import studies
        >>> class NeverShort(Simulator):
        ...     def simulate(self, plans, chunks):
        ...         tallies = np.zeros((len(plans), 5 + len(self.line.stations)))
        ...         tallies[:, 0] = sum(len(chunk.gaps) for chunk in chunks if chunk.measured)
        ...         return tallies
        ...
        ...     def pace(self):
        ...         return 1e-8
        >>> simulator = NeverShort(studies.load("paper").line, customers=100)
        >>> simulator.evaluate([(11, 3)], range(2))["fill_rate"].tolist()
        [[1.0, 1.0]]
    """

    edition = 1
    wants_flow = True  # False lets it leave out the flow's metrics, where they need a longer row
    _measures_floor = False  # whether a tally of edition 3 has the details of machines and people

    @abstractmethod
    def simulate(self, plans: list[Plan], chunks: Iterable[Chunk]) -> Array:
        """Simulate one replication of each plan.

        Args:
            plans: The policies, at most `group_size` of them.
            chunks: The customers in order of time, which can be iterated only once. They begin
                with the longest warm-up, and a plan ignores those from before its own.

        Returns:
            A tally for each plan: a row of totals over the measured customers, with times in
            ticks. `simpy_model.Factory.tally` shows the order of its columns.
        """

    @abstractmethod
    def pace(self) -> float:
        """Return the nominal seconds that it takes to simulate one customer under one policy."""

    def group_size(self, plans: list[Plan]) -> int:
        """Return how many plans one call of `simulate` may be given, which is 1 by default.

        Args:
            plans: All the plans that are to be simulated.
        """
        return 1

    @cached_property
    def _ticks(self) -> float:
        return clock.ticks_per_unit(self.line)

    @cached_property
    def ticks(self) -> float:
        """The number of ticks in one of the study's units of time.

        This class reads `_ticks`, since a subclass may use the plain name for something else.
        """
        return self._ticks

    @cached_property
    def timetables(self) -> Timetables:
        """The working hours of the stations, and the hours in which waits count, in ticks."""
        return Timetables.of(self.line, self._ticks)

    @cached_property
    def needs_raw_material(self) -> bool:
        """Whether each tally must end with the time that parts waited before any work began.

        That is so from edition 3 on, on a line where no formula gives it. The time is in the
        study's unit, and is summed over the measured parts.
        """
        return self._third_edition and measures_raw_material(self.line)

    def warmups(self, policies: Array) -> Array:
        """Return the number of customers in each policy's warm-up, shape (P,).

        Args:
            policies: P rows of (s, c, qlt) and any extra variables.
        """
        longest = MAX_CUSTOMERS
        if self.line.has_floor_features:
            longest = one_product.longest_warmup(self.line)
        if self.warmup is None:
            return np.minimum(warmup.warmup_customers(self.line, policies), longest)
        require("warmup, on this line,", self.warmup, 0, longest)
        customers = self.warmup
        if self.line.week:
            # The first interarrival time runs from the start of the week, and must not be measured.
            customers = max(customers, 1)
        return np.full(len(policies), float(customers))

    def seconds(self, policies: Array) -> Array:
        """Return the nominal seconds for one replication of each policy, its warm-up included."""
        warmups = self.warmups(policies)
        if self.line.has_floor_features:
            warmups *= one_product.piece_count(self.line, self.customers)
        return (warmups + self.customers) * self.pace()

    @property
    def work_cap(self) -> float:
        """The nominal seconds that a run may take by default."""
        if self.fast:
            return 120.0
        return 50.0

    @property
    def key(self) -> str:
        """The text under which results are stored, which says so if their rows hold details."""
        if self._detail_count:
            return f"{super().key} with details"
        return super().key

    def metrics(self, policies: Array, outputs: Array) -> dict[str, Array]:
        """Derive the metrics from outputs. From edition 3 on, those of the flow are among them."""
        by_name = super().metrics(policies, outputs)
        line = self.line
        if not self._third_edition:
            return by_name
        measured = Outputs.of(line, outputs)
        if self.needs_raw_material:
            details = outputs[..., full_width(line) :][..., : self._detail_count]
            by_name |= flow_metrics(line, measured, details[..., 0])
            if self._measures_floor:
                by_name |= floor_metrics.figures(line, details[..., 1:], measured.parts)
        elif self.standard and not self.extra_variables:  # or else the formula may not hold
            by_name |= flow_metrics(line, measured, raw_material(line, measured))
        return by_name

    def controls(self, outputs: Array) -> Array:
        """Return the control variates, which are the last columns of the outputs.

        They are the three `Controls`. On an overloaded line, from edition 2 on, one more comes
        before them: the excess of the bottleneck's work on the parts that the policy sold.
        """
        count = len(Controls._fields)
        if self._counts_work:
            count += 1
        return outputs[..., -count:]

    def common_noise(self, outputs: Array) -> Array | float:
        """Return the profit that an overloaded line owes to its draws, and 0 for any other line.

        Long interarrival times and a quick bottleneck both raise the sales per customer. Taking
        that out is what lets a policy be compared with the upper bound on the profit.

        Where stock is so cheap that the bottleneck is hardly ever idle, only the parts that the
        policy sold count. What is then left of the sales is the bottleneck's share of time at
        work, which varies far less.
        """
        line = self.line
        columns = np.moveaxis(self.controls(outputs), -1, 0)
        if not capacity.is_overloaded(line):
            return 0.0

        drawn = Controls(*columns[-len(Controls._fields) :])
        best_sales = bounds.best_sales(line)
        stock_cost = bounds.cheapest_holding(line) * warmup.queue_scale(line)
        work_excess = drawn.bottleneck
        if self._counts_work and stock_cost < SOLD_OUT_IDLE_SHARE * best_sales:
            work_excess = columns[0]  # on the parts that were sold
        return np.asarray(best_sales * (drawn.interarrival - work_excess))

    def measure(self, policies: Array, replication: int) -> Array:
        """Simulate one replication of each policy, in groups that each see the same customers.

        Args:
            policies: P rows of (s, c, qlt) and any extra variables.
            replication: The replication's number, from 0.

        Returns:
            A row for each policy: the outputs, any extra outputs, and the control variates.

        Raises:
            ValueError: If a tally is too short for the extra outputs, or for the line's features.
        """
        groups = self._simulated_groups(policies, replication)
        return np.concatenate([self._rows_from_tallies(*group) for group in groups])

    def _simulated_groups(
        self, policies: Array, replication: int
    ) -> Iterator[tuple[list[Plan], Array, _DrawnTotals]]:
        """Yield each group of plans in turn, with its tallies and the sums of what was drawn."""
        plans = self._plans(policies)
        streams = self._streams(replication)
        group_size = self.group_size(plans)
        for first in range(0, len(plans), group_size):
            group = plans[first : first + group_size]
            longest_warmup = max(plan.warmup for plan in group)
            chunks = streams.chunks(longest_warmup, self.customers)
            drawn = _DrawnTotals(len(self.line.stations))
            yield group, self.simulate(group, drawn.count(chunks)), drawn

    def _streams(self, replication: int) -> Streams:
        """Return the random streams of a replication."""
        tables = not self._first_edition
        return Streams(self.line, self._ticks, self.seed, replication, tables=tables)

    @cached_property
    def _first_edition(self) -> bool:
        """Whether `simulate` follows the protocol of release 1.0."""
        return compat.is_first_edition(features.declared_attribute(type(self), "edition"))

    @cached_property
    def _third_edition(self) -> bool:
        """Whether `simulate` gives the details that a line needs."""
        line = self.line
        if measures_raw_material(line) and not (self.wants_flow or line.has_floor_features):
            return False
        return bool(features.declared_attribute(type(self), "edition") == 3)

    @cached_property
    def _detail_count(self) -> int:
        """The number of details that end this simulator's tally."""
        if self._third_edition and self._measures_floor:
            return detail_count(self.line)
        return int(self.needs_raw_material)

    @cached_property
    def _counts_work(self) -> bool:
        """Whether the bottleneck's work on the parts that were sold is a control variate."""
        if self._first_edition or self.line.has_floor_features:
            return False
        return capacity.is_overloaded(self.line)

    def _plans(self, policies: Array) -> list[Plan]:
        """Turn rows of policies into plans, which hold plain Python numbers."""
        s, c, qlt = policy_columns(policies)
        qlt_in_ticks = np.rint(qlt * self._ticks) + LATENESS_TOLERANCE
        fields = zip(
            s.astype(int).tolist(),
            c.astype(int).tolist(),
            self.line.willing(qlt).tolist(),
            qlt_in_ticks.tolist(),
            self.warmups(policies).astype(int).tolist(),
            strict=True,
        )
        plans = [Plan(*values) for values in fields]

        extra_variables = declarations.extra_variables(type(self))
        if not extra_variables:
            return plans
        extra_values = policies[:, len(VARIABLES) :].tolist()
        return [
            plan.with_variables(declarations.by_name(extra_variables, values))
            for plan, values in zip(plans, extra_values, strict=True)
        ]

    def _rows_from_tallies(self, plans: list[Plan], tallies: Array, drawn: _DrawnTotals) -> Array:
        """Turn tallies into rows: the outputs, any details, a plugin's own, and the controls."""
        line = self.line
        tallies, details = np.hsplit(tallies, [tallies.shape[1] - self._detail_count])
        per_customer, extra_per_customer = self._split_off_extra(tallies / self.customers)
        bottleneck_work = per_customer[:, WORKED] / self._ticks
        if not self._first_edition:
            per_customer = per_customer[:, :WORKED]

        drawn_mean_size = drawn.items / self.customers
        outputs = self._outputs_of(plans, per_customer, drawn_mean_size)
        columns = [outputs.rows(basic_only=not line.features)]
        if not line.features:  # then any further columns are times that a plugin keeps for itself
            own_times = per_customer[:, AT_STATION + len(line.stations) :]
            columns.append(own_times * line.rate / self._ticks)
        columns.append(details / self.customers * line.rate)
        columns.append(extra_per_customer * line.rate)

        work_per_part = [station.drawn_work for station in line.stations]
        work_per_item = np.multiply(work_per_part, line.visits)
        if self._counts_work:  # how far above its mean the work on the parts sold was
            implied_throughput = bottleneck_work * line.rate / work_per_item[line.bottleneck]
            excess = implied_throughput - outputs.throughput
            columns.append(excess / capacity.capacity_of(line).mean)
        controls = np.array(self._controls(drawn, work_per_item))
        columns.append(np.tile(controls, (len(plans), 1)))
        return np.column_stack(columns)

    def _outputs_of(
        self, plans: list[Plan], per_customer: Array, drawn_mean_size: float
    ) -> Outputs:
        """Turn tallies per customer into outputs, given the mean size of the orders drawn."""
        line = self.line
        stations = len(line.stations)
        rates = per_customer * line.rate
        basic = {
            "fill_rate": per_customer[:, FROM_STOCK],
            "order_rate": rates[:, ORDERS],
            "backlog": rates[:, WAITED] / self._ticks,  # Little's law
            "late_rate": rates[:, LATE],
            "refused_rate": rates[:, REFUSED],
            "parts": rates[:, AT_STATION : AT_STATION + stations] / self._ticks,
        }
        feature_rates = rates[:, AT_STATION + stations :]
        if not line.features or feature_rates.shape[1] < BLOCKED + stations:
            return Outputs.from_basic(line, **basic)

        # A line that keeps up sells what is wanted less what is lost, and only the loss is unknown.
        # So the excess of the demand that was drawn is taken off, as a control variate.
        excess_demand = 0.0
        if not capacity.is_overloaded(line):
            excess_demand = line.rate * drawn_mean_size - line.item_rate
        can_sell = np.array([plan.s + plan.c > 0 for plan in plans])
        if line.has_floor_features:  # where a line can stall for want of a full batch
            can_sell &= feature_rates[:, ITEMS_SOLD] > 0
        throughput = feature_rates[:, ITEMS_SOLD] - np.where(can_sell, excess_demand, 0.0)

        open_machines = [station.machines * open_share(station.hours) for station in line.stations]
        blocked_machines = feature_rates[:, BLOCKED : BLOCKED + stations] / self._ticks
        return Outputs(
            **basic,
            throughput=throughput,
            waiting=feature_rates[:, ORDERS_WAITED] / self._ticks,
            refused_items=feature_rates[:, ITEMS_REFUSED],
            blocked=blocked_machines / open_machines,
        )

    def _controls(self, drawn: _DrawnTotals, work_per_item: Array) -> Controls:
        """Compare what was drawn with its means. `work_per_item` is each station's mean work."""
        line = self.line
        mean_interarrival = line.demand.mean / open_share(line.hours)
        drawn_interarrival = drawn.interarrival_time / self.customers / self._ticks
        interarrival_excess = drawn_interarrival / mean_interarrival - 1
        if not capacity.is_overloaded(line):  # then small orders ease the line as long pauses do
            size_excess = drawn.items / self.customers / line.sizes.mean - 1
            interarrival_excess -= size_excess

        drawn_work = drawn.work / drawn.items / self._ticks
        takes_time = work_per_item > 0  # a delay need not
        ratios = np.divide(drawn_work, work_per_item, np.ones_like(drawn_work), where=takes_time)
        work_excess = ratios - 1
        relative_loads = [line.capacity / own_capacity for own_capacity in line.capacities]
        weights = np.array([load**LOAD_EXPONENT for load in relative_loads])
        weights[line.bottleneck] = 0
        return Controls(
            interarrival=interarrival_excess,
            bottleneck=work_excess[line.bottleneck],
            other_stations=(weights * work_excess).sum(),
        )

    def _split_off_extra(self, tallies: Array) -> tuple[Array, Array]:
        """Return the usual columns, and the totals of the extra outputs, which end a tally."""
        names = list(declarations.extra_outputs(type(self)))
        first_extra = tallies.shape[1] - len(names)
        fewest_usual = AT_STATION + len(self.line.stations)
        if not self._first_edition:
            fewest_usual += 1  # the bottleneck's work
        if names and first_extra < fewest_usual:
            raise ValueError(f"each tally must end with a total for each of {', '.join(names)}")
        return tallies[:, :first_extra], tallies[:, first_extra:]
