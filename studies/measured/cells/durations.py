"""Reading a column of cells as durations.

A cell is a plain number (90 or 1.234,5), a clock (1:30 or 00:01:30), or is worded (90 s or
1 min 30 s). `studies.common.durations` has the grammar. This module applies it to a whole column,
one shape at a time, and settles what a single cell leaves open: whether the mark in 1,234 is a
decimal mark, and whether 1:30 begins with hours or minutes. It goes by the options, the header and
the other cells. Where those do not settle it, the user is warned or asked.
"""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from studies.common import durations as grammar
from studies.common.durations import (
    AMBIGUOUS_MARK,
    ClockDuration,
    Span,
    WordedDuration,
    decimal_mark,
)
from studies.common.text import fold
from studies.common.units import DAY, SECONDS_IN_DATA_UNIT
from studies.measured.cells.shapes import Cells, Group
from studies.measured.reading import Reading, UnsettledError, warn
from tuner import InputError

# The shape of a number with no unit: -12.5 or 1,234. A spreadsheet marks one that is kept as text
# like '12 or ="12".
PLAIN = re.compile(
    rf"\s*(?:(?P<open>=\")|')?(?P<sign>[-+])?(?P<number>{grammar.NUMBER})(?(open)\")\s*"
)
# The shape of a cell like 204518M, which is more likely an article's code than a time.
ARTICLE_CODE = re.compile(r"\s*0{6,}[mhd]\s*")
_THREE_DIGITS = re.compile(r"\s*000\s*")  # the shape of 980
# The form of a clock in a header: "mm:ss" or "h:mm". The group's name is the leading unit.
_CLOCK_FORM = re.compile(r"\b(?P<min>mm?(?:in)?:s)|\b(?P<h>hh?:m)")
LEADING_UNITS = {"mm:ss": "min", "hh:mm": "h"}  # by the value of --durations


class Durations(NamedTuple):
    """The durations in a column. Both arrays have an entry for each cell.

    Attributes:
        values: A plain number as it was written, any other duration in seconds, or else NaN.
        plain: Whether the cell is a plain number, whose unit is not known yet.
    """

    values: Array
    plain: NDArray[np.bool_]


def is_length(shape: str) -> bool:
    """Tell whether cells of this shape can be a length of time: a number, a clock or worded."""
    return bool(PLAIN.fullmatch(shape) or _unambiguous_duration(shape))


def why_unread(columns: Iterable[Cells]) -> str:
    """Return a clause to end a message with, if a cell is a duration but for an ambiguous unit.

    If no cell is, the clause is empty.
    """
    for cells in columns:
        for group in cells.groups:
            duration = grammar.parse(group.shape)
            if not isinstance(duration, WordedDuration):
                continue
            if ambiguity := _ambiguity(duration):
                return f"; in {cells.example(group)}, {ambiguity}"
    return ""


def read(
    cells: Cells, header: str, others: Sequence[Cells], reading: Reading, delimiter: str | None
) -> Durations:
    """Read each cell of a column as a duration.

    Args:
        cells: The column.
        header: Its header, which may show the form of its clocks.
        others: The file's columns of numbers, which can show what a point or a comma means.
        reading: The user's options.
        delimiter: The delimiter of a text file, or None for any other source.

    Raises:
        UnsettledError: The cells can be read in two ways, and an option must say which.
        InputError: A number contradicts `--decimal`.
    """
    values = np.full(len(cells.distinct), np.nan)
    is_plain = np.zeros(len(cells.distinct), bool)
    for group in cells.groups:
        duration = _unambiguous_duration(group.shape)
        if isinstance(duration, ClockDuration):
            unit = _leading_unit(duration, header, reading, cells.example(group))
            magnitudes = duration.seconds(group.integer, unit)
        elif terms := _terms(group.shape):
            magnitudes = np.zeros(len(group.members))
            for span, factor in terms:
                mark = _settle_decimal_mark(group, span, cells, others, reading, delimiter)
                magnitudes += group.number(span, mark) * factor
        else:
            continue

        if number := PLAIN.fullmatch(group.shape):
            is_plain[group.members] = True
            is_negative = number["sign"] == "-"
        else:
            is_negative = bool(duration and duration.negative)
        values[group.members] = -magnitudes if is_negative else magnitudes
    values = _undo_spreadsheet_hours(values, cells, header, reading)
    return Durations(values[cells.codes], is_plain[cells.codes])


def with_units(lengths: Durations, unit_seconds: Array | float) -> Durations:
    """Convert plain numbers to seconds, given the seconds in each one's unit or NaN if unknown."""
    is_converted = lengths.plain & ~np.isnan(unit_seconds)
    values = np.where(is_converted, lengths.values * unit_seconds, lengths.values)
    return Durations(values, lengths.plain & ~is_converted)


def in_unit(lengths: Durations, unit: str | None, name: str) -> Array:
    """Return the durations in a unit. Plain numbers are taken to be in it already.

    Raises:
        InputError: `unit` is None, but the column called `name` has times with units.
    """
    if unit is not None:
        return np.where(lengths.plain, lengths.values, lengths.values / SECONDS_IN_DATA_UNIT[unit])
    has_unit = ~lengths.plain & ~np.isnan(lengths.values)
    if has_unit.any():
        raise InputError(f"{name} has times with units, so the study needs a time_unit")
    return lengths.values


def _unambiguous_duration(shape: str) -> WordedDuration | ClockDuration | None:
    """Parse a shape as a clock or a worded duration, unless it could be something else."""
    duration = grammar.parse(shape)
    if isinstance(duration, WordedDuration) and _ambiguity(duration):
        return None
    return duration


def _ambiguity(duration: WordedDuration) -> str | None:
    """Say why a cell is ambiguous, if it is. Unlike a key of a study, it need not hold a time."""
    if ARTICLE_CODE.fullmatch(duration.shape):
        return "the cell could be a code, so for a time put a space before the unit"
    if all(term.seconds_in_unit <= DAY for term in duration.terms):
        return None
    if duration.m_may_be_months:
        return "m could be minutes or months, so write min or month"
    first = duration.terms[0]
    if len(duration.terms) == 1 and len(first.word) == 1 and not duration.iso:  # 2A, 60 W
        return f"{first.word} could be a label or another unit, so for a time write {first.unit}"
    return None


def _terms(shape: str) -> list[tuple[Span, float]]:
    """Return where a plain or a worded cell has its numbers, and what to multiply each by."""
    if match := PLAIN.fullmatch(shape):
        return [(match.span("number"), 1.0)]
    duration = _unambiguous_duration(shape)
    if isinstance(duration, WordedDuration):
        return [(term.number, term.seconds_in_unit) for term in duration.terms]
    return []


# Decimal marks. `decimal_mark` gives `AMBIGUOUS_MARK` for a number like 1,234, whose one mark is
# the fourth character from its end.


def _settle_decimal_mark(
    group: Group,
    span: Span,
    cells: Cells,
    others: Sequence[Cells],
    reading: Reading,
    delimiter: str | None,
) -> str | None:
    """Return a number's decimal mark: from the option, from itself, or from the numbers around."""
    start, end = span
    own_mark = decimal_mark(group.shape[start:end])
    if reading.decimal:
        if own_mark not in (None, AMBIGUOUS_MARK, reading.decimal):
            example = cells.example(group)
            raise InputError(f"{example} does not have the decimal mark that --decimal names")
        return reading.decimal
    if own_mark != AMBIGUOUS_MARK:
        return own_mark

    evident = _evident_marks(cells)
    if not evident:
        for column in others:
            evident |= _evident_marks(column)
    if len(evident) == 1:
        return evident.pop()
    # A point is a decimal point unless something speaks against it. Semicolons do, since they are
    # used where the comma is the decimal mark.
    may_be_decimal_point = not evident and group.shape[end - 4] == "." and delimiter != ";"
    if may_be_decimal_point and not _neighbours_suggest_thousands(group, span, cells):
        return "."
    doubt = f"{cells.example(group)} could have a decimal mark or a thousands separator"
    raise UnsettledError(doubt, "decimal", ("point", "comma"))


def _evident_marks(cells: Cells) -> set[str]:
    """Return the decimal marks that a column's numbers show beyond doubt."""
    marks = set()
    for group in cells.groups:
        for (start, end), _ in _terms(group.shape):
            mark = decimal_mark(group.shape[start:end])
            if mark == AMBIGUOUS_MARK:
                before_mark = group.integer((start, end - 4))
                if not before_mark.all():  # 0,123 has no thousands
                    marks.add(group.shape[end - 4])
            elif mark:
                marks.add(mark)
    return marks


def _neighbours_suggest_thousands(group: Group, span: Span, cells: Cells) -> bool:
    """Tell whether far larger whole numbers stand beside these, as in 980, 1.020, 995."""
    largest_as_decimal = group.number(span, ".").max()
    for other in cells.groups:
        if _THREE_DIGITS.fullmatch(other.shape):
            whole_numbers = other.number((0, len(other.shape)), None)
            if whole_numbers.max() > 10 * largest_as_decimal:
                return True
    return False


# Clocks


def _leading_unit(clock: ClockDuration, header: str, reading: Reading, example: str) -> str:
    """Decide whether a clock such as 1:30 begins with hours ("h") or with minutes ("min")."""
    if reading.durations:
        return LEADING_UNITS[reading.durations]
    hint = None
    if header.count(":") <= 1:  # under h:mm:ss, a time of two parts has dropped its hours
        hint = _leading_unit_in_header(header)
    if unit := clock.leading_unit(hint):
        return unit
    if reading.unit in ("h", "d"):
        doubt = f"{example} could be minutes and seconds or hours and minutes"
        raise UnsettledError(doubt, "durations", ("mm:ss", "hh:mm"))
    warn("times like 1:30 were read as minutes and seconds; --durations hh:mm changes that")
    return "min"


def _leading_unit_in_header(header: str) -> str | None:
    """Return the unit that clocks begin with, if the header shows it, as `Cut (mm:ss)` does."""
    if match := _CLOCK_FORM.search(fold(header)):
        return match.lastgroup
    return None


def _undo_spreadsheet_hours(seconds: Array, cells: Cells, header: str, reading: Reading) -> Array:
    """Handle minutes and seconds that a spreadsheet took for hours and minutes.

    It saves a typed 1:30 as 01:30:00. So that is suspected if some clocks of three parts reach an
    hour, and none has seconds. They are corrected only if the user gave `--durations mm:ss`.
    `seconds` has an entry for each distinct cell.
    """
    has_three_parts = np.zeros(len(seconds), bool)
    for group in cells.groups:
        duration = _unambiguous_duration(group.shape)
        has_three_parts[group.members] = (
            isinstance(duration, ClockDuration) and duration.has_three_parts
        )
    clocks = seconds[has_three_parts]
    if not (clocks >= 3600).any() or (clocks % 60 > 0).any():
        return seconds

    example = repr(cells.distinct[has_three_parts][0].strip())
    if reading.durations == "mm:ss":
        warn(f"times like {example} were read as minutes and seconds, as typed in a spreadsheet")
        return np.where(has_three_parts, seconds / 60, seconds)
    if reading.durations:
        return seconds
    doubt = f"times like {example} may be minutes and seconds that a spreadsheet took for hours"
    hint = _leading_unit_in_header(header)
    if hint == "min":
        raise UnsettledError(doubt, "durations", ("mm:ss", "hh:mm"))
    if not hint:
        warn(f"{doubt}; if so, give --durations mm:ss")
    return seconds
