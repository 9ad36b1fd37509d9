"""An upper confidence bound on what a change to any one block can gain, within a neighbourhood.

Each block is moved alone, to the points of a composite design, and the whole value is compared with
the centre's on common random numbers. So this rests on none of the search's own approximations. A
block whose neighbourhood holds few points has them all evaluated. For any other, the value between
the design's points is taken to be quadratic. A quadratic is fitted in each replication, and that
gives a paired t interval at each point of a lattice.

The bound is the highest upper end of these intervals, among the points that are not shown to miss a
constraint. It needs no Bonferroni correction for their number: it can only fail if the interval of
the one truly best point does.

In the shapes, N is the number of points and D of a block's variables.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from tuner.protocol import Results
from tuner.space import Array, Mask
from tuner.strategies.decomposition.neighbourhood import Neighbourhood
from tuner.strategies.decomposition.surfaces import least_squares

# The levels of each coordinate in the lattice, by how many coordinates are free. Each gives some
# thousands of points at most; a coarser lattice could miss a peak between two levels.
LEVELS = {0: 1, 1: 513, 2: 65, 3: 17}
FEWEST_LEVELS = 9
FEW_POINTS = 30  # a neighbourhood with no more is evaluated whole
# A point whose prediction has this many times the variance of a measurement is added to the design.
MOST_LEVERAGE = 50.0
RIDGE = 1e-9


class Verdict(NamedTuple):
    """What is known of the changes to one block.

    Attributes:
        within: The most that any can gain.
        best: The point with the surest gain, of those that are shown to meet the constraints.
        sure_gain: The least that this point gains; 0 or less if that is not shown.
    """

    within: float
    best: Array
    sure_gain: float


class BlockCheck:
    """The experiment on one block.

    Attributes:
        points: The points to evaluate: the centre, and then the design.
        replications: How many replications they have had.
    """

    def __init__(
        self, near: Neighbourhood, block: int, lattice: Array, composite: Array, is_complete: bool
    ) -> None:
        """Choose the design.

        Args:
            near: The neighbourhood.
            block: The index of the block.
            lattice: Its variables at each point of a lattice over the neighbourhood: (N, D).
            composite: The same for a composite design.
            is_complete: Whether the lattice holds every point of the space within the box.
        """
        self._near = near
        self._block = block
        self._candidates = self._moves(lattice)
        self._is_whole = is_complete and len(self._candidates) <= FEW_POINTS
        self._design = self._candidates
        if not self._is_whole:
            self._design = self._completed(self._moves(composite))
        self._spacing = 0.0 if is_complete else 2 / (_levels(near) - 1)
        self.points = np.vstack([near.centre, near.with_block(self._design, block)])
        self.replications = 0

    def _moves(self, values: Array) -> Array:
        """The distinct rows of these, without the centre's."""
        distinct = np.unique(values, axis=0)
        centre = self._near.by_block(self._near.centre)[self._block]
        return np.asarray(distinct[(distinct != centre).any(axis=1)])

    def _completed(self, design: Array) -> Array:
        """Add points until the design determines the quadratic at every candidate.

        At the end of a range a coordinate has only two levels, which cannot show its curvature.
        """
        candidates = self._near.regressors(self._candidates, self._block)
        for _ in range(candidates.shape[-1]):
            chosen = self._near.regressors(design, self._block)
            information = chosen.T @ chosen + RIDGE * np.eye(chosen.shape[-1])
            leverages = (candidates * np.linalg.solve(information, candidates.T).T).sum(axis=1)
            if leverages.max(initial=0.0) <= MOST_LEVERAGE:
                break
            design = np.vstack([design, self._candidates[leverages.argmax()]])
        return design

    def judge(
        self, results: Results, constraints: list[int], margins: Array, alpha: float
    ) -> Verdict:
        """Bound the gain, from the results of `points`.

        Only these `constraints` are used to rule points out, and a change is proposed only if it
        meets them by these `margins`. Each interval may fail with the chance `alpha`.
        """
        values, weights, coefficients = self._predictor()
        changes = np.column_stack([-weights.sum(axis=1), weights])  # on the centre and the design
        gains, half_widths = _intervals(changes, results.values, alpha)
        levels = changes + np.eye(1, changes.shape[1])
        may_meet = np.ones(len(values), bool)
        surely_meets = np.ones(len(values), bool)
        for constraint, margin in zip(constraints, margins, strict=True):
            samples = results.slack[..., constraint]
            slack, errors = _intervals(levels, samples, alpha / len(constraints))
            # The best point that meets it may lie between two levels, so the outer one counts too.
            slopes = coefficients[: values.shape[1]] @ (samples[1:] - samples[0]).mean(axis=1)
            may_meet &= slack + errors + self._spacing * np.abs(slopes).max() >= 0
            surely_meets &= slack - errors >= margin
        within = (gains + half_widths)[may_meet].max(initial=0.0)
        sure_gains = np.where(surely_meets, gains - half_widths, -np.inf)
        best = int(sure_gains.argmax())
        point = self._near.with_block(values[best : best + 1], self._block)[0]
        return Verdict(float(within), point, float(sure_gains[best]))

    def _predictor(self) -> tuple[Array, Array, Array]:
        """The block's variables at each point to be judged, and two linear maps.

        Each takes the changes at the design's points. The first gives the change at each point to
        be judged, and the second gives the coefficients of the quadratic.
        """
        measured = np.eye(len(self._design))
        design = self._near.regressors(self._design, self._block)
        coefficients = least_squares(design, measured, RIDGE)
        if self._is_whole:
            return self._design, measured, coefficients
        between = self._near.regressors(self._candidates, self._block) @ coefficients
        values = np.vstack([self._design, self._candidates])
        return values, np.vstack([measured, between]), coefficients


def _intervals(weights: Array, samples: Array, alpha: float) -> tuple[Array, Array]:
    """The mean and the one-sided t half-width of each weighted sum of the rows of `samples`."""
    from scipy.special import stdtrit

    replications = samples.shape[1]
    variances = ((weights @ np.cov(samples)) * weights).sum(axis=1)
    standard_errors = np.sqrt(np.maximum(variances, 0.0) / replications)
    return weights @ samples.mean(axis=1), -stdtrit(replications - 1, alpha) * standard_errors


def _levels(near: Neighbourhood) -> int:
    return LEVELS.get(int(near.movable.sum()), FEWEST_LEVELS)


def checks(near: Neighbourhood) -> dict[int, BlockCheck]:
    """Lay out the experiment on each block that can move, by its index."""
    levels = _levels(near)
    lattice = near.by_block(near.lattice(levels))
    composite = near.by_block(near.at(_composite_levels(near.movable)[:, None, :]))
    is_complete = near.reach() <= levels // 2
    every = (
        BlockCheck(near, block, lattice[:, block], composite[:, block], bool(is_complete[block]))
        for block in range(len(near.free))
    )
    return {block: check for block, check in enumerate(every) if len(check.points) > 1}


def _composite_levels(free: Mask) -> Array:
    """A step each way along each free coordinate, and along one diagonal of each pair."""
    axes = np.eye(len(free))[free]
    levels = [*axes, *(one + other for one, other in combinations(axes, 2))]
    moves = np.reshape(levels, (-1, len(free)))
    return np.vstack([np.zeros(len(free)), moves, -moves])
