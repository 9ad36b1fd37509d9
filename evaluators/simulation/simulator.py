"""What the simulators share: customers in, tallies out, and tallies turned into rates."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from evaluators import bounds
from evaluators.base import Evaluator
from evaluators.common import Array
from evaluators.outputs import Outputs
from evaluators.policy import Policy
from evaluators.simulation import clock, warmup
from evaluators.simulation.streams import Chunk, Streams

# Columns of a tally, over the measured customers; the time spent at each station follows them.
FROM_STOCK, ORDERS, WAITED, LATE, REFUSED, AT_STATION = range(6)
LATE_MARGIN = 8  # ticks, for a QLT that is no whole number of them


class Plan(NamedTuple):
    """A policy as a simulator needs it."""

    s: int
    c: int
    q: float
    qlt: float  # in ticks; only a longer wait is late
    warmup: int


class Controls(NamedTuple):
    """How far above their means the drawn times were. They end a row of outputs."""

    gaps: Array
    bottleneck: Array
    other_stations: Array


class Simulator(Evaluator):
    """An evaluator that plays the customers of a replication through the line."""

    @abstractmethod
    def simulate(self, plans: list[Plan], chunks: Iterable[Chunk]) -> Array:
        """A tally for each plan. A plan ignores the customers from before its own warm-up."""

    @abstractmethod
    def pace(self) -> float:
        """Nominal seconds for each customer and policy."""

    def group_size(self, plans: list[Plan]) -> int:
        """How many of these plans may share one pass over the customers."""
        return 1

    @cached_property
    def _ticks(self) -> float:
        return clock.ticks_per_unit(self.line)

    def warmups(self, policies: Array) -> Array:
        if self.warmup is None:
            return warmup.automatic(self.line, policies)
        return np.full(len(policies), float(self.warmup))

    def seconds(self, policies: Array) -> Array:
        return (self.warmups(policies) + self.customers) * self.pace()

    @property
    def work_cap(self) -> float:
        return 50.0

    def controls(self, outputs: Array) -> Array:
        return outputs[..., -len(Controls._fields) :]

    def common_noise(self, outputs: Array) -> Array | float:
        """What an overloaded line gained from long gaps and a quick bottleneck.

        It cancels between policies; taking it out is what lets one be compared with the ceiling.
        """
        if self.line.rate <= self.line.capacity:
            return 0.0
        drawn = Controls(*np.moveaxis(self.controls(outputs), -1, 0))
        return bounds.best_sales(self.line) * (drawn.gaps - drawn.bottleneck)

    def measure(self, policies: Array, replication: int) -> Array:
        s, c, qlt = Policy(*policies.T)
        columns = (
            s.astype(int),
            c.astype(int),
            self.line.willing(qlt),
            np.rint(qlt * self._ticks) + LATE_MARGIN,
            self.warmups(policies).astype(int),
        )
        plans = [Plan(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
        streams = Streams(self.line, self._ticks, self.seed, replication)
        size, rows = self.group_size(plans), []
        for first in range(0, len(plans), size):
            group = plans[first : first + size]
            drawn = np.zeros(len(self.line.stations) + 1)
            chunks = streams.chunks(max(plan.warmup for plan in group), self.customers)
            rows.append(self._rates(self.simulate(group, _summed(chunks, drawn)), drawn))
        return np.concatenate(rows)

    def _rates(self, tallies: Array, drawn: Array) -> Array:
        # Per customer, times the known demand rate: simulated time would add the demand's noise.
        line, each = self.line, tallies / self.customers
        rates = each * line.rate
        outputs = Outputs(
            fill_rate=each[:, FROM_STOCK],
            order_rate=rates[:, ORDERS],
            backlog=rates[:, WAITED] / self._ticks,  # Little's law
            late_rate=rates[:, LATE],
            refused_rate=rates[:, REFUSED],
            parts=rates[:, AT_STATION:] / self._ticks,
        )
        means = [line.demand.mean, *(station.occupancy for station in line.stations)]
        gaps, *work = drawn / self.customers / self._ticks / means - 1
        weights = np.array([(line.capacity / station.capacity) ** 4 for station in line.stations])
        weights[line.bottleneck] = 0
        controls = Controls(gaps, work[line.bottleneck], (weights * work).sum())
        return np.column_stack([outputs.rows(), np.tile(controls, (len(rates), 1))])


def _summed(chunks: Iterable[Chunk], sums: Array) -> Iterator[Chunk]:
    for chunk in chunks:
        if chunk.measured:
            sums[0] += chunk.gaps.sum()
            sums[1:] += chunk.work.sum(axis=1)
        yield chunk
