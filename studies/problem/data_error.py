"""The error of the data: how an answer fares on the lines that its measurements allow."""

import math
from dataclasses import replace

import numpy as np

from evaluators.analytic import obstacle
from evaluators.common import Array
from evaluators.simulation.capacity import Akin
from studies.problem import regret
from studies.problem.objective import BUILT_IN, Blueprint
from studies.problem.plausible import Plausible
from studies.problem.regret import ALL, ALONE, MORE, Outcomes, Question, Regret
from studies.problem.setup import Setup
from studies.records import DataError, MoreData, Range, Source, Tuning
from tuner import targets
from tuner.engine.runner import Job, together
from tuner.engine.search import Search
from tuner.errors import describe
from tuner.records import Interval
from tuner.session import Session
from tuner.space import Point

LINES, FEWEST, MOST = 200, 50, 2_000
IN_THE_TAIL = 10  # lines that the confidence should leave beyond the bound
CAUTION = 0.8  # of a range's risk, since its lines are few and the family may be a little off
# Nominal seconds: in all, at least and as a share of the search's; and of an exact line.
LEAST_SECONDS, OF_THE_SEARCH, EXACT_SECONDS = 2.0, 1.2, 4e-3
SHORTEST, LONGEST = 2_000, 1_000_000  # items on each line


class UnsupportedError(Exception):
    """Why the error of the data could not be counted."""


def count(
    session: Session, setup: Setup, search: Search, answer: Point, tuning: Tuning
) -> Job[DataError]:
    inputs, confidence = setup.study.measured, setup.options.confidence
    objective, lines = _plan(setup, search, answer)
    confidence = min(confidence, 1 - 2 / (lines + 1))

    def ask(kind: int, which: int, numbers: list[int]) -> Job[Outcomes]:
        point = np.array([[kind, which]], float)
        jobs = [session.runner.outputs(objective, point, range(k, k + 1)) for k in numbers]
        rows = np.array([outputs[0, 0] for outputs in (yield from together(jobs))])
        for number in np.array(numbers)[np.isnan(rows).any(axis=1)][:1].tolist():
            raise UnsupportedError(_cause(objective, kind, which, number, setup))
        return Outcomes.of(rows)

    centre = yield from ask(ALONE, 0, [1])
    drawn, *alone = yield from together(
        [ask(ALL, 0, list(range(lines))), *(ask(ALONE, k, [0, 2]) for k in range(len(inputs)))]
    )
    if setup.evaluator.plugin.is_foreign and not np.ptp(drawn.profit):
        raise UnsupportedError(
            f"the evaluator {setup.evaluator.name} takes no notice of those inputs"
        )
    shares, simulated = _shares(centre, alone), tuning.guarantee.within or 0.0
    first = int(shares.argmax())
    # More data would move only the worse half of the lines across the bound.
    worse, after = np.argsort(drawn.regret, kind="stable")[lines // 2 :], drawn.regret.copy()
    after[worse] = (yield from ask(MORE, first, worse.tolist())).regret
    within, later = (max(simulated, _upper(x, 1 - confidence)) for x in (drawn.regret, after))
    current, n = tuning.baselines.get("current"), inputs[first].n
    return DataError(
        within=within,
        confidence=confidence,
        profit=_range(drawn.profit - centre.profit, tuning.profit, confidence),
        gain=_range(drawn.gain - centre.gain, current.gain, confidence) if current else None,
        overloaded=float(drawn.overloaded.mean()),
        targets=_missed(setup, tuning, drawn.slack - centre.slack),
        sources=[
            Source(name=inputs[k].name, n=inputs[k].n, share=float(shares[k]))
            for k in np.argsort(-shares, kind="stable")
        ],
        more=MoreData(name=inputs[first].name, n=regret.enlarged(n) - n, within=min(within, later)),
        lines=lines,
    )


def _plan(setup: Setup, search: Search, answer: Point) -> tuple[Regret, int]:
    """As many lines, each simulated for as long, as the work allows."""
    inputs, foreign = setup.study.measured, setup.evaluator.plugin.is_foreign
    lines = int(min(max(LINES, IN_THE_TAIL / (1 - setup.options.confidence) - 1e-6), MOST))
    blueprint = replace(setup.blueprint, line=Akin.to(setup.line))
    if not foreign:  # the built-in evaluators share one model, so the quickest will do
        middle = np.full((len(inputs), 2), 0.5)
        usual = Plausible(setup.line, inputs).at(middle, [one.n for one in inputs])
        blueprint = replace(
            blueprint, plugin=BUILT_IN["compiled" if obstacle(usual) else "analytic"]
        )
    elif "line" not in getattr(setup.probe, "wanted", ["line"]):
        raise UnsupportedError(f"the evaluator {setup.evaluator.name} does not take the line")
    probe, others = blueprint.make(), 2 * len(inputs) + 1
    work = max(LEAST_SECONDS, OF_THE_SEARCH * search.ledger.work * (setup.probe.fast or foreign))
    work = work if probe.fast else 1.25 * probe.work_cap
    if not probe.exact:
        short, long = (_seconds(replace(blueprint, customers=x)) for x in (SHORTEST, 2 * SHORTEST))
        if long > short:
            length = SHORTEST * (1 + (work / (1.5 * lines + others) - short) / (long - short))
            least, most = (x / setup.line.sizes.mean for x in (SHORTEST, LONGEST))
            blueprint = replace(blueprint, customers=math.ceil(min(max(length, least), most)))
    seconds = EXACT_SECONDS if probe.exact and probe.fast else _seconds(blueprint)
    if not probe.fast and (lines := min(lines, int((work / seconds - others) / 1.5))) < FEWEST:
        raise UnsupportedError(
            f"the evaluator {setup.evaluator.name} is too slow to tune {FEWEST} more lines; "
            "the evaluator compiled can"
        )
    limits, space = setup.study.limits, search.problem.space
    question = Question(blueprint, inputs, limits, space, answer, setup.current, lines)
    return Regret(question, seconds), lines


def _seconds(blueprint: Blueprint) -> float:
    """For one line, with half the warm-up that it may take, and policies that share no work."""
    evaluator = replace(blueprint, warmup=blueprint.warmup or blueprint.customers // 2).make()
    each = float(evaluator.seconds(np.array([[1.0, 1, 0]]))[0])
    return regret.PASSES * evaluator.overhead + regret.POLICIES * each


def _cause(objective: Regret, kind: int, which: int, number: int, setup: Setup) -> str:
    cause = "it gave no number"
    try:
        objective.outcome(kind, which, number)
    except Exception as error:
        cause = describe(error)
    return f"the evaluator {setup.evaluator.name} fails on a line that the data allow ({cause})"


def _shares(centre: Outcomes, alone: list[Outcomes]) -> Array:
    """By what the answer could lose to each input alone. The profit's doubt settles a tie."""
    losses = np.array([max(0, one.regret.max() - centre.regret[0]) for one in alone])
    swings = np.array([np.ptp(one.profit) ** 2 for one in alone])
    weights = losses / (losses.sum() or 1) + 1e-3 * swings / (swings.sum() or 1)
    return np.asarray(
        weights / weights.sum() if weights.any() else np.full(len(alone), 1 / len(alone))
    )


def _upper(values: Array, risk: float) -> float:
    """The value that one more of their kind would pass with at most this chance."""
    return float(np.sort(values)[-max(1, int(risk * (len(values) + 1) + 1e-9))])


def _range(changes: Array, estimate: Interval, confidence: float) -> Range:
    """The lines share their random numbers, so their differences are surer than their levels."""
    risk, noise = CAUTION * (1 - confidence) / 2, estimate.half_width or 0
    below, above = (math.hypot(max(0, _upper(x, risk)), noise) for x in (-changes, changes))
    return Range(low=estimate.mean - below, high=estimate.mean + above)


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
