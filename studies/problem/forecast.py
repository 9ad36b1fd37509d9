"""What is expected of the best policy before the search begins.

On a standard line that comes from the exponential line with the same means or, where its formulas
know nothing of the line's features, from a short simulated climb. On any other, the climb is made
by the chosen evaluator if that is fast, and otherwise the model's rule of thumb stands.
"""

from typing import NamedTuple

from studies.problem.evaluator import APPROXIMATION, BUILT_IN, Blueprint, models, quickest
from studies.problem.objective import LineObjective, search_bounds
from tuner import Problem, Space
from tuner.protocol import Strategy
from tuner.session import Session
from tuner.space import Point
from tuner.strategies.bounded import bounded
from tuner.strategies.local import local
from tuner.targets import Limit

# A pilot run is one replication, as long as it takes to see these many items and weeks.
PILOT_ITEMS = 40_000
PILOT_WEEKS = 20
MOST_FOR_WEEKS, FEWEST_CUSTOMERS = 10_000, 100
PILOT_SECONDS = 1.5  # nominal, for the whole climb
# Seeds that no run can have. A plugin may hand its seed to NumPy, which takes no negative one.
STAND_IN_SEED = -1
PLUGIN_SEED = 2**63


class Forecast(NamedTuple):
    """The policy expected to be best, and whether it is expected to meet the targets."""

    point: Point
    feasible: bool


def solve(
    chosen: Blueprint, limits: tuple[Limit, ...], space: Space, roughly: bool = False
) -> Forecast:
    """Forecast the best policy of the space.

    `roughly` is for a race, which covers the whole space wherever it starts.
    """
    guess = space.point(chosen.model.start(space.middle()))
    if roughly and not limits:
        return Forecast(guess, feasible=True)
    rough = pilot(chosen)
    objective = LineObjective(rough, limits)
    judges_targets = all(limit.metric in rough.model.outputs for limit in limits)
    if not (objective.evaluator.fast and judges_targets):
        return Forecast(guess, feasible=not limits)
    bounds = search_bounds(rough.model)
    if rough.plugin is APPROXIMATION:
        problem = Problem(space, space.middle(), True, lambda best: 0.0, bounds=bounds)
        return _search(objective, problem, bounded, objective.evaluator.work_cap / 3)
    problem = Problem(space, guess, True, lambda best: 0.0, informed=True, bounds=bounds)
    return _search(objective, problem, local, PILOT_SECONDS)


def pilot(chosen: Blueprint) -> Blueprint:
    """Return the evaluator for a rough first look: a quick stand-in, or else the chosen one."""
    line = chosen.line
    if chosen.model.is_standard and models(APPROXIMATION, line):
        return Blueprint(APPROXIMATION, line)
    for_weeks = min(PILOT_WEEKS * line.week * line.rate, MOST_FOR_WEEKS)
    customers = int(max(PILOT_ITEMS / line.sizes.mean, for_weeks, FEWEST_CUSTOMERS))
    if chosen.model.is_standard:
        return Blueprint(BUILT_IN[quickest(line)], line, STAND_IN_SEED, customers)
    return Blueprint(chosen.plugin, line, PLUGIN_SEED, customers)


def _search(objective: LineObjective, problem: Problem, strategy: Strategy, cap: float) -> Forecast:
    session = Session()
    search = session.search(objective, problem, strategy, cap=cap)
    point = session.run(search.run()).point
    return Forecast(point, feasible=not objective.limits or search.ledger.feasible is not None)
