"""Profit over the base stock, the backlog and the quote, and which of those are as good."""

import math

import numpy as np
from numpy.typing import ArrayLike

from evaluators.theory import bounds
from studies.definition.study import Study
from studies.records import Landscape, Tuning
from studies.survey.nearby import Nearby, Seen
from tuner.space import Array, Columns

AS_GOOD_PROFIT, AS_GOOD_COSTS = 1e-3, 1e-2  # shares; the costs are what the ceiling is missed by
BACKLOGS = (0.25, 0.5, 1, 1.3, 1.7, 2.3)  # times the recommended one
LEAST_STOCK, MOST_STOCK, STOCKS = 0.4, 2.5, 16  # times the recommended one, and how many


def landscape(study: Study, tuning: Tuning, tried: Columns) -> Landscape:
    nearby = Nearby(study, tuning, tried)
    complete, best, top = nearby.complete, tuning.policy, tuning.profit.mean
    s, c = nearby.around("s", 7), nearby.around("c", 5)
    stocks, backlogs = _further(tuning, s) if complete else _those_tried(tuning, tried)
    near, far = nearby.over({"s": s, "c": c}, {"s": stocks, "c": backlogs})
    costs = max(0.0, bounds.ceiling(study.line) - top) if complete else math.inf
    as_good = max(tuning.tolerance, min(AS_GOOD_PROFIT * abs(top), AS_GOOD_COSTS * costs))
    met, today = np.where(far.missed, np.nan, far.profit), tuning.baselines.get("current")
    by_stock, errors = np.fmax.reduce(met, axis=1), far.error[:, backlogs == best.c].ravel()
    as_good += errors[by_stock >= top - as_good].max(initial=0)  # no finer than can be seen
    # The search was far surer than these few replications, so what they put ahead of it is luck.
    ahead = np.nanmax(np.where(near.missed, np.nan, near.profit), initial=top) - top
    within = tuning.guarantee.within
    beaten = (
        tuning.status != "infeasible" and ahead > as_good and (within is None or within > as_good)
    )
    level = np.inf if beaten or tuning.customers is None else top
    near_good, far_good = ((~x.missed & (x.profit - x.error >= top - as_good)) for x in (near, far))
    enough = backlogs[far_good[stocks == best.s][0]]
    qlts = by_qlt = _lead_times(tuning, tried, complete)
    if len(qlts):
        (seen,) = nearby.over({"s": nearby.around("s", 2), "c": nearby.around("c", 2), "qlt": qlts})
        by_qlt = np.fmax.reduce(np.where(seen.missed, np.nan, seen.profit).reshape(-1, len(qlts)))
    fill_rates, by_fill_rate = _price_of_service(far)
    return Landscape(
        complete,
        s,
        c,
        np.where(near.missed, near.profit, np.minimum(near.profit, level)).T,
        near.missed.T & ~np.isnan(near.profit.T),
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


def _price_of_service(seen: Seen) -> tuple[Array, Array]:
    """At each fill rate the best backlog's profit, read between its base stocks."""
    usable = (seen.fill_rate < 1) & ~np.isnan(seen.profit)  # 1 only says that no stockout was seen
    levels = np.unique(seen.fill_rate[usable])
    best = np.full(len(levels), np.nan)
    for rows, fills, profits in zip(
        *(x.T for x in (usable, seen.fill_rate, seen.profit)), strict=True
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
