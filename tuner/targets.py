"""A user's targets, which are constraints on the means of metrics, and whether a point meets them.

A search sees a target through its slack: the distance of a metric from the target's value, as a
fraction of that value, which is negative where the target is missed.
"""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from tuner.errors import InputError, unknown_name_message
from tuner.space import Array

SIDES = ("min", "max")
# The slack that is added so that rounding does not fail a metric which meets its target exactly.
ROUNDING = 1e-12
BLACK_BOX_ROUNDING = 1e-14  # the same for a black box, as a fraction of the target's value
LARGEST_ROUNDING = 0.25  # in a black box's own units, so that a miss by a whole unit always counts
VERDICTS = ("missed", "too_close", "met")  # by how many ends of an interval meet the target


class Limit(NamedTuple):
    """One side of a target: a minimum or a maximum for the mean of a metric.

    Attributes:
        metric: The name of the metric.
        sign: 1 for a minimum, and -1 for a maximum.
        value: The minimum or the maximum, in the metric's units.
    """

    metric: str
    sign: int
    value: float

    def slack(self, values: Array) -> Array:
        """Return the slack of each value, as a fraction of the target. It is negative at a miss."""
        scale = abs(self.value) or 1
        return self.sign * (values - self.value) / scale + ROUNDING


class StrictLimit(Limit):
    """One side of a target on a black box's output, whose scale is not known.

    Only the last digits of the target itself are put down to rounding, and never a whole unit.
    """

    def slack(self, values: Array) -> Array:
        """Return the slack of each value, as a fraction of the target. It is negative at a miss."""
        rounding = min(BLACK_BOX_ROUNDING * abs(self.value), LARGEST_ROUNDING)
        scale = abs(self.value) or 1
        with np.errstate(over="ignore"):
            return (self.sign * (values - self.value) + rounding) / scale


def target_sides(metric: str, least: float | None, most: float | None) -> list[Limit]:
    """Return the one or two sides of a target, from its minimum and its maximum.

    Raises:
        InputError: If both are None, or if the minimum is above the maximum.
    """
    sides = []
    if least is not None:
        sides.append(Limit(metric, 1, least))
    if most is not None:
        sides.append(Limit(metric, -1, most))
    if not sides:
        raise InputError(f"targets.{metric}: give min, max or both")
    if sides[0].value > sides[-1].value:
        raise InputError(f"targets.{metric}: min is above max")
    return sides


def read_black_box_targets(given: object) -> tuple[Limit, ...]:
    """Read the keyword `targets` of a black box, which is None or like {"wait": {"max": 5}}.

    Raises:
        InputError: If it has another form, or holds anything but finite numbers.
    """
    if given is None:
        return ()
    if not isinstance(given, Mapping) or not all(
        isinstance(table, Mapping) for table in given.values()
    ):
        raise InputError(f'targets are written like {{"wait": {{"max": 5}}}}, not {given!r:.60}')
    sides = []
    for metric, table in given.items():
        values = _read_sides(metric, table)
        sides += target_sides(str(metric), values.get("min"), values.get("max"))
    return tuple(StrictLimit(*side) for side in sides)


def _read_sides(metric: object, table: Mapping[str, object]) -> dict[str, float]:
    """Check one target's table, such as {"max": 5}, and return it with floats."""
    values = {}
    for side, value in table.items():
        if side not in SIDES:
            raise InputError(f"targets.{metric}: {unknown_name_message('key', side, SIDES)}")
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"targets.{metric}.{side} must be a finite number, not {value!r}")
        values[side] = float(value)
    return values


def slack(limits: Sequence[Limit], values: Sequence[Array | None], like: Array) -> Array:
    """Return the slack of each target, with the shape of `like` and a last axis of targets.

    Args:
        limits: The targets.
        values: The values of each target's metric. None says that they are not known, so that the
            target may be met, and gives a slack of 1.
        like: An array with the shape of those values.
    """
    slacks = np.ones((*like.shape, len(limits)))
    for index, (target, metric_values) in enumerate(zip(limits, values, strict=True)):
        if metric_values is not None:
            slacks[..., index] = target.slack(metric_values)
    return slacks


def verdicts(
    limits: Sequence[Limit], estimates: Mapping[str, tuple[float, float]]
) -> dict[str, str]:
    """Judge each target by the confidence interval of its metric, given as mean and half-width.

    A target is "met" if both ends of the interval meet it, "missed" if neither does, and otherwise
    "too_close". A metric with a minimum and a maximum gets the worse of its two verdicts.
    """
    fewest_ends: dict[str, int] = {}
    for target in limits:
        mean, half_width = estimates[target.metric]
        ends = np.array([mean - half_width, mean + half_width])
        ends_meeting = int((target.slack(ends) >= 0).sum())
        earlier = fewest_ends.get(target.metric, len(ends))
        fewest_ends[target.metric] = min(earlier, ends_meeting)
    return {metric: VERDICTS[count] for metric, count in fewest_ends.items()}
