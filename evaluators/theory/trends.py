"""Which way each metric moves with s, c and the quoted lead time, by the class of the line.

`metrics.DEFINED` has the trends of the paper's line. Many of them are false on other lines, and
only those that are left may rule out a policy. `docs/guarantee.md` has the proofs, and
`tests/evaluators/test_trends.py` checks the rest on exact chains.
"""

from evaluators.model.distributions import Exponential
from evaluators.model.line import Line
from evaluators.model.metrics import DEFINED, UNKNOWN, Trend
from evaluators.theory import capacity

OF_THE_WAIT = ("on_time", "orders_on_time", "mean_wait")
OF_THE_STOCK = ("fill_rate", "finished_stock")
OF_ITEMS_SOLD = ("throughput", "scrap_rate", "wip", "inventory")


def of(line: Line, metric: str) -> Trend:
    """Return the trend of a metric on this line, with 0 where a variable can move it either way."""
    trend = DEFINED[metric].trend if metric in DEFINED else UNKNOWN
    if is_memoryless(line):
        return trend
    trend = _with_any_times(line, metric, trend)
    if line.size:
        trend = _with_sizes(line, metric, trend)
    if falls_into_a_rhythm(line):
        return UNKNOWN if metric == "finished_stock" else trend._replace(qlt=0)
    return trend


def _with_any_times(line: Line, metric: str, trend: Trend) -> Trend:
    if metric in OF_THE_WAIT:
        # Where few are willing, an order comes alone and finds the line at its slowest.
        return trend._replace(qlt=0) if waits_in_turn(line) else UNKNOWN
    if metric == "late_rate" and not waits_in_turn(line):
        return UNKNOWN
    if metric == "backlog":
        # With more stock an impatient customer buys, and that part may start a long repair.
        return trend._replace(s=0)
    if metric in OF_THE_STOCK and line.week:
        # An order can start a part before a station closes, where a later sale would miss that.
        return trend._replace(qlt=0)
    return trend


def _with_sizes(line: Line, metric: str, trend: Trend) -> Trend:
    """One more item of room can let in a large order, which then crowds out many small ones."""
    if len(line.sizes.values) > 1:
        trend = UNKNOWN if metric == "served_share" else trend._replace(qlt=0)
    if metric in (*OF_ITEMS_SOLD, "served_share"):
        return trend
    return trend._replace(s=0)


def opposite(trend: Trend) -> Trend:
    """Return the trend of the negative of a quantity."""
    return Trend(*(-sign for sign in trend))


def is_memoryless(line: Line) -> bool:
    """Say whether this is the paper's line: Poisson demand, and single exponential machines."""
    exponential = isinstance(line.demand, Exponential)
    exponential &= all(station.memoryless for station in line.stations)
    return exponential and waits_in_turn(line) and not line.blocking


def waits_in_turn(line: Line) -> bool:
    """Say whether an order's wait depends only on the parts ahead of it.

    It does not where a later part can overtake and fill it, on another machine or as an earlier
    part is scrapped. Nor does it where the order's size or its day matters.
    """
    overtakes = line.overtaking or any(station.scrap for station in line.stations[1:])
    return not (overtakes or line.size or line.week)


def falls_into_a_rhythm(line: Line) -> bool:
    """Say whether the line is always full, and is refilled to the beat of a week or of its demand.

    The moment at which its parts are released can then matter more than their number.
    """
    has_a_beat = bool(line.week) or not isinstance(line.demand, Exponential)
    return has_a_beat and capacity.overloaded(line)
