"""What the exponential line with the same means says before any simulation is run."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from evaluators import Line, Simulator, bounds
from evaluators.base import Evaluator
from evaluators.simulation import warmup
from studies.problem.objective import Blueprint, LineObjective
from tuner import Problem, Space
from tuner.protocol import Bounds
from tuner.session import Session
from tuner.space import Point
from tuner.strategies.bounded import bounded
from tuner.targets import Limit
from tuner.usercode.plugins import Plugin

APPROXIMATION = Plugin("", "evaluators.analytic", "Approximation")
SHORTEST, USUAL, LONGEST_SLOW, LONGEST = 2_500, 10_000, 20_000, 1_280_000  # customers
STOCKOUTS, FAILURES = 100, 20  # that a replication should see, so that its mean is near normal


class Forecast(NamedTuple):
    point: Point
    feasible: bool
    tried: int  # about as many policies as a race will have to enter


def line_bounds(line: Line) -> Bounds:
    return Bounds("s", partial(bounds.ceiling, line), "c")


def solve(line: Line, limits: tuple[Limit, ...], space: Space) -> Forecast:
    objective = LineObjective(Blueprint(APPROXIMATION, line), limits)
    session, cap = Session(), objective.evaluator.work_cap / 3
    problem = Problem(space, space.middle(), True, lambda best: 0.0, bounds=line_bounds(line))
    search = session.search(objective, problem, bounded, cap=cap)
    point, ledger = session.run(search.run()).point, search.ledger
    return Forecast(point, not limits or ledger.feasible is not None, ledger.spent)


def customers(evaluator: Evaluator, policy: Point, evaluations: int) -> int:
    """A replication's length: long beside the warm-up, and long enough to see the rare events,
    but no longer than lets this many evaluations fit the cap on work."""
    line, policies = evaluator.line, np.array([policy], float)
    settle = float(warmup.automatic(line, policies)[0])
    fill_rate = Blueprint(APPROXIMATION, line).make().evaluate(policies)["fill_rate"].item()
    wanted = [8 * settle, STOCKOUTS / max(1 - fill_rate, 1e-9), 200 * line.demand.cv**2]
    for station in line.stations:
        wanted.append(200 * station.time.cv**2)
        if station.breakdowns:
            wanted.append(FAILURES * station.breakdowns.mean_uptime / station.time.mean)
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
    burst = 1 / min(1, max(abs(1 - line.rate / line.capacity), 0.1))
    return (bounds.margin(line) + line.economics.late_penalty) * line.rate * burst / length
