"""The capacity of a line: its throughput when the first station never lacks a part.

With unlimited buffers it is the capacity of the slowest station. With blocking it has no formula,
so the saturated line is simulated once, and the method of batch means gives an estimate and an
upper confidence bound. That simulation has a seed of its own, so the result depends on the line
alone.

Capacities are in good items per unit of calendar time.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np

from evaluators.common import Array
from evaluators.model.distributions import Deterministic
from evaluators.model.features import NO_FEATURE
from evaluators.model.hours import open_share
from evaluators.model.line import Line
from evaluators.model.products import ProductLine
from evaluators.simulation import clock
from evaluators.simulation.streams import Chunk, Streams
from evaluators.simulation.timetable import Timetables

# A longer simulation gives a tighter bound, and delays every command on a line with buffers.
BATCHES = 20
ITEMS_PER_BATCH = 17_000
# The run is this many times as long where the demand is so high that the profit's ceiling rests
# on the result.
LONG_RUN_FACTOR = 12
MOST_ITEMS = 10**7
STANDARD_ERRORS = 4.5  # a t with 19 degrees of freedom passes this about once in 10,000
NEGLIGIBLE_LOSS = 0.005  # a loss to blocking that so short a run cannot tell from its own start
MOST_BUFFERS_TRIED = 12  # by `tightest_buffer`, where each costs a simulation
MOST_CACHED = 1_000  # lines


class Capacity(NamedTuple):
    """The capacity of a line, in good items per unit of calendar time.

    Attributes:
        mean: The estimate, which is exact on a line without blocking.
        upper_bound: An upper bound, which is a confidence bound if the capacity was simulated.
    """

    mean: float
    upper_bound: float


@dataclass(frozen=True, repr=False)
class Akin(Line):
    """A line that borrows its loss to blocking from a similar line, and so needs no simulation.

    The posterior samples of a line are of this class. Blocking is taken to cost each of them the
    same fraction of its capacity as it costs the study's own line.

    Attributes:
        kept: The fraction of the slowest station's capacity that blocking leaves.
    """

    kept: float = field(default=1.0, metadata=NO_FEATURE)

    @classmethod
    def from_line(cls, line: Line) -> Line:
        """Return the line in a form whose changed copies keep its loss to blocking.

        A line without blocking is returned as it is, and so is one with products.
        """
        if not line.blocking or isinstance(line, ProductLine):
            return line
        values = {declared.name: getattr(line, declared.name) for declared in fields(line)}
        return cls(**values, kept=capacity_of(line).mean / line.capacity)


_cache: dict[str, Capacity] = {}  # by `Line.simulation_key`


def capacity_of(line: Line) -> Capacity:
    """Return the capacity of a line. With blocking, it is simulated at the first call.

    That of a line with products leaves out blocking and changeovers, which depend on the lots.
    """
    if not line.blocking or isinstance(line, ProductLine):
        return Capacity(mean=line.capacity, upper_bound=line.capacity)
    if isinstance(line, Akin):
        return Capacity(mean=line.kept * line.capacity, upper_bound=line.capacity)
    cached = _cache.get(line.simulation_key)
    if cached is not None:
        return cached

    estimate = _simulate_capacity(line, ITEMS_PER_BATCH)
    half_width = estimate.upper_bound - estimate.mean
    may_be_overloaded = line.item_rate > estimate.mean - 2 * half_width
    if estimate.mean < line.capacity and may_be_overloaded:
        estimate = _simulate_capacity(line, LONG_RUN_FACTOR * ITEMS_PER_BATCH)

    if len(_cache) > MOST_CACHED:
        _cache.clear()
    _cache[line.simulation_key] = estimate
    return estimate


def is_overloaded(line: Line) -> bool:
    """Say whether more items are demanded than the line can make."""
    return line.item_rate > capacity_of(line).mean


def tightest_buffer(line: Line) -> int:
    """Return the index of the station whose buffer, if unlimited, would add the most capacity.

    The line must have a limited buffer. Only those nearest to the bottleneck are tried.
    """

    def distance_to_bottleneck(index: int) -> float:
        return abs(index - 0.5 - line.bottleneck)  # a buffer lies just before its station

    def capacity_if_unlimited(index: int) -> float:
        stations = list(line.stations)
        stations[index] = replace(stations[index], buffer=None)
        relaxed = replace(line, stations=tuple(stations))
        times_per_item = _simulate_batch_means(relaxed, ITEMS_PER_BATCH // 4)
        return float(1 / times_per_item.mean())

    limited = [index for index, station in enumerate(line.stations) if station.buffer is not None]
    limited.sort(key=distance_to_bottleneck)
    if len(limited) <= 1:
        return limited[0]
    return max(limited[:MOST_BUFFERS_TRIED], key=capacity_if_unlimited)


def _simulate_capacity(line: Line, items_per_batch: int) -> Capacity:
    """Estimate the capacity by batch means. A loss that may be only noise counts as none."""
    batch_means = _simulate_batch_means(line, items_per_batch)
    time_per_item = batch_means.mean()
    mean = 1 / time_per_item
    relative_error = batch_means.std(ddof=1) / time_per_item / math.sqrt(len(batch_means))

    resolution = max(2 * relative_error, NEGLIGIBLE_LOSS)
    if mean * (1 + resolution) >= line.capacity:
        return Capacity(mean=line.capacity, upper_bound=line.capacity)
    upper_bound = min(line.capacity, mean * (1 + STANDARD_ERRORS * relative_error))
    return Capacity(mean=float(mean), upper_bound=float(upper_bound))


def _simulate_batch_means(line: Line, items: int) -> Array:
    """Simulate the saturated line, and return the calendar time per item in each batch.

    Args:
        line: The line, whose demand is ignored.
        items: The items in a batch. A batch also covers a week of working hours.
    """
    from evaluators.kernels.events import runs

    bottleneck = line.stations[line.bottleneck]
    line = replace(line, demand=Deterministic(bottleneck.occupancy), size=None, hours=None)
    weekly_output = line.capacity * line.week
    parts = _parts_to_saturate(line, weekly_output)
    warmup_items = 2 * parts
    items_wanted = max(BATCHES * items, BATCHES * weekly_output)
    measured_items = int(min(items_wanted, MOST_ITEMS))

    ticks_per_unit = clock.ticks_per_unit(line)
    timetables = Timetables.of(line, ticks_per_unit)
    items_so_far = [0]  # at the start, and then at the end of each chunk

    def counted_chunks() -> Iterator[Chunk]:
        streams = Streams(line, ticks_per_unit, 0, 0)
        for chunk in streams.chunks(0, warmup_items + measured_items):
            if chunk.measured:
                items_so_far.append(items_so_far[-1] + len(chunk.gaps))
                yield chunk

    # Time counts in the bottleneck's own hours, so that it matters little where in the week a
    # batch ends.
    hours = timetables.stations[line.bottleneck]
    chunk_ends = runs.run_saturated(line, timetables, parts, counted_chunks())
    end_ticks = np.array([hours.between(0, end) for end in chunk_ends])
    end_items = np.array(items_so_far[1:])

    first_chunk = int(np.searchsorted(end_items, warmup_items))
    even_edges = np.linspace(first_chunk, len(end_ticks) - 1, BATCHES + 1)
    edges = np.unique(even_edges.astype(int))
    ticks_per_item = np.diff(end_ticks[edges]) / np.diff(end_items[edges])
    return np.asarray(ticks_per_item / ticks_per_unit / open_share(bottleneck.hours))


def _parts_to_saturate(line: Line, weekly_output: float) -> int:
    """Return enough parts to fill every machine and buffer, with plenty left waiting to start."""
    slots = sum(station.machines + (station.buffer or 0) for station in line.stations)
    wanted = min(slots, 50_000) + 2 * weekly_output + 2_000
    return int(min(wanted, line.most_parts))
