"""Tuning one study: the search, the baselines, and a last estimate on fresh random numbers."""

import numpy as np

from evaluators.theory.model import Model
from studies.problem import capacity, data_error, findings, spaces
from studies.problem.setup import BASELINE_SHARE, ESTIMATE_SHARE, SEARCH_SHARE, Setup
from studies.records import Guarantee, Rival, Span, Tie, Tuning, Unfinished
from tuner import InputError, strategies
from tuner.engine import history
from tuner.engine.runner import Job, together
from tuner.engine.search import Outcome, Search
from tuner.errors import warn
from tuner.records import Head, Interval
from tuner.session import Final, Session
from tuner.space import Columns, Point
from tuner.strategies.auto import choice

USUAL_SLOW, USUAL = 20, 64  # fresh replications


class TuningJob:
    def __init__(self, setup: Setup, doubts: bool = False) -> None:
        """`doubts` is whether to count the error of the data, if the options do not say."""
        self._doubts = doubts if setup.options.data_error is None else setup.options.data_error
        self.setup, self._chosen = setup, strategies.resolve(setup.options.strategy, digest=True)
        self._search: Search | None = None

    def identity(self) -> list[object]:
        return self.setup.identity(self._chosen)

    def check(self) -> None:
        self.setup.search(Session(), self._chosen.strategy).check()

    def so_far(self, head: Head) -> Unfinished:
        best, spent = self._search.so_far() if self._search else (None, 0)
        policy = findings.policy(self.setup.model, best) if best else None
        return Unfinished(**head.given, status="interrupted", policy=policy, spent=spent)

    def run(self, session: Session, head: Head) -> Job[tuple[Tuning, Columns]]:
        self.setup = setup = self.setup.audited(session)
        options, limits = setup.options, setup.study.limits
        search, outcome = yield from self._find(session)
        if not session.confirm(search):
            self.setup = setup = Setup(setup.study, options, setup.findings._replace(repeats=False))
            outcome = outcome._replace(within=None)
        if limits and not setup.exact and search.ledger.feasible is None:
            outcome = outcome._replace(point=history.nearest_miss(search.ledger, outcome.point))
        parts = spaces.baselines(setup.model, search.problem.space).items()
        share = setup.baseline_share(search)
        sides = {
            name: setup.side_search(session, part, limits, share) for name, part in parts if part
        }
        if limits:
            free = setup.side_search(session, setup.usual_space, (), SEARCH_SHARE / 2)
            sides["without_targets"] = free
        yield from together([side.run() for side in sides.values()])
        points = {"best": outcome.point}
        for name, side in sides.items():
            met = side.ledger.feasible is not None and not side.ledger.misses(side.best)
            if met or not limits or name == "without_targets":
                points[name] = side.best
        if setup.current:
            points["current"] = setup.current
        final = yield from session.estimate(
            setup.objective,
            list(points.values()),
            USUAL if setup.probe.fast else USUAL_SLOW,
            least=options.replications or 0,
            cap=ESTIMATE_SHARE * setup.probe.work_cap * (1 if limits else share / BASELINE_SHARE),
            confidence=options.confidence,
        )
        tried = history.tried(search.ledger, outcome.point, options.confidence)
        most = yield from capacity.measured(session, setup.blueprint, outcome.point)
        tuning = self._describe(head, search, outcome, points, final, tried, most)
        tuning.data_error = None
        if setup.study.measured and not self._doubts:
            tuning.data_error_skipped = "that is off, and --data-error turns it on"
        elif setup.study.measured:
            try:
                doubt = yield from data_error.count(session, setup, search, outcome.point, tuning)
                tuning.data_error = doubt
            except data_error.UnsupportedError as error:
                tuning.data_error_skipped = str(error)
                warn(f"the error of the data was not counted: {error}")
        return tuning, tried

    def _find(self, session: Session) -> Job[tuple[Search, Outcome]]:
        """Search, and again in a wider space while the targets may have pushed the answer out."""
        setup = self.setup
        self._search = search = setup.search(session, self._chosen.strategy)
        search.watch = getattr(session.runner.progress, "standing", None)
        outcome = yield from search.run()
        may_widen = setup.study.limits and not setup.solved
        while may_widen and outcome.within is not None and not outcome.capped:
            space, ledger = search.problem.space, search.ledger
            profit = None if ledger.feasible is None else ledger.feasible_value
            wanted = setup.model.room_beyond(spaces.highest(space), outcome.point, profit)
            wider = spaces.widened(setup.study, setup.model, space, wanted)
            if wider.variables == space.variables:
                break
            again = search.over(wider)
            try:
                again.check()
            except InputError:  # too wide for this strategy; the answer holds for its own space
                break
            self._search = search = again
            outcome = yield from search.run()
        return search, outcome

    def _describe(
        self,
        head: Head,
        search: Search,
        outcome: Outcome,
        points: dict[str, Point],
        final: Final,
        tried: Columns,
        measured_capacity: float | None,
    ) -> Tuning:
        setup, ledger = self.setup, search.ledger
        evaluator, confidence = setup.objective.evaluator, setup.options.confidence
        profits = evaluator.metrics(final.points, final.outputs)["profit"]
        pairs = zip(final.points, final.outputs, strict=True)
        estimates = [evaluator.estimates(*pair, confidence) for pair in pairs]
        rivals = {}
        for (name, point), own, profit in zip(points.items(), estimates, profits, strict=True):
            gain = evaluator.estimate(profits[0] - profit, final.outputs[0], confidence)
            rivals[name] = Rival(
                **findings.measured(setup.model, point, own).given, gain=Interval.of(*gain)
            )
        unmet = {*final.verdicts.values()} - {"met"}
        infeasible = "missed" in unmet or (unmet and ledger.feasible is None)
        assessment = findings.assessment(
            head,
            setup.study,
            setup.model,
            estimates[0],
            final.verdicts,
            status="infeasible" if infeasible else "capped" if outcome.capped else "done",
            evaluator=setup.evaluator.name,
            seed=setup.options.seed,
            customers=None if setup.exact else setup.blueprint.customers,
            measured_capacity=measured_capacity,
        )
        kind = "none" if outcome.within is None else "exact" if setup.exact else "statistical"
        best, label = rivals["best"], self._chosen.given
        tuning = Tuning(
            **assessment.given,
            run=head.run,
            strategy=choice(search.problem) if label == "auto" else label,
            policy=best.policy,
            metrics=best.metrics,
            guarantee=Guarantee(kind=kind, within=outcome.within, confidence=confidence),
            tolerance=0.0 if setup.exact else setup.tolerance(best.profit.mean),
            space={
                v.name: v.low if v.count == 1 else Span(low=v.low, high=v.high, step=v.step)
                for v in search.problem.space.variables
            },
            policies=_count_policies(setup.model, tried),
            spent=ledger.spent,
            reused=ledger.reused,
            near_ties=[]
            if setup.exact
            else [_tie(setup.model, tried, i) for i in history.near_ties(tried)],
            baselines={
                name: rivals.get(name)
                for name in spaces.baselines(setup.model, search.problem.space)
            },
        )
        if setup.current:
            tuning.baselines["current"] = rivals["current"]
        if setup.study.limits:
            tuning.without_targets = rivals["without_targets"]
        return tuning


def _count_policies(model: Model, tried: Columns) -> int:
    if not tried:
        return 0
    points = np.column_stack([tried[name] for name in model.names])
    return int(np.count_nonzero(~model.is_trivial(points)))


def _tie(model: Model, tried: Columns, row: int) -> Tie:
    policy = findings.policy(model, tuple(tried[name][row] for name in model.names))
    return Tie(policy=policy, lead=Interval.of(tried["lead"][row], tried["lead_half_width"][row]))
