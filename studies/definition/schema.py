"""The schema of a study file: a pydantic model for each of its tables.

The schema checks each key by itself: that it is known, of the right type, and within its limits.
It also expands short forms, such as `s = 5` for a range of one value, and converts text with a
unit, such as "14 min", to a `Quantity` in the study's unit. The rules that join several keys are
in `times`, `line`, `products` and `study`, and `validation` words the errors.
"""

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
from tuner.options import OptionGroup

FORMAT = 1  # the newest version of the file format that this release reads
DASHES = " -‐‑–—−"  # a cell that has only these holds nothing


def _whole_float_as_int(value: Any) -> Any:
    """Let 3.0 pass for 3."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def _standard_unit(value: Any) -> Any:
    """Turn any spelling of a unit, such as "hours", into its standard name."""
    return units.unit_named(str(value)) or value


def _text_as_list(value: Any) -> Any:
    """Let one text pass for a list of one."""
    if isinstance(value, str):
        return [value]
    return value


def _list_as_table(value: Any) -> Any:
    """Expand `samples = [1, 2]` to `samples = { values = [1, 2] }`."""
    if isinstance(value, list):
        return {"values": value}
    return value


def _chance_as_table(value: Any) -> Any:
    """Expand `scrap = 0.03` to `scrap = { value = 0.03 }`."""
    if isinstance(value, dict):
        return value
    return {"value": value}


def _value_as_range(value: Any) -> Any:
    """Expand `s = 5` to `s = { low = 5, high = 5 }`."""
    if isinstance(value, dict):
        return value
    return {"low": value, "high": value}


def _value_as_fixed_time(value: Any) -> Any:
    """Expand `changeover = "45 min"` to the table of a deterministic time."""
    if isinstance(value, dict):
        return value
    return {"distribution": "deterministic", "mean": value}


def _value_as_mean(value: Any) -> Any:
    """Expand `repair = "2 h"` to `repair = { mean = "2 h" }`, which is exponential."""
    if isinstance(value, dict):
        return value
    return {"mean": value}


def _mean_or_table(value: Any, check_table: Callable[[Any], "Time"]) -> "Time":
    """Read a product's time at a station, and tell a plain mean from a whole table."""
    table = check_table(_value_as_mean(value))
    if isinstance(value, dict):
        return table
    return MeanTime.model_construct(mean=table.mean)


def _code_as_text(value: Any) -> Any:
    """Let an item code such as 4711, or a station's number, pass for a name."""
    if type(value) is int:
        return str(value)
    return value


def _gather_rows(value: Any) -> Any:
    """Move the rows of an inline matrix under `rows`, apart from options such as `unit`."""
    if not isinstance(value, dict):
        return value
    rows = {key: item for key, item in value.items() if isinstance(item, dict)}
    options = {key: item for key, item in value.items() if key not in rows}
    return {"rows": rows} | options


def _dash_as_none(value: Any) -> Any:
    """Let a dash or an empty text pass for a time that is left out."""
    if isinstance(value, str) and not value.strip(DASHES):
        return None
    return value


def _unlimited_as_none(value: Any) -> Any:
    """Let "unlimited" and `inf` pass for a buffer that is left out."""
    if value in ("unlimited", math.inf):
        return None
    return value


def _check_storable(value: Any) -> Any:
    """Refuse a plugin's parameter that JSON cannot hold, since it is stored with a run as JSON."""
    if isinstance(value, dict):
        for item in value.values():
            _check_storable(item)
    elif isinstance(value, list):
        for item in value:
            _check_storable(item)
    elif isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"a number must be finite, not {value}")
    elif not isinstance(value, str | int | float | None):
        raise ValueError(
            f"it holds numbers, text, true or false, lists and tables, not a {type(value).__name__}"
            "; put a date in quotes"
        )
    return value


def _or_text(*kinds: quantities.Kind) -> WrapValidator:
    """Return a validator that also accepts a number as text, as a quantity of one of these kinds.

    The context of the validation must be the study's unit of time and its currency.
    """

    def validate(value: Any, check_number: Callable[[Any], float], info: ValidationInfo) -> float:
        if not isinstance(value, str):
            return check_number(value)
        unit_and_currency = info.context or ()
        quantity = quantities.read(value, kinds, *unit_and_currency)
        check_number(quantity)  # its result is a plain float, which forgets how it was written
        return quantity

    return WrapValidator(validate)


# Whole numbers.
Whole = BeforeValidator(_whole_float_as_int)
Observations = Annotated[int, Whole, Field(ge=1, le=10**15)]
BufferSlots = Annotated[int, Whole, Field(ge=0, le=10**15)]
Items = Annotated[int, Whole, Field(ge=1, le=common.MAX_ORDER)]
Parts = Annotated[int, Whole, Field(ge=0, le=common.MAX_PARTS)]
LotSize = Annotated[int, Whole, Field(ge=1, le=common.MAX_PARTS)]

# Real numbers.
Number = Annotated[float, Field(ge=-common.LARGEST, le=common.LARGEST)]
Amount = Annotated[float, Field(ge=0, le=common.LARGEST)]
Positive = Annotated[float, Field(gt=0, le=common.LARGEST)]

# Real numbers that may be written as text with a unit.
Money = Annotated[Amount, _or_text("count")]
Duration = Annotated[Amount, _or_text("time")]
PerTime = Annotated[Amount, _or_text("rate")]
CarryingCost = Annotated[Amount, _or_text("rate", "share per time")]
TargetValue = Annotated[Number, _or_text("time", "rate", "share")]

# Texts, and a plugin's parameters.
Name = Annotated[str, Field(max_length=200)]
NameOrCode = Annotated[Name, BeforeValidator(_code_as_text)]
Unit = Annotated[units.Unit, BeforeValidator(_standard_unit)]
Hours = Annotated[
    list[Annotated[str, Field(max_length=200)]],
    Field(max_length=100),
    BeforeValidator(_text_as_list),
]
Params = dict[str, Annotated[Any, AfterValidator(_check_storable)]]


class Section(BaseModel):
    """A table of a study file. It refuses unknown keys, wrong types, infinities and NaN."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


SectionClass = TypeVar("SectionClass", bound=type[Section])


def _with_keys_of(options: type[OptionGroup]) -> Callable[[SectionClass], SectionClass]:
    """Return a decorator that gives a section an optional key for each of these options.

    A key that the section declares itself is left as it is.
    """

    def extend(section: SectionClass) -> SectionClass:
        fields: dict[str, Any] = {}
        for option in options.declared():
            if option.name in section.__annotations__:
                continue
            annotation: Any = option.kind
            if annotation is int:
                annotation = Annotated[int, Whole]
            fields[option.name] = (annotation | None, None)  # its type, and its default
        extended = create_model(section.__name__, __base__=section, **fields)
        return cast(SectionClass, extended)

    return extend


@_with_keys_of(Reading)
class Samples(Section):
    """The `samples` of a time: a list of times, or a data file with the options of `fit`.

    Attributes:
        values: The times, if the study lists them. Users write a plain list, which is moved here.
        file: The path of the data file, from the study's folder.
        where, hours, events, busy, unit: Options of `fit` that a study may write in more forms
            than one. The decorator adds the others.
    """

    values: list[Duration] | None = None
    file: str | None = None
    where: dict[str, str | int | float] | list[str] | str | None = None
    hours: Hours | None = None
    events: list[str] | str | None = None
    busy: float | str | None = None
    unit: Unit | None = None


class Time(Section):
    """A random time: a distribution with its arguments, or samples.

    Attributes:
        distribution: The family. By default it is exponential, or empirical if there are samples.
        rate: The reciprocal of the mean, in place of `mean`.
        mean: The mean.
        stages: The number of exponential stages of an Erlang distribution.
        cv: The coefficient of variation.
        sd: The standard deviation, in place of `cv`.
        low: The least value of a uniform or a triangular distribution.
        mode: The likeliest value of a triangular distribution.
        high: The greatest value of a uniform or a triangular distribution.
        samples: Observed times to draw from.
        unit: The unit of the table's plain numbers, if it is not the study's.
        n: The number of observations that the table rests on, for the input uncertainty.
    """

    distribution: str | None = None
    rate: Annotated[Positive, _or_text("rate")] | None = None
    mean: Duration | None = None
    stages: Annotated[int, Whole, Field(ge=1, le=common.MAX_STAGES)] | None = None
    cv: Annotated[Amount, _or_text("share")] | None = None
    sd: Duration | None = None
    low: Duration | None = None
    mode: Duration | None = None
    high: Duration | None = None
    samples: Annotated[Samples, BeforeValidator(_list_as_table)] | None = None
    unit: Unit | None = None
    n: Observations | None = None


class MeanTime(Time):
    """A product's time that is written as a plain mean, and so keeps the shape of the station's."""


# Times that may be written as a plain value.
FixedByDefault = Annotated[Time, BeforeValidator(_value_as_fixed_time)]
ExponentialByDefault = Annotated[Time, BeforeValidator(_value_as_mean)]


class Chance(Section):
    """A probability as its `value`, and the number `n` of observations that it rests on."""

    value: Annotated[float, Field(ge=0, le=1), _or_text("share")]
    n: Observations | None = None


class Scrap(Chance):
    """The probability that a station scraps a part. Some parts must be good."""

    value: Annotated[float, Field(ge=0, le=1 - common.LEAST_YIELD), _or_text("share")]


class Rework(Chance):
    """The probability that a station must process a part again."""

    value: Annotated[float, Field(ge=0, le=common.MAX_REWORK), _or_text("share")]


class Size(Section):
    """The number of items in an order, in one of three forms.

    Attributes:
        low: The least of a range of sizes that are equally likely.
        high: The greatest of that range.
        values: The possible sizes.
        weights: How likely each of the `values` is, in proportion. By default they are equal.
        samples: The sizes of observed orders.
        n: The number of observations that the sizes rest on.
    """

    low: Items | None = None
    high: Items | None = None
    values: list[Items] | None = None
    weights: list[Annotated[Amount, _or_text("share")]] | None = None
    samples: list[Items] | None = None
    n: Observations | None = None


class Customers(Time):
    """The customers of a study or of one product. The keys of `Time` give their interarrival time.

    Attributes:
        patience: The longest quoted lead time that a customer accepts.
        join_probability: The fixed chance of an order during a stockout, in place of `patience`.
        size: The items in an order. By default there is one.
    """

    patience: FixedByDefault | None = None
    join_probability: Annotated[Chance, BeforeValidator(_chance_as_table)] | None = None
    size: Annotated[Size, BeforeValidator(_value_as_range)] | None = None


class DemandTable(Customers):
    """`[demand]`: the customers, and the `hours` when they come if those are not the study's."""

    hours: Hours | None = None


class BreakdownsTable(Section):
    """A machine's failures: the `uptime` of work between two, and the time of a `repair`."""

    uptime: ExponentialByDefault
    repair: ExponentialByDefault


class ChangeoverMatrix(Section):
    """`changeovers`: the mean time from each product to each, in a data file or inline.

    Attributes:
        file: The path of the data file, from the study's folder.
        sheet: The sheet of a workbook, by its name or its number.
        unit: The unit of plain numbers, if it is not the study's.
        rows: The inline times, by the product before and then by the product after. Users write
            the rows straight into the table, and they are moved here.
    """

    file: str | None = None
    sheet: NameOrCode | None = None
    unit: Unit | None = None
    rows: dict[str, dict[str, Annotated[Duration | None, BeforeValidator(_dash_as_none)]]]


class StationTable(Time):
    """One of the `[[stations]]`. The keys of `Time` give its processing time.

    Attributes:
        name: What reports and settings call it.
        machines: The number of identical machines that work in parallel.
        breakdowns: The failures of each machine.
        holding_cost: The cost of a part here per unit of time, if it differs from the study's.
        buffer: The waiting slots in front of the station. None is unlimited.
        scrap: The probability that a part is scrapped.
        rework: The probability that a part is processed again.
        hours: When it works, if that differs from the study's `hours`.
        scrap_cost: The cost of each scrapped part.
        machine_cost: The cost of each machine per unit of time.
        buffer_cost: The cost of each slot of the buffer per unit of time.
        params: Any values for a plugin to read.
        changeover: The time that a machine needs before a part of another product than its last.
        changeovers: The mean of that time, where it depends on the two products.
        changeover_cost: The cost of each changeover.
    """

    name: Name | None = None
    machines: Annotated[int, Whole, Field(ge=1, le=common.MAX_MACHINES)] = 1
    breakdowns: BreakdownsTable | None = None
    holding_cost: CarryingCost | None = None
    buffer: Annotated[BufferSlots | None, BeforeValidator(_unlimited_as_none)] = None
    scrap: Annotated[Scrap, BeforeValidator(_chance_as_table)] | None = None
    rework: Annotated[Rework, BeforeValidator(_chance_as_table)] | None = None
    hours: Hours | None = None
    scrap_cost: Money = 0.0
    machine_cost: PerTime = 0.0
    buffer_cost: PerTime = 0.0
    params: Params = Field(default_factory=dict)
    changeover: FixedByDefault | None = None
    changeovers: Annotated[ChangeoverMatrix, BeforeValidator(_gather_rows)] | None = None
    changeover_cost: Money = 0.0


class Amounts(Section):
    """What sales earn, and what stock, waiting and lateness cost. Any of it may be left out.

    Attributes:
        unit_profit: The margin on an item that is sold.
        holding_cost: The cost of holding an item, per unit of time.
        backlog_cost: The cost of an item on backorder, per unit of time.
        late_penalty: The cost of each order that waits longer than the quoted lead time.
        lost_sale_cost: The cost of each item that a lost customer wanted.
        unit_value: What an item is worth, for costs that are shares such as "25%/year".
    """

    unit_profit: Money | None = None
    holding_cost: CarryingCost | None = None
    backlog_cost: CarryingCost | None = None
    late_penalty: Money | None = None
    lost_sale_cost: Money = 0.0
    unit_value: Money | None = None


class EconomicsTable(Amounts):
    """`[economics]` with all the amounts that the profit needs."""

    unit_profit: Money
    holding_cost: CarryingCost
    backlog_cost: CarryingCost
    late_penalty: Money


class CountRange(Section):
    """The range of s or c, with both ends. Without a `high`, the model chooses one."""

    low: Parts = 0
    high: Parts | None = None
    step: Annotated[int, Whole, Field(ge=1, le=common.MAX_PARTS)] = 1


class LotRange(CountRange):
    """The range of a product's lot size."""

    low: LotSize = 1
    high: LotSize | None = None


class LeadTimeRange(Section):
    """The range of the quoted lead time, with both ends and perhaps a `step`."""

    low: Duration = 0.0
    high: Duration
    step: Annotated[Positive, _or_text("time")] | None = None


class PolicyTable(Section):
    """`[policy]`: the policies to search. A single number fixes a variable.

    Attributes:
        s: The base stock.
        c: The base backlog.
        qlt: The quoted lead time.
        working_days: Whether a lead time counts only the demand's working days.
    """

    s: Annotated[CountRange, BeforeValidator(_value_as_range)] = Field(default_factory=CountRange)
    c: Annotated[CountRange, BeforeValidator(_value_as_range)] = Field(default_factory=CountRange)
    qlt: Annotated[LeadTimeRange, BeforeValidator(_value_as_range)] | None = None
    working_days: bool = False


class ProductsPolicy(PolicyTable):
    """`[policy]` in a study with products: the defaults of each one's variables, with its `lot`."""

    lot: Annotated[LotRange, BeforeValidator(_value_as_range)] = Field(default_factory=LotRange)


class Target(Section):
    """A service constraint under `[targets]`: a `min`, a `max` or both for a metric's mean."""

    min: TargetValue | None = None
    max: TargetValue | None = None


class CurrentValues(Section):
    """Any part of the policy in use today, with which the answer is compared."""

    s: Parts | None = None
    c: Parts | None = None
    qlt: Duration | None = None


class Current(CurrentValues):
    """`[current]` in a study without products."""

    s: Parts
    c: Parts


class ProductCurrent(CurrentValues):
    """A product's `current`, or the defaults for it under `[current]`."""

    lot: LotSize | None = None


class ProductTable(Amounts, Customers):
    """One of the `[[products]]`. It may give the keys of `[demand]` and `[economics]` for itself.

    Attributes:
        name: What reports and settings call it.
        times: Its processing time at any stations, by their names.
        route: The stations that it visits, as a list or as a text like "Press > Wash".
        s, c, qlt, lot: The ranges of its variables, in place of those of `[policy]`.
        targets: Its own service constraints, by the name of their metric.
        current: Its policy today.
    """

    name: NameOrCode
    times: dict[str, Annotated[Time, WrapValidator(_mean_or_table)]] = Field(default_factory=dict)
    route: (
        Annotated[
            list[Annotated[str, BeforeValidator(_code_as_text)]],
            Field(max_length=common.MAX_STATIONS),
            BeforeValidator(_text_as_list),
        ]
        | None
    ) = None
    s: Annotated[CountRange, BeforeValidator(_value_as_range)] | None = None
    c: Annotated[CountRange, BeforeValidator(_value_as_range)] | None = None
    qlt: Annotated[LeadTimeRange, BeforeValidator(_value_as_range)] | None = None
    lot: Annotated[LotRange, BeforeValidator(_value_as_range)] | None = None
    targets: dict[str, Target] = Field(default_factory=dict)
    current: ProductCurrent | None = None


@_with_keys_of(Options)
class Search(Section):
    """`[search]`: the study's own defaults for the options of a run."""

    start: Any = None
    tolerance: Annotated[float, _or_text("rate")] | None = None


class StudyFile(Section):
    """What a whole study file has, with products or without.

    Attributes:
        format: The version of the file format.
        name: What reports and the store call the study.
        time_unit: The unit of plain numbers, and of all results.
        currency: The sign or the code of the money.
        hours: The working hours of the demand and of each station that gives none.
        demand: The customers.
        stations: The stations, in flow order.
        economics: The margin and the costs.
        policy: The policies to search.
        targets: The service constraints, by the name of their metric.
        current: The policy in use today.
        search: Defaults for the options of a run.
        params: Any values for a plugin to read.
    """

    format: Annotated[int, Field(ge=1)] = FORMAT
    name: Name | None = None
    time_unit: Unit | None = None
    currency: Annotated[str, Field(max_length=12)] | None = None
    hours: Hours | None = None
    demand: DemandTable = Field(default_factory=DemandTable)
    stations: Annotated[list[StationTable], Field(min_length=1, max_length=common.MAX_STATIONS)]
    economics: Amounts = Field(default_factory=Amounts)
    policy: PolicyTable = Field(default_factory=PolicyTable)
    targets: dict[str, Target] = Field(default_factory=dict)
    current: CurrentValues | None = None
    search: Search = Field(default_factory=Search)
    params: Params = Field(default_factory=dict)


class OneProductFile(StudyFile):
    """A study without `[[products]]`, which must give its demand and its economics in full."""

    demand: DemandTable
    economics: EconomicsTable
    current: Current | None = None


class ProductsFile(StudyFile):
    """A study with `[[products]]`. Its demand, economics, policy and current are their defaults."""

    policy: ProductsPolicy = Field(default_factory=ProductsPolicy)
    current: ProductCurrent | None = None
    products: Annotated[list[ProductTable], Field(min_length=1)]


class ExtraRange(Section):
    """The range of a plugin's extra variable. What is left out stays as the plugin declares it."""

    low: Number | None = None
    high: Number | None = None
    step: Positive | None = None


class PluginPolicy(PolicyTable):
    """`[policy]` for a plugin, in which any other key is the range of an extra variable."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Annotated[ExtraRange, BeforeValidator(_value_as_range)]]


class PluginCurrent(Current):
    """`[current]` for a plugin, in which any other key is the value of an extra variable."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number]


class PluginStudyFile(OneProductFile):
    """A study for a plugin. It may name variables and outputs that only the plugin declares."""

    policy: PluginPolicy = Field(default_factory=lambda: PluginPolicy.model_validate({}))
    current: PluginCurrent | None = None
