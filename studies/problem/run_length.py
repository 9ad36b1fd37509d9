"""How many customers a replication measures, where the options do not say."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from evaluators import Evaluator, Simulator
from evaluators.function import is_given
from studies.problem import forecast
from studies.problem.evaluator import Blueprint
from studies.problem.objective import LineObjective
from tuner.session import Session
from tuner.space import Point

SHORTEST = 2_500
LONGEST = 1_280_000
LONGEST_IF_SLOW = 20_000
STOCKOUTS = 100  # customers who find no stock, that a replication should see


def for_a_race(chosen: Blueprint, policy: Point, tolerance: Callable[[float], float]) -> int | None:
    """Return a length with which a race needs a few hundred replications, if the model can tell."""
    lengths = chosen.model.race_length(chosen.make(), policy, tolerance)
    if lengths is None:
        return None
    wanted, affordable = lengths
    return _rounded(wanted, min(LONGEST, affordable))


def for_evaluations(chosen: Blueprint, policy: Point, evaluations: int) -> int:
    """Return a length that sees the rare events near this policy.

    It is no longer than lets this many evaluations fit the evaluator's cap on work.
    """
    evaluator = chosen.make()
    most = float(LONGEST if evaluator.fast else LONGEST_IF_SLOW)
    if isinstance(evaluator, Simulator):
        warmup = float(chosen.model.warmup(np.array([policy], float))[0])
        affordable = evaluator.work_cap / evaluations / evaluator.pace() - warmup
        most = min(most, max(affordable, warmup))
    wanted = chosen.model.shortest_run(policy)
    if _rounded(wanted, most) < _rounded(most, most):  # or else stockouts cannot make it longer
        wanted = max(wanted, STOCKOUTS / max(_stockout_share(chosen, evaluator, policy), 1e-9))
    return _rounded(wanted, most)


def _stockout_share(chosen: Blueprint, evaluator: Evaluator, policy: Point) -> float:
    """The share of customers who find no stock in a pilot run, or 1 if that cannot be told."""
    pilot = forecast.pilot(chosen)
    if pilot.plugin is chosen.plugin and not evaluator.fast:
        if not is_given(evaluator, "customers"):
            return 1.0
        pilot = replace(pilot, customers=SHORTEST)
    objective = LineObjective(pilot)
    session = Session()
    points = np.array([policy], float)
    outputs = session.run(session.runner.outputs(objective, points, range(1)))
    fill_rate = objective.metrics(points, outputs).get("fill_rate")
    return 1.0 if fill_rate is None else 1 - fill_rate.item()


def _rounded(wanted: float, most: float) -> int:
    """Round to one of a few fixed lengths, so that similar studies share their stored results."""
    doublings = min(math.ceil(math.log2(wanted / SHORTEST)), math.log2(most / SHORTEST))
    return SHORTEST << max(0, int(doublings))
