"""An evaluator and a study's targets, as the objective that `tuner` searches.

An evaluator measures raw *outputs*, which the runner stores. This module turns them into what a
strategy compares: the profit less its control variates, the constraint slack under each target,
and, for branch and bound, the upper bounds of `evaluators.theory.bounds`.

Shapes:
    `points`: A row for each policy, (policies, variables).
    `outputs`: (policies, replications, outputs), unless a method says otherwise.
    `metrics`: Each metric's values by its name, (policies, replications).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from evaluators import Evaluator
from evaluators.common import Array
from evaluators.estimates import Estimate
from evaluators.theory.bounds import Bounds as LineBounds
from evaluators.theory.jumps import Ceiling, policies_at_jumps
from evaluators.theory.model import Model
from studies.problem.allowances import RareEventIntervals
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
    """The profit of a line, with the slack under each target and, if the model has them, bounds.

    Attributes:
        blueprint: What the evaluator is made from.
        limits: The study's targets.
    """

    def __init__(self, blueprint: Blueprint, limits: tuple[Limit, ...] = ()) -> None:
        """Make the evaluator, and work out the key under which its results are stored."""
        self.blueprint = blueprint
        self.limits = limits
        self.names = blueprint.model.names
        self.exact = self.evaluator.exact
        self.threads = self.evaluator.threads
        self.overhead = self.evaluator.overhead
        self._evaluator_key = self.evaluator.key
        variant = blueprint.audited.variant
        self.key = result_key(self._evaluator_key, blueprint.plugin, blueprint.line, variant)
        self.plugins = ()
        if blueprint.plugin.is_user_code:
            self.plugins = (blueprint.plugin,)

    @cached_property
    def evaluator(self) -> Evaluator:
        """The evaluator, which each process makes for itself."""
        return self.blueprint.make()

    def __getstate__(self) -> dict[str, object]:
        """Leave the evaluator out of a pickle."""
        state = dict(vars(self))
        state.pop("evaluator", None)
        return state

    def __setstate__(self, state: dict[str, object]) -> None:
        """Unpickle in a worker, and refuse one whose built-in evaluator is another version."""
        vars(self).update(state)
        if not self.plugins and self.evaluator.key != self._evaluator_key:
            raise ImportError("its evaluator, or its NumPy, would give other numbers than ours")

    def prepare(self) -> None:
        """Let the evaluator do its one-off work, such as loading its compiled code."""
        self.evaluator.prepare()

    def measure(self, points: Array, replication: int) -> Array:
        """Run one replication of each policy, and return the outputs: (policies, outputs).

        Raises:
            ValueError: If a metric that follows from the outputs is NaN or infinite.
        """
        outputs = np.asarray(self.evaluator.measure(points, replication), dtype=float)
        if np.isfinite(outputs).all():
            return outputs
        with np.errstate(all="ignore"):
            metrics = self.evaluator.metrics(points, outputs[:, None])
        for name, values in metrics.items():
            if not np.isfinite(values).all():
                raise ValueError(f"its {name} is NaN or infinite")
        return outputs

    def seconds(self, points: Array) -> Array:
        """Return the nominal seconds of one replication of each policy."""
        return self.evaluator.seconds(points)

    def free(self, points: Array) -> NDArray[np.bool_]:
        """Say which policies cost no budget, since their profit is known beforehand."""
        return self.blueprint.model.is_trivial(points)

    def metrics(self, points: Array, outputs: Array) -> dict[str, Array]:
        """Return the metrics that the model declares, without the evaluator's internal ones."""
        metrics = self.evaluator.metrics(points, outputs)
        declared = self.blueprint.model.outputs
        return {name: metrics[name] for name in declared if name in metrics}

    def estimates(self, point: Array, outputs: Array, confidence: float) -> dict[str, Estimate]:
        """Return a confidence interval for each metric of one policy, widened for rare events.

        Here `outputs` has shape (replications, outputs).
        """
        estimates = self.evaluator.estimates(point, outputs, confidence)
        if self.exact:
            return estimates
        intervals = RareEventIntervals(self.blueprint, len(outputs), confidence)
        return intervals.widen_metrics(point, estimates)

    def controlled_results(self, points: Array, outputs: Array) -> tuple[Results, dict[str, Array]]:
        """Return the profits less their control variates, and the metrics behind them."""
        metrics = self.evaluator.metrics(points, outputs)
        profit = metrics["profit"]
        slack = self.slack(metrics, profit)
        control = self.evaluator.common_noise(outputs)
        if not (self.exact or self.plugins):  # a plugin's customers may choose in another way
            control = control + self.blueprint.model.profit_noise(points, metrics)
        return Results(profit - control, slack), metrics

    def results(self, points: Array, outputs: Array) -> Results:
        """Return what a strategy sees of these policies, with the bounds if the model has any."""
        scored, metrics = self.controlled_results(points, outputs)
        bounds = self.blueprint.model.bounds
        if not bounds:
            return scored
        if isinstance(bounds, Ceiling):
            return _with_ceiling(bounds, points, scored, metrics)
        return with_bounds(bounds, self.limits, points, scored, metrics, for_boxes=not self.exact)


def _with_ceiling(
    bounds: Ceiling, points: Array, scored: Results, metrics: dict[str, Array]
) -> Results:
    """Add to the results the bounds that hold on any line, with the profit as a single term.

    A larger backlog limit has the same results as one that refused nobody. Of any other, only the
    ceiling is known, and it may meet every target.
    """
    ceilings = bounds.ceilings(points)[:, None]
    is_same = bounds.stands_for_larger_backlog(metrics)[:, None]
    beyond = Results(
        np.where(is_same, scored.values, ceilings),
        np.where(is_same[..., None], scored.slack, 1.0),
    )
    return Results(scored.values, scored.slack, beyond, (scored.values - ceilings)[..., None])


def with_bounds(
    bounds: LineBounds,
    limits: tuple[Limit, ...],
    points: Array,
    scored: Results,
    metrics: dict[str, Array],
    for_boxes: bool,
) -> Results:
    """Add to the results what branch and bound needs.

    Args:
        bounds: The bounds of the line.
        limits: The study's targets.
        points: The policies.
        scored: Their profits less the control variates, and their slack.
        metrics: Their metrics.
        for_boxes: Whether to add the monotone terms of the profit, from which a box of policies is
            bounded by its corners. They have shape (policies, replications, terms).

    Returns:
        The results, with upper bounds on the profit and the slack at any larger backlog limit.
    """
    beyond = _bounds_at_larger_backlog(bounds, limits, points, scored, metrics)
    if not for_boxes:
        return Results(scored.values, scored.slack, beyond)

    terms = np.stack(bounds.terms(metrics), axis=-1)
    # The terms must add up to the profit less its ceiling. So the first takes up the control
    # variates, and whatever a plugin's own profit has beyond the formula.
    profit_less_ceiling = scored.values - bounds.ceilings(points)[:, None]
    other_terms = terms[..., 1:].sum(-1)
    terms[..., 0] = profit_less_ceiling - other_terms
    return Results(scored.values, scored.slack, beyond, terms)


def _bounds_at_larger_backlog(
    bounds: LineBounds,
    limits: tuple[Limit, ...],
    points: Array,
    scored: Results,
    metrics: dict[str, Array],
) -> Results:
    """Return the most profit and slack that each policy could have with a larger backlog limit."""
    metric_bounds = bounds.at_larger_backlog(points, metrics)
    best_cases = []
    for limit in limits:
        if limit.sign > 0:  # the target is a minimum
            best_cases.append(metric_bounds[limit.metric].highest)
        else:
            best_cases.append(metric_bounds[limit.metric].lowest)

    profit_bound = metric_bounds["profit"].highest
    assert profit_bound is not None
    # A bound by capacity does not count the sales, so their noise is not in it to be taken out.
    control = metrics["profit"] - scored.values
    profit_bound = profit_bound - np.where(bounds.rests_on_capacity(points), 0.0, control)
    return Results(profit_bound, targets.slack(limits, best_cases, profit_bound))


def search_bounds(model: Model, limits: tuple[Limit, ...] = ()) -> Bounds | None:
    """Return the model's bounds as a strategy takes them, or None if it has none."""
    bounds = model.bounds
    if not bounds:
        return None
    ceiling = Bounds(bounds.ceiling_variable, bounds.ceiling, bounds.tail_variable)
    if isinstance(bounds, Ceiling):
        no_trend = (0,) * len(model.variables)
        return replace(ceiling, terms=(no_trend,), slack_trends=(no_trend,) * len(limits))
    return replace(
        ceiling,
        terms=bounds.term_trends,
        slack_trends=tuple(bounds.slack_trend(limit.metric, limit.sign) for limit in limits),
        later_terms_vanish=bounds.later_terms_need_a_backlog,
    )


def search_jumps(model: Model) -> Callable[[Array], Array] | None:
    """Return where the profit may jump, as a strategy takes it, or None if it has known trends."""
    if not model.may_jump:
        return None
    return partial(policies_at_jumps, model.line)


def audit(session: Session, blueprint: Blueprint, policy: Point) -> AuditFindings:
    """Call a plugin a few times at this policy, to learn such things as whether its results repeat.

    The built-in evaluators have their own tests, and are not called.
    """
    if not blueprint.plugin.is_user_code:
        return AuditFindings()

    def objective(variant: str) -> LineObjective:
        assumed = AuditFindings(repeats=True, variant=variant)
        return LineObjective(replace(blueprint, audited=assumed))

    return session.audit(objective, policy)
