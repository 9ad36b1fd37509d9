"""Common random numbers for a line with several products: all that one run meets, drawn at once.

Each product has its own streams, so a change to one product leaves the others' customers as they
were. A customer brings the processing times of the parts that their purchase would release, so two
policies stay in step after one of them turns a customer away.

A run has three stretches of time: the warm-up, the window that is measured, and a short tail in
which later lots can still get in the way of measured ones. All times are in ticks.

In the shapes, P is the number of products, K of stations, C of customers and N of parts. The
*steps* are those of all the routes, laid end to end in the order of the products.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.model.distributions import with_mean
from evaluators.model.hours import WEEK
from evaluators.model.line import Line
from evaluators.model.products import ProductLine
from evaluators.simulation.streams import GOOD, Chunk, Streams
from evaluators.simulation.timetable import Timetable

Integers = NDArray[np.int64]

TAIL = 1 / 32  # of the window; a longer one costs work, and a shorter one favours the last lots
SPARE_DEVIATIONS = 4  # of the number of customers, so that few products need drawing twice

# The rows of `Tally.by_product`.
CUSTOMERS, FROM_STOCK, ORDERS, LATE, WANTED, SOLD, LOTS, ITEMS_WAITED, ORDERS_WAITED, CARDS = range(
    10
)


class Window(NamedTuple):
    """When measuring starts and stops, and when the last customer may come."""

    start: int
    stop: int
    end: int

    @classmethod
    def of(cls, line: Line, ticks: float, warmup: float, customers: float) -> "Window":
        """Span the time in which about so many customers come. With hours, that is whole weeks."""
        period = WEEK * round(line.week / WEEK * ticks) or 1
        start = period * math.ceil(warmup / line.rate * ticks / period)
        length = period * math.ceil(customers / line.rate * ticks / period)
        return cls(start, start + length, start + length + int(TAIL * length))


class Customers(NamedTuple):
    """Customers in the order in which they come. Each field has the shape (C,).

    Attributes:
        arrival: When each comes.
        product: The index of the product that they want.
        size: The number of items that they want.
        reluctance: A uniform number. They accept the quote if it is below the share who do.
        first_part: The number of the first part that their purchase would release.
    """

    arrival: Integers
    product: Integers
    size: Integers
    reluctance: Array
    first_part: Integers


class Scenario(NamedTuple):
    """All the random numbers of one run.

    A product's parts have consecutive numbers. Each item has the parts that will be scrapped, and
    then a good one.

    Attributes:
        window: The stretch that is measured.
        customers: The customers of all the products.
        first_parts: The number of each product's first part, and last that of all parts: (P + 1,).
        fates: For each part, the position in its route of the step that scraps it, or `GOOD`: (N,).
        work: Working times, with rework and repairs. That of a part at a step is
            `work[work_offsets[step] + part]`.
        work_offsets: One for each step.
        changeover_factors: For each station, its successive changeovers as multiples of their
            means: (K, any). A run that needs more begins again with the first.
        phases: For each product a uniform number, the share of a lot that its first lot has. That
            spreads the products' cycles as a long run would.
    """

    window: Window
    customers: Customers
    first_parts: Integers
    fates: Integers
    work: Integers
    work_offsets: Integers
    changeover_factors: Array
    phases: Array


class Rules(NamedTuple):
    """One policy as a simulator needs it. Each field has the shape (P,).

    Attributes:
        s: The base stock.
        c: The base backlog.
        willing: The share of customers who accept the quote.
        qlt: The longest wait that is not late, in ticks.
        lot: The cards at which a lot is released: the lot size, or s + 1 if that is less.
        first_lot: The same for the first lot of the run.
    """

    s: Integers
    c: Integers
    willing: Array
    qlt: Array
    lot: Integers
    first_lot: Integers


class Tally(NamedTuple):
    """The totals of one run: of the customers who came, and the lots released, in the window.

    Attributes:
        by_product: Counts and ticks, in the rows that `CUSTOMERS` to `CARDS` name: (10, P).
        stayed: The ticks that parts spent at each station: (P, K).
        changeovers: The changeovers to each product: (P, K).
        changing: The ticks of working time spent in changeovers: (K,).
        blocked: The ticks of working time spent blocked: (K,).
    """

    by_product: Array
    stayed: Array
    changeovers: Array
    changing: Array
    blocked: Array

    @classmethod
    def empty(cls, line: ProductLine) -> "Tally":
        """Return a tally of zeros."""
        products = len(line.products)
        stations = len(line.stations)
        return cls(
            by_product=np.zeros((CARDS + 1, products)),
            stayed=np.zeros((products, stations)),
            changeovers=np.zeros((products, stations)),
            changing=np.zeros(stations),
            blocked=np.zeros(stations),
        )


def changeover_ticks(line: ProductLine, ticks: float) -> Mapping[int, Array]:
    """Return the mean changeovers in ticks, from and to each product, by a station's index."""
    return {
        index: station.changeover.matrix(len(line.products)) * ticks
        for index, station in enumerate(line.stations)
        if station.changeover
    }


def draw(line: ProductLine, ticks: float, window: Window, seed: int, run: str) -> Scenario:
    """Draw a scenario. `run` names its streams: scenarios of different names are independent."""
    shared = Streams(line.alone[0], ticks, seed, run)
    timetable = Timetable(line.hours, ticks)
    own_customers = []
    fates = []
    work = []
    work_offsets = []
    first_parts = [0]
    work_so_far = 0
    for index, own in enumerate(line.alone):
        streams = Streams(own, ticks, seed, f"{run}/product {index}")
        chunk, arrival = _until_the_end(own, streams, timetable, ticks, window.end)
        own_customers.append(_customers(chunk, arrival, index, first_parts[-1]))
        for step in chunk.work:
            work.append(step)
            work_offsets.append(work_so_far - first_parts[-1])
            work_so_far += len(step)
        fates.append(chunk.fates)
        first_parts.append(first_parts[-1] + len(chunk.fates))
    customers = _merged(own_customers)
    return Scenario(
        window=window,
        customers=customers,
        first_parts=np.array(first_parts, np.int64),
        fates=np.concatenate(fates),
        work=np.concatenate(work, dtype=np.int64, casting="unsafe"),
        work_offsets=np.array(work_offsets, np.int64),
        changeover_factors=_changeover_factors(line, shared, ticks, len(customers.arrival)),
        phases=shared.uniforms("phases", len(line.products)),
    )


def _until_the_end(
    line: Line, streams: Streams, timetable: Timetable, ticks: float, end: int
) -> tuple[Chunk, Integers]:
    """Draw more than enough customers of one product, and the arrivals of those before `end`."""
    expected = line.rate * end / ticks
    count = int(expected + SPARE_DEVIATIONS * line.demand.cv * math.sqrt(expected)) + 2
    while True:
        chunk = streams.chunk(count)
        interarrivals = chunk.gaps.copy()
        # A random phase, so that products with fixed interarrival times do not all come at once.
        interarrivals[0] *= 1 - streams.uniforms("phase", 1)[0] * (line.demand.cv < 1)
        # One interarrival time of a slow seller could overflow the clock.
        np.minimum(interarrivals, end, out=interarrivals)
        needed = int(np.searchsorted(np.cumsum(interarrivals), timetable.between(0, end))) + 1
        if needed <= count:
            open_times = np.cumsum(interarrivals[:needed].astype(np.int64))
            arrival = open_times if timetable.always else timetable.to_clock_times(open_times)
            return chunk, arrival[arrival < end]
        count *= 2


def _customers(chunk: Chunk, arrival: Integers, product: int, first_part: int) -> Customers:
    """The customers of one product, whose parts are numbered from `first_part`."""
    count = len(arrival)
    sizes = chunk.sizes[:count]
    first_parts = np.cumsum(sizes) - sizes
    if len(chunk.fates) > chunk.item_count:
        first_of_each_item = np.append(0, np.flatnonzero(chunk.fates == GOOD) + 1)
        first_parts = first_of_each_item[first_parts]
    return Customers(
        arrival=arrival,
        product=np.full(count, product, np.int64),
        size=sizes,
        reluctance=chunk.reluctance[:count],
        first_part=first_part + first_parts,
    )


def _merged(by_product: list[Customers]) -> Customers:
    """All products' customers in the order of their arrival; at a tie, that of the products."""
    joined = [np.concatenate(field) for field in zip(*by_product, strict=True)]
    order = np.argsort(joined[0], kind="stable")
    return Customers(*(field[order] for field in joined))


def _changeover_factors(line: ProductLine, streams: Streams, ticks: float, customers: int) -> Array:
    """One for each customer, since each releases at most one lot; or a single 1 if none varies."""
    random = {
        index: station.changeover.time
        for index, station in enumerate(line.stations)
        if station.changeover and station.changeover.is_random
    }
    factors = np.ones((len(line.stations), customers + 1 if random else 1))
    for index, time in random.items():
        # Times are drawn in whole ticks, so a mean of many ticks keeps all their digits.
        streams.fill_times(with_mean(time, 2**31 / ticks), f"changeover {index}", factors[index])
        factors[index] /= 2**31
    return factors
