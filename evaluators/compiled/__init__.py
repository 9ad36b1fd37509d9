"""The fast simulator. Numba is imported, and the kernels loaded, only when one is run."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import ClassVar

import numpy as np

from evaluators.common import Array
from evaluators.policy import Policy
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

    _loaded: ClassVar[set[tuple[bool, bool]]] = set()

    @cached_property
    def _general(self) -> bool:
        """Whether only the general kernel will do. Rework just makes a part's work longer."""
        return bool(self.line.features_outside(("rework",)))

    @cached_property
    def _seldom_out(self) -> float:
        """The base stock from which a policy spends most of its time on the trunk."""
        line = self.line
        if capacity.overloaded(line) or not (self._general or line.overtaking):
            return math.inf
        in_work = line.item_rate * sum(station.occupancy for station in line.stations)
        return in_work + 2 * warmup.swing(line)

    @cached_property
    def _quiet(self) -> float:
        """The base stock from which most cycles of a line without overtaking are quiet."""
        line = self.line
        if self._general or line.overtaking or capacity.overloaded(line):
            return math.inf
        in_work = line.rate * sum(station.occupancy for station in line.stations)
        cycle = math.exp(min(in_work, 50)) / max(1e-9, 1 - line.rate / line.capacity)  # customers
        return (
            in_work + warmup.swing(line) * math.log(4 * cycle)
            if cycle < LONGEST_CYCLE
            else math.inf
        )

    def prepare(self) -> None:
        if (kind := (self._general, self.line.overtaking)) not in self._loaded:
            for s in (1, int(min(self._seldom_out, self._quiet, 9999)) + 1):
                chunks = Streams(self.line, self._ticks, 0, 0).chunks(0, 1)
                Compiled.simulate(self, [Plan(s, 0, 0.0, 0.0, 0)] * 2, chunks)
            self._loaded.add(kind)

    def measure(self, policies: Array, replication: int) -> Array:
        """Policies that are seldom out of stock go through the customers apart from the others."""
        high = Policy(*policies.T).s >= self._seldom_out
        if self._general or high.all() or not high.any():
            return super().measure(policies, replication)
        rows = [
            super().measure(policies[high], replication),
            super().measure(policies[~high], replication),
        ]
        return np.concatenate(rows)[np.argsort(np.argsort(~high, kind="stable"))]

    def simulate(self, plans: list[Plan], chunks: Iterable[Chunk]) -> Array:
        line, high = self.line, sum(plan.s >= self._seldom_out for plan in plans)
        if self._general or high:
            from evaluators.compiled import trunk

            tallies = trunk.simulate(line, self.timetables, plans, chunks, high >= trunk.FEWEST)
            if not line.features:
                tallies = np.delete(
                    tallies, np.s_[AT_STATION + len(line.stations) : WORKED], axis=1
                )
        elif line.overtaking:
            from evaluators.compiled import overtaking

            tallies = overtaking.simulate(line, plans, chunks)
        else:
            from evaluators.compiled import in_order

            tallies = in_order.simulate(
                line, plans, chunks, min(plan.s for plan in plans) >= self._quiet
            )
        return tallies if self._edition > 1 else tallies[:, :WORKED]

    def group_size(self, plans: list[Plan]) -> int:
        parts = max(plan.s + plan.c for plan in plans) + 1
        per_part = 48 * len(self.line.stations) if self._general or self.line.overtaking else 16
        return max(1, STATE_BYTES // (parts * per_part))

    def pace(self) -> float:
        line, stations = self.line, len(self.line.stations)
        if self._general:
            return line.sizes.mean * (1 + sum(line.visits)) * (1.7e-8 + 6e-10 * stations)
        return 1.2e-8 * (1 + stations) if line.overtaking else 2.5e-9 + 2.5e-10 * stations

    def seconds(self, policies: Array) -> Array:
        """The further its stock is above the usual swings, the less a policy needs by itself."""
        above = np.maximum(
            Policy(*policies.T).s - min(self._seldom_out, self._quiet), 0
        ) / warmup.swing(self.line)
        return np.asarray(super().seconds(policies) * np.maximum(np.exp(-above / 2), LEAST_SHARE))

    @property
    def overhead(self) -> float:
        """Drawing the customers, the trunk, and the lanes that a small batch leaves empty."""
        draws = (2 + len(self.line.stations)) * self.line.sizes.mean * self.line.visits[0]
        trunk = self.pace() if math.isfinite(self._seldom_out) else 3 * self.pace()
        return 3e-4 + self.customers * (5e-9 * draws + trunk)
