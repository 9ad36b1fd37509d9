"""The optimality gap that a run accepts, and what its record says of that.

Unless the user gives a tolerance, a race reaches the model's *usual* one where a few seconds' worth
of work will do that. Elsewhere it settles for a *wider* one: a share of the *shortfall*, which is
the distance from the best profit found to the ceiling, and so all that could still be gained.
"""

from dataclasses import replace
from functools import partial

from evaluators.theory.model import Model
from studies.records import AnyTuning
from tuner import Problem
from tuner.protocol import WiderTolerance

# The nominal seconds that a search may spend on the usual tolerance, and those of a side search.
QUICK_SECONDS = 3.0
QUICK_SECONDS_OF_SIDES = 0.5
SHARE_OF_SHORTFALL = 0.03
SHARE_OF_DATA_ERROR = 0.1
# Where the profit may jump, a race simulates every close rival by itself. So that it still ends in
# seconds, it accepts this many times the usual optimality gap.
TOLERANCES_WITH_JUMPS = 10


def usual(model: Model, given: float | None, best_profit: float) -> float:
    """Return the user's tolerance, or else the model's default at this best profit."""
    if given is not None:
        return given
    if model.may_jump:
        return TOLERANCES_WITH_JUMPS * model.tolerance(best_profit)
    return model.tolerance(best_profit)


def wider(model: Model, share: float, best_profit: float) -> float:
    """Return a share of the shortfall, or the usual tolerance if that is more."""
    return max(usual(model, None, best_profit), share * model.shortfall(best_profit))


def settling(problem: Problem, model: Model, seconds: float, cap: float) -> Problem:
    """Let a search with this cap on work settle for the wider tolerance after so many seconds."""
    tolerance = partial(wider, model, SHARE_OF_SHORTFALL)
    return replace(problem, wider=WiderTolerance(tolerance, share=min(1.0, seconds / cap)))


def note_wider(record: AnyTuning, model: Model) -> None:
    """Record the wider tolerance, if the usual one was not reached and this one is more."""
    within = record.guarantee.within
    widened = wider(model, SHARE_OF_SHORTFALL, record.profit.mean)
    if within is not None and within > record.tolerance and widened > record.tolerance:
        record.tolerance = widened
        record.tolerance_of = "shortfall"


def note_data_error(record: AnyTuning) -> None:
    """Call a capped run done, if its bound is small beside the error of the data."""
    within = record.guarantee.within
    if record.status != "capped" or record.stopped or within is None or not record.data_error:
        return
    accepted = SHARE_OF_DATA_ERROR * record.data_error.within
    if within <= accepted:
        record.status = "done"
        record.tolerance = accepted
        record.tolerance_of = "data_error"
