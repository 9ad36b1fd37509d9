"""Finding the values that a filter leaves out although they were probably meant.

A user who keeps the rows of "Press 1" should be told that others say "Pres 1" or "press-01". Texts
are compared by their words, and then by the similarity ratio of `difflib`.
"""

import re
import unicodedata
from collections.abc import Iterable
from difflib import SequenceMatcher

from studies.common.text import fold

MAX_LISTED = 10  # values in a warning
# From this ratio on, one text is a slip for the other. It lets one letter in four be wrong; a lower
# one would report names that merely resemble each other.
MIN_SIMILARITY = 0.75

_NUMBER = re.compile(r"0*(\d+)")  # "007", whose group is "7"
_WORD = re.compile(r"[^\W_]+")  # a run of letters and digits
_ACCENT = re.compile("[\u0300-\u036f]")  # the accent of an "é" that was split from its "e"


def misses(wanted: Iterable[str], texts: list[str]) -> list[int]:
    """Return the indices of the texts that are nearly, but not quite, one of those wanted.

    All the texts must have been folded, so that case and spaces do not matter.
    """
    values = set(wanted)
    found = set()
    for value in values:
        numbers = _NUMBER.findall(value)
        for index, text in enumerate(texts):
            if text in values:
                continue
            # Another number is another thing: Press 2 is no slip for Press 1. The first test only
            # saves time.
            if numbers and (numbers[0] not in text or _NUMBER.findall(text) != numbers):
                continue
            if _is_slip_for(value, text):
                found.add(index)
    return sorted(found)


def list_counts(counts: dict[str, int]) -> str:
    """List the commonest values with their counts, as in "12 of 'Pres 1', 3 of 'press-01'"."""
    commonest_first = sorted(counts, key=lambda text: -counts[text])
    entries = [f"{counts[text]:,} of {text[:40]!r}" for text in commonest_first[:MAX_LISTED]]
    if len(counts) > MAX_LISTED:
        entries.append("and more")
    return ", ".join(entries)


def _is_slip_for(wanted: str, text: str) -> bool:
    """Tell whether a text is the wanted one with other punctuation, more words or a small slip."""
    wanted_words = _WORD.findall(_without_accents(wanted))
    words = _WORD.findall(_without_accents(text))
    shorter, longer = sorted([_run_together(wanted_words), _run_together(words)], key=len)
    if not shorter:
        return False
    is_contained = shorter == longer or (len(shorter) > 2 and shorter in longer)
    if is_contained or set(wanted_words) < set(words):
        return True
    differing_words = set(wanted_words) ^ set(words)
    if all(len(word) == 1 for word in differing_words):  # Line A is no slip for Line B
        return sorted(wanted_words) == sorted(words)
    matcher = SequenceMatcher(None, shorter, longer)
    # The quick ratio is an upper bound on the true one, and saves computing most of those.
    return matcher.real_quick_ratio() >= MIN_SIMILARITY and matcher.ratio() >= MIN_SIMILARITY


def _run_together(words: list[str]) -> str:
    """Join words without spaces or leading zeros: ["press", "01"] becomes "press1"."""
    return _NUMBER.sub(r"\1", "".join(words))


def _without_accents(text: str) -> str:
    if text.isascii():
        return text
    return _ACCENT.sub("", unicodedata.normalize("NFKD", fold(text)))
