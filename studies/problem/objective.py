"""An evaluator and a study's targets, as the black box that `tuner` searches."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators import METRICS, Evaluator, Line, bounds
from evaluators.analytic import obstacle
from evaluators.base import refuse_unmodelled
from evaluators.common import Array
from evaluators.estimates import Estimate
from evaluators.function import as_evaluator
from evaluators.policy import VARIABLES, Policy
from studies.definition.request import label
from tuner import Results, targets
from tuner.engine.audit import Findings
from tuner.objective import Objective
from tuner.session import Session
from tuner.space import Point
from tuner.targets import Limit
from tuner.usercode import plugins
from tuner.usercode.keys import result_key
from tuner.usercode.plugins import Plugin

GROUP = "line_tuner.evaluators"
BUILT_IN = {
    "analytic": Plugin("", "evaluators", "Analytic"),
    "compiled": Plugin("", "evaluators", "Compiled"),
    "simpy": Plugin("", "evaluators", "SimPy"),
}


class ChosenEvaluator(NamedTuple):
    name: str
    plugin: Plugin
    line: Line  # as it is to see it


def choose_evaluator(given: Any, line: Line, parts: float) -> ChosenEvaluator:
    """The evaluator asked for; `auto` is the fastest that is right for up to this many parts."""
    simplest = line.within(parts)
    if given == "auto":
        given = "compiled" if obstacle(simplest) else "analytic"
    for name, plugin in BUILT_IN.items():
        if given == name if isinstance(given, str) else plugin.load() is given:
            return ChosenEvaluator(name, plugin, simplest)
    if not isinstance(given, str):
        return ChosenEvaluator(label(given), plugins.of(given), line)
    return ChosenEvaluator(
        given, plugins.find(given, "evaluator", GROUP, ["auto", *BUILT_IN]), line
    )


@dataclass(frozen=True, eq=False)
class Blueprint:
    """What a worker needs to make the evaluator for itself."""

    plugin: Plugin
    line: Line
    seed: int = 0
    customers: int = 10_000
    warmup: int | None = None
    audited: Findings = Findings()  # noqa: RUF009 - it is a tuple

    def make(self) -> Evaluator:
        kind = as_evaluator(self.plugin.load())
        if self.plugin.is_foreign:  # it may have a constructor of its own
            refuse_unmodelled(kind, self.line)
        made = kind(self.line, seed=self.seed, customers=self.customers, warmup=self.warmup)
        if made.exact and not self.audited.repeats:
            made.exact = False
        return made

    def audit(self, session: Session, policy: Point) -> Findings:
        """What a few calls show of a plugin. The built-in evaluators have their own tests."""
        if not self.plugin.is_foreign:
            return Findings()
        return session.audit(
            lambda x: LineObjective(replace(self, audited=Findings(True, x))), policy
        )


class LineObjective(Objective):
    names = VARIABLES

    def __init__(self, blueprint: Blueprint, limits: tuple[Limit, ...] = ()) -> None:
        self.blueprint, self.limits = blueprint, limits
        evaluator = self.evaluator
        self.exact, self.threads = evaluator.exact, evaluator.threads
        self.overhead = evaluator.overhead
        self._source = evaluator.key
        variant = blueprint.audited.variant
        self.key = result_key(self._source, blueprint.plugin, blueprint.line, variant)
        self.plugins = (blueprint.plugin,) if blueprint.plugin.is_foreign else ()

    @cached_property
    def evaluator(self) -> Evaluator:
        return self.blueprint.make()

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "evaluator"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        if not self.plugins and self.evaluator.key != self._source:
            raise ImportError("its evaluator, or its NumPy, would give other numbers than ours")

    def prepare(self) -> None:
        self.evaluator.prepare()

    def measure(self, points: Array, replication: int) -> Array:
        outputs = np.asarray(self.evaluator.measure(points, replication), dtype=float)
        if not np.isfinite(outputs).all():
            with np.errstate(all="ignore"):
                metrics = self.evaluator.metrics(points, outputs[:, None])
            for name, values in metrics.items():
                if not np.isfinite(values).all():
                    raise ValueError(f"its {name} is NaN or infinite")
        return outputs

    def seconds(self, points: Array) -> Array:
        return self.evaluator.seconds(points)

    def free(self, points: Array) -> NDArray[np.bool_]:
        """Algorithm 1 knows J(0, 0) without evaluating it."""
        s, c, _ = Policy(*points.T)
        return np.asarray(s + c == 0)

    def metrics(self, points: Array, outputs: Array) -> dict[str, Array]:
        metrics = self.evaluator.metrics(points, outputs)
        return {name: metrics[name] for name in METRICS if name in metrics}

    def estimates(self, point: Array, outputs: Array, confidence: float) -> dict[str, Estimate]:
        return self.evaluator.estimates(point, outputs, confidence)

    def scored(self, points: Array, outputs: Array) -> tuple[Results, dict[str, Array]]:
        """Profits less the luck that is known to be 0 on average, and the metrics behind them."""
        line, metrics = self.blueprint.line, self.evaluator.metrics(points, outputs)
        slack = self.slack(metrics, metrics["profit"])
        noise = self.evaluator.common_noise(outputs)
        if not (self.exact or self.plugins):  # a plugin's customers may choose in another way
            noise = noise + bounds.noise_of_patience(line, points, metrics)
        return Results(metrics["profit"] - noise, slack), metrics

    def results(self, points: Array, outputs: Array) -> Results:
        (scored, metrics), line = self.scored(points, outputs), self.blueprint.line
        if not is_bounded(self.evaluator):
            return scored
        values, slack, noise = scored.values, scored.slack, metrics["profit"] - scored.values
        reach = bounds.beyond(line, points, metrics)
        hopes = [
            reach[x.metric].highest if x.sign > 0 else reach[x.metric].lowest for x in self.limits
        ]
        most = reach["profit"].highest
        assert most is not None
        # A bound by capacity does not count sales, so the noise in them is not in it.
        most = most - np.where(bounds.overloaded(line, points), 0.0, noise)
        beyond = Results(most, targets.slack(self.limits, hopes, most))
        if self.exact:
            return Results(values, slack, beyond)
        terms = np.stack(list(bounds.terms(line, metrics).values()), axis=-1)
        # The first takes up the noise, and whatever a plugin's own profit has beyond the formula.
        ceilings = bounds.ceiling(line) - bounds.cheapest_holding(line) * Policy(*points.T).s
        terms[..., 0] = values - ceilings[:, None] - terms[..., 1:].sum(axis=-1)
        return Results(values, slack, beyond, terms)


def is_bounded(evaluator: Evaluator) -> bool:
    return evaluator.bounded and not evaluator.line.features_outside(bounds.FEATURES)
