"""Between universal time and the clock on the wall in a time zone, both in seconds since 1970."""

import numpy as np
import pandas as pd

from evaluators.common import Array
from studies.common.units import DAY
from studies.measured.reading import warn
from tuner import InputError

# pandas knows a zone's rules only for some centuries, and 9999 often stands for "never".
EARLIEST = -70 * 365 * DAY
LATEST = 200 * 365 * DAY


def local_of(universal: Array, zone: str) -> Array:
    """What the clocks of the zone showed at each moment."""
    return np.asarray(universal + _offsets(universal, zone))


def universal_of(local: Array, zone: str) -> Array:
    """The moments of one row of stamps, or of a row of starts and a row of ends.

    An hour comes twice when the clocks go back. A span in it is taken to be as short as it can be,
    and a lone stamp to be the first, unless the order of the rows shows it to be the second.
    """
    old = local - _offsets(local - DAY, zone)
    new = local - _offsets(local + DAY, zone)
    old_fits = abs(local_of(old, zone) - local) < 1
    new_fits = abs(local_of(new, zone) - local) < 1
    first = np.where(new_fits & ~old_fits, new, old)
    second = np.where(new_fits, new, first)
    unclear = (first != second) | (~old_fits & ~new_fits)
    unclear &= ~np.isnan(local)
    if not unclear.any():
        return first
    example = str(np.datetime64(int(local[unclear][0]), "s")).replace("T", " ")
    warn(
        f"stamps in the hour that a change of clocks repeats or skips: {unclear.sum():,}, such as "
        f"{example}. They were read, but may be an hour out; an offset like +01:00 settles that"
    )
    if len(local) == 1:
        return _in_order(first[0], second[0])[None]
    end = np.where(first[1] < first[0], second[1], first[1])
    return np.array([np.where(second[0] <= end, second[0], first[0]), end])


def _in_order(first: Array, second: Array) -> Array:
    """In a log that is otherwise sorted, a stamp that steps back is in the hour's second pass."""
    steps = np.diff(first[first == second])
    if (steps < 0).any() and (steps > 0).any():
        return first
    way = -1 if (steps < 0).any() else 1
    chosen = first[::way].copy()
    later = second[::way]
    for k in np.flatnonzero(later[1:] > chosen[1:]) + 1:
        if chosen[k] < chosen[k - 1] <= later[k]:
            chosen[k] = later[k]
    return chosen[::way]


def _offsets(universal: Array, zone: str) -> Array:
    seconds = np.clip(np.nan_to_num(universal), EARLIEST, LATEST).astype(np.int64)
    moments = pd.DatetimeIndex(seconds.ravel().astype("M8[s]"))
    try:
        there = moments.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    except (KeyError, ValueError, OSError):
        raise InputError(f"unknown time zone {zone!r}; write one like Europe/Athens") from None
    return np.asarray((there - moments).total_seconds()).reshape(universal.shape)
