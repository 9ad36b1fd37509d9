"""The one way to start a search: its workers, its store, its ledger and its final estimate."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import NamedTuple, TypeVar

import numpy as np

from tuner import targets, warning_log
from tuner.engine import audit
from tuner.engine.audit import AuditFindings
from tuner.engine.ledger import Ledger
from tuner.engine.runner import FRESH, Job, Runner
from tuner.engine.search import Search
from tuner.engine.workers import Workers
from tuner.errors import InputError, StoreError
from tuner.objective import Objective
from tuner.protocol import Problem, Strategy
from tuner.records import Head, Json, Record, Warned
from tuner.settings import ExecutionOptions
from tuner.space import Array, Columns, Point
from tuner.storage import liveness
from tuner.storage.store import Store
from tuner.version import __version__

T = TypeVar("T")
R = TypeVar("R", bound=Warned)

FEWEST = 10  # replications of a final estimate
LOOKS = 4  # at a target that is too close to tell, each with four times the replications


class FinalEstimate(NamedTuple):
    points: Array
    outputs: Array  # by point, replication and column
    verdicts: dict[str, str]  # on the first point's targets


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the best found so far."""

    def __init__(self, so_far: Record) -> None:
        super().__init__()
        self.so_far = so_far


class Session:
    """Made with no arguments, it works in this process and stores nothing."""

    def __init__(self, runner: Runner | None = None, store: Store | None = None) -> None:
        self.runner, self.store = runner or Runner(Workers(jobs=1)), store

    def run(self, job: Job[T]) -> T:
        return self.runner.run([job])[0]

    def audit(self, make: Callable[[str], Objective], start: Point) -> AuditFindings:
        """Before a user's code is searched. `make` gives the objective for a variant of its key."""
        return audit.before(self.runner.workers, self.store, make, start)

    def confirm(self, search: Search) -> bool:
        """Afterwards: whether it was as exact as it was taken to be."""
        return audit.after(self.runner.workers, search.ledger, search.best)

    def search(
        self,
        objective: Objective,
        problem: Problem,
        strategy: Strategy,
        seed: int = 0,
        cap: float = math.inf,
    ) -> Search:
        """`cap` limits the nominal seconds of work where the problem has no budget."""
        return Search(Ledger(self.runner, objective, problem.budget, cap), problem, strategy, seed)

    def estimate(
        self,
        objective: Objective,
        points: Sequence[Point],
        usual: int,
        *,
        least: int = 0,
        cap: float = 1e18,
        confidence: float | None = None,
    ) -> Job[FinalEstimate]:
        """Measure on replications that no strategy has seen, as many as usual if the cap allows.

        With a `confidence` it also judges the first point's targets, and goes on while it cannot.
        """
        rows, limits = np.array(points, float), objective.limits if confidence else ()
        affordable = int(cap / (objective.seconds(rows).sum() + objective.overhead))
        count = max(min(FEWEST, usual), min(affordable, usual), least)
        # Each look at each limit may wrongly call it met, so they share the chance of that.
        each = 1 - min(1, 2 * (1 - (confidence or 0)) / LOOKS / max(1, len(limits)))
        for _ in range(LOOKS):
            fresh = range(1) if objective.exact else range(FRESH, FRESH + count)
            outputs = yield from self.runner.outputs(objective, rows, fresh)
            estimates = objective.estimates(rows[0], outputs[0], each) if limits else {}
            verdicts = targets.verdicts(limits, estimates)
            if "too_close" not in verdicts.values() or affordable <= count:
                break
            count = min(4 * count, affordable)
        return FinalEstimate(rows, outputs, verdicts)


def digest(identity: object) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True, default=str).encode()).hexdigest()


def head(kind: str, name: str, identity: object) -> Head:
    """The same `identity` gives the same id, so a run asked for again is resumed."""
    return Head(version=__version__, run=digest([kind, identity])[:10], kind=kind, name=name)


@contextmanager
def opened(machinery: ExecutionOptions) -> Iterator[Session]:
    with ExitStack() as stack:
        workers = stack.enter_context(closing(Workers(machinery.jobs, machinery.scheduler)))
        store = None
        if machinery.db is not None:
            store = stack.enter_context(closing(Store(machinery.db, write=True)))
        yield Session(Runner(workers, store, machinery.progress), store)


def recorded(
    head: Head,
    inputs: Json,
    machinery: ExecutionOptions,
    work: Callable[[Session], tuple[R, Columns]],
    so_far: Callable[[], Warned],
) -> tuple[R, Columns]:
    """Do the work as a run that the store lists, however it ends.

    The record gets the warnings of the `warning_log.collected` that this is called in.
    """
    with opened(machinery) as session, ExitStack() as stack:
        if store := session.store:
            stack.enter_context(liveness.alive(store.path, head.run))
            store.begin(head.run, head.kind, head.name, inputs)
        try:
            result, tried = work(session)
            result.warnings = warning_log.so_far()
            if store:
                store.finish(head.run, result.dump(), tried)
        except BaseException as error:
            interrupted = isinstance(error, KeyboardInterrupt)
            if store:
                with suppress(StoreError, InputError):
                    store.abandon(head.run, "interrupted" if interrupted else "failed")
            if interrupted:
                unfinished = so_far()
                unfinished.warnings = warning_log.so_far()
                raise Interrupted(unfinished) from None
            raise
    return result, tried
