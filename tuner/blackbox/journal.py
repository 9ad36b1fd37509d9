"""What an `Optimizer` has handed out and been told, kept in a store so that it can be replayed.

The entries are blocks of results under a key that older releases never ask for, and so need no new
format. An entry's number is the block's replication. Entry 0 holds a hash of the problem. Each row
of a later one holds a trial's point, and outputs in one of two layouts:

    handed out   [0, the trial's replication]
    told         [1, the trial's number, its row of outputs...]
"""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tuner.engine.cache import Block
from tuner.errors import InputError
from tuner.session import digest
from tuner.space import Array
from tuner.storage.store import Store

HANDED_OUT = 0
TOLD = 1
HASH_DIGITS = 12  # hexadecimal, which a float holds exactly


class Entry(NamedTuple):
    """One trial that was handed out, or one result.

    Attributes:
        point: The trial's point.
        number: Its replication if it was handed out, and its own number if it was told.
        outputs: Its row of outputs, or None if it was handed out.
    """

    point: Array
    number: int
    outputs: Array | None = None


class Journal:
    """The entries under one name in a store, which is open only while they are read or written."""

    def __init__(self, db: str | os.PathLike[str], name: str, problem: object) -> None:
        """Begin the journal, or check that the one which exists is of the same `problem`.

        Raises:
            InputError: If it is of another.
        """
        self._db = Path(db).resolve()
        self._key = digest(["optimizer", name])
        self._next = 1
        own = np.array([[float(int(digest(problem)[:HASH_DIGITS], 16))]])
        with self.opened() as store:
            stored = next(store.load(self._key, 0), None)
            if not stored:
                store.save(self._key, Block(0, own, own, 0.0))
            elif stored.points != own:
                raise InputError(
                    f"{os.fspath(db)} holds {name!r} with another space, seed, noisy or outputs "
                    "with targets. Give the same again, or another name and its best() as history"
                )

    @contextmanager
    def opened(self) -> Iterator[Store]:
        """Open the store, and commit what was saved on leaving."""
        with closing(Store(self._db, write=True)) as store:
            yield store
            store.flush()

    def unread(self, store: Store) -> Iterator[Entry]:
        """Yield the entries that are new to this object, oldest first."""
        while blocks := list(store.load(self._key, self._next)):
            self._next += 1
            for block in blocks:
                for point, (kind, number, *row) in zip(block.points, block.outputs, strict=True):
                    yield Entry(point, int(number), np.array(row) if kind == TOLD else None)

    def append(self, store: Store, entries: list[Entry]) -> None:
        """Add entries that are all of one kind."""
        if not entries:
            return
        rows = [
            [HANDED_OUT, number] if outputs is None else [TOLD, number, *outputs]
            for _, number, outputs in entries
        ]
        points = np.array([entry.point for entry in entries], float)
        store.save(self._key, Block(self._next, points, np.array(rows, float), 0.0))
        store.flush()
        self._next += 1
