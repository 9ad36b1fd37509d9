"""The branching rule of the race: which boxes to split, and how finely.

A box is compared with the leader through an upper bound on all of its points, so its width makes it
look better than any point in it. That does no harm while the excess is small beside the tolerance,
beside how far the box lags, or beside its noise. A box that is split before the noise has fallen
may turn out to lag, and its pieces were then simulated in vain. But new corners need all the
earlier replications, so a box should get its final width some stages before the end.

The rule only affects the cost of a race. The guarantee holds however the boxes are split.

Each of these arrays has an entry for every rival, in the units of the objective:
    excess: The mean of the box's upper bound less the mean of its best feasible corner. It is
        infinite if no corner seems feasible.
    lag: How far that corner is behind the leader, less one standard error; never negative.
    allowed_excess: The excess up to which a box is left whole.
    piece_excess: The excess that the pieces of a split box should have.
"""

import math
from typing import NamedTuple

import numpy as np

from tuner.space import Array, Mask
from tuner.strategies.shared.boxes import TINY
from tuner.strategies.shared.survivors import Counts, Survivors

# Up to so many replications, a new corner is cheap, and boxes are split freely.
CHEAP_CORNERS_UNTIL = 16

# In each pair below, larger numbers save corners, but leave less of the tolerance for noise, which
# then costs replications. Pieces aim below what is allowed, so that they need no second split.
ALLOWED_IN_TOLERANCES = 0.5
PIECE_IN_TOLERANCES = 0.4
ALLOWED_IN_LAGS = 0.8
PIECE_IN_LAGS = 0.7
# An excess may also hide in the noise, counted in half-widths of the box's confidence bound.
ALLOWED_IN_HALF_WIDTHS = 0.4
PIECE_IN_HALF_WIDTHS = 0.2

# In tolerances: a settled box with a bound above this is split along with others, to save a round.
NEARLY_UNSETTLED = 0.6
HALF_WIDTH_AFTER_A_STAGE = 0.75  # roughly the fraction of a half-width that one more stage leaves


class Splits(NamedTuple):
    """The boxes to split in one round.

    Attributes:
        is_split: Whether each rival is to be replaced by its pieces.
        pieces: All the pieces, with a box in each row.
        counts: For each piece, the replications of the box that it came from.
    """

    is_split: Mask
    pieces: Array
    counts: Counts


def plan_splits(survivors: Survivors, unsettled: Mask, tolerance: float) -> Splits:
    """Choose the boxes whose width keeps them in doubt, and cut them up, without entering them.

    Args:
        survivors: The rivals, as last compared with the leader.
        unsettled: Which of them are still in doubt.
        tolerance: The bound on the optimality gap that the race aims at.
    """
    excess = survivors.mean_difference - survivors.corner_difference
    lag = np.maximum(-survivors.corner_difference - survivors.standard_error, 0)
    lag = np.where(np.isfinite(excess), lag, 0)
    allowed_excess, piece_excess = _excess_thresholds(survivors, lag, tolerance)

    is_point = survivors.geometry.are_points(survivors.boxes)
    can_split = survivors.alive & survivors.seems_feasible & ~is_point
    is_split = unsettled & can_split & (excess > allowed_excess)

    if survivors.leader_count > CHEAP_CORNERS_UNTIL:
        # New corners are dear by now, so a box is spared if replications alone may settle it.
        stays_unsettled = _stays_unsettled(survivors, unsettled, is_split, piece_excess, tolerance)
        is_far_too_wide = excess > tolerance + PIECE_IN_LAGS * lag
        is_split &= stays_unsettled | is_far_too_wide

    if is_split.any():
        is_nearly_unsettled = survivors.upper_bound > NEARLY_UNSETTLED * tolerance
        is_split |= can_split & is_nearly_unsettled & (excess > piece_excess)
    return _cut(survivors, is_split, excess, piece_excess)


def _excess_thresholds(survivors: Survivors, lag: Array, tolerance: float) -> tuple[Array, Array]:
    """Return `allowed_excess` and `piece_excess`: the most that tolerance, lag or noise excuses."""
    half_width = survivors.upper_bound - survivors.mean_difference
    allowed_excess = np.maximum(ALLOWED_IN_TOLERANCES * tolerance, ALLOWED_IN_LAGS * lag)
    allowed_excess = np.maximum(allowed_excess, ALLOWED_IN_HALF_WIDTHS * half_width)
    piece_excess = np.maximum(PIECE_IN_TOLERANCES * tolerance, PIECE_IN_LAGS * lag)
    piece_excess = np.maximum(piece_excess, PIECE_IN_HALF_WIDTHS * half_width)
    # A corner that is ahead, but not yet shown to be feasible, keeps the bound at least so wide.
    lead = survivors.corner_difference[survivors.alive].max(initial=0)
    allowed_excess = np.maximum(allowed_excess, ALLOWED_IN_TOLERANCES * lead)
    piece_excess = np.maximum(piece_excess, PIECE_IN_TOLERANCES * lead)
    return allowed_excess, piece_excess


def _stays_unsettled(
    survivors: Survivors, unsettled: Mask, is_split: Mask, piece_excess: Array, tolerance: float
) -> Mask:
    """Return which boxes, if left whole, would outlast the replications that are needed anyway.

    Even with every planned split made, the half-widths must shrink by some fraction before the
    hardest rival comes within the tolerance. This asks whose bound would then still be outside it.
    """
    difference = survivors.mean_difference
    half_width = np.maximum(survivors.upper_bound - difference, TINY)
    difference_of_pieces = np.minimum(difference, survivors.corner_difference + piece_excess)
    difference_after_splits = np.where(is_split, difference_of_pieces, difference)

    with np.errstate(over="ignore"):  # a half-width of 0 gives infinity, which is clipped
        fraction_needed = (tolerance - difference_after_splits) / half_width
    hardest = fraction_needed[unsettled].min(initial=1)
    fraction_left = np.clip(hardest, 0, HALF_WIDTH_AFTER_A_STAGE)
    future_bound = difference + fraction_left * half_width
    return np.asarray(future_bound > tolerance)


def _cut(survivors: Survivors, is_split: Mask, excess: Array, piece_excess: Array) -> Splits:
    """Cut up the chosen boxes."""
    # The empty first entries give the right shapes when nothing is split.
    all_pieces = [survivors.boxes[:0]]
    counts = [survivors.counts[:0]]
    for index in np.flatnonzero(is_split):
        has_no_feasible_corner = math.isinf(excess[index])
        pieces = survivors.geometry.split(
            survivors.boxes[index],
            survivors.excess[index],
            allowed_excess=piece_excess[index] + TINY,
            blindly=has_no_feasible_corner,
        )
        all_pieces.append(pieces)
        counts.append(np.full(len(pieces), survivors.counts[index]))
    return Splits(is_split, np.concatenate(all_pieces), np.concatenate(counts))
