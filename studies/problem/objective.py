"""An evaluator and a study's targets, as the objective that `tuner` searches."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from evaluators import Evaluator
from evaluators.common import Array
from evaluators.estimates import Estimate
from evaluators.theory.bounds import Bounds as LineBounds
from evaluators.theory.model import Model
from studies.problem.allowances import Intervals
from studies.problem.evaluator import Blueprint
from tuner import Results, targets
from tuner.engine.audit import AuditFindings
from tuner.objective import Objective
from tuner.protocol import Bounds
from tuner.session import Session
from tuner.space import Point
from tuner.targets import Limit
from tuner.usercode.keys import result_key


class LineObjective(Objective):
    """The profit of a line, with the slack under each target and, if the model has them, bounds."""

    def __init__(self, blueprint: Blueprint, limits: tuple[Limit, ...] = ()) -> None:
        self.blueprint = blueprint
        self.limits = limits
        self.names = blueprint.model.names
        self.exact = self.evaluator.exact
        self.threads = self.evaluator.threads
        self.overhead = self.evaluator.overhead
        self._source = self.evaluator.key
        variant = blueprint.audited.variant
        self.key = result_key(self._source, blueprint.plugin, blueprint.line, variant)
        self.plugins = (blueprint.plugin,) if blueprint.plugin.is_foreign else ()

    @cached_property
    def evaluator(self) -> Evaluator:
        """The evaluator, which each process makes for itself."""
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
        return self.blueprint.model.is_trivial(points)

    def metrics(self, points: Array, outputs: Array) -> dict[str, Array]:
        metrics = self.evaluator.metrics(points, outputs)
        return {name: metrics[name] for name in self.blueprint.model.outputs if name in metrics}

    def estimates(self, point: Array, outputs: Array, confidence: float) -> dict[str, Estimate]:
        seen = self.evaluator.estimates(point, outputs, confidence)
        if self.exact:
            return seen
        return Intervals(self.blueprint, len(outputs), confidence).estimates(point, seen)

    def scored(self, points: Array, outputs: Array) -> tuple[Results, dict[str, Array]]:
        """Return the profits less their control variates, and the metrics behind them."""
        metrics = self.evaluator.metrics(points, outputs)
        slack = self.slack(metrics, metrics["profit"])
        noise = self.evaluator.common_noise(outputs)
        if not (self.exact or self.plugins):  # a plugin's customers may choose in another way
            noise = noise + self.blueprint.model.profit_noise(points, metrics)
        return Results(metrics["profit"] - noise, slack), metrics

    def results(self, points: Array, outputs: Array) -> Results:
        scored, metrics = self.scored(points, outputs)
        bounds = self.blueprint.model.bounds
        if not bounds:
            return scored
        return with_bounds(bounds, self.limits, points, scored, metrics, for_boxes=not self.exact)


def with_bounds(
    bounds: LineBounds,
    limits: tuple[Limit, ...],
    points: Array,
    scored: Results,
    metrics: dict[str, Array],
    for_boxes: bool,
) -> Results:
    """Add to the results what lies beyond each point and, for boxes, the terms of its profit."""
    reach = bounds.beyond(points, metrics)
    best_cases = [
        reach[limit.metric].highest if limit.sign > 0 else reach[limit.metric].lowest
        for limit in limits
    ]
    most = reach["profit"].highest
    assert most is not None
    # A bound by capacity does not count sales, so the noise in them is not in it.
    noise = metrics["profit"] - scored.values
    most = most - np.where(bounds.rests_on_capacity(points), 0.0, noise)
    beyond = Results(most, targets.slack(limits, best_cases, most))
    if not for_boxes:
        return Results(scored.values, scored.slack, beyond)
    terms = np.stack(bounds.terms(metrics), axis=-1)
    # The first takes up the noise, and whatever a plugin's own profit has beyond the formula.
    terms[..., 0] = scored.values - bounds.ceilings(points)[:, None] - terms[..., 1:].sum(-1)
    return Results(scored.values, scored.slack, beyond, terms)


def search_bounds(model: Model, limits: tuple[Limit, ...] = ()) -> Bounds | None:
    """Return the model's bounds as a strategy takes them, or None if it has none."""
    if not (bounds := model.bounds):
        return None
    slacks = tuple(bounds.slack_trend(limit.metric, limit.sign) for limit in limits)
    return Bounds(bounds.widens, bounds.ceiling, bounds.deepens, bounds.term_trends, slacks)


def audit(session: Session, blueprint: Blueprint, policy: Point) -> AuditFindings:
    """Find what a few calls show of a plugin. The built-in evaluators have their own tests."""
    if not blueprint.plugin.is_foreign:
        return AuditFindings()

    def objective(variant: str) -> LineObjective:
        return LineObjective(replace(blueprint, audited=AuditFindings(True, variant)))

    return session.audit(objective, policy)
