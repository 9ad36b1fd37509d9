"""All that exists only so that the runs of earlier releases keep their ids and still show."""

import math

from studies.records import Tuning
from tuner.records import Interval

# A run's id hashes the options of release 1.0 whatever their values, and any other only if set.
OPTIONS_OF_1_0 = (
    *("evaluator", "strategy", "replications", "customers", "warmup"),
    *("budget", "tolerance", "confidence", "start", "seed"),
)


def unpaired_gain(row: Tuning, first: Tuning) -> Interval:
    """Work out a row's gain over the first of its sweep, which release 1.0 did not store."""
    if row is first:
        return Interval(mean=0.0, half_width=0.0)
    half_width = math.hypot(row.profit.half_width or 0, first.profit.half_width or 0)
    return Interval(mean=row.profit.mean - first.profit.mean, half_width=half_width)
