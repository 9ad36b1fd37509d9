"""Times, rates and shares written as text, such as "14 min", "55/week" and "25%/year"."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np

from studies.common import durations
from studies.common.text import with_plain_numerals
from studies.common.units import ALL_SECONDS, needs_unit, unit_named
from tuner.errors import InputError, warn

Kind = Literal["count", "time", "rate", "share", "share per time"]

EXAMPLES: dict[Kind, str] = {
    "count": "a plain number",
    "time": 'a time like "14 min" or "3 d"',
    "rate": 'a rate like "55/week" or "30000/year"',
    "share": 'a share like 0.03 or "3%"',
    "share per time": 'a share of unit_value like "25%/year"',
}
MOST_CHARACTERS = 60

# Loose, so that `_number` can say what is wrong with one.
_NUMBER = r"(?:\d[\d.,'_ ]*\d|\d|[.,]\d+)(?:e[+-]?\d+)?"
_THINGS = r"(?:customers?|orders?|parts?|items?|pieces?|pcs?|units?)"
_AMOUNT = re.compile(
    rf"(?P<number>{_NUMBER}) ?(?P<percent>%)? ?(?:(?P<things>{_THINGS}) ?)?"
    rf"(?:(?:/|per |an? |every |p\. ?|p(?=a$)) ?(?P<times>{_NUMBER})? ?(?P<unit>[a-z]+\.?))?"
)


class Quantity(float):
    """In the study's unit of time, on the clock. It remembers how it was written."""

    kind: Kind
    unit: str | None
    of_items = False  # as in "90 pcs/week"

    def __new__(cls, value: float, kind: Kind = "count", unit: str | None = None) -> Self:
        made = super().__new__(cls, value)
        made.kind, made.unit = kind, unit
        return made


def read(text: str, kinds: tuple[Kind, ...], study_unit: str | None, currency: str = "") -> float:
    """A number in quotes is a plain number."""
    clean = with_plain_numerals(text).lower()
    if "rate" in kinds or kinds == ("count",):
        clean = (
            clean.replace(currency.lower(), "", 1)
            if currency and _apart(currency, clean)
            else clean
        )
        clean = "".join(x for x in clean if currency or unicodedata.category(x) != "Sc").strip()
    wanted = " or ".join(EXAMPLES[kind] for kind in kinds)
    if (parsed := _parsed(clean, kinds)) is None:
        units = (
            "; the units are ms, s, min, h, d, week, month and year"
            if {"time", "rate"} & {*kinds}
            else ""
        )
        raise InputError(f"write {wanted}, not {text!r:.60}{units}")
    if parsed.kind == "count":
        return float(parsed)
    if parsed.kind not in kinds:
        raise InputError(f"write {wanted}, not {text!r}")
    if parsed.unit is None:
        return parsed
    if study_unit is None:
        raise InputError(needs_unit(f'"{text}"'))
    seconds = ALL_SECONDS[study_unit]
    value = parsed / seconds if parsed.kind == "time" else parsed * seconds
    converted = Quantity(value, parsed.kind, parsed.unit)
    converted.of_items = parsed.of_items
    return converted


def mention_mixed(key: str, values: Sequence[object]) -> None:
    """In "10,15,20 min" the unit is only the last value's."""
    plain = [x for x in values if isinstance(x, int | float) and x]
    if plain and any(isinstance(x, str) and re.match(r"[\d.]+ ?[a-z/%]", x) for x in values):
        warn(f"{key}: {plain[0]:g} has no unit, so it is in the study's; give each value its own")


def _apart(currency: str, text: str) -> bool:
    return bool(re.search(rf"(?<![a-z]){re.escape(currency.lower())}(?![a-z])", text))


def _parsed(text: str, kinds: tuple[Kind, ...]) -> Quantity | None:
    """The text as a quantity in seconds or per second, whether or not it is of a wanted kind."""
    if len(text) > MOST_CHARACTERS:
        return None
    amount = _amount(text)
    if amount is not None and amount.kind in kinds:
        return amount
    if "time" in kinds and (time := _time(text)) is not None:  # "1 a 6 mo" is a rate too
        return time
    return amount


def _amount(text: str) -> Quantity | None:
    """Per second, if it is per time."""
    if not (match := _AMOUNT.fullmatch(text)):
        return None
    value = _number(match["number"]) / (100 if match["percent"] else 1)
    if not match["unit"]:
        return Quantity(value, "share" if match["percent"] else "count")
    unit, times = unit_named(match["unit"]), _number(match["times"] or "1")
    if not unit or not times:
        return None
    kind: Kind = "share per time" if match["percent"] else "rate"
    rate = Quantity(value / (times * ALL_SECONDS[unit]), kind, unit)
    rate.of_items = not (match["things"] or "order").startswith(("order", "customer"))
    return rate


def _time(text: str) -> Quantity | None:
    """A duration in seconds, with the longest unit of its parts: "1 h 30 min"."""
    duration = durations.parse(durations.shape_of(text))
    if duration is None or text.endswith("t"):  # "5 st" is not 5 s and an ISO 8601 T
        return None
    if duration.negative:
        raise InputError(f"{text!r} is negative; write a time of 0 or more")
    if isinstance(duration, durations.Clock):
        return _clock(text, duration)
    if duration.m_may_be_months:
        raise InputError(f"the m in {text!r} could be minutes or months; write min or month")
    seconds = sum(_number(text[slice(*term.number)]) * term.size for term in duration.terms)
    longest = max(duration.terms, key=lambda term: term.size).unit
    return Quantity(seconds, "time", "s" if longest == "ms" else longest)


def _clock(text: str, clock: durations.Clock) -> Quantity | None:
    unit = clock.leading_unit()
    if unit is None:
        raise InputError(
            f"{text} could be minutes and seconds or hours and minutes; "
            f'write "{text} min" or "{text} h"'
        )
    seconds = clock.seconds(lambda span: np.array(float(text[slice(*span)] or 0)), unit)
    if np.isnan(seconds):
        return None
    return Quantity(float(seconds), "time", "d" if clock.has_days else unit)


def _number(text: str) -> float:
    """A point is a decimal mark, as in TOML. A comma may be one, or may group thousands."""
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}|[1-9]\d{0,2}\.\d\d0", text):
        whole, decimal = re.sub("[.,]", "", text), f"{float(text.replace(',', '.')):g}"
        raise InputError(f"{text} could be {whole} or {decimal}; write one of those")
    if re.fullmatch(r"0\d\d", text):  # what is left of 30,000 in a list that commas part
        raise InputError(f"{text} is not a number; write thousands with no comma, like 30000")
    shape = durations.shape_of(text)
    if not re.fullmatch(durations.NUMBER_OF_UNITS, shape):
        raise InputError(f"{text!r} is not a number; write it like 1234.5")
    mark = durations.decimal_mark(shape)
    if mark == durations.EITHER:  # those that could well be thousands were refused above
        mark = text[-4]
    kept = "".join(x for x in text if x == mark or x not in ".,'_ ")
    return float(kept.replace(",", "."))
