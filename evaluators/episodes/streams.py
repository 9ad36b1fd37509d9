"""The customers of an episode, with its repairs added to the work of their parts.

A failure comes with the work, so it is likelier on a part whose processing is long. Each falls on
one of the parts of a *block* of customers, with a chance in proportion to its processing time. The
forced failure is also weighted by the work in its block, which makes that exact.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from evaluators.common import Array
from evaluators.episodes.draw import Episode, Failure, repair_time
from evaluators.simulation.streams import GOOD, Chunk, Segment, Streams, tail_customers
from evaluators.theory.rare_failures import RareFailures

# More make the weight vary less, and lengthen each run.
BLOCK_CUSTOMERS = 128
# The memory for chunks that are kept, so that an episode's runs need not each draw them again.
KEPT_BYTES = 32 * 2**20


class EpisodeStreams(Streams):
    """The random streams of one episode, on the calm line.

    Attributes:
        relative_work: The work in the forced failure's block over its mean. It is known once the
            run with that failure has been drawn.
    """

    def __init__(self, rare: RareFailures, ticks: float, seed: int, name: str) -> None:
        """Name the streams. No other episode or replication may have the same `name`."""
        super().__init__(rare.calm, ticks, seed, name)
        self._rare = rare
        self._seed_and_name = (seed, name)
        self._failures: list[Failure] = []
        self._forced: Failure | None = None
        self._kept: dict[Segment, Chunk] = {}
        self._kept_bytes = 0
        self._repair_time = cache(partial(repair_time, rare))
        self.relative_work = 1.0

    def run(self, episode: Episode, before: int, after: int, forced: bool) -> Iterator[Chunk]:
        """Draw one of the two runs of an episode. It must be used up before the next is drawn.

        Args:
            episode: The episode.
            before: The least number of customers before the forced failure.
            after: The measured customers after the forced failure's block.
            forced: Whether this is the run with the forced failure.
        """
        # Where parts overtake each other, a failure can delay those of earlier customers.
        lead = tail_customers(self._line)
        failures = [*episode.smaller, episode.forced] if forced else episode.smaller
        self._failures = [x._replace(position=x.position + lead) for x in failures]
        self._forced = self._failures[-1] if forced else None
        return self.chunks(max(before - lead, 1), lead + BLOCK_CUSTOMERS + after)

    def _draw_chunk(self, segment: Segment) -> Chunk:
        chunk = self._calm_chunk(segment)
        stop = segment.first + segment.customers
        failures = [x for x in self._failures if segment.first <= x.position < stop]
        if failures:
            processing = self._processing(segment)
            chunk = chunk._replace(work=chunk.work.copy())
            for failure in failures:
                self._add_repair(chunk, processing, failure)
        return chunk

    def _calm_chunk(self, segment: Segment) -> Chunk:
        """Return a segment's customers without the rare failures. They must not be changed."""
        if chunk := self._kept.get(segment):
            return chunk
        chunk = super()._draw_chunk(segment)
        if self._kept_bytes < KEPT_BYTES:
            self._kept[segment] = chunk
            self._kept_bytes += sum(x.nbytes for x in chunk if isinstance(x, np.ndarray))
        return chunk

    def _processing(self, segment: Segment) -> Array:
        """Return a segment's work, without repairs at the rare kinds' stations, shape (K, M)."""
        if any(self._line.stations[kind.station].failures for kind in self._rare.kinds):
            return self._without_failures._draw_chunk(segment).work
        return self._calm_chunk(segment).work

    @cached_property
    def _without_failures(self) -> Streams:
        """The same streams for a line that never fails, whose work is the processing alone."""
        line = self._line
        stations = (replace(at, breakdowns=None, more_breakdowns=()) for at in line.stations)
        return Streams(replace(line, stations=tuple(stations)), self._ticks, *self._seed_and_name)

    def _add_repair(self, chunk: Chunk, processing: Array, failure: Failure) -> None:
        """Add a failure's repair to one part of its block, given the processing times (K, M)."""
        rare = self._rare
        line = self._line
        station = rare.kinds[rare.cells.kinds[failure.cell]].station
        first = failure.position - chunk.first
        stop = min(first + BLOCK_CUSTOMERS, len(chunk.gaps))
        first_part, stop_part = _first_parts(chunk)[[first, stop]]
        work_so_far = np.cumsum(processing[station, first_part:stop_part])
        total = float(work_so_far[-1])
        if failure is self._forced:
            per_customer = line.sizes.mean * line.visits[station] * line.stations[station].work
            self.relative_work = total / ((stop - first) * per_customer * self._ticks)
        if total:
            (share,) = self.uniforms(f"part of {failure.position}/{failure.cell}", 1)
            part = first_part + np.searchsorted(work_so_far, share * total, "right")
            chunk.work[station, part] += np.rint(self._repair_time(failure) * self._ticks)


def _first_parts(chunk: Chunk) -> Array:
    """Return the index of each customer's first part, and then the number of parts: (N + 1,)."""
    first_of_item = np.append(0, np.flatnonzero(chunk.fates == GOOD) + 1)
    return np.asarray(first_of_item[np.append(0, np.cumsum(chunk.sizes))])
