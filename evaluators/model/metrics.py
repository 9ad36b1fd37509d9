"""From what an evaluator measures to the metrics, profit among them."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from evaluators.common import Array
from evaluators.model.line import Line
from evaluators.model.outputs import Outputs
from evaluators.model.policy import Policy, policy_columns

Trend = Policy[int]  # 1 if a larger value never lowers it, -1 if that never raises it, 0 if unknown

SALES, WAITING, STOCK, UNKNOWN = Trend(1, 1, -1), Trend(-1, 1, -1), Trend(1, -1, 1), Trend(0, 0, 0)


class Metric(NamedTuple):
    meaning: str  # where {unit} is like "hour", and {units} like "hours"
    trend: Trend = UNKNOWN  # on the paper's line; `theory.trends` has those of the others
    kind: Literal["count", "share", "rate", "time"] = "count"
    in_items: str = ""  # its meaning where orders have sizes, if that differs


DEFINED = {
    "profit": Metric("profit per {unit}", UNKNOWN, "rate"),
    "throughput": Metric("sales per {unit}", SALES, "rate", "items sold per {unit}"),
    "backlog": Metric("orders waiting", WAITING, in_items="items on order"),
    "inventory": Metric("parts in the line and in stock", SALES),
    "late_rate": Metric("late orders per {unit}", Trend(0, 1, -1), "rate"),
    "wip": Metric("parts in the line", SALES),
    "finished_stock": Metric("finished items in stock", STOCK),
    "fill_rate": Metric("customers served from stock", STOCK, "share"),
    "served_share": Metric("customers not lost", SALES, "share"),
    "on_time": Metric("sales that are not late", STOCK, "share"),
    "orders_on_time": Metric("waiting orders that are not late", Trend(0, -1, 1), "share"),
    "mean_wait": Metric("{units} that a waiting order waits", Trend(0, 1, -1), "time"),
    "scrap_rate": Metric("parts scrapped per {unit}", SALES, "rate"),
}
METRICS = tuple(DEFINED)
INTERNAL = ("refused_rate", "refused_items", "holding_surcharge")  # derived too, but not shown
EXTRA_COST = "extra_cost"  # a plugin's extra output of this name is taken off the profit
SHARES = tuple(name for name, metric in DEFINED.items() if metric.kind == "share")


def derive(
    line: Line, policies: Array, outputs: Array, extra: Mapping[str, Array] | None = None
) -> dict[str, Array]:
    """Every metric by policy and replication, from outputs by policy, replication and column.

    `extra` holds a plugin's own outputs, which are passed on.
    """
    measured, s = Outputs.of(line, outputs), policy_columns(policies).s[:, None]
    orders, backlog, late = measured.order_rate, measured.backlog, measured.late_rate
    served = line.rate * measured.fill_rate + orders
    inventory = s + backlog  # equation (7)
    wip = measured.parts.sum(axis=-1)
    surcharges = line.holding_costs - line.economics.holding_cost
    metrics = {
        "throughput": measured.throughput,
        "backlog": backlog,
        "inventory": inventory,
        "late_rate": late,
        "wip": wip,
        "finished_stock": np.where(s > 0, inventory - wip, 0.0),
        "fill_rate": measured.fill_rate,
        "served_share": served / line.rate,
        "on_time": 1 - _ratio(late, served),
        "orders_on_time": 1 - _ratio(late, orders),
        "mean_wait": _ratio(measured.waiting, orders),
        "scrap_rate": scrap_rate(line, measured.throughput),
        "refused_rate": measured.refused_rate,
        "refused_items": measured.refused_items,
        "holding_surcharge": (measured.parts * surcharges).sum(-1),
        **(extra or {}),
    }
    if line.blocking:
        metrics |= {blocked_at(k): measured.blocked[..., k] for k in range(len(line.stations))}
    return {"profit": profit(line, metrics), **metrics}


def blocked_at(station: int) -> str:
    return f"blocked {station}"


def scrap_rate(line: Line, throughput: Array) -> Array:
    """The parts that an item takes are known on average, so counting would add only noise."""
    return throughput * (line.visits[0] - 1)


def terms(line: Line, metrics: Mapping[str, Array]) -> dict[str, Array]:
    """The terms of equation (3) and of a plant, each with its sign."""
    costs = line.economics
    surcharge = metrics.get("holding_surcharge", 0.0)
    by_name = {
        "sales": costs.unit_profit * metrics["throughput"],
        "holding": -costs.holding_cost * metrics["inventory"] - surcharge,
        "backlog": -costs.backlog_cost * metrics["backlog"],
        "lateness": -costs.late_penalty * metrics["late_rate"],
        "lost_sales": -costs.lost_sale_cost * (line.item_rate - metrics["throughput"]),
        "scrap": -line.scrap_cost * metrics["throughput"],
        "equipment": np.full_like(metrics["throughput"], -line.equipment_cost),
    }
    if EXTRA_COST in metrics:
        by_name[EXTRA_COST] = -metrics[EXTRA_COST]
    return by_name


def profit(line: Line, metrics: Mapping[str, Array]) -> Array:
    first, *others = terms(line, metrics).values()
    return sum(others, first)


def _ratio(top: Array, bottom: Array) -> Array:
    """Values whose mean over replications is the pooled ratio, with the delta method's spread.

    A mean of each replication's own ratio would be biased where few orders wait.
    """
    mean = bottom.mean(axis=1, keepdims=True)
    some = mean > 1e-250
    mean = np.where(some, mean, 1.0)
    pooled = top.mean(axis=1, keepdims=True) / mean
    return np.where(some, pooled + (top - pooled * bottom) / mean, 0.0)
