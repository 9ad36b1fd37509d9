"""The fast simulator. Numba is imported, and the kernels loaded, only when one is run."""

from collections.abc import Iterable
from functools import cached_property
from typing import ClassVar

from evaluators.common import Array
from evaluators.simulation.streams import Chunk, Streams
from evaluators.simulation.tally import Plan
from evaluators.simulator import Simulator

STATE_BYTES = 64 * 2**20  # for all the policies that share a pass


class Compiled(Simulator):
    """The same model as `SimPy`, on the same random numbers, in machine code."""

    version = 1
    threads = fast = True
    features = ("buffer", "scrap", "rework", "size", "hours", "working_days")

    _loaded: ClassVar[set[str]] = set()

    @cached_property
    def _kernel(self) -> str:
        if self.line.features_outside(("rework",)):  # which only makes a part's work longer
            return "events"
        return "overtaking" if self.line.overtaking else "in order"

    def prepare(self) -> None:
        if self._kernel not in self._loaded:
            chunks = Streams(self.line, self._ticks, 0, 0).chunks(0, 1)
            Compiled.simulate(self, [Plan(1, 0, 0.0, 0.0, 0)], chunks)
            self._loaded.add(self._kernel)

    def simulate(self, plans: list[Plan], chunks: Iterable[Chunk]) -> Array:
        if self._kernel == "events":
            from evaluators.simulation import events

            return events.simulate(self.line, self.timetables, plans, chunks)
        if self._kernel == "overtaking":
            from evaluators.compiled import overtaking

            return overtaking.simulate(self.line, plans, chunks)
        from evaluators.compiled import in_order

        return in_order.simulate(self.line, plans, chunks)

    def group_size(self, plans: list[Plan]) -> int:
        parts = max(plan.s + plan.c for plan in plans) + 1
        per_part = 16 if self._kernel == "in order" else 48 * len(self.line.stations)
        return max(1, STATE_BYTES // (parts * per_part))

    def pace(self) -> float:
        line, stations = self.line, len(self.line.stations)
        if self._kernel == "events":
            return line.sizes.mean * (1 + sum(line.visits)) * (1.7e-8 + 6e-10 * stations)
        return 1.2e-8 * (1 + stations) if line.overtaking else 1.4e-9 + 1.2e-10 * stations

    @property
    def overhead(self) -> float:
        """Drawing the customers, and the lanes that a small batch leaves empty."""
        draws = (2 + len(self.line.stations)) * self.line.sizes.mean * self.line.visits[0]
        return 3e-4 + self.customers * (2e-8 if self._kernel == "events" else 7e-9) * draws
