"""What the race does when the budget cannot pay for its first stage.

It climbs as `local` does, and then estimates the answer's value on fresh replications. The ceiling,
which no point can beat, less a lower confidence bound on that value is a bound on the optimality
gap. It is valid, if loose.
"""

from dataclasses import replace

import numpy as np

from tuner.inference import cautious_scores, confidence_half_width
from tuner.protocol import INFEASIBLE, Batch, Problem, Recommendation, Steps
from tuner.strategies.local import local
from tuner.strategies.race.stages import FIRST_STAGE
from tuner.strategies.shared.boxes import Boxes

FIRST_FRESH_REPLICATION = 2**30 + 2  # no climb gets this far, so its choice cannot bias the check
# The check gets one evaluation in this many. More would narrow the bound, but shorten the climb.
BUDGET_PER_CHECK_REPLICATION = 20


def climb_and_bound(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """Climb to a good point, and bound its optimality gap by the problem's ceiling.

    The answer is capped and has no bound if the problem has no ceiling, if the check cannot be paid
    for, or if the point is not shown to meet the constraints.
    """
    fresh = _fresh_replications(problem)
    climbed = yield from local(_with_check_reserved(problem, fresh), rng)
    point = np.asarray(climbed.point)

    check = Batch(point[None], fresh, best=point)
    if not problem.bounds or problem.affords(check) < 1:
        return Recommendation(point, capped=True)
    results = yield check
    alpha = 1 - problem.confidence
    (score,) = cautious_scores(results, alpha)
    if score <= INFEASIBLE:
        return Recommendation(point, capped=True)

    allowance = problem.rare_events.allowance(tuple(point), len(fresh), alpha / 2)
    (mean,) = results.means
    (half_width,) = confidence_half_width(results.values, alpha, problem.rare_loss, allowance)
    lower_bound = mean - half_width
    gap_bound = max(0.0, Boxes(problem).ceiling(0) - lower_bound)
    return Recommendation(point, gap_bound, capped=gap_bound > problem.tolerance(mean))


def _fresh_replications(problem: Problem) -> range:
    """Return the replications on which the climb's answer is checked."""
    count = FIRST_STAGE
    if problem.budget:
        affordable = max(2, problem.budget // BUDGET_PER_CHECK_REPLICATION)
        count = min(count, affordable)
    return range(FIRST_FRESH_REPLICATION, FIRST_FRESH_REPLICATION + count)


def _with_check_reserved(problem: Problem, fresh: range) -> Problem:
    """Return the problem with the cost of the check held back from what it can afford."""
    check = Batch([problem.start], fresh)
    if not problem.bounds:
        reserve = []
    elif problem.budget:
        reserve = [check]
    else:  # under a cap on work, the answer may be dearer to evaluate than the start
        reserve = [check, check]

    def affords(*batches: Batch) -> float:
        return problem.affords(*reserve, *batches)

    return replace(problem, affords=affords)
