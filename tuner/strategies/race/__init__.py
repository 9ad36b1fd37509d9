"""The race: ranking and selection with branch and bound, and a bound on the optimality gap.

Start with elimination.py, which holds the main loop. It draws on:

- stages.py, for the replications of each stage and its share of the chance of error;
- splitting.py, for which boxes to split;
- tolerance.py, for when to settle for a wider tolerance;
- attainable.py, for what to aim at when rare events put the tolerance out of reach;
- fallback.py, for a budget too small to race on.

window.py decides what to race where the objective may jump.
"""

from dataclasses import replace

import numpy as np

from tuner.protocol import Problem, Recommendation, Steps
from tuner.strategies.bounded import bounded
from tuner.strategies.race.elimination import Race
from tuner.strategies.race.fallback import climb_and_bound
from tuner.strategies.race.stages import FIRST_STAGE
from tuner.strategies.race.window import race_over_jumps
from tuner.strategies.shared.work import meter_of_work

__all__ = ["FIRST_STAGE", "race"]


def race(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """Find the best point under noise, with a statistical bound on its optimality gap.

    An exact problem is handed to `bounded`. If the budget cannot pay for the first stage, it climbs
    instead, and only the ceiling bounds the gap. If the objective may jump and the space is
    large, the bound is a `window` in place of `within`.

    Args:
        problem: The problem. Its `replications`, if given, are those of the first stage.
        rng: Only passed on to those other searches; the race itself draws nothing.

    Returns:
        The best point, with the bound as `within`. It is `capped` if the work ran out before the
        bound came within the tolerance, or before any point was shown to be feasible. If every
        point is shown to be infeasible, it is the nearest miss, with a bound of 0 and not capped.
    """
    if problem.exact:
        return (yield from bounded(problem, rng))
    if problem.wider:
        problem = replace(problem, wider=problem.wider._replace(used=meter_of_work(problem)))
    if problem.jumps:
        return (yield from race_over_jumps(problem, rng))
    procedure = Race(problem)
    first_step = procedure.plan_first_step()
    if first_step is None:
        return (yield from climb_and_bound(problem, rng))
    return (yield from procedure.run(first_step))
