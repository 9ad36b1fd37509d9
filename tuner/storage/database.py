"""Opening the store's file: creating it safely, and refusing what is not ours untouched."""

import os
import sqlite3
import time
from collections import Counter
from pathlib import Path, PurePath
from urllib.parse import quote

from tuner.errors import InputError

FORMAT = 1
APPLICATION = int.from_bytes(b"LTun", "big")
MAGIC = b"SQLite format 3\0"
BUSY_SECONDS = 60
CHECKED_WHOLE = 64 * 2**20  # bytes; damage in a larger store is found when it is met

SCHEMA = (
    """CREATE TABLE results (
        source BLOB NOT NULL, replication INTEGER NOT NULL, count INTEGER NOT NULL,
        points BLOB NOT NULL, outputs BLOB NOT NULL, seconds REAL NOT NULL,
        checksum INTEGER NOT NULL)""",
    "CREATE INDEX results_by_source ON results (source, replication)",
    """CREATE TABLE runs (
        run TEXT PRIMARY KEY, kind TEXT NOT NULL, name TEXT NOT NULL, status TEXT NOT NULL,
        updated TEXT NOT NULL, version TEXT NOT NULL)""",
    "CREATE TABLE details (run TEXT PRIMARY KEY, inputs TEXT NOT NULL, result TEXT)",
    """CREATE TABLE tried (
        run TEXT PRIMARY KEY, columns TEXT NOT NULL, data BLOB NOT NULL,
        checksum INTEGER NOT NULL)""",
    f"PRAGMA application_id = {APPLICATION}",
    f"PRAGMA user_version = {FORMAT}",
)

_open: Counter[Path] = Counter()


def connect(path: Path, write: bool) -> sqlite3.Connection:
    """To read a store that does not exist is to read an empty one."""
    try:
        size = path.stat().st_size if path.exists() else 0
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a file, so it cannot be the store")
        # Closing a second handle would drop this process's locks on the file.
        if size and not _open[path.resolve()]:
            _check_header(path)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: cannot open the store: {error}") from None
    if write and not path.parent.is_dir():
        url = "; give a file's path, not a URL" if path.parts[0] == "sqlite:" else ""
        raise InputError(f"{path}: the folder for the store does not exist{url}")
    db = (
        _connect(path, write)
        if size or write
        else sqlite3.connect(":memory:", isolation_level=None)
    )
    try:
        if not write and _is_blank(db):
            db.close()
            db = sqlite3.connect(":memory:", isolation_level=None)
        _prepare(db, path, write, size)
    except BaseException:
        db.close()
        raise
    _open[path.resolve()] += 1
    return db


def close(db: sqlite3.Connection, path: Path) -> None:
    db.close()
    _open[path.resolve()] -= 1


def uri(path: PurePath) -> str:
    """SQLite takes no host in a URI, so the server of a Windows share stays in the path."""
    text = path.as_posix()
    return f"file://{'' if text.startswith('/') else '/'}{quote(os.fsencode(text), safe='/:')}"


def damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path}: the store is damaged ({cause}). Restore a copy, or choose another with --db"
    )


def _check_header(path: Path) -> None:
    """Without SQLite, which may write to a file just by opening it."""
    with path.open("rb") as file:
        header = file.read(100)
    if not header:
        return
    if not header.startswith(MAGIC):
        raise InputError(
            f"{path}: this is not an SQLite database, or a damaged one; choose another with --db"
        )
    if len(header) < 100:
        raise damaged(path, "it is cut short")
    _check_marks(path, int.from_bytes(header[68:72], "big"), int.from_bytes(header[60:64], "big"))


def _check_marks(path: Path, application: int, version: int) -> None:
    if application != APPLICATION:
        raise InputError(
            f"{path}: this is another program's database, not a line-tuner store; "
            "choose another with --db"
        )
    if version > FORMAT:
        raise InputError(
            f"{path}: the store has format {version}, and this version of line-tuner reads "
            f"format {FORMAT}; upgrade line-tuner"
        )


def _connect(path: Path, write: bool) -> sqlite3.Connection:
    address = uri(path.resolve())
    db = sqlite3.connect(address, timeout=BUSY_SECONDS, isolation_level=None, uri=True)
    try:
        _is_blank(db)
    except sqlite3.Error as error:
        db.close()
        # On a full or read-only disk SQLite cannot make its index of the log; do without one.
        unwritable = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_IOERR)
        if write or error.sqlite_errorcode & 0xFF not in (*unwritable, sqlite3.SQLITE_FULL):
            raise
        log = Path(f"{path.resolve()}-wal")
        if not (log.exists() and log.stat().st_size):
            return sqlite3.connect(f"{address}?immutable=1", isolation_level=None, uri=True)
        db = sqlite3.connect(address, timeout=BUSY_SECONDS, isolation_level=None, uri=True)
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
    return db


def _is_blank(db: sqlite3.Connection) -> bool:
    return not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]


def _prepare(db: sqlite3.Connection, path: Path, write: bool, size: int) -> None:
    if _is_blank(db):
        with db:
            db.execute("BEGIN IMMEDIATE")
            if _is_blank(db):  # unless another process got here first
                for statement in SCHEMA:
                    db.execute(statement)
    marks = (
        db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
    )
    _check_marks(path, *marks)
    if (
        size <= CHECKED_WHOLE
        and (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok"
    ):
        raise damaged(path, verdict.splitlines()[-1])
    if write:
        _use_log(db)
        db.execute("PRAGMA synchronous = NORMAL")


def _use_log(db: sqlite3.Connection) -> None:
    """With a write-ahead log no reader blocks a writer. Switching to it ignores the timeout."""
    deadline = time.monotonic() + BUSY_SECONDS
    while True:
        try:
            db.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
