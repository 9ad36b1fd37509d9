"""The grammar of a written duration, in study files and in data files alike.

A duration is worded, as in `1 h 30 min` and ISO 8601's `PT1H30M`, or a clock, as in `1:30:00`.

The grammar works on the *shape* of a text: the text in lower case, with each digit turned to 0.
It says where the numbers stand and what each counts. A column of a million cells has only a few
shapes, so it is parsed in a few steps.

For example, `shape_of("1 H 30 min")` is `0 h 00 min`. `parse` turns that into a `WordedDuration`
with two terms, whose numbers stand at the spans (0, 1) and (4, 6). The caller reads the digits at
those spans from each text of that shape. In the patterns below, `0` therefore stands for any digit.
"""

import re
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from evaluators.common import Array
from studies.common.units import DAY, SECONDS_IN_ANY_UNIT, UNIT_OF_WORD

# The start and the end of some characters in a shape. A part that is left out has (-1, -1).
Span: TypeAlias = tuple[int, int]

AMBIGUOUS_MARK = "?"  # the mark in 1,234 and in 1.234, which may be decimal or may group thousands

_EXPONENT = r"(?:e[-+]?0+)?"
# The shape of a number, with any of the usual ways to group digits and mark decimals.
NUMBER = "|".join(
    [
        r"0{1,3}(?:,000)+(?:\.0+)?",  # 1,234.5
        r"0{1,3}(?:\.000)+(?:,0+)?",  # 1.234,5
        r"0{1,3}(?:[ ']000)+(?:[.,]0+)?",  # 1 234,5
        r"0{1,2}(?:,00)+,000(?:\.0+)?",  # 1,23,456.5
        rf"0+(?:[.,]0*)?{_EXPONENT}",  # 1234.5, 1234,5 and 1.2e3
        rf"[.,]0+{_EXPONENT}",  # .5
    ]
)
# In a bare cell, 12_345 is more likely a label, so `NUMBER` leaves out TOML's underscores.
NUMBER_OF_UNITS = rf"{NUMBER}|0+(?:_0+)*(?:[.,]0+(?:_0+)*)?{_EXPONENT}"

# Any spelling of a unit. The longest come first, so that `min` is not read as `m`.
_WORD = "|".join(sorted(UNIT_OF_WORD, key=len, reverse=True))
# What may stand before the first term: a minus sign, and the P or PT of ISO 8601.
_OPENING = re.compile(r"\s*(?P<sign>-)?(?P<iso>pt?)?")
# The only letter that may follow a unit is the T with which ISO 8601 parts days from hours.
_TERM = re.compile(rf"(?P<number>{NUMBER_OF_UNITS})\s*(?P<word>{_WORD})(?![a-su-z])\.?t?\s*")
_CLOCK = re.compile(
    r"\s*(?P<sign>-)?(?:(?P<days>0+)\s*(?:days?,?|d)\s*)?"
    r"(?P<first>0+):(?P<second>0{1,2})(?::(?P<third>0{1,2}))?"
    r"(?:[.,](?P<fraction>0+))?\s*(?P<unit>min|h)?\s*"
)


class Term(NamedTuple):
    """A number and its unit, such as the `30 min` of `1 h 30 min`.

    Attributes:
        number: Where the number stands in the shape.
        word: The unit as it was spelt, such as `mins`.
    """

    number: Span
    word: str

    @property
    def unit(self) -> str:
        """The standard name of its unit, such as `min`."""
        return UNIT_OF_WORD[self.word]

    @property
    def seconds_in_unit(self) -> float:
        """The seconds in its unit."""
        return SECONDS_IN_ANY_UNIT[self.unit]


class WordedDuration(NamedTuple):
    """A duration that is the sum of its terms, such as `1 h 30 min` or `PT1H30M`.

    Attributes:
        shape: The shape that was parsed.
        terms: The numbers with their units, in the order of the text.
        negative: Whether it opens with a minus sign.
        iso: Whether it opens with the P of ISO 8601.
    """

    shape: str
    terms: list[Term]
    negative: bool
    iso: bool

    @property
    def m_may_be_months(self) -> bool:
        """Whether it has an `m` that nothing shows to be minutes, as `1h 30m` and `PT5M` do."""
        if any(term.unit in ("h", "s") for term in self.terms):
            return False
        for term in self.terms:
            if term.unit == "d":  # months would have come before days
                return False
            if term.word == "m":
                start, _ = term.number
                follows_iso_t = self.shape[:start].endswith("t")
                return not follows_iso_t
        return False


class ClockDuration(NamedTuple):
    """A duration with colons: `1:30`, `1:30.5`, `1:30 h`, `01:30:00` or `2 days 01:30:00`.

    Attributes:
        parts: The match of the shape. Its groups are `sign`, `days`, the `first`, `second` and
            `third` of the numbers that colons separate, the last one's `fraction`, and `unit`.
    """

    parts: re.Match[str]

    @property
    def negative(self) -> bool:
        """Whether it opens with a minus sign."""
        return bool(self.parts["sign"])

    @property
    def has_days(self) -> bool:
        """Whether a number of days stands before the clock."""
        return bool(self.parts["days"])

    @property
    def has_three_parts(self) -> bool:
        """Whether it has two colons, and so gives hours, minutes and seconds."""
        return bool(self.parts["third"])

    def leading_unit(self, hint: str | None = None) -> str | None:
        """Return the unit of the part before the first colon: `h`, `min`, or None if unknown.

        A `hint`, such as a header gives, yields only to a third part or a written unit.
        """
        if self.has_three_parts:
            return "h"
        stated = self.parts["unit"] or hint
        if stated:
            return stated
        if self.has_days:
            return "h"
        if self.parts["fraction"]:
            return "min"
        return None

    def seconds(self, integer_at: Callable[[Span], Array], leading_unit: str) -> Array:
        """Return the length in seconds of each text of this shape, without its sign.

        Args:
            integer_at: Reads the digits in a span of each text, as 0 if the part is left out.
            leading_unit: What the first of two parts counts, `h` or `min`.

        Returns:
            An array shaped like those of `integer_at`, with NaN where minutes or seconds reach 60.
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
            seconds_in_second_part = SECONDS_IN_ANY_UNIT[leading_unit] / 60
            seconds = (60 * first + second + fraction) * seconds_in_second_part
        is_valid = (second < 60) & (third < 60)
        return np.where(is_valid, DAY * days + seconds, np.nan)


def shape_of(text: str) -> str:
    """Return the text in lower case, with each digit turned to 0."""
    return re.sub("[0-9]", "0", text.lower())


def parse(shape: str) -> WordedDuration | ClockDuration | None:
    """Return the duration that a whole shape spells, or None. A bare number is no duration."""
    if parts := _CLOCK.fullmatch(shape):
        return ClockDuration(parts)
    opening = _OPENING.match(shape)
    assert opening  # all of it is optional
    terms = []
    position = opening.end()
    while term := _TERM.match(shape, position):
        terms.append(Term(term.span("number"), term["word"]))
        position = term.end()
    if not terms or position < len(shape):
        return None
    return WordedDuration(shape, terms, negative=bool(opening["sign"]), iso=bool(opening["iso"]))


def decimal_mark(number: str) -> str | None:
    """Return the decimal mark that the shape of a number implies.

    Returns:
        A point or a comma; `AMBIGUOUS_MARK` if its one mark could also group thousands; or None if
        it has no mark. For `0.000.000` it is a comma, since the points must group thousands.
    """
    marks: list[str] = re.findall("[.,]", number)
    if not marks:
        return None
    if len(marks) > 1 and len(set(marks)) == 1:  # a mark that comes twice groups thousands
        if marks[0] == ".":
            return ","
        return "."
    if re.fullmatch("0{1,3}[.,]000", number):
        return AMBIGUOUS_MARK
    return marks[-1]
