"""A study and its options, worked out into an optimisation problem for a strategy.

`Setup` settles, in this order, whatever the user left open: the evaluator, a forecast of the best
policy, the space of policies, the run length, and the start. It then prepares the main search, and
the *side searches* that find the baselines which the answer is compared with.

A *race* is ranking and selection with branch and bound, which `auto` uses on a fast simulator. Work
is in nominal seconds, and each stage of a run gets a share of the evaluator's cap on work.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from evaluators.model.metrics import FLOW_METRICS
from evaluators.theory.base_stock import LEAST_ITEMS
from evaluators.theory.bounds import Bounds
from evaluators.theory.model import Model
from studies.common.errors import errors_about
from studies.definition import overrides, policy
from studies.definition.options import Options
from studies.definition.study import Study
from studies.problem import forecast, large_orders, plans, run_length, spaces, tolerances
from studies.problem.allowances import StrategyRareEvents
from studies.problem.evaluator import BY_ORDER, Blueprint, ChosenEvaluator, choose_evaluator
from studies.problem.objective import LineObjective, audit, search_bounds, search_jumps
from studies.problem.product_objective import objective_for, search_blocks
from tuner import InputError, Problem, Space
from tuner.engine.audit import AuditFindings
from tuner.engine.search import Search
from tuner.protocol import RareEventModel, Strategy
from tuner.session import Session
from tuner.settings import Start, starting_point
from tuner.space import Point
from tuner.strategies import ChosenStrategy
from tuner.strategies.auto import auto
from tuner.strategies.decomposition import decomposition
from tuner.targets import Limit

# Shares of the evaluator's cap on work. What one stage gains in precision, the others lose.
SEARCH_SHARE = 0.65
BASELINE_SHARE = 0.1  # the most for each baseline
ESTIMATE_SHARE = 0.15  # for the final estimate

# Where the profit may jump, a race simulates every close rival by itself. So that it still ends in
# seconds, it has a smaller share of the cap.
SEARCH_SHARE_WITH_JUMPS = 0.12
# It also cuts each replication into so many, since a t bound on few is wide. The final estimate
# has as many times its usual number. A run must stay some warm-ups long, for that to save work.
RUNS_WITH_JUMPS = 4
LEAST_WARMUPS_WITH_JUMPS = 2

LOCAL_SEARCH_EVALUATIONS = 600  # that the run length is sized for, if the search is not a race

# After a race, a baseline gets a share of the work that the race took, with two floors. More gives
# better baselines, and delays an answer that does not depend on them.
BASELINE_SHARE_OF_RACE = 0.04
LEAST_BASELINE_SECONDS = 0.25
LEAST_BASELINE_EVALUATIONS = 400
# Where the profit may jump, the best policy without the targets gets the work of so many baselines.
BASELINES_WITHOUT_TARGETS = 3
MOST_BASELINE_SECONDS_WITH_JUMPS = 1.5
MOST_QUICK_BASELINE_SECONDS = 0.8  # where the user has asked for no tolerance
BASELINES_FOR_A_CONSTANT = 2  # the same for the only baseline of a monthly plan


class Setup:
    """The evaluator, the space, the start and the run length of one study.

    Making one checks the input and does no work; the rest is worked out when first needed.

    Attributes:
        written: The study as it was written.
        study: The study that is run: the same, unless it has a simpler form without products.
        options: The options of the run.
        audit_findings: What a few trial calls showed of a plugin.
        evaluator: The evaluator that was chosen.
        line: The line as that evaluator sees it.
        probe: An instance of the evaluator before its run length is known, to ask about its speed.
        model: The variables and outputs, and their theory.
        exact: Whether the evaluator has no noise.
        default_space: The space before any range is widened for targets.
        current: The policy that is in use today, or None if the study gives none.
        is_exact_and_bounded: Whether branch and bound solves the problem exactly, from any start.
        tolerance: A function from the best profit to the optimality gap that is accepted.
    """

    evaluator: ChosenEvaluator
    _unsized: Blueprint

    def __init__(
        self,
        study: Study,
        options: Options,
        audited: AuditFindings | None = None,
        designed: Space | None = None,
        coarse_for: "Setup | None" = None,
    ) -> None:
        """Choose the evaluator, and check the study and the start against its model.

        `designed` is given for the line of a chosen design, and is the space in which its policy
        was found. Today's policy then belongs to another line. `coarse_for` is given if this setup
        is to search the coarse line of that one.
        """
        self._designed = designed
        self.written = study
        study = study.without_products or study
        self.study = study
        self.options = options
        self.audit_findings = audited or AuditFindings()
        self._is_coarse = coarse_for is not None
        if coarse_for:
            coarse_line = large_orders.coarse(coarse_for._unsized).line
            self.evaluator = ChosenEvaluator(coarse_for.evaluator.name, BY_ORDER, coarse_line)
        else:
            self.evaluator = choose_evaluator(options.evaluator, study.line, self._largest_policies)
        self.line = self.evaluator.line
        # This blueprint has the default seed and run length; `blueprint` has the run's own.
        self._unsized = Blueprint(self.evaluator.plugin, self.line, audited=self.audit_findings)
        with errors_about(study.label):
            self.probe = self._unsized.make()
            self.model = self._unsized.model
            self.exact = self.probe.exact
            self.default_space = spaces.allowed_space(study, self.model, self.exact)
            if coarse_for:
                self.default_space = coarse_for.default_space
            self.current = None if designed else policy.current(study, self.model)
        self.is_exact_and_bounded = self.exact and isinstance(self.model.bounds, Bounds)
        self.tolerance = partial(tolerances.usual, self.model, options.tolerance)
        if coarse_for:
            self.tolerance = partial(tolerances.wider, self.model, large_orders.SHARE_FOR_SEARCH)
        self._can_race = self.probe.fast and not self.exact
        self._races_over_jumps = self._can_race and self.model.may_jump

        default_start = "middle" if self.exact else "informed"
        self._start = _read_start(study, options.start or default_start)
        if self._start != "informed":  # refuse a start outside the space now
            starting_point(self.default_space, self._start, options.seed)

    def _largest_policies(self, model: Model) -> list[Point]:
        with errors_about(self.study.label):
            return spaces.largest_policies(self.study, model)

    @cached_property
    def searched(self) -> "Setup":
        """The setup on which the search runs: this one, or for large orders its coarse line's."""
        if self._is_coarse or not large_orders.can_stand_in(
            self.options, self.line, self.study.limits
        ):
            return self
        return Setup(self.written, self.options, coarse_for=self)

    @property
    def may_settle(self) -> bool:
        """Whether a wider tolerance will do after a few seconds, since the user asked for none."""
        return self._races_whole_space and self.options.tolerance is None

    @cached_property
    def space(self) -> Space:
        """The space to search. Targets can push the answer past the default ranges."""
        if self._designed:
            return self._designed
        if not self.study.limits:
            return self.default_space
        expected = self._forecast
        safety_factor = 1 if self.is_exact_and_bounded else 2
        wanted = self.model.highs_before_search(expected.point, expected.feasible, safety_factor)
        if self._races_whole_space:
            wanted = {**wanted, **spaces.highs_for_targets(self.study, self.model)}
        return spaces.widened(self.study, self.model, self.default_space, wanted)

    @property
    def _races_whole_space(self) -> bool:
        """Whether the search is a race with no budget to stop it short."""
        options = self.options
        return self._can_race and options.strategy in ("auto", "race") and not options.budget

    @cached_property
    def _forecast(self) -> forecast.Forecast:
        """The forecast of the best policy under the targets, in the widest space."""
        space = spaces.widest(self.study, self.model, self.default_space)
        return forecast.best_policy(
            self._unsized, self.study.limits, space, roughly=self._races_whole_space
        )

    @cached_property
    def _expected_best(self) -> Point:
        """The forecast policy; or the one without the targets, if none seems to meet them."""
        if self._forecast.feasible:
            return self._forecast.point
        return forecast.best_policy(self._unsized, (), self.space).point

    @cached_property
    def blueprint(self) -> Blueprint:
        """The evaluator with the run's seed, run length and warm-up."""
        if self.searched is not self and large_orders.can_correct(self.options, self.line):
            return large_orders.corrected(replace(self._unsized, seed=self.options.seed))
        return replace(
            self._unsized,
            seed=self.options.seed,
            customers=self._choose_run_length(),
            warmup=self.options.warmup,
        )

    def _choose_run_length(self) -> int:
        """Return the customers that a replication measures."""
        if self.options.customers:
            return self.options.customers
        if self.exact:
            return self._unsized.customers
        if self.searched is not self:  # then it only measures the answer and its rivals
            start = self.searched._expected_best
            return run_length.for_one_policy(self._unsized, start, large_orders.EVALUATIONS)
        expected = self._expected_best
        if self._can_race or not self.model.is_climbable:
            customers = run_length.for_a_race(
                self._unsized, expected, self.tolerance, self.may_settle
            )
            if customers:
                return run_length.in_whole_years(self.line, self._shortened(customers))
        return run_length.for_evaluations(self._unsized, expected, LOCAL_SEARCH_EVALUATIONS)

    def _shortened(self, customers: int) -> int:
        """Shorten a race's runs where the profit may jump, but less if the line needs them long."""
        if not self._races_over_jumps:
            return customers
        expected = self._expected_best
        runs = RUNS_WITH_JUMPS
        if self.model.shortest_run(expected) > LEAST_ITEMS / self.line.sizes.mean:
            runs //= 2
        warmup = self.model.warmup(np.array([expected], float))[0]
        shorter = max(customers // runs, run_length.SHORTEST_RUN)
        if shorter < LEAST_WARMUPS_WITH_JUMPS * warmup:
            return customers
        return shorter

    @property
    def runs_per_usual_run(self) -> int:
        """How many replications make up for one, where a race has shortened them."""
        if not self._races_over_jumps or self.options.customers or self.searched is not self:
            return 1
        items = self.blueprint.customers * self.line.sizes.mean
        return int(np.clip(LEAST_ITEMS // items, 1, RUNS_WITH_JUMPS))

    @cached_property
    def objective(self) -> LineObjective:
        """The profit, under the study's targets."""
        return objective_for(self.blueprint, self.study.limits)

    def search_blueprint(self, limits: tuple[Limit, ...]) -> Blueprint:
        """Return the evaluator with no more measured than a search under these targets needs."""
        wants_flow = any(limit.metric in FLOW_METRICS for limit in limits)
        return replace(self.blueprint, wants_flow=wants_flow)

    def _search_objective(self, limits: tuple[Limit, ...]) -> LineObjective:
        return objective_for(self.search_blueprint(limits), limits)

    def problem(self, seed: int) -> Problem:
        """Return all that a strategy is told. The seed decides a random start."""
        start = self.space.point(self._start_for_seed(seed))
        expected = start if self.exact else self._expected_best
        limits = self.study.limits
        problem = problem_of(self.blueprint, limits, self.options, self.space, start, expected)
        return replace(problem, informed=self._start == "informed", tolerance=self.tolerance)

    def _start_for_seed(self, seed: int) -> Point:
        if self._start == "informed":
            return self._expected_best
        return starting_point(self.space, self._start, seed)

    def audited(self, session: Session) -> "Setup":
        """Call a plugin a few times at the start, and return a setup that knows what they show."""
        if not self.evaluator.plugin.is_user_code:
            return self
        blueprint = self.blueprint
        start = self.problem(self.options.seed).start
        findings = audit(session, blueprint, start)
        if findings == self.audit_findings:
            return self
        return self.with_findings(findings)

    def with_findings(self, findings: AuditFindings) -> "Setup":
        """Return the same setup, given other findings about its plugin."""
        return Setup(self.written, self.options, findings, self._designed)

    def identity(self, *chosen: ChosenStrategy) -> list[object]:
        """Return all that decides an answer with these strategies, for the id of the run."""
        strategy_codes = [(strategy.given, strategy.digest) for strategy in chosen]
        history = self.written.history
        return [
            self.written.portable,
            self.options.identity,
            self.evaluator.name,
            self.evaluator.plugin.digest,
            strategy_codes,
            *([history.digest] if history else []),
        ]

    def search(self, session: Session, strategy: Strategy) -> Search:
        """Prepare the main search with this strategy, without running it."""
        seed = self.options.seed
        share = SEARCH_SHARE
        if self._races_over_jumps and self._races_whole_space:
            share = SEARCH_SHARE_WITH_JUMPS
        cap = share * self.probe.work_cap
        problem = self._settling(self.problem(seed), tolerances.QUICK_SECONDS, cap)
        return session.search(
            self._search_objective(self.study.limits), problem, strategy, seed, cap
        )

    def _settling(self, problem: Problem, seconds: float, cap: float) -> Problem:
        """Offer a search the wider tolerance. That of a coarse line is wide from the start."""
        if self._is_coarse or not self.may_settle:
            return problem
        return tolerances.settling(problem, self.model, seconds, cap)

    def side_search(
        self,
        session: Session,
        space: Space,
        limits: tuple[Limit, ...],
        share: float = BASELINE_SHARE,
    ) -> Search:
        """Prepare a search by `auto` that is outside the user's budget, such as for a baseline.

        Args:
            session: The session in which it will run.
            space: The policies to search.
            limits: The targets that its answer must meet.
            share: Its share of the cap on work. An exact evaluator gets the main search's share.
        """
        start = self._side_search_start(space, limits)
        problem = replace(
            self.problem(0),
            space=space,
            start=start,
            informed=True,
            budget=None,
            bounds=search_bounds(self.model, limits),
            blocks=search_blocks(self.model, space, limits),
            moves=plans.search_moves(self.model, space),
        )
        if self.exact:
            share = SEARCH_SHARE
        cap = self.probe.work_cap * share
        problem = self._settling(problem, tolerances.QUICK_SECONDS_OF_SIDES, cap)
        objective = self._search_objective(limits)
        strategy: Strategy = auto
        if problem.blocks:  # nothing is claimed of this answer, so its bound would be wasted work
            strategy = partial(decomposition, bound=False)
        return session.search(objective, problem, strategy, self.options.seed, cap)

    def constant_search(self, session: Session, space: plans.PlanSpace, share: float) -> Search:
        """Prepare a side search for the best policy with constant base stocks, beside a plan.

        Its points have one base stock for each product; `plans.as_plan` turns them into plans.
        """
        limits = self.study.limits
        twin, constant_space = plans.constant_twin(self.blueprint, space)
        problem = replace(
            self.problem(0),
            space=constant_space,
            start=plans.constant_start(constant_space, self._expected_best),
            informed=False,  # so that other backlog limits are tried at once
            budget=None,
            blocks=search_blocks(twin.model, constant_space, limits),
            moves=None,
            rare_events=StrategyRareEvents(twin),
        )
        strategy = partial(decomposition, bound=False)
        cap = self.probe.work_cap * min(BASELINES_FOR_A_CONSTANT * share, BASELINE_SHARE)
        return session.search(
            objective_for(twin, limits), problem, strategy, self.options.seed, cap
        )

    def _side_search_start(self, space: Space, limits: tuple[Limit, ...]) -> Point:
        if self.is_exact_and_bounded:
            return space.middle()
        if self._races_over_jumps:  # that race surveys the space itself
            return forecast.best_policy(self._unsized, (), space, roughly=True).point
        expected = forecast.best_policy(self._unsized, limits, space, roughly=self._can_race)
        if not expected.feasible:
            expected = forecast.best_policy(self._unsized, (), space, roughly=self._can_race)
        return expected.point

    def baseline_share(self, search: Search) -> float:
        """Return the share of the cap on work that each baseline gets, after this main search.

        A baseline is only for comparison, so after a quick race it gets less than that took.
        """
        if not self._can_race:
            return BASELINE_SHARE
        for_least_evaluations = LEAST_BASELINE_EVALUATIONS / max(1, search.ledger.spent)
        share_of_race = max(BASELINE_SHARE_OF_RACE, for_least_evaluations)
        seconds = max(LEAST_BASELINE_SECONDS, share_of_race * search.ledger.work)
        if self._races_over_jumps:
            seconds = min(seconds, MOST_BASELINE_SECONDS_WITH_JUMPS)
        if self.may_settle:
            seconds = min(seconds, MOST_QUICK_BASELINE_SECONDS)
        return min(BASELINE_SHARE, seconds / self.probe.work_cap)

    def share_without_targets(self, search: Search) -> float:
        """Return the share of the cap on work for finding the best policy without the targets."""
        if self._races_over_jumps or self._is_coarse:
            return BASELINES_WITHOUT_TARGETS * self.baseline_share(search)
        return SEARCH_SHARE / 2


def problem_of(
    blueprint: Blueprint,
    limits: tuple[Limit, ...],
    options: Options,
    space: Space,
    start: Point,
    expected: Point,
) -> Problem:
    """Return the problem of finding one line's best policy, which is `expected` near that one."""
    model = blueprint.model
    evaluator = blueprint.make()
    rare_loss = 0.0
    rare_events = RareEventModel()
    if not evaluator.exact:
        rare_loss = model.rare_loss(expected, blueprint.customers)
        rare_events = StrategyRareEvents(blueprint)
    return replace(
        options.problem(space, evaluator.exact, start),
        tolerance=partial(tolerances.usual, model, options.tolerance),
        informed=True,
        modelled=True,
        fast=evaluator.fast,
        bounds=search_bounds(model, limits),
        blocks=search_blocks(model, space, limits),
        jumps=search_jumps(model),
        moves=plans.search_moves(model, space),
        rare_loss=rare_loss,
        rare_events=rare_events,
    )


def parse_start(start: Any) -> Any:
    """Read a start written like `s=9,c=4` into a dict, and leave any other as it is."""
    if isinstance(start, str) and "=" in start:
        return overrides.parse(start.split(","))
    return start


def _read_start(study: Study, start: Any) -> Start:
    """Check the form of the option `start`, and convert any times in it to the study's unit."""
    start = parse_start(start)
    if isinstance(start, dict):
        with errors_about("start"):
            start = policy.with_units_read(study, start)
    is_point = isinstance(start, Mapping | list)
    if not is_point and start not in ("informed", "middle", "random"):
        raise InputError(f"start must be informed, middle, random or like s=9,c=4, not {start!r}")
    return start  # type: ignore[no-any-return]
