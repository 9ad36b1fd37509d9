"""Boxes of grid points, and upper bounds on all that a box holds: the race's branch and bound.

`Boxes.upper_bounds` is the bounding step and `Boxes.split` the branching step. The bounds rest on
monotonicity, which the problem declares in its `Bounds` (see docs/guarantee.md):

- A point's value is a *ceiling* plus a sum of *terms*. The ceiling is known without simulation,
  and never rises with the *layer variable*, `Bounds.ceiling_variable`. All points with one value of
  that variable form a *layer*. On a production line it is the base stock s. The terms are losses
  from the ceiling, so each is at most 0.
- Each term, and the slack of each constraint, has a *trend* in each variable: 1 if it rises, -1 if
  it falls, and 0 if neither is known. So within a box it is largest at a known corner, and a few
  simulated corners bound every point inside. The *first corner* is that of the first term.
- An *open* box has no far end along the *depth variable*, `Bounds.tail_variable`, which on a line
  is the backlog limit c. It is bounded by `Results.beyond`: the best that a point can do at its own
  depth or any greater one, with the other variables as they are. So is a closed box, if the first
  term has no trend in depth.

A box's *excess* along a variable scores how much its width there raises its bound above the value
at its first corner. It only guides the splitting.

With d variables, a box is a row of 2d + 1 numbers: the d grid indices of its low corner, the d of
its high corner, and 1 if it is open or else 0. Both ends belong to the box. A single point is a
closed box whose ends are equal; a problem that declares no terms has only such boxes. An open box
stores its near end as both its low and its high depth, so all its corners lie at that depth.

Shapes:
    boxes: (boxes, 2d + 1).
    low, high: (boxes, d), or (d,) for one box.
    corner_rows: (boxes, corners), the row of each corner in the results of a batch.
    values: (boxes, replications).
    slack: (boxes, replications, constraints).
    excess: (boxes, d).
"""

import math
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tuner.protocol import Problem, Results
from tuner.space import Array, Mask

Indices = NDArray[np.intp]

# Both trade fewer rounds of splitting against more corners to simulate in each round.
DEPTH_GROWTH = 3  # the factor by which a split moves an open box on, and lets pieces grow
MOST_PIECES = 4  # that one split aims at, along one variable

NEARLY_LARGEST = 0.999  # an excess of this fraction of the largest counts as tied with it
UNKNOWN_SLACK = 1  # stands for a slack that has no bound: it is positive, so it rules nothing out
TINY = 1e-300  # stands for 0 where a number must be positive


class BoxBounds(NamedTuple):
    """Upper bounds on what the points of some boxes can achieve.

    Attributes:
        upper: A row for each box, with a value and slacks for each replication. No point in the box
            has a larger expected value or slack than these have.
        excess: How loose each variable makes the bound on the value, with the shape (boxes, d). It
            is positive just where the box can be split: where it has a width, or is open. A row
            need not add up to the whole looseness, since one gain may be charged to several
            variables. It is infinite along a variable that leaves only the ceiling as a bound.
    """

    upper: Results
    excess: Array


class Boxes:
    """The geometry of one problem's boxes: how to make them, bound them and split them.

    It holds no boxes itself. Its methods take and return arrays with a box in each row.
    """

    def __init__(self, problem: Problem) -> None:
        """Read the trends from the problem's bounds, and work out which corners they call for."""
        self._space = problem.space
        self._bounds = bounds = problem.bounds
        self._dimension = len(self._space.names)
        self._last_index = np.array(self._space.shape) - 1

        # Without bounds every box is a point, and any axis and any one corner will do.
        self._layer_axis = 0
        self._depth_axis = 0
        self._term_count = 0
        self._trends = np.ones((1, self._dimension), int)  # a row for each term, then each slack
        if bounds:
            self._layer_axis = self._space.names.index(bounds.ceiling_variable)
            self._depth_axis = self._space.names.index(bounds.tail_variable)
        if bounds and bounds.terms:
            self._term_count = len(bounds.terms)
            self._trends = np.array([*bounds.terms, *bounds.slack_trends])
        self._slack_trends = self._trends[self._term_count :]
        self._corner_signs, self._corner_of_trend = self._needed_corners()
        first_and_slacks = np.delete(self._corner_of_trend, np.arange(1, max(1, self._term_count)))
        self._serves_only_later_terms = ~np.isin(range(len(self._corner_signs)), first_and_slacks)

    def _needed_corners(self) -> tuple[Array, Indices]:
        """Return the distinct corners at which some term or slack is largest, and which is whose.

        A corner is a row of signs: 1 for the high end of a variable, and otherwise the low end.
        """
        # Where there is no trend the end does not matter, so the first corner's is used again.
        has_no_trend = self._trends == 0
        signs = np.where(has_no_trend, self._trends[0], self._trends)
        # A slack with no trend in depth is bounded by what lies beyond the box's near end.
        is_slack = np.arange(len(signs)) >= self._term_count
        needs_near_end = is_slack & has_no_trend[:, self._depth_axis]
        signs[needs_near_end, self._depth_axis] = -1
        distinct_signs, corner_of_trend = np.unique(signs, axis=0, return_inverse=True)
        return distinct_signs, corner_of_trend.ravel()

    def of_points(self, points: Array) -> Array:
        """Return a box for each point, which holds that point alone."""
        indices = self._space.index(points)
        closed = np.zeros(len(points))
        return np.column_stack([indices, indices, closed])

    def are_points(self, boxes: Array) -> Mask:
        """Return, for each box, whether it holds a single point."""
        low, high, is_open = self._unpack(boxes)
        has_no_width = (low == high).all(axis=1)
        return np.asarray(has_no_width & ~is_open)

    def corners(self, boxes: Array) -> Array:
        """Return the points to simulate in order to bound the boxes, as (boxes, corners, d)."""
        low, high, _ = self._unpack(boxes)
        takes_high_end = self._corner_signs > 0
        indices = np.where(takes_high_end, high[:, None], low[:, None])
        first = self._corner_of_trend[0]
        is_needless = self._later_terms_reach_zero(boxes)[:, None] & self._serves_only_later_terms
        indices = np.where(is_needless[..., None], indices[:, [first]], indices)
        points = self._space.at(indices.reshape(-1, self._dimension))
        return self._space.canonical(points).reshape(indices.shape)

    def _later_terms_reach_zero(self, boxes: Array) -> Mask:
        """Return, for each box, whether it has points at which all terms but the first are 0."""
        starts_at_zero = self._space.variables[self._depth_axis].low == 0
        if not (self._bounds and self._bounds.later_terms_vanish and starts_at_zero):
            return np.zeros(len(boxes), bool)
        low, _, _ = self._unpack(boxes)
        return np.asarray(low[:, self._depth_axis] == 0)

    def layer_and_depth(self, point: Array) -> tuple[int, int]:
        """Return a point's grid indices along the layer variable and the depth variable."""
        indices = np.rint(self._space.index(point))
        layer = int(indices[self._layer_axis])
        depth = int(indices[self._depth_axis])
        return layer, depth

    def layers(self, first: int, last: int, depth: float) -> Array:
        """Return boxes that hold every point of the layers `first` to `last`, both included.

        They are a closed box down to about this depth and, if the space goes on, an open one.
        """
        low = np.zeros(self._dimension)
        high = self._last_index.astype(float)
        low[self._layer_axis] = first
        high[self._layer_axis] = min(last, high[self._layer_axis])
        high[self._depth_axis] = 0
        return self._cut_open_box(low, high, max(DEPTH_GROWTH, depth))

    def ceiling(self, layer: int) -> float:
        """Return the most that a point in this layer or a higher one can be worth.

        It is minus infinity if the space has no such layer, or the problem has no bounds.
        """
        if not self._bounds or layer > self._last_index[self._layer_axis]:
            return -math.inf
        variable = self._space.variables[self._layer_axis]
        value = variable.at(np.array(layer)).item()
        return self._bounds.ceiling(value)

    def upper_bounds(self, boxes: Array, results: Results, corner_rows: Indices) -> BoxBounds:
        """Bound the value and the slacks of every point in each box, from its simulated corners.

        Args:
            boxes: The boxes to bound.
            results: The results of all their `corners`, on common random numbers.
            corner_rows: For each box and corner, the row of `results` that holds it.

        Returns:
            The upper bounds for each replication. Those of a single point are its own results.
        """
        first_rows = self._first_corner_rows(corner_rows)
        slack = results.slack[first_rows]
        if self.are_points(boxes).all():
            own_results = Results(results.values[first_rows], slack)
            no_excess = np.zeros((len(boxes), self._dimension))
            return BoxBounds(own_results, no_excess)

        values, excess = self._value_bounds(boxes, results, corner_rows)
        for constraint in range(len(self._slack_trends)):
            slack[..., constraint] = self._slack_bound(constraint, boxes, results, corner_rows)

        # `split` picks the largest excess, so every variable that can be split must have some.
        low, high, is_open = self._unpack(boxes)
        can_split = high > low
        can_split[:, self._depth_axis] |= is_open
        excess = np.where(can_split, np.maximum(excess, TINY), 0)
        return BoxBounds(Results(values, slack), excess)

    def _value_bounds(
        self, boxes: Array, results: Results, corner_rows: Indices
    ) -> tuple[Array, Array]:
        """Return the upper bounds on the value, by box and replication, and their excess.

        The bound starts as the value at the first corner. Each step then adds what one more part
        of the value can gain elsewhere in the box.
        """
        assert results.terms is not None and results.beyond
        low, high, is_open = self._unpack(boxes)
        has_width = high > low
        first_rows = self._first_corner_rows(corner_rows)
        at_first_corner = results.values[first_rows]
        excess = np.zeros((len(boxes), self._dimension))

        # The ceiling is highest in the box's lowest layer. This gain is exact if the first corner
        # is in its highest layer, as on a line, where sales rise with the base stock. Otherwise
        # the bound is looser than it need be, but holds.
        highest_ceilings = self._ceilings(low)
        ceiling_gain = highest_ceilings - self._ceilings(high)
        excess[:, self._layer_axis] = ceiling_gain
        values = at_first_corner + ceiling_gain[:, None]

        # Each later term is largest at a corner of its own.
        for term in range(1, self._term_count):
            term_values = results.terms[..., term]
            gain, term_excess = self._term_gain(term, boxes, term_values, corner_rows)
            values += gain
            excess += term_excess

        # An open box also holds all deeper points. Their gain is taken at the first corner alone,
        # which assumes that the sum then covers the deeper points of the whole box. On a line that
        # gain is mainly from more sales, whose term is largest at the first corner. The costs of
        # waiting only grow with depth, so their corners at the near end still bound them.
        gain_beyond = results.beyond.values[first_rows] - at_first_corner
        looks_beyond = is_open.copy()
        if not self._trends[0, self._depth_axis]:  # the first corner is then at the near end
            looks_beyond |= has_width[:, self._depth_axis]
        depth_gain = np.where(looks_beyond[:, None], gain_beyond, 0)
        excess[:, self._depth_axis] += depth_gain.mean(axis=1)
        values += depth_gain

        # Where not even the first term has a trend, the corners say nothing of the inside.
        wide_without_trend = has_width & (self._trends[0] == 0)
        wide_without_trend[:, self._depth_axis] = False
        ceiling_only = wide_without_trend.any(axis=1)
        values[ceiling_only] = highest_ceilings[ceiling_only, None]
        excess[ceiling_only] = np.where(wide_without_trend[ceiling_only], math.inf, 0)
        return values, excess

    def _term_gain(
        self, term: int, boxes: Array, term_values: Array, corner_rows: Indices
    ) -> tuple[Array, Array]:
        """Return how far a term can rise above its value at the first corner, and the excess.

        The gain is by box and replication, and the excess by box and variable. If a box is wide
        along a variable in which the term has no trend, the term is only known to be at most 0.
        """
        low, high, _ = self._unpack(boxes)
        has_width = high > low
        term_trends = self._trends[term]  # by variable
        at_first_corner = term_values[self._first_corner_rows(corner_rows)]
        at_own_corner = term_values[self._best_corner_rows(corner_rows, term)]
        at_own_corner[self._later_terms_reach_zero(boxes)] = 0  # which is then not simulated

        wide_without_trend = has_width & (term_trends == 0)
        bounded_by_zero = wide_without_trend.any(axis=1)
        largest = np.where(bounded_by_zero[:, None], 0, at_own_corner)
        gain = largest - at_first_corner

        # The gain from the first corner to the term's own is charged to each variable in which the
        # two differ. The further rise to 0 is charged to each variable without a trend.
        corners_differ = has_width & (term_trends == -self._trends[0])
        mean_gain = (at_own_corner - at_first_corner).mean(axis=1)
        mean_rise_to_zero = -at_own_corner.mean(axis=1)
        excess = corners_differ * np.maximum(mean_gain, 0)[:, None]
        excess += wide_without_trend * mean_rise_to_zero[:, None]
        return gain, excess

    def _slack_bound(
        self, constraint: int, boxes: Array, results: Results, corner_rows: Indices
    ) -> Array:
        """Return the upper bound on one constraint's slack, by box and replication."""
        assert results.beyond
        low, high, is_open = self._unpack(boxes)
        rows = self._best_corner_rows(corner_rows, self._term_count + constraint)
        at_corner = results.slack[rows, :, constraint]
        beyond_corner = results.beyond.slack[rows, :, constraint]

        has_no_trend = self._slack_trends[constraint] == 0
        wide_without_trend = (high > low) & has_no_trend
        looks_beyond = is_open | wide_without_trend[:, self._depth_axis]
        bound = np.where(looks_beyond[:, None], beyond_corner, at_corner)

        # Along any other variable, nothing makes up for a missing trend.
        wide_without_trend[:, self._depth_axis] = False
        has_no_bound = wide_without_trend.any(axis=1)
        return np.where(has_no_bound[:, None], UNKNOWN_SLACK, bound)

    def split(self, box: Array, excess: Array, allowed_excess: float, blindly: bool) -> Array:
        """Cut one box into smaller ones, which together hold all of its points.

        Args:
            box: The box, which must hold more than one point.
            excess: Its row of `BoxBounds.excess`. It is cut along the variables with the most.
            allowed_excess: The excess to aim at for each piece, which decides how many there are.
            blindly: Whether to ignore both, and halve the box along its widest variable. That suits
                a box of which no corner meets the constraints, so that values are no guide.

        Returns:
            The pieces, one in each row.
        """
        (low,), (high,), (is_open,) = self._unpack(box[None])
        if blindly:
            widths = self._relative_widths(low, high, is_open)
            is_cut = widths >= widths.max()
        else:
            is_cut = excess >= excess.max() * NEARLY_LARGEST

        if is_open and is_cut[self._depth_axis]:
            depth = DEPTH_GROWTH * (low[self._depth_axis] + 1)
            return self._cut_open_box(low, high, depth)

        ranges_by_axis = []
        for axis in range(self._dimension):
            if not is_cut[axis]:
                ranges = [(low[axis], high[axis])]
            elif blindly:
                ranges = self._cut_range(axis, low[axis], high[axis], 2)
            else:
                needed = min(excess[axis] / allowed_excess, MOST_PIECES)
                count = max(2, math.ceil(needed))
                ranges = self._cut_range(axis, low[axis], high[axis], count)
            ranges_by_axis.append(ranges)

        pieces = []
        for piece_ranges in product(*ranges_by_axis):
            piece_low, piece_high = np.transpose(piece_ranges)
            pieces.append([*piece_low, *piece_high, is_open])
        return np.array(pieces)

    def _relative_widths(self, low: Array, high: Array, is_open: bool) -> Array:
        """Return one box's width along each variable, relative to its high end, for a blind split.

        A constraint cannot rule out a box that is wide where the constraint has no trend. So if
        there are such variables, the widths of all others count as 0.
        """
        widths: Array = (high - low) / (high + 1.0)
        if is_open:
            widths[self._depth_axis] += 0.5
        lacks_a_trend = (self._slack_trends == 0).any(axis=0)
        must_narrow = lacks_a_trend & (high > low)
        must_narrow[self._depth_axis] = False
        if must_narrow.any():
            return np.where(must_narrow, widths, 0)
        return widths

    def _cut_range(
        self, axis: int, low: float, high: float, count: int
    ) -> list[tuple[float, float]]:
        """Cut one variable's range into about `count` ranges.

        Usually the terms are largest at opposite ends of a range, so both ends are simulated. The
        pieces then overlap by one grid point, so that a corner there can serve two of them.
        """
        # Along the layer variable, a line's main terms are all bounded in the highest layer, and
        # the ceiling needs no simulation. So an overlap would serve nothing.
        if axis == self._layer_axis:
            return _without_overlap(_aligned_edges(low, high + 1, count))
        # The first steps in depth change the results the most, so those pieces are shorter.
        is_generous = axis == self._depth_axis and high + 1 > DEPTH_GROWTH * (low + 1)
        edges_between = _growing_edges if is_generous else _whole_edges
        # Nor do corners help where the first term has no trend, since only the ceiling is a bound.
        if self._trends[0, axis] == 0 or high - low <= 1:
            return _without_overlap(edges_between(low, high + 1, count))
        return list(pairwise(edges_between(low, high, count)))

    def _cut_open_box(self, low: Array, high: Array, depth: float) -> Array:
        """Return an open box as a closed one down to this depth, and an open one from there on.

        The open one is left out if the space ends by that depth.
        """
        last_depth = self._last_index[self._depth_axis]
        cut = min(depth, last_depth)
        high_at_cut = high.copy()
        high_at_cut[self._depth_axis] = cut
        closed_box = [*low, *high_at_cut, 0]
        if depth >= last_depth:
            return np.array([closed_box])
        low_at_cut = low.copy()
        low_at_cut[self._depth_axis] = cut
        open_box = [*low_at_cut, *high_at_cut, 1]
        return np.array([closed_box, open_box])

    def _ceilings(self, indices: Array) -> Array:
        """Return the ceiling for each row of grid indices, working out each layer's only once."""
        layers = indices[:, self._layer_axis].astype(int)
        distinct_layers, inverse = np.unique(layers, return_inverse=True)
        ceilings = [self.ceiling(layer) for layer in distinct_layers.tolist()]
        return np.array(ceilings)[inverse]

    def _first_corner_rows(self, corner_rows: Indices) -> Indices:
        """Return each box's row of results for the corner where the first term is largest."""
        return self._best_corner_rows(corner_rows, index=0)

    def _best_corner_rows(self, corner_rows: Indices, index: int) -> Indices:
        """Return each box's row of results for the corner where one term or slack is largest.

        `index` counts the terms first, and then the slacks.
        """
        return corner_rows[:, self._corner_of_trend[index]]

    def _unpack(self, boxes: Array) -> tuple[Array, Array, Mask]:
        """Return the boxes' low corners, their high corners, and whether each is open."""
        low = boxes[:, : self._dimension]
        high = boxes[:, self._dimension : -1]
        is_open = boxes[:, -1] > 0
        return low, high, is_open


def _whole_edges(start: float, stop: float, count: int) -> list[int]:
    """Return the distinct whole numbers that cut a range into about `count` equal parts."""
    edges = np.linspace(start, stop, count + 1).astype(int)
    distinct_edges: list[int] = np.unique(edges).tolist()
    return distinct_edges


def _without_overlap(edges: list[int]) -> list[tuple[float, float]]:
    """Return the ranges that each begin at an edge, and end just before the next."""
    return [(start, stop - 1) for start, stop in pairwise(edges)]


def _growing_edges(start: float, stop: float, count: int) -> list[int]:
    """Return the distinct whole numbers that cut a range into about `count` parts that grow."""
    ratio = min(DEPTH_GROWTH, ((stop + 1) / (start + 1)) ** (1 / count))
    inner = np.maximum((stop + 1) / ratio ** np.arange(1, count) - 1, start + 1)
    distinct_edges: list[int] = np.unique(np.array([start, *inner, stop], int)).tolist()
    return distinct_edges


def _aligned_edges(start: float, stop: float, count: int) -> list[int]:
    """Return whole numbers that cut a range into about `count` parts, at multiples of a power of 2.

    Boxes that differ in other variables are then cut alike, and can share their corners.
    """
    stride = 2 ** max(0, round(math.log2((stop - start) / count)))
    inner = range(int(start) // stride * stride + stride, int(stop), stride)
    return [int(start), *inner, int(stop)]
