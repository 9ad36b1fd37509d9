"""The one driver of a run: audit, search, confirm, search for rivals, estimate, and record.

A line and a black box each say what to search and how to describe it, as a `Tunable`. The order
of the steps, the timeout, Ctrl-C and the status are decided here for both.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from tuner import targets
from tuner.engine.runner import Job, together
from tuner.engine.search import Outcome, Search
from tuner.errors import InputError
from tuner.objective import Objective
from tuner.records import Answer, Head
from tuner.run.clock import Clock, TimeIsUpError
from tuner.session import FinalEstimate, Session
from tuner.settings import Settings
from tuner.space import Columns, Point, Space

R = TypeVar("R", bound=Answer)
T = TypeVar("T")

FEWEST_IN_A_HURRY = 2  # fresh replications, so that there is an interval
SECONDS_AFTER_AN_INTERRUPT = 1.0  # for the final estimate


class FinalPlan(NamedTuple):
    """How to measure the answer and its rivals on fresh replications."""

    objective: Objective
    usual: int  # replications, if the cap allows
    least: int
    cap: float  # nominal seconds


class Found(NamedTuple):
    """What a run found, before it is described."""

    search: Search
    outcome: Outcome
    rivals: dict[str, Point]  # in `final` they follow the answer, in this order
    final: FinalEstimate
    fresh: bool  # whether `final` is free of the luck that had the answer chosen
    stopped: str | None  # "timeout" or "interrupt"

    @property
    def feasible(self) -> bool:
        """False if a target is missed, or is in doubt and no point met them all in the search."""
        unmet = set(self.final.verdicts.values()) - {"met"}
        return not ("missed" in unmet or (unmet and self.search.ledger.feasible is None))

    @property
    def status(self) -> str:
        """One of `interrupted`, `infeasible`, `capped` and `done`."""
        if self.stopped == "interrupt":
            return "interrupted"
        if not self.feasible:
            return "infeasible"
        return "capped" if self.outcome.capped else "done"

    @property
    def within(self) -> float | None:
        """The bound on the optimality gap, if the strategy vouches for a finite one."""
        within = self.outcome.within
        return within if within is not None and math.isfinite(within) else None


class Tunable(ABC, Generic[R]):
    """Something to be tuned, whose run is described by a record of type R."""

    answers_after_interrupt = False  # or else Ctrl-C is passed on to the caller

    @property
    @abstractmethod
    def settings(self) -> Settings:
        """The options of the run."""

    @abstractmethod
    def audit(self, session: Session) -> None:
        """Check a user's code by a few calls, and take in what they show."""

    @abstractmethod
    def search(self, session: Session) -> Search:
        """Prepare the search."""

    def wider_space(self, search: Search, outcome: Outcome) -> Space | None:
        """Return a space to search next, if the best point may lie outside this search's."""
        return None

    @abstractmethod
    def treat_as_noisy(self) -> None:
        """Take in that code which seemed exact did not repeat itself after the search."""

    def reviewed(self, search: Search, outcome: Outcome) -> Outcome:
        """Correct the strategy's answer or its claim by what the strategy could not know."""
        return outcome

    def side_searches(self, session: Session, search: Search) -> dict[str, Search]:
        """Prepare the searches for any points that the answer is to be set beside."""
        return {}

    def rivals(self, sides: dict[str, Search]) -> dict[str, Point]:
        """Name the points to measure beside the answer, given the side searches that ended."""
        return {}

    @abstractmethod
    def final_plan(self, search: Search) -> FinalPlan:
        """Say how to make the final estimate."""

    @abstractmethod
    def record(self, head: Head, found: Found) -> tuple[R, Columns]:
        """Describe the run, and list the points that it tried."""

    def follow_up(self, session: Session, found: Found, record: R) -> Job[None]:
        """Add to the record what needs further evaluations. A timeout may cut this short."""
        yield from ()


class Run(Generic[R]):
    """One run of a `Tunable`. Its `job` can go side by side with those of other runs."""

    def __init__(self, tunable: Tunable[R], head: Head, clock: Clock) -> None:
        self._tunable = tunable
        self._head = head
        self._clock = clock
        self._search: Search | None = None
        self._stopped: str | None = None

    def so_far(self) -> tuple[Point | None, int]:
        """Return the best point and the evaluations done, at any moment."""
        return self._search.so_far() if self._search else (None, 0)

    def job(self, session: Session) -> Job[tuple[R, Columns]]:
        """Do the whole run. The result is its record and the points that it tried."""
        tunable = self._tunable
        tunable.audit(session)
        self._search = tunable.search(session)
        reserve = self._reserve(self._search)
        outcome = yield from self._attempt(session, self._find(session, self._search), reserve)
        search = self._search
        outcome = tunable.reviewed(search, outcome or self._cut_short(search))
        sides = None
        if not self._stopped:
            sides = yield from self._attempt(session, self._search_sides(session, search), reserve)
        found = yield from self._estimate(session, search, outcome, tunable.rivals(sides or {}))
        record, tried = tunable.record(self._head, found)
        if not self._stopped:
            yield from self._attempt(session, tunable.follow_up(session, found, record), 0.0)
        record.stopped = self._stopped
        record.capped = found.outcome.capped
        return record, tried

    def _attempt(self, session: Session, job: Job[T], reserve: float | None) -> Job[T | None]:
        """Do one step, and give None if the timeout or Ctrl-C stopped it.

        Both arrive in the runner and not in the job. So a run that may be stopped has the runner
        to itself, and does each step at once. Of the runs that one runner is given, either all
        may be stopped or none, so it never meets work that another has only begun.
        """
        if not (self._clock.has_limit or self._tunable.answers_after_interrupt):
            return (yield from job)
        self._clock.watch(reserve)
        try:
            return session.runner.run([job], self._clock.tick)[0]
        except TimeIsUpError:
            self._stopped = "timeout"
        except KeyboardInterrupt:
            if not self._tunable.answers_after_interrupt:
                raise
            self._stopped = "interrupt"
        return None

    def _reserve(self, search: Search) -> float:
        """The nominal seconds that the final estimate will want."""
        plan = self._tunable.final_plan(search)
        if plan.objective.exact:
            return 0.0
        points = [search.problem.start, *self._tunable.rivals({}).values()]
        return max(plan.usual, plan.least) * plan.objective.replication_seconds(points)

    def _find(self, session: Session, search: Search) -> Job[Outcome]:
        """Search, again in each wider space, and then check that exact code repeats itself."""
        search.watch = _standing_display(session)
        outcome = yield from search.run()
        while space := self._tunable.wider_space(search, outcome):
            again = search.over(space)
            try:
                again.check()
            except InputError:  # too wide for this strategy; the answer holds for its own space
                break
            self._search = search = again
            outcome = yield from search.run()
        if not session.confirm(search):
            self._tunable.treat_as_noisy()
            outcome = outcome._replace(within=None)
        return outcome

    def _cut_short(self, search: Search) -> Outcome:
        """The best point of a search that was stopped, which vouches for nothing."""
        point, _ = search.so_far()
        search.ledger.cut_short()
        if point is None and self._stopped == "interrupt":
            raise KeyboardInterrupt
        return Outcome(point or search.best, None, capped=True)

    def _search_sides(self, session: Session, search: Search) -> Job[dict[str, Search]]:
        sides = self._tunable.side_searches(session, search)
        yield from together([side.run() for side in sides.values()])
        return sides

    def _estimate(
        self, session: Session, search: Search, outcome: Outcome, rivals: dict[str, Point]
    ) -> Job[Found]:
        """Measure the answer and its rivals on as many fresh replications as the time allows."""
        plan = self._tunable.final_plan(search)
        confidence = self._tunable.settings.confidence
        if self._stopped and plan.objective.exact:
            outcome, _ = _as_seen(search, outcome, confidence)  # so that it needs no further call
        interrupted = self._stopped == "interrupt"
        work = self._clock.work_left(SECONDS_AFTER_AN_INTERRUPT if interrupted else math.inf)
        points = [outcome.point, *rivals.values()]
        fitting = work / plan.objective.replication_seconds(points)
        most = max(fitting, FEWEST_IN_A_HURRY)
        estimate = session.estimate(
            plan.objective,
            points,
            int(min(plan.usual, most)),
            least=int(min(plan.least, most)),
            cap=min(plan.cap, work),
            confidence=confidence,
        )
        final = None
        if not interrupted or plan.objective.exact or fitting >= FEWEST_IN_A_HURRY:
            final = yield from self._attempt(session, estimate, reserve=None)
        if final:
            hurried = most - 1 < final.outputs.shape[1] < max(plan.usual, plan.least)
            if hurried and not plan.objective.exact:
                self._stopped = self._stopped or "timeout"
            return Found(search, outcome, rivals, final, True, self._stopped)
        outcome, final = _as_seen(search, outcome, confidence)
        return Found(search, outcome, {}, final, plan.objective.exact, self._stopped)


def _standing_display(session: Session) -> Callable[..., None] | None:
    """The command's progress bar can also show a race's best point and bound."""
    return getattr(session.runner.progress, "standing", None)


def _as_seen(search: Search, outcome: Outcome, confidence: float) -> tuple[Outcome, FinalEstimate]:
    """The latest recommendation that has results, with those of the search itself."""
    seen = {
        tuple(point): own
        for points, _, outputs in search.ledger.tried()
        for point, own in zip(points, outputs, strict=True)
    }
    earlier = [point for _, point in reversed(search.curve)]
    point = next(point for point in (outcome.point, *earlier, *seen) if point in seen)
    if point != outcome.point:
        outcome = Outcome(search.space.point(point), None, capped=True)
    objective = search.ledger.objective
    row = np.array([point], float)
    verdicts = targets.verdicts(
        objective.limits, objective.estimates(row[0], seen[point], confidence)
    )
    return outcome, FinalEstimate(row, seen[point][None], verdicts)
