"""A comparison as tables, for a spreadsheet or a paper."""

import re

import pandas as pd

from tuner.compare import wording
from tuner.compare.records import ComparisonRecord, MacroreplicationRecord
from tuner.compare.summary import MEASURES, REGRETS
from tuner.views.layout import inert

SPECIAL = {x: f"\\{x}" for x in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break, these would be its arguments
    "*": "{*}",
}


def frame(result: ComparisonRecord) -> pd.DataFrame:
    """A row for each study and strategy. The study is empty in those over all."""
    table = []
    for rows in wording.by_study(result).values():
        places = {name: wording.places(rows, name) for name in REGRETS}
        for k, row in enumerate(rows):
            cells = {key: getattr(row, key) for key in ("study", "strategy", "runs", "failed")}
            for name in MEASURES:
                cells |= {f"{name}_{end}": x for end, x in getattr(row, name).dump().items()}
            table.append(cells | {f"{name}_place": own[k] for name, own in places.items()})
    return pd.DataFrame(table)


def latex(result: ComparisonRecord) -> str:
    """Studies by strategies, as a tabular that needs no package."""
    groups, lines = wording.by_study(result), []
    for study, rows in groups.items():
        cells = [_text("all (relative)" if study is None else study)]
        for row, place in zip(rows, wording.places(rows), strict=True):
            cell = "--" if row.regret.mean is None else wording.rounded(row.regret.mean)
            cell = re.sub(r"e\+?(-?)0*(\d+)", r"\\ensuremath{\\cdot10^{\1\2}}", cell)
            cell += f" ({row.failed} failed)" if row.failed else ""
            looks = {"best": rf"\textbf{{{cell}}}", "close": rf"\textit{{{cell}}}"}
            cells.append(looks.get(place, cell))
        lines += [*([r"\hline"] if study is None else []), " & ".join(cells) + r" \\"]
    header = " & ".join(["study", *(_text(row.strategy) for row in rows)])
    return "\n".join(
        [
            f"% Mean final regret over {result.repeats} repeats at a budget of {result.budget}.",
            "% Bold is the best of its row, and italic is too close to call against it.",
            rf"\begin{{tabular}}{{l{'r' * len(rows)}}}",
            *(r"\hline", header + r" \\", r"\hline", *lines, r"\hline"),
            "\\end{tabular}\n",
        ]
    )


def _text(text: str) -> str:
    return "".join(SPECIAL.get(x, x) for x in inert(text))


def attempts(contest: ComparisonRecord) -> pd.DataFrame:
    """A row for each study, strategy and repeat."""
    return pd.DataFrame([_attempt(attempt, contest.budget) for attempt in contest.results])


def _attempt(run: MacroreplicationRecord, budget: int) -> dict[str, object]:
    row: dict[str, object] = {
        key: getattr(run, key) for key in ("study", "strategy", "repeat", "status")
    }
    point = run.policy or dict.fromkeys(run.start)
    row |= {
        f"{name}_" if name in (*MacroreplicationRecord.model_fields, "area") else name: x
        for name, x in point.items()
    }
    row |= {key: getattr(run, key) for key in ("spent", "customers", "seconds", "regret")}
    area = run.area(budget) if run.curve else None
    return row | {"area": area, "curve": [list(step) for step in run.curve], "error": run.error}
