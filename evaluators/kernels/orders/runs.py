"""One replication: it lays out each chunk, plays all the policies, and gives their tallies."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from evaluators.common import Array
from evaluators.kernels.events import hours
from evaluators.kernels.events.state import (
    Integers,
    Records,
    assign_rings,
    unsigned,
)
from evaluators.kernels.orders.luck import play_with_luck
from evaluators.kernels.orders.nominal import is_on_path, leave_path, play_nominal
from evaluators.kernels.orders.serving import serve
from evaluators.kernels.orders.state import (
    Book,
    Customer,
    Customers,
    Plant,
    Policies,
    Released,
    Stage,
    Visit,
    Walk,
)
from evaluators.model.hours import open_share
from evaluators.model.line import Line
from evaluators.simulation import tally
from evaluators.simulation.caching import inlined, kernel
from evaluators.simulation.order_streams import OrderChunk
from evaluators.simulation.streams import CHUNK_PARTS
from evaluators.simulation.tally import Plan
from evaluators.simulation.timetable import Timetables

# The customers in a block. More are passed at once, and more are played needlessly in a stockout.
BLOCK = 32


def is_loaded() -> bool:
    """Say whether this process has compiled the kernel, or loaded it."""
    return bool(_play.signatures)


def ring_length(line: Line, plan: Plan, customers: int) -> int:
    """Return the most orders that a plan can have in the line at once."""
    return min((plan.s + plan.c) // line.sizes.values[0], plan.warmup + customers) + 2


def simulate(
    line: Line,
    timetables: Timetables,
    latency: float,
    plans: list[Plan],
    chunks: Iterable[OrderChunk],
    customers: int,
    shared: bool,
    walk: Walk,
) -> Array:
    """Play one replication of each plan, of so many measured customers, and return its tally.

    `shared` says whether to play the nominal path, which pays where several plans seldom run out.
    Unless `walk` is `NO_WALK`, the sales are freed of their luck.
    """
    stages = Stage.zeros(len(line.stations))
    all_hours = [station.hours for station in line.stations]
    stages["has_other_hours"][1:] = [a != b for a, b in pairwise(all_hours)]
    plant = Plant(
        hours.calendar_of(timetables), stages, float(round(latency)), line.bottleneck, walk
    )
    policies = _at_start(line, plans, customers, shared)

    longest_chunk = min(CHUNK_PARTS, max(customers, *(plan.warmup for plan in plans)))
    records = Customer.zeros(longest_chunk)
    visits = Visit.zeros(longest_chunk, len(stages))
    last = Customer.zeros(1)
    items = 0
    work = 0.0
    for chunk in chunks:
        length = len(chunk.gaps)
        arriving = Customers(chunk.first, chunk.measured, records[:length], visits[:length])
        drawn = (chunk.gaps, chunk.reluctance, chunk.sizes, chunk.work, chunk.stopped)
        _lay_out(plant, last, *map(np.ascontiguousarray, drawn), arriving)
        _play(plant, arriving, policies)
        if chunk.measured:
            items += int(chunk.sizes.sum())
            work += chunk.work[line.bottleneck].sum()
    books = policies.books[: len(plans)]
    tallies = _tallies(line, books, customers, items, work)
    tallies[:, tally.WORKED] -= books["luck"]
    tallies[:, tally.AT_STATION + len(stages) + tally.ITEMS_SOLD] -= books["luck"] / walk.item
    return tallies


def _at_start(line: Line, plans: list[Plan], customers: int, shared: bool) -> Policies:
    """Return empty lines. The nominal path is that of the most stock and the longest warm-up."""
    nominal = Plan(*(max(values) for values in zip(*(plan[:5] for plan in plans), strict=True)))
    all_plans = [*plans, nominal, nominal]
    books = Book.zeros(len(all_plans))
    for name in ("s", "c", "q", "qlt"):
        books[name] = [getattr(plan, name) for plan in all_plans]
    books["first_customer"] = [-plan.warmup for plan in all_plans]
    lengths = np.array([ring_length(line, plan, customers) for plan in all_plans])
    lengths[-2:] = shared * (lengths[-2] + BLOCK) + 1, 1
    rings = Released.zeros(assign_rings(books, lengths))
    return Policies(books, np.zeros((len(all_plans), len(line.stations))), rings, shared)


def _tallies(line: Line, books: Records, customers: int, items: int, work: float) -> Array:
    """Lay the totals out as `simulation.tally` does. All the parts count as the bottleneck's.

    Args:
        line: The line.
        books: The policies' totals.
        customers: The number of measured customers.
        items: The items that they wanted.
        work: The bottleneck's work on all those items.
    """
    stations = len(line.stations)
    further = tally.AT_STATION + stations
    tallies = np.zeros((len(books), further + tally.BLOCKED + stations + 1))
    in_line = books["in_line"] / open_share(line.stations[-1].hours)
    columns = {
        tally.FROM_STOCK: customers - books["stockouts"],
        tally.ORDERS: books["waiting_orders"],
        tally.WAITED: books["items_waited"],
        tally.LATE: books["late"],
        tally.REFUSED: books["refused"],
        tally.AT_STATION + line.bottleneck: in_line,
        further + tally.ITEMS_SOLD: items - books["lost_items"],
        further + tally.ORDERS_WAITED: books["orders_waited"],
        further + tally.ITEMS_REFUSED: books["refused_items"],
        tally.WORKED: work - books["work_lost"],
    }
    for column, totals in columns.items():
        tallies[:, column] = totals
    return tallies


@kernel
def _lay_out(
    plant: Plant,
    last: Records,
    gaps: Array,
    reluctance: Array,
    sizes: Integers,
    work: Array,
    stopped: Array,
    customers: Customers,
) -> None:
    """Work out once what every policy needs to know of a chunk. `last` keeps the latest arrival."""
    stations = len(plant.stages)
    latest: Customer = last[0]
    for i in range(len(gaps)):
        before = latest.arrives
        now = before + int(gaps[i])
        latest.arrives = now
        gap = _open_between(plant, 0, before, now)
        latest.at_first += gap
        latest.at_last += _open_between(plant, stations - 1, before, now)
        customer: Customer = customers.records[i]
        customer.arrives = now
        customer.gap = gap
        customer.at_first = latest.at_first
        customer.at_last = latest.at_last
        customer.reluctance = reluctance[i]
        customer.size = sizes[i]
        share = 1.0 / sizes[i]
        for k in range(stations):
            visit: Visit = customers.visits[i, k]
            visit.for_one_item = np.rint((work[k, i] - stopped[k, i]) * share)
            visit.to_head = stopped[k, i] + visit.for_one_item
            visit.to_tail = work[k, i]


@inlined
def _open_between(plant: Plant, k: int, start: int, end: int) -> int:
    """Return for how long station k is open between two times, and remember the later's span."""
    if not hours.closes(plant.calendar, k):
        return end - start
    stage: Stage = plant.stages[k]
    open_time = hours.working_time(plant.calendar, stage, k, start, end)
    hours.next_opening(plant.calendar, stage, k, end)
    return open_time


@kernel
def _play(plant: Plant, customers: Customers, policies: Policies) -> None:
    """Let each policy meet a chunk of customers."""
    books = policies.books
    count = len(books) - 2
    nominal: Book = books[count]
    for start in range(0, len(customers.records), BLOCK):
        stop = min(start + BLOCK, len(customers.records))
        needed_stock = 0
        if policies.shared:
            needed_stock = play_nominal(plant, customers, start, stop, policies)
        for row in range(count):
            book: Book = books[row]
            if book.follows and book.s >= needed_stock:
                book.in_line += nominal.in_block
                continue
            if book.follows:
                leave_path(policies, row)
            tails = policies.tails[row]
            book.in_block = 0.0
            if customers.measured and book.s >= plant.walk.least_stock:
                play_with_luck(plant, customers, start, stop, book, policies.rings, tails)
            else:
                for i in range(max(start, book.first_customer - customers.first), stop):
                    serve(plant, customers, unsigned(i), book, policies.rings, tails)
            book.in_line += book.in_block
            if policies.shared and book.first_customer <= customers.first + stop:
                book.follows = is_on_path(policies, row, customers.records[stop - 1].at_last)
