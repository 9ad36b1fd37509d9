"""Exporting a run as files: its table, its summary, its figures, or an Optuna study.

Each file is written under a temporary name. The files take their real names only when all of them
have been written, as the `ExitStack` that holds them closes.
"""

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
from tuner.views.layout import escape_controls

FilePath = str | os.PathLike[str]

FORMULA_PREFIXES = ("=", "+", "-", "@")  # a spreadsheet runs a cell that starts with one of these


class ExportRequest(NamedTuple):
    """Where to write each kind of export, with None for those that are not wanted.

    Attributes:
        csv: The file for the run's table.
        optuna: The SQLite file for an Optuna study of a search.
        summary: The `.csv` or `.tex` file for the summary of a comparison.
        figures: A `.pdf` file for all the figures, or a folder for one PDF each.
    """

    csv: FilePath | None
    optuna: FilePath | None
    summary: FilePath | None
    figures: FilePath | None


def export(run: Finished[Any], wanted: ExportRequest) -> None:
    """Write all the requested files, or none of them.

    Raises:
        InputError: Nothing is requested, a path is unsuitable or given twice, or this kind of run
            has no such export.
        StoreError: A file cannot be written.
    """
    paths = [Path(file).resolve() for file in wanted if file]
    if not paths:
        raise InputError("say what to write: --csv, --optuna, --summary or --figures, with a file")
    if len(set(paths)) < len(paths):
        raise InputError("two of the options name the same file")
    with ExitStack() as pending_files:
        if wanted.optuna:
            _export_optuna_study(run, wanted.optuna, pending_files)
        if wanted.csv:
            table = run.table()
            temporary = pending_files.enter_context(files.atomic_write(wanted.csv))
            _write_csv(table, temporary)
        if wanted.summary:
            _export_summary(run.summary(), Path(wanted.summary), pending_files)
        if wanted.figures:
            _export_figures(run.figures, Path(wanted.figures), pending_files)


def _export_optuna_study(run: Finished[Any], path: FilePath, pending_files: ExitStack) -> None:
    """Write a search as an Optuna study, which may replace only an earlier export."""
    table = run.history()
    trials = run.trials(table)
    optuna_study.check_replaceable(Path(path))
    temporary = pending_files.enter_context(files.atomic_write(path, database=True))
    optuna_study.write(run.record, table, trials, temporary)


def _export_summary(summary: Summary, path: Path, pending_files: ExitStack) -> None:
    """Write a summary as CSV or as LaTeX, according to the suffix of the path."""
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".tex"):
        raise InputError(f"{path}: a summary is written as .csv, or as .tex for LaTeX")
    temporary = pending_files.enter_context(files.atomic_write(path))
    if suffix == ".tex":
        temporary.write_text(summary.latex, encoding="utf-8")
    else:
        _write_csv(summary.table, temporary)


def _export_figures(
    draw: Callable[[], Mapping[str, Any]], path: Path, pending_files: ExitStack
) -> None:
    """Write the figures that `draw` returns as the pages of one PDF, or as PDFs in a folder."""
    from matplotlib.backends.backend_pdf import PdfPages

    from tuner.views.drawing import plot_style

    if path.suffix.lower() == ".pdf":
        figures_by_file = {path: list(draw().values())}
    else:
        _make_figure_folder(path)
        figures_by_file = _one_file_each(draw(), path)
    for file, figures in figures_by_file.items():
        temporary = pending_files.enter_context(files.atomic_write(file, pdf=True))
        with plot_style(), PdfPages(temporary) as pages:
            for figure in figures:
                pages.savefig(figure)


def _make_figure_folder(path: Path) -> None:
    """Make the folder if it is missing, unless its name looks like that of a file."""
    if path.suffix and not path.is_dir():
        raise InputError(f"{path}: figures are written to a .pdf, or to a folder as one PDF each")
    try:
        path.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot make this folder: {error.strerror}") from None


def _one_file_each(figures: Mapping[str, Any], folder: Path) -> dict[Path, list[Any]]:
    """Give each figure a file of its own in the folder, with a safe form of the figure's name."""
    figures_by_file: dict[Path, list[Any]] = {}
    for name, figure in figures.items():
        safe_name = re.sub(r"[^\w-]+", "-", name)
        stem = safe_name[: files.MAX_STEM_LENGTH].lower()
        while folder / f"{stem}.pdf" in figures_by_file:
            stem += "-"
        figures_by_file[folder / f"{stem}.pdf"] = [figure]
    return figures_by_file


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table as CSV, with its cells and its header made safe for a spreadsheet."""
    # `DataFrame.map` is no use here: it would turn a 5 in a column that has a None into 5.0.
    convert_cells = np.frompyfunc(_safe_cell, 1, 1)
    values = convert_cells(table.to_numpy(object))
    header = table.columns.map(_safe_cell)
    safe_table = pd.DataFrame(values, columns=header, dtype=object)
    safe_table.to_csv(path, index=False, errors="backslashreplace")


def _safe_cell(value: Any) -> Any:
    """Write a list or dict as JSON, and put an apostrophe before text that looks like a formula."""
    if isinstance(value, list | dict):
        return json.dumps(value)
    if not isinstance(value, str):
        return value
    text = escape_controls(value)
    if text.lstrip().startswith(FORMULA_PREFIXES):
        return f"'{text}"
    return text
