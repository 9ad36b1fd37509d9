"""The frame round every run: its workers, its store and its record there."""

import hashlib
import json
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Any

from studies.definition.options import Machinery
from tuner import InputError
from tuner.engine.runner import Runner
from tuner.engine.workers import Workers
from tuner.errors import StoreError
from tuner.storage import liveness
from tuner.storage.store import Columns, Record, Store
from tuner.version import __version__

Head = dict[str, str]  # the keys that open every JSON object
Work = Callable[[Runner, Head], tuple[dict[str, Any], Columns]]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the best found so far."""

    def __init__(self, so_far: dict[str, Any]) -> None:
        super().__init__()
        self.so_far = so_far


def digest(identity: Any) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True, default=str).encode()).hexdigest()


def run(
    kind: str,
    name: str,
    identity: Any,
    inputs: dict[str, Any],
    machinery: Machinery,
    work: Work,
    so_far: Callable[[], dict[str, Any]],
) -> Record:
    """Do the work. The same `identity` gives the same id, so a run asked for again is resumed."""
    head = {"version": __version__, "run": digest([kind, identity])[:10]}
    head |= {"kind": kind, "name": name}
    with ExitStack() as stack:
        workers = stack.enter_context(closing(Workers(machinery.jobs, machinery.scheduler)))
        store = None
        if machinery.db is not None:
            store = stack.enter_context(closing(Store(machinery.db, write=True)))
            stack.enter_context(liveness.alive(store.path, head["run"]))
            store.begin(head["run"], kind, name, inputs)
        try:
            found, tried = work(Runner(workers, store, machinery.progress), head)
            result = head | found
            if store:
                store.finish(head["run"], result, tried)
        except BaseException as error:
            interrupted = isinstance(error, KeyboardInterrupt)
            if store:
                with suppress(StoreError, InputError):
                    store.abandon(head["run"], "interrupted" if interrupted else "failed")
            if interrupted:
                raise Interrupted(head | {"status": "interrupted"} | so_far()) from None
            raise
    return Record(head["run"], kind, name, result["status"], inputs, result, tried)
