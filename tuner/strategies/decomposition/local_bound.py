"""An upper confidence bound on what a change to any one block can gain, within a neighbourhood.

Each block is moved alone, to the points of a composite design, and the whole value is compared with
the centre's on common random numbers. So this rests on none of the search's own approximations. A
block whose neighbourhood holds few points has them all evaluated. For any other, the value between
the design's points is taken to be quadratic. A quadratic is fitted in each replication, and that
gives a paired t interval at each point of a lattice.

The bound is the highest upper end of these intervals, among the points that are not shown to miss a
constraint. It needs no Bonferroni correction for their number: it can only fail if the interval of
the one truly best point does.

In the shapes, N is the number of points, R of replications and J of constraints.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from tuner.inference import confidence_half_width
from tuner.protocol import Results
from tuner.space import Array, Mask
from tuner.strategies.decomposition.neighbourhood import Neighbourhood
from tuner.strategies.decomposition.surfaces import least_squares

LEVELS = 9  # of each coordinate in the lattice
FEW_POINTS = 30  # a neighbourhood with no more is evaluated whole


class Verdict(NamedTuple):
    """What is known of the changes to one block.

    Attributes:
        within: The most that any can gain.
        best: The point with the best change that is expected to meet the constraints.
        sure_gain: The least that this point gains; 0 or less if that is not shown.
    """

    within: float
    best: Array
    sure_gain: float


class BlockCheck:
    """The experiment on one block.

    Attributes:
        design: The points to evaluate, beside the centre.
        replications: How many replications they have had.
    """

    def __init__(self, near: Neighbourhood, block: int, lattice: Array, composite: Array) -> None:
        """Take this block's moves from `lattice` and `composite`, which move all the blocks."""
        self._near = near
        self._block = block
        self._lattice = lattice
        candidates = self._own_points(lattice)
        self._is_whole = len(candidates) <= FEW_POINTS
        self.design = candidates if self._is_whole else self._own_points(composite)
        self.replications = 0

    def _own_points(self, points: Array) -> Array:
        """The distinct points that these give this block, without the centre."""
        own = points.reshape(len(points), *self._near.free.shape)[:, self._block]
        centre = self._near.centre.reshape(self._near.free.shape)[self._block]
        _, distinct = np.unique(own, axis=0, return_index=True)
        moved = distinct[(own[distinct] != centre).any(axis=1)]
        return self._near.with_block(points[moved], self._block)

    def judge(
        self, results: Results, constraints: list[int], margins: Array, alpha: float
    ) -> Verdict:
        """Bound the gain, from the results of the centre and then of the design.

        Only these `constraints` are used to rule points out, and a change is proposed only if it
        meets them by these `margins`. Each interval may fail with the chance `alpha`.
        """
        responses = np.dstack([results.values, results.slack[..., constraints]])
        changes = responses[1:] - responses[0]
        points = self.design
        if not self._is_whole:
            between = self._own_points(self._lattice)
            points = np.vstack([points, between])
            changes = np.concatenate([changes, self._interpolated(changes, between)])
        gains = changes[..., 0]
        slack = changes[..., 1:] + responses[0, :, 1:]
        half_width = confidence_half_width(gains, alpha)
        slack_half_width = confidence_half_width(slack, alpha / max(1, len(constraints)))
        may_meet = (slack.mean(axis=1) + slack_half_width >= 0).all(axis=1)
        surely_meets = (slack.mean(axis=1) - slack_half_width >= margins).all(axis=1)
        within = (gains.mean(axis=1) + half_width)[may_meet].max(initial=0.0)
        best = int(np.where(surely_meets, gains.mean(axis=1), -np.inf).argmax())
        sure_gain = gains[best].mean() - half_width[best] if surely_meets[best] else 0.0
        return Verdict(float(within), points[best], float(sure_gain))

    def _interpolated(self, changes: Array, points: Array) -> Array:
        """The changes at these points, by a quadratic through the design's in each replication."""
        design = self._near.regressors(self.design, self._block)
        coefficients = least_squares(design, changes.reshape(len(changes), -1))
        predicted = self._near.regressors(points, self._block) @ coefficients
        return np.asarray(predicted.reshape(len(points), *changes.shape[1:]))


def checks(near: Neighbourhood) -> dict[int, BlockCheck]:
    """Lay out the experiment on each block that can move, by its index."""
    lattice = near.lattice(LEVELS)
    composite = near.at(_composite_levels(near.movable)[:, None, :])
    every = (BlockCheck(near, block, lattice, composite) for block in range(len(near.free)))
    return {block: check for block, check in enumerate(every) if len(check.design)}


def _composite_levels(free: Mask) -> Array:
    """A step each way along each free coordinate, and along one diagonal of each pair."""
    axes = np.eye(len(free))[free]
    levels = [*axes, *(one + other for one, other in combinations(axes, 2))]
    moves = np.reshape(levels, (-1, len(free)))
    return np.vstack([np.zeros(len(free)), moves, -moves])
