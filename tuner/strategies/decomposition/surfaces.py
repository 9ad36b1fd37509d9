"""Quadratic response surfaces of every block, fitted to one experiment that moves them all at once.

A block's part of the value depends strongly on its own variables, so one experiment serves all the
blocks: its cost hardly grows with their number. What a block does to the others is small, and too
noisy to measure for each. It is taken to act through a few *drivers*, which each block adds to:

    part of block b  ≈  quadratic in b's coordinates  +  effect_b · (the other blocks' drivers)

The sum of the others' effects is the price that a block pays for its drivers, as in a Lagrangian
decomposition. The drivers enter by their own fitted quadratics and not as they were measured, which
would share the noise of the value (two-stage least squares).

In the shapes, N is the number of points, B of blocks, T of a quadratic's terms, F of drivers and J
of constraints.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tuner.protocol import Blocks, Results
from tuner.space import Array

# Added to the diagonal of the normal equations, whose entries are about the number of points. It
# only decides among terms that the experiment cannot tell apart, as at the edge of the space.
RIDGE = 1e-3
PRICE_RIDGE = 0.02  # as a share of the diagonal; the drivers move together


class Experiment(NamedTuple):
    """Points with their mean results, each less the mean of those that shared its replications.

    Attributes:
        regressors: (N, B, T).
        parts: (N, B).
        drivers: (N, B, F).
        slack: Each block's part of the slack of each constraint: (N, B, J).
    """

    regressors: Array
    parts: Array
    drivers: Array
    slack: Array

    @classmethod
    def of(cls, blocks: Blocks, regressors: Array, results: Results) -> "Experiment":
        """Take in points that were evaluated on common random numbers."""
        assert results.by_block
        parts, drivers, shared = (field.mean(axis=1) for field in results.by_block)
        slack = np.zeros((*parts.shape, len(blocks.owners)))
        slack[..., blocks.shared_constraints] = shared
        for constraint, owner in enumerate(blocks.owners):
            if owner is not None:
                slack[:, owner, constraint] = results.slack[..., constraint].mean(axis=1)
        return cls(*(field - field.mean(axis=0) for field in (regressors, parts, drivers, slack)))

    @classmethod
    def joined(cls, groups: Sequence["Experiment"]) -> "Experiment":
        """Pool groups of points, each of which had its own replications."""
        return cls(*(np.concatenate(field) for field in zip(*groups, strict=True)))


class Surfaces(NamedTuple):
    """The coefficients of the quadratics, which give a change from the centre.

    Attributes:
        value: Of the whole value, with what each block does to the others: (B, T).
        slack: Of the slack of each constraint: (B, T, J).
        prices: What a unit of each driver of each block is worth to the others: (B, F).
    """

    value: Array
    slack: Array
    prices: Array

    def gains(self, regressors: Array) -> Array:
        """Predict what each block's move adds to the value, for regressors of shape (N, B, T)."""
        return np.asarray(np.einsum("nbt,bt->nb", regressors, self.value))


def fit(experiment: Experiment) -> Surfaces:
    """Fit the surfaces by least squares."""
    regressors = experiment.regressors.transpose(1, 0, 2)  # (B, N, T), to solve all blocks at once
    driver_terms = least_squares(regressors, experiment.drivers.transpose(1, 0, 2))
    own_drivers = regressors @ driver_terms
    others = own_drivers.sum(axis=0) - own_drivers
    spread = others.std(axis=1, keepdims=True)
    spread[spread == 0] = 1.0
    terms = regressors.shape[-1]
    ridges = np.full(terms + others.shape[-1], PRICE_RIDGE * regressors.shape[1])
    ridges[:terms] = RIDGE
    both = np.concatenate([regressors, others / spread], axis=-1)
    coefficients = least_squares(both, experiment.parts.T[..., None], ridges)[..., 0]
    effects = coefficients[:, terms:] / spread[:, 0]
    prices = effects.sum(axis=0) - effects
    value = coefficients[:, :terms] + np.einsum("btf,bf->bt", driver_terms, prices)
    slack = least_squares(regressors, experiment.slack.transpose(1, 0, 2))
    return Surfaces(value, slack, prices)


def least_squares(regressors: Array, responses: Array, ridges: Array | float = RIDGE) -> Array:
    """Solve ridge regressions, for regressors (..., N, T) and responses (..., N, any)."""
    transposed = np.swapaxes(regressors, -1, -2)
    normal = transposed @ regressors + np.eye(regressors.shape[-1]) * ridges
    return np.asarray(np.linalg.solve(normal, transposed @ responses))
