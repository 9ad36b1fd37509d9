"""Chooses the kinds of failure that are *played alone*, and lays out their repairs for sampling.

A kind of failure that comes once a year would need runs of decades. The compiled simulator instead
runs the *calm line*, which lacks such kinds, and adds their effect from short runs in which one is
forced (`evaluators.episodes`). This module says which kinds those are. The choice depends on no
cost and no policy.

The repairs of all the chosen kinds are cut into *cells* by their kind and their length, and sorted
by *size*: the time on the clock for which they stop a station, over its number of machines. A
repair's *rank* is the share of all the downtime that is due to smaller ones. So a uniform rank
draws a repair with a chance in proportion to its size, and a *stratum* is a range of ranks.

Shapes:
    Each array of `Cells` is (cells,).
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from evaluators.common import Array, Integers
from evaluators.model.hours import open_share
from evaluators.model.line import Line
from evaluators.model.products import ProductLine
from evaluators.model.station import Breakdowns
from evaluators.simulation import one_product
from evaluators.simulation.streams import tail_customers
from evaluators.theory import capacity, warmup
from evaluators.theory.rare_events import GRID_RATIO, PlayedAlone, discretise, tail_sums

# By name: a subclass or a copy may model something that a forced repair would get wrong.
PLAYING_EVALUATOR = "evaluators.episodes.evaluator.CompiledEpisodes"

# Between two failures of a kind. With less, an ordinary run meets enough of them for less work.
LEAST_ITEMS_APART = 3_000
LEAST_WARMUPS_APART = 2  # for the rarest kind, since each short run pays for so many
# Beyond these two the recoveries run into each other, so that a forced failure needs a long run.
MOST_TIME_RECOVERING = 0.4  # the share of the time, from all the chosen kinds
MOST_FAILURES_IN_RECOVERY = 1.0  # during the recovery from the longest mean repair
# Nothing is gained if a kind that is left in the calm line is not this many times as frequent.
LEAST_GAIN = 4
# The visits of parts to stations in a replication's episodes. With more, a search could not pay for
# its first stage. A line with the floor's features is simulated about ten times as slowly.
MOST_VISITS = 3e7
MOST_VISITS_ON_THE_FLOOR = 5e6

# Longer repairs are never forced, and stay in the allowance for rare events. Wider limits narrow
# that, and make a few replications very long.
UNPLAYED_DOWNTIME = 1e-4
MOST_RECOVERY_ITEMS = 2**23
LEAST_MEANS_PLAYED = 5  # a kind is not chosen unless repairs of so many means can be forced

# The ranks at which strata may begin. Each stratum costs two runs in every replication, and those
# in the tail let it weigh a stock that only the longest repairs use up.
STRATA_ALONE = (0.25, 0.5, 0.72, 0.9, 0.985)
STRATA_OVERLAPPED = (0.85,)
# With this share of the time spent recovering, overlaps make much of the noise, and get more.
OFTEN_RECOVERING = 0.05
STRATA_OFTEN_OVERLAPPED = (0.5, 0.75, 0.9, 0.98)
LEAST_STRATUM_RATIO = 1.15  # of the sizes at its two ends; a narrower one joins its neighbour


class Kind(NamedTuple):
    """A kind of failure of a line: its station's index, and its number there, from 1."""

    station: int
    number: int

    def of(self, line: Line) -> Breakdowns:
        """Return its uptime and its repair."""
        return line.stations[self.station].failures[self.number - 1]


class Cells(NamedTuple):
    """The repairs of the chosen kinds, by rising size.

    Attributes:
        kinds: The position of each cell's kind in `RareFailures.kinds`.
        times: The longest repair in the cell, in working time.
        longer: The chance that a repair of its kind is longer than that.
        chances: The chance that one falls in the cell.
        rates: How many fall in it for each customer, if all customers buy.
        stops: The customers who come during its longest repair.
        sizes: The same over the station's machines.
    """

    kinds: Integers
    times: Array
    longer: Array
    chances: Array
    rates: Array
    stops: Array
    sizes: Array


class Stratum(NamedTuple):
    """A range of ranks, from which each replication forces one repair.

    Attributes:
        low: The lowest rank.
        high: The highest.
        is_overlapped: Whether a smaller failure is forced near it. If not, none comes near it.
    """

    low: float
    high: float
    is_overlapped: bool


@dataclass(frozen=True)
class RareFailures:
    """Some kinds of failure of a line, which are to be played alone."""

    line: Line
    kinds: tuple[Kind, ...]

    @cached_property
    def calm(self) -> Line:
        """The line without these kinds."""
        stations = []
        for index, station in enumerate(self.line.stations):
            numbered = enumerate(station.failures, 1)
            kept = [kind for number, kind in numbered if (index, number) not in self.kinds]
            first = kept[0] if kept else None
            stations.append(replace(station, breakdowns=first, more_breakdowns=tuple(kept[1:])))
        return replace(self.line, stations=tuple(stations))

    @cached_property
    def recovery_factor(self) -> float:
        """About how many times its own length a stop disturbs a line with ample stock."""
        calm_capacity = capacity.capacity_of(self.calm).mean
        demand = self.line.item_rate
        return max(calm_capacity, demand) / max(abs(calm_capacity - demand), 1e-9 * demand)

    @property
    def recovering(self) -> float:
        """About the share of the time in which such a line recovers from these failures."""
        return float(self.cells.rates @ self.cells.stops) * self.recovery_factor

    @cached_property
    def cells(self) -> Cells:
        """The cells of all the kinds."""
        by_kind = [self._cells_of(position) for position in range(len(self.kinds))]
        pooled = Cells._make(np.concatenate(field) for field in zip(*by_kind, strict=True))
        by_size = np.argsort(pooled.sizes, kind="stable")
        return Cells._make(field[by_size] for field in pooled)

    @cached_property
    def downtime(self) -> float:
        """The sum of the sizes of all failures, for each customer."""
        return float(self.cells.rates @ self.cells.sizes)

    @cached_property
    def ranks(self) -> Array:
        """The rank at which each cell begins, and 1 for the end of the last: (cells + 1,)."""
        return np.append(0.0, np.cumsum(self.cells.rates * self.cells.sizes) / self.downtime)

    @cached_property
    def played_cells(self) -> int:
        """The number of cells, from the first, whose repairs may be forced."""
        is_too_rare = self.ranks[:-1] > 1 - UNPLAYED_DOWNTIME
        is_too_long = self.cells.stops > self._longest_stop
        return int(np.argmax(np.append(is_too_rare | is_too_long, True)))

    @cached_property
    def strata(self) -> list[Stratum]:
        """The strata of the repairs that come alone, and then of those that are overlapped."""
        alone = [Stratum(*ends, False) for ends in pairwise(self._edges(STRATA_ALONE))]
        is_often = self.recovering >= OFTEN_RECOVERING
        edges = self._edges(STRATA_OFTEN_OVERLAPPED if is_often else STRATA_OVERLAPPED)
        overlapped = [Stratum(*ends, True) for ends in pairwise(edges)]
        return alone + overlapped

    def cell_at(self, rank: float) -> int:
        """Return the index of the played cell that holds this rank."""
        cell = int(np.searchsorted(self.ranks, rank, "right")) - 1
        return min(cell, self.played_cells - 1)

    def for_allowance(self) -> PlayedAlone:
        """Say how often a replication forces each repair, for the allowance for rare events."""
        draws = np.zeros(len(self.cells.rates))
        for low, high, is_overlapped in self.strata:
            if not is_overlapped:
                draws += np.diff(np.clip(self.ranks, low, high)) / (high - low)
        by_kind = {
            (kind.station, kind.number): draws[self.cells.kinds == position]
            for position, kind in enumerate(self.kinds)
        }
        return PlayedAlone(self.calm, by_kind, self.recovering)

    def paying_stock(
        self, holding_cost: float, shortage: float, waiting: float, willing: float
    ) -> float:
        """Return the newsvendor's stock against these failures, on a line that keeps up.

        Args:
            holding_cost: The cost of an item in stock, per unit of time.
            shortage: The cost of an item that is wanted and not in stock.
            waiting: What such an item also costs for each unit of time until it is made.
            willing: The share of the customers who would wait.
        """
        line = self.line
        items = self.cells.sizes * line.sizes.mean / np.sqrt(GRID_RATIO)  # they were rounded up
        uses = tail_sums(self.cells.rates) * line.rate  # of the last of so many items
        excess_items = tail_sums(self.cells.rates * items) * line.rate - uses * items
        time_short = excess_items / line.item_rate * self.recovery_factor
        # Those who wait put the line further behind, so that still more find no stock.
        load = 1 - 1 / self.recovery_factor
        pays = shortage * uses / (1 - willing * load) + waiting * time_short > holding_cost
        return float(items[pays].max(initial=0.0))

    @property
    def typical_items(self) -> float:
        """The items that are wanted during a repair of the middle rank."""
        return float(self.cells.sizes[self.cell_at(0.5)]) * self.line.sizes.mean

    @property
    def typical_stops(self) -> Array:
        """The customers who come during a repair from the middle of each stratum: (strata,)."""
        cells = [self.cell_at((stratum.low + stratum.high) / 2) for stratum in self.strata]
        return self.cells.stops[cells]

    def episode_customers(self, warmup_customers: float) -> float:
        """Return about how many customers a replication's episodes have, with ample stock."""
        margins = 2 * warmup_customers + tail_customers(self.calm)
        return 2 * float(np.sum(self.typical_stops * self.recovery_factor + margins))

    def are_rare(self) -> bool:
        """Say whether the line mostly recovers from one of these failures before the next comes."""
        rates = np.array([_rate(self.line, kind) for kind in self.kinds])
        stops = np.array([self._stop(kind, kind.of(self.line).repair.mean) for kind in self.kinds])
        recoveries = stops * self.recovery_factor
        settling = warmup.common_customers(self.calm) + tail_customers(self.calm)
        return bool(
            rates.min() * LEAST_WARMUPS_APART * settling <= 1
            and rates @ recoveries <= MOST_TIME_RECOVERING
            and rates.sum() * recoveries.max() <= MOST_FAILURES_IN_RECOVERY
            and LEAST_MEANS_PLAYED * stops.max() <= self._longest_stop
        )

    def are_affordable(self) -> bool:
        """Say whether their episodes are short enough for a search to run hundreds of them."""
        calm = self.calm
        visits = self.episode_customers(0) * calm.sizes.mean * sum(calm.visits)
        return visits <= (MOST_VISITS_ON_THE_FLOOR if calm.has_floor_features else MOST_VISITS)

    @property
    def _longest_stop(self) -> float:
        """The most customers who may come during a forced repair."""
        customers = MOST_RECOVERY_ITEMS / self.line.sizes.mean
        if self.calm.has_floor_features:  # whose simulator holds the whole recovery in memory
            customers = min(customers, one_product.longest_warmup(self.calm) / 2)
        return customers / self.recovery_factor

    def _stop(self, kind: Kind, time: float) -> float:
        """Return the customers who come during a repair of this working time."""
        return time * self.line.rate / open_share(self.line.stations[kind.station].hours)

    def _cells_of(self, position: int) -> Cells:
        kind = self.kinds[position]
        times, chances = discretise(kind.of(self.line).repair)
        stops = times * self._stop(kind, 1.0)
        return Cells(
            kinds=np.full(len(times), position),
            times=times,
            longer=np.append(tail_sums(chances)[1:], 0.0),
            chances=chances,
            rates=_rate(self.line, kind) * chances,
            stops=stops,
            sizes=stops / self.line.stations[kind.station].machines,
        )

    def _edges(self, candidates: tuple[float, ...]) -> list[float]:
        """Return the ends of the strata, with those of these ranks that part unlike repairs."""
        last = float(self.ranks[self.played_cells])
        sizes = self.cells.sizes
        edges = [0.0]
        for rank in np.multiply(candidates, last).tolist():
            before, here, end = (sizes[self.cell_at(x)] for x in (edges[-1], rank, last))
            if min(here / before, end / here) >= LEAST_STRATUM_RATIO:
                edges.append(rank)
        return [*edges, last]


def played_by(evaluator: type, line: Line) -> RareFailures | None:
    """Return the failures that this class of evaluator plays alone on this line, if any."""
    name = f"{evaluator.__module__}.{evaluator.__qualname__}"
    if name != PLAYING_EVALUATOR:
        return None
    return rare_failures_of(line)


def rare_failures_of(line: Line) -> RareFailures | None:
    """Return the most kinds, from the rarest, that can be played alone, or None if none can."""
    if isinstance(line, ProductLine):
        return None
    candidates = _candidates(line)
    return _chosen(line, candidates) if candidates else None


@lru_cache(maxsize=64)
def _chosen(line: Line, candidates: tuple[Kind, ...]) -> RareFailures | None:
    least_rate = _rate(line, candidates[0])
    for count in range(len(candidates), 0, -1):
        if any(_rate(line, kind) < LEAST_GAIN * least_rate for kind in candidates[count:]):
            break
        failures = RareFailures(line, candidates[:count])
        if failures.are_rare() and failures.are_affordable():
            return failures
    return None


def _candidates(line: Line) -> tuple[Kind, ...]:
    """List the seldom kinds whose repairs only lengthen a part's work, from the rarest."""
    least_apart = LEAST_ITEMS_APART / line.sizes.mean
    kinds = [
        Kind(index, number)
        for index, station in enumerate(line.stations)
        for number, kind in enumerate(station.failures, 1)
        if kind.repair.mean and not station.has_failure_events
    ]
    seldom = [kind for kind in kinds if _rate(line, kind) * least_apart <= 1]
    return tuple(sorted(seldom, key=lambda kind: _rate(line, kind)))


def _rate(line: Line, kind: Kind) -> float:
    """Return the failures of this kind in the work that one customer brings."""
    parts = line.sizes.mean * line.visits[kind.station]
    return parts * line.stations[kind.station].work / kind.of(line).mean_uptime
