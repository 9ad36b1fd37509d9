"""What an order history shows that a steady demand lacks: closed hours, a trend, a season."""

import math

import numpy as np
from scipy.special import chdtri

from evaluators.common import Array
from evaluators.model.hours import Hours
from studies.common.units import DAY
from studies.common.working_hours import DAYS
from studies.measured.grids import timeline
from studies.measured.grids.rows import Rows
from studies.measured.reading import warn

RISK = 0.001  # of each warning, for a steady demand
NOTABLE = 0.15  # a change in the rate that is worth one
STRAYS = 0.01  # the share of orders that closed hours may hold
FEWEST_DAYS, PERIODS = 8, 12
STEADY = "and the model's demand is steady; keep the period to plan for, or sweep demand.mean"


def suggest_hours(local: Array, with_clocks: bool) -> None:
    """Where so few orders fall outside some weekly hours that it cannot be chance."""
    start, count = 0, 24
    if with_clocks:
        by_hour = np.bincount((local % DAY // 3600).astype(int), minlength=24)
        sums = np.cumsum(np.tile(by_hour, 3))
        count, _, start = min(
            (n, -held, first)
            for first in range(24)
            for n in range(1, 25)
            if (held := sums[23 + first + n] - sums[23 + first]) >= (1 - STRAYS) * len(local)
        )
    if count > 21:
        start, count = 0, 24
    days = ((local - 3600 * start) // DAY).astype(int)  # a night belongs to the day that it began
    by_day = np.bincount(days % 7, minlength=7)
    seen = np.bincount(np.arange(days.min(), days.max() + 1) % 7, minlength=7)
    used = np.where(seen > 0, by_day > STRAYS * len(local), np.arange(7) < 5)
    if used[5:].sum() == 0 and len(local) < 50:  # a weekday is empty by chance
        used[:5] = True
    share = seen[used].sum() / seen.sum() * count / 24
    if np.ptp(days) and len(local) * math.log(share) < math.log(RISK / 24):
        clock = f"{start:02}:00-{(start + count - 1) % 24 + 1:02}:00"
        warn(
            "hardly any order falls outside certain hours, yet the gaps count every night and "
            f'weekend. If those are closed, give --hours "{_days(used.tolist())} {clock}"'
        )


def _days(used: list[bool]) -> str:
    edges = np.flatnonzero(np.diff([0, *used, 0])).reshape(-1, 2)
    names = [day[:3].title() for day in DAYS]
    return ",".join("-".join(dict.fromkeys((names[a], names[b - 1]))) for a, b in edges)


def check(local: Array, hours: Hours | None, kind: str) -> float:
    """Warn of each pattern. Returns the variance of a day's orders over their mean, or 1 if it
    may as well be that of a Poisson demand."""
    days = np.floor(local / DAY) - np.floor(local.min() / DAY)
    if kind == "dates" or (kind == "stamps" and days.max() > FEWEST_DAYS):
        midnights = (np.floor(local.min() / DAY) + np.arange(days.max() + 2)) * DAY
        whole = slice(None) if kind == "dates" else slice(1, -1)
        counts = np.bincount(days.astype(int))[whole]
        open_for = np.diff(timeline.open_before(midnights, hours))[whole]
        weekday = (midnights[:-1] // DAY % 7).astype(int)[whole]
    elif kind == "stamps" and not hours and days.max():  # the nights would pass for a pattern
        return 1.0
    else:
        counts = np.histogram(timeline.open_before(local, hours), 2 * PERIODS)[0]
        open_for, weekday = np.ones(len(counts)), np.zeros(len(counts), int)
    counts, weekday, open_for = counts[open_for > 0], weekday[open_for > 0], open_for[open_for > 0]
    if len(counts) < 4 or not counts.any():
        return 1.0
    even = open_for * counts.sum() / open_for.sum()
    spread, free = float(((counts - even) ** 2 / even).sum()), len(counts) - 1
    weekday = weekday if len(counts) >= 14 else weekday // 5  # then only the weekend shows
    rates = np.bincount(weekday, counts) / np.maximum(np.bincount(weekday, open_for), 1e-9)
    usual = rates[weekday] * open_for
    some = usual > 0
    _patterns(counts[some] * 1.0, usual[some], weekday[some], open_for[some])
    return 1.0 if chdtri(free, 0.995) < spread < chdtri(free, 0.005) else spread / free


def _patterns(counts: Array, usual: Array, weekday: Rows, open_for: Array) -> None:
    """`usual` is what each day would have if only its weekday mattered."""
    if len(counts) < 4:
        return
    # The change from one day to the next shows the noise, whatever the slower patterns.
    noise = max(1.0, float((np.diff((counts - usual) / np.sqrt(usual)) ** 2).mean()) / 2)
    time = (np.cumsum(usual) - usual / 2) / usual.sum() - 0.5
    slope = time @ counts / (time**2 @ usual)
    if slope**2 * (time**2 @ usual) / noise > chdtri(1, RISK) and abs(slope) > NOTABLE:
        way = "rises" if slope > 0 else "falls"
        warn(f"the demand has a trend: it {way} by {abs(slope):.0%} of its mean, {STEADY}")
    period = ((time + 0.5) * min(PERIODS, len(counts) // 2)).astype(int)
    if ratios := _uneven(period, counts, usual * np.maximum(1 + slope * time, 0.05), noise):
        warn(f"the demand has a season: it runs from {ratios} of its usual rate, {STEADY}")
    if ratios := _uneven(weekday, counts, open_for * counts.sum() / open_for.sum(), noise):
        warn(
            f"the demand depends on the weekday: it runs from {ratios} of its mean rate, and the "
            "model's is the same in all open hours"
        )


def _uneven(group: Rows, counts: Array, expected: Array, noise: float) -> str:
    found, due = (np.bincount(group, x) for x in (counts, expected))
    found, due = found[due > 0], due[due > 0]
    # Square roots keep the test honest where a group is due only a few orders.
    misfit = 4 * ((np.sqrt(found + 0.375) - np.sqrt(due + 0.375)) ** 2).sum() / noise
    ratios = found / due
    if len(due) < 2 or misfit < chdtri(len(due) - 1, RISK) or np.ptp(ratios) < 2 * NOTABLE:
        return ""
    return f"{ratios.min():.0%} to {ratios.max():.0%}"
