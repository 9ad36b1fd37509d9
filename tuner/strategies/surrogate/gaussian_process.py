"""Gaussian process regression for one output of a simulation with common random numbers.

The expected output has the prior covariance

    1 + v_matern M(a, b) + sum of v_band F_band(a, b) + v_nugget [a = b]

between points a and b. M is the Matérn 5/2 correlation, with a length scale for each variable. Each
F is a linear kernel on one *band*, which is a weighted group of features. The four bands are linear
terms and squares; products of two variables; a smooth effect of each variable alone; and a rough
one. The first two make up a quadratic trend.

After Pearce, Poloczek and Branke (2022), each replication adds an offset that all points share, a
smooth bias, and white noise. So two observations also have

    S (v_offset + v_bias M(a, b) + v_white [a = b])

in common, where S measures the replications that they share. Last, an observation may have an extra
standard deviation of its own, whose square is multiplied by v_extra.

The hyperparameters maximise their posterior under a normal prior, by L-BFGS-B. The formulas for
prediction and for the gradient are those of Rasmussen and Williams (2006), chapters 2 and 5.

A variable is *free* if it has more than one value. An `Embedded` (embedding.py) holds n points with
d free variables in three forms, and says how to use them:
    coordinates: (n, d), each variable scaled to [0, 1]. They tell whether two points are the same.
    columns: (n, columns), between which M measures distances. An ordered variable has one column,
        and a categorical one has several, which share its length scale (`variable_of_column`).
    features: (n, features), in which the F are linear.
    bands: (4, features), the weight of each feature in each band, and 0 outside it.

Symbols and shapes, for n observations, m points to predict at and d free variables:
    y: (n,), the observed means, standardised to mean 0 and variance 1.
    theta: (10 + d,), the logarithms of the ten variances v, and then of the d length scales.
    X: (n, columns), the points' columns, divided by their length scales.
    r: (n, n), the distances between the rows of X, times the square root of 5.
    M: (n, n), the Matérn correlations (1 + r + r²/3) exp(-r).
    S: (n, n), the number of replications that two observations share, over the product of their
        numbers of replications.
    K: (n, n), the covariance of y, noise included.
    L: (n, n), the lower Cholesky factor of K.
    K_inv_y: (n,), K⁻¹y.
    W: (n, n), K⁻¹ - K⁻¹y yᵀK⁻¹. The derivative of the negative log likelihood in any
        hyperparameter is half the sum of W times the derivative of K.
    K_cross: (m, n), the prior covariance between the points to predict at and the observations.
    V: (m, n), K_cross L⁻ᵀ, so that V Vᵀ is the covariance that the observations explain.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from tuner.space import Array, Mask
from tuner.strategies.surrogate.embedding import Embedded, TrustRegion

__all__ = ["Embedded", "GaussianProcess", "TrustRegion", "one_thread"]

# The mean of the prior on the logarithm of each variance, for outputs of variance 1.
PRIOR_LOG_VARIANCES = np.array(
    [
        -0.5,  # Matérn
        -4,  # the smooth bias of a replication
        -2,  # band: linear terms and squares
        -2.5,  # band: products
        -3,  # band: smooth effects
        -4,  # band: rough effects
        -6,  # nugget
        -4,  # the offset of a replication
        -2,  # the white noise of a replication
        -4,  # the factor on the extra variances
    ]
)
VARIANCE_COUNT = len(PRIOR_LOG_VARIANCES)

# Where things are in theta.
MATERN = 0
BIAS = 1
BANDS = slice(2, 6)
NUGGET = 6
WHITE = 8
FIXED_TERMS = slice(2, VARIANCE_COUNT)  # the variances whose matrices need no length scale
VARIANCES = slice(VARIANCE_COUNT)
LENGTH_SCALES = slice(VARIANCE_COUNT, None)

PRIOR_LENGTH_SCALE = 0.35  # times the square root of d, since distances grow like that
# Standard deviations of the prior on theta. Wider ones follow the data more, and overfit sooner.
LOG_VARIANCE_SD = 2.5
LOG_LENGTH_DEVIATION_SD = 0.8  # of one length scale from the mean of all
LOG_LENGTH_MEAN_SD = 1.0  # of that mean
LOG_VARIANCE_RANGE = (-16, 7)
LOG_LENGTH_RANGE = (-4, 4)

LOSS_DIVISOR = 10  # scales the loss down, so that the first step of L-BFGS-B is modest
JITTER = 1e-7  # added to the diagonal of K: more is safer to factorise, and blurs exact values
NEGLIGIBLE_VARIANCE = 3e-3  # a bias well below this does not count as a share of the noise
LEAST_VARIANCE = 1e-12  # of a prediction, which rounding could otherwise make negative


@contextmanager
def one_thread() -> Iterator[None]:
    """Run BLAS on one thread. More only slow such small matrices, and change their rounding."""
    with _thread_controller().limit(limits=1, user_api="blas"):
        yield


@cache
def _thread_controller() -> Any:
    import scipy.linalg  # noqa: F401 - it brings a BLAS of its own
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class GaussianProcess:
    """A Gaussian process that is fitted, when it is made, to means over ranges of replications.

    Attributes:
        theta: The fitted hyperparameters, from which a later fit can start.
    """

    def __init__(
        self,
        observed: Embedded,
        means: Array,
        extra_sd: Array,
        first: Array,
        stop: Array,
        theta: Array | None,
        fit_steps: int,
    ) -> None:
        """Fit the hyperparameters, and condition on the observations.

        Args:
            observed: The n points that were simulated. A point may come more than once.
            means: The mean output of each observation.
            extra_sd: A standard deviation for each observation on top of the replications' noise,
                in the units of `means`, or zeros for none. It lets the fit pass loosely by those
                that matter little, such as values far below the best. Only the proportions matter
                much, since a common factor is fitted.
            first: The first replication of each observation.
            stop: One past its last replication.
            theta: The hyperparameters to start from, or None for the mean of the prior.
            fit_steps: About the most evaluations of the likelihood. With 0, theta stays as it is.
        """
        from scipy.linalg import lapack

        self._lapack = lapack
        self._observed = observed
        self._output_mean = means.mean()
        self._output_sd = means.std() or 1.0
        self._y = (means - self._output_mean) / self._output_sd
        self._S = _shared_replications(first, stop)
        self._fixed_terms = self._stack_fixed_terms(extra_sd / self._output_sd)

        d = observed.coordinates.shape[1]
        log_length_scale = np.log(PRIOR_LENGTH_SCALE * np.sqrt(d))
        self._prior_theta = np.append(PRIOR_LOG_VARIANCES, [log_length_scale] * d)
        if theta is None:
            theta = self._prior_theta
        if fit_steps:
            theta = self._fit_theta(theta, fit_steps)
        self.theta = theta

        # All that a prediction needs of the observations.
        self._variances = np.exp(theta[VARIANCES])
        self._X = _scaled_columns(observed, theta)
        M, _, _ = _matern(self._X, self._X)
        L = self._cholesky(self._variances, M)
        self._L_inv, _ = lapack.dtrtri(L, lower=True)
        self._K_inv_y = self._L_inv.T @ (self._L_inv @ self._y)
        self._feature_variances = self._variances[BANDS] @ observed.bands
        self._weighted_features = (observed.features * self._feature_variances).T

    @property
    def length_scales(self) -> Array:
        """The length scale of the Matérn kernel for each free variable."""
        return np.exp(self.theta[LENGTH_SCALES])

    @property
    def noise(self) -> float:
        """The variance of one replication that nearby points do not share, in the output's units.

        It is the white noise, and a part of the smooth bias. The rest cancels in a difference.
        """
        unshared = self._variances[WHITE] + self._unshared_bias
        return float(unshared) * self._output_sd**2

    @property
    def path_share(self) -> float:
        """The smooth bias's share of `noise`, shrunk towards 0 where all the noise is tiny.

        More points on the same replication average out the white noise, but not that bias; only
        more replications do.
        """
        bias = self._unshared_bias
        return float(bias / (bias + self._variances[WHITE] + NEGLIGIBLE_VARIANCE))

    @property
    def _unshared_bias(self) -> Any:
        """The part of v_bias that nearby points do not share, which is taken to be a quarter.

        Two points do not share the fraction 1 - M. The quarter is fixed, and not fitted: it is
        right for points that are about 0.6 length scales apart.
        """
        return self._variances[BIAS] / 4

    def predict(self, points: Embedded) -> tuple[Array, Array]:
        """Return the posterior mean and variance of the expected output at m points, each (m,)."""
        mean, V = self._condition(points)
        pointwise = 1 + self._variances[MATERN] + self._variances[NUGGET]
        prior = pointwise + points.features**2 @ self._feature_variances
        explained = (V**2).sum(axis=1)
        variance = np.maximum(prior - explained, LEAST_VARIANCE)
        return mean, variance * self._output_sd**2

    def predict_jointly(self, points: Embedded) -> tuple[Array, Array]:
        """Return the posterior mean, (m,), and covariance, (m, m), at m distinct points."""
        mean, V = self._condition(points)
        features = points.features
        X = _scaled_columns(points, self.theta)
        M, _, _ = _matern(X, X)
        from_features = (features * self._feature_variances) @ features.T
        prior = 1 + self._variances[MATERN] * M + from_features
        jitter = JITTER * (1 + self._variances[MATERN]) / 10
        prior[np.diag_indices(len(features))] += self._variances[NUGGET] + jitter
        covariance = prior - V @ V.T
        return mean, covariance * self._output_sd**2

    def _condition(self, points: Embedded) -> tuple[Array, Array]:
        """Return the posterior mean at the points, in the units of the output, and V."""
        M, _, _ = _matern(_scaled_columns(points, self.theta), self._X)
        is_same = _same_points(points.coordinates, self._observed.coordinates)
        K_cross = 1 + self._variances[MATERN] * M + self._variances[NUGGET] * is_same
        K_cross += points.features @ self._weighted_features
        mean = self._output_mean + self._output_sd * K_cross @ self._K_inv_y
        V = K_cross @ self._L_inv.T
        return mean, V

    def _stack_fixed_terms(self, extra_sd: Array) -> Array:
        """Return the matrices that the variances in `FIXED_TERMS` multiply, flattened: (8, n²)."""
        features = self._observed.features
        terms = []
        for band_weights in self._observed.bands:
            in_band = band_weights > 0
            weighted = features[:, in_band] * band_weights[in_band]
            terms.append(weighted @ features[:, in_band].T)

        coordinates = self._observed.coordinates
        nugget = _same_points(coordinates, coordinates)
        offset = self._S
        white_noise = self._S * nugget
        extra = np.diag(extra_sd**2)
        terms += [nugget, offset, white_noise, extra]
        return np.reshape(terms, (len(terms), -1))

    def _cholesky(self, variances: Array, M: Array) -> Array:
        """Build K and return L, adding ever more jitter until K can be factorised."""
        K = (variances[FIXED_TERMS] @ self._fixed_terms).reshape(M.shape)
        K += 1 + M * (variances[MATERN] + variances[BIAS] * self._S)
        jitter = JITTER * (1 + variances[MATERN])
        while True:
            K[np.diag_indices(len(K))] += jitter
            L, failed = self._lapack.dpotrf(K, lower=True)
            if not failed:
                return np.asarray(L)
            jitter *= 100

    def _fit_theta(self, start: Array, steps: int) -> Array:
        """Return the hyperparameters that L-BFGS-B reaches from `start` in about so many steps."""
        from scipy.optimize import minimize

        d = len(start) - VARIANCE_COUNT
        ranges = [LOG_VARIANCE_RANGE] * VARIANCE_COUNT + [LOG_LENGTH_RANGE] * d
        options: Any = {"maxfun": steps, "maxiter": steps, "maxls": 4, "ftol": 1e-4}
        result = minimize(
            self._negative_log_posterior,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=ranges,
            options=options,
        )
        return np.asarray(result.x)

    def _negative_log_posterior(self, theta: Array) -> tuple[float, Array]:
        """Return the negative log posterior of theta and its gradient, both over `LOSS_DIVISOR`.

        Up to a constant it is yᵀK⁻¹y / 2 + log det L, plus the quadratic form of the prior.
        """
        variances = np.exp(theta[VARIANCES])
        X = _scaled_columns(self._observed, theta)
        M, r, decay = _matern(X, X)
        L = self._cholesky(variances, M)
        K_inv_y, _ = self._lapack.dpotrs(L, self._y, lower=True)
        lower_half, _ = self._lapack.dpotri(L, lower=True)
        K_inv = lower_half + lower_half.T - np.diag(lower_half.diagonal())
        W = K_inv - np.outer(K_inv_y, K_inv_y)
        W_shared = W * self._S

        # The derivative of K in the logarithm of a variance is that variance times its matrix.
        fixed_sums = self._fixed_terms @ W.ravel()
        by_variance = variances * [np.vdot(W, M), np.vdot(W_shared, M), *fixed_sums]

        # The derivative of M in the logarithm of a length scale is 5/3 (1 + r) exp(-r) times the
        # squared distance along that variable's columns.
        pair_weights = variances[MATERN] * W + variances[BIAS] * W_shared
        pair_weights *= (1 + r) * decay
        by_column = 5 / 3 * _weighted_square_distances(pair_weights, X)
        by_length_scale = np.bincount(self._observed.variable_of_column, by_column)
        likelihood_gradient = np.append(by_variance, by_length_scale) / 2

        deviation = theta - self._prior_theta
        prior_gradient = _prior_gradient(deviation)
        # The prior is normal, so its gradient is its precision matrix times the deviation.
        prior_quadratic_form = deviation @ prior_gradient
        quadratic_forms = self._y @ K_inv_y + prior_quadratic_form
        loss = quadratic_forms / 2 + np.log(L.diagonal()).sum()
        gradient = likelihood_gradient + prior_gradient
        return float(loss) / LOSS_DIVISOR, gradient / LOSS_DIVISOR


def _prior_gradient(deviation: Array) -> Array:
    """Return the gradient of the negative log prior, given theta less the mean of the prior.

    The variances are independent. The length scales are drawn towards their common mean, and that
    towards its prior, so that few observations do not single out a variable by chance.
    """
    by_variance = deviation[VARIANCES] / LOG_VARIANCE_SD**2
    length_deviations = deviation[LENGTH_SCALES]
    common = length_deviations.mean()
    from_each_other = (length_deviations - common) / LOG_LENGTH_DEVIATION_SD**2
    from_prior = common / LOG_LENGTH_MEAN_SD**2 / len(length_deviations)
    return np.append(by_variance, from_each_other + from_prior)


def _weighted_square_distances(weights: Array, X: Array) -> Array:
    """Return, for each column x of X, the sum over i and j of weights[i, j] (x[i] - x[j])².

    The weights are symmetric, so the square can be expanded and no array by pair and column made.
    """
    squares = weights.sum(axis=1) @ X**2
    cross_products = (X * (weights @ X)).sum(axis=0)
    return np.asarray(2 * (squares - cross_products))


def _shared_replications(first: Array, stop: Array) -> Array:
    """Return S, the covariance of the observations' means if each replication adds a unit noise."""
    counts = stop - first
    overlap = np.minimum.outer(stop, stop) - np.maximum.outer(first, first)
    return np.asarray(np.maximum(overlap, 0) / np.outer(counts, counts))


def _scaled_columns(points: Embedded, theta: Array) -> Array:
    """Return X: the points' columns, each divided by the length scale of its variable."""
    inverse_lengths = np.exp(-theta[LENGTH_SCALES])
    return np.asarray(points.columns * inverse_lengths[points.variable_of_column])


def _matern(left: Array, right: Array) -> tuple[Array, Array, Array]:
    """Return M between the rows of two arrays, and the r and exp(-r) that its gradient needs."""
    # r² = 5 |a - b|² = 5 |a|² + 5 |b|² - 10 a·b, built in place for speed.
    r = left @ (-10 * right.T)
    r += 5 * (left**2).sum(axis=1)[:, None]
    r += 5 * (right**2).sum(axis=1)
    np.maximum(r, 0, out=r)
    np.sqrt(r, out=r)
    decay = np.exp(-r)
    M = (1 + r * (1 + r / 3)) * decay
    return M, r, decay


def _same_points(left: Array, right: Array) -> Mask:
    """Return whether each row of one array is the same point as each row of the other.

    Each row is hashed to one number with irrational weights, which is faster than comparing rows.
    Equal rows have equal hashes. Different rows seldom do, and that is not checked: such points
    then share their nugget and their white noise, and K is still a valid covariance.
    """
    d = left.shape[1]
    weights = np.sqrt(np.arange(2.0, d + 2)) + np.pi  # the roots alone include whole numbers
    left_hashes = (left * weights).sum(axis=1)
    right_hashes = (right * weights).sum(axis=1)
    return np.asarray(left_hashes[:, None] == right_hashes)
