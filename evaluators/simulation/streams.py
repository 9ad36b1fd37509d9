"""Common random numbers: the customers of one replication, the same for every policy.

A customer brings the processing times of the parts that their purchase would release, so two
policies stay in step after one of them turns a customer away. Each purpose has its own stream.
The warm-up is drawn backwards from the first measured customer, so that a shorter warm-up is the
end of a longer one.
"""

import hashlib
import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.model.distributions import Deterministic, Distribution
from evaluators.model.hours import WEEK
from evaluators.model.line import Line, Station
from evaluators.simulation.timetable import Timetable

CHUNK = 16_384  # parts
GOOD = -1
NO_SIZES = np.zeros(0, np.int64)

Integers = NDArray[np.int64]


class _Customers(NamedTuple):
    """The fields that every chunk has."""

    first: int  # the first one's number: negative in the warm-up
    measured: bool
    gaps: Array  # on the clock
    reluctance: Array  # uniform: a customer accepts the lead time if this is below q
    work: Array  # by station and part, rework and repairs included


class Chunk(_Customers):
    """Consecutive customers, with the parts that each would release. Times are in ticks.

    A customer brings `sizes` items. For each item there are the parts that will be scrapped, and
    then a good one. Without `sizes` and `fates`, each customer brings one good part.

    Plugins unpack a chunk, so its length as a tuple is fixed: the five fields of `_Customers`,
    and `sizes` and `fates` after them only on a line with order sizes or scrap. Whatever else a
    chunk comes to hold must be an attribute alone.
    """

    def __new__(
        cls,
        first: int,
        measured: bool,
        gaps: Array,
        reluctance: Array,
        work: Array,
        sizes: Integers | None = None,
        fates: Integers | None = None,
    ) -> Self:
        values = (first, measured, gaps, reluctance, work)
        if sizes is None and fates is None:
            return tuple.__new__(cls, values)
        if sizes is None or fates is None:
            raise TypeError("a chunk takes both sizes and fates, or neither")
        chunk = tuple.__new__(cls, (*values, sizes, fates))
        vars(chunk).update(sizes=sizes, fates=fates, _fields=(*cls._fields, "sizes", "fates"))
        return chunk

    @cached_property
    def sizes(self) -> Integers:
        """For each customer, the items that they want."""
        return np.ones(len(self.gaps), np.int64)

    @cached_property
    def fates(self) -> Integers:
        """For each part, the station that scraps it, or GOOD."""
        return np.full(len(self.gaps), GOOD)

    @property
    def item_count(self) -> int:
        """The items that all its customers want."""
        return int(self.sizes.sum()) if "sizes" in self._fields else len(self.gaps)

    # A named tuple's own versions of these three know only of five fields.

    @classmethod
    def _make(cls, iterable: Iterable[Any]) -> Self:  # type: ignore[override]
        return cls(*iterable)

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | changes)

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self._asdict().items())
        return f"Chunk({fields})"


def chunk_length(line: Line) -> int:
    """In customers."""
    return max(1, int(CHUNK / line.sizes.mean / line.visits[0]))


class Streams:
    def __init__(
        self, line: Line, ticks: float, seed: int, replication: int, tables: bool = True
    ) -> None:
        self._line, self._ticks, self._tables = line, ticks, tables
        self._name = f"{seed}/{replication}"
        self._rng = np.random.Generator(np.random.SFC64(0))
        self._length = chunk_length(line)

    def chunks(self, warmup: int, customers: int) -> Iterator[Chunk]:
        """The warm-up, the measured customers, and those who could still overtake them."""
        line, length = self._line, self._length
        before = [(done, min(length, warmup - done)) for done in reversed(range(0, warmup, length))]
        pieces = [(f"before {done}", -done - n, n) for done, n in before]
        pieces += [
            (f"from {x}", x, min(length, customers - x)) for x in range(0, customers, length)
        ]
        if line.overtaking or line.visits[0] > 1:
            n = 256 + 4 * sum(station.machines for station in line.stations)
            pieces.append(("after", customers, min(n if line.visits[0] == 1 else 4 * n, length)))
        chunks = (self._draw(name, first, n, 0 <= first < customers) for name, first, n in pieces)
        return self._in_the_week(chunks, pieces[: len(before)]) if line.week else chunks

    def _in_the_week(
        self, chunks: Iterator[Chunk], warmup: list[tuple[str, int, int]]
    ) -> Iterator[Chunk]:
        """Count the first gap from a Monday at 00:00, and leave out the demand's closed hours.

        Measuring starts at a random moment of those hours, so that no part of the week is favoured.
        """
        table = Timetable(self._line.hours, self._ticks)
        weekly = (
            table.weekly if self._line.hours else WEEK * round(self._line.week / WEEK * self._ticks)
        )
        start = int(self._stream("weekday").random() * weekly)
        now = (start - sum(int(self._gaps(name, n).sum()) for name, _, n in warmup)) % weekly
        last = 0
        for chunk in chunks:
            times = now + np.cumsum(chunk.gaps.astype(np.int64))
            now, times = int(times[-1]), table.on_the_clock(times)
            yield chunk._replace(gaps=np.diff(times, prepend=last).astype(float))
            last = int(times[-1])

    def _state(self, purpose: str) -> NDArray[np.uint64]:
        return np.frombuffer(hashlib.sha256(f"{self._name}/{purpose}".encode()).digest(), "<u8")

    def _times(self, time: Distribution, purpose: str, out: Array) -> Array:
        """Fill `out` with times in ticks."""
        if self._tables and not isinstance(time, Deterministic):
            from evaluators.simulation import tables

            if (table := tables.table_of(time)) is not None:
                tables.draw(table, self._state(purpose), self._ticks, out)
                return out
        if isinstance(time, Deterministic):
            out.fill(np.rint(time.mean * self._ticks))
            return out
        np.multiply(time.draw(self._stream(purpose), len(out)), self._ticks, out=out)
        return np.rint(out, out=out)

    def _stream(self, purpose: str) -> np.random.Generator:
        # Setting the state from a hash is ten times as quick as seeding a new generator.
        self._rng.bit_generator.state = {
            "bit_generator": "SFC64",
            "state": {"state": self._state(purpose)},
            "has_uint32": 0,
            "uinteger": 0,
        }
        return self._rng

    def _draw(self, name: str, first: int, n: int, measured: bool) -> Chunk:
        line, order = self._line, slice(None, None, -1 if first < 0 else 1)
        gaps, reluctance = self._gaps(name, n), self._stream(f"{name}/patience").random(n)
        single = not line.size and line.visits[0] == 1
        sizes = NO_SIZES if single else line.sizes.draw(self._stream(f"{name}/size"), n)
        fates = self._fates(name, int(sizes.sum()), order) if line.visits[0] > 1 else None
        work = np.empty(
            (len(line.stations), n if single else sizes.sum() if fates is None else len(fates))
        )
        for k, station in enumerate(line.stations):
            purpose = f"{name}/station {k + 1}"
            self._times(station.time, purpose, work[k])
            self._add_rework(station, work[k], purpose)
            if station.breakdowns:
                self._add_repairs(station, work[k], purpose)
        gaps, reluctance, work = (
            np.ascontiguousarray(x[..., order]) for x in (gaps, reluctance, work)
        )
        if single:
            return Chunk(first, measured, gaps, reluctance, work)
        fates = np.full(work.shape[1], GOOD) if fates is None else fates
        bad = np.flatnonzero(fates != GOOD)
        work[:, bad] *= np.arange(len(work))[:, None] <= fates[bad]  # it never gets further
        sizes = np.ascontiguousarray(sizes[order])
        return Chunk(first, measured, gaps, reluctance, work, sizes, fates)

    def _gaps(self, name: str, n: int) -> Array:
        return self._times(self._line.demand, f"{name}/demand", np.empty(n))

    def _failures(self, purpose: str, chance: float, n: int) -> Integers:
        """How often each of n things fails before it first succeeds."""
        return (self._stream(purpose).standard_exponential(n) / -math.log(chance)).astype(np.int64)

    def _fates(self, name: str, items: int, order: slice) -> Integers:
        line = self._line
        bad = self._failures(f"{name}/scrap", 1 - 1 / line.visits[0], items)[order]
        scrapped = np.cumsum(
            [at.scrap * x for at, x in zip(line.stations, line.visits, strict=True)]
        )
        uniforms = self._stream(f"{name}/scrapped at").random(int(bad.sum()))[order]
        fates = np.zeros(items + len(uniforms), np.int64)
        fates[np.cumsum(bad + 1) - 1] = GOOD
        fates[fates != GOOD] = np.searchsorted(scrapped[:-1], uniforms * scrapped[-1], "right")
        return fates

    def _add_rework(self, station: Station, work: Array, purpose: str) -> None:
        if station.rework:
            again = self._failures(f"{purpose}/rework", station.rework, len(work))
            times = self._times(station.time, f"{purpose}/again", np.empty(again.sum()))
            work += np.bincount(np.repeat(np.arange(len(work)), again), times, len(work))

    def _add_repairs(self, station: Station, work: Array, purpose: str) -> None:
        """Failures are a Poisson process along the work done, so few numbers need drawing."""
        from evaluators.simulation.tables import add_repairs

        assert station.breakdowns
        total, uptime = work.sum(), station.breakdowns.mean_uptime * self._ticks
        rng, batch = self._stream(f"{purpose}/uptime"), int(total / uptime * 1.1) + 16
        uptimes = rng.standard_exponential(batch)
        while uptimes.sum() * uptime <= total * (1 + 1e-9):
            uptimes = np.append(uptimes, rng.standard_exponential(batch))
        repairs = self._times(
            station.breakdowns.repair, f"{purpose}/repair", np.empty(len(uptimes))
        )
        add_repairs(work, uptimes * uptime, repairs)
