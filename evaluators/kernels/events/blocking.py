"""Finite buffers, with blocking after service.

A finished part that finds the next station full stays on its machine. Blocked parts move on in
the order in which they finished.
"""

from evaluators.kernels.events import queues
from evaluators.kernels.events.state import NO_STATION, Records, StationState, index
from evaluators.model.line import Line
from evaluators.simulation.caching import inlined
from evaluators.simulation.timetable import FOR_EVER


def configure(stations: Records, line: Line) -> None:
    """Set the most parts that each station holds."""
    stations["capacity"] = FOR_EVER
    for k, station in enumerate(line.stations):
        if station.buffer is not None:
            stations["capacity"][:, k] = station.machines + station.buffer


@inlined
def is_blocked(stations: Records, k: int) -> bool:
    """Whether a part that is finished at station k finds no room at the next."""
    if k + 1 == len(stations):
        return False
    ahead: StationState = stations[index(k + 1)]
    return ahead.tail - ahead.head >= ahead.capacity


@inlined
def unblocked_by(stations: Records, k: int) -> int:
    """The station whose blocked part takes the room just made at station k, or NO_STATION."""
    if k == 0:
        return NO_STATION
    behind: StationState = stations[index(k - 1)]
    if behind.head == behind.first_working:
        return NO_STATION
    return k - 1


@inlined
def pass_blocked_parts(station: StationState, visits: Records) -> None:
    """Make the part that has just finished the next to leave, since it needs no room ahead."""
    for number in range(station.first_working - 1, station.head, -1):
        queues.overtake(station, visits, number)
