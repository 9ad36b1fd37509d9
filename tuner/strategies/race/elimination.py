"""Elimination over the whole space on common random numbers, with a bound on the loss.

A rival is a point, or a box of points that is split while its width matters. Each gets a one-sided
paired t bound against the leader. The chance of error is split over the stages and the rivals, so
that the true best keeps a bound above its true lead throughout.
"""

import math
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from tuner.inference import cautious, margin
from tuner.protocol import INFEASIBLE, Batch, Problem, Recommendation, Steps
from tuner.strategies.bounded import bounded
from tuner.strategies.local import local
from tuner.strategies.race.attainable import AttainableBound
from tuner.strategies.race.splitting import LAID_OUT, splits
from tuner.strategies.shared.boxes import Boxes
from tuner.strategies.shared.sampling import affords_grid
from tuner.strategies.shared.survivors import Counts, Survivors

FIRST_STAGE, FIRST_FOR_BOXES = 8, 4
CHECK = 2**30 + 2  # from here on, replications that a climb has not seen
FEWEST_EVALUATIONS, MOST_ENTRIES = 400, 200_000
FINER_FROM = 16  # replications, from which a stage adds a half or a third and not as many again
CATCH_UP = 4  # the most that a count is multiplied by at once
RESTS = 0.5  # the bound, in tolerances, below which a rival sits a stage out
MOST_REPLICATIONS, USUAL_STAGES = 2**17, 12
FIRST_LAYERS = 16


def race(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    if problem.exact:
        return (yield from bounded(problem, rng))
    space, boxed = problem.space, bool(problem.bounds and problem.bounds.terms)
    first = max(2, problem.replications or (FIRST_FOR_BOXES if boxed else FIRST_STAGE))
    stages = _stages(first)
    risk = partial(_risk, 1 - problem.confidence, stages)
    field = Survivors(problem, risk)
    reach = AttainableBound(problem)
    geometry, opened = field.geometry, math.inf
    if boxed:
        layer, depth = geometry.place(np.array(problem.start)) if problem.informed else (0, 0)
        opened = max(FIRST_LAYERS, layer + layer // 4)
        edges = pairwise(sorted({0, opened // 3, 2 * opened // 3, opened}))
        new = np.concatenate(
            [geometry.layers(a, b - 1, depth) for a, b in edges if geometry.ceiling(a) > -math.inf]
        )
    elif affords_grid(problem, range(first), MOST_ENTRIES):
        new = geometry.of_points(space.grid())
    else:
        return (yield from _climb_instead(problem, rng))
    step = (new, np.full(len(new), first), field.counts)
    too_few = (problem.budget or math.inf) < min(FEWEST_EVALUATIONS, first * space.size)
    if too_few or len(new) > MOST_ENTRIES or field.affords(*step) < 1:
        return (yield from _climb_instead(problem, rng))
    last_stage = False
    while True:
        field.grow(*step)
        yield from field.judge()
        wanted = problem.tolerance(field.value)
        tolerance = reach.aim(field, wanted)
        ceiling = geometry.ceiling(int(opened)) if boxed else -math.inf
        within = max(field.within, ceiling - field.floor)
        field.standing, target = (within, wanted), int(field.counts[field.leader])
        unsettled = field.unsettled(tolerance) if field.feasible else field.alive.copy()
        split, pieces, their_counts = splits(field, unsettled, tolerance)
        more = unsettled & ~split
        if ceiling > -math.inf and (not field.feasible or ceiling - field.floor > tolerance):
            # Higher layers are opened if they promise more, or are all that is left in doubt.
            if not field.feasible or ceiling > field.value or not unsettled.any():
                before, opened = int(opened), opened + max(4, opened // 4)
                layers = geometry.layers(
                    before, int(opened) - 1, geometry.place(np.asarray(field.best))[1]
                )
                pieces, their_counts = (
                    np.concatenate([pieces, layers]),
                    np.append(their_counts, [first] * len(layers)),
                )
            more[field.leader] |= field.alive[field.leader]
        if not more.any() and not len(pieces):
            within = within if field.alive.any() else 0.0
            answer = Recommendation(field.best, within, tolerance > wanted and within > wanted)
            break
        # New corners need all earlier replications, so the field is laid out while those are few.
        top = field.counts == target
        if len(pieces) and target <= max(first, LAID_OUT):
            more[:] = False
        # A pass over the replications costs much whatever it carries, so all in doubt share one.
        if (more & top).any():
            target = stages[np.searchsorted(stages, target, "right")]
            more |= top & field.alive & ~split & (field.bound > RESTS * tolerance)
        furthest = CATCH_UP * np.append(field.counts, their_counts)
        lagging = np.minimum(target, stages[np.searchsorted(stages, furthest, "right") - 1])
        their_counts = lagging[len(more) :]
        step = (pieces, their_counts, np.where(more, lagging[: len(more)], field.counts))
        share = 0.0 if last_stage else reach.affords(field.affords(*step))
        if field.counts.max() >= MOST_REPLICATIONS or len(field.boxes) > MOST_ENTRIES:
            share = 0.0
        if share >= 1:
            field.alive[split] = False  # its pieces stand in from here on
            continue
        counts = field.counts + np.floor((step[2] - field.counts) * share).astype(int)
        step, last_stage = (pieces[:0], their_counts[:0], counts), True
        if not (counts > field.counts).any():
            answer = Recommendation(field.best, within, within > wanted or not field.feasible)
            break
    # No race reaches the last stage, so its share of the risk is free.
    return (yield from reach.hedged(field, answer, risk(int(stages[-1]), 2)))


def _stages(first: int) -> Counts:
    """4, 8, 16, 24, 32, 48, 64, 96 and so on."""
    counts = [first]
    while (n := counts[-1]) < 2 * max(first, MOST_REPLICATIONS):
        counts.append(2 * n if n < FINER_FROM else n + 2 ** (n.bit_length() - 2))
    return np.array(counts)


def _risk(alpha: float, stages: Counts, n: int, bounds: int) -> float:
    """The usual stages share most of alpha, and the rest a seventh; a ninth is for the ceiling."""
    late = int(np.searchsorted(stages, n)) - USUAL_STAGES
    share = 6 / 7 / USUAL_STAGES if late < 0 else 1 / 7 / (len(stages) - USUAL_STAGES)
    return alpha * share / (bounds * 9 / 8)


def _climb_instead(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """With too little to race, climb; the ceiling alone then bounds the loss, if loosely."""
    count = min(FIRST_STAGE, max(2, (problem.budget or 10**9) // 20))
    check = range(CHECK, CHECK + count)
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
    unseen = problem.rare_events.unseen(tuple(point), count, alpha / 2)
    floor = results.means[0] - margin(results.values, alpha, problem.rare_loss, unseen)[0]
    within = max(0.0, Boxes(problem).ceiling(0) - floor)
    return Recommendation(point, within, within > problem.tolerance(results.means[0]))
