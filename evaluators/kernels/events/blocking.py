"""Finite buffers in the discrete-event simulator of a line, with blocking after service.

A finished part that finds the next station full stays on its machine. Blocked parts move on in
the order in which they finished.

Throughout, k is the index of a station, from 0. A station numbers the parts that it holds in the
order in which they will leave (see `queues`): they run from `head` up to `tail`, and those before
`first_working` are finished but still on their machines.
"""

from evaluators.kernels.events import queues
from evaluators.kernels.events.state import NO_STATION, Records, StationState, unsigned
from evaluators.model.line import Line
from evaluators.simulation.caching import inlined
from evaluators.simulation.timetable import FOR_EVER


def configure(stations: Records, line: Line) -> None:
    """Set the most parts that each station holds, in records of shape (policies, stations)."""
    stations["capacity"] = FOR_EVER
    for k, station in enumerate(line.stations):
        if station.buffer is not None:
            stations["capacity"][:, k] = station.machines + station.buffer


@inlined
def is_blocked(stations: Records, k: int) -> bool:
    """Return whether a part that is finished at station k finds the next station full."""
    if k + 1 == len(stations):
        return False
    downstream: StationState = stations[unsigned(k + 1)]
    return downstream.tail - downstream.head >= downstream.capacity


@inlined
def unblocked_by(stations: Records, k: int) -> int:
    """Return the station whose blocked part takes the slot just freed at k, or NO_STATION."""
    if k == 0:
        return NO_STATION
    upstream: StationState = stations[unsigned(k - 1)]
    if upstream.head == upstream.first_working:  # it holds no finished part
        return NO_STATION
    return k - 1


@inlined
def pass_blocked_parts(station: StationState, visits: Records) -> None:
    """Move the part that has just finished ahead of the blocked ones, so that it leaves next.

    This is for a scrapped part, which needs no slot at the next station.
    """
    for number in range(station.first_working - 1, station.head, -1):
        queues.overtake(station, visits, number)
