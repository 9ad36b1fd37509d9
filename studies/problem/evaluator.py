"""Choosing the evaluator of a study, and making it in any process."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evaluators import Evaluator, Line, LineError
from evaluators.base import refuse_params, refuse_unmodelled
from evaluators.function import as_evaluator
from evaluators.theory.base_stock import model_of
from evaluators.theory.model import Model
from studies.definition.request import label
from tuner.engine.audit import AuditFindings
from tuner.usercode import plugins
from tuner.usercode.plugins import Plugin

GROUP = "line_tuner.evaluators"
# The quickest first. Where two of them model a line, they model it alike.
BUILT_IN = {
    "analytic": Plugin("", "evaluators", "Analytic"),
    "compiled": Plugin("", "evaluators", "Compiled"),
    "simpy": Plugin("", "evaluators", "SimPy"),
}
# The exponential line with the same means, which tells a search where to begin.
APPROXIMATION = Plugin("", "evaluators.analytic", "Approximation")


class ChosenEvaluator(NamedTuple):
    """An evaluator, and the line as it is to see it."""

    name: str
    plugin: Plugin
    line: Line


@dataclass(frozen=True, eq=False)
class Blueprint:
    """What a worker needs to make the evaluator for itself."""

    plugin: Plugin
    line: Line
    seed: int = 0
    customers: int = 10_000
    warmup: int | None = None
    audited: AuditFindings = AuditFindings()  # noqa: RUF009 - it is a tuple

    @cached_property
    def model(self) -> Model:
        """The evaluator's variables and outputs on this line, and their theory."""
        return model_of(self.line, as_evaluator(self.plugin.load()))

    def make(self) -> Evaluator:
        """Make the evaluator, or raise `LineError` if it cannot take the line."""
        kind = as_evaluator(self.plugin.load())
        if self.plugin.is_foreign:  # it may have a constructor of its own
            refuse_unmodelled(kind, self.line)
        made = kind(self.line, seed=self.seed, customers=self.customers, warmup=self.warmup)
        if made.exact and not self.audited.repeats:
            made.exact = False
        return made


def choose_evaluator(
    given: Any, line: Line, policies: Callable[[Model], ArrayLike]
) -> ChosenEvaluator:
    """Find the evaluator that was asked for, by its name or as code.

    `auto` is the quickest built-in one that models the line. `policies` gives the largest
    policies that it will meet, so that a buffer which they cannot fill is left out.
    """
    name = _built_in_name(given)
    if name is None and isinstance(given, str):
        plugin = plugins.find(given, "evaluator", GROUP, ["auto", *BUILT_IN])
        return ChosenEvaluator(given, plugin, line)
    if name is None:
        # A stored run tells a built-in evaluator from a plugin by its name alone.
        name = f"own {label(given)}" if label(given) in BUILT_IN else label(given)
        return ChosenEvaluator(name, plugins.of(given), line)
    refuse_params(line)  # first, since a study for a plugin may have other keys of its own
    model = model_of(line)
    simplest = model.simplest_line(np.atleast_2d(np.asarray(policies(model), float)))
    name = quickest(simplest) if name == "auto" else name
    return ChosenEvaluator(name, BUILT_IN[name], simplest)


def quickest(line: Line) -> str:
    """Name the quickest built-in evaluator that models the line.

    If none does, it is the most general one, whose refusal then names the cause.
    """
    *quicker, most_general = BUILT_IN
    return next((name for name in quicker if models(BUILT_IN[name], line)), most_general)


def models(plugin: Plugin, line: Line) -> bool:
    """Say whether this evaluator takes the line."""
    try:
        Blueprint(plugin, line).make()
    except LineError:
        return False
    return True


def _built_in_name(given: Any) -> str | None:
    if isinstance(given, str):
        return given if given == "auto" or given in BUILT_IN else None
    return next((name for name, plugin in BUILT_IN.items() if plugin.load() is given), None)
