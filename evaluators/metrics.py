"""From what an evaluator measures to the metrics, profit among them."""

from collections.abc import Mapping

import numpy as np

from evaluators.common import Array
from evaluators.line import Line

METRICS = (
    "profit",
    "throughput",
    "backlog",
    "inventory",
    "late_rate",
    "wip",
    "finished_stock",
    "fill_rate",
    "served_share",
    "on_time",
    "orders_on_time",
    "mean_wait",
)
SHARES = ("fill_rate", "served_share", "on_time", "orders_on_time")

# What a built-in evaluator measures, followed by the mean number of parts at each station.
# `refused_rate` counts willing customers who find the backlog full.
PHYSICAL = ("fill_rate", "order_rate", "backlog", "late_rate", "refused_rate")


def derive(line: Line, policies: Array, outputs: Array) -> dict[str, Array]:
    """Every metric by policy and replication, from outputs by policy, replication and column."""
    fill_rate, orders, backlog, late, refused = np.moveaxis(outputs[..., : len(PHYSICAL)], -1, 0)
    parts = outputs[..., len(PHYSICAL) : len(PHYSICAL) + len(line.stations)]
    throughput = line.rate * fill_rate + orders
    inventory = policies[:, :1] + backlog  # equation (7)
    wip = parts.sum(axis=-1)
    metrics = {
        "throughput": throughput,
        "backlog": backlog,
        "inventory": inventory,
        "late_rate": late,
        "wip": wip,
        "finished_stock": np.where(policies[:, :1] > 0, inventory - wip, 0.0),
        "fill_rate": fill_rate,
        "served_share": throughput / line.rate,
        "on_time": 1 - _ratio(late, throughput),
        "orders_on_time": 1 - _ratio(late, orders),
        "mean_wait": _ratio(backlog, orders),
        "refused_rate": refused,
        "holding_surcharge": (parts * (line.holding_costs - line.economics.holding_cost)).sum(-1),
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
