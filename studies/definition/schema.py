"""The keys of a study file."""

import math
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WrapValidator,
    create_model,
)

from evaluators import common
from studies.common import units
from studies.definition import quantities
from studies.definition.options import Options
from studies.measured.reading import Reading
from tuner.options import Declarations

FORMAT = 1


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _or_text(*kinds: quantities.Kind) -> WrapValidator:
    """The number may be written with its unit. The context is the study's unit and currency."""

    def validate(value: Any, number: Callable[[Any], float], info: ValidationInfo) -> float:
        if not isinstance(value, str):
            return number(value)
        number(read := quantities.read(value, kinds, *(info.context or ())))
        return read

    return WrapValidator(validate)


Whole = BeforeValidator(_whole)
Unit = Annotated[units.Unit, BeforeValidator(lambda value: units.unit_named(str(value)) or value)]
Amount = Annotated[float, Field(ge=0, le=common.LARGEST)]
Positive = Annotated[float, Field(gt=0, le=common.LARGEST)]
Money = Annotated[Amount, _or_text("count")]
Duration = Annotated[Amount, _or_text("time")]
PerTime = Annotated[Amount, _or_text("rate")]
CarryingCost = Annotated[Amount, _or_text("rate", "share per time")]
Observations = Annotated[int, Whole, Field(ge=1, le=10**15)]
Limit = Annotated[
    float, Field(ge=-common.LARGEST, le=common.LARGEST), _or_text("time", "rate", "share")
]
Items = Annotated[int, Whole, Field(ge=1, le=common.MAX_ORDER)]
Hours = Annotated[
    list[Annotated[str, Field(max_length=200)]],
    Field(max_length=100),
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
]
Parts = Annotated[int, Whole, Field(ge=0, le=common.MAX_PARTS)]
Name = Annotated[str, Field(max_length=200)]


def _storable(value: Any) -> Any:
    """Parameters are stored with a run as JSON, so they hold only what that can."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _storable(item)
    elif isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"a number must be finite, not {value}")
    elif not isinstance(value, str | int | float | None):
        raise ValueError(
            f"it holds numbers, text, true or false, lists and tables, not a {type(value).__name__}"
            "; put a date in quotes"
        )
    return value


Params = dict[str, Annotated[Any, AfterValidator(_storable)]]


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

    values: list[Duration] | None = None
    file: str | None = None
    where: dict[str, str | int | float] | list[str] | str | None = None
    hours: Hours | None = None
    events: list[str] | str | None = None
    busy: float | str | None = None
    unit: Unit | None = None


def _listed(value: Any) -> Any:
    return {"values": value} if isinstance(value, list) else value


class Time(Section):
    distribution: str | None = None
    rate: Annotated[Positive, _or_text("rate")] | None = None
    mean: Duration | None = None
    stages: Annotated[int, Whole, Field(ge=1, le=common.MAX_STAGES)] | None = None
    cv: Annotated[Amount, _or_text("share")] | None = None
    sd: Duration | None = None
    low: Duration | None = None
    mode: Duration | None = None
    high: Duration | None = None
    samples: Annotated[Samples, BeforeValidator(_listed)] | None = None
    unit: Unit | None = None
    n: Observations | None = None


def _valued(value: Any) -> Any:
    return value if isinstance(value, dict) else {"value": value}


class Chance(Section):
    value: Annotated[float, Field(ge=0, le=1), _or_text("share")]
    n: Observations | None = None


class Scrap(Chance):
    value: Annotated[float, Field(ge=0, le=1 - common.LEAST_YIELD), _or_text("share")]


class Rework(Chance):
    value: Annotated[float, Field(ge=0, le=common.MAX_REWORK), _or_text("share")]


def _fixed(value: Any) -> Any:
    return value if isinstance(value, dict) else {"low": value, "high": value}


class Size(Section):
    low: Items | None = None
    high: Items | None = None
    values: list[Items] | None = None
    weights: list[Annotated[Amount, _or_text("share")]] | None = None
    samples: list[Items] | None = None
    n: Observations | None = None


class DemandTable(Time):
    patience: Time | None = None
    join_probability: Annotated[Chance, BeforeValidator(_valued)] | None = None
    size: Annotated[Size, BeforeValidator(_fixed)] | None = None
    hours: Hours | None = None


class BreakdownsTable(Section):
    uptime: Time
    repair: Time


def _no_limit(value: Any) -> Any:
    return None if value in ("unlimited", math.inf) else value


class StationTable(Time):
    name: Name | None = None
    machines: Annotated[int, Whole, Field(ge=1, le=common.MAX_MACHINES)] = 1
    breakdowns: BreakdownsTable | None = None
    holding_cost: CarryingCost | None = None
    buffer: Annotated[
        Annotated[int, Whole, Field(ge=0, le=10**15)] | None, BeforeValidator(_no_limit)
    ] = None
    scrap: Annotated[Scrap, BeforeValidator(_valued)] | None = None
    rework: Annotated[Rework, BeforeValidator(_valued)] | None = None
    hours: Hours | None = None
    scrap_cost: Money = 0.0
    machine_cost: PerTime = 0.0
    buffer_cost: PerTime = 0.0
    params: Params = Field(default_factory=dict)


class EconomicsTable(Section):
    unit_profit: Money
    holding_cost: CarryingCost
    backlog_cost: CarryingCost
    late_penalty: Money
    lost_sale_cost: Money = 0.0
    unit_value: Money | None = None


class Counts(Section):
    low: Parts = 0
    high: Parts | None = None
    step: Annotated[int, Whole, Field(ge=1, le=common.MAX_PARTS)] = 1


class LeadTimes(Section):
    low: Duration = 0.0
    high: Duration
    step: Annotated[Positive, _or_text("time")] | None = None


class PolicyTable(Section):
    s: Annotated[Counts, BeforeValidator(_fixed)] = Field(default_factory=Counts)
    c: Annotated[Counts, BeforeValidator(_fixed)] = Field(default_factory=Counts)
    qlt: Annotated[LeadTimes, BeforeValidator(_fixed)] | None = None
    working_days: bool = False


class Target(Section):
    min: Limit | None = None
    max: Limit | None = None


class Current(Section):
    s: Parts
    c: Parts
    qlt: Duration | None = None


@_with_keys_of(Options)
class Search(Section):
    start: Any = None
    tolerance: Annotated[float, _or_text("rate")] | None = None


class StudyFile(Section):
    format: Annotated[int, Field(ge=1)] = FORMAT
    name: Name | None = None
    time_unit: Unit | None = None
    currency: Annotated[str, Field(max_length=12)] | None = None
    hours: Hours | None = None
    demand: DemandTable
    stations: Annotated[list[StationTable], Field(min_length=1, max_length=common.MAX_STATIONS)]
    economics: EconomicsTable
    policy: PolicyTable = Field(default_factory=PolicyTable)
    targets: dict[str, Target] = Field(default_factory=dict)
    current: Current | None = None
    search: Search = Field(default_factory=Search)
    params: Params = Field(default_factory=dict)


Number = Annotated[float, Field(ge=-common.LARGEST, le=common.LARGEST)]


class ExtraRange(Section):
    """The range of a plugin's extra variable. What is left out stays as the plugin declares it."""

    low: Number | None = None
    high: Number | None = None
    step: Positive | None = None


class PluginPolicy(PolicyTable):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Annotated[ExtraRange, BeforeValidator(_fixed)]]


class PluginCurrent(Current):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number]


class PluginStudyFile(StudyFile):
    """A study for a plugin. It may name variables and outputs that only the plugin declares."""

    policy: PluginPolicy = Field(default_factory=lambda: PluginPolicy.model_validate({}))
    current: PluginCurrent | None = None
