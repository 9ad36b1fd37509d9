"""The arguments and flags of the commands, as annotations that Typer reads.

Most flags are made from the options that the Python calls declare, by the decorator `taking`. The
aliases below it are the arguments and flags that only the command line has.
"""

from collections.abc import Callable, Container
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

from studies.definition.options import STRATEGY_HELP
from tuner.options import DeclaredOption, OptionGroup, keywords

Command = TypeVar("Command", bound=Callable[..., Any])


def taking(
    *groups: type[OptionGroup], without: Container[str] = ()
) -> Callable[[Command], Command]:
    """Return a decorator that gives a command a flag for each declared option.

    The command receives the flags' values in its `**options`.

    Args:
        *groups: The dataclasses whose fields declare the options.
        without: The names of options that the command does not take.
    """
    return keywords(*groups, without=without, describe=_default_and_annotation)


def _default_and_annotation(declared: DeclaredOption) -> tuple[None, Any] | None:
    """Describe an option as a parameter for Typer, or return None if it is for Python alone.

    The default is always None, which means "not given", so that a study's own default can apply.
    """
    option = declared.option
    if not option:
        return None
    value_type: Any = declared.kind
    if option.repeats:
        value_type = list[str]
    parser = None
    if value_type is float:
        parser = _number_or_text
    name = declared.name.replace("_", "-")
    if value_type is bool and declared.default is None:  # it can be turned on, or off
        name = f"{name}/--no-{name}"
    flag = _option(name, option.metavar, option.help, parser)
    return None, Annotated[value_type | None, flag]


def _option(
    name: str, metavar: str, help: str, parser: Callable[[str], object] | None = None
) -> Any:
    """Return Typer's description of the flag `--name`. Its `help` must state any default itself."""
    return Option(f"--{name}", metavar=metavar, help=help, show_default=False, parser=parser)


def _number_or_text(text: str) -> float | str:
    """Parse a number. Other text is kept, since it may be a number with its unit."""
    try:
        return float(text)
    except ValueError:
        return text


# What a command works on.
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

# The flags of `sweep` and `compare`.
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
        f"Once for each: {STRATEGY_HELP} Name one with ,label=A. "
        "Default: local, optuna and random.",
    ),
]
Repeats = Annotated[int, _option("repeats", "N", "Independent runs of each strategy. Default: 10.")]

# The flags that most commands have.
Db = Annotated[str, _option("db", "FILE", "The SQLite store. Default: studies.db.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]

# Where `export`, `report`, `reproduce` and `init` write.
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

# What `fit` reads.
DataFile = Annotated[
    str, Argument(metavar="FILE", help="Times, orders or stops: CSV, TSV or xlsx.")
]
