"""Stored runs."""

import os
import shlex
from contextlib import closing
from typing import Any

from studies.commands.results import Run, Swept, Tuned
from studies.records import STORABLE, Finished, Inputs, Storable, Unfinished
from tuner import InputError
from tuner.records import Searched
from tuner.storage.store import Store, Stored

DEFAULT_DB = "studies.db"


def runs(db: str | os.PathLike[str] = DEFAULT_DB) -> list[dict[str, str]]:
    """Each run's id, kind, name, status and time, oldest first."""
    with closing(Store(db, write=False)) as store:
        return store.runs()


def summary(run: str, db: str | os.PathLike[str]) -> Storable | Unfinished:
    """A run's result or, if it has not ended, its status and the command that would end it."""
    with closing(Store(db, write=False)) as store:
        stored = store.find(run, tried=False)
    if stored.result:
        return _result(stored)
    head = {name: getattr(stored, name) for name in ("run", "kind", "name", "status", "version")}
    return Unfinished(**head, command=_resume(stored, db))


def finished(run: str, db: str | os.PathLike[str]) -> Finished:
    """A run that has ended, with the policies that it tried."""
    with closing(Store(db, write=False)) as store:
        stored = store.find(run, tried=True)
    if stored.result is None:
        raise InputError(
            f"run {stored.run} is {stored.status} and has no result yet. "
            f"To finish it: {_resume(stored, db)}"
        )
    return Finished(_result(stored), Inputs(**stored.inputs), stored.tried, stored.updated[:10])


def _result(stored: Stored) -> Storable:
    try:
        return STORABLE[stored.kind].model_validate(stored.result)
    except (KeyError, ValueError):
        raise InputError(
            f"run {stored.run} cannot be read: it is damaged, or from a newer line-tuner"
        ) from None


def _resume(stored: Stored, db: str | os.PathLike[str]) -> str:
    in_python = STORABLE.get(stored.kind) is Searched  # then the call names its store
    store = (
        "" if in_python or os.fspath(db) == DEFAULT_DB else f" --db {shlex.quote(os.fspath(db))}"
    )
    return f"{stored.inputs['command']}{store}"


def show(run: str = "last", db: str | os.PathLike[str] = DEFAULT_DB) -> Any:
    """A stored run, as `tune`, `sweep` or `compare` returned it."""
    ended = finished(run, db)
    if ended.result.kind == "compare":
        from studies.commands.comparison import Comparison

        return Comparison.of(ended)
    return {"tune": Tuned, "sweep": Swept}.get(ended.result.kind, Run)(ended)
