"""The arguments and options of the commands, each described once."""

from typing import Annotated, Any

from typer import Argument, Option


def _option(name: str, metavar: str, help: str) -> Any:
    return Option(f"--{name}", metavar=metavar, help=help, show_default=False)


Study = Annotated[
    str, Argument(metavar="STUDY", help="A study file, or a bundled study such as paper.")
]
Studies = Annotated[
    list[str],
    Argument(metavar="STUDY...", help="Study files, bundled studies, or the suite benchmark."),
]
Run = Annotated[str, Argument(metavar="RUN", help="A run's id, or last.")]

_SPAN = "N fixes it; LOW:HIGH or LOW:HIGH:STEP tunes it."
S = Annotated[str | None, _option("s", "N", f"Base stock. {_SPAN}")]
C = Annotated[str | None, _option("c", "N", f"Base backlog. {_SPAN}")]
Qlt = Annotated[str | None, _option("qlt", "X", f"Quoted lead time. {_SPAN}")]
Set = Annotated[
    list[str] | None,
    _option("set", "KEY=VALUE", "Change a key of the study: demand.rate=3, stations.Cut.rate=7."),
]
Vary = Annotated[
    list[str], _option("vary", "KEY=A,B,C", "A key and its values. Several make a grid.")
]
Evaluator = Annotated[
    str | None,
    _option("evaluator", "NAME", "auto (default), analytic, compiled, simpy, or a plugin."),
]
_STRATEGIES = (
    "auto, exhaustive, pruned, bounded, local, race, random, optuna, kn, ocba, or a plugin. "
    "Options follow commas: optuna,sampler=qmc."
)
Strategy = Annotated[str | None, _option("strategy", "NAME", f"{_STRATEGIES} Default: auto.")]
Strategies = Annotated[
    list[str] | None,
    _option("strategy", "NAME", f"Once for each: {_STRATEGIES} Default: local, optuna and random."),
]
Repeats = Annotated[int, _option("repeats", "N", "Independent runs of each strategy. Default: 10.")]
Replications = Annotated[
    int | None, _option("replications", "N", "Of each policy, or of a strategy's first stage.")
]
Customers = Annotated[
    int | None, _option("customers", "N", "Measured in a replication. Default: automatic.")
]
Warmup = Annotated[
    int | None, _option("warmup", "N", "Customers simulated first. Default: automatic.")
]
Budget = Annotated[
    int | None,
    _option("budget", "N", "Most evaluations: one for each policy, or replication if simulated."),
]
Tolerance = Annotated[float | None, _option("tolerance", "X", "Profit that may be left unearned.")]
Confidence = Annotated[
    float | None, _option("confidence", "P", "Of bounds and intervals. Default: 0.95.")
]
Start = Annotated[
    str | None, _option("start", "WHERE", "informed, middle, random, or like s=9,c=4.")
]
Seed = Annotated[int | None, _option("seed", "N", "Of all random numbers. Default: 0.")]
Jobs = Annotated[int | None, _option("jobs", "N", "Local workers. Default: the usable cores.")]
Scheduler = Annotated[str | None, _option("scheduler", "ADDRESS", "Run on this Dask cluster.")]
Db = Annotated[str, _option("db", "FILE", "The SQLite store. Default: studies.db.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]

Csv = Annotated[str | None, _option("csv", "FILE", "Write the run as a table.")]
Optuna = Annotated[str | None, _option("optuna", "FILE", "Write it as an Optuna SQLite study.")]
Page = Annotated[str, _option("out", "FILE", "The page to write. Default: report.html.")]
Folder = Annotated[str, _option("out", "DIR", "The folder to fill. Default: reproduction.")]
NewFile = Annotated[str, Argument(metavar="[FILE]", help="Where to write it.")]

DataFile = Annotated[str, Argument(metavar="FILE", help="Measured times: CSV, TSV or xlsx.")]
Columns = Annotated[
    list[str] | None, _option("column", "NAME", "Fit only this station. May be repeated.")
]
Sheet = Annotated[str | None, _option("sheet", "NAME", "The sheet of a workbook.")]
Range = Annotated[str | None, _option("range", "D5:Q64", "Read only these cells.")]
StationsIn = Annotated[
    str | None, _option("stations-in", "WAY", "columns, or rows if the cycles run across.")
]
StationColumn = Annotated[
    str | None, _option("station-column", "NAME", "With a row for each operation: its station.")
]
TimeColumn = Annotated[str | None, _option("time-column", "NAME", "... and its time,")]
StartColumn = Annotated[str | None, _option("start-column", "NAME", "... or its start")]
EndColumn = Annotated[str | None, _option("end-column", "NAME", "... and its end.")]
Where = Annotated[list[str] | None, _option("where", "COLUMN=VALUE", "Keep only matching rows.")]
Unit = Annotated[
    str, _option("unit", "UNIT", "Of plain numbers and results: s (default), min, h, d.")
]
Decimal = Annotated[
    str | None, _option("decimal", "MARK", "point or comma, if 1,234 is ambiguous.")
]
Delimiter = Annotated[str | None, _option("delimiter", "MARK", "comma, semicolon, tab or pipe.")]
Encoding = Annotated[
    str | None, _option("encoding", "NAME", "Of a file that is not Unicode: cp1250.")
]
DateOrder = Annotated[
    str | None, _option("date-order", "ORDER", "dmy, mdy or ymd, if 1/2/26 is ambiguous.")
]
Durations = Annotated[
    str | None, _option("durations", "FORM", "mm:ss or hh:mm, for times like 1:30.")
]
Timezone = Annotated[
    str | None, _option("timezone", "ZONE", "Of stamps that name none: Europe/Athens.")
]
