"""What a column's header says of its numbers: their unit, or how their clocks are written."""

import re

from studies.common.text import with_plain_numerals
from studies.common.units import DAY, SECONDS, SECONDS_IN, UNIT_OF_WORD
from studies.measured.reading import warn
from tuner import InputError

# Units of work study, which appear only in headers.
_WORK_STUDY = {r"cmin|(?:1/100|0[.,]01) ?min": 0.6, r"(?:1/10|0[.,]1) ?s": 0.1, "tmu": 0.036}
_OPEN = r"(\[{（［｛【〔"
_CLOSE = r")\]}）］｝】〕"
_BRACKET = re.compile(rf"[{_OPEN}]\s*(?:in\s+)?([^{_OPEN}{_CLOSE}]+?)\.?\s*[{_CLOSE}]")
_BRACKETED = re.compile(rf"{_BRACKET.pattern}\s*$")
_TRAILING = re.compile(
    r"(?:^|[_,/ ]\s*)(?:in )?(ms|secs?|seconds|mins?|minutes|hrs|hours)$|[_,/] ?([sh])$|^([sh])$"
)
_CLOCK_FORM = re.compile(r"(?i)[(\[]?\b(?:hh?|mm?|min):(?:mm?|min|ss?|sec)(?::ss?)?\b[)\]]?\s*$")
_A_UNIT = r"(?:s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|std|d|days?|shifts?)"
_ITEMS = r"(?:pcs?|pieces|parts|units|items|jobs|stk|stück|(?<=[(\[])1)"
_RATE = re.compile(rf"(?i)(?:\b{_ITEMS}\s*/\s*|\bper\s+){_A_UNIT}\b|\b[upj]ph\b")
_BEFORE, _AFTER = {"in", "en", "time", "duration"}, {"to", "per", "for", "pro"}
_SHORT = {"ms", "sec", "min", "hr", "cmin", "tmu"}


def seconds_in(word: str) -> float | None:
    """The seconds in a unit that is named apart from its numbers, as a header names it.

    Only units up to a day count: there, "week", "month" and "year" mostly label the rows.
    """
    if word not in UNIT_OF_WORD:
        return None
    size = SECONDS_IN[UNIT_OF_WORD[word]]
    return size if size <= DAY else None


def unit_of(header: str) -> float | None:
    """The seconds in the unit that a header gives, as in `Cut (min)` or `time_s`."""
    header = with_plain_numerals(header)
    if is_rate(header):
        return None
    if match := _BRACKETED.search(header):
        return _bracketed(match[1]) or _in_words(header)
    if match := _TRAILING.search(header.lower()):
        return seconds_in(next(filter(None, match.groups())))
    return _in_words(header)


def mentioned(text: str) -> dict[str, float]:
    """Each word that could be a unit, wherever it stands, and the seconds in it."""
    return {word: size for word in _words(text) if len(word) > 1 and (size := _size(word))}


def spelt_out(word: str) -> bool:
    """Minutes is a unit. Min, second and day have other meanings."""
    return len(word) > 2 and word.endswith(("s", "en")) and bool(_size(word))


def _size(word: str) -> float | None:
    sizes = (size for words, size in _WORK_STUDY.items() if re.fullmatch(words, word))
    return next(sizes, None) or seconds_in(word)


def _bracketed(text: str) -> float | None:
    word = re.sub(
        r"\s*(?:/|per )\s*(?:pcs?|piece|part|unit|item|cycle|stk)$", "", with_plain_numerals(text)
    )
    if word in ("m", "M", "H", "D", "'", '"'):  # (m) may be metres, and (H) or (D) a label
        return None
    return _size(word.lower())


def spaced(header: str) -> str:
    """Its words, also where they run together as in OrderNo or order_no."""
    return " ".join(_words(header))


def _words(text: str) -> list[str]:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", with_plain_numerals(text))
    return re.findall(r"[^\W\d_]+|\d+", parted.lower())


def _in_words(header: str) -> float | None:
    """A unit elsewhere than at the end, if the words around it show that it is one."""
    sizes = {_bracketed(x) for x in _BRACKET.findall(header) if x.islower()}
    words = ["", *_words(header), ""]
    for before, word, after in zip(words, words[1:], words[2:], strict=False):
        linked = before in _BEFORE or after in _AFTER
        alone = spelt_out(word) and not (before and after)
        # After a number it is part of a name, or a multiple: 24 hours test, 1/1000 min.
        if not before.isdigit() and (alone or (linked and (spelt_out(word) or word in _SHORT))):
            sizes.add(_size(word))
    sizes.discard(None)
    return sizes.pop() if len(sizes) == 1 else None


def is_rate(header: str) -> bool:
    return bool(_RATE.search(with_plain_numerals(header)))


def bare(header: str) -> str:
    """Without a unit in brackets, or a form such as mm:ss."""
    match = _BRACKETED.search(header)
    is_unit = match and not is_rate(header) and _bracketed(match[1])
    return (_BRACKETED if is_unit else _CLOCK_FORM).sub("", header).strip()


def without_remark(header: str) -> str:
    return _BRACKETED.sub("", bare(header))


def mention_brackets(header: str, consequence: str) -> bool:
    """Warn of each bracket that is not understood, since it may hold a unit. True if one is."""
    strange = [
        text
        for text in _BRACKET.findall(header)
        if not (_bracketed(text) or _CLOCK_FORM.fullmatch(text) or re.fullmatch(_ITEMS, text))
    ]
    for text in strange:
        warn(f"{header!r}: {text!r} is no known unit; {consequence}")
    return bool(strange)


def check_unit(header: str, unit: str | None) -> None:
    """For a column of plain numbers, whose header may give a unit that is not understood."""
    if is_rate(header):
        warn(f"{header!r} is named like a rate, but its numbers were read as times")
        return
    if unit_of(header):
        mention_brackets(header, "it was ignored")
        return
    match = _BRACKETED.search(header)
    if match and re.fullmatch(r"(?i)(?:mm?|min|hh?)[.,](?:ss?|sec|mm?|min)", match[1]):
        raise InputError(
            f"{header!r} has two units parted by a point; write its times like 1:30, or as "
            "numbers of one unit"
        )
    way_out = "if that is wrong, end the header with its unit, like (min), or give --unit"
    read_as = f"its numbers were read as {unit or 'they are'}; {way_out}"
    if match and (_CLOCK_FORM.fullmatch(match[1]) or re.fullmatch(_ITEMS, match[1])):
        warn(f"{header!r}: {match[1]!r} is no known unit; {read_as}")
        return
    if mention_brackets(header, read_as):
        return
    words = mentioned(header) | (
        {"h": 3600.0} if re.search(r"(?<![^\W_])h(?![^\W_])", header) else {}
    )
    for word, size in words.items():
        if unit and size != SECONDS[unit]:
            warn(f"{header!r} speaks of {word!r}, but its numbers were read as {unit}; {way_out}")
