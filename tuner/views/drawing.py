"""The sections and plots that make up a report, and the Matplotlib style that all plots share.

Figures are made without pyplot, so they need no display and leave no global state.
"""

import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from tuner.views.layout import Block, escape_controls

# Okabe and Ito's palette, for colour-blind readers. Series also differ in marker and dashes, for
# print in grey.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
MARKERS = "os^DvPX"
DASHES = ("-", "--", "-.", ":")
# The keywords of `Axes.plot` that mark the answer.
STAR: Any = {"marker": "*", "markersize": 15, "mec": "black", "mfc": "white", "linestyle": ""}

FIGURE_WIDTH = 4.6  # inches: narrow, so that its text can still be read on a phone
MAX_LABEL_LENGTH = 28  # characters: a longer label would crowd out the plot
# In characters: the width of a figure's legend, and what an entry takes beside its label.
LEGEND_WIDTH = 46
LEGEND_HANDLE_WIDTH = 6

STYLE: Any = {
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titlesize": 10.5,
    "axes.formatter.useoffset": False,
    "grid.color": "#e3e7eb",
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "lines.markersize": 5,
    "pdf.fonttype": 42,  # TrueType, since journals refuse Type 3
    "svg.fonttype": "none",  # the browser then draws names in any script
    "svg.hashsalt": "line-tuner",  # the same plot then has the same ids every time
    "text.usetex": False,
}


def _format_tick(value: float, _position: int) -> str:
    """Write a tick's number with commas between thousands, and with a true minus sign."""
    text = f"{value + 0.0:,.10g}"  # adding 0.0 turns -0.0 into 0.0
    return text.replace("-", "−")


THOUSANDS = FuncFormatter(_format_tick)


class Plot(NamedTuple):
    """One figure of a report.

    Attributes:
        name: Its key among a result's figures, from which the name of its exported file is made.
        figure: The Matplotlib figure.
        caption: The sentence below it, which is also its description for a screen reader.
    """

    name: str
    figure: Figure
    caption: str


class Section(NamedTuple):
    """One section of a report.

    Attributes:
        title: Its heading, which is empty for the answer at the top of the page.
        blocks: Its paragraphs, tables and other blocks.
        plots: The plots that follow those.
        folded: Whether it is collapsed until the reader opens it.
    """

    title: str
    blocks: Sequence[Block]
    plots: Sequence[Plot] = ()
    folded: bool = False


class Picture(Figure):
    """A figure that shows itself in a notebook, even one that has not imported pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with plot_style():
            self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


class Pictures(dict[str, Figure]):
    """Figures by name, which a notebook shows side by side."""

    def _repr_html_(self) -> str:
        images = []
        for name, figure in self.items():
            image = inline_svg(Plot(name, figure, caption=name))
            images.append(image.replace("<svg ", '<svg width="460" ', 1))
        return "".join(images)


def figures_of(sections: Sequence[Section]) -> Pictures:
    """Collect the figures of all these sections, by the names of their plots."""
    figures = Pictures()
    for section in sections:
        for plot in section.plots:
            figures[plot.name] = plot.figure
    return figures


@contextmanager
def plot_style() -> Iterator[None]:
    """Put `STYLE` in force, and silence warnings about characters that the font does not have."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_figure(across: str, up: str, height: float = 3.5) -> tuple[Figure, Axes]:
    """Make a figure of the standard width, and return it with its one pair of axes.

    Args:
        across: The label of the horizontal axis.
        up: The label of the vertical axis.
        height: The height of the figure, in inches.
    """
    figure = Picture((FIGURE_WIDTH, height), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=across, ylabel=up)
    return figure, axes


def series_style(k: int, marked: bool = True) -> Mapping[str, Any]:
    """Return the keywords of `Axes.plot` for series number `k`, with a marker if it is `marked`."""
    style = {
        "color": COLOURS[k % len(COLOURS)],
        "linestyle": DASHES[k % len(DASHES)],
    }
    if marked:
        style["marker"] = MARKERS[k % len(MARKERS)]
    return style


def add_legend(figure: Figure, handles: Sequence[Any]) -> None:
    """Add a legend below the plot, where it hides nothing, in as many columns as fit."""
    labels = [handle.get_label() for handle in handles]
    column_width = max(len(label) for label in labels) + LEGEND_HANDLE_WIDTH
    columns = max(1, LEGEND_WIDTH // column_width)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.2)


def safe_label(text: str, longest: int = MAX_LABEL_LENGTH) -> str:
    """Make a user's text into a label of at most `longest` characters, never read as a formula."""
    label = escape_controls(text)
    if len(label) > longest:
        label = label[: longest - 1] + "…"
    return label.replace("$", r"\$")


def inline_svg(plot: Plot) -> str:
    """Render a plot as an `<svg>` element for an HTML page, with its caption as its description."""
    buffer = io.StringIO()
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    with plot_style():
        plot.figure.savefig(buffer, format="svg", metadata=no_metadata)
    document = buffer.getvalue()
    # Inside HTML it needs no prologue and no namespaces, and takes its size from the page.
    opening_tag = re.search(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', document)
    assert opening_tag
    view_box = opening_tag[1]
    body = document[opening_tag.end() :]
    return f'<svg {view_box} role="img" aria-label="{escape(plot.caption)}">{body}'
