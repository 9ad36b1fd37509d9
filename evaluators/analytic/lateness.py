"""The two factors of the chance that an order is late, on a line of single exponential machines.

The paper (doi:10.1080/00207541003627845) gives that chance in its equation (18), which divides by
differences of rates and so fails where two are close. This module uses an equivalent sum.

Symbols:
    K           the number of machines, which are in flow order
    QLT         the quoted lead time; the unit of time is the slowest machine's mean time
    G_k(m)      the normalising constant of the machines from k to the end, with m parts
    DP_i(m)     the chance that a part at machine i, with m parts ahead, needs longer than QLT
    P           exp(QLT · generator), for one part that passes through the machines with no queueing

The cycle time of Proposition 2 has the density t^m h(t) / (m! G(m)), where h is the density of
that lone part's passage (expand equations 17 and 18 to see it). Integrating from QLT on, and
splitting by the machine k that the lone part is at then,

    G_i(m) DP_i(m) = Σ_k P_ik Σ_j QLT^j / j! · G_k(m − j).

`log_transitions` gives P, and `log_poisson_sums` the inner sum. The first is multiplied by e^QLT
and the second divided by it. Every term is non-negative, so nothing cancels. P comes from a Taylor
series with scaling and squaring (Moler and Van Loan, 1978), so the cost grows only with the
logarithm of rate × QLT. In the shapes, Q is the number of quoted lead times.
"""

import numpy as np

from evaluators.analytic import series
from evaluators.common import Array

# Enough for double precision, since the matrix is first scaled to a norm of at most 1/2.
TAYLOR_TERMS = 16


def log_transitions(times: Array, qlts: Array) -> Array:
    """Return log P + QLT, where P_ik is the chance that a lone part at i is at k after QLT.

    Args:
        times: The mean time of each machine, of which the largest is 1, shape (K,).
        qlts: The quoted lead times, shape (Q,).

    Returns:
        The logarithms by QLT, i and k, shape (Q, K, K).
    """
    # The matrix QLT · (generator + identity) has −decay on its diagonal, and `scaled_rates` above.
    scaled_rates = qlts[:, None] / times
    decay = scaled_rates - qlts[:, None]
    # A diagonal similarity transform puts `balanced_rates` there instead. That keeps the far
    # entries of the exponential near 1, and is undone in logarithms below.
    balanced_rates = decay + len(times) / np.e
    exponential = _bidiagonal_exponential(decay, balanced_rates)

    log_ratios = np.log(np.maximum(scaled_rates, series.TINY) / balanced_rates)
    log_scales = np.cumsum(log_ratios, axis=1) - log_ratios
    return np.asarray(series.log(exponential) + log_scales[:, None, :] - log_scales[:, :, None])


def _bidiagonal_exponential(decay: Array, above: Array) -> Array:
    """Return exp(A) for Q matrices A, by scaling and squaring, shape (Q, K, K).

    Each A has `-decay` on its diagonal, and all but the last of `above` just above it. Both
    arguments are non-negative, and have the shape (Q, K).
    """
    size = decay.shape[1]
    norm_bound = above.max(axis=1) + decay.max(axis=1) + size
    squarings = np.ceil(np.log2(2 * norm_bound))
    scale = 0.5 ** squarings[:, None]
    exponential = _taylor_exponential(decay, above, scale)

    diagonal = np.arange(size)
    for done in range(int(squarings.max())):
        unfinished = np.flatnonzero(squarings > done)
        squared = exponential[unfinished] @ exponential[unfinished]
        # The exact diagonal stops the rounding error from doubling at each squaring.
        exponents = -decay[unfinished] * scale[unfinished] * 2.0 ** (done + 1)
        squared[:, diagonal, diagonal] = np.exp(exponents)
        exponential[unfinished] = squared
    return exponential


def _taylor_exponential(decay: Array, above: Array, scale: Array) -> Array:
    """Return exp(scale · A) by its Taylor series, for A as in `_bidiagonal_exponential`."""
    count, size = decay.shape
    # Adding `shift` to the diagonal leaves no negative entry, and is undone by a factor at the end.
    shift = decay.max(axis=1, keepdims=True)
    diagonal = ((shift - decay) * scale)[:, None]
    superdiagonal = (above * scale)[:, None, :-1]

    term = np.tile(np.eye(size), (count, 1, 1))
    exponential = term.copy()
    for order in range(1, TAYLOR_TERMS):
        # Multiply the term by the bidiagonal matrix, and divide it by the order.
        from_column_before = term[..., :-1] * superdiagonal
        term = term * diagonal
        term[..., 1:] += from_column_before
        term /= order
        exponential += term
    exponential *= np.exp(-shift * scale)[..., None]
    return exponential


def log_poisson_sums(times: Array, qlts: Array, length: int) -> Array:
    """Return log Σ_j Poisson(j; QLT) G_k(m − j), for each m below `length`.

    Args:
        times: The mean time of each machine, of which the largest is 1, shape (K,).
        qlts: The quoted lead times, shape (Q,).
        length: The number of values of m.

    Returns:
        The logarithms by k, QLT and m, shape (K, Q, length).
    """
    counts = np.arange(length)
    log_factorials = np.cumsum(np.log(np.maximum(counts, 1)))
    log_qlts = np.log(np.maximum(qlts, series.TINY))
    log_poisson = counts * log_qlts[:, None] - qlts[:, None] - log_factorials

    # Convolving with G_k is adding the machines one by one, from the last back to k.
    sums = np.empty((len(times), *log_poisson.shape))
    convolved = log_poisson
    for machine in reversed(range(len(times))):
        convolved = series.add_machine(convolved, np.log(times[machine]))
        sums[machine] = convolved
    return sums
