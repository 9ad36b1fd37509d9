"""A study and its options, worked out into a problem for a strategy."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from evaluators import Line, bounds
from studies.common.errors import about
from studies.definition import overrides
from studies.definition.options import Options
from studies.definition.study import Limit, Study
from studies.problem import forecast, spaces
from studies.problem.objective import LineObjective, Recipe, engine
from tuner import InputError, Problem, Space
from tuner.engine.ledger import Ledger
from tuner.engine.runner import Runner
from tuner.engine.search import Search
from tuner.settings import Start, starting_point
from tuner.space import Point
from tuner.strategies.auto import auto

# Shares of the evaluator's cap on work.
SEARCH_SHARE, BASELINE_SHARE, ESTIMATE_SHARE = 0.65, 0.1, 0.15
RACE_EVALUATIONS, CLIMB_EVALUATIONS = 40, 600  # for each entry, and in all


class Setup:
    """Making one checks the input and does no work; the rest is worked out when first needed."""

    def __init__(self, study: Study, options: Options) -> None:
        self.study, self.options, self.line = study, options, study.line
        self.tolerance = partial(_tolerance, study.line, options.tolerance)
        self.engine = engine(options.evaluator, study.line)
        with about(study.label):
            self.probe = Recipe(self.engine.plugin, study.line).make()
            self.exact = self.probe.exact
            self.usual_space = spaces.allowed(study, self.exact)
            self.current = self._current()
        self._start = _parse_start(options.start or ("middle" if self.exact else "informed"))
        if self._start != "informed":
            starting_point(self.usual_space, self._start, options.seed)

    @cached_property
    def space(self) -> Space:
        """Targets can push the answer past Propositions 3 and 4; the guide shows how far."""
        if not self.study.limits:
            return self.usual_space
        s, c, _ = self._guide.point
        room = 1 if self.exact and self.probe.bounded else 2
        s = room * s if self._guide.feasible else math.inf
        return spaces.widened(self.study, self.usual_space, s, room * c)

    @cached_property
    def _guide(self) -> forecast.Guide:
        space = self.usual_space
        if self.study.limits:
            space = spaces.widened(self.study, space, math.inf, math.inf)
        return forecast.solve(self.line, self.study.limits, space)

    @cached_property
    def _informed(self) -> forecast.Guide:
        return self._guide if self._guide.feasible else forecast.solve(self.line, (), self.space)

    @cached_property
    def recipe(self) -> Recipe:
        options = self.options
        recipe = Recipe(self.engine.plugin, self.line, options.seed, warmup=options.warmup)
        if self.exact or options.customers:
            return replace(recipe, customers=options.customers or recipe.customers)
        point, _, entries = self._informed
        evaluations = RACE_EVALUATIONS * (entries + 1) if self.probe.fast else CLIMB_EVALUATIONS
        return replace(recipe, customers=forecast.customers(self.probe, point, evaluations))

    @cached_property
    def objective(self) -> LineObjective:
        return LineObjective(self.recipe, self.study.limits)

    def problem(self, seed: int) -> Problem:
        informed = self._start == "informed"
        start = self._informed.point if informed else starting_point(self.space, self._start, seed)
        return Problem(
            self.space,
            self.space.point(start),
            self.exact,
            self.tolerance,
            self.options.confidence,
            self.options.budget,
            self.options.replications,
            informed,
            self.probe.fast,
            forecast.line_bounds(self.line) if self.probe.bounded else None,
            0.0 if self.exact else forecast.jump(self.line, self.recipe.customers),
        )

    def ledger(self, runner: Runner) -> Ledger:
        cap = SEARCH_SHARE * self.probe.work_cap
        return Ledger(runner, self.objective, self.options.budget, cap)

    def side_search(
        self, runner: Runner, space: Space, limits: tuple[Limit, ...], share: float = BASELINE_SHARE
    ) -> Search:
        """The best of part of the space by `auto`, outside the user's strategy and budget."""
        start = space.middle()
        if not (self.exact and self.probe.bounded):
            found = forecast.solve(self.line, limits, space)
            start = (found if found.feasible else forecast.solve(self.line, (), space)).point
        problem = replace(self.problem(0), space=space, start=start, informed=True, budget=None)
        cap = self.probe.work_cap * (SEARCH_SHARE if self.exact else share)
        ledger = Ledger(runner, LineObjective(self.recipe, limits), None, cap)
        return Search(ledger, problem, auto, self.options.seed)

    def _current(self) -> Point | None:
        if not (current := self.study.file.current):
            return None
        qlt = self.line.qlt if current.qlt is None else current.qlt
        if qlt is None and current.c:
            raise InputError("current.qlt: the lead time is tuned, so give the one quoted today")
        policy = (current.s, current.c, self.usual_space.variables[2].low if qlt is None else qlt)
        with about("current"):
            self.line.policies(policy)
        return policy


def _tolerance(line: Line, given: float | None, best: float) -> float:
    if given is not None:
        return given
    return max(1e-3 * (bounds.ceiling(line) - best), 2e-5 * bounds.best_sales(line))


def _parse_start(start: Any) -> Start:
    if isinstance(start, str) and "=" in start:
        return overrides.parse(start.split(","))
    if not (isinstance(start, Mapping | list) or start in ("informed", "middle", "random")):
        raise InputError(f"start must be informed, middle, random or like s=9,c=4, not {start!r}")
    return start  # type: ignore[no-any-return]
