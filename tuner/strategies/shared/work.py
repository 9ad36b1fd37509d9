"""Dividing a search's work among its phases, whether a budget or a cap on work limits it."""

import math
from collections.abc import Callable
from dataclasses import replace

from tuner.protocol import Batch, Problem

UNPAID_REPLICATION = range(2**30 + 1, 2**30 + 2)  # no search reaches it, so it has its full price


def with_share_of_work(problem: Problem, share: float) -> Problem:
    """Return the problem with only this share of the work that is left to it now."""
    yardstick = _yardstick(problem)
    withheld = (1 - share) * problem.affords(yardstick)
    if not math.isfinite(withheld):
        return problem

    def affords(*batches: Batch) -> float:
        times_affordable = problem.affords(*batches)
        if math.isinf(times_affordable):
            return times_affordable
        left = problem.affords(yardstick)
        if left <= withheld:
            return 0.0
        return times_affordable * (1 - withheld / left)

    return replace(problem, affords=affords)


def meter_of_work(problem: Problem) -> Callable[..., float]:
    """Return a function that gives the share of the work now left that has since been used.

    That function also counts any batches that it is given, as if they were paid for.
    """
    yardstick = _yardstick(problem)
    at_first = problem.affords(yardstick)

    def used(*batches: Batch) -> float:
        if math.isinf(at_first):
            return 0.0
        left = problem.affords(yardstick)
        if not left:
            return 1.0
        for_batches = left / problem.affords(*batches) if batches else 0.0
        return 1 - (left - for_batches) / at_first

    return used


def _yardstick(problem: Problem) -> Batch:
    """Return a batch of a fixed price, in which work is measured."""
    # One that the objective gives for nothing would be no measure, so two points are priced.
    last_point = problem.space.at([count - 1 for count in problem.space.shape])
    return Batch([problem.start, tuple(last_point)], UNPAID_REPLICATION)
