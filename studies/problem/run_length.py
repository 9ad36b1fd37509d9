"""The run length: how many customers a replication measures, where the options do not say.

A replication must be long enough for its mean to be near normal and to include some stockouts, and
short enough that all the replications fit the evaluator's cap on work. The model's theory gives the
length that is wanted (`Model.shortest_run`, `Model.race_length`). This module weighs it against the
cost, and rounds it to `SHORTEST_RUN` times a power of two, or to whole years if they matter.

The warm-up comes before these customers, and is sized by `evaluators.theory.warmup`.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from evaluators import Evaluator, Line, Simulator
from evaluators.function import receives_argument
from evaluators.model.products import ProductLine
from evaluators.theory import peaks
from studies.problem import forecast
from studies.problem.evaluator import Blueprint
from studies.problem.objective import LineObjective
from tuner.session import Session
from tuner.space import Point

# In customers.
SHORTEST_RUN = 2_500
MOST_HALVINGS = 2  # of that, where the work allows no more
LONGEST_RUN = 1_280_000
LONGEST_SLOW_RUN = 20_000
# The customers who find no stock that a replication should see. More make the measures of service
# nearer to normal, and make the runs longer where stockouts are rare.
STOCKOUTS_WANTED = 100
# In nominal seconds, for one replication of one policy in a race that should end in seconds: the
# most that a run is lengthened to for its tolerance, and for the line's own slow swings.
QUICK_EVALUATION = 2e-3
LONGEST_QUICK_EVALUATION = 5e-3
POLICIES_IN_PASS = 20  # that are taken to share the cost of drawing a replication
WARMUPS_IN_QUICK_RUN = 2  # which it may last in any case
SECONDS_TO_EVALUATE = 2.5  # nominal, for all the replications of `evaluate` on a fast simulator


def for_a_race(
    chosen: Blueprint, policy: Point, tolerance: Callable[[float], float], is_quick: bool
) -> int | None:
    """Return a run length with which ranking and selection needs a few hundred replications.

    Args:
        chosen: The evaluator.
        policy: The forecast of the best policy.
        tolerance: A function from the best profit to the optimality gap that is accepted.
        is_quick: Whether the race may settle for a wider gap, and should end in seconds.

    Returns:
        The customers, or None if the model has no theory for this.
    """
    lengths = chosen.model.race_length(chosen.make(), policy, tolerance)
    if lengths is None:
        return None
    wanted, affordable = lengths
    if is_quick:
        seconds = _seconds_per_customer(chosen, policy)
        warmup = float(chosen.model.warmup(np.array([policy], float))[0])
        wanted = min(wanted, max(QUICK_EVALUATION / seconds, chosen.model.shortest_run(policy)))
        affordable = min(
            affordable, max(LONGEST_QUICK_EVALUATION / seconds, WARMUPS_IN_QUICK_RUN * warmup)
        )
    return _standard_length(wanted, most=min(LONGEST_RUN, affordable))


def _seconds_per_customer(chosen: Blueprint, policy: Point) -> float:
    """Return the nominal seconds that one more customer adds to a policy's part of a pass."""
    policies = np.array([policy], float)
    shorter, longer = (replace(chosen, customers=n * SHORTEST_RUN).make() for n in (1, 2))
    added = longer.seconds(policies)[0] - shorter.seconds(policies)[0]
    added += (longer.overhead - shorter.overhead) / POLICIES_IN_PASS
    return max(float(added) / SHORTEST_RUN, 1e-12)


def for_one_policy(chosen: Blueprint, policy: Point, replications: int) -> int:
    """Return a run length with which so many replications of one policy take a few seconds."""
    customers = for_evaluations(chosen, policy, replications)
    evaluator = chosen.make()
    if not (evaluator.fast and isinstance(evaluator, Simulator)) or chosen.line.year:
        return customers
    per_customer = evaluator.pace() + evaluator.overhead / evaluator.customers
    warmup = float(chosen.model.warmup(np.array([policy], float))[0])
    most = max(SECONDS_TO_EVALUATE / replications / per_customer - warmup, warmup)
    return min(customers, _standard_length(most, most))


def for_evaluations(chosen: Blueprint, policy: Point, evaluations: int) -> int:
    """Return a run length, in customers, that sees the stockouts near this policy.

    It is no longer than lets this many evaluations fit the evaluator's cap on work.
    """
    evaluator = chosen.make()
    most = _longest_affordable(chosen, evaluator, policy, evaluations)
    wanted = chosen.model.shortest_run(policy)
    # The pilot run is worth making only if stockouts could still lengthen the result.
    if _standard_length(wanted, most) < _standard_length(most, most):
        stockout_share = max(_stockout_share(chosen, evaluator, policy), 1e-9)
        wanted = max(wanted, STOCKOUTS_WANTED / stockout_share)
    return in_whole_years(chosen.line, _standard_length(wanted, most))


def in_whole_years(line: Line, customers: int) -> int:
    """Round a run to whole years, where they matter. A simulator of products does that itself."""
    if isinstance(line, ProductLine):
        return customers
    return peaks.in_whole_years(line, customers)


def _longest_affordable(
    chosen: Blueprint, evaluator: Evaluator, policy: Point, evaluations: int
) -> float:
    """Return the longest run that fits the cap on work. One as long as its warm-up is allowed."""
    longest = float(LONGEST_SLOW_RUN)
    if evaluator.fast:
        longest = float(LONGEST_RUN)
    if not isinstance(evaluator, Simulator):  # its cost for each customer is not known
        return longest
    policies = np.array([policy], float)
    warmup = float(chosen.model.warmup(policies)[0])
    affordable = evaluator.work_cap / evaluations / evaluator.pace() - warmup
    return min(longest, max(affordable, warmup))


def _stockout_share(chosen: Blueprint, evaluator: Evaluator, policy: Point) -> float:
    """Return the share of customers who find no stock in a pilot run, or 1 if it cannot be told."""
    pilot = forecast.pilot(chosen)
    if pilot.plugin is chosen.plugin and not evaluator.fast:
        if not receives_argument(evaluator, "customers"):  # it cannot be asked for a short run
            return 1.0
        pilot = replace(pilot, customers=SHORTEST_RUN)
    objective = LineObjective(pilot)
    session = Session()
    points = np.array([policy], float)
    outputs = session.run(session.runner.outputs(objective, points, range(1)))
    fill_rate = objective.metrics(points, outputs).get("fill_rate")
    if fill_rate is None:
        return 1.0
    return 1 - fill_rate.item()


def _standard_length(wanted: float, most: float) -> int:
    """Round up to `SHORTEST_RUN` times a power of two, or down where that would pass `most`.

    With only a few lengths in use, similar studies share their stored results.
    """
    doublings_wanted = math.ceil(math.log2(wanted / SHORTEST_RUN))
    doublings_allowed = math.log2(most / SHORTEST_RUN)
    doublings = int(min(doublings_wanted, doublings_allowed))
    if doublings_allowed < 0:  # then even the shortest run takes too much work
        return SHORTEST_RUN >> min(math.ceil(-doublings_allowed), MOST_HALVINGS)
    return SHORTEST_RUN << max(0, doublings)
