"""The one way to start a search: its workers, its store, its ledger and its final estimate.

`run_and_record` runs a piece of work inside a `Session`, and lists it in the store however it ends.
The final estimate uses post-replications, which no strategy has seen, so it is free of the
selection bias of the search's own values.
"""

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
from tuner.engine.runner import FIRST_POST_REPLICATION, Job, Runner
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

FEWEST_POST_REPLICATIONS = (
    10  # post-replications that the cap on work cannot take away; fewer give wide intervals
)
# A target that is too close to tell is tested again on more replications. More looks decide closer
# targets, but each look gets a smaller part of the chance of error.
MAX_LOOKS = 4
GROWTH_PER_LOOK = 4  # of the replications, which halves the half-width
RUN_ID_LENGTH = 10  # hexadecimal digits


class FinalEstimate(NamedTuple):
    """The evaluations from which an answer and its rivals are reported.

    Attributes:
        points: The answer and then its rivals, of shape (points, variables).
        outputs: Their outputs, of shape (points, replications, columns).
        verdicts: "met", "missed" or "too_close" for each target, at the first point.
    """

    points: Array
    outputs: Array
    verdicts: dict[str, str]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run, with a record of what was found until then."""

    def __init__(self, so_far: Record) -> None:
        """Keep the unfinished record as `so_far`."""
        super().__init__()
        self.so_far = so_far


class Session:
    """The workers and the store that the searches of one run share.

    Attributes:
        runner: What evaluates points, and computes each result only once.
        store: Where results are kept, or None.
    """

    def __init__(self, runner: Runner | None = None, store: Store | None = None) -> None:
        """Make a session. With no arguments it works in this process and stores nothing."""
        self.runner = runner or Runner(Workers(jobs=1))
        self.store = store

    def run(self, job: Job[T]) -> T:
        """Run one job to its end, and return its result."""
        return self.runner.run([job])[0]

    def audit(self, make: Callable[[str], Objective], start: Point) -> AuditFindings:
        """Call a user's code at the start, to find undeclared noise or a change in the code.

        `make` gives the objective for a variant of its key.
        """
        return audit.check_before_search(self.runner.workers, self.store, make, start)

    def confirm(self, search: Search) -> bool:
        """Tell, after a search, whether its objective was as exact as it was taken to be."""
        return audit.check_after_search(self.runner.workers, search.ledger, search.best)

    def search(
        self,
        objective: Objective,
        problem: Problem,
        strategy: Strategy,
        seed: int = 0,
        cap: float = math.inf,
    ) -> Search:
        """Prepare a search, with a ledger of its own that counts its budget.

        `cap` is the most nominal seconds of work, and applies where the problem has no budget.
        """
        ledger = Ledger(self.runner, objective, problem.budget, cap)
        return Search(ledger, problem, strategy, seed)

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
        """Measure points on post-replications, which no strategy has seen.

        Args:
            objective: What to measure. An exact one needs only a single replication.
            points: The answer, and then any rivals.
            usual: The number of replications, if the cap allows it.
            least: The fewest replications, whatever the cap.
            cap: The most nominal seconds of work.
            confidence: If this is given, the first point's targets are judged at this level, and
                replications are added while one of them is too close to tell.

        Returns:
            A job whose result is the outputs and the verdicts.
        """
        rows = np.array(points, float)
        judged = objective.limits if confidence else ()
        replication_seconds = objective.seconds(rows).sum() + objective.overhead
        affordable = int(cap / replication_seconds)
        count = max(min(FEWEST_POST_REPLICATIONS, usual), min(affordable, usual), least)
        look_confidence = _confidence_of_one_look(confidence or 0, len(judged))
        for _ in range(MAX_LOOKS):
            replications = range(FIRST_POST_REPLICATION, FIRST_POST_REPLICATION + count)
            if objective.exact:
                replications = range(1)
            outputs = yield from self.runner.outputs(objective, rows, replications)
            verdicts = {}
            if judged:
                estimates = objective.estimates(rows[0], outputs[0], look_confidence)
                verdicts = targets.verdicts(judged, estimates)
            if "too_close" not in verdicts.values() or affordable <= count:
                break
            count = min(GROWTH_PER_LOOK * count, affordable)
        return FinalEstimate(rows, outputs, verdicts)


def _confidence_of_one_look(confidence: float, target_count: int) -> float:
    """Return the level of the two-sided interval by which one look judges one target.

    Each look at each target may wrongly call it met, so they share the chance of that equally
    (Bonferroni). Only one end of an interval can make this error, hence the factor 2.
    """
    alpha = 2 * (1 - confidence) / MAX_LOOKS / max(1, target_count)
    return 1 - min(1, alpha)


def digest(identity: object) -> str:
    """Return the SHA-256 of a value's JSON, in which anything that JSON lacks is its `str`."""
    text = json.dumps(identity, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()


def head(kind: str, name: str, identity: object) -> Head:
    """Make the opening keys of a run's record, with an id that hashes its kind and `identity`.

    The same identity gives the same id, so a run that is asked for again is resumed.
    """
    run_id = digest([kind, identity])[:RUN_ID_LENGTH]
    return Head(version=__version__, run=run_id, kind=kind, name=name)


@contextmanager
def open_session(execution: ExecutionOptions) -> Iterator[Session]:
    """Open a session with the workers and the store that the options ask for, and close it."""
    with ExitStack() as stack:
        workers = Workers(execution.jobs, execution.scheduler)
        stack.enter_context(closing(workers))
        store = None
        if execution.db is not None:
            store = Store(execution.db, write=True)
            stack.enter_context(closing(store))
        yield Session(Runner(workers, store, execution.progress), store)


def run_and_record(
    head: Head,
    inputs: Json,
    execution: ExecutionOptions,
    work: Callable[[Session], tuple[R, Columns]],
    so_far: Callable[[], Warned],
) -> tuple[R, Columns]:
    """Do some work as a run that the store lists, however it ends.

    The record gets the warnings of the `warning_log.collected` that this is called in.

    Args:
        head: The run's id, kind and name.
        inputs: What the store keeps of how the run was asked for.
        execution: The workers and the store to use.
        work: Does the run in a session, and returns its record and the points that it tried.
        so_far: Gives a record of the unfinished run, after Ctrl-C.

    Returns:
        What `work` returned.

    Raises:
        Interrupted: On Ctrl-C, with the record from `so_far`.
    """
    with open_session(execution) as session, ExitStack() as stack:
        store = session.store
        if store:
            stack.enter_context(liveness.marked_alive(store.path, head.run))
            store.begin(head.run, head.kind, head.name, inputs)
        try:
            record, tried = work(session)
            record.warnings = warning_log.so_far()
            if store:
                store.finish(head.run, record.dump(), tried)
        except KeyboardInterrupt:
            _abandon(store, head.run, "interrupted")
            unfinished = so_far()
            unfinished.warnings = warning_log.so_far()
            raise Interrupted(unfinished) from None
        except BaseException:
            _abandon(store, head.run, "failed")
            raise
    return record, tried


def _abandon(store: Store | None, run_id: str, status: str) -> None:
    """Mark a run as unfinished, without letting a fault of the store hide why it ended."""
    if store:
        with suppress(StoreError, InputError):
            store.abandon(run_id, status)
