"""What a column's header says of its numbers: their unit of time, or that they are a rate.

    Cut (min)      time_s      Minutes to repair        give a unit
    Min width      24 hours test      Length (m)        give none
    Pcs/h                                               is a rate

A unit is returned as the number of seconds in it. Where a header may hold a unit that is not
understood, the user is warned, since a wrong unit would go unnoticed in the results.
"""

import re

from studies.common.text import with_plain_numerals
from studies.common.units import DAY, SECONDS_IN_ANY_UNIT, SECONDS_IN_DATA_UNIT, UNIT_OF_WORD
from studies.measured.reading import warn
from tuner import InputError

# The seconds in the units of work study, which appear only in headers.
_WORK_STUDY_UNITS = {
    r"cmin|(?:1/100|0[.,]01) ?min": 0.6,  # centiminutes: "cmin", "1/100 min"
    r"(?:1/10|0[.,]1) ?s": 0.1,  # tenths of a second: "0.1 s"
    "tmu": 0.036,  # the time measurement unit of MTM
}

_OPEN = r"(\[{（［｛【〔"
_CLOSE = r")\]}）］｝】〕"
# Text in brackets of any kind: "(min)" or "[in min.]". The group is "min" for both.
_BRACKETS = re.compile(rf"[{_OPEN}]\s*(?:in\s+)?([^{_OPEN}{_CLOSE}]+?)\.?\s*[{_CLOSE}]")
_FINAL_BRACKETS = re.compile(rf"{_BRACKETS.pattern}\s*$")
# A unit at the end, without brackets: "cut in min", "cut, sec", "time_s", or "h" alone.
_FINAL_UNIT = re.compile(
    r"(?:^|[_,/ ]\s*)(?:in )?(ms|secs?|seconds|mins?|minutes|hrs|hours)$|[_,/] ?([sh])$|^([sh])$"
)
# The form of a clock at the end: "mm:ss", "(h:mm:ss)".
_CLOCK_FORM = re.compile(r"(?i)[(\[]?\b(?:hh?|mm?|min):(?:mm?|min|ss?|sec)(?::ss?)?\b[)\]]?\s*$")
# A clock that is written with a point, and would be misread as a decimal: "mm.ss".
_CLOCK_FORM_WITH_POINT = re.compile(r"(?i)(?:mm?|min|hh?)[.,](?:ss?|sec|mm?|min)")

_TIME_UNIT = r"(?:s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|std|d|days?|shifts?)"
_ITEMS = r"(?:pcs?|pieces|parts|units|items|jobs|stk|stück|(?<=[(\[])1)"  # or the 1 of "(1/h)"
# A rate: "pcs/h", "output per shift", "UPH".
_RATE = re.compile(rf"(?i)(?:\b{_ITEMS}\s*/\s*|\bper\s+){_TIME_UNIT}\b|\b[upj]ph\b")
# What follows the unit in "s/pc" or "min per part".
_PER_ITEM = re.compile(r"\s*(?:/|per )\s*(?:pcs?|piece|part|unit|item|cycle|stk)$")

_CAMEL_CASE_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z])")  # between "Order" and "No" in "OrderNo"
_WORD_OR_NUMBER = re.compile(r"[^\W\d_]+|\d+")
_LONE_H = re.compile(r"(?<![^\W_])h(?![^\W_])")  # in "h_total", but not in "shift"

# Neighbours which show that a word is a unit, as in "time min" or "min per part".
_WORDS_BEFORE_UNIT = {"in", "en", "time", "duration"}
_WORDS_AFTER_UNIT = {"to", "per", "for", "pro"}
_ABBREVIATIONS = {"ms", "sec", "min", "hr", "cmin", "tmu"}


def seconds_in(word: str) -> float | None:
    """Return the seconds in a unit that is named apart from its numbers, or None if it is none.

    Only units up to a day count. In a header, "week", "month" and "year" mostly label the rows.
    """
    if word not in UNIT_OF_WORD:
        return None
    seconds = SECONDS_IN_ANY_UNIT[UNIT_OF_WORD[word]]
    if seconds > DAY:
        return None
    return seconds


def unit_of(header: str) -> float | None:
    """Return the seconds in the unit that a header gives, as in `Cut (min)`, or None."""
    header = with_plain_numerals(header)
    if is_rate(header):
        return None
    if match := _FINAL_BRACKETS.search(header):
        return _unit_in_brackets(match[1]) or _unit_among_words(header)
    if match := _FINAL_UNIT.search(header.lower()):
        return seconds_in(match[1] or match[2] or match[3])
    return _unit_among_words(header)


def is_rate(header: str) -> bool:
    """Tell whether a header names a rate, such as parts per hour."""
    return bool(_RATE.search(with_plain_numerals(header)))


def unit_words(text: str) -> dict[str, float]:
    """Return each word that could be a unit, wherever it stands, with the seconds in it."""
    units = {}
    for word in _words(text):
        if len(word) <= 1:
            continue
        if seconds := _seconds_in_any_unit(word):
            units[word] = seconds
    return units


def is_spelt_out_unit(word: str) -> bool:
    """Tell whether a word is a unit's plural, like "minutes" or "Minuten", in lower case.

    Other forms have other meanings too: min, second, day.
    """
    is_plural = len(word) > 2 and word.endswith(("s", "en"))
    return is_plural and bool(_seconds_in_any_unit(word))


def spaced_words(header: str) -> str:
    """Return a header's words in lower case with spaces: OrderNo and order_no give "order no"."""
    return " ".join(_words(header))


def without_unit(header: str) -> str:
    """Remove from the end of a header a unit in brackets, or a form such as mm:ss."""
    match = _FINAL_BRACKETS.search(header)
    if match and not is_rate(header) and _unit_in_brackets(match[1]):
        return _FINAL_BRACKETS.sub("", header).strip()
    return _CLOCK_FORM.sub("", header).strip()


def without_remark(header: str) -> str:
    """Remove a header's unit, and then any other brackets at its end, as in `Temp (oven)`."""
    return _FINAL_BRACKETS.sub("", without_unit(header))


def warn_of_brackets(header: str, consequence: str) -> bool:
    """Warn of each pair of brackets that is not understood, since it may hold a unit.

    Args:
        header: The header as written.
        consequence: The end of the warning, which says what was done instead.

    Returns:
        Whether there was anything to warn of.
    """
    warned = False
    for text in _BRACKETS.findall(header):
        if not _unit_in_brackets(text) and not _is_clock_form_or_items(text):
            warn(f"{header!r}: {text!r} is no known unit; {consequence}")
            warned = True
    return warned


def check_unit(header: str, unit: str | None) -> None:
    """Warn if the header of a column of plain numbers may give a unit that is not understood.

    Args:
        header: The header as written.
        unit: The unit in which the numbers are read if the header gives none.

    Raises:
        InputError: The header gives a form like mm.ss, whose times are no decimal numbers.
    """
    if is_rate(header):
        warn(f"{header!r} is named like a rate, but its numbers were read as times")
        return
    if unit_of(header):
        warn_of_brackets(header, "it was ignored")
        return
    match = _FINAL_BRACKETS.search(header)
    if match and _CLOCK_FORM_WITH_POINT.fullmatch(match[1]):
        raise InputError(
            f"{header!r} has two units parted by a point; write its times like 1:30, or as "
            "numbers of one unit"
        )

    advice = "if that is wrong, end the header with its unit, like (min), or give --unit"
    consequence = f"its numbers were read as {unit or 'they are'}; {advice}"
    if match and _is_clock_form_or_items(match[1]):
        warn(f"{header!r}: {match[1]!r} is no known unit; {consequence}")
        return
    if warn_of_brackets(header, consequence):
        return
    possible_units = unit_words(header)
    if _LONE_H.search(header):
        possible_units["h"] = 3600.0
    for word, seconds in possible_units.items():
        if unit and seconds != SECONDS_IN_DATA_UNIT[unit]:
            warn(f"{header!r} speaks of {word!r}, but its numbers were read as {unit}; {advice}")


def _words(text: str) -> list[str]:
    """Split a text into its words and numbers, in lower case."""
    spaced = _CAMEL_CASE_JOINT.sub(" ", with_plain_numerals(text))
    return _WORD_OR_NUMBER.findall(spaced.lower())


def _is_clock_form_or_items(text: str) -> bool:
    return bool(_CLOCK_FORM.fullmatch(text) or re.fullmatch(_ITEMS, text))


def _seconds_in_any_unit(word: str) -> float | None:
    """Return the seconds in an ordinary unit or one of work study, or None."""
    for pattern, seconds in _WORK_STUDY_UNITS.items():
        if re.fullmatch(pattern, word):
            return seconds
    return seconds_in(word)


def _unit_in_brackets(text: str) -> float | None:
    """Return the seconds in the unit that stood in brackets, such as "min" or "s/pc", or None."""
    word = _PER_ITEM.sub("", with_plain_numerals(text))
    if word in ("m", "M", "H", "D", "'", '"'):  # (m) may be metres, and (H) or (D) a label
        return None
    return _seconds_in_any_unit(word.lower())


def _unit_among_words(header: str) -> float | None:
    """Return the seconds in a unit that is not at the header's end, if there is exactly one."""
    units = {_unit_in_brackets(text) for text in _BRACKETS.findall(header) if text.islower()}
    words = ["", *_words(header), ""]
    for before, word, after in zip(words, words[1:], words[2:], strict=False):
        if _is_used_as_unit(before, word, after):
            units.add(_seconds_in_any_unit(word))
    units.discard(None)
    if len(units) == 1:
        return units.pop()
    return None


def _is_used_as_unit(before: str, word: str, after: str) -> bool:
    """Tell from a word's neighbours, which are "" at the header's ends, whether it is a unit."""
    if before.isdigit():  # it is part of a name, or a multiple: "24 hours test", "1/1000 min"
        return False
    if before in _WORDS_BEFORE_UNIT or after in _WORDS_AFTER_UNIT:
        return is_spelt_out_unit(word) or word in _ABBREVIATIONS
    is_first_or_last = not before or not after
    return is_first_or_last and is_spelt_out_unit(word)
