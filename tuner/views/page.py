"""A run as one HTML page."""

import os
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from tuner.views import files, layout
from tuner.views.drawing import Section, styled, svg
from tuner.views.finished import Finished


def write(run: Finished[Any], path: str | os.PathLike[str]) -> None:
    """Write the run's report, whole or not at all."""
    head = run.record
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
    )
    # All of these escape the text that they are given.
    templates.filters["blocks"] = lambda blocks: Markup(layout.as_html(blocks))
    templates.filters["text"] = lambda text: Markup(layout.marked_up(text))
    templates.filters["svg"] = lambda plot: Markup(svg(plot))
    with files.written_whole(path) as temporary, styled():
        repeat = Section(
            "To repeat this run",
            [layout.Code(run.inputs["command"])],
            folded=head.kind == "compare",
        )
        page = templates.get_template("page.html").render(
            name=layout.inert(head.name),
            head=head,
            date=run.date,
            warnings=layout.warning_sentences(head.warnings),
            sections=[*run.sections(), repeat],
        )
        temporary.write_text(page, encoding="utf-8")
