"""The monotonicity of each metric in the policy's variables, by the class of the line.

The variables are the base stock s, the backlog limit c and the quoted lead time qlt. A `Trend`
holds a sign for each: 1 if raising the variable never lowers the metric, -1 if it never raises it,
and 0 if neither is assumed. Branch and bound uses the signs to bound a box of policies from its
corners, so a wrong sign could discard the best policy.

`metrics.DEFINED` has the trends of the line of Economopoulos and Kouikoglou (2010), "the paper's
line". Many of them are false on other lines, and this module withdraws those. `docs/guarantee.md`
has the proofs, and `tests/evaluators/test_trends.py` checks the rest on exact Markov chains.
"""

from evaluators.model.crews import Crew
from evaluators.model.distributions import Exponential
from evaluators.model.line import Line
from evaluators.model.metrics import DEFINED, UNKNOWN, Trend
from evaluators.model.station import Station
from evaluators.theory import capacity
from evaluators.theory.coarse import CoarseLine

WAITING_METRICS = ("on_time", "orders_on_time", "mean_wait")
STOCK_METRICS = ("fill_rate", "finished_stock")
SALES_METRICS = ("throughput", "scrap_rate", "wip", "inventory")


def trend_of(line: Line, metric: str) -> Trend:
    """Return the trend of a metric on this line, with 0 where a variable can move it either way."""
    trend = UNKNOWN
    if metric in DEFINED:
        trend = DEFINED[metric].trend
    if is_memoryless(line):
        return trend
    if isinstance(line, CoarseLine):
        return trend._replace(qlt=0) if metric in WAITING_METRICS else trend

    trend = _trend_with_general_times(line, metric, trend)
    if line.size:
        trend = _trend_with_order_sizes(line, metric, trend)
    if not is_periodically_saturated(line):
        return trend
    if metric == "finished_stock":
        return UNKNOWN
    if metric == "fill_rate" and line.has_floor_features:
        # Machines that resume together finish together, so an odd stock can beat the next even one.
        trend = trend._replace(s=0)
    return trend._replace(qlt=0)


def _trend_with_general_times(line: Line, metric: str, trend: Trend) -> Trend:
    """Withdraw the signs that hold only on the paper's line."""
    if metric in (*WAITING_METRICS, "late_rate") and not wait_depends_only_on_parts_ahead(line):
        return UNKNOWN
    if metric in WAITING_METRICS:
        # Where few are willing to wait, an order comes alone and finds the line at its slowest.
        return trend._replace(qlt=0)
    if metric == "backlog":
        # With more stock an impatient customer buys, and that part may start a long repair.
        return trend._replace(s=0)
    if metric in STOCK_METRICS and has_timed_stops(line):
        # An order can start a part before a station closes, where a later sale would miss that.
        return trend._replace(qlt=0)
    return trend


def _trend_with_order_sizes(line: Line, metric: str, trend: Trend) -> Trend:
    """Withdraw the signs that fail when an order can be for several items.

    Raising s or c by one item can let in a large order, which then crowds out many small ones.
    """
    has_several_sizes = len(line.sizes.values) > 1
    if has_several_sizes:
        if metric == "served_share":
            return UNKNOWN
        trend = trend._replace(qlt=0)
    if metric in (*SALES_METRICS, "served_share"):
        return trend
    return trend._replace(s=0)


def more_parts_never_slow(line: Line) -> bool:
    """Say whether releasing more parts, or the same ones sooner, can never lower the output.

    Every trend rests on this. It is shown by a coupling, in which the k-th start of each task takes
    the same time under two policies. That fails where an extra part changes which task or machine
    comes next: it can start a batch nearly empty, take a slow machine, or take a person or a place
    in a buffer that a part of another station needs.
    """
    targets = [line.stations[at.rework_at] for at in line.stations if at.rework_at is not None]
    return (
        all(station.batch == 1 and _has_like_machines(station) for station in line.stations)
        and all(target.buffer is None for target in targets)
        and all(_has_no_rival_tasks(line, crew) for crew in line.crews)
    )


def _has_like_machines(station: Station) -> bool:
    """Say whether it cannot matter which free machine takes a part, by its speed or its age."""
    ages = any(kind.uptime for kind in station.failures)
    return station.machines == 1 or not (ages or station.speeds)


def _has_no_rival_tasks(line: Line, crew: Crew) -> bool:
    """Say whether a crew never keeps a machine waiting, or has only one task at one station."""
    callers = [at for at in line.stations if crew.name in at.crews_by_key.values()]
    if crew.hours is None and crew.people >= sum(station.machines for station in callers):
        return True
    tasks = [name for at in callers for name in at.crews_by_key.values() if name == crew.name]
    return len(tasks) <= 1 and not any(station.has_failure_events for station in callers)


def opposite(trend: Trend) -> Trend:
    """Return the trend of the negative of a quantity."""
    return Trend(*(-sign for sign in trend))


def is_memoryless(line: Line) -> bool:
    """Say whether this is the paper's line: Poisson demand, and single exponential machines."""
    return (
        isinstance(line.demand, Exponential)
        and all(station.memoryless for station in line.stations)
        and wait_depends_only_on_parts_ahead(line)
        and not line.blocking
        and not line.patterns
    )


def wait_depends_only_on_parts_ahead(line: Line) -> bool:
    """Say whether an order's wait depends only on the parts that were released before its own.

    It does not where a later part can overtake and fill the order, on a parallel machine or because
    an earlier part is scrapped. Nor does it where a later part can fill a batch or take a person,
    or where the order's size or the moment at which it comes matters. A coarse line is taken to
    behave as if it did.
    """
    if isinstance(line, CoarseLine):
        return True
    scraps_downstream = any(station.scrap for station in line.stations[1:])
    parts_overtake = line.overtaking or scraps_downstream
    parts_interact = any(station.batch > 1 or station.crews_by_key for station in line.stations)
    return not (parts_overtake or parts_interact or line.size or has_timed_stops(line))


def has_timed_stops(line: Line) -> bool:
    """Say whether the line keeps hours, or has failures that come by the clock or with age."""
    kinds = [kind for station in line.stations for kind in station.failures]
    return bool(line.all_hours) or any(kind.counts == "clock" or kind.uptime for kind in kinds)


def is_periodically_saturated(line: Line) -> bool:
    """Say whether the line is overloaded, and is refilled in a regular pattern.

    The pattern comes from timed stops, or from demand that is not Poisson. The moment at which
    parts are released can then matter more than their number. `docs/guarantee.md` calls this
    "a rhythm".
    """
    is_poisson = isinstance(line.demand, Exponential) and not line.patterns
    has_pattern = has_timed_stops(line) or not is_poisson
    return has_pattern and capacity.is_overloaded(line)
