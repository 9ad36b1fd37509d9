"""A tournament tree, which finds the next finish of a long line in logarithmic time.

Node 1 is the root, and node n has the children 2n and 2n + 1. The second half of the array holds
the leaves: one for each station, and then idle ones up to a power of two. Each other node
holds the earlier finish of its children, and in a tie the one further downstream.

The tree only repeats what the stations hold, so all policies share one and snapshots ignore it.
"""

from evaluators.kernels.events.state import FIRST_STATION, Finish, Records, index
from evaluators.simulation.caching import inlined, subroutine
from evaluators.simulation.timetable import FOR_EVER

FEWEST_STATIONS = 40  # on a shorter line it is as quick to look at every station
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
    _update(nodes, stations, FIRST_STATION)
    for k in range(first, min(last + 1, len(stations))):
        _update(nodes, stations, k)
    station: int = nodes[ROOT].station
    return station


@inlined
def _update(nodes: Records, stations: Records, k: int) -> None:
    """Read the next finish of station k, and replay its matches on the way to the root."""
    node = len(nodes) // 2 + k
    time = stations[index(k)].next_finish
    if nodes[index(node)].time == time:
        return
    nodes[index(node)].time = time
    winner = k
    while node > ROOT:
        sibling = node ^ 1
        rival: Finish = nodes[index(sibling)]
        # An odd node is further downstream, so a tick's head start lets it win a tie.
        rival_wins = rival.time - (sibling & 1) < time
        # A mask and not a branch, which the processor would guess wrongly half of the time.
        winner += (rival.station - winner) & -int(rival_wins)
        time = min(time, rival.time)
        node >>= 1
        nodes[index(node)].time = time
        nodes[index(node)].station = winner
