"""The metrics of one policy."""

from dataclasses import replace
from typing import Any

import numpy as np

from evaluators.base import REPLICATIONS
from evaluators.theory.model import Model
from studies.commands.results import Evaluated
from studies.common.errors import about
from studies.definition import policy
from studies.definition.options import GROUPS
from studies.definition.request import Request
from studies.definition.study import Source
from studies.problem import capacity, findings, run_length
from studies.problem.allowances import Intervals
from studies.problem.evaluator import Blueprint, choose_evaluator
from studies.problem.objective import LineObjective, audit
from studies.records import Evaluation, Unfinished
from tuner import session, targets, warning_log
from tuner.options import keywords
from tuner.space import Columns, Point

UNUSED = ("strategy", "budget", "tolerance", "start", "data_error", "timeout", "db")


@keywords(*GROUPS, without=UNUSED)
@warning_log.collected()
def evaluate(study: Source, **options: Any) -> Evaluated:
    """Every metric of the policy `s`, `c`, `qlt`. Nothing is stored."""
    request = Request.of(options, without=UNUSED)
    loaded = request.study(study)
    chosen = request.options(loaded)

    def policy_of(model: Model) -> Point:
        with about(loaded.label):
            policy.check_names(loaded, model)
            point = policy.single(loaded, model)
            model.check(point)
        return point

    name, plugin, line = choose_evaluator(chosen.evaluator, loaded.line, policy_of)
    blueprint = Blueprint(plugin, line, chosen.seed, warmup=chosen.warmup)
    with about(loaded.label):
        blueprint.make()
    model = blueprint.model
    point = policy_of(model)
    points = np.array([point], float)
    head = session.head("evaluate", loaded.name, None)

    def sized(blueprint: Blueprint) -> tuple[Blueprint, int]:
        if blueprint.make().exact:
            return blueprint, 1
        count = chosen.replications or REPLICATIONS
        customers = chosen.customers or run_length.for_evaluations(blueprint, point, count)
        return replace(blueprint, customers=customers), count

    def work(at: session.Session) -> tuple[Evaluation, Columns]:
        final, count = sized(replace(blueprint, audited=audit(at, sized(blueprint)[0], point)))
        objective = LineObjective(final)
        (outputs,) = at.run(at.runner.outputs(objective, points, range(count)))
        estimates = objective.estimates(points[0], outputs, chosen.confidence)
        assessment = findings.assessment(
            head,
            loaded,
            model,
            estimates,
            targets.verdicts([x for x in loaded.limits if x.metric in estimates], estimates),
            status="done",
            evaluator=name,
            seed=chosen.seed,
            customers=None if objective.exact else final.customers,
            measured_capacity=at.run(capacity.measured(at, final, point)),
        )
        evaluation = Evaluation(
            **assessment.given,
            **findings.measured(model, point, estimates).given,
            confidence=chosen.confidence,
            replications=None if objective.exact else count,
        )
        intervals = Intervals(final, count, chosen.confidence)
        judged = assessment.targets or ()
        if not objective.exact and (rare := intervals.record(points[0], estimates, judged)):
            evaluation.rare_events = rare
        return evaluation, {}

    def so_far() -> Unfinished:
        return Unfinished(**head.given, status="interrupted")

    return Evaluated(session.recorded(head, {}, request.machinery, work, so_far)[0])
