"""The race: ranking and selection with branch and bound, and a bound on the optimality gap."""

from tuner.strategies.race.elimination import FIRST_STAGE, race

__all__ = ["FIRST_STAGE", "race"]
