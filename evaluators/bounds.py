"""What no policy can beat. `docs/guarantee.md` says which of these steps are proved."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.line import Line
from evaluators.metrics import DEFINED
from evaluators.policy import Policy

FEATURES: tuple[str, ...] = ()  # for which these bounds were derived


class Reach(NamedTuple):
    """None is no limit."""

    lowest: Array | None
    highest: Array | None


def margin(line: Line) -> float:
    """What a sale is worth: its profit, and the cost of losing it."""
    return line.economics.unit_profit + line.economics.lost_sale_cost


def cheapest_holding(line: Line) -> float:
    return min(line.economics.holding_cost, float(line.holding_costs.min()))


def best_sales(line: Line) -> float:
    """The worth of selling all that can be both demanded and made."""
    return margin(line) * min(line.rate, line.capacity)


def ceiling(line: Line, s: float = 0) -> float:
    """The most that a policy with this base stock, or a larger one, can earn."""
    unavoidable = line.economics.lost_sale_cost * line.rate
    return best_sales(line) - unavoidable - cheapest_holding(line) * s


def largest_stock(line: Line) -> float:
    """Proposition 3. Infinite where holding costs nothing."""
    return _below(margin(line) * line.rate, cheapest_holding(line))


def largest_backlog(line: Line) -> float:
    """Proposition 4, corrected: a part in service is partly done unless its machine forgets."""
    last = line.stations[-1]
    waiting = cheapest_holding(line) + line.economics.backlog_cost
    return _below(margin(line) * last.capacity, waiting) + (0 if last.memoryless else last.machines)


def overloaded(line: Line, policies: Array) -> NDArray[np.bool_]:
    """A column: whether the willing customers alone are more than the line can serve."""
    if line.rate <= line.capacity:
        return np.zeros((len(policies), 1), bool)
    return (line.rate * line.willing(Policy(*policies.T).qlt) > line.capacity)[:, None]


def beyond(line: Line, policies: Array, metrics: Mapping[str, Array]) -> dict[str, Reach]:
    """What each metric can be with a larger c."""
    s, c, _ = Policy(*policies.T[..., None])
    # Either limit on the extra sales holds. Choosing by the noisy values would bias the bound.
    spare = line.capacity - metrics["throughput"]
    extra = np.where(overloaded(line, policies), spare, metrics["refused_rate"])
    # Where parts are cheaper than finished stock, more orders can also save holding cost, until
    # the backlog is so long that a state with one more order costs more than a full store.
    cheapest = cheapest_holding(line)
    saving = line.economics.holding_cost - cheapest
    saves = (cheapest + line.economics.backlog_cost) * (c + 1) < saving * s
    gain = margin(line) * extra + np.where(saves, saving * metrics["finished_stock"], 0.0)
    reach = {
        name: Reach(
            metrics[name] if metric.trend > 0 else None, metrics[name] if metric.trend < 0 else None
        )
        for name, metric in DEFINED.items()
        if name in metrics
    }
    most = metrics["throughput"] + extra
    return reach | {
        "profit": Reach(None, metrics["profit"] + gain),
        "throughput": Reach(metrics["throughput"], most),
        "served_share": Reach(metrics["served_share"], most / line.rate),
    }


def _below(worth: float, cost: float) -> float:
    """The largest whole number under worth / cost."""
    if cost == 0 or worth / cost > 1e18:
        return math.inf
    return max(0, math.ceil(worth / cost * (1 - 1e-12)) - 1)
