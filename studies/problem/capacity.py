"""What a line can make by the chosen evaluator, where the model cannot say.

The evaluator is given more demand than the line can meet, and enough stock that the line never
lacks work. Its throughput is then the capacity.
"""

import math
from dataclasses import replace

import numpy as np

from evaluators import LineError
from evaluators.function import is_given
from evaluators.model.distributions import Exponential
from studies.problem.evaluator import Blueprint
from studies.problem.objective import LineObjective
from tuner.engine.runner import Job
from tuner.objective import FaultTolerantObjective
from tuner.session import Session
from tuner.space import Point

ITEMS, REPLICATIONS = 8_000, 4  # which give the capacity to about one per cent
FIRST_DEMAND = 2  # times the capacity that the stations' times alone would give
MOST_SOLD = 0.8  # the share of the demand; a line that sells more is given twice as much
MOST_ROUNDS = 6
WARMUPS_WITHOUT_ONE = 25  # a run this many warm-ups long has a bias of about one per cent


def measured(session: Session, chosen: Blueprint, policy: Point) -> Job[float | None]:
    """Return the capacity under this policy's extra variables.

    It is None if the model knows it already, or if the evaluator cannot show it.
    """
    if chosen.model.capacity is not None:
        return None
    evaluator = chosen.make()
    # An exact model, such as a Markov chain, may never end with so many parts in the line.
    if evaluator.exact or not all(is_given(evaluator, name) for name in ("line", "customers")):
        return None
    line = chosen.line
    saturating, warmup = chosen.model.saturating(policy)
    points = np.array([saturating], float)
    customers = math.ceil(ITEMS / line.sizes.mean)
    if not is_given(evaluator, "warmup"):  # it may count the stock that it starts with as made
        customers = max(customers, WARMUPS_WITHOUT_ONE * warmup)
    for doublings in range(MOST_ROUNDS):
        demand = FIRST_DEMAND * 2**doublings * line.capacity
        try:
            busy = replace(line, demand=Exponential(line.sizes.mean / demand), hours=None)
            objective = LineObjective(
                replace(chosen, line=busy, customers=customers, warmup=warmup)
            )
        except LineError:
            return None
        numbers = range(REPLICATIONS)
        outputs = yield from session.runner.outputs(
            FaultTolerantObjective(objective), points, numbers
        )
        if np.isnan(outputs).all(axis=-1).any():
            return None
        sold = objective.estimates(points[0], outputs[0], 0.95).get("throughput")
        if sold is None:
            return None
        if sold.mean <= MOST_SOLD * demand:
            return sold.mean
    return None
