"""The profit of policies near the recommended one, for whatever variables the model declares.

A built-in evaluator's line is evaluated anew. A stored run never runs a plugin's code, so for a
plugin only the policies that the search tried are known.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evaluators.theory.base_stock import model_of
from studies.definition.study import Study
from studies.problem.evaluator import BUILT_IN, Blueprint, choose_evaluator
from studies.problem.objective import LineObjective
from studies.records import Curve, Tuning
from tuner.engine.runner import FRESH
from tuner.inference import margin
from tuner.protocol import INFEASIBLE
from tuner.space import Array, Columns, Mask

SECONDS = 3.0  # nominal, for one batch of policies
FEWEST_REPLICATIONS = 4
USUAL_REPLICATIONS = 12
MOST_REPLICATIONS = 32
FEWEST_CUSTOMERS, MOST_CUSTOMERS = 2_000, 40_000


class Seen(NamedTuple):
    """What is known of some policies, with an axis for each variable of their grid.

    NaN is not known.
    """

    profit: Array
    missed: Mask  # a target
    fill_rate: Array
    error: Array  # the half-width of its profit less the recommended one's
    assured: (
        Array  # the least that it earns, for all at once; -inf unless shown to meet the targets
    )

    def curve(self, values: Array, axis: int) -> Curve:
        """The best of the policies that meet the targets, at each of the values along one axis."""

        def best(profit: Array) -> Array:
            met = np.moveaxis(np.where(self.missed, np.nan, profit), axis, 0)
            return np.asarray(np.fmax.reduce(met.reshape(len(values), -1), axis=1))

        low = best(self.profit - self.error)
        return Curve(values, best(self.profit), low, best(self.profit + self.error))


class Nearby:
    """The policies round the answer of a tuning run.

    Attributes:
        complete: Whether any policy can be looked at, or only those that the search tried.
    """

    def __init__(self, study: Study, tuning: Tuning, tried: Columns) -> None:
        self._study = study
        self._tuning = tuning
        self._tried = tried
        self._best = {name: tuning.policy.dump()[name] for name in tuning.space}
        self.complete = tuning.evaluator in BUILT_IN

    def around(self, name: str, reach: int) -> Array:
        """List values on both sides of the recommended one, further apart if that is large."""
        span = self._tuning.span(name)
        middle = self._best[name]
        step = span.step
        if self.complete:
            step *= max(1, int(middle / span.step / 3 / reach))
        values = middle + step * np.arange(-reach, reach + 1.0)
        return np.asarray(values[(span.low <= values) & (values <= span.high)])

    def over(self, *grids: Mapping[str, Array]) -> list[Seen]:
        """Look at each grid, with the variables that it leaves out as recommended.

        All go in one batch, so that they have the same random numbers.
        """
        shapes = [tuple(len(values) for values in grid.values()) for grid in grids]
        policies = np.vstack([self._policies(grid) for grid in grids])
        seen = self._evaluated(policies) if self.complete else self._looked_up(policies)
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        return [
            Seen._make(column[end - math.prod(shape) : end].reshape(shape) for column in seen)
            for shape, end in zip(shapes, ends, strict=True)
        ]

    def profile(self, name: str) -> Curve:
        """Return the best profit that the search saw at each value of one variable."""
        tried = self._tried
        known = (tried["feasible"] > 0) & ~np.isnan(tried["lead"])
        values = np.unique(tried[name][known])

        def best(leads: Array) -> Array:
            each = [np.fmax.reduce(leads[known & (tried[name] == value)]) for value in values]
            return np.asarray(self._tuning.profit.mean + np.array(each))

        lead = tried["lead"]
        width = tried["lead_half_width"]
        return Curve(values, best(lead), best(lead - width), best(lead + width))

    def _policies(self, grid: Mapping[str, Array]) -> Array:
        mesh = dict(zip(grid, np.meshgrid(*grid.values(), indexing="ij"), strict=True))
        columns = np.broadcast_arrays(*(mesh.get(name, x) for name, x in self._best.items()))
        return np.column_stack([np.ravel(column) for column in columns]).astype(float)

    def _evaluated(self, policies: Array) -> Seen:
        study, tuning = self._study, self._tuning
        policies = np.vstack([policies, list(self._best.values())])
        _, plugin, line = choose_evaluator("auto", study.line, lambda model: policies)
        objective, count = _sized(Blueprint(plugin, line, tuning.seed), study, policies)
        # The search's own replications would favour its answer.
        fresh = range(1) if objective.exact else range(FRESH, FRESH + count)
        outputs = np.stack([objective.measure(policies, n) for n in fresh], axis=1)
        results = objective.results(policies, outputs)
        # Differences between policies are far surer than their level, which the run knows better.
        profits = results.means + (tuning.profit.mean - results.means[-1])
        fill_rates = objective.metrics(policies, outputs)["fill_rate"].mean(axis=1)
        is_answer = (policies == policies[-1]).all(axis=1)
        known_to_meet = is_answer & (tuning.status != "infeasible")
        missed = (results.scores <= INFEASIBLE) & ~known_to_meet
        errors = np.zeros(len(policies))
        assured = np.where(missed, -np.inf, profits)
        if not objective.exact:
            risk = 1 - tuning.guarantee.confidence
            risk_of_each = risk / len(policies)
            leads = results.values - results.values[-1]
            blueprint = objective.blueprint
            rare_loss = blueprint.model.rare_loss(tuple(policies[-1]), blueprint.customers)
            errors = np.where(is_answer, 0.0, margin(leads, risk / 2, rare_loss))
            assured -= np.where(is_answer, 0.0, margin(leads, risk_of_each, rare_loss))
            least_slack = results.slack.mean(axis=1) - margin(results.slack, risk_of_each)
            assured[(least_slack < 0).any(axis=1) & ~known_to_meet] = -np.inf
        return Seen(profits[:-1], missed[:-1], fill_rates[:-1], errors[:-1], assured[:-1])

    def _looked_up(self, policies: Array) -> Seen:
        """By each one's paired difference, since they were tried on different replications."""
        tuning = self._tuning
        unknown = np.full(len(self._tried.get("chosen", ())), np.nan)

        def table(*names: str) -> Array:
            return np.column_stack([self._tried.get(name, unknown) for name in names])

        points = map(tuple, table(*self._best).tolist())
        columns = ("lead", "lead_half_width", "replications", "feasible", "fill_rate")
        known = dict(zip(points, table(*columns).tolist(), strict=True))
        lowest = tuple(tuning.span(name).low for name in self._best)
        wanted = model_of(self._study.line).canonical(lowest, policies)
        not_tried = [np.nan] * len(columns)
        rows = [known.get(tuple(policy), not_tried) for policy in wanted.tolist()]
        lead, error, replications, feasible, fill_rate = np.array(rows).T
        profit = tuning.profit.mean + lead
        assured = np.where(feasible == 1, profit, -np.inf)
        if tuning.customers is not None:
            assured -= error * _widening(replications, tuning.guarantee.confidence)
            if self._study.limits:  # only the means of their metrics are stored
                assured[(policies != list(self._best.values())).any(axis=1)] = -np.inf
        return Seen(profit, feasible == 0, fill_rate, error, np.fmax(assured, -np.inf))


def _widening(replications: Array, confidence: float) -> Array:
    """From each policy's own interval to a bound that holds for all at once, by Bonferroni."""
    from scipy.special import stdtrit

    risk = 1 - confidence
    count = max(2, int(np.count_nonzero(replications > 1)))
    degrees = np.where(replications > 1, replications - 1, np.nan)
    return np.asarray(stdtrit(degrees, risk / count) / stdtrit(degrees, risk / 2))


def _sized(blueprint: Blueprint, study: Study, policies: Array) -> tuple[LineObjective, int]:
    """The objective and the number of replications with which these policies fit the time."""
    objective = LineObjective(blueprint, study.limits)
    if objective.exact:
        return objective, 1
    share = SECONDS / objective.seconds(policies).sum()
    wanted = share * blueprint.customers / USUAL_REPLICATIONS
    customers = int(np.clip(wanted, FEWEST_CUSTOMERS, MOST_CUSTOMERS))
    objective = LineObjective(replace(blueprint, customers=customers), study.limits)
    affordable = SECONDS / objective.seconds(policies).sum()
    return objective, int(np.clip(affordable, FEWEST_REPLICATIONS, MOST_REPLICATIONS))
