"""What is known of the best policy before the search begins.

That comes from the exponential line with the same means. Where its formulas know nothing of a
line's features, a short simulated climb goes on from there.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from evaluators import Line, Simulator, bounds
from evaluators.analytic import Approximation
from evaluators.base import Evaluator
from evaluators.policy import Policy
from evaluators.simulation import capacity, warmup
from studies.problem.objective import BUILT_IN, Blueprint, LineObjective
from tuner import Problem, Space
from tuner.protocol import Bounds
from tuner.session import Session
from tuner.space import Point
from tuner.strategies.bounded import bounded
from tuner.strategies.local import local
from tuner.targets import Limit
from tuner.usercode.plugins import Plugin

APPROXIMATION = Plugin("", "evaluators.analytic", "Approximation")
SHORTEST, USUAL, LONGEST_SLOW, LONGEST = 2_500, 10_000, 20_000, 1_280_000  # customers
PILOT_ITEMS, PILOT_SECONDS = 40_000, 1.5
# What a replication should see, so that its mean is near normal.
STOCKOUTS, FAILURES, WEEKS = 100, 20, 20
BURSTS, REPLICATIONS = 20, 100  # that a race needs in the tolerance, and should need in all
WORTH_STORING = 2e-4  # nominal seconds


class Forecast(NamedTuple):
    point: Point
    feasible: bool


def line_bounds(line: Line, limits: tuple[Limit, ...] = ()) -> Bounds:
    terms = bounds.terms(line, defaultdict(lambda: np.zeros(1)))
    trends = (bounds.trend(line, limit.metric) for limit in limits)
    rooms = (
        x if limit.sign > 0 else bounds.opposite(x) for x, limit in zip(trends, limits, strict=True)
    )
    return Bounds("s", partial(bounds.ceiling, line), "c", tuple(terms), tuple(rooms))


def solve(line: Line, limits: tuple[Limit, ...], space: Space, roughly: bool = False) -> Forecast:
    """`roughly` is for a race, which covers the whole space wherever it starts."""
    if roughly and not limits:
        return Forecast(_guess(line, space), True)
    if _has_formulas(line):
        return _by_formulas(line, limits, space)
    start = _guess(line, space)
    objective, session = LineObjective(_pilot(line), limits), Session()
    problem = Problem(space, start, True, lambda best: 0.0, informed=True, bounds=line_bounds(line))
    search = session.search(objective, problem, local, cap=PILOT_SECONDS)
    return Forecast(
        session.run(search.run()).point, not limits or search.ledger.feasible is not None
    )


def _has_formulas(line: Line) -> bool:
    return not line.features_outside(Approximation.features)


def _by_formulas(line: Line, limits: tuple[Limit, ...], space: Space) -> Forecast:
    objective = LineObjective(Blueprint(APPROXIMATION, line), limits)
    session, cap = Session(), objective.evaluator.work_cap / 3
    problem = Problem(space, space.middle(), True, lambda best: 0.0, bounds=line_bounds(line))
    search = session.search(objective, problem, bounded, cap=cap)
    return Forecast(
        session.run(search.run()).point, not limits or search.ledger.feasible is not None
    )


def _pilot(line: Line) -> Blueprint:
    """One short replication, with a seed that no run has."""
    customers = max(PILOT_ITEMS / line.sizes.mean, min(WEEKS * line.week * line.rate, USUAL), 100)
    return Blueprint(BUILT_IN["compiled"], line, seed=-1, customers=int(customers))


def _guess(line: Line, space: Space) -> Point:
    """Stock for the parts in the line, and for swings as far as they pay to cover."""
    worth = bounds.best_sales(line) / max(bounds.cheapest_holding(line), 1e-300)  # items
    swing = min(warmup.swing(line), math.sqrt(worth) / 2 + 1e-9)
    in_work = min(line.item_rate, line.capacity) * warmup.passage(line)
    s = min(in_work + swing * math.log1p(worth / swing**2) + line.item_rate * line.week / 3, worth)
    return space.point([s, 3 * swing + line.sizes.values[-1], Policy(*space.middle()).qlt])


def race_length(evaluator: Evaluator, policy: Point, tolerance: Callable[[float], float]) -> int:
    """A replication's length, such that a race needs a few hundred at most."""
    line, s = evaluator.line, Policy(*policy).s
    settle = float(warmup.automatic(line, np.array([policy], float))[0])
    aim = tolerance(bounds.ceiling(line, 2 * s)) or math.inf
    needed = BURSTS * rare_loss(line, policy, 1) / aim / REPLICATIONS
    if capacity.overloaded(line):  # the parts in the line at a replication's two ends differ
        needed *= 2.5
    guesses = np.array([policy, Policy(*policy)._replace(s=2 * s)], float)
    pace, quickest = evaluator.seconds(guesses) / (evaluator.customers + settle)
    # Shorter ones drop poor policies sooner, while each is still worth its place in the store.
    needed = max(needed / 4, min(needed, WORTH_STORING / quickest))
    most = evaluator.work_cap / REPLICATIONS / pace / 2
    return _rounded(max(needed, 8 * settle, *_lengths(line)), min(LONGEST, max(most, settle)))


def customers(evaluator: Evaluator, policy: Point, evaluations: int) -> int:
    """A replication's length: long beside the warm-up, and long enough to see the rare events,
    but no longer than lets this many evaluations fit the cap on work."""
    line, policies = evaluator.line, np.array([policy], float)
    settle = float(warmup.automatic(line, policies)[0])
    rough = Blueprint(APPROXIMATION, line) if _has_formulas(line) else _pilot(line)
    fill_rate = rough.make().evaluate(policies, range(1))["fill_rate"].item()
    wanted = max(8 * settle, STOCKOUTS / max(1 - fill_rate, 1e-9), *_lengths(line))
    most = float(LONGEST if evaluator.fast else LONGEST_SLOW)
    if isinstance(evaluator, Simulator):
        affordable = evaluator.work_cap / evaluations / evaluator.pace() - settle
        most = min(most, max(affordable, settle))
    return _rounded(wanted, most)


def _lengths(line: Line) -> Iterator[float]:
    """Those that the line's own rare events ask for."""
    yield from (USUAL / line.sizes.mean, 200 * line.demand.cv**2, WEEKS * line.week * line.rate)
    yield 200 * line.sizes.weighted_mean / line.sizes.mean
    for station in line.stations:
        yield 200 * station.time.cv**2
        if station.breakdowns:
            yield FAILURES * station.breakdowns.mean_uptime / station.work / line.sizes.mean


def _rounded(wanted: float, most: float) -> int:
    """To a few fixed lengths, so that similar studies share their stored results."""
    doublings = min(math.ceil(math.log2(wanted / SHORTEST)), math.log2(most / SHORTEST))
    return SHORTEST << max(0, int(doublings))


def rare_loss(line: Line, policy: Point, length: int) -> float:
    """What one rare stockout can cost a replication: a burst of lost or late customers."""
    s, c, _ = Policy(*policy)
    items = max(line.sizes.weighted_mean, min(warmup.swing(line), (s + c) / 4))
    return (
        (bounds.margin(line) + line.economics.late_penalty / line.sizes.mean)
        * items
        * line.rate
        / length
    )
