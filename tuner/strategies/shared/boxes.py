"""Boxes of points, each of which is bounded from a few of its corners.

Each term of the value is taken at the corner where it is largest, and so is the room under each
constraint. An open box has no end along `Bounds.deepens`, and takes `Results.beyond` instead.
A box is a row of places on the grid: its low corner, its high corner, and 1 if it is open.
"""

import math
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tuner.protocol import Problem, Results
from tuner.space import Array

Mask = NDArray[np.bool_]

DEEPER = 3  # the factor by which an open box moves on
MOST_PIECES = 4


class BoxBounds(NamedTuple):
    """By box."""

    best: Results  # that any point in it can have
    excess: Array  # by variable: how much of that, on average, is owed to the box's width


class Boxes:
    def __init__(self, problem: Problem) -> None:
        self._space, self._bounds = problem.space, problem.bounds
        self._size = len(self._space.names)
        self._top = np.array(self._space.shape) - 1
        terms = self._bounds.terms if self._bounds else ()
        self._trends = np.array(
            [*terms, *self._bounds.rooms] if self._bounds and terms else [[1] * self._size]
        )
        self._terms = len(terms)
        names = (self._bounds.widens, self._bounds.deepens) if self._bounds else ()
        self._wide, self._deep = [self._space.names.index(x) for x in names] or (0, 0)
        signs = np.where(self._trends == 0, self._trends[0], self._trends)
        # A room with no trend along `deepens` is bounded by what lies beyond the box's near end.
        rooms = np.arange(len(signs)) >= self._terms
        signs[rooms & (self._trends[:, self._deep] == 0), self._deep] = -1
        self._signs, self._corner = np.unique(signs, axis=0, return_inverse=True)
        self._corner = self._corner.ravel()

    def of_points(self, points: Array) -> Array:
        places = self._space.index(points)
        return np.column_stack([places, places, np.zeros(len(points))])

    def are_points(self, boxes: Array) -> Mask:
        low, high, is_open = self._ends(boxes)
        return np.asarray((low == high).all(axis=1) & ~is_open)

    def corners(self, boxes: Array) -> Array:
        """Points by box and corner."""
        low, high, _ = self._ends(boxes)
        places = np.where(self._signs > 0, high[:, None], low[:, None])
        points = self._space.at(places.reshape(-1, self._size))
        return self._space.canonical(points).reshape(places.shape)

    def hopes(self, boxes: Array, results: Results, rows: NDArray[np.intp]) -> BoxBounds:
        """`rows` says where each corner of each box is in the results."""
        first = rows[:, self._corner[0]]
        values, slack = results.values[first], results.slack[first]
        excess = np.zeros((len(boxes), self._size))
        if self.are_points(boxes).all():
            return BoxBounds(Results(values, slack), excess)
        assert results.terms is not None and results.beyond
        low, high, is_open = self._ends(boxes)
        spans = high > low
        excess[:, self._wide] = self._ceilings(low) - self._ceilings(high)
        values = values + excess[:, [self._wide]]
        for term in range(1, self._terms):
            gain, owed = self._gain(term, spans, results.terms[..., term], rows)
            values += gain
            excess += owed
        further = np.where(
            is_open[:, None], results.beyond.values[first] - results.values[first], 0
        )
        excess[:, self._deep] += further.mean(axis=1)
        values += further
        # Where not even the first term has a trend, the corners say nothing of the inside.
        unknown = spans & (self._trends[0] == 0)
        blind = unknown.any(axis=1)
        values[blind] = self._ceilings(low)[blind, None]
        excess[blind] = np.where(unknown[blind], math.inf, 0)
        for k, trend in enumerate(self._trends[self._terms :]):
            corner = rows[:, self._corner[self._terms + k]]
            unknown = spans & (trend == 0)
            looks_beyond = (is_open | unknown[:, self._deep])[:, None]
            room = np.where(
                looks_beyond, results.beyond.slack[corner, :, k], results.slack[corner, :, k]
            )
            unknown[:, self._deep] = False
            slack[..., k] = np.where(unknown.any(axis=1)[:, None], 1, room)
        wide = spans | np.outer(is_open, np.arange(self._size) == self._deep)
        return BoxBounds(Results(values, slack), np.where(wide, np.maximum(excess, 1e-300), 0))

    def _gain(
        self, term: int, spans: Mask, values: Array, rows: NDArray[np.intp]
    ) -> tuple[Array, Array]:
        """What a term can add to its value at the first corner, and that by variable, on average.

        Along a variable in which it has no trend, it is only known not to be positive.
        """
        trend = self._trends[term]
        at_first = values[rows[:, self._corner[0]]]
        at_best = values[rows[:, self._corner[term]]]
        opposed = spans & (trend == -self._trends[0])
        unknown = spans & (trend == 0)
        owed = opposed * np.maximum((at_best - at_first).mean(axis=1), 0)[:, None]
        owed -= unknown * at_best.mean(axis=1)[:, None]
        return np.where(unknown.any(axis=1)[:, None], 0, at_best) - at_first, owed

    def ceiling(self, layer: int) -> float:
        """The most that a point can be worth from this place along `widens` up."""
        if not self._bounds or layer > self._top[self._wide]:
            return -math.inf
        return self._bounds.ceiling(self._space.variables[self._wide].at(np.array(layer)).item())

    def layers(self, first: int, last: int, depth: float) -> Array:
        """Boxes for all points between these places along `widens`, parted at about this depth."""
        low, high = np.zeros(self._size), self._top.astype(float)
        low[self._wide], high[self._wide] = first, min(last, high[self._wide])
        high[self._deep] = 0
        return self._deepened(low, high, max(DEEPER, depth))

    def place(self, point: Array) -> tuple[int, int]:
        """Along `widens` and `deepens`."""
        place = np.rint(self._space.index(point))
        return int(place[self._wide]), int(place[self._deep])

    def split(self, box: Array, excess: Array, enough: float, blindly: bool) -> Array:
        """Along the variables whose widths cost the most or, `blindly`, along the widest."""
        (low,), (high,), (is_open,) = self._ends(box[None])
        if blindly:
            widths = (high - low) / (high + 1.0)
            widths[self._deep] += is_open / 2
            # A constraint cannot rule out a box that is wide where it has no trend.
            unknown = (self._trends[self._terms :] == 0).any(axis=0) & (high > low)
            unknown[self._deep] = False
            widths = widths * unknown if unknown.any() else widths
            excess, enough = widths, math.inf
        chosen = excess >= excess.max() * (1 if blindly else 0.999)
        if is_open and chosen[self._deep]:
            return self._deepened(low, high, DEEPER * (low[self._deep] + 1))
        spans = []
        for k in range(self._size):
            count = max(2, math.ceil(min(excess[k] / enough, MOST_PIECES)))
            spans.append(
                self._pieces(k, low[k], high[k], count) if chosen[k] else [(low[k], high[k])]
            )
        return np.array([[*np.transpose(x).ravel(), is_open] for x in product(*spans)])

    def _pieces(self, k: int, low: float, high: float, count: int) -> list[tuple[float, float]]:
        """Neighbours share an end where both ends are corners, which then serves twice."""
        if k == self._wide or self._trends[0, k] == 0 or high - low <= 1:
            edges = np.unique(np.linspace(low, high + 1, count + 1).astype(int)).tolist()
            return [(start, stop - 1) for start, stop in pairwise(edges)]
        return list(pairwise(np.unique(np.linspace(low, high, count + 1).astype(int)).tolist()))

    def _deepened(self, low: Array, high: Array, depth: float) -> Array:
        """The open box as a closed one down to this depth, and an open one from there."""
        middle, start = high.copy(), low.copy()
        middle[self._deep] = start[self._deep] = min(depth, self._top[self._deep])
        closed = [*low, *middle, 0]
        return np.array(
            [closed, [*start, *middle, 1]] if depth < self._top[self._deep] else [closed]
        )

    def _ceilings(self, places: Array) -> Array:
        layers, which = np.unique(places[:, self._wide].astype(int), return_inverse=True)
        return np.array([self.ceiling(layer) for layer in layers.tolist()])[which]

    def _ends(self, boxes: Array) -> tuple[Array, Array, Mask]:
        return boxes[:, : self._size], boxes[:, self._size : -1], boxes[:, -1] > 0
