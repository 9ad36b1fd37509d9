"""The queue of one station in the discrete-event simulator: first come, first served.

A station has identical machines. A *visit* is one part's stay there. Visits are numbered, and kept
in one ring buffer in the order in which they will leave. Four numbers divide them:

    head            first_working           first_waiting           tail
    | finished      | at work, by finish    | waiting, by arrival   |

A finished part keeps its machine until it leaves. So no machine needs a record of its own, and
two simulations in the same state have the same rings, whichever machine took which part.

The array `visits` holds the rings of all stations end to end. Times are in whole ticks, and a
station's `next_finish` is FOR_EVER while no machine is at work.
"""

import numpy as np

from evaluators.kernels.events.state import (
    Integers,
    Records,
    StationState,
    Visit,
    assign_rings,
    unsigned,
)
from evaluators.model.line import Line
from evaluators.simulation.caching import inlined
from evaluators.simulation.timetable import FOR_EVER


def configure(stations: Records, line: Line, most_parts: Integers) -> Records:
    """Set up idle stations, whose `capacity` must be set already, and allocate their rings.

    Args:
        stations: The records of the stations, shape (policies, stations).
        line: The line that they belong to.
        most_parts: The most parts in the line under each policy, which is s + c.

    Returns:
        The array of visits.
    """
    stations["machines"] = [station.machines for station in line.stations]
    stations["next_finish"] = FOR_EVER
    most_visits = np.minimum(stations["capacity"], most_parts[:, None])
    return Visit.zeros(assign_rings(stations, most_visits))


@inlined
def slot(station: StationState, number: int) -> np.uint64:
    """Return the index in the array of visits of the station's visit with this number."""
    return unsigned(station.ring_start + (number & station.ring_mask))


@inlined
def append(station: StationState, visits: Records, part: int, now: int) -> None:
    """Put a part at the end of the queue."""
    visit = visits[slot(station, station.tail)]
    visit.part = part
    visit.arrived = now
    visit.finish = 0
    station.tail += 1


@inlined
def can_start(station: StationState) -> bool:
    """Return whether a part is waiting and a machine is free."""
    occupied = station.first_waiting - station.head
    return station.first_waiting < station.tail and occupied < station.machines


@inlined
def start(station: StationState, visits: Records, finish: int) -> None:
    """Put the first waiting part on a machine, where its work will end at the time `finish`.

    One step of an insertion sort moves it ahead of all the parts at work that finish later.
    """
    number = station.first_waiting
    visits[slot(station, number)].finish = finish
    while number > station.first_working and visits[slot(station, number - 1)].finish > finish:
        overtake(station, visits, number)
        number -= 1
    station.first_waiting += 1
    station.next_finish = min(station.next_finish, finish)


@inlined
def finish(station: StationState, visits: Records) -> int:
    """End the work that is due first, and return the number of its part."""
    part: int = visits[slot(station, station.first_working)].part
    station.first_working += 1
    if station.first_working < station.first_waiting:
        station.next_finish = visits[slot(station, station.first_working)].finish
    else:
        station.next_finish = FOR_EVER
    return part


@inlined
def overtake(station: StationState, visits: Records, number: int) -> None:
    """Swap a visit with the one ahead of it."""
    behind = visits[slot(station, number)].words
    ahead = visits[slot(station, number - 1)].words
    # Not as whole records: a wide read of fields that were just written stalls the processor.
    for word in range(len(ahead)):
        moving_up = behind[word]
        behind[word] = ahead[word]
        ahead[word] = moving_up
