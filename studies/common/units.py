"""Units of time."""

from typing import Literal

Unit = Literal["s", "min", "h", "d", "week", "month", "year"]

DAY = 86400.0
SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY}  # in which times are measured
ALL_SECONDS = SECONDS | {"week": 7 * DAY, "month": 365 * DAY / 12, "year": 365 * DAY}
WORDS: dict[str | None, str] = {"s": "second", "min": "minute", "h": "hour", "d": "day"}
WORDS |= {"week": "week", "month": "month", "year": "year", None: "unit of time"}
_SHORT = {"sec": "s", "hr": "h", "w": "week", "wk": "week", "mo": "month"}
_SHORT |= {"mth": "month", "y": "year", "yr": "year", "a": "year", "annum": "year"}
_SPELLINGS = (
    {word: unit for unit, word in WORDS.items() if unit} | {x: x for x in ALL_SECONDS} | _SHORT
)


def unit_named(text: str) -> str | None:
    word = text.strip().lower().rstrip(".")
    return _SPELLINGS.get(word) or (_SPELLINGS.get(word[:-1]) if word[2:].endswith("s") else None)


def needs_unit(what: str) -> str:
    return (
        f'{what} needs the study\'s own unit: put time_unit = "h" (or s, min or d) at the top of '
        "the file"
    )
