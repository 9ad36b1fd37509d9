"""The grammar of a written duration, in study files and in data files alike.

A duration is worded, as in `1 h 30 min` and ISO 8601's `PT1H30M`, or a clock, as in `1:30:00`.

The grammar works on the *shape* of a text: the text in lower case, with each digit turned to 0.
It says where the numbers stand and what each counts. A column of a million cells has only a few
shapes, so it is parsed in a few steps.
"""

import re
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from evaluators.common import Array
from studies.common.units import DAY, SECONDS_IN, UNIT_OF_WORD

Span: TypeAlias = tuple[int, int]  # of characters in a shape; (-1, -1) for a part that is left out

EITHER = "?"  # the mark in 1,234 and in 1.234, which may be decimal or may group thousands

_EXPONENT = r"(?:e[-+]?0+)?"
NUMBER = "|".join(
    [
        r"0{1,3}(?:,000)+(?:\.0+)?",  # 1,234.5
        r"0{1,3}(?:\.000)+(?:,0+)?",  # 1.234,5
        r"0{1,3}(?:[ ']000)+(?:[.,]0+)?",  # 1 234,5
        r"0{1,2}(?:,00)+,000(?:\.0+)?",  # 1,23,456.5
        rf"0+(?:[.,]0*)?{_EXPONENT}",
        rf"[.,]0+{_EXPONENT}",
    ]
)
# In a bare cell, 12_345 is more likely a label, so `NUMBER` leaves out TOML's underscores.
NUMBER_OF_UNITS = rf"{NUMBER}|0+(?:_0+)*(?:[.,]0+(?:_0+)*)?{_EXPONENT}"

_WORD = "|".join(sorted(UNIT_OF_WORD, key=len, reverse=True))
_OPENING = re.compile(r"\s*(?P<sign>-)?(?P<iso>pt?)?")
# The only letter that may follow a unit is the T with which ISO 8601 parts days from hours.
_TERM = re.compile(rf"(?P<number>{NUMBER_OF_UNITS})\s*(?P<word>{_WORD})(?![a-su-z])\.?t?\s*")
_CLOCK = re.compile(
    r"\s*(?P<sign>-)?(?:(?P<days>0+)\s*(?:days?,?|d)\s*)?"
    r"(?P<first>0+):(?P<second>0{1,2})(?::(?P<third>0{1,2}))?"
    r"(?:[.,](?P<fraction>0+))?\s*(?P<unit>min|h)?\s*"
)


class Term(NamedTuple):
    """A number and its unit, such as the `30 min` of `1 h 30 min`."""

    number: Span
    word: str

    @property
    def unit(self) -> str:
        return UNIT_OF_WORD[self.word]

    @property
    def size(self) -> float:
        """The seconds in its unit."""
        return SECONDS_IN[self.unit]


class Worded(NamedTuple):
    """A duration that is the sum of its terms."""

    shape: str
    terms: list[Term]
    negative: bool
    iso: bool  # it opens with the P of ISO 8601

    @property
    def m_may_be_months(self) -> bool:
        """Whether it has an `m` that nothing shows to be minutes, as `1h 30m` and `PT5M` do."""
        if any(term.unit in ("h", "s") for term in self.terms):
            return False
        for term in self.terms:
            if term.unit == "d":
                return False
            if term.word == "m":
                return not self.shape[: term.number[0]].endswith("t")
        return False


class Clock(NamedTuple):
    """A duration with colons: `1:30`, `1:30.5`, `1:30 h`, `01:30:00` or `2 days 01:30:00`."""

    parts: re.Match[str]

    @property
    def negative(self) -> bool:
        return bool(self.parts["sign"])

    @property
    def has_days(self) -> bool:
        return bool(self.parts["days"])

    @property
    def has_three_parts(self) -> bool:
        return bool(self.parts["third"])

    def leading_unit(self, hint: str | None = None) -> str | None:
        """What the part before the first colon counts: `h`, `min`, or None if nothing says.

        A `hint`, such as a header gives, yields only to a third part or a written unit.
        """
        if self.has_three_parts:
            return "h"
        if stated := self.parts["unit"] or hint:
            return stated
        if self.has_days:
            return "h"
        if self.parts["fraction"]:
            return "min"
        return None

    def seconds(self, integer_at: Callable[[Span], Array], leading_unit: str) -> Array:
        """Without its sign, and NaN where minutes or seconds reach 60.

        `integer_at` reads the digits in a span, as 0 if the part is left out.
        """
        days = integer_at(self.parts.span("days"))
        first = integer_at(self.parts.span("first"))
        second = integer_at(self.parts.span("second"))
        third = integer_at(self.parts.span("third"))
        decimals = len(self.parts["fraction"] or "")
        fraction = integer_at(self.parts.span("fraction")) / 10.0**decimals
        if self.has_three_parts:
            seconds = 3600 * first + 60 * second + third + fraction
        else:
            seconds = (60 * first + second + fraction) * (SECONDS_IN[leading_unit] / 60)
        return np.where((second < 60) & (third < 60), DAY * days + seconds, np.nan)


def shape_of(text: str) -> str:
    return re.sub("[0-9]", "0", text.lower())


def parse(shape: str) -> Worded | Clock | None:
    """The duration that a whole shape spells, if any. A bare number is none."""
    if parts := _CLOCK.fullmatch(shape):
        return Clock(parts)
    opening = _OPENING.match(shape)
    assert opening  # all of it is optional
    terms = []
    position = opening.end()
    while term := _TERM.match(shape, position):
        terms.append(Term(term.span("number"), term["word"]))
        position = term.end()
    if not terms or position < len(shape):
        return None
    return Worded(shape, terms, negative=bool(opening["sign"]), iso=bool(opening["iso"]))


def decimal_mark(number: str) -> str | None:
    """The decimal mark that a number's shape shows: a point, a comma, `EITHER`, or None."""
    marks: list[str] = re.findall("[.,]", number)
    if not marks:
        return None
    if len(marks) > 1 and len(set(marks)) == 1:  # a mark that comes twice groups thousands
        return "," if marks[0] == "." else "."
    if re.fullmatch("0{1,3}[.,]000", number):
        return EITHER
    return marks[-1]
