"""The parts of a report, and the look that all plots share."""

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

from tuner.views.layout import Block, inert

# Okabe and Ito's colours. Series also differ in marker and dashes, for print in grey.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
MARKERS, DASHES = "os^DvPX", ("-", "--", "-.", ":")
STAR: Any = {"marker": "*", "markersize": 15, "mec": "black", "mfc": "white", "linestyle": ""}
THOUSANDS = FuncFormatter(lambda value, _: f"{value + 0.0:,.10g}".replace("-", "−"))
WIDTH = 4.6  # inches: narrow, so that its text can still be read on a phone
LONGEST_LABEL = 28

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
    "svg.hashsalt": "line-tuner",
    "text.usetex": False,
}


class Picture(Figure):
    """It shows in a notebook that has not imported pyplot."""

    def _repr_png_(self) -> bytes:
        with styled():
            self.savefig(drawn := io.BytesIO(), format="png", dpi=110)
        return drawn.getvalue()


class Pictures(dict[str, Figure]):
    def _repr_html_(self) -> str:
        return "".join(
            svg(Plot(name, x, name)).replace("<svg ", '<svg width="460" ', 1)
            for name, x in self.items()
        )


class Plot(NamedTuple):
    name: str
    figure: Figure
    caption: str


class Section(NamedTuple):
    title: str  # empty for the answer at the top
    blocks: Sequence[Block]
    plots: Sequence[Plot] = ()
    folded: bool = False


def pictures(sections: Sequence[Section]) -> Pictures:
    return Pictures({plot.name: plot.figure for section in sections for plot in section.plots})


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def canvas(across: str, up: str, height: float = 3.5) -> tuple[Figure, Axes]:
    """A figure with one pair of labelled axes. It needs no display and no global state."""
    figure = Picture((WIDTH, height), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=across, ylabel=up)
    return figure, axes


def series(k: int, marked: bool = True) -> Mapping[str, Any]:
    look = {"color": COLOURS[k % len(COLOURS)], "linestyle": DASHES[k % len(DASHES)]}
    return look | ({"marker": MARKERS[k % len(MARKERS)]} if marked else {})


def legend(figure: Figure, handles: Sequence[Any]) -> None:
    """Below the plot, where it hides nothing."""
    labels = [handle.get_label() for handle in handles]
    columns = max(1, 46 // (max(map(len, labels)) + 6))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.2)


def literal(text: str, longest: int = LONGEST_LABEL) -> str:
    """A user's text as a label: short, and never read as a formula."""
    text = inert(text)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def svg(plot: Plot) -> str:
    drawn = io.StringIO()
    unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    with styled():
        plot.figure.savefig(drawn, format="svg", metadata=unsigned)
    text = drawn.getvalue()
    # Inside HTML it needs no prologue and no namespaces, and takes its size from the page.
    opening = re.search(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', text)
    assert opening
    label = escape(plot.caption)
    return f'<svg {opening[1]} role="img" aria-label="{label}">{text[opening.end() :]}'
