"""Working hours in ticks. Time 0 is a Monday at 00:00."""

from bisect import bisect_right
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.model.hours import WEEK, Hours
from evaluators.model.line import Line

FOR_EVER = 2**62


class Timetable:
    def __init__(self, hours: Hours | None, ticks: float) -> None:
        self.always, self.week = hours is None, FOR_EVER
        self.starts, self.ends = [0], [FOR_EVER]
        if hours:
            minute = round(hours.minute * ticks)
            self.week = WEEK * minute
            self.starts, self.ends = (
                [x * minute for x in edge] for edge in zip(*hours.spans, strict=True)
            )
        lengths = (end - start for start, end in zip(self.starts, self.ends, strict=True))
        *self.before, self.weekly = accumulate(lengths, initial=0)  # open time before each span

    def between(self, start: int, end: int) -> int:
        """How much of this stretch of the clock is open."""
        return end - start if self.always else self._open_before(end) - self._open_before(start)

    def needs(self, now: int, work: int) -> int:
        """How long it takes on the clock, from now, until this much open time has passed."""
        if self.always or not work:
            return work
        weeks, rest = divmod(self._open_before(now) + work - 1, self.weekly)
        span = bisect_right(self.before, rest) - 1
        return weeks * self.week + self.starts[span] + rest + 1 - self.before[span] - now

    def on_the_clock(self, open_times: NDArray[np.int64]) -> NDArray[np.int64]:
        weeks, rest = np.divmod(open_times, self.weekly)
        spans = np.searchsorted(self.before, rest, "right") - 1
        return np.asarray(weeks * self.week + rest + np.subtract(self.starts, self.before)[spans])

    def _open_before(self, time: int) -> int:
        weeks, rest = divmod(time, self.week)
        span = max(0, bisect_right(self.starts, rest) - 1)
        inside = max(0, min(rest, self.ends[span]) - self.starts[span])
        return weeks * self.weekly + self.before[span] + inside


class Timetables(NamedTuple):
    stations: list[Timetable]
    waits: Timetable  # as they are held against the quote

    @classmethod
    def of(cls, line: Line, ticks: float) -> "Timetables":
        days = line.hours.whole_days if line.hours and line.working_days else None
        return cls([Timetable(at.hours, ticks) for at in line.stations], Timetable(days, ticks))
