"""Fitting distributions to one station's times, ranking them, and checking the i.i.d. assumption.

Eight families are fitted, by maximum likelihood with the location fixed at 0 except where noted.
They are ranked by the Bayesian information criterion (BIC; Schwarz, 1978). A family is said to fit
if its Kolmogorov-Smirnov distance is small, and its spread is near the sample's.

Symbols:
    n: The number of times.
    cv: The coefficient of variation, which is the standard deviation over the mean.
    sample: The times divided by their mean, in rising order, and thinned to `MAX_SAMPLE_SIZE`.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

from evaluators.common import MAX_CV, Array
from studies.fit_records import Candidate
from studies.measured.fitting.tables import rounded
from tuner.records import Json

MIN_TIMES = 5  # fewer are not fitted
FEW_TIMES = 30  # fewer are worth a warning
# So many evenly spaced order statistics stand for a larger sample. More would be slower to fit, and
# hardly more exact.
MAX_SAMPLE_SIZE = 4_000
NEGLIGIBLE_CV = 1e-6  # below which times are constant
MAX_NORMAL_CV = 0.4  # beyond which too much of a normal distribution is negative
MAX_ERLANG_STAGES = 20  # with more, a whole number of stages is no simpler than a gamma's shape
# A time this many times the next smaller one is an outlier. A lower factor would report the true
# tail of a skewed distribution.
OUTLIER_FACTOR = 8
IMPOSSIBLE_TRIANGLE_PENALTY = 1e9  # finite, so that the optimiser can tell bad from worse


class _Fit(NamedTuple):
    """One fitted family.

    Attributes:
        table: The distribution as a study file writes it, in the unit of the times.
        distribution: SciPy's frozen distribution, on the scale of `sample`.
        parameter_count: The number of free parameters, for the BIC.
    """

    table: Json
    distribution: Any
    parameter_count: float


def fit_and_rank(times: Array) -> list[Candidate]:
    """Fit each family to the times, and return the candidates with the lowest BIC first.

    Each candidate keeps the sample's mean, since the line's capacity rests on it. The list is empty
    if the times are too few, or all the same.
    """
    n = len(times)
    mean = float(times.mean())
    if n < MIN_TIMES or not mean:
        return []
    cv = float(times.std(ddof=1)) / mean
    if cv < NEGLIGIBLE_CV:
        return []
    sample = _spread_ties(np.sort(times)) / mean
    size = min(n, MAX_SAMPLE_SIZE)
    evenly_spaced = ((np.arange(size) + 0.5) * n / size).astype(int)
    sample = sample[evenly_spaced]

    candidates = []
    with np.errstate(all="ignore"):
        for table, distribution, parameter_count in _fit_families(sample, mean):
            # The last term takes the density back to the unit of the times.
            log_likelihood_per_time = distribution.logpdf(sample).mean() - math.log(mean)
            bic = parameter_count * math.log(n) - 2 * n * log_likelihood_per_time
            distance = _kolmogorov_smirnov_distance(sample, distribution)
            fits = _fits_well(distribution, distance, cv, n)
            if math.isfinite(bic) and table.get("cv", 0) <= MAX_CV:
                name = table["distribution"]
                candidate = Candidate(
                    distribution=name, bic=bic, ks=distance, fits=fits, time=table
                )
                candidates.append(candidate)
    return sorted(candidates, key=lambda candidate: candidate.bic)


def _spread_ties(times: Array) -> Array:
    """Spread equal times evenly over the stopwatch's step, so that rounding is no lack of fit.

    The times must be sorted. The step is taken to be the least difference between two of them.
    """
    values, first_indices, counts = np.unique(times, return_index=True, return_counts=True)
    step = float(np.diff(values).min())
    if len(values) < 6 or step > times.std() * 0.75:  # separate values, not a rounded continuum
        step = min(step, times.std()) * 1e-3
    rank_in_tie = np.arange(len(times)) - np.repeat(first_indices, counts)
    coordinate = (rank_in_tie + 0.5) / np.repeat(counts, counts)
    low = np.maximum(times - step / 2, 0)
    high = times + step / 2
    return np.asarray(low + coordinate * (high - low))


def _kolmogorov_smirnov_distance(sample: Array, distribution: Any) -> float:
    """Return the largest difference between the empirical and the fitted distribution function."""
    empirical = np.arange(len(sample) + 1) / len(sample)
    fitted = distribution.cdf(sample)
    above = (empirical[1:] - fitted).max()
    below = (fitted - empirical[:-1]).max()
    return float(max(above, below))


def _fits_well(distribution: Any, distance: float, cv: float, n: int) -> bool:
    """Tell whether a fitted distribution is close to the times, both in shape and in its cv."""
    # 1.2/√n is near the 1% point of this distance when parameters are estimated.
    shape_is_close = distance <= max(1.2 / math.sqrt(n), 0.01)
    # The cv is checked too, because a few long times move a queue and not the distance. It may be
    # off by about 15%, and by its sampling error.
    fitted_cv = distribution.std() / distribution.mean()
    tolerance = 0.15 + 2 * max(1, cv) / math.sqrt(n)
    cv_is_close = abs(math.log(fitted_cv / cv)) <= tolerance
    return bool(shape_is_close and cv_is_close)


def _fit_families(sample: Array, mean: float) -> Iterator[_Fit]:
    """Fit each family that can describe the sample. `mean` is that of the times themselves."""
    exponential = stats.expon(*stats.expon.fit(sample, floc=0))
    yield _Fit(_table("exponential", mean), exponential, 1)
    yield from _fit_skewed_families(sample, mean)

    centre, deviation = stats.norm.fit(sample)
    if deviation <= MAX_NORMAL_CV * centre:
        table = _table("normal", mean, cv=rounded(deviation / centre))
        yield _Fit(table, stats.norm(centre, deviation), 2)

    # The uniform is centred on the mean, and reaches a little past the furthest time, since a
    # sample falls short of the true ends.
    radius = abs(sample - 1).max() * (len(sample) + 1) / (len(sample) - 1)
    if radius <= 1:
        table = {
            "distribution": "uniform",
            "low": rounded(mean * (1 - radius)),
            "high": rounded(mean * (1 + radius)),
        }
        yield _Fit(table, stats.uniform(1 - radius, 2 * radius), 3)

    if corners := _fit_triangle(sample):
        low, mode, high = corners
        table = {
            "distribution": "triangular",
            "low": rounded(mean * low),
            "mode": rounded(mean * mode),
            "high": rounded(mean * high),
        }
        width = high - low
        yield _Fit(table, stats.triang((mode - low) / width, low, width), 3)


def _fit_skewed_families(sample: Array, mean: float) -> Iterator[_Fit]:
    """Fit the gamma, with the Erlang nearest to it, the lognormal and the Weibull."""
    families: dict[str, Any] = {
        "gamma": stats.gamma,
        "lognormal": stats.lognorm,
        "weibull": stats.weibull_min,
    }
    for name, family in families.items():
        initial_shape = []
        if name == "weibull":  # its shape is roughly 1.2 / cv
            initial_shape.append(1.2 / sample.std())
        try:
            distribution = family(*family.fit(sample, *initial_shape, floc=0))
        except (ValueError, RuntimeError):
            continue
        cv = float(distribution.std() / distribution.mean())
        if not cv > NEGLIGIBLE_CV:  # also if it is NaN
            continue
        yield _Fit(_table(name, mean, cv=rounded(cv)), distribution, 2)

        if name != "gamma":
            continue
        stages = round(min(cv**-2, 1e6))
        if 2 <= stages <= MAX_ERLANG_STAGES:
            erlang = stats.gamma(stages, 0, sample.mean() / stages)
            # A whole number is only half a free parameter.
            yield _Fit(_table("erlang", mean, stages=stages), erlang, 1.5)


def _table(name: str, mean: float, **parameters: float) -> Json:
    """Write a distribution as a study file does."""
    return {"distribution": name, "mean": rounded(mean), **parameters}


def _fit_triangle(sample: Array) -> tuple[float, float, float] | None:
    """Return the low end, mode and high end of the likeliest triangle with a mean of 1, or None.

    The Nelder-Mead method varies how far the two ends overhang the sample, as shares of its range.
    The mean then fixes the mode, since the three corners must add up to 3.
    """
    sample_range = float(np.ptp(sample))

    def corners(overhangs: Array) -> tuple[float, float, float]:
        below, above = abs(overhangs) * sample_range
        low = max(0.0, float(sample[0] - below))
        high = float(sample[-1] + above)
        return low, 3 - low - high, high

    def negative_log_likelihood(overhangs: Array) -> float:  # per time, and up to a constant
        low, mode, high = corners(overhangs)
        if not low < mode < high:
            return IMPOSSIBLE_TRIANGLE_PENALTY * (1 + abs(mode - 1))
        rising = (sample - low) / (mode - low)
        falling = (high - sample) / (high - mode)
        height = np.maximum(np.minimum(rising, falling), 1e-300)
        return float(math.log(high - low) - np.log(height).mean())

    # Loose tolerances keep this as fast as the other fits, and suffice for ranking.
    options: Any = {"maxfev": 80, "xatol": 1e-3, "fatol": 1e-4}
    start = np.full(2, 0.5 / math.sqrt(len(sample)))
    result = optimize.minimize(
        negative_log_likelihood, start, method="Nelder-Mead", options=options
    )
    low, mode, high = corners(result.x)
    if low < mode < high:
        return low, mode, high
    return None


def assumption_warnings(times: Array, shape: bool = True) -> Iterator[str]:
    """Yield a warning for each way in which the times fall short of what the model assumes.

    Args:
        times: The times, in the order in which they happened.
        shape: Whether to check that they are independent and identically distributed. If not, only
            their number is checked.
    """
    n = len(times)
    if n < FEW_TIMES:
        how_many = "1 time" if n == 1 else f"{n} times"
        yield f"only {how_many}; with fewer than {FEW_TIMES} the mean and spread are rough"
    if not shape:
        return
    value_index, values = pd.factorize(times, sort=True)
    counts = np.bincount(value_index)
    if n >= MIN_TIMES:
        yield from _outlier_warnings(np.repeat(values, counts))
    if n >= 8 and (np.diff(times) > 0).all():
        yield "each time is above the one before; if they are running readings, give --running"
    elif n >= 10 and np.ptp(times):
        rank_of_value = np.cumsum(counts) - counts / 2  # equal times share their rank
        yield from _dependence_warnings(rank_of_value[value_index])


def _outlier_warnings(sorted_times: Array) -> Iterator[str]:
    """Report the first large jump within the top 5% of the times."""
    top_count = max(2, len(sorted_times) // 20 + 1)
    top = sorted_times[-top_count:]
    lower = top[:-1]
    upper = top[1:]
    is_jump = (upper > OUTLIER_FACTOR * lower) & (lower > 0)
    if is_jump.any():
        outlier = upper[is_jump][0]
        yield (
            f"the time {outlier:.6g} is over {OUTLIER_FACTOR} times the next below it, and was "
            "kept; check it, and any above it, for a typing error or a break"
        )


def _dependence_warnings(ranks: Array) -> Iterator[str]:
    """Report a drift, by Spearman's correlation with time, and serial correlation beyond it."""
    n = len(ranks)
    ranks = ranks - ranks.mean()
    position = np.arange(n) - (n - 1) / 2
    rank_squares = ranks @ ranks
    position_squares = position @ position
    cross_product = ranks @ position
    # A correlation must reach three standard errors, and be large enough to matter.
    threshold = max(3 / math.sqrt(n), 0.05)

    drift = cross_product / math.sqrt(rank_squares * position_squares)
    if abs(drift) > threshold:
        direction = "up" if drift > 0 else "down"
        yield (
            f"the times drift {direction} (rank correlation with their order "
            f"{drift:+.2f}), and the model has no drift"
        )

    residuals = ranks - position * cross_product / position_squares
    residual_squares = max(residuals @ residuals, 1e-9 * rank_squares)
    lag_one_correlation = residuals[1:] @ residuals[:-1] / residual_squares
    if abs(lag_one_correlation) > threshold:
        yield (
            f"successive times show serial correlation ({lag_one_correlation:+.2f}), and the "
            "model takes them as independent"
        )
