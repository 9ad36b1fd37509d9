"""Fitting distributions to one station's times, and choosing among them."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

from evaluators.common import MAX_CV, Array
from studies.measured.fitting.tables import rounded
from studies.records import Candidate
from tuner.records import Json

FEW, FEWEST = 30, 5  # times: worth a warning, and too few to fit
MOST = 4_000  # evenly spaced order statistics stand for a larger sample
LARGEST_NORMAL_CV = 0.4  # beyond which too much of a normal is negative
MOST_STAGES = 20
OUTLIER = 8  # as a multiple of the next smaller time


class _Fit(NamedTuple):
    time: Json  # as a study writes it
    frozen: Any
    parameters: float


def ranked(times: Array) -> list[Candidate]:
    """Best first by BIC. Each keeps the sample's mean, since the line's capacity rests on it."""
    n, mean = len(times), float(times.mean())
    cv = float(times.std(ddof=1)) / mean if n > 1 and mean else 0.0
    if n < FEWEST or cv < 1e-6:
        return []
    sample = _unrounded(np.sort(times)) / mean
    sample = sample[((np.arange(min(n, MOST)) + 0.5) * n / min(n, MOST)).astype(int)]
    steps = np.arange(len(sample) + 1) / len(sample)
    ranking = []
    with np.errstate(all="ignore"):
        for time, frozen, parameters in _fits(sample, mean):
            bic = parameters * math.log(n) - 2 * n * (frozen.logpdf(sample).mean() - math.log(mean))
            below = frozen.cdf(sample)
            distance = float(max((steps[1:] - below).max(), (below - steps[:-1]).max()))
            # 1.2/√n is near the 1% point of this distance when parameters are estimated. The
            # spread is checked too, because a few long times move a queue and not the distance.
            close = distance <= max(1.2 / math.sqrt(n), 0.01)
            alike = abs(math.log(frozen.std() / frozen.mean() / cv)) <= 0.15 + 2 * max(
                1, cv
            ) / math.sqrt(n)
            if math.isfinite(bic) and time.get("cv", 0) <= MAX_CV:
                name, fits = time["distribution"], bool(close and alike)
                ranking.append(
                    Candidate(distribution=name, bic=bic, ks=distance, fits=fits, time=time)
                )
    return sorted(ranking, key=lambda candidate: candidate.bic)


def doubts(times: Array, shape: bool = True) -> Iterator[str]:
    """What the model assumes and the times lack: many and, with `shape`, alike and independent."""
    n = len(times)
    if n < FEW:
        times_given = "1 time" if n == 1 else f"{n} times"
        yield f"only {times_given}; with fewer than {FEW} the mean and spread are rough"
    if not shape:
        return
    which, values = pd.factorize(times, sort=True)
    counts = np.bincount(which)
    top = np.repeat(values, counts)[-max(2, n // 20 + 1) :]
    if n >= FEWEST and (apart := (top[1:] > OUTLIER * top[:-1]) & (top[:-1] > 0)).any():
        k = int(apart.argmax())
        yield (
            f"the time {top[k + 1]:.6g} is over {OUTLIER} times the next below it, and was kept; "
            "check it, and any above it, for a typing error or a break"
        )
    if n >= 8 and (np.diff(times) > 0).all():
        yield "each time is above the one before; if they are running readings, give --running"
        return
    if n < 10 or not np.ptp(times):
        return
    ranks = (np.cumsum(counts) - counts / 2)[which]  # ties share theirs
    ranks -= ranks.mean()
    order = np.arange(n) - (n - 1) / 2
    notable = max(3 / math.sqrt(n), 0.05)
    drift = ranks @ order / math.sqrt((ranks @ ranks) * (order @ order))
    if abs(drift) > notable:
        yield (
            f"the times drift {'up' if drift > 0 else 'down'} (rank correlation with their order "
            f"{drift:+.2f}), and the model has no drift"
        )
    rest = ranks - order * (ranks @ order) / (order @ order)
    serial = rest[1:] @ rest[:-1] / max(rest @ rest, 1e-9 * (ranks @ ranks))
    if abs(serial) > notable:
        yield (
            f"successive times show serial correlation ({serial:+.2f}), and the model takes them "
            "as independent"
        )


def _unrounded(times: Array) -> Array:
    """Sorted times with ties spread over the stopwatch's step, so that rounding is no misfit."""
    values, firsts, counts = np.unique(times, return_index=True, return_counts=True)
    step = float(np.diff(values).min())
    if len(values) < 6 or step > times.std() * 0.75:  # separate values, not a rounded continuum
        step = min(step, times.std()) * 1e-3
    place = (np.arange(len(times)) - np.repeat(firsts, counts) + 0.5) / np.repeat(counts, counts)
    low = np.maximum(times - step / 2, 0)
    return np.asarray(low + place * (times + step / 2 - low))


def _fits(sample: Array, mean: float) -> Iterator[_Fit]:
    """By maximum likelihood with the location fixed at 0, on a sample whose mean is near 1."""

    def time(name: str, **values: float) -> Json:
        return {"distribution": name, "mean": rounded(mean), **values}

    yield _Fit(time("exponential"), stats.expon(*stats.expon.fit(sample, floc=0)), 1)
    for name, family in (
        ("gamma", stats.gamma),
        ("lognormal", stats.lognorm),
        ("weibull", stats.weibull_min),
    ):
        try:
            guess = [1.2 / sample.std()] * (name == "weibull")
            frozen = family(*family.fit(sample, *guess, floc=0))
        except (ValueError, RuntimeError):
            continue
        if not (cv := float(frozen.std() / frozen.mean())) > 1e-6:
            continue
        yield _Fit(time(name, cv=rounded(cv)), frozen, 2)
        if name == "gamma" and 2 <= (stages := round(min(cv**-2, 1e6))) <= MOST_STAGES:
            # A whole number is only half a free parameter.
            yield _Fit(
                time("erlang", stages=stages), stats.gamma(stages, 0, sample.mean() / stages), 1.5
            )
    centre, spread = stats.norm.fit(sample)
    if spread <= LARGEST_NORMAL_CV * centre:
        yield _Fit(time("normal", cv=rounded(spread / centre)), stats.norm(centre, spread), 2)
    reach = abs(sample - 1).max() * (len(sample) + 1) / (len(sample) - 1)
    if reach <= 1:
        ends = {"low": rounded(mean * (1 - reach)), "high": rounded(mean * (1 + reach))}
        yield _Fit({"distribution": "uniform", **ends}, stats.uniform(1 - reach, 2 * reach), 3)
    if corners := _triangle(sample):
        low, mode, high = corners
        named = dict(
            zip(("low", "mode", "high"), (rounded(mean * x) for x in corners), strict=True)
        )
        triangle = stats.triang((mode - low) / (high - low), low, high - low)
        yield _Fit({"distribution": "triangular", **named}, triangle, 3)


def _triangle(sample: Array) -> tuple[float, float, float] | None:
    """The likeliest triangle with a mean of 1, which fixes its mode."""
    span = float(np.ptp(sample))

    def corners(margins: Array) -> tuple[float, float, float]:
        low = max(0.0, float(sample[0] - abs(margins[0]) * span))
        high = float(sample[-1] + abs(margins[1]) * span)
        return low, 3 - low - high, high

    def unlikeliness(margins: Array) -> float:
        low, mode, high = corners(margins)
        if not low < mode < high:
            return 1e9 * (1 + abs(mode - 1))
        height = np.minimum((sample - low) / (mode - low), (high - sample) / (high - mode))
        return float(math.log(high - low) - np.log(np.maximum(height, 1e-300)).mean())

    options: Any = {"maxfev": 80, "xatol": 1e-3, "fatol": 1e-4}
    start = np.full(2, 0.5 / math.sqrt(len(sample)))
    low, mode, high = corners(
        optimize.minimize(unlikeliness, start, method="Nelder-Mead", options=options).x
    )
    return (low, mode, high) if low < mode < high else None
