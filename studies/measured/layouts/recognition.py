"""Telling a log or a ledger from a sheet of times. It may stop a reading, but steers none."""

import re
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np

from studies.common.text import fold, tidy
from studies.measured.cells import durations, headers, stamps
from studies.measured.grids import region
from studies.measured.grids import rows as row_rules
from studies.measured.grids.region import ABSENT, STATE, STATION, TEXT, Region
from studies.measured.grids.rows import Rows
from studies.measured.layouts import quantities
from studies.measured.reading import Reading, warn
from tuner import InputError
from tuner.records import Json

SAMPLE, FEW = 2_000, 12  # rows that are looked at; and the most values of a column of states
DOWN = re.compile(r"\b(down|stop|fault|fail|repair|break|outage|restart|stör|still)")
# "Time down" is a moment, and "down time" a length.
STARTS = re.compile(r"\b(start|begin|restart|time (down|stopped)$|(down|stopped|failed) at$)")
ENDS = re.compile(rf"{STARTS.pattern}|\b(end|finish|stop|time (up|back)$|(up|back) at$)")
LEDGER = re.compile(r"\b(id|no|nr|num|number|code|price|amount|cost|sales|revenue)$|[€$£]")


class LayoutError(InputError):
    def __init__(self, look: str, guess: Json | None = None) -> None:
        super().__init__(
            f"it looks like {look}, and no option says how to read it. See tuner fit --help or, "
            "if some columns do hold a station's times, name them with --column."
        )
        self.guess = guess


class Layout:
    """What kind of thing each column holds, judged from the top rows."""

    def __init__(self, table: Region, rows: Rows) -> None:
        self.table, self.rows = table, rows[:SAMPLE]
        self.every = range(len(table.columns))
        self.cells = [table.cells(k, self.rows) for k in self.every]
        self.words = [headers.spaced(header) for header in table.headers]
        self.filled = [region.kinds(cells) > ABSENT for cells in self.cells]
        self.dates = [k for k in self.every if self.mostly(k, stamps.has_date)]
        self._colons = [
            k for k in self.every if k not in self.dates and self.mostly(k, stamps.has_clock)
        ]
        self.clocks = list(filter(self._is_clock, self.every))
        self.amounts = quantities.columns(table, self.rows)

    def mostly(self, k: int, test: Callable[[str], object]) -> bool:
        return bool(self.cells[k].where(test).sum() > 0.7 * self.filled[k].sum())

    def values(self, k: int) -> Counter[str]:
        return Counter(map(tidy, self.cells[k].column[self.filled[k]]))

    def _is_clock(self, k: int) -> bool:
        """Whether 9:30 is a time of day: by its name, or as it moves one way within each day."""
        if k not in self._colons or self.table.unit(k):
            return False
        own = set(self.words[k].split()) - {"time"}
        begun = any(STARTS.search(self.words[j]) for j in self._colons)
        if (begun and ENDS.search(self.words[k])) or any(
            own & {*self.words[j].split()} for j in self.dates
        ):
            return True
        clocks = self.cells[k].where(stamps.has_clock)
        order = [[*map(int, re.findall(r"\d+", text))] for text in self.cells[k].column[clocks]]
        days = self.cells[self.dates[0]].codes[clocks] if self.dates else np.zeros(len(order))
        pairs = zip(pairwise(order), np.diff(days), strict=True)
        moves = [a < b for (a, b), later in pairs if a != b and not later]
        return len(moves) > 8 and bool(abs(np.mean(moves) - 0.5) > 0.4)

    @cached_property
    def moments(self) -> list[int]:
        """The columns with a time of day or, failing those, with dates."""
        timed = [k for k in self.dates if self.mostly(k, stamps.has_clock)]
        return sorted([*timed, *self.clocks]) or self.dates

    @property
    def spanned(self) -> bool:
        """Whether a row has two times of day."""
        return len(self.moments) > 1 and self.mostly(self.moments[0], stamps.has_clock)

    def is_worded(self, k: int) -> bool:
        return self.mostly(k, lambda shape: region.kind(shape) == TEXT)

    @cached_property
    def labels(self) -> list[int]:
        """Columns of a few words that recur."""
        return [
            k
            for k in self.every
            if self.is_worded(k) and len(self.values(k)) <= max(1, self.filled[k].sum() / 2)
        ]

    @cached_property
    def station(self) -> int | None:
        named = [k for k in self.every if STATION.fullmatch(self.words[k])]
        loosely = [k for k in self.labels if STATION.search(self.words[k])]
        return next(iter(named + loosely), None)

    @cached_property
    def owner(self) -> int | None:
        """The station's column or, failing a name for it, the words that a row begins with."""
        leading = [k for k in self.labels if k < min(self.moments, default=0)]
        plain = [
            k for k in leading if not (STATE.search(self.words[k]) or self.tells_of_stops([k]))
        ]
        return next(iter(plain), None) if self.station is None else self.station

    @cached_property
    def states(self) -> list[int]:
        few = [k for k in self.labels if 1 < len(self.values(k)) <= FEW and k != self.station]
        return sorted(few, key=lambda k: not STATE.search(self.words[k]))

    def is_timed(self, k: int) -> bool:
        """Whether the file itself says that these are lengths of time."""
        written = self.mostly(k, durations.is_length) and not self.mostly(
            k, durations.PLAIN.fullmatch
        )
        named = re.search(r"time|duration", self.words[k]) and self.mostly(k, durations.is_length)
        return k not in self.clocks and bool(self.table.unit(k) or written or named)

    def is_serial(self, k: int) -> bool:
        """Whole numbers that only ever rise or fall, and are too long for a count of rows."""
        texts = [row_rules.key(text) for text in self.cells[k].column[self.filled[k]]]
        numbers = np.array([float(x) for x in texts if x.isdecimal()])
        if len(numbers) < max(6, 0.8 * len(texts)) or numbers.min() < 1_000 or not np.ptp(numbers):
            return False
        steps = np.diff(numbers)
        return bool(min((steps > 0).mean(), (steps < 0).mean()) < 0.05)

    def tells_of_stops(self, columns: list[int]) -> bool:
        return any(DOWN.search(self.words[k]) for k in columns)


def looks_like(table: Region, rows: Rows, fitted: list[int]) -> str | None:
    """What it is, if reading these columns as stations would plainly be wrong."""
    if not len(rows):
        return None
    seen = Layout(table, rows)
    untimed = [k for k in fitted if not seen.is_timed(k)]
    booked = [k for k in untimed if LEDGER.search(seen.words[k] or table.headers[k])]
    odd = {*booked, *(k for k in untimed if k in seen.amounts + seen.clocks or seen.is_serial(k))}
    if not seen.moments:
        return "a ledger" if booked and 2 * len(odd) > len(fitted) else None
    varying = any(len(seen.values(k)) > 1 for k in seen.amounts)
    if len(fitted) <= 1 + seen.spanned and seen.tells_of_stops([*fitted, seen.moments[0]]):
        return "a downtime log"
    states = any(
        re.search(r"\b(state|status)$", seen.words[k])
        for k in untimed + seen.states * (seen.spanned or not fitted)
    )
    if seen.spanned and (varying or states or odd or not fitted):
        return "a log of lots" if varying else "a log with a start and an end in each row"
    if states or odd or not fitted or (varying and untimed):
        return "a log of states" if states else "an order history, or another log"
    if untimed and sum(seen.is_worded(k) for k in seen.every) > 2:
        warn(
            f"{table.name(untimed[0])!r} was read as a station's times, though nothing says so; "
            "for an order history give --orders, and for a downtime log --stops"
        )
    return None


def mention(table: Region, rows: Rows, reading: Reading) -> None:
    """What the options seem to have missed."""
    if not reading.station_column:
        seen = Layout(table, rows)
        k = seen.owner if reading.stops else seen.station
        if k is not None and len({*map(fold, seen.values(k))}) > 1:
            option = f"--station-column {table.name(k)!r}"
            if reading.stops and k == seen.station:
                raise InputError(f"it has the stops of several stations; give {option}")
            warn(f"all rows were taken to be of one station; if they are not, give {option}")
    if reading.stops or reading.quantity_column:
        return
    quantities.mention(table, rows, "each row was taken to be one part, and not a lot")
    named = [reading.start_column or "", reading.time_column or "", *dict(reading.where).values()]
    if any(DOWN.search(headers.spaced(name)) for name in named):
        warn("the rows were read as processing times; if they are stops, give --stops")
