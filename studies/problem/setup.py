"""A study and its options, worked out into a problem for a strategy."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from evaluators.theory.model import Model
from studies.common.errors import about
from studies.definition import overrides, policy
from studies.definition.options import Options
from studies.definition.study import Study
from studies.problem import forecast, run_length, spaces
from studies.problem.allowances import LineEvents
from studies.problem.evaluator import Blueprint, choose_evaluator
from studies.problem.objective import LineObjective, audit, search_bounds
from tuner import InputError, Problem, Space
from tuner.engine.audit import AuditFindings
from tuner.engine.search import Search
from tuner.protocol import RareEventModel, Strategy
from tuner.session import Session
from tuner.settings import Start, starting_point
from tuner.space import Point
from tuner.strategies import ChosenStrategy
from tuner.strategies.auto import auto
from tuner.targets import Limit

# Shares of the evaluator's cap on work.
SEARCH_SHARE, BASELINE_SHARE, ESTIMATE_SHARE = 0.65, 0.1, 0.15
CLIMB_EVALUATIONS = 600  # that a search which does not race is sized for
SIDE_SHARE = 0.04  # for a baseline, of the search's own work
LEAST_SIDE_SECONDS, LEAST_SIDE_EVALUATIONS = 0.25, 400


class Setup:
    """The evaluator, the space, the start and the run length of one study.

    Making one checks the input and does no work; the rest is worked out when first needed.

    Attributes:
        model: The variables and outputs, and their theory.
        probe: The evaluator before its run length is known, to ask about its speed.
        usual_space: The space without any room for targets.
        solved: Whether the search is exact and bounded, so that it needs no forecast.
    """

    def __init__(
        self, study: Study, options: Options, audited: AuditFindings | None = None
    ) -> None:
        self.study = study
        self.options = options
        self.findings = audited or AuditFindings()
        self.evaluator = choose_evaluator(options.evaluator, study.line, self._largest_policies)
        self.line = self.evaluator.line
        self._unsized = Blueprint(self.evaluator.plugin, self.line, audited=self.findings)
        with about(study.label):
            self.probe = self._unsized.make()
            self.model = self._unsized.model
            self.exact = self.probe.exact
            self.usual_space = spaces.allowed(study, self.model, self.exact)
            self.current = policy.current(study, self.model)
        self.solved = self.exact and self.model.bounds is not None
        self.tolerance = partial(_tolerance, self.model, options.tolerance)
        self._races = self.probe.fast and not self.exact
        self._start = _study_start(study, options.start or ("middle" if self.exact else "informed"))
        if self._start != "informed":
            starting_point(self.usual_space, self._start, options.seed)

    def _largest_policies(self, model: Model) -> list[Point]:
        with about(self.study.label):
            return spaces.largest_policies(self.study, model)

    @cached_property
    def space(self) -> Space:
        """The space to search. Targets can push the answer past the default ranges."""
        if not self.study.limits:
            return self.usual_space
        wanted = self.model.room_around(*self._forecast, factor=1 if self.solved else 2)
        if self._covers_all:
            wanted = {**wanted, **spaces.room_for_targets(self.study, self.model)}
        return spaces.widened(self.study, self.model, self.usual_space, wanted)

    @property
    def _covers_all(self) -> bool:
        options = self.options
        return self._races and options.strategy in ("auto", "race") and not options.budget

    @cached_property
    def _forecast(self) -> forecast.Forecast:
        space = spaces.widest(self.study, self.model, self.usual_space)
        return forecast.solve(self._unsized, self.study.limits, space, roughly=self._covers_all)

    @cached_property
    def _expected_best(self) -> Point:
        if self._forecast.feasible:
            return self._forecast.point
        return forecast.solve(self._unsized, (), self.space).point

    @cached_property
    def blueprint(self) -> Blueprint:
        """The evaluator with the run's seed, run length and warm-up."""
        options = self.options
        customers = options.customers
        if not customers and self._races:
            customers = run_length.for_a_race(self._unsized, self._expected_best, self.tolerance)
        if not customers and not self.exact:
            expected = self._expected_best
            customers = run_length.for_evaluations(self._unsized, expected, CLIMB_EVALUATIONS)
        customers = customers or self._unsized.customers
        return replace(self._unsized, seed=options.seed, customers=customers, warmup=options.warmup)

    @cached_property
    def objective(self) -> LineObjective:
        """The profit, under the study's targets."""
        return LineObjective(self.blueprint, self.study.limits)

    def problem(self, seed: int) -> Problem:
        """Return all that a strategy is told. The seed decides a random start."""
        informed = self._start == "informed"
        start = self._expected_best if informed else starting_point(self.space, self._start, seed)
        rare_loss = 0.0
        rare_events = RareEventModel()
        if not self.exact:
            rare_loss = self.model.rare_loss(self._expected_best, self.blueprint.customers)
            rare_events = LineEvents(self.blueprint)
        return replace(
            self.options.problem(self.space, self.exact, self.space.point(start)),
            tolerance=self.tolerance,
            informed=informed,
            modelled=True,
            fast=self.probe.fast,
            bounds=search_bounds(self.model, self.study.limits),
            rare_loss=rare_loss,
            rare_events=rare_events,
        )

    def audited(self, session: Session) -> "Setup":
        """Return the setup with what a few calls show of a plugin."""
        findings = audit(session, self.blueprint, self.problem(self.options.seed).start)
        return self if findings == self.findings else Setup(self.study, self.options, findings)

    def identity(self, *chosen: ChosenStrategy) -> list[object]:
        """Return all that decides an answer with these strategies."""
        name, plugin, _ = self.evaluator
        codes = [(one.given, one.digest) for one in chosen]
        return [self.study.portable, self.options.identity, name, plugin.digest, codes]

    def search(self, session: Session, strategy: Strategy) -> Search:
        """Prepare the main search."""
        seed = self.options.seed
        cap = SEARCH_SHARE * self.probe.work_cap
        return session.search(self.objective, self.problem(seed), strategy, seed, cap)

    def side_search(
        self,
        session: Session,
        space: Space,
        limits: tuple[Limit, ...],
        share: float = BASELINE_SHARE,
    ) -> Search:
        """Prepare a search of part of the space by `auto`, outside the user's budget."""
        start = space.middle()
        if not self.solved:
            expected = forecast.solve(self._unsized, limits, space, self._races)
            if not expected.feasible:
                expected = forecast.solve(self._unsized, (), space, self._races)
            start = expected.point
        problem = replace(
            self.problem(0),
            space=space,
            start=start,
            informed=True,
            budget=None,
            bounds=search_bounds(self.model, limits),
        )
        cap = self.probe.work_cap * (SEARCH_SHARE if self.exact else share)
        objective = LineObjective(self.blueprint, limits)
        return session.search(objective, problem, auto, self.options.seed, cap)

    def baseline_share(self, search: Search) -> float:
        """Return the share of the cap on work that each baseline gets.

        A baseline only sets the answer off, so after a quick race it gets less than that took.
        """
        if not self._races:
            return BASELINE_SHARE
        share = max(SIDE_SHARE, LEAST_SIDE_EVALUATIONS / max(1, search.ledger.spent))
        seconds = max(LEAST_SIDE_SECONDS, share * search.ledger.work)
        return min(BASELINE_SHARE, seconds / self.probe.work_cap)


def _tolerance(model: Model, given: float | None, best: float) -> float:
    return model.tolerance(best) if given is None else given


def parse_start(start: Any) -> Any:
    """Read a start written like `s=9,c=4` into a dict, and leave any other as it is."""
    return overrides.parse(start.split(",")) if isinstance(start, str) and "=" in start else start


def _study_start(study: Study, start: Any) -> Start:
    start = parse_start(start)
    if isinstance(start, dict):
        with about("start"):
            start = policy.with_units_read(study, start)
    if not (isinstance(start, Mapping | list) or start in ("informed", "middle", "random")):
        raise InputError(f"start must be informed, middle, random or like s=9,c=4, not {start!r}")
    return start  # type: ignore[no-any-return]
