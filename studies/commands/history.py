"""Stored runs."""

import os
import shlex
from contextlib import closing
from typing import Any

from studies.commands.results import Swept, Tuned
from tuner import InputError
from tuner.storage.store import Record, Store
from tuner.version import __version__

DEFAULT_DB = "studies.db"


def runs(db: str | os.PathLike[str] = DEFAULT_DB) -> list[dict[str, str]]:
    """Each run's id, kind, name, status and time, oldest first."""
    with closing(Store(db, write=False)) as store:
        return store.runs()


def summary(run: str, db: str | os.PathLike[str]) -> dict[str, Any]:
    """A run's JSON or, if it has not ended, its status and the command that would end it."""
    with closing(Store(db, write=False)) as store:
        found = store.record(run, tried=False)
    head = {name: getattr(found, name) for name in ("run", "kind", "name", "status")}
    return found.result or {"version": __version__, **head, "command": _resume(found, db)}


def record(run: str, db: str | os.PathLike[str]) -> Record:
    """A run that has ended, with the policies that it tried."""
    with closing(Store(db, write=False)) as store:
        found = store.record(run, tried=True)
    if found.result is None:
        raise InputError(
            f"run {found.run} is {found.status} and has no result yet. "
            f"To finish it: {_resume(found, db)}"
        )
    return found


def _resume(found: Record, db: str | os.PathLike[str]) -> str:
    store = f" --db {shlex.quote(os.fspath(db))}" * (os.fspath(db) != DEFAULT_DB)
    return f"{found.inputs['command']}{store}"


def show(run: str = "last", db: str | os.PathLike[str] = DEFAULT_DB) -> Any:
    """A stored run, as `tune`, `sweep` or `compare` returned it."""
    found = record(run, db)
    if found.kind == "compare":
        from studies.commands.comparison import Comparison

        return Comparison.of(found)
    return Tuned(found) if found.kind == "tune" else Swept(found)
