"""Draws random times by inverse-transform sampling from a table, several times as fast as NumPy.

A table divides a distribution into CELLS equally likely cells. It holds the quantiles at their
edges, the knots, and a draw interpolates linearly between two of them. That would cut the upper
tail short. So a draw that falls in the last TAIL_CELLS cells is made again at the next level, which
divides that tail alone in the same way, and so on down to a chance of 10⁻¹⁴.

A table has the shape (LEVELS, CELLS + 1). The module also holds `add_repairs`, the one other step
of drawing a chunk of customers that is compiled.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from evaluators.common import Array
from evaluators.model.distributions import Distribution
from evaluators.simulation.caching import inlined, kernel

# More cells would be more accurate, but the first level must stay in the fastest cache.
CELL_BITS = 10
CELLS = 2**CELL_BITS
# With more tail cells the tail is followed more closely, and more draws are made twice.
TAIL_CELLS = 16
LEVELS = 7
# The relative error of the mean or of the standard deviation past which a table is not used.
MOST_ERROR = 1e-3
FIRST_CELL_POINTS = 64  # of the midpoint rule that gives the true mean of the first cell
FRACTION_BITS = 52  # of a random word, which give the position within a cell

word = np.uint64  # Numba would turn a mix of signed and unsigned integers into a float


@lru_cache(maxsize=256)
def table_of(time: Distribution) -> Array | None:
    """Return a distribution's table, scaled so that its mean is exact, or None if it has none.

    Distributions that differ only in scale share the work of tabulating.
    """
    standardised = time.with_moments(1.0, time.cv) or time
    table = _tabulate(standardised)
    if table is None:
        return None
    return table * (time.mean / standardised.mean)


@lru_cache(maxsize=512)
def _tabulate(time: Distribution) -> Array | None:
    """Return the knots, or None if the quantiles are unknown or a table would be too coarse."""
    level_chances = (TAIL_CELLS / CELLS) ** np.arange(LEVELS)[:, None]
    # The chance of exceeding each knot, within its level. With 0 the last would be infinite.
    tail_chances = 1 - np.arange(CELLS + 1) / CELLS
    tail_chances[-1] = tail_chances[-2] / 4
    knots = time.inverse_survival(level_chances * tail_chances)
    if knots is None:
        return None

    # Where the density falls to 0, a line from the very first knot would be far too low. So that
    # knot is moved to give the first cell its true mean.
    midpoints = (np.arange(FIRST_CELL_POINTS) + 0.5) / FIRST_CELL_POINTS
    first_cell = time.inverse_survival(1 - midpoints / CELLS)
    assert first_cell is not None
    knots[0, 0] = max(0, 2 * first_cell.mean() - knots[0, 1])

    mean, deviation = _moments(knots, level_chances)
    mean_error = mean / time.mean - 1
    cv_error = deviation / mean / time.cv - 1
    if np.abs([mean_error, cv_error]).max() < MOST_ERROR:
        return knots * (time.mean / mean)
    return None


def _moments(knots: Array, level_chances: Array) -> tuple[float, float]:
    """Return the mean and the standard deviation of a table's draws, uniform within each cell."""
    low = knots[:, :-1]
    high = knots[:, 1:]
    cell_chances = np.tile(level_chances / CELLS, CELLS)
    cell_chances[:-1, -TAIL_CELLS:] = 0  # the next level stands for these
    mean = (cell_chances * (low + high) / 2).sum()

    centred_low = low - mean
    centred_high = high - mean
    squares = centred_low**2 + centred_low * centred_high + centred_high**2
    variance = (cell_chances * squares / 3).sum()
    return mean, np.sqrt(variance)


@kernel
def draw(table: Array, state: NDArray[np.uint64], ticks: float, out: Array) -> None:
    """Fill `out` with times from a table, in whole ticks.

    Args:
        table: The result of `table_of`.
        state: The four words with which the random generator starts. They are not changed. The
            generator is Doty-Humphrey's SFC64, as in NumPy, written out to stay in registers.
        ticks: The ticks in one of the table's units of time.
        out: The array to fill.
    """
    state_a = state[0]
    state_b = state[1]
    state_c = state[2]
    counter = state[3]
    for index in range(len(out)):
        level = word(0)
        while True:
            # One step of SFC64, which gives 64 random bits.
            bits = state_a + state_b + counter
            state_a = state_b ^ (state_b >> word(11))
            state_b = state_c + (state_c << word(3))
            state_c = _rotate_left(state_c, word(24)) + bits
            counter = counter + word(1)

            # The highest bits choose the cell, and the lowest the position within it.
            cell = bits >> word(64 - CELL_BITS)
            if cell < word(CELLS - TAIL_CELLS) or level == word(LEVELS - 1):
                break
            level += word(1)
        fraction = np.int64(bits & word(2**FRACTION_BITS - 1)) * 2.0**-FRACTION_BITS
        low = table[level, cell]
        high = table[level, cell + word(1)]
        time = low + (high - low) * fraction
        out[index] = np.rint(time * ticks)


@inlined
def _rotate_left(bits: np.uint64, count: np.uint64) -> np.uint64:
    return (bits << count) | (bits >> (word(64) - count))


@kernel
def add_repairs(work: Array, uptimes: Array, repairs: Array) -> None:
    """Add each repair to the part during whose work the machine fails. All times are in ticks.

    Args:
        work: The work of consecutive parts at a station. It is changed in place.
        uptimes: The work done between one failure and the next. Their sum must exceed all the work.
        repairs: The time to repair each failure.
    """
    failure = 0
    until_failure = uptimes[0]
    for part in range(len(work)):
        until_failure -= work[part]
        while until_failure < 0:
            work[part] += repairs[failure]
            failure += 1
            until_failure += uptimes[failure]
