"""What no policy can beat. `docs/guarantee.md` says which steps are proved, and which tested."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.model.line import Line
from evaluators.model.metrics import DEFINED, Trend, scrap_rate
from evaluators.model.policy import policy_columns
from evaluators.theory import capacity, trends, warmup

# For which these bounds were derived.
FEATURES = ("buffer", "scrap", "rework", "size", "hours", "working_days")


class PolicyLimits(NamedTuple):
    """None is no limit."""

    lowest: Array | None
    highest: Array | None


@dataclass(frozen=True)
class Bounds:
    """The bounds of one line, in the form in which a search by branch and bound takes them."""

    line: Line
    widens = "s"  # the variable along which `ceiling` falls
    deepens = "c"  # the variable along which `beyond` looks

    def ceiling(self, stock: float = 0) -> float:
        """Return the most that a policy with this base stock, or a larger one, can earn."""
        return ceiling(self.line, stock)

    def ceilings(self, policies: Array) -> Array:
        """Return the ceiling at the base stock of each policy."""
        return ceiling(self.line) - cheapest_holding(self.line) * policy_columns(policies).s

    def beyond(self, policies: Array, metrics: Mapping[str, Array]) -> Mapping[str, PolicyLimits]:
        """Return what each metric can be with a larger backlog. Others can be anything."""
        return defaultdict(lambda: PolicyLimits(None, None), beyond(self.line, policies, metrics))

    def rests_on_capacity(self, policies: Array) -> NDArray[np.bool_]:
        """Say, as a column, where `beyond` limits the sales by capacity and not by demand."""
        return overloaded(self.line, policies)

    def terms(self, metrics: Mapping[str, Array]) -> list[Array]:
        """Split the profit less its ceiling into terms that are monotone in each variable."""
        return list(terms(self.line, metrics).values())

    @property
    def term_trends(self) -> tuple[Trend, ...]:
        """The direction in which each of those terms moves with each variable."""
        return tuple(terms(self.line, defaultdict(lambda: np.zeros(1))))

    def slack_trend(self, metric: str, sign: int) -> Trend:
        """Return the trend of the slack under a minimum (sign 1) or a maximum (-1) on a metric."""
        own = trends.of(self.line, metric)
        return own if sign > 0 else trends.opposite(own)


def margin(line: Line) -> float:
    """What selling an item is worth: its profit and the cost of losing it, less its scrap."""
    return max(0.0, line.economics.unit_profit + line.economics.lost_sale_cost - line.scrap_cost)


def cheapest_holding(line: Line) -> float:
    return min(line.economics.holding_cost, float(line.holding_costs.min()))


def best_sales(line: Line) -> float:
    """The worth of selling all that can be both demanded and made."""
    return margin(line) * min(line.item_rate, capacity.of(line).most)


def ceiling(line: Line, s: float = 0) -> float:
    """The most that a policy with this base stock, or a larger one, can earn."""
    unavoidable = line.economics.lost_sale_cost * line.item_rate + line.equipment_cost
    return best_sales(line) - unavoidable - cheapest_holding(line) * s


def largest_stock(line: Line) -> float:
    """Proposition 3. Infinite where holding costs nothing."""
    return _below(margin(line) * line.item_rate, cheapest_holding(line))


def largest_backlog(line: Line) -> float:
    """Proposition 4, corrected: a part in service is partly done unless its machine forgets.

    An order can pay as a whole though its last items do not, so there is room for the largest.
    """
    last = line.stations[-1]
    waiting = cheapest_holding(line) + line.economics.backlog_cost
    room = (0 if last.memoryless else last.machines) + line.sizes.values[-1] - 1
    return _below(margin(line) * last.capacity, waiting) + room


def overloaded(line: Line, policies: Array) -> NDArray[np.bool_]:
    """A column: whether the willing customers alone are more than the line can serve."""
    if not capacity.overloaded(line):
        return np.zeros((len(policies), 1), bool)
    willing_demand = line.item_rate * line.willing(policy_columns(policies).qlt)
    return (willing_demand > capacity.of(line).mean)[:, None]


def beyond(line: Line, policies: Array, metrics: Mapping[str, Array]) -> dict[str, PolicyLimits]:
    """What each metric can be with a larger c."""
    s, c, _ = (column[:, None] for column in policy_columns(policies))
    # Either limit on the extra sales holds. Choosing by the noisy values would bias the bound.
    refused = metrics["refused_items" if line.size else "refused_rate"]
    spare = capacity.of(line).most - metrics["throughput"]
    extra = np.where(overloaded(line, policies), spare, refused)
    # Where parts are cheaper than finished stock, more orders can also save holding cost, until
    # the backlog is so long that a state with one more order costs more than a full store.
    cheapest = cheapest_holding(line)
    saving = line.economics.holding_cost - cheapest
    least_backlog = c + 2 - line.sizes.values[-1]  # while an order that c refuses is made
    saves = (cheapest + line.economics.backlog_cost) * least_backlog < saving * s
    worth = margin(line) + _lateness_saved(line) + _holding_saved(line)
    gain = worth * extra + np.where(saves, saving * metrics["finished_stock"], 0.0)
    reach = {}
    for name in (name for name in DEFINED if name in metrics):
        direction = trends.of(line, name).c
        lowest = metrics[name] if direction > 0 else None
        highest = metrics[name] if direction < 0 else None
        reach[name] = PolicyLimits(lowest, highest)
    most = metrics["throughput"] + extra
    reach |= {
        "profit": PolicyLimits(None, metrics["profit"] + gain),
        "throughput": PolicyLimits(metrics["throughput"], most),
        "served_share": PolicyLimits(metrics["served_share"], most / line.rate),
        "scrap_rate": PolicyLimits(scrap_rate(line, metrics["throughput"]), scrap_rate(line, most)),
    }
    if line.size:  # a large order can crowd out as many customers as it has items
        reach["served_share"] = PolicyLimits(
            metrics["served_share"] - refused / line.rate,
            metrics["served_share"] + metrics["refused_rate"] / line.rate,
        )
    if not trends.waits_in_turn(line):
        reach |= _near_by_refusals(line, metrics, refused)
    return reach


def _near_by_refusals(
    line: Line, metrics: Mapping[str, Array], refused: Array
) -> dict[str, PolicyLimits]:
    """Bound the metrics that a larger c can move either way, but little once few are refused."""
    moved = (metrics["refused_rate"] + refused).mean(axis=1, keepdims=True)
    served = line.rate * metrics["served_share"].mean(axis=1, keepdims=True)
    orders = served - line.rate * metrics["fill_rate"].mean(axis=1, keepdims=True)
    of_sales = moved / np.maximum(served, moved + 1e-300)
    of_orders = moved / np.maximum(orders, moved + 1e-300)
    return {
        "late_rate": PolicyLimits(metrics["late_rate"] - refused, None),
        "on_time": PolicyLimits(None, metrics["on_time"] + of_sales),
        "orders_on_time": PolicyLimits(None, metrics["orders_on_time"] + of_orders),
        "mean_wait": PolicyLimits(metrics["mean_wait"] * (1 - of_orders), None),
    }


def noise_of_patience(line: Line, policies: Array, metrics: Mapping[str, Array]) -> Array:
    """What a policy gained because more than the usual share were willing to wait: 0 on average.

    An order is not all gain, since it draws out the stockout and so loses later customers.
    """
    q, load = (
        line.willing(policy_columns(policies).qlt)[:, None],
        line.item_rate / capacity.of(line).mean,
    )
    willing = line.rate * (metrics["served_share"] - metrics["fill_rate"]) + metrics["refused_rate"]
    refused, asked = (x.mean(axis=1, keepdims=True) for x in (metrics["refused_rate"], willing))
    worth = (
        max(0, 1 - load)
        / np.maximum(1 - load * q, 1e-9)
        * np.maximum(0, 1 - 3 * refused / np.maximum(asked, 1e-300))
    )
    surplus = willing - q * line.rate * (1 - metrics["fill_rate"])
    return np.asarray(margin(line) * line.sizes.weighted_mean * worth * surplus)


def terms(line: Line, metrics: Mapping[str, Array]) -> dict[Trend, Array]:
    """The profit less the ceiling for its s, in terms that each move one way with each variable.

    More stock can bring more waiting, but only with more sales. So in s it is the first two terms
    together that rise, and the second holds only the waiting that those sales are sure to pay for.
    A cost that extra sales can lower is charged that much more for each sale, which makes it rise,
    and the first term takes the charge back.
    """
    costs = line.economics
    cheapest = cheapest_holding(line)
    sold = metrics["throughput"]
    with_sales = trends.of(line, "throughput")
    sales = margin(line) * sold
    waiting = (cheapest + costs.backlog_cost) * metrics["backlog"]
    waiting = waiting + costs.late_penalty * metrics["late_rate"]
    paid_for = np.minimum(_share_paid_for(line) * waiting, sales)
    for_lateness = _lateness_saved(line) * sold
    for_holding = _holding_saved(line) * sold
    parts = {
        with_sales: sales + for_lateness + for_holding - best_sales(line),
        with_sales._replace(c=-1, qlt=-with_sales.qlt): -paid_for - for_lateness,
        Trend(0, -1, -with_sales.qlt): paid_for - waiting,
    }
    dearer = costs.holding_cost - cheapest
    loss_on_a_sale = max(0, line.scrap_cost - costs.unit_profit - costs.lost_sale_cost)
    if loss_on_a_sale or (line.holding_costs > cheapest).any():
        in_line = dearer * metrics["wip"] + metrics["holding_surcharge"]
        parts[trends.opposite(with_sales)] = -loss_on_a_sale * sold - in_line - for_holding
    if dearer:
        with_stock = trends.of(line, "finished_stock")
        parts[trends.opposite(with_stock)] = -dearer * metrics["finished_stock"]
    return parts


def _share_paid_for(line: Line) -> float:
    """The share of the cost of waiting that the extra sales of a larger s are sure to pay for.

    With sizes, more stock lets in a large order, and the line then works off a spell of waiting
    where it would have been idle for a part of the time. So its spare capacity must pay for that.
    """
    costs = line.economics
    if not (line.size or trends.falls_into_a_rhythm(line)):
        return 1.0
    spare = max(0.0, capacity.of(line).mean - line.item_rate)
    backlog = line.sizes.values[-1] + _items_in_a_spell(line)
    cost = (cheapest_holding(line) + costs.backlog_cost) * backlog + costs.late_penalty * line.rate
    worth = margin(line) * min(spare, line.item_rate)
    return worth / cost if worth < cost else 1.0


def _items_in_a_spell(line: Line) -> float:
    """About how many items a busy line holds: in work, in queues and over closed hours."""
    return warmup.swing(line) + line.item_rate * (warmup.passage(line) + line.week)


def _lateness_saved(line: Line) -> float:
    """The most that one more item sold saves in late penalties, as when its part overtakes."""
    if trends.waits_in_turn(line):
        return 0.0
    return line.economics.late_penalty / line.sizes.values[0]


def _holding_saved(line: Line) -> float:
    """The most that one more sale saves by shifting parts from a dear station to a cheap one."""
    if trends.is_memoryless(line):
        return 0.0
    return float(np.ptp(line.holding_costs)) * (warmup.passage(line) + line.week)


def _below(worth: float, cost: float) -> float:
    """The largest whole number under worth / cost."""
    if cost == 0 or worth / cost > 1e18:
        return math.inf
    return max(0, math.ceil(worth / cost * (1 - 1e-12)) - 1)
