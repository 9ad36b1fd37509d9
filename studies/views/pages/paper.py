"""The paper's figures, drawn from our own numbers."""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from studies.records import Tuning
from studies.views.pages import swept
from tuner.views.drawing import series


def against_costs(by_cost: Mapping[str, list[Tuning]]) -> Figure:
    figure = Figure((11, 3.9), layout="constrained")
    for axes, (name, runs) in zip(figure.subplots(1, len(by_cost)), by_cost.items(), strict=True):
        lines = swept.draw_profit(axes, runs, f"economics.{name}")
    figure.legend(handles=lines, loc="outside right center")
    figure.suptitle("Profit of the best policies against each cost")
    return figure


def slices(frame: pd.DataFrame, others: Mapping[str, Sequence[int]], times: str) -> Figure:
    figure = Figure((9.5, 3.9), layout="constrained")
    labels = {"s": "base stock s (items)", "c": "base backlog c (orders)"}
    for axes, along, fixed in zip(figure.subplots(1, 2), "sc", "cs", strict=True):
        for k, value in enumerate(others[along]):
            part = frame[frame[fixed] == value]
            axes.plot(part[along], part["profit"], label=f"{fixed} = {value}", ms=3.5, **series(k))
        axes.set(xlabel=labels[along], ylabel="profit per unit of time")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.grid()
        axes.legend(loc="lower right", ncols=2)
    figure.suptitle(f"Profit against s and c, with {times}")
    return figure
