"""Stored runs."""

import os
import shlex
from collections.abc import Callable
from contextlib import closing
from typing import Any, NamedTuple

from studies.commands.finished import FinishedSweep, FinishedTuning
from studies.commands.results import StoredSearch, Swept, Tuned
from studies.records import Sweep, Tuning, Unfinished
from tuner import InputError
from tuner.blackbox.finished import FinishedSearch
from tuner.compare.finished import FinishedComparison
from tuner.compare.records import ComparisonRecord
from tuner.records import Head, Record, Searched
from tuner.storage.store import Store, Stored
from tuner.views.finished import Finished

DEFAULT_DB = "studies.db"


class _Kind(NamedTuple):
    """How a stored run of one kind is read: its record, its views, and its result in Python."""

    record: type[Head]
    finished: Callable[..., Finished[Any]]
    result: Callable[[Any], Any]


def _comparison(finished: FinishedComparison) -> Any:
    from studies.commands.comparison import Comparison  # it needs pandas

    return Comparison.of(finished)


_KINDS = {
    "tune": _Kind(Tuning, FinishedTuning, Tuned.of),
    "sweep": _Kind(Sweep, FinishedSweep, Swept),
    "compare": _Kind(ComparisonRecord, FinishedComparison, _comparison),
    "maximize": _Kind(Searched, FinishedSearch, StoredSearch.of),
    "minimize": _Kind(Searched, FinishedSearch, StoredSearch.of),
}


def runs(db: str | os.PathLike[str] = DEFAULT_DB) -> list[dict[str, str]]:
    """Each run's id, kind, name, status and time, oldest first."""
    with closing(Store(db, write=False)) as store:
        return store.runs()


def summary(run: str, db: str | os.PathLike[str]) -> Record:
    """A run's result or, if it has not ended, its status and the command that would end it."""
    with closing(Store(db, write=False)) as store:
        stored = store.find(run, tried=False)
    if stored.result:
        return _result(stored)
    head = {name: getattr(stored, name) for name in ("run", "kind", "name", "status", "version")}
    return Unfinished(**head, command=_resume(stored, db))


def show(run: str = "last", db: str | os.PathLike[str] = DEFAULT_DB) -> Any:
    """A stored run, as `tune`, `sweep`, `compare`, `maximize` or `minimize` returned it."""
    with closing(Store(db, write=False)) as store:
        stored = store.find(run, tried=True)
    if stored.result is None:
        raise InputError(
            f"run {stored.run} is {stored.status} and has no result yet. "
            f"To finish it: {_resume(stored, db)}"
        )
    record = _result(stored)
    kind = _KINDS[stored.kind]
    return kind.result(kind.finished(record, stored.inputs, stored.tried, stored.updated[:10]))


def _result(stored: Stored) -> Head:
    try:
        return _KINDS[stored.kind].record.model_validate(stored.result)
    except (KeyError, ValueError):
        raise InputError(
            f"run {stored.run} cannot be read: it is damaged, or from a newer line-tuner"
        ) from None


def _resume(stored: Stored, db: str | os.PathLike[str]) -> str:
    in_python = stored.kind in ("maximize", "minimize")  # then the call names its store
    store = (
        "" if in_python or os.fspath(db) == DEFAULT_DB else f" --db {shlex.quote(os.fspath(db))}"
    )
    return f"{stored.inputs['command']}{store}"
