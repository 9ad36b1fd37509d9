"""Elimination over the whole space on common random numbers, with a bound on the loss.

Each rival gets a one-sided paired t bound against the leader. The chance of error is split over
the stages and the rivals, so that the true best keeps a bound above its true lead throughout.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from tuner.inference import cautious, margin
from tuner.protocol import INFEASIBLE, Batch, Problem, Recommendation, Steps
from tuner.space import Array
from tuner.strategies._field import BEYOND, POINT, Field, Mask
from tuner.strategies._frontier import Frontier
from tuner.strategies.bounded import bounded
from tuner.strategies.local import local

FIRST_STAGE = 8
PILOT = range(2**30, 2**30 + 2)  # replications that lay out the field and never judge it
FEWEST_ENTRIES, MOST_ENTRIES = 48, 200_000
MOST_REPLICATIONS = 2**17


def race(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    if problem.exact:
        return (yield from bounded(problem, rng))
    first = max(2, problem.replications or FIRST_STAGE)
    frontier = Frontier(problem.space, problem.bounds) if problem.bounds else None
    layout = yield from _lay_out(problem, frontier, first)
    if layout is None:
        return (yield from _climb_instead(problem, rng))
    points, deepest, favourite = layout
    risk = partial(_risk, 1 - problem.confidence, first)
    field = Field(
        replace(problem, start=problem.space.point(favourite)), first, risk, problem.rare_loss
    )
    field.add(points, deepest)
    last_stage = False
    while True:
        yield from field.judge()
        tolerance = problem.tolerance(field.value)
        unopened = frontier.ceiling - field.floor if frontier else -math.inf
        within = max(field.within, unopened)
        unsettled = field.unsettled(tolerance)
        # Deepen a column that promises much further down; otherwise the doubt is only noise.
        promise = field.lead[:, BEYOND] - field.lead[:, POINT] > tolerance / 4
        ahead = (field.lead[:, BEYOND] > 0) | (not field.feasible)
        deepen = unsettled[:, BEYOND] & ahead & (promise | ~field.alive[:, POINT])
        more = unsettled[:, POINT] | (unsettled[:, BEYOND] & ~deepen)
        if not field.feasible:
            more |= field.alive[:, POINT]
            deepen |= field.alive[:, BEYOND] & ~field.alive[:, POINT]
        new, deepest = field.points[:0], more[:0]
        if frontier:
            new, deepest = frontier.deepen(field.points[deepen])
            if not field.feasible or unopened > tolerance:
                more[field.leader] |= field.alive[field.leader, POINT]
                floor = field.floor + tolerance if field.feasible else INFEASIBLE
                layers, their_deepest = frontier.widen(floor, growth=0.25)
                new, deepest = np.concatenate([new, layers]), np.append(deepest, their_deepest)
        if not more.any() and not len(new):
            return Recommendation(field.best, within if field.alive.any() else 0.0)
        share = 0.0 if last_stage else field.affords(new, more)
        if field.counts.max() >= MOST_REPLICATIONS or len(field.points) > MOST_ENTRIES:
            share = 0.0
        if share >= 1:
            field.alive[deepen, BEYOND] = False  # the new deepest points stand in from here on
            field.extend(more)
            field.add(new, deepest)
        elif len(new) or not (last_stage := field.extend(more, share)):
            return Recommendation(field.best, within, within > tolerance or not field.feasible)


def _risk(alpha: float, first: int, n: int, bounds: int) -> float:
    """Stage j gets 8 / (j + 8)(j + 9) of alpha, which sums to 1; a ninth is for the ceiling."""
    stage = math.ceil(math.log2(n / first))
    return alpha * 8 / ((stage + 8) * (stage + 9)) / (bounds * 9 / 8)


def _lay_out(
    problem: Problem, frontier: Frontier | None, first: int
) -> Steps[tuple[Array, Mask, Array] | None]:
    """The field, its deepest points and its favourite. None if its first stage is too dear."""
    space, best = problem.space, np.array(problem.start, float)
    if frontier is None:
        fits = (
            space.size <= MOST_ENTRIES and problem.affords(Batch(space.grid(), range(first))) >= 1
        )
        return (space.grid(), np.zeros(space.size, bool), best) if fits else None
    if problem.budget and problem.budget < first * min(space.size, FEWEST_ENTRIES):
        return None  # the pilot would only waste it
    floor = INFEASIBLE
    fresh, is_deepest = best[None], np.zeros(1, bool)
    points: list[Array] = []
    deepest = []
    while len(fresh):
        entries = np.concatenate([*points[1:], fresh])
        cost = (Batch(entries, range(first)), Batch(fresh, PILOT))
        if len(entries) > MOST_ENTRIES or problem.affords(*cost) < 1:
            return None
        results = yield Batch(fresh, PILOT, best)
        assert results.beyond
        if (top := results.scores.max()) > floor:
            best, floor = fresh[results.scores.argmax()], top
        value = floor if floor > INFEASIBLE else results.means.max()
        promise = results.beyond.means - results.means > problem.tolerance(value) / 4
        deepen = (
            is_deepest
            & (results.beyond.scores > floor)
            & (promise | (results.scores <= INFEASIBLE))
        )
        points.append(fresh)
        deepest.append(is_deepest & ~deepen)
        fresh, is_deepest = frontier.advance(fresh[deepen], floor)
    return np.concatenate(points[1:]), np.concatenate(deepest[1:]), best


def _climb_instead(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """With too little to race, climb; the ceiling alone then bounds the loss, if loosely."""
    count = min(FIRST_STAGE, max(2, (problem.budget or 10**9) // 20))
    check = range(PILOT.stop, PILOT.stop + count)
    # Under a cap on work, the answer may be dearer to evaluate than the start.
    reserve = (
        [Batch([problem.start], check)] * (1 if problem.budget else 2) if problem.bounds else []
    )
    frugal = replace(problem, affords=lambda *batches: problem.affords(*reserve, *batches))
    point = np.asarray((yield from local(frugal, rng)).point)
    batch = Batch(point[None], check, point)
    if not problem.bounds or problem.affords(batch) < 1:
        return Recommendation(point, capped=True)
    results, alpha = (yield batch), 1 - problem.confidence
    if cautious(results, alpha)[0] <= INFEASIBLE:
        return Recommendation(point, capped=True)
    floor = results.means[0] - margin(results.values, alpha, problem.rare_loss)[0]
    within = max(0.0, Frontier(problem.space, problem.bounds).ceiling - floor)
    return Recommendation(point, within, within > problem.tolerance(results.means[0]))
