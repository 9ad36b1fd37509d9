"""The default: the strategy that suits the objective."""

import math
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from tuner.inference import margin
from tuner.protocol import Batch, Problem, Recommendation, Steps, first_best
from tuner.strategies.bounded import bounded, is_affordable
from tuner.strategies.local import local
from tuner.strategies.race import FIRST_STAGE, race
from tuner.strategies.surrogate import FAR, BayesianOptimizer, allowance, surrogate
from tuner.strategies.surrogate.observations import Observations

# Shares of the budget.
FIRST_CLIMB, EXACT_HUNT = 0.25, 0.5
MOST_FOR_A_FIRST_STAGE, RACE, RACE_BEFORE_REFINING, CHECK = 0.6, 0.75, 0.4, 0.06
RISK_OF_THE_CHECK = 0.2  # a share of the chance of error
FEWEST_FOR_A_HUNT, MOST_RACED = 100, 100_000


def choice(problem: Problem) -> str:
    if not problem.modelled:
        return "auto"
    if problem.exact:
        return "bounded"
    return "race" if problem.fast else "local"


def auto(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    unknown = _exact if problem.exact else _noisy
    chosen = {"bounded": bounded, "race": race, "local": local, "auto": unknown}[choice(problem)]
    return (yield from chosen(problem, rng))


def _exact(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """Models see a valley or another peak that a climb misses, and a climb finishes precisely."""
    if (budget := problem.budget or 0) < FEWEST_FOR_A_HUNT or is_affordable(problem):
        return (yield from bounded(problem, rng))
    kept = (1 - FIRST_CLIMB) * budget  # a climb asks for one point at a time
    frugal = replace(problem, affords=lambda *batches: problem.affords(*batches) - kept)
    climbed = yield from local(frugal, rng)
    hunted = yield from surrogate(replace(problem, budget=int(EXACT_HUNT * budget)), rng)
    peaks = np.array([climbed.point, hunted.point])
    start = problem.space.point(peaks[first_best((yield Batch(peaks)).scores, problem.tie)])
    return (yield from bounded(replace(problem, start=start, informed=True), rng))


def _noisy(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """Where a race is affordable it gives the bound, and models then use what it left."""
    space, budget, risk = problem.space, allowance(problem), 1 - problem.confidence
    size = space.allows(space.grid()).sum() if space.size <= MOST_RACED else math.inf
    stages = [max(2, problem.replications)] if problem.replications else [FIRST_STAGE, 4]
    first = next((n for n in stages if 0 < n * size <= MOST_FOR_A_FIRST_STAGE * budget), 0)
    if not first:
        return (yield from surrogate(problem, rng))
    refines = space.fine != space
    kept = budget - max(first * size + 1, (RACE_BEFORE_REFINING if refines else RACE) * budget)
    unseen = Batch([problem.start], range(FAR, FAR + 1))
    frugal = replace(
        problem,
        budget=None,
        replications=first,
        confidence=1 - risk * (1 - RISK_OF_THE_CHECK),
        affords=lambda *batches: problem.affords(*batches) * (1 - kept / problem.affords(unseen)),
    )
    raced, evidence = yield from _watched(race(frugal, rng))
    if not (raced.capped or refines) or raced.within is None:
        return raced
    count = max(2, int(CHECK * budget / 2))
    hunt = BayesianOptimizer(problem, rng, int(problem.affords(unseen)) - 2 * count, evidence)
    hunt.best = np.array(raced.point, float)
    point, within = (yield from hunt.run()).point, raced.within
    hunt.best = np.array(point, float)
    if not np.array_equal(point, raced.point):
        values = (yield from hunt.measure(np.array([raced.point, point]), count)).values
        behind = values[:1] - values[1:]
        within = max(0.0, within + behind.mean() + margin(behind, risk * RISK_OF_THE_CHECK)[0])
    value = evidence.values[(evidence.points == raced.point).all(axis=1)].max(initial=-math.inf)
    return Recommendation(point, within, raced.capped and within > problem.tolerance(value))


def _watched(steps: Steps[Recommendation]) -> Steps[tuple[Recommendation, Observations]]:
    """With the latest that a race saw of each point, which includes all that it saw before."""
    seen, batch = [], next(steps)
    try:
        while True:
            results = yield batch
            seen.append(Observations.of(batch.points, batch.replications or range(1), results))
            batch = steps.send(results)
    except StopIteration as end:
        whole = reduce(add, reversed(seen))
        return end.value, whole[np.unique(whole.points, axis=0, return_index=True)[1]]
