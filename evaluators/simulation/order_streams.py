"""Draws customers with the work of their whole orders, and not that of each part.

The work of n parts is drawn as one gamma time with n times a part's mean and variance. Repairs are
drawn one by one. In the shapes, N is the number of customers and K of stations.
"""

from collections.abc import Iterator

import numpy as np

from evaluators.common import Array, Integers
from evaluators.model.line import Line
from evaluators.model.station import Station
from evaluators.simulation.streams import CHUNK_PARTS, Chunk, Segment, Streams, chunk_length


class OrderChunk(Chunk):
    """A chunk whose `work` has the shape (K, N), and is that of each customer's whole order.

    Attributes:
        stopped: The part of that work which is repairs, (K, N).
    """

    stopped: Array


class OrderStreams(Streams):
    """The random streams of one replication of a line of single machines with no scrap."""

    def __init__(
        self, line: Line, ticks: float, seed: int, replication: int | str, twin: Line | None = None
    ) -> None:
        """Name the streams.

        Args:
            line: The line whose times are drawn.
            ticks: The ticks in one of its units of time.
            seed: The seed of the run.
            replication: The number of the replication, or any name that tells it from others.
            twin: A line with the same demand. The customers are then those that it would meet in
                this replication, which are drawn in shorter chunks.
        """
        super().__init__(line, ticks, seed, replication)
        self._chunk_length = chunk_length(twin) if twin else CHUNK_PARTS

    def chunks(self, warmup: int, customers: int) -> Iterator[OrderChunk]:
        """Draw the warm-up and the measured customers, in order of time."""
        for chunk in super().chunks(warmup, customers):
            # A warm-up is drawn backwards, so that a shorter one is the end of a longer one.
            direction = slice(None, None, -1 if chunk.first < 0 else 1)
            sizes = chunk.sizes[direction]
            work = np.empty((len(self._line.stations), len(sizes)))
            stopped = np.zeros_like(work)
            for index, station in enumerate(self._line.stations):
                purpose = f"{chunk.name}/orders at {index}"
                work[index] = np.rint(self._processing(station, sizes, purpose))
                if station.breakdowns:
                    stopped[index] = self._repairs(station, sizes, purpose)
            drawn = OrderChunk(*chunk._replace(work=(work + stopped)[:, direction]))
            drawn.stopped = stopped[:, direction]
            yield drawn

    def _draw_chunk(self, segment: Segment) -> Chunk:
        """Draw the customers of a segment, with no work yet."""
        gaps, reluctance = self._arrivals(segment)
        sizes = self._sizes(segment)
        no_parts = np.empty(0, np.int64)
        return Chunk(segment.first, segment.measured, gaps, reluctance, gaps[:0], sizes, no_parts)

    def _processing(self, station: Station, sizes: Integers, purpose: str) -> Array:
        mean = station.time.mean * self._ticks
        scv = station.time.cv**2
        if not scv:
            return np.asarray(sizes * mean, float)
        return self._stream(purpose).standard_gamma(sizes / scv) * (mean * scv)

    def _repairs(self, station: Station, sizes: Integers, purpose: str) -> Array:
        """Draw each order's repairs, whose failures are a Poisson process along the mean work."""
        kind = station.breakdowns
        assert kind
        exposure = np.cumsum(sizes) * (station.time.mean / kind.mean_uptime)
        rng = self._stream(f"{purpose}/uptime")
        uptimes = rng.standard_exponential(int(1.1 * exposure[-1]) + 16)
        while uptimes.sum() <= exposure[-1]:
            uptimes = np.append(uptimes, rng.standard_exponential(len(uptimes)))
        orders = np.searchsorted(exposure, np.cumsum(uptimes))
        repairs = self.fill_times(kind.repair, f"{purpose}/repair", np.empty(len(orders)))
        return np.asarray(np.bincount(orders, repairs, len(sizes) + 1)[:-1], float)
