"""Finds the scale of each variable, so that a range which is far too wide costs little.

A range is mostly too wide because the user did not know the order of magnitude. The good values
then crowd near zero, where a model of the whole range cannot tell them apart. So such a variable is
*stretched*: its coordinate becomes asinh(x / scale), which is linear up to the size of the good
values and logarithmic beyond. The points that a search may try stay the same.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from tuner.space import Array, Space
from tuner.variables import Variable

FEWEST_VALUES = 200  # of a variable with steps; fewer are told apart on any scale
LEAST_STEPS_IN_SCALE = 10
# A variable is stretched if its scale is below the first share of its reach, which is the largest
# absolute value in its range. The second share is the least scale.
WIDEST_SCALE = 1 / 20
NARROWEST_SCALE = 1 / 200
NEAR_ZERO = 1 / 100  # of the reach
MAGNITUDE_QUANTILE = 0.75  # of the good values' sizes, which is their magnitude
SCALE_IN_MAGNITUDES = 2.0
# A positive range with ends in this ratio was kept from zero for a reason, such as a term in 1/x.
# It is made logarithmic down to a share of its good values.
LOGARITHMIC_RATIO = 100
LOGARITHMIC_SCALE = 0.1
TOLERATED_CHANGE = 3  # the factor by which a scale may be off, before it is changed


@dataclass(frozen=True)
class Stretched(Variable):
    """A variable whose coordinate is asinh(x / scale), from 0 at its low end to 1 at its high."""

    scale: float = 1.0

    def coordinates(self, values: Array) -> Array:
        """Convert values into coordinates from 0 to 1."""
        low, high = self._ends
        return np.asarray((np.arcsinh(values / self.scale) - low) / (high - low))

    def at_coordinates(self, coordinates: Array) -> Array:
        """Convert coordinates from 0 to 1 into the nearest values."""
        low, high = self._ends
        values = self.scale * np.sinh(low + coordinates * (high - low))
        values = np.where(coordinates >= 1, self.high, values)
        return self.at(self.index(np.where(coordinates <= 0, self.low, values)))

    @property
    def _ends(self) -> tuple[float, float]:
        return math.asinh(self.low / self.scale), math.asinh(self.high / self.scale)


def grid_step(variable: Variable) -> float:
    """Return about how far apart neighbouring good values are in coordinates, or 0 for reals."""
    if variable.continuous:
        return 0.0
    if not isinstance(variable, Stretched):
        return 1 / variable.count
    first, second = variable.coordinates(np.array([0, variable.step]))
    return float(second - first)


def fitted_to(space: Space, good_points: Array) -> Space:
    """Return the space with each variable on the scale that suits these points."""
    magnitudes = np.quantile(abs(good_points), MAGNITUDE_QUANTILE, axis=0)
    # One of several variables with both signs may just be passing zero. It counts as no nearer to
    # it than they are on average.
    has_both_signs = [own.low < 0 < own.high and _can_be_stretched(own) for own in space.variables]
    if any(has_both_signs):
        reaches = np.array([_reach(own) for own in space.variables])[has_both_signs]
        shares = magnitudes[has_both_signs] / reaches
        magnitudes[has_both_signs] = np.maximum(shares, shares.mean()) * reaches
    variables = tuple(map(_on_its_scale, space.variables, magnitudes.tolist()))
    if variables == space.variables:
        return space
    return replace(space, variables=variables)


def scaled(space: Space, point: Array, factors: tuple[float, ...]) -> Array:
    """Return the allowed points with this one's values times each factor, where zero is near."""
    is_scaled = [
        _can_be_stretched(variable) and _nears_zero(variable) for variable in space.variables
    ]
    if not any(is_scaled):
        return np.zeros((0, len(point)))
    rows = np.where(is_scaled, np.outer(factors, point), point)
    rows = space.canonical(space.at(space.index(rows)))
    return rows[space.allows(rows)]


def far_corner(space: Space, point: Array, rng: np.random.Generator) -> Array:
    """Return a point with a random value from the outer half of each range that nears zero."""
    corner = np.array(point, float)
    for axis, variable in enumerate(space.variables):
        if _can_be_stretched(variable) and _nears_zero(variable):
            corner[axis] = rng.uniform(0.5, 1) * max(variable.high, variable.low, key=abs)
    return corner


def _can_be_stretched(variable: Variable) -> bool:
    is_plain = type(variable) in (Variable, Stretched)
    return is_plain and (variable.continuous or variable.count >= FEWEST_VALUES)


def _nears_zero(variable: Variable) -> bool:
    return max(variable.low, -variable.high) <= NEAR_ZERO * _reach(variable)


def _reach(variable: Variable) -> float:
    return max(abs(variable.low), abs(variable.high))


def _on_its_scale(variable: Variable, magnitude: float) -> Variable:
    """Return a variable stretched to this size of its good values, unless they fill it."""
    if not (magnitude and _can_be_stretched(variable)):  # a value of 0 says nothing of the scale
        return variable
    reach = _reach(variable)
    is_logarithmic = variable.low > 0 and variable.high >= LOGARITHMIC_RATIO * variable.low
    if is_logarithmic:
        scale = LOGARITHMIC_SCALE * magnitude
    else:
        scale = max(SCALE_IN_MAGNITUDES * magnitude, NARROWEST_SCALE * reach)
    if not variable.continuous:
        scale = max(scale, LEAST_STEPS_IN_SCALE * variable.step)

    fields = {name: getattr(variable, name) for name in Variable.__dataclass_fields__}
    present_scale = variable.scale if isinstance(variable, Stretched) else math.inf
    if 1 / TOLERATED_CHANGE < scale / present_scale < TOLERATED_CHANGE:
        return variable
    if (is_logarithmic or scale < WIDEST_SCALE * reach) and scale and math.isfinite(reach / scale):
        return Stretched(**fields, scale=scale)
    return Variable(**fields)
