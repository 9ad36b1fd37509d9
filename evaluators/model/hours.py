"""Working hours, which repeat each week."""

from collections.abc import Iterable
from dataclasses import dataclass

from evaluators.common import LineError

DAY = 24 * 60  # minutes
WEEK = 7 * DAY


@dataclass(frozen=True)
class Hours:
    spans: tuple[tuple[int, int], ...]  # minutes from Monday 00:00; in order, and apart
    days: tuple[int, ...]  # on which a shift starts, from Monday as 0
    minute: float  # in the line's unit of time

    @classmethod
    def of(
        cls, spans: Iterable[tuple[int, int]], minute: float, days: Iterable[int] | None = None
    ) -> "Hours | None":
        """From spans that may overlap or pass the week's end. None is the whole week.

        The working `days` are by default those on which a span starts.
        """
        given = list(spans)
        pieces = [(start, min(end, WEEK)) for start, end in given]
        pieces += [(0, end - WEEK) for _, end in given if end > WEEK]
        merged: list[tuple[int, int]] = []
        for start, end in sorted(piece for piece in pieces if piece[0] < piece[1]):
            if merged and start <= merged[-1][1]:
                merged[-1] = (merged[-1][0], max(merged[-1][1], end))
            else:
                merged.append((start, end))
        if not merged:
            raise LineError("these hours never open")
        if merged == [(0, WEEK)]:
            return None
        if days is None:
            days = (start // DAY for start, _ in given)
        return cls(tuple(merged), tuple(sorted(set(days))), minute)

    @property
    def week(self) -> float:
        return WEEK * self.minute

    @property
    def whole_days(self) -> "Hours | None":
        """All of each day that has any of these hours."""
        return self.of(((day * DAY, (day + 1) * DAY) for day in self.days), self.minute)


def open_share(hours: Hours | None) -> float:
    return sum(end - start for start, end in hours.spans) / WEEK if hours else 1.0
