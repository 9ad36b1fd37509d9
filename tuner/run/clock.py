"""A timeout that stops a search in time for its final estimate.

Work is counted in nominal seconds, which are the same on every machine. The clock learns how long
one of those really takes, and so how much more work fits.
"""

import math
import time
from numbers import Real
from typing import Any

from tuner.errors import InputError

FINAL_SHARE = 0.2  # the most of a timeout that is kept for the final estimate


class TimeIsUpError(Exception):
    """Raised through the runner, between two tasks."""


def checked_timeout(name: str, value: Any) -> float:
    """Return a timeout that is a number of seconds above 0, and refuse any other."""
    if not (isinstance(value, Real) and 0 < float(value) <= math.inf):
        raise InputError(f"{name} must be a number of seconds above 0, not {value!r}")
    return float(value)


class Clock:
    """The time left of a timeout, which runs from when the clock is made. None is no limit."""

    def __init__(self, timeout: float | None) -> None:
        self._timeout = math.inf if timeout is None else timeout
        self._deadline = time.monotonic() + self._timeout
        self._began: float | None = None
        self._work = 0.0
        self.pace = 0.0  # real seconds for a nominal one, once some work is done
        self._reserve: float | None = None

    @property
    def has_limit(self) -> bool:
        """Whether there is a timeout."""
        return math.isfinite(self._timeout)

    @property
    def seconds_left(self) -> float:
        """The real seconds until the timeout."""
        return max(self._deadline - time.monotonic(), 0)

    def share(self, runs: int) -> "Clock":
        """Return a clock for the first of this many runs, which share the time left equally."""
        return Clock(self.seconds_left / runs)

    def watch(self, reserve: float | None) -> None:
        """From now on leave time for this much nominal work. None lets any work go on."""
        self._reserve = reserve
        if self._began is None:
            self._began = time.monotonic()

    def tick(self, work: float) -> None:
        """Count nominal work that has just been done, and raise if it is time to stop."""
        now = time.monotonic()
        self._work += work
        if not self._work or self._began is None:
            return
        self.pace = (now - self._began) / self._work
        if self._reserve is not None:
            kept = min(self._reserve * self.pace, FINAL_SHARE * self._timeout)
            if now + kept >= self._deadline:
                raise TimeIsUpError

    def work_left(self, most_seconds: float = math.inf) -> float:
        """Return the nominal work that still fits, within at most these real seconds."""
        return min(most_seconds, self.seconds_left) / max(self.pace, 1e-9)
