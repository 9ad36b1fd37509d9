"""Local search from the start, as section 5.2 of the paper that docs/model.md follows suggests.

It climbs by the coordinate search of shared/climb.py, under noise on a few common replications. It
then runs a ranking and selection among the neighbours, with more replications where they are close.
That makes no Bonferroni correction and sees only the neighbourhood, so the strategy states no bound
on the optimality gap.
"""

from dataclasses import replace

import numpy as np

from tuner.protocol import Batch, Problem, RareEventModel, Recommendation, Steps
from tuner.space import Point
from tuner.strategies.shared.climb import Climb
from tuner.strategies.shared.survivors import Step, Survivors

FIRST_STAGE = 4  # replications of a new neighbour; fewer are cheaper, and mislead more often
MOST_REPLICATIONS = 2**14  # at which it gives up on telling close neighbours apart


def local(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    """Climb from the start to a local optimum. The answer is `capped` if the budget ends first."""
    climb = Climb(problem)
    yield from climb.run()
    if problem.exact or climb.capped:
        return Recommendation(climb.best, capped=climb.capped)
    return (yield from _select_among_neighbours(problem, climb.best))


def _select_among_neighbours(problem: Problem, start: Point) -> Steps[Recommendation]:
    """Compare the leader with its neighbours, and each new leader with its own.

    The replications of those in doubt double each round, until none may be better than the leader
    by more than the tolerance.
    """
    first_stage = max(2, problem.replications or FIRST_STAGE)
    survivors = _survivors_without_guarantee(problem, start)
    entered: set[Point] = set()
    leader = start
    unsettled = np.zeros(0, bool)
    while True:
        newcomers = _new_neighbours(problem, leader, entered, first_stage)
        if newcomers is None:
            return Recommendation(leader, capped=True)
        if not newcomers and not unsettled.any():
            return Recommendation(leader)

        new_points = np.array(newcomers, float).reshape(-1, len(leader))
        step = Step(
            new_boxes=survivors.geometry.of_points(new_points),
            new_counts=np.full(len(new_points), first_stage),
            counts=np.where(unsettled, 2 * survivors.counts, survivors.counts),
        )
        if survivors.affords(step) < 1 or survivors.counts.max(initial=0) >= MOST_REPLICATIONS:
            return Recommendation(leader, capped=True)
        entered.update(newcomers)
        survivors.apply(step)
        yield from survivors.simulate_and_eliminate()

        leader = problem.space.point(survivors.best)
        if survivors.leader_is_feasible:
            unsettled = survivors.unsettled(problem.tolerance(survivors.leader_mean))
        else:
            unsettled = survivors.alive


def _survivors_without_guarantee(problem: Problem, start: Point) -> Survivors:
    """Return an empty selection that uses plain t bounds, each at the problem's confidence."""
    plain = replace(problem, start=start, bounds=None, rare_loss=0.0, rare_events=RareEventModel())
    alpha = 1 - problem.confidence
    return Survivors(plain, alpha_per_bound=lambda replications, bound_count: alpha)


def _new_neighbours(
    problem: Problem, leader: Point, entered: set[Point], first_stage: int
) -> list[Point] | None:
    """Return the leader and its neighbours, less those that have entered already.

    With many variables there are very many neighbours. So they are priced whenever their number has
    doubled, and None is returned as soon as the budget cannot pay for their first stage.
    """
    newcomers = []
    if leader not in entered:
        newcomers.append(leader)
    priced = 0
    for neighbours in problem.space.neighbours_in_parts(leader):
        newcomers += [point for point in neighbours if point not in entered]
        if len(newcomers) > 2 * priced:
            priced = len(newcomers)
            if problem.affords(Batch(newcomers, range(first_stage))) < 1:
                return None
    return newcomers
