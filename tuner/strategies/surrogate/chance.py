"""A model of a constraint on an output of 0 or 1, whose mean is a chance.

Each such replication says little, and its variance vanishes where the constraint is far from
binding. So the model is a Bayesian logistic regression, which can afford all the observations near
a peak. Its features are a quadratic and some bumps, and its posterior is Laplace's approximation
(Bishop, 2006, section 4.5).

Symbols and shapes, for n rows of observations and f features:
    X: (n, f), the features, each times the standard deviation of its weight's prior.
    w: (f,), the weights, whose prior is then the standard normal.
    H: (f, f), the Hessian of the negative log posterior.
"""

import math
from typing import NamedTuple

import numpy as np

from tuner.space import Array
from tuner.strategies.surrogate.embedding import Embedded, TrustRegion
from tuner.strategies.surrogate.transforms import far_apart

# The standard deviations of the prior, in log odds, for inputs from -1 to 1.
CONSTANT_SD = 3.0
SLOPE_SD = 1.0
CURVATURE_SD = 0.4
BUMP_SD = 0.4
STEEPNESSES = (2.0, 8.0)  # factors on the last three, between which the evidence chooses
BUMPS = 16
BUMP_WIDTH = 0.7  # times the square root of the number of inputs
MOST_INPUTS_WITH_PRODUCTS = 8
NEWTON_STEPS = 25
CONVERGED = 1e-3  # the gain in the log posterior that a further step would bring


class _Fit(NamedTuple):
    """The posterior of the weights under one steepness."""

    log_evidence: float
    prior_sd: Array
    w: Array
    H: Array


class ChanceModel:
    """Predicts a slack that takes two values: `high` above 0, and `low` below it.

    The prediction is linear in the log odds. It has the slack's own sign, and its slope at 0.
    """

    def __init__(
        self, region: TrustRegion, coordinates: Array, slack: Array, counts: Array, ends: Array
    ) -> None:
        """Fit the model.

        Args:
            region: The part of the space that the observations span.
            coordinates: Their points, as coordinates of the free variables: (n, variables).
            slack: The mean slack of each.
            counts: The replications of each.
            ends: The values `low` and `high`.
        """
        low, high = ends
        needed_share = -low / (high - low)
        self._needed_log_odds = math.log(needed_share / (1 - needed_share))
        self._slope = needed_share * (1 - needed_share) * (high - low)
        self._region = region
        inputs = self._inputs(coordinates)
        self._bump_centres = inputs[far_apart(inputs, BUMPS)]
        features, shape_sd = self._features(inputs)

        passes = counts * np.clip((slack - low) / (high - low), 0, 1)
        fits = [
            self._fit(features, np.append(CONSTANT_SD, steepness * shape_sd), passes, counts)
            for steepness in STEEPNESSES
        ]
        self._best = max(fits, key=lambda fit: fit.log_evidence)
        self._covariance = np.linalg.inv(self._best.H)

    def predict(self, points: Embedded) -> tuple[Array, Array]:
        """Return the posterior mean and variance of the slack at m points, each (m,)."""
        features, _ = self._features(self._inputs(points.coordinates))
        X = features * self._best.prior_sd
        variance = ((X @ self._covariance) * X).sum(axis=1)
        return self._slope * X @ self._best.w, self._slope**2 * variance

    def _inputs(self, coordinates: Array) -> Array:
        return np.asarray(2 * Embedded(self._region, coordinates).columns)

    def _features(self, inputs: Array) -> tuple[Array, Array]:
        """Return the features, and the prior's standard deviation for all but the constant."""
        from scipy.spatial.distance import cdist

        count, d = inputs.shape
        left, right = np.triu_indices(d) if d <= MOST_INPUTS_WITH_PRODUCTS else np.diag_indices(d)
        square_distances = cdist(inputs, self._bump_centres, "sqeuclidean")
        blocks = [
            inputs,
            inputs[:, left] * inputs[:, right],
            np.exp(-square_distances / (BUMP_WIDTH**2 * d)),
        ]
        widths = [block.shape[1] for block in blocks]
        shape_sd = np.repeat([SLOPE_SD, CURVATURE_SD, BUMP_SD], widths)
        return np.hstack([np.ones((count, 1)), *blocks]), shape_sd

    def _fit(self, features: Array, prior_sd: Array, passes: Array, counts: Array) -> _Fit:
        """Find the most probable weights by Newton's method, halving any step that overshoots."""
        from scipy.special import expit

        X = features * prior_sd

        def loss(w: Array) -> float:
            log_odds = self._needed_log_odds + X @ w
            return float(counts @ np.logaddexp(0, log_odds) - passes @ log_odds + w @ w / 2)

        w = np.zeros(len(prior_sd))
        least = loss(w)
        for _ in range(NEWTON_STEPS):
            chances = expit(self._needed_log_odds + X @ w)
            gradient = X.T @ (counts * chances - passes) + w
            H = (X.T * (counts * chances * (1 - chances))) @ X + np.eye(len(w))
            step = np.linalg.solve(H, gradient)
            if gradient @ step / 2 < CONVERGED:
                break
            while (stepped := loss(w - step)) > least:
                step /= 2
            w = w - step
            least = stepped
        return _Fit(-least - np.linalg.slogdet(H)[1] / 2, prior_sd, w, H)
