"""The data of the event kernel: arrays of records, gathered in named tuples.

In the shapes, P is the number of policies, K of stations, and N of the parts that are laid out.
A ring has a power of two of slots. Its entries are numbered from the start of the run, and entry
n is in the slot `ring + (n & mask)` of an array that holds all such rings end to end.
"""

from inspect import get_annotations
from typing import Any, ClassVar, NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array

Integers: TypeAlias = NDArray[np.int64]
Records: TypeAlias = NDArray[Any]

# An unsigned index spares Numba's test for a negative one.
index = np.uint64

# Numba compiles a function anew for each plain int that it is passed as a constant.
FIRST_STATION = cast(int, np.int64(0))
NO_STATION = -1


class Record:
    """A subclass declares a NumPy record type, each of whose fields is one 64-bit word.

    Compiled code reads and writes the fields of an array's element as attributes, in place.
    """

    dtype: ClassVar[np.dtype[np.void]]
    words: Integers  # all of its fields, for code that copies or compares them whatever they are

    def __init_subclass__(cls) -> None:
        kinds = {int: np.int64, float: np.float64}
        declared = get_annotations(cls)
        fields: Any = {"words": ((np.int64, len(declared)), 0)}
        for word, (name, kind) in enumerate(declared.items()):
            fields[name] = (kinds[kind], 8 * word)
        cls.dtype = np.dtype(fields, align=True)

    @classmethod
    def word_of(cls, name: str) -> int:
        """Where in `words` a field is."""
        return list(get_annotations(cls)).index(name)

    @classmethod
    def zeros(cls, *shape: int) -> Records:
        """An array of such records."""
        return np.zeros(shape, cls.dtype)


class StationState(Record):
    """A station under one policy."""

    # What never changes.
    machines: int
    capacity: int  # the most parts that it holds, on its machines and in its buffer
    ring: int  # of its visits
    mask: int

    # Numbers of visits in the ring; see `queues`.
    head: int
    first_working: int
    first_waiting: int
    tail: int

    # Snapshots keep every field from here on, so this is where a feature adds its own.
    next_finish: int  # FOR_EVER if no machine is at work
    opens: int  # the span of its working hours in which it was last seen
    closes: int


class Visit(Record):
    """A part's stay at a station. Snapshots keep every field."""

    part: int  # its number, from the start of the run
    arrived: int
    finish: int  # 0 while it waits


class Finish(Record):
    """A node of the `agenda`: the earliest next finish of some stations."""

    time: int
    station: int


class Stock(Record):
    """A policy, with its finished stock and its waiting orders."""

    c: int
    q: float
    qlt: float
    ring: int  # of its orders
    mask: int
    oldest_order: int
    next_order: int
    net: int  # items in stock, less those in the backlog
    lowest: int  # the least that `net` would have been if every customer had bought


class Order(Record):
    """A customer who waits."""

    placed: int
    missing: int  # items
    measured: int


class Customer(Record):
    """A customer as drawn, the same under every policy."""

    arrival: int
    reluctance: float  # they accept the quoted lead time if this is below q
    size: int  # items
    first_part: int  # of those that their purchase would release


class Part(Record):
    """A part as drawn, the same under every policy."""

    fate: int  # the station that scraps it, or GOOD
    measured: int


class Span(Record):
    """A stretch of open time within a week."""

    start: int
    end: int
    open_before: int  # since the start of the week


class Week(Record):
    """The period of a timetable."""

    length: int  # FOR_EVER if it never closes
    open_time: int


class Calendar(NamedTuple):
    """A timetable for each station, and a last one for the waits of orders."""

    spans: Records  # (K + 1, any) of Span; each row ends with at least one at FOR_EVER
    weeks: Records  # (K + 1,) of Week


class Parts(NamedTuple):
    """The parts of a chunk, after those of earlier chunks that may still be in a factory."""

    first: int  # the number of the part in row 0
    records: Records  # (N,) of Part
    work: Integers  # (N, K), in ticks of working time


class Demand(NamedTuple):
    """A chunk as the kernel takes it."""

    first: int  # the number of its first customer: negative in the warm-up
    measured: bool
    saturating: bool  # whether each customer comes only once there is stock
    customers: Records  # of Customer
    parts: Parts


class Factories(NamedTuple):
    """The same line under each of several policies."""

    stations: Records  # (P, K) of Station
    visits: Records  # rings of Visit
    stocks: Records  # (P,) of Stock
    orders: Records  # rings of Order
    clocks: Integers  # (P,): when the last customer came
    tallies: Array  # (P, columns), as in `simulation.tally` for a line with features
    calendar: Calendar
    bottleneck: int
    coupled: bool  # whether a station can affect one before it
    agenda: Records  # of Finish; empty for a short line


class Factory(NamedTuple):
    """One of the `Factories`, with the parts that it works on."""

    stations: Records  # (K,) of Station
    visits: Records
    stock: Stock
    orders: Records
    tally: Array
    plant_columns: int  # where the tally's columns for a line with features begin
    calendar: Calendar
    bottleneck: int
    parts: Parts


def lay_rings(owners: Records, most: Integers) -> int:
    """Give each owner a ring for more than its `most` entries, and return the slots of all."""
    _, bits = np.frexp(most)
    sizes = 1 << bits.astype(np.int64)
    owners["ring"] = sizes.cumsum().reshape(sizes.shape) - sizes
    owners["mask"] = sizes - 1
    return int(sizes.sum())
