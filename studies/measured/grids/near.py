"""Naming the rows that a choice leaves out although they were probably meant."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import SequenceMatcher

from studies.common.text import fold

MOST_NAMED = 10
_NUMBER, _WORD = re.compile(r"0*(\d+)"), re.compile(r"[^\W_]+")


def misses(wanted: Iterable[str], keys: list[str]) -> list[int]:
    """The places of the folded texts that are nearly, but not quite, one of those wanted."""
    values, found = set(wanted), set()
    for value in values:
        # Another number is another thing: Press 2 is no slip for Press 1.
        numbers = _NUMBER.findall(value)
        found |= {
            k
            for k, key in enumerate(keys)
            if key not in values
            and (not numbers or (numbers[0] in key and _NUMBER.findall(key) == numbers))
            and _alike(value, key)
        }
    return sorted(found)


def listed(counts: dict[str, int]) -> str:
    common = sorted(counts, key=lambda text: -counts[text])
    named = [f"{counts[text]:,} of {text[:40]!r}" for text in common[:MOST_NAMED]]
    return ", ".join(named) + (", and more" if len(common) > MOST_NAMED else "")


def _alike(one: str, other: str) -> bool:
    words = [_WORD.findall(_unaccented(text)) for text in (one, other)]
    short, long = sorted((_NUMBER.sub(r"\1", "".join(parts)) for parts in words), key=len)
    if not short:
        return False
    if short == long or (len(short) > 2 and short in long) or set(words[0]) < set(words[1]):
        return True
    if all(len(word) == 1 for word in set(words[0]) ^ set(words[1])):  # Line A and Line B
        return sorted(words[0]) == sorted(words[1])
    matcher = SequenceMatcher(None, short, long)
    return matcher.real_quick_ratio() >= 0.75 and matcher.ratio() >= 0.75


def _unaccented(text: str) -> str:
    if text.isascii():
        return text
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", fold(text)))
