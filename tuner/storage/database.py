"""Opening the store's SQLite file: creating it safely, and leaving any other file untouched.

A store is recognised by two numbers in SQLite's file header. The application id says that the file
is line-tuner's, and the user version is the number of its format.
"""

import os
import sqlite3
import time
from collections import Counter
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

from tuner.errors import InputError

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"LTun", "big")

# The header of an SQLite file: how it begins, its length, and where the two numbers are in it.
SQLITE_MAGIC = b"SQLite format 3\0"
HEADER_BYTES = 100
USER_VERSION_BYTES = slice(60, 64)
APPLICATION_ID_BYTES = slice(68, 72)

# How long to wait for another process's lock. Longer outlasts more writers, and hides a hung one.
BUSY_SECONDS = 60
RETRY_SECONDS = 0.01  # between tries, where SQLite does not wait by itself
# A store up to this size is checked for damage when it is opened. A larger one would take too long,
# so its damage is found when it is met.
MAX_CHECKED_BYTES = 64 * 2**20

UNWRITABLE_CODES = (
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_FULL,
)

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
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)

_open_connections: Counter[Path] = Counter()  # of this process, by resolved path


def connect(path: Path, write: bool) -> sqlite3.Connection:
    """Open the store at `path`, in autocommit mode. End the connection with `close`.

    For writing, a missing or empty store is created. For reading, an empty store in memory stands
    in for it.

    Raises:
        InputError: The path cannot be a store, or holds another program's file, a newer format or
            a damaged store.
        sqlite3.Error: SQLite cannot open or prepare the file.
    """
    size = _check_file(path)
    if write and not path.parent.is_dir():
        message = f"{path}: the folder for the store does not exist"
        if path.parts[0] == "sqlite:":
            message += "; give a file's path, not a URL"
        raise InputError(message)
    db = _connect_to_file(path, write) if size or write else _connect_to_memory()
    try:
        if not write and _is_blank(db):
            db.close()
            db = _connect_to_memory()
        _create_schema_if_blank(db)
        _check_database(db, path, size)
        if write:
            _enable_write_ahead_log(db)
            db.execute("PRAGMA synchronous = NORMAL")
    except BaseException:
        db.close()
        raise
    _open_connections[path.resolve()] += 1
    return db


def close(db: sqlite3.Connection, path: Path) -> None:
    """Close a connection that `connect` opened for this path."""
    db.close()
    _open_connections[path.resolve()] -= 1


def uri(path: PurePath) -> str:
    """Return the `file:` URI by which SQLite opens an absolute path.

    SQLite takes no host in a URI, so the server of a Windows share stays in the path.
    """
    text = path.as_posix()
    if not text.startswith("/"):  # it starts with a Windows drive
        text = f"/{text}"
    quoted = quote(os.fsencode(text), safe="/:")
    return f"file://{quoted}"


def damaged_error(path: Path, cause: str) -> InputError:
    """Return the error to raise for a store that is damaged in the way that `cause` says."""
    return InputError(
        f"{path}: the store is damaged ({cause}). Restore a copy, or choose another with --db"
    )


def primary_code(error: sqlite3.Error) -> int:
    """Return the primary result code of an error, which is the low byte of its extended code."""
    return error.sqlite_errorcode & 0xFF


def _check_file(path: Path) -> int:
    """Refuse a path that holds anything but a store, and return the file's size, or 0 if none."""
    try:
        if not path.exists():
            return 0
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path}: this is not a file, so it cannot be the store")
        # Closing a second handle would drop this process's locks on the file.
        if size and not _open_connections[path.resolve()]:
            _check_header(path)
    except InputError:  # which is a ValueError too
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot open the store: {error}") from None
    return size


def _check_header(path: Path) -> None:
    """Check the header without SQLite, which may write to a file just by opening it."""
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
    if not header:
        return
    if not header.startswith(SQLITE_MAGIC):
        raise InputError(
            f"{path}: this is not an SQLite database, or a damaged one; choose another with --db"
        )
    if len(header) < HEADER_BYTES:
        raise damaged_error(path, "it is cut short")
    application_id = int.from_bytes(header[APPLICATION_ID_BYTES], "big")
    version = int.from_bytes(header[USER_VERSION_BYTES], "big")
    _check_identity(path, application_id, version)


def _check_identity(path: Path, application_id: int, version: int) -> None:
    """Refuse another program's database, and a store in a format that is newer than ours."""
    if application_id != APPLICATION_ID:
        raise InputError(
            f"{path}: this is another program's database, not a line-tuner store; "
            "choose another with --db"
        )
    if version > FORMAT:
        raise InputError(
            f"{path}: the store has format {version}, and this version of line-tuner reads "
            f"format {FORMAT}; upgrade line-tuner"
        )


def _connect_to_memory() -> sqlite3.Connection:
    return sqlite3.connect(":memory:", isolation_level=None)


def _connect_to_file(path: Path, write: bool) -> sqlite3.Connection:
    """Open the file. For reading, this works on a full or read-only disk too."""
    address = uri(path.resolve())
    db = sqlite3.connect(address, timeout=BUSY_SECONDS, isolation_level=None, uri=True)
    try:
        _is_blank(db)  # SQLite opens the file only at the first query
    except sqlite3.Error as error:
        db.close()
        if write or primary_code(error) not in UNWRITABLE_CODES:
            raise
        return _connect_without_log_index(path)
    return db


def _connect_without_log_index(path: Path) -> sqlite3.Connection:
    """Open a store for reading where SQLite cannot write its index of the write-ahead log."""
    address = uri(path.resolve())
    log = Path(f"{path.resolve()}-wal")
    log_has_content = log.exists() and log.stat().st_size > 0
    if not log_has_content:
        return sqlite3.connect(f"{address}?immutable=1", isolation_level=None, uri=True)
    db = sqlite3.connect(address, timeout=BUSY_SECONDS, isolation_level=None, uri=True)
    db.execute("PRAGMA locking_mode = EXCLUSIVE")  # which keeps the index in memory
    return db


def _first_value(db: sqlite3.Connection, query: str) -> Any:
    """Return the first column of the first row that a query gives."""
    return db.execute(query).fetchone()[0]


def _is_blank(db: sqlite3.Connection) -> bool:
    """Tell whether the database has no tables yet."""
    return not _first_value(db, "SELECT count(*) FROM sqlite_master")


def _create_schema_if_blank(db: sqlite3.Connection) -> None:
    """Create the tables in one transaction, unless another process gets there first."""
    if not _is_blank(db):
        return
    with db:
        db.execute("BEGIN IMMEDIATE")
        if _is_blank(db):
            for statement in SCHEMA:
                db.execute(statement)


def _check_database(db: sqlite3.Connection, path: Path, size: int) -> None:
    """Check that an open database is a store of ours and, unless it is large, that it is sound."""
    application_id = _first_value(db, "PRAGMA application_id")
    version = _first_value(db, "PRAGMA user_version")
    _check_identity(path, application_id, version)
    if size <= MAX_CHECKED_BYTES:
        verdict = _first_value(db, "PRAGMA quick_check(1)")
        if verdict != "ok":
            raise damaged_error(path, verdict.splitlines()[-1])


def _enable_write_ahead_log(db: sqlite3.Connection) -> None:
    """Switch to a write-ahead log, with which no reader blocks a writer.

    The switch ignores the connection's timeout, so it is retried here while the file is busy.
    """
    deadline = time.monotonic() + BUSY_SECONDS
    while True:
        try:
            db.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if primary_code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(RETRY_SECONDS)
