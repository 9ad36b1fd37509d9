"""Telling a run that is alive from one that was killed.

A live run holds a read lock on a small file beside the store, named `STORE-RUN-RANDOM.lock`. The
system drops the lock however the process ends, and SQLite provides the locking on every platform.
The random part lets several processes work on the same run.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from tuner.storage.database import primary_code, uri

# A probe waits this long for another process that is probing the same file. Every probe of a live
# run takes this long too.
PROBE_SECONDS = 0.05


@contextmanager
def marked_alive(store: Path, run: str) -> Iterator[None]:
    """Mark the run with this id as alive for the length of a `with` block.

    Lock files that killed processes have left for the same run are removed first.
    """
    for old_file in _lock_files(store, run):
        if not _is_locked(old_file):
            _remove(old_file)
    store_file = store.resolve()
    random_part = os.urandom(4).hex()
    lock_file = store_file.with_name(f"{store_file.name}-{run}-{random_part}.lock")
    try:
        with closing(sqlite3.connect(":memory:", isolation_level=None)) as holder:
            # Where this cannot be written the store cannot either, and will say so.
            with suppress(sqlite3.Error):
                holder.execute("ATTACH ? AS held", (str(lock_file),))
                # A read in a transaction that is left open keeps the lock.
                holder.execute("BEGIN")
                holder.execute("SELECT count(*) FROM held.sqlite_master").fetchall()
            yield
    finally:
        _remove(lock_file)


def is_alive(store: Path, run: str) -> bool:
    """Tell whether any process is working on the run with this id."""
    return any(_is_locked(path) for path in _lock_files(store, run))


def _lock_files(store: Path, run: str) -> list[Path]:
    """List the lock files of a run, whether or not they are still locked."""
    store_file = store.resolve()
    prefix = f"{store_file.name}-{run}-"
    return [path for path in store_file.parent.glob("*.lock") if path.name.startswith(prefix)]


def _is_locked(path: Path) -> bool:
    """Probe a lock file by trying to lock it exclusively, which fails while it has a reader."""
    address = f"{uri(path)}?mode=rw"  # this mode does not create a file that has gone
    try:
        with closing(sqlite3.connect(address, timeout=PROBE_SECONDS, uri=True)) as probe:
            probe.execute("PRAGMA journal_mode = OFF")
            probe.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        return primary_code(error) == sqlite3.SQLITE_BUSY
    return False


def _remove(path: Path) -> None:
    """Delete a file if that is possible."""
    with suppress(OSError):
        path.unlink()
