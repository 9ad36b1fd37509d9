"""Redraws figures 2 to 4 of the paper from our own numbers, for the command `reproduce`.

A policy has a base stock s and a base backlog c.
"""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from studies.records import Tuning
from studies.views.pages import swept
from tuner.views.drawing import series_style

AXIS_LABELS = {"s": "base stock s (items)", "c": "base backlog c (orders)"}


def profit_against_costs(by_cost: Mapping[str, list[Tuning]]) -> Figure:
    """Draw the profit of the best policy of each kind, in one panel for each cost.

    Args:
        by_cost: For each key of [economics], the rows of a sweep over it.
    """
    figure = Figure((11, 3.9), layout="constrained")
    panels = figure.subplots(1, len(by_cost))
    for axes, (cost, rows) in zip(panels, by_cost.items(), strict=True):
        lines = swept.draw_profit(axes, rows, f"economics.{cost}")
    figure.legend(handles=lines, loc="outside right center")  # the last panel's serves for all
    figure.suptitle("Profit of the best policies against each cost")
    return figure


def profit_slices(frame: pd.DataFrame, others: Mapping[str, Sequence[int]], times: str) -> Figure:
    """Draw the profit against s at a few values of c, and beside it the reverse.

    Args:
        frame: A row for each policy, with the columns s, c and profit.
        others: For each of "s" and "c", the values of the other variable at which to draw it.
        times: The line's processing times in words, for the title.
    """
    figure = Figure((9.5, 3.9), layout="constrained")
    left, right = figure.subplots(1, 2)
    for axes, varied, fixed in ((left, "s", "c"), (right, "c", "s")):
        for index, value in enumerate(others[varied]):
            rows = frame[frame[fixed] == value]
            label = f"{fixed} = {value}"
            axes.plot(rows[varied], rows["profit"], label=label, ms=3.5, **series_style(index))
        axes.set(xlabel=AXIS_LABELS[varied], ylabel="profit per unit of time")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.grid()
        axes.legend(loc="lower right", ncols=2)
    figure.suptitle(f"Profit against s and c, with {times}")
    return figure
