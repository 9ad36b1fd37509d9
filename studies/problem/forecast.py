"""What is known of the best policy before the search begins.

That comes from the exponential line with the same means. Where its formulas know nothing of a
line's features, a short simulated climb goes on from there.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from evaluators import Line, Simulator, bounds
from evaluators.analytic import Approximation
from evaluators.base import Evaluator
from evaluators.distributions import Exponential
from evaluators.line import Economics, Station
from evaluators.policy import Policy
from evaluators.simulation import capacity, warmup
from studies.problem.objective import BUILT_IN, Blueprint, LineObjective
from tuner import Problem, Space
from tuner.protocol import Bounds
from tuner.session import Session
from tuner.space import Point
from tuner.strategies.bounded import bounded
from tuner.strategies.local import local
from tuner.strategies.race import FIRST_STAGE
from tuner.targets import Limit
from tuner.usercode.plugins import Plugin
from tuner.variables import Variable

APPROXIMATION = Plugin("", "evaluators.analytic", "Approximation")
SHORTEST, USUAL, LONGEST_SLOW, LONGEST = 2_500, 10_000, 20_000, 1_280_000  # customers
PILOT_ITEMS, PILOT_SECONDS = 40_000, 1.5
STOCKOUTS, FAILURES, WEEKS = (
    100,
    20,
    20,
)  # that a replication should see, so that its mean is near normal


class Forecast(NamedTuple):
    point: Point
    feasible: bool
    tried: int  # about as many policies as a race will have to enter


def line_bounds(line: Line) -> Bounds:
    return Bounds("s", partial(bounds.ceiling, line), "c")


def solve(line: Line, limits: tuple[Limit, ...], space: Space) -> Forecast:
    if _has_formulas(line):
        return _by_formulas(line, limits, space)
    objective, session = LineObjective(_pilot(line), limits), Session()
    start = space.point(_in_lots(line, space))
    problem = Problem(space, start, True, lambda best: 0.0, informed=True, bounds=line_bounds(line))
    search = session.search(objective, problem, local, cap=PILOT_SECONDS)
    point = session.run(search.run()).point
    s, c, _ = Policy(*point)
    stocks, backlogs, quotes = Policy(*space.shape)
    entries = min(1.3 * s + 16, stocks) * min(c + line.sizes.values[-1], backlogs) * quotes
    return Forecast(point, not limits or search.ledger.feasible is not None, int(entries))


def _has_formulas(line: Line) -> bool:
    return not line.features_outside(Approximation.features)


def _by_formulas(line: Line, limits: tuple[Limit, ...], space: Space) -> Forecast:
    objective = LineObjective(Blueprint(APPROXIMATION, line), limits)
    session, cap = Session(), objective.evaluator.work_cap / 3
    problem = Problem(space, space.middle(), True, lambda best: 0.0, bounds=line_bounds(line))
    search = session.search(objective, problem, bounded, cap=cap)
    point, ledger = session.run(search.run()).point, search.ledger
    return Forecast(point, not limits or ledger.feasible is not None, ledger.spent)


def _pilot(line: Line) -> Blueprint:
    """One short replication, with a seed that no run has."""
    customers = max(PILOT_ITEMS / line.sizes.mean, min(WEEKS * line.week * line.rate, USUAL), 100)
    return Blueprint(BUILT_IN["compiled"], line, seed=-1, customers=int(customers))


def _in_lots(line: Line, space: Space) -> Point:
    """The best policy of an exponential line that makes and sells lots, with the same swings."""
    lot, costs = (line.sizes.weighted_mean + 1) / 2, line.economics
    capacities = list(line.capacities)
    capacities[line.bottleneck] = capacity.of(line).mean
    plain = Line(
        tuple(Station(Exponential(lot / max(own, line.item_rate / 1e5))) for own in capacities),
        Exponential(lot / line.item_rate),
        line.patience,
        Economics(
            bounds.margin(line),
            costs.holding_cost,
            costs.backlog_cost,
            costs.late_penalty / line.sizes.mean,
        ),
    )
    s, c, qlt = Policy(*space.variables)
    lots = (Variable(v.name, int(v.low / lot), math.ceil(v.high / lot)) for v in (s, c))
    best = Policy(*_by_formulas(plain, (), replace(space, variables=(*lots, qlt.coarse()))).point)
    return best.s * lot, best.c * lot, best.qlt


def can_race(evaluator: Evaluator, policy: Point, entries: int) -> bool:
    """Whether a first stage of the shortest replications could fit the cap on work."""
    if not isinstance(evaluator, Simulator):
        return False
    length = SHORTEST + warmup.automatic(evaluator.line, np.array([policy], float))[0]
    return bool(FIRST_STAGE * entries * length * evaluator.pace() < evaluator.work_cap)


def customers(evaluator: Evaluator, policy: Point, evaluations: int) -> int:
    """A replication's length: long beside the warm-up, and long enough to see the rare events,
    but no longer than lets this many evaluations fit the cap on work."""
    line, policies = evaluator.line, np.array([policy], float)
    settle = float(warmup.automatic(line, policies)[0])
    rough = Blueprint(APPROXIMATION, line) if _has_formulas(line) else _pilot(line)
    fill_rate = rough.make().evaluate(policies, range(1))["fill_rate"].item()
    wanted = [8 * settle, STOCKOUTS / max(1 - fill_rate, 1e-9), 200 * line.demand.cv**2]
    wanted += [WEEKS * line.week * line.rate, 200 * line.sizes.weighted_mean / line.sizes.mean]
    for station in line.stations:
        wanted.append(200 * station.time.cv**2)
        if station.breakdowns:
            wanted.append(
                FAILURES * station.breakdowns.mean_uptime / station.work / line.sizes.mean
            )
    most = float(LONGEST if evaluator.fast else LONGEST_SLOW)
    if isinstance(evaluator, Simulator):
        affordable = evaluator.work_cap / evaluations / evaluator.pace() - settle
        most = min(most, max(affordable, settle))
    # A few fixed lengths, so that similar studies share their stored results.
    doublings = min(
        math.ceil(math.log2(max(*wanted, USUAL) / SHORTEST)), math.log2(most / SHORTEST)
    )
    return SHORTEST << max(0, int(doublings))


def rare_loss(line: Line, length: int) -> float:
    """What one rare stockout can cost a replication: a burst of lost or late customers."""
    burst = 1 / min(1, max(abs(1 - line.item_rate / capacity.of(line).mean), 0.1))
    order = bounds.margin(line) * line.sizes.weighted_mean  # large orders are lost first
    return (order + line.economics.late_penalty) * line.rate * burst / length
