"""Profit round the recommended policy, for the plots of a tuning run.

A built-in evaluator's line is evaluated anew. A stored run never runs a plugin's code, so for
those only the policies that the search tried are known.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from evaluators.policy import VARIABLES, Policy
from studies.definition.study import Study
from studies.problem.objective import BUILT_IN, Blueprint, LineObjective, choose_evaluator
from studies.records import Survey, Tuning
from tuner.protocol import INFEASIBLE
from tuner.space import Array, Columns

SECONDS = 1.5  # nominal, for one plot
MOST_REPLICATIONS, FEWEST_CUSTOMERS = 16, 2_000

Profits = tuple[Array, NDArray[np.bool_]]  # NaN where not known, and whether a target is missed


def survey(study: Study, tuning: Tuning, tried: Columns) -> Survey:
    complete, best = tuning.evaluator in BUILT_IN, tuning.policy
    source = partial(_measure, study, tuning) if complete else partial(_look_up, tried)

    def around(name: str, reach: int) -> Array:
        """Values on both sides of the recommended one, further apart if that is large."""
        span, middle = tuning.span(name), getattr(best, name)
        step = span.step * (max(1, int(middle / span.step / 3 / reach)) if complete else 1)
        values = middle + step * np.arange(-reach, reach + 1.0)
        return np.asarray(values[(span.low <= values) & (values <= span.high)])

    def over(axes: Policy[Array]) -> Profits:
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        profit, missed = source(grid.reshape(-1, len(axes)))
        return profit.reshape(grid.shape[:-1]), missed.reshape(grid.shape[:-1])

    s, c = around("s", 7), around("c", 5)
    profit, missed = over(Policy(s, c, np.array([best.qlt])))
    profit, missed = profit[..., 0].T, missed[..., 0].T
    ties = {(float(tie.policy.s), float(tie.policy.c)) for tie in tuning.near_ties}
    if tuning.customers is None and not np.isnan(profit).all():
        close = profit >= tuning.profit.mean - 1e-3 * abs(np.nanmax(profit))
        ties = {(s[k], c[i]) for i, k in np.argwhere(close & ~missed)}
    qlts = by_qlt = _lead_times(tuning, tried, complete)
    if len(qlts):
        nearby, misses = over(Policy(around("s", 2), around("c", 2), qlts))
        by_qlt = np.fmax.reduce(np.where(misses, np.nan, nearby).reshape(-1, len(qlts)))
    return Survey(complete, s, c, profit, missed, sorted(ties - {(best.s, best.c)}), qlts, by_qlt)


def _lead_times(tuning: Tuning, tried: Columns, complete: bool) -> Array:
    span = tuning.span("qlt")
    if span.low == span.high:
        return np.zeros(0)
    if not complete:
        return np.unique(tried.get("qlt", []))
    step = max(span.step, (span.high - span.low) / 40)
    steps = np.append(np.arange(span.low, span.high - span.step / 2, step), span.high)
    return np.union1d(steps.round(9), [tuning.policy.qlt])


def _measure(study: Study, tuning: Tuning, policies: Array) -> Profits:
    policies = np.vstack([policies, [getattr(tuning.policy, name) for name in VARIABLES]])
    s, c, _ = Policy(*policies.T)
    _, plugin, line = choose_evaluator("auto", study.line, (s + c).max())
    blueprint = Blueprint(plugin, line, tuning.seed)
    objective, count = LineObjective(blueprint, study.limits), 1
    if not objective.exact:
        share = SECONDS / objective.seconds(policies).sum()
        customers = int(np.clip(share * blueprint.customers / 2, FEWEST_CUSTOMERS, 40_000))
        objective = LineObjective(replace(blueprint, customers=customers), study.limits)
        count = int(np.clip(SECONDS / objective.seconds(policies).sum(), 1, MOST_REPLICATIONS))
    outputs = np.stack([objective.measure(policies, n) for n in range(count)], axis=1)
    results = objective.results(policies, outputs)
    # Differences between policies are far surer than their level, which the run knows better.
    level = tuning.profit.mean - results.means[-1]
    return results.means[:-1] + level, results.scores[:-1] <= INFEASIBLE


def _look_up(tried: Columns, policies: Array) -> Profits:
    columns = (tried.get(name, ()) for name in (*VARIABLES, "profit", "feasible"))
    known = {(s, c, qlt if c else 0): rest for s, c, qlt, *rest in zip(*columns, strict=True)}
    rows = [known.get((s, c, qlt if c else 0), (np.nan, 1)) for s, c, qlt in policies]
    profit, feasible = np.array(rows).T
    return profit, feasible == 0
