"""The search space: a grid of numbers, with the ways to sample it and to move about in it.

A position in the space is written in one of three ways, each with one number for each variable:

    point        the variables' values; a variable with choices has the index of its choice
    indices      the steps from each variable's low end
    coordinates  from 0 at the low end to 1 at the high end, on each variable's own scale

One point is a tuple, and many are an array of shape (points, variables). Space-filling samples are
Latin hypercubes (McKay, Beckman and Conover, 1979).
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations, compress, islice, product
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tuner.errors import InputError
from tuner.variables import Array as Array
from tuner.variables import Variable, variable_from
from tuner.vectors import Vector, is_vector, within_totals

Point: TypeAlias = tuple[float, ...]
Columns: TypeAlias = dict[str, Array]  # a table, by the names of its columns
Mask: TypeAlias = NDArray[np.bool_]

# Under `where`, the draws for each allowed point that is wanted, before random walks supply the
# rest. More draws spread the points better, and cost more calls of `where`.
DRAWS_PER_ALLOWED_POINT = 30
WALK_MOVES_PER_VARIABLE = 12  # more take a walk further from its start, at the same cost
WALK_REACH = 0.5  # the longest move of a walk, as a fraction of a variable's range
MAX_VARIABLES = 1_000
NEIGHBOURS_AT_ONCE = 256  # spares memory, since a point with n variables has 2n² neighbours


def check_variable_count(count: int) -> None:
    """Refuse a space of more variables than the stated limit."""
    if count > MAX_VARIABLES:
        raise InputError(f"a space may have at most {MAX_VARIABLES:,} variables, not {count:,}")


@dataclass(frozen=True)
class Space:
    """The variables of a search, in order, and which of their combinations are allowed.

    A point is a tuple of the variables' values, and many points are the rows of an array. For a
    variable with choices, a point holds the index of the choice. A strategy finds its space as
    `problem.space`, and `Space.of` makes one from a dict.

    Attributes:
        variables: The variables, in the order of a point.
        canonical: Maps rows that are the same thing to one of them, which alone is paid for.
        where: Tells which rows are allowed. None allows all.
        anchor: A point that `where` allows.
        vectors: The runs of variables that reach a user's function as one array each.

    Example:
        >>> import tuner
        >>> space = tuner.Space.of({"x": (0, 4), "y": (0.0, 1.0, 0.5)})
        >>> space.names, space.shape, space.size
        (('x', 'y'), (5, 3), 15)
        >>> space.middle()
        (2, 0.5)
    """

    variables: tuple[Variable, ...]
    canonical: Callable[[Array], Array] = np.asarray
    where: Callable[[Array], Mask] | None = None
    anchor: Point | None = None
    vectors: tuple[Vector, ...] = ()

    @classmethod
    def of(cls, ranges: "Space | Mapping[str, object]", exact: bool = True) -> "Space":
        """Make a space from the dict that a user writes.

        Args:
            ranges: The range or the choices of each variable by name, as for `maximize`. A `Space`
                is returned as it is.
            exact: Whether the objective is free of noise. If so, a real variable with no step gets
                a finer grid.

        Returns:
            The space, with its variables in the order of the dict.

        Raises:
            InputError: If there are no variables or too many, or if one cannot be read.

        Example:
            >>> Space.of({"x": (0, 10, 2), "rule": {"choices": ["fifo", "lifo"]}}).shape
            (6, 2)
        """
        if isinstance(ranges, Space):
            return ranges
        if not isinstance(ranges, Mapping) or not ranges:
            raise InputError("a space is a dict such as {'x': (0, 10), 'y': (0.0, 1.0)}")
        check_variable_count(len(ranges))
        variables: list[Variable] = []
        vectors = []
        for name, given in ranges.items():
            if is_vector(given):
                vectors.append(Vector.read(name, given, exact, len(variables), MAX_VARIABLES))
                variables += vectors[-1].variables
            else:
                variables.append(variable_from(name, given, exact))
            check_variable_count(len(variables))
        space = cls(tuple(variables), vectors=tuple(vectors))
        if len(set(space.names)) < len(variables):
            raise InputError("a variable has the name of an element of a vector, like x[0]")
        if all(vector.total is None for vector in vectors):
            return space
        return replace(space, canonical=partial(within_totals, space.vectors))

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the variables, in the order of a point."""
        return tuple(variable.name for variable in self.variables)

    @cached_property
    def keywords(self) -> dict[str, int | Vector]:
        """The names that a user's function takes, each with its place in a point or its vector."""
        vector_at = {vector.first: vector for vector in self.vectors}
        elements = {
            axis for vector in self.vectors for axis in range(len(self.variables))[vector.columns]
        }
        keywords: dict[str, int | Vector] = {}
        for axis, name in enumerate(self.names):
            if axis in vector_at:
                keywords[vector_at[axis].name] = vector_at[axis]
            elif axis not in elements:
                keywords[name] = axis
        return keywords

    def by_element(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return values by name, with each vector among them replaced by its elements."""
        spread = dict(values)
        for vector in self.vectors:
            if vector.name in spread:
                spread = vector.by_element(spread.pop(vector.name)) | spread
        return spread

    @property
    def shape(self) -> tuple[int, ...]:
        """How many values each variable has on the grid."""
        return tuple(variable.count for variable in self.variables)

    @property
    def size(self) -> int:
        """The number of points on the grid, whether `where` allows them or not."""
        return math.prod(self.shape)

    def at(self, indices: ArrayLike) -> Array:
        """Convert grid indices into points. This is the inverse of `index`.

        Args:
            indices: The steps from each variable's low end, with the variables on the last axis.

        Returns:
            The points, in the same shape. An index beyond a range gives the end of that range.

        Example:
            >>> Space.of({"x": (10, 20, 5)}).at([[1], [7]]).tolist()
            [[15.0], [20.0]]
        """
        steps = np.asarray(indices, dtype=float)
        columns = []
        for axis, variable in enumerate(self.variables):
            columns.append(variable.at(steps[..., axis]))
        return np.stack(columns, axis=-1)

    def index(self, points: ArrayLike) -> Array:
        """Convert points into grid indices. This is the inverse of `at`.

        Args:
            points: The points, with the variables on the last axis.

        Returns:
            The steps from each variable's low end to the nearest point of the space, in the same
            shape. Only a continuous variable has fractional steps.

        Example:
            >>> Space.of({"x": (10, 20, 5)}).index([[14], [99]]).tolist()
            [[1.0], [2.0]]
        """
        values = np.asarray(points, dtype=float)
        columns = []
        for axis, variable in enumerate(self.variables):
            columns.append(variable.index(values[..., axis]))
        return np.stack(columns, axis=-1)

    def point(self, values: ArrayLike) -> Point:
        """Find the nearest point of the space.

        Args:
            values: One number for each variable.

        Returns:
            The point, with ints for the integer variables.

        Example:
            >>> Space.of({"x": (0, 4), "y": (0.0, 1.0, 0.5)}).point([2.8, 7])
            (3, 1.0)
        """
        rows = np.asarray(values)[None]
        return self.row_as_point(self._nearest(rows)[0])

    def _nearest(self, rows: Array) -> Array:
        """Move each row to the nearest point of the space, in its canonical form."""
        indices = self.index(rows)
        return self.canonical(self.at(indices))

    def row_as_point(self, row: Array) -> Point:
        """Convert a row that is already on the space into a tuple, with ints for the integers."""
        pairs = zip(self.variables, row.tolist(), strict=True)
        return tuple(int(value) if variable.integer else value for variable, value in pairs)

    def named(self, values: ArrayLike) -> Mapping[str, Any]:
        """Return the nearest point as a user's function takes it: by name, with its choices."""
        point = self.fine.point(values)
        return self.arguments(np.array(point, float))

    def arguments(self, row: Array) -> Mapping[str, Any]:
        """Convert a row that is already on the space into the keywords of a user's function."""
        point = self.row_as_point(row)
        return {
            name: own.value(row)
            if isinstance(own, Vector)
            else self.variables[own].value(point[own])
            for name, own in self.keywords.items()
        }

    def coordinates(self, points: Array) -> Array:
        """Convert rows of points into coordinates from 0 to 1, on each variable's own scale."""
        columns = []
        for axis, variable in enumerate(self.variables):
            columns.append(variable.coordinates(points[:, axis]))
        return np.stack(columns, axis=-1)

    def at_coordinates(self, shares: Array) -> Array:
        """Convert rows of coordinates into points. Coordinates are first clipped to [0, 1]."""
        clipped = np.clip(shares, 0, 1)
        columns = []
        for variable, coordinates in zip(self.variables, clipped.T, strict=True):
            columns.append(variable.at_coordinates(coordinates))
        points = np.stack(columns, axis=-1)
        return self.canonical(points)

    def allows(self, points: ArrayLike) -> Mask:
        """Tell which points `where` allows to be evaluated.

        Args:
            points: The points, of shape (points, variables).

        Returns:
            One boolean for each point. All are True if the space has no `where`.

        Raises:
            InputError: If the user's `where` raises, or answers neither yes nor no.

        Example:
            >>> Space.of({"x": (0, 4)}).allows([(0,), (3,)]).tolist()
            [True, True]
        """
        rows = np.asarray(points, float)
        if self.where:
            return self.where(self.canonical(rows) if self.vectors else rows)
        return np.ones(len(rows), bool)

    @cached_property
    def fine(self) -> "Space":
        """The same space with the values between the steps, wherever the user gave no step."""
        variables = tuple(variable.fine() for variable in self.variables)
        return replace(self, variables=variables)

    def coarse(self) -> "Space":
        """Return the same ranges with the coarser grid that suits a noisy objective."""
        variables = tuple(variable.coarse() for variable in self.variables)
        return replace(self, variables=variables)

    def grid(self, start: int = 0, stop: int | None = None) -> Array:
        """List the points of the grid, with the first variable changing fastest.

        Args:
            start: The index in that order of the first point to list.
            stop: The index after the last one. By default the list goes to the end.

        Returns:
            The points, of shape (points, variables), whether `where` allows them or not.

        Example:
            >>> Space.of({"x": (0, 1), "y": (5, 6)}).grid().tolist()
            [[0.0, 5.0], [1.0, 5.0], [0.0, 6.0], [1.0, 6.0]]
        """
        if stop is None:
            stop = self.size
        # A point's indices are the digits of its position, in the mixed radix of the shape.
        quotients = np.arange(start, min(stop, self.size))
        columns = []
        for count in self.shape:
            quotients, indices = np.divmod(quotients, count)
            columns.append(indices)
        return self.at(np.stack(columns, axis=-1))

    def middle(self) -> Point:
        """Find the middle of the space.

        Returns:
            The point in the middle of every range, or the anchor if `where` refuses that one.

        Example:
            >>> Space.of({"x": (0, 10), "y": (1, 4)}).middle()
            (5, 2)
        """
        indices = [variable.middle for variable in self.variables]
        middle = self.point(self.at(indices))
        if self.anchor and not self.allows([middle])[0]:
            return self.anchor
        return middle

    def random(self, rng: np.random.Generator) -> Point:
        """Draw a point at random, on each variable's own scale.

        Args:
            rng: The source of the random numbers.

        Returns:
            A point that `where` allows.

        Example:
            >>> import numpy as np
            >>> (x,) = Space.of({"x": (0, 10)}).random(np.random.default_rng(0))
            >>> 0 <= x <= 10
            True
        """
        if self.where:
            return self.row_as_point(self.spread(rng, 1)[0])
        indices = [variable.random(rng) for variable in self.variables]
        return self.point(self.at(indices))

    def spread(self, rng: np.random.Generator, count: int) -> Array:
        """Draw `count` allowed points that fill the space, as rows.

        They come from a Latin hypercube. Where too few of its points are allowed, the rest are the
        ends of random walks that start at allowed points and never move to a refused one.
        """
        draws = count
        if self.where:
            draws = count * DRAWS_PER_ALLOWED_POINT
        candidates = self._latin_hypercube(rng, draws)
        points = candidates[self.allows(candidates)][:count]
        if len(points) == count:
            return points
        origins = np.vstack([points, self.middle()])
        missing = count - len(points)
        picks = rng.integers(len(origins), size=missing)
        return np.vstack([points, self._random_walks(rng, origins[picks])])

    def _random_walks(self, rng: np.random.Generator, walkers: Array) -> Array:
        """Walk at random from each allowed point, through allowed points, and return the ends."""
        for _ in range(WALK_MOVES_PER_VARIABLE * len(self.variables)):
            moved = self.randomly_moved(rng, walkers, WALK_REACH)
            accepted = self.allows(moved)
            walkers = np.where(accepted[:, None], moved, walkers)
        return walkers

    def _latin_hypercube(self, rng: np.random.Generator, count: int) -> Array:
        """Draw `count` points, one from each of `count` equal strata of every variable."""
        ordered_strata = np.tile(np.arange(count), (len(self.variables), 1))
        strata = rng.permuted(ordered_strata, axis=1).T
        offsets = rng.random(strata.shape)
        coordinates = (strata + offsets) / count
        # Half a step is added at each end, so that the end values are as likely as the others.
        padding = np.zeros(len(self.variables))
        for axis, variable in enumerate(self.variables):
            if not variable.continuous:
                padding[axis] = 0.5 / max(1, variable.count - 1)
        return self.at_coordinates(coordinates * (1 + 2 * padding) - padding)

    def randomly_moved(self, rng: np.random.Generator, points: Array, reach: float) -> Array:
        """Move each point at random along one variable, and often by as much along a second.

        The second goes the opposite way half of the time, so that a constraint on a sum can go on
        holding. A move's length is about log-uniform, up to the fraction `reach` of the range.
        """
        count = len(points)
        first, second = rng.integers(len(self.variables), size=(2, count))
        most_steps = reach * np.array(self.shape)[first]
        log_uniform = (most_steps + 1) ** rng.random(count)
        steps = np.ceil(log_uniform - 1)
        step_sizes = np.array([variable.step for variable in self.variables])
        amounts = steps * step_sizes[first]
        amounts *= rng.choice((-1, 1), count)
        second_signs = rng.choice((-1, -1, 0, 1), count)
        rows = np.arange(count)
        moves = np.zeros(points.shape)
        moves[rows, second] = amounts * second_signs
        moves[rows, first] = amounts
        return self._nearest(points + moves)

    def moves(self) -> Iterator[Array]:
        """Yield the unit moves along each free variable, then along each pair: eight in a plane."""
        is_free = np.array(self.shape) > 1
        axes = np.eye(len(self.variables))[is_free]
        for axis in axes:
            yield axis
            yield -axis
        for first, second in combinations(axes, 2):
            for first_sign, second_sign in product((1, -1), repeat=2):
                yield first_sign * first + second_sign * second

    def directions(self) -> Array:
        """Return all the `moves`, as an array of shape (moves, variables)."""
        moves = np.array(list(self.moves()))
        return moves.reshape(-1, len(self.variables))  # which matters where there is no move

    def neighbours(self, point: ArrayLike) -> list[Point]:
        """List the points that are one step away in one variable, or in each of two.

        Args:
            point: The point whose neighbours are wanted.

        Returns:
            The neighbours that `where` allows, each once, without the point itself.

        Example:
            >>> Space.of({"x": (0, 4), "y": (0, 4)}).neighbours((0, 0))
            [(1, 0), (0, 1), (1, 1)]
        """
        neighbours = []
        for part in self.neighbours_in_parts(point):
            neighbours += part
        return neighbours

    def neighbours_in_parts(self, point: ArrayLike) -> Iterator[list[Point]]:
        """Yield the `neighbours` a few at a time, for a caller that may not want them all."""
        indices = self.index(point)
        seen = {self.point(point)}
        moves = self.moves()
        while next_moves := list(islice(moves, NEIGHBOURS_AT_ONCE)):
            moved = self.at(indices + np.array(next_moves))
            rows = self._nearest(moved)
            distinct = dict.fromkeys(map(self.row_as_point, rows))
            unseen = [neighbour for neighbour in distinct if neighbour not in seen]
            seen.update(unseen)
            if unseen:
                yield list(compress(unseen, self.allows(unseen)))

    def narrowed(self, name: str, low: float, high: float) -> "Space":
        """Return the same space with the range of one variable changed to `low` and `high`."""
        variables = []
        for variable in self.variables:
            if variable.name == name:
                continuous = variable.continuous and low < high
                variable = replace(variable, low=low, high=high, continuous=continuous)
            variables.append(variable)
        return replace(self, variables=tuple(variables))
