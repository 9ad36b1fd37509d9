"""Working hours as people write them: "Mon-Fri 06:00-22:00"."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import pairwise, permutations, product
from typing import NamedTuple

from evaluators.model.hours import DAY, WEEK, Hours
from studies.common.errors import warn
from studies.common.units import ALL_SECONDS, needs_unit
from tuner import InputError

DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
GROUPS = {"daily": "mon-sun", "every day": "mon-sun", "weekdays": "mon-fri", "weekends": "sat-sun"}
HALVES = ("am", "pm")
FORM = 'write hours like "Mon-Fri 06:00-22:00", a list of such texts, or "always"'
ALWAYS = ("always", "24/7")

# What tells the rest of a night, after a break, from another shift. All are in minutes.
LONGEST_BREAK = 3 * 60
SHORTEST_REST = 6 * 60  # between two shifts that have nothing to do with each other
LONGEST_NIGHT = 13 * 60
EARLIEST_MORNING = 5 * 60  # at which a day's first shift is taken to start

_CLOCK = r"(\d\d?)(?:[:.h]?(\d\d))?(?::00)? ?(am|pm|h)?"
_SPAN = re.compile(rf"(?<!\d){_CLOCK}-{_CLOCK}(?![\da-z])")


class _Span(NamedTuple):
    """Minutes from the midnight that begins a day. Those of the next morning are past `DAY`."""

    start: int
    end: int

    def days_later(self, days: int) -> "_Span":
        return _Span(self.start + days * DAY, self.end + days * DAY)

    def __str__(self) -> str:
        ends = (self.start % DAY, self.end % DAY or DAY)
        return "-".join(f"{minute // 60:02}:{minute % 60:02}" for minute in ends)


class _Group(NamedTuple):
    """Days, with the spans that follow them in the text."""

    days: list[int]
    spans: list[_Span]

    @property
    def minutes(self) -> set[int]:
        return {minute for span in self.spans for minute in range(*span)}


def read(given: str | list[str], study_unit: str | None) -> Hours | None:
    """Read one text or several, whose hours add up. None is the whole week.

    Where another reading is as likely, a warning says which one was taken.
    """
    texts = [given] if isinstance(given, str) else given
    limited = [text for text in texts if text.strip().lower() not in ALWAYS]
    if len(limited) < len(texts):
        if limited:
            warn(f'hours add up, so beside "always", {limited[0]!r:.60} does nothing')
        return None
    groups = [group for text in texts for group in _groups(text)]
    if not groups:
        raise InputError(f"these hours never open; {FORM}")
    _mention_exceptions(groups)
    _mention_split_nights(groups)
    hours = Hours.of(
        _in_the_week(groups), 60 / ALL_SECONDS[study_unit or "min"], _working_days(groups)
    )
    if hours and not study_unit:
        raise InputError(needs_unit("it"))
    return hours


def _groups(text: str) -> list[_Group]:
    """Days are followed by one span or more: "Mon-Thu 8-12, 13-17; Fri 8-12"."""
    clean = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    clean = re.sub(r" ?(?:[-‐‑‒–—−]|\b(?:to|through)\b) ?", "-", clean)
    groups: list[_Group] = []
    place = 0
    for match in _SPAN.finditer(clean):
        if days := _days(clean[place : match.start()], text):
            groups.append(_Group(days, []))
        if not groups:
            raise InputError(f"{text!r:.60} names no days; {FORM}")
        groups[-1].spans.append(_placed(match, groups[-1]))
        place = match.end()
    if clean[place:].strip(" ,;."):
        raise InputError(f"cannot read {text!r:.60}; {FORM}")
    return groups


def _placed(match: re.Match[str], group: _Group) -> _Span:
    """The group's next span: on the day that is named or, as the rest of a night, on the next."""
    start, length = _start_and_length(match)
    span = _Span(start, start + length)
    if not group.spans:
        return span
    last = group.spans[-1]
    next_morning = span.days_later(1)
    if _ends_the_night(group.spans, next_morning):
        return next_morning
    if start < last.end and len(match[1]) < 2 and not match[3]:  # "8-12, 1-5"
        raise _two_ways(match)
    could_follow = start < last.start and 0 <= next_morning.start - last.end < SHORTEST_REST
    if could_follow and len(set(group.days)) < len(DAYS):
        _mention_two_days(last, span)
    return span


def _ends_the_night(evening: list[_Span], morning: _Span) -> bool:
    """Whether a span of the next day goes on with the last of these, after a break."""
    if not 0 <= morning.start - evening[-1].end <= LONGEST_BREAK:
        return False
    return morning.start < DAY + EARLIEST_MORNING or _fits_in_a_night(evening, morning)


def _fits_in_a_night(evening: list[_Span], morning: _Span) -> bool:
    began = max(span.start for span in evening if span.start < DAY)
    return morning.end - began <= LONGEST_NIGHT


def _in_the_week(groups: list[_Group]) -> Iterator[tuple[int, int]]:
    for group in groups:
        for day, span in product(group.days, group.spans):
            start = (day * DAY + span.start) % WEEK
            yield start, start + span.end - span.start


def _working_days(groups: list[_Group]) -> Iterator[int]:
    """The days that are named, but for one that only has the end of the night before."""
    by_day: dict[int, list[_Span]] = {}
    for group in groups:
        for day in group.days:
            by_day.setdefault(day, []).extend(group.spans)
    for day, spans in by_day.items():
        evening = sorted(by_day.get((day - 1) % 7, []))
        morning = _Span(min(spans).start, max(span.end for span in spans)).days_later(1)
        if not (
            evening and _ends_the_night(evening, morning) and _fits_in_a_night(evening, morning)
        ):
            yield day


def _mention_two_days(before: _Span, span: _Span) -> None:
    warn(
        f"in the hours, {span} was taken to be on the days that are named, and not on the morning "
        f"after {before}. To confirm that, write it first; if not, give it its own days"
    )


def _mention_split_nights(groups: list[_Group]) -> None:
    """In "Mon-Fri 22:00-02:00; Mon-Fri 02:30-06:00" the days may be those of the evenings."""
    for first, second in pairwise(groups):
        span = second.spans[0]
        same_days = first.days == second.days and len(set(first.days)) < len(DAYS)
        if same_days and _ends_the_night(first.spans, span.days_later(1)):
            _mention_two_days(first.spans[-1], span)


def _mention_exceptions(groups: list[_Group]) -> None:
    """In "Mon-Fri 06:00-22:00; Fri 06:00-14:00" the second may be meant to replace the first."""
    described = [(set(group.days), group.minutes, group.spans) for group in groups]
    for (days, usual, _), (own_days, own, spans) in permutations(described, 2):
        cuts_fewer_days = len(own_days) < len(days) and own & usual and usual - own
        cuts_as_many = len(own_days) == len(days) and own < usual
        if (shared := days & own_days) and (cuts_fewer_days or cuts_as_many):
            names = ", ".join(DAYS[day].title() for day in sorted(shared))
            warn(
                f"hours add up, so {', '.join(map(str, spans))} does not replace the other hours "
                f'of {names}. Name each day once, as in "Mon-Thu 06:00-22:00; Fri 06:00-14:00"'
            )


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
