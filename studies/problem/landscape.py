"""Profit round the recommended policy, for the plots of a tuning run.

A built-in evaluator's line is evaluated anew. A stored run never runs a plugin's code, so for
those only the policies that the search tried are known.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evaluators import bounds
from evaluators.policy import VARIABLES, Policy
from studies.definition.study import Study
from studies.problem.objective import BUILT_IN, Blueprint, LineObjective, choose_evaluator
from studies.records import Landscape, Tuning
from tuner.inference import margin
from tuner.protocol import INFEASIBLE
from tuner.space import Array, Columns, Mask

SECONDS = 3.0  # nominal, for one batch of policies
USUAL_REPLICATIONS, MOST_REPLICATIONS, FEWEST_CUSTOMERS = 4, 16, 2_000
AS_GOOD_PROFIT, AS_GOOD_COSTS = 1e-3, 1e-2  # shares; the costs are what the ceiling is missed by
BACKLOGS = (0.25, 0.5, 1, 1.3, 1.7, 2.3)  # times the recommended one
LEAST_STOCK, MOST_STOCK, STOCKS = 0.4, 2.5, 16  # times the recommended one, and how many


class _Seen(NamedTuple):
    """By policy. NaN is not known."""

    profit: Array
    missed: Mask  # a target
    fill_rate: Array
    error: Array  # by which its profit beside the recommended one's may be too high


def landscape(study: Study, tuning: Tuning, tried: Columns) -> Landscape:
    complete, best, top = tuning.evaluator in BUILT_IN, tuning.policy, tuning.profit.mean
    source = partial(_measure, study, tuning) if complete else partial(_look_up, tuning, tried)

    def around(name: str, reach: int) -> Array:
        """Values on both sides of the recommended one, further apart if that is large."""
        span, middle = tuning.span(name), getattr(best, name)
        step = span.step * (max(1, int(middle / span.step / 3 / reach)) if complete else 1)
        values = middle + step * np.arange(-reach, reach + 1.0)
        return np.asarray(values[(span.low <= values) & (values <= span.high)])

    def over(*grids: Policy[Array]) -> Iterator[_Seen]:
        """In one batch, so that all have the same random numbers."""
        points = [np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1) for axes in grids]
        seen, first = source(np.vstack([x.reshape(-1, len(VARIABLES)) for x in points])), 0
        for shape in (x.shape[:-1] for x in points):
            yield _Seen._make(x[first : first + math.prod(shape)].reshape(shape) for x in seen)
            first += math.prod(shape)

    s, c, qlt = around("s", 7), around("c", 5), np.array([best.qlt])
    stocks, backlogs = _further(tuning, s) if complete else _those_tried(tuning, tried)
    near, far = over(Policy(s, c, qlt), Policy(stocks, backlogs, qlt))
    costs = max(0.0, bounds.ceiling(study.line) - top) if complete else math.inf
    as_good = max(tuning.tolerance, min(AS_GOOD_PROFIT * abs(top), AS_GOOD_COSTS * costs))
    met, today = np.where(far.missed, np.nan, far.profit)[..., 0], tuning.baselines.get("current")
    by_stock, errors = np.fmax.reduce(met, axis=1), far.error[:, backlogs == best.c].ravel()
    as_good += errors[by_stock >= top - as_good].max(initial=0)  # no finer than can be seen
    # The search was far surer than these few replications, so what they put ahead of it is luck.
    ahead = np.nanmax(np.where(near.missed, np.nan, near.profit), initial=top) - top
    within = tuning.guarantee.within
    beaten = (
        tuning.status != "infeasible" and ahead > as_good and (within is None or within > as_good)
    )
    level = np.inf if beaten or tuning.customers is None else top
    near_good, far_good = (
        (~x.missed & (x.profit - x.error >= top - as_good))[..., 0] for x in (near, far)
    )
    enough = backlogs[far_good[stocks == best.s][0]]
    qlts = by_qlt = _lead_times(tuning, tried, complete)
    if len(qlts):
        (nearby,) = over(Policy(around("s", 2), around("c", 2), qlts))
        by_qlt = np.fmax.reduce(
            np.where(nearby.missed, np.nan, nearby.profit).reshape(-1, len(qlts))
        )
    fill_rates, by_fill_rate = _price_of_service(far)
    return Landscape(
        complete,
        s,
        c,
        np.where(near.missed, near.profit, np.minimum(near.profit, level))[..., 0].T,
        near.missed[..., 0].T & ~np.isnan(near.profit[..., 0].T),
        near_good.T,
        bool(beaten),
        as_good,
        stocks,
        np.minimum(by_stock, level),
        _band(stocks, top - by_stock + errors - as_good, best.s),
        bool(today and today.policy.c in enough),
        int(enough.min(initial=best.c)),
        fill_rates,
        np.minimum(by_fill_rate, np.inf if study.limits else level),
        qlts,
        by_qlt,
    )


def _further(tuning: Tuning, near: Array) -> tuple[Array, Array]:
    """Base stocks from well below the recommended one to well above, and a few backlogs."""

    def on_the_grid(name: str, values: ArrayLike) -> Array:
        span = tuning.span(name)
        steps = np.rint((np.clip(values, span.low, span.high) - span.low) / span.step)
        return np.unique(np.minimum(span.low + steps * span.step, span.high))

    best, today = tuning.policy, tuning.baselines.get("current")
    high = MOST_STOCK * best.s + 8
    stocks = [*near, *np.linspace(LEAST_STOCK * best.s, high, STOCKS)]
    stocks += [today.policy.s] if today and today.policy.s < 3 * high else []
    backlogs = [0, *max(best.c, 1) * np.array(BACKLOGS), *([today.policy.c] if today else [])]
    return on_the_grid("s", stocks), on_the_grid("c", backlogs)


def _those_tried(tuning: Tuning, tried: Columns) -> tuple[Array, Array]:
    def nearest(name: str, most: int) -> Array:
        values = np.union1d(tried.get(name, []), [own := getattr(tuning.policy, name)])
        return np.sort(values[np.argsort(abs(values - own))[:most]])

    return nearest("s", 200), nearest("c", 50)


def _band(stocks: Array, excess: Array, best: int) -> tuple[float, float]:
    """The stocks on each side of the best, as far as the excess of their loss is at most 0."""
    ends: list[float] = []
    for side in (stocks[::-1] <= best, stocks >= best):
        x, y = (own if ends else own[::-1] for own in (stocks, excess))
        x, y = x[side], np.nan_to_num(y[side], nan=np.inf)
        if not (outside := np.flatnonzero(y[1:] > 0)).size:
            ends.append(float(x[-1]))
            continue
        k, inside = outside[0], min(y[outside[0]], 0.0)
        ends.append(float(x[k] + (x[k + 1] - x[k]) * inside / (inside - y[k + 1])))
    return math.ceil(ends[0]), math.floor(ends[1])


def _price_of_service(seen: _Seen) -> tuple[Array, Array]:
    """At each fill rate the best backlog's profit, read between its base stocks."""
    usable = (seen.fill_rate < 1) & ~np.isnan(seen.profit)  # 1 only says that no stockout was seen
    levels = np.unique(seen.fill_rate[usable])
    best = np.full(len(levels), np.nan)
    for rows, fills, profits in zip(
        *(x[..., 0].T for x in (usable, seen.fill_rate, seen.profit)), strict=True
    ):
        if rows.any():
            order = np.argsort(fills[rows], kind="stable")
            x, y = -np.log1p(-fills[rows][order]), profits[rows][order]
            best = np.fmax(best, np.interp(-np.log1p(-levels), x, y, np.nan, np.nan))
    if len(levels):  # the stockouts that are seen are few, and more service never comes cheaper
        peak = int(np.nanargmax(best))
        best[peak:] = np.fmax.accumulate(best[peak:][::-1])[::-1]
    return levels, best


def _lead_times(tuning: Tuning, tried: Columns, complete: bool) -> Array:
    span = tuning.span("qlt")
    if span.low == span.high:
        return np.zeros(0)
    if not complete:
        return np.unique(tried.get("qlt", []))
    step = max(span.step, (span.high - span.low) / 40)
    steps = np.append(np.arange(span.low, span.high - span.step / 2, step), span.high)
    return np.union1d(steps.round(9), [tuning.policy.qlt])


def _measure(study: Study, tuning: Tuning, policies: Array) -> _Seen:
    policies = np.vstack([policies, [getattr(tuning.policy, name) for name in VARIABLES]])
    s, c, _ = Policy(*policies.T)
    _, plugin, line = choose_evaluator("auto", study.line, (s + c).max())
    blueprint = Blueprint(plugin, line, tuning.seed)
    objective, count = LineObjective(blueprint, study.limits), 1
    if not objective.exact:
        share = SECONDS / objective.seconds(policies).sum()
        customers = int(
            np.clip(share * blueprint.customers / USUAL_REPLICATIONS, FEWEST_CUSTOMERS, 40_000)
        )
        objective = LineObjective(replace(blueprint, customers=customers), study.limits)
        count = int(np.clip(SECONDS / objective.seconds(policies).sum(), 2, MOST_REPLICATIONS))
    outputs = np.stack([objective.measure(policies, n) for n in range(count)], axis=1)
    results = objective.results(policies, outputs)
    # Differences between policies are far surer than their level, which the run knows better.
    level = tuning.profit.mean - results.means[-1]
    fill_rates = objective.metrics(policies, outputs)["fill_rate"].mean(axis=1)
    own = (policies == policies[-1]).all(axis=1) & (tuning.status != "infeasible")
    missed = (results.scores <= INFEASIBLE) & ~own
    leads = results.values - results.values[-1]
    errors = (
        0 * results.means if objective.exact else margin(leads, 1 - tuning.guarantee.confidence)
    )
    return _Seen(results.means[:-1] + level, missed[:-1], fill_rates[:-1], errors[:-1])


def _look_up(tuning: Tuning, tried: Columns, policies: Array) -> _Seen:
    """By each one's paired lead, since they were tried on different replications."""
    unknown = np.full(len(tried.get("s", ())), np.nan)
    columns = (tried.get(name, unknown) for name in (*VARIABLES, "lead", "feasible", "fill_rate"))
    known = {(s, c, qlt if c else 0): rest for s, c, qlt, *rest in zip(*columns, strict=True)}
    rows = [known.get((s, c, qlt if c else 0), (np.nan, 1, np.nan)) for s, c, qlt in policies]
    lead, feasible, fill_rate = np.array(rows).T
    return _Seen(tuning.profit.mean + lead, feasible == 0, fill_rate, np.zeros(len(lead)))
