"""Converting between universal time and the clock on the wall in a time zone.

Both are in seconds since 1970. A zone is named as in the IANA database, like Europe/Athens.
"""

import numpy as np
import pandas as pd

from evaluators.common import Array
from studies.common.units import DAY
from studies.measured.reading import warn
from tuner import InputError

# pandas knows a zone's rules only for some centuries, and the year 9999 often stands for "never".
# Moments outside this range take the offset at its nearer end.
EARLIEST = -70 * 365 * DAY
LATEST = 200 * 365 * DAY


def local_of(universal: Array, zone: str) -> Array:
    """Return what the clocks of the zone showed at each moment."""
    return np.asarray(universal + _utc_offsets(universal, zone))


def universal_of(local: Array, zone: str) -> Array:
    """Return the moments at which the clocks of the zone showed these times.

    An hour comes twice when the clocks go back. A span in it is taken to be as short as it can be.
    A lone timestamp is taken to be in the first pass, unless the order of the rows shows otherwise.
    The user is warned of times in that hour, and in the one that is skipped in spring.

    Args:
        local: Timestamps with the shape (1, rows), or starts and ends with the shape (2, rows).
        zone: The name of the time zone.
    """
    # Try the offsets of the day before and the day after, which differ near a change of clocks.
    by_old_offset = local - _utc_offsets(local - DAY, zone)
    by_new_offset = local - _utc_offsets(local + DAY, zone)
    old_fits = abs(local_of(by_old_offset, zone) - local) < 1
    new_fits = abs(local_of(by_new_offset, zone) - local) < 1
    first_pass = np.where(new_fits & ~old_fits, by_new_offset, by_old_offset)
    second_pass = np.where(new_fits, by_new_offset, first_pass)

    is_repeated = first_pass != second_pass
    is_skipped = ~old_fits & ~new_fits
    is_unclear = (is_repeated | is_skipped) & ~np.isnan(local)
    if not is_unclear.any():
        return first_pass
    first_unclear = np.datetime64(int(local[is_unclear][0]), "s")
    example = str(first_unclear).replace("T", " ")
    warn(
        f"stamps in the hour that a change of clocks repeats or skips: {is_unclear.sum():,}, such "
        f"as {example}. They were read, but may be an hour out; an offset like +01:00 settles that"
    )
    if len(local) == 1:
        return np.array([_choose_by_row_order(first_pass[0], second_pass[0])])

    early_start, early_end = first_pass
    late_start, late_end = second_pass
    end = np.where(early_end < early_start, late_end, early_end)
    start = np.where(late_start <= end, late_start, early_start)
    return np.array([start, end])


def _choose_by_row_order(first_pass: Array, second_pass: Array) -> Array:
    """In a log that is otherwise sorted, put a timestamp that steps back in the second pass."""
    steps = np.diff(first_pass[first_pass == second_pass])
    falls = (steps < 0).any()
    if falls and (steps > 0).any():  # the log is not sorted
        return first_pass
    direction = -1 if falls else 1
    chosen = first_pass[::direction].copy()  # the oldest first
    later = second_pass[::direction]
    for index in np.flatnonzero(later[1:] > chosen[1:]) + 1:
        if chosen[index] < chosen[index - 1] <= later[index]:
            chosen[index] = later[index]
    return chosen[::direction]


def _utc_offsets(universal: Array, zone: str) -> Array:
    """Return the seconds by which the zone was ahead of UTC at each moment."""
    seconds = np.clip(np.nan_to_num(universal), EARLIEST, LATEST).astype(np.int64)
    moments = pd.DatetimeIndex(seconds.ravel().astype("datetime64[s]"))
    try:
        on_the_wall = moments.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    except (KeyError, ValueError, OSError):
        raise InputError(f"unknown time zone {zone!r}; write one like Europe/Athens") from None
    offsets = (on_the_wall - moments).total_seconds()
    return np.asarray(offsets).reshape(universal.shape)
