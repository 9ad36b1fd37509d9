"""One search of a black box, from its audit to its final estimate."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tuner import targets
from tuner.blackbox import history
from tuner.blackbox.calls import Calls
from tuner.blackbox.posed import Posed
from tuner.engine.search import Outcome, Search
from tuner.errors import warn
from tuner.records import Head, Interval, Json, Searched
from tuner.session import Final, Session
from tuner.settings import Progress
from tuner.space import Columns, Point
from tuner.strategies import Chosen
from tuner.usercode.function import UserFunction
from tuner.variables import Choices, Logarithmic, LogarithmicInteger, Variable

CAP = 10_000  # evaluations, where there is no budget
FINAL_REPLICATIONS = 30
FINAL_SHARE, SECONDS_AFTER_AN_INTERRUPT = 0.2, 1.0  # for the final estimate; of a timeout


class _LateError(Exception):
    pass


class Clock:
    """As the runner's `progress`, it stops a search in time for the final estimate."""

    def __init__(self, timeout: float | None, progress: Progress | None) -> None:
        self._timeout, self._progress = timeout or math.inf, progress
        self._end, self._began = time.monotonic() + self._timeout, 0.0
        self._reserve: int | None = None  # evaluations to leave time for; None stops nothing
        self._pace = 0.0

    def start(self, reserve: int) -> None:
        self._began, self._reserve = time.monotonic(), reserve

    def stop(self, seconds: float = math.inf) -> float:
        """How many more evaluations fit, in at most these seconds."""
        self._reserve = None
        return min(seconds, self._end - time.monotonic()) / max(self._pace, 1e-9)

    def __call__(self, done: int, asked: int) -> None:
        if self._progress:
            self._progress(done, asked)
        if done and self._reserve is not None:
            self._pace = ((now := time.monotonic()) - self._began) / done
            if now + min(self._reserve * self._pace, FINAL_SHARE * self._timeout) >= self._end:
                raise _LateError


class Run:
    def __init__(self, posed: Posed, chosen: Chosen, clock: Clock, head: Head) -> None:
        self.posed, self._chosen, self._clock, self._head = posed, chosen, clock, head
        self.outcome = Outcome(posed.problem(posed.settings.seed).start, None, True)
        self._stopped: str | None = None

    def search(self, session: Session) -> Search:
        posed, seed = self.posed, self.posed.settings.seed
        return session.search(
            posed.objective(seed), posed.problem(seed), self._chosen.strategy, seed, CAP
        )

    def work(self, session: Session) -> tuple[Searched, Columns]:
        self.posed = posed = self.posed.audited(session)
        if posed.exact and (posed.settings.replications or 1) > 1:
            warn(
                "replications is ignored, since the function takes no rng and repeated itself at "
                "the start. If it has noise, let it take rng"
            )
        search = self.search(session)
        self._clock.start(0 if posed.exact else FINAL_REPLICATIONS)
        if not self._ends(lambda: self._find(session, search)):
            point, _ = search.so_far()
            search.ledger.cut_short()
            if point is None:
                raise KeyboardInterrupt
            self.outcome = Outcome(point, None, True)
        interrupted = self._stopped == "interrupt"
        fit = self._clock.stop(SECONDS_AFTER_AN_INTERRUPT if interrupted else math.inf)
        finals: list[Final] = []
        if not (self._stopped and (self.posed.exact or (interrupted and fit < 2))):
            self._ends(lambda: finals.append(self._estimate(session, search, fit)))
        return self._describe(search, finals[0] if finals else self._as_seen(search), bool(finals))

    def _ends(self, action: Callable[[], None]) -> bool:
        try:
            action()
        except (KeyboardInterrupt, _LateError) as stop:
            self._stopped = "timeout" if isinstance(stop, _LateError) else "interrupt"
            return False
        return True

    def _find(self, session: Session, search: Search) -> None:
        self.outcome = session.run(search.run())
        if not session.confirm(search):
            self.posed = self.posed.noisy()
        if not (self.posed.exact or UserFunction(self.posed.box.function).takes_rng):
            self.outcome = self.outcome._replace(within=None)  # its noise may be a drift

    def _estimate(self, session: Session, search: Search, fit: float) -> Final:
        settings = self.posed.settings
        objective, count = self._judge(search), int(np.clip(fit, 2, FINAL_REPLICATIONS))
        # A target that is too close to tell gets more replications, but not more than the search.
        cap = min(fit, max(4 * FINAL_REPLICATIONS, search.ledger.spent / 2))
        return session.run(
            session.estimate(
                objective, [self.outcome.point], count, cap=cap, confidence=settings.confidence
            )
        )

    def _judge(self, search: Search) -> Calls:
        """The objective, with what the search has shown of its noise."""
        objective = self.posed.objective(self.posed.settings.seed)
        return replace(objective, chances=history.chances(search.ledger))

    def _as_seen(self, search: Search) -> Final:
        """The latest recommendation that has results, with those of the search itself."""
        objective = search.ledger.objective
        groups = [(points, outputs) for points, _, outputs in search.ledger.tried()]
        seen = {tuple(x): y for group in groups for x, y in zip(*group, strict=True)}
        wanted = [self.outcome.point, *(point for _, point in reversed(search.curve)), *seen]
        point: Point = next(point for point in wanted if point in seen)
        if point != self.outcome.point:
            self.outcome = Outcome(search.space.point(point), None, True)
        row = np.array([point], float)
        estimates = objective.estimates(row[0], seen[point], self.posed.settings.confidence)
        return Final(row, seen[point][None], targets.verdicts(objective.limits, estimates))

    def _describe(self, search: Search, final: Final, fresh: bool) -> tuple[Searched, Columns]:
        posed, ledger, (point, within, capped) = self.posed, search.ledger, self.outcome
        settings, objective = posed.settings, self._judge(search)
        estimates = objective.estimates(final.points[0], final.outputs[0], settings.confidence)
        known = fresh or posed.exact  # the luck that had a point chosen has no interval
        outputs = {
            name: Interval.of(x, y if known else math.inf) for name, (x, y) in estimates.items()
        }
        tried, errors = history.tried(ledger, point)
        unmet = {*final.verdicts.values()} - {"met"}
        feasible = not ("missed" in unmet or (unmet and ledger.feasible is None))
        status = "infeasible" if not feasible else "capped" if capped else "done"
        if lost := int(np.isnan(final.outputs[0, :, 0]).sum()):
            warn(f"{lost} of {final.outputs.shape[1]} calls at the answer failed, and are left out")
        if self._stopped == "interrupt":
            warn("the search was interrupted, so this is the best point so far")
        record = Searched(
            **self._head.given,
            status="interrupted" if self._stopped == "interrupt" else status,
            stopped=self._stopped,
            strategy=self._chosen.label,
            seed=settings.seed,
            confidence=settings.confidence,
            exact=posed.exact,
            space={str(v.name): _written(v) for v in posed.space.variables},
            point=dict(posed.shown(point)),
            value=outputs.pop("value"),
            outputs=outputs,
            replications=final.outputs.shape[1] if fresh and not posed.exact else 0,
            within=within if within is not None and math.isfinite(within) else None,
            feasible=feasible,
            targets=final.verdicts,
            limits={
                str(name): {side: float(x) for side, x in sides.items()}
                for name, sides in (posed.box.targets or {}).items()
            },
            points=len(tried.get("spent", ())),
            spent=ledger.spent,
            reused=min(ledger.reused, ledger.spent),
            failed=int(np.sum(tried.get("failed", 0))),
            errors=errors,
        )
        return record, tried


def _written(variable: Variable) -> Json:
    """As a space would have it."""
    if isinstance(variable, Choices):
        return {"choices": list(variable.labels)}
    step = {} if variable.stepless else {"step": variable.step}
    log = isinstance(variable, Logarithmic | LogarithmicInteger)
    return {"low": variable.low, "high": variable.high, **({"log": True} if log else step)}
