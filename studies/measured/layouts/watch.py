"""The readings of a stopwatch that was never reset."""

import numpy as np

from evaluators.common import Array
from studies.measured.reading import warn

FEWEST = 8  # readings that only rise, from which that is no chance
LATE = 3  # times the longest other, from which the first reading is no time of its own


def is_running(readings: Array) -> bool:
    """Readings are by station and cycle."""
    known = readings.T[~np.isnan(readings.T)]
    steps = np.diff(known)
    return (
        min(readings.shape) > 1
        and len(known) >= FEWEST
        and bool((steps >= 0).all() and (steps > 0).mean() > 0.8)
    )


def differences(readings: Array) -> Array:
    """A missing reading costs its own time and the next."""
    whole = readings[:, ~np.isnan(readings).any(axis=0)]
    order = np.argsort(whole.sum(axis=1), kind="stable")  # the columns may stand in another
    through = np.diff(readings[order].T.ravel(), prepend=0).reshape(readings.T.shape).T
    apart = np.diff(readings[order], prepend=0)
    times, firsts = through, 1
    if (through < 0).mean() > 0.2 and not (apart < 0).any():
        warn("the readings rise only down each column, so each was taken to have its own watch")
        times, firsts = apart, len(readings)
    for own in times[:firsts]:
        if own[0] > LATE * np.fmax.reduce(own[1:], initial=0) > 0:
            warn("the watch did not start at 0, so its first reading gave no time")
            own[0] = np.nan
    return np.asarray(times.round(9)[np.argsort(order)])
