"""Building empty factories, and the run that measures a line's capacity."""

from collections.abc import Iterable, Iterator

import numpy as np

from evaluators.kernels.events import agenda, blocking, hours, loop, queues, stock
from evaluators.kernels.events.demand import laid_out
from evaluators.kernels.events.state import Factories, StationState, Stock
from evaluators.model.line import Line
from evaluators.simulation.streams import Chunk
from evaluators.simulation.tally import AT_STATION, BLOCKED, Plan
from evaluators.simulation.timetable import Timetables

# Features through which no station affects one before it. Any other is taken to do so.
FEED_FORWARD = ("scrap", "rework", "size", "hours", "working_days")


def empty_factories(line: Line, timetables: Timetables, plans: list[Plan]) -> Factories:
    """A factory for each plan, with a full stock and no parts."""
    stations = StationState.zeros(len(plans), len(line.stations))
    blocking.configure(stations, line)
    visits = queues.configure(stations, line, np.array([plan.s + plan.c for plan in plans]))
    stocks = Stock.zeros(len(plans))
    orders = stock.configure(stocks, plans)
    columns = AT_STATION + BLOCKED + 2 * len(line.stations) + 1
    return Factories(
        stations=stations,
        visits=visits,
        stocks=stocks,
        orders=orders,
        clocks=np.zeros(len(plans), np.int64),
        tallies=np.zeros((len(plans), columns)),
        calendar=hours.calendar_of(timetables),
        bottleneck=line.bottleneck,
        coupled=_is_coupled(line),
        agenda=agenda.empty(len(line.stations)),
    )


def _is_coupled(line: Line) -> bool:
    """Whether a station can affect one before it, so that events must be played in order."""
    scraps_downstream = any(station.scrap for station in line.stations[1:])
    return scraps_downstream or bool(line.features_outside(FEED_FORWARD))


def saturated(
    line: Line, timetables: Timetables, parts: int, chunks: Iterable[Chunk]
) -> Iterator[int]:
    """The time at each chunk's end, if each of this many parts is sold the moment it is done."""
    plan = Plan(s=parts, c=0, q=0.0, qlt=0.0, warmup=0)
    # Stations cannot catch up in turn with a customer whose arrival is not yet known.
    factories = empty_factories(line, timetables, [plan])._replace(coupled=True)
    at_once = (chunk._replace(gaps=np.zeros_like(chunk.gaps)) for chunk in chunks)
    for demand in laid_out(at_once, factories, dormant=np.zeros(1, bool)):
        if demand.measured:
            loop.play(factories, 0, demand._replace(saturating=True), 0, len(demand.customers))
            yield int(factories.clocks[0])
