"""The compiled simulator of a line whose rarest failures are played alone.

The work is done by a simulator of the calm line, which may have a quicker kernel than the whole
line would need.

In the shapes, P is the number of policies.
"""

from collections import defaultdict
from functools import cached_property

import numpy as np

from evaluators.common import Array
from evaluators.compiled import SECONDS_PER_CALL, Compiled
from evaluators.episodes import draw
from evaluators.episodes.streams import BLOCK_CUSTOMERS, EpisodeStreams
from evaluators.model.floor_metrics import floor_details
from evaluators.model.metrics import raw_material
from evaluators.model.outputs import Outputs, full_width
from evaluators.simulation import clock, one_product
from evaluators.simulation.streams import CHUNK_PARTS, tail_customers
from evaluators.simulation.tally import Plan
from evaluators.theory.rare_failures import RareFailures, rare_failures_of

LONGEST_WAIT = 4  # in the longest forced repairs, since others may overlap one
EXACT_TICKS = 2**53  # up to which a double counts exactly
CALLS_PER_STRATUM = 8  # nominal: the fixed cost of an episode, in calls of a kernel


class CompiledEpisodes(Compiled):
    """`Compiled` on a line with failures that are too rare for a run to meet enough of them.

    `customers` and `warmup` are those of the run of the calm line. A row has the outputs of the
    whole line, and the control variates of that run.
    """

    version = 1
    edition = Compiled.edition
    features = Compiled.features

    @cached_property
    def _calm(self) -> "_CalmSimulator":
        rare = rare_failures_of(self.line)
        assert rare
        calm = _CalmSimulator(
            rare.calm, seed=self.seed, customers=self.customers, warmup=self.warmup
        )
        calm.rare = rare
        calm.wants_flow = self._third_edition
        return calm

    @property
    def key(self) -> str:
        """The text under which results are stored, which changes with the kernels' version too."""
        return f"{super().key} on version {Compiled.version}"

    def measure(self, policies: Array, replication: int) -> Array:
        """Simulate one replication of each policy: a run of the calm line, and its episodes."""
        calm = self._calm
        rows = calm.measure(policies, replication)
        line = self.line
        if calm.line.has_floor_features == line.has_floor_features:
            return rows

        # A second kind of failure was the line's only feature of the floor. Its stations are then
        # simple, and the details of their machines are never read.
        outputs = Outputs.of(calm.line, rows)
        if calm.needs_raw_material:
            raw_parts = rows[:, full_width(line)]
        else:
            raw_parts = raw_material(line, outputs)
        unread = np.zeros((len(rows), len(floor_details(line))))
        columns = [outputs.rows(basic_only=False), raw_parts, unread, calm.controls(rows)]
        return np.column_stack(columns)

    def prepare(self) -> None:
        """Load or compile the kernels that the calm line needs."""
        self._calm.prepare()

    def controls(self, outputs: Array) -> Array:
        """Return the control variates of the run of the calm line."""
        return self._calm.controls(outputs)

    def common_noise(self, outputs: Array) -> Array | float:
        """Return the profit that the run of an overloaded calm line owes to its draws."""
        return self._calm.common_noise(outputs)

    def warmups(self, policies: Array) -> Array:
        """Return the customers in each policy's warm-up on the calm line, shape (P,)."""
        return self._calm.warmups(policies)

    def pace(self) -> float:
        """Return the nominal seconds for one customer of the calm line under one policy."""
        return self._calm.pace()

    def seconds(self, policies: Array) -> Array:
        """Return the nominal seconds for one replication of each policy, with its episodes."""
        calm = self._calm
        for_calm_run = calm.seconds(policies)
        # Policies share some of their work on the calm line, and none in a recovery.
        calm_pace = for_calm_run / (calm.warmups(policies) + calm.customers)
        recovering, others = calm.episode_customers(policies)
        return np.asarray(for_calm_run + recovering * calm.pace() + others * calm_pace)

    @property
    def overhead(self) -> float:
        """The nominal seconds that a call of `measure` takes whatever its policies."""
        calm = self._calm
        stock = calm.rare.typical_items
        customers = np.sum(calm.episode_customers(np.array([[stock, 0.0, 0.0]])))
        per_customer = (calm.overhead - SECONDS_PER_CALL) / calm.customers
        calls = CALLS_PER_STRATUM * len(calm.rare.strata)
        return float(calm.overhead + customers * per_customer + calls * SECONDS_PER_CALL)


class _CalmSimulator(Compiled):
    """Simulates the calm line, and adds the mean effect of the rare failures to its tallies.

    Attributes:
        rare: Those failures. It must be set before anything is simulated.
    """

    rare: RareFailures
    edition = Compiled.edition
    features = Compiled.features

    @cached_property
    def _ticks(self) -> float:
        """Ticks so coarse that no sum is rounded, which would let a result depend on its batch."""
        rare = self.rare
        stop = float(rare.cells.stops[: rare.played_cells].max())
        # A kernel sums the waits of a chunk at a time, or those of a whole recovery.
        waits = max(LONGEST_WAIT * CHUNK_PARTS, stop * rare.recovery_factor)
        finest_tick = waits * stop / self.line.rate / EXACT_TICKS
        least_span = finest_tick * clock.MOST_TICKS * clock.MOST_TIMES_IN_RUN
        return clock.ticks_per_unit(self.line, least_span)

    def measure(self, policies: Array, replication: int) -> Array:
        """Return the rows of the whole line, in the columns that the calm line has."""
        by_group = []
        for plans, tallies, drawn in self._simulated_groups(policies, replication):
            strata = range(len(self.rare.strata))
            effect = sum(self._effect(plans, replication, stratum) for stratum in strata)
            rows = self._rows_from_tallies(plans, tallies + self.customers * effect, drawn)
            # With the episodes in it, the control on the bottleneck's work would not average 0.
            self.controls(rows)[:] = self.controls(self._rows_from_tallies(plans, tallies, drawn))
            by_group.append(rows)
        return np.concatenate(by_group)

    def episode_customers(self, policies: Array) -> tuple[Array, Array]:
        """Return about how many customers a replication's episodes have: in recoveries, and not.

        Each has the shape (P,).
        """
        rare = self.rare
        recoveries = draw.recoveries(rare, self._plans(policies), rare.typical_stops)
        failures = [1 + stratum.is_overlapped for stratum in rare.strata]
        margins = 2 * self.warmups(policies) + tail_customers(self.line) + BLOCK_CUSTOMERS
        recovering = failures @ recoveries
        both_runs = 2 * (recovering + len(rare.strata) * margins) * draw.LENGTH_RATIO**0.5
        return recovering, both_runs - recovering

    def _effect(self, plans: list[Plan], replication: int, stratum: int) -> Array:
        """Return what the failures of a stratum add to each plan's tally, for each customer."""
        name = f"{replication}/episode {stratum}"
        streams = EpisodeStreams(self.rare, self._ticks, self.seed, name)
        episode = draw.draw_episode(self.rare, self.rare.strata[stratum], streams)
        by_extent = defaultdict(list)
        for row, extent in enumerate(draw.extents(self.rare, plans, episode)):
            by_extent[extent].append(row)

        effects: dict[int, Array] = {}
        for (before, after), rows in by_extent.items():
            alike = [plans[row]._replace(warmup=self._memory(before, after)) for row in rows]
            without = self.simulate(alike, streams.run(episode, before, after, forced=False))
            failed = self.simulate(alike, streams.run(episode, before, after, forced=True))
            weight = episode.weight * streams.relative_work
            effects.update(zip(rows, weight * (failed - without), strict=True))
        return np.array([effects[row] for row in range(len(plans))])

    def _memory(self, before: int, after: int) -> int:
        """Return the warm-up to give a plan, for it to see all of an episode.

        The shop cuts a long run into pieces, and each would forget what came before its warm-up.
        """
        if not self.line.has_floor_features:
            return before
        whole = before + tail_customers(self.line) + BLOCK_CUSTOMERS + after
        return min(whole, one_product.longest_warmup(self.line))
