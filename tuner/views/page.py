"""A run's report as one self-contained HTML page, filled in from the Jinja template `page.html`."""

import os
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from tuner.views import files, layout
from tuner.views.drawing import Section, inline_svg, plot_style
from tuner.views.finished import Finished


def write(run: Finished[Any], path: str | os.PathLike[str]) -> None:
    """Write the run's report to a file, whole or not at all.

    Raises:
        InputError: The path is not suitable for a report.
        StoreError: The file cannot be written.
    """
    with files.atomic_write(path) as temporary, plot_style():
        temporary.write_text(_render(run), encoding="utf-8")


def _render(run: Finished[Any]) -> str:
    """Return the HTML of the run's own sections, followed by the command that repeats the run."""
    record = run.record
    how_to_repeat = Section(
        title="To repeat this run",
        blocks=[layout.Code(run.inputs["command"])],
        folded=record.kind == "compare",
    )
    template = _template_environment().get_template("page.html")
    return template.render(
        name=layout.escape_controls(record.name),
        head=record,
        date=run.date,
        warnings=layout.warning_sentences(record.warnings),
        sections=[*run.sections(), how_to_repeat],
    )


def _template_environment() -> Environment:
    """Return a Jinja environment that escapes all text, with the filters that the template uses."""
    loader = FileSystemLoader(Path(__file__).parent)
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    # Each of these functions escapes the text that it is given, so its result is safe as markup.
    environment.filters["blocks"] = lambda blocks: Markup(layout.as_html(blocks))
    environment.filters["text"] = lambda text: Markup(layout.text_as_html(text))
    environment.filters["svg"] = lambda plot: Markup(inline_svg(plot))
    return environment
