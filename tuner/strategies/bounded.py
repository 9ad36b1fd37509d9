"""The exact optimum, visiting only the points that the bounds cannot rule out."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from tuner.errors import InputError
from tuner.protocol import INFEASIBLE, TIE, Batch, Problem, Recommendation, Steps, first_best
from tuner.space import Array, Space
from tuner.strategies.exhaustive import MOST_EVALUATIONS
from tuner.strategies.local import local
from tuner.strategies.shared.climb import Climb
from tuner.strategies.shared.frontier import Frontier
from tuner.strategies.shared.sampling import MOST_DRAWN, affords_grid
from tuner.strategies.shared.sampling import unseen as unseen_points

CLIMB = 50  # evaluations that a climb may need for each variable
MOST_TESTED = 250_000  # points that `where` is asked about, one call for each
PEAKS, ZOOMS, ZOOM = 12, 7, 4  # refining ends at a 16,384th of a step


def bounded(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    space = problem.space
    if not problem.exact:
        raise InputError(
            "the strategy bounded needs an exact evaluator; race is its like for noise"
        )
    if problem.bounds:
        points, scores, unseen = yield from _explore(problem, Frontier(space, problem.bounds))
    elif is_affordable(problem):
        points, unseen = space.grid(), -math.inf
        scores = (yield Batch(points)).scores
    else:
        return (yield from _climb_again_and_again(problem, rng))
    order = np.lexsort(points.T)
    best = order[first_best(scores[order], problem.tie)]
    if unseen > -math.inf:
        within = unseen - scores[best] if scores[best] > INFEASIBLE else None
        return Recommendation(points[best], within, capped=True)
    peaks = _peaks(space, points, scores, best)
    return Recommendation((yield from _refine(problem, points[peaks], scores[peaks])), 0.0)


def is_affordable(problem: Problem) -> bool:
    """Whether every point can be tried."""
    space = problem.space
    most = MOST_TESTED if space.where else MOST_EVALUATIONS
    return affords_grid(problem, range(1), most)


def _explore(problem: Problem, frontier: Frontier) -> Steps[tuple[Array, Array, float]]:
    """The points tried, their scores, and the most that the rest can be worth if stopped short."""
    deepest, beyond = np.zeros((0, len(problem.space.names))), np.zeros(0)
    floor = INFEASIBLE
    tried: list[Array] = []
    scores: list[Array] = []
    climb = Climb(problem) if problem.budget and problem.budget < problem.space.size else None
    while True:
        unseen = max(frontier.ceiling, beyond.max(initial=-math.inf))
        points, is_deepest = frontier.advance(deepest, floor)
        # The walk starts in a corner, so a budget that may cut it short first pays for a climb.
        if climb and len(points) and _leaves(problem, points) < _climb_cost(problem.space):
            yield from climb.run()
            climb = None
        # A budget is the runner's to enforce; stopping sooner would leave some of it unspent.
        if not len(points) or (tried and not problem.budget and problem.affords(Batch(points)) < 1):
            return (
                np.concatenate(tried),
                np.concatenate(scores),
                unseen if len(points) else -math.inf,
            )
        results = yield Batch(points)
        tried.append(points)
        scores.append(results.scores)
        if (top := scores[-1].max()) > INFEASIBLE:
            floor = max(floor, top + TIE * abs(top))
        assert results.beyond
        beyond = results.beyond.scores
        is_deepest &= beyond > floor
        deepest, beyond = points[is_deepest], beyond[is_deepest]


def _leaves(problem: Problem, points: Array) -> float:
    """About how many evaluations of the budget these new points would leave."""
    return (problem.affords(Batch(points)) - 1) * len(
        np.unique(problem.space.canonical(points), axis=0)
    )


def _climb_cost(space: Space) -> int:
    return sum(CLIMB * (2 if v.continuous else 1) for v in space.variables if v.count > 1)


def _climb_again_and_again(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """Climb from the start and, while a budget lasts, from the best of some random points."""
    first = yield from local(problem, rng)
    if not problem.budget or first.capped:
        return first
    best, others = first.point, unseen_points(problem.space, rng, set())
    while True:
        # Sampling takes a larger part of a larger budget, since each climb ends on one peak.
        most = min(10_000, MOST_DRAWN // len(problem.start))
        points = list(islice(others, min(max(10, problem.budget // 10), most)))
        points = (
            points[: int(min(1, problem.affords(Batch(points)) / 2) * len(points))]
            if points
            else []
        )
        if not points:
            return Recommendation(best, capped=True)
        start = points[first_best((yield Batch(points)).scores, problem.tie)]
        peak = (yield from local(replace(problem, start=start), rng)).point
        scores = (yield Batch(np.array([best, peak]))).scores
        best = [best, peak][first_best(scores, problem.tie)]


def _peaks(space: Space, points: Array, scores: Array, best: int) -> list[int]:
    """The best point, then the best of each other setting of the variables that are discrete."""
    discrete = [not variable.continuous for variable in space.variables]
    peaks = {points[best, discrete].tobytes(): best}
    if not all(discrete):
        for i in np.argsort(-scores, kind="stable"):
            peaks.setdefault(points[i, discrete].tobytes(), i)
            if len(peaks) == PEAKS:
                break
    return list(peaks.values())


def _refine(problem: Problem, peaks: Array, scores: Array) -> Steps[Array]:
    """Zoom in on each peak between the steps of the continuous variables."""
    space, each = problem.space, np.arange(len(peaks))
    axes = np.eye(len(space.names))[[variable.continuous for variable in space.variables]]
    offsets = np.array(sorted(range(-ZOOM, ZOOM + 1), key=abs))
    for zoom in range(1, ZOOMS + 1):
        for axis in axes:
            near = space.at(space.index(peaks)[:, None] + np.outer(offsets, axis) / ZOOM**zoom)
            batch = Batch(near.reshape(-1, len(axis)))
            if problem.affords(batch) >= 1:
                nearby = (yield batch).scores.reshape(len(peaks), -1)
                chosen = [first_best(row, problem.tie) for row in nearby]
                peaks, scores = near[each, chosen], nearby[each, chosen]
    return np.asarray(peaks[first_best(scores, problem.tie)])
