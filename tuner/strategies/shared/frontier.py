"""Laying out a huge space a little at a time, as far as its bounds leave any doubt.

A layer holds the points with one value of `Bounds.widens`; the ceiling covers all layers not yet
opened. Within a layer a column runs along `Bounds.deepens`; what lies past its deepest
point is covered by that point's `Results.beyond`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tuner.protocol import Bounds
from tuner.space import Array, Space

Layout = tuple[Array, NDArray[np.bool_]]  # new points, and which are the deepest of their columns

FIRST_LAYERS = 16


class Frontier:
    def __init__(self, space: Space, bounds: Bounds) -> None:
        self._space, self._bounds = space, bounds
        self._wide, self._deep = map(space.names.index, (bounds.widens, bounds.deepens))
        self._opened = 0

    @property
    def ceiling(self) -> float:
        """The most that a point in a layer not yet opened can be worth."""
        return self._ceiling(self._opened)

    def widen(self, floor: float, growth: float = 1.0) -> Layout:
        """Open more layers, but none that cannot beat the floor."""
        first = self._opened
        most = first + max(0 if first else FIRST_LAYERS, math.ceil(first * growth))
        while self._opened < most and (self.ceiling > floor or not self._opened):
            self._opened += 1
        shape = list(self._space.shape)
        shape[self._wide], shape[self._deep] = self._opened - first, 1
        places = np.indices(shape).reshape(len(shape), -1).T
        places[:, self._wide] += first
        return self._space.at(places), np.full(len(places), self._space.shape[self._deep] > 1)

    def deepen(self, deepest: Array) -> Layout:
        """Make these columns about half as long again."""
        places = np.rint(self._space.index(deepest)).astype(int)
        depth, bottom = places[:, self._deep], self._space.shape[self._deep] - 1
        added = np.minimum(np.maximum(2, depth // 2), bottom - depth)
        ends = np.cumsum(added)
        new = np.repeat(places, added, axis=0)
        new[:, self._deep] += np.arange(len(new)) - np.repeat(ends - added, added) + 1
        is_deepest = np.zeros(len(new), bool)
        is_deepest[ends - 1] = depth + added < bottom
        return self._space.at(new), is_deepest

    def advance(self, deepest: Array, floor: float) -> Layout:
        points, is_deepest = zip(self.deepen(deepest), self.widen(floor), strict=True)
        return np.concatenate(points), np.concatenate(is_deepest)

    def _ceiling(self, layer: int) -> float:
        variable = self._space.variables[self._wide]
        if layer >= variable.count:
            return -math.inf
        return self._bounds.ceiling(min(variable.low + layer * variable.step, variable.high))
