"""Limits on the metrics of an objective, and whether a point meets them."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from tuner.errors import InputError, unknown
from tuner.space import Array

SIDES = ("min", "max")
ROUNDING = 1e-12  # by which a metric may pass a limit that it meets exactly
LAST_DIGITS = 1e-14  # the same for a black box, as a share of the limit


class Limit(NamedTuple):
    metric: str
    sign: int  # 1 for a minimum, -1 for a maximum
    value: float

    def room(self, values: Array) -> Array:
        """By what share of the limit each value meets it; negative where it misses."""
        return self.sign * (values - self.value) / (abs(self.value) or 1) + ROUNDING


class StrictLimit(Limit):
    """A limit on a black box's output, whose scale is not known.

    Only the last digits of the limit itself are put down to rounding, and never a whole unit.
    """

    def room(self, values: Array) -> Array:
        rounding = min(LAST_DIGITS * abs(self.value), 0.25)
        with np.errstate(over="ignore"):
            return (self.sign * (values - self.value) + rounding) / (abs(self.value) or 1)


def limits_on(metric: str, least: float | None, most: float | None) -> list[Limit]:
    limits = [Limit(metric, sign, x) for sign, x in ((1, least), (-1, most)) if x is not None]
    if not limits:
        raise InputError(f"targets.{metric}: give min, max or both")
    if limits[0].value > limits[-1].value:
        raise InputError(f"targets.{metric}: min is above max")
    return limits


def limits_from(given: object) -> tuple[Limit, ...]:
    """A black box's limits, from a dict like {"wait": {"max": 5}}."""
    tables = {} if given is None else given
    if not isinstance(tables, Mapping) or not all(isinstance(x, Mapping) for x in tables.values()):
        raise InputError(f'targets are written like {{"wait": {{"max": 5}}}}, not {given!r:.60}')
    limits = []
    for metric, table in tables.items():
        for side, value in table.items():
            if side not in SIDES:
                raise InputError(f"targets.{metric}: {unknown('key', side, SIDES)}")
            if not (isinstance(value, Real) and math.isfinite(value)):
                raise InputError(f"targets.{metric}.{side} must be a finite number, not {value!r}")
        limits += limits_on(str(metric), *(float(table[x]) if x in table else None for x in SIDES))
    return tuple(StrictLimit(*limit) for limit in limits)


def slack(limits: Sequence[Limit], values: Sequence[Array | None], like: Array) -> Array:
    """The room under each limit, along a last axis. Where values are None it may be met."""
    rooms = np.ones((*like.shape, len(limits)))
    for k, (limit, own) in enumerate(zip(limits, values, strict=True)):
        if own is not None:
            rooms[..., k] = limit.room(own)
    return rooms


def verdicts(
    limits: Sequence[Limit], estimates: Mapping[str, tuple[float, float]]
) -> dict[str, str]:
    """From each metric's mean and half-width."""
    worst: dict[str, int] = {}
    for limit in limits:
        mean, half_width = estimates[limit.metric]
        ends_inside = int((limit.room(np.array([mean - half_width, mean + half_width])) >= 0).sum())
        worst[limit.metric] = min(worst.get(limit.metric, 2), ends_inside)
    return {metric: ("missed", "too_close", "met")[ends] for metric, ends in worst.items()}
