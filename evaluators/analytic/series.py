"""Non-negative sequences kept as logarithms, along the last axis, so that none overflows."""

import numpy as np

from evaluators.common import Array


def log(values: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(values)


def running_sum(logs: Array) -> Array:
    return np.logaddexp.accumulate(logs, axis=-1)


def delayed(logs: Array) -> Array:
    """The sequence one step later, with a zero in front."""
    later = np.full_like(logs, -np.inf)
    later[..., 1:] = logs[..., :-1]
    return later


def add_machine(logs: Array, log_time: float) -> Array:
    """Buzen's step y(n) = x(n) + time · y(n − 1): the normalising constant with one more node."""
    powers = np.arange(logs.shape[-1]) * log_time
    return running_sum(logs - powers) + powers


def add_station(logs: Array, log_time: float, machines: int) -> Array:
    """The same for parallel machines, where `time` is one over their joint rate."""
    if machines == 1:
        return add_machine(logs, log_time)
    total, term = logs, logs
    for busy in range(1, machines):
        term = delayed(term) + log_time + np.log(machines / busy)
        total = np.logaddexp(total, term)
    return np.logaddexp(total, add_machine(delayed(term) + log_time, log_time))


def total(logs: Array) -> Array:
    """The sum over the first axis, in an order that does not depend on the other axes' sizes."""
    peak = np.maximum(logs.max(axis=0), -1e300)
    result = np.zeros_like(peak)
    for layer in np.exp(logs - peak):
        result += layer
    return np.asarray(log(result) + peak)
