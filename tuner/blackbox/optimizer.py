"""`Optimizer`: the run of `maximize` or `minimize`, step by step, for a simulator elsewhere."""

import os
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from itertools import chain, islice
from numbers import Integral
from typing import Any

import numpy as np

from tuner import session, strategies, warning_log
from tuner.blackbox.definition import BlackBox
from tuner.blackbox.journal import Entry, Journal
from tuner.blackbox.problem import BlackBoxProblem
from tuner.blackbox.tunable import TunableBlackBox
from tuner.engine.relay import AskTellSearch, Request
from tuner.engine.runner import FIRST_POST_REPLICATION, Job
from tuner.engine.search import Outcome
from tuner.errors import InputError, warn
from tuner.options import checked_boolean, whole_number_check
from tuner.run.driver import Findings, estimate_from_search
from tuner.run.result import Best
from tuner.settings import Settings, Start
from tuner.space import Array
from tuner.usercode.function import generator

MOST_AT_ONCE = 100_000  # trials
# Post-replications are shown with numbers from here, so that every number is a seed of 31 bits.
FIRST_SHOWN_POST_REPLICATION = 2**31 - 2**24


@dataclass(frozen=True, eq=False)
class Trial:
    """One call that is to be made of the simulator.

    Attributes:
        number: Its place among the run's trials, from 0.
        point: The value of each variable, by name.
        replication: The number of the replication, below 2³¹. Trials that share it should get the
            same random numbers, as by taking it for their seed.
        rng: A generator of those random numbers, as `maximize` would give it.
    """

    number: int
    point: Mapping[str, Any]
    replication: int
    rng: np.random.Generator = field(repr=False)


def _exact_stand_in(**point: Any) -> float:
    """Stand for a function without noise, in the parts of a run that expect one."""
    return 0.0


def _noisy_stand_in(rng: np.random.Generator, **point: Any) -> float:
    """Stand for a function with noise, likewise."""
    return 0.0


class Optimizer:
    """A search that hands out trials and is told their results, in any order.

    Asked for one trial at a time, it makes the calls of `maximize` or `minimize` and gives their
    answer. As there, the calls of the final estimate come on top of the budget.

    Example:
        >>> import tuner
        >>> optimizer = tuner.Optimizer({"x": (0, 9)}, direction="minimize", noisy=False)
        >>> while trials := optimizer.ask(4):
        ...     for trial in trials:
        ...         optimizer.tell(trial, (trial.point["x"] - 3) ** 2)
        >>> optimizer.best().point
        {'x': 3}
    """

    def __init__(
        self,
        space: Mapping[str, object],
        *,
        direction: str = "maximize",
        noisy: bool = False,
        replications: int | None = None,
        budget: int | None = None,
        tolerance: float | None = None,
        confidence: float = 0.95,
        start: Start | None = None,
        seed: int = 0,
        strategy: Any = "auto",
        targets: Mapping[str, Mapping[str, float]] | None = None,
        where: Callable[..., object] | None = None,
        history: Any = None,
        db: str | os.PathLike[str] | None = None,
        name: str | None = None,
        resend: bool = True,
    ) -> None:
        """Begin a run, or go on with the one that a store holds under this name.

        Args:
            space: The variables, as for `maximize`.
            direction: "maximize" or "minimize".
            noisy: Whether the simulator's results are random.
            replications: As for `maximize`.
            budget: As for `maximize`. A stored run goes on if it is raised.
            tolerance: As for `maximize`.
            confidence: As for `maximize`.
            start: As for `maximize`.
            seed: As for `maximize`.
            strategy: As for `maximize`.
            targets: As for `maximize`.
            where: As for `maximize`.
            history: As for `maximize`.
            db: The path of a store that keeps every trial and result at once. It needs a `name`.
            name: What to call the run, and to find it by in the store.
            resend: Whether to hand out again the trials that an earlier process was never told,
                after the strategy's new ones. Give False if they may still be running.

        Raises:
            InputError: If an argument cannot be used, or the store holds another problem by this
                name.
            StoreError: If the store cannot be written to.
        """
        if db is not None and name is None:
            raise InputError("db needs a name, by which a later process finds this run")
        self._settings = Settings(
            replications=replications,
            budget=budget,
            tolerance=tolerance,
            confidence=confidence,
            start=start,
            seed=seed,
        )
        function = _noisy_stand_in if checked_boolean("noisy", noisy) else _exact_stand_in
        name = "black box" if name is None else name
        box = BlackBox(
            function, space, direction=direction, targets=targets, where=where, name=name
        )
        self._warnings: list[str] = []
        with warning_log.collected(self._warnings):
            self._problem = BlackBoxProblem(box, self._settings, False, "skip", history=history)
        self._objective = self._problem.objective(self._settings.seed)
        chosen = strategies.resolve(strategy)
        identity = ["optimizer", self._problem.identity(), chosen.label, noisy]
        self._head = session.head(direction, name, identity)
        self._tunable = TunableBlackBox(self._problem, chosen)
        self._lock = threading.Lock()
        self._log: list[Entry] = []  # all that was handed out or told, in order
        self._begin()
        self._relay.search.check()
        self._journal = None
        if db is not None:
            self._journal = Journal(db, name, self._problem.meaning_of_results())
        with self._up_to_date():
            untold = sorted(set(range(len(self._requests))) - self._results.keys())
        self._to_resend = untold if checked_boolean("resend", resend) else []

    @property
    def done(self) -> bool:
        """Whether the search and its final estimate have ended."""
        with self._up_to_date():
            self._relay.waiting()
            return self._relay.done

    def ask(self, n: int = 1) -> list[Trial]:
        """Hand out trials, none of which is like another or like an earlier one.

        Args:
            n: How many. There are fewer only once the search has no more to make. If it is not
                `done` then, the trials of the final estimate come when all others have been told.

        Returns:
            The trials.

        Raises:
            InputError: If `n` is no whole number from 1 to 100,000.

        Example:
            >>> import tuner
            >>> trials = tuner.Optimizer({"x": (0.0, 1.0)}, noisy=True).ask(8)
            >>> len({(trial.point["x"], trial.replication) for trial in trials})
            8
        """
        n = whole_number_check(1, MOST_AT_ONCE)("n", n)
        with self._up_to_date() as record:
            first_new = len(self._requests)
            numbers = list(islice(chain(self._asked(), self._resent(), self._spares()), n))
            new = self._requests[first_new:]
            record([Entry(np.array(point), replication) for point, replication in new])
        return [self._trial(number) for number in numbers]

    def tell(self, trial: Trial | int, result: Any) -> None:
        """Take the result of a trial.

        Args:
            trial: One that this run handed out, or its number.
            result: A number, or a dict of "value" and other outputs. None, NaN or an exception
                says that the trial failed, and the search then goes on without it.

        Raises:
            InputError: If the trial is not of this run, or the result has another form or lacks an
                output that has a target. The trial can then be told again.

        Example:
            >>> import tuner
            >>> optimizer = tuner.Optimizer({"x": (0, 9)})
            >>> first, second = optimizer.ask(2)
            >>> optimizer.tell(second, 1.5)
            >>> optimizer.tell(first, RuntimeError("no licence"))
            >>> optimizer.best().value
            1.5
        """
        with self._up_to_date() as record:
            number = self._number_of(trial)
            outputs = self._objective.row_of_result(result)
            if number not in self._results:
                entry = Entry(np.array(self._requests[number].point), number, outputs)
                record([entry])
                self._apply(entry)
            elif not np.array_equal(outputs, self._results[number], equal_nan=True):
                warn(f"trial {number} was told before with another result, which is kept")

    def best(self) -> Best:
        """Return the answer so far, and list the run in the store if there is one.

        Until the run is `done`, a noisy value is the search's own, and its half-width is infinite.

        Returns:
            The same as `maximize` does.

        Raises:
            InputError: If no result has been told.
            EvaluationError: If every trial has failed.

        Example:
            >>> import tuner
            >>> optimizer = tuner.Optimizer({"x": (0, 2)})
            >>> for trial in optimizer.ask(3):
            ...     optimizer.tell(trial, trial.point["x"])
            >>> optimizer.best().point
            {'x': 2}
        """
        with self._up_to_date(), warning_log.collected():
            self._relay.waiting()
            found = self._found or self._found_so_far()
            record, tried = self._tunable.record(self._head, found)
            record.warnings = list(dict.fromkeys(self._warnings + warning_log.so_far()))
            record.stopped = None
            record.capped = found.outcome.capped
            inputs = {"command": f"tuner.Optimizer({self._problem.box.space!r:.2000}, ...)"}
            if self._journal:
                with self._journal.opened() as store:
                    store.begin(record.run, record.kind, record.name, inputs)
                    store.finish(record.run, record.dump(), tried)
            return self._tunable.best(record, inputs, tried)

    # The journal.

    def _begin(self) -> None:
        """Begin the search, and replay the log."""
        self._session = session.Session()
        search = self._tunable.search(self._session)
        self._relay = AskTellSearch(self._session.runner, search, then=self._estimate)
        self._found: Findings | None = None
        self._requests: list[Request] = []  # by the number of their trial
        self._handed_out: set[Request] = set()
        self._results: dict[int, Array] = {}  # by the number of their trial
        for entry in self._log:
            self._apply(entry)
        self._is_sound = True

    @contextmanager
    def _up_to_date(self) -> Iterator[Callable[[list[Entry]], None]]:
        """Take the lock, replay what other processes have stored, and give a way to log more.

        A step that is cut short, as by Ctrl-C, may leave the search in any state. The next one then
        rebuilds it from the log.
        """
        journal = self._journal
        with self._lock, journal.opened() if journal else nullcontext() as store:

            def record(entries: list[Entry]) -> None:
                if journal and store:
                    journal.append(store, entries)
                self._log += entries

            if not self._is_sound:
                self._begin()
            self._is_sound = False
            unread = list(journal.unread(store)) if journal and store else []
            self._log += unread
            for entry in unread:
                self._apply(entry)
            try:
                yield record
            except InputError:  # which is raised before anything changes
                self._is_sound = True
                raise
            self._is_sound = True

    def _apply(self, entry: Entry) -> None:
        if entry.outputs is None:
            self._hand_out(
                Request(self._relay.search.space.row_as_point(entry.point), entry.number)
            )
        else:
            self._results[entry.number] = entry.outputs
            self._relay.tell(self._requests[entry.number], entry.outputs)
            self._relay.waiting()  # at once, so that a replay shows the strategy the same results

    # The trials. Each of the three sources yields numbers, and hands out only what is taken.

    def _asked(self) -> Iterator[int]:
        for request in self._relay.waiting():
            if request not in self._handed_out:
                yield self._hand_out(request)

    def _resent(self) -> Iterator[int]:
        while self._to_resend and not self._relay.done:
            number = self._to_resend.pop(0)
            if number not in self._results:
                yield number

    def _spares(self) -> Iterator[int]:
        while request := self._relay.spare():
            yield self._hand_out(request)

    def _hand_out(self, request: Request) -> int:
        self._relay.hand_out(request)
        self._handed_out.add(request)
        self._requests.append(request)
        return len(self._requests) - 1

    def _trial(self, number: int) -> Trial:
        point, replication = self._requests[number]
        rng = generator(self._settings.seed, replication)
        if replication >= FIRST_POST_REPLICATION:
            replication += FIRST_SHOWN_POST_REPLICATION - FIRST_POST_REPLICATION
        return Trial(number, self._objective.arguments(np.array(point, float)), replication, rng)

    def _number_of(self, trial: Trial | int) -> int:
        number = trial.number if isinstance(trial, Trial) else trial
        if not isinstance(number, Integral) or isinstance(number, bool):
            raise InputError(f"tell takes a trial from ask, or its number, not {trial!r:.60}")
        is_known = 0 <= number < len(self._requests)
        if not is_known or (isinstance(trial, Trial) and not self._is_own(trial)):
            raise InputError(f"trial {number} is not one that this run handed out")
        return int(number)

    def _is_own(self, trial: Trial) -> bool:
        """Say whether a trial has the replication and the plain numbers of this run's."""
        own = self._trial(trial.number)
        numbers = {name: x for name, x in own.point.items() if isinstance(x, int | float)}
        has_point = all(trial.point.get(name) == x or x != x for name, x in numbers.items())
        return has_point and trial.replication == own.replication

    # The answer.

    def _estimate(self, outcome: Outcome) -> Job[None]:
        """Measure the answer and the start on post-replications, as a whole run does."""
        search = self._relay.search
        outcome = self._tunable.reviewed(search, outcome)
        rivals = self._tunable.rivals({})
        plan = self._tunable.final_plan(search)
        final = yield from self._session.estimate(
            plan.objective,
            [outcome.point, *rivals.values()],
            plan.usual,
            cap=plan.cap,
            confidence=self._settings.confidence,
        )
        self._found = Findings(search, outcome, rivals, final, fresh=True, stopped=None)

    def _found_so_far(self) -> Findings:
        search = self._relay.search
        point, _ = search.best_so_far()
        search = search.as_if_stopped()
        if next(search.ledger.tried_groups(), None) is None:
            raise InputError("there is no best point yet, since no result has been told")
        outcome = Outcome(point or search.best, None, capped=True)
        if self._relay.outcome and not self._problem.exact:
            outcome = self._relay.outcome
        outcome, final = estimate_from_search(search, outcome, self._settings.confidence)
        return Findings(search, outcome, {}, final, fresh=self._problem.exact, stopped=None)
