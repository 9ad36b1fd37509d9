"""Turning the readings of a stopwatch that was never reset (continuous timing) into times.

    Cut   Weld             Cut   Weld
    40    100       ->     40    60
    142   205              42    63

Arrays of readings and of times have the shape (stations, cycles), with NaN for a missing one.
"""

import numpy as np

from evaluators.common import Array
from studies.measured.reading import warn

MIN_READINGS = 8  # that never fall; fewer true times could rise by chance
# A first reading this many times the station's longest other time shows that the watch did not
# start at 0. A lower factor would drop first cycles that were merely slow.
LATE_START_FACTOR = 3


def is_running(readings: Array) -> bool:
    """Tell whether numbers never fall, and mostly rise, when they are read cycle by cycle."""
    in_sequence = readings.T[~np.isnan(readings.T)]
    steps = np.diff(in_sequence)
    if min(readings.shape) <= 1 or len(in_sequence) < MIN_READINGS:
        return False
    return bool((steps >= 0).all() and (steps > 0).mean() > 0.8)


def differences(readings: Array) -> Array:
    """Subtract from each reading the one before it.

    One watch is taken to run through all the stations of each cycle, unless the readings rise only
    within each station. A missing reading costs its own time and the next.
    """
    # The columns may stand in another order than the one in which the watch was read.
    complete_cycles = readings[:, ~np.isnan(readings).any(axis=0)]
    station_order = np.argsort(complete_cycles.sum(axis=1), kind="stable")
    ordered = readings[station_order]

    steps = np.diff(ordered.T.ravel(), prepend=0)
    with_one_watch = steps.reshape(ordered.T.shape).T
    with_own_watches = np.diff(ordered, prepend=0)
    if (with_one_watch < 0).mean() > 0.2 and not (with_own_watches < 0).any():
        warn("the readings rise only down each column, so each was taken to have its own watch")
        times = with_own_watches
        watch_count = len(readings)
    else:
        times = with_one_watch
        watch_count = 1

    for station_times in times[:watch_count]:
        longest_other = np.fmax.reduce(station_times[1:], initial=0)
        if station_times[0] > LATE_START_FACTOR * longest_other > 0:
            warn("the watch did not start at 0, so its first reading gave no time")
            station_times[0] = np.nan
    original_order = np.argsort(station_order)
    return np.asarray(times.round(9)[original_order])
