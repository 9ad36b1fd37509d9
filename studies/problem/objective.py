"""An evaluator and a study's targets, as the black box that `tuner` searches."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators import Evaluator, Line, Simulator, bounds
from evaluators.analytic import obstacle
from evaluators.common import Array
from evaluators.function import as_evaluator
from studies.definition.options import label
from studies.definition.study import Limit
from tuner import InputError, Results, plugins
from tuner.objective import Objective
from tuner.plugins import Plugin

GROUP = "line_tuner.evaluators"
BUILT_IN = {
    "analytic": Plugin("", "evaluators", "Analytic"),
    "compiled": Plugin("", "evaluators", "Compiled"),
    "simpy": Plugin("", "evaluators", "SimPy"),
}
ROUNDING = 1e-12  # by which a metric may pass a limit that it meets exactly


class Engine(NamedTuple):
    name: str
    plugin: Plugin


def engine(given: Any, line: Line) -> Engine:
    """The evaluator asked for; `auto` is the fastest that is right for the line."""
    if given == "auto":
        given = "compiled" if obstacle(line) else "analytic"
    if not isinstance(given, str):
        for name, plugin in BUILT_IN.items():
            if plugin.load() is given:
                return Engine(name, plugin)
        return Engine(label(given), plugins.of(given))
    known = ["auto", *BUILT_IN]
    return Engine(given, BUILT_IN.get(given) or plugins.find(given, "evaluator", GROUP, known))


@dataclass(frozen=True, eq=False)
class Recipe:
    """What a worker needs to make the evaluator for itself."""

    plugin: Plugin
    line: Line
    seed: int = 0
    customers: int = 10_000
    warmup: int | None = None

    def make(self) -> Evaluator:
        kind = as_evaluator(self.plugin.load())
        return kind(self.line, seed=self.seed, customers=self.customers, warmup=self.warmup)


class LineObjective(Objective):
    names = ("s", "c", "qlt")

    def __init__(self, recipe: Recipe, limits: tuple[Limit, ...] = ()) -> None:
        self.recipe, self.limits = recipe, limits
        evaluator = self.evaluator
        self.exact, self.threads = evaluator.exact, evaluator.threads
        self.overhead = evaluator.overhead
        # A plugin may read the costs or the names, which the built-in evaluators do not.
        own = recipe.plugin.digest and f"{recipe.plugin.digest} {recipe.line!r}"
        self.key = hashlib.sha256(f"{evaluator.key}{own}".encode(errors="replace")).hexdigest()

    @cached_property
    def evaluator(self) -> Evaluator:
        return self.recipe.make()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "evaluator"}

    def prepare(self) -> None:
        self.evaluator.prepare()

    def measure(self, points: Array, replication: int) -> Array:
        outputs = np.asarray(self.evaluator.measure(points, replication), dtype=float)
        if not np.isfinite(outputs).all():
            with np.errstate(all="ignore"):
                found = self.evaluator.metrics(points, outputs[:, None])
            for name, values in found.items():
                if not np.isfinite(values).all():
                    raise ValueError(f"its {name} is NaN or infinite")
        return outputs

    def seconds(self, points: Array) -> Array:
        return self.evaluator.seconds(points)

    def free(self, points: Array) -> NDArray[np.bool_]:
        """Algorithm 1 knows J(0, 0) without evaluating it."""
        return np.asarray(points[:, 0] + points[:, 1] == 0)

    def results(self, points: Array, outputs: Array) -> Results:
        metrics = self.evaluator.metrics(points, outputs)
        luck, beyond = self._luck(outputs), None
        if self.evaluator.bounded:
            spans = bounds.beyond(self.recipe.line, points, metrics)
            hopes = [spans[limit.metric][limit.sign > 0] for limit in self.limits]
            most = spans["profit"][1]
            assert most is not None
            # A bound by capacity does not count sales, so the luck in them is not in it.
            lucky = ~bounds.overloaded(self.recipe.line, points)
            beyond = Results(most - luck * lucky, self._slack(hopes, most))
        for limit in self.limits:
            if limit.metric not in metrics:
                raise InputError(f"targets.{limit.metric}: the evaluator does not give this metric")
        values = [metrics[limit.metric] for limit in self.limits]
        return Results(metrics["profit"] - luck, self._slack(values, metrics["profit"]), beyond)

    def _slack(self, values: "list[Array | None] | list[Array]", like: Array) -> Array:
        slack = np.ones((*like.shape, len(self.limits)))
        for k, (limit, value) in enumerate(zip(self.limits, values, strict=True)):
            if value is not None:
                slack[..., k] = room(limit, value)
        return slack

    def _luck(self, outputs: Array) -> Array | float:
        """What an overloaded line gained from long gaps and a quick bottleneck: 0 on average.

        It is the same for every policy, so it cancels between them; taking it out is what lets
        a policy be compared with the ceiling.
        """
        line = self.recipe.line
        if not isinstance(self.evaluator, Simulator) or line.rate <= line.capacity:
            return 0.0
        controls = self.evaluator.controls(outputs)
        return bounds.best_sales(line) * (controls[..., 0] - controls[..., 1])


def room(limit: Limit, value: Any) -> Any:
    """By what share of the limit a value meets it; negative where it misses."""
    return limit.sign * (value - limit.value) / (abs(limit.value) or 1) + ROUNDING
