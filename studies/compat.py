"""What exists only so that the runs of earlier releases keep their ids and can still be shown."""

import math

from studies.records import AnyTuning
from tuner.records import Interval

# A run's id hashes the options of release 1.0 whatever their values, and any later option only if
# it differs from its default. So adding an option changes the id of no stored run.
OPTIONS_OF_1_0 = (
    "evaluator",
    "strategy",
    "replications",
    "customers",
    "warmup",
    "budget",
    "tolerance",
    "confidence",
    "start",
    "seed",
)


def unpaired_gain(row: AnyTuning, first: AnyTuning) -> Interval:
    """Estimate how much more a row of a sweep earns than the first row.

    Release 1.0 did not store this paired difference. The two profits are taken to be independent,
    so the half-widths of their confidence intervals add in quadrature.
    """
    if row is first:
        return Interval(mean=0.0, half_width=0.0)
    difference = row.profit.mean - first.profit.mean
    half_width = math.hypot(row.profit.half_width or 0, first.profit.half_width or 0)
    return Interval(mean=difference, half_width=half_width)
