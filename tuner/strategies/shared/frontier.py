"""Laying out a huge space a little at a time, only as far as its bounds leave any doubt.

This is the branching of the exact search in bounded.py. Two variables are special:

- A *layer* holds the points with one value of `Bounds.ceiling_variable`; on a line that is the base
  stock s. The *ceiling* bounds the value of all layers not yet opened.
- Within a layer, a *column* holds the points that differ only in `Bounds.tail_variable`; on a line
  that is the backlog limit c. What lies past the deepest point tried in a column is bounded by that
  point's `Results.beyond`.

Arrays of points have the shape (points, variables).
"""

import math
from typing import NamedTuple

import numpy as np

from tuner.protocol import Bounds
from tuner.space import Array, Mask, Space

# Larger steps need fewer batches, but try more points that a bound would have ruled out.
FIRST_LAYERS = 16
FEWEST_ADDED_POINTS = 2  # of one column


class NewPoints(NamedTuple):
    """The points to try next.

    Attributes:
        points: The points, one in each row.
        is_deepest: Whether each is now the deepest of a column that could go deeper still.
    """

    points: Array
    is_deepest: Mask


class Frontier:
    """The edge between the part of a space that has been laid out and the rest."""

    def __init__(self, space: Space, bounds: Bounds) -> None:
        """Start with no layer opened."""
        self._space = space
        self._bounds = bounds
        self._layer_axis = space.names.index(bounds.ceiling_variable)
        self._depth_axis = space.names.index(bounds.tail_variable)
        self._opened_layers = 0

    @property
    def ceiling(self) -> float:
        """The most that a point in an unopened layer can be worth, or minus infinity if none is."""
        variable = self._space.variables[self._layer_axis]
        if self._opened_layers >= variable.count:
            return -math.inf
        value = variable.low + self._opened_layers * variable.step
        return self._bounds.ceiling(min(value, variable.high))

    def advance(self, deepest: Array, score_to_beat: float) -> NewPoints:
        """Lengthen some columns and open more layers, and return the points that this adds.

        Args:
            deepest: The deepest point of each column that is to be lengthened.
            score_to_beat: No layer is opened whose ceiling is at or below this, except the first.
        """
        deeper = self._lengthen_columns(deepest)
        wider = self._open_layers(score_to_beat)
        points = np.concatenate([deeper.points, wider.points])
        is_deepest = np.concatenate([deeper.is_deepest, wider.is_deepest])
        return NewPoints(points, is_deepest)

    def _open_layers(self, score_to_beat: float) -> NewPoints:
        """Open up to as many layers again, and return the first point of each of their columns."""
        first = self._opened_layers
        most = 2 * first or FIRST_LAYERS
        while self._opened_layers < most:
            may_hold_better = self.ceiling > score_to_beat
            if self._opened_layers and not may_hold_better:
                break
            self._opened_layers += 1

        shape = list(self._space.shape)
        shape[self._layer_axis] = self._opened_layers - first
        shape[self._depth_axis] = 1
        indices = np.indices(shape).reshape(len(shape), -1).T
        indices[:, self._layer_axis] += first
        can_go_deeper = self._space.shape[self._depth_axis] > 1
        return NewPoints(self._space.at(indices), np.full(len(indices), can_go_deeper))

    def _lengthen_columns(self, deepest: Array) -> NewPoints:
        """Make the columns that end at these points about half as long again."""
        indices = np.rint(self._space.index(deepest)).astype(int)
        depths = indices[:, self._depth_axis]
        last_depth = self._space.shape[self._depth_axis] - 1
        added = np.maximum(FEWEST_ADDED_POINTS, depths // 2)
        added = np.minimum(added, last_depth - depths)

        # Each column gets a run of rows, which go 1, 2, ... steps deeper than its old end.
        new_indices = np.repeat(indices, added, axis=0)
        run_stops = np.cumsum(added)
        run_starts = np.repeat(run_stops - added, added)
        new_indices[:, self._depth_axis] += np.arange(len(new_indices)) - run_starts + 1

        is_deepest = np.zeros(len(new_indices), bool)
        is_deepest[run_stops - 1] = depths + added < last_depth
        return NewPoints(self._space.at(new_indices), is_deepest)
