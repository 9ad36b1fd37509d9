"""The search space: a grid of numbers."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, compress, islice, product
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tuner.errors import InputError
from tuner.variables import Array as Array
from tuner.variables import Variable, variable_from

Point: TypeAlias = tuple[float, ...]
Columns: TypeAlias = dict[str, Array]
Mask: TypeAlias = NDArray[np.bool_]

DRAWS = 30  # for each allowed point that is wanted, before walking to one instead
WALK = 12  # moves for each variable
MAX_VARIABLES = 1_000
AT_ONCE = 256  # neighbours, of which n variables have 2n²


def check_variable_count(count: int) -> None:
    """Refuse a space of more variables than the stated limit."""
    if count > MAX_VARIABLES:
        raise InputError(f"a space may have at most {MAX_VARIABLES:,} variables, not {count:,}")


@dataclass(frozen=True)
class Space:
    """Variables in order. A point is a tuple of their values; many points are rows of an array.

    `canonical` maps points that are the same thing to one of them, which alone is paid for.
    `where` says which rows are allowed, and `anchor` is one that is.
    """

    variables: tuple[Variable, ...]
    canonical: Callable[[Array], Array] = np.asarray
    where: Callable[[Array], Mask] | None = None
    anchor: Point | None = None

    @classmethod
    def of(cls, ranges: "Space | Mapping[str, object]", exact: bool = True) -> "Space":
        """From {name: (low, high), (low, high, step) or a number}; ints make an integer."""
        if isinstance(ranges, Space):
            return ranges
        if not isinstance(ranges, Mapping) or not ranges:
            raise InputError("a space is a dict such as {'x': (0, 10), 'y': (0.0, 1.0)}")
        check_variable_count(len(ranges))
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
        return self.arguments(np.array(self.fine.point(values), float))

    def arguments(self, row: Array) -> Mapping[str, Any]:
        """The same for a row that is known to be a point already."""
        return {v.name: v.value(x) for v, x in zip(self.variables, self.typed(row), strict=True)}

    def shares(self, points: Array) -> Array:
        """Each value from 0 to 1, on its variable's own scale."""
        return np.stack([v.share(points[:, i]) for i, v in enumerate(self.variables)], axis=-1)

    def at_shares(self, shares: Array) -> Array:
        columns = zip(self.variables, np.clip(shares, 0, 1).T, strict=True)
        return self.canonical(np.stack([v.at_share(x) for v, x in columns], axis=-1))

    def allows(self, points: ArrayLike) -> Mask:
        """Which of these rows may be evaluated."""
        rows = np.asarray(points, float)
        return self.where(rows) if self.where else np.ones(len(rows), bool)

    @cached_property
    def fine(self) -> "Space":
        """With the values between the steps, where the user left those to us."""
        return replace(self, variables=tuple(variable.fine() for variable in self.variables))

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
        middle = self.point(self.at([variable.middle for variable in self.variables]))
        return self.anchor if self.anchor and not self.allows([middle])[0] else middle

    def random(self, rng: np.random.Generator) -> Point:
        if self.where:
            return self.typed(self.spread(rng, 1)[0])
        return self.point(self.at([variable.random(rng) for variable in self.variables]))

    def spread(self, rng: np.random.Generator, count: int) -> Array:
        """Allowed points from Latin hypercubes, or from random walks where few are allowed."""
        drawn = count * (DRAWS if self.where else 1)
        cells = rng.permuted(np.tile(np.arange(drawn), (len(self.variables), 1)), axis=1).T
        # The values at the ends get as wide a cell as the others.
        edge = np.array([0 if v.continuous else 0.5 / max(1, v.count - 1) for v in self.variables])
        points = self.at_shares((cells + rng.random(cells.shape)) / drawn * (1 + 2 * edge) - edge)
        points = points[self.allows(points)][:count]
        if len(points) == count:
            return points
        known = np.vstack([points, self.middle()])
        walkers = known[rng.integers(len(known), size=count - len(points))]
        for _ in range(WALK * len(self.variables)):
            moved = self.shifted(rng, walkers, 0.5)
            walkers = np.where(self.allows(moved)[:, None], moved, walkers)
        return np.vstack([points, walkers])

    def shifted(self, rng: np.random.Generator, points: Array, reach: float) -> Array:
        """With an amount added to one variable and perhaps to, or from, another: sums can hold."""
        rows, moves = np.arange(len(points)), np.zeros(points.shape)
        one, other = rng.integers(len(self.variables), size=(2, len(points)))
        steps = np.ceil((reach * np.array(self.shape)[one] + 1) ** rng.random(len(rows)) - 1)
        amount = steps * np.array([v.step for v in self.variables])[one]
        amount *= rng.choice((-1, 1), len(rows))
        moves[rows, other] = amount * rng.choice((-1, -1, 0, 1), len(rows))
        moves[rows, one] = amount
        return self.canonical(self.at(self.index(points + moves)))

    def moves(self) -> Iterator[Array]:
        """Unit moves along each free variable, then along each pair: eight in a plane."""
        axes = np.eye(len(self.variables))[np.array(self.shape) > 1]
        for axis in axes:
            yield axis
            yield -axis
        for one, other in combinations(axes, 2):
            for i, j in product((1, -1), repeat=2):
                yield i * one + j * other

    def directions(self) -> Array:
        """All the `moves`, as rows."""
        return np.array(list(self.moves())).reshape(-1, len(self.variables))

    def neighbours(self, point: ArrayLike) -> list[Point]:
        """The other points one move away."""
        return [other for part in self.neighbours_in_parts(point) for other in part]

    def neighbours_in_parts(self, point: ArrayLike) -> Iterator[list[Point]]:
        """The `neighbours`, a few at a time, for a caller that may not want them all."""
        place = self.index(point)
        seen = {self.point(point)}
        moves = self.moves()
        while some := list(islice(moves, AT_ONCE)):
            rows = self.canonical(self.at(self.index(self.at(place + np.array(some)))))
            others = [other for other in dict.fromkeys(map(self.typed, rows)) if other not in seen]
            seen.update(others)
            if others:
                yield list(compress(others, self.allows(others)))

    def narrowed(self, name: str, low: float, high: float) -> "Space":
        variables = (
            replace(v, low=low, high=high, continuous=v.continuous and low < high)
            if v.name == name
            else v
            for v in self.variables
        )
        return replace(self, variables=tuple(variables))
