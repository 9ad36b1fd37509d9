"""The chance that an order is late, without the differences of rates in equation (18).

The cycle time of Proposition 2 has the density t^m h(t) / (m! G(m)), where h is the density of
one part's passage through the same machines with no queueing (expand equations 17 and 18 to see
it). Integrating from QLT on, and splitting by the machine k that this lone part is at then,

    G_i(m) DP_i(m) = Σ_k P_ik Σ_j QLT^j / j! · G_k(m − j),

where G_k is the constant of the machines from k to the end, and P = exp(QLT · generator).
Every term is non-negative, and the cost grows only with the logarithm of rate × QLT.
"""

import numpy as np

from evaluators.analytic import series
from evaluators.common import Array

TAYLOR_TERMS = 16


def passage(times: Array, qlts: Array) -> Array:
    """log P + QLT by QLT, first machine and last. The slowest machine's time is the unit."""
    n = len(times)
    reach = qlts[:, None] / times
    decay = reach - qlts[:, None]
    # A similarity transform that keeps far entries near 1; it is undone in logarithms below.
    link = decay + n / np.e
    squarings = np.ceil(np.log2(2 * (link.max(axis=1) + decay.max(axis=1) + n)))
    step = 0.5 ** squarings[:, None]
    shift = decay.max(axis=1, keepdims=True)
    stay, move = ((shift - decay) * step)[:, None], (link * step)[:, None, :-1]
    term = np.tile(np.eye(n), (len(qlts), 1, 1))
    power = term.copy()
    for order in range(1, TAYLOR_TERMS):
        moved = term[..., :-1] * move
        term = term * stay
        term[..., 1:] += moved
        term /= order
        power += term
    power *= np.exp(-shift * step)[..., None]
    diagonal = np.arange(n)
    for done in range(int(squarings.max())):
        some = np.flatnonzero(squarings > done)
        squared = power[some] @ power[some]
        # The exact diagonal stops the rounding error from doubling at each squaring.
        squared[:, diagonal, diagonal] = np.exp(-decay[some] * step[some] * 2.0 ** (done + 1))
        power[some] = squared
    undo = np.log(np.maximum(reach, 1e-300) / link)
    before = np.cumsum(undo, axis=1) - undo
    return np.asarray(series.log(power) + before[:, None, :] - before[:, :, None])


def remaining(times: Array, qlts: Array, orders: int) -> Array:
    """log Σ_j Poisson(j; QLT) G_k(m − j), by machine k, QLT and m."""
    counts = np.arange(orders)
    factorials = np.cumsum(np.log(np.maximum(counts, 1)))
    logs = counts * np.log(np.maximum(qlts, 1e-300))[:, None] - qlts[:, None] - factorials
    result = np.empty((len(times), *logs.shape))
    for k in reversed(range(len(times))):
        result[k] = logs = series.add_machine(logs, np.log(times[k]))
    return result
