"""Text as people type it, made fit to compare and to parse."""

import re
import unicodedata

_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060]")
_FOREIGN_DIGIT = re.compile(r"[^\D0-9]")


def tidy(text: str) -> str:
    """Without stray spaces or invisible marks, and with accents composed."""
    composed = unicodedata.normalize("NFC", text)
    return " ".join(_INVISIBLE.sub("", composed).split())


def fold(text: str) -> str:
    """Tidy text that is the same whatever its case, for comparing names."""
    if text.isascii():  # the same result, several times sooner
        return " ".join(text.split()).lower()
    return tidy(unicodedata.normalize("NFKC", text)).casefold()


def with_plain_numerals(text: str) -> str:
    """Tidy text whose digits, minus signs and apostrophes are those of ASCII."""
    text = tidy(unicodedata.normalize("NFKC", text))
    if text.isascii():
        return text
    text = _FOREIGN_DIGIT.sub(lambda digit: str(int(digit[0])), text)
    return text.replace("−", "-").replace("’", "'")
