"""From a study file's tables to the line that they describe."""

from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, NamedTuple, cast

from evaluators.model.distributions import Distribution, Empirical, Exponential
from evaluators.model.hours import Hours
from evaluators.model.line import Breakdowns, Economics, Line, Station
from evaluators.model.params import Params
from evaluators.model.sizes import Sizes
from studies.common import working_hours
from studies.common.errors import about, warn
from studies.common.units import ALL_SECONDS, DAY
from studies.definition import schema, times
from studies.definition.quantities import Quantity
from studies.definition.validation import SIZES
from tuner import InputError
from tuner.records import Json

Place = tuple[str | int, ...]


class Input(NamedTuple):
    """A part of the line that rests on so many observations."""

    name: str
    path: Place  # of fields, from the line
    n: int


class Builder:
    """It also writes each file's samples into `portable`, which then needs no other file."""

    def __init__(self, file: schema.StudyFile, folder: Path, portable: Json) -> None:
        self._file, self._folder, self._portable = file, folder, portable

    def line(self) -> Line:
        file, demand, qlt = self._file, self._file.demand, self._file.policy.qlt
        if (demand.patience is None) == (demand.join_probability is None):
            raise InputError("demand: give exactly one of patience and join_probability")
        hours, costs = self._hours(demand.hours, ("demand",)), file.economics
        sizes = _sizes(demand.size) if demand.size else None
        if sizes and isinstance(demand.rate, Quantity) and demand.rate.of_items:
            raise InputError(
                "demand.rate: it counts orders, not items; divide it by their mean size, "
                f'{sizes.mean:.4g}, and write it like "50/week"'
            )
        working_days = bool(file.policy.working_days and hours and hours.whole_days)
        if file.policy.working_days and not working_days and (demand.hours or file.hours) is None:
            warn("policy.working_days does nothing, since the demand has no hours")
        self._mention_whole_days()
        return Line(
            tuple(self._station(at, ("stations", k)) for k, at in enumerate(file.stations)),
            self._time(demand, ("demand",), hours, flow=True),
            self._time(demand.patience, ("demand", "patience"), None)
            if demand.patience
            else _chance(demand.join_probability),
            Economics(
                costs.unit_profit,
                self._carrying(costs.holding_cost, "economics.holding_cost"),
                self._carrying(costs.backlog_cost, "economics.backlog_cost"),
                costs.late_penalty,
                costs.lost_sale_cost,
            ),
            float(qlt.low) if qlt and qlt.low == qlt.high else None,
            sizes,
            hours,
            working_days,
            Params(file.params),
        )

    def _station(self, at: schema.StationTable, place: tuple[str, int]) -> Station:
        key, hours, breakdowns = _key(place), self._hours(at.hours, place), None
        if at.breakdowns:
            uptime = self._time(at.breakdowns.uptime, (*place, "breakdowns", "uptime"), hours)
            if not isinstance(uptime, Exponential):
                raise InputError(f"{key}.breakdowns.uptime: only exponential uptimes are modelled")
            repair = self._time(at.breakdowns.repair, (*place, "breakdowns", "repair"), hours)
            breakdowns = Breakdowns(uptime.mean, repair)
        if at.buffer_cost and at.buffer is None:
            raise InputError(f"{key}.buffer_cost: it is for each waiting place, so give a buffer")
        work, holding = self._time(at, place, hours, flow=True), at.holding_cost
        holding = holding and self._carrying(holding, f"{key}.holding_cost")
        with about(key):
            return Station(
                time=work,
                name=at.name or f"Station {place[1] + 1}",
                machines=at.machines,
                breakdowns=breakdowns,
                holding_cost=None if holding is None else float(holding),
                buffer=at.buffer,
                scrap=_chance(at.scrap),
                rework=_chance(at.rework),
                hours=hours,
                scrap_cost=at.scrap_cost,
                equipment_cost=at.machines * at.machine_cost + (at.buffer or 0) * at.buffer_cost,
                params=Params(at.params),
            )

    def _time(
        self, table: schema.Time, place: Place, hours: Hours | None, flow: bool = False
    ) -> Distribution:
        unit = self._file.time_unit
        with about(_key(place)):
            built = times.build(table, unit, self._folder, hours, flow)
        if isinstance(built, Empirical):
            written = reduce(getitem, place, self._portable)  # type: ignore[arg-type]
            written["samples"] = built.samples.tolist()
            written.pop("unit", None)
            if hours and unit and ALL_SECONDS[unit] >= DAY:  # days would be refused
                written |= {"samples": (built.samples * ALL_SECONDS[unit]).tolist(), "unit": "s"}
        return built

    def _hours(self, own: list[str] | None, place: Place) -> Hours | None:
        with about("hours"):
            usual = self._file.hours
            hours = None if usual is None else working_hours.read(usual, self._file.time_unit)
        with about(f"{_key(place)}.hours"):
            return hours if own is None else working_hours.read(own, self._file.time_unit)

    def _carrying(self, cost: float, key: str) -> float:
        if not (isinstance(cost, Quantity) and cost.kind == "share per time"):
            return float(cost)
        if (value := self._file.economics.unit_value) is None:
            raise InputError(
                f"{key}: a share needs what an item is worth: give economics.unit_value"
            )
        return cost * value

    def _mention_whole_days(self) -> None:
        file = self._file
        if file.hours is None and ALL_SECONDS[file.time_unit or "s"] >= DAY:
            timed = (times.units_of(at, file.time_unit) for at in file.stations if at.hours is None)
            if any({"s", "min"} & {*units.values()} for units in timed):
                warn(
                    "a day is taken to be 24 working hours. Give the shifts, as in hours = "
                    '"Mon-Fri 06:00-22:00", or confirm this with hours = "always"'
                )


def measured(file: schema.StudyFile, line: Line) -> tuple[Input, ...]:
    """The inputs that give their `n`, or are samples."""
    demand = file.demand
    patience = "patience" if demand.patience else "join_probability"
    tables: list[tuple[str, Place, schema.Time | schema.Size | schema.Chance | None]] = [
        ("demand", ("demand",), demand),
        ("demand.size", ("size",), demand.size),
        (f"demand.{patience}", ("patience",), demand.patience or demand.join_probability),
    ]
    for k, (at, built) in enumerate(zip(file.stations, line.stations, strict=True)):
        name, place = built.name, ("stations", k)
        tables += [(name, (*place, "time"), at)]
        tables += [(f"{name}.{x}", (*place, x), getattr(at, x)) for x in ("scrap", "rework")]
        if stops := at.breakdowns:
            tables += [(f"{name}.uptime", (*place, "breakdowns", "mean_uptime"), stops.uptime)]
            tables += [(f"{name}.repair", (*place, "breakdowns", "repair"), stops.repair)]
    inputs = []
    for name, path, table in tables:
        own = table and part_at(line, path)
        samples = table.samples if isinstance(table, schema.Size) else getattr(own, "samples", None)
        if table and (n := table.n or (0 if samples is None else len(samples))):
            inputs.append(Input(name, path, n))
    return tuple(inputs)


def part_at(line: Line, path: Place) -> Any:
    return reduce(
        lambda x, key: x[key] if isinstance(key, int) else getattr(x, key), path, cast(Any, line)
    )


def _chance(chance: schema.Chance | None) -> float:
    return float(chance.value) if chance else 0.0


def _sizes(size: schema.Size) -> Sizes | None:
    with about("demand.size"):
        given = size.model_fields_set - {"n"}
        if size.low and size.high and given == {"low", "high"} and size.low <= size.high:
            return Sizes.of((value, 1) for value in range(size.low, size.high + 1))
        if size.samples and given == {"samples"}:
            return Sizes.of((value, 1) for value in size.samples)
        if size.values and given <= {"values", "weights"}:
            weights = [1.0] * len(size.values) if size.weights is None else size.weights
            if len(weights) == len(size.values):
                return Sizes.of(zip(size.values, weights, strict=True))
        raise InputError(f"it needs low up to high, a weight for each value, or samples; {SIZES}")


def _key(place: Place) -> str:
    return ".".join(str(part + 1 if isinstance(part, int) else part) for part in place)
