"""The SQLite store of results and runs. `docs/store.md` documents the format."""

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

UNSAVED_SECONDS = 0.25  # of work, or of waiting, after which results are committed


class Stored(NamedTuple):
    """A run as it was stored."""

    run: str
    kind: str
    name: str
    status: str
    version: str  # of the program that last worked on it
    inputs: Json
    result: Json | None
    tried: Columns
    updated: str


class Store:
    """Only the parent of a run writes, in short transactions; many runs may share a file."""

    def __init__(self, path: str | os.PathLike[str], *, write: bool) -> None:
        self.path = Path(path)
        with self._explained():
            self._db = database.connect(self.path, write)
        self._unsaved: list[tuple[Any, ...]] = []
        self._unsaved_seconds, self._saved_at = 0.0, time.monotonic()

    def close(self) -> None:
        database.close(self._db, self.path)

    def load(self, key: str, replication: int) -> Iterator[Block]:
        self.flush()
        rows = self._query(
            "SELECT count, points, outputs, seconds, checksum FROM results"
            " WHERE source = ? AND replication = ? ORDER BY rowid",
            bytes.fromhex(key),
            replication,
        )
        for count, points, outputs, seconds, checksum in rows:
            self._verify(checksum, points, outputs)
            yield Block(replication, _matrix(points, count), _matrix(outputs, count), seconds)

    def first_replication(self, key: str) -> list[int]:
        """The lowest that has results under this key, if any has."""
        self.flush()
        query = "SELECT replication FROM results WHERE source = ? ORDER BY replication LIMIT 1"
        return [number for (number,) in self._query(query, bytes.fromhex(key))]

    def save(self, key: str, block: Block) -> None:
        points, outputs = _bytes(block.points), _bytes(block.outputs)
        row = (bytes.fromhex(key), block.replication, len(block.points), points, outputs)
        self._unsaved.append((*row, block.seconds, _checksum(points, outputs)))
        self._unsaved_seconds += block.seconds
        if max(self._unsaved_seconds, time.monotonic() - self._saved_at) > UNSAVED_SECONDS:
            self.flush()

    def note(self, topic: str) -> dict[int, int]:
        """The latest note on a topic, or an empty one."""
        blocks = list(self.load(_note_key(topic), 0))
        if not blocks:
            return {}
        pairs = np.hstack([blocks[-1].points, blocks[-1].outputs])
        return dict(pairs.astype(np.int64).tolist())

    def save_note(self, topic: str, note: dict[int, int]) -> None:
        """Keep pairs of 32-bit numbers as a row of results, which older releases never ask for."""
        pairs = np.array(list(note.items()), float)
        self.save(_note_key(topic), Block(0, pairs[:, :1], pairs[:, 1:], 0.0))

    def versions(self) -> list[str]:
        """Of the programs that last worked on the runs."""
        return [version for (version,) in self._query("SELECT DISTINCT version FROM runs")]

    def flush(self) -> None:
        if self._unsaved:
            with self._transaction():
                self._db.executemany("INSERT INTO results VALUES (?,?,?,?,?,?,?)", self._unsaved)
            self._unsaved.clear()
        self._unsaved_seconds, self._saved_at = 0.0, time.monotonic()

    def begin(self, run: str, kind: str, name: str, inputs: Json) -> None:
        """A run asked for again keeps its id, and its result until there is a new one."""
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
        """What an interrupted repeat found does not replace a whole result."""
        self.flush()
        blob = _bytes(np.array(list(tried.values())))
        with self._transaction():
            changed = self._db.execute(
                "UPDATE runs SET status = :status, updated = :now, version = :version"
                " WHERE run = :run AND (:status != 'interrupted' OR status = 'running')",
                {"status": result["status"], "now": _now(), "version": __version__, "run": run},
            )
            if not changed.rowcount:
                return
            text = json.dumps(result, allow_nan=False)
            self._db.execute("UPDATE details SET result = ? WHERE run = ?", (text, run))
            self._db.execute(
                "INSERT OR REPLACE INTO tried VALUES (?, ?, ?, ?)",
                (run, json.dumps(list(tried)), blob, _checksum(blob)),
            )

    def abandon(self, run: str, status: str) -> None:
        self.flush()
        with self._transaction():
            self._db.execute(
                "UPDATE runs SET status = ? WHERE run = ? AND status = 'running'", (status, run)
            )

    def runs(self) -> list[dict[str, str]]:
        """Oldest first."""
        keys = ("run", "kind", "name", "status", "updated")
        query = f"SELECT {', '.join(keys)} FROM runs ORDER BY updated, rowid"
        runs = [dict(zip(keys, row, strict=True)) for row in self._query(query)]
        for run in runs:
            if run["status"] == "running" and not liveness.is_alive(self.path, run["run"]):
                # It may have finished since it was read.
                ((status,),) = self._query("SELECT status FROM runs WHERE run = ?", run["run"])
                run["status"] = "interrupted" if status == "running" else status
        return runs

    def find(self, wanted: str, *, tried: bool) -> Stored:
        """By id, by the start of one, or `last`."""
        runs = self.runs()
        matches = (
            runs[-1:] if wanted == "last" else [r for r in runs if r["run"].startswith(wanted)]
        )
        if len(matches) != 1 or not wanted:
            fault = "more than one run is" if matches else "there is no run"
            raise InputError(f"{self.path}: {fault} {wanted!r}; `tuner list` shows the ids")
        run, kind, name, status = (matches[0][key] for key in ("run", "kind", "name", "status"))
        ((version, inputs, result),) = self._query(
            "SELECT version, inputs, result FROM runs JOIN details USING (run) WHERE run = ?", run
        )
        columns: Columns = {}
        query = "SELECT columns, data, checksum FROM tried WHERE run = ?"
        try:
            for names, blob, checksum in self._query(query, run) if tried else ():
                self._verify(checksum, blob)
                if names := json.loads(names):
                    columns = dict(zip(names, _matrix(blob, len(names)), strict=True))
            inputs, result = json.loads(inputs), json.loads(result or "null")
            return Stored(
                run, kind, name, status, version, inputs, result, columns, matches[0]["updated"]
            )
        except json.JSONDecodeError:
            raise database.damaged(self.path, f"run {run} cannot be read") from None

    def _verify(self, checksum: int, *blobs: bytes) -> None:
        if not all(isinstance(blob, bytes) for blob in blobs) or _checksum(*blobs) != checksum:
            raise database.damaged(self.path, "stored numbers fail their checksum")

    def _query(self, query: str, *values: Any) -> list[Any]:
        with self._explained():
            return self._db.execute(query, values).fetchall()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._explained(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM):
                raise InputError(
                    f"{self.path}: the store or its folder is read-only, or cannot be opened; "
                    "choose another with --db"
                ) from None
            if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                cause = "the disk is full or failing. Free some space"
            elif code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL):
                cause = "another program keeps it locked. Close that"
            else:
                raise database.damaged(self.path, str(error)) from None
            raise StoreError(
                f"{self.path}: cannot write to the store: {cause}, and run the same command to "
                "resume. What was stored is safe"
            ) from None


def _note_key(topic: str) -> str:
    return hashlib.sha256(f"note: {topic}".encode(errors="replace")).hexdigest()


def _bytes(array: Array) -> bytes:
    return np.ascontiguousarray(array, "<f8").tobytes()


def _matrix(blob: bytes, rows: int) -> Array:
    return np.frombuffer(blob, "<f8").reshape(rows, len(blob) // 8 // rows)


def _checksum(*blobs: bytes) -> int:
    checksum = 0
    for blob in blobs:
        checksum = zlib.crc32(blob, checksum)
    return checksum


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")
