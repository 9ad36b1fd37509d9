"""Scrap in the discrete-event simulator of a line.

A part is found bad when a station finishes it, and a new one is released to the first station at
once. Which station scraps each part, if any, was drawn beforehand and is in the table `parts`.

A part is known by its number from the start of the run, and k is the index of a station. The parts
that it takes to make one item have consecutive numbers: those that will be scrapped, and then a
good one.
"""

from evaluators.kernels.events.state import Part, Parts, unsigned
from evaluators.simulation.caching import inlined
from evaluators.simulation.streams import GOOD


@inlined
def is_scrapped(parts: Parts, part: int, k: int) -> bool:
    """Return whether station k scraps this part."""
    drawn: Part = parts.records[unsigned(part - parts.first)]
    return drawn.scrapped_at == k


@inlined
def replacement(part: int) -> int:
    """Return the part that is released when this one is scrapped."""
    return part + 1


@inlined
def next_item(parts: Parts, part: int) -> int:
    """Return the first part of the item that follows the one which this part belongs to."""
    while parts.records[unsigned(part - parts.first)].scrapped_at != GOOD:
        part += 1
    return part + 1
