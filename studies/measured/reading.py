"""How to read a file of measured times, and what comes of it."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from evaluators.common import Array
from studies.common import toml_values
from studies.common.errors import DataWarning
from studies.common.units import SECONDS
from tuner import InputError
from tuner.errors import unknown
from tuner.options import Declarations, Option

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
        stamps = [reading.start_column, reading.end_column]
        if any(stamps) and (reading.time_column or not all(stamps)):
            raise InputError("give either --time-column, or both --start-column and --end-column")
        if reading.station_column and not reading.by_rows:
            raise InputError(
                "--station-column needs --time-column, or --start-column and --end-column"
            )
        if reading.stations_in and reading.by_rows:
            raise InputError("--stations-in is for a sheet of cycles, not a log of operations")
        return reading

    @property
    def by_rows(self) -> bool:
        return bool(self.time_column or self.start_column)


@dataclass
class Measured:
    """One station's times in the order in which they happened, and why any others were skipped."""

    name: str
    times: Array
    skipped: dict[str, int]
    plain: bool  # whether some were bare numbers, whose unit had to be taken on trust


@dataclass
class Contents:
    stations: list[Measured] = field(default_factory=list)
    ignored: dict[str, str] = field(default_factory=dict)  # columns or rows, and why


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)


def tidy(text: str) -> str:
    """Without stray spaces or invisible marks, and with accents composed."""
    return " ".join(
        re.sub("[\u200b\u200e\u200f\u2060]", "", unicodedata.normalize("NFC", text)).split()
    )


def fold(text: str) -> str:
    if text.isascii():  # the same result, several times sooner
        return " ".join(text.split()).lower()
    return tidy(unicodedata.normalize("NFKC", text)).casefold()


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
