"""Common random numbers: the customers of one replication, the same for every policy.

A customer brings the processing times of the part that their purchase would release, so two
policies stay in step after one of them turns a customer away. Each purpose has its own stream.
The warm-up is drawn backwards from the first measured customer, so that a shorter warm-up is the
end of a longer one.
"""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from evaluators.common import Array
from evaluators.line import Line, Station

CHUNK = 16_384


class Chunk(NamedTuple):
    """Consecutive customers. Times are in ticks."""

    first: int  # the first one's number: negative in the warm-up
    measured: bool
    gaps: Array
    reluctance: Array  # uniform: a customer accepts the lead time if this is below q
    work: Array  # by station and customer, repairs included


class Streams:
    def __init__(self, line: Line, ticks: float, seed: int, replication: int) -> None:
        self._line, self._ticks = line, ticks
        self._name = f"{seed}/{replication}"
        self._rng = np.random.Generator(np.random.SFC64(0))

    def chunks(self, warmup: int, customers: int) -> Iterator[Chunk]:
        """The warm-up, the measured customers, and those who could still overtake them."""
        for done in reversed(range(0, warmup, CHUNK)):
            n = min(CHUNK, warmup - done)
            drawn = [np.ascontiguousarray(x[..., ::-1]) for x in self._draw(f"before {done}", n)]
            yield Chunk(-done - n, False, *drawn)
        for done in range(0, customers, CHUNK):
            yield Chunk(done, True, *self._draw(f"from {done}", min(CHUNK, customers - done)))
        if self._line.overtaking:
            n = 256 + 4 * sum(station.machines for station in self._line.stations)
            yield Chunk(customers, False, *self._draw("after", min(n, CHUNK)))

    def _stream(self, purpose: str) -> np.random.Generator:
        # Setting the state from a hash is ten times as quick as seeding a new generator.
        digest = hashlib.sha256(f"{self._name}/{purpose}".encode()).digest()
        self._rng.bit_generator.state = {
            "bit_generator": "SFC64",
            "state": {"state": np.frombuffer(digest, "<u8")},
            "has_uint32": 0,
            "uinteger": 0,
        }
        return self._rng

    def _draw(self, chunk: str, n: int) -> tuple[Array, Array, Array]:
        times = np.empty((len(self._line.stations) + 1, n))
        gaps = self._line.demand.draw(self._stream(f"{chunk}/demand"), n)
        self._to_ticks(gaps, times[0])
        for k, station in enumerate(self._line.stations, 1):
            work = station.time.draw(self._stream(f"{chunk}/station {k}"), n)
            self._to_ticks(work, times[k])
            self._add_repairs(station, times[k], f"{chunk}/station {k}")
        return times[0], self._stream(f"{chunk}/patience").random(n), times[1:]

    def _to_ticks(self, times: Array, out: Array) -> None:
        np.rint(np.multiply(times, self._ticks, out=out), out=out)

    def _add_repairs(self, station: Station, work: Array, purpose: str) -> None:
        """Failures are a Poisson process along the work done, so few numbers need drawing."""
        if not station.breakdowns:
            return
        done, uptime = np.cumsum(work), station.breakdowns.mean_uptime * self._ticks
        rng, batch = self._stream(f"{purpose}/uptime"), int(done[-1] / uptime * 1.1) + 16
        uptimes = rng.standard_exponential(batch)
        while (failures := np.cumsum(uptimes) * uptime)[-1] < done[-1]:
            uptimes = np.append(uptimes, rng.standard_exponential(batch))
        parts = np.searchsorted(done, failures[: np.searchsorted(failures, done[-1])], "right")
        repairs = station.breakdowns.repair.draw(self._stream(f"{purpose}/repair"), len(parts))
        self._to_ticks(repairs, repairs)
        np.add.at(work, parts, repairs)
