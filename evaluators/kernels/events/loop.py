"""The event loop. Each station knows its next finish, so there is no common list of events."""

from evaluators.kernels.events import agenda, flow, stock
from evaluators.kernels.events.state import Customer, Demand, Factories, Factory, Records, index
from evaluators.simulation.caching import inlined, kernel
from evaluators.simulation.tally import AT_STATION


@kernel
def play(factories: Factories, policy: int, demand: Demand, first: int, stop: int) -> None:
    """Play the customers from `first` up to `stop` in a chunk, and all events before them."""
    stations = factories.stations[policy]
    factory = Factory(
        stations=stations,
        visits=factories.visits,
        stock=factories.stocks[policy],
        orders=factories.orders,
        tally=factories.tallies[policy],
        plant_columns=AT_STATION + len(stations),
        calendar=factories.calendar,
        bottleneck=factories.bottleneck,
        parts=demand.parts,
    )
    coupled = factories.coupled
    now = factories.clocks[policy]
    # The stations whose next finish the agenda has yet to read.
    first_changed = 0
    last_changed = len(stations) - 1
    for number in range(first, stop):
        customer: Customer = demand.customers[index(number)]
        arrival = customer.arrival
        k = 0
        while True:
            if not coupled:
                k = _first_due(stations, k, arrival)
            elif len(factories.agenda) == 0:
                k = _earliest(stations, now)
            else:
                k = agenda.earliest(factories.agenda, stations, first_changed, last_changed)
            due = stations[index(k)].next_finish
            awaits_stock = demand.saturating and factory.stock.net == 0
            if due > arrival and not awaits_stock:
                break
            now = due
            first_changed = flow.finish(factory, k, now)
            last_changed = k + 1
        first_changed = 0
        last_changed = 0
        now = max(now, arrival)
        if stock.sell(factory, customer, demand.measured, now):
            flow.release(factory, customer, now)
    factories.clocks[policy] = now


@inlined
def _earliest(stations: Records, now: int) -> int:
    """The station with the next finish; of several, the one furthest downstream."""
    earliest = len(stations) - 1
    due = stations[index(earliest)].next_finish
    k = earliest
    # No finish is before now. Testing that also keeps LLVM from vectorising so short a loop,
    # which makes the whole kernel a fifth slower.
    while k > 0 and due > now:
        k -= 1
        finish = stations[index(k)].next_finish
        earliest = k if finish < due else earliest
        due = min(due, finish)
    return earliest


@inlined
def _first_due(stations: Records, k: int, until: int) -> int:
    """The first station from k on with a finish by `until`, or else the last station.

    Where no station affects one before it, each can catch up with the next customer in turn,
    which spares the search for the earliest.
    """
    while k < len(stations) - 1 and stations[index(k)].next_finish > until:
        k += 1
    return k
