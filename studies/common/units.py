"""Units of time."""

from typing import Literal

Unit = Literal["s", "min", "h", "d", "week", "month", "year"]

DAY = 86400.0
SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY}  # in which times are measured
ALL_SECONDS = SECONDS | {"week": 7 * DAY, "month": 365 * DAY / 12, "year": 365 * DAY}
WORDS: dict[str | None, str] = {"s": "second", "min": "minute", "h": "hour", "d": "day"}
WORDS |= {"week": "week", "month": "month", "year": "year", None: "unit of time"}

SECONDS_IN = {"ms": 1e-3} | ALL_SECONDS  # every unit that a duration can be written in
_SPELLINGS = {
    "ms": "ms msec msecs millisecond milliseconds",
    "s": 's sec secs second seconds sek sekunden seg segundos secondes "',
    "min": "m min mins minute minutes minuten minuto minutos '",
    "h": "h hr hrs hour hours std stunden horas heures",
    "d": "d day days",
    "week": "w wk wks week weeks",
    "month": "mo mos mth mths month months",
    "year": "y yr yrs year years a annum annums",
}
UNIT_OF_WORD = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}


def unit_named(text: str) -> str | None:
    """The `Unit` that a word names by itself, as in `time_unit = "hours"` or `"55/wk"`."""
    word = text.strip().lower().rstrip(".")
    if word == "m":  # minutes or months
        return None
    unit = UNIT_OF_WORD.get(word)
    return unit if unit in ALL_SECONDS else None


def needs_unit(what: str) -> str:
    return (
        f'{what} needs the study\'s own unit: put time_unit = "h" (or s, min or d) at the top of '
        "the file"
    )
