"""A two-level estimator of a line with large orders (Giles, 2008).

A replication is

    the real line on a short stretch − the coarse line on the same customers
                                     + the coarse line on a long stretch of its own.

The two coarse runs have the same mean, so the estimate is of the real line, however poor the coarse
one is. The closer that is, the more of the customers' noise cancels.
"""

import math
from functools import cached_property

from evaluators.base import Evaluator
from evaluators.by_order.fitting import coarse_line
from evaluators.by_order.simulator import ByOrder
from evaluators.common import Array
from evaluators.compiled import Compiled
from evaluators.estimates import Estimate
from evaluators.model.outputs import Outputs, full_width
from evaluators.simulator import Controls
from evaluators.theory import bounds

# The work of the long stretch, as a share of the real line's, its least length as a multiple of
# the short one, and its most customers.
LONG_SHARE = 0.3
LEAST_STRETCHES = 8
LONGEST_STRETCH = 100_000
# The short stretch warms up for no longer than it measures. Its two runs then begin alike, so only
# the difference of their initial biases is left.
WARMUP_SHARE = 1.0
SOLD_OUT_LOAD = 0.97  # from which the sales rest on the coarse line's capacity
STANDARD_ERRORS = 2.5  # of that capacity, by which the intervals are then widened


class Corrected(Evaluator):
    """An evaluator with the outputs of `Compiled`, whose `customers` are the short stretch."""

    threads = True
    fast = True
    features = Compiled.features

    @cached_property
    def _fine(self) -> Compiled:
        return Compiled(self.line, seed=self.seed, customers=self.customers, warmup=self._warmup)

    @cached_property
    def _short(self) -> ByOrder:
        coarse = coarse_line(self.line).line
        short = ByOrder(coarse, seed=self.seed, customers=self.customers, warmup=self._warmup)
        short.twin = self.line
        return short

    @cached_property
    def long(self) -> ByOrder:
        """The simulator of the long stretch."""
        short = self._short
        seconds = LONG_SHARE * (self.customers + self._warmup) * self._fine.pace()
        affordable = seconds / (short.pace() + short.drawing_pace)
        customers = max(int(min(affordable, LONGEST_STRETCH)), LEAST_STRETCHES * self.customers)
        return ByOrder(short.line, seed=self.seed, customers=customers)

    @property
    def _warmup(self) -> int:
        return math.ceil(WARMUP_SHARE * self.customers) if self.warmup is None else self.warmup

    def prepare(self) -> None:
        """Load or compile both kernels."""
        self._fine.prepare()
        self.long.prepare()

    def measure(self, policies: Array, replication: int) -> Array:
        """Measure one replication of each policy. Blocking is not corrected."""
        rows = self._fine.measure(policies, replication)
        coarse = self.long.line
        long, short = (own.measure(policies, replication) for own in (self.long, self._short))
        real = Outputs.of(self.line, rows[:, : full_width(self.line)])  # views of the rows
        correction = Outputs.of(coarse, long - short)
        for name in set(Outputs._fields) - {"parts", "blocked"}:
            getattr(real, name)[:] += getattr(correction, name)
        queue_station = coarse_line(self.line).queue_station
        queued = correction.parts.sum(axis=1)
        real.parts[:, queue_station] += queued
        if queue_station == 0 and self._fine.needs_raw_material:
            rows[:, full_width(self.line)] += queued
        count = len(Controls._fields)
        rows[:, -count:] += (long - short)[:, -count:]
        return rows

    def metrics(self, policies: Array, outputs: Array) -> dict[str, Array]:
        """Derive the metrics, as the real line's simulator does."""
        return self._fine.metrics(policies, outputs)

    def controls(self, outputs: Array) -> Array:
        """Return the control variates of the draws, which are corrected as the outputs are."""
        return outputs[..., -len(Controls._fields) :]

    def estimates(self, policy: Array, outputs: Array, confidence: float) -> dict[str, Estimate]:
        """Estimate each metric. Near the capacity, the error of the coarse line's is added.

        A short stretch does not last until the stock is sold out, and so cannot correct that.
        """
        found = super().estimates(policy, outputs, confidence)
        coarse, capacity_error, _ = coarse_line(self.line)
        if coarse.item_rate < SOLD_OUT_LOAD * coarse.capacity:
            return found
        items = STANDARD_ERRORS * capacity_error * coarse.capacity
        for name, worth in (("throughput", 1.0), ("profit", bounds.margin(self.line))):
            mean, half_width = found[name]
            found[name] = Estimate(mean, math.hypot(half_width, worth * items))
        return found

    def seconds(self, policies: Array) -> Array:
        """Return the nominal seconds for one replication of each policy."""
        in_full = (self.customers + self._warmup) * self._fine.pace()
        return in_full + self.long.seconds(policies) + self._short.seconds(policies)

    @property
    def overhead(self) -> float:
        """The nominal seconds that a call of `measure` takes to draw its customers."""
        return 2 * self._fine.overhead + self.long.overhead + self._short.overhead

    @property
    def work_cap(self) -> float:
        """The nominal seconds that a run may take by default."""
        return self._fine.work_cap

    @property
    def key(self) -> str:
        """The text under which results are stored, which names all three runs."""
        return repr((self.version, self._fine.key, self._short.key, self.long.key))
