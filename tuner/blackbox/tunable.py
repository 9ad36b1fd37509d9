"""A black box as something to tune: its search, its final estimate and its record."""

import math
from dataclasses import replace

import numpy as np

from tuner.blackbox import history
from tuner.blackbox.calls import FunctionObjective
from tuner.blackbox.problem import BlackBoxProblem
from tuner.engine.search import Outcome, Search
from tuner.errors import InputError, warn
from tuner.objective import LARGEST_VALUE
from tuner.records import Head, Interval, Json, Searched
from tuner.run.driver import FinalPlan, Found, Tunable
from tuner.session import Session
from tuner.settings import Settings
from tuner.space import Columns, Point
from tuner.strategies import ChosenStrategy
from tuner.targets import ROUNDING
from tuner.usercode.function import UserFunction
from tuner.variables import MAX_INTEGER, Choices, Logarithmic, LogarithmicInteger, Variable

CAP = 10_000  # evaluations, where there is no budget
FINAL_REPLICATIONS = 30


class TunableBlackBox(Tunable[Searched]):
    """A black box with its strategy. After the run, `answer` is the point that it found."""

    answers_after_interrupt = True

    def __init__(self, posed: BlackBoxProblem, chosen: ChosenStrategy) -> None:
        self._posed = posed
        self._chosen = chosen
        self.answer: Point = ()

    @property
    def settings(self) -> Settings:
        return self._posed.settings

    def audit(self, session: Session) -> None:
        self._posed = self._posed.audited(session)
        if self._posed.exact and (self.settings.replications or 1) > 1:
            warn(
                "replications is ignored, since the function takes no rng and repeated itself at "
                "the start. If it has noise, let it take rng"
            )

    def search(self, session: Session) -> Search:
        seed = self.settings.seed
        objective = self._posed.objective(seed)
        return session.search(
            objective, self._posed.problem(seed), self._chosen.strategy, seed, CAP
        )

    def treat_as_noisy(self) -> None:
        self._posed = self._posed.noisy()

    def reviewed(self, search: Search, outcome: Outcome) -> Outcome:
        """Withdraw a bound that rests on undeclared noise, or on values too large to average."""
        size, ties = history.size_and_ties(search.ledger, outcome.point)
        if self._posed.exact:
            if size >= MAX_INTEGER and ties:
                self._refuse_rounded_integers(outcome.point)
            return outcome
        if size > LARGEST_VALUE:
            warn(
                f"values beyond {LARGEST_VALUE:g} are not averaged in proportion, so this may not "
                "be the best mean; divide them by a constant"
            )
        elif UserFunction(self._posed.box.function).takes_rng:  # other noise may be a drift
            return outcome
        return outcome._replace(within=None)

    def _refuse_rounded_integers(self, answer: Point) -> None:
        """Floats that tie are equal, but integers this large may tie only once they are floats."""
        objective = self._posed.objective(self.settings.seed)
        row = np.array(answer, float)
        if objective.gives_an_integer(row):
            raise InputError(
                f"the value at {objective.describe(row)} is an integer beyond 2**53, and ties with "
                "another once it is rounded to a float. Subtract a constant or use smaller "
                "weights; or return a float, if 16 digits are enough"
            )

    def final_plan(self, search: Search) -> FinalPlan:
        # A target that is too close to tell gets more replications, but not more than the search.
        cap = max(4 * FINAL_REPLICATIONS, search.ledger.spent / 2)
        return FinalPlan(self._judge(search), FINAL_REPLICATIONS, least=0, cap=cap)

    def record(self, head: Head, found: Found) -> tuple[Searched, Columns]:
        posed = self._posed
        ledger = found.search.ledger
        self.answer = found.outcome.point
        calls = found.final.outputs[0]
        confidence = self.settings.confidence
        estimates = self._judge(found.search).estimates(found.final.points[0], calls, confidence)
        outputs = {
            name: Interval.of(mean, half_width if found.fresh else math.inf)
            for name, (mean, half_width) in estimates.items()
        }
        tried, errors = history.tried(ledger, self.answer)
        self._mention_rounding(tried, outputs["value"].mean)
        if lost := int(np.isnan(calls[:, 0]).sum()):
            warn(f"{lost} of {len(calls)} calls at the answer failed, and are left out")
        if found.stopped == "interrupt":
            warn("the search was interrupted, so this is the best point so far")
        record = Searched(
            **head.given,
            status=found.status,
            strategy=self._chosen.label,
            seed=self.settings.seed,
            confidence=confidence,
            exact=posed.exact,
            space={str(variable.name): _written(variable) for variable in posed.space.variables},
            point=dict(posed.shown(self.answer)),
            value=outputs.pop("value"),
            outputs=outputs,
            replications=len(calls) if found.fresh and not posed.exact else 0,
            within=found.within,
            feasible=found.feasible,
            targets=found.final.verdicts,
            limits={
                str(name): {side: float(limit) for side, limit in sides.items()}
                for name, sides in (posed.box.targets or {}).items()
            },
            points=len(tried.get("spent", ())),
            spent=ledger.spent,
            reused=min(ledger.reused, ledger.spent),
            failed=int(np.sum(tried.get("failed", 0))),
            errors=errors,
        )
        return record, tried

    def _mention_rounding(self, tried: Columns, value: float) -> None:
        """A limit of 0 is kept exactly, so a rounding error can rule out a better point."""
        for limit in (limit for limit in self._posed.limits if limit.value == 0):
            if f"y.{limit.metric}" not in tried:
                continue
            excess = -limit.sign * tried[f"y.{limit.metric}"]
            better = self._posed.sign * (tried["y.value"] - value) > 0
            if (better & (excess > 0) & (excess < ROUNDING)).any():
                warn(
                    f"a better point misses the limit of 0 on {limit.metric} by less than "
                    f"{ROUNDING:g}. If that is only rounding, move the limit by that much"
                )

    def _judge(self, search: Search) -> FunctionObjective:
        """The objective, with what the search has shown of its noise."""
        objective = self._posed.objective(self.settings.seed)
        return replace(objective, chances=history.chances(search.ledger))


def _written(variable: Variable) -> Json:
    """As a space would have it."""
    if isinstance(variable, Choices):
        return {"choices": list(variable.labels)}
    step = {} if variable.stepless else {"step": variable.step}
    log = isinstance(variable, Logarithmic | LogarithmicInteger)
    return {"low": variable.low, "high": variable.high, **({"log": True} if log else step)}
