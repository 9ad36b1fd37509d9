"""Telling a log or a ledger from a sheet of times, and guessing the options that would read it.

A guess is never acted on. It is tried, and shown to the user as a command if it works.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise, permutations

import numpy as np

from studies.measured import durations, headers, quantities, region, stamps
from studies.measured import rows as row_rules
from studies.measured.reading import Reading, fold, tidy, warn
from studies.measured.region import ABSENT, STATE, STATION, TEXT, Region
from studies.measured.rows import Rows
from tuner import InputError
from tuner.records import Json

SAMPLE, FEW = 2_000, 12  # rows that are looked at; and the most values of a column of states
DOWN = re.compile(r"\b(down|stop|fault|fail|repair|break|outage|restart|stör|still)")
LEDGER = re.compile(r"\b(id|no|nr|num|number|code|price|amount|cost|sales|revenue)$|[€$£]")
ORDER = re.compile(r"order|invoice|transaction")


class LayoutError(InputError):
    def __init__(self, look: str, *guesses: Json) -> None:
        super().__init__(
            f"it looks like {look}, and no option says how to read it. (If some columns do hold a "
            "station's times, name them with --column.)"
        )
        self.guesses = guesses


class Layout:
    """What kind of thing each column holds, judged from the top rows."""

    def __init__(self, table: Region, rows: Rows) -> None:
        self.table, self.rows = table, rows[:SAMPLE]
        self.every = range(len(table.columns))
        self.cells = [table.cells(k, self.rows) for k in self.every]
        self.words = [headers.spaced(header) for header in table.headers]
        self.filled = [region.kinds(cells) > ABSENT for cells in self.cells]
        self.dates = [k for k in self.every if self.mostly(k, stamps.has_date)]
        self.clocks = [k for k in self.every if k not in self.dates and self._is_clock(k)]
        self.amounts = quantities.columns(table, self.rows)

    def mostly(self, k: int, test: Callable[[str], object]) -> bool:
        return bool(self.cells[k].where(test).sum() > 0.7 * self.filled[k].sum())

    def values(self, k: int) -> Counter[str]:
        return Counter(map(tidy, self.cells[k].column[self.filled[k]]))

    def _is_clock(self, k: int) -> bool:
        """Times of day mostly move one way, which lengths of time do not."""
        if not self.mostly(k, stamps.has_clock) or self.table.unit(k):
            return False
        texts = self.cells[k].column[self.cells[k].where(stamps.has_clock)]
        order = [[int(x) for x in re.findall(r"\d+", text)] for text in texts]
        moves = [a < b for a, b in pairwise(order) if a != b]
        named = re.search(r"start|begin|end|finish|stop", self.words[k])
        return len(moves) > 1 and (
            bool(named) or (len(moves) > 4 and abs(np.mean(moves) - 0.5) > 0.3)
        )

    @cached_property
    def moments(self) -> list[int]:
        """The columns with a time of day or, failing those, with dates."""
        timed = [k for k in self.dates if self.mostly(k, stamps.has_clock)]
        return sorted([*timed, *self.clocks]) or self.dates

    @cached_property
    def labels(self) -> list[int]:
        """Columns of a few words that recur."""
        return [
            k
            for k in self.every
            if self.mostly(k, lambda shape: region.kind(shape) == TEXT)
            and len(self.values(k)) <= max(1, self.filled[k].sum() / 2)
        ]

    @cached_property
    def station(self) -> int | None:
        named = [k for k in self.every if STATION.fullmatch(self.words[k])]
        loosely = [k for k in self.labels if STATION.search(self.words[k])]
        return next(iter(named + loosely), None)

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
        """Whole numbers that only ever rise or fall, or are too alike and too long for times."""
        texts = [row_rules.key(text) for text in self.cells[k].column[self.filled[k]]]
        numbers = np.array([float(x) for x in texts if x.isdecimal()])
        if len(numbers) < max(6, 0.8 * len(texts)) or numbers.min() < 1_000 or not np.ptp(numbers):
            return False
        steps = np.diff(numbers)
        return bool(
            min((steps > 0).mean(), (steps < 0).mean()) < 0.05
            or np.ptp(numbers) < numbers.min() / 50
        )

    def tells_of_stops(self, columns: list[int]) -> bool:
        return any(DOWN.search(self.words[k]) for k in columns)


def looks_like(table: Region, rows: Rows, fitted: list[int]) -> str | None:
    """What it is, if reading these columns as stations would plainly be wrong."""
    if not len(rows):
        return None
    seen = Layout(table, rows)
    untimed = [k for k in fitted if not seen.is_timed(k)]
    odd = [
        k
        for k in untimed
        if k in seen.amounts + seen.clocks
        or LEDGER.search(seen.words[k] or table.headers[k])
        or seen.is_serial(k)
    ]
    if not seen.moments:
        return (
            f"a ledger, with the column {table.name(odd[0])!r}"
            if 2 * len(odd) > len(fitted) > 0 and any(LEDGER.search(seen.words[k]) for k in odd)
            else None
        )
    varying = [k for k in seen.amounts if len(seen.values(k)) > 1]
    spanned = len(seen.moments) > 1 and (
        bool(seen.clocks) or seen.mostly(seen.moments[0], stamps.has_clock)
    )
    if (
        len(fitted) <= 2
        and seen.tells_of_stops([*fitted, seen.moments[0]])
        and (spanned or len(fitted) < 2)
    ):
        return "a downtime log"
    if spanned and (varying or not fitted or any(STATE.search(seen.words[k]) for k in seen.states)):
        return "a log of lots" if varying else "a log with a start and an end in each row"
    if odd or not fitted or (varying and untimed):
        return "an order history, or another log"
    return None


def mention(table: Region, rows: Rows, reading: Reading) -> None:
    """Of a log that is being read as one of single parts."""
    if reading.stops or reading.quantity_column:
        return
    quantities.mention(table, rows, "each row was taken to be one part, and not a lot")
    named = [reading.start_column or "", reading.time_column or "", *dict(reading.where).values()]
    if any(DOWN.search(headers.spaced(name)) for name in named):
        warn("the rows were read as processing times; if they are stops, give --stops")


def guesses(table: Region, reading: Reading) -> Iterator[Json]:
    """Options that may read it, the likeliest first."""
    seen = Layout(table, table.rows)

    def named(**columns: int | None) -> Json:
        return {f"{key}_column": table.name(k) for key, k in columns.items() if k is not None}

    moments, station = seen.moments, seen.station
    lengths = [k for k in seen.every if seen.is_timed(k) and k not in moments + seen.dates]
    down = reading.stops or seen.tells_of_stops([*lengths, *moments[:1]])
    amounts = sorted(seen.amounts, key=lambda k: -len(seen.values(k)))
    amount = next(iter(amounts), None)
    sold = any(ORDER.search(seen.words[k]) for k in seen.every if k not in amounts)
    if moments and (reading.orders or (sold and station is None and not down)):
        yield from _orders(seen, named(stamp=moments[0], quantity=amount))
    if reading.orders:
        return
    ways: list[Json] = []
    if len(moments) > 1 and (down or seen.clocks or seen.mostly(moments[0], stamps.has_clock)):
        ways += [named(start=a, end=b) for a, b in permutations(moments[:2])]
    if down and moments:
        ways += [named(start=moments[0], time=k) for k in lengths[:2]]
    if len(moments) == 1 and not lengths:
        for events in _events(seen):
            stops = reading.stops or DOWN.search(fold(events["events"]).partition(",")[0])
            yield (
                named(station=station, stamp=moments[0])
                | events
                | ({"stops": True} if stops else {})
            )
    if station is not None or amount is not None:
        plain = [k for k in seen.every if seen.mostly(k, durations.is_length) and k != station]
        untold = [k for k in plain if k not in amounts + moments and not seen.is_serial(k)][-1:]
        ways += [named(time=k) for k in (lengths or untold * (station is not None))[:1] if not down]
    states = [k for k in seen.states[:1] if STATE.search(seen.words[k]) and not reading.where]
    if states and len(moments) == 1 and not lengths:
        ways.append(named(stamp=moments[0]))
    for way in ways:
        for purpose in _purposes(seen, states, down, named(quantity=amount)):
            yield named(station=station) | way | purpose
    if moments and not down:
        yield from _orders(seen, named(stamp=moments[0], quantity=amount))


def _purposes(seen: Layout, states: list[int], down: bool, lots: Json) -> Iterator[Json]:
    """A log of states holds both work and stops."""
    for k in states:
        values = [value for value, _ in seen.values(k).most_common()]
        stopped = [value for value in values if DOWN.search(fold(value))]
        working = [
            value for value in values if re.match(r"work|run|produc|process|busy|up$", fold(value))
        ]
        if working or (stopped and not down):
            if working and not down:
                yield {"where": [f"{seen.table.name(k)}={working[0]}"]} | lots
            if stopped:
                yield {"stops": True, "where": [f"{seen.table.name(k)}={x}" for x in stopped]}
            return
    yield {"stops": True} if down else lots


def _orders(seen: Layout, options: Json) -> Iterator[Json]:
    """An order's number recurs, and always with the same stamp."""
    stamp = seen.cells[seen.moments[0]].codes
    numbers = []
    for k in seen.every:
        own, filled = seen.cells[k].codes, seen.filled[k]
        distinct, named = len(set(own[filled])), ORDER.search(seen.words[k])
        pairs = len(set(zip(own[filled], stamp[filled], strict=True)))
        alike = 1 < distinct < filled.sum() and pairs <= 1.1 * distinct
        if (
            k not in seen.dates + seen.clocks + seen.amounts
            and alike
            and (named or distinct >= len(set(stamp)))
        ):
            numbers.append((not named, not (LEDGER.search(seen.words[k]) or seen.is_serial(k)), k))
    numbers = [x for x in numbers if not (x[0] and x[1]) or x[2] == 0]
    order = {"order_column": seen.table.name(min(numbers)[2])} if numbers else {}
    yield {"orders": True} | options | order


def _events(seen: Layout) -> Iterator[Json]:
    """Two values that are about as common, of which the one that begins comes sooner."""
    name = seen.table.name
    when = seen.cells[seen.moments[0]].column.tolist()
    newest_first = sum(map(str.__gt__, when, when[1:])) > 0.75 * len(when)
    for k in seen.states[:3]:
        (first, many), (second, fewer) = seen.values(k).most_common(2)
        if fewer < 0.8 * many - 1:
            continue
        texts = np.array(list(map(tidy, seen.cells[k].column)))
        sooner = np.flatnonzero(texts == first).mean() < np.flatnonzero(texts == second).mean()
        events = {"event_column": name(k)}
        events["events"] = f"{first},{second}" if sooner != newest_first else f"{second},{first}"
        others = set(seen.every) - {k, seen.station, *seen.dates, *seen.clocks, *seen.amounts}
        jobs = [j for j in others if 1 < len(seen.values(j)) <= 0.6 * len(texts)]
        for j in sorted(jobs, key=lambda j: -len(seen.values(j)))[:2]:
            yield {"job_column": name(j)} | events
        yield events
