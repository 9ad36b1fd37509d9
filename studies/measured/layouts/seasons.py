"""Warning of what an order history shows and a steady demand lacks: closed hours, trend, season.

    Day      Mon   Tue   Wed   Thu   Fri   Sat   Sun
    Orders   31    28    35    30    33    0     0       <- closed at weekends? Then give --hours.

The orders are counted in bins, which are days where the history is long enough. The counts are
compared with those of a constant rate by chi-squared tests, which allow for more variance than a
Poisson process has. A pattern is reported only if it is both significant and large.

`local` is the time of each order in seconds from a Monday at 00:00, so weekday 0 is Monday.
`chdtri(degrees, p)` is the value that a chi-squared variable exceeds with the chance p.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from evaluators.common import Array
from evaluators.model.hours import Hours
from studies.common.units import DAY
from studies.common.working_hours import DAYS
from studies.measured.grids import timeline
from studies.measured.grids.rows import Mask, Rows
from studies.measured.reading import warn

ALPHA = 0.001  # the chance of each warning for a steady demand; higher would find weaker patterns
NOTABLE_CHANGE = 0.15  # of the rate; a long history shows smaller changes, which hardly matter
STRAY_SHARE = 0.01  # of the orders, that closed hours may hold
MAX_OPEN_HOURS = 21  # a day that is open for longer is taken to be open round the clock
MIN_DAYS = 8  # a history of timestamps must be longer than this to be counted by the day
PERIODS = 12  # in which a season is sought; more would show shorter seasons, but with more noise
MIN_BINS = 4  # fewer show no pattern
ADVICE = "and the model's demand is steady; keep the period to plan for, or sweep demand.mean"


class _Bins(NamedTuple):
    """Successive stretches of an order history. Each array has one entry for each."""

    counts: Array  # of orders
    open_time: Array  # the working time, in any one unit
    weekday: Rows  # 0 for all if the bins are not days

    def select(self, which: Mask | slice) -> "_Bins":
        """Return some of the bins."""
        return _Bins(self.counts[which], self.open_time[which], self.weekday[which])

    def at_constant_rate(self) -> Array:
        """Return the counts to expect if orders came at one rate in all working time."""
        return np.asarray(self.open_time * self.counts.sum() / self.open_time.sum())


def suggest_hours(local: Array, with_clocks: bool) -> None:
    """Suggest `--hours` if so few orders fall outside some weekly hours that it is no chance.

    Args:
        local: The time of each order.
        with_clocks: Whether the orders have a time of day. If not, only days can be closed.
    """
    first_hour = 0
    hour_count = 24
    if with_clocks:
        first_hour, hour_count = _open_hours(local)
    # A night belongs to the day on which it began.
    days = ((local - 3600 * first_hour) // DAY).astype(int)
    orders_by_weekday = np.bincount(days % 7, minlength=7)
    all_days = np.arange(days.min(), days.max() + 1)
    days_by_weekday = np.bincount(all_days % 7, minlength=7)

    # Of the weekdays that the history does not reach, Monday to Friday are taken to be open.
    has_orders = orders_by_weekday > STRAY_SHARE * len(local)
    is_open = np.where(days_by_weekday > 0, has_orders, np.arange(7) < 5)
    if not is_open[5:].any() and len(local) < 50:  # among so few, a weekday is empty by chance
        is_open[:5] = True

    # At a constant rate, n orders all fall in a given share of the time with the chance share^n.
    # Bonferroni's correction allows for the choice among 24 first hours.
    share_of_days = days_by_weekday[is_open].sum() / days_by_weekday.sum()
    open_share = share_of_days * hour_count / 24
    if not np.ptp(days):  # a single day shows no weekly hours
        return
    log_chance = len(local) * math.log(open_share)
    if log_chance < math.log(ALPHA / 24):
        closing_hour = (first_hour + hour_count - 1) % 24 + 1
        weekdays = _name_weekdays(is_open.tolist())
        hours = f"{weekdays} {first_hour:02}:00-{closing_hour:02}:00"
        warn(
            "hardly any order falls outside certain hours, yet the gaps count every night and "
            f'weekend. If those are closed, give --hours "{hours}"'
        )


def _open_hours(local: Array) -> tuple[int, int]:
    """Find the shortest run of whole hours that holds nearly all orders; of several, the fullest.

    Returns:
        The run's first hour of the day, and its number of hours. It may pass midnight.
    """
    hour_of_order = (local % DAY // 3600).astype(int)
    orders_by_hour = np.bincount(hour_of_order, minlength=24)
    two_days = np.tile(orders_by_hour, 2)
    orders_before = np.append(0, np.cumsum(two_days))
    for hour_count in range(1, MAX_OPEN_HOURS + 1):
        held_by_first_hour = orders_before[hour_count : hour_count + 24] - orders_before[:24]
        if held_by_first_hour.max() >= (1 - STRAY_SHARE) * len(local):
            return int(np.argmax(held_by_first_hour)), hour_count
    return 0, 24


def _name_weekdays(is_open: list[bool]) -> str:
    """Write the open days as `--hours` takes them, such as "Mon-Wed,Fri"."""
    names = [day[:3].title() for day in DAYS]
    changes = np.flatnonzero(np.diff([0, *is_open, 0]))
    runs = []
    for first, stop in changes.reshape(-1, 2):
        if stop - first == 1:
            runs.append(names[first])
        else:
            runs.append(f"{names[first]}-{names[stop - 1]}")
    return ",".join(runs)


def check_steadiness(local: Array, hours: Hours | None, kind: str) -> float:
    """Warn of a trend, a season or a weekly pattern, and measure how much the counts vary.

    Args:
        local: The time of each order.
        hours: The working hours, or None if all time counts.
        kind: What the times were read from, as `Timeline.kind` says it.

    Returns:
        The index of dispersion of the counts, which is their variance over their mean. It is
        exactly 1 if they may as well be those of a Poisson process.
    """
    for pattern in find_patterns(local, hours, kind).values():
        warn(pattern)
    return index_of_dispersion(local, hours, kind)


def index_of_dispersion(local: Array, hours: Hours | None, kind: str) -> float:
    """Return what `check_steadiness` does for the same arguments, with no warning."""
    bins = _open_bins(local, hours, kind)
    if bins is None:
        return 1.0
    expected = bins.at_constant_rate()
    squared_residuals = (bins.counts - expected) ** 2 / expected
    chi_squared = float(squared_residuals.sum())
    degrees = len(bins.counts) - 1
    # Pearson's test of dispersion, two-sided at the 1% level.
    low = chdtri(degrees, 0.995)
    high = chdtri(degrees, 0.005)
    if low < chi_squared < high:
        return 1.0
    return chi_squared / degrees


def find_patterns(
    local: Array, hours: Hours | None, kind: str, weights: Array | None = None, alpha: float = ALPHA
) -> dict[str, str]:
    """Describe each way in which the demand is not steady, under "trend", "season" or "weekday".

    Args:
        local: The time of each order.
        hours: The working hours, or None if all time counts.
        kind: What the times were read from, as `Timeline.kind` says it.
        weights: What each order counts for. By default each counts as 1.
        alpha: The chance of finding each pattern in a steady demand.
    """
    bins = _open_bins(local, hours, kind, weights)
    if bins is None:
        return {}
    return dict(_test_for_patterns(bins, alpha))


def _open_bins(
    local: Array, hours: Hours | None, kind: str, weights: Array | None = None
) -> _Bins | None:
    """Return the bins that have working time, or None if they are too few to show anything."""
    bins = _count_in_bins(local, hours, kind, weights)
    if bins is None:
        return None
    bins = bins.select(bins.open_time > 0)
    if len(bins.counts) < MIN_BINS or not bins.counts.any():
        return None
    return bins


def _count_in_bins(
    local: Array, hours: Hours | None, kind: str, weights: Array | None
) -> _Bins | None:
    """Count the orders by day or else in equal bins of working time. None means neither will do."""
    first_day = np.floor(local.min() / DAY)
    days = np.floor(local / DAY) - first_day
    if kind == "dates" or (kind == "timestamps" and days.max() > MIN_DAYS):
        midnights = (first_day + np.arange(days.max() + 2)) * DAY
        by_day = _Bins(
            counts=np.bincount(days.astype(int), weights).astype(float),
            open_time=np.diff(timeline.working_time_before(midnights, hours)),
            weekday=(midnights[:-1] // DAY % 7).astype(int),
        )
        if kind == "dates":
            return by_day
        return by_day.select(slice(1, -1))  # the first day and the last may be incomplete
    if kind == "timestamps" and not hours and days.max():  # the nights would pass for a pattern
        return None
    bin_count = 2 * PERIODS
    counts, _ = np.histogram(timeline.working_time_before(local, hours), bin_count, weights=weights)
    return _Bins(counts.astype(float), np.ones(bin_count), np.zeros(bin_count, int))


def _test_for_patterns(bins: _Bins, alpha: float) -> Iterator[tuple[str, str]]:
    """Test for a linear trend, then for a season beyond it, and for a weekly pattern."""
    if len(bins.counts) < 14:  # in under two weeks, only the weekend can be told from the rest
        bins = bins._replace(weekday=bins.weekday // 5)
    orders_by_weekday = np.bincount(bins.weekday, bins.counts)
    time_by_weekday = np.bincount(bins.weekday, bins.open_time)
    rate_by_weekday = orders_by_weekday / np.maximum(time_by_weekday, 1e-9)
    # What each bin would hold if only its weekday mattered.
    baseline = rate_by_weekday[bins.weekday] * bins.open_time
    bins = bins.select(baseline > 0)
    baseline = baseline[baseline > 0]
    counts = bins.counts
    if len(counts) < MIN_BINS:
        return

    # The change from one bin to the next shows the noise, whatever the slower patterns. This is
    # half the mean square successive difference, which is 1 for Poisson counts.
    residuals = (counts - baseline) / np.sqrt(baseline)
    mean_square_step = float((np.diff(residuals) ** 2).mean())
    dispersion = max(1.0, mean_square_step / 2)

    # Weighted least squares for counts = baseline (1 + slope time), with time from -0.5 to 0.5.
    bin_centres = np.cumsum(baseline) - baseline / 2
    time = bin_centres / baseline.sum() - 0.5
    information = time**2 @ baseline
    slope = time @ counts / information
    trend_statistic = slope**2 * information / dispersion
    if trend_statistic > chdtri(1, alpha) and abs(slope) > NOTABLE_CHANGE:
        direction = "rises" if slope > 0 else "falls"
        change = f"it {direction} by {abs(slope):.0%} of its mean"
        yield "trend", f"the demand has a trend: {change}, {ADVICE}"

    period_count = min(PERIODS, len(counts) // 2)
    period = ((time + 0.5) * period_count).astype(int)
    with_trend = baseline * np.maximum(1 + slope * time, 0.05)
    if rates := _range_of_uneven_rates(period, counts, with_trend, dispersion, alpha):
        yield "season", f"the demand has a season: it runs from {rates} of its usual rate, {ADVICE}"
    steady = bins.at_constant_rate()
    if rates := _range_of_uneven_rates(bins.weekday, counts, steady, dispersion, alpha):
        sentence = (
            f"the demand depends on the weekday: it runs from {rates} of its mean rate, and the "
            "model's is the same in all open hours"
        )
        yield "weekday", sentence


def _range_of_uneven_rates(
    group: Rows, counts: Array, expected: Array, dispersion: float, alpha: float
) -> str | None:
    """Test whether groups of bins hold their expected numbers of orders.

    Returns:
        The range of the ratios of observed to expected orders, such as "60% to 135%", or None if
        the differences are small or may be chance.
    """
    expected_by_group = np.bincount(group, expected)
    is_used = expected_by_group > 0
    expected_by_group = expected_by_group[is_used]
    observed_by_group = np.bincount(group, counts)[is_used]
    # Anscombe's (1948) square root gives a Poisson count a variance near 1/4, which keeps the test
    # valid where a group expects only a few orders.
    observed_roots = np.sqrt(observed_by_group + 0.375)
    expected_roots = np.sqrt(expected_by_group + 0.375)
    deviations = observed_roots - expected_roots
    chi_squared = 4 * (deviations**2).sum() / dispersion
    degrees = len(expected_by_group) - 1
    ratios = observed_by_group / expected_by_group
    if degrees < 1 or chi_squared < chdtri(degrees, alpha):
        return None
    if np.ptp(ratios) < 2 * NOTABLE_CHANGE:
        return None
    return f"{ratios.min():.0%} to {ratios.max():.0%}"
