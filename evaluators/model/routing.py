"""What the products' routes imply: whether lots keep their order, and whether they can deadlock.

A route is a tuple of the indices of stations, and a path is the beginning of a route. A deadlock is
a cycle in the wait-for graph, in which an edge leads from a station to one that a machine of it can
wait for. There are two kinds of edge:

- Blocking. A machine keeps its finished part while the next station's finite buffer is full.
- A lot on its way. At a station with a changeover, a machine waits for the rest of its lot. That
  can be held up by other lots at an earlier station, if their parts mingle in the queue there.

The test asks nothing of the policy, so a line that passes it is safe under any.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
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

    The lot's first part has passed that station. So the rest can stick there only if a part of
    another lot gets in between, and is then blocked. That cannot happen at the first step of a
    route, where a lot comes all at once, or at a changeover, where it has a machine to itself.
    """
    can_block: dict[int, set[Route]] = defaultdict(set)
    for route in routes:
        for position, ahead in enumerate(route[1:], 1):
            if stations[ahead].buffer is not None:
                can_block[route[position - 1]].add(route[:position])

    @cache
    def can_stick(path: Route) -> bool:
        others = can_block[path[-1]]
        if len(path) == 1 or stations[path[-1]].changeover or not others:
            return False
        return not _come_lot_by_lot(stations, {path, *others})

    edges: set[tuple[int, int]] = set()
    for route in set(routes):
        sticking: set[int] = set()
        for position, index in enumerate(route):
            if stations[index].changeover:
                edges.update((index, earlier) for earlier in sticking)
            elif can_stick(route[: position + 1]):
                sticking.add(index)
    return edges


def _come_lot_by_lot(stations: Sequence[Station], paths: set[Route]) -> bool:
    """Whether the lots that take these paths to one station arrive there one after another."""
    while True:
        paths = {path[:-1] for path in paths}
        senders = {path[-1] if path else RELEASE for path in paths}
        if senders == {RELEASE}:
            return True
        if len(senders) > 1:
            return False
        sender = stations[senders.pop()]
        if sender.machines > 1 or sender.changeover:
            return sender.machines == 1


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
