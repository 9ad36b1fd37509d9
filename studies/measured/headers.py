"""What a column's header says of its numbers: their unit, or how their clocks are written."""

import re

from studies.measured import durations
from studies.measured.reading import warn
from tuner import InputError

# Units of work study, which appear only in headers.
_WORK_STUDY = {r"cmin|(?:1/100|0[.,]01) ?min": 0.6, r"(?:1/10|0[.,]1) ?s": 0.1, "tmu": 0.036}
_BRACKETED = re.compile(r"[(\[]\s*(?:in\s+)?([^()\[\]]+?)\.?\s*[)\]]\s*$")
_TRAILING = re.compile(
    r"(?:^|[_,/ ]\s*)(?:in )?(ms|secs?|seconds|mins?|minutes|hrs|hours)$|[_,/] ?([sh])$|^([sh])$"
)
_CLOCK_FORM = re.compile(r"(?i)[(\[]?\b(?:hh?|mm?|min):(?:mm?|min|ss?|sec)(?::ss?)?\b[)\]]?\s*$")
_A_UNIT = r"(?:s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|std|d|days?|shifts?)"
_ITEMS = r"(?:pcs?|pieces|parts|units|items|jobs|stk|stück|(?<=[(\[])1)"
_RATE = re.compile(rf"(?i)(?:\b{_ITEMS}\s*/\s*|\bper\s+){_A_UNIT}\b|\b[upj]ph\b")


def unit_of(header: str) -> float | None:
    """The seconds in the unit that a header gives, as in `Cut (min)` or `time_s`."""
    if is_rate(header):
        return None
    if match := _BRACKETED.search(header):
        word = re.sub(r"\s*(?:/|per )\s*(?:pcs?|piece|part|unit|item|cycle|stk)$", "", match[1])
        if word in ("m", "M", "H", "D", "'", '"'):  # (m) may be metres, and (H) or (D) a label
            return None
        sizes = (size for words, size in _WORK_STUDY.items() if re.fullmatch(words, word.lower()))
        return next(sizes, None) or durations.seconds_in(word.lower())
    match = _TRAILING.search(header.lower())
    return durations.seconds_in(next(filter(None, match.groups()))) if match else None


def is_rate(header: str) -> bool:
    return bool(_RATE.search(header))


def bare(header: str) -> str:
    """Without a unit in brackets, or a form such as mm:ss."""
    return (_BRACKETED if unit_of(header) else _CLOCK_FORM).sub("", header).strip()


def without_remark(header: str) -> str:
    return _BRACKETED.sub("", bare(header))


def check_unit(header: str, unit: str | None) -> None:
    """For a column of plain numbers, whose header may give a unit that is not understood."""
    if is_rate(header):
        warn(f"{header!r} is named like a rate, but its numbers were read as times")
    elif not unit_of(header) and (match := _BRACKETED.search(header)):
        if re.fullmatch(r"(?i)(?:mm?|min|hh?)[.,](?:ss?|sec|mm?|min)", match[1]):
            raise InputError(
                f"{header!r} has two units parted by a point; write its times like 1:30, or as "
                "numbers of one unit"
            )
        if re.search(rf"(?<![^\W\d]){_A_UNIT}\b", match[1].lower()) and len(match[1]) < 20:
            warn(f"{header!r}: {match[1]!r} is no known unit; its numbers were read as {unit}")
