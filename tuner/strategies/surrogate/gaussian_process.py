"""A Gaussian process for one output of a simulation with common random numbers.

The mean is a Matérn 5/2 process with a length for each variable, plus a quadratic, plus smooth and
rough effects of each variable alone, plus a nugget. After Pearce, Poloczek and Branke (2022), a
replication adds an offset, a smooth bias and white noise.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from tuner.space import Array, Mask

WAVES = np.arange(1, 45) * np.pi / 2  # of the cosines that make up the effect of one variable
SCALES = (0.15, 0.04)  # of its smooth and rough effects, as shares of the frame
MOST_PAIRED, MOST_CODES = 20, 32  # variables with products; columns of an unordered one

# The logarithms of the variances that are expected, for outputs of variance 1.
MATERN, BIAS, BANDS, NUGGET, OFFSET, WHITE = 0, 1, slice(2, 6), 6, 7, 8
USUAL = np.array([-0.5, -4, -2, -2.5, -3, -4, -6, -4, -2, -4])
LOOSE, LENGTHS_ALIKE, LENGTHS_LOOSE = 2.5, 0.8, 1.0  # standard deviations of the prior
JITTER, NEGLIGIBLE = 1e-7, 3e-3  # variances


@contextmanager
def one_thread() -> Iterator[None]:
    """Threads only slow such small matrices down, and change their rounding."""
    with _threads().limit(limits=1, user_api="blas"):
        yield


@cache
def _threads() -> Any:
    import scipy.linalg  # noqa: F401 - it brings a BLAS of its own
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class TrustRegion(NamedTuple):
    """The part of the space that a model looks at, in shares of each free variable."""

    low: Array
    high: Array
    levels: Array  # how many values an unordered variable has; 0 for the others
    turn: Array  # from the ordered ones' shares to the axes of a valley, each spanning about 1


class Embedded:
    """Points as the kernel sees them."""

    def __init__(self, frame: TrustRegion, shares: Array) -> None:
        self.shares, ordered = shares, frame.levels == 0
        self._z = z = ((shares - frame.low) / (frame.high - frame.low))[:, ordered]
        self._codes = [
            _code(np.rint(x * (count - 1)), int(count))
            for x, count in zip(shares.T[~ordered], frame.levels[~ordered], strict=True)
        ]
        self._turned = (shares - (frame.low + frame.high) / 2)[:, ordered] @ frame.turn
        self.columns = np.hstack([self._turned, *self._codes])
        widths = [1] * z.shape[1] + [code.shape[1] for code in self._codes]
        self.owners = np.repeat(np.argsort(~ordered, kind="stable"), widths)

    @cached_property
    def parts(self) -> list[Array]:
        """The features of the quadratic's squares, of its products, and of the waves."""
        x, size = 2 * self._turned, self._z.shape[1]
        i, j = _pairs(size if size <= MOST_PAIRED else 0)
        phases = (self._z + 0.5).astype(np.float32)[..., None] * WAVES.astype(np.float32)
        waves = np.cos(phases).reshape(len(x), -1).astype(float)
        return [np.hstack([x, x**2, *self._codes]), x[:, i] * x[:, j], waves]

    @cached_property
    def features(self) -> Array:
        return np.hstack(self.parts)

    @cached_property
    def bands(self) -> Array:
        """By band and feature, its share of the band's variance."""
        size, widths = max(1, self._z.shape[1]), [part.shape[1] for part in self.parts]
        bands, ends = np.zeros((2 + len(SCALES), sum(widths))), np.cumsum(widths)
        bands[0, : ends[0]], bands[1, ends[0] : ends[1]] = 1 / size, 4 / max(1, widths[1])
        for band, scale in zip(bands[2:], SCALES, strict=True):
            spectrum = np.exp(-((WAVES * scale) ** 2) / 2)
            band[ends[1] :] = np.tile(2 * spectrum / spectrum.sum() / size, self._z.shape[1])
        return bands


@cache
def _pairs(size: int) -> Any:
    return np.triu_indices(size, 1)


def _code(numbers: Array, count: int) -> Array:
    """Rows that are all about 1 apart."""
    if count <= MOST_CODES:
        return np.asarray(np.eye(count)[numbers.astype(int)] / np.sqrt(2))
    scrambled = np.sin(np.outer(numbers + 1, np.arange(1, MOST_CODES + 1)) ** 2)
    return np.asarray(np.sign(scrambled) / np.sqrt(2 * MOST_CODES))


def _matern(one: Array, other: Array) -> tuple[Array, Array, Array]:
    """The correlation, and the distances and their exponential that its slope needs."""
    s = one @ (-10 * other.T)
    s += 5 * (one**2).sum(axis=1)[:, None]
    s += 5 * (other**2).sum(axis=1)
    np.sqrt(np.maximum(s, 0, out=s), out=s)
    decay = np.exp(-s)
    return (1 + s * (1 + s / 3)) * decay, s, decay


def _same(one: Array, other: Array) -> Mask:
    mix = np.sqrt(np.arange(2.0, one.shape[1] + 2)) + np.pi
    return np.asarray((one * mix).sum(axis=1)[:, None] == (other * mix).sum(axis=1))


class GaussianProcess:
    """Fitted to means over the replications from `first` to before `stop`.

    `slips` lets a row lie further from the model, in proportion.
    `theta` is the logarithms of the variances and then of the lengths. It is improved from the one
    given, by at most `steps` evaluations of the likelihood.
    """

    def __init__(
        self,
        seen: Embedded,
        y: Array,
        slips: Array,
        first: Array,
        stop: Array,
        theta: Array | None,
        steps: int,
    ) -> None:
        from scipy.linalg import lapack
        from scipy.optimize import minimize

        self._seen, self._lapack, size = seen, lapack, seen.shares.shape[1]
        self._level, self._scale = y.mean(), y.std() or 1.0
        self._y, counts = (y - self._level) / self._scale, stop - first
        shared = np.minimum.outer(stop, stop) - np.maximum.outer(first, first)
        self._shared = np.maximum(shared, 0) / np.outer(counts, counts)
        slips = slips / self._scale
        same, x = _same(seen.shares, seen.shares), seen.features
        bands = [(x[:, band > 0] * band[band > 0]) @ x[:, band > 0].T for band in seen.bands]
        self._terms = np.reshape(
            [*bands, same, self._shared, self._shared * same, np.diag(slips**2)], (8, -1)
        )
        self._usual = np.append(USUAL, [np.log(0.35 * np.sqrt(size))] * size)
        self.theta = self._usual if theta is None else theta
        if steps:
            limits = [(-16, 7)] * len(USUAL) + [(-4, 4)] * size
            options: Any = {"maxfun": steps, "maxiter": steps, "maxls": 4, "ftol": 1e-4}
            self.theta = minimize(
                self._misfit,
                self.theta,
                jac=True,
                method="L-BFGS-B",
                bounds=limits,
                options=options,
            ).x
        self._variances = np.exp(self.theta[: len(USUAL)])
        self._x = self._scaled(seen, self.theta)
        root = self._root(self._variances, _matern(self._x, self._x)[0])
        self._inverse_root = lapack.dtrtri(root, lower=True)[0]
        self._alpha = self._inverse_root.T @ (self._inverse_root @ self._y)
        self._weights = self._variances[BANDS] @ seen.bands
        self._weighted = (seen.features * self._weights).T

    @property
    def lengths(self) -> Array:
        return np.exp(self.theta[len(USUAL) :])

    @property
    def noise(self) -> float:
        """The variance of a replication that its neighbours do not share."""
        return float(self._variances[WHITE] + self._variances[BIAS] / 4) * self._scale**2

    @property
    def path_share(self) -> float:
        """Of the noise in a difference, the part that more points on one replication leave."""
        bias = self._variances[BIAS] / 4
        return float(bias / (bias + self._variances[WHITE] + NEGLIGIBLE))

    def spread(self, points: Embedded, jointly: bool = False) -> tuple[Array, Array]:
        """The means, and their variances or covariances."""
        x, variances = points.features, self._variances
        between = self._near(points) + x @ self._weighted
        mean, known = (
            self._level + self._scale * between @ self._alpha,
            between @ self._inverse_root.T,
        )
        if not jointly:
            prior = 1 + variances[MATERN] + variances[NUGGET] + x**2 @ self._weights
            return mean, np.maximum(prior - (known**2).sum(axis=1), 1e-12) * self._scale**2
        own = self._scaled(points, self.theta)
        prior = 1 + variances[MATERN] * _matern(own, own)[0] + (x * self._weights) @ x.T
        prior[np.diag_indices(len(x))] += variances[NUGGET] + JITTER * (1 + variances[MATERN]) / 10
        return mean, (prior - known @ known.T) * self._scale**2

    def _near(self, points: Embedded) -> Array:
        near = self._variances[MATERN] * _matern(self._scaled(points, self.theta), self._x)[0]
        return np.asarray(
            1 + near + self._variances[NUGGET] * _same(points.shares, self._seen.shares)
        )

    @staticmethod
    def _scaled(points: Embedded, theta: Array) -> Array:
        return np.asarray(points.columns * np.exp(-theta[len(USUAL) :])[points.owners])

    def _root(self, variances: Array, near: Array) -> Array:
        whole = (variances[2:] @ self._terms).reshape(near.shape)
        whole += 1 + near * (variances[MATERN] + variances[BIAS] * self._shared)
        jitter, failed = JITTER * (1 + variances[MATERN]), True
        while failed:
            whole[np.diag_indices(len(whole))] += jitter
            (root, failed), jitter = self._lapack.dpotrf(whole, lower=True), 100 * jitter
        return np.asarray(root)

    def _misfit(self, theta: Array) -> tuple[float, Array]:
        """Less the logarithm of the posterior, and its gradient."""
        variances, x = np.exp(theta[: len(USUAL)]), self._scaled(self._seen, theta)
        near, s, decay = _matern(x, x)
        root = self._root(variances, near)
        alpha = self._lapack.dpotrs(root, self._y, lower=True)[0]
        w = self._lapack.dpotri(root, lower=True)[0]
        w = w + w.T - np.diag(w.diagonal()) - np.outer(alpha, alpha)
        biased = w * self._shared
        slopes = variances * [np.vdot(w, near), np.vdot(biased, near), *self._terms @ w.ravel()]
        g = (variances[MATERN] * w + variances[BIAS] * biased) * ((1 + s) * decay)
        by_column = 10 / 3 * (g.sum(axis=1) @ x**2 - (x * (g @ x)).sum(axis=0))
        slopes = np.append(slopes, np.bincount(self._seen.owners, by_column)) / 2
        off = theta - self._usual
        common = off[len(USUAL) :].mean()
        pull = np.append(
            off[: len(USUAL)] / LOOSE**2,
            (off[len(USUAL) :] - common) / LENGTHS_ALIKE**2
            + common / LENGTHS_LOOSE**2 / (len(theta) - len(USUAL)),
        )
        misfit = (self._y @ alpha + off @ pull) / 2 + np.log(root.diagonal()).sum()
        return float(misfit) / 10, (slopes + pull) / 10  # so that L-BFGS's first step is modest
