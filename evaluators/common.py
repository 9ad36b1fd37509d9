"""The array type, the error and the limits that the whole package shares."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

MAX_STATIONS = 200
MAX_MACHINES = 1_000
MAX_STAGES = 1_000_000
MAX_CV = 100.0
MAX_PARTS = 1_000_000  # s + c
MAX_PARTS_TIMES_STATIONS = 20_000_000
MAX_RATE_TIMES_QLT = 1e9
MAX_TIME_RATIO = 1e6  # a mean time of the line over the mean gap between customers
MAX_FAILURES_PER_PART = 100.0
MAX_ORDER = 10_000  # items
MAX_REWORK = 0.99
LEAST_YIELD = 0.01  # the share of released parts that become items
MAX_CUSTOMERS = 1_000_000_000
LARGEST = 1e15  # any time, rate or cost


class LineError(ValueError):
    """A line or a policy that is invalid, or that an evaluator cannot handle."""


def require(name: str, value: float, low: float = 0.0, high: float = LARGEST) -> None:
    if not (math.isfinite(value) and low <= value <= high):
        raise LineError(f"{name} must be between {low:,.10g} and {high:,.10g}, not {value:,.10g}")
