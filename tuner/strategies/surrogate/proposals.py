"""Candidate points for a Bayesian optimisation, made by the moves of evolutionary searches.

The models only rank candidates, so these moves are what optimises the acquisition function. They
need no gradient, and work alike for real, whole and unordered variables.

Moves are made in *coordinates*, which scale each variable to [0, 1]. Arrays of points or of
coordinates have the shape (points, variables).
"""

import numpy as np

from tuner.engine.cache import point_keys
from tuner.space import Array, Space
from tuner.strategies.surrogate.scales import grid_step

# The reach of a move is log-uniform between these fractions of the trust region. Short moves refine
# a peak, and long ones find another.
SHORTEST_REACH = 0.01
LONGEST_REACH = 0.5
OVERSHOOT = 0.25  # how far past the trust region a move may go, so that the region can travel
LEAST_GRID_STEPS = 0.7  # of a mutation's standard deviation; less would mostly be rounded away

# The chances of a correlated step, a mutation, a resampling, a differential step and a crossover.
MOVE_CHANCES = (0.25, 0.35, 0.15, 0.18, 0.07)
MUTATION_RATES = (0.1, 0.4, 1)  # a mutation takes one as the chance that each variable changes
FULL_DIFFERENCE_CHANCE = 0.2  # that a differential step is not scaled down to the reach
CROSSOVER_RATE = 0.3  # the chance that a variable comes from the other parent
OVERSAMPLING = 3  # times as many points are drawn where the space does not allow them all


def distinct(points: Array) -> Array:
    """Return the points without repeats, in the order in which they first come."""
    first_rows: dict[bytes, int] = {}
    for row, key in enumerate(point_keys(points)):
        first_rows.setdefault(key, row)
    return points[list(first_rows.values())]


class Proposals:
    """Makes distinct, allowed candidate points in and around a trust region."""

    def __init__(self, space: Space, rng: np.random.Generator, low: Array, high: Array) -> None:
        """Take the trust region as the lowest and the highest coordinate of every variable."""
        self._space = space
        self._rng = rng
        self._width = high - low
        self._low = low - OVERSHOOT * self._width
        self._high = high + OVERSHOOT * self._width
        self._is_unordered = np.array([not variable.ordered for variable in space.variables])
        self._grid_step = np.array([grid_step(variable) for variable in space.variables])

    def offspring(self, parents: Array, population: Array, count: int) -> Array:
        """Return up to `count` points, each one random move away from a parent.

        Args:
            parents: The points to move from, best first. Earlier ones are chosen more often.
            population: Good points. The differences between them show the lie of a valley.
            count: How many points to make, before repeats and those not allowed are dropped.
        """
        space = self._space
        drawn = count
        if space.where:
            drawn *= OVERSAMPLING
        parent_rows = len(parents) * self._rng.random(drawn) ** 2
        chosen = parents[parent_rows.astype(int)]

        moves = self._all_moves(space.coordinates(chosen), space.coordinates(population))
        kinds = self._rng.choice(len(moves), (drawn, 1), p=MOVE_CHANCES)
        points = self._points_at(np.choose(kinds, moves))
        if space.where:
            # A rule on a sum is kept by shifting an amount from one variable to another.
            reach = float(self._width.mean()) / 4
            points[::OVERSAMPLING] = space.randomly_moved(self._rng, chosen[::OVERSAMPLING], reach)
        return self._allowed(points)[:count]

    def _all_moves(self, origins: Array, population: Array) -> list[Array]:
        """Return where each kind of move takes each origin, in the order of `MOVE_CHANCES`.

        The arguments and the results are coordinates.
        """
        rng = self._rng
        shape = origins.shape
        count, dimension = shape
        per_point = (count, 1)
        mate, other_mate = population[rng.integers(len(population), size=(2, count))]
        is_picked = np.arange(dimension) == rng.integers(dimension, size=per_point)  # one in a row
        mutates = rng.random(shape) < rng.choice(MUTATION_RATES, per_point)
        reach = SHORTEST_REACH * (LONGEST_REACH / SHORTEST_REACH) ** rng.random(per_point)
        step_sd = np.maximum(reach * self._width, LEAST_GRID_STEPS * self._grid_step)
        steps = step_sd * rng.standard_normal(shape)
        uniform = rng.uniform(np.maximum(self._low, 0), np.minimum(self._high, 1), shape)

        # Resampling: the picked variable takes any value.
        resampled = np.where(is_picked, uniform, origins)

        # Mutation: the picked variable and some others take independent normal steps.
        stepped = np.where(self._is_unordered, resampled, origins + steps)
        mutated = np.where(is_picked | mutates, stepped, origins)

        # A step along the difference between two good points, as in differential evolution.
        takes_full_difference = rng.random(per_point) < FULL_DIFFERENCE_CHANCE
        factor = np.where(takes_full_difference, 1, 2 * reach)
        differential = origins + (mate - other_mate) * factor
        differential = np.where(self._is_unordered, origins, differential)

        # A normal step whose covariance is in proportion to the population's.
        deviations = population - population.mean(axis=0)
        mixture = rng.standard_normal((count, len(population))) @ deviations
        correlated = origins + 4 * reach * mixture / np.sqrt(len(population))
        correlated = np.where(self._is_unordered, origins, correlated)

        # Uniform crossover with a good point.
        crossed = np.where(rng.random(shape) < CROSSOVER_RATE, mate, origins)
        return [correlated, mutated, resampled, differential, crossed]

    def centroids(self, best_first: Array) -> Array:
        """Return the centroids of the best 2, 3, ... points, and the worst reflected in each.

        Unordered variables keep the values of the best point.
        """
        coordinates = self._space.coordinates(best_first)
        sizes = np.arange(2, len(coordinates) + 1)
        centroids = np.cumsum(coordinates, axis=0)[1:] / sizes[:, None]
        reflections = 2 * centroids - coordinates[-1]
        moved = np.vstack([centroids, reflections])
        moved = np.where(self._is_unordered, coordinates[0], moved)
        return self._allowed(self._points_at(moved))

    def uniform(self, count: int) -> Array:
        """Return up to `count` points drawn uniformly from the whole space."""
        coordinates = self._rng.random((count, len(self._low)))
        return self._allowed(self._space.at_coordinates(coordinates))

    def _points_at(self, coordinates: Array) -> Array:
        """Return the nearest points that do not overshoot the trust region too far."""
        return self._space.at_coordinates(np.clip(coordinates, self._low, self._high))

    def _allowed(self, points: Array) -> Array:
        """Return the distinct points that the space allows."""
        points = distinct(points)
        return points[self._space.allows(points)]
