"""Working hours that repeat each week. Work stops at a closing and resumes at the next opening.

This is `simulation.timetable` in compiled form. A station remembers the span in which it was last
seen, so the calendar is searched only for work that crosses a closing.
"""

from evaluators.kernels.events.state import Calendar, Span, StationState, Week
from evaluators.simulation.caching import inlined, subroutine
from evaluators.simulation.timetable import FOR_EVER, Timetables


def calendar_of(timetables: Timetables) -> Calendar:
    """The timetables as arrays."""
    tables = [*timetables.stations, timetables.waits]
    most_spans = max(len(table.starts) for table in tables)
    spans = Span.zeros(len(tables), most_spans + 1)
    spans["words"] = FOR_EVER
    weeks = Week.zeros(len(tables))
    for row, table in enumerate(tables):
        used = spans[row, : len(table.starts)]
        used["start"] = table.starts
        used["end"] = table.ends
        used["open_before"] = table.before
        weeks["length"][row] = table.week
        weeks["open_time"][row] = table.weekly
    return Calendar(spans, weeks)


@inlined
def finish_time(calendar: Calendar, station: StationState, k: int, start: int, work: int) -> int:
    """When station k finishes this much work, if it may begin at `start`."""
    if station.opens <= start and start + work <= station.closes:
        return start + work
    return _finish_in_another_span(calendar, station, k, start, work)


@inlined
def working_time(calendar: Calendar, station: StationState, k: int, start: int, end: int) -> int:
    """For how much of the time from `start` to `end` station k is open."""
    if station.opens <= start and end <= station.closes:
        return end - start
    return _open_before(calendar, k, end) - _open_before(calendar, k, start)


@inlined
def quoted_time(calendar: Calendar, start: int, end: int) -> int:
    """How much of the time from `start` to `end` counts against a quoted lead time."""
    row = len(calendar.weeks) - 1
    if calendar.weeks[row].length == FOR_EVER:
        return end - start
    return _open_before(calendar, row, end) - _open_before(calendar, row, start)


@subroutine
def _open_before(calendar: Calendar, row: int, time: int) -> int:
    """The open time of a timetable from the start of the run until `time`."""
    week: Week = calendar.weeks[row]
    whole_weeks = time // week.length
    rest = time - whole_weeks * week.length
    number = 0
    while calendar.spans[row, number + 1].start <= rest:
        number += 1
    span: Span = calendar.spans[row, number]
    inside = max(0, min(rest, span.end) - span.start)
    return whole_weeks * week.open_time + span.open_before + inside


@subroutine
def _finish_in_another_span(
    calendar: Calendar, station: StationState, k: int, start: int, work: int
) -> int:
    """Find the finish in the calendar, and have the station remember the span that it is in."""
    if work == 0:
        return start
    week: Week = calendar.weeks[k]
    # By its last tick, so that work which ends at a closing does not wait for the next opening.
    last_tick = _open_before(calendar, k, start) + work - 1
    whole_weeks = last_tick // week.open_time
    rest = last_tick - whole_weeks * week.open_time
    number = 0
    while calendar.spans[k, number + 1].open_before <= rest:
        number += 1
    span: Span = calendar.spans[k, number]
    station.opens = whole_weeks * week.length + span.start
    station.closes = whole_weeks * week.length + span.end
    return station.opens + rest - span.open_before + 1
