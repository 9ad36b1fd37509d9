"""The report of the search of a black box."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tuner.records import Searched
from tuner.space import Array, Columns, Mask
from tuner.variables import place_among
from tuner.views import searched
from tuner.views.drawing import COLOURS, STAR, Plot, Section, canvas, legend, literal, styled
from tuner.views.layout import Block, Fact, Facts, measure

MOST_VARIABLES, MOST_MARKS, MOST_TICKS = 12, 1_500, 12
SHOWN = 0.85  # the share of the points, from the best, that set the scale
LARGEST_DRAWN = 1e150  # the arithmetic of an axis overflows well before a float does


def sections(result: Searched, tried: Columns) -> list[Section]:
    facts = [Fact("value", measure(result.value), "exact" if result.exact else "")]
    facts += [
        Fact(name, measure(result.outputs[name]), searched.limit(result, name))
        for name in result.targets
        if name in result.outputs
    ]
    lead: list[Block] = [searched.headline(result), Facts(facts), searched.variables(result)]
    values = tried.get("y.value", np.zeros(0))
    known = abs(result.value.mean) <= LARGEST_DRAWN and _drawable(values).any()
    free = [name for name in result.space if known and _has_a_slice(tried[f"x.{name}"])]
    with styled():
        progress = [_progress(result, tried)] if known else []
        slices = [_slice(result, tried, name) for name in free[:MOST_VARIABLES]]
    scope = (
        "Only the function was searched: what it leaves out, and the error of its own inputs, are "
        "not modelled."
    )
    return [
        Section("", lead),
        Section("How sure that is", [searched.sureness(result), scope]),
        Section("The search", searched.method(result), progress + slices),
        *([Section("All outputs", table)] if (table := searched.outputs(result)) else []),
    ]


def _drawable(values: Array) -> Mask:
    return np.asarray(abs(values) <= LARGEST_DRAWN)


def _has_a_slice(values: Array) -> bool:
    return bool(_drawable(values).all() and np.ptp(values))


def _progress(result: Searched, tried: Columns) -> Plot:
    figure, axes = canvas("evaluations spent", "mean value of a point")
    marks = _scatter(axes, result, tried, tried["spent"])
    marks.append(axes.axhline(result.value.mean, color="black", ls="--", lw=1, label="the answer"))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    legend(figure, marks)
    luck = "" if result.exact else " Points beyond the answer's line are mostly lucky."
    return Plot("progress", figure, f"Each point, when it was first tried.{luck}")


def _slice(result: Searched, tried: Columns, name: str) -> Plot:
    figure, axes = canvas(literal(name, 40), "mean value of a point")
    variable, chosen = result.space[name], result.point[name]
    marks = _scatter(axes, result, tried, tried[f"x.{name}"])
    if choices := variable.get("choices"):
        chosen, every = place_among(choices, chosen), -(-len(choices) // MOST_TICKS)
        labels = [literal(searched.value(choice), 14) for choice in choices[::every]]
        axes.set_xticks(range(0, len(choices), every), labels, rotation=30, ha="right")
    elif variable.get("log"):
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=isinstance(chosen, int)))
    marks += axes.plot(chosen, result.value.mean, label="the answer", **STAR)
    legend(figure, marks)
    return Plot(f"slice {name}", figure, f"The value against {name}, whatever the other variables.")


def _scatter(axes: Axes, result: Searched, tried: Columns, across: Array) -> list[Any]:
    values, met = tried["y.value"], tried["feasible"] > 0
    known, marks = _drawable(values), []
    thinned = known & (np.arange(len(values)) % -(-len(values) // MOST_MARKS) == 0)
    ends = np.quantile(values[known], (1 - SHOWN, 1) if result.kind == "maximize" else (0, SHOWN))
    low, high = min(ends[0], result.value.mean), max(ends[1], result.value.mean)
    for rows, label, look in (
        (thinned & met, "tried", {"marker": "o", "color": COLOURS[0]}),
        (thinned & ~met, "misses a target", {"marker": "x", "color": COLOURS[1]}),
    ):
        if rows.any():
            style: Any = {"linestyle": "", "markersize": 3, "alpha": 0.5, "label": label, **look}
            marks += axes.plot(across[rows], values[rows], **style)
    if high > low:
        axes.set_ylim(low - (high - low) / 12, high + (high - low) / 12)
        axes.set_ylabel(f"{axes.get_ylabel()}\n(the worst are off the scale)")
    axes.grid()
    return marks
