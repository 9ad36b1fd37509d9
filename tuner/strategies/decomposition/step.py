"""The best point of a neighbourhood, by its response surfaces.

The surfaces are sums over the blocks, so each block chooses by itself, from a lattice. A constraint
of one block rules some of its choices out. A constraint on a total joins the blocks, and is relaxed
with a Lagrange multiplier that bisection finds.

In the shapes, N is the number of points of the lattice, B of blocks and J of constraints.
"""

import numpy as np

from tuner.protocol import Blocks
from tuner.space import Array
from tuner.strategies.decomposition.neighbourhood import Neighbourhood
from tuner.strategies.decomposition.surfaces import Surfaces

LEVELS = 9  # of each coordinate; the best of the lattice is within an eighth of a step of the best
BISECTIONS = 30
SWEEPS = 3  # over the multipliers, where there are several


def best_point(near: Neighbourhood, blocks: Blocks, surfaces: Surfaces, slack: Array) -> Array:
    """Return the point that is predicted to be best, among those predicted to meet the constraints.

    `slack` is that of the centre, with the shape (J,). A block that cannot meet its constraints
    within the neighbourhood comes as close as it can.
    """
    lattice = np.vstack([near.centre, near.lattice(LEVELS)])  # so that a tie keeps the centre
    regressors = near.regressors(near.by_block(lattice))
    gains = surfaces.gains(regressors)
    _rule_out(gains, regressors, blocks, surfaces, slack)
    shared = blocks.shared_constraints
    changes = np.einsum("nbt,btj->nbj", regressors, surfaces.slack[..., shared])
    multipliers = np.zeros(len(shared))
    for _ in range(SWEEPS if len(shared) > 1 else 1):
        for index, constraint in enumerate(shared):
            multipliers[index] = 0.0
            others = gains + changes @ multipliers
            multipliers[index] = _multiplier(others, changes[..., index], slack[constraint])
    return near.mixed(lattice, (gains + changes @ multipliers).argmax(axis=0))


def _rule_out(
    gains: Array, regressors: Array, blocks: Blocks, surfaces: Surfaces, slack: Array
) -> None:
    """Set to −∞ the gain of each choice that misses its block's constraints more than it must."""
    shortfall = np.zeros_like(gains)
    for constraint, owner in enumerate(blocks.owners):
        if owner is not None:
            predicted = (
                slack[constraint] + regressors[:, owner] @ surfaces.slack[owner, :, constraint]
            )
            shortfall[:, owner] += np.maximum(-predicted, 0.0)
    gains[shortfall > shortfall.min(axis=0)] = -np.inf


def _multiplier(gains: Array, changes: Array, slack: float) -> float:
    """The least price of slack at which the blocks' choices meet one constraint on a total.

    `gains` and `changes` have the shape (N, B). If no price does that, it is a very high one.
    """

    def is_met(price: float) -> bool:
        choices = (gains + price * changes).argmax(axis=0)
        return bool(slack + changes[choices, np.arange(len(choices))].sum() >= 0)

    if is_met(0.0) or not changes.any():
        return 0.0
    typical = np.abs(gains[np.isfinite(gains)]).mean() / np.abs(changes).mean() or 1.0
    low = 1e-4 * typical
    high = 1e4 * typical
    for _ in range(BISECTIONS):
        middle = np.sqrt(low * high)
        if is_met(middle):
            high = middle
        else:
            low = middle
    return float(high)
