"""The tables and figures of Economopoulos and Kouikoglou (2010), computed by the product."""

import os
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from evaluators import Analytic, Compiled, Evaluator
from studies.commands.results import Result
from studies.commands.sweep import sweep
from studies.commands.tune import tune
from studies.common import files
from studies.definition.options import Keywords
from studies.definition.study import load
from studies.views.layout import at_most
from studies.views.pages import swept
from studies.views.pages.drawing import series, styled
from tuner import InputError
from tuner.storage.store import Record
from tuner.version import __version__

# As published: (s, c, J) of BSBB, LS and MTO for each case.
Published = dict[Any, list[tuple[int, int, float]]]
TABLE_2: Published = {
    3: [(7, 6, 215.97), (9, 0, 202.10), (0, 13, 160.29)],
    4: [(11, 3, 259.21), (12, 0, 249.91), (0, 10, 177.06)],
    4.95: [(13, 2, 280.39), (14, 0, 275.48), (0, 9, 182.81)],
    6.95: [(13, 1, 294.17), (14, 0, 293.18), (0, 8, 186.51)],
}
TABLE_3: Published = {
    0: [(12, 1, 250.69), (12, 0, 249.91), (0, 10, 179.40)],
    1: [(11, 3, 259.21), (12, 0, 249.91), (0, 10, 177.06)],
    2: [(11, 4, 259.22), (12, 0, 249.91), (0, 10, 185.12)],
    5: [(11, 5, 254.61), (12, 0, 249.91), (0, 17, 148.83)],
}
TABLE_4: Published = {
    "paper": [(11, 3, 259.26), (12, 0, 249.96), (0, 11, 177.06)],
    "paper-erlang2": [(9, 4, 287.65), (11, 0, 275.73), (0, 11, 207.27)],
    "paper-erlang4": [(8, 5, 304.86), (10, 0, 291.62), (0, 12, 226.60)],
    "paper-deterministic": [(7, 5, 327.47), (9, 0, 313.46), (0, 12, 249.75)],
}
MISPRINT = (3, 0, "BSBB")
ACCURACY = 0.005  # of the paper's simulations
COSTS = {
    "holding_cost": [2, 4, 8, 12, 16, 20],
    "backlog_cost": [0, 4, 8, 16, 24, 32],
    "late_penalty": [0, 10, 20, 40, 60, 80],
}
SLICES = {"s": (0, 3, 6, 10), "c": (0, 6, 11, 16)}  # the other variable's values, along each
LARGEST = 20
NOTES = [
    "The paper does not list the costs behind Figure 2, so they are our choice: "
    + "; ".join(f"{name} {', '.join(map(str, values))}" for name, values in COSTS.items())
    + ".",
    "Figures 3 and 4 take s = 0, 6, 11 and 16 from the paper's text; the values of c are ours.",
]


def reproduce(out: str | os.PathLike[str] = "reproduction", **options: Unpack[Keywords]) -> Result:
    """Write the paper's Tables 2 to 4 and Figures 2 to 4 to a folder, as CSV and PNG."""
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        raise InputError(f"{out}: cannot make this folder: {error}") from None

    def rows(key: str, values: Any) -> list[dict[str, Any]]:
        return list(sweep(load("paper"), {key: list(values)}, **options).to_dict()["rows"])

    tables = [
        _table(2, "demand rate", TABLE_2, rows("demand.rate", TABLE_2)),
        _table(3, "QLT", TABLE_3, rows("qlt", TABLE_3)),
        _table(4, "study", TABLE_4, [tune(name, **options).to_dict() for name in TABLE_4]),
    ]
    by_cost = {name: rows(f"economics.{name}", values) for name, values in COSTS.items()}
    simulator = Compiled(load("paper-erlang2").line, seed=options.get("seed") or 0)
    frames = {f"table{table['table']}": pd.DataFrame(table["rows"]) for table in tables}
    written = []
    with styled():
        figures = {
            "figure2": _against_costs(by_cost),
            "figure3": _slices(Analytic(load("paper").line), "exponential times"),
            "figure4": _slices(simulator, "Erlang-2 times"),
        }
        for name, (figure, frame) in figures.items():
            frames[name] = frame
            written.append(folder / f"{name}.png")
            with files.written_whole(written[-1]) as temporary:
                figure.savefig(temporary, dpi=150)
    for name, frame in frames.items():
        written.append(folder / f"{name}.csv")
        with files.written_whole(written[-1]) as temporary:
            frame.to_csv(temporary, index=False)
    found = {"version": __version__, "kind": "reproduce", "status": "done"}
    result = found | {"tables": tables, "notes": NOTES, "files": sorted(map(str, written))}
    return Result(Record("", "reproduce", "paper", "done", {}, result, {}))


def _entries(found: dict[str, Any]) -> dict[str, Any]:
    return {kind: found["baselines"][key] if key else found for kind, key in swept.KINDS.items()}


def _table(
    number: int, varied: str, published: Published, runs: list[dict[str, Any]]
) -> dict[str, Any]:
    rows = []
    for (case, cells), found in zip(published.items(), runs, strict=True):
        for (kind, entry), (s, c, profit) in zip(_entries(found).items(), cells, strict=True):
            row = {
                "case": case,
                "policy": kind,
                "s": entry["policy"]["s"],
                "c": entry["policy"]["c"],
            }
            row["profit"], row["half_width"] = entry["metrics"]["profit"].values()
            row |= {"published_s": s, "published_c": c, "published_profit": profit}
            rows.append(row | {"explanation": _explanation(number, row)})
    return {"table": number, "varied": varied, "rows": rows}


def _explanation(number: int, row: dict[str, Any]) -> str:
    theirs = (row["published_s"], row["published_c"])
    same, off = theirs == (row["s"], row["c"]), abs(row["profit"] - row["published_profit"])
    if same and off <= 0.005:
        return ""
    if same and (number, row["case"], row["policy"]) == MISPRINT:
        return "a misprint in the paper: its own formulas give our value"
    if number < 4 or off > ACCURACY * row["published_profit"] + row["half_width"]:
        return "not explained: this is a fault"
    if same:
        return "the paper's simulation is good to ±0.5%"
    line = load(row["case"]).line
    evaluator = (Compiled if row["half_width"] else Analytic)(line)
    loss = evaluator(row["s"], row["c"]) - evaluator(*theirs)
    gap = at_most(abs(loss))
    return f"a near tie: the two policies are about {gap} apart, and the paper is good to ±0.5%"


def _against_costs(by_cost: dict[str, list[dict[str, Any]]]) -> tuple[Figure, pd.DataFrame]:
    figure, rows = Figure((11, 3.9), layout="constrained"), []
    for axes, (name, runs) in zip(figure.subplots(1, len(by_cost)), by_cost.items(), strict=True):
        lines = swept.draw_profit(axes, runs, f"economics.{name}")
        for value, found in zip(COSTS[name], runs, strict=True):
            for kind, entry in _entries(found).items():
                case = {"cost": name, "value": value, "policy": kind, **entry["policy"]}
                rows.append(case | {"profit": entry["metrics"]["profit"]["mean"]})
    figure.legend(handles=lines, loc="outside right center")
    figure.suptitle("Profit of the best policies against each cost")
    return figure, pd.DataFrame(rows)


def _slices(evaluator: Evaluator, times: str) -> tuple[Figure, pd.DataFrame]:
    grid = np.indices((LARGEST + 1, LARGEST + 1)).reshape(2, -1).T
    frame = pd.DataFrame(grid, columns=["s", "c"])
    frame = frame[frame["c"].isin(SLICES["s"]) | frame["s"].isin(SLICES["c"])]
    frame = frame.assign(profit=evaluator.evaluate(frame.to_numpy())["profit"].mean(axis=1))
    figure = Figure((9.5, 3.9), layout="constrained")
    labels = {"s": "base stock s (items)", "c": "base backlog c (orders)"}
    for axes, along, fixed in zip(figure.subplots(1, 2), "sc", "cs", strict=True):
        for k, value in enumerate(SLICES[along]):
            part = frame[frame[fixed] == value]
            axes.plot(part[along], part["profit"], label=f"{fixed} = {value}", ms=3.5, **series(k))
        axes.set(xlabel=labels[along], ylabel="profit per unit of time")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.grid()
        axes.legend(loc="lower right", ncols=2)
    figure.suptitle(f"Profit against s and c, with {times}")
    return figure, frame
