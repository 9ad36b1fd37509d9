"""The fast simulator. Numba is imported, and the kernels loaded, only when one is run."""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from evaluators.common import Array
from evaluators.simulation.simulator import Plan, Simulator
from evaluators.simulation.streams import Chunk

STATE_BYTES = 64 * 2**20  # for all the policies that share a pass


class Compiled(Simulator):
    """The same model as `SimPy`, on the same random numbers, in machine code."""

    version = 1
    threads = fast = True

    _loaded: ClassVar[set[bool]] = set()  # the kernels, by whether parts overtake

    def prepare(self) -> None:
        if self.line.overtaking not in self._loaded:
            Compiled(self.line, customers=1, warmup=0).measure(np.array([[1.0, 0, 0]]), 0)
            self._loaded.add(self.line.overtaking)

    def simulate(self, plans: list[Plan], chunks: Iterable[Chunk]) -> Array:
        if self.line.overtaking:
            from evaluators.compiled import overtaking

            return overtaking.simulate(self.line, plans, chunks)
        from evaluators.compiled import in_order

        return in_order.simulate(self.line, plans, chunks)

    def group_size(self, plans: list[Plan]) -> int:
        parts = max(plan.s + plan.c for plan in plans) + 1
        per_part = 48 * len(self.line.stations) if self.line.overtaking else 16
        return max(1, STATE_BYTES // (parts * per_part))

    def pace(self) -> float:
        stations = len(self.line.stations)
        return 1.2e-8 * (1 + stations) if self.line.overtaking else 1.4e-9 + 1.2e-10 * stations

    @property
    def overhead(self) -> float:
        """Drawing the customers, and the lanes that a small batch leaves empty."""
        return 3e-4 + self.customers * 7e-9 * (2 + len(self.line.stations))
