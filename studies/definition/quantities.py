"""Parses times, rates and shares that are written as text: "14 min", "55/week" and "25%/year".

Text is first read in seconds, or per second, and then converted to the study's unit of time. A
number that could be read in two ways, such as 1,000, is refused and never guessed.
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np

from evaluators.common import Array
from studies.common import durations
from studies.common.text import with_plain_numerals
from studies.common.units import SECONDS_IN_STUDY_UNIT, needs_unit, unit_named
from tuner.errors import InputError, warn

# What a quantity measures. A count is a plain number, such as an amount of money.
Kind = Literal["count", "time", "rate", "share", "share per time"]

# How an error message asks for each kind.
EXAMPLES: dict[Kind, str] = {
    "count": "a plain number",
    "time": 'a time like "14 min" or "3 d"',
    "rate": 'a rate like "55/week" or "30000/year"',
    "share": 'a share like 0.03 or "3%"',
    "share per time": 'a share of unit_value like "25%/year"',
}
MAX_CHARACTERS = 60  # longer text is no quantity, and is kept from the patterns

# This is loose, so that `_parse_number` can say what is wrong with a number.
_NUMBER = r"(?:\d[\d.,'_ ]*\d|\d|[.,]\d+)(?:e[+-]?\d+)?"
_THINGS = r"(?:customers?|orders?|parts?|items?|pieces?|pcs?|units?)"
_PER = r"(?:/|per |an? |every |p\. ?|p(?=a$))"  # the last two are for "p. a." and "pa"
# A number or a percentage, perhaps per some periods of time: "3%", "90 pcs/week", "5 every 2 h".
_AMOUNT = re.compile(
    rf"(?P<number>{_NUMBER}) ?(?P<percent>%)? ?(?:(?P<things>{_THINGS}) ?)?"
    rf"(?:{_PER} ?(?P<periods>{_NUMBER})? ?(?P<unit>[a-z]+\.?))?"
)


class Quantity(float):
    """A number that remembers how it was written.

    One that `read` returns is in the study's unit of time, on the clock: working hours have not
    been taken into account. Arithmetic on it gives a plain float.

    Attributes:
        kind: What it measures.
        unit: The unit of time that it was written with, or None if it has none.
        of_items: Whether it is a rate that says that it counts items and not orders, as
            "90 pcs/week" does.
    """

    kind: Kind
    unit: str | None
    of_items = False

    def __new__(cls, value: float, kind: Kind = "count", unit: str | None = None) -> Self:
        """Make a quantity. The defaults let `copy` and `pickle` make one from its value alone."""
        quantity = super().__new__(cls, value)
        quantity.kind = kind
        quantity.unit = unit
        return quantity


def read(text: str, kinds: tuple[Kind, ...], study_unit: str | None, currency: str = "") -> float:
    """Read a quantity, and convert it to the study's unit of time.

    Args:
        text: What the user wrote.
        kinds: The kinds that are accepted. A plain number in quotes always is.
        study_unit: The study's unit of time, if it names one.
        currency: The study's currency, which may stand in an amount of money.

    Returns:
        A plain float for a plain number, and otherwise a `Quantity`.

    Raises:
        InputError: If the text is no quantity, is of another kind, could be read in two ways, or
            has a unit of time while the study has none.
    """
    clean = with_plain_numerals(text).lower()
    may_be_money = "rate" in kinds or kinds == ("count",)
    if may_be_money:
        clean = _without_currency(clean, currency)
    quantity = _parse(clean, kinds)

    wanted = " or ".join(EXAMPLES[kind] for kind in kinds)
    if quantity is None:
        message = f"write {wanted}, not {text!r:.60}"
        if "time" in kinds or "rate" in kinds:
            message += "; the units are ms, s, min, h, d, week, month and year"
        raise InputError(message)
    if quantity.kind == "count":
        return float(quantity)
    if quantity.kind not in kinds:
        raise InputError(f"write {wanted}, not {text!r}")
    if quantity.unit is None:
        return quantity
    if study_unit is None:
        raise InputError(needs_unit(f'"{text}"'))
    return _from_seconds(quantity, study_unit)


def warn_of_mixed_units(key: str, values: Sequence[object]) -> None:
    """Warn if some of a key's values have a unit and others have none.

    In "10,15,20 min" the unit is only the last value's, which is seldom what was meant.
    """
    plain_numbers = [value for value in values if isinstance(value, int | float) and value != 0]
    texts = [value for value in values if isinstance(value, str)]
    some_have_units = any(re.match(r"[\d.]+ ?[a-z/%]", text) for text in texts)
    if plain_numbers and some_have_units:
        first = plain_numbers[0]
        warn(f"{key}: {first:g} has no unit, so it is in the study's; give each value its own")


def _without_currency(text: str, currency: str) -> str:
    """Remove the study's currency from lower-case text, or any currency's sign if it has none."""
    if not currency:
        kept = [character for character in text if unicodedata.category(character) != "Sc"]
        return "".join(kept).strip()
    currency = currency.lower()
    stands_apart = re.search(rf"(?<![a-z]){re.escape(currency)}(?![a-z])", text)
    if stands_apart:  # and is not just a part of a word, as the R of "year" is
        text = text.replace(currency, "", 1)
    return text.strip()


def _from_seconds(quantity: Quantity, study_unit: str) -> Quantity:
    """Convert a time in seconds, or an amount per second, to the study's unit."""
    seconds_in_unit = SECONDS_IN_STUDY_UNIT[study_unit]
    if quantity.kind == "time":
        converted = Quantity(quantity / seconds_in_unit, quantity.kind, quantity.unit)
    else:
        converted = Quantity(quantity * seconds_in_unit, quantity.kind, quantity.unit)
    converted.of_items = quantity.of_items
    return converted


def _parse(text: str, kinds: tuple[Kind, ...]) -> Quantity | None:
    """Return the text as a quantity in seconds or per second, or None if it is none.

    The result need not be of a wanted kind. `kinds` only chooses where text has two readings, as
    "1 a 6 mo" has: a year and six months, or one in six months.
    """
    if len(text) > MAX_CHARACTERS:
        return None
    amount = _parse_amount(text)
    if amount is not None and amount.kind in kinds:
        return amount
    if "time" in kinds:
        time = _parse_time(text)
        if time is not None:
            return time
    return amount


def _parse_amount(text: str) -> Quantity | None:
    """Read a count or a share, or either of them per time, which is returned per second."""
    match = _AMOUNT.fullmatch(text)
    if not match:
        return None
    value = _parse_number(match["number"])
    kind: Kind = "count"
    kind_per_time: Kind = "rate"
    if match["percent"]:
        value /= 100
        kind = "share"
        kind_per_time = "share per time"
    if not match["unit"]:
        return Quantity(value, kind)

    unit = unit_named(match["unit"])
    periods = _parse_number(match["periods"] or "1")
    if not unit or not periods:
        return None
    seconds = periods * SECONDS_IN_STUDY_UNIT[unit]
    rate = Quantity(value / seconds, kind_per_time, unit)
    things = match["things"] or "orders"
    rate.of_items = not things.startswith(("order", "customer"))
    return rate


def _parse_time(text: str) -> Quantity | None:
    """Read a duration, in seconds. Its `unit` is the longest of its parts: h for "1 h 30 min"."""
    duration = durations.parse(durations.shape_of(text))
    if duration is None or text.endswith("t"):  # "5 st" is not 5 s and an ISO 8601 T
        return None
    if duration.negative:
        raise InputError(f"{text!r} is negative; write a time of 0 or more")
    if isinstance(duration, durations.ClockDuration):
        return _read_clock(text, duration)
    if duration.m_may_be_months:
        raise InputError(f"the m in {text!r} could be minutes or months; write min or month")

    seconds_by_term = []
    for term in duration.terms:
        start, end = term.number
        seconds_by_term.append(_parse_number(text[start:end]) * term.seconds_in_unit)
    unit = max(duration.terms, key=lambda term: term.seconds_in_unit).unit
    if unit == "ms":  # it is no unit of a study
        unit = "s"
    return Quantity(sum(seconds_by_term), "time", unit)


def _read_clock(text: str, clock: durations.ClockDuration) -> Quantity | None:
    """Read a duration with colons, in seconds. Return None if its minutes or seconds reach 60."""
    unit = clock.leading_unit()
    if unit is None:
        raise InputError(
            f"{text} could be minutes and seconds or hours and minutes; "
            f'write "{text} min" or "{text} h"'
        )

    def integer_at(span: durations.Span) -> Array:
        start, end = span
        return np.array(float(text[start:end] or 0))

    seconds = clock.seconds(integer_at, unit)
    if np.isnan(seconds):
        return None
    if clock.has_days:
        unit = "d"
    return Quantity(float(seconds), "time", unit)


def _parse_number(text: str) -> float:
    """Read a number whose digits may be grouped, and refuse one that has two likely readings.

    A point is a decimal mark, as in TOML, but 1.500 and its like may be meant as thousands. A
    comma may be a decimal mark, or may group thousands.
    """
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}|[1-9]\d{0,2}\.\d\d0", text):
        as_thousands = re.sub("[.,]", "", text)
        as_decimal = float(text.replace(",", "."))
        raise InputError(f"{text} could be {as_thousands} or {as_decimal:g}; write one of those")
    if re.fullmatch(r"0\d\d", text):  # what is left of 30,000 in a list that commas separate
        raise InputError(f"{text} is not a number; write thousands with no comma, like 30000")
    shape = durations.shape_of(text)
    if not re.fullmatch(durations.NUMBER_OF_UNITS, shape):
        raise InputError(f"{text!r} is not a number; write it like 1234.5")

    decimal_mark = durations.decimal_mark(shape)
    if (
        decimal_mark == durations.AMBIGUOUS_MARK
    ):  # those that could well be thousands were refused above
        decimal_mark = text[-4]
    for separator in ".,'_ ":
        if separator != decimal_mark:
            text = text.replace(separator, "")
    return float(text.replace(",", "."))
