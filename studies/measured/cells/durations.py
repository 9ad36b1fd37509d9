"""Cells as lengths of time: 90, 1.234,5, 1:30, 00:01:30, 90 s, 1 min 30 s."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from studies.common import durations as grammar
from studies.common.durations import EITHER, Clock, Span, Worded, decimal_mark
from studies.common.text import fold
from studies.common.units import DAY, SECONDS
from studies.measured.cells.shapes import Cells, Group
from studies.measured.reading import Reading, UnsettledError, warn
from tuner import InputError

# A spreadsheet marks a number kept as text with ' or ="...".
PLAIN = re.compile(
    rf"\s*(?:(?P<open>=\")|')?(?P<sign>[-+])?(?P<number>{grammar.NUMBER})(?(open)\")\s*"
)
CODE = re.compile(r"\s*0{6,}[mhd]\s*")  # a cell like 204518M is more likely an article than a time
LEADING_UNITS = {"mm:ss": "min", "hh:mm": "h"}  # by the value of --durations


class Durations(NamedTuple):
    values: Array  # NaN where a cell is no length of time
    plain: NDArray[np.bool_]  # a bare number; the others are in seconds


def is_length(shape: str) -> bool:
    return bool(PLAIN.fullmatch(shape) or _duration(shape))


def why_unread(columns: Iterable[Cells]) -> str:
    """A clause to end a message with, if a cell would be a duration but for an ambiguous unit."""
    for cells in columns:
        for group in cells.groups:
            duration = grammar.parse(group.shape)
            if isinstance(duration, Worded) and (doubt := _doubt(duration)):
                return f"; in {cells.example(group)}, {doubt}"
    return ""


def _duration(shape: str) -> Worded | Clock | None:
    """The duration that a cell's shape spells beyond doubt."""
    duration = grammar.parse(shape)
    if isinstance(duration, Worded) and _doubt(duration):
        return None
    return duration


def _doubt(duration: Worded) -> str | None:
    """Why a cell is ambiguous. Unlike a key of a study, it need not hold a time at all."""
    if CODE.fullmatch(duration.shape):
        return "the cell could be a code, so for a time put a space before the unit"
    if all(term.size <= DAY for term in duration.terms):
        return None
    if duration.m_may_be_months:
        return "m could be minutes or months, so write min or month"
    first = duration.terms[0]
    if len(duration.terms) == 1 and len(first.word) == 1 and not duration.iso:  # 2A, 60 W
        return f"{first.word} could be a label or another unit, so for a time write {first.unit}"
    return None


def read(
    cells: Cells, header: str, others: Sequence[Cells], reading: Reading, delimiter: str | None
) -> Durations:
    """`others` are the file's columns of times, which can show what a point or a comma means."""
    values = np.full(len(cells.distinct), np.nan)
    plain = np.zeros(len(cells.distinct), bool)
    for group in cells.groups:
        duration = _duration(group.shape)
        if isinstance(duration, Clock):
            unit = _leading_unit(duration, header, reading, cells.example(group))
            value = duration.seconds(group.integer, unit)
        elif numbers := _numbers(group.shape):
            value = np.zeros(len(group.members))
            for span, size in numbers:
                mark = decimal_mark(group.shape[slice(*span)])
                if mark == EITHER or reading.decimal:
                    mark = _settled(group, span, cells, others, reading, delimiter)
                value += group.number(span, mark) * size
        else:
            continue
        if bare := PLAIN.fullmatch(group.shape):
            plain[group.members] = True
            negative = bare["sign"] == "-"
        else:
            negative = bool(duration and duration.negative)
        values[group.members] = -value if negative else value
    values = _as_typed(values, cells, header, reading)
    return Durations(values[cells.codes], plain[cells.codes])


def _as_typed(values: Array, cells: Cells, header: str, reading: Reading) -> Array:
    """A spreadsheet takes a typed 1:30 for an hour and a half, and saves it as 01:30:00."""
    long = np.zeros(len(values), bool)
    for group in cells.groups:
        duration = _duration(group.shape)
        long[group.members] = isinstance(duration, Clock) and duration.has_three_parts
    if not (values[long] >= 3600).any() or (values[long] % 60 > 0).any():
        return values
    example, hinted = repr(cells.distinct[long][0].strip()), _hinted(header)
    if reading.durations == "mm:ss":
        warn(f"times like {example} were read as minutes and seconds, as typed in a spreadsheet")
        return np.where(long, values / 60, values)
    doubt = f"times like {example} may be minutes and seconds that a spreadsheet took for hours"
    if not reading.durations and hinted == "min":
        raise UnsettledError(doubt, "durations", ("mm:ss", "hh:mm"))
    if not reading.durations and not hinted:
        warn(f"{doubt}; if so, give --durations mm:ss")
    return values


def _hinted(header: str) -> str | None:
    """The unit that clocks lead with, if the header shows their form, as in `Cut (mm:ss)`."""
    match = re.search(r"\b(?P<min>mm?(?:in)?:s)|\b(?P<h>hh?:m)", fold(header))
    return match.lastgroup if match else None


def in_unit(lengths: Durations, unit: str | None, name: str) -> Array:
    if unit is None:
        if (~lengths.plain & ~np.isnan(lengths.values)).any():
            raise InputError(f"{name} has times with units, so the study needs a time_unit")
        return lengths.values
    return np.where(lengths.plain, lengths.values, lengths.values / SECONDS[unit])


def with_units(lengths: Durations, sizes: Array | float) -> Durations:
    """With each plain number in seconds where the size of its unit is known, and not NaN."""
    known = lengths.plain & ~np.isnan(sizes)
    return Durations(
        np.where(known, lengths.values * sizes, lengths.values), lengths.plain & ~known
    )


def _numbers(shape: str) -> list[tuple[Span, float]]:
    """Where a plain or a worded cell has its numbers, and what to multiply each by."""
    if match := PLAIN.fullmatch(shape):
        return [(match.span("number"), 1.0)]
    duration = _duration(shape)
    if isinstance(duration, Worded):
        return [(term.number, term.size) for term in duration.terms]
    return []


def _shown_marks(cells: Cells) -> set[str]:
    """The decimal marks that the column's numbers show beyond doubt."""
    shown = set()
    for group in cells.groups:
        for (start, end), _ in _numbers(group.shape):
            mark = decimal_mark(group.shape[start:end])
            if mark == EITHER and not group.integer((start, end - 4)).all():
                mark = group.shape[end - 4]  # 0,123 has no thousands
            if mark and mark != EITHER:
                shown.add(mark)
    return shown


def _settled(
    group: Group,
    span: Span,
    cells: Cells,
    others: Sequence[Cells],
    reading: Reading,
    delimiter: str | None,
) -> str:
    """The decimal mark of a number, from the option or else from the numbers around it."""
    own = decimal_mark(group.shape[slice(*span)])
    example = cells.example(group)
    if reading.decimal:
        if own not in (None, EITHER, reading.decimal):
            raise InputError(f"{example} does not have the decimal mark that --decimal names")
        return reading.decimal
    shown = _shown_marks(cells) or set().union(*map(_shown_marks, others))
    if len(shown) == 1:
        return shown.pop()
    if not shown and group.shape[span[1] - 4] == "." and delimiter != ";":
        # A point is a decimal point, unless whole numbers beside it suggest 980, 1.020, 995.
        largest = group.number(span, ".").max()
        whole = (g for g in cells.groups if re.fullmatch(r"\s*000\s*", g.shape))
        if not any(g.number((0, len(g.shape)), None).max() > 10 * largest for g in whole):
            return "."
    doubt = f"{example} could have a decimal mark or a thousands separator"
    raise UnsettledError(doubt, "decimal", ("point", "comma"))


def _leading_unit(clock: Clock, header: str, reading: Reading, example: str) -> str:
    """Whether a clock such as 1:30 begins with hours or with minutes."""
    if reading.durations:
        return LEADING_UNITS[reading.durations]
    # Under h:mm:ss, a time of two parts has dropped its hours.
    hint = None if header.count(":") > 1 else _hinted(header)
    if unit := clock.leading_unit(hint):
        return unit
    if reading.unit in ("h", "d"):
        doubt = f"{example} could be minutes and seconds or hours and minutes"
        raise UnsettledError(doubt, "durations", ("mm:ss", "hh:mm"))
    warn("times like 1:30 were read as minutes and seconds; --durations hh:mm changes that")
    return "min"
