"""What no policy can beat. `docs/guarantee.md` says which of these steps are proved."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.model.line import Line
from evaluators.model.metrics import DEFINED, SALES, STOCK, UNKNOWN, WAITING, Trend, scrap_rate
from evaluators.model.policy import policy_columns
from evaluators.theory import capacity

# For which these bounds were derived.
FEATURES = ("buffer", "scrap", "rework", "size", "hours", "working_days")


class Reach(NamedTuple):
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

    def beyond(self, policies: Array, metrics: Mapping[str, Array]) -> Mapping[str, Reach]:
        """Return what each metric can be with a larger backlog. Others can be anything."""
        return defaultdict(lambda: Reach(None, None), beyond(self.line, policies, metrics))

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
        own = trend(self.line, metric)
        return own if sign > 0 else opposite(own)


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


def beyond(line: Line, policies: Array, metrics: Mapping[str, Array]) -> dict[str, Reach]:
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
    saves = (cheapest + line.economics.backlog_cost) * (c + 1) < saving * s
    gain = margin(line) * extra + np.where(saves, saving * metrics["finished_stock"], 0.0)
    reach = {
        name: Reach(
            metrics[name] if metric.trend.c > 0 else None,
            metrics[name] if metric.trend.c < 0 else None,
        )
        for name, metric in DEFINED.items()
        if name in metrics
    }
    most = metrics["throughput"] + extra
    reach |= {
        "profit": Reach(None, metrics["profit"] + gain),
        "throughput": Reach(metrics["throughput"], most),
        "served_share": Reach(metrics["served_share"], most / line.rate),
        "scrap_rate": Reach(scrap_rate(line, metrics["throughput"]), scrap_rate(line, most)),
    }
    if line.size or line.week:
        # A large order can crowd out small ones, and an order on Monday waits less than one on
        # Friday. So nothing need move one way; but it moves little once few are refused.
        moved = (metrics["refused_rate"] + refused).mean(axis=1, keepdims=True) / line.rate
        unserved = 1 - metrics["fill_rate"].mean(axis=1, keepdims=True)
        share = np.minimum(1, moved / np.maximum(unserved, 1e-300))  # of those who could order
        reach |= {
            "served_share": Reach(
                metrics["served_share"] - refused / line.rate,
                metrics["served_share"] + metrics["refused_rate"] / line.rate,
            ),
            "on_time": Reach(None, metrics["on_time"] + moved),
            "orders_on_time": Reach(None, metrics["orders_on_time"] + share),
            "mean_wait": Reach(metrics["mean_wait"] * (1 - share), None),
        }
    return reach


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


def trend(line: Line, metric: str) -> Trend:
    unsteady = ("served_share", "on_time", "orders_on_time", "mean_wait")  # see `beyond`
    known = DEFINED[metric].trend if metric in DEFINED else UNKNOWN
    return known._replace(c=0) if (line.size or line.week) and metric in unsteady else known


def opposite(trend: Trend) -> Trend:
    return Trend(*(-sign for sign in trend))


def terms(line: Line, metrics: Mapping[str, Array]) -> dict[Trend, Array]:
    """The profit less the ceiling for its s, in terms that each move one way with each variable.

    More stock can bring more late orders, but only with as many more sales. So in s it is the
    first two terms together that rise, and of a penalty beyond a sale's worth nothing is known.
    """
    costs, cheapest = line.economics, cheapest_holding(line)
    dearer = costs.holding_cost - cheapest
    sale = costs.unit_profit + costs.lost_sale_cost - line.scrap_cost
    waiting = (cheapest + costs.backlog_cost) * metrics["backlog"]
    beyond_a_sale = max(0, costs.late_penalty - margin(line))
    parts = {
        SALES: max(sale, 0) * metrics["throughput"] - best_sales(line),
        opposite(WAITING): -waiting - (costs.late_penalty - beyond_a_sale) * metrics["late_rate"],
    }
    if beyond_a_sale:
        parts[opposite(DEFINED["late_rate"].trend)] = -beyond_a_sale * metrics["late_rate"]
    if sale < 0 or (line.holding_costs > cheapest).any():
        in_line = dearer * metrics["wip"] + metrics["holding_surcharge"]
        parts[opposite(SALES)] = min(sale, 0) * metrics["throughput"] - in_line
    if dearer:
        parts[opposite(STOCK)] = -dearer * metrics["finished_stock"]
    return parts


def _below(worth: float, cost: float) -> float:
    """The largest whole number under worth / cost."""
    if cost == 0 or worth / cost > 1e18:
        return math.inf
    return max(0, math.ceil(worth / cost * (1 - 1e-12)) - 1)
