"""What `auto` does on a black box, of which nothing is known.

The early calls do not depend on the budget, and the best point so far is good at any moment.

An exact function gets a climb, then Bayesian optimisation, and at the end more climbs or the rest
of its grid. A noisy one gets Bayesian optimisation. Where the budget allows, that pauses for a
race, since only a race bounds the optimality gap.
"""

import math
from dataclasses import replace

import numpy as np

from tuner.inference import confidence_half_width
from tuner.protocol import Batch, Problem, Recommendation, Steps, first_best_index
from tuner.space import Point, Space
from tuner.strategies.bounded import affords_every_point, bounded
from tuner.strategies.local import local
from tuner.strategies.race import FIRST_STAGE, race
from tuner.strategies.surrogate import BayesianOptimizer, one_new_evaluation, planned_evaluations
from tuner.strategies.surrogate.observations import Observations
from tuner.strategies.surrogate.schedule import FIRST_STAGE_EVALUATIONS
from tuner.strategies.surrogate.search import MOST_EXACT_EVALUATIONS

MOST_POINTS_TRIED_AT_ONCE = 30  # of a grid; any order is as good as another

# For an exact function.
FIRST_CLIMB = 75  # evaluations, at most
LAST_CLIMBS_SHARE = 0.25  # of the budget
FEWEST_FOR_MODELS = 25  # evaluations; with fewer, the climb goes on
MOST_VARIABLES_FOR_MODELS = 50  # with more, a climb does better
LEAST_GRID_FOR_MODELS = 1_000  # points, where all of them will be tried

# Shares of the budget of a noisy function. More for the race narrows the bound, and leaves less
# with which to improve the point.
MOST_FIRST_STAGE_SHARE = 0.6  # a race whose first stage costs more is not started
RACE_SHARE = 0.75
RACE_SHARE_BEFORE_REFINING = 0.4  # where there are values between the steps of the grid
CHECK_SHARE = 0.06  # for comparing the models' answer with the race's

CHECK_ALPHA_SHARE = 0.2  # of the chance of error, for that comparison; the race has the rest
SHORT_FIRST_STAGE = 4  # replications, if the race's usual first stage costs too much
MOST_RACED_POINTS = 100_000


def search_black_box(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """Search a function, as the module's docstring describes."""
    if not problem.exact:
        return (yield from _search_with_noise(problem, rng))
    problem = _from_best_known(problem)
    if affords_every_point(problem):
        yield from _try_whole_grid(problem, rng)
        return (yield from bounded(problem, rng))

    budget = problem.budget or planned_evaluations(problem)
    until_last_climbs = int((1 - LAST_CLIMBS_SHARE) * budget)
    if until_last_climbs < FIRST_CLIMB + FEWEST_FOR_MODELS or not _suits_models(problem):
        return (yield from bounded(problem, rng))
    best = yield from _climb_and_model(problem, rng, until_last_climbs)
    return (yield from bounded(replace(problem, start=best, informed=True), rng))


def _from_best_known(problem: Problem) -> Problem:
    """Return the problem with the best of any results from before the run as its start."""
    if not problem.unasked():
        return problem
    best = max(problem.unasked(), key=lambda known: known.results.scores[0])
    return replace(problem, start=problem.space.point(best.points[0]), informed=True)


def _suits_models(problem: Problem) -> bool:
    return sum(count > 1 for count in problem.space.shape) <= MOST_VARIABLES_FOR_MODELS


def _climb_and_model(problem: Problem, rng: np.random.Generator, budget: int) -> Steps[Point]:
    """Climb, then optimise by models up to this budget, and return the better of the two answers.

    Models see a valley or another peak that a climb misses, and a climb is quick near a peak.
    """

    def affords(*batches: Batch) -> float:
        # A climb asks for one point at a time, so the multiple is a number of evaluations.
        return min(problem.affords(*batches), FIRST_CLIMB - problem.spent())

    climbed = yield from local(replace(problem, affords=affords), rng)
    left = min(budget - problem.spent(), MOST_EXACT_EVALUATIONS)
    if left < FEWEST_FOR_MODELS:
        return problem.space.point(climbed.point)
    modelled = yield from BayesianOptimizer(problem, rng).run(left)
    peaks = np.array([climbed.point, modelled.point])
    results = yield Batch(peaks)
    return problem.space.point(peaks[first_best_index(results.scores, problem.tie)])


def _try_whole_grid(problem: Problem, rng: np.random.Generator) -> Steps[None]:
    """Evaluate all of a large grid, with the promising points first and the rest at random."""
    space = problem.space
    if space.size <= MOST_POINTS_TRIED_AT_ONCE:
        return
    # A value between the steps would take budget that the grid needs.
    variables = tuple(replace(own, continuous=False, stepless=False) for own in space.variables)
    grid_alone = replace(space, variables=variables)
    on_grid = replace(problem, space=grid_alone, start=grid_alone.point(problem.start))
    if space.allows([on_grid.start])[0]:
        budget = FIRST_CLIMB + FIRST_STAGE_EVALUATIONS if space.size >= LEAST_GRID_FOR_MODELS else 0
        yield from _climb_and_model(on_grid, rng, budget)
    yield Batch(rng.permutation(space.grid()))


def _search_with_noise(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """Optimise by models, and race for a bound where that is affordable."""
    space = problem.space
    budget = problem.spent() + planned_evaluations(problem)  # with any that was spent before
    optimizer = BayesianOptimizer(problem, rng)
    point_count = _points_to_race(space)
    first_stage = _affordable_first_stage(problem, point_count, budget - problem.spent())
    if first_stage is None:
        return (yield from optimizer.run(budget - problem.spent()))

    # The first stage of a race takes long, and until it ends there would be no good answer.
    if point_count > MOST_POINTS_TRIED_AT_ONCE:
        yield from optimizer.explore(int(point_count))
    can_refine = space.fine != space
    race_share = RACE_SHARE_BEFORE_REFINING if can_refine else RACE_SHARE
    race_budget = max(first_stage * point_count + 1, race_share * budget)
    reserve = max(0, budget - problem.spent() - race_budget)
    race_problem = _problem_for_race(problem, first_stage, reserve)
    if point_count > MOST_POINTS_TRIED_AT_ONCE:
        race_problem = replace(race_problem, start=space.fine.point(optimizer.best))
    raced, observations = yield from _record_observations(race(race_problem, rng))

    can_improve = raced.capped or can_refine
    if not can_improve or raced.within is None:
        return raced
    return (yield from _improve_on_race(problem, optimizer, raced, observations, budget))


def _points_to_race(space: Space) -> float:
    """Count the distinct allowed points of the grid, or give infinity if no race can cover them."""
    leaves_grid = any(own.total is not None and own.element.stepless for own in space.vectors)
    if space.size > MOST_RACED_POINTS or leaves_grid:
        return math.inf
    return float(space.allows(np.unique(space.canonical(space.grid()), axis=0)).sum())


def _affordable_first_stage(problem: Problem, point_count: float, budget: int) -> int | None:
    """Return the replications with which to race this many points, or None if none will do."""
    options = [FIRST_STAGE, SHORT_FIRST_STAGE]
    if problem.replications:
        options = [max(2, problem.replications)]
    for replications in options:
        if 0 < replications * point_count <= MOST_FIRST_STAGE_SHARE * budget:
            return replications
    return None


def _problem_for_race(problem: Problem, first_stage: int, reserve: float) -> Problem:
    """Return the problem with `reserve` evaluations, and some chance of error, held back."""
    one_evaluation = one_new_evaluation(problem)

    def affords(*batches: Batch) -> float:
        times_affordable = problem.affords(*batches)
        evaluations_left = problem.affords(one_evaluation)
        return times_affordable * (1 - reserve / evaluations_left) if evaluations_left else 0.0

    alpha = 1 - problem.confidence
    confidence = 1 - alpha * (1 - CHECK_ALPHA_SHARE)
    return replace(
        problem, budget=None, replications=first_stage, confidence=confidence, affords=affords
    )


def _improve_on_race(
    problem: Problem,
    optimizer: BayesianOptimizer,
    raced: Recommendation,
    observations: Observations,
    budget: int,
) -> Steps[Recommendation]:
    """Go on by Bayesian optimisation, and carry the race's bound over to the new answer.

    The new gap is at most the old one plus how far the new answer is behind the old. A paired t
    bound on fresh replications limits that.
    """
    assert raced.within is not None
    check_replications = max(2, int(CHECK_SHARE * budget / 2))
    evaluations_left = int(problem.affords(one_new_evaluation(problem)))
    search_budget = evaluations_left - 2 * check_replications
    optimizer.add(observations)
    optimizer.best = np.array(raced.point, float)
    answer = yield from optimizer.run(search_budget)
    optimizer.best = np.array(answer.point, float)

    gap_bound = raced.within
    if not np.array_equal(answer.point, raced.point):
        both = np.array([raced.point, answer.point])
        check_replications = min(check_replications, (budget - problem.spent()) // 2)
        if check_replications < 2:  # spare workers have used the budget up
            return raced
        results = yield from optimizer.simulate(both, check_replications)
        behind = results.values[:1] - results.values[1:]
        alpha = (1 - problem.confidence) * CHECK_ALPHA_SHARE
        (half_width,) = confidence_half_width(behind, alpha)
        gap_bound = max(0.0, gap_bound + behind.mean() + half_width)

    is_raced_point = (observations.points == raced.point).all(axis=1)
    raced_value = observations.values[is_raced_point].max(initial=-math.inf)
    capped = raced.capped and gap_bound > problem.tolerance(raced_value)
    return Recommendation(answer.point, gap_bound, capped, weighs_chances=answer.weighs_chances)


def _record_observations(
    race_steps: Steps[Recommendation],
) -> Steps[tuple[Recommendation, Observations]]:
    """Run a race, and return its answer together with one observation of each point that it saw.

    That is the latest, since each batch of a race includes all of a point's earlier replications.
    """
    seen = []
    batch = next(race_steps)
    try:
        while True:
            results = yield batch
            seen.append(Observations.of(batch.points, batch.replications or range(1), results))
            batch = race_steps.send(results)
    except StopIteration as end:
        latest_first = Observations.joined(seen[::-1])
        _, first_rows = np.unique(latest_first.points, axis=0, return_index=True)
        return end.value, latest_first[first_rows]
