"""The fast simulator, which chooses among the kernels and says what a run of them costs.

Numba is imported, and the kernels loaded, only when one is run. The nominal seconds size every
run, so a change to them changes answers, even where the kernels have become faster or slower.
"""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import ClassVar

import numpy as np

from evaluators.common import Array
from evaluators.model.policy import policy_columns
from evaluators.simulation.streams import Chunk, Streams
from evaluators.simulation.tally import AT_STATION, WORKED, Plan
from evaluators.simulator import Simulator
from evaluators.theory import capacity, warmup

STATE_BYTES = 64 * 2**20  # for all the policies that share a pass
LONGEST_CYCLE = 2_000
LEAST_SHARE = 0.1  # of its customers that a policy is taken to need by itself


class Compiled(Simulator):
    """The same model as `SimPy`, on the same random numbers, in machine code."""

    version = edition = 2
    threads = fast = True
    features = ("buffer", "scrap", "rework", "size", "hours", "working_days")

    _loaded: ClassVar[set[bool]] = set()  # values of `_in_order` whose kernels are ready

    @cached_property
    def _has_features(self) -> bool:
        """Whether the line has any but rework, which just makes a part's work longer."""
        return bool(self.line.features_outside(("rework",)))

    @cached_property
    def _in_order(self) -> bool:
        """Whether the recursion will do. Any other line needs the event kernel."""
        return not (self._has_features or self.line.overtaking)

    @cached_property
    def _seldom_out(self) -> float:
        """The base stock from which a policy spends most of its time on the trunk."""
        line = self.line
        if capacity.overloaded(line) or self._in_order:
            return math.inf
        in_work = line.item_rate * sum(station.occupancy for station in line.stations)
        return in_work + 2 * warmup.swing(line)

    @cached_property
    def _quiet(self) -> float:
        """The base stock from which most cycles of a line without overtaking are quiet."""
        line = self.line
        if not self._in_order or capacity.overloaded(line):
            return math.inf
        in_work = line.rate * sum(station.occupancy for station in line.stations)
        cycle = math.exp(min(in_work, 50)) / max(1e-9, 1 - line.rate / line.capacity)  # customers
        if cycle >= LONGEST_CYCLE:
            return math.inf
        return in_work + warmup.swing(line) * math.log(4 * cycle)

    def prepare(self) -> None:
        if self._in_order in self._loaded:
            return
        # A high base stock also loads the kernel that skips quiet cycles, where there are any.
        for s in (1, int(min(self._quiet, 9999)) + 1):
            chunks = Streams(self.line, self._ticks, 0, 0).chunks(0, 1)
            Compiled.simulate(self, [Plan(s, 0, 0.0, 0.0, 0)] * 2, chunks)
        self._loaded.add(self._in_order)

    def simulate(self, plans: list[Plan], chunks: Iterable[Chunk]) -> Array:
        if self._in_order:
            tallies = self._by_recursion(plans, chunks)
        else:
            tallies = self._by_events(plans, chunks)
        return tallies[:, :WORKED] if self._first_edition else tallies

    def _by_recursion(self, plans: list[Plan], chunks: Iterable[Chunk]) -> Array:
        from evaluators.kernels import in_order

        mostly_quiet = min(plan.s for plan in plans) >= self._quiet
        return in_order.simulate(self.line, plans, chunks, sift=mostly_quiet)

    def _by_events(self, plans: list[Plan], chunks: Iterable[Chunk]) -> Array:
        from evaluators.kernels import nominal_path

        line = self.line
        shared = sum(plan.s >= self._seldom_out for plan in plans) >= nominal_path.FEWEST
        tallies = nominal_path.simulate(line, self.timetables, plans, chunks, shared)
        if line.features:
            return tallies
        return np.delete(tallies, np.s_[AT_STATION + len(line.stations) : WORKED], axis=1)

    def group_size(self, plans: list[Plan]) -> int:
        parts = max(plan.s + plan.c for plan in plans) + 1
        per_part = 16 if self._in_order else 48 * len(self.line.stations)
        return max(1, STATE_BYTES // (parts * per_part))

    def pace(self) -> float:
        line = self.line
        stations = len(line.stations)
        if self._has_features:
            return line.sizes.mean * (1 + sum(line.visits)) * (1.7e-8 + 6e-10 * stations)
        if line.overtaking:
            return 1.2e-8 * (1 + stations)
        return 2.5e-9 + 2.5e-10 * stations

    def seconds(self, policies: Array) -> Array:
        """The further its stock is above the usual swings, the less a policy needs by itself."""
        excess = policy_columns(policies).s - min(self._seldom_out, self._quiet)
        above = np.maximum(excess, 0) / warmup.swing(self.line)
        return np.asarray(super().seconds(policies) * np.maximum(np.exp(-above / 2), LEAST_SHARE))

    @property
    def overhead(self) -> float:
        """Drawing the customers, the trunk, and the lanes that a small batch leaves empty."""
        draws = (2 + len(self.line.stations)) * self.line.sizes.mean * self.line.visits[0]
        trunk = self.pace() if math.isfinite(self._seldom_out) else 3 * self.pace()
        return 3e-4 + self.customers * (5e-9 * draws + trunk)
