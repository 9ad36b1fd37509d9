"""A run as one HTML page."""

import os
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from tuner.records import Head
from tuner.views import files, layout
from tuner.views.drawing import Section, styled, svg


def write(
    head: Head, command: str, date: str, sections: list[Section], path: str | os.PathLike[str]
) -> None:
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
    )
    # All of these escape the text that they are given.
    templates.filters["blocks"] = lambda blocks: Markup(layout.as_html(blocks))
    templates.filters["text"] = lambda text: Markup(layout.marked_up(text))
    templates.filters["svg"] = lambda plot: Markup(svg(plot))
    with files.written_whole(path) as temporary, styled():
        repeat = Section(
            "To repeat this run", [layout.Code(command)], folded=head.kind == "compare"
        )
        page = templates.get_template("page.html").render(
            name=layout.inert(head.name), head=head, date=date, sections=[*sections, repeat]
        )
        temporary.write_text(page, encoding="utf-8")
