"""The stages of a race: how many replications each has, and its share of the chance of error.

A race looks at its confidence bounds again and again, and each look can mislead it. So it looks
only at numbers of replications that are fixed in advance, and divides its chance of error, alpha,
among those stages and then among the bounds of each stage (Bonferroni).
"""

import numpy as np

from tuner.strategies.shared.survivors import RIVALS_TO_LEADER_ALPHA, Counts

# The replications of the first stage. More give a steadier variance, but every rival pays for them.
FIRST_STAGE = 8
FIRST_STAGE_FOR_BOXES = 4
# From this many replications on, a stage adds a half or a third, and no longer as many again.
# Small steps overshoot less, but each stage uses up some of alpha.
FINER_FROM = 16
MOST_REPLICATIONS = 2**17

# Most races end within the usual stages, so those get most of alpha, and narrower bounds.
USUAL_STAGES = 12
USUAL_STAGES_SHARE = 6 / 7
LATE_STAGES_SHARE = 1 / 7


class Stages:
    """The numbers of replications at which a race compares, such as 4, 8, 16, 24, 32, 48, 64.

    Attributes:
        first: The replications of the first stage.
        last: Those of the last stage, which lies beyond the point at which any race stops.
    """

    def __init__(self, first: int, alpha: float) -> None:
        """Lay out the stages from `first` replications, for a total chance of error `alpha`."""
        counts = [first]
        count = first
        while count < 2 * max(first, MOST_REPLICATIONS):
            if count < FINER_FROM:
                count *= 2
            else:
                power_of_two_below = 2 ** (count.bit_length() - 1)
                count += power_of_two_below // 2
            counts.append(count)
        self._counts = np.array(counts)
        self._alpha = alpha
        self.first = first
        self.last = count

    def after(self, count: int) -> int:
        """Return the replications of the first stage that has more than `count`."""
        index = np.searchsorted(self._counts, count, "right")
        return int(self._counts[index])

    def rounded_down(self, counts: Counts) -> Counts:
        """Return, for each count, the replications of the last stage that does not exceed it."""
        indices = np.searchsorted(self._counts, counts, "right") - 1
        return self._counts[indices]

    def alpha_per_bound(self, count: int, bound_count: int) -> float:
        """Return the chance of error for each of `bound_count` bounds on `count` replications.

        Together they get eight ninths of their stage's share. The last ninth is for the leader's
        lower bound, which is held against the ceiling of the layers not yet opened.
        """
        stage = int(np.searchsorted(self._counts, count))
        if stage < USUAL_STAGES:
            share = USUAL_STAGES_SHARE / USUAL_STAGES
        else:
            late_stages = len(self._counts) - USUAL_STAGES
            share = LATE_STAGES_SHARE / late_stages
        parts = bound_count * (RIVALS_TO_LEADER_ALPHA + 1) / RIVALS_TO_LEADER_ALPHA
        return self._alpha * share / parts
