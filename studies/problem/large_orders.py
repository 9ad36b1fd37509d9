"""How a study with large orders is searched and measured, with the help of `evaluators.by_order`.

The search runs on the coarse line, and so does its bound. An *allowance* for the difference from
the real line is added to that. The answer and its rivals are measured on the real line, with the
coarse one as a control variate where that is far quicker.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

from evaluators import Compiled, Line, by_order
from evaluators.model.metrics import SHARES
from evaluators.theory import bounds
from studies.definition.options import Options
from studies.problem.evaluator import BY_ORDER, CORRECTED, Blueprint
from tuner.records import Interval
from tuner.targets import Limit

# Shares of the shortfall: the bound that the search aims at, and the least that is added to it.
SHARE_FOR_SEARCH = 0.02
SHARE_FOR_MODEL = 0.01
LEAST_SHARE_OF_STOCKOUTS = 0.15  # that is taken to be their cost
BINDING_SHARE = 0.6  # of what a target allows, from which it is taken to bind
SHARE_PER_TAIL = 0.3  # of the shortfall: the stock over which stockouts fall by a factor of e
# The metrics that the coarse line gives as the real one does.
COARSE_METRICS = (
    *("profit", "throughput", "backlog", "inventory", "late_rate", "fill_rate"),
    *("served_share", "on_time", "orders_on_time", "mean_wait"),
)
# The nominal seconds of the real line in one evaluation, and the customers that it measures.
SECONDS_OF_REAL_LINE = 0.03
FEWEST_CUSTOMERS = 8
MOST_CUSTOMERS = 8_192
EVALUATIONS = 64  # for which a run is sized, where the real line alone measures the answer
# Nominal. A race needs some hundred stockouts under each of dozens of policies.
SECONDS_BETWEEN_STOCKOUTS = 2e-3


def can_correct(options: Options, line: Line) -> bool:
    """Say whether the line has large orders, and the user has left open how it is simulated."""
    return _is_left_open(options) and by_order.suits(line)


def can_stand_in(options: Options, line: Line, limits: Iterable[Limit]) -> bool:
    """Say whether the coarse line may be searched. A tolerance or a budget insists on the real."""
    is_default = options.strategy in ("auto", "race") and options.tolerance is None
    knows_targets = all(limit.metric in COARSE_METRICS for limit in limits)
    if not (is_default and knows_targets and _is_left_open(options)) or options.budget:
        return False
    return by_order.suits(line) or (by_order.resembles(line) and _is_dear_to_race(line))


def _is_left_open(options: Options) -> bool:
    return options.evaluator == "auto" and not options.customers and options.warmup is None


def _is_dear_to_race(line: Line) -> bool:
    """Say whether it takes long to simulate the real line from one stockout to the next.

    At the best stock, they come about once in the time for which an item's margin pays its holding.
    """
    between_stockouts = bounds.margin(line) / max(bounds.cheapest_holding(line), bounds.TINY)
    return line.rate * between_stockouts * Compiled(line).pace() > SECONDS_BETWEEN_STOCKOUTS


def coarse(blueprint: Blueprint) -> Blueprint:
    """Return the evaluator of the coarse line, with the same seed."""
    return Blueprint(BY_ORDER, by_order.coarse_line(blueprint.line).line, blueprint.seed)


def corrected(blueprint: Blueprint) -> Blueprint:
    """Return the two-level estimator of a line, with a short stretch that is sized by its work."""
    with_warmup = SECONDS_OF_REAL_LINE / Compiled(blueprint.line).pace()
    customers = 2 ** round(math.log2(min(max(with_warmup / 2, FEWEST_CUSTOMERS), MOST_CUSTOMERS)))
    return replace(blueprint, plugin=CORRECTED, customers=customers)


def for_target(limit: Limit, promised: Interval, measured: Interval) -> float:
    """Return the share of the shortfall that is lost if the real line meets a target more easily.

    Stockouts fall exponentially with the stock. So if the real line has a share fewer of them than
    the coarse one, a stock that just meets the target is too large in proportion to that share.
    """
    best = 1.0 if limit.metric in SHARES else 0.0
    allowed, used = abs(limit.value - best), abs(promised.mean - best)
    if not allowed or used < BINDING_SHARE * allowed:
        return 0.0
    noise = math.hypot(promised.half_width or 0, measured.half_width or 0)
    to_spare = limit.sign * (measured.mean - promised.mean) - noise
    return SHARE_PER_TAIL * max(0.0, to_spare) / allowed


def allowance(line: Line, stock: float, promised: Interval, measured: Interval) -> float:
    """Return what the answer may lose on the real line, beyond its bound on the coarse one.

    If the stockouts cost D more or less than the coarse line's K, the stock is off, and loses about
    D²/2K. Twice that is added for as much of D as is beyond doubt.

    Args:
        line: The coarse line.
        stock: The answer's base stock.
        promised: Its profit on that line.
        measured: Its profit on the real one.
    """
    shortfall = max(bounds.ceiling(line) - promised.mean, bounds.TINY)
    for_stockouts = bounds.ceiling(line, stock) - promised.mean
    for_stockouts = max(for_stockouts, LEAST_SHARE_OF_STOCKOUTS * shortfall)
    noise = math.hypot(promised.half_width or 0, measured.half_width or 0)
    difference = max(0.0, abs(measured.mean - promised.mean) - noise)
    return max(SHARE_FOR_MODEL * shortfall, difference**2 / for_stockouts)
