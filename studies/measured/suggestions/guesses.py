"""Options that may read a log. A guess is only ever tried, and shown to the user if it works."""

import re
from collections.abc import Iterator
from itertools import permutations

import numpy as np

from studies.common.text import fold, tidy
from studies.measured.cells import durations
from studies.measured.grids.region import STATE, Region
from studies.measured.layouts.recognition import DOWN, ENDS, LEDGER, Layout
from studies.measured.reading import Reading
from tuner.records import Json

ORDER = re.compile(r"order|invoice|transaction")
WORKING = re.compile(r"work|run|produc|process|busy|up$")


def likeliest_first(table: Region, reading: Reading) -> Iterator[list[Json]]:
    """A guess has two readings where the rows may be work or stops."""
    seen = Layout(table, table.rows)

    def named(**columns: int | None) -> Json:
        return {f"{key}_column": table.name(k) for key, k in columns.items() if k is not None}

    moments, station = seen.moments, named(station=seen.station)
    lengths = [k for k in seen.every if seen.is_timed(k) and k not in moments + seen.dates]
    caused = any("cause" in words for words in seen.words)
    down = (
        reading.stops
        or caused
        or seen.tells_of_stops([k for k in seen.every if k not in moments[1:]])
    )
    station = named(station=seen.owner) if down else station
    if not seen.dates and len(seen.clocks) > 1 and not any(map(ENDS.search, seen.words)):
        yield [{"running": True}]
    amount = named(quantity=max(seen.amounts, key=lambda k: len(seen.values(k)), default=None))
    sold = any(ORDER.search(seen.words[k]) for k in seen.every if k not in seen.amounts)
    if moments and (reading.orders or (sold and not station and not down)):
        yield [_orders(seen, named(stamp=moments[0]) | amount)]
    if reading.orders:
        return
    states = [k for k in seen.states[:1] if STATE.search(seen.words[k]) and not reading.where]
    ways: list[Json] = []
    if seen.spanned or (down and len(moments) > 1 and not lengths):
        ways += [named(start=a, end=b) for a, b in permutations(moments[:2])]
    if moments and (down or states):
        ways += [named(stamp=moments[0], time=k) for k in lengths[:2]]
    if len(moments) == 1 and not lengths:
        for events in _events(seen):
            stops = reading.stops or DOWN.search(fold(events["events"]).partition(",")[0])
            yield [station | named(stamp=moments[0]) | events | ({"stops": True} if stops else {})]
        ways += [named(stamp=moments[0])] * len(states)
    if (station or amount) and not reading.stops:
        plain = [k for k in seen.every if seen.mostly(k, durations.is_length) and k != seen.station]
        untold = [k for k in plain if k not in seen.amounts + moments and not seen.is_serial(k)]
        ways += [named(time=k) for k in (lengths or untold[-1:] * len(station))[:1]]
    for way in ways:
        purposes = _purposes(seen, states, down, amount)
        yield [station | way | x for x in purposes if "stops" in x or not reading.stops]
    if moments and not down and not states:
        yield [_orders(seen, named(stamp=moments[0]) | amount)]


def _purposes(seen: Layout, states: list[int], down: bool, lots: Json) -> list[Json]:
    """A log of states holds both work and stops, and any other log may hold either."""
    for k in states:
        name, values = seen.table.name(k), [x for x, _ in seen.values(k).most_common()]
        stopped = [f"{name}={x}" for x in values if DOWN.search(fold(x))]
        working = [f"{name}={x}" for x in values if WORKING.match(fold(x))]
        if working or (stopped and not down):
            work = [{"where": [x]} | lots for x in working[:1]]
            return work + [{"stops": True, "where": stopped}] * bool(stopped)
    return [{"stops": True}] if down else [lots] if lots else [{}, {"stops": True}]


def _orders(seen: Layout, options: Json) -> Json:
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
    return {"orders": True} | options | order


def _events(seen: Layout) -> Iterator[Json]:
    """Two values that are about as common, of which the one that begins comes sooner."""
    name = seen.table.name
    when = seen.cells[seen.moments[0]].column.tolist()
    newest_first = sum(map(str.__gt__, when, when[1:])) > sum(map(str.__lt__, when, when[1:]))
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
