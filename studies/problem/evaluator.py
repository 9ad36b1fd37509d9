"""Choosing the evaluator of a study, and making it in any process.

An evaluator says what a policy earns on a line, by formula or by simulation. It is one of the
built-in ones or a user's plugin. `choose_evaluator` resolves what the user asked for. A `Blueprint`
holds all that is needed to make that evaluator, and can be sent to a worker in its stead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evaluators import Evaluator, Line, LineError, Simulator
from evaluators.base import refuse_params, refuse_unmodelled, steady_warning, unmodelled_pattern
from evaluators.function import as_evaluator
from evaluators.theory import rare_failures
from evaluators.theory.choice import model_of
from evaluators.theory.model import Model
from studies.common.errors import warn
from studies.definition.request import Request, option_as_text
from studies.definition.study import Source, Study, as_steady
from tuner.engine.audit import AuditFindings
from tuner.records import Json
from tuner.usercode import plugins
from tuner.usercode.plugins import Plugin

ENTRY_POINT_GROUP = "line_tuner.evaluators"  # where installed packages register evaluators
# The quickest first. Where two of them model a line, they model it alike.
BUILT_IN = {
    "analytic": Plugin("", "evaluators", "Analytic"),
    "compiled": Plugin("", "evaluators", "Compiled"),
    "simpy": Plugin("", "evaluators", "SimPy"),
}
# The exponential line with the same means, which tells a search where to begin.
APPROXIMATION = Plugin("", "evaluators.analytic", "Approximation")
# The compiled simulator of a line whose rarest failures are played alone.
EPISODES = Plugin("", "evaluators.episodes.evaluator", "CompiledEpisodes")
# For large orders: the simulators of a coarse line, and the estimator of a real one that uses them.
BY_ORDER = Plugin("", "evaluators.by_order", "ByOrder")
ROUGHLY_BY_ORDER = Plugin("", "evaluators.by_order", "RoughlyByOrder")
CORRECTED = Plugin("", "evaluators.by_order", "Corrected")


class ChosenEvaluator(NamedTuple):
    """The evaluator of a study, and the line as it is to see it.

    Attributes:
        name: What the record of the run calls it.
        plugin: Where its code is found.
        line: The study's line. For a built-in evaluator, it lacks what no policy can meet.
    """

    name: str
    plugin: Plugin
    line: Line


@dataclass(frozen=True, eq=False)
class Blueprint:
    """What a worker needs to make the evaluator for itself.

    Attributes:
        plugin: Where the evaluator's code is found.
        line: The line that it evaluates.
        seed: The seed of its random numbers.
        customers: The customers that a replication measures.
        warmup: The customers before those, or None for an automatic warm-up.
        audited: What a few trial calls showed of a plugin, such as whether its results repeat.
        wants_flow: Whether `flow_time` and `in_process` are needed. If not, a line with working
            hours keeps the rows of release 1.1, whose stored results can then be reused.
    """

    plugin: Plugin
    line: Line
    seed: int = 0
    customers: int = 10_000
    warmup: int | None = None
    audited: AuditFindings = AuditFindings()  # noqa: RUF009 - it is a tuple
    wants_flow: bool = True

    @cached_property
    def model(self) -> Model:
        """The evaluator's variables and outputs on this line, and their theory."""
        return model_of(self.line, as_evaluator(self.plugin.load()))

    def make(self) -> Evaluator:
        """Make the evaluator, or raise `LineError` if it cannot take the line."""
        evaluator_class = as_evaluator(self.plugin.load())
        # A plugin's constructor may check nothing, and any would drop a fitted pattern.
        if self.plugin.is_user_code or self.line.pattern:
            refuse_unmodelled(evaluator_class, self.line)
        evaluator = evaluator_class(
            self.line, seed=self.seed, customers=self.customers, warmup=self.warmup
        )
        if evaluator.exact and not self.audited.repeats:  # it claims to be exact, but is noisy
            evaluator.exact = False
        if isinstance(evaluator, Simulator) and not self.wants_flow:
            evaluator.wants_flow = False
        return evaluator


def load_for_evaluator(request: Request, source: Source, more: Json | None = None) -> Study:
    """Load the study of a call. Its history is taken as steady if its evaluator knows no better."""
    study = request.load_study(source, more)
    if not (study.history and study.history.has_pattern):
        return study
    given = request.run_options(study).evaluator
    if given == "auto":
        return study
    name = _built_in_name(given)
    plugin = BUILT_IN[name] if name else _choose_plugin(given, study.line).plugin
    names = unmodelled_pattern(as_evaluator(plugin.load()), study.line)
    if not names:
        return study
    warn(steady_warning(names))
    return as_steady(study)


def choose_evaluator(
    given: Any, line: Line, policies: Callable[[Model], ArrayLike]
) -> ChosenEvaluator:
    """Find the evaluator that was asked for, by its name or as code.

    Args:
        given: A name, a reference such as `file.py:Class`, a class or a function. `auto` is the
            quickest built-in evaluator that models the line.
        line: The study's line.
        policies: A function from the line's model to the largest policies that the evaluator will
            meet. A buffer which they cannot fill is left out, which may allow a quicker evaluator.
    """
    name = _built_in_name(given)
    if name is None:
        return _choose_plugin(given, line)
    refuse_params(line)  # first, since a study for a plugin may have other keys of its own
    model = model_of(line)
    largest_policies = np.atleast_2d(np.asarray(policies(model), float))
    simplest_line = model.simplest_line(largest_policies)
    if name == "auto":
        name = quickest_built_in(simplest_line)
        if name == "compiled" and rare_failures.played_by(EPISODES.load(), simplest_line):
            return ChosenEvaluator(name, EPISODES, simplest_line)
    return ChosenEvaluator(name, BUILT_IN[name], simplest_line)


def _choose_plugin(given: Any, line: Line) -> ChosenEvaluator:
    """Find a user's evaluator, which gets the line as it is."""
    if isinstance(given, str):
        plugin = plugins.find(given, "evaluator", ENTRY_POINT_GROUP, ["auto", *BUILT_IN])
        return ChosenEvaluator(given, plugin, line)
    name = option_as_text(given)
    if name in BUILT_IN:  # a stored run tells a built-in evaluator from a plugin by its name alone
        name = f"own {name}"
    return ChosenEvaluator(name, plugins.from_code(given), line)


def quickest_built_in(line: Line) -> str:
    """Name the quickest built-in evaluator that models the line.

    If none does, it is the most general one, whose refusal then names the cause.
    """
    *quicker, most_general = BUILT_IN
    for name in quicker:
        if accepts_line(BUILT_IN[name], line):
            return name
    return most_general


def accepts_line(plugin: Plugin, line: Line) -> bool:
    """Say whether this evaluator can be made for the line."""
    try:
        Blueprint(plugin, line).make()
    except LineError:
        return False
    return True


def _built_in_name(given: Any) -> str | None:
    """Return `auto` or the name of the built-in evaluator that was given, or None for a plugin."""
    if isinstance(given, str):
        if given == "auto" or given in BUILT_IN:
            return given
        return None
    for name, plugin in BUILT_IN.items():
        if plugin.load() is given:
            return name
    return None
