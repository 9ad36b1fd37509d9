"""A comparison as tables to export: frames for a spreadsheet, and LaTeX for a paper."""

import re

import pandas as pd

from tuner.compare import wording
from tuner.compare.records import ComparisonRecord, MacroreplicationRecord, StrategySummary
from tuner.compare.summary import MEASURES, REGRET_MEASURES
from tuner.views.layout import escape_controls

LATEX_ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break, these would be its arguments
    "*": "{*}",
}
RULE = r"\hline"


def summary_frame(comparison: ComparisonRecord) -> pd.DataFrame:
    """Return a row for each study and strategy. The study is empty in the rows over all studies."""
    table = []
    for summaries in wording.by_study(comparison).values():
        standings = {measure: wording.standings(summaries, measure) for measure in REGRET_MEASURES}
        for index, summary in enumerate(summaries):
            row = _summary_row(summary)
            for measure in REGRET_MEASURES:
                row[f"{measure}_place"] = standings[measure][index]
            table.append(row)
    return pd.DataFrame(table)


def _summary_row(summary: StrategySummary) -> dict[str, object]:
    """Return a summary's cells, with columns such as regret_mean, regret_low and regret_high."""
    row: dict[str, object] = {
        "study": summary.study,
        "strategy": summary.strategy,
        "runs": summary.runs,
        "failed": summary.failed,
    }
    for measure in MEASURES:
        estimate = getattr(summary, measure)
        for part, value in estimate.dump().items():
            row[f"{measure}_{part}"] = value
    return row


def runs_frame(comparison: ComparisonRecord) -> pd.DataFrame:
    """Return a row for each study, strategy and repeat."""
    return pd.DataFrame([_run_row(run, comparison.budget) for run in comparison.results])


def _run_row(run: MacroreplicationRecord, budget: int) -> dict[str, object]:
    """Return one run's cells. A variable whose name is taken gets an underscore after it."""
    row: dict[str, object] = {
        "study": run.study,
        "strategy": run.strategy,
        "repeat": run.repeat,
        "status": run.status,
    }
    taken_names = {*MacroreplicationRecord.model_fields, "area"}
    point = run.policy or dict.fromkeys(run.start)  # a failed run has empty cells
    for name, value in point.items():
        column = f"{name}_" if name in taken_names else name
        row[column] = value
    return row | {
        "spent": run.spent,
        "customers": run.customers,
        "seconds": run.seconds,
        "regret": run.regret,
        "area": run.area(budget) if run.curve else None,
        "curve": [list(step) for step in run.curve],
        "error": run.error,
    }


def latex(comparison: ComparisonRecord) -> str:
    """Return the mean final regrets, studies by strategies, as a tabular that needs no package."""
    body = []
    for study, summaries in wording.by_study(comparison).items():
        if study is None:
            body.append(RULE)
            name = "all (relative)"
        else:
            name = _escape(study)
        cells = map(_latex_cell, summaries, wording.standings(summaries))
        body.append(_latex_row([name, *cells]))

    strategies = [_escape(summary.strategy) for summary in summaries]
    alignment = "l" + "r" * len(strategies)
    repeats = comparison.repeats
    lines = [
        f"% Mean final regret over {repeats} repeats at a budget of {comparison.budget}.",
        "% Bold is the best of its row, and italic is too close to call against it.",
        rf"\begin{{tabular}}{{{alignment}}}",
        RULE,
        _latex_row(["study", *strategies]),
        RULE,
        *body,
        RULE,
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _latex_cell(summary: StrategySummary, standing: str) -> str:
    """Return a mean final regret, in bold if it is the best and in italics if it is close."""
    cell = "--"
    if summary.regret.mean is not None:
        cell = wording.format_regret(summary.regret.mean)
    # An exponent such as e-05 becomes a power of ten.
    cell = re.sub(r"e\+?(-?)0*(\d+)", r"\\ensuremath{\\cdot10^{\1\2}}", cell)
    cell += wording.failure_note(summary)
    if standing == wording.BEST:
        return rf"\textbf{{{cell}}}"
    if standing == wording.CLOSE:
        return rf"\textit{{{cell}}}"
    return cell


def _latex_row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _escape(text: str) -> str:
    """Return a user's text in a form that LaTeX prints as it is."""
    return "".join(LATEX_ESCAPES.get(character, character) for character in escape_controls(text))
