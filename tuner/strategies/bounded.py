"""The optimum of an exact problem, by branch and bound: it visits what the bounds cannot rule out.

There are three cases:

- With `Bounds`, it lays out the grid a little at a time (shared/frontier.py), until no point that
  is left can beat the best one found.
- Without them, it tries the whole grid if that is affordable.
- Otherwise it climbs from several starts, and states no bound on the optimality gap.

In the first two cases it then refines any continuous variables between the steps of the grid.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from tuner.errors import InputError
from tuner.protocol import (
    INFEASIBLE,
    RELATIVE_TIE,
    Batch,
    Problem,
    Recommendation,
    Steps,
    first_best_index,
)
from tuner.space import Array, Point, Space
from tuner.strategies.exhaustive import MOST_EVALUATIONS
from tuner.strategies.local import local
from tuner.strategies.shared.climb import Climb
from tuner.strategies.shared.frontier import Frontier
from tuner.strategies.shared.sampling import MOST_VALUES_DRAWN, affords_grid, unseen_points

CLIMB_EVALUATIONS = 50  # that a climb may need for each variable, or twice that if it is continuous
MOST_POINTS_WITH_RULE = 250_000  # of a space with `where`, which takes one call for each point

# The random points from whose best a new climb starts. More find a better start, but leave less of
# the budget for climbing.
FEWEST_SAMPLED = 10
MOST_SAMPLED = 10_000
BUDGET_PER_SAMPLED = 10

# Refining costs the product of these three. It ends at a 16,384th of a step.
MOST_PEAKS = 12
ZOOMS = 7
ZOOM_FACTOR = 4


class _Explored(NamedTuple):
    """What a search of the grid found."""

    points: Array  # all that were tried, one in each row
    scores: Array
    untried_bound: float  # the most that a point still in doubt can score, or minus infinity


def bounded(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """Find the best point of an exact problem.

    Returns:
        The best point, with a bound of 0 on its optimality gap if the grid was covered. If the work
        ran out first it is `capped`, with whatever bound was reached.

    Raises:
        InputError: If the problem is noisy.
    """
    space = problem.space
    if not problem.exact:
        raise InputError(
            "the strategy bounded needs an exact evaluator; race is its like for noise"
        )
    if problem.bounds:
        frontier = Frontier(space, problem.bounds)
        points, scores, untried_bound = yield from _branch_and_bound(problem, frontier)
    elif affords_every_point(problem):
        points = space.grid()
        results = yield Batch(points)
        scores = results.scores
        untried_bound = -math.inf
    else:
        return (yield from _multistart_climb(problem, rng))

    # A tie goes to the first point in the order of the grid, whatever the order of the visits.
    grid_order = np.lexsort(points.T)
    best = grid_order[first_best_index(scores[grid_order], problem.tie)]
    if untried_bound > -math.inf:
        gap_bound = None
        if scores[best] > INFEASIBLE:
            gap_bound = untried_bound - scores[best]
        return Recommendation(points[best], gap_bound, capped=True)

    peaks = _peaks(space, points, scores, best)
    refined = yield from _refine(problem, points[peaks], scores[peaks])
    return Recommendation(refined, within=0.0)


def affords_every_point(problem: Problem) -> bool:
    """Return whether the whole grid of an exact problem can be tried."""
    most_points = MOST_EVALUATIONS
    if problem.space.where:
        most_points = MOST_POINTS_WITH_RULE
    return affords_grid(problem, range(1), most_points)


def _branch_and_bound(problem: Problem, frontier: Frontier) -> Steps[_Explored]:
    """Advance the frontier until the bounds rule out all beyond it, or the cap on work is met."""
    space = problem.space
    deepest = np.zeros((0, len(space.names)))  # the last point of each column that is in doubt
    column_bounds = np.zeros(0)  # the most that a deeper point of each can score
    score_to_beat = INFEASIBLE
    tried: list[Array] = []
    scores: list[Array] = []
    may_need_climb = bool(problem.budget and problem.budget < space.size)
    while True:
        untried_bound = max(frontier.ceiling, column_bounds.max(initial=-math.inf))
        points, is_deepest = frontier.advance(deepest, score_to_beat)
        if not len(points):
            untried_bound = -math.inf
            break
        # The search starts in a corner, so a budget that may cut it short first pays for a climb.
        if may_need_climb and _evaluations_left_after(problem, points) < _climb_cost(space):
            yield from Climb(problem).run()
            may_need_climb = False
        # A budget is the runner's to enforce; stopping sooner would leave some of it unspent.
        if tried and not problem.budget and problem.affords(Batch(points)) < 1:
            break

        results = yield Batch(points)
        tried.append(points)
        scores.append(results.scores)
        best_score = scores[-1].max()
        if best_score > INFEASIBLE:
            score_to_beat = max(score_to_beat, best_score + RELATIVE_TIE * abs(best_score))

        assert results.beyond
        bounds_beyond = results.beyond.scores
        is_in_doubt = is_deepest & (bounds_beyond > score_to_beat)
        deepest = points[is_in_doubt]
        column_bounds = bounds_beyond[is_in_doubt]
    return _Explored(np.concatenate(tried), np.concatenate(scores), untried_bound)


def _evaluations_left_after(problem: Problem, points: Array) -> float:
    """Return about how many evaluations of the budget these new points would leave."""
    times_affordable = problem.affords(Batch(points))
    distinct_points = np.unique(problem.space.canonical(points), axis=0)
    return (times_affordable - 1) * len(distinct_points)


def _climb_cost(space: Space) -> int:
    """Return about how many evaluations a climb may need."""
    free = [variable for variable in space.variables if variable.count > 1]
    continuous = [variable for variable in free if variable.continuous]
    return CLIMB_EVALUATIONS * (len(free) + len(continuous))


def _multistart_climb(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """Climb from the start and then, while a budget lasts, from the best of some random points."""
    first_climb = yield from local(problem, rng)
    if not problem.budget or first_climb.capped:
        return first_climb
    best = first_climb.point
    random_points = unseen_points(problem.space, rng, set())
    while sample := _affordable_sample(problem, problem.budget, random_points):
        results = yield Batch(sample)
        start = sample[first_best_index(results.scores, problem.tie)]
        climb = yield from local(replace(problem, start=start), rng)

        peaks = [best, climb.point]
        results = yield Batch(np.array(peaks))
        best = peaks[first_best_index(results.scores, problem.tie)]
    return Recommendation(best, capped=True)


def _affordable_sample(
    problem: Problem, budget: int, random_points: Iterator[Point]
) -> list[Point]:
    """Return the next random points, no more than half of what is left of the budget pays for."""
    # Sampling takes more of a larger budget, since each climb ends on just one peak.
    wanted = max(FEWEST_SAMPLED, budget // BUDGET_PER_SAMPLED)
    quick_to_draw = MOST_VALUES_DRAWN // len(problem.start)
    sample = list(islice(random_points, min(wanted, MOST_SAMPLED, quick_to_draw)))
    if not sample:
        return []
    fraction = min(1, problem.affords(Batch(sample)) / 2)
    return sample[: int(fraction * len(sample))]


def _peaks(space: Space, points: Array, scores: Array, best: int) -> list[int]:
    """Return the rows to refine: the best, and the best for other settings of what is discrete."""
    is_discrete = [not variable.continuous for variable in space.variables]
    if all(is_discrete):
        return [best]
    row_of_setting = {points[best, is_discrete].tobytes(): best}
    for row in np.argsort(-scores, kind="stable"):
        setting = points[row, is_discrete].tobytes()
        row_of_setting.setdefault(setting, row)
        if len(row_of_setting) == MOST_PEAKS:
            break
    return list(row_of_setting.values())


def _refine(problem: Problem, peaks: Array, scores: Array) -> Steps[Array]:
    """Zoom in on each peak, one continuous variable at a time, and return the best point found."""
    space = problem.space
    dimension = len(space.names)
    is_continuous = [variable.continuous for variable in space.variables]
    unit_moves = np.eye(dimension)[is_continuous]
    # The nearest come first, so that a tie leaves a peak where it is.
    offsets = np.array(sorted(range(-ZOOM_FACTOR, ZOOM_FACTOR + 1), key=abs))
    each_peak = np.arange(len(peaks))
    for zoom in range(1, ZOOMS + 1):
        for unit_move in unit_moves:
            moves = np.outer(offsets, unit_move) / ZOOM_FACTOR**zoom
            nearby = space.at(space.index(peaks)[:, None] + moves)  # (peaks, offsets, variables)
            batch = Batch(nearby.reshape(-1, dimension))
            if problem.affords(batch) >= 1:
                results = yield batch
                nearby_scores = results.scores.reshape(len(peaks), -1)
                chosen = [first_best_index(row, problem.tie) for row in nearby_scores]
                peaks = nearby[each_peak, chosen]
                scores = nearby_scores[each_peak, chosen]
    return np.asarray(peaks[first_best_index(scores, problem.tie)])
