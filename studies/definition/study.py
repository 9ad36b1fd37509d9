"""Loads a study: a production line, and the question that is asked of it.

Loading takes the tables of a file or a dict, applies any settings (`--set KEY=VALUE`), fills in
the tables that name logs, checks all against the schema, and builds the line. A `Study` keeps its
tables as its `Origin`, so it can be loaded again with further settings, as each row of a sweep is.
"""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from evaluators import LineError
from evaluators.model.line import Line
from evaluators.model.metrics import SHARES
from evaluators.model.product_metrics import PRODUCT_METRICS
from evaluators.model.products import ProductLine, qualified
from studies.common import toml_values
from studies.common.errors import errors_about, warn
from studies.definition import (
    costs,
    defaults,
    design,
    line_only,
    monthly,
    one_product,
    overrides,
    own_orders,
    quantities,
    schema,
    study_file,
    times,
    validation,
)
from studies.definition.design import Design
from studies.definition.inputs import measured_inputs
from studies.definition.line import Input, LineBuilder
from studies.definition.logs import LogReader
from studies.definition.names import first_few
from studies.definition.products import ProductLineBuilder
from studies.definition.quantities import EXAMPLES, Kind, Quantity
from tuner import InputError, warning_log
from tuner.errors import unknown_name_message
from tuner.records import Json
from tuner.targets import Limit, target_sides
from tuner.usercode import plugins

BUNDLED = Path(__file__).parents[1] / "bundled"  # the folder of the studies that come with us

# What a study can be given as: a loaded one, its tables, a path, or the name of a bundled one.
Source: TypeAlias = "Study | Mapping[str, Any] | str | os.PathLike[str]"


class Origin(NamedTuple):
    """What a study was made from, which is all that is needed to make it again.

    Attributes:
        given: The path or the bundled name as the user gave it. It is empty for a dict.
        data: The tables, with the settings applied.
        folder: Where data files with relative paths are looked for.
        settings: The values that were set, by dotted key.
        for_plugin: Whether the caller names an evaluator, which may have variables of its own.
        warnings: The warnings of each setting by its key, and under None those of reading the file.
        deferred: The settings that are not yet in `data`, in order, since they are for products
            that a data file may list.
        as_steady: Whether its order histories give only their level, and not their pattern.
        for_capacity: Whether it may leave out its customers and its money.
    """

    given: str
    data: Json
    folder: Path
    settings: Json
    for_plugin: bool = False
    warnings: Mapping[str | None, list[str]] = {}
    deferred: tuple[tuple[str, Any], ...] = ()
    as_steady: bool = False
    for_capacity: bool = False


@dataclass(frozen=True, eq=False)
class Study:
    """A production line with its costs, the range of policies to search, and any service targets.

    Make one with `load`, and pass it to `tune`, `evaluate`, `sweep` or `compare`. It cannot be
    changed; `load(study, set=...)` gives a changed copy. Only `name`, `line` and `time_unit` are
    public.

    Attributes:
        name: The study's `name`, or else its file's name without the suffix, or else "study".
        line: The stations, the demand and the costs, as an evaluator takes them. If any base stock
            is monthly, it is a line with products, also for a study that lists none.
        time_unit: The unit of every time and rate of the line, such as "h". It is None if the
            study names none.
        file: The tables, as checked by the schema.
        limits: The service targets, with one entry for each `min` and each `max`.
        origin: What the study was made from.
        portable: The same study as plain tables that need no other file. A run stores these.
        measured_inputs: The inputs that rest on data, from which the input uncertainty is computed.
        without_products: If it has one product with a lot of 1, the same study written without
            `[[products]]`, which is what is run.
        warnings: The warnings that loading it raised.
        history: The very orders that its demand was read from, if it names an order history for
            every product. They are not part of `portable`.
        design: The keys whose values a search may choose, if it has any. `line` has today's.
        capacity_limits: Its target for the capacity, which is not among `limits`.

    Example:
        >>> import studies
        >>> study = studies.load("paper")
        >>> study.name, study.time_unit, len(study.line.stations)
        ('paper', None, 6)
    """

    name: str
    line: Line = field(repr=False)
    time_unit: str | None
    file: schema.StudyFile = field(repr=False)
    limits: tuple[Limit, ...] = field(repr=False)
    origin: Origin = field(repr=False)
    portable: Json = field(repr=False)
    measured_inputs: tuple[Input, ...] = field(repr=False)
    without_products: "Study | None" = field(default=None, repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    history: own_orders.OwnOrders | None = field(default=None, repr=False)
    design: Design | None = field(default=None, repr=False)
    capacity_limits: tuple[Limit, ...] = field(default=(), repr=False)

    @property
    def label(self) -> str:
        """What a message calls the study: the path or name that the user gave, or else its name."""
        return self.origin.given or self.name

    @property
    def lists_products(self) -> bool:
        """Whether it was written with products. With a monthly base stock, any `line` has some."""
        return isinstance(self.file, schema.ProductsFile)

    def read_quantity(self, text: str, kind: Kind) -> float:
        """Convert an option that was written with its unit, such as "2 d", to the study's unit."""
        currency = self.file.currency or ""
        return float(quantities.read(text, (kind,), self.time_unit, currency))


def bundled_names() -> list[str]:
    """Return the names of the studies that come with the package, in alphabetical order."""
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def bundled_data_files(name: str) -> list[Path]:
    """Return the data files that the bundled study of this name reads."""
    return sorted([*BUNDLED.glob(f"{name}.csv"), *BUNDLED.glob(f"{name}-*.csv")])


def load(source: Source, set: overrides.Settings = ()) -> Study:
    """Read and check a study, with any of its keys changed.

    Args:
        source: The path of a TOML file, the name of a bundled study such as "paper", a dict with
            the tables of a study file, or a `Study`. A file comes before a bundled study of the
            same name. Data files are looked for beside the study file, or for a dict in the
            working directory.
        set: The keys to change, as a dict like `{"demand.rate": 3}` or as texts like
            `"demand.rate=3"`. A station, a crew or a product is its name, its number from 1, or
            `*` for all.

    Returns:
        The study. The source itself is left as it was.

    Raises:
        tuner.InputError: If the study or one of its data files cannot be read, or a key is
            unknown, missing or has a bad value. The message names the key.

    Warns:
        DataWarning: If an input could be read in more than one way.

    Example:
        >>> import studies
        >>> study = studies.load("paper", set={"demand.rate": 2})
        >>> study.line.demand.mean  # the mean interarrival time
        0.5
    """
    return load_for(source, overrides.parse(set), for_plugin=False, for_capacity=None)


def load_for(
    source: Source, settings: Json, for_plugin: bool, for_capacity: bool | None = False
) -> Study:
    """Load a study as `load` does, but perhaps for an evaluator that is a plugin.

    The warnings of a study that is already loaded are noted again, for the run that now uses it.

    Args:
        source: As for `load`.
        settings: The values to set, by dotted key.
        for_plugin: Whether the evaluator may declare variables and outputs of its own. Their names
            are then let through, for `policy.check_names` to check once the evaluator is known.
        for_capacity: Whether the study may leave out its customers and its money. With None it may
            leave out both, but not just one.
    """
    has_stand_ins = isinstance(source, Study) and source.origin.for_capacity
    if isinstance(source, Study) and not settings and not (has_stand_ins and for_capacity is False):
        warning_log.note(*source.warnings)
        return source
    origin = _origin_of(source)
    if for_capacity is None:
        for_capacity = origin.for_capacity or line_only.is_line_only(origin.data)
    return _loaded(origin._replace(for_capacity=for_capacity), settings, for_plugin)


def as_steady(study: Study) -> Study:
    """Load a study again, with no season, weekdays or bursts from its order histories."""
    with warning_log.ignored():  # they were given when it was first loaded
        return _loaded(study.origin._replace(as_steady=True), {}, for_plugin=False)


def _loaded(origin: Origin, settings: Json, for_plugin: bool) -> Study:
    with errors_about(origin.given or "the study"):
        origin = _with_settings(origin, settings)
        if for_plugin:
            origin = origin._replace(for_plugin=True)
        with warning_log.collected() as warnings:
            for earlier_warnings in origin.warnings.values():
                warning_log.note(*earlier_warnings)
            study = _build_with_design(origin)
    return replace(study, warnings=tuple(warnings))


def _origin_of(source: Source) -> Origin:
    """Return the tables of any kind of source, and where they came from."""
    if isinstance(source, Study):
        return source.origin
    if isinstance(source, Mapping):
        return Origin(given="", data=dict(source), folder=Path.cwd(), settings={})
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a study is a path, a bundled name or a dict, not {source!r:.60}")
    given = os.fspath(source)
    with errors_about(given), warning_log.collected() as warnings:
        path = _find_file(given)
        data = study_file.read_tables(path)
    return Origin(given, data, _data_folder(path), settings={}, warnings={None: warnings})


def _find_file(given: str) -> Path:
    """Return the user's file of this name, or else the bundled study."""
    if re.search(r"\.py(:[\w.]+)?$", given):
        raise InputError(
            "a study is a TOML file. Tune a black box with tuner.maximize in Python, or compare "
            "one as file.py:name"
        )
    # Unlike the methods of Path, these functions never raise, even for a name that is too long.
    if not os.path.isfile(given) and given in bundled_names():  # noqa: PTH113
        return BUNDLED / f"{given}.toml"
    if not os.path.exists(given):  # noqa: PTH110
        raise InputError(
            f"no such file, and an {unknown_name_message('bundled study', given, bundled_names())}"
        )
    return Path(given)


def _data_folder(path: Path) -> Path:
    """Return the folder in which the data files of the study at this path are looked for."""
    # A data file that is set on a bundled study is the user's, unless that study brings its own.
    if path.parent == BUNDLED and not bundled_data_files(path.stem):
        return Path.cwd()
    return path.resolve().parent


def _with_settings(origin: Origin, settings: Json) -> Origin:
    """Apply the settings to a copy. A key that is set again loses the warnings of its old value."""
    data = toml_values.plain(origin.data)
    warnings = dict(origin.warnings)
    deferred = list(origin.deferred)
    for key, value in settings.items():
        if key == "products":
            deferred.clear()
        if overrides.names_a_product(key) and (deferred or _may_read_products(data)):
            deferred.append((key, value))
            continue
        with warning_log.collected() as warnings_of_key:
            overrides.apply(data, key, value)
        warnings[key] = warnings_of_key
    return origin._replace(
        data=data, settings=origin.settings | settings, warnings=warnings, deferred=tuple(deferred)
    )


def _may_read_products(data: Json) -> bool:
    """Whether the study names an item sheet, or a file that could be a history by product."""
    demand = data.get("demand")
    names_history = isinstance(demand, dict) and isinstance(demand.get("samples"), dict)
    return names_history or isinstance(data.get("products"), dict)


def _with_files_read(origin: Origin) -> tuple[Json, dict[str, own_orders.Source]]:
    """Return the tables with the item sheet and the logs written in, and the orders of those."""
    data: Json = toml_values.plain(origin.data)
    if isinstance(data.get("products"), dict):
        from studies.definition import item_sheet

        data["products"] = item_sheet.read(data, origin.folder)
    with errors_about("products"):
        validation.refuse_too_many_products(data.get("products"))
    levels = {
        key.removeprefix("products.").removesuffix(".level"): value
        for key, value in origin.deferred
        if key.endswith(".level")
    }
    logs = LogReader(data, origin.folder, origin.as_steady, levels)
    with_own_unit = [table for table in _product_tables(data) if "unit" in table]
    logs.fill_in()
    if origin.deferred:
        for table in _product_tables(data):
            if table not in with_own_unit:
                _move_unit_into_values(table)
        for key, value in origin.deferred:
            overrides.apply(data, key, value)
        logs.fill_in()  # a setting may name another log
    logs.refuse_unused_levels()
    return data, logs.sources


def _product_tables(data: Json) -> list[Json]:
    products = data.get("products")
    tables = products if isinstance(products, list) else []
    return [table for table in tables if isinstance(table, dict)]


def _move_unit_into_values(product: Json) -> None:
    """Write the `unit` that a history gave a product into its values, so no setting takes it."""
    if "unit" not in product or "samples" in product:
        return
    unit = product.pop("unit")
    for key in product.keys() & times.KEYS_WITH_UNITS:
        if not isinstance(product[key], str):
            product[key] = f"{product[key]!r}{'/' if key == 'rate' else ' '}{unit}"


def _build_with_design(origin: Origin) -> Study:
    """Read a study's data files and its design, and build it.

    If it is invalid without values for the keys of its design, their low ends stand for today's.
    """
    portable, sources = _with_files_read(origin)
    chosen = design.read(portable)
    try:
        return replace(_build(origin, portable, sources), design=chosen)
    except (InputError, LineError) as error:
        keys = chosen.keys if chosen else ()
        lacking = [key for key in keys if overrides.written(portable, key.name) is None]
        if not lacking:
            raise
        try:
            for key in lacking:
                overrides.apply(portable, key.name, key.value(key.variable.low))
            study = _build(origin, portable, sources)
        except (InputError, LineError):
            raise error from None
    names = first_few([key.name for key in lacking])
    warn(f"the study gives no value of its own for {names}, so the lowest is taken for today's")
    return replace(study, design=chosen)


def with_values(study: Study, values: Json) -> Study:
    """Return a study with other values for some keys, and no design. It reads no file again."""
    tables = toml_values.plain({key: x for key, x in study.portable.items() if key != "design"})
    with warning_log.ignored():
        for key, value in values.items():
            overrides.apply(tables, key, value)
        return replace(_build(study.origin, tables, {}), history=study.history)


def _build(origin: Origin, portable: Json, sources: Mapping[str, own_orders.Source]) -> Study:
    """Check the tables of a study, with its logs written in, and build its line."""
    for_plugin = origin.for_plugin or _expects_a_plugin(portable)
    tables = line_only.with_stand_ins(portable) if origin.for_capacity else portable
    try:
        file = validation.validate(tables, for_plugin)
    except InputError as error:
        if origin.for_capacity or not line_only.is_line_only(portable):
            raise
        raise InputError(f"{error}\nWith stations alone, `tuner capacity` still works") from None
    _check_policy_ranges(file)
    _refuse_code_in_search(file.search)
    if isinstance(file, schema.ProductsFile):
        line: Line = ProductLineBuilder(file, origin.folder, portable).build()
    else:
        line = LineBuilder(file, origin.folder, portable).build()
    costs.warn_of_closed_hours(file, line)
    history = own_orders.of_line(line, sources)
    if history and history.has_pattern and line.pattern:
        line = replace(line, pattern=replace(line.pattern, is_fitted=True))
    study = Study(
        name=file.name or Path(origin.given).stem or "study",
        line=line,
        time_unit=file.time_unit,
        file=file,
        limits=_service_targets(file),
        capacity_limits=_capacity_target(file),
        origin=origin,
        portable=portable,
        measured_inputs=measured_inputs(file, line),
        history=history,
    )
    if monthly.is_asked_for(file):
        inputs = monthly.inputs(study.measured_inputs)
        return replace(study, line=monthly.line_of(line, file.time_unit), measured_inputs=inputs)
    return replace(study, without_products=_without_products(study))


def _without_products(study: Study) -> Study | None:
    """Return a study as it would be written without `[[products]]`, or None if it cannot be."""
    file, line = study.file, study.line
    if not isinstance(file, schema.ProductsFile) or not isinstance(line, ProductLine):
        return None
    if not one_product.needs_no_products(file, line):
        return None
    plain_file = one_product.tables(file)
    return replace(
        study,
        line=one_product.line_of(line, plain_file),
        file=plain_file,
        limits=_targets_on_totals(plain_file),
        measured_inputs=one_product.inputs(study.measured_inputs, line),
    )


def _expects_a_plugin(data: Json) -> bool:
    """Whether the study names an evaluator, or has parameters, which only a plugin reads."""
    if any("params" in table for table in overrides.owners_of_params(data)):
        return True
    search = data.get("search")
    return isinstance(search, dict) and "evaluator" in search


def _check_policy_ranges(file: schema.StudyFile) -> None:
    """Refuse a reversed range, and a lead time that is tuned although no customer minds it."""
    _refuse_reversed_ranges("policy", file.policy)
    if not isinstance(file, schema.ProductsFile):
        _refuse_idle_quote("policy.qlt", file.policy, file.demand, "demand.patience")
        return
    for table in file.products:
        key = f"products.{table.name}"
        policy = defaults.policy(table, file)
        _refuse_reversed_ranges(key, policy)
        customers = defaults.owner_of_patience(table, file)
        if customers.join_probability:
            _refuse_idle_quote(f"{key}.qlt", policy, customers, "this product a patience")


def _refuse_reversed_ranges(key: str, policy: schema.PolicyTable) -> None:
    for name, span in policy:
        if name == "working_days" or span is None:
            continue
        has_both_ends = span.low is not None and span.high is not None
        if has_both_ends and span.low > span.high:
            raise InputError(
                f"{key}.{name}: the range is reversed: low ({span.low:g}) is above high "
                f"({span.high:g})"
            )


def _refuse_idle_quote(
    key: str, policy: schema.PolicyTable, customers: schema.Customers, remedy: str
) -> None:
    qlt = policy.qlt
    if qlt and qlt.low < qlt.high and customers.patience is None:
        raise InputError(
            f"{key}: it cannot be tuned with a fixed join_probability, because then a longer "
            f"quote loses no customer and always wins. Give {remedy} instead"
        )


def _refuse_code_in_search(search: schema.Search) -> None:
    """Refuse an evaluator or a strategy that the study file names by a file or a module."""
    for key in ("evaluator", "strategy"):
        written = getattr(search, key) or ""
        name, _, _ = written.partition(",")  # its options follow commas
        if plugins.is_path(name.strip()):
            raise InputError(
                f"search.{key}: a study file may name only built-in and installed plugins, so "
                f"that reading one runs no code. Pass a file or module with --{key}"
            )


def _service_targets(file: schema.StudyFile) -> tuple[Limit, ...]:
    """Return a `Limit` for each `min` and each `max`, under `[targets]` and of each product."""
    limits = list(_targets_on_totals(file))
    if isinstance(file, schema.ProductsFile):
        for table in file.products:
            limits += _limits(f"products.{table.name}.targets", table.targets, table.name)
    return tuple(limits)


def _targets_on_totals(file: schema.StudyFile) -> tuple[Limit, ...]:
    return tuple(x for x in _limits("targets", file.targets) if x.metric != schema.CAPACITY)


def _capacity_target(file: schema.StudyFile) -> tuple[Limit, ...]:
    limits = tuple(x for x in _limits("targets", file.targets) if x.metric == schema.CAPACITY)
    if any(limit.sign < 0 or limit.value <= 0 for limit in limits):
        raise InputError(
            "targets.capacity: give the least that the line must make, as a min above 0"
        )
    return limits


def _limits(key: str, targets: Mapping[str, schema.Target], product: str = "") -> tuple[Limit, ...]:
    """Return the limits of the table of targets at a key: on the totals, or on one product."""
    limits = []
    for metric, target in targets.items():
        low = _target_value(key, metric, target.min)
        high = _target_value(key, metric, target.max)
        name = qualified(product, metric) if product else metric
        for limit in target_sides(name, low, high):
            if metric in SHARES and not 0 <= limit.value <= 1:
                raise InputError(f"{key}.{metric}: a share is between 0 and 1, so 90% is 0.9")
            limits.append(limit)
    return tuple(limits)


def _target_value(key: str, metric: str, written: float | None) -> float | None:
    """Return one end of a target as a plain number, if it is the metric's kind of quantity."""
    if written is None:
        return None
    kind: Kind = "count"  # a plugin's own output has no known unit
    if metric == schema.CAPACITY:
        kind = "rate"
    elif metric in PRODUCT_METRICS:
        kind = PRODUCT_METRICS[metric].kind
    if isinstance(written, Quantity) and written.kind != kind:
        raise InputError(f"{key}.{metric}: write {EXAMPLES[kind]}")
    return float(written)
