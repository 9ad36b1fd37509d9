"""The error of the data: how an answer fares on the lines that its measurements allow."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evaluators.common import Array
from evaluators.function import is_given
from evaluators.theory.capacity import Akin
from studies.problem.evaluator import BUILT_IN, Blueprint, quickest
from studies.problem.setup import Setup
from studies.problem.uncertainty import conditions, regret
from studies.problem.uncertainty.posterior import LinePosterior, Quantiles
from studies.problem.uncertainty.regret import (
    ALONE,
    CLOSE,
    FIRST,
    GIVEN,
    GROUPS,
    MORE,
    Outcomes,
    Question,
    Regret,
)
from studies.records import DataError, MoreData, Range, Source, Tuning
from tuner import targets
from tuner.engine.runner import Job, together
from tuner.engine.search import Search
from tuner.errors import describe
from tuner.records import Interval
from tuner.session import Session
from tuner.space import Point

LINES, FEWEST, MOST = 150, 50, 2_000
IN_THE_TAIL = 7  # lines that the confidence should leave beyond the bound
CAUTION = 0.8  # of a range's risk, since its lines are few and the family may be a little off
# Nominal seconds: at least, as a share of the search's, and of a first look at an exact line.
LEAST_SECONDS, OF_THE_SEARCH, EXACT_SECONDS = 1.5, 1.0, 1e-3
SHORTEST, LONGEST = 1_500, 400_000  # items on each line
ROUNDING = 1e-9
POLICIES, FOR_EACH_EXTRA_VARIABLE = 14, 4  # of a first look, about
# A slow evaluator gets this many times its cap on work; and more, up to the second figure, if
# no other evaluator models the line and the fewest lines need that.
SLOW_SHARE, MOST_SLOW_SHARE = 2, 8


class UnsupportedError(Exception):
    """Why the error of the data could not be counted."""


def count(
    session: Session, setup: Setup, search: Search, answer: Point, tuning: Tuning
) -> Job[DataError]:
    """Score the answer on lines drawn from the posterior of the measured inputs.

    It raises `UnsupportedError` if the evaluator cannot do that.
    """
    inputs = setup.study.measured
    question, seconds = _plan(setup, search, answer, tuning)
    objective = Regret(question, seconds)
    lines = question.lines
    confidence = min(setup.options.confidence, 1 - 2 / (lines + 1))

    def ask(kind: int, which: int, numbers: Sequence[int]) -> Job[Outcomes]:
        point = np.array([[kind, which]], float)
        jobs = [session.runner.outputs(objective, point, range(k, k + 1)) for k in numbers]
        rows = np.array([outputs[0, 0] for outputs in (yield from together(jobs))])
        for number in np.array(numbers)[np.isnan(rows).any(axis=1)][:1].tolist():
            raise UnsupportedError(_cause(objective, kind, which, number, setup))
        return Outcomes.of(rows)

    def alone(k: int) -> Job[Outcomes]:
        """The loss is greatest near a line's capacity, so a move across that is made in steps."""
        ends = yield from ask(ALONE, k, [1, 2])
        crossed = np.flatnonzero(ends.overloaded != centre.overloaded).tolist()
        steps = [x for side in crossed for x in range(3 + side, len(regret.MOVES), 2)]
        return (yield from ask(ALONE, k, [1, 2, *steps]))

    centre = yield from ask(ALONE, 0, [0])
    drawn, *moved = yield from together(
        [ask(FIRST, 0, range(lines)), *map(alone, range(len(inputs)))]
    )
    if setup.evaluator.plugin.is_foreign and not np.ptp(drawn.profit):
        name = setup.evaluator.name
        raise UnsupportedError(f"the evaluator {name} takes no notice of those inputs")
    simulated = tuning.guarantee.within or 0.0
    shares = _shares(centre, moved, min(simulated, tuning.tolerance))
    first = int(shares.argmax())
    worse = np.argsort(-drawn.most_regret, kind="stable")[: lines // 3]
    close, after, given = yield from together(
        [
            ask(CLOSE, 0, worse.tolist()),
            ask(MORE, first, range(lines // 2)),
            ask(GIVEN, 0, range(GROUPS)),
        ]
    )
    regrets = np.pad(close.most_regret, (0, lines - len(worse)))
    within = max(simulated, _upper(regrets, 1 - confidence))
    tails = [np.sort(x.most_regret[: lines // 2])[-lines // 16 :].sum() for x in (after, drawn)]
    later = max(simulated, within * tails[0] / (tails[1] or 1))
    given = Outcomes(*(x[np.arange(lines) % GROUPS] for x in given))
    n = inputs[first].n
    return DataError(
        within=within,
        confidence=confidence,
        profit=_profit(drawn, given, tuning, confidence),
        gain=_gain(drawn, given, tuning, confidence),
        overloaded=float(drawn.overloaded.mean()),
        targets=_missed(setup, tuning, drawn.slack - given.slack),
        sources=[
            Source(name=inputs[k].name, n=inputs[k].n, share=float(shares[k]))
            for k in np.argsort(-shares, kind="stable")
        ],
        more=MoreData(name=inputs[first].name, n=regret.enlarged(n) - n, within=min(within, later)),
        lines=lines,
        assumes=_assumptions(setup, question.blueprint, tuning, confidence),
    )


def _plan(
    setup: Setup, search: Search, answer: Point, tuning: Tuning
) -> tuple[Question, tuple[float, float]]:
    """As many lines, each simulated for as long, as the work allows; and the seconds of a look."""
    inputs = setup.study.measured
    wanted = math.ceil(IN_THE_TAIL / (1 - setup.options.confidence) / GROUPS) * GROUPS
    lines = min(max(LINES, wanted), MOST)
    blueprint = _evaluator(setup)
    probe = blueprint.make()
    work = SLOW_SHARE * probe.work_cap
    if probe.fast:
        searched_alike = setup.probe.fast or setup.evaluator.plugin.is_foreign
        work = max(LEAST_SECONDS, OF_THE_SEARCH * search.ledger.work if searched_alike else 0)

    def total(customers: int, lines: int) -> float:
        first, close = _seconds(replace(blueprint, customers=customers))
        return 1.5 * lines * first + (lines / 3 + 3 * len(inputs)) * close

    if not probe.exact and (slope := total(2_000, lines) - total(1_000, lines)) > 0:
        length = 1_000 * (1 + (work - total(1_000, lines)) / slope)
        least, most = (x / setup.line.sizes.mean for x in (SHORTEST, LONGEST))
        if not (probe.fast or setup.model.is_standard):  # no longer than the search's own runs
            most = min(most, setup.blueprint.customers)
        blueprint = replace(blueprint, customers=math.ceil(min(max(length, least), most)))
    while not probe.fast and lines > FEWEST and total(blueprint.customers, lines) > work:
        lines -= GROUPS
    if not probe.fast:
        _refuse_if_too_slow(setup, total(blueprint.customers, lines) / probe.work_cap)
    question = Question(
        replace(blueprint, line=Akin.to(setup.line)),
        inputs,
        setup.study.limits,
        search.problem.space,
        answer,
        setup.current,
        lines,
        capacity_share=tuning.bottleneck.capacity / setup.line.capacity,
    )
    return question, _seconds(blueprint)


def _evaluator(setup: Setup) -> Blueprint:
    """The chosen plugin, or else the quickest built-in evaluator that models the lines drawn.

    A built-in one comes with a typical drawn line, which can take far longer than the study's own.
    """
    blueprint = replace(setup.blueprint, line=Akin.to(setup.line))
    if setup.evaluator.plugin.is_foreign:
        if not is_given(setup.probe, "line"):
            raise UnsupportedError(f"the evaluator {setup.evaluator.name} does not take the line")
        return blueprint
    inputs = setup.study.measured
    with_unseen_values = np.tile(Quantiles(unseen_share=0.75), (len(inputs), 1))
    usual = LinePosterior(blueprint.line, inputs).at(with_unseen_values, [one.n for one in inputs])
    return replace(blueprint, plugin=BUILT_IN[quickest(usual)], line=usual)


def _refuse_if_too_slow(setup: Setup, caps: float) -> None:
    """`caps` is the work that it needs, as a multiple of the evaluator's cap on work."""
    most = SLOW_SHARE if setup.model.is_standard else MOST_SLOW_SHARE
    if caps > most and not setup.options.data_error:
        raise UnsupportedError(
            f"the evaluator {setup.evaluator.name} is too slow to tune {FEWEST} more lines; "
            f"--data-error insists, and takes about {caps:.0f} times as long as a search may"
        )


def _seconds(blueprint: Blueprint) -> tuple[float, float]:
    """Of a first look and a close one, if no work is shared and half the warm-up is needed."""
    any_policy = np.ones((1, len(blueprint.model.variables)))

    def look(customers: int) -> float:
        warmup = blueprint.warmup or customers // 2
        evaluator = replace(blueprint, customers=customers, warmup=warmup).make()
        if evaluator.exact and evaluator.fast:
            return EXACT_SECONDS
        policies = POLICIES + FOR_EACH_EXTRA_VARIABLE * len(evaluator.extra_variables)
        return evaluator.overhead + policies * float(evaluator.seconds(any_policy)[0])

    return look(blueprint.customers), 1.7 * look(regret.CLOSER * blueprint.customers)


def _cause(objective: Regret, kind: int, which: int, number: int, setup: Setup) -> str:
    cause = "it gave no number"
    try:
        objective.outcome(kind, which, number)
    except Exception as error:
        cause = describe(error)
    return f"the evaluator {setup.evaluator.name} fails on a line that the data allow ({cause})"


def _shares(centre: Outcomes, alone: list[Outcomes], noise: float) -> Array:
    """By what the answer could lose to each input alone or, below the noise, by its profit."""
    losses = np.array([max(0, one.most_regret.max() - centre.most_regret[0]) for one in alone])
    swings = np.array([np.ptp(one.profit) ** 2 for one in alone])
    if swings.sum() <= (ROUNDING * centre.profit[0]) ** 2:
        return np.zeros(len(alone))
    weights = losses + max(noise, centre.regret[0], ROUNDING) * swings / swings.sum()
    return np.asarray(weights / weights.sum())


def _upper(values: Array, risk: float) -> float:
    """The value that one more of their kind would pass with at most this chance."""
    return float(np.sort(values)[-max(1, int(risk * (len(values) + 1) + 1e-9))])


def _profit(drawn: Outcomes, given: Outcomes, tuning: Tuning, confidence: float) -> Range:
    """Noise can carry a range past what any of the lines could earn, so it is cut off there."""
    span = _range(drawn.profit - given.profit, drawn.overlooked, tuning.profit, confidence)
    ceiling = float(drawn.ceiling.max())
    return Range(low=min(span.low, ceiling), high=min(span.high, ceiling))


def _gain(drawn: Outcomes, given: Outcomes, tuning: Tuning, confidence: float) -> Range | None:
    current = tuning.baselines.get("current")
    if not current:
        return None
    if current.policy == tuning.policy:
        return Range(low=0.0, high=0.0)
    return _range(drawn.gain - given.gain, drawn.overlooked, current.gain, confidence)


def _range(changes: Array, overlooked: Array, estimate: Interval, confidence: float) -> Range:
    """The estimate on the study's own line, moved by the changes from that line to the others.

    The lines share their random numbers, so their differences are surer than their levels.
    """
    risk = CAUTION * (1 - confidence) / 2
    noise = estimate.half_width or 0
    below = math.hypot(max(0, _upper(overlooked - changes, risk)), noise)
    above = math.hypot(max(0, _upper(overlooked + changes, risk)), noise)
    return Range(low=estimate.mean - below, high=estimate.mean + above)


def _assumptions(
    setup: Setup, blueprint: Blueprint, tuning: Tuning, confidence: float
) -> list[str]:
    line = setup.line
    assumed = list(
        conditions.of_the_samples(line, setup.study.measured, confidence, tuning.time_unit)
    )
    if regret.has_a_length(blueprint.make()):
        assumed += conditions.of_the_simulations(line, blueprint.customers)
    if tuning.guarantee.within is None:
        assumed.append(
            "The search gave no guarantee, so the loss is counted only against policies near this "
            "one, and a better one further away is taken not to exist."
        )
    return assumed


def _missed(setup: Setup, tuning: Tuning, changes: Array) -> dict[str, float] | None:
    limits = setup.study.limits
    means = [np.array([[tuning.metrics[limit.metric].mean]]) for limit in limits]
    missed = targets.slack(limits, means, np.zeros((1, 1)))[0] + changes < 0
    by_metric = {
        x.metric: [k for k, y in enumerate(limits) if y.metric == x.metric] for x in limits
    }
    return {
        name: float(missed[:, own].any(axis=1).mean()) for name, own in by_metric.items()
    } or None
