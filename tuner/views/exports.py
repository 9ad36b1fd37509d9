"""A run as files: its table, its summary, its figures, or an Optuna study."""

import json
import os
import re
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tuner.errors import InputError
from tuner.views import files, optuna_study
from tuner.views.finished import Finished, Summary
from tuner.views.layout import inert

File = str | os.PathLike[str]


class ExportRequest(NamedTuple):
    csv: File | None
    optuna: File | None
    summary: File | None
    figures: File | None


def export(run: Finished[Any], wanted: ExportRequest) -> None:
    """All of them or none."""
    csv, optuna, summary, figures = wanted
    if not (paths := [Path(file).resolve() for file in wanted if file]):
        raise InputError("say what to write: --csv, --optuna, --summary or --figures, with a file")
    if len(set(paths)) < len(paths):
        raise InputError("two of the options name the same file")
    with ExitStack() as stack:
        if optuna:
            table = run.table()
            trials = run.trials(table)
            optuna_study.check_replaceable(Path(optuna))
            temporary = stack.enter_context(files.written_whole(optuna, database=True))
            optuna_study.write(run.record, table, trials, temporary)
        if csv:
            _write_table(run.table(), stack.enter_context(files.written_whole(csv)))
        if summary:
            _write_summary(run.summary(), Path(summary), stack)
        if figures:
            _write_figures(run.figures, Path(figures), stack)


def _write_table(table: pd.DataFrame, path: Path) -> None:
    values = np.frompyfunc(_cell, 1, 1)(table.to_numpy(object))  # `map` makes 5 beside None 5.0
    cells = pd.DataFrame(values, columns=table.columns.map(_cell), dtype=object)
    cells.to_csv(path, index=False, errors="backslashreplace")


def _write_summary(summary: Summary, path: Path, stack: ExitStack) -> None:
    if (suffix := path.suffix.lower()) not in (".csv", ".tex"):
        raise InputError(f"{path}: a summary is written as .csv, or as .tex for LaTeX")
    temporary = stack.enter_context(files.written_whole(path))
    if suffix == ".tex":
        temporary.write_text(summary.latex, encoding="utf-8")
    else:
        _write_table(summary.table, temporary)


def _write_figures(draw: Callable[[], Mapping[str, Any]], path: Path, stack: ExitStack) -> None:
    """One PDF with a page for each, or a folder with a PDF for each."""
    from matplotlib.backends.backend_pdf import PdfPages

    from tuner.views.drawing import styled

    if path.suffix.lower() == ".pdf":
        groups = {path: list(draw().values())}
    elif path.suffix and not path.is_dir():
        raise InputError(f"{path}: figures are written to a .pdf, or to a folder as one PDF each")
    else:
        try:
            path.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot make this folder: {error.strerror}") from None
        groups = {}
        for name, figure in draw().items():
            stem = re.sub(r"[^\w-]+", "-", name)[:50].lower()
            while path / f"{stem}.pdf" in groups:
                stem += "-"
            groups[path / f"{stem}.pdf"] = [figure]
    for file, figures in groups.items():
        temporary = stack.enter_context(files.written_whole(file, pdf=True))
        with styled(), PdfPages(temporary) as pages:
            for figure in figures:
                pages.savefig(figure)


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    if isinstance(value, list | dict):
        return json.dumps(value)
    if not isinstance(value, str):
        return value
    text = inert(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
