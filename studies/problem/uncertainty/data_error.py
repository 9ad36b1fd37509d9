"""Input uncertainty: how an answer fares on the lines that its measurements allow.

The reports call this "the error of the data". The method is Bayesian, as in Chick (2001), "Input
distribution selection for simulation experiments": draw the inputs from their posterior, and
simulate each draw. The steps are:

1. Plan how many posterior samples to draw, and how long to simulate each (`_plan`).
2. Take a first look at the answer's regret on every sample. Also move each input alone, to find
   the one that matters most. With products, a regression on the samples finds that one.
3. Take a close look at the worst third of the samples, which decide the bound on the regret.
4. Look again at half of the samples as if the input that matters most had more data.
5. Summarise the outcomes (`summary`), and state what they assume (`conditions`).

`regret` says what a first look and a close look are. Work is sized in nominal seconds. See "The
error of the data" in `docs/guarantee.md`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from evaluators import Evaluator, Line
from evaluators.common import Array
from evaluators.function import receives_argument
from evaluators.model.products import ProductLine
from evaluators.theory import lot_sizing, peaks, workload
from evaluators.theory.capacity import Akin
from studies.problem.evaluator import BUILT_IN, ROUGHLY_BY_ORDER, Blueprint, quickest_built_in
from studies.problem.setup import Setup
from studies.problem.uncertainty import conditions, product_regret, product_shares, regret, summary
from studies.problem.uncertainty.plan_regret import PlanRegret
from studies.problem.uncertainty.posterior import LinePosterior, Quantiles, source_indices
from studies.problem.uncertainty.product_regret import ProductsRegret
from studies.problem.uncertainty.regret import GROUPS, Outcomes, Regret, RegretAnalysis
from studies.problem.uncertainty.shared_defaults import named_inputs
from studies.records import AnyTuning, DataError, MoreData, Source
from tuner.engine.runner import Job, gather
from tuner.engine.search import Search
from tuner.errors import describe_error
from tuner.session import Session
from tuner.space import Point

# The number of posterior samples. More give surer quantiles, and leave each a shorter run.
USUAL_SAMPLES = 150  # as a rule
FEWEST_SAMPLES = 50  # for a slow evaluator
MOST_SAMPLES = 2_000  # for a high confidence
SAMPLES_IN_TAIL = 7  # that the confidence should leave beyond the bound

# The items that a first look simulates. A short run is noisy, and its noise adds to the bound.
FEWEST_ITEMS = 1_500
MOST_ITEMS = 400_000
# A look's warm-up is no longer than its run. So the run lasts at least this many times as long as
# a part spends in delays and batches, or it would measure the stock that it began with.
LEAST_TRANSITS = 2
# The same for seasons and bursts, as a share of the time that a search's replication should span.
SHARE_OF_TIME_FOR_PEAKS = 0.5

# A fast evaluator gets a share of the search's own work, and at least these nominal seconds.
SHARE_OF_SEARCH = 1.0
LEAST_SECONDS = 1.5
SHARE_OF_PRODUCTS_SEARCH = 0.4  # which is far longer
# With products, a first look is at least this share of a replication of the search. That leaves it
# two warm-ups, and the samples give way first.
LEAST_SHARE_OF_REPLICATION = 0.25
FEWEST_SAMPLES_OF_PRODUCTS = 100
# A slow evaluator gets a multiple of its cap on work. It gets more, up to the second figure, if no
# other evaluator models the line and the fewest samples need that.
SLOW_WORK_CAPS = 2
MOST_SLOW_WORK_CAPS = 8

# What a look is expected to cost.
POLICIES_IN_FIRST_LOOK = 14
POLICIES_PER_EXTRA_VARIABLE = 4
CLIMB_COST_FACTOR = 1.7  # a close look's cost, over that of a first look of the same length
EXACT_LOOK_SECONDS = 1e-3  # with a fast, exact evaluator


class UnsupportedError(Exception):
    """The input uncertainty could not be quantified. The message tells the user why."""


def quantify(
    session: Session, setup: Setup, search: Search, answer: Point, tuning: AnyTuning
) -> Job[DataError]:
    """Score the answer on posterior samples of the line, and summarise how it fares.

    Args:
        session: The session whose runner evaluates and stores the looks.
        setup: The study, which has measured inputs, and its evaluator.
        search: The finished search, which gives the space and the amount of work to match.
        answer: The policy that the search chose.
        tuning: The record of that search, with its final estimates.

    Returns:
        A job for the runner, whose result is the record of the analysis.

    Raises:
        UnsupportedError: If the evaluator ignores the inputs, is too slow, or fails on a sample.
    """
    question, seconds = _plan(setup, search, answer, tuning)
    inputs = question.inputs
    has_products = isinstance(setup.line, ProductLine)
    objective = _regret_class(setup.line)(question, seconds)
    looks = _Looks(session, objective, setup.evaluator.name, len(question.limits))
    sample_count = question.sample_count
    # An order statistic of so many samples can support no higher confidence than this.
    confidence = min(setup.options.confidence, 1 - 2 / (sample_count + 1))

    search_gap = tuning.guarantee.within or 0.0
    if has_products:
        survey = _survey_by_regression(looks, question)
    else:
        survey = _survey_by_moves(looks, question, noise=min(search_gap, tuning.tolerance))
    sampled, nominal, shares = yield from survey
    if setup.evaluator.plugin.is_user_code and not np.ptp(sampled.profit):
        name = setup.evaluator.name
        raise UnsupportedError(f"the evaluator {name} takes no notice of those inputs")

    main_index = int(shares.argmax())
    worst_first = np.argsort(-sampled.regret_with_allowance, kind="stable")
    worst_third = worst_first[: sample_count // 3].tolist()
    close_looks, narrowed = yield from gather(
        [
            looks.take(regret.CLOSE_LOOK, worst_third),
            looks.take(regret.WITH_MORE_DATA, range(sample_count // 2), main_index),
        ]
    )

    # No amount of data takes the loss below the search's own bound on the optimality gap.
    bound = max(search_gap, summary.regret_bound(close_looks, sample_count, confidence))
    sources = set(source_indices(inputs))
    later_bound = max(search_gap, summary.regret_bound_with_more_data(bound, sampled, narrowed))
    main_input = inputs[main_index]
    return DataError(
        within=bound,
        confidence=confidence,
        profit=summary.profit_range(sampled, nominal, tuning, confidence),
        gain=summary.gain_range(sampled, nominal, tuning, confidence),
        overloaded=float(sampled.overloaded.mean()),
        targets=summary.chances_of_missing_targets(sampled, nominal, tuning, setup.study.limits),
        sources=[
            Source(name=inputs[index].name, n=inputs[index].n, share=float(shares[index]))
            for index in np.argsort(-shares, kind="stable")
            if index in sources
        ],
        more=MoreData(
            name=main_input.name,
            n=regret.count_with_more_data(main_input.n) - main_input.n,
            within=min(bound, later_bound),
        ),
        lines=sample_count,
        assumes=_assumptions(setup, question, tuning, confidence),
    )


def _regret_class(line: Line) -> type[Regret]:
    """Return the kind of looks that suits this line's policies."""
    if not isinstance(line, ProductLine):
        return Regret
    return PlanRegret if line.monthly else ProductsRegret


class _Looks:
    """Asks the runner for looks at lines, and turns a failed one into an `UnsupportedError`."""

    def __init__(
        self, session: Session, objective: Regret, evaluator_name: str, target_count: int
    ) -> None:
        self._target_count = target_count
        self._runner = session.runner
        self.objective = objective
        self._evaluator_name = evaluator_name

    def take(self, kind: int, numbers: Sequence[int], input_index: int = 0) -> Job[Outcomes]:
        """Take one kind of look at each numbered line. `Regret.outcome` explains the arguments."""
        point = np.array([[kind, input_index]], float)
        jobs = [
            self._runner.outputs(self.objective, point, range(number, number + 1))
            for number in numbers
        ]
        all_outputs = yield from gather(jobs)
        rows = np.array([outputs[0, 0] for outputs in all_outputs])

        failed_rows = np.flatnonzero(np.isnan(rows).any(axis=1))
        if failed_rows.size:
            cause = self._cause_of_failure(kind, input_index, numbers[int(failed_rows[0])])
            raise UnsupportedError(
                f"the evaluator {self._evaluator_name} fails on a line that the data allow "
                f"({cause})"
            )
        return Outcomes.from_rows(rows, self._target_count)

    def sampled_and_nominal(self, sample_count: int) -> Job[tuple[Outcomes, Outcomes]]:
        """Take a first look at each sample, and at the study's own line with its random numbers."""
        first_looks = self.take(regret.FIRST_LOOK, range(sample_count))
        as_given = self.take(regret.AS_GIVEN, range(GROUPS))
        sampled, by_group = yield from gather([first_looks, as_given])
        group_of_sample = np.arange(sample_count) % GROUPS
        return sampled, Outcomes._make(column[group_of_sample] for column in by_group)

    def move_one_input(self, input_index: int, at_medians: Outcomes) -> Job[Outcomes]:
        """Move one input to each end of its range, with the others at their medians.

        The regret is greatest near a line's capacity, so a move across that is made in steps.
        """
        ends = [1, 2]  # these are indices into `regret.MOVES`, where the two sides take turns
        at_ends = yield from self.take(regret.ONE_INPUT_MOVED, ends, input_index)
        moves = list(ends)
        for end, overloaded in zip(ends, at_ends.overloaded, strict=True):
            if overloaded != at_medians.overloaded[0]:
                moves.extend(range(end + 2, len(regret.MOVES), 2))
        return (yield from self.take(regret.ONE_INPUT_MOVED, moves, input_index))

    def _cause_of_failure(self, kind: int, input_index: int, number: int) -> str:
        """Repeat a failed look in this process, to learn its error."""
        try:
            self.objective.outcome(kind, input_index, number)
        except Exception as error:
            return describe_error(error)
        return "it gave no number"


def _survey_by_moves(
    looks: _Looks, question: RegretAnalysis, noise: float
) -> Job[tuple[Outcomes, Outcomes, Array]]:
    """Return `_Looks.sampled_and_nominal`, and the inputs' shares from moving each alone."""
    at_medians = yield from looks.take(regret.ONE_INPUT_MOVED, [0])
    moves = [looks.move_one_input(index, at_medians) for index in range(len(question.inputs))]
    jobs: list[Job[Any]] = [looks.sampled_and_nominal(question.sample_count), *moves]
    (sampled, nominal), *moved = yield from gather(jobs)
    return sampled, nominal, summary.input_shares(at_medians, moved, noise)


def _survey_by_regression(
    looks: _Looks, question: RegretAnalysis
) -> Job[tuple[Outcomes, Outcomes, Array]]:
    """Return `_Looks.sampled_and_nominal`, and the inputs' shares from those looks alone."""
    sampled, nominal = yield from looks.sampled_and_nominal(question.sample_count)
    quantiles = looks.objective.sample_quantiles
    shares = product_shares.input_shares(question.inputs, quantiles, sampled, nominal)
    return sampled, nominal, shares


def _assumptions(
    setup: Setup, question: RegretAnalysis, tuning: AnyTuning, confidence: float
) -> list[str]:
    """Return the sentences that state the conditions on which the figures rest."""
    line = setup.line
    blueprint = question.blueprint
    inputs = [question.inputs[index] for index in sorted(set(source_indices(question.inputs)))]
    sentences = list(conditions.about_unseen_values(line, inputs, confidence, tuning.time_unit))
    sentences += conditions.about_patterns(line, inputs)
    can_miss_events = regret.can_miss_rare_events(blueprint.make())
    if isinstance(line, ProductLine):
        customers = blueprint.customers if can_miss_events else None
        return [*sentences, *conditions.about_products(line, question.answer, customers)]
    if can_miss_events:
        sentences += conditions.about_rare_events(line, blueprint.customers)
    if tuning.guarantee.within is None:
        sentences.append(
            "The search gave no guarantee, so the loss is counted only against policies near this "
            "one, and a better one further away is taken not to exist."
        )
    elif tuning.guarantee.window:
        sentences.append(
            "The search's guarantee covers only a window of policies, and a better one outside "
            "that is taken not to exist."
        )
    return sentences


# Planning the work.


def _plan(
    setup: Setup, search: Search, answer: Point, tuning: AnyTuning
) -> tuple[RegretAnalysis, tuple[float, float]]:
    """Choose as many samples, each simulated for as long, as the work allows.

    Returns:
        The analysis to run, and the nominal seconds of a first look and of a close one.
    """
    groups_wanted = math.ceil(SAMPLES_IN_TAIL / (1 - setup.options.confidence) / GROUPS)
    sample_count = min(max(USUAL_SAMPLES, groups_wanted * GROUPS), MOST_SAMPLES)
    blueprint = _choose_blueprint(setup)
    evaluator = blueprint.make()
    allowed_seconds = _allowed_seconds(setup, search, evaluator)

    is_lengthened = False
    if not evaluator.exact:
        customers = _affordable_customers(
            setup, blueprint, sample_count, allowed_seconds, is_fast=evaluator.fast
        )
        for_transits = math.ceil(LEAST_TRANSITS * _transit_time(setup.line) * setup.line.rate)
        fewest = max(for_transits, _customers_for_peaks(setup.line))
        is_lengthened = fewest > customers
        customers = peaks.in_whole_years(setup.line, max(customers, fewest))
        blueprint = replace(blueprint, customers=customers)
    fewest_samples = FEWEST_SAMPLES
    if evaluator.fast and (is_lengthened or isinstance(setup.line, ProductLine)):
        fewest_samples = sample_count * FEWEST_SAMPLES_OF_PRODUCTS // USUAL_SAMPLES
    elif evaluator.fast:
        fewest_samples = sample_count
    while (
        sample_count > fewest_samples
        and _total_seconds(setup, blueprint, sample_count) > allowed_seconds
    ):
        sample_count -= GROUPS
    if is_lengthened or not evaluator.fast:
        needed_seconds = _total_seconds(setup, blueprint, sample_count)
        _refuse_if_too_slow(setup, work_caps=needed_seconds / evaluator.work_cap)

    question = RegretAnalysis(
        blueprint=replace(blueprint, line=Akin.from_line(setup.line)),
        inputs=named_inputs(setup.study),
        limits=setup.study.limits,
        space=search.problem.space,
        answer=answer,
        current=setup.current,
        sample_count=sample_count,
        capacity_share=tuning.bottleneck.capacity / setup.line.capacity,
    )
    return question, _look_seconds(blueprint)


def _customers_for_peaks(line: Line) -> int:
    """Return the fewest customers with which a look meets the seasons and enough bursts."""
    time = SHARE_OF_TIME_FOR_PEAKS * peaks.shortest_time(line)
    return math.floor(max(time, line.year) * line.rate)


def _transit_time(line: Line) -> float:
    """Return the time that a part spends in delays and batches, on average over any products."""
    if isinstance(line, ProductLine):
        return float(np.average(lot_sizing.transit_times(line), weights=line.item_rates))
    return workload.transit_time(line) + workload.parts_to_fill(line) / line.item_rate


def _choose_blueprint(setup: Setup) -> Blueprint:
    """Return the chosen plugin, or else the quickest built-in evaluator that models the samples.

    A built-in one comes with a typical sample as its line, since that can take far longer to
    simulate than the study's own.
    """
    blueprint = replace(setup.blueprint, line=Akin.from_line(setup.line))
    if setup.evaluator.plugin.is_user_code:
        if not receives_argument(setup.probe, "line"):
            raise UnsupportedError(f"the evaluator {setup.evaluator.name} does not take the line")
        return blueprint

    inputs = setup.study.measured_inputs
    with_unseen_values = np.tile(Quantiles(unseen_share=0.75), (len(inputs), 1))
    counts = [measured.n for measured in inputs]
    typical_line = LinePosterior(blueprint.line, inputs).at(with_unseen_values, counts)
    plugin = BUILT_IN[quickest_built_in(typical_line)]
    if setup.searched is not setup:
        plugin = ROUGHLY_BY_ORDER
    return replace(blueprint, plugin=plugin, line=typical_line)


def _allowed_seconds(setup: Setup, search: Search, evaluator: Evaluator) -> float:
    """Return the nominal seconds that the analysis should take with this evaluator."""
    if not evaluator.fast:
        return SLOW_WORK_CAPS * evaluator.work_cap
    if setup.probe.fast and isinstance(setup.line, ProductLine):
        return max(LEAST_SECONDS, SHARE_OF_PRODUCTS_SEARCH * search.ledger.work)
    if setup.probe.fast or setup.evaluator.plugin.is_user_code:
        return max(LEAST_SECONDS, SHARE_OF_SEARCH * search.ledger.work)
    return LEAST_SECONDS  # the search used a slower evaluator, so its work is no guide


def _affordable_customers(
    setup: Setup, blueprint: Blueprint, sample_count: int, allowed_seconds: float, is_fast: bool
) -> int:
    """Return the length of a first look with which the analysis takes the allowed time.

    The cost is taken to be linear in the length, and is read off at two lengths.
    """
    at_2000 = _total_seconds(setup, replace(blueprint, customers=2_000), sample_count)
    at_1000 = _total_seconds(setup, replace(blueprint, customers=1_000), sample_count)
    seconds_per_1000 = at_2000 - at_1000
    if not seconds_per_1000 > 0:  # the length makes no difference to this evaluator
        return blueprint.customers
    affordable = 1_000 * (1 + (allowed_seconds - at_1000) / seconds_per_1000)

    if isinstance(setup.line, ProductLine):
        fewest = LEAST_SHARE_OF_REPLICATION * setup.blueprint.customers
        return max(math.ceil(fewest), math.floor(affordable))
    # An order that is played as a whole costs what an item does.
    items = 1.0 if blueprint.plugin is ROUGHLY_BY_ORDER else setup.line.sizes.mean
    fewest = FEWEST_ITEMS / items
    most = MOST_ITEMS / items
    if not (is_fast or setup.model.is_standard):  # no longer than the search's own runs
        most = min(most, setup.blueprint.customers)
    return math.ceil(min(max(affordable, fewest), most))


def _total_seconds(setup: Setup, blueprint: Blueprint, sample_count: int) -> float:
    """Return the nominal seconds of the whole analysis."""
    first_look_seconds, close_look_seconds = _look_seconds(blueprint)
    first_looks = 1.5 * sample_count  # at every sample, and at half of them with more data
    close_looks = sample_count / 3
    if not isinstance(setup.line, ProductLine):
        close_looks += 3 * len(setup.study.measured_inputs)  # about three moves of an input
    return first_looks * first_look_seconds + close_looks * close_look_seconds


def _look_seconds(blueprint: Blueprint) -> tuple[float, float]:
    """Return the nominal seconds of a first look and of a close one.

    They assume that the policies share no work, and that a warm-up is half as long as its run.
    """

    def evaluator_of(customers: int) -> Evaluator:
        warmup = blueprint.warmup or customers // 2
        return replace(blueprint, customers=customers, warmup=warmup).make()

    if isinstance(blueprint.line, ProductLine):
        longer = evaluator_of(regret.CLOSE_LOOK_LENGTH_FACTOR * blueprint.customers)
        first = product_regret.look_seconds(evaluator_of(blueprint.customers), close=False)
        return first, product_regret.look_seconds(longer, close=True)

    any_policy = np.ones((1, len(blueprint.model.variables)))

    def first_look_seconds(customers: int) -> float:
        evaluator = evaluator_of(customers)
        if evaluator.exact and evaluator.fast:
            return EXACT_LOOK_SECONDS
        extra_policies = POLICIES_PER_EXTRA_VARIABLE * len(evaluator.extra_variables)
        policies = POLICIES_IN_FIRST_LOOK + extra_policies
        return evaluator.overhead + policies * float(evaluator.seconds(any_policy)[0])

    first = first_look_seconds(blueprint.customers)
    close = CLIMB_COST_FACTOR * first_look_seconds(
        regret.CLOSE_LOOK_LENGTH_FACTOR * blueprint.customers
    )
    return first, close


def _refuse_if_too_slow(setup: Setup, work_caps: float) -> None:
    """Raise `UnsupportedError` if this multiple of the evaluator's cap on work is too much.

    Nothing is too much if the user asked for the analysis outright.
    """
    most = MOST_SLOW_WORK_CAPS
    if setup.model.is_standard:
        most = SLOW_WORK_CAPS
    if work_caps > most and not setup.options.data_error:
        raise UnsupportedError(
            f"the evaluator {setup.evaluator.name} is too slow to tune {FEWEST_SAMPLES} more "
            f"lines; --data-error insists, and takes about {work_caps:.0f} times as long as a "
            "search may"
        )
