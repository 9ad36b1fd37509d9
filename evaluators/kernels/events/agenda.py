"""A tournament tree, which tells the event loop of a long line which station finishes a part next.

Each station knows the time of its own next finish, which is FOR_EVER if it is idle. The tree finds
the earliest in logarithmic time, and so serves as the simulation's future event list.

Node 1 is the root, and node n has the children 2n and 2n + 1. The second half of the array holds
the leaves: one for each station, and then idle ones up to a power of two. Each other node
holds the earlier finish of its children, and in a tie the one further downstream.

The tree only repeats what the stations hold, so all policies share one and snapshots ignore it.
Throughout, k is the index of a station, from 0.
"""

from evaluators.kernels.events.state import FIRST_STATION, Finish, Records, unsigned
from evaluators.simulation.caching import inlined, subroutine
from evaluators.simulation.timetable import FOR_EVER

FEWEST_STATIONS = 56  # on a shorter line it is as quick to look at every station
ROOT = 1


def empty(stations: int) -> Records:
    """Return the tree for this many idle stations. A short line gets one with no nodes."""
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
    """Bring the tree up to date after an event, and return the station with the next finish.

    Args:
        nodes: The tree.
        stations: The stations of the factory that is being simulated.
        first: The first station that the event changed. Any event may also have sent a part to the
            first station of the line, so that one is always checked.
        last: The last station that it changed, which may be one past the end of the line.
    """
    _update(nodes, stations, first, min(last, len(stations) - 1))
    first_leaf: Finish = nodes[unsigned(len(nodes) // 2)]
    if first_leaf.time != stations[0].next_finish:
        _update(nodes, stations, FIRST_STATION, FIRST_STATION)
    station: int = nodes[ROOT].station
    return station


@inlined
def _update(nodes: Records, stations: Records, first: int, last: int) -> None:
    """Read the next finish of the stations from `first` to `last`, and replay their matches."""
    leaves = len(nodes) // 2
    for k in range(first, last + 1):
        nodes[unsigned(leaves + k)].time = stations[unsigned(k)].next_finish
    # From here on, `first` and `last` are nodes, one level nearer the root in each round.
    first = (leaves + first) >> 1
    last = (leaves + last) >> 1
    while first >= ROOT:
        for parent in range(first, last + 1):
            left = 2 * parent
            right = left + 1
            right_wins = nodes[unsigned(right)].time <= nodes[unsigned(left)].time
            winner: Finish = nodes[unsigned(right if right_wins else left)]
            nodes[unsigned(parent)].time = winner.time
            nodes[unsigned(parent)].station = winner.station
        first >>= 1
        last >>= 1
