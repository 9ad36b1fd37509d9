"""Simulated time is counted in whole ticks, so that no rounding decides a tie.

A tick is about a billionth of the line's longest mean time. It is chosen to divide the fixed and
the measured times, which makes every sum of them exact, in both simulators alike.
"""

from fractions import Fraction

from evaluators.model.distributions import Deterministic
from evaluators.model.hours import WEEK, open_share
from evaluators.model.line import Line

MOST_TICKS = 2**31  # in the longest mean time; doubles then count 2^22 such times exactly
FINEST_RATIO = 10**7


def ticks_per_unit(line: Line) -> float:
    repairs = [at.breakdowns.repair for at in line.stations if at.breakdowns]
    times = [line.demand, *(at.time for at in line.stations), *repairs]
    longest = max(line.demand.mean, *(at.occupancy for at in line.stations))
    if line.week:
        longest = max(1 / line.rate, *(at.occupancy / open_share(at.hours) for at in line.stations))
        longest, times = max(longest, line.week / 1024), [Deterministic(line.week / WEEK), *times]
    atoms = [atom for time in times for atom in time.atoms() if atom * MOST_TICKS > longest]
    unit = atoms[0] if atoms else longest
    for atom in sorted(atoms, key=lambda atom: _divisions(atom / unit)):
        finer = unit / _divisions(atom / unit)
        if longest / finer <= MOST_TICKS:
            unit = finer
    while longest / unit <= MOST_TICKS / 2:
        unit /= 2
    return 1 / unit


def _divisions(ratio: float) -> int:
    """The ratio's denominator, or 1 if it is no plain fraction."""
    for limit in (10**2, 10**4, FINEST_RATIO):
        fraction = Fraction(ratio).limit_denominator(limit)
        if abs(float(fraction) - ratio) <= 1e-14 * ratio:
            return fraction.denominator
    return 1
