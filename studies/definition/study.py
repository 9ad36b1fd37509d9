"""A study: a line, and the question asked of it."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from evaluators.distributions import Distribution, Empirical, Exponential
from evaluators.line import Breakdowns, Economics, Line, Station
from evaluators.metrics import SHARES
from studies.common import files, toml_values
from studies.common.errors import about
from studies.definition import overrides, schema, times
from tuner import InputError
from tuner.errors import unknown
from tuner.records import Json
from tuner.targets import Limit, limits_on
from tuner.usercode import plugins

BUNDLED = Path(__file__).parents[1] / "bundled"
MAX_BYTES = 10 * 2**20

Source: TypeAlias = "Study | Mapping[str, Any] | str | os.PathLike[str]"


@dataclass(frozen=True, eq=False)
class Study:
    """Made by `load`. Only `name`, `line` and `time_unit` are public."""

    name: str
    line: Line = field(repr=False)
    time_unit: str | None
    file: schema.StudyFile = field(repr=False)
    limits: tuple[Limit, ...] = field(repr=False)
    origin: "_Origin" = field(repr=False)
    portable: Json = field(repr=False)  # the same study, needing no other file

    @property
    def label(self) -> str:
        """What to call it in a message."""
        return self.origin.given or self.name


class _Origin(NamedTuple):
    given: str  # as the user named it; empty for a dict
    data: Json
    folder: Path
    settings: Json  # already applied to the data


def bundled() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def load(source: Source, set: overrides.Settings = ()) -> Study:
    """From a path, a bundled name or a dict, with any keys changed: `{"demand.rate": 3}`."""
    settings = overrides.parse(set)
    if isinstance(source, Study):
        if not settings:
            return source
        origin = source.origin
    elif isinstance(source, Mapping):
        origin = _Origin("", dict(source), Path.cwd(), {})
    elif isinstance(source, str | os.PathLike):
        with about(os.fspath(source)):
            origin = _read(os.fspath(source))
    else:
        raise InputError(f"a study is a path, a bundled name or a dict, not {source!r:.60}")
    with about(origin.given or "the study"):
        data = toml_values.plain(origin.data)
        overrides.apply(data, settings)
        return _build(origin._replace(data=data, settings=origin.settings | settings))


def _read(given: str) -> _Origin:
    path = Path(given)
    if not os.path.isfile(given) and given in bundled():  # noqa: PTH113 - it never raises
        path = BUNDLED / f"{given}.toml"
    elif not os.path.exists(given):  # noqa: PTH110
        raise InputError(f"no such file, and an {unknown('bundled study', given, bundled())}")
    text = files.decode(files.read_bytes(path, MAX_BYTES))
    # Pasting from a web page indents with no-break spaces, which TOML forbids outside strings.
    text = re.sub(r'("[^"\n]*"|\'[^\'\n]*\')|\xa0', lambda match: match[1] or " ", text)
    if re.search(r"(?m)^[^#\n=]*?(\.[^.=\n]*){100}=", text):  # tomllib is quadratic in these
        raise InputError(f"it is nested more than {toml_values.MAX_DEPTH} levels deep")
    # A data file set on a bundled study is the user's, unless that study brings its own.
    borrowed = path.parent == BUNDLED and not path.with_suffix(".csv").exists()
    try:
        return _Origin(
            given, tomllib.loads(text), Path.cwd() if borrowed else path.resolve().parent, {}
        )
    except RecursionError:
        raise InputError(f"it is nested more than {toml_values.MAX_DEPTH} levels deep") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}{_culprit(text, str(error))}") from None


def _culprit(text: str, message: str) -> str:
    if not (match := re.search(r"\(at line (\d+), column \d+\)$", message)):
        return ""
    line = text.split("\n")[int(match[1]) - 1].strip()[:100]
    hint = ""
    if re.search(r"=\s*\d+,\d", line):
        hint = "\n  Write decimals with a point, as in 4.5"
    elif re.search("[“”„‘’]", line):
        hint = '\n  Use straight quotes, as in "Cut"'
    elif re.search(r'"[^"]*\\', line):
        hint = "\n  Write a path with / or in single quotes, as in 'C:\\data\\times.csv'"
    elif re.search(r"=\s*[\d.]+\s*[a-zA-Z]", line):
        hint = f"\n  {schema.OWN_UNIT}"
    return f"\n  {line}{hint}"


def _build(origin: _Origin) -> Study:
    file = schema.validate(origin.data)
    portable = toml_values.plain(origin.data)

    def time(table: schema.Time, *place: Any) -> Distribution:
        with about(".".join(str(part + 1 if isinstance(part, int) else part) for part in place)):
            built = times.build(table, file.time_unit, origin.folder)
        if isinstance(built, Empirical):
            written = reduce(getitem, place, portable)
            written["samples"] = built.samples.tolist()
            written.pop("unit", None)
        return built

    def station(k: int, at: schema.Station) -> Station:
        breakdowns = None
        if at.breakdowns:
            uptime = time(at.breakdowns.uptime, "stations", k, "breakdowns", "uptime")
            if not isinstance(uptime, Exponential):
                raise InputError(
                    f"stations.{k + 1}.breakdowns.uptime: only exponential uptimes are modelled"
                )
            repair = time(at.breakdowns.repair, "stations", k, "breakdowns", "repair")
            breakdowns = Breakdowns(uptime.mean, repair)
        work, name = time(at, "stations", k), at.name or f"Station {k + 1}"
        with about(f"stations.{k + 1}"):
            return Station(work, name, at.machines, breakdowns, at.holding_cost)

    demand, qlt = file.demand, file.policy.qlt
    if (demand.patience is None) == (demand.join_probability is None):
        raise InputError("demand: give exactly one of patience and join_probability")
    _check_question(file)
    line = Line(
        tuple(station(k, at) for k, at in enumerate(file.stations)),
        time(demand, "demand"),
        time(demand.patience, "demand", "patience")
        if demand.patience
        else demand.join_probability or 0.0,
        Economics(**file.economics.model_dump()),
        qlt.low if qlt and qlt.low == qlt.high else None,
    )
    name = file.name or Path(origin.given).stem or "study"
    return Study(name, line, file.time_unit, file, _limits(file), origin, portable)


def _check_question(file: schema.StudyFile) -> None:
    for name, span in file.policy:
        if span and span.high is not None and span.low > span.high:
            raise InputError(
                f"policy.{name}: the range is reversed: low ({span.low:g}) is above high "
                f"({span.high:g})"
            )
    qlt = file.policy.qlt
    if qlt and qlt.low < qlt.high and file.demand.patience is None:
        raise InputError(
            "policy.qlt: it cannot be tuned with a fixed join_probability, because then a longer "
            "quote loses no customer and always wins. Give demand.patience instead"
        )
    for key in ("evaluator", "strategy"):
        if plugins.is_path((getattr(file.search, key) or "").partition(",")[0].strip()):
            raise InputError(
                f"search.{key}: a study file may name only built-in and installed plugins, so "
                f"that reading one runs no code. Pass a file or module with --{key}"
            )


def _limits(file: schema.StudyFile) -> tuple[Limit, ...]:
    limits = []
    for metric, target in file.targets.items():
        limits += limits_on(metric, target.min, target.max)
        if metric in SHARES and not all(0 <= x.value <= 1 for x in limits if x.metric == metric):
            raise InputError(f"targets.{metric}: a share is between 0 and 1, so 90% is 0.9")
    return tuple(limits)
