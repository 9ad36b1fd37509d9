"""Arithmetic on non-negative sequences that are kept as logarithms, so that none overflows.

A sequence x(0), x(1), … lies along the last axis of an array `logs`, with −∞ for a zero. The
sequences are mostly the normalising constants G(n) of a closed queueing network with n parts, which
Buzen's convolution algorithm (1973) builds up one station at a time.
"""

import numpy as np

from evaluators.common import Array

LOWEST_LOG = -1e300  # stands for −∞ where that would be subtracted from itself
TINY = 1e-300  # stands for 0 where its logarithm must be finite, so that 0 · log 0 is 0


def log(values: Array) -> Array:
    """Return the logarithms, with −∞ for a zero and no warning about it."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def running_sum(logs: Array) -> Array:
    """Return the sequence y(n) = x(0) + … + x(n)."""
    return np.logaddexp.accumulate(logs, axis=-1)


def delayed(logs: Array) -> Array:
    """Return the sequence y(n) = x(n − 1), with y(0) = 0."""
    shifted = np.full_like(logs, -np.inf)
    shifted[..., 1:] = logs[..., :-1]
    return shifted


def add_machine(logs: Array, log_time: float) -> Array:
    """Return the normalising constants of a network with one more single machine.

    This is Buzen's step y(n) = x(n) + time · y(n − 1), where `time` is the machine's mean
    processing time. Dividing by time^n turns the recursion into a running sum.
    """
    log_powers = np.arange(logs.shape[-1]) * log_time
    return running_sum(logs - log_powers) + log_powers


def add_station(logs: Array, log_time: float, machines: int) -> Array:
    """Return the normalising constants of a network with one more station of parallel machines.

    Args:
        logs: The constants without the station.
        log_time: The logarithm of one over the joint rate of its machines.
        machines: The number of its machines.
    """
    if machines == 1:
        return add_machine(logs, log_time)
    # Sum over the number of parts at the station, one term at a time while a machine is idle.
    some_idle = logs
    term = logs
    for busy in range(1, machines):
        term = delayed(term) + log_time + np.log(machines / busy)
        some_idle = np.logaddexp(some_idle, term)
    # Once all are busy, the station works as one machine of the joint rate.
    all_busy = add_machine(delayed(term) + log_time, log_time)
    return np.logaddexp(some_idle, all_busy)


def sum_first_axis(logs: Array) -> Array:
    """Return the sum over the first axis, in an order that the other axes' sizes do not affect.

    NumPy's own sum chooses its order by the shape, so a policy's last digits would depend on the
    rest of its batch.
    """
    largest = np.maximum(logs.max(axis=0), LOWEST_LOG)
    scaled_sum = np.zeros_like(largest)
    for layer in np.exp(logs - largest):
        scaled_sum += layer
    return np.asarray(log(scaled_sum) + largest)
