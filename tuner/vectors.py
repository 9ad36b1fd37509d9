"""A variable of several like elements, which reaches the user's function as one array.

In a space each element is a variable of its own, named like `x[0]`. A `total` on them is kept by
scaling down any point that exceeds it, so that a search finds the many optima which use all of it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeGuard

import numpy as np

from tuner import sums
from tuner.errors import InputError
from tuner.options import whole_number_check
from tuner.variables import VECTOR_KEYS, Array, Choices, Variable, variable_from

# The share of a total that real elements leave unused, so that rounding cannot take them past it.
MARGIN = 1e-9


@dataclass(frozen=True)
class Vector:
    """Where a vector's elements are in a point, and what they may sum to.

    Attributes:
        name: The keyword of the user's function.
        element: What each element is like.
        first: The place of the first element in a point.
        size: The number of elements.
        total: The most that they sum to, or None.
    """

    name: str
    element: Variable
    first: int
    size: int
    total: float | None

    @classmethod
    def read(
        cls, name: str, given: Mapping[str, Any], exact: bool, first: int, most: int
    ) -> "Vector":
        """Read a dict with `size`, which may be `most` at most.

        Raises:
            InputError: If the size or the range cannot be used, or no point keeps the total.
        """
        if "size" not in given:
            raise InputError(f"{name} has a total, so it needs a size: the number of its elements")
        size = whole_number_check(1, most)(f"the size of {name}", given["size"])
        own = {key: value for key, value in given.items() if key not in VECTOR_KEYS}
        element = variable_from(name, own, exact)
        total = given.get("total")
        if total is None:
            return cls(name, element, first, size, None)
        if isinstance(element, Choices):
            raise InputError(f"{name} has choices, so it cannot have a total")
        if isinstance(total, bool) or not (isinstance(total, Real) and math.isfinite(total)):
            raise InputError(f"the total of {name} must be a finite number, not {total!r:.60}")
        least = size * element.low
        if total < least and not math.isclose(total, least):
            raise InputError(
                f"the total of {name} is {total:g}, but its lows alone sum to {least:g}"
            )
        return cls(name, element, first, size, float(total))

    @property
    def columns(self) -> slice:
        """The places of the elements in a point."""
        return slice(self.first, self.first + self.size)

    @property
    def variables(self) -> list[Variable]:
        """The elements."""
        return [replace(self.element, name=f"{self.name}[{k}]") for k in range(self.size)]

    def value(self, point: Array) -> Any:
        """Return the array that the user's function is given at a point."""
        numbers = point[self.columns].astype(int if self.element.integer else float)
        if not isinstance(self.element, Choices):
            return numbers
        choices = self.element.choices
        if {type(choice) for choice in choices} in ({bool}, {int}, {float}, {str}):
            return np.array(choices)[numbers]
        return np.fromiter(map(self.element.value, numbers), object)  # which converts none

    def by_element(self, given: Any) -> dict[str, Any]:
        """Return a user's array, or one value for all, by the names of the elements.

        Raises:
            InputError: If it has another length.
        """
        is_array = isinstance(given, Sequence | np.ndarray) and not isinstance(given, str)
        values = list(given) if is_array else [given] * self.size
        if len(values) != self.size:
            raise InputError(f"{self.name} has {self.size} elements, not {len(values)}")
        return dict(zip((variable.name for variable in self.variables), values, strict=True))

    def exceeds_total(self, point: Array) -> bool:
        """Say whether the elements at a point sum to more than the total, beyond rounding."""
        used = float(point[self.columns].sum())
        return self.total is not None and used > self.total and not math.isclose(used, self.total)

    def within_total(self, values: Array) -> Array:
        """Move rows of elements towards their lows in proportion, until they keep the total."""
        assert self.total is not None
        element = self.element.fine()
        room = max(0.0, self.total - self.size * element.low)
        if element.continuous:
            above = values - element.low
            share = (1 - MARGIN) * room / np.maximum(above.sum(axis=-1, keepdims=True), room or 1.0)
            indices = element.index(element.low + share * above)
        else:
            limit = sums.Sum(tuple(range(self.size)), math.floor(room / element.step + MARGIN))
            indices = sums.projected([limit], [element.count] * self.size, element.index(values))
        exceeds = values.sum(axis=-1, keepdims=True) > self.total
        return np.where(exceeds, element.at(indices), values)


def is_vector(given: object) -> TypeGuard[Mapping[str, Any]]:
    """Say whether an entry of a user's space describes a vector."""
    return isinstance(given, Mapping) and any(key in given for key in VECTOR_KEYS)


def within_totals(vectors: tuple[Vector, ...], points: Array) -> Array:
    """Return the points with each vector within its total."""
    kept = np.array(points, float)
    for vector in vectors:
        if vector.total is not None:
            kept[..., vector.columns] = vector.within_total(kept[..., vector.columns])
    return kept
