"""The report of a comparison."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, PercentFormatter

from evaluators.common import Array
from studies.views import display
from studies.views.pages.drawing import Plot, Section, canvas, legend, literal, series
from studies.views.wording import Found
from tuner.contest import summary
from tuner.storage.store import Record

MOST_STUDIES = 24
POINTS = 101
SPENT = "budget spent (evaluations)"


def sections(record: Record) -> list[Section]:
    found = record.result
    assert found
    budgets = np.unique(np.linspace(0, found["budget"], POINTS).round())
    studies = [reference["study"] for reference in found["references"]]
    tolerances = np.array([reference["tolerance"] for reference in found["references"]])
    regrets: dict[str, Array] = {}  # by strategy: study, repeat and budget; NaN for a failed run
    for row in found["results"]:
        shape = (len(studies), found["repeats"], len(budgets))
        own = regrets.setdefault(row["strategy"], np.full(shape, np.nan))
        if row["curve"]:
            place = (studies.index(row["study"]), row["repeat"])
            own[place] = summary.regrets_at(row["curve"], budgets)

    def plot(name: str, title: str, up: str, data: dict[str, Array], caption: str) -> Plot:
        figure, axes = canvas(SPENT, up, 3.6 + 0.2 * (len(data) // 3))
        axes.set_title(literal(title, 40), loc="left")
        legend(figure, _bands(axes, found, budgets, data))
        return Plot(name, figure, caption)

    band = f"Bands are {found['confidence'] * 100:g}% bootstrap intervals."
    within = {name: (x <= tolerances[:, None, None]).astype(float) for name, x in regrets.items()}
    caption = f"The share of runs whose recommendation is within the tolerance. {band}"
    overall = [plot("solved", "", "share of runs solved", within, caption)]
    overall[0].figure.axes[0].set_ylim(-0.02, 1.02)
    overall[0].figure.axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    if len(studies) > 1:
        scales = np.array(list(summary.scales(found).values()))[:, None, None]
        scaled = {name: x / scales for name, x in regrets.items()}
        caption = f"Mean regret over all studies. {band}"
        overall.insert(
            0, plot("regret", "", "regret (share of that at the start)", scaled, caption)
        )
        _logarithmic(overall[0], 1e-3)
    each = []
    for k, study in enumerate(studies[:MOST_STUDIES]):
        own_data = {name: x[k : k + 1] for name, x in regrets.items()}
        caption = "Mean regret of what each strategy would recommend. Dotted: the tolerance."
        name = f"regret {study}" if len(studies) > 1 else "regret"
        each.append(plot(name, study, "regret (profit per unit of time)", own_data, caption))
        each[-1].figure.axes[0].axhline(tolerances[k], color="grey", linestyle=":", linewidth=1)
        _logarithmic(each[-1], tolerances[k] or 1e-3)
    opening, *tables = display.blocks(found)
    answer = Section("", [display.ranking(found), opening])
    if len(studies) == 1:
        return [answer, Section("Progress", [], each + overall), Section("Summary", tables)]
    title = "Each study" if len(each) == len(studies) else f"The first {MOST_STUDIES} studies"
    return [
        answer,
        Section("Progress", [], overall),
        Section("Summary", tables),
        Section(title, [], each),
    ]


def _bands(axes: Axes, found: Found, budgets: Array, data: dict[str, Array]) -> list[object]:
    studies, repeats, _ = next(iter(data.values())).shape
    draws = summary.resamples(studies, repeats)
    weights = (draws[..., None] == np.arange(repeats)).sum(axis=2).reshape(len(draws), -1)
    cut, lines = summary.tail(found["confidence"], repeats), []
    for k, (name, values) in enumerate(data.items()):
        flat = values.reshape(studies * repeats, -1)
        counts = weights @ ~np.isnan(flat[:, :1])
        means = weights @ np.nan_to_num(flat) / np.where(counts, counts, np.nan)
        look = series(k, marked=False)
        lines += axes.plot(budgets, means[0], label=literal(name), drawstyle="steps-post", **look)
        if counts[0]:
            low, high = np.quantile(means[counts[:, 0] > 0], [cut, 1 - cut], axis=0)
            axes.fill_between(
                budgets, low, high, step="post", color=look["color"], alpha=0.15, lw=0
            )
    axes.set_xlim(0, found["budget"])
    axes.grid()
    return list(lines)


def _logarithmic(plot: Plot, small: float) -> None:
    """Linear below `small`, so that a regret of 0 has a place."""
    axes = plot.figure.axes[0]
    axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(small)), linscale=0.6)
    axes.set_ylim(0, max(axes.dataLim.y1 * 1.3, small * 2))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
