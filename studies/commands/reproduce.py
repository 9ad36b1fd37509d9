"""The tables and figures of Economopoulos and Kouikoglou (2010), computed by the product."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evaluators import Analytic, Compiled, Evaluator
from studies.commands.results import Unstored
from studies.commands.sweep import sweep
from studies.commands.tune import tune
from studies.definition.study import load
from studies.records import Measured, PaperRow, PaperTable, Reproduction, Tuning
from studies.views.pages import paper
from tuner import InputError
from tuner.version import __version__
from tuner.views import files
from tuner.views.drawing import styled
from tuner.views.layout import at_most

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


def reproduce(out: str | os.PathLike[str] = "reproduction", **options: Any) -> Unstored:
    """Write the paper's Tables 2 to 4 and Figures 2 to 4 to a folder, as CSV and PNG."""
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        raise InputError(f"{out}: cannot make this folder: {error}") from None

    def rows(key: str, values: Any) -> list[Tuning]:
        return list(sweep(load("paper"), {key: list(values)}, **options).record.rows)

    tables = [
        _table(2, "demand rate", TABLE_2, rows("demand.rate", TABLE_2)),
        _table(3, "QLT", TABLE_3, rows("qlt", TABLE_3)),
        _table(4, "study", TABLE_4, [tune(x, **options).record for x in TABLE_4]),
    ]
    by_cost = {name: rows(f"economics.{name}", values) for name, values in COSTS.items()}
    simulator = Compiled(load("paper-erlang2").line, seed=options.get("seed") or 0)
    frames = {f"table{table.table}": pd.DataFrame(table.dump()["rows"]) for table in tables}
    frames["figure2"] = pd.DataFrame(
        {"cost": name, "value": value, "policy": kind, **x.policy.dump(), "profit": x.profit.mean}
        for name, runs in by_cost.items()
        for value, run in zip(COSTS[name], runs, strict=True)
        for kind, x in _kinds(run).items()
    )
    frames |= {"figure3": _slices(Analytic(load("paper").line)), "figure4": _slices(simulator)}
    written = []
    with styled():
        figures = {
            "figure2": paper.against_costs(by_cost),
            "figure3": paper.slices(frames["figure3"], SLICES, "exponential times"),
            "figure4": paper.slices(frames["figure4"], SLICES, "Erlang-2 times"),
        }
        for name, figure in figures.items():
            written.append(folder / f"{name}.png")
            with files.written_whole(written[-1]) as temporary:
                figure.savefig(temporary, dpi=150)
    for name, frame in frames.items():
        written.append(folder / f"{name}.csv")
        with files.written_whole(written[-1]) as temporary:
            frame.to_csv(temporary, index=False)
    head = {"version": __version__, "kind": "reproduce", "status": "done"}
    return Unstored(
        Reproduction(**head, tables=tables, notes=NOTES, files=sorted(map(str, written)))
    )


def _kinds(run: Tuning) -> dict[str, Measured]:
    return {kind: best for kind, best in run.kinds.items() if best}


def _table(number: int, varied: str, published: Published, runs: list[Tuning]) -> PaperTable:
    rows = [
        PaperRow(
            case=case,
            policy=kind,
            s=ours.policy.s,
            c=ours.policy.c,
            profit=ours.profit.mean,
            half_width=ours.profit.half_width,
            published_s=s,
            published_c=c,
            published_profit=profit,
            explanation="",
        )
        for (case, cells), run in zip(published.items(), runs, strict=True)
        for (kind, ours), (s, c, profit) in zip(_kinds(run).items(), cells, strict=True)
    ]
    for row in rows:
        row.explanation = _explanation(number, row)
    return PaperTable(table=number, varied=varied, rows=rows)


def _explanation(number: int, row: PaperRow) -> str:
    theirs = (row.published_s, row.published_c)
    same, off = theirs == (row.s, row.c), abs(row.profit - row.published_profit)
    if same and off <= 0.005:
        return ""
    if same and (number, row.case, row.policy) == MISPRINT:
        return "a misprint in the paper: its own formulas give our value"
    if number < 4 or off > ACCURACY * row.published_profit + (row.half_width or 0):
        return "not explained: this is a fault"
    if same:
        return "the paper's simulation is good to ±0.5%"
    line = load(str(row.case)).line
    evaluator = (Compiled if row.half_width else Analytic)(line)
    loss = evaluator(row.s, row.c) - evaluator(*theirs)
    gap = at_most(abs(loss))
    return f"a near tie: the two policies are about {gap} apart, and the paper is good to ±0.5%"


def _slices(evaluator: Evaluator) -> pd.DataFrame:
    grid = np.indices((LARGEST + 1, LARGEST + 1)).reshape(2, -1).T
    frame = pd.DataFrame(grid, columns=["s", "c"])
    frame = frame[frame["c"].isin(SLICES["s"]) | frame["s"].isin(SLICES["c"])]
    return frame.assign(profit=evaluator.evaluate(frame.to_numpy())["profit"].mean(axis=1))
