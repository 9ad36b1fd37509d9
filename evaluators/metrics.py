"""From what an evaluator measures to the metrics, profit among them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from evaluators.common import Array
from evaluators.line import Line
from evaluators.outputs import Outputs
from evaluators.policy import Policy


class Metric(NamedTuple):
    meaning: str  # where {unit} is like "hour", and {units} like "hours"
    trend: int = 0  # 1 if a larger c never lowers it, -1 if that never raises it, 0 if unknown
    share: bool = False


DEFINED = {
    "profit": Metric("profit per {unit}"),
    "throughput": Metric("sales per {unit}", 1),
    "backlog": Metric("orders waiting", 1),
    "inventory": Metric("parts in the line and in stock", 1),
    "late_rate": Metric("late orders per {unit}", 1),
    "wip": Metric("parts in the line", 1),
    "finished_stock": Metric("finished items in stock", -1),
    "fill_rate": Metric("customers served from stock", -1, share=True),
    "served_share": Metric("customers not lost", 1, share=True),
    "on_time": Metric("sales that are not late", -1, share=True),
    "orders_on_time": Metric("waiting orders that are not late", -1, share=True),
    "mean_wait": Metric("{units} that a waiting order waits", 1),
}
METRICS = tuple(DEFINED)
SHARES = tuple(name for name, metric in DEFINED.items() if metric.share)


def derive(line: Line, policies: Array, outputs: Array) -> dict[str, Array]:
    """Every metric by policy and replication, from outputs by policy, replication and column."""
    measured, s = Outputs.of(line, outputs), Policy(*policies.T).s[:, None]
    orders, backlog, late = measured.order_rate, measured.backlog, measured.late_rate
    throughput = line.rate * measured.fill_rate + orders
    inventory = s + backlog  # equation (7)
    wip = measured.parts.sum(axis=-1)
    surcharges = line.holding_costs - line.economics.holding_cost
    metrics = {
        "throughput": throughput,
        "backlog": backlog,
        "inventory": inventory,
        "late_rate": late,
        "wip": wip,
        "finished_stock": np.where(s > 0, inventory - wip, 0.0),
        "fill_rate": measured.fill_rate,
        "served_share": throughput / line.rate,
        "on_time": 1 - _ratio(late, throughput),
        "orders_on_time": 1 - _ratio(late, orders),
        "mean_wait": _ratio(backlog, orders),
        "refused_rate": measured.refused_rate,
        "holding_surcharge": (measured.parts * surcharges).sum(-1),
    }
    return {"profit": profit(line, metrics), **metrics}


def terms(line: Line, metrics: Mapping[str, Array]) -> dict[str, Array]:
    """The terms of equation (3), each with its sign."""
    costs = line.economics
    surcharge = metrics.get("holding_surcharge", 0.0)
    return {
        "sales": costs.unit_profit * metrics["throughput"],
        "holding": -costs.holding_cost * metrics["inventory"] - surcharge,
        "backlog": -costs.backlog_cost * metrics["backlog"],
        "lateness": -costs.late_penalty * metrics["late_rate"],
        "lost_sales": -costs.lost_sale_cost * (line.rate - metrics["throughput"]),
    }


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
