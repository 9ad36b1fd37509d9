"""A study and its options, worked out into a problem for a strategy."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from evaluators import Line, bounds
from evaluators.policy import Policy
from studies.common.errors import about
from studies.definition import overrides
from studies.definition.options import Options
from studies.definition.study import Study
from studies.problem import forecast, spaces
from studies.problem.objective import Blueprint, LineObjective, choose_evaluator, is_bounded
from tuner import InputError, Problem, Space
from tuner.engine.audit import Findings
from tuner.engine.search import Search
from tuner.protocol import Strategy
from tuner.session import Session
from tuner.settings import Start, starting_point
from tuner.space import Point
from tuner.strategies import Chosen
from tuner.strategies.auto import auto
from tuner.targets import Limit

# Shares of the evaluator's cap on work.
SEARCH_SHARE, BASELINE_SHARE, ESTIMATE_SHARE = 0.65, 0.1, 0.15
CLIMB_EVALUATIONS = 600
SIDE_SHARE = 0.04  # for a baseline, of the search's own work
LEAST_SIDE_SECONDS, LEAST_SIDE_EVALUATIONS = 0.25, 400


class Setup:
    """Making one checks the input and does no work; the rest is worked out when first needed."""

    def __init__(self, study: Study, options: Options, audited: Findings | None = None) -> None:
        self.study, self.options = study, options
        self.findings = audited or Findings()
        with about(study.label):
            parts = spaces.most_parts(study)
        self.evaluator = choose_evaluator(options.evaluator, study.line, parts)
        self.line = self.evaluator.line
        self.tolerance = partial(_tolerance, self.line, options.tolerance)
        with about(study.label):
            self.probe = Blueprint(self.evaluator.plugin, self.line, audited=self.findings).make()
            self.exact = self.probe.exact
            self.solved = self.exact and is_bounded(self.probe)  # then the forecast is the answer
            self.usual_space = spaces.allowed(study, self.exact)
            self.current = self._current()
        self._races = self.probe.fast and not self.exact
        self._start = _study_start(study, options.start or ("middle" if self.exact else "informed"))
        if self._start != "informed":
            starting_point(self.usual_space, self._start, options.seed)

    @cached_property
    def space(self) -> Space:
        """Targets can push the answer past Propositions 3 and 4; the forecast shows how far."""
        if not self.study.limits:
            return self.usual_space
        s, c, _ = Policy(*self._forecast.point)
        room = 1 if self.solved else 2
        s = room * s if self._forecast.feasible else math.inf
        return spaces.widened(self.study, self.usual_space, s, room * c)

    @property
    def _roughly(self) -> bool:
        return self._races and self.options.strategy in ("auto", "race") and not self.options.budget

    @cached_property
    def _forecast(self) -> forecast.Forecast:
        space = self.usual_space
        if self.study.limits:
            space = spaces.widened(self.study, space, math.inf, math.inf)
        return forecast.solve(self.line, self.study.limits, space, self._roughly)

    @cached_property
    def _informed(self) -> forecast.Forecast:
        return (
            self._forecast if self._forecast.feasible else forecast.solve(self.line, (), self.space)
        )

    @cached_property
    def blueprint(self) -> Blueprint:
        options = self.options
        blueprint = Blueprint(
            self.evaluator.plugin,
            self.line,
            options.seed,
            warmup=options.warmup,
            audited=self.findings,
        )
        if self.exact or options.customers:
            return replace(blueprint, customers=options.customers or blueprint.customers)
        point = self._informed.point
        if self._races:
            return replace(
                blueprint, customers=forecast.race_length(self.probe, point, self.tolerance)
            )
        return replace(
            blueprint, customers=forecast.customers(self.probe, point, CLIMB_EVALUATIONS)
        )

    @cached_property
    def objective(self) -> LineObjective:
        return LineObjective(self.blueprint, self.study.limits)

    def problem(self, seed: int) -> Problem:
        informed = self._start == "informed"
        start = self._informed.point if informed else starting_point(self.space, self._start, seed)
        return replace(
            self.options.problem(self.space, self.exact, self.space.point(start)),
            tolerance=self.tolerance,
            informed=informed,
            modelled=True,
            fast=self.probe.fast,
            bounds=forecast.line_bounds(self.line, self.study.limits)
            if is_bounded(self.probe)
            else None,
            rare_loss=0.0
            if self.exact
            else forecast.rare_loss(self.line, self._informed.point, self.blueprint.customers),
        )

    def audited(self, session: Session) -> "Setup":
        findings = self.blueprint.audit(session, self.problem(self.options.seed).start)
        return self if findings == self.findings else Setup(self.study, self.options, findings)

    def identity(self, *chosen: Chosen) -> list[object]:
        """All that decides an answer."""
        name, plugin, _ = self.evaluator
        codes = [(one.given, one.digest) for one in chosen]
        return [self.study.portable, self.options.identity, name, plugin.digest, codes]

    def search(self, session: Session, strategy: Strategy) -> Search:
        seed, cap = self.options.seed, SEARCH_SHARE * self.probe.work_cap
        return session.search(self.objective, self.problem(seed), strategy, seed, cap)

    def side_search(
        self,
        session: Session,
        space: Space,
        limits: tuple[Limit, ...],
        share: float = BASELINE_SHARE,
    ) -> Search:
        """The best of part of the space by `auto`, outside the user's strategy and budget."""
        start = space.middle()
        if not (self.solved):
            expected = forecast.solve(self.line, limits, space, self._races)
            start = (
                expected if expected.feasible else forecast.solve(self.line, (), space, self._races)
            ).point
        problem = replace(self.problem(0), space=space, start=start, informed=True, budget=None)
        problem = replace(
            problem, bounds=problem.bounds and forecast.line_bounds(self.line, limits)
        )
        cap = self.probe.work_cap * (SEARCH_SHARE if self.exact else share)
        objective = LineObjective(self.blueprint, limits)
        return session.search(objective, problem, auto, self.options.seed, cap)

    def baseline_share(self, search: Search) -> float:
        """A baseline only sets the answer off, so a quick one gets less than the search took."""
        share = max(SIDE_SHARE, LEAST_SIDE_EVALUATIONS / max(1, search.ledger.spent))
        seconds = max(LEAST_SIDE_SECONDS, share * search.ledger.work)
        return min(BASELINE_SHARE, seconds / self.probe.work_cap) if self._races else BASELINE_SHARE

    def _current(self) -> Point | None:
        if not (current := self.study.file.current):
            return None
        qlt = self.line.qlt if current.qlt is None else current.qlt
        if qlt is None and current.c:
            raise InputError("current.qlt: the lead time is tuned, so give the one quoted today")
        policy = (
            current.s,
            current.c,
            Policy(*self.usual_space.variables).qlt.low if qlt is None else float(qlt),
        )
        with about("current"):
            self.line.policies(policy)
        return policy


def _tolerance(line: Line, given: float | None, best: float) -> float:
    if given is not None:
        return given
    return max(1e-3 * (bounds.ceiling(line) - best), 2e-5 * bounds.best_sales(line))


def parse_start(start: Any) -> Any:
    return overrides.parse(start.split(",")) if isinstance(start, str) and "=" in start else start


def _study_start(study: Study, start: Any) -> Start:
    start = parse_start(start)
    if isinstance(start, dict) and isinstance(start.get("qlt"), str):
        with about("start"):
            start = start | {"qlt": study.read(start["qlt"], "time")}
    if not (isinstance(start, Mapping | list) or start in ("informed", "middle", "random")):
        raise InputError(f"start must be informed, middle, random or like s=9,c=4, not {start!r}")
    return start  # type: ignore[no-any-return]
