"""The sections and plots in the HTML report of the search of a black box.

Both kinds of plot show the mean value of each point that was tried: the progress plot against the
budget spent, and a slice plot against one variable. In the columns `tried`, `y.value` is that mean
and `x.NAME` is a variable.
"""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tuner.records import Searched
from tuner.space import Array, Columns, Mask
from tuner.variables import index_among
from tuner.views import black_box_text as searched
from tuner.views.drawing import (
    COLOURS,
    STAR,
    Plot,
    Section,
    add_legend,
    new_figure,
    plot_style,
    safe_label,
)
from tuner.views.importance import importances
from tuner.views.layout import Block, Fact, Facts, Table, format_estimate

# Higher limits show more of the search, in a larger file and in more crowded plots.
MAX_SLICE_PLOTS = 12
MAX_MARKERS = 1_500
MAX_CHOICE_TICKS = 12
# The fraction of the points, from the best, that sets the vertical scale. With all of them, a few
# very bad points would flatten the differences among the good ones.
FRACTION_IN_SCALE = 0.85
LARGEST_DRAWN = 1e150  # the arithmetic of an axis overflows well before a float does

VALUE_LABEL = "mean value of a point"
IMPORTANCE_METHOD = (
    "These are rough shares of how much the rank of the value changes with each variable, over the "
    "settings that were tried. They say nothing of the targets."
)
SCOPE = (
    "Only the function was searched: what it leaves out, and the error of its own inputs, are "
    "not modelled."
)


def sections(result: Searched, tried: Columns) -> list[Section]:
    """Return the report: the answer, its guarantee, the search with its plots, and the outputs."""
    answer: list[Block] = [
        searched.headline(result),
        *searched.gain_sentences(result),
        _key_facts(result),
        searched.variables_table(result),
    ]
    shares = importances(result, tried)
    plots = _plots(result, tried, shares)
    report = [
        Section("", answer),
        Section("How sure that is", [searched.guarantee_paragraph(result), SCOPE]),
        *_importance_section(shares),
        Section("The search", [searched.method_paragraph(result)], plots),
    ]
    outputs = searched.outputs_table(result)
    if outputs:
        report.append(Section("All outputs", [outputs]))
    return report


def _importance_section(shares: dict[str, float]) -> list[Section]:
    """Return the section on which variables matter, if that can be told."""
    if not shares:
        return []
    rows = [
        [name, f"{share:.0%}" if share >= 0.01 else "under 1%"] for name, share in shares.items()
    ]
    table = Table("", ["variable", "share of the effect"], rows, text_columns=1)
    return [Section("Which variables matter", [table, IMPORTANCE_METHOD])]


def _key_facts(result: Searched) -> Facts:
    """Return cards for the answer's value, and for each output that has a target."""
    note = "exact" if result.exact else ""
    facts = [Fact("value", format_estimate(result.value), note)]
    if result.gain:
        facts.append(Fact("gain over the start", format_estimate(result.gain), note))
    for name in result.targets:
        if name in result.outputs:
            estimate = format_estimate(result.outputs[name])
            facts.append(Fact(name, estimate, searched.target_verdict(result, name)))
    return Facts(facts)


def _plots(result: Searched, tried: Columns, shares: dict[str, float]) -> list[Plot]:
    """Draw the progress, and a slice for each variable that varied, by falling share of effect."""
    values = tried.get("y.value", np.zeros(0))
    answer_is_drawable = abs(result.value.mean) <= LARGEST_DRAWN
    if not answer_is_drawable or not _is_drawable(values).any():
        return []
    varied = [name for name in result.space if _can_be_sliced(tried[f"x.{name}"])]
    varied.sort(key=lambda name: -shares.get(name, 0))
    with plot_style():
        plots = [_progress_plot(result, tried)]
        for name in varied[:MAX_SLICE_PLOTS]:
            plots.append(_slice_plot(result, tried, name))
    return plots


def _is_drawable(values: Array) -> Mask:
    """Tell which numbers an axis can show: those that are neither NaN nor too large."""
    return np.asarray(abs(values) <= LARGEST_DRAWN)


def _can_be_sliced(settings: Array) -> bool:
    """Tell whether the tried settings of a variable are all drawable, and are not all the same."""
    return bool(_is_drawable(settings).all() and np.ptp(settings))


def _progress_plot(result: Searched, tried: Columns) -> Plot:
    """Plot each point's value against the evaluations spent when it was first tried."""
    figure, axes = new_figure("evaluations spent", VALUE_LABEL)
    handles = _scatter_values(axes, result, tried, tried["spent"])
    answer_line = axes.axhline(result.value.mean, color="black", ls="--", lw=1, label="the answer")
    handles.append(answer_line)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    add_legend(figure, handles)
    caption = "Each point, when it was first tried."
    if not result.exact:
        caption += " Points beyond the answer's line are mostly lucky."
    return Plot("progress", figure, caption)


def _slice_plot(result: Searched, tried: Columns, name: str) -> Plot:
    """Plot each point's value against one variable, with a star at the answer."""
    figure, axes = new_figure(safe_label(name, 40), VALUE_LABEL)
    variable = result.space[name]
    answer_x = result.point[name]
    handles = _scatter_values(axes, result, tried, tried[f"x.{name}"])
    choices = variable.get("choices")
    if choices:
        answer_x = index_among(choices, answer_x)
        _label_choices(axes, choices)
    elif variable.get("log"):
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=isinstance(answer_x, int)))
    handles += axes.plot(answer_x, result.value.mean, label="the answer", **STAR)
    add_legend(figure, handles)
    return Plot(f"slice {name}", figure, f"The value against {name}, whatever the other variables.")


def _label_choices(axes: Axes, choices: list[Any]) -> None:
    """Label the horizontal axis, on which a choice is at its index, with evenly spaced choices."""
    stride = math.ceil(len(choices) / MAX_CHOICE_TICKS)
    ticks = range(0, len(choices), stride)
    labels = [safe_label(searched.format_value(choice), 14) for choice in choices[::stride]]
    axes.set_xticks(ticks, labels, rotation=30, ha="right")


def _scatter_values(axes: Axes, result: Searched, tried: Columns, x_values: Array) -> list[Any]:
    """Mark the points' values, thinned evenly if they are many, and return the legend's handles."""
    values = tried["y.value"]
    feasible = tried["feasible"] > 0
    drawable = _is_drawable(values)
    stride = math.ceil(len(values) / MAX_MARKERS)
    shown = drawable & (np.arange(len(values)) % stride == 0)

    def mark(rows: Mask, label: str, marker: str, colour: str) -> list[Any]:
        if not rows.any():
            return []
        return axes.plot(
            x_values[rows],
            values[rows],
            linestyle="",
            markersize=3,
            alpha=0.5,
            label=label,
            marker=marker,
            color=colour,
        )

    handles = mark(shown & feasible, "tried", "o", COLOURS[0])
    handles += mark(shown & ~feasible, "misses a target", "x", COLOURS[1])
    _scale_to_best(axes, result, values[drawable])
    axes.grid()
    return handles


def _scale_to_best(axes: Axes, result: Searched, values: Array) -> None:
    """Fit the vertical axis to the best `FRACTION_IN_SCALE` of the values, and to the answer."""
    if result.kind == "maximize":
        low, high = np.quantile(values, (1 - FRACTION_IN_SCALE, 1))
    else:
        low, high = np.quantile(values, (0, FRACTION_IN_SCALE))
    low = min(low, result.value.mean)
    high = max(high, result.value.mean)
    if high > low:
        padding = (high - low) / 12
        axes.set_ylim(low - padding, high + padding)
        axes.set_ylabel(f"{axes.get_ylabel()}\n(the worst are off the scale)")
