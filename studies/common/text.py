"""Normalises text as people type it, so that names can be compared and numbers parsed."""

import re
import unicodedata

# The zero-width space, the two marks of writing direction, and the word joiner.
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060]")
# A decimal digit of any script but ASCII.
_FOREIGN_DIGIT = re.compile(r"[^\D0-9]")


def tidy(text: str) -> str:
    """Return the text with single spaces, no invisible marks, and its accents composed."""
    composed = unicodedata.normalize("NFC", text)
    visible = _INVISIBLE.sub("", composed)
    return " ".join(visible.split())


def fold(text: str) -> str:
    """Return the text tidied and case-folded, so that two spellings of a name compare equal."""
    if text.isascii():  # the same result, several times sooner
        return " ".join(text.split()).lower()
    normalised = unicodedata.normalize("NFKC", text)
    return tidy(normalised).casefold()


def with_plain_numerals(text: str) -> str:
    """Return the text tidied, with its digits, minus signs and apostrophes turned into ASCII."""
    text = tidy(unicodedata.normalize("NFKC", text))
    if text.isascii():
        return text
    text = _FOREIGN_DIGIT.sub(lambda digit: str(int(digit[0])), text)
    return text.replace("−", "-").replace("’", "'")
