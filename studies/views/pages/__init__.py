"""A run as one HTML page."""

import os
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from studies.common import files
from studies.views import layout
from studies.views.pages.drawing import Section, styled, svg
from tuner.records import Head


def write(head: Head, command: str, sections: list[Section], path: str | os.PathLike[str]) -> None:
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
    )
    # Both of these escape the text that they are given.
    templates.filters["blocks"] = lambda blocks: Markup(layout.as_html(blocks))
    templates.filters["svg"] = lambda plot: Markup(svg(plot))
    with files.written_whole(path) as temporary, styled():
        repeat = Section("To repeat this run", [layout.Code(command)])
        page = templates.get_template("page.html").render(
            name=layout.inert(head.name), head=head, sections=[*sections, repeat]
        )
        temporary.write_text(page, encoding="utf-8")
