"""The keys of a study file, and messages for those that are wrong."""

import re
from collections.abc import Callable
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, cast, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, create_model

from evaluators import METRICS, common
from studies.common import units
from studies.definition.options import Options
from studies.measured.reading import Reading
from tuner import InputError
from tuner.errors import unknown
from tuner.options import Declarations
from tuner.records import Json

FORMAT = 1
MOST_ERRORS = 5
OWN_UNIT = 'A unit has its own key, as in mean = 8 and unit = "min"'
NOT_MODELLED = {
    r"buffer|blocking|^(max_)?queue|kanban": "finite buffers",
    r"scrap|yield|rework|defect|reject": "scrap and rework",
    r"shift|calendar|working_hours|^breaks?$": "shifts",
    r"set_?up|changeover": "setups",
    r"(order|lot|batch)_?(size|quantit)|^batch|^quantity|^size$": "order sizes and batches",
}


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = BeforeValidator(_whole)
Unit = Annotated[units.Unit, BeforeValidator(lambda value: str(value).strip().lower())]
Amount = Annotated[float, Field(ge=0, le=common.LARGEST)]
Positive = Annotated[float, Field(gt=0, le=common.LARGEST)]
Parts = Annotated[int, Whole, Field(ge=0, le=common.MAX_PARTS)]
Name = Annotated[str, Field(max_length=200)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


S = TypeVar("S", bound=type[Section])


def _with_keys_of(options: type[Declarations]) -> Callable[[S], S]:
    """Give a section a key for each of these options that it does not declare itself."""

    def extend(section: S) -> S:
        keys: Any = {
            name: ((Annotated[int, Whole] if kind is int else kind) | None, None)
            for name, _, kind, _ in options.declared()
            if name not in section.__annotations__
        }
        return cast(S, create_model(section.__name__, __base__=section, **keys))

    return extend


@_with_keys_of(Reading)
class Samples(Section):
    """A file with the options of `fit`. A plain list is moved under `values`."""

    values: list[Amount] | None = None
    file: str | None = None
    where: dict[str, str | int | float] | list[str] | str | None = None
    unit: Unit | None = None


def _listed(value: Any) -> Any:
    return {"values": value} if isinstance(value, list) else value


class Time(Section):
    distribution: str | None = None
    rate: Positive | None = None
    mean: Amount | None = None
    stages: Annotated[int, Whole, Field(ge=1, le=common.MAX_STAGES)] | None = None
    cv: Amount | None = None
    sd: Amount | None = None
    low: Amount | None = None
    mode: Amount | None = None
    high: Amount | None = None
    samples: Annotated[Samples, BeforeValidator(_listed)] | None = None
    unit: Unit | None = None


class Demand(Time):
    patience: Time | None = None
    join_probability: Annotated[float, Field(ge=0, le=1)] | None = None


class Breakdowns(Section):
    uptime: Time
    repair: Time


class Station(Time):
    name: Name | None = None
    machines: Annotated[int, Whole, Field(ge=1, le=common.MAX_MACHINES)] = 1
    breakdowns: Breakdowns | None = None
    holding_cost: Amount | None = None


class Economics(Section):
    unit_profit: Amount
    holding_cost: Amount
    backlog_cost: Amount
    late_penalty: Amount
    lost_sale_cost: Amount = 0.0


class Counts(Section):
    low: Parts = 0
    high: Parts | None = None
    step: Annotated[int, Whole, Field(ge=1, le=common.MAX_PARTS)] = 1


class LeadTimes(Section):
    low: Amount = 0.0
    high: Amount
    step: Positive | None = None


def _fixed(value: Any) -> Any:
    return value if isinstance(value, dict) else {"low": value, "high": value}


class Policy(Section):
    s: Annotated[Counts, BeforeValidator(_fixed)] = Field(default_factory=Counts)
    c: Annotated[Counts, BeforeValidator(_fixed)] = Field(default_factory=Counts)
    qlt: Annotated[LeadTimes, BeforeValidator(_fixed)] | None = None


class Target(Section):
    min: Annotated[float, Field(ge=-common.LARGEST, le=common.LARGEST)] | None = None
    max: Annotated[float, Field(ge=-common.LARGEST, le=common.LARGEST)] | None = None


class Current(Section):
    s: Parts
    c: Parts
    qlt: Amount | None = None


@_with_keys_of(Options)
class Search(Section):
    start: Any = None


class StudyFile(Section):
    format: Annotated[int, Field(ge=1)] = FORMAT
    name: Name | None = None
    time_unit: Unit | None = None
    demand: Demand
    stations: Annotated[list[Station], Field(min_length=1, max_length=common.MAX_STATIONS)]
    economics: Economics
    policy: Policy = Field(default_factory=Policy)
    targets: dict[str, Target] = Field(default_factory=dict)
    current: Current | None = None
    search: Search = Field(default_factory=Search)


def validate(data: Json) -> StudyFile:
    version = data.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"format: this study has format {version}, and this version of line-tuner reads "
            f"format {FORMAT}; upgrade line-tuner"
        )
    try:
        study = StudyFile.model_validate(data)
    except ValidationError as error:
        # A misspelt key also leaves one missing; the misspelling is the cause, so it comes first.
        faults = sorted(error.errors()[:100], key=lambda fault: fault["type"] != "extra_forbidden")
        messages = dict.fromkeys(_message(fault, data) for fault in faults)
        raise InputError("\n  ".join(list(messages)[:MOST_ERRORS])) from None
    for metric in study.targets:
        if metric not in METRICS:
            raise InputError(f"targets.{metric}: {unknown('metric', metric, METRICS)}")
    return study


def _message(fault: Any, data: Any) -> str:
    place, kind = fault["loc"], fault["type"]
    key = _key(place, data, absent=kind == "missing")
    if kind == "extra_forbidden":
        for pattern, feature in NOT_MODELLED.items():
            if re.search(pattern, str(place[-1]).lower()):
                return f"{key}: {feature} are not modelled, so this key would be ignored; remove it"
        if re.fullmatch("mt[bt][fr]|uptime|downtime|repair|availability", str(place[-1]).lower()):
            example = "breakdowns = { uptime = { mean = 40 }, repair = { mean = 2 } }"
            return f"{key}: unknown key; a station's failures are written like {example}"
        return f"{key}: {unknown('key', place[-1], _allowed(place[:-1]))}"
    if kind == "missing":
        return f"{key}: this key is required"
    if kind in ("too_long", "too_short"):
        return (
            f"{key}: {fault['msg'].replace('List should', 'must').replace(' after validation', '')}"
        )
    wanted = fault["msg"].replace("Input should", "must").replace("a valid ", "a ")
    if kind in ("model_type", "dict_type"):
        inside = _allowed(place)
        wanted = (
            f"must be a table with keys among {', '.join(inside)}" if inside else "must be a table"
        )
    wanted = wanted.replace("a integer", "a whole number").replace("1000000000000000", "1e15")
    with_unit = kind == "float_type" and re.match(r"\s*[\d.]+\s*[a-zA-Z]", str(fault["input"]))
    return f"{key}: {wanted}, not {fault['input']!r:.60}" + (f". {OWN_UNIT}" if with_unit else "")


def _key(place: tuple[Any, ...], data: Any, absent: bool) -> str:
    """The key as the user wrote it, counting from 1, without the levels that validation added."""
    parts = []
    for part in place:
        if isinstance(data, list) and isinstance(part, int):
            parts.append(str(part + 1))
        elif isinstance(data, dict) and (part in data or absent):
            parts.append(str(part))
        else:
            continue
        data = data[part] if isinstance(data, list) else data.get(part)
    return ".".join(parts)


def _allowed(place: tuple[Any, ...]) -> list[str]:
    kind: Any = StudyFile
    for part in place:
        fields = getattr(kind, "model_fields", None)
        if fields is not None and part not in fields:
            return []
        kind = get_args(kind)[-1] if fields is None else fields[part].annotation
        while get_origin(kind) in (Annotated, Union, UnionType):
            kind = get_args(kind)[0]
    return [name for name in getattr(kind, "model_fields", ()) if name != "values"]
