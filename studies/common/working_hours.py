"""Working hours as people write them: "Mon-Fri 06:00-22:00"."""

import re
import unicodedata
from collections.abc import Iterator

from evaluators.model.hours import DAY, WEEK, Hours
from studies.common.units import ALL_SECONDS, needs_unit
from tuner import InputError

DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
GROUPS = {"daily": "mon-sun", "every day": "mon-sun", "weekdays": "mon-fri", "weekends": "sat-sun"}
HALVES = ("am", "pm")
FORM = 'write hours like "Mon-Fri 06:00-22:00", a list of such texts, or "always"'

_CLOCK = r"(\d\d?)(?:[:.h]?(\d\d))?(?::00)? ?(am|pm|h)?"
_SPAN = re.compile(rf"(?<!\d){_CLOCK}-{_CLOCK}(?![\da-z])")


def read(given: str | list[str], study_unit: str | None) -> Hours | None:
    texts = [given] if isinstance(given, str) else given
    if any(text.strip().lower() in ("always", "24/7") for text in texts):
        return None
    spans = [span for text in texts for span in _spans(text)]
    if not spans:
        raise InputError(f"these hours never open; {FORM}")
    hours = Hours.of(spans, 60 / ALL_SECONDS[study_unit or "min"])
    if hours and not study_unit:
        raise InputError(needs_unit("it"))
    return hours


def _spans(text: str) -> Iterator[tuple[int, int]]:
    """Days are followed by one span or more: "Mon-Thu 8-12, 13-17; Fri 8-12"."""
    clean = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    clean = re.sub(r" ?(?:[-‐‑‒–—−]|\b(?:to|through)\b) ?", "-", clean)
    days: list[int] = []
    place = end = 0
    for match in _SPAN.finditer(clean):
        if named := _days(clean[place : match.start()], text):
            days, end = named, 0
        if not days:
            raise InputError(f"{text!r:.60} names no days; {FORM}")
        start, length = _start_and_length(match)
        if end >= DAY and end - DAY <= start < DAY // 2:  # a night goes on after its break
            start += DAY
        elif start < end and len(match[1]) < 2 and not match[3]:  # "8-12, 1-5"
            raise _two_ways(match)
        firsts = ((day * DAY + start) % WEEK for day in days)
        yield from ((first, first + length) for first in firsts)
        place, end = match.end(), start + length
    if clean[place:].strip(" ,;."):
        raise InputError(f"cannot read {text!r:.60}; {FORM}")


def _days(words: str, text: str) -> list[int]:
    for name, span in GROUPS.items():
        words = words.replace(name, span)
    days: list[int] = []
    for group in re.findall(r"[^ ,;:&+/]+", re.sub(r"\band\b|\.", "", words)):
        ends = [
            [k for k, day in enumerate(DAYS) if len(word) > 1 and f"{day}s".startswith(word)]
            for word in group.split("-")
        ]
        if len(ends) > 2 or not all(ends):
            raise InputError(f"{group!r} in {text!r:.60} is no day, or range of days; {FORM}")
        first, last = ends[0][0], ends[-1][0]
        days += [(first + k) % 7 for k in range((last - first) % 7 + 1)]
    return days


def _start_and_length(match: re.Match[str]) -> tuple[int, int]:
    first, second = match.groups()[:3], match.groups()[3:]
    start, end = _minutes(*first), _minutes(*second)
    if start is None or end is None or start == DAY:
        raise InputError(f"{match[0]!r} is not between two times of day; {FORM}")
    if start == end:
        raise InputError(
            f"{match[0]!r} never opens. A whole day is 00:00-24:00, or 06:00-18:00, 18:00-06:00"
        )
    # "9-5" is nine to five, "1-5" and "1-5pm" start after noon; a night is written out in full.
    short = len(second[0]) < 2 or not second[1]
    doubtful = {
        (False, False): short and end > 0 and (end < start <= 13 * 60 or 0 < start < end <= 6 * 60),
        (False, True): start + DAY // 2 < end,
        (True, False): end < start and end < 13 * 60,
    }
    if doubtful.get((first[2] in HALVES, second[2] in HALVES)):
        raise _two_ways(match)
    return start, (end - start) % DAY or DAY


def _two_ways(match: re.Match[str]) -> InputError:
    return InputError(f"{match[0]!r} could be read in two ways; use the 24-hour clock: 09:00-17:00")


def _minutes(hour: str, minute: str | None, half: str | None) -> int | None:
    hours, minutes = int(hour), int(minute or 0)
    if half in HALVES:
        if not 1 <= hours <= 12:
            return None
        hours = hours % 12 + (12 if half == "pm" else 0)
    return hours * 60 + minutes if minutes < 60 and hours * 60 + minutes <= DAY else None
