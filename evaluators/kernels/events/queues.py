"""The parts at one station: first come, first served, on identical machines.

A station keeps its visits in one ring, in the order in which they will leave:

    head            first_working           first_waiting           tail
    | finished      | at work, by finish    | waiting, by arrival   |

A finished part keeps its machine until it leaves. So no machine needs a record of its own, and
two factories in the same state have the same rings, whichever machine took which part.
"""

import numpy as np

from evaluators.kernels.events.state import Integers, Records, StationState, Visit, index, lay_rings
from evaluators.model.line import Line
from evaluators.simulation.caching import inlined
from evaluators.simulation.timetable import FOR_EVER


def configure(stations: Records, line: Line, most_parts: Integers) -> Records:
    """Leave the stations idle, and return their rings. `most_parts` is s + c by policy."""
    stations["machines"] = [station.machines for station in line.stations]
    stations["next_finish"] = FOR_EVER
    most_visits = np.minimum(stations["capacity"], most_parts[:, None])
    return Visit.zeros(lay_rings(stations, most_visits))


@inlined
def slot(station: StationState, number: int) -> np.uint64:
    """Where in the array of visits the station's visit with this number is."""
    return index(station.ring + (number & station.mask))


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
    """Whether a part is waiting and a machine is free."""
    occupied = station.first_waiting - station.head
    return station.first_waiting < station.tail and occupied < station.machines


@inlined
def start(station: StationState, visits: Records, finish: int) -> None:
    """Put the first waiting part on a machine, behind all that finish no later."""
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
        ahead[word], behind[word] = behind[word], ahead[word]
