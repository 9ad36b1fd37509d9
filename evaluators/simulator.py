"""What the simulators share: customers in, tallies out, and tallies turned into rates."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from evaluators import compat
from evaluators.base import Evaluator
from evaluators.common import Array
from evaluators.model import declarations, features
from evaluators.model.hours import open_share
from evaluators.model.outputs import Outputs
from evaluators.model.policy import VARIABLES, policy_columns
from evaluators.simulation import clock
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
)
from evaluators.simulation.timetable import Timetables
from evaluators.theory import bounds, capacity, warmup

GAPS, ITEMS, WORK = range(3)  # sums of what was drawn; the work is by station
SOLD_OUT = 0.005  # about the share of time that the bottleneck rests, below which it counts as that
LATE_MARGIN = 8  # ticks, for a QLT that is no whole number of them


class Controls(NamedTuple):
    """How far above their means the drawn times were. They end a row of outputs."""

    gaps: Array
    bottleneck: Array
    other_stations: Array


class Simulator(Evaluator):
    """An evaluator that plays the customers of a replication through the line.

    One of `edition` 2 gets times that are drawn from tables, and ends its tally with `WORKED`.
    Like `features`, that is not inherited past another `simulate`.
    """

    edition = 1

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

    @cached_property
    def ticks(self) -> float:
        """The ticks in one of the study's units of time.

        This class reads `_ticks`, since a subclass may use the plain name for something else.
        """
        return self._ticks

    @cached_property
    def timetables(self) -> Timetables:
        return Timetables.of(self.line, self._ticks)

    def warmups(self, policies: Array) -> Array:
        if self.warmup is None:
            return warmup.automatic(self.line, policies)
        # With hours, the first gap runs from the start of the week, and must not be measured.
        return np.full(len(policies), float(max(self.warmup, 1 if self.line.week else 0)))

    def seconds(self, policies: Array) -> Array:
        return (self.warmups(policies) + self.customers) * self.pace()

    @property
    def work_cap(self) -> float:
        return 120.0 if self.fast else 50.0

    def controls(self, outputs: Array) -> Array:
        return outputs[..., -len(Controls._fields) - (1 if self._counts_work else 0) :]

    def common_noise(self, outputs: Array) -> Array | float:
        """What an overloaded line gained from long gaps and a quick bottleneck.

        Taking it out is what lets a policy be compared with the ceiling. Where stock is so cheap
        that the bottleneck hardly rests, only the parts that the policy sold count; what is then
        left of the sales is the bottleneck's share of time at work, which varies far less.
        """
        line, controls = self.line, np.moveaxis(self.controls(outputs), -1, 0)
        if not capacity.overloaded(line):
            return 0.0
        drawn, sales = Controls(*controls[-len(Controls._fields) :]), bounds.best_sales(line)
        stock = bounds.cheapest_holding(line) * warmup.swing(line)
        sold_out = self._counts_work and stock < SOLD_OUT * sales
        return np.asarray(sales * (drawn.gaps - (controls[0] if sold_out else drawn.bottleneck)))

    @cached_property
    def _first_edition(self) -> bool:
        return compat.is_first_edition(features.declared_by(type(self), "edition"))

    @cached_property
    def _counts_work(self) -> bool:
        return not self._first_edition and capacity.overloaded(self.line)

    def _plans(self, policies: Array) -> list[Plan]:
        s, c, qlt = policy_columns(policies)
        columns = (
            s.astype(int),
            c.astype(int),
            self.line.willing(qlt),
            np.rint(qlt * self._ticks) + LATE_MARGIN,
            self.warmups(policies).astype(int),
        )
        plans = [Plan(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
        if not (extra := declarations.extra_variables(type(self))):
            return plans
        rows = policies[:, len(VARIABLES) :].tolist()
        return [
            plan.with_variables(declarations.by_name(extra, row))
            for plan, row in zip(plans, rows, strict=True)
        ]

    def measure(self, policies: Array, replication: int) -> Array:
        plans = self._plans(policies)
        streams = Streams(
            self.line, self._ticks, self.seed, replication, tables=not self._first_edition
        )
        size, rows = self.group_size(plans), []
        for first in range(0, len(plans), size):
            group = plans[first : first + size]
            drawn = np.zeros(WORK + len(self.line.stations))
            chunks = streams.chunks(max(plan.warmup for plan in group), self.customers)
            rows.append(self._rates(group, self.simulate(group, _summed(chunks, drawn)), drawn))
        return np.concatenate(rows)

    def _rates(self, plans: list[Plan], tallies: Array, drawn: Array) -> Array:
        """Turn tallies into rows: the outputs, a plugin's own, and the control variates."""
        # Per customer, times the known demand rate: simulated time would add the demand's noise.
        line = self.line
        per_customer, extra = self._split_off_extra(tallies / self.customers)
        worked = per_customer[:, WORKED] / self._ticks
        if not self._first_edition:
            per_customer = per_customer[:, :WORKED]
        outputs = self._outputs_of(plans, per_customer, drawn[ITEMS] / self.customers)
        columns = [outputs.rows(basic_only=not line.features)]
        if not line.features:  # then any further columns are times that a plugin keeps for itself
            further = per_customer[:, AT_STATION + len(line.stations) :]
            columns.append(further * line.rate / self._ticks)
        columns.append(extra * line.rate)
        mean_work = np.multiply([station.occupancy for station in line.stations], line.visits)
        if self._counts_work:  # how far above its mean the work on the parts sold was
            surplus = worked * line.rate / mean_work[line.bottleneck] - outputs.throughput
            columns.append(surplus / capacity.of(line).mean)
        columns.append(np.tile(self._controls(drawn, mean_work), (len(plans), 1)))
        return np.column_stack(columns)

    def _outputs_of(self, plans: list[Plan], per_customer: Array, mean_size: float) -> Outputs:
        """`mean_size` is that of the orders which were drawn."""
        line = self.line
        rates = per_customer * line.rate
        further = rates[:, AT_STATION + len(line.stations) :]
        basic = {
            "fill_rate": per_customer[:, FROM_STOCK],
            "order_rate": rates[:, ORDERS],
            "backlog": rates[:, WAITED] / self._ticks,  # Little's law
            "late_rate": rates[:, LATE],
            "refused_rate": rates[:, REFUSED],
            "parts": rates[:, AT_STATION : AT_STATION + len(line.stations)] / self._ticks,
        }
        if not line.features or further.shape[1] < BLOCKED + len(line.stations):
            return Outputs.from_basic(line, **basic)
        # A line that keeps up sells what is wanted less what is lost, and only that is unknown.
        luck = 0.0 if capacity.overloaded(line) else line.rate * mean_size - line.item_rate
        machines = [station.machines * open_share(station.hours) for station in line.stations]
        return Outputs(
            **basic,
            throughput=further[:, ITEMS_SOLD] - [luck if plan.s + plan.c else 0 for plan in plans],
            waiting=further[:, ORDERS_WAITED] / self._ticks,
            refused_items=further[:, ITEMS_REFUSED],
            blocked=further[:, BLOCKED : BLOCKED + len(machines)] / self._ticks / machines,
        )

    def _controls(self, drawn: Array, mean_work: Array) -> Controls:
        line = self.line
        mean_gap = line.demand.mean / open_share(line.hours)
        gaps = drawn[GAPS] / self.customers / self._ticks / mean_gap - 1
        if not capacity.overloaded(line):  # then small orders ease the line as long gaps do
            gaps -= drawn[ITEMS] / self.customers / line.sizes.mean - 1
        work = drawn[WORK:] / drawn[ITEMS] / self._ticks / mean_work - 1
        weights = np.array([(line.capacity / own) ** 4 for own in line.capacities])
        weights[line.bottleneck] = 0
        return Controls(gaps, work[line.bottleneck], (weights * work).sum())

    def _split_off_extra(self, tallies: Array) -> tuple[Array, Array]:
        """Part the usual columns from the totals of the extra outputs, which end a tally."""
        names = list(declarations.extra_outputs(type(self)))
        first = tallies.shape[1] - len(names)
        least = AT_STATION + len(self.line.stations) + (0 if self._first_edition else 1)
        if names and first < least:
            raise ValueError(f"each tally must end with a total for each of {', '.join(names)}")
        return tallies[:, :first], tallies[:, first:]


def _summed(chunks: Iterable[Chunk], sums: Array) -> Iterator[Chunk]:
    for chunk in chunks:
        if chunk.measured:
            sums[GAPS] += chunk.gaps.sum()
            sums[ITEMS] += chunk.item_count
            sums[WORK:] += chunk.work.sum(axis=1)
        yield chunk
