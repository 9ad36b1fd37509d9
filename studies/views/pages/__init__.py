"""A run as one HTML page, and its plots as Matplotlib figures."""

import os
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from studies.common import files
from studies.views import layout
from studies.views.pages import compared, swept, tuned
from studies.views.pages.drawing import Section, styled, svg
from tuner.storage.store import Record

SECTIONS = {"tune": tuned.sections, "sweep": swept.sections, "compare": compared.sections}


def figures(record: Record) -> dict[str, Figure]:
    with styled():
        sections = SECTIONS[record.kind](record)
    return {plot.name: plot.figure for section in sections for plot in section.plots}


def write(record: Record, path: str | os.PathLike[str]) -> None:
    assert record.result
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
    )
    # Both of these escape the text that they are given.
    templates.filters["blocks"] = lambda blocks: Markup(layout.as_html(blocks))
    templates.filters["svg"] = lambda plot: Markup(svg(plot))
    with files.written_whole(path) as temporary, styled():
        repeat = Section("To repeat this run", [layout.Code(record.inputs["command"])])
        page = templates.get_template("page.html").render(
            name=layout.inert(record.name),
            found=record.result,
            sections=[*SECTIONS[record.kind](record), repeat],
        )
        temporary.write_text(page, encoding="utf-8")
