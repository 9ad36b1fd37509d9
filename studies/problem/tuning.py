"""A study as something to tune: its baselines, its final estimate and its record.

`tuner.run.driver` runs every search in the same steps, and `TunableLine` gives a line's part in
each. In order, the steps are:

1. audit a plugin;
2. search, and search again in a wider space while targets call for one;
3. find the baselines by side searches;
4. estimate the answer and its rivals on fresh replications, with common random numbers;
5. write the record;
6. follow up with a replay of the history, a measured capacity, what a monthly plan would gain, and
   the input uncertainty.

The final estimate uses fresh replications because the winner of a noisy search was partly lucky.
"""

from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from evaluators.model.products import ProductLine, unqualified
from evaluators.theory.model import Model
from evaluators.theory.rare_events import as_policy
from studies.problem import (
    capacity,
    findings,
    large_orders,
    plan_hint,
    plan_records,
    plans,
    product_findings,
    replay,
    spaces,
    tolerances,
)
from studies.problem.allowances import RareEventIntervals
from studies.problem.bottleneck import bottleneck
from studies.problem.setup import BASELINE_SHARE, ESTIMATE_SHARE, Setup
from studies.problem.uncertainty import data_error
from studies.records import (
    AnyTuning,
    Guarantee,
    Measured,
    MeasuredProducts,
    ProductsRival,
    ProductsTuning,
    Rival,
    Span,
    Tie,
    Tuning,
)
from tuner import Space, strategies
from tuner.engine import history
from tuner.engine.runner import Job
from tuner.engine.search import Outcome, Search
from tuner.errors import warn
from tuner.records import Head, Interval
from tuner.run.driver import FinalPlan, Findings, Tunable, estimate_from_search
from tuner.session import Session
from tuner.settings import Settings
from tuner.space import Columns, Point
from tuner.strategies.auto import chosen_strategy_name
from tuner.variables import Variable

# The replications of a final estimate, as a rule. More give narrower intervals, and cost more.
FINAL_REPLICATIONS = 64
FINAL_REPLICATIONS_IF_SLOW = 20
FINAL_CUSTOMERS_OF_PRODUCTS = 2_000_000  # in all, so that a slow seller is seen enough too
# In nominal seconds: the most for a final estimate with large orders, and for judging targets after
# a quick search, whose work it may take this share of.
SECONDS_FOR_LARGE_ORDERS = 2.0
LEAST_SECONDS_FOR_TARGETS = 2.0
SHARE_FOR_TARGETS = 0.3

CONSTANT = "constant"  # the baseline of a monthly plan


def usual_final_replications(is_fast: bool) -> int:
    """Return the replications that a final estimate wants, with a fast or a slow evaluator."""
    if is_fast:
        return FINAL_REPLICATIONS
    return FINAL_REPLICATIONS_IF_SLOW


class TunableLine(Tunable[AnyTuning]):
    """A line with its options, as the driver of a run sees it.

    Attributes:
        setup: The study as a problem. It is replaced when more is learnt about a plugin.
    """

    def __init__(self, setup: Setup, counts_data_error: bool = False) -> None:
        """Find the strategy that the options name.

        Args:
            setup: The study as a problem.
            counts_data_error: Whether to quantify the input uncertainty, if the options do not say.
        """
        self.setup = setup
        self._wants_input_uncertainty = counts_data_error
        if setup.options.data_error is not None:
            self._wants_input_uncertainty = setup.options.data_error
        self._strategy = strategies.resolve(setup.options.strategy, digest=True)

    @property
    def settings(self) -> Settings:
        """The options of the run."""
        return self.setup.options

    def identity(self) -> list[object]:
        """Return all that decides the answer, for the id of the run."""
        return self.setup.identity(self._strategy)

    def check(self) -> None:
        """Let the strategy refuse its options or the space, before any work is done."""
        self.search(Session()).check()

    def audit(self, session: Session) -> None:
        """Check a plugin by a few calls, and take in what they show."""
        self.setup = self.setup.audited(session)

    def search(self, session: Session) -> Search:
        """Prepare the main search, without running it."""
        return self.setup.searched.search(session, self._strategy.strategy)

    def wider_space(self, search: Search, outcome: Outcome) -> Space | None:
        """Return a wider space if targets may have pushed the best policy out of this one.

        Only a space that was searched to its end is widened.
        """
        setup = self.setup.searched
        if not setup.study.limits or setup.is_exact_and_bounded:
            return None
        if outcome.within is None or outcome.capped:
            return None
        best_feasible_profit = None
        if search.ledger.best_feasible is not None:
            best_feasible_profit = search.ledger.best_feasible_score
        space = search.problem.space
        highs = spaces.high_ends(space)
        wanted = setup.model.highs_after_search(highs, outcome.point, best_feasible_profit)
        wider = spaces.widened(setup.study, setup.model, space, wanted)
        if wider.variables == space.variables:
            return None
        return wider

    def treat_as_noisy(self) -> None:
        """Set the study up again, since a plugin that seemed exact did not repeat its results."""
        setup = self.setup
        audit_findings = setup.audit_findings._replace(repeats=False)
        self.setup = setup.with_findings(audit_findings)

    def reviewed(self, search: Search, outcome: Outcome) -> Outcome:
        """Answer with the nearest miss, if no simulated policy met the targets."""
        setup = self.setup
        if setup.study.limits and not setup.exact and search.ledger.best_feasible is None:
            nearest_miss = history.nearest_miss(search.ledger, outcome.point)
            return outcome._replace(point=nearest_miss)
        return outcome

    def side_searches(self, session: Session, search: Search) -> dict[str, Search]:
        """Prepare a search for each baseline, and one for the best policy without the targets."""
        setup = self.setup.searched
        limits = setup.study.limits
        share = setup.baseline_share(search)
        searches = {}
        for name, subspace in spaces.baselines(setup.model, search.problem.space).items():
            if subspace:
                searches[name] = setup.side_search(session, subspace, limits, share)
        if plans.has_monthly_product(space := search.problem.space):
            searches[CONSTANT] = setup.constant_search(session, space, share)
        if limits:
            searches["without_targets"] = setup.side_search(
                session, setup.default_space, limits=(), share=setup.share_without_targets(search)
            )
        return searches

    def rivals(self, sides: dict[str, Search]) -> dict[str, Point]:
        """Name the policies to estimate beside the answer: the side searches', and the current."""
        points = {name: side.best for name, side in sides.items() if _meets_its_targets(side)}
        if CONSTANT in points:
            points[CONSTANT] = plans.as_plan(points[CONSTANT])
        if self.setup.current:
            points["current"] = self.setup.current
        return points

    def final_plan(self, search: Search) -> FinalPlan:
        """Say how many replications the final estimate wants, and how much work it may take."""
        setup = self.setup
        cap = ESTIMATE_SHARE * setup.probe.work_cap
        if isinstance(setup.line, ProductLine) and setup.probe.fast:
            usual = FINAL_CUSTOMERS_OF_PRODUCTS // setup.blueprint.customers
            usual = min(max(usual, FINAL_REPLICATIONS_IF_SLOW), 4 * FINAL_REPLICATIONS)
            return FinalPlan(setup.objective, usual, setup.options.replications or 0, cap)
        if setup.searched is not setup:
            cap = SECONDS_FOR_LARGE_ORDERS
        elif setup.may_settle and setup.study.limits:
            cap = min(cap, max(LEAST_SECONDS_FOR_TARGETS, SHARE_FOR_TARGETS * search.ledger.work))
        elif not setup.study.limits:
            # After a quick search the estimate is quick too, unless it has targets to judge.
            cap *= setup.baseline_share(search) / BASELINE_SHARE
        return FinalPlan(
            setup.objective,
            usual=usual_final_replications(setup.probe.fast) * setup.runs_per_usual_run,
            least=setup.options.replications or 0,
            cap=cap,
        )

    def record(self, head: Head, found: Findings) -> tuple[AnyTuning, Columns]:
        """Return the record of the run, and the table of the policies that the search tried."""
        setup = self.setup
        replay.warn_if_stopped(setup.written, found.stopped)
        final = found.final  # its first point is the answer, and the rivals follow
        confidence = setup.options.confidence
        tried = self.tried(found)
        estimates = [
            setup.objective.estimates(point, outputs, confidence)
            for point, outputs in zip(final.points, final.outputs, strict=True)
        ]
        replications = final.outputs.shape[1]
        intervals = RareEventIntervals(setup.blueprint, replications, confidence)
        rivals: dict[str, Any] = self._rival_records(found, estimates, intervals)
        tuning = self._main_record(head, found, estimates[0], rivals, of_chosen_line(tried))

        self._note_tolerance(tuning, found)

        # A field that is never set has no key in the JSON, so these are set only where they apply.
        if not setup.exact:
            rare_events = intervals.record(final.points[0], estimates[0], final.verdicts)
            if rare_events:
                tuning.rare_events = rare_events
        if setup.current:
            tuning.baselines["current"] = rivals["current"]
        if setup.study.limits:
            tuning.without_targets = rivals.get("without_targets")
        if setup.study.measured_inputs and not self._wants_input_uncertainty:
            tuning.data_error_skipped = "that is off, and --data-error turns it on"
        elif setup.study.measured_inputs:  # this stands unless `follow_up` gets to its end
            tuning.data_error_skipped = "the timeout came first"
        if isinstance(tuning, ProductsTuning):
            if tuning.status == "done" and _is_widened_past_tolerance(tuning, found):
                tuning.status = "capped"
            product_findings.add_verdicts(tuning.products, setup.written.limits, final.verdicts)
        return tuning, self._named_as_written(tuning, tried)

    def _note_tolerance(self, tuning: AnyTuning, found: Findings) -> None:
        """Say in the record if the search settled for a wider bound than usual."""
        setup = self.setup
        if setup.searched is not setup:
            self._allow_for_coarse_line(tuning, found)
        elif setup.may_settle:
            tolerances.note_wider(tuning, setup.model)

    def _allow_for_coarse_line(self, tuning: AnyTuning, found: Findings) -> None:
        """Widen a bound that was found on the coarse line, so that it stands for the real one."""
        coarse = self.setup.searched
        guarantee = tuning.guarantee
        if guarantee.within is None:
            return
        _, searched = estimate_from_search(found.search, found.outcome, guarantee.confidence)
        estimates = coarse.objective.estimates(
            searched.points[0], searched.outputs[0], guarantee.confidence
        )
        promised = Interval.of(*estimates["profit"])
        stock = as_policy(found.outcome.point).s
        allowance = large_orders.allowance(coarse.line, stock, promised, tuning.profit)
        shortfall = coarse.model.shortfall(promised.mean)
        for limit in coarse.study.limits:
            on_both = (Interval.of(*estimates[limit.metric]), tuning.metrics[limit.metric])
            allowance = max(allowance, shortfall * large_orders.for_target(limit, *on_both))
        least = large_orders.SHARE_FOR_MODEL * shortfall
        tuning.tolerance = (
            max(coarse.tolerance(promised.mean), guarantee.within * (not found.outcome.capped))
            + least
        )
        tuning.tolerance_of = "shortfall"
        guarantee.within += allowance
        guarantee.for_coarse_line = allowance
        if tuning.status == "done" and guarantee.within > tuning.tolerance * (1 + 1e-9):
            tuning.status = "capped"

    def tried(self, found: Findings) -> Columns:
        """Return the table of the points that the search tried."""
        confidence = self.setup.options.confidence
        return history.tried_table(found.search.ledger, found.outcome.point, confidence)

    def _named_as_written(self, tuning: AnyTuning, tried: Columns) -> Columns:
        """Give the variables in the record's space, and in the table, the names of the study."""
        written = self.setup.written
        if plan_records.is_plan(written):
            return plan_records.name_as_written(written, tuning, tried)
        if written.without_products and isinstance(tuning, ProductsTuning):
            return product_findings.name_variables_by_product(tuning, tried)
        return tried

    def _main_record(
        self,
        head: Head,
        found: Findings,
        estimates: findings.Estimates,
        rivals: dict[str, Any],
        tried: Columns,
    ) -> AnyTuning:
        """Fill in the fields that every tuning run has. `estimates` are those of the answer."""
        setup = self.setup
        model = setup.model
        problem = found.search.problem
        ledger = found.search.ledger
        answer = findings.measured_record(
            setup.written, model, found.outcome.point, estimates, self._listed
        )

        customers = None
        tolerance = 0.0
        near_ties = []
        if not setup.exact:
            customers = setup.blueprint.customers
            tolerance = setup.tolerance(answer.profit.mean)
        if (
            not setup.exact
            and not isinstance(setup.line, ProductLine)
            and isinstance(answer, Measured)
        ):
            near_ties = [_near_tie(model, tried, row) for row in history.near_ties(tried)]
        strategy = self._strategy.given
        if strategy == "auto":
            strategy = chosen_strategy_name(problem)

        assessment = findings.assessment_record(
            head,
            setup.study,
            model,
            estimates,
            found.final.verdicts,
            status=found.status,
            evaluator=setup.evaluator.name,
            seed=setup.options.seed,
            customers=customers,
        )
        baselines = list(spaces.baselines(model, problem.space))
        if plans.has_monthly_product(problem.space):
            baselines.append(CONSTANT)
        record_class = ProductsTuning if isinstance(answer, MeasuredProducts) else Tuning
        return record_class(
            **assessment.given,
            **answer.given,
            run=head.run,
            strategy=strategy,
            guarantee=self._guarantee(found, tried),
            tolerance=tolerance,
            space=_space_record(problem.space),
            policies=_count_policies(model, tried),
            spent=ledger.spent,
            reused=min(ledger.reused, ledger.spent),
            near_ties=near_ties,
            baselines={name: rivals.get(name) for name in baselines},
            data_error=None,
        )

    @property
    def _listed(self) -> tuple[bool, ...]:
        """For each product, whether the answer lists twelve base stocks, even if they are equal."""
        return plan_records.monthly_products(self.setup.study)

    def _guarantee(self, found: Findings, tried: Columns) -> Guarantee:
        setup = self.setup
        confidence = setup.options.confidence
        if found.outcome.local and isinstance(setup.line, ProductLine):
            # The bound knows only the events that the search's replications of the answer drew.
            replications = int(tried["replications"][tried["chosen"] > 0].max(initial=1))
            intervals = RareEventIntervals(setup.blueprint, replications, confidence)
            bound = found.outcome.local
            within = intervals.widen_bound(np.array(found.outcome.point), bound.within)
            bound = bound._replace(within=within)
            return product_findings.local_guarantee(setup.line, bound, confidence)
        if window := found.outcome.window:
            spans = {variable.name: _span(variable) for variable in window.variables}
            return Guarantee(
                kind="local", within=window.within, confidence=confidence, window=spans
            )
        return Guarantee.of(found.within, setup.exact, confidence)

    def _rival_records(
        self,
        found: Findings,
        estimates: Sequence[findings.Estimates],
        intervals: RareEventIntervals,
    ) -> dict[str, Rival | ProductsRival]:
        """Describe each rival, with the answer's gain over it as a paired difference."""
        setup = self.setup
        evaluator = setup.objective.evaluator
        final = found.final
        profits = evaluator.metrics(final.points, final.outputs)["profit"]
        rivals: dict[str, Rival | ProductsRival] = {}
        for row, (name, point) in enumerate(found.rivals.items(), start=1):
            differences = profits[0] - profits[row]  # by replication
            gain = evaluator.estimate(differences, final.outputs[0], setup.options.confidence)
            if not setup.exact:
                gain = intervals.widen_gain(final.points[0], final.points[row], gain)
            listed = () if name in (CONSTANT, "current") else self._listed
            measured = findings.measured_record(
                setup.written, setup.model, point, estimates[row], listed
            )
            rival_class = ProductsRival if isinstance(measured, MeasuredProducts) else Rival
            rivals[name] = rival_class(**measured.given, gain=Interval.of(*gain))
        return rivals

    def follow_up(self, session: Session, found: Findings, record: AnyTuning) -> Job[None]:
        """Add the replay, a capacity that the model cannot tell, and the input uncertainty."""
        setup = self.setup
        answer = found.outcome.point
        replay.add_to(record, setup.written, setup.options, answer, setup.current)
        measured_capacity = yield from capacity.measure_capacity(session, setup.blueprint, answer)
        if measured_capacity is not None:
            record.bottleneck = bottleneck(setup.model, measured_capacity)

        if gain := (yield from plan_hint.monthly_gain(session, setup, answer)):
            record.monthly_gain = gain

        if not (setup.study.measured_inputs and self._wants_input_uncertainty):
            return
        try:
            analysis = yield from data_error.quantify(session, setup, found.search, answer, record)
        except data_error.UnsupportedError as error:
            record.data_error_skipped = str(error)
            warn(f"the error of the data was not counted: {error}")
        else:
            record.data_error = analysis
            if setup.may_settle:
                tolerances.note_data_error(record)
            record.unset("data_error_skipped")


def of_chosen_line(tried: Columns) -> Columns:
    """Keep the policies that were tried on the answer's own line.

    After a search among designs, the columns begin with the keys of the design.
    """
    keys = list(takewhile(lambda name: unqualified(name)[1] not in ("s", "s1"), tried))
    if not keys:
        return tried
    designs = np.column_stack([tried[key] for key in keys])
    chosen = designs[tried["chosen"] > 0][:1]
    rows = (designs[:, None] == chosen).all(axis=2).any(axis=1)
    return {name: column[rows] for name, column in tried.items() if name not in keys}


def _is_widened_past_tolerance(tuning: ProductsTuning, found: Findings) -> bool:
    """Say whether the allowance for rare events took a local bound beyond the tolerance."""
    local = found.outcome.local
    within = tuning.guarantee.within
    return bool(local and within and within > max(local.within, tuning.tolerance))


def _meets_its_targets(search: Search) -> bool:
    """Say whether the best policy of a search meets the targets that it was given, if any."""
    ledger = search.ledger
    if not ledger.objective.limits:
        return True
    return ledger.best_feasible is not None and not ledger.misses_constraint(search.best)


def _space_record(space: Space) -> dict[str, int | float | Span]:
    """Describe each variable by its range, or by its value if it has only one."""
    record: dict[str, int | float | Span] = {}
    for variable in space.variables:
        if variable.count == 1:
            record[variable.name] = variable.low
        else:
            record[variable.name] = _span(variable)
    return record


def _span(variable: Variable) -> Span:
    return Span(low=variable.low, high=variable.high, step=variable.step)


def _count_policies(model: Model, tried: Columns) -> int:
    """Count the policies that were tried, without those that needed no evaluation."""
    if not tried:
        return 0
    points = np.column_stack([tried[name] for name in model.names])
    return int(np.count_nonzero(~model.is_trivial(points)))


def _near_tie(model: Model, tried: Columns, row: int) -> Tie:
    """Describe one policy that was tried, with its paired difference from the answer."""
    point = tuple(tried[name][row] for name in model.names)
    difference = Interval.of(tried["lead"][row], tried["lead_half_width"][row])
    return Tie(policy=findings.policy_record(model, point), lead=difference)
