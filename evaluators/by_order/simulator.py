"""The simulator that plays each order as a whole, by the recursion of `kernels.orders`."""

from collections.abc import Collection, Iterable
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, ClassVar, cast

import numpy as np

from evaluators.common import Array
from evaluators.model.hours import open_share
from evaluators.model.line import DEMAND_FEATURES, Line
from evaluators.model.policy import policy_columns
from evaluators.simulation.order_streams import OrderChunk, OrderStreams
from evaluators.simulation.streams import Chunk
from evaluators.simulation.tally import Plan
from evaluators.simulator import Simulator
from evaluators.theory import capacity, peaks, warmup
from evaluators.theory.coarse import CoarseLine

if TYPE_CHECKING:
    from evaluators.kernels.orders import Walk

# Nominal seconds: for an order and for each station that it passes, under one policy and to draw.
PLAYING_PACE = (1.5e-8, 2e-9)
DRAWING_PACE = (9e-8, 4e-8)
SECONDS_FOR_OTHER_HOURS = 4e-8  # for an order that passes from one station's hours to another's
SECONDS_PER_CALL = 5e-4
# To keep a result and compare it again and again. So the cap on work also limits the memory.
SECONDS_PER_RESULT = 1.5e-4
NOMINAL_PATH_IN_POLICIES = 2  # what it costs to play
LEAST_OWN_SHARE = 0.05  # of its customers, for which a policy is taken to be played by itself
LEAST_ORDERS_IN_STOCK = 4.0  # with fewer, the luck of a random walk is not that of the line
MOST_ORDERS_IN_MEMORY = 2**20  # in the lines of all the policies that share a pass


class ByOrder(Simulator):
    """A simulator of a `CoarseLine`, whose time does not depend on the size of the orders.

    Its work in process is a mean over the last station's open hours, and is all at the bottleneck.

    Attributes:
        twin: A real line whose customers it is to meet, or None for customers of its own.
    """

    line: CoarseLine
    twin: Line | None = None

    version = 2
    edition = 2
    threads = True
    fast = True
    features: ClassVar[Collection[str]] = ("size", "hours", "working_days", *DEMAND_FEATURES)

    def _streams(self, replication: int) -> OrderStreams:
        name = replication if self.twin else f"orders {replication}"
        return OrderStreams(self.line, self._ticks, self.seed, name, self.twin)

    def simulate(self, plans: list[Plan], chunks: Iterable[Chunk]) -> Array:
        """Simulate all the plans in one pass over the customers, and return a tally for each."""
        from evaluators.kernels import orders

        latency = self.line.latency * self._ticks
        drawn = cast(Iterable[OrderChunk], chunks)
        own_shares = self._own_shares(np.array([plan.s for plan in plans], float))
        shared = bool((1 - own_shares).sum() > NOMINAL_PATH_IN_POLICIES)
        return orders.simulate(
            self.line, self.timetables, latency, plans, drawn, self.customers, shared, self._walk
        )

    @cached_property
    def _walk(self) -> "Walk":
        """The bottleneck's waiting work as a random walk, or `NO_WALK` if it is not one.

        A run beside a twin keeps its luck too, which must cancel against that of the twin.
        """
        from evaluators.kernels.orders import NO_WALK, Walk

        line = self.line
        keeps_one_clock = all(station.hours == line.hours for station in line.stations)
        has_like_steps = keeps_one_clock and peaks.is_steady(line) and self.warmup != 0
        if self.twin or not (has_like_steps and capacity.is_overloaded(line)):
            return NO_WALK
        item = line.stations[line.bottleneck].drawn_work * self._ticks
        drift = item * line.sizes.mean - line.demand.mean * self._ticks
        return Walk(drift, self._scale * item, item, LEAST_ORDERS_IN_STOCK * line.sizes.mean)

    def prepare(self) -> None:
        """Load or compile the kernel, unless that is done."""
        from evaluators.kernels import orders

        if not orders.is_loaded():
            ByOrder(self.line, customers=1, warmup=0).measure(np.array([[1.0, 0.0, 0.0]]), 0)

    def group_size(self, plans: list[Plan]) -> int:
        """Return how many plans fit in memory, if each is as large as the largest."""
        from evaluators.kernels import orders

        longest = max(orders.ring_length(self.line, plan, self.customers) for plan in plans)
        return max(1, MOST_ORDERS_IN_MEMORY // longest)

    def pace(self) -> float:
        """Return the nominal seconds for one customer under one policy."""
        stations = self.line.stations
        per_order, per_station = PLAYING_PACE
        changes = sum(a.hours != b.hours for a, b in pairwise(stations))
        return per_order + per_station * len(stations) + SECONDS_FOR_OTHER_HOURS * changes

    def seconds(self, policies: Array) -> Array:
        """Return the nominal seconds for one replication of each policy, if it shares a pass."""
        playing = super().seconds(policies) * self._own_shares(policy_columns(policies).s)
        return np.asarray(playing + SECONDS_PER_RESULT)

    def _own_shares(self, base_stocks: Array) -> Array:
        """Return the share of its customers for which each policy is played by itself."""
        line = self.line
        if capacity.is_overloaded(line):
            return np.ones(len(base_stocks))
        excess_stock = np.maximum(base_stocks - self._usual_parts, 0)
        # The queue passes the stock for e^-x of the time, and takes 1 + x times as long to empty.
        in_scales = excess_stock / self._scale
        own_shares = (1 + in_scales) * np.exp(-in_scales)
        if not peaks.is_steady(line):
            own_shares = np.maximum(own_shares, peaks.peaks_of(line).share_beyond(excess_stock))
        return np.asarray(np.maximum(own_shares, LEAST_OWN_SHARE))

    @cached_property
    def _usual_parts(self) -> float:
        """The items that the line holds without any queue, on a day that follows a closing."""
        line = self.line
        least_open = min(open_share(station.hours) for station in line.stations)
        # A weekend is about a third of a week, and is the longest stretch of the closed hours.
        closed_time = line.week * max(0.0, 1 - least_open / open_share(line.hours)) / 3
        in_work = warmup.raw_process_time(line) + max(0.0, line.latency) / least_open
        return line.item_rate * (in_work + closed_time)

    @cached_property
    def _scale(self) -> float:
        return warmup.queue_scale(self.line)

    @property
    def drawing_pace(self) -> float:
        """The nominal seconds to draw one customer."""
        per_order, per_station = DRAWING_PACE
        return per_order + per_station * len(self.line.stations)

    @property
    def overhead(self) -> float:
        """The nominal seconds that a call of `measure` takes to draw its customers."""
        return SECONDS_PER_CALL + self.customers * self.drawing_pace
