"""The report of a tuning run."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from evaluators.common import Array
from studies.common import toml_values
from studies.records import Survey, Tuning
from studies.views import doubt, wording
from studies.views.layout import Block, Table, measure, number
from studies.views.pages.drawing import COLOURS, Plot, Section, canvas, legend, literal, series
from tuner.records import Json

MOST_BARS, MOST_LISTED = 30, 8


def sections(tuning: Tuning, study: Json, survey: Survey) -> list[Section]:
    answer = [wording.advice(tuning), wording.headline(tuning), wording.sureness(tuning)]
    if tuning.status == "infeasible":
        answer = [*answer[1:], wording.bottleneck(tuning)]
    elif current := tuning.baselines.get("current"):
        gain = f"{wording.money(tuning, measure(current.gain))} per {wording.unit(tuning)}"
        answer[1] += f" The gain over the current policy is {gain}."
    parts = " and its base backlog"
    if wording.tunes_qlt(tuning):
        parts = ", its base backlog and the lead time that it quotes"
    gains: list[Block] = [
        "Lost sales (LS) accepts no orders during a stockout, and make to order (MTO) keeps no "
        f"stock. A policy is written {wording.form(tuning)}: its base stock{parts}.",
        *wording.gains(tuning),
        *wording.targets(tuning),
    ]
    plots = [_profit_map(tuning, survey)]
    if len(survey.lead_times):
        plots.append(_by_lead_time(tuning, survey))
    stations: list[Block] = [wording.bottleneck(tuning)]
    if any(at.blocked for at in tuning.stations):
        stations.append(wording.stations(tuning))
    known = tuning.stations[0].utilization is not None
    return [
        Section("", [*answer, *doubt.paragraphs(tuning)]),
        Section("What it gains", gains),
        *([Section("Where the money goes", [], [_money(tuning)])] if tuning.terms else []),
        Section("Other policies", [], plots),
        Section("The stations", stations, [_utilization(tuning)] if known else []),
        Section("All metrics", [wording.metrics(tuning), wording.method(tuning)]),
        Section("Inputs", inputs(study)),
    ]


def inputs(study: Json) -> list[Block]:
    def pairs(table: Json) -> str:
        return ", ".join(f"{key} = {written(value)}" for key, value in table.items())

    def written(value: Any) -> str:
        if isinstance(value, list) and len(value) > MOST_LISTED and str not in map(type, value):
            return f"{wording.count(len(value), 'value')} of mean {np.mean(value):.4g}"
        return f"{{ {pairs(value)} }}" if isinstance(value, dict) else toml_values.toml(value)

    rows = []
    for key, value in study.items():
        if key == "stations":
            for k, station in enumerate(value, 1):
                rest = {key: x for key, x in station.items() if key != "name"}
                rows.append([station.get("name") or f"Station {k}", pairs(rest)])
        elif key not in ("name", "format"):
            rows.append(
                [key, pairs(value) if isinstance(value, dict) else toml_values.shown(value)]
            )
    return [Table("", ["part of the study", "values"], rows, left=2)]


def _profit_map(tuning: Tuning, survey: Survey) -> Plot:
    best, s, c, profit, missed = tuning.policy, survey.s, survey.c, survey.profit, survey.missed
    figure, axes = canvas(
        "base stock s (items)", f"base backlog c ({wording.backlog_counts(tuning)})", 4.0
    )
    known = profit[~np.isnan(profit)]
    # The far corners are much worse, and would leave one colour for all that matters.
    floor = np.quantile(known, 0.3) if len(known) > 9 else None
    mesh = axes.pcolormesh(_edges(s), _edges(c), profit, cmap="cividis", vmin=floor, ec="face")
    label = literal(f"profit {wording.profit_unit(tuning)}", 40)
    figure.colorbar(mesh, label=label, extend="neither" if floor is None else "min")
    look: Any = {"linestyle": "", "markeredgecolor": "black", "markerfacecolor": "white"}
    name = _chosen(tuning)
    marks = axes.plot(best.s, best.c, marker="*", markersize=15, label=name, zorder=3, **look)
    if survey.ties:
        name = "too close to tell" if tuning.customers else "within 0.1%"
        marks += axes.plot(*np.array(survey.ties).T, marker="o", label=name, **look)
    if missed.any():
        rows, columns = np.nonzero(missed)
        name = "misses a target"
        marks += axes.plot(s[columns], c[rows], marker="X", ms=7.5, mew=0.6, label=name, **look)
    axes.set(xlim=_edges(s)[[0, -1]], ylim=_edges(c)[[0, -1]])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    legend(figure, marks)
    caption = f"Profit round the recommended policy, at a quoted lead time of {best.qlt:.4g}."
    return Plot("profit_map", figure, caption + _source(tuning, survey))


def _chosen(tuning: Tuning) -> str:
    return "nearest miss" if tuning.status == "infeasible" else "recommended"


def _edges(values: Array) -> Array:
    step = values[1] - values[0] if len(values) > 1 else 1
    return np.append(values - step / 2, values[-1] + step / 2)


def _source(tuning: Tuning, survey: Survey) -> str:
    if not survey.complete:
        return " Only the policies that the search tried are shown."
    return " The shape comes from a shorter simulation." if tuning.customers else ""


def _by_lead_time(tuning: Tuning, survey: Survey) -> Plot:
    unit, qlts = wording.unit(tuning), survey.lead_times
    figure, axes = canvas(f"quoted lead time ({wording.units(tuning)})", f"profit per {unit}", 4.0)
    look = series(0, marked=not survey.complete)
    lines = axes.plot(qlts, survey.by_lead_time, label="best s and c nearby", **look)
    if sales := tuning.baselines["lost_sales"]:
        level = sales.profit.mean
        lines.append(axes.axhline(level, label="best LS", **series(1, marked=False)))
    point = (tuning.policy.qlt, tuning.profit.mean)
    star: Any = {"marker": "*", "markersize": 15, "mec": "black", "mfc": "white", "linestyle": ""}
    lines += axes.plot(*point, label=_chosen(tuning), **star)
    axes.grid()
    legend(figure, lines)
    caption = "A longer quote makes fewer orders late, and turns more customers away."
    return Plot("profit_by_qlt", figure, caption + _source(tuning, survey))


def _money(tuning: Tuning) -> Plot:
    terms = {name.replace("_", " "): value for name, value in (tuning.terms or {}).items() if value}
    values = np.array([*terms.values(), tuning.profit.mean])
    starts = np.append(np.cumsum(values[:-1]) - values[:-1], 0)
    figure, axes = canvas(
        literal(f"{tuning.currency or 'money'} per {wording.unit(tuning)}", 40),
        "",
        0.9 + 0.36 * len(values),
    )
    colours = [COLOURS[1 if value < 0 else 0] for value in values[:-1]] + [COLOURS[2]]
    axes.barh([*terms, "profit"], values, left=starts, color=colours)
    for row, (start, value) in enumerate(zip(starts, values, strict=True)):
        end = (max(start, start + value), row)
        axes.annotate(number(value), end, (4, 0), textcoords="offset points", va="center")
    low, high = min(0, (starts + values).min()), max(0, (starts + values).max())
    axes.set_xlim(low, high + 0.25 * (high - low or 1))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.invert_yaxis()
    return Plot("money", figure, "What sales bring in, less each cost, leaves the profit.")


def _utilization(tuning: Tuning) -> Plot:
    shares = np.array([at.utilization for at in tuning.stations])
    shown = np.sort(np.argsort(-shares, kind="stable")[:MOST_BARS])
    figure, axes = canvas("share of its hours at work or in repair", "", 0.9 + 0.3 * len(shown))
    colours = [COLOURS[1 if k == shares.argmax() else 0] for k in shown]
    bars = axes.barh(range(len(shown)), shares[shown], color=colours)
    axes.bar_label(bars, [f"{share * 100:.1f} %" for share in shares[shown]], padding=4)
    axes.set_yticks(range(len(shown)), [literal(tuning.stations[k].name) for k in shown])
    axes.set(xlim=(0, 1.25), xticks=(0, 0.5, 1), ylim=(len(shown) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    which = "each station" if len(shown) == len(shares) else f"the {MOST_BARS} busiest stations"
    return Plot("utilization", figure, f"The utilization of {which}, in flow order.")
