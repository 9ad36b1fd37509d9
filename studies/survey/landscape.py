"""Profit over the base stock, the backlog and the quote, and which of those are as good."""

import math

import numpy as np
from numpy.typing import ArrayLike

from evaluators.theory import bounds
from studies.definition.study import Study
from studies.records import Curve, Landscape, Tuning
from studies.survey.nearby import Nearby, Seen
from studies.views.decision import baseline
from tuner.space import Array, Columns

AS_GOOD_PROFIT, AS_GOOD_COSTS = 1e-3, 1e-2  # shares; the costs are what the ceiling is missed by
AS_GOOD_GAIN = 0.1  # the most, as a share of the gain that the report promises
BACKLOGS = (0.25, 0.5, 1, 1.3, 1.7, 2.3)  # times the recommended one
LEAST_STOCK, MOST_STOCK, STOCKS = 0.4, 2.5, 16  # times the recommended one, and how many


def landscape(study: Study, tuning: Tuning, tried: Columns) -> Landscape:
    """Look at the policies round the answer. Noise never makes one of them count as good."""
    nearby = Nearby(study, tuning, tried)
    best = tuning.policy
    today = tuning.baselines.get("current")
    s = nearby.around("s", 7)
    c = nearby.around("c", 5)
    stocks, backlogs = _further(tuning, s) if nearby.complete else _those_tried(tuning, tried)
    near, far = nearby.over({"s": s, "c": c}, {"s": stocks, "c": backlogs})
    as_good = _loss_not_worth_minding(study, tuning, nearby.complete)
    least_profit = tuning.profit.mean - as_good
    by_stock = far.curve(stocks, axis=0)
    band = _band(stocks, least_profit - far.assured.max(axis=1), best.s)
    # A policy that seems to miss a target has no place in the curve, and so is left out here.
    not_worse = stocks[~np.isnan(by_stock.profit) & ~(by_stock.high < least_profit)]
    good_backlogs = backlogs[far.assured[stocks == best.s][0] >= least_profit]
    errors = near.error[near.error > 0]
    return Landscape(
        complete=nearby.complete,
        simulated=bool(np.any((far.error != 0) & ~np.isnan(far.profit))),
        s=s,
        c=c,
        profit=near.profit.T,
        noise=float(np.median(errors)) if errors.size else 0.0,
        missed=near.missed.T,
        good=(near.assured >= least_profit).T,
        beaten=_is_beaten(tuning, near, as_good),
        as_good=as_good,
        by_stock=by_stock,
        band=band,
        undecided=(int(not_worse.min(initial=band[0])), int(not_worse.max(initial=band[1]))),
        same_backlog=bool(today and today.policy.c in good_backlogs),
        least_backlog=int(good_backlogs.min(initial=best.c)),
        by_fill_rate=_price_of_service(far),
        by_lead_time=_by_lead_time(nearby, _lead_times(tuning, tried, nearby.complete)),
    )


def _loss_not_worth_minding(study: Study, tuning: Tuning, has_ceiling: bool) -> float:
    """Small beside the profit and the costs, or within the tolerance; and small beside the gain."""
    top = tuning.profit.mean
    costs = max(0.0, bounds.ceiling(study.line) - top) if has_ceiling else math.inf
    loss = max(tuning.tolerance, min(AS_GOOD_PROFIT * abs(top), AS_GOOD_COSTS * costs))
    _, rival = baseline(tuning)
    if rival and rival.gain.mean > 0:
        # Where the gain is mostly noise, it may be as large as that.
        gain = max(rival.gain.mean, rival.gain.half_width or 0.0)
        return min(loss, AS_GOOD_GAIN * gain)
    return loss


def _is_beaten(tuning: Tuning, near: Seen, as_good: float) -> bool:
    within = tuning.guarantee.within
    if tuning.status == "infeasible" or (within is not None and within <= as_good):
        return False
    return bool(near.assured.max() > tuning.profit.mean + as_good)


def _by_lead_time(nearby: Nearby, qlts: Array) -> Curve | None:
    if not len(qlts):
        return None
    (seen,) = nearby.over({"s": nearby.around("s", 2), "c": nearby.around("c", 2), "qlt": qlts})
    return seen.curve(qlts, axis=2)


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


def _price_of_service(seen: Seen) -> Curve:
    usable = (seen.fill_rate < 1) & ~np.isnan(seen.profit)  # 1 only says that no stockout was seen
    levels = np.unique(seen.fill_rate[usable])

    def best(profit: Array) -> Array:
        return _best_at(levels, seen.fill_rate, np.where(usable, profit, np.nan))

    low = best(seen.profit - seen.error)
    return Curve(levels, best(seen.profit), low, best(seen.profit + seen.error))


def _best_at(levels: Array, fill_rate: Array, profit: Array) -> Array:
    """At each level of the fill rate the best backlog's profit, read between its base stocks."""
    best = np.full(len(levels), np.nan)
    for fills, profits in zip(fill_rate.T, profit.T, strict=True):
        if (rows := ~np.isnan(profits)).any():
            order = np.argsort(fills[rows], kind="stable")
            x = -np.log1p(-fills[rows][order])
            y = profits[rows][order]
            best = np.fmax(best, np.interp(-np.log1p(-levels), x, y, np.nan, np.nan))
    if not np.isnan(best).all():  # a policy that gives more service also gives this much
        peak = int(np.nanargmax(best))
        best[peak:] = np.fmax.accumulate(best[peak:][::-1])[::-1]
    return best


def _lead_times(tuning: Tuning, tried: Columns, complete: bool) -> Array:
    span = tuning.span("qlt")
    if span.low == span.high:
        return np.zeros(0)
    if not complete:
        return np.unique(tried.get("qlt", []))
    step = max(span.step, (span.high - span.low) / 40)
    steps = np.append(np.arange(span.low, span.high - span.step / 2, step), span.high)
    return np.union1d(steps.round(9), [tuning.policy.qlt])
