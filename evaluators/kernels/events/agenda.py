"""A tournament tree, which finds the next finish of a long line in logarithmic time.

Node 1 is the root, and node n has the children 2n and 2n + 1. The second half of the array holds
the leaves: one for each station, and then idle ones up to a power of two. Each other node
holds the earlier finish of its children, and in a tie the one further downstream.

The tree only repeats what the stations hold, so all policies share one and snapshots ignore it.
"""

from evaluators.kernels.events.state import FIRST_STATION, Finish, Records, index
from evaluators.simulation.caching import inlined, subroutine
from evaluators.simulation.timetable import FOR_EVER

FEWEST_STATIONS = 56  # on a shorter line it is as quick to look at every station
ROOT = 1


def empty(stations: int) -> Records:
    """The nodes for a line of so many stations. A short line has none."""
    if stations < FEWEST_STATIONS:
        return Finish.zeros(0)
    leaves = 1 << (stations - 1).bit_length()
    nodes = Finish.zeros(2 * leaves)
    nodes["time"] = FOR_EVER
    nodes["station"] = stations - 1  # which is the answer if no machine is at work
    nodes["station"][leaves : leaves + stations] = range(stations)
    return nodes


@subroutine
def earliest(nodes: Records, stations: Records, first: int, last: int) -> int:
    """The station with the next finish, after an event that changed those from `first` to `last`.

    Any event may also have sent a part to the first station.
    """
    _update(nodes, stations, first, min(last, len(stations) - 1))
    if nodes[index(len(nodes) // 2)].time != stations[0].next_finish:
        _update(nodes, stations, FIRST_STATION, FIRST_STATION)
    station: int = nodes[ROOT].station
    return station


@inlined
def _update(nodes: Records, stations: Records, first: int, last: int) -> None:
    """Read the next finish of the stations from `first` to `last`, and replay their matches."""
    leaves = len(nodes) // 2
    for k in range(first, last + 1):
        nodes[index(leaves + k)].time = stations[index(k)].next_finish
    first = (leaves + first) >> 1
    last = (leaves + last) >> 1
    while first >= ROOT:
        for parent in range(first, last + 1):
            left = 2 * parent
            right = left + 1
            right_wins = nodes[index(right)].time <= nodes[index(left)].time
            winner: Finish = nodes[index(right if right_wins else left)]
            nodes[index(parent)].time = winner.time
            nodes[index(parent)].station = winner.station
        first >>= 1
        last >>= 1
