"""Scrap: a part is found bad when a station finishes it, and a new one is released at once.

The parts of one item have consecutive numbers: those that will be scrapped, and then a good one.
"""

from evaluators.kernels.events.state import Part, Parts, index
from evaluators.simulation.caching import inlined
from evaluators.simulation.streams import GOOD


@inlined
def is_scrapped(parts: Parts, part: int, k: int) -> bool:
    """Whether station k scraps this part."""
    drawn: Part = parts.records[index(part - parts.first)]
    return drawn.fate == k


@inlined
def replacement(part: int) -> int:
    """The part that is released when this one is scrapped."""
    return part + 1


@inlined
def next_item(parts: Parts, part: int) -> int:
    """The first part of the item that follows this part's."""
    while parts.records[index(part - parts.first)].fate != GOOD:
        part += 1
    return part + 1
