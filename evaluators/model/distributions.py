"""Distributions of times. To add one, see `docs/contributing.md`."""

import hashlib
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from evaluators.common import LARGEST, MAX_CV, MAX_STAGES, Array, LineError, require

SMALLEST_MEAN = 1 / LARGEST
SMALLEST_CV = 1e-6
TIE = 1e-12  # relative: a change of unit must not part two equal times


class Distribution(ABC):
    """A non-negative random time. Its repr must tell it from every other: results hang on it."""

    mean: float
    cv: float

    @abstractmethod
    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """Independent times. The first ones must not depend on how many are drawn."""

    @abstractmethod
    def at_least(self, time: float) -> float:
        """The probability of this time or a longer one."""

    def exceeded(self, tails: Array) -> Array | None:
        """The times that are passed with these chances, if it is continuous and can tell."""
        return None

    def like(self, mean: float, cv: float) -> "Distribution | None":
        """The same family with this mean and, if that is free, this cv; None if it has no such."""
        return None

    def atoms(self) -> list[float]:
        """Times that occur exactly, and so can tie with others."""
        return []

    def __post_init__(self) -> None:
        require("the mean", self.mean, SMALLEST_MEAN)


@dataclass(frozen=True)
class Exponential(Distribution):
    mean: float
    cv = 1.0

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        times = rng.standard_exponential(n)
        times *= self.mean
        return times

    def at_least(self, time: float) -> float:
        return math.exp(-time / self.mean)

    def exceeded(self, tails: Array) -> Array:
        return -self.mean * np.log(tails)

    def like(self, mean: float, cv: float) -> Distribution:
        return Exponential(mean)


@dataclass(frozen=True)
class Deterministic(Distribution):
    mean: float
    cv = 0.0

    def __post_init__(self) -> None:
        require("the mean", self.mean)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return np.full(n, float(self.mean))

    def at_least(self, time: float) -> float:
        return float(self.mean >= time * (1 - TIE))

    def atoms(self) -> list[float]:
        return [self.mean]

    def like(self, mean: float, cv: float) -> Distribution:
        return Deterministic(mean)


@dataclass(frozen=True)
class _ByMoments(Distribution):
    mean: float
    cv: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require("cv (sd over mean)", self.cv, SMALLEST_CV, MAX_CV)

    def like(self, mean: float, cv: float) -> Distribution:
        return (Gamma if isinstance(self, Erlang) else type(self))(mean, cv)


class Gamma(_ByMoments):
    def draw(self, rng: np.random.Generator, n: int) -> Array:
        shape = self.cv**-2
        if 2 <= round(shape) <= 8 and math.isclose(shape, round(shape), rel_tol=TIE):
            return _erlang(rng, n, round(shape), self.mean)
        return rng.gamma(shape, self.mean / shape, n)

    def at_least(self, time: float) -> float:
        from scipy.special import gammaincc

        return float(gammaincc(self.cv**-2, time / self.mean / self.cv**2))

    def exceeded(self, tails: Array) -> Array:
        from scipy.special import gammainccinv

        return np.asarray(gammainccinv(self.cv**-2, tails) * self.mean * self.cv**2)


class Erlang(Gamma):
    """A sum of exponential stages; `mean` is that of the whole time."""

    def __init__(self, mean: float, stages: int) -> None:
        require("stages", stages, 1, MAX_STAGES)
        super().__init__(mean, stages**-0.5)


class Lognormal(_ByMoments):
    @property
    def _log_moments(self) -> tuple[float, float]:
        variance = math.log1p(self.cv**2)
        return math.log(self.mean) - variance / 2, math.sqrt(variance)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return np.exp(rng.normal(*self._log_moments, n))

    def at_least(self, time: float) -> float:
        centre, spread = self._log_moments
        return _normal_tail((math.log(time) - centre) / spread) if time else 1.0

    def exceeded(self, tails: Array) -> Array:
        from scipy.special import ndtri

        centre, spread = self._log_moments
        return np.exp(centre - spread * ndtri(tails))


@dataclass(frozen=True)
class Weibull(_ByMoments):
    _power: float = field(init=False, repr=False)  # one over the shape

    def __post_init__(self) -> None:
        from scipy.optimize import brentq

        super().__post_init__()

        def excess(power: float) -> float:
            return math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power) - math.log1p(self.cv**2)

        object.__setattr__(self, "_power", brentq(excess, 0, 20, xtol=1e-15))

    @property
    def _scale(self) -> float:
        return self.mean / math.gamma(1 + self._power)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return self._scale * rng.standard_exponential(n) ** self._power

    def at_least(self, time: float) -> float:
        if time == 0:
            return 1.0
        return math.exp(-math.exp(min(math.log(time / self._scale) / self._power, 700)))

    def exceeded(self, tails: Array) -> Array:
        return self._scale * abs(np.log(tails)) ** self._power


@dataclass(frozen=True, init=False)
class Normal(Distribution):
    """A normal time cut off at 0. `mean` and `cv` are given before the cut, and read after it."""

    centre: float
    spread: float

    def __init__(self, mean: float, cv: float) -> None:
        require("the mean", mean, SMALLEST_MEAN)
        require("cv (sd over mean)", cv, SMALLEST_CV, MAX_CV)
        hazard = math.exp(-0.5 / cv**2) / math.sqrt(2 * math.pi) / _normal_tail(-1 / cv)
        shift = cv * hazard
        if shift > 0.01:
            raise LineError(
                f"a normal time with cv {cv:.3g} is often negative, and cutting it off at 0 moves "
                f"its mean by {shift:.1%} (at most 1% is allowed); use gamma or lognormal"
            )
        variance = cv**2 * (1 - hazard / cv - hazard**2)
        _set(self, centre=mean, spread=mean * cv)
        _set(self, mean=mean * (1 + shift), cv=math.sqrt(variance) / (1 + shift))

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        # At most 1.4% fall below zero, so the surplus is never used up.
        times = rng.normal(self.centre, self.spread, n + n // 16 + 64)
        return times[times >= 0][:n]

    def at_least(self, time: float) -> float:
        kept = _normal_tail(-self.centre / self.spread)
        return _normal_tail((time - self.centre) / self.spread) / kept

    def exceeded(self, tails: Array) -> Array:
        from scipy.special import ndtri

        kept = _normal_tail(-self.centre / self.spread)
        return np.maximum(0, self.centre - self.spread * ndtri(tails * kept))


@dataclass(frozen=True)
class Uniform(Distribution):
    low: float
    high: float

    def __post_init__(self) -> None:
        _require_span(self.low, self.high)
        mean = (self.low + self.high) / 2
        _set(self, mean=mean, cv=(self.high - self.low) / math.sqrt(12) / mean)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return rng.uniform(self.low, self.high, n)

    def at_least(self, time: float) -> float:
        return min(1.0, max(0.0, (self.high - time) / (self.high - self.low)))


@dataclass(frozen=True)
class Triangular(Distribution):
    low: float
    mode: float
    high: float

    def __post_init__(self) -> None:
        _require_span(self.low, self.high)
        require("mode", self.mode, self.low, self.high)
        rise, span = self.mode - self.low, self.high - self.low
        mean = (self.low + self.mode + self.high) / 3
        _set(self, mean=mean, cv=math.sqrt((rise**2 + span**2 - rise * span) / 18) / mean)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return rng.triangular(self.low, self.mode, self.high, n)

    def at_least(self, time: float) -> float:
        if not self.low < time < self.high:
            return float(time <= self.low)
        span = self.high - self.low
        if time < self.mode:
            return 1 - (time - self.low) ** 2 / (span * (self.mode - self.low))
        return (self.high - time) ** 2 / (span * (self.high - self.mode))


@dataclass(frozen=True, init=False)
class Empirical(Distribution):
    """Measured times, drawn with replacement. Their order does not matter."""

    samples: Array = field(repr=False, compare=False)
    digest: str

    def __init__(self, samples: Array | list[float]) -> None:
        times = np.sort(np.asarray(samples, dtype="<f8"))
        if times.ndim != 1 or not times.size:
            raise LineError("samples must be a list of one time or more")
        for extreme in (times[0], times[-1]):
            require("every sample", extreme)
        mean = float(times.mean())
        _set(self, samples=times, digest=hashlib.sha256(times.tobytes()).hexdigest())
        _set(self, mean=mean, cv=float(times.std() / mean) if mean else 0.0)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return self.samples[rng.integers(len(self.samples), size=n)]

    def at_least(self, time: float) -> float:
        return 1 - int(np.searchsorted(self.samples, time * (1 - TIE))) / len(self.samples)

    def atoms(self) -> list[float]:
        # A spread of the values is enough to find the unit in which they were measured.
        distinct = np.unique(self.samples)
        return [float(time) for time in distinct[:: 1 + len(distinct) // 64]]


def _erlang(rng: np.random.Generator, n: int, stages: int, mean: float) -> Array:
    # One vectorised logarithm of a product is about three times as fast as NumPy's gamma.
    uniforms = rng.random((n, stages))
    times: Array = uniforms[:, 0] * uniforms[:, 1]
    for stage in range(2, stages):
        times *= uniforms[:, stage]
    times += 1e-300
    np.log(times, out=times)
    times *= -mean / stages
    return times


def _normal_tail(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


def _require_span(low: float, high: float) -> None:
    require("low", low)
    require("high", high, SMALLEST_MEAN)
    if high <= low:
        raise LineError(f"high ({high:g}) must be above low ({low:g})")


def _set(frozen: Distribution, **values: object) -> None:
    for name, value in values.items():
        object.__setattr__(frozen, name, value)
