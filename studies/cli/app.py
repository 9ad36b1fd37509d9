"""The command `tuner`. It only passes arguments to the Python calls and prints what they return."""

import json
from collections.abc import Callable
from typing import Annotated, Any

import typer

import studies
from studies.cli import console, flags
from studies.commands import history
from studies.commands.compare import REPEATS
from studies.commands.compare import compare as comparing
from studies.commands.history import DEFAULT_DB
from studies.commands.results import Run
from studies.definition.study import write_template
from studies.views import display
from studies.views.layout import inert

app = typer.Typer(
    help="Find the most profitable base stock, backlog and quoted lead time for a production line."
    "\n\nExample: tuner tune paper",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _version(wanted: bool) -> None:
    if wanted:
        print(studies.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def _run(call: Callable[..., Any], arguments: dict[str, Any]) -> None:
    as_json = arguments.pop("as_json")
    with console.command(as_json):
        with console.working() as progress:
            found = call(**arguments, progress=progress).to_dict()
        console.emit(found, as_json)
    if found["status"] == "infeasible":
        raise typer.Exit(console.INFEASIBLE)


def _tell(as_json: bool, text: str, **found: Any) -> None:
    print(json.dumps({"version": studies.__version__, **found}, indent=2) if as_json else text)


@app.command()
def tune(
    study: flags.Study,
    s: flags.S = None,
    c: flags.C = None,
    qlt: flags.Qlt = None,
    set: flags.Set = None,
    evaluator: flags.Evaluator = None,
    strategy: flags.Strategy = None,
    replications: flags.Replications = None,
    customers: flags.Customers = None,
    warmup: flags.Warmup = None,
    budget: flags.Budget = None,
    tolerance: flags.Tolerance = None,
    confidence: flags.Confidence = None,
    start: flags.Start = None,
    seed: flags.Seed = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    db: flags.Db = DEFAULT_DB,
    as_json: flags.Json = False,
) -> None:
    """Find the best policy, beside the best LS and MTO. Run again, it resumes.

    Example: tuner tune paper --set demand.rate=3
    """
    _run(studies.tune, dict(locals()))


@app.command()
def evaluate(
    study: flags.Study,
    s: flags.S = None,
    c: flags.C = None,
    qlt: flags.Qlt = None,
    set: flags.Set = None,
    evaluator: flags.Evaluator = None,
    replications: flags.Replications = None,
    customers: flags.Customers = None,
    warmup: flags.Warmup = None,
    confidence: flags.Confidence = None,
    seed: flags.Seed = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    db: Annotated[str | None, typer.Option(hidden=True)] = None,
    as_json: flags.Json = False,
) -> None:
    """Print the metrics of one policy. Nothing is stored.

    Example: tuner evaluate paper --s 11 --c 3
    """
    # --db is let through, so that a script can give every command the same options.
    _run(studies.evaluate, {name: value for name, value in locals().items() if name != "db"})


@app.command()
def sweep(
    study: flags.Study,
    vary: flags.Vary,
    s: flags.S = None,
    c: flags.C = None,
    qlt: flags.Qlt = None,
    set: flags.Set = None,
    evaluator: flags.Evaluator = None,
    strategy: flags.Strategy = None,
    replications: flags.Replications = None,
    customers: flags.Customers = None,
    warmup: flags.Warmup = None,
    budget: flags.Budget = None,
    tolerance: flags.Tolerance = None,
    confidence: flags.Confidence = None,
    start: flags.Start = None,
    seed: flags.Seed = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    db: flags.Db = DEFAULT_DB,
    as_json: flags.Json = False,
) -> None:
    """Tune once for each value of some keys.

    Example: tuner sweep paper --vary demand.rate=3,4,4.95
    """
    _run(studies.sweep, dict(locals()))


@app.command()
def compare(
    studies: flags.Studies,
    strategies: flags.Strategies = None,
    repeats: flags.Repeats = REPEATS,
    s: flags.S = None,
    c: flags.C = None,
    qlt: flags.Qlt = None,
    set: flags.Set = None,
    evaluator: flags.Evaluator = None,
    replications: flags.Replications = None,
    customers: flags.Customers = None,
    warmup: flags.Warmup = None,
    budget: flags.Budget = None,
    tolerance: flags.Tolerance = None,
    confidence: flags.Confidence = None,
    start: flags.Start = None,
    seed: flags.Seed = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    db: flags.Db = DEFAULT_DB,
    as_json: flags.Json = False,
) -> None:
    """Compare search strategies at an equal budget, by default of 100.

    Example: tuner compare paper --strategy local --strategy random --repeats 5 --budget 60
    """
    _run(comparing, dict(locals()))


@app.command()
def fit(
    file: flags.DataFile,
    column: flags.Columns = None,
    sheet: flags.Sheet = None,
    range: flags.Range = None,
    stations_in: flags.StationsIn = None,
    station_column: flags.StationColumn = None,
    time_column: flags.TimeColumn = None,
    start_column: flags.StartColumn = None,
    end_column: flags.EndColumn = None,
    where: flags.Where = None,
    unit: flags.Unit = "s",
    decimal: flags.Decimal = None,
    delimiter: flags.Delimiter = None,
    encoding: flags.Encoding = None,
    date_order: flags.DateOrder = None,
    durations: flags.Durations = None,
    timezone: flags.Timezone = None,
    as_json: flags.Json = False,
) -> None:
    """Turn measured times into stations to paste into a study.

    Example: tuner fit times.csv --unit min
    """
    arguments = {name: value for name, value in locals().items() if name != "as_json"}
    with console.command():
        console.emit(studies.fit(**arguments).to_dict(), as_json)


@app.command()
def init(
    file: flags.NewFile = "study.toml",
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help="Copy this bundled study, with its data.")
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """Write a commented study file to edit. It never overwrites.

    Example: tuner init my-line.toml
    """
    with console.command():
        written = [str(path) for path in write_template(file, example)]
        text = f"Wrote {' and '.join(written)}. Edit the study, then run: tuner tune {file}"
        _tell(as_json, inert(text), files=written)


@app.command("list")
def list_runs(db: flags.Db = DEFAULT_DB, as_json: flags.Json = False) -> None:
    """List the stored runs.

    Example: tuner list --db studies.db
    """
    with console.command():
        runs = studies.runs(db)
        _tell(as_json, display.listed(runs), runs=runs)


@app.command()
def show(run: flags.Run = "last", db: flags.Db = DEFAULT_DB, as_json: flags.Json = False) -> None:
    """Print a stored run.

    Example: tuner show last
    """
    with console.command():
        console.emit(history.summary(run, db), as_json)


@app.command()
def export(
    run: flags.Run = "last",
    csv: flags.Csv = None,
    optuna: flags.Optuna = None,
    db: flags.Db = DEFAULT_DB,
    as_json: flags.Json = False,
) -> None:
    """Write a stored run as a CSV table or an Optuna study.

    Example: tuner export last --csv policies.csv --optuna optuna.db
    """
    with console.command():
        Run(history.record(run, db)).export(csv=csv, optuna=optuna)
        _wrote(as_json, [file for file in (csv, optuna) if file])


@app.command()
def report(
    run: flags.Run = "last",
    out: flags.Page = "report.html",
    db: flags.Db = DEFAULT_DB,
    as_json: flags.Json = False,
) -> None:
    """Write a stored run as one HTML page that needs no network.

    Example: tuner report last --out report.html
    """
    with console.command():
        Run(history.record(run, db)).report(out)
        _wrote(as_json, [out])


def _wrote(as_json: bool, files: list[str]) -> None:
    _tell(as_json, inert(f"Wrote {' and '.join(files)}."), files=files)


@app.command()
def reproduce(
    out: flags.Folder = "reproduction",
    seed: flags.Seed = None,
    jobs: flags.Jobs = None,
    db: Annotated[str | None, typer.Option(metavar="FILE", help="Store the runs here.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Compute the paper's tables and figures, and print them beside the published values.

    Example: tuner reproduce --out reproduction
    """
    arguments = {"out": out, "seed": seed, "jobs": jobs, "db": db, "as_json": as_json}
    from studies.commands.reproduce import reproduce

    _run(reproduce, arguments)
