"""The plots of the policies round the recommended one."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from studies.records import Curve, Landscape, Survey, Tuning
from studies.views import wording
from studies.views.yearly import Period
from tuner.space import Array
from tuner.views.drawing import COLOURS, STAR, THOUSANDS, Plot, canvas, legend, literal, series
from tuner.views.guarantee import level

LEAST_SCALE = 0.01  # of the profit, that the map's colours span
NINES = 0.98  # a fill rate, past which the axis counts stockouts in powers of ten


def plots(tuning: Tuning, survey: Survey) -> list[Plot]:
    land = survey.landscape
    drawn = [_by_stock(tuning, land)] if (~np.isnan(land.by_stock.profit)).sum() > 1 else []
    drawn += [_by_fill_rate(tuning, land)] if len(land.by_fill_rate.values) > 1 else []
    drawn.append(_map(tuning, land))
    if land.by_lead_time:
        drawn.append(_by_lead_time(tuning, land, land.by_lead_time))
    for name, profile in survey.profiles.items():
        if len(profile.values) > 1:
            drawn.append(_by_extra_variable(tuning, name, profile))
    return drawn


def chosen(tuning: Tuning) -> str:
    return "nearest miss" if tuning.status == "infeasible" else "recommended"


def _source(land: Landscape) -> str:
    if not land.complete:
        return " Only the policies that the search tried are shown."
    return " This comes from a shorter simulation than the answer." if land.simulated else ""


def _is_noisy(curve: Curve) -> bool:
    return bool(np.any(curve.low < curve.high))


def _shade(axes: Axes, curve: Curve) -> None:
    if _is_noisy(curve):
        axes.fill_between(curve.values, curve.low, curve.high, color=COLOURS[0], alpha=0.15, lw=0)


def _shading(tuning: Tuning, curve: Curve) -> str:
    if not _is_noisy(curve):
        return ""
    return f" The blue shade is each point's interval, at {level(tuning.guarantee.confidence)}."


def _curve(
    tuning: Tuning, across: str, curve: Curve, places: tuple[float, float | None]
) -> tuple[Any, Axes, list[Any]]:
    """Against the recommended policy's profit, with it and today's at these places."""
    period = Period(tuning)
    figure, axes = canvas(
        across, f"profit less the {chosen(tuning)}\n({literal(period.axis)})", 3.9
    )
    known = ~np.isnan(curve.profit)

    def lead(profit: Array) -> Array:
        return np.asarray((profit[known] - tuning.profit.mean) * period.factor)

    y = lead(curve.profit)
    axes.plot(curve.values[known], y, **series(0, marked=known.sum() < 6))
    _shade(axes, Curve(curve.values[known], y, lead(curve.low), lead(curve.high)))
    marks = axes.plot(places[0], 0, label=chosen(tuning), zorder=3, **STAR)
    lowest = np.fmin(y, lead(curve.low))
    deepest = min(lowest[-1], np.median(lowest))
    if places[1] is not None and (today := tuning.baselines.get("current")):
        loss = -today.gain.mean * period.factor
        marks += axes.plot(places[1], loss, "D", color=COLOURS[1], ms=7, label="today")
        deepest = min(deepest, loss)
    # Too little stock loses far more than too much, and would flatten all that matters.
    if (low := max(axes.dataLim.y0, 1.6 * deepest)) < 0:
        high = axes.dataLim.y1
        axes.set_ylim(low - (high - low) / 20, high + (high - low) / 10)
    axes.yaxis.set_major_formatter(THOUSANDS)
    axes.grid()
    return figure, axes, marks


def _by_stock(tuning: Tuning, land: Landscape) -> Plot:
    today = tuning.baselines.get("current")
    places = (tuning.policy.s, today.policy.s if today else None)
    figure, axes, marks = _curve(tuning, "base stock s (items)", land.by_stock, places)
    low, high = land.band
    if low < high:
        look: Any = {"color": COLOURS[2], "alpha": 0.18, "lw": 0}
        marks.append(axes.axvspan(low - 0.5, high + 0.5, label="as good", **look))
    axes.xaxis.set(major_locator=MaxNLocator(6, integer=True), major_formatter=THOUSANDS)
    legend(figure, marks)
    caption = _stocks_as_good(tuning, land) + _source(land) + _shading(tuning, land.by_stock)
    return Plot("profit_by_stock", figure, caption)


def _stocks_as_good(tuning: Tuning, land: Landscape) -> str:
    """Say which base stocks are shown to be as good, and of which the simulation cannot tell."""
    within = f"within {Period(tuning).rate_at_most(land.as_good)} of the {chosen(tuning)} one"
    low, high = land.band
    if low < high:
        text = f"Any base stock from {low:,} to {high:,} is {within}."
    elif land.simulated:
        text = f"No other base stock is shown to be {within}."
    else:
        text = f"No other base stock is {within}."
    if land.simulated and land.undecided != land.band:
        first, last = land.undecided
        text += f" The simulation cannot tell whether others from {first:,} to {last:,} are."
    return text


def _by_extra_variable(tuning: Tuning, name: str, profile: Curve) -> Plot:
    today = tuning.baselines.get("current")
    best = tuning.policy.extra[name]
    places = (best, today.policy.extra[name] if today else None)
    figure, axes, marks = _curve(tuning, literal(name, 40), profile, places)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=isinstance(best, int)))
    legend(figure, marks)
    caption = f"The best profit at each value of {name}, among the policies that the search tried."
    return Plot(f"profit_by_{name}", figure, caption + _shading(tuning, profile))


def _by_fill_rate(tuning: Tuning, land: Landscape) -> Plot:
    fills = land.by_fill_rate.values
    today = tuning.baselines.get("current")
    nines = fills.max() > NINES

    def place(share: Any) -> Any:
        return -np.log10(np.maximum(1 - share, 1e-7)) if nines else share

    own, then = (x and x.metrics["fill_rate"].mean for x in (tuning, today))
    places = (place(own), None if then is None or then == 1 else place(then))
    across = "customers served from stock"
    curve = land.by_fill_rate._replace(values=place(fills))
    figure, axes, marks = _curve(tuning, across, curve, places)
    if nines:
        low, high = axes.get_xlim()
        ticks = np.arange(0, 8.0)
        if high - low < 2.5:
            ticks = np.union1d(ticks, ticks + np.log10(2 if high - low > 1.2 else [[2], [5]]))
        axes.set_xticks(ticks[(low <= ticks) & (ticks <= high)])
        axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda x, _: f"{100 * (1 - 10**-x if nines else x):.8g}%")
    )
    legend(figure, marks)
    caption = "The price of service: the best profit at each fill rate."
    caption += _source(land) + _shading(tuning, curve)
    if land.simulated:
        caption += " The fill rates are estimates too."
    return Plot("profit_by_fill_rate", figure, caption)


def _map(tuning: Tuning, land: Landscape) -> Plot:
    best, s, c, top = tuning.policy, land.s, land.c, tuning.profit.mean
    figure, axes = canvas(
        "base stock s (items)", f"base backlog c ({wording.backlog_counts(tuning)})", 3.9
    )
    hidden = land.missed & (tuning.status != "infeasible")
    profit = np.ma.masked_where(hidden | np.isnan(land.profit), land.profit)
    # The far corners are much worse, and would leave one colour for all that matters.
    floor = np.quantile(profit.compressed(), 0.3) if profit.count() else top
    floor = min(floor, top - LEAST_SCALE * abs(top), top - 10 * land.as_good, top - 1e-9)
    ceiling = profit.filled(top).max(initial=top)
    mesh = axes.pcolormesh(
        _edges(s), _edges(c), profit, cmap="cividis", vmin=floor, vmax=ceiling, ec="face"
    )
    label = literal(f"profit {wording.profit_unit(tuning)}", 40)
    figure.colorbar(mesh, label=label, extend="min")
    marks: list[Any] = [*axes.plot(best.s, best.c, label=chosen(tuning), zorder=3, **STAR)]
    rows, columns = np.nonzero(land.good)
    if len(rows) > 1:
        name = "as good or better" if land.beaten else "as good"
        marks += axes.plot(s[columns], c[rows], "o", ms=2.5, color="black", label=name)
    if hidden.any():
        axes.patch.set(hatch="////", edgecolor="#a9b1ba")
        name = "seems to miss a target" if land.simulated else "misses a target"
        marks.append(Patch(facecolor="white", edgecolor="#a9b1ba", hatch="////", label=name))
    axes.set(xlim=_edges(s)[[0, -1]], ylim=_edges(c)[[0, -1]])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    legend(figure, marks)
    quote = wording.duration(best.qlt, tuning.time_unit, tuning.working_days)
    caption = f"Profit round the {chosen(tuning)} policy, quoting {quote}."
    if land.beaten:
        caption += " Some of these seem to earn more: search further."
    caption += _source(land)
    if land.noise:
        noise = Period(tuning, yearly=False).rate_at_most(land.noise)
        caption += f" A cell is typically good to ± {noise}, so smaller differences mean nothing."
    return Plot("profit_map", figure, caption)


def _edges(values: Array) -> Array:
    step = values[1] - values[0] if len(values) > 1 else 1
    return np.append(values - step / 2, values[-1] + step / 2)


def _by_lead_time(tuning: Tuning, land: Landscape, curve: Curve) -> Plot:
    unit = wording.unit(tuning)
    figure, axes = canvas(f"quoted lead time ({wording.units(tuning)})", f"profit per {unit}", 3.9)
    look = series(0, marked=not land.complete)
    lines = axes.plot(curve.values, curve.profit, label="best s and c nearby", **look)
    _shade(axes, curve)
    if sales := tuning.baselines["lost_sales"]:
        lines.append(axes.axhline(sales.profit.mean, label="best LS", **series(1, marked=False)))
    lines += axes.plot(tuning.policy.qlt, tuning.profit.mean, label=chosen(tuning), **STAR)
    axes.grid()
    legend(figure, lines)
    caption = "A longer quote makes fewer orders late, and turns more customers away."
    return Plot("profit_by_qlt", figure, caption + _source(land) + _shading(tuning, curve))
