"""The search space: a grid of numbers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tuner.errors import InputError
from tuner.variables import Array as Array
from tuner.variables import Variable, variable_from

Point: TypeAlias = tuple[float, ...]
Columns: TypeAlias = dict[str, Array]


@dataclass(frozen=True)
class Space:
    """Variables in order. A point is a tuple of their values; many points are rows of an array.

    `canonical` maps points that are the same thing to one of them, which alone is paid for.
    """

    variables: tuple[Variable, ...]
    canonical: Callable[[Array], Array] = np.asarray

    @classmethod
    def of(cls, ranges: "Space | Mapping[str, object]", exact: bool = True) -> "Space":
        """From {name: (low, high), (low, high, step) or a number}; ints make an integer."""
        if isinstance(ranges, Space):
            return ranges
        if not isinstance(ranges, Mapping) or not ranges:
            raise InputError("a space is a dict such as {'x': (0, 10), 'y': (0.0, 1.0)}")
        return cls(tuple(variable_from(name, given, exact) for name, given in ranges.items()))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)

    @property
    def shape(self) -> tuple[int, ...]:
        """How many values each variable has."""
        return tuple(variable.count for variable in self.variables)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def at(self, indices: ArrayLike) -> Array:
        """The points at these places on the grid, kept inside the space."""
        places = np.asarray(indices, dtype=float)
        return np.stack([v.at(places[..., i]) for i, v in enumerate(self.variables)], axis=-1)

    def index(self, points: ArrayLike) -> Array:
        """The places on the grid of these points, or of the nearest ones in the space."""
        values = np.asarray(points, dtype=float)
        return np.stack([v.index(values[..., i]) for i, v in enumerate(self.variables)], axis=-1)

    def point(self, values: ArrayLike) -> Point:
        """The nearest point of the space, with ints for the integer variables."""
        return self.typed(self.canonical(self.at(self.index(np.asarray(values)[None])))[0])

    def typed(self, row: Array) -> Point:
        """The same for a row that is known to be a point already."""
        pairs = zip(self.variables, row.tolist(), strict=True)
        return tuple(int(x) if variable.integer else x for variable, x in pairs)

    def named(self, values: ArrayLike) -> Mapping[str, Any]:
        """The nearest point as a function takes it: with each choice in place of its number."""
        return {v.name: v.value(x) for v, x in zip(self.variables, self.point(values), strict=True)}

    def coarse(self) -> "Space":
        """The same ranges for a noisy objective."""
        return replace(self, variables=tuple(variable.coarse() for variable in self.variables))

    def grid(self, start: int = 0, stop: int | None = None) -> Array:
        """The points with these numbers, counting with the first variable changing fastest."""
        rest = np.arange(start, self.size if stop is None else min(stop, self.size))
        places = []
        for count in self.shape:
            rest, place = np.divmod(rest, count)
            places.append(place)
        return self.at(np.stack(places, axis=-1))

    def middle(self) -> Point:
        return self.point(self.at((np.array(self.shape) - 1) // 2))

    def random(self, rng: np.random.Generator) -> Point:
        places = [
            rng.uniform(0, v.count - 1) if v.continuous else rng.integers(v.count)
            for v in self.variables
        ]
        return self.point(self.at(np.array(places)))

    def directions(self) -> Array:
        """Unit moves along each free variable, then along each pair: eight in a plane."""
        axes = np.eye(len(self.variables))[np.array(self.shape) > 1]
        moves = [sign * axis for axis in axes for sign in (1, -1)]
        for (a, b), (i, j) in product(combinations(axes, 2), product((1, -1), repeat=2)):
            moves.append(i * a + j * b)
        return np.array(moves).reshape(-1, len(self.variables))

    def neighbours(self, point: ArrayLike) -> list[Point]:
        """The other points one move away."""
        near = map(self.point, self.at(self.index(point) + self.directions()))
        here = self.point(point)
        return [other for other in dict.fromkeys(near) if other != here]

    def narrowed(self, name: str, low: float, high: float) -> "Space":
        variables = (
            replace(v, low=low, high=high, continuous=v.continuous and low < high)
            if v.name == name
            else v
            for v in self.variables
        )
        return replace(self, variables=tuple(variables))
