"""What a line can make. With blocking that has no formula, so it is simulated.

The simulation has a seed of its own, so the result depends on the line alone.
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
from evaluators.simulation import clock
from evaluators.simulation.streams import Chunk, Streams
from evaluators.simulation.timetable import Timetables

BATCHES, ITEMS = 20, 17_000  # and items in each
CLOSER = 12  # times as many, where the demand is so high that the ceiling rests on the result
ERRORS = 4.5  # standard errors, which a t with 19 degrees passes about once in 10,000
NEGLIGIBLE = 0.005  # a loss to blocking that so short a run cannot tell from its own start
MOST_BUFFERS = 12  # that are tried for the one which matters most


class Capacity(NamedTuple):
    """Good items per unit of time on the clock."""

    mean: float
    most: float


@dataclass(frozen=True, repr=False)
class Akin(Line):
    """A line so like another that blocking is taken to cost it the same share of its capacity."""

    kept: float = field(default=1.0, metadata=NO_FEATURE)

    @classmethod
    def to(cls, line: Line) -> Line:
        parts = {x.name: getattr(line, x.name) for x in fields(line)}
        return cls(**parts, kept=of(line).mean / line.capacity) if line.blocking else line


_known: dict[str, Capacity] = {}


def of(line: Line) -> Capacity:
    if not line.blocking:
        return Capacity(line.capacity, line.capacity)
    if isinstance(line, Akin):
        return Capacity(line.kept * line.capacity, line.capacity)
    if (known := _known.get(line.physics)) is None:
        known = _simulated(line, ITEMS)
        if known.mean < line.capacity and line.item_rate > known.mean - 2 * (
            known.most - known.mean
        ):
            known = _simulated(line, CLOSER * ITEMS)
        if len(_known) > 1_000:
            _known.clear()
        _known[line.physics] = known
    return known


def overloaded(line: Line) -> bool:
    return line.item_rate > of(line).mean


def tightest_buffer(line: Line) -> int:
    """The station whose buffer, with no limit, would add the most."""
    limited = [k for k, station in enumerate(line.stations) if station.buffer is not None]
    limited = sorted(limited, key=lambda k: abs(k - 0.5 - line.bottleneck))[:MOST_BUFFERS]

    def without(k: int) -> float:
        stations = list(line.stations)
        stations[k] = replace(stations[k], buffer=None)
        return float(1 / _paces(replace(line, stations=tuple(stations)), ITEMS // 4).mean())

    return max(limited, key=without) if limited[1:] else limited[0]


def _simulated(line: Line, items: int) -> Capacity:
    paces = _paces(line, items)
    mean, error = 1 / paces.mean(), paces.std(ddof=1) / paces.mean() / math.sqrt(len(paces))
    if mean * (1 + max(2 * error, NEGLIGIBLE)) >= line.capacity:
        return Capacity(line.capacity, line.capacity)
    return Capacity(float(mean), float(min(line.capacity, mean * (1 + ERRORS * error))))


def _paces(line: Line, items: int) -> Array:
    """The time for an item in each batch, when the first station never lacks a part."""
    from evaluators.kernels.events import runs

    tightest = line.stations[line.bottleneck]
    line = replace(line, demand=Deterministic(tightest.occupancy), size=None, hours=None)
    places = sum(station.machines + (station.buffer or 0) for station in line.stations)
    weekly = line.capacity * line.week
    parts = int(min(min(places, 50_000) + 2 * weekly + 2_000, line.most_parts))
    start, total = 2 * parts, int(min(max(BATCHES * items, BATCHES * weekly), 10**7))
    ticks = clock.ticks_per_unit(line)
    tables, ends = Timetables.of(line, ticks), [0]

    def counted() -> Iterator[Chunk]:
        for chunk in Streams(line, ticks, 0, 0).chunks(0, start + total):
            if chunk.measured:
                ends.append(ends[-1] + len(chunk.gaps))
                yield chunk

    # In the bottleneck's own hours, so that it matters little where in the week a batch ends.
    times = [
        tables.stations[line.bottleneck].between(0, x)
        for x in runs.saturated(line, tables, parts, counted())
    ]
    first = int(np.searchsorted(ends[1:], start))
    edges = np.unique(np.linspace(first, len(times) - 1, BATCHES + 1).astype(int))
    paces = np.diff(np.array(times)[edges]) / np.diff(np.array(ends[1:])[edges])
    return np.asarray(paces / ticks / open_share(tightest.hours))
