"""Which boxes of a race to split, and when.

A box's width adds to its lead. That does no harm while it is small beside the tolerance, or beside
how far the box lags. New corners need all earlier replications, so a last width is set early.
"""

import math

import numpy as np

from tuner.space import Array
from tuner.strategies.shared.boxes import Mask
from tuner.strategies.shared.survivors import Counts, Survivors

LAID_OUT = 16  # replications, at which boxes get their last width
ERRORS = 3  # standard errors that a width may add before that
WIDEST, FINEST = 0.5, 0.4  # in tolerances: what a width may add, and what once it is split
WIDEST_BEHIND, FINEST_BEHIND = 0.8, 0.7  # the same, as shares of how far the box lags
NEARLY = 0.6  # the bound, in tolerances, from which a box is split along with others
ONE_STAGE = 0.75  # what is left of a margin after it


def splits(field: Survivors, unsettled: Mask, tolerance: float) -> tuple[Mask, Array, Counts]:
    """The boxes whose width keeps them in doubt, their pieces, and the counts of those."""
    count, width = field.counts[field.leader], field.lead - field.reached
    behind = np.where(np.isfinite(width), np.maximum(-field.reached - field.error, 0), 0)
    noise = field.error * np.where(field.lead > 0, ERRORS, 2 * ERRORS) * (count < LAID_OUT)
    widest = np.maximum(np.maximum(WIDEST * tolerance, WIDEST_BEHIND * behind), 1.5 * noise)
    enough = np.maximum(np.maximum(FINEST * tolerance, FINEST_BEHIND * behind), noise)
    wide = field.alive & field.hopeful & ~field.geometry.are_points(field.boxes)
    split = unsettled & wide & (width > widest)
    if count > LAID_OUT:  # the replications that noise needs anyway may settle a narrow one
        margin = np.maximum(field.bound - field.lead, 1e-300)
        narrowed = np.where(split, np.minimum(field.lead, field.reached + enough), field.lead)
        with np.errstate(over="ignore"):  # a margin of 0 gives infinity, which is clipped
            needed = (tolerance - narrowed) / margin
        left = np.clip(needed[unsettled].min(initial=1), 0, ONE_STAGE)
        split &= (field.lead + left * margin > tolerance) | (
            width > tolerance + FINEST_BEHIND * behind
        )
    if split.any():
        split |= wide & (field.bound > NEARLY * tolerance) & (width > enough)
    pieces, counts = [field.boxes[:0]], [field.counts[:0]]
    for k in np.flatnonzero(split):
        blindly = math.isinf(width[k])  # no corner meets the constraints
        pieces.append(
            field.geometry.split(field.boxes[k], field.excess[k], enough[k] + 1e-300, blindly)
        )
        counts.append(np.full(len(pieces[-1]), field.counts[k]))
    return split, np.concatenate(pieces), np.concatenate(counts)
