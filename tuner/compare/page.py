"""The report of a comparison."""

import numpy as np
from matplotlib.ticker import FuncFormatter, PercentFormatter

from tuner.compare import wording
from tuner.compare.curves import Bands, Curves
from tuner.compare.records import ComparisonRecord
from tuner.views.drawing import Plot, Section, canvas, legend, literal, series
from tuner.views.layout import Block

SPENT = "budget spent (evaluations)"


def sections(contest: ComparisonRecord, curves: Curves) -> list[Section]:
    studies = contest.references

    def plot(name: str, title: str, up: str, bands: Bands, caption: str) -> Plot:
        figure, axes = canvas(SPENT, up, 3.6 + 0.2 * (len(bands) // 3))
        axes.set_title(literal(title, 40), loc="left")
        lines = []
        for k, (strategy, (mean, ends)) in enumerate(bands.items()):
            look, label = series(k, marked=False), literal(strategy)
            lines += axes.plot(curves.budgets, mean, label=label, drawstyle="steps-post", **look)
            if ends is not None:
                low, high = ends
                axes.fill_between(
                    curves.budgets, low, high, step="post", color=look["color"], alpha=0.15, lw=0
                )
        axes.set_xlim(0, contest.budget)
        axes.grid()
        legend(figure, lines)
        return Plot(name, figure, caption)

    band = f"Bands are {contest.confidence * 100:g}% bootstrap intervals."
    caption = f"The share of runs whose recommendation is within the tolerance. {band}"
    overall = [plot("solved", "", "share of runs solved", curves.solved, caption)]
    overall[0].figure.axes[0].set_ylim(-0.02, 1.02)
    overall[0].figure.axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    if len(studies) > 1:
        up, caption = "regret (share of that at the start)", f"Mean regret over all studies. {band}"
        overall.insert(0, plot("regret", "", up, curves.regret, caption))
        lowest = min(np.nanmin(band.mean, initial=1) for band in curves.regret.values())
        _logarithmic(overall[0], max(1e-3, lowest))
    each = []
    for reference, bands in zip(studies, curves.by_study, strict=False):
        caption = "Mean regret of what each strategy would recommend. Dotted: the tolerance."
        name = f"regret {reference.study}" if len(studies) > 1 else "regret"
        up = "regret" if reference.direction else "regret (profit per unit of time)"
        each.append(plot(name, reference.study, up, bands, caption))
        each[-1].figure.axes[0].axhline(reference.tolerance, color="grey", linestyle=":", lw=1)
        _logarithmic(each[-1], reference.tolerance or 1e-3)
    first, *others = wording.verdicts(contest)
    answer = Section("", [first, *others, wording.table(contest), *wording.errors(contest)])
    measures: list[Block] = [wording.overall(contest), wording.protocol(contest)]
    if len(studies) == 1:
        return [answer, Section("Progress", [], each + overall), Section("Every measure", measures)]
    title = "each study" if len(each) == len(studies) else f"the first {len(each)} studies"
    return [
        answer,
        Section("Progress", [], overall),
        Section("Every measure", measures, folded=True),
        Section("Tables for each study", wording.each_study(contest), folded=True),
        Section(f"Progress on {title}", [], each, folded=True),
    ]


def _logarithmic(plot: Plot, small: float) -> None:
    """Linear below `small`, so that a regret of 0 has a place."""
    axes = plot.figure.axes[0]
    axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(small)), linscale=0.6)
    axes.set_ylim(0, max(axes.dataLim.y1 * 1.3, small * 2))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
