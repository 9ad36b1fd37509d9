"""A control variate for the sales of an overloaded line.

An overloaded line loses output only while its bottleneck idles, which is seldom. So most of the
noise in a policy's sales is *luck*, and a martingale control variate takes that out (Henderson and
Glynn, 2002). Each customer's work, less the gap before them, is a surprise of mean 0. It is
weighted by the chance that the waiting work runs out before the stock does. What the waiting work
has grown by over the run is luck too, since its mean is 0 once the line has warmed up.
"""

from evaluators.common import Array
from evaluators.kernels.events.state import (
    Records,
    unsigned,
)
from evaluators.kernels.orders.serving import serve
from evaluators.kernels.orders.state import Book, Customer, Customers, Plant
from evaluators.simulation.caching import inlined, subroutine


@subroutine
def play_with_luck(
    plant: Plant,
    customers: Customers,
    start: int,
    stop: int,
    book: Book,
    rings: Records,
    tails: Array,
) -> None:
    """Play a block of measured customers, and count the policy's luck."""
    walk = plant.walk
    at_top = _decay(book.s * walk.item / walk.scale)
    first: Customer = customers.records[start]
    at_start = max(0.0, tails[plant.bottleneck] - first.at_first + first.gap)
    waiting = at_start
    weighted = 0.0
    for number in range(start, stop):
        i = unsigned(number)
        customer: Customer = customers.records[i]
        surprise = customers.visits[i, plant.bottleneck].to_tail - customer.gap - walk.drift
        weighted += surprise * max(0.0, _decay(waiting / walk.scale) - at_top)
        serve(plant, customers, i, book, rings, tails)
        waiting = max(0.0, tails[plant.bottleneck] - customer.at_first)
    book.luck += weighted / (1 - at_top) + waiting - at_start


@inlined
def _decay(x: float) -> float:
    """Return about e^-x, more quickly. A rough weight leaves the mean of the luck at 0."""
    power = max(0.0, 1 - x / 32)
    for _ in range(5):
        power *= power
    return power
