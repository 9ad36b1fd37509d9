"""The points near one point, laid out block by block.

Each block has D *coordinates*, which `Blocks.directions` turns into its variables. A step changes a
coordinate by a ratio, after its offset is added, so that large and small blocks move alike. The
*radius* is the logarithm of that ratio. A step is never shorter than one step of the grid.

A *level* says where a coordinate is between its step down (−1), the centre (0) and its step up (1).

In the shapes, B is the number of blocks and N the number of points.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from tuner.protocol import Blocks
from tuner.space import Array, Mask, Space

Indices = NDArray[np.int64]

LEAST_RATIO = 1e-3  # keeps logarithms finite where the ranges force a coordinate below its offset


class Neighbourhood:
    """A box round one point, with its own radius for each coordinate of each block.

    Attributes:
        centre: The point.
        radii: Each coordinate's radius: (B, D).
        free: Whether each coordinate of each block can move at all: (B, D). That is so
            if the variable in the same position can.
    """

    def __init__(self, space: Space, blocks: Blocks, centre: Array, radii: Array) -> None:
        """Lay the box out. It ends where the space does."""
        self._space = space
        self._blocks = blocks
        self.centre = centre
        self.radii = radii
        shape = blocks.offsets.shape
        self.free = np.reshape([variable.count > 1 for variable in space.variables], shape)
        self._grid_steps = np.reshape([variable.step for variable in space.variables], shape)
        self._middle = self.coordinates(self.by_block(centre))
        shifted = np.maximum(self._middle + blocks.offsets, LEAST_RATIO * blocks.offsets)
        self._shifted = shifted
        self._down = np.maximum(shifted * -np.expm1(-radii), self._grid_steps) * self.free
        self._up = np.maximum(shifted * np.expm1(radii), self._grid_steps) * self.free
        self._unit = np.log1p(self._up / shifted) + ~self.free

    @property
    def movable(self) -> Mask:
        """Whether each coordinate can move in any block: (D,)."""
        return np.asarray(self.free.any(axis=0))

    def by_block(self, points: Array) -> Array:
        """Give points the last axes (B, D), in place of one axis of variables."""
        return points.reshape(*points.shape[:-1], *self._blocks.offsets.shape)

    def coordinates(self, values: Array) -> Array:
        """Return the coordinates of blocks, whose variables are along the last axis."""
        return np.asarray(values @ np.linalg.inv(self._blocks.directions))

    def box(self) -> tuple[Array, Array]:
        """Return the least and the greatest of each coordinate, as far as the space has them."""
        corners = self.coordinates(self.by_block(self.lattice(3)))
        low = np.maximum(corners.min(axis=0), self._rounded(self._middle - self._down))
        high = np.minimum(corners.max(axis=0), self._rounded(self._middle + self._up))
        return low, high

    def reach(self) -> Array:
        """Return the most steps of the grid from the centre to a side of each block's box: (B,)."""
        low, high = self.box()
        longer_side = np.maximum(self._middle - low, high - self._middle)
        return np.asarray((longer_side / self._grid_steps).max(axis=1))

    def at(self, levels: Array) -> Array:
        """Return the points of the space that are nearest to these levels.

        `levels` has the shape (N, B, D), or (N, 1, D) to move all the blocks alike.
        """
        moved = self._middle + levels * np.where(levels < 0, self._down, self._up)
        variables = self._rounded(moved) @ self._blocks.directions
        return self.snapped(variables.reshape(len(levels), -1))

    def _rounded(self, coordinates: Array) -> Array:
        """Round each whole coordinate by itself, so that none moves through another's rounding."""
        is_whole = self.by_block(np.array([x.integer for x in self._space.variables]))
        return np.where(is_whole, np.rint(coordinates), coordinates)

    def snapped(self, points: Array) -> Array:
        """Return the nearest points of the space."""
        return self._space.canonical(self._space.at(self._space.index(points)))

    def regressors(self, values: Array, block: int | slice = slice(None)) -> Array:
        """Return the terms of a quadratic in each block's coordinates, which are 0 at the centre.

        `values` holds the variables: (N, B, D), or (N, D) for one `block`. In the result, the
        last axis has the D linear terms, then the D squares, then the products.
        Coordinates are taken as logarithms, in units of a step up.
        """
        offsets = self._blocks.offsets[block]
        shifted = self.coordinates(values) + offsets
        ratios = np.maximum(shifted / self._shifted[block], LEAST_RATIO)
        linear = np.log(ratios) / self._unit[block] * self.free[block]
        first, second = np.triu_indices(linear.shape[-1], 1)
        return np.concatenate([linear, linear**2, linear[..., first] * linear[..., second]], -1)

    def lattice(self, count: int) -> Array:
        """Return points in which all the blocks run through `count` levels of each coordinate."""
        axes = [np.linspace(-1, 1, count) if free else [0.0] for free in self.movable]
        return self.at(np.array(list(product(*axes)))[:, None, :])

    def mixed(self, points: Array, choices: Indices) -> Array:
        """Return the point that takes each block from the row of `points` that is chosen for it."""
        by_block = points.reshape(len(points), *self.free.shape)
        return np.asarray(by_block[choices, np.arange(len(choices))].ravel())

    def with_block(self, values: Array, block: int) -> Array:
        """Return the centre once for each row of `values`, with those as this block's variables."""
        points = np.tile(self.centre, (len(values), 1))
        self.by_block(points)[:, block] = values
        return points
