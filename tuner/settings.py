"""Checking the options that every kind of search shares."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from tuner.errors import InputError, unknown
from tuner.protocol import Problem
from tuner.space import Point, Space

Start: TypeAlias = str | Mapping[str, float] | Sequence[float]

MOST = {"budget": 10**9, "replications": 100_000, "seed": 2**63 - 1, "jobs": 1024}


def pose(
    space: Space,
    exact: bool,
    budget: int | None,
    replications: int | None,
    tolerance: float | None,
    confidence: float,
    start: Start,
    seed: int,
) -> Problem:
    """The problem of a black box. The default tolerance is 0.1% of the best value."""
    check_settings(budget, replications, tolerance, confidence, seed)
    return Problem(
        space,
        starting_point(space, start, seed),
        exact,
        lambda best: 1e-3 * abs(best) if tolerance is None else tolerance,
        confidence,
        budget,
        replications,
    )


def check_count(name: str, value: Any, least: int = 1, most: int | None = None) -> None:
    most = most or MOST[name]
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if value is not None and not (whole and least <= value <= most):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")


def check_settings(
    budget: Any, replications: Any, tolerance: Any, confidence: Any, seed: Any
) -> None:
    check_count("budget", budget)
    check_count("replications", replications)
    check_count("seed", seed, least=0)
    if tolerance is not None and not (
        isinstance(tolerance, Real) and 0 <= float(tolerance) < math.inf
    ):
        raise InputError(f"tolerance must be a finite number of at least 0, not {tolerance!r}")
    if not (isinstance(confidence, Real) and 0.5 <= float(confidence) <= 0.999999):
        raise InputError(f"confidence must be from 0.5 to 0.999999, like 0.95, not {confidence!r}")


def starting_point(space: Space, start: Start, seed: int) -> Point:
    """`middle`, `random`, or values in order or by name; one left out starts in the middle."""
    if isinstance(start, tuple | list) and 0 < len(start) <= len(space.names):
        start = dict(zip(space.names, start, strict=False))
    if start == "middle":
        return space.middle()
    if start == "random":
        return space.random(np.random.default_rng([seed, 0x57A27]))
    if not isinstance(start, Mapping):
        raise InputError(
            f"start must be middle, random, or values of {', '.join(space.names)}, not {start!r}"
        )
    values = dict(zip(space.names, space.at((np.array(space.shape) - 1) // 2), strict=True))
    for name, value in start.items():
        if name not in values:
            raise InputError(unknown("variable in start", name, space.names))
        variable = space.variables[space.names.index(name)]
        if not (isinstance(value, Real) and variable.low <= value <= variable.high):
            raise InputError(
                f"start: {name} must be from {variable.low:g} to {variable.high:g}, not {value!r}"
            )
        values[name] = value
    return space.point(list(values.values()))
