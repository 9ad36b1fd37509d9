"""What the products' routes imply: whether lots keep their order, and whether they can deadlock.

A route is a tuple of the indices of stations. A deadlock is a cycle in the wait-for graph, in which
an edge leads from a station to one that a machine of it can wait for. There are two kinds of edge:

- Blocking. A machine keeps its finished part while the next station's finite buffer is full.
- A lot on its way. At a station with a changeover, a machine waits for the rest of its lot. That
  can be held up by other lots at an earlier station, if their parts mingle in the queue there.

The test asks nothing of the policy, so a line that passes it is safe under any.
"""

from collections import defaultdict
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from evaluators.common import LineError
from evaluators.model.line import Station

Route = tuple[int, ...]

RELEASE = -1  # stands for the boards, from which parts come to the first station of their route


def sources(routes: Sequence[Route]) -> dict[int, set[int]]:
    """Return, for each station that is visited, the stations that send it parts, or `RELEASE`."""
    found: dict[int, set[int]] = defaultdict(set)
    for route in routes:
        for behind, ahead in pairwise((RELEASE, *route)):
            found[ahead].add(behind)
    return dict(found)


def keeps_order(stations: Sequence[Station], routes: Sequence[Route]) -> bool:
    """Say whether every station works on the parts in the order in which they were released."""
    return all(
        len(senders) == 1 and stations[index].machines == 1 and not stations[index].scrap
        for index, senders in sources(routes).items()
    )


def refuse_deadlock(stations: Sequence[Station], routes: Sequence[Route]) -> None:
    """Raise `LineError`, with the stations and a remedy, if these routes can deadlock."""
    blocking = _blocking_edges(stations, routes)
    if cycle := _cycle(blocking):
        names = _names(stations, cycle)
        raise LineError(
            f"the line can deadlock at {names}: the routes form a loop there in which every "
            "buffer is finite, so each part can be left waiting for room that another holds. "
            'Give one of these stations buffer = "unlimited", or change a route'
        )
    if cycle := _cycle(blocking | _lot_edges(stations, routes)):
        names = _names(stations, cycle)
        finite = _names(stations, [k for k in cycle if stations[k].buffer is not None])
        raise LineError(
            f"the line can deadlock at {names}: a machine with a changeover waits for the rest of "
            "its lot, and that can be stuck behind parts of another lot which find a buffer full. "
            f'Write buffer = "unlimited" at {finite}, or change a route'
        )


def _blocking_edges(stations: Sequence[Station], routes: Sequence[Route]) -> set[tuple[int, int]]:
    """Each station, with any next one whose finite buffer can block it."""
    moves = {move for route in routes for move in pairwise(route)}
    return {(behind, ahead) for behind, ahead in moves if stations[ahead].buffer is not None}


def _lot_edges(stations: Sequence[Station], routes: Sequence[Route]) -> set[tuple[int, int]]:
    """Each station with a changeover, with any earlier one at which the rest of a lot can stick.

    Nothing sticks at or before an earlier changeover, since the lot has a machine to itself there.
    """
    orderly = _fed_lot_by_lot(stations, routes)
    edges = set()
    for route in routes:
        mingling: list[int] = []
        for index in route:
            if stations[index].changeover:
                edges.update((index, earlier) for earlier in mingling)
                mingling = []
            elif index not in orderly:
                mingling.append(index)
    return edges


def _fed_lot_by_lot(stations: Sequence[Station], routes: Sequence[Route]) -> set[int]:
    """The stations at which all parts of one lot arrive before any part of the next."""
    senders = sources(routes)
    orderly: set[int] = set()

    def sends_lot_by_lot(index: int) -> bool:
        if index == RELEASE:
            return True
        station = stations[index]
        return station.machines == 1 and (bool(station.changeover) or index in orderly)

    while True:
        found = {k for k, own in senders.items() if len(own) == 1 and sends_lot_by_lot(min(own))}
        if found == orderly:
            return orderly
        orderly.update(found)


def _cycle(edges: set[tuple[int, int]]) -> list[int]:
    """The stations of one cycle of this graph, in the line's order; none if it has no cycle."""
    graph: TopologicalSorter[int] = TopologicalSorter()
    for waiting, awaited in sorted(edges):
        graph.add(waiting, awaited)
    try:
        graph.prepare()
    except CycleError as error:
        return sorted(set(error.args[1]))
    return []


def _names(stations: Sequence[Station], indices: Sequence[int]) -> str:
    *others, last = (stations[k].name or f"station {k + 1}" for k in indices)
    return f"{', '.join(others)} and {last}" if others else last
