"""Single machines in series with buffers and breakdowns: a study, and a plain recursion for it.

All times are exponential, which are the cheapest to draw. The recursion shares no code with the
simulators. It is for a line that never lacks work, and finds nothing but the throughput. With
blocking after service and b places in front of each later station, part n leaves station k at

    D(n, k) = max(max(D(n, k − 1), D(n − 1, k)) + T(n, k), D(n − b − 1, k + 1)).

T is the processing time with the repairs that interrupt it. Times have the shape (part, station).
"""

from typing import Any

import numpy as np
from numba import njit

from evaluators.common import Array

MEANS = (0.5, 0.45, 0.55, 0.4, 0.6)  # for a customer in 1
BUFFER = 3
UPTIME = 40.0  # of work
REPAIR = 2.0
WILLING = 0.9
ROWS = 8  # of departures that are kept; a power of two above BUFFER + 1


def study() -> dict[str, Any]:
    """Return the line with its customers."""
    breakdowns = {"uptime": {"mean": UPTIME}, "repair": {"mean": REPAIR}}
    first, *later = ({"mean": mean, "breakdowns": breakdowns} for mean in MEANS)
    return {
        "demand": {"rate": 1, "join_probability": WILLING},
        "economics": {"unit_profit": 50, "holding_cost": 1, "backlog_cost": 2, "late_penalty": 10},
        "stations": [first, *(station | {"buffer": BUFFER} for station in later)],
    }


def _draw(rng: np.random.Generator, times: Array) -> None:
    """Fill `times` with processing times, and add the repairs of the failures within each."""
    for station, mean in enumerate(MEANS):
        until_failure = rng.exponential(UPTIME)
        for part in range(len(times)):
            time = rng.exponential(mean)
            until_failure -= time
            while until_failure < 0:
                time += rng.exponential(REPAIR)
                until_failure += rng.exponential(UPTIME)
            times[part, station] = time


def _throughput(times: Array) -> float:
    """Return the parts per unit of time that the line makes from empty."""
    parts, stations = times.shape
    left = np.zeros((ROWS, stations + 1))  # the last column stays 0, so nothing blocks the end
    now = 0.0
    for part in range(parts):
        now = 0.0
        for station in range(stations):
            now = max(now, left[(part - 1) % ROWS, station]) + times[part, station]
            now = max(now, left[(part - BUFFER - 1) % ROWS, station + 1])
            left[part % ROWS, station] = now
    return float(parts / now)


draw = njit(_draw)
throughput = njit(_throughput)
