"""The machines at work, in a binary heap by the time of their finish and then by their number."""

from evaluators.kernels.events.state import Records, unsigned
from evaluators.simulation.caching import inlined
from evaluators.simulation.timetable import FOR_EVER

SIZE, ROOT = range(2)  # the record that holds the number of entries, and the earliest entry


@inlined
def next_time(agenda: Records) -> int:
    """Return the time of the next finish, or `FOR_EVER` if no machine is at work."""
    if agenda[SIZE].time == 0:
        return FOR_EVER
    time: int = agenda[ROOT].time
    return time


@inlined
def push(agenda: Records, time: int, machine: int) -> None:
    """Enter a machine's finish."""
    agenda[SIZE].time += 1
    node = agenda[SIZE].time
    while node > ROOT and not _is_before(agenda, node >> 1, time, machine):
        _copy(agenda, node >> 1, node)
        node >>= 1
    agenda[unsigned(node)].time = time
    agenda[unsigned(node)].machine = machine


@inlined
def pop(agenda: Records) -> int:
    """Remove the next finish, and return its machine."""
    earliest: int = agenda[ROOT].machine
    size = agenda[SIZE].time - 1
    agenda[SIZE].time = size
    time = agenda[unsigned(size + 1)].time
    machine = agenda[unsigned(size + 1)].machine
    node = ROOT
    while 2 * node <= size:
        child = 2 * node
        left = agenda[unsigned(child)]
        if child < size and _is_before(agenda, child + 1, left.time, left.machine):
            child += 1
        if not _is_before(agenda, child, time, machine):
            break
        _copy(agenda, child, node)
        node = child
    agenda[unsigned(node)].time = time
    agenda[unsigned(node)].machine = machine
    return earliest


@inlined
def _is_before(agenda: Records, node: int, time: int, machine: int) -> bool:
    entry = agenda[unsigned(node)]
    return bool(entry.time < time or (entry.time == time and entry.machine < machine))


@inlined
def _copy(agenda: Records, source: int, target: int) -> None:
    agenda[unsigned(target)].time = agenda[unsigned(source)].time
    agenda[unsigned(target)].machine = agenda[unsigned(source)].machine
