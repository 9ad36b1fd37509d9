"""Upper bounds on the profit of a line, for branch and bound over the policies (s, c, qlt).

A search discards most policies without simulating them. It uses three bounds:

1. The *ceiling* (`ceiling`): J ≤ p·min(λ, capacity) − h·s − the costs that no policy avoids. Once
   a good profit is known, this rules out all large s.
2. The bound on a *larger backlog* (`bounds_at_larger_backlog`): from the results at one policy, the
   range of each metric at any larger c. This rules out all large c.
3. The *monotone decomposition* (`monotone_terms`): J less the ceiling is a sum of terms that are
   each monotone in every variable. Taking each term at its best corner bounds a whole box of
   policies.

The default ranges of s and c are Propositions 3 and 4 of Economopoulos and Kouikoglou (2010).
`docs/guarantee.md` says which steps are proved, and which are only tested. The module also holds
a control variate for the profit, `patience_control_variate`.

Symbols:
    s, c, qlt: The base stock, the backlog limit and the quoted lead time.
    J: The profit per unit of time.
    p: What selling an item is worth (`margin`).
    h: The smallest holding cost anywhere (`cheapest_holding`).
    b: The cost of a backordered item per unit of time.
    λ: The demand, in items per unit of time.
    μ: The capacity of the last station.

Shapes:
    `policies` is (policies, variables). `metrics` maps each metric's name to its values, of shape
    (policies, replications). The results that depend on `metrics` have that shape too.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.model.hours import open_share
from evaluators.model.line import Line
from evaluators.model.metrics import DEFINED, Trend, scrap_rate
from evaluators.model.policy import policy_columns
from evaluators.theory import capacity, peaks, trends, warmup
from evaluators.theory.coarse import CoarseLine

# The features of a line for which these bounds were derived. A line with any other gets none, and
# `hold_for` has further conditions on those of the shop floor.
FEATURES = (
    *("buffer", "scrap", "rework", "size", "hours", "working_days"),
    *("unlimited", "rework_at", "loading", "crews", "crew"),
    *("uptime", "counts", "more_breakdowns"),
    *("season", "weekdays", "weekly_cv", "bursts", "closed"),
)
# The standard deviations by which c may exceed the mean contents of the last delays. More widens
# the search, and fewer turns away customers who would pay.
DELAY_DEVIATIONS = 10
TERMS_OF_SALES_AND_WAITING = 3  # with which `monotone_terms` begins
TINY = 1e-300  # keeps a divisor above zero


class MetricBounds(NamedTuple):
    """The range in which a metric stays when the backlog limit is raised.

    Attributes:
        lowest: The lower bound, (policies, replications), or None if there is none.
        highest: The upper bound, likewise.
    """

    lowest: Array | None = None
    highest: Array | None = None


@dataclass(frozen=True)
class Bounds:
    """The bounds of one line, in the form in which a search by branch and bound takes them.

    Attributes:
        line: The line.
        ceiling_variable: The name of the variable along which `ceiling` falls.
        tail_variable: The name of the variable along which `at_larger_backlog` looks.
    """

    line: Line
    ceiling_variable = "s"
    tail_variable = "c"

    def ceiling(self, stock: float = 0) -> float:
        """Return the most that a policy with this base stock, or a larger one, can earn."""
        return ceiling(self.line, stock)

    def ceilings(self, policies: Array) -> Array:
        """Return the ceiling at the base stock of each policy, of shape (policies,)."""
        s = policy_columns(policies).s
        return ceiling(self.line) - cheapest_holding(self.line) * s

    def at_larger_backlog(
        self, policies: Array, metrics: Mapping[str, Array]
    ) -> Mapping[str, MetricBounds]:
        """Bound each metric over all larger backlog limits. An unknown metric is unbounded."""
        return defaultdict(MetricBounds, bounds_at_larger_backlog(self.line, policies, metrics))

    def rests_on_capacity(self, policies: Array) -> NDArray[np.bool_]:
        """Say where `at_larger_backlog` bounds sales by capacity, not by demand: (policies, 1)."""
        return _overloaded_by_willing_customers(self.line, policies)

    def terms(self, metrics: Mapping[str, Array]) -> list[Array]:
        """Split the profit less its ceiling into terms that are monotone in each variable."""
        return list(monotone_terms(self.line, metrics).values())

    @property
    def term_trends(self) -> tuple[Trend, ...]:
        """The direction in which each of the `monotone_terms` moves with each variable."""
        any_metrics: dict[str, Array] = defaultdict(lambda: np.zeros(1))
        return tuple(monotone_terms(self.line, any_metrics))

    @property
    def later_terms_need_a_backlog(self) -> bool:
        """Whether all the terms but the first are costs of waiting, and so are 0 where c is."""
        has_no_others = len(self.term_trends) == TERMS_OF_SALES_AND_WAITING
        return has_no_others and not _lateness_saved_per_sale(self.line)

    def slack_trend(self, metric: str, sign: int) -> Trend:
        """Return the trend of the slack under a minimum (sign 1) or a maximum (-1) on a metric."""
        trend = trends.trend_of(self.line, metric)
        if sign > 0:
            return trend
        return trends.opposite(trend)


def hold_for(line: Line) -> bool:
    """Say whether these bounds were derived or tested for this line. The ceiling holds for all."""
    return not line.features_outside(FEATURES) and trends.more_parts_never_slow(line)


# The ceiling, and the default ranges.


def margin(line: Line) -> float:
    """Return p, the worth of a sale: the unit profit and the cost of losing it, less its scrap."""
    costs = line.economics
    return max(0.0, costs.unit_profit + costs.lost_sale_cost - line.scrap_cost)


def cheapest_holding(line: Line) -> float:
    """Return h, the smallest cost of holding a part, at any station or as finished stock."""
    cheapest_station = float(line.holding_costs.min())
    return min(line.economics.holding_cost, cheapest_station)


def best_sales(line: Line) -> float:
    """Return p·min(λ, capacity), the worth of selling all that can be both demanded and made."""
    most_output = line.capacity
    if trends.more_parts_never_slow(line):  # or else the saturated line need not make the most
        most_output = capacity.capacity_of(line).upper_bound
    return margin(line) * min(line.item_rate, most_output)


def ceiling(line: Line, s: float = 0) -> float:
    """Return the most that a policy with this base stock, or a larger one, can earn.

    The line and the store together never hold fewer than s parts, and each costs at least h.
    """
    # The worth of a sale includes the penalty that it avoids, so all demand is charged that here.
    unavoidable = line.economics.lost_sale_cost * line.item_rate + line.fixed_cost
    return best_sales(line) - unavoidable - cheapest_holding(line) * s


def largest_stock(line: Line) -> float:
    """Return the largest s that can be optimal, by Proposition 3: s < pλ/h.

    It is infinite where holding costs nothing.
    """
    return _largest_integer_below_ratio(margin(line) * line.item_rate, cheapest_holding(line))


def largest_backlog(line: Line) -> float:
    """Return the largest c that can be optimal, by Proposition 4, corrected: c < pμ/(h + b).

    Two corrections are added. A part in service is partly done, unless its machine is memoryless.
    And an order can pay as a whole though its last items do not, so the largest order must fit.

    On the shop floor, μ is that of the last station with machines, as if it never waited for a
    person. There must also be room for the parts in the delays after it, and for every batch.
    """
    last = max((k for k, at in enumerate(line.stations) if not at.unlimited), default=-1)
    backlog: float = line.sizes.values[-1] - 1 + _most_items_in_delays(line, first=last + 1)
    backlog += sum(at.machines * at.batch for at in line.stations if at.batch > 1)
    if last < 0:
        return max(backlog, line.sizes.values[-1])  # even delays of no time need room for an order

    station = line.stations[last]
    if not station.memoryless:
        backlog += station.machines
    if any(kind.uptime for kind in station.failures):  # an order may be through before the next
        station = replace(station, breakdowns=None, more_breakdowns=())
    waiting_cost = cheapest_holding(line) + line.economics.backlog_cost
    return backlog + _largest_integer_below_ratio(margin(line) * station.capacity, waiting_cost)


def _most_items_in_delays(line: Line, first: int) -> int:
    """Return a number of items that the delays from this index to the end next to never exceed.

    No order queues in a delay, so no cost of waiting limits c there, and only the traffic does. The
    parts in a delay are about Poisson, with more variance if customers or items come in bunches.
    """
    delays = list(zip(line.stations, line.visits, strict=True))[first:]
    time = sum(at.work * visits / open_share(at.hours) for at, visits in delays)
    if any(at.hours for at, _ in delays):
        time += line.week + line.longest_closing
    mean = time * line.sizes.mean / line.demand.mean  # at the rate of the customers' own hours
    mean *= peaks.busiest_rate(line)
    bunch = line.sizes.size_biased_mean * max(1.0, line.demand.cv**2)
    spread = math.sqrt(mean * bunch) + min(mean, 1.0) * bunch
    return math.ceil(min(mean + DELAY_DEVIATIONS * spread, line.most_parts))


def _largest_integer_below_ratio(worth: float, cost: float) -> float:
    """Return the largest whole number strictly under worth / cost. It may be 0 or infinite."""
    if cost == 0 or worth / cost > 1e18:
        return math.inf
    ratio = worth / cost * (1 - 1e-12)  # so that rounding cannot lift a whole ratio
    return max(0, math.ceil(ratio) - 1)


# The bound on a larger backlog.


def bounds_at_larger_backlog(
    line: Line, policies: Array, metrics: Mapping[str, Array]
) -> dict[str, MetricBounds]:
    """Bound each metric over all policies with the same s and qlt as these, and a larger c.

    A larger c can add to the sales at most the items that are now refused to willing customers,
    and at most the unused capacity. The other bounds follow from that, or from a metric's trend.
    """
    throughput = metrics["throughput"]
    refused_items = metrics["refused_items" if line.size else "refused_rate"]
    unused_capacity = capacity.capacity_of(line).upper_bound - throughput
    # Either bound on the extra sales holds. Choosing by the noisy values would bias the result.
    by_capacity = _overloaded_by_willing_customers(line, policies)
    extra_sales = np.where(by_capacity, unused_capacity, refused_items)
    most_sales = throughput + extra_sales

    worth_of_sale = margin(line) + _lateness_saved_per_sale(line) + _holding_saved_per_sale(line)
    worth_of_sale += _finished_stock_saved_per_sale(line)
    extra_profit = worth_of_sale * extra_sales + _finished_stock_saving(line, policies, metrics)

    bounds = _bounds_from_trends(line, metrics)
    bounds["profit"] = MetricBounds(highest=metrics["profit"] + extra_profit)
    bounds["throughput"] = MetricBounds(lowest=throughput, highest=most_sales)
    served_share = metrics["served_share"]
    if line.size:  # a large order can crowd out as many customers as it has items
        bounds["served_share"] = MetricBounds(
            lowest=served_share - refused_items / line.rate,
            highest=served_share + metrics["refused_rate"] / line.rate,
        )
    else:
        bounds["served_share"] = MetricBounds(lowest=served_share, highest=most_sales / line.rate)
    bounds["scrap_rate"] = MetricBounds(
        lowest=scrap_rate(line, throughput),
        highest=scrap_rate(line, most_sales),
    )
    if not trends.wait_depends_only_on_parts_ahead(line):
        bounds |= _bounds_from_refusals(line, metrics, refused_items)
    return bounds


def _overloaded_by_willing_customers(line: Line, policies: Array) -> NDArray[np.bool_]:
    """Say where the customers who would wait are alone too many for the line: (policies, 1)."""
    if not capacity.is_overloaded(line):
        return np.zeros((len(policies), 1), bool)
    qlt = policy_columns(policies).qlt
    willing_demand = line.item_rate * line.willing(qlt)
    return (willing_demand > capacity.capacity_of(line).mean)[:, None]


def _finished_stock_saving(line: Line, policies: Array, metrics: Mapping[str, Array]) -> Array:
    """Bound the holding cost that more orders save where parts are cheaper than finished stock.

    They save it only until the backlog is so long that a state with one more order costs more than
    a full store.
    """
    columns = policy_columns(policies)
    s = columns.s[:, None]
    c = columns.c[:, None]
    cheapest = cheapest_holding(line)
    saving_per_item = line.economics.holding_cost - cheapest
    least_backlog = c + 2 - line.sizes.values[-1]  # while an order that c refuses is made
    backlog_cost = (cheapest + line.economics.backlog_cost) * least_backlog
    can_save = backlog_cost < saving_per_item * s
    return np.where(can_save, saving_per_item * metrics["finished_stock"], 0.0)


def _finished_stock_saved_per_sale(line: Line) -> float:
    """Bound what one more sale saves in a peak, by keeping an item unmade until the peak ends."""
    saving_per_item = line.economics.holding_cost - cheapest_holding(line)
    if not saving_per_item or peaks.is_steady(line):
        return 0.0
    return saving_per_item * (warmup.raw_process_time(line) + peaks.peaks_of(line).longest_time)


def _bounds_from_trends(line: Line, metrics: Mapping[str, Array]) -> dict[str, MetricBounds]:
    """Bound each metric that is monotone in c, on one side, by its present value."""
    bounds = {}
    for name in DEFINED:
        if name not in metrics:
            continue
        direction = trends.trend_of(line, name).c
        if direction > 0:
            bounds[name] = MetricBounds(lowest=metrics[name])
        elif direction < 0:
            bounds[name] = MetricBounds(highest=metrics[name])
        else:
            bounds[name] = MetricBounds()
    return bounds


def _bounds_from_refusals(
    line: Line, metrics: Mapping[str, Array], refused_items: Array
) -> dict[str, MetricBounds]:
    """Bound the metrics that a larger c can move either way, but little once few are refused."""
    # These are customers per unit of time: those whose service can change, who buy, and who wait.
    affected = _mean_over_replications(metrics["refused_rate"] + refused_items)
    served = line.rate * _mean_over_replications(metrics["served_share"])
    waiting = served - line.rate * _mean_over_replications(metrics["fill_rate"])
    share_of_served = affected / np.maximum(served, affected + TINY)
    share_of_waiting = affected / np.maximum(waiting, affected + TINY)
    return {
        "late_rate": MetricBounds(lowest=metrics["late_rate"] - refused_items),
        "on_time": MetricBounds(highest=metrics["on_time"] + share_of_served),
        "orders_on_time": MetricBounds(highest=metrics["orders_on_time"] + share_of_waiting),
        "mean_wait": MetricBounds(lowest=metrics["mean_wait"] * (1 - share_of_waiting)),
    }


def _mean_over_replications(values: Array) -> Array:
    """Return each policy's mean, of shape (policies, 1)."""
    return np.asarray(values.mean(axis=1, keepdims=True))


# The monotone decomposition.


def monotone_terms(line: Line, metrics: Mapping[str, Array]) -> dict[Trend, Array]:
    """Split the profit less its ceiling into monotone terms, each under its trend.

    The terms are, in order:

    1. the worth of the sales, less the most that it could be;
    2. the cost of waiting that extra sales are sure to pay for;
    3. the rest of the cost of waiting, which has no trend in s;
    4. if there is any, the cost above h of the parts in the line, and the loss on each sale;
    5. if there is any, the cost above h of the finished stock.

    More stock can bring more waiting, but only with more sales. So in s it is the first two terms
    together that rise. A cost that extra sales can lower is charged that much more for each sale,
    which makes it rise with the sales, and the first term takes the charge back.
    """
    costs = line.economics
    cheapest = cheapest_holding(line)
    throughput = metrics["throughput"]
    sales = margin(line) * throughput
    backlog_cost = (cheapest + costs.backlog_cost) * metrics["backlog"]
    waiting_cost = backlog_cost + costs.late_penalty * metrics["late_rate"]
    paid_waiting = np.minimum(_share_of_waiting_paid_for(line) * waiting_cost, sales)
    lateness_charge = _lateness_saved_per_sale(line) * throughput
    holding_charge = _holding_saved_per_sale(line) * throughput

    sales_trend = trends.trend_of(line, "throughput")
    paid_waiting_trend = sales_trend._replace(c=-1, qlt=-sales_trend.qlt)
    unpaid_waiting_trend = paid_waiting_trend._replace(s=0)
    by_trend = {
        sales_trend: sales + lateness_charge + holding_charge - best_sales(line),
        paid_waiting_trend: -paid_waiting - lateness_charge,
        unpaid_waiting_trend: paid_waiting - waiting_cost,
    }

    stock_premium = costs.holding_cost - cheapest
    loss_per_sale = max(0, line.scrap_cost - costs.unit_profit - costs.lost_sale_cost)
    if loss_per_sale or (line.holding_costs > cheapest).any():
        wip_cost = stock_premium * metrics["wip"] + metrics["holding_surcharge"]
        against_sales = trends.opposite(sales_trend)
        by_trend[against_sales] = -loss_per_sale * throughput - wip_cost - holding_charge
    if stock_premium:
        against_stock = trends.opposite(trends.trend_of(line, "finished_stock"))
        by_trend[against_stock] = -stock_premium * metrics["finished_stock"]
    return by_trend


def _share_of_waiting_paid_for(line: Line) -> float:
    """Return the share of the cost of waiting that the extra sales of a larger s surely pay for.

    With order sizes, more stock lets in a large order, and the line then works off a busy period
    where it would have been idle for a part of the time. So its spare capacity must pay for that.
    """
    if isinstance(line, CoarseLine) or not (line.size or trends.is_periodically_saturated(line)):
        return 1.0
    costs = line.economics
    backlog = line.sizes.values[-1] + _items_in_busy_line(line)
    backlog_cost = (cheapest_holding(line) + costs.backlog_cost) * backlog
    waiting_cost = backlog_cost + costs.late_penalty * line.rate

    spare_capacity = max(0.0, capacity.capacity_of(line).mean - line.item_rate)
    extra_sales = margin(line) * min(spare_capacity, line.item_rate)
    if extra_sales < waiting_cost:
        return extra_sales / waiting_cost
    return 1.0


def _items_in_busy_line(line: Line) -> float:
    """Return about how many items a busy line holds: in queues, in work and over closed hours."""
    time_in_line = warmup.raw_process_time(line) + _longest_stop(line)
    return warmup.queue_scale(line) + line.item_rate * time_in_line


def _lateness_saved_per_sale(line: Line) -> float:
    """Bound what one more item sold saves in late penalties, as when its part overtakes."""
    if trends.wait_depends_only_on_parts_ahead(line):
        return 0.0
    smallest_order = line.sizes.values[0]
    return line.economics.late_penalty / smallest_order


def _holding_saved_per_sale(line: Line) -> float:
    """Bound what one more sale saves by shifting parts from a dear station to a cheap one."""
    if trends.is_memoryless(line):
        return 0.0
    largest_difference = float(np.ptp(line.holding_costs))
    return largest_difference * (warmup.raw_process_time(line) + _longest_stop(line))


def _longest_stop(line: Line) -> float:
    """Return for how long a line may stand whatever its work: closed, and in repairs by clock."""
    kinds = [kind for at in line.stations for kind in at.failures if kind.counts == "clock"]
    return line.week + line.longest_closing + sum(kind.repair.mean for kind in kinds)


# A control variate.


def patience_control_variate(line: Line, policies: Array, metrics: Mapping[str, Array]) -> Array:
    """Return the profit that came from more customers than expected being willing to wait.

    It is a control variate. Each customer who finds no stock is willing with a known chance, so
    the surplus of willing customers has mean 0. The coefficient comes from a queueing formula and
    not from a regression: an order is not all gain, since it draws out the stockout and so loses
    later customers.
    """
    fill_rate = metrics["fill_rate"]
    qlt = policy_columns(policies).qlt
    chance_willing = line.willing(qlt)[:, None]
    backordered = line.rate * (metrics["served_share"] - fill_rate)
    willing = backordered + metrics["refused_rate"]
    expected_willing = chance_willing * line.rate * (1 - fill_rate)
    surplus = willing - expected_willing

    load = line.item_rate / capacity.capacity_of(line).mean
    net_gain_share = max(0, 1 - load) / np.maximum(1 - load * chance_willing, 1e-9)
    # Where the backlog is often full, one more willing customer only displaces another.
    mean_refused = _mean_over_replications(metrics["refused_rate"])
    mean_willing = np.maximum(_mean_over_replications(willing), TINY)
    not_displacing = np.maximum(0, 1 - 3 * mean_refused / mean_willing)

    worth_of_order = margin(line) * line.sizes.size_biased_mean
    coefficient = worth_of_order * (net_gain_share * not_displacing)
    return np.asarray(coefficient * surplus)
