"""The simulator that plays each order as a whole, by the recursion of `kernels.orders`."""

from collections.abc import Collection, Iterable
from itertools import pairwise
from typing import ClassVar, cast

import numpy as np

from evaluators.common import Array
from evaluators.model.line import DEMAND_FEATURES, Line
from evaluators.simulation.order_streams import OrderChunk, OrderStreams
from evaluators.simulation.streams import Chunk
from evaluators.simulation.tally import Plan
from evaluators.simulator import Simulator
from evaluators.theory.coarse import CoarseLine

# Nominal seconds: for an order and for each station that it passes, under one policy and to draw.
PLAYING_PACE = (2e-8, 3e-9)
DRAWING_PACE = (7e-8, 4e-8)
SECONDS_FOR_OTHER_HOURS = 8e-8  # for an order that passes from one station's hours to another's
SECONDS_PER_CALL = 5e-4
MOST_ORDERS_IN_MEMORY = 2**20  # in the lines of all the policies that share a pass


class ByOrder(Simulator):
    """A simulator of a `CoarseLine`, whose time does not depend on the size of the orders.

    Its work in process is only what customers find on arriving, and is all at the bottleneck.

    Attributes:
        twin: A real line whose customers it is to meet, or None for customers of its own.
    """

    line: CoarseLine
    twin: Line | None = None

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
        return orders.simulate(self.line, self.timetables, latency, plans, drawn, self.customers)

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

    @property
    def drawing_pace(self) -> float:
        """The nominal seconds to draw one customer."""
        per_order, per_station = DRAWING_PACE
        return per_order + per_station * len(self.line.stations)

    @property
    def overhead(self) -> float:
        """The nominal seconds that a call of `measure` takes to draw its customers."""
        return SECONDS_PER_CALL + self.customers * self.drawing_pace
