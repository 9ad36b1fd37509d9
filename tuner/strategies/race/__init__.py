"""The race: ranking and selection with branch and bound, and a bound on the optimality gap.

Start with elimination.py, which holds the main loop. It draws on:

- stages.py, for the replications of each stage and its share of the chance of error;
- splitting.py, for which boxes to split;
- attainable.py, for what to aim at when rare events put the tolerance out of reach;
- fallback.py, for a budget too small to race on.
"""

from tuner.strategies.race.elimination import race
from tuner.strategies.race.stages import FIRST_STAGE

__all__ = ["FIRST_STAGE", "race"]
