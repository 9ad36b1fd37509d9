"""Telling a run that is alive from one that was killed.

A live run holds a read lock on a small file beside the store. The system drops the lock however
the process ends, and SQLite provides the locking on every platform.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from tuner.storage.database import uri


@contextmanager
def alive(store: Path, run: str) -> Iterator[None]:
    for stale in _locks(store, run):
        if not _is_held(stale):
            _remove(stale)
    path = store.resolve().with_name(f"{store.resolve().name}-{run}-{os.urandom(4).hex()}.lock")
    try:
        with closing(sqlite3.connect(":memory:", isolation_level=None)) as lock:
            # Where this cannot be written the store cannot either, and will say so.
            with suppress(sqlite3.Error):
                lock.execute("ATTACH ? AS held", (str(path),))
                lock.execute("BEGIN")
                lock.execute("SELECT count(*) FROM held.sqlite_master").fetchall()
            yield
    finally:
        _remove(path)


def is_alive(store: Path, run: str) -> bool:
    return any(map(_is_held, _locks(store, run)))


def _locks(store: Path, run: str) -> list[Path]:
    prefix = f"{store.resolve().name}-{run}-"
    return [path for path in store.resolve().parent.glob("*.lock") if path.name.startswith(prefix)]


def _is_held(path: Path) -> bool:
    try:
        # The short wait is for another process that is asking the same question.
        with closing(sqlite3.connect(f"{uri(path)}?mode=rw", timeout=0.05, uri=True)) as probe:
            probe.execute("PRAGMA journal_mode = OFF")
            probe.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        return error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY
    return False


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
