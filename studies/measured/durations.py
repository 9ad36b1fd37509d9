"""Cells as lengths of time: 90, 1.234,5, 1:30, 00:01:30, 90 s, 1 min 30 s."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from studies.common.units import SECONDS
from studies.measured.cells import Cells, Group
from studies.measured.reading import Reading, UnsettledError, warn
from tuner import InputError

UNITS = {
    "ms|msecs?|milliseconds?": 1e-3,
    's|secs?|seconds?|sek|sekunden|seg|segundos|secondes|"': 1.0,
    "m|mins?|minutes?|minuten|minutos?|'": 60.0,
    "h|hrs?|hours?|std|stunden|horas|heures": 3600.0,
    "d|days?": 86400.0,
}
_GROUPED = "|".join(
    rf"0{{1,3}}(?:{mark}000)+(?:{point}0+)?"
    for mark, point in ((",", r"\."), (r"\.", ","), ("[ ']", "[.,]"))
)
_NUMBER = rf"(?:(?:0+[.,]?0*|[.,]0+)(?:e[-+]?0+)?|{_GROUPED}|0{{1,2}}(?:,00)+,000(?:\.0+)?)"
_UNIT = "|".join(UNITS)
# A spreadsheet marks a number kept as text with ' or ="...".
PLAIN = re.compile(rf"\s*(?:(?P<open>=\")|')?(?P<sign>[-+])?(?P<number>{_NUMBER})(?(open)\")\s*")
_TERM = re.compile(rf"(?P<number>{_NUMBER})\s*(?P<unit>{_UNIT})(?![a-su-z])\.?t?\s*")
WORDED = re.compile(
    rf"\s*(?P<sign>-)?(?:pt?)?(?:{_NUMBER}\s*(?:{_UNIT})(?![a-su-z])\.?t?\s*){{1,4}}"
)
CLOCK = re.compile(
    r"\s*(?P<sign>-)?(?:(?P<days>0+)\s*(?:days?,?|d)\s*)?(?P<a>0+):(?P<b>0{1,2})(?::(?P<c>0{1,2}))?"
    r"(?:[.,](?P<fraction>0+))?\s*(?P<unit>min|h)?\s*"
)


class Lengths(NamedTuple):
    values: Array  # NaN where a cell is no length of time
    plain: NDArray[np.bool_]  # a bare number; the others are in seconds


def is_length(shape: str) -> bool:
    return any(pattern.fullmatch(shape) for pattern in (PLAIN, CLOCK, WORDED))


def seconds_in(word: str) -> float | None:
    return next((size for words, size in UNITS.items() if re.fullmatch(words, word)), None)


def read(
    cells: Cells, header: str, others: Sequence[Cells], reading: Reading, delimiter: str | None
) -> Lengths:
    """`others` are the file's columns of times, which can show what a point or a comma means."""
    values, plain = np.full(len(cells.distinct), np.nan), np.zeros(len(cells.distinct), bool)
    for group in cells.groups:
        if match := CLOCK.fullmatch(group.shape):
            value = _clock(group, match, header, reading, cells)
        elif match := PLAIN.fullmatch(group.shape) or WORDED.fullmatch(group.shape):
            value = np.zeros(len(group.members))
            for span, size in _terms(group.shape):
                mark = _own_mark(group.shape[slice(*span)])
                if mark == "?" or reading.decimal:
                    mark = _settled(group, span, cells, others, reading, delimiter)
                value += group.number(span, mark) * size
            plain[group.members] = match.re is PLAIN
        else:
            continue
        values[group.members] = -value if match["sign"] == "-" else value
    values = _as_typed(values, cells, header, reading)
    return Lengths(values[cells.codes], plain[cells.codes])


def _as_typed(values: Array, cells: Cells, header: str, reading: Reading) -> Array:
    """A spreadsheet takes a typed 1:30 for an hour and a half, and saves it as 01:30:00."""
    long = np.zeros(len(values), bool)
    for group in cells.groups:
        match = CLOCK.fullmatch(group.shape)
        long[group.members] = bool(match and match["c"])
    if not (values[long] >= 3600).any() or (values[long] % 60 > 0).any():
        return values
    example, hinted = repr(cells.distinct[long][0].strip()), _hinted(header)
    if reading.durations == "mm:ss":
        warn(f"times like {example} were read as minutes and seconds, as typed in a spreadsheet")
        return np.where(long, values / 60, values)
    doubt = f"times like {example} may be minutes and seconds that a spreadsheet took for hours"
    if not reading.durations and hinted and hinted.startswith("m"):
        raise UnsettledError(doubt, "durations", ("mm:ss", "hh:mm"))
    if not reading.durations and not hinted:
        warn(f"{doubt}; if so, give --durations mm:ss")
    return values


def _hinted(header: str) -> str | None:
    match = re.search(r"\bmm?(?:in)?:s|\bhh?:m", header.lower())
    return match[0] if match else None


def in_unit(lengths: Lengths, unit: str | None, name: str) -> Array:
    if unit is None:
        if (~lengths.plain & ~np.isnan(lengths.values)).any():
            raise InputError(f"{name} has times with units, so the study needs a time_unit")
        return lengths.values
    return np.where(lengths.plain, lengths.values, lengths.values / SECONDS[unit])


def with_units(lengths: Lengths, sizes: Array | float) -> Lengths:
    """With each plain number in seconds where the size of its unit is known, and not NaN."""
    known = lengths.plain & ~np.isnan(sizes)
    return Lengths(np.where(known, lengths.values * sizes, lengths.values), lengths.plain & ~known)


def _terms(shape: str) -> Iterator[tuple[tuple[int, int], float]]:
    if match := PLAIN.fullmatch(shape):
        yield match.span("number"), 1.0
    elif WORDED.fullmatch(shape):
        for term in _TERM.finditer(shape):
            yield term.span("number"), seconds_in(term["unit"]) or 1.0


def _own_mark(number: str) -> str | None:
    """The decimal mark that a number shows by itself: None if it shows none, ? for 1,234."""
    marks = re.findall("[.,]", number)
    if not marks:
        return None
    if len(marks) > 1 and len(set(marks)) == 1:
        return "," if marks[0] == "." else "."
    return "?" if re.fullmatch("0{1,3}[.,]000", number) else marks[-1]


def _shown_marks(cells: Cells) -> set[str]:
    shown = set()
    for group in cells.groups:
        for (start, end), _ in _terms(group.shape):
            mark = _own_mark(group.shape[start:end])
            if mark == "?" and not group.integer((start, end - 4)).all():  # 0,123 has no thousands
                mark = group.shape[end - 4]
            shown.add(mark or "?")
    return shown - {"?"}


def _settled(
    group: Group,
    span: tuple[int, int],
    cells: Cells,
    others: Sequence[Cells],
    reading: Reading,
    delimiter: str | None,
) -> str:
    own, example = _own_mark(group.shape[slice(*span)]), cells.example(group)
    if reading.decimal:
        if own not in (None, "?", reading.decimal):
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


def _clock(
    group: Group, match: re.Match[str], header: str, reading: Reading, cells: Cells
) -> Array:
    days, a, b, c, fraction = (
        group.integer(match.span(x)) for x in ("days", "a", "b", "c", "fraction")
    )
    fraction = fraction / 10.0 ** len(match["fraction"] or "")
    if match["c"]:
        value = 3600 * a + 60 * b + c + fraction
    else:
        form = reading.durations or match["unit"]
        # Under h:mm:ss, a time of two parts has dropped its hours.
        form = form or (None if header.count(":") > 1 else _hinted(header))
        form = form or ("hh:mm" if match["days"] else "mm:ss" if match["fraction"] else None)
        if not form and reading.unit in ("h", "d"):
            doubt = f"{cells.example(group)} could be minutes and seconds or hours and minutes"
            raise UnsettledError(doubt, "durations", ("mm:ss", "hh:mm"))
        if not form:
            warn("times like 1:30 were read as minutes and seconds; --durations hh:mm changes that")
        value = (60 * a + b + fraction) * (60 if form and form.startswith("h") else 1)
    return np.where((b < 60) & (c < 60), 86400 * days + value, np.nan)
