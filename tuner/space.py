"""The search space: a grid of numbers."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tuner.errors import InputError

Array: TypeAlias = NDArray[np.float64]
Point: TypeAlias = tuple[float, ...]
Columns: TypeAlias = dict[str, Array]

EXACT_STEPS, NOISY_STEPS = 400, 40  # of a real variable that was given no step
MAX_STEPS = 10**9


@dataclass(frozen=True)
class Variable:
    """The values low, low + step, ... and high. A continuous one may also lie between them."""

    name: str
    low: float
    high: float
    step: float = 1
    integer: bool = True
    continuous: bool = False

    def __post_init__(self) -> None:
        if not all(map(math.isfinite, (self.low, self.high, self.step))):
            raise InputError(f"the range of {self.name} must be finite")
        if self.low > self.high:
            raise InputError(f"the range of {self.name} is reversed: {self.low:g} > {self.high:g}")
        if self.step <= 0 or (self.high - self.low) / self.step > MAX_STEPS:
            raise InputError(f"{self.name} needs a step above 0, and at most {MAX_STEPS:,} steps")

    @classmethod
    def real(
        cls, name: str, low: float, high: float, step: float | None, exact: bool
    ) -> "Variable":
        """Without a step, an exact objective gets a fine grid and a noisy one a coarse grid."""
        if step is not None:
            return cls(name, low, high, step, integer=False)
        step = (high - low) / (EXACT_STEPS if exact else NOISY_STEPS) or 1
        return cls(name, low, high, step, integer=False, continuous=exact and high > low)

    @cached_property
    def count(self) -> int:
        return math.ceil((self.high - self.low) / self.step - 1e-9) + 1

    def at(self, index: Array) -> Array:
        values = self.low + index * self.step
        if not self.integer:
            # 0.3 and not 0.30000000000000004, however the value was reached.
            size = max(abs(self.low), abs(self.high), self.step)
            values = np.round(values, 12 - math.ceil(math.log10(size)))
        inside = _clip(values, self.low, self.high)
        return np.where(index >= self.count - 1, self.high, np.where(index <= 0, self.low, inside))

    def index(self, values: Array) -> Array:
        place = np.where(values >= self.high, self.count - 1, (values - self.low) / self.step)
        return _clip(place if self.continuous else np.rint(place), 0, self.count - 1)


@dataclass(frozen=True)
class Space:
    """Variables in order. A point is a tuple of their values; many points are rows of an array.

    `canonical` maps points that are the same thing to one of them, which alone is paid for.
    """

    variables: tuple[Variable, ...]
    canonical: Callable[[Array], Array] = np.asarray

    @classmethod
    def of(cls, ranges: "Space | Mapping[str, object]", exact: bool = True) -> "Space":
        """From {name: (low, high), (low, high, step) or a fixed number}; ints make an integer."""
        if isinstance(ranges, Space):
            return ranges
        if not isinstance(ranges, Mapping) or not ranges:
            raise InputError("a space is a dict such as {'x': (0, 10), 'y': (0.0, 1.0)}")
        return cls(tuple(_variable(name, given, exact) for name, given in ranges.items()))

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

    def named(self, values: ArrayLike) -> dict[str, float]:
        return dict(zip(self.names, self.point(values), strict=True))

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


def _clip(values: Array, low: float, high: float) -> Array:
    """On one point this is five times as quick as NumPy's own."""
    return np.minimum(np.maximum(values, low), high)


def _variable(name: str, given: Any, exact: bool) -> Variable:
    numbers = tuple(given) if isinstance(given, Sequence) else (given, given)
    if len(numbers) not in (2, 3) or not all(isinstance(number, Real) for number in numbers):
        raise InputError(
            f"{name} must be (low, high), (low, high, step) or a number, not {given!r}"
        )
    if all(isinstance(number, Integral) for number in numbers):
        return Variable(name, *map(int, numbers))  # type: ignore[arg-type]
    low, high, *step = map(float, numbers)
    return Variable.real(name, low, high, step[0] if step else None, exact)
