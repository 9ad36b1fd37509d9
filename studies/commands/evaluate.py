"""The metrics of one policy."""

from dataclasses import replace
from typing import Unpack

from evaluators.base import REPLICATIONS
from studies.commands import session
from studies.commands.results import Evaluated
from studies.common.errors import about
from studies.definition.options import Keywords, Request
from studies.definition.study import Source, Study
from studies.problem import findings, forecast
from studies.problem.objective import LineObjective, Recipe, engine
from tuner import InputError
from tuner.engine.runner import Runner
from tuner.space import Point
from tuner.storage.store import Columns


def evaluate(study: Source, **options: Unpack[Keywords]) -> Evaluated:
    """Every metric of the policy `s`, `c`, `qlt`. Nothing is stored."""
    request = Request.of(options, without=("strategy", "budget", "tolerance", "start", "db"))
    loaded = request.study(study)
    chosen, line = request.options(loaded), loaded.line
    name, plugin = engine(chosen.evaluator, line)
    with about(loaded.label):
        point = _policy(loaded)
        points = line.policies(point)
        recipe = Recipe(plugin, line, chosen.seed, warmup=chosen.warmup)
        probe = recipe.make()
    count = 1 if probe.exact else chosen.replications or REPLICATIONS
    if not probe.exact:
        recipe = replace(
            recipe, customers=chosen.customers or forecast.customers(probe, point, count)
        )
    objective = LineObjective(recipe)

    def work(runner: Runner, head: session.Head) -> tuple[dict[str, object], Columns]:
        ((outputs,),) = runner.run([runner.outputs(objective, points, range(count))])
        found = objective.evaluator.estimates(points[0], outputs, chosen.confidence)
        result = {
            "status": "done",
            "evaluator": name,
            "seed": chosen.seed,
            "time_unit": loaded.time_unit,
            **findings.measured(point, found),
            **findings.about_line(line, found),
            "confidence": chosen.confidence,
            "replications": None if probe.exact else count,
            "customers": None if probe.exact else recipe.customers,
        }
        if limits := tuple(limit for limit in loaded.limits if limit.metric in found):
            result["targets"] = findings.verdicts(limits, found)
            result["limits"] = findings.limits(loaded)
        return result, {}

    record = session.run("evaluate", loaded.name, None, {}, request.machinery, work, dict)
    assert record.result
    del record.result["run"]
    return Evaluated(record)


def _policy(study: Study) -> Point:
    """What the options or `[policy]` fix, and `[current]` where they leave s and c, or QLT."""
    fixed = {name: span.low for name, span in study.file.policy if span and span.low == span.high}
    if study.file.current and not fixed.keys() & {"s", "c"}:
        fixed |= study.file.current.model_dump(exclude_none=True)
        if "policy.qlt" in study.origin.settings and study.line.qlt is not None:
            fixed["qlt"] = study.line.qlt
    if study.file.current and study.file.current.qlt is not None:
        fixed.setdefault("qlt", study.file.current.qlt)
    if fixed.get("c") == 0:
        fixed.setdefault("qlt", 0.0)
    if missing := [f"--{name}" for name in ("s", "c", "qlt") if name not in fixed]:
        raise InputError(
            f"evaluate needs one policy: give a single number for {' and '.join(missing)}"
        )
    return fixed["s"], fixed["c"], fixed["qlt"]
