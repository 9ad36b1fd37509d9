"""How to read a file of measurements."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

from evaluators.model.hours import Hours
from studies.common import toml_values, working_hours
from studies.common.errors import about
from studies.common.errors import warn as warn
from studies.common.text import fold, tidy
from studies.common.units import SECONDS
from tuner import InputError
from tuner.errors import unknown
from tuner.options import Declarations, Option, switch, whole

CHOICES: dict[str, Mapping[str, str]] = {
    "unit": {name: name for name in SECONDS},
    "decimal": {"point": ".", "comma": ",", ".": ".", ",": ","},
    "delimiter": {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "\\t": "\t"}
    | {mark: mark for mark in ",;\t|"},
    "date_order": {order: order for order in ("dmy", "mdy", "ymd")},
    "stations_in": {way: way for way in ("columns", "rows")},
    "durations": {form: form for form in ("mm:ss", "hh:mm")},
}


Text = str | None


@dataclass(frozen=True, kw_only=True)
class Reading(Declarations):
    """The options of `fit`. A `unit` of None takes plain numbers as they are."""

    column: Annotated[
        tuple[str, ...], Option("NAME", "Fit only this station. May be repeated.", repeats=True)
    ] = ()
    sheet: Annotated[Text, Option("NAME", "The sheet of a workbook.")] = None
    range: Annotated[Text, Option("D5:Q64", "Read only these cells.")] = None
    stations_in: Annotated[Text, Option("WAY", "columns, or rows if the cycles run across.")] = None
    station_column: Annotated[
        Text, Option("NAME", "With a row for each operation: its station.")
    ] = None
    time_column: Annotated[Text, Option("NAME", "... and its time,")] = None
    start_column: Annotated[Text, Option("NAME", "... or its start")] = None
    end_column: Annotated[Text, Option("NAME", "... and its end.")] = None
    stamp_column: Annotated[
        Text, Option("NAME", "With a row for each order or event: when it happened.")
    ] = None
    event_column: Annotated[Text, Option("NAME", "... which event it was,")] = None
    events: Annotated[
        tuple[str, ...], Option("IN,OUT", "... the two that begin and end a time,")
    ] = ()
    job_column: Annotated[Text, Option("NAME", "... and the job that it belongs to.")] = None
    quantity_column: Annotated[
        Text, Option("NAME", "The parts in a lot, or the items in a line of an order.")
    ] = None
    good_column: Annotated[
        Text, Option("NAME", "... or the parts made, of which these were good; prints scrap,")
    ] = None
    scrap_column: Annotated[Text, Option("NAME", "... or of which these were scrapped.")] = None
    running: Annotated[bool, Option("", "The watch was never reset; take differences.")] = False
    orders: Annotated[bool, Option("", "Read an order history, and print [demand].")] = False
    order_column: Annotated[Text, Option("NAME", "... where lines share an order's number.")] = None
    pack: Annotated[int | None, Option("ITEMS", "... and count in packs of this many.")] = None
    stops: Annotated[bool, Option("", "Read a downtime log, and print breakdowns.")] = False
    busy: Annotated[
        float | None, Option("SHARE", "... of its uptime that a machine works. Default: 1.")
    ] = None
    logged_days: Annotated[bool, Option("", "... and count only days that have a row.")] = False
    hours: Annotated[
        tuple[str, ...],
        Option("HOURS", 'Count only these, like "Mon-Fri 06:00-22:00".', repeats=True),
    ] = ()
    where: Annotated[
        tuple[tuple[str, str], ...],
        Option("COLUMN=VALUE", "Keep only matching rows.", repeats=True),
    ] = ()
    unit: Annotated[
        Text, Option("UNIT", "Of plain numbers and results: s (default), min, h, d.")
    ] = "s"
    decimal: Annotated[Text, Option("MARK", "point or comma, if 1,234 is ambiguous.")] = None
    delimiter: Annotated[Text, Option("MARK", "comma, semicolon, tab or pipe.")] = None
    encoding: Annotated[Text, Option("NAME", "Of a file that is not Unicode: cp1250.")] = None
    date_order: Annotated[Text, Option("ORDER", "dmy, mdy or ymd, if 1/2/26 is ambiguous.")] = None
    durations: Annotated[Text, Option("FORM", "mm:ss or hh:mm, for times like 1:30.")] = None
    timezone: Annotated[Text, Option("ZONE", "Of stamps that name none: Europe/Athens.")] = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Reading":
        given = {name: value for name, value in options.items() if value is not None}
        for name, value in given.items():
            if name not in cls.__dataclass_fields__:
                raise InputError(unknown("option", name, cls.__dataclass_fields__))
            if name in CHOICES:
                if not isinstance(value, str) or value not in CHOICES[name]:
                    words = [word for word in CHOICES[name] if word[0].isalpha()]
                    raise InputError(unknown(name.replace("_", " "), str(value), words))
                given[name] = CHOICES[name][value]
            elif name in _SPECIAL:
                given[name] = _SPECIAL[name](name, value)
            elif name not in ("column", "where"):
                given[name] = str(value)  # a DataFrame's columns may be named by numbers
        columns, where = given.get("column", ()), given.get("where", ())
        several = isinstance(columns, Iterable) and not isinstance(columns, str)
        given["column"] = tuple(map(str, columns if several else [columns]))
        if not isinstance(where, Iterable):
            raise InputError(f"where is written like 'State=Working', not {where!r}")
        pairs = where.items() if isinstance(where, Mapping) else toml_values.pairs(where, "where")
        given["where"] = tuple((str(name), str(value)) for name, value in pairs)
        reading = cls(**given)
        reading._check()
        return reading

    def _check(self) -> None:
        """A column that is only missing is left to the reader, which can list the columns."""
        given = {name for name in self.__dataclass_fields__ if getattr(self, name)}
        for name, others in _EXCLUDES.items():
            if name in given and (clash := [x for x in others.split() if x in given]):
                raise InputError(f"{flag(name)} does not go with {flag(clash[0])}; leave one out")
        for name, others in _NEEDS.items():
            if name in given and not given & {*others.split()}:
                raise InputError(f"{flag(name)} needs {' or '.join(map(flag, others.split()))}")
        if self.start_column and (
            bool(self.time_column) == bool(self.end_column) or (self.time_column and not self.stops)
        ):
            raise InputError("give either --time-column, or both --start-column and --end-column")
        if self.stations_in and self.by_rows:
            raise InputError("--stations-in is for a sheet of cycles, not a log of operations")

    @property
    def timed(self) -> list[str]:
        """The columns of a log that hold its times."""
        named = (self.start_column, self.end_column, self.time_column, self.stamp_column)
        return [name for name in named if name]

    @property
    def counts(self) -> bool:
        """Whether the file is read for its scrap, and not for times."""
        return bool(self.good_column or self.scrap_column)

    @property
    def by_rows(self) -> bool:
        named = self.timed or self.station_column or self.quantity_column
        return bool(named or self.stops or self.counts)

    @property
    def needs_calendar(self) -> bool:
        """Whether it matters when each row of a log happened, and not only how long it took."""
        return bool(self.stops or self.stamp_column or self.week)

    @property
    def named(self) -> list[str]:
        """Every column of a log that an option names, but for `where`."""
        others = (self.event_column, self.job_column, self.order_column, self.quantity_column)
        counts = (self.good_column, self.scrap_column)
        return [name for name in (self.station_column, *self.timed, *others, *counts) if name]

    @property
    def week(self) -> Hours | None:
        """Its `hours`, in seconds."""
        with about("--hours"):
            return working_hours.read(list(self.hours), "s") if self.hours else None


_EXCLUDES = {
    "orders": "stops running station_column column start_column time_column event_column",
    "stops": "running quantity_column",
    "running": "station_column start_column time_column stamp_column quantity_column hours",
    "stamp_column": "start_column",
    "good_column": "orders stops running start_column time_column stamp_column",
    "scrap_column": "orders stops running start_column time_column stamp_column",
    "events": "time_column start_column",
}
_NEEDS = {
    "end_column": "start_column",
    "order_column": "orders",
    "pack": "orders",
    "busy": "stops",
    "logged_days": "stops",
    "events": "event_column",
    "event_column": "events",
    "job_column": "events",
    "hours": "orders stops start_column stamp_column",
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _texts(name: str, value: object) -> tuple[str, ...]:
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(map(str, value)) if several else (str(value),)  # type: ignore[call-overload]


def _events(name: str, value: object) -> tuple[str, ...]:
    words = _texts(name, value.split(",") if isinstance(value, str) else value)
    if len(words) != 2 or len({*map(fold, words)} - {""}) != 2:
        raise InputError(
            f"--events takes the one that begins and the one that ends, like in,out, not {value!r}"
        )
    return words


def _share(name: str, value: object) -> float:
    text = str(value).strip().replace(",", ".")
    with suppress(ValueError):
        if 0 < (share := float(text.rstrip("% ")) / (100 if text.endswith("%") else 1)) <= 1:
            return share
    raise InputError(f"--busy is a share above 0 and up to 1, like 0.8 or 80%, not {value!r}")


_SPECIAL: dict[str, Callable[[str, object], object]] = {
    "events": _events,
    "hours": _texts,
    "busy": _share,
    "pack": whole(1, 10**12),
} | dict.fromkeys(("orders", "stops", "running", "logged_days"), switch)


class LayoutError(InputError):
    """The options do not say what a file holds. `files.read` adds its columns and the layouts."""


class UnsettledError(InputError):
    """A file can be read in two ways, and either value of this option would settle it."""

    def __init__(self, doubt: str, option: str, values: Sequence[str]) -> None:
        ways = " or ".join(f"{flag(option)} {value}" for value in values)
        super().__init__(f"{doubt}; settle it with {ways}")


def pick(wanted: str, names: Sequence[str], kind: str) -> int:
    """By the whole name whatever its case, or else by words that only one name has all of."""
    tests: tuple[Callable[[str], bool], ...] = (
        lambda name: tidy(name) == tidy(wanted),
        lambda name: _words(name) == _words(wanted) != [],
        lambda name: set(_words(name)) >= set(_words(wanted)) > set(),
    )
    for test in tests:
        places = [k for k, name in enumerate(names) if test(name)]
        if len(places) == 1:
            return places[0]
        if places:
            options = ", ".join(repr(names[k]) for k in places[:10])
            raise InputError(
                f"the {kind} {wanted!r} could be any of {options}; name one, or use --range"
            )
    raise InputError(unknown(kind, wanted, [name for name in names if name][:50]))


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", fold(text))
