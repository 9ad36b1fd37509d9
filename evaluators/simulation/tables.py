"""Drawing times from a table of the inverse distribution function, several times as fast as NumPy.

A table has equally likely cells, with straight lines across them. Its last cells, where that would
cut the tail short, lead to another table for that tail alone, and so on to a chance of 10⁻¹⁴.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.model.distributions import Distribution
from evaluators.simulation.caching import kernel

BITS, CELLS = 10, 2**10  # so that the first table stays in the fastest cache
TAIL, LEVELS = 16, 7  # cells that lead on, and tables
MOST_ERROR = 1e-3  # of the mean and of the spread, past which a table is not used

word = np.uint64


@lru_cache(maxsize=256)
def table_of(time: Distribution) -> Array | None:
    """By level and knot, scaled so that the mean is exact. Times of one shape share the work."""
    shape = time.like(1.0, time.cv) or time
    table = _tabulated(shape)
    return None if table is None else table * (time.mean / shape.mean)


@lru_cache(maxsize=512)
def _tabulated(time: Distribution) -> Array | None:
    chances = (TAIL / CELLS) ** np.arange(LEVELS)[:, None]
    steps = 1 - np.arange(CELLS + 1) / CELLS
    steps[-1] = steps[-2] / 4
    if (knots := time.exceeded(chances * steps)) is None:
        return None
    low, high, weights = knots[:, :-1], knots[:, 1:], np.tile(chances / CELLS, CELLS)
    # Where the density falls to 0, a line from the very first knot would be far too low.
    finer = time.exceeded(1 - (np.arange(64) + 0.5) / 64 / CELLS)
    assert finer is not None
    knots[0, 0] = max(0, 2 * finer.mean() - knots[0, 1])
    weights[:-1, -TAIL:] = 0
    mean = (weights * (low + high) / 2).sum()
    below, above = low - mean, high - mean
    spread = np.sqrt((weights * (below**2 + below * above + above**2) / 3).sum())
    errors = (mean / time.mean - 1, spread / mean / time.cv - 1)
    return knots * (time.mean / mean) if np.abs(errors).max() < MOST_ERROR else None


@kernel
def draw(table: Array, state: NDArray[np.uint64], ticks: float, out: Array) -> None:
    """Fill `out` with whole ticks. The generator is SFC64, from this state."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for i in range(len(out)):
        level = word(0)
        while True:
            bits = a + b + counter
            a, b = b ^ (b >> word(11)), c + (c << word(3))
            c, counter = ((c << word(24)) | (c >> word(40))) + bits, counter + word(1)
            cell = bits >> word(64 - BITS)
            if cell < word(CELLS - TAIL) or level == word(LEVELS - 1):
                break
            level += word(1)
        across = np.int64(bits & word(2**52 - 1)) * 2.0**-52
        low = table[level, cell]
        out[i] = np.rint((low + (table[level, cell + word(1)] - low) * across) * ticks)


@kernel
def add_repairs(work: Array, uptimes: Array, repairs: Array) -> None:
    """Add each repair to the part in whose work its uptime, in ticks, runs out."""
    failure, left = 0, uptimes[0]
    for i in range(len(work)):
        left -= work[i]
        while left < 0:
            work[i] += repairs[failure]
            failure += 1
            left += uptimes[failure]
