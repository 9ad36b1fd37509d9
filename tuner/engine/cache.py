"""The results of one objective in memory, backed by a persistent cache such as the store.

A result is the row of outputs that one point gives on one replication. `ResultCache` holds the
results in parallel arrays, and the rest of the engine refers to a result by its row number there.
"""

from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from tuner.objective import Objective
from tuner.space import Array

IntArray: TypeAlias = NDArray[
    np.int64
]  # whole numbers: row numbers, indices or replication numbers
ArrayT = TypeVar("ArrayT", bound=NDArray[Any])

NO_ROW = -1  # the row number of a result that the cache does not hold


class Block(NamedTuple):
    """The results of points that were evaluated together on one replication.

    Attributes:
        replication: The number of the replication.
        points: The points, with shape (points, variables).
        outputs: Their outputs, with shape (points, outputs).
        seconds: The measured time of the whole evaluation.
    """

    replication: int
    points: Array
    outputs: Array
    seconds: float


class PersistentCache(Protocol):
    """Storage that keeps results between runs, under the key of their objective."""

    def load(self, key: str, replication: int) -> Iterable[Block]:
        """Return the blocks that were saved for one replication of an objective."""
        ...

    def first_replication(self, key: str) -> list[int]:
        """Return the lowest replication that has results, as a list that is empty if none has."""
        ...

    def save(self, key: str, block: Block) -> None:
        """Add a block to the results of an objective."""
        ...


def stored_blocks(
    cache: PersistentCache, objective: Objective, replication: int
) -> Iterator[Block]:
    """Yield the stored blocks of one replication, without rows that the objective cannot reuse."""
    for block in cache.load(objective.key, replication):
        reusable = objective.reusable(block.outputs)
        if reusable.all():
            yield block
        elif reusable.any():
            reusable_fraction = float(reusable.mean())
            yield Block(
                replication=replication,
                points=block.points[reusable],
                outputs=block.outputs[reusable],
                seconds=block.seconds * reusable_fraction,
            )


def point_keys(points: Array) -> list[bytes]:
    """Return a dictionary key for each row of `points`: the bytes of its 64-bit floats."""
    rows = np.ascontiguousarray(points + 0.0)  # adding 0.0 turns -0.0 into 0.0
    bytes_per_row = 8 * rows.shape[1]
    keys: list[bytes] = rows.view(f"V{bytes_per_row}").ravel().tolist()
    return keys


def with_capacity(array: ArrayT, size: int) -> ArrayT:
    """Return the array if it has at least `size` rows, and otherwise a copy padded with zeros.

    A copy is at least half as long again, so that appending takes amortised constant time.
    """
    if size <= len(array):
        return array
    capacity = max(size, len(array) * 3 // 2)
    larger = np.zeros((capacity, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger  # type: ignore[return-value]


class ResultCache:
    """A table of one objective's results, with a row for each pair of point and replication.

    A row is *claimed* when its evaluation is planned, so that no other job plans it again, and is
    *filled* when its outputs arrive. The stored results of a replication are loaded when that
    replication is first asked for. The arrays may have spare rows beyond `size`.

    Attributes:
        size: The number of rows that have been claimed, whether or not they are filled.
        points: The point of each row, with shape (rows, variables).
        replication: The replication number of each row.
        outputs: The outputs of each row, with shape (rows, outputs).
        seconds: The measured time of each row's evaluation, which is 0 until the row is filled.
    """

    def __init__(self, objective: Objective, cache: PersistentCache | None) -> None:
        """Start an empty table, which loads from and saves to `cache` if there is one."""
        self._objective = objective
        self._persistent = cache
        self._row_numbers: dict[int, dict[bytes, int]] = {}  # by replication, then by point's key
        self.size = 0
        self.points = np.zeros((0, len(objective.names)))
        self.replication = np.zeros(0, np.int64)
        self.outputs = np.zeros((0, 0))
        self.seconds = np.zeros(0)

    def find(self, keys: list[bytes], replications: range) -> IntArray:
        """Look up results by the keys that `point_keys` gives for their points.

        Returns:
            Row numbers with shape (points, replications), and `NO_ROW` where none is claimed.
        """
        rows = np.empty((len(replications), len(keys)), np.int64)
        for found, replication in zip(rows, replications, strict=True):
            row_by_key = self._row_by_key(replication)
            found[:] = list(map(row_by_key.get, keys, repeat(NO_ROW)))
        return rows.T

    def filled(self, rows: IntArray) -> NDArray[np.bool_]:
        """Tell which of these rows have their outputs. A row that is only claimed took no time."""
        seconds = np.append(self.seconds, 0.0)  # `NO_ROW` indexes this last element
        return np.asarray(seconds[rows] > 0)

    def claim(self, points: Array, replication: int) -> IntArray:
        """Add an unfilled row for each of these distinct points, and return the row numbers."""
        row_by_key = self._row_by_key(replication)
        first = self.size
        end = first + len(points)
        self.size = end
        row_by_key.update(zip(point_keys(points), range(first, end), strict=True))
        self.points = with_capacity(self.points, end)
        self.seconds = with_capacity(self.seconds, end)
        self.replication = with_capacity(self.replication, end)
        self.points[first:end] = points
        self.replication[first:end] = replication
        return np.arange(first, end)

    def drop_claims(self) -> None:
        """Forget the rows that were claimed and never filled, so that they are computed anew."""
        unfilled = np.flatnonzero(self.seconds[: self.size] == 0)
        for row in unfilled.tolist():
            replication = int(self.replication[row])
            row_by_key = self._row_numbers[replication]
            (key,) = point_keys(self.points[row : row + 1])
            if row_by_key.get(key) == row:
                del row_by_key[key]

    def fill(self, block: Block) -> None:
        """Write new results into their claimed rows, and save them in the persistent cache."""
        replications = range(block.replication, block.replication + 1)
        rows = self.find(point_keys(block.points), replications)
        self._write(rows[:, 0], block)
        if self._persistent:
            self._persistent.save(self._objective.key, block)

    def adopt(self, block: Block) -> int:
        """Return the row of one result that was made elsewhere, adding it if it is new.

        It is not saved, since nothing shows that this objective would give the same.
        """
        replications = range(block.replication, block.replication + 1)
        (rows,) = self.find(point_keys(block.points), replications)
        if rows[0] == NO_ROW:
            rows = self.claim(block.points, block.replication)
            self._write(rows, block)
        return int(rows[0])

    def _write(self, rows: IntArray, block: Block) -> None:
        """Copy a block's outputs into these rows, and divide its time equally among them."""
        self.outputs = with_capacity(self.outputs, self.size)
        # Stored rows may lack outputs that were added since. Those are unknown, and so NaN.
        width = block.outputs.shape[1]
        new_columns = width - self.outputs.shape[1]
        if new_columns > 0:
            padding = ((0, 0), (0, new_columns))
            self.outputs = np.pad(self.outputs, padding, constant_values=np.nan)
        self.outputs[rows, :width] = block.outputs
        self.outputs[rows, width:] = np.nan
        self.seconds[rows] = block.seconds / len(rows)

    def _row_by_key(self, replication: int) -> dict[bytes, int]:
        """Return the row of each point on one replication, loading stored results on first use."""
        if replication not in self._row_numbers:
            self._row_numbers[replication] = {}
            if self._persistent:
                for block in stored_blocks(self._persistent, self._objective, replication):
                    rows = self.claim(block.points, replication)
                    self._write(rows, block)
        return self._row_numbers[replication]
