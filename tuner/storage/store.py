"""The SQLite store of results and runs. `docs/store.md` documents the format.

The table `results` is the persistent cache of evaluations. It has a row for each block of points,
under the key of their objective, and any run may reuse it. The tables `runs`, `details` and `tried`
hold each run's status, its inputs and result as JSON, and the points that it tried. Arrays are
stored as little-endian 64-bit floats, with a CRC-32 checksum.
"""

import hashlib
import json
import os
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tuner.engine.cache import Block
from tuner.errors import InputError, StoreError
from tuner.records import Json
from tuner.space import Array, Columns
from tuner.storage import database, liveness
from tuner.version import __version__

# Results are committed after this much work, or this much waiting. More means fewer transactions,
# and more work lost if the process is killed.
MAX_UNSAVED_SECONDS = 0.25

FLOAT_FORMAT = "<f8"
FLOAT_BYTES = 8

# SQLite's result codes, by what the user can do about them. Any other is taken to mean damage.
NO_ACCESS_CODES = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM)
DISK_CODES = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)
LOCKED_CODES = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL)


class StoredRun(NamedTuple):
    """A run as it was stored.

    Attributes:
        run: Its id.
        kind: The kind of run, such as "tune" or "maximize".
        name: The name of its study or black box.
        status: "running", "interrupted", "failed", or the status of its result.
        version: The version of line-tuner that last worked on it.
        inputs: What is needed to repeat it.
        result: The dump of its record, or None if it has none yet.
        tried: The points that it tried, as columns. This is empty unless it was asked for.
        updated: When it was last begun or finished, as an ISO 8601 timestamp in UTC.
    """

    run: str
    kind: str
    name: str
    status: str
    version: str
    inputs: Json
    result: Json | None
    tried: Columns
    updated: str


class _ResultRow(NamedTuple):
    """A row of the table `results`, with its columns in their order."""

    source: bytes  # the key of the objective
    replication: int
    point_count: int
    points: bytes
    outputs: bytes
    seconds: float
    checksum: int


class Store:
    """A connection to a store.

    Only the parent process of a run writes, in short transactions, so many runs may share a file.
    Methods raise `InputError` for a store that is damaged or read-only, and `StoreError` for a full
    disk or a lock that is not released.

    Attributes:
        path: The store's file.
    """

    def __init__(self, path: str | os.PathLike[str], *, write: bool) -> None:
        """Open a store. If it is missing, it is created for writing, and is empty for reading."""
        self.path = Path(path)
        with self._explaining_errors():
            self._db = database.connect(self.path, write)
        self._unsaved: list[_ResultRow] = []
        self._unsaved_seconds = 0.0  # the time that those results took to compute
        self._flushed_at = time.monotonic()

    def close(self) -> None:
        """Close the connection. Results that have not been flushed are not written."""
        database.close(self._db, self.path)

    def load(self, key: str, replication: int) -> Iterator[Block]:
        """Yield the blocks of one replication under a hexadecimal key, the oldest first."""
        self.flush()
        rows = self._query(
            "SELECT count, points, outputs, seconds, checksum FROM results"
            " WHERE source = ? AND replication = ? ORDER BY rowid",
            bytes.fromhex(key),
            replication,
        )
        for count, points, outputs, seconds, checksum in rows:
            self._verify(checksum, points, outputs)
            yield Block(
                replication=replication,
                points=_from_blob(points, count),
                outputs=_from_blob(outputs, count),
                seconds=seconds,
            )

    def first_replication(self, key: str) -> list[int]:
        """Return the lowest replication with results under a key, as a list of one or of none."""
        self.flush()
        query = "SELECT replication FROM results WHERE source = ? ORDER BY replication LIMIT 1"
        return [number for (number,) in self._query(query, bytes.fromhex(key))]

    def save(self, key: str, block: Block) -> None:
        """Buffer a block of results, and commit once the buffer passes `MAX_UNSAVED_SECONDS`."""
        points = _to_blob(block.points)
        outputs = _to_blob(block.outputs)
        row = _ResultRow(
            source=bytes.fromhex(key),
            replication=block.replication,
            point_count=len(block.points),
            points=points,
            outputs=outputs,
            seconds=block.seconds,
            checksum=_checksum(points, outputs),
        )
        self._unsaved.append(row)
        self._unsaved_seconds += block.seconds
        seconds_waited = time.monotonic() - self._flushed_at
        if max(self._unsaved_seconds, seconds_waited) > MAX_UNSAVED_SECONDS:
            self.flush()

    def flush(self) -> None:
        """Commit the buffered results in one transaction."""
        if self._unsaved:
            with self._transaction():
                self._db.executemany("INSERT INTO results VALUES (?,?,?,?,?,?,?)", self._unsaved)
            self._unsaved.clear()
        self._unsaved_seconds = 0.0
        self._flushed_at = time.monotonic()

    def note(self, topic: str) -> dict[int, int]:
        """Return the latest note that `save_note` saved on a topic, or an empty one."""
        blocks = list(self.load(_note_key(topic), 0))
        if not blocks:
            return {}
        latest = blocks[-1]
        pairs = np.hstack([latest.points, latest.outputs])
        return dict(pairs.astype(np.int64).tolist())

    def save_note(self, topic: str, note: dict[int, int]) -> None:
        """Save a note, which maps 32-bit numbers to 32-bit numbers, under a topic.

        It is stored as a block of results under a key that older releases never ask for, and so
        needs no new format. Its keys are the block's points, and its values are the outputs.
        """
        pairs = np.array(list(note.items()), float)
        block = Block(replication=0, points=pairs[:, :1], outputs=pairs[:, 1:], seconds=0.0)
        self.save(_note_key(topic), block)

    def versions(self) -> list[str]:
        """List the distinct versions of line-tuner that last worked on the runs."""
        return [version for (version,) in self._query("SELECT DISTINCT version FROM runs")]

    def begin(self, run: str, kind: str, name: str, inputs: Json) -> None:
        """Record that the run with this id has started.

        A run that is asked for again keeps its result until there is a new one. It also keeps its
        status, unless it was interrupted or had failed.
        """
        with self._transaction():
            self._db.execute(
                "INSERT INTO runs VALUES (:run, :kind, :name, 'running', :now, :version)"
                " ON CONFLICT (run) DO UPDATE SET updated = :now, status ="
                " CASE WHEN status IN ('interrupted', 'failed') THEN 'running' ELSE status END",
                {"run": run, "kind": kind, "name": name, "now": _now(), "version": __version__},
            )
            self._db.execute(
                "INSERT INTO details (run, inputs) VALUES (?, ?)"
                " ON CONFLICT (run) DO UPDATE SET inputs = excluded.inputs",
                (run, json.dumps(inputs)),
            )

    def finish(self, run: str, result: Json, tried: Columns) -> None:
        """Store a run's result, which holds its status, and the points that it tried.

        The result of an interrupted repeat does not replace that of a run which was completed.
        """
        self.flush()
        tried_blob = _to_blob(np.array(list(tried.values())))
        with self._transaction():
            update = self._db.execute(
                "UPDATE runs SET status = :status, updated = :now, version = :version"
                " WHERE run = :run AND (:status != 'interrupted' OR status = 'running')",
                {"status": result["status"], "now": _now(), "version": __version__, "run": run},
            )
            if not update.rowcount:
                return
            result_json = json.dumps(result, allow_nan=False)
            self._db.execute("UPDATE details SET result = ? WHERE run = ?", (result_json, run))
            column_names = json.dumps(list(tried))
            self._db.execute(
                "INSERT OR REPLACE INTO tried VALUES (?, ?, ?, ?)",
                (run, column_names, tried_blob, _checksum(tried_blob)),
            )

    def abandon(self, run: str, status: str) -> None:
        """Commit the results so far, and give the run this status if it is marked as running."""
        self.flush()
        with self._transaction():
            self._db.execute(
                "UPDATE runs SET status = ? WHERE run = ? AND status = 'running'", (status, run)
            )

    def runs(self) -> list[dict[str, str]]:
        """List the runs, oldest first, each with its `run`, `kind`, `name`, `status` and `updated`.

        A run that is marked as running, but whose process has died, is listed as interrupted.
        """
        columns = ("run", "kind", "name", "status", "updated")
        query = f"SELECT {', '.join(columns)} FROM runs ORDER BY updated, rowid"
        runs = [dict(zip(columns, row, strict=True)) for row in self._query(query)]
        for entry in runs:
            if entry["status"] == "running" and not liveness.is_alive(self.path, entry["run"]):
                entry["status"] = self._status_without_process(entry["run"])
        return runs

    def find(self, wanted: str, *, tried: bool) -> StoredRun:
        """Read one run.

        Args:
            wanted: The run's id, the start of its id, or "last" for the newest run.
            tried: Whether to read the points that it tried too.

        Raises:
            InputError: No run matches, several do, or the run cannot be read.
        """
        entry = self._matching_run(wanted)
        run = entry["run"]
        query = "SELECT version, inputs, result FROM runs JOIN details USING (run) WHERE run = ?"
        (row,) = self._query(query, run)
        version, inputs_json, result_json = row
        try:
            columns = self._tried_columns(run) if tried else {}
            inputs = json.loads(inputs_json)
            result = json.loads(result_json or "null")
        except json.JSONDecodeError:
            raise database.damaged_error(self.path, f"run {run} cannot be read") from None
        return StoredRun(
            run=run,
            kind=entry["kind"],
            name=entry["name"],
            status=entry["status"],
            version=version,
            inputs=inputs,
            result=result,
            tried=columns,
            updated=entry["updated"],
        )

    def _status_without_process(self, run: str) -> str:
        """Return the status of a run with no process, which may have finished since it was read."""
        (row,) = self._query("SELECT status FROM runs WHERE run = ?", run)
        status: str = row[0]
        if status == "running":
            return "interrupted"
        return status

    def _matching_run(self, wanted: str) -> dict[str, str]:
        """Return the one entry of `runs` that `wanted` names, or raise `InputError`."""
        runs = self.runs()
        if wanted == "last":
            matches = runs[-1:]
        else:
            matches = [entry for entry in runs if entry["run"].startswith(wanted)]
        if wanted and len(matches) == 1:
            return matches[0]
        fault = "more than one run is" if matches else "there is no run"
        raise InputError(f"{self.path}: {fault} {wanted!r}; `tuner list` shows the ids")

    def _tried_columns(self, run: str) -> Columns:
        """Read the points that a run tried. There are no columns if it stored none."""
        rows = self._query("SELECT columns, data, checksum FROM tried WHERE run = ?", run)
        if not rows:
            return {}
        names_json, blob, checksum = rows[0]
        self._verify(checksum, blob)
        names = json.loads(names_json)
        if not names:
            return {}
        return dict(zip(names, _from_blob(blob, len(names)), strict=True))

    def _verify(self, checksum: int, *blobs: bytes) -> None:
        """Report the store as damaged unless these blobs have this checksum."""
        are_bytes = all(isinstance(blob, bytes) for blob in blobs)
        if not are_bytes or _checksum(*blobs) != checksum:
            raise database.damaged_error(self.path, "stored numbers fail their checksum")

    def _query(self, query: str, *values: Any) -> list[Any]:
        """Run a query with these values for its placeholders, and return all its rows."""
        with self._explaining_errors():
            return self._db.execute(query, values).fetchall()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        """Take the write lock at once, and commit at the end of the block or roll back on error."""
        with self._explaining_errors(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        """Translate SQLite's errors into messages that tell the user what to do."""
        try:
            yield
        except sqlite3.Error as error:
            code = 0  # for an error that Python's own module raised
            if hasattr(error, "sqlite_errorcode"):
                code = database.primary_code(error)
            if code in NO_ACCESS_CODES:
                raise InputError(
                    f"{self.path}: the store or its folder is read-only, or cannot be opened; "
                    "choose another with --db"
                ) from None
            if code in DISK_CODES:
                cause = "the disk is full or failing. Free some space"
            elif code in LOCKED_CODES:
                cause = "another program keeps it locked. Close that"
            else:
                raise database.damaged_error(self.path, str(error)) from None
            raise StoreError(
                f"{self.path}: cannot write to the store: {cause}, and run the same command to "
                "resume. What was stored is safe"
            ) from None


def _note_key(topic: str) -> str:
    """Return the key in the table `results` under which the notes on a topic are kept."""
    text = f"note: {topic}"
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def _to_blob(array: Array) -> bytes:
    """Serialise an array row by row, without its shape."""
    return np.ascontiguousarray(array, FLOAT_FORMAT).tobytes()


def _from_blob(blob: bytes, row_count: int) -> Array:
    """Read a matrix that `_to_blob` serialised, given its number of rows."""
    column_count = len(blob) // FLOAT_BYTES // row_count
    return np.frombuffer(blob, FLOAT_FORMAT).reshape(row_count, column_count)


def _checksum(*blobs: bytes) -> int:
    """Return the CRC-32 of the blobs laid end to end."""
    checksum = 0
    for blob in blobs:
        checksum = zlib.crc32(blob, checksum)
    return checksum


def _now() -> str:
    """Return the time in UTC, as text that sorts in order of time."""
    return datetime.now(UTC).isoformat(timespec="microseconds")
