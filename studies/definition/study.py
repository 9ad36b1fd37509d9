"""A study: a line, and the question asked of it."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from evaluators.model.line import Line
from evaluators.model.metrics import DEFINED, SHARES
from studies.common import files, toml_values
from studies.common.errors import about
from studies.definition import costs, overrides, quantities, schema, validation
from studies.definition.line import Builder, Input, measured
from studies.definition.logs import Logs
from studies.definition.quantities import EXAMPLES, Kind, Quantity
from tuner import InputError, warning_log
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
    measured: tuple[Input, ...] = field(repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)  # that loading it raised

    @property
    def label(self) -> str:
        """What to call it in a message."""
        return self.origin.given or self.name

    def read(self, text: str, kind: Kind) -> float:
        """An option that was written with its unit."""
        return float(quantities.read(text, (kind,), self.time_unit, self.file.currency or ""))


class _Origin(NamedTuple):
    given: str  # as the user named it; empty for a dict
    data: Json
    folder: Path
    settings: Json  # already applied to the data
    for_plugin: bool = False  # whether the caller names an evaluator
    # The warnings of each setting by its key, and under None those of reading the file.
    warnings: Mapping[str | None, list[str]] = {}


def bundled() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def data_of(name: str) -> list[Path]:
    """The files that a bundled study reads."""
    return sorted([*BUNDLED.glob(f"{name}.csv"), *BUNDLED.glob(f"{name}-*.csv")])


def load(source: Source, set: overrides.Settings = ()) -> Study:
    """From a path, a bundled name or a dict, with any keys changed: `{"demand.rate": 3}`."""
    return load_for(source, overrides.parse(set), for_plugin=False)


def load_for(source: Source, settings: Json, for_plugin: bool) -> Study:
    """Load a study, and say whether its evaluator may declare variables and outputs of its own.

    The warnings of a study that is already loaded are noted again, for the run that now uses it.
    """
    if isinstance(source, Study):
        if not settings:
            warning_log.note(*source.warnings)
            return source
        origin = source.origin
    elif isinstance(source, Mapping):
        origin = _Origin("", dict(source), Path.cwd(), {})
    elif isinstance(source, str | os.PathLike):
        with about(os.fspath(source)), warning_log.collected() as of_the_file:
            origin = _read(os.fspath(source))
        origin = origin._replace(warnings={None: of_the_file})
    else:
        raise InputError(f"a study is a path, a bundled name or a dict, not {source!r:.60}")
    with about(origin.given or "the study"):
        origin = _changed(origin, settings)
        with warning_log.collected() as warnings:
            for earlier in origin.warnings.values():
                warning_log.note(*earlier)
            study = _build(origin._replace(for_plugin=for_plugin or origin.for_plugin))
    return replace(study, warnings=tuple(warnings))


def _changed(origin: _Origin, settings: Json) -> _Origin:
    """Apply the settings. A key that is set again loses the warnings of its old value."""
    data = toml_values.plain(origin.data)
    warnings = dict(origin.warnings)
    for key, value in settings.items():
        with warning_log.collected() as warnings[key]:
            overrides.apply(data, {key: value})
    return origin._replace(data=data, settings=origin.settings | settings, warnings=warnings)


def _read(given: str) -> _Origin:
    path = Path(given)
    if re.search(r"\.py(:[\w.]+)?$", given):
        raise InputError(
            "a study is a TOML file. Tune a black box with tuner.maximize in Python, or compare "
            "one as file.py:name"
        )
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
    borrowed = path.parent == BUNDLED and not data_of(path.stem)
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
    elif re.search(r"=\s*(?:[\d.]+\s*[a-zA-Z%/]|[A-Za-z€$£])", line):
        hint = '\n  Put text, and a value with its unit, in quotes, as in mean = "8 min"'
    return f"\n  {line}{hint}"


def _build(origin: _Origin) -> Study:
    portable = toml_values.plain(origin.data)
    Logs(portable, origin.folder).fill_in()
    file = validation.validate(portable, origin.for_plugin or _expects_a_plugin(portable))
    _check_question(file)
    line = Builder(file, origin.folder, portable).line()
    costs.mention_closed_hours(file, line)
    name = file.name or Path(origin.given).stem or "study"
    return Study(
        name, line, file.time_unit, file, _limits(file), origin, portable, measured(file, line)
    )


def _expects_a_plugin(data: Json) -> bool:
    """Whether the study names an evaluator, or has parameters, which only a plugin reads."""
    search, stations = data.get("search"), data.get("stations")
    tables = [data, *(stations if isinstance(stations, list) else ())]
    has_params = any(isinstance(table, dict) and "params" in table for table in tables)
    return has_params or (isinstance(search, dict) and "evaluator" in search)


def _check_question(file: schema.StudyFile) -> None:
    for name, span in file.policy:
        is_range = name != "working_days" and span and None not in (span.low, span.high)
        if is_range and span.low > span.high:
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
        ends = (target.min, target.max)
        kind = DEFINED[metric].kind if metric in DEFINED else "count"
        if any(isinstance(end, Quantity) and end.kind != kind for end in ends):
            raise InputError(f"targets.{metric}: write {EXAMPLES[kind]}")
        limits += limits_on(metric, *(None if end is None else float(end) for end in ends))
        if metric in SHARES and not all(0 <= x.value <= 1 for x in limits if x.metric == metric):
            raise InputError(f"targets.{metric}: a share is between 0 and 1, so 90% is 0.9")
    return tuple(limits)
