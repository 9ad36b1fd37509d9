"""The tables of a study that name a log of orders, stops, lots or events, filled in from it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from studies.common.errors import about
from studies.common.text import fold
from studies.common.units import SECONDS, needs_unit, unit_named
from studies.definition import schema
from studies.definition.validation import checked
from studies.measured.contents import Contents, Measured
from studies.measured.fitting import tables
from studies.measured.reading import warn
from tuner import InputError
from tuner.records import Json

# The options that make a file more than a list of times.
OF_LOGS = {"orders", "stops", "stamp_column", "quantity_column", "hours", "order_column", "busy"}


class Logs:
    def __init__(self, data: Json, folder: Path) -> None:
        self._data, self._folder = data, folder
        self._read: dict[str, Contents] = {}

    def fill_in(self) -> None:
        """Anything of another shape is left for the schema to refuse."""
        if isinstance(demand := self._data.get("demand"), dict):
            with about("demand"):
                self._demand(demand)
        stations = self._data.get("stations")
        for k, at in enumerate(stations if isinstance(stations, list) else (), 1):
            if isinstance(at, dict):
                with about(f"stations.{k}"):
                    self._station(at)

    def _demand(self, demand: Json) -> None:
        size = demand.get("size")
        if isinstance(size, dict) and isinstance(size.get("samples"), dict):
            with about("size"):
                orders = self._contents(size, demand, orders=True).orders
            assert orders
            demand["size"] = tables.of_sizes(orders.sizes, orders.pack) or 1
        if _names_a_log(demand):
            contents = self._contents(demand, demand, orders=True)
            assert contents.orders
            orders = contents.orders
            if "size" not in demand and (sizes := tables.of_sizes(orders.sizes, orders.pack)):
                demand["size"] = sizes
            _write(demand, orders.gaps)

    def _station(self, at: Json) -> None:
        if _names_a_log(at):
            contents = self._contents(at, at)
            if not contents.stations:
                raise InputError(
                    "samples: a log of stops, orders or counts gives no processing times"
                )
            _write(at, contents.stations[_which(contents.stations, at)])
        if not isinstance(breakdowns := at.get("breakdowns"), dict):
            return
        if "samples" in breakdowns:
            samples = breakdowns.pop("samples")
            stops = {"stops": True} | samples if isinstance(samples, dict) else samples
            for key in ("uptime", "repair"):
                breakdowns.setdefault(key, {"samples": stops})
        for key, table in breakdowns.items():
            if _names_a_log(table):
                with about(f"breakdowns.{key}"):
                    contents = self._contents(table, at, stops=True)
                    one = contents.stops[_which([x.repairs for x in contents.stops], at)]
                if key == "uptime":
                    breakdowns[key] = {"mean": one.uptime, "unit": "s", "n": one.uptimes}
                else:
                    _write(table, one.repairs)

    def _contents(self, table: Json, owner: Json, **purpose: bool) -> Contents:
        """In seconds. The hours are those of the demand or the station."""
        from studies.measured import files

        with about("samples"):
            samples = checked(schema.Samples, table["samples"])
            options = samples.model_dump(exclude_none=True, exclude={"file", "values"}) | purpose
            if not (study_unit := unit_named(str(self._data.get("time_unit")))):
                raise InputError(needs_unit("a log"))
            if not samples.file:
                raise InputError('name the log, like file = "orders.csv"')
            hours = owner.get("hours", self._data.get("hours"))
            if samples.hours and hours is None:
                hours = owner["hours"] = samples.hours
            if (
                hours is not None
                and not samples.hours
                and not ("time_column" in options and not purpose)
            ):
                options["hours"] = hours
            given = samples.unit or unit_named(str(table.get("unit")))
            unit = given or (study_unit if study_unit in SECONDS else "d")
            path = self._folder / Path(samples.file.replace("\\", "/")).expanduser()
            if (key := repr((path, unit, options))) not in self._read:
                self._read[key] = files.read(path, options | {"unit": unit})
                _rescale(self._read[key], path, None if given else unit, SECONDS[unit])
            return self._read[key]


def _names_a_log(table: Any) -> bool:
    samples = table.get("samples") if isinstance(table, dict) else None
    return isinstance(samples, dict) and any(samples.get(key) for key in OF_LOGS)


def _times_in(contents: Contents) -> Iterator[Measured]:
    yield from contents.stations
    yield from (one.repairs for one in contents.stops)
    yield from [contents.orders.gaps] if contents.orders else ()


def _rescale(contents: Contents, path: Path, assumed: str | None, size: float) -> None:
    """To seconds, which mean the same with any hours."""
    for one in _times_in(contents):
        if one.plain and assumed not in (None, "s"):
            warn(
                f"{path.name}: its numbers were read in the study's unit, {assumed}; "
                "give the samples a unit to confirm or change that"
            )
        one.times = (one.times * size).round(6)
        one.summary = one.summary and (one.summary[0] * size, one.summary[1])
    for stops in contents.stops:
        stops.uptime *= size


def _which(found: list[Measured], at: Json) -> int:
    """The only station, or the one of the same name."""
    names = [one.name for one in found]
    if len(names) == 1:
        return 0
    if (name := fold(str(at.get("name")))) in map(fold, names):
        return list(map(fold, names)).index(name)
    raise InputError(f"the log has {', '.join(names[:20])}; choose one with column")


def _write(table: Json, measured: Measured) -> None:
    if clash := [key for key in ("rate", "mean", "cv", "sd") if key in table]:
        raise InputError(f"give {clash[0]} or samples, not both")
    table.pop("distribution", None)
    table |= {"samples": measured.times.tolist(), "unit": "s"}
    if measured.summary:
        del table["samples"]
        table.setdefault("n", measured.observations)
        table |= tables.of_summary(*measured.summary)
