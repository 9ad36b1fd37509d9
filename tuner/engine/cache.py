"""The results of one objective in memory, backed by a cache."""

from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from tuner.objective import Objective
from tuner.space import Array

Rows: TypeAlias = NDArray[np.int64]
A = TypeVar("A", bound=NDArray[Any])


class Block(NamedTuple):
    """Points evaluated together on one replication."""

    replication: int
    points: Array
    outputs: Array
    seconds: float


class PersistentCache(Protocol):
    def load(self, key: str, replication: int) -> Iterable[Block]: ...

    def first_replication(self, key: str) -> list[int]: ...

    def save(self, key: str, block: Block) -> None: ...


def stored_blocks(
    cache: PersistentCache, objective: Objective, replication: int
) -> Iterator[Block]:
    """What the cache holds of one replication, without the rows that the objective cannot use."""
    for block in cache.load(objective.key, replication):
        kept = objective.reusable(block.outputs)
        if kept.all():
            yield block
        elif kept.any():
            seconds = block.seconds * float(kept.mean())
            yield Block(replication, block.points[kept], block.outputs[kept], seconds)


def identities(points: Array) -> list[bytes]:
    """A dictionary key for each point."""
    rows = np.ascontiguousarray(points + 0.0)  # -0.0 is 0.0
    keys: list[bytes] = rows.view(f"V{8 * rows.shape[1]}").ravel().tolist()
    return keys


def grown(array: A, size: int) -> A:
    """The array with room for at least this many rows; new ones are zero."""
    if size <= len(array):
        return array
    larger = np.zeros((max(size, len(array) * 3 // 2), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger  # type: ignore[return-value]


class ResultCache:
    """A row for each point and replication. A row is claimed first, and filled when computed."""

    def __init__(self, objective: Objective, cache: PersistentCache | None) -> None:
        self._objective = objective
        self._cache = cache
        self._index: dict[int, dict[bytes, int]] = {}
        self.size = 0
        self.points, self.outputs = np.zeros((0, len(objective.names))), np.zeros((0, 0))
        self.replication, self.seconds = np.zeros(0, np.int64), np.zeros(0)

    def find(self, keys: list[bytes], replications: range) -> Rows:
        """Rows by point and replication, with -1 where there is none."""
        rows = np.empty((len(replications), len(keys)), np.int64)
        for row, replication in zip(rows, replications, strict=True):
            row[:] = list(map(self._indexed(replication).get, keys, repeat(-1)))
        return rows.T

    def filled(self, rows: Rows) -> NDArray[np.bool_]:
        """A row that is only claimed has taken no time yet."""
        return np.asarray(np.append(self.seconds, 0.0)[rows] > 0)

    def claim(self, points: Array, replication: int) -> Rows:
        """New rows for distinct points."""
        index = self._indexed(replication)
        first, self.size = self.size, self.size + len(points)
        index.update(zip(identities(points), range(first, self.size), strict=True))
        self.points, self.seconds = grown(self.points, self.size), grown(self.seconds, self.size)
        self.replication = grown(self.replication, self.size)
        self.points[first : self.size], self.replication[first : self.size] = points, replication
        return np.arange(first, self.size)

    def drop_claims(self) -> None:
        """Forget the rows that were claimed and never filled, so that they are computed anew."""
        for row in np.flatnonzero(self.seconds[: self.size] == 0).tolist():
            index = self._index[int(self.replication[row])]
            (key,) = identities(self.points[row : row + 1])
            if index.get(key) == row:
                del index[key]

    def fill(self, block: Block) -> None:
        """Take in newly computed results for claimed rows, and pass them to the cache."""
        one = range(block.replication, block.replication + 1)
        self._write(self.find(identities(block.points), one)[:, 0], block)
        if self._cache:
            self._cache.save(self._objective.key, block)

    def _write(self, rows: Rows, block: Block) -> None:
        width, self.outputs = block.outputs.shape[1], grown(self.outputs, self.size)
        # Stored rows may lack outputs that were added since; those are not known.
        if (more := width - self.outputs.shape[1]) > 0:
            self.outputs = np.pad(self.outputs, ((0, 0), (0, more)), constant_values=np.nan)
        self.outputs[rows, :width], self.outputs[rows, width:] = block.outputs, np.nan
        self.seconds[rows] = block.seconds / len(rows)

    def _indexed(self, replication: int) -> dict[bytes, int]:
        if replication not in self._index:
            self._index[replication] = {}
            if self._cache:
                for block in stored_blocks(self._cache, self._objective, replication):
                    self._write(self.claim(block.points, replication), block)
        return self._index[replication]
