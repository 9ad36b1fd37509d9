"""A first guess at each product's lot and stock, by queueing approximations.

The lots are economic order quantities in which changeover time has a price, as in the Lagrangian
treatment of the economic lot scheduling problem. The price is the one at which an approximate
total cost is least. That cost counts the queueing which small lots cause through their changeovers
and large ones through their length (Karmarkar, 1987), by the Pollaczek-Khinchine formula. The
reorder point covers the demand during a lot's flow time, with a newsvendor's safety stock.

None of this is a bound. It tells a search where to begin, and a simulation how long to warm up.
In the shapes, P is the number of products and K of stations.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from evaluators.common import Array
from evaluators.model.hours import open_share
from evaluators.model.product_metrics import costs
from evaluators.model.products import ProductLine, ProductPolicy, product_columns, product_rows

# The demand of a busier line is scaled down to this load, since it will lose the rest as sales.
MOST_LOAD = 0.93
MOST_UTILIZATION = 0.995  # with changeovers; it keeps every wait finite
PRICES = np.append(0.0, np.logspace(-4, 5, 46))  # tried, in holding costs of a typical item
LEAST_HOLDING = 1e-7  # of the margin that a product earns, for one whose stock costs nothing
RELAXATIONS = 4  # times the relaxation time of the busiest queue, that a warm-up lasts
CYCLES = 2  # of the product with the fewest lots, that a warm-up lasts


class Congestion(NamedTuple):
    """The queues that some lots would cause.

    Attributes:
        utilization: Of each station, with changeovers: (K,).
        wait: The mean wait of a lot at each station, on the clock: (K,).
        lot_times: The time on the clock for which a lot holds each station: (P, K).
        lead_time: From the release of a lot until its first good parts are in stock: (P,).
    """

    utilization: Array
    wait: Array
    lot_times: Array
    lead_time: Array


def margins(line: ProductLine) -> Array:
    """Return what each product gains by selling one more item: (P,)."""
    scrap = np.array([own.scrap_cost for own in line.alone])
    return np.asarray(costs(line, "unit_profit") + costs(line, "lost_sale_cost") - scrap)


def order_sizes(line: ProductLine) -> Array:
    """Return, for each product, the mean size of the order that an item belongs to: (P,)."""
    return np.array([own.sizes.size_biased_mean for own in line.alone])


def _sales(line: ProductLine) -> Array:
    """The items of each product that the line can be expected to make, per unit of time."""
    busiest = (line.loads * (line.visit_counts > 0)).max(axis=1)
    return np.asarray(line.item_rates * np.minimum(1.0, MOST_LOAD / busiest))


def congestion(line: ProductLine, lots: Array) -> Congestion:
    """Approximate the queues, with each station as an M/G/1 queue whose customers are lots."""
    released = np.maximum(lots, order_sizes(line))
    lot_rates = _sales(line) / released
    changeovers = line.changeover_times * line.visit_counts
    lot_times = (changeovers + released[:, None] * line.occupancies) / line.machine_hours
    utilization = np.minimum(lot_rates @ lot_times, MOST_UTILIZATION)
    variability = np.array([station.effective_scv for station in line.stations])
    variances = released[:, None] * variability * (line.occupancies / line.machine_hours) ** 2
    # A product's own lots come at regular intervals, so they queue less than Poisson arrivals.
    regularity = (1 + order_sizes(line) / released)[:, None] / 2
    wait = lot_rates @ (regularity * lot_times**2 + variances) / (2 * (1 - utilization))
    # Parts move on one by one, so a lot queues mostly at the busiest station of its route.
    longest_wait = (wait * (line.visit_counts > 0)).max(axis=1)
    first_part = (changeovers + line.occupancies).sum(axis=1)
    closed = max(1 - open_share(station.hours) for station in line.stations) * line.week / 8
    return Congestion(utilization, wait, lot_times, longest_wait + first_part + closed)


def _holding_costs(line: ProductLine) -> Array:
    floor = LEAST_HOLDING * np.maximum(margins(line), 1e-9) * line.customer_rates
    return np.asarray(np.maximum(costs(line, "holding_cost"), floor))


def _changeover_costs(line: ProductLine) -> Array:
    """What the changeovers of one lot cost, by product."""
    each = np.array([station.changeover_cost for station in line.stations])
    return np.asarray((line.changes_over * line.visit_counts) @ each)


def _economic_lots(line: ProductLine, price: float) -> Array:
    """The lots at which holding and changeovers balance, if changeover time has this price."""
    free = 1 - np.minimum(line.loads, MOST_LOAD)
    scarce_time = (line.changeover_times * line.visit_counts / line.machine_hours) @ (1 / free)
    holding = _holding_costs(line)
    time_price = price * float(np.median(holding)) * line.item_rate * max(scarce_time.max(), 0)
    per_lot = _changeover_costs(line) + time_price * scarce_time
    return np.asarray(np.maximum(1.0, np.rint(np.sqrt(2 * _sales(line) * per_lot / holding))))


def _reorder_points(line: ProductLine, lots: Array, willing: Array) -> tuple[Array, Array]:
    """The stock at which a lot should be released, and the spread of the demand that it covers."""
    sales = _sales(line)
    sizes = order_sizes(line)
    lead_time = congestion(line, lots).lead_time
    spread = np.sqrt(lead_time * sales * sizes + (lead_time * sales) ** 2 / 2)
    shortage = (1 - willing) * np.maximum(margins(line), 0)
    shortage += willing * costs(line, "late_penalty") / sizes / 2
    shortage += willing * costs(line, "backlog_cost") * lead_time
    holding = _holding_costs(line) * np.maximum(lots, spread)
    stockout_chance = np.clip(holding / (holding + sales * shortage), 1e-6, 0.9)
    safety = np.array([-NormalDist().inv_cdf(chance) for chance in stockout_chance])
    return np.maximum(0.0, sales * lead_time + safety * spread), spread


def _approximate_cost(line: ProductLine, lots: Array, willing: Array) -> float:
    reorder_points, spread = _reorder_points(line, lots, willing)
    stock = lots / 2 + reorder_points + spread / 2
    return float(_holding_costs(line) @ stock + _changeover_costs(line) @ (_sales(line) / lots))


def first_guess(line: ProductLine, qlts: Array | None = None) -> Array:
    """Guess the best policy, given each product's quoted lead time; by default that is 0.

    Returns:
        One row of (s, c, qlt, lot) for each product in turn.
    """
    if qlts is None:
        qlts = np.zeros(len(line.products))
    willing = np.array([own.willing([qlt])[0] for own, qlt in zip(line.alone, qlts, strict=True)])
    candidates = [_economic_lots(line, price) for price in PRICES]
    stable = [x for x in candidates if congestion(line, x).utilization.max() < MOST_UTILIZATION]
    lots = min(stable or candidates[-1:], key=lambda x: _approximate_cost(line, x, willing))
    reorder_points, spread = _reorder_points(line, lots, willing)
    largest_orders = np.array([own.sizes.values[-1] for own in line.alone])
    most = np.array([own.most_parts for own in line.alone]) // 2
    s = np.minimum(np.rint(reorder_points + lots), most)
    c = np.minimum(np.rint(3 * spread + largest_orders), most)
    return product_rows(ProductPolicy(s, c, qlts, np.minimum(lots, s + 1)))


def warmup(line: ProductLine, policy: Array) -> float:
    """Return the customers that a policy needs to forget that it began with full stocks.

    The boards must have been through a few lots, and the busiest queue must have relaxed. A queue
    that is overloaded has done so once the stocks are used up.
    """
    s, c, _, lot = product_columns(policy)
    lots = np.minimum(lot, s + 1)
    queues = congestion(line, lots)
    relaxation = float((queues.wait / (1 - queues.utilization)).max())
    to_run_dry = float(((s + c) @ line.occupancies / line.machine_hours).max()) / (1 - MOST_LOAD)
    # The slowest sellers count by their share of the stock, so that one of them cannot rule.
    cycle = float(np.average(lots / line.item_rates, weights=_holding_costs(line) * lots))
    duration = min(RELAXATIONS * relaxation, 2 * to_run_dry) + CYCLES * cycle + line.week
    return duration * line.rate
