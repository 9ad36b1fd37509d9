"""The metrics of one policy."""

from dataclasses import replace
from typing import Any

from evaluators.base import REPLICATIONS
from evaluators.policy import VARIABLES, Policy
from studies.commands.results import Evaluated
from studies.common.errors import about
from studies.definition.options import GROUPS
from studies.definition.request import Request
from studies.definition.study import Source, Study
from studies.problem import findings, forecast
from studies.problem.objective import Blueprint, LineObjective, choose_evaluator
from studies.records import Evaluation, Inputs, Unfinished
from tuner import InputError, session, targets
from tuner.options import keywords
from tuner.space import Columns, Point

UNUSED = ("strategy", "budget", "tolerance", "start", "data_error", "db")


@keywords(*GROUPS, without=UNUSED)
def evaluate(study: Source, **options: Any) -> Evaluated:
    """Every metric of the policy `s`, `c`, `qlt`. Nothing is stored."""
    request = Request.of(options, without=UNUSED)
    loaded = request.study(study)
    chosen = request.options(loaded)
    with about(loaded.label):
        point = _policy(loaded)
    name, plugin, line = choose_evaluator(
        chosen.evaluator, loaded.line, Policy(*point).s + Policy(*point).c
    )
    with about(loaded.label):
        points = line.policies(point)
        blueprint = Blueprint(plugin, line, chosen.seed, warmup=chosen.warmup)
        blueprint.make()
    head = session.head("evaluate", loaded.name, None)

    def sized(blueprint: Blueprint) -> tuple[Blueprint, int]:
        if (probe := blueprint.make()).exact:
            return blueprint, 1
        count = chosen.replications or REPLICATIONS
        customers = chosen.customers or forecast.customers(probe, point, count)
        return replace(blueprint, customers=customers), count

    def work(at: session.Session) -> tuple[Evaluation, Columns]:
        final, count = sized(replace(blueprint, audited=sized(blueprint)[0].audit(at, point)))
        objective = LineObjective(final)
        (outputs,) = at.run(at.runner.outputs(objective, points, range(count)))
        estimates = objective.estimates(points[0], outputs, chosen.confidence)
        assessment = findings.assessment(
            head,
            loaded,
            line,
            estimates,
            targets.verdicts([x for x in loaded.limits if x.metric in estimates], estimates),
            status="done",
            evaluator=name,
            seed=chosen.seed,
            customers=None if objective.exact else final.customers,
        )
        return Evaluation(
            **assessment.given,
            **findings.measured(point, estimates).given,
            confidence=chosen.confidence,
            replications=None if objective.exact else count,
        ), {}

    def so_far() -> Unfinished:
        return Unfinished(**head.given, status="interrupted")

    return Evaluated(session.recorded(head, Inputs(), request.machinery, work, so_far)[0])


def _policy(study: Study) -> Point:
    """What the options or `[policy]` fix, and `[current]` where they leave s and c, or QLT."""
    spans = {name: getattr(study.file.policy, name) for name in VARIABLES}
    fixed = {name: span.low for name, span in spans.items() if span and span.low == span.high}
    if study.file.current and not fixed.keys() & {"s", "c"}:
        fixed |= {name: value for name, value in study.file.current if value is not None}
        if "policy.qlt" in study.origin.settings and study.line.qlt is not None:
            fixed["qlt"] = study.line.qlt
    if study.file.current and study.file.current.qlt is not None:
        fixed.setdefault("qlt", study.file.current.qlt)
    if fixed.get("c") == 0:
        fixed.setdefault("qlt", 0.0)
    if missing := [f"--{name}" for name in VARIABLES if name not in fixed]:
        raise InputError(
            f"evaluate needs one policy: give a single number for {' and '.join(missing)}"
        )
    return tuple(fixed[name] for name in VARIABLES)
