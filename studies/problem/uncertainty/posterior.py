"""The lines that the data allow.

A time is in doubt in its mean and in its cv. Each is drawn as the estimate divided by how far off
an estimate from so many observations comes out; for an exponential time that is the exact
posterior. Chances and sizes are drawn from theirs. A sample also gets a value larger than any in
it, as `unseen` describes.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from evaluators import Line
from evaluators.common import LEAST_YIELD, MAX_CV, Array
from evaluators.model.distributions import SMALLEST_CV, Distribution, Empirical, Exponential
from evaluators.model.sizes import Sizes
from studies.definition.line import Input, Place, part_at
from studies.problem.uncertainty.tails import Tail, tail_of

ATOMS = 1_024  # that stand for a time with no family of its own
RESAMPLES, LONGEST_RESAMPLE = 400, 300
CV_STEP = 0.07  # in logarithms; times of one shape share the simulator's table
WIDEST, MOST_STRETCH = 20.0, 3.0  # factors on a mean, and on a cv


class Quantiles(NamedTuple):
    """Where an input lies in its posterior. By default it lies in the middle."""

    level: float = 0.5
    spread: float = 0.5
    unseen_share: float = 0.5
    unseen_value: float = 0.5


class InputPosterior(Protocol):
    """The posterior of one input."""

    def at(self, place: Quantiles, n: int) -> object:
        """Return the input at these quantiles, if it rests on n observations."""


class LinePosterior:
    """The posterior of a line, some of whose inputs were measured."""

    def __init__(self, line: Line, inputs: Sequence[Input]) -> None:
        self.line = line
        self.inputs = inputs
        self._doubts = [_doubt(line, one) for one in inputs]

    def places(self, count: int, seed: int) -> Array:
        """By line, input and quantile: a Latin hypercube, so that every tail is there."""
        rng = np.random.default_rng([seed, 0xDA7A])
        strata = np.tile((np.arange(count) + 0.5) / count, (len(self.inputs), 2, 1))
        seen = rng.permuted(strata, axis=2)
        unseen = rng.permuted(strata, axis=2)
        return np.concatenate([seen, unseen], axis=1).transpose(2, 0, 1)

    def at(self, places: Array, counts: Sequence[int]) -> Line:
        """Return the line whose inputs lie at these quantiles, given so many observations."""
        changes = {
            one.path: doubt.at(Quantiles(*place), n)
            for one, doubt, place, n in zip(self.inputs, self._doubts, places, counts, strict=True)
        }
        line: Line = _changed(self.line, changes)
        return line

    def as_given(self) -> Line:
        """Return the study's own line, with its times in the form that the drawn lines have.

        In that form it follows the same random numbers as they do.
        """
        changes: dict[Place, object] = {
            one.path: doubt.as_given()
            for one, doubt in zip(self.inputs, self._doubts, strict=True)
            if isinstance(doubt, _Time)
        }
        line: Line = _changed(self.line, changes)
        return line


def _changed(part: Any, changes: dict[Place, object]) -> Any:
    if () in changes:
        return changes[()]
    by_key: dict[Any, dict[Place, object]] = {}
    for (key, *rest), value in changes.items():
        by_key.setdefault(key, {})[tuple(rest)] = value
    if isinstance(part, tuple):
        return tuple(_changed(x, by_key[k]) if k in by_key else x for k, x in enumerate(part))
    return replace(part, **{key: _changed(getattr(part, key), x) for key, x in by_key.items()})


def _doubt(line: Line, one: Input) -> InputPosterior:
    value = part_at(line, one.path)
    tail = tail_of(line, one)
    if isinstance(value, Distribution):
        return _Time(value, tail)
    if tail:
        return _Sizes(line.sizes, tail)
    if one.path[-1] == "mean_uptime":
        return _Uptime(value)
    return _Chance(value)


def _level(quantile: float, cv: float, n: int) -> float:
    """The true mean over that of n times."""
    from scipy.special import gammainccinv

    if not cv or (shape := n / cv**2) > 1e12:
        return 1.0
    return float(np.clip(shape / max(gammainccinv(shape, quantile), 1e-300), 1 / WIDEST, WIDEST))


class _Resampled(Empirical):
    def atoms(self) -> list[float]:
        return []  # scaled, they tie with nothing


class _Time:
    def __init__(self, time: Distribution, tail: Tail | None) -> None:
        self._time = time
        self._tail = tail
        self._misses: dict[int, Array] = {}
        self._shapes: dict[float, Array] = {}

    def as_given(self) -> Distribution:
        time = self._time
        if not time.mean:
            return time
        return time.like(time.mean, time.cv) or _Resampled(self._atoms * time.mean)

    def at(self, place: Quantiles, n: int) -> Distribution:
        time = self._like_those_seen(place, n)
        if not (self._tail and (share := self._tail.share(place.unseen_share, n))):
            return time
        assert isinstance(time, Empirical)
        # The longest times stand for the tail already, so it is they that become longer.
        longer = np.maximum(time.samples, self._tail.value(place.unseen_value, n))
        in_the_tail = np.clip(share * ATOMS - np.arange(ATOMS)[::-1], 0, 1)
        return _Resampled(time.samples + in_the_tail * (longer - time.samples))

    def _like_those_seen(self, place: Quantiles, n: int) -> Distribution:
        time, stretch = self._time, 1.0
        if not time.mean:
            return time
        if time.cv > SMALLEST_CV and n > 1 and not isinstance(time, Exponential):
            logarithm = self._stretches(n)[int(place.spread * RESAMPLES)]
            stretch = math.exp(CV_STEP * round(logarithm / CV_STEP))
        cv = min(max(time.cv * stretch, SMALLEST_CV), MAX_CV)
        # One observation shows no spread, and that is not to say that there is none.
        spread = (time.cv or 1.0) if n == 1 else time.cv * stretch * math.sqrt(n / (n - 1))
        mean = time.mean * _level(place.level, 1.0 if isinstance(time, Exponential) else spread, n)
        return time.like(mean, cv) or self._resampled(mean, cv)

    def _stretches(self, n: int) -> Array:
        """The logarithm of the true cv over that of n times."""
        if n not in self._misses:
            size, rng = min(n, LONGEST_RESAMPLE), np.random.default_rng(0)
            times = self._time.draw(rng, RESAMPLES * size).reshape(RESAMPLES, size)
            cvs = times.std(axis=1, ddof=1) / np.maximum(times.mean(axis=1), 1e-300)
            misses = np.log(self._time.cv / np.maximum(cvs, 1e-300)) * math.sqrt(size / n)
            self._misses[n] = np.clip(
                np.sort(misses), -math.log(MOST_STRETCH), math.log(MOST_STRETCH)
            )
        return self._misses[n]

    @cached_property
    def _atoms(self) -> Array:
        time = self._time
        if isinstance(time, Empirical):
            times = time.samples
        else:
            times = np.sort(time.draw(np.random.default_rng(0), 100 * ATOMS))
        sums = np.interp(
            np.linspace(0, len(times), ATOMS + 1),
            np.arange(len(times) + 1),
            np.append(0, times.cumsum()),
        )
        return np.asarray(np.maximum(np.diff(sums), 0) / sums[-1] * ATOMS)

    def _resampled(self, mean: float, cv: float) -> Distribution:
        """A power of the times has the other cv, and with it a tail that the samples may lack."""
        if cv not in self._shapes:
            power, times = 1.0, self._atoms
            for _ in range(3 * (cv > SMALLEST_CV)):
                power = min(max(power * cv * times.mean() / max(times.std(), 1e-12), 0.2), 5)
                times = self._atoms**power
            self._shapes[cv] = times / times.mean()
        return _Resampled(self._shapes[cv] * mean)


class _Uptime:
    def __init__(self, mean: float) -> None:
        self._mean = mean

    def at(self, place: Quantiles, n: int) -> float:
        return self._mean * _level(1 - place.level, 1.0, n)


class _Chance:
    def __init__(self, value: float) -> None:
        self._value = value

    def at(self, place: Quantiles, n: int) -> float:
        from scipy.special import betaincinv

        n = min(n, 10**9)
        # Jeffreys' prior would rule out a chance that one sample in seven never shows.
        prior = 1.0 if self._value in (0, 1) else 0.5
        chance = betaincinv(n * self._value + prior, n * (1 - self._value) + prior, place.level)
        return min(float(chance), max(self._value, 1 - LEAST_YIELD))


class _Sizes:
    """The chances of the sizes that were seen, tilted to another mean, and one larger size."""

    def __init__(self, sizes: Sizes, tail: Tail) -> None:
        self._sizes = sizes
        self._tail = tail

    def at(self, place: Quantiles, n: int) -> Sizes | None:
        seen = self._tilted(place.level, n)
        share = self._tail.share(place.unseen_share, n)
        larger = math.ceil(self._tail.value(place.unseen_value, n))
        chances = [(1 - share) * chance for chance in seen.chances]
        return Sizes.of([*zip(seen.values, chances, strict=True), (larger, share)])

    def _tilted(self, quantile: float, n: int) -> Sizes:
        from scipy.optimize import brentq
        from scipy.special import softmax

        sizes = self._sizes
        if len(sizes.values) < 2:
            return sizes
        values, logs = np.array(sizes.values), np.log(sizes.chances)
        cv = math.sqrt(max(sizes.weighted_mean / sizes.mean - 1, 0) * n / max(n - 1, 1))
        lowest, highest = (0.9 * end + 0.1 * sizes.mean for end in values[[0, -1]])
        mean = min(max(sizes.mean * _level(quantile, cv, n), lowest), highest)

        def chances(tilt: float) -> Array:
            return np.asarray(softmax(logs + tilt * np.log(values)))

        tilt = brentq(lambda x: chances(x) @ values - mean, -1e7, 1e7, maxiter=500)
        return Sizes(sizes.values, tuple(np.maximum(chances(tilt), 1e-300).tolist()))
