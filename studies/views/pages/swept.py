"""The report of a sweep."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from evaluators.model.metrics import SHARES
from studies.common.toml_values import shown
from studies.records import Measured, Sweep, Tuning
from studies.views import decision, inputs, what_if, wording
from studies.views.yearly import Period
from tuner.records import Interval, Json
from tuner.views.drawing import COLOURS, THOUSANDS, Plot, Section, canvas, legend, literal, series
from tuner.views.guarantee import Words, level

MOST_GROUPS = 12
ROWS = Words("policy", "earns more than a row's own", "earns more than {} beyond a row's own")
UNITS = {
    "rate": "per {unit}",
    "holding_cost": "per item and {unit}",
    "backlog_cost": "per order and {unit}",
    "late_penalty": "per late order",
    "unit_profit": "per sale",
    "lost_sale_cost": "per lost customer",
    "qlt": "{units}",
    **dict.fromkeys(("join_probability", *SHARES), "share"),
}


def sections(sweep: Sweep, study: Json) -> list[Section]:
    rows = sweep.rows
    key = max(rows[0].values, key=lambda key: len({shown(r.values[key]) for r in rows}))
    groups: dict[str, list[Tuning]] = {}
    for row in rows:
        others = (f"{other} = {shown(x)}" for other, x in row.values.items() if other != key)
        groups.setdefault(", ".join(others), []).append(row)
    drawn, gains = [], dict(zip(map(id, rows), what_if.gains(sweep), strict=True))
    for title, group in list(groups.items())[:MOST_GROUPS]:
        plots = [_gain(group, key, gains), _profit(group, key), *_policies(group, key)]
        named = [plot._replace(name=f"{plot.name} {title}".strip()) for plot in plots]
        drawn.append(Section(title or "Profit and policy", [], named))
    first, left_out = rows[0], [f"The plots show {MOST_GROUPS} of {len(groups)} settings."]
    kinds = "BSBB is the best policy with both a base stock s and a base backlog c."
    details = [*what_if.details(sweep), kinds, *(left_out if len(groups) > MOST_GROUPS else [])]
    has_hours = any("hours" in x for x in (study, study["demand"], *study["stations"]))
    limits = [_sureness(sweep), *decision.year(first, has_hours), decision.left_out(first)]
    return [
        Section("", [*what_if.answer(sweep), what_if.table(sweep)]),
        Section("How sure that is", limits),
        *drawn,
        Section("Every row", details),
        Section("Inputs of the first row", inputs.tables(study)),
    ]


def _sureness(sweep: Sweep) -> str:
    """The weakest of the rows' claims."""
    claims = [wording.claim(row) for row in sweep.rows]
    weakest = max(claims, key=lambda claim: math.inf if claim.within is None else claim.within)
    weakest = weakest._replace(exact=all(claim.exact for claim in claims))
    text = weakest.sentence(ROWS, Period(sweep.rows[0]).rate_at_most)
    if any(row.customers for row in sweep.rows):
        text += f" Each ± is at {level(weakest.confidence)}."
    return f"{text} The gains take the inputs as exact."


def _gain(rows: list[Tuning], key: str, gains: dict[int, Interval]) -> Plot:
    period, met = Period(rows[0]), [row for row in rows if row.status != "infeasible"]
    figure, axes = canvas(_axis(rows[0], key), literal(f"gain, {period.axis}", 40))
    places = dict(zip(map(id, rows), _places(axes, rows, key), strict=True))
    own = [gains[id(row)] for row in met]
    means, widths = (
        [x.mean * period.factor for x in own],
        [(x.half_width or 0) * period.factor for x in own],
    )
    axes.errorbar(
        [places[id(row)] for row in met], means, widths, fmt="o", color=COLOURS[0], capsize=3
    )
    axes.axhline(0, color="black", lw=0.8)
    axes.yaxis.set_major_formatter(THOUSANDS)
    axes.grid()
    return Plot("gain", figure, "The gain over the first row, with the cost of equipment counted.")


def draw_profit(axes: Axes, rows: list[Tuning], key: str) -> list[Any]:
    axes.set(
        xlabel=_axis(rows[0], key), ylabel=literal(f"profit {wording.profit_unit(rows[0])}", 40)
    )
    return _draw(axes, rows, key, lambda entry: entry.profit.mean)


def _profit(rows: list[Tuning], key: str) -> Plot:
    figure, axes = canvas("", "")
    legend(figure, draw_profit(axes, rows, key))
    kinds = "The best profit of all (BSBB), with lost sales (LS), and making to order (MTO)."
    gaps = " A gap is where no policy meets the targets." if rows[0].targets else ""
    return Plot("profit", figure, f"{kinds}{gaps}")


def _policies(rows: list[Tuning], key: str) -> list[Plot]:
    names = {
        "s": ("base stock s", "items"),
        "c": ("base backlog c", wording.backlog_counts(rows[0])),
    }
    if wording.tunes_qlt(rows[0]):
        names["qlt"] = ("quoted lead time", wording.units(rows[0]))
    names |= {name: (name, "") for name in rows[0].policy.extra}
    plots = []
    for name, (meaning, unit) in names.items():

        def value(entry: Measured, name: str = name) -> float:
            quoted = name != "qlt" or entry.policy.c
            return float(entry.policy.dump()[name]) if quoted else np.nan

        figure, axes = canvas(_axis(rows[0], key), f"{meaning} ({unit})" if unit else meaning)
        legend(figure, _draw(axes, rows, key, value))
        integer = isinstance(rows[0].policy.dump()[name], int)
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=integer, min_n_ticks=1))
        plots.append(Plot(name, figure, f"The {meaning} of the best policy of each kind."))
    return plots


def _places(axes: Axes, rows: list[Tuning], key: str) -> list[Any]:
    places = [row.values[key] for row in rows]
    if not all(isinstance(place, int | float) for place in places):
        labels = [literal(shown(place), 16) for place in places]
        places = list(range(len(rows)))
        axes.set_xticks(places, labels, rotation=30, ha="right")
    elif all(isinstance(place, int) for place in places):
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
    return places


def _draw(
    axes: Axes, rows: list[Tuning], key: str, value: Callable[[Measured], float]
) -> list[Any]:
    places = _places(axes, rows, key)
    order, lines = np.argsort(places, kind="stable"), []
    for k, label in enumerate(rows[0].kinds):
        values = np.array([value(best) if (best := row.kinds[label]) else np.nan for row in rows])
        look = series(k, marked=len(rows) <= 40)
        if not k or not np.isnan(values).all():
            lines += axes.plot(
                np.array(places)[order], values[order], label=label, zorder=2 + (not k), **look
            )
    axes.update_datalim([(place, 0) for place in places], updatey=False)  # rows with a gap too
    axes.grid()
    return lines


def _axis(row: Tuning, key: str) -> str:
    unit = next((UNITS[part] for part in reversed(key.split(".")) if part in UNITS), "")
    unit = (
        ""
        if isinstance(row.values[key], str)
        else unit.format(unit=wording.unit(row), units=wording.units(row))
    )
    return literal(key, 40) + (f"\n({unit})" if unit else "")
