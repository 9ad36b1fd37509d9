"""A study as something to tune: its baselines, its final estimate and its record."""

from collections.abc import Sequence

import numpy as np

from evaluators.theory.model import Model
from studies.problem import capacity, findings, spaces
from studies.problem.allowances import Intervals
from studies.problem.setup import BASELINE_SHARE, ESTIMATE_SHARE, SEARCH_SHARE, Setup
from studies.problem.uncertainty import data_error
from studies.records import Guarantee, Rival, Span, Tie, Tuning
from tuner import Space, strategies
from tuner.engine import history
from tuner.engine.runner import Job
from tuner.engine.search import Outcome, Search
from tuner.errors import warn
from tuner.records import Head, Interval
from tuner.run.driver import FinalPlan, Found, Tunable
from tuner.session import Session
from tuner.settings import Settings
from tuner.space import Columns, Point
from tuner.strategies.auto import choice

USUAL_SLOW, USUAL = 20, 64  # fresh replications


class TunableLine(Tunable[Tuning]):
    """A line with its options.

    `counts_data_error` is whether to count the input uncertainty, if the options do not say.
    """

    def __init__(self, setup: Setup, counts_data_error: bool = False) -> None:
        self.setup = setup
        asked = setup.options.data_error
        self._counts_data_error = counts_data_error if asked is None else asked
        self._chosen = strategies.resolve(setup.options.strategy, digest=True)

    @property
    def settings(self) -> Settings:
        return self.setup.options

    def identity(self) -> list[object]:
        """Return all that decides the answer."""
        return self.setup.identity(self._chosen)

    def check(self) -> None:
        """Let the strategy refuse its options or the space, before any work is done."""
        self.search(Session()).check()

    def audit(self, session: Session) -> None:
        self.setup = self.setup.audited(session)

    def search(self, session: Session) -> Search:
        return self.setup.search(session, self._chosen.strategy)

    def wider_space(self, search: Search, outcome: Outcome) -> Space | None:
        """Targets may have pushed the best policy out of a space that was searched to its end."""
        setup = self.setup
        if not setup.study.limits or setup.solved or outcome.within is None or outcome.capped:
            return None
        space = search.problem.space
        profit = None if search.ledger.feasible is None else search.ledger.feasible_value
        wanted = setup.model.room_beyond(spaces.highest(space), outcome.point, profit)
        wider = spaces.widened(setup.study, setup.model, space, wanted)
        return None if wider.variables == space.variables else wider

    def treat_as_noisy(self) -> None:
        setup = self.setup
        self.setup = Setup(setup.study, setup.options, setup.findings._replace(repeats=False))

    def reviewed(self, search: Search, outcome: Outcome) -> Outcome:
        if self.setup.study.limits and not self.setup.exact and search.ledger.feasible is None:
            return outcome._replace(point=history.nearest_miss(search.ledger, outcome.point))
        return outcome

    def side_searches(self, session: Session, search: Search) -> dict[str, Search]:
        setup = self.setup
        limits = setup.study.limits
        share = setup.baseline_share(search)
        sides = {
            name: setup.side_search(session, part, limits, share)
            for name, part in spaces.baselines(setup.model, search.problem.space).items()
            if part
        }
        if limits:
            free = setup.side_search(session, setup.usual_space, (), SEARCH_SHARE / 2)
            sides["without_targets"] = free
        return sides

    def rivals(self, sides: dict[str, Search]) -> dict[str, Point]:
        points = {name: side.best for name, side in sides.items() if _meets_its_targets(side)}
        if self.setup.current:
            points["current"] = self.setup.current
        return points

    def final_plan(self, search: Search) -> FinalPlan:
        setup = self.setup
        # After a quick search the estimate is quick too, unless it has targets to judge.
        scale = 1 if setup.study.limits else setup.baseline_share(search) / BASELINE_SHARE
        return FinalPlan(
            setup.objective,
            usual=USUAL if setup.probe.fast else USUAL_SLOW,
            least=setup.options.replications or 0,
            cap=ESTIMATE_SHARE * setup.probe.work_cap * scale,
        )

    def record(self, head: Head, found: Found) -> tuple[Tuning, Columns]:
        setup = self.setup
        model = setup.model
        problem = found.search.problem
        ledger = found.search.ledger
        confidence = setup.options.confidence
        tried = history.tried(ledger, found.outcome.point, confidence)
        estimates = [
            setup.objective.estimates(point, outputs, confidence)
            for point, outputs in zip(found.final.points, found.final.outputs, strict=True)
        ]
        best = findings.measured(model, found.outcome.point, estimates[0])
        assessment = findings.assessment(
            head,
            setup.study,
            model,
            estimates[0],
            found.final.verdicts,
            status=found.status,
            evaluator=setup.evaluator.name,
            seed=setup.options.seed,
            customers=None if setup.exact else setup.blueprint.customers,
        )
        rivals = self._rivals(found, estimates)
        ties = [] if setup.exact else history.near_ties(tried)
        tuning = Tuning(
            **assessment.given,
            **best.given,
            run=head.run,
            strategy=choice(problem) if self._chosen.given == "auto" else self._chosen.given,
            guarantee=Guarantee.of(found.within, setup.exact, confidence),
            tolerance=0.0 if setup.exact else setup.tolerance(best.profit.mean),
            space=_written(problem.space),
            policies=_count_policies(model, tried),
            spent=ledger.spent,
            reused=min(ledger.reused, ledger.spent),
            near_ties=[_tie(model, tried, row) for row in ties],
            baselines={name: rivals.get(name) for name in spaces.baselines(model, problem.space)},
            data_error=None,
        )
        intervals = Intervals(setup.blueprint, found.final.outputs.shape[1], confidence)
        answer = found.final.points[0]
        if not setup.exact and (
            rare := intervals.record(answer, estimates[0], found.final.verdicts)
        ):
            tuning.rare_events = rare
        if setup.current:
            tuning.baselines["current"] = rivals["current"]
        if setup.study.limits:
            tuning.without_targets = rivals.get("without_targets")
        if setup.study.measured and not self._counts_data_error:
            tuning.data_error_skipped = "that is off, and --data-error turns it on"
        elif setup.study.measured:  # until `follow_up` has counted it
            tuning.data_error_skipped = "the timeout came first"
        return tuning, tried

    def follow_up(self, session: Session, found: Found, record: Tuning) -> Job[None]:
        """Measure a capacity that the model cannot tell, and count the input uncertainty."""
        setup = self.setup
        answer = found.outcome.point
        measured_capacity = yield from capacity.measured(session, setup.blueprint, answer)
        if measured_capacity is not None:
            record.bottleneck = findings.bottleneck(setup.model, measured_capacity)
        if not (setup.study.measured and self._counts_data_error):
            return
        try:
            counted = yield from data_error.count(session, setup, found.search, answer, record)
        except data_error.UnsupportedError as error:
            record.data_error_skipped = str(error)
            warn(f"the error of the data was not counted: {error}")
        else:
            record.data_error = counted
            record.unset("data_error_skipped")

    def _rivals(self, found: Found, estimates: Sequence[findings.Estimates]) -> dict[str, Rival]:
        """Each rival with the answer's gain over it, paired by replication."""
        evaluator = self.setup.objective.evaluator
        final = found.final
        profits = evaluator.metrics(final.points, final.outputs)["profit"]
        intervals = Intervals(
            self.setup.blueprint, final.outputs.shape[1], self.settings.confidence
        )
        rivals = {}
        for row, (name, point) in enumerate(found.rivals.items(), 1):
            differences = profits[0] - profits[row]
            gain = evaluator.estimate(differences, final.outputs[0], self.settings.confidence)
            if not self.setup.exact:
                gain = intervals.gain(final.points[0], final.points[row], gain)
            measured = findings.measured(self.setup.model, point, estimates[row])
            rivals[name] = Rival(**measured.given, gain=Interval.of(*gain))
        return rivals


def _meets_its_targets(side: Search) -> bool:
    ledger = side.ledger
    if not ledger.objective.limits:
        return True
    return ledger.feasible is not None and not ledger.misses(side.best)


def _written(space: Space) -> dict[str, int | float | Span]:
    return {
        one.name: one.low if one.count == 1 else Span(low=one.low, high=one.high, step=one.step)
        for one in space.variables
    }


def _count_policies(model: Model, tried: Columns) -> int:
    if not tried:
        return 0
    points = np.column_stack([tried[name] for name in model.names])
    return int(np.count_nonzero(~model.is_trivial(points)))


def _tie(model: Model, tried: Columns, row: int) -> Tie:
    policy = findings.policy(model, tuple(tried[name][row] for name in model.names))
    return Tie(policy=policy, lead=Interval.of(tried["lead"][row], tried["lead_half_width"][row]))
