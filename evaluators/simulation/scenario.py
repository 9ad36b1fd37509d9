"""Common random numbers for a line with several products: all that one run meets, drawn at once.

Each product has its own streams, so a change to one product leaves the others' customers as they
were. A customer brings the processing times of the parts that their purchase would release, so two
policies stay in step after one of them turns a customer away.

A run has three stretches of time: the warm-up, the window that is measured, and a short tail in
which later lots can still get in the way of measured ones. All times are in whole ticks.

In the shapes, P is the number of products, K of stations, C of customers and N of parts. The
*steps* are those of all the routes, laid end to end in the order of the products.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import MAX_PRODUCTS, Array
from evaluators.model.distributions import Distribution, Exponential, with_mean
from evaluators.model.hours import WEEK
from evaluators.model.line import Line
from evaluators.model.products import ProductLine
from evaluators.model.sizes import Sizes
from evaluators.simulation.streams import GOOD, Streams
from evaluators.simulation.timetable import Timetable

Integers = NDArray[np.int64]
Fates = NDArray[np.int16]

TAIL = 1 / 32  # of the window; a longer one costs work, and a shorter one favours the last lots
SPARE_DEVIATIONS = 4  # of the number of customers, so that few products need drawing twice
QUANTILES = 1024  # of a table that is made once for a distribution; a power of two
MOST_FACTORS = 2**21  # of changeovers, over all stations; more would only cost memory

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
    fates: Fates
    work: Array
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
    timetable = Timetable(line.hours, ticks)
    open_end = timetable.between(0, window.end)
    products = [
        _ProductStreams(own, ticks, seed, f"{run}/product {index}")
        for index, own in enumerate(line.alone)
    ]
    customers, fates, first_parts = _customers(products, open_end)
    if not timetable.always:
        customers = customers._replace(arrival=timetable.to_clock_times(customers.arrival))
    work, work_offsets = _work(line, products, first_parts)
    shared = Streams(line.alone[0], ticks, seed, run)
    return Scenario(
        window=window,
        customers=customers,
        first_parts=first_parts,
        fates=fates,
        work=work,
        work_offsets=work_offsets,
        changeover_factors=_changeover_factors(line, shared, ticks, len(customers.arrival)),
        phases=shared.uniforms("phases", len(line.products)),
    )


class _ProductStreams(Streams):
    """The streams of one product, whose line has a station for each step of its route."""

    def arrivals(self, end: int) -> Integers:
        """Draw the arrivals before `end` of a stationary renewal process, in open time."""
        demand = self._line.demand
        expected = end / self._ticks / demand.mean
        count = int(expected + SPARE_DEVIATIONS * demand.cv * math.sqrt(expected)) + 2
        while True:
            interarrivals = self.fill_times(demand, "demand", np.empty(count))
            if not isinstance(demand, Exponential):
                interarrivals[0] = self._residual_time(demand) * self._ticks
            # One interarrival time of a slow seller could overflow the clock.
            np.minimum(interarrivals, 2 * end, out=interarrivals)
            arrivals = np.cumsum(interarrivals, dtype=np.int64)
            if arrivals[-1] >= end:
                return arrivals[: np.searchsorted(arrivals, end)]
            count *= 2

    def _residual_time(self, demand: Distribution) -> float:
        """The time from a random moment to the next arrival.

        Such a moment falls in an interarrival time with a chance in proportion to its length.
        """
        which, share = self.uniforms("phase", 2)
        lengths = _length_biased(demand.with_moments(1.0, demand.cv) or demand)
        return float(share * lengths[int(which * len(lengths))] * demand.mean)

    def fill_sizes(self, out: Integers) -> None:
        """Draw the number of items that each customer wants."""
        from evaluators.simulation.customers import look_up

        if self._line.size:
            look_up(self.uniforms("size", len(out)), *_guide_table(self._line.size), out)
        else:
            out.fill(1)

    def parts(self, sizes: Integers, first_parts: Integers) -> Fates:
        """Draw the fates of the parts for orders of these sizes, and fill in each one's first."""
        np.cumsum(sizes, out=first_parts)
        first_parts -= sizes
        items = int(sizes.sum())
        if self._line.visits[0] == 1:
            return np.full(items, GOOD, np.int16)
        fates = self._fates("parts", items, slice(None))
        first_of_each_item = np.append(0, np.flatnonzero(fates == GOOD) + 1)
        first_parts[:] = first_of_each_item[first_parts]
        return fates.astype(np.int16)

    def fill_work(self, position: int, out: Array) -> None:
        """Draw the work of each part at one step of the route, with its rework and repairs."""
        station = self._line.stations[position]
        purpose = f"step {position}"
        self.fill_times(station.time, purpose, out)
        if station.rework:
            self._add_rework(station, out, purpose)
        if station.breakdowns:
            self._add_repairs(station, out, purpose)


@lru_cache(maxsize=2 * MAX_PRODUCTS)
def _length_biased(time: Distribution) -> Array:
    """Equally likely lengths of the interarrival time that covers a random moment, in means."""
    tails = np.geomspace(1, 1e-15, 8 * QUANTILES)
    lengths = time.inverse_survival(np.sqrt(tails[:-1] * tails[1:]))
    chances: Array | float = -np.diff(tails)
    if lengths is None:  # such a time is bounded, so a large sample will do
        lengths = np.sort(time.draw(np.random.default_rng(0), 64 * QUANTILES))
        chances = 1.0
    cumulative = np.cumsum(lengths * chances)
    shares = (np.arange(QUANTILES) + 0.5) / QUANTILES
    return np.asarray(lengths[np.searchsorted(cumulative, shares * cumulative[-1])] / time.mean)


@lru_cache(maxsize=2 * MAX_PRODUCTS)
def _guide_table(sizes: Sizes) -> tuple[Array, Integers, Integers]:
    """The distribution function of the sizes, its guide table and the sizes, for `look_up`."""
    cumulative = np.append(np.cumsum(sizes.chances[:-1]), 1.0)
    guide = np.searchsorted(cumulative, np.arange(QUANTILES) / QUANTILES, "right")
    return cumulative, guide.astype(np.int64), np.array(sizes.values, np.int64)


def _customers(products: list[_ProductStreams], end: int) -> tuple[Customers, Fates, Integers]:
    """Draw the customers before `end`, in open time, and a scenario's fates and first parts."""
    arrivals = [streams.arrivals(end) for streams in products]
    counts = [len(own) for own in arrivals]
    by_product = Customers(
        arrival=np.concatenate(arrivals),
        product=np.repeat(np.arange(len(products), dtype=np.int64), counts),
        size=np.empty(sum(counts), np.int64),
        reluctance=np.empty(sum(counts)),
        first_part=np.empty(sum(counts), np.int64),
    )
    fates = []
    first_parts = [0]
    for streams, span in zip(products, pairwise(accumulate(counts, initial=0)), strict=True):
        own = Customers._make(field[slice(*span)] for field in by_product)
        own.reluctance[:] = streams.uniforms("patience", len(own.arrival))
        streams.fill_sizes(own.size)
        fates.append(streams.parts(own.size, own.first_part))
        own.first_part[:] += first_parts[-1]
        first_parts.append(first_parts[-1] + len(fates[-1]))
    return _merged(by_product, end), np.concatenate(fates), np.array(first_parts, np.int64)


def _merged(by_product: Customers, end: int) -> Customers:
    """The customers in the order of their arrival; at a tie, in that of the products."""
    from evaluators.simulation.customers import sort_order

    order = np.empty_like(by_product.arrival)
    sort_order(by_product.arrival, end, np.zeros(len(order) + 2, np.int64), order)
    return Customers._make(field.take(order) for field in by_product)


def _work(
    line: ProductLine, products: list[_ProductStreams], first_parts: Integers
) -> tuple[Array, Integers]:
    """Draw a scenario's `work` where it will stay, and return it with its offsets."""
    parts = np.diff(first_parts).tolist()
    work = np.empty(sum(n * len(route) for n, route in zip(parts, line.routes, strict=True)))
    offsets = []
    start = 0
    for index, route in enumerate(line.routes):
        for position in range(len(route)):
            products[index].fill_work(position, work[start : start + parts[index]])
            offsets.append(start - first_parts[index])
            start += parts[index]
    return work, np.array(offsets, np.int64)


def _changeover_factors(line: ProductLine, streams: Streams, ticks: float, customers: int) -> Array:
    """About one for each customer, since few runs have more lots; or a single 1 if none varies."""
    random = {
        index: station.changeover.time
        for index, station in enumerate(line.stations)
        if station.changeover and station.changeover.is_random
    }
    count = min(customers + 1, MOST_FACTORS // len(line.stations)) if random else 1
    factors = np.ones((len(line.stations), count))
    for index, time in random.items():
        # Times are drawn in whole ticks, so a mean of many ticks keeps all their digits.
        streams.fill_times(with_mean(time, 2**31 / ticks), f"changeover {index}", factors[index])
        factors[index] /= 2**31
    return factors
