"""The report of a tuning run."""

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from studies.records import Survey, Tuning
from studies.views import decision, input_uncertainty, inputs, wording
from studies.views.pages import policies
from studies.views.yearly import Period
from tuner.records import Interval, Json
from tuner.views.drawing import COLOURS, THOUSANDS, Plot, Section, canvas, legend, literal
from tuner.views.layout import Block, Flow, Stage, Table, count

MOST_BARS = 30
COSTS = {  # that the policy moves
    "holding": "holding stock",
    "backlog": "orders waiting",
    "lateness": "late orders",
    "forgone": "lost customers",
    "extra_cost": "the plugin's own cost",
}
TERMS = {
    "sales": "margin on sales",
    **COSTS,
    "lost_sales": "lost sales",
    "scrap": "scrap",
    "equipment": "equipment",
}
STATES = {"working": COLOURS[0], "down": COLOURS[1], "blocked": COLOURS[4], "starved": "#d5dae0"}


def sections(tuning: Tuning, study: Json, survey: Survey) -> list[Section]:
    infeasible = tuning.status == "infeasible"
    rule = wording.bottleneck(tuning) if infeasible else decision.rule(tuning, survey)
    lead: list[Block] = [decision.headline(tuning), decision.facts(tuning, survey), rule]
    parts = " and its base backlog, the most that may be owed"
    if wording.tunes_qlt(tuning):
        parts = ", its base backlog and the lead time that it quotes"
    details: list[Block] = [
        f"{wording.headline(tuning)} {wording.sureness(tuning)}",
        *(input_uncertainty.paragraphs(tuning) if tuning.time_unit else []),
        "Lost sales (LS) accepts no orders during a stockout, and make to order (MTO) keeps no "
        f"stock. A policy is written {wording.form(tuning)}: its base stock{parts}.",
        *wording.gains(tuning),
        wording.metrics(tuning),
        *([wording.stations(tuning)] if "throughput" in tuning.metrics else []),
        wording.method(tuning),
    ]
    targets = wording.targets(tuning)
    time = [_time(survey)] if survey.stations[0].time else []
    return [
        Section("", lead),
        Section(
            "How sure that is", [*decision.sureness(tuning, survey), decision.left_out(tuning)]
        ),
        *([Section("Targets", targets)] if targets else []),
        Section("The line", [_line(tuning, survey), wording.bottleneck(tuning)], time),
        *([_money(tuning, survey)] if survey.terms else []),
        Section("Other policies", [], policies.plots(tuning, survey)),
        Section("Inputs", inputs.tables(study)),
        Section("Details for analysts", details),
    ]


def _line(tuning: Tuning, survey: Survey) -> Flow:
    stages = []
    for k, at in enumerate(survey.stations):
        if k and at.buffer != 0:
            places = "no limit" if at.buffer is None else count(at.buffer, "place")
            stages.append(Stage("", [places], holds=True))
        slowest = at.name == tuning.bottleneck.name and tuning.bottleneck.source == "line"
        notes = [count(at.machines, "machine")]
        notes += [
            f"{x * 100:.3g}% {name}"
            for name, x in (("scrap", at.scrap), ("rework", at.rework))
            if x
        ]
        stages.append(Stage(at.name, notes + ["bottleneck"] * slowest, marked=slowest))
    stock = tuning.metrics.get("finished_stock")
    notes = [f"{stock.mean:,.{0 if stock.mean >= 10 else 1}f} on average"] if stock else []
    return Flow([*stages, Stage("Stock", notes, holds=True)])


def _time(survey: Survey) -> Plot:
    shares = np.array([[(at.time or {})[state] for state in STATES] for at in survey.stations])
    shown = np.sort(np.argsort(shares[:, -1], kind="stable")[:MOST_BARS])
    figure, axes = canvas("share of its working hours", "", 1.3 + 0.3 * len(shown))
    left, marks = np.zeros(len(shown)), []
    for (state, colour), widths in zip(STATES.items(), shares[shown].T, strict=True):
        marks.append(axes.barh(range(len(shown)), widths, left=left, color=colour, label=state))
        labels = [f"{width:.0%}" if width >= 0.09 else "" for width in widths]
        ink = "white" if state in ("working", "down") else "black"
        axes.bar_label(marks[-1], labels, label_type="center", color=ink, fontsize=9)
        left = left + widths
    axes.set_yticks(range(len(shown)), [literal(survey.stations[k].name, 20) for k in shown])
    axes.set(xlim=(0, 1), xticks=(0, 0.5, 1), ylim=(len(shown) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(
        handles=marks, loc="outside lower center", ncols=4, columnspacing=1, handlelength=1
    )
    which = "each station" if len(shown) == len(shares) else f"the {MOST_BARS} busiest stations"
    caption = (
        f"Where time goes at {which}. Down is in repair, blocked has no room for a finished part, "
        "and starved has no part to work on."
    )
    return Plot("utilization", figure, caption)


def _money(tuning: Tuning, survey: Survey) -> Section:
    period, (name, other) = Period(tuning), decision.baseline(tuning)
    labels = {name: "today" if name == "current" else "with lost sales"} if other else {}
    labels["best"] = policies.chosen(tuning)
    columns = [survey.terms[key] for key in labels]
    costs = [key for key in COSTS if any(terms.get(key) for terms in columns)] or ["holding"]
    step = max(-terms[key] for terms in columns for key in costs) / 200

    def about(value: float) -> str:
        """No finer than the largest of those costs."""
        return period.about(Interval(mean=value, half_width=step))

    figure, axes = canvas(literal(period.axis, 40), "", 1.2 + 0.3 * len(costs) * len(columns))
    marks, height = [], 0.8 / len(columns)
    for k, (label, terms) in enumerate(zip(labels.values(), columns, strict=True)):
        colour = COLOURS[0] if k == len(columns) - 1 else "#a9b1ba"
        widths = [-terms[key] * period.factor for key in costs]
        places = np.arange(len(costs)) + (k + 0.5) * height - 0.4
        marks.append(axes.barh(places, widths, height, color=colour, label=label))
        axes.bar_label(marks[-1], [literal(about(-terms[key])) for key in costs], padding=3)
    axes.set_yticks(range(len(costs)), [COSTS[key] for key in costs])
    axes.set(xlim=(0, 1.4 * axes.dataLim.x1 or 1), ylim=(len(costs) - 0.5, -0.5))
    axes.xaxis.set(major_locator=MaxNLocator(3), major_formatter=THOUSANDS)
    legend(figure, marks)
    caption = "The costs that the policy moves. A lost customer costs the margin on their order."
    amounts = {
        TERMS[key]: [terms[key] for terms in columns]
        for key in TERMS
        if key != "forgone" and any(terms.get(key) for terms in columns)
    }
    rows = [[label, about(x[-1]), about(x[-1] - x[0])] for label, x in amounts.items()]
    rows.append(["profit", period.about(tuning.profit), period.about(other.gain) if other else ""])
    header = [f"{period.per}, rounded", labels["best"], "change"]
    table = Table("", header[: 1 + len(columns)], [row[: 1 + len(columns)] for row in rows])
    return Section("Where the money goes", [table], [Plot("money", figure, caption)])
