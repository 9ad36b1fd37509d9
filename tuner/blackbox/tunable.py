"""A black box as something to tune: its search, its final estimate and its record.

`tuner.run.driver` calls these steps in order, and handles the timeout and Ctrl-C.
"""

import math
from dataclasses import replace

import numpy as np

from tuner import targets
from tuner.blackbox import earlier, history
from tuner.blackbox.calls import FunctionObjective
from tuner.blackbox.finished import FinishedSearch
from tuner.blackbox.problem import BlackBoxProblem
from tuner.engine.ledger import Ledger
from tuner.engine.search import Outcome, Search
from tuner.errors import InputError, warn
from tuner.inference import confidence_half_width
from tuner.objective import LARGEST_VALUE
from tuner.records import Head, Interval, Json, Searched
from tuner.run.driver import FinalPlan, Findings, Tunable
from tuner.run.result import Best
from tuner.session import Session
from tuner.settings import Settings
from tuner.space import Columns, Point
from tuner.strategies import ChosenStrategy
from tuner.usercode.function import UserFunction
from tuner.variables import MAX_INTEGER, Choices, Logarithmic, LogarithmicInteger, Variable

MAX_EVALUATIONS = 10_000  # the most evaluations of a search that has no budget
FINAL_REPLICATIONS = 30  # more would narrow the answer's interval, at a cost beyond the budget


class TunableBlackBox(Tunable[Searched]):
    """A black box with the strategy that is to search it.

    Attributes:
        answer: The point that was found, once the run has been recorded.
    """

    answers_after_interrupt = True

    def __init__(self, black_box: BlackBoxProblem, chosen: ChosenStrategy) -> None:
        """Pair a checked black box with a strategy."""
        self._black_box = black_box
        self._chosen = chosen
        self._ledger: Ledger | None = None  # of the latest search
        self.answer: Point = ()

    @property
    def settings(self) -> Settings:
        """The options of the run."""
        return self._black_box.settings

    def audit(self, session: Session) -> None:
        """Look for undeclared noise, and warn if replications were asked of an exact function."""
        self._black_box = self._black_box.audited(session)
        replications = self.settings.replications or 1
        if self._black_box.exact and replications > 1:
            warn(
                "replications is ignored, since the function takes no rng and repeated itself at "
                "the start. If it has noise, let it take rng"
            )

    def search(self, session: Session) -> Search:
        """Prepare the strategy's search of the black box."""
        seed = self.settings.seed
        objective = self._black_box.objective(seed)
        problem = self._black_box.problem(seed)
        search = session.search(objective, problem, self._chosen.strategy, seed, MAX_EVALUATIONS)
        earlier.give_to(search, self._black_box.earlier)
        self._ledger = search.ledger
        return search

    def treat_as_noisy(self) -> None:
        """Treat the function as noisy from now on."""
        self._black_box = self._black_box.noisy()

    def reviewed(self, search: Search, outcome: Outcome) -> Outcome:
        """Withdraw a bound that rests on undeclared noise, or on values too large to average.

        Raises:
            InputError: If the best value is an integer so large that rounding may have chosen it.
        """
        magnitude, ties = history.magnitude_and_ties(search.ledger, outcome.point)
        if self._black_box.exact:
            if magnitude >= MAX_INTEGER and ties:
                self._refuse_rounded_integers(outcome.point)
            return outcome
        if magnitude > LARGEST_VALUE:
            warn(
                f"values beyond {LARGEST_VALUE:g} are not averaged in proportion, so this may not "
                "be the best mean; divide them by a constant"
            )
            return outcome._replace(within=None)
        if not UserFunction(self._black_box.box.function).takes_rng:
            # Noise that does not come from `rng` may be a drift, which no bound allows for.
            return outcome._replace(within=None)
        return outcome

    def _refuse_rounded_integers(self, answer: Point) -> None:
        """Raise if the answer's value, which is beyond 2**53 and ties with another, is an integer.

        Floats that tie are equal, but integers this large may tie only once they are floats.
        """
        objective = self._black_box.objective(self.settings.seed)
        row = np.array(answer, float)
        if objective.gives_an_integer(row):
            raise InputError(
                f"the value at {objective.describe(row)} is an integer beyond 2**53, and ties with "
                "another once it is rounded to a float. Subtract a constant or use smaller "
                "weights; or return a float, if 16 digits are enough"
            )

    def rivals(self, sides: dict[str, Search]) -> dict[str, Point]:
        """Name the start, unless the search has passed it over: the function may fail there."""
        start = self._black_box.start
        groups = list(self._ledger.tried_groups()) if self._ledger else []
        if groups and not any((points == start).all(axis=1).any() for points, _, _ in groups):
            return {}
        return {"start": start}

    def final_plan(self, search: Search) -> FinalPlan:
        """Plan the post-replications of the answer and the start.

        A target that is too close to tell gets more than the usual number: up to four times as
        many, or half the evaluations of the search if that is more.
        """
        cap = 2 * max(4 * FINAL_REPLICATIONS, search.ledger.spent / 2)  # for the two points
        objective = self._final_objective(search)
        return FinalPlan(objective, usual=FINAL_REPLICATIONS, least=0, cap=cap)

    def _final_objective(self, search: Search) -> FunctionObjective:
        """Make the objective for the final estimate, which knows the outputs that proved binary."""
        objective = self._black_box.objective(self.settings.seed)
        return replace(objective, binary_outputs=history.binary_outputs(search.ledger))

    def record(self, head: Head, found: Findings) -> tuple[Searched, Columns]:
        """Describe the run, list the points that it tried, and warn of what weakens its answer."""
        black_box = self._black_box
        ledger = found.search.ledger
        self.answer = found.outcome.point
        outputs = self._intervals(found)
        value = outputs.pop("value")
        tried, errors = history.tried(ledger, self.answer)
        self._warn_of_rounding_at_zero(tried, value.mean)
        _warn_of_incomplete_run(found)
        post_replications = 0
        if found.fresh and not black_box.exact:
            post_replications = len(found.final.outputs[0])
        space = {
            str(variable.name): _variable_json(variable) for variable in black_box.space.variables
        }
        record = Searched(
            **head.given,
            status=found.status,
            strategy=self._chosen.label,
            seed=self.settings.seed,
            confidence=self.settings.confidence,
            exact=black_box.exact,
            space=space,
            point=dict(black_box.shown(self.answer)),
            value=value,
            outputs=outputs,
            replications=post_replications,
            within=found.within,
            feasible=found.feasible,
            targets=found.final.verdicts,
            limits=self._targets_json(),
            points=len(tried.get("spent", ())),
            spent=ledger.spent,
            reused=min(ledger.reused, ledger.spent),
            failed=int(np.sum(tried.get("failed", 0))),
            errors=errors,
        )
        if black_box.totals:
            record.totals = black_box.totals
        if found.rivals:
            self._add_gain(record, found)
        return record, tried

    def best(self, record: Searched, inputs: Json, tried: Columns) -> Best:
        """Return a recorded run as the user gets it, with the choices as their own objects."""
        space = self._black_box.space
        choices = {own.name: own.choices for own in space.variables if isinstance(own, Choices)}
        finished = FinishedSearch(record, inputs, tried, choices=choices)
        return Best.of(finished, space.named(self.answer))

    def _add_gain(self, record: Searched, found: Findings) -> None:
        """Record the answer's paired gain over the start, unless the start's calls failed."""
        objective = self._final_objective(found.search)
        points, outputs, _ = found.final
        confidence = self.settings.confidence
        with np.errstate(over="ignore", invalid="ignore"):  # vast values have no finite difference
            gains = self._black_box.sign * (outputs[0, :, 0] - outputs[1, :, 0])
            gains = gains[~np.isnan(gains)]
            if not (len(gains) and math.isfinite(gains.mean())):
                return
            half_width = 0.0
            if not objective.exact:
                half_width = float(confidence_half_width(gains[None], (1 - confidence) / 2)[0])
        at_start = objective.estimates(points[1], outputs[1], confidence)
        record.start = dict(self._black_box.shown(found.rivals["start"]))
        record.gain = Interval.of(float(gains.mean()), half_width)
        judged = tuple(limit for limit in objective.limits if limit.metric in at_start)
        record.start_targets = targets.verdicts(judged, at_start)

    def _intervals(self, found: Findings) -> dict[str, Interval]:
        """Estimate each output at the answer. Under selection bias no half-width is given."""
        objective = self._final_objective(found.search)
        final = found.final
        estimates = objective.estimates(final.points[0], final.outputs[0], self.settings.confidence)
        intervals = {}
        for name, (mean, half_width) in estimates.items():
            if not found.fresh:
                half_width = math.inf
            intervals[name] = Interval.of(mean, half_width)
        return intervals

    def _targets_json(self) -> dict[str, dict[str, float]]:
        """Return the targets as the user gave them, in plain texts and floats."""
        given = self._black_box.box.targets or {}
        tables = {}
        for name, sides in given.items():
            tables[str(name)] = {side: float(value) for side, value in sides.items()}
        return tables

    def _warn_of_rounding_at_zero(self, tried: Columns, answer_value: float) -> None:
        """Warn if a better point misses a target of 0, which is kept exactly, only by rounding."""
        for target in self._black_box.limits:
            column = f"y.{target.metric}"
            if target.value != 0 or column not in tried:
                continue
            violation = -target.sign * tried[column]
            barely_misses = (violation > 0) & (violation < targets.ROUNDING)
            is_better = self._black_box.sign * (tried["y.value"] - answer_value) > 0
            if (is_better & barely_misses).any():
                warn(
                    f"a better point misses the limit of 0 on {target.metric} by less than "
                    f"{targets.ROUNDING:g}. If that is only rounding, move the limit by that much"
                )


def _warn_of_incomplete_run(found: Findings) -> None:
    """Warn if calls at the answer failed, or if Ctrl-C ended the search."""
    calls = found.final.outputs[0]
    failures = int(np.isnan(calls[:, 0]).sum())
    if failures:
        warn(f"{failures} of {len(calls)} calls at the answer failed, and are left out")
    if found.stopped == "interrupt":
        warn("the search was interrupted, so this is the best point so far")


def _variable_json(variable: Variable) -> Json:
    """Write a variable as the dict that would give it in a space."""
    if isinstance(variable, Choices):
        return {"choices": list(variable.labels)}
    written: Json = {"low": variable.low, "high": variable.high}
    if isinstance(variable, Logarithmic | LogarithmicInteger):
        written["log"] = True
    elif not variable.stepless:
        written["step"] = variable.step
    return written
