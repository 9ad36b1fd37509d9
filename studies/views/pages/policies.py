"""The plots of the policies round the recommended one."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from studies.records import Landscape, Profile, Survey, Tuning
from studies.views import wording
from studies.views.yearly import Period
from tuner.space import Array
from tuner.views.drawing import COLOURS, STAR, THOUSANDS, Plot, canvas, legend, literal, series

LEAST_SCALE = 0.01  # of the profit, that the map's colours span
NINES = 0.98  # a fill rate, past which the axis counts stockouts in powers of ten


def plots(tuning: Tuning, survey: Survey) -> list[Plot]:
    land = survey.landscape
    drawn = [_by_stock(tuning, land)] if (~np.isnan(land.by_stock)).sum() > 1 else []
    drawn += [_by_fill_rate(tuning, land)] if len(land.fill_rates) > 1 else []
    drawn.append(_map(tuning, land))
    drawn += [_by_lead_time(tuning, land)] if len(land.lead_times) else []
    for name, profile in survey.profiles.items():
        if len(profile.values) > 1:
            drawn.append(_by_extra_variable(tuning, name, profile))
    return drawn


def chosen(tuning: Tuning) -> str:
    return "nearest miss" if tuning.status == "infeasible" else "recommended"


def _source(tuning: Tuning, land: Landscape) -> str:
    if not land.complete:
        return " Only the policies that the search tried are shown."
    return " The shape comes from a shorter simulation." if tuning.customers else ""


def _curve(
    tuning: Tuning, across: str, x: Array, profits: Array, places: tuple[float, float | None]
) -> tuple[Any, Axes, list[Any]]:
    """Against the recommended policy's profit, with it and today's at these places."""
    period, known, top = Period(tuning), ~np.isnan(profits), tuning.profit.mean
    figure, axes = canvas(
        across, f"profit less the {chosen(tuning)}\n({literal(period.axis)})", 3.9
    )
    y = (profits[known] - top) * period.factor
    axes.plot(x[known], y, **series(0, marked=known.sum() < 6))
    marks = axes.plot(places[0], 0, label=chosen(tuning), zorder=3, **STAR)
    deepest = min(y[-1], np.median(y))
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
    period, today, (low, high) = Period(tuning), tuning.baselines.get("current"), land.band
    places = (tuning.policy.s, today.policy.s if today else None)
    figure, axes, marks = _curve(tuning, "base stock s (items)", land.stocks, land.by_stock, places)
    marks.append(
        axes.axvspan(low - 0.5, high + 0.5, color=COLOURS[2], alpha=0.18, lw=0, label="as good")
    )
    axes.xaxis.set(major_locator=MaxNLocator(6, integer=True), major_formatter=THOUSANDS)
    legend(figure, marks)
    band = f"Any base stock from {low:,} to {high:,}" if low < high else "No other base stock"
    caption = (
        f"{band} is within {period.at_most(land.as_good)} {period.per} of the {chosen(tuning)} one."
    )
    return Plot("profit_by_stock", figure, caption + _source(tuning, land))


def _by_extra_variable(tuning: Tuning, name: str, profile: Profile) -> Plot:
    today = tuning.baselines.get("current")
    best = tuning.policy.extra[name]
    places = (best, today.policy.extra[name] if today else None)
    figure, axes, marks = _curve(tuning, literal(name, 40), profile.values, profile.profits, places)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=isinstance(best, int)))
    legend(figure, marks)
    caption = f"The best profit at each value of {name}, among the policies that the search tried."
    return Plot(f"profit_by_{name}", figure, caption)


def _by_fill_rate(tuning: Tuning, land: Landscape) -> Plot:
    fills, today = land.fill_rates, tuning.baselines.get("current")
    nines = fills.max() > NINES

    def place(share: Any) -> Any:
        return -np.log10(np.maximum(1 - share, 1e-7)) if nines else share

    own, then = (x and x.metrics["fill_rate"].mean for x in (tuning, today))
    places = (place(own), None if then is None or then == 1 else place(then))
    across = "customers served from stock"
    figure, axes, marks = _curve(tuning, across, place(fills), land.by_fill_rate, places)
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
    return Plot("profit_by_fill_rate", figure, caption + _source(tuning, land))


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
    mesh = axes.pcolormesh(
        _edges(s), _edges(c), profit, cmap="cividis", vmin=floor, vmax=top, ec="face"
    )
    label = literal(f"profit {wording.profit_unit(tuning)}", 40)
    figure.colorbar(mesh, label=label, extend="both" if land.beaten else "min")
    marks: list[Any] = [*axes.plot(best.s, best.c, label=chosen(tuning), zorder=3, **STAR)]
    rows, columns = np.nonzero(land.good)
    if len(rows) > 1:
        name = "as good or better" if land.beaten else "as good"
        marks += axes.plot(s[columns], c[rows], "o", ms=2.5, color="black", label=name)
    if hidden.any():
        axes.patch.set(hatch="////", edgecolor="#a9b1ba")
        marks.append(
            Patch(facecolor="white", edgecolor="#a9b1ba", hatch="////", label="misses a target")
        )
    axes.set(xlim=_edges(s)[[0, -1]], ylim=_edges(c)[[0, -1]])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    legend(figure, marks)
    quote = wording.duration(best.qlt, tuning.time_unit, tuning.working_days)
    caption = f"Profit round the {chosen(tuning)} policy, quoting {quote}."
    caption += " Some of these seem to earn more: search further." * land.beaten
    return Plot("profit_map", figure, caption + _source(tuning, land))


def _edges(values: Array) -> Array:
    step = values[1] - values[0] if len(values) > 1 else 1
    return np.append(values - step / 2, values[-1] + step / 2)


def _by_lead_time(tuning: Tuning, land: Landscape) -> Plot:
    unit, qlts = wording.unit(tuning), land.lead_times
    figure, axes = canvas(f"quoted lead time ({wording.units(tuning)})", f"profit per {unit}", 3.9)
    look = series(0, marked=not land.complete)
    lines = axes.plot(qlts, land.by_lead_time, label="best s and c nearby", **look)
    if sales := tuning.baselines["lost_sales"]:
        level = sales.profit.mean
        lines.append(axes.axhline(level, label="best LS", **series(1, marked=False)))
    lines += axes.plot(tuning.policy.qlt, tuning.profit.mean, label=chosen(tuning), **STAR)
    axes.grid()
    legend(figure, lines)
    caption = "A longer quote makes fewer orders late, and turns more customers away."
    return Plot("profit_by_qlt", figure, caption + _source(tuning, land))
