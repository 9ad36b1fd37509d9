"""The fast simulator, which chooses among the compiled kernels and says what a run of them costs.

A line of single machines with no feature but rework and a pattern of demand is simulated by
Lindley's recursion (`kernels.in_order`), and any other by discrete events (`kernels.nominal_path`).
Policies whose base stock s seldom runs out behave alike most of the time, and both kernels can
simulate that time once for all of them: the first by skipping regenerative cycles, and the second
by sharing a nominal sample path. Neither changes any result. A line with any of the floor's
features is played in the general model of a shop (`kernels.shop`), which simulates each policy in
full. On a line with very rare failures, `episodes` plays those alone in these kernels.

Numba is imported, and the kernels loaded, only when one is run. The nominal seconds size every
run, so a change to them changes answers, even where the kernels have become faster or slower.

`warmup.queue_scale(line)` is the scale of the queues' fluctuations: the number of items over which
the chance of a longer queue falls by a factor of e.
"""

import math
from collections.abc import Iterable
from functools import cached_property, partial
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np

from evaluators.common import Array
from evaluators.model.line import DEMAND_FEATURES, FLOOR_FEATURES, PLANT_FEATURES, Line
from evaluators.model.policy import policy_columns
from evaluators.model.products import ProductLine
from evaluators.simulation import one_product, scenario
from evaluators.simulation.intensity import WEEKS_IN_CYCLE
from evaluators.simulation.streams import CHUNK_PARTS, Chunk, Streams
from evaluators.simulation.tally import (
    AT_STATION,
    FROM_STOCK,
    ORDERS,
    REFUSED,
    WAITED,
    WORKED,
    Plan,
    detail_count,
    measures_raw_material,
)
from evaluators.simulator import Simulator
from evaluators.theory import capacity, peaks, rare_failures, warmup

if TYPE_CHECKING:
    from evaluators.kernels.shop.state import Plant

DRAWN_FEATURES = ("rework", "season", "weekdays", "weekly_cv", "bursts")

# The memory for all the policies that share a pass. With less, customers are drawn more often.
STATE_BYTES = 64 * 2**20
# The most bytes that a part takes in a ring buffer, which may be twice as long as it need be.
RECURSION_BYTES_PER_PART = 16
EVENT_BYTES_PER_PART_AND_STATION = 48

# The mean customers in a regenerative cycle, from which too few are skipped to repay looking.
LONGEST_CYCLE = 2_000
# With longer peaks, skipping would change how sums of ticks are rounded; see `clock`.
MOST_WAITS_IN_PEAK = 2**26
# The least share of its customers for which a policy is taken to be simulated by itself.
LEAST_OWN_SHARE = 0.1

SECONDS_PER_CALL = 3e-4  # nominal, whatever the policies and the customers
SECONDS_PER_DRAW = 5e-9  # nominal, for one random time
SHOP_PACE = (5e-8, 3.7e-8)  # nominal seconds in the shop, for a customer and for each event
EMPTY_LANES = 3  # nominal: what a small batch wastes, in policies
# Nominal seconds to lay a pattern or closed days over the arrivals: for each customer, and for each
# cycle of the calendar and factor.
CALENDAR_PACE = (2e-8, 3e-4)


class Compiled(Simulator):
    """The fast simulator: the same model as `SimPy`, on the same random numbers, in machine code.

    It takes the arguments of `Evaluator`, and simulates any line that has no `params`. Its first
    use after an installation compiles the kernels, which are then kept on disk.

    Example:
        >>> import studies
        >>> simulator = Compiled(studies.load("paper").line, seed=1, customers=1000)
        >>> simulator.evaluate([(11, 3), (12, 0)], range(8))["fill_rate"].shape
        (2, 8)
    """

    version = 2
    edition = 3
    _measures_floor = True
    threads = True
    fast = True
    features = (*PLANT_FEATURES, *FLOOR_FEATURES, *DEMAND_FEATURES)

    # The values of `_kernel` that this process has loaded.
    _loaded_kernels: ClassVar[set[str]] = set()

    def __new__(cls, line: object = None, *arguments: Any, **options: Any) -> Self:
        """Make the simulator, or the one that plays the line's rarest failures alone."""
        if isinstance(line, Line) and rare_failures.played_by(cls, line):
            cls = resolve_name("evaluators.episodes.evaluator:CompiledEpisodes")
        simulator: Self = super().__new__(cls, line, *arguments, **options)
        return simulator

    @cached_property
    def _kernel(self) -> Literal["recursion", "events", "shop"]:
        """The quickest kernel that can simulate the line."""
        if self.line.has_floor_features:
            return "shop"
        if self._has_features or self.line.overtaking:
            return "events"
        return "recursion"

    @cached_property
    def _has_features(self) -> bool:
        """Whether the line has any feature that changes more than the times that are drawn."""
        return bool(self.line.features_outside(DRAWN_FEATURES))

    @cached_property
    def _shop(self) -> ProductLine:
        """The line as the general model of a shop takes it."""
        return ProductLine.of_one(self.line)

    @cached_property
    def _plant(self) -> "Plant":
        from evaluators.kernels.shop import layout

        return layout.empty_plant(self._shop, self.timetables, self._ticks)

    @cached_property
    def _stock_to_share_path(self) -> float:
        """The base stock from which a policy spends most of its time on the nominal sample path.

        It is infinite where the event kernel is not used, or the line is overloaded.
        """
        line = self.line
        if self._kernel != "events" or capacity.is_overloaded(line):
            return math.inf
        parts_in_work = line.item_rate * sum(station.occupancy for station in line.stations)
        return parts_in_work + 2 * warmup.queue_scale(line)

    @cached_property
    def _stock_to_skip_cycles(self) -> float:
        """The base stock from which most regenerative cycles have no stockout.

        It is infinite where the recursion is not used, or the line is seldom empty.
        """
        line = self.line
        if self._kernel != "recursion" or capacity.is_overloaded(line):
            return math.inf
        if line.pattern and self._waits_in_a_peak > MOST_WAITS_IN_PEAK:
            return math.inf
        parts_in_work = line.rate * sum(station.occupancy for station in line.stations)
        # A customer finds the line empty with a chance of roughly idle_share · e^(−parts_in_work).
        idle_share = max(1e-9, 1 - line.rate / line.capacity)
        customers_per_cycle = math.exp(min(parts_in_work, 50)) / idle_share
        if customers_per_cycle >= LONGEST_CYCLE:
            return math.inf
        # With this stock, about one cycle in four has a stockout.
        return parts_in_work + warmup.queue_scale(line) * math.log(4 * customers_per_cycle)

    @property
    def _waits_in_a_peak(self) -> float:
        """About the most that the waits in a chunk add up to, in mean gaps, if a peak joins it."""
        coarse = peaks.peaks_of(self.line)
        customers = CHUNK_PARTS + coarse.longest_time * self.line.rate * coarse.busy_factor
        return customers * float(coarse.deficits.max())

    def prepare(self) -> None:
        """Load or compile the kernels that this line needs, by simulating a single customer."""
        if self._kernel in self._loaded_kernels:
            return
        # A high base stock also loads the kernel that skips cycles, where there are any to skip.
        high_stock = int(min(self._stock_to_skip_cycles, 9999)) + 1
        for s in (1, high_stock):
            plan = Plan(s=s, c=0, q=0.0, qlt=0.0, warmup=0)
            streams = Streams(self.line, self._ticks, seed=0, replication=0)
            # This class's own method, whatever a subclass has made of `simulate`.
            Compiled.simulate(self, [plan, plan], streams.chunks(warmup=0, customers=1))
        self._loaded_kernels.add(self._kernel)

    def simulate(self, plans: list[Plan], chunks: Iterable[Chunk]) -> Array:
        """Simulate all the plans in one pass over the customers, and return a tally for each."""
        by_kernel = {
            "recursion": self._simulate_by_recursion,
            "events": self._simulate_by_events,
            "shop": self._simulate_in_shop,
        }
        tallies = by_kernel[self._kernel](plans, chunks)
        # A subclass that wraps this method gets the columns of the edition that it declares.
        if not self._third_edition:
            tallies = tallies[:, : tallies.shape[1] - detail_count(self.line)]
        if self._first_edition:
            return tallies[:, :WORKED]
        return tallies

    def _simulate_in_shop(self, plans: list[Plan], chunks: Iterable[Chunk]) -> Array:
        from evaluators.kernels.shop import runs

        play = partial(runs.by_events, self._shop, self._plant)
        return one_product.simulate(self._shop, self._ticks, plans, chunks, play)

    def _simulate_by_recursion(self, plans: list[Plan], chunks: Iterable[Chunk]) -> Array:
        from evaluators.kernels import in_order

        least_stock = min(plan.s for plan in plans)
        skip_cycles = least_stock >= self._stock_to_skip_cycles
        tallies = in_order.simulate(self.line, plans, chunks, skip_cycles)
        if not self.line.pattern:
            return tallies
        # The columns of a line with features follow from the others, and nothing is blocked.
        sold = tallies[:, FROM_STOCK] + tallies[:, ORDERS]
        blocked = np.zeros((len(plans), len(self.line.stations)))
        of_features = [sold, tallies[:, WAITED], tallies[:, REFUSED], blocked]
        return np.column_stack([tallies[:, :WORKED], *of_features, tallies[:, WORKED]])

    def _simulate_by_events(self, plans: list[Plan], chunks: Iterable[Chunk]) -> Array:
        from evaluators.kernels import nominal_path
        from evaluators.kernels.events.state import RAW_MATERIAL

        line = self.line
        well_stocked = sum(plan.s >= self._stock_to_share_path for plan in plans)
        shared = well_stocked >= nominal_path.FEWEST_SHARING_POLICIES
        tallies = nominal_path.simulate(line, self.timetables, plans, chunks, shared)
        # The kernel always has a column for the raw material, and those of a line with features.
        raw_material = tallies[:, RAW_MATERIAL] / self._ticks
        tallies = np.delete(tallies, RAW_MATERIAL, axis=1)
        if measures_raw_material(line):
            return np.column_stack([tallies, raw_material])
        if line.features:
            return tallies
        feature_columns = slice(AT_STATION + len(line.stations), WORKED)
        return np.delete(tallies, feature_columns, axis=1)

    def group_size(self, plans: list[Plan]) -> int:
        """Return how many plans fit in `STATE_BYTES`, if each is as large as the largest."""
        if self._kernel == "shop":  # it plays them one after another, in the same memory
            return len(plans)
        most_parts = max(plan.s + plan.c for plan in plans) + 1
        if self._kernel == "recursion":
            bytes_per_part = RECURSION_BYTES_PER_PART
        else:
            bytes_per_part = EVENT_BYTES_PER_PART_AND_STATION * len(self.line.stations)
        return max(1, STATE_BYTES // (most_parts * bytes_per_part))

    def pace(self) -> float:
        """Return the nominal seconds for one customer under one policy, in this line's kernel."""
        line = self.line
        stations = len(line.stations)
        if self._kernel == "shop":
            per_customer, per_event = SHOP_PACE
            return per_customer + per_event * scenario.events_per_customer(self._shop)
        if self._has_features:
            events_per_customer = line.sizes.mean * (1 + sum(line.visits))
            seconds_per_event = 1.7e-8 + 6e-10 * stations
            return events_per_customer * seconds_per_event
        if line.overtaking:  # the event kernel, with parallel machines alone
            return 1.2e-8 * (1 + stations)
        return 2.5e-9 + 2.5e-10 * stations

    def seconds(self, policies: Array) -> Array:
        """Return the nominal seconds for one replication of each policy.

        The further its base stock is above the queues' usual fluctuations, the less of a policy's
        replication must be simulated for it alone. That includes any peak in which it runs out.
        """
        ample_stock = min(self._stock_to_share_path, self._stock_to_skip_cycles)
        excess_stock = np.maximum(policy_columns(policies).s - ample_stock, 0)
        scaled_excess = excess_stock / warmup.queue_scale(self.line)
        own_share = np.maximum(np.exp(-scaled_excess / 2), LEAST_OWN_SHARE)
        if math.isfinite(ample_stock) and not peaks.is_steady(self.line):
            own_share = np.maximum(own_share, peaks.peaks_of(self.line).share_beyond(excess_stock))
        return np.asarray(super().seconds(policies) * own_share)

    @property
    def overhead(self) -> float:
        """The nominal seconds that a call of `measure` takes whatever its policies.

        They go to drawing the customers, and to the nominal sample path or else to the lanes of a
        vector that a small batch leaves empty.
        """
        line = self.line
        draws_per_customer = (2 + len(line.stations)) * line.sizes.mean * line.passes_per_item
        shared_pace = self.pace()
        if self._kernel == "shop":
            shared_pace = SECONDS_PER_DRAW * draws_per_customer  # to join the chunks
        elif not math.isfinite(self._stock_to_share_path):
            shared_pace *= EMPTY_LANES
        seconds_per_customer = SECONDS_PER_DRAW * draws_per_customer + shared_pace
        return SECONDS_PER_CALL + self.customers * seconds_per_customer + self._calendar_seconds

    @property
    def _calendar_seconds(self) -> float:
        """The nominal seconds that a replication takes to lay its customers on the calendar."""
        line = self.line
        if peaks.is_steady(line):
            return 0.0
        per_customer, per_cycle = CALENDAR_PACE
        cycles = 1 + self.customers / line.rate / (WEEKS_IN_CYCLE * line.week)
        factors = 1 + sum(len(pattern.random_factors) for pattern in line.patterns)
        return self.customers * per_customer + cycles * factors * per_cycle
