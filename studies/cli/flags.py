"""The arguments and options of the commands, beyond those that the Python calls declare."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from typer import Argument, Option

from studies.definition.options import STRATEGIES
from tuner.options import Declared, keywords


def _option(
    name: str, metavar: str, help: str, parser: Callable[[str], object] | None = None
) -> Any:
    return Option(f"--{name}", metavar=metavar, help=help, show_default=False, parser=parser)


def _number_or_text(text: str) -> float | str:
    """Text may be a number with its unit."""
    try:
        return float(text)
    except ValueError:
        return text


def _flag(declared: Declared) -> tuple[None, Any] | None:
    """A flag that is left out is None, so that a study's own default can apply."""
    if not (option := declared.option):
        return None
    kind = list[str] if option.repeats else declared.kind
    parser = _number_or_text if kind is float else None
    name = declared.name.replace("_", "-")
    if kind is bool and declared.default is None:
        name = f"{name}/--no-{name}"
    flag = _option(name, option.metavar, option.help, parser)
    return None, Annotated[kind | None, flag]


taking = partial(keywords, describe=_flag)

Study = Annotated[
    str, Argument(metavar="STUDY", help="A study file, or a bundled study such as paper.")
]
Studies = Annotated[
    list[str],
    Argument(
        metavar="STUDY...",
        help="Study files, bundled studies, black boxes as file.py:name, or the suites benchmark "
        "and literature.",
    ),
]
Run = Annotated[str, Argument(metavar="RUN", help="A run's id, or last.")]

Vary = Annotated[
    list[str],
    _option(
        "vary", "KEY=A,B,C", "A key and its values, or a range like 2:12:2. Several make a grid."
    ),
]
Strategies = Annotated[
    list[str] | None,
    _option(
        "strategy",
        "NAME",
        f"Once for each: {STRATEGIES} Name one with ,label=A. Default: local, optuna and random.",
    ),
]
Repeats = Annotated[int, _option("repeats", "N", "Independent runs of each strategy. Default: 10.")]
Db = Annotated[str, _option("db", "FILE", "The SQLite store. Default: studies.db.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]

Csv = Annotated[str | None, _option("csv", "FILE", "Write the run as a table.")]
Optuna = Annotated[str | None, _option("optuna", "FILE", "Write it as an Optuna SQLite study.")]
Summary = Annotated[
    str | None, _option("summary", "FILE", "Write a comparison's summary, as .csv or .tex.")
]
Figures = Annotated[
    str | None, _option("figures", "PATH", "Write the plots to a .pdf, or to a folder as one each.")
]
Page = Annotated[str, _option("out", "FILE", "The page to write. Default: report.html.")]
Folder = Annotated[str, _option("out", "DIR", "The folder to fill. Default: reproduction.")]
NewFile = Annotated[str, Argument(metavar="[FILE]", help="Where to write it.")]

DataFile = Annotated[
    str, Argument(metavar="FILE", help="Times, orders or stops: CSV, TSV or xlsx.")
]
