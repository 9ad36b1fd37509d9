"""What an answer earns, and what it misses, on each line that the data allow.

To the runner a line is a replication, so this work is stored and shared out like any other.
"""

import hashlib
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evaluators import Evaluator, Line
from evaluators.common import Array
from evaluators.function import is_given
from evaluators.theory.model import Model
from studies.definition.line import Input
from studies.problem.evaluator import Blueprint
from studies.problem.objective import LineObjective
from studies.problem.uncertainty import rare_events
from studies.problem.uncertainty.posterior import LinePosterior, Quantiles
from tuner.objective import Objective
from tuner.protocol import Results
from tuner.space import Point, Space
from tuner.targets import Limit

VERSION = 2  # raise it whenever `measure` would give other numbers
# A point says which lines. All inputs are in doubt, for a first look or a close one; or they are
# once one of them has more data, for a first look; or one is in doubt alone, for a close one.
# Or none is in doubt, for the first look from which the changes on the other lines are measured.
FIRST, CLOSE, MORE, ALONE, GIVEN = range(5)
GROUPS = 10  # of lines that share random numbers; with one, its luck would sway them all
CLOSER = 4  # times as many customers
# The quantiles to which an input is moved alone: not at all, to each end, and on the way there.
MOVES = (0.5, 0.01, 0.99, 0.04, 0.96, 0.1, 0.9, 0.2, 0.8, 0.35, 0.65)
MOST_ROUNDS = 8  # of a close look
# A close look at a simulated line goes on only while a round raises the regret by this factor.
STILL_CLIMBING = 1.2
NO_CEILING = float(np.finfo(float).max)  # a stored output must be finite


class Outcomes(NamedTuple):
    """What the answer does on each line.

    Attributes:
        regret: What it earns less than the best policy found.
        profit: What it earns.
        gain: What it earns more than the current policy.
        overloaded: 1 if the demand is above the capacity, and otherwise 0.
        ceiling: The most that it could earn.
        overlooked: How far events too rare for the simulation could move the first three.
        slack: Its slack under each target, along the last axis.
    """

    regret: Array
    profit: Array
    gain: Array
    overloaded: Array
    ceiling: Array
    overlooked: Array
    slack: Array

    @classmethod
    def of(cls, rows: Array) -> "Outcomes":
        """Split rows of `Regret.measure` into their columns."""
        return cls._make([*rows[:, :FIGURES].T, rows[:, FIGURES:]])

    @property
    def most_regret(self) -> Array:
        """The regret, with what the simulation may have overlooked."""
        return self.regret + self.overlooked


FIGURES = len(Outcomes._fields) - 1  # the columns before the slacks


@dataclass(frozen=True)
class Question:
    blueprint: Blueprint
    inputs: tuple[Input, ...]
    limits: tuple[Limit, ...]
    space: Space
    answer: Point
    current: Point | None
    lines: int
    capacity_share: float  # of what the slowest station could make; taken to hold on every line


def enlarged(n: int) -> int:
    """By about three times as many, in round figures."""
    return n + max(10, int(float(f"{3.3 * n:.1g}")))


class Regret(Objective):
    names = ("lines", "input")
    exact = False

    def __init__(self, question: Question, seconds: tuple[float, float]) -> None:
        """`seconds` are the nominal ones of a first look, and of a close one."""
        self._question, self._seconds = question, seconds
        base = LineObjective(question.blueprint, question.limits)
        self.threads, self.plugins = base.threads, base.plugins
        asked = (question.inputs, question.limits, question.space.variables, question.lines)
        line, policies = question.blueprint.line, (question.answer, question.current)
        text = repr((VERSION, base.key, line, question.blueprint.seed, asked, policies))
        self.key = hashlib.sha256(text.encode(errors="replace")).hexdigest()

    @cached_property
    def _plausible(self) -> LinePosterior:
        return LinePosterior(self._question.blueprint.line, self._question.inputs)

    @cached_property
    def _places(self) -> Array:
        return self._plausible.places(self._question.lines, self._question.blueprint.seed)

    def __getstate__(self) -> dict[str, object]:
        return {name: x for name, x in vars(self).items() if name not in ("_plausible", "_places")}

    def seconds(self, points: Array) -> Array:
        return np.where(np.isin(points[:, 0], (FIRST, MORE, GIVEN)), *self._seconds)

    def measure(self, points: Array, replication: int) -> Array:
        """NaN for a line that cannot be evaluated, which must not cost the user their answer."""
        rows = np.full((len(points), FIGURES + len(self._question.limits)), np.nan)
        for row, (kind, which) in zip(rows, points.astype(int).tolist(), strict=True):
            with suppress(Exception):
                row[:] = self.outcome(kind, which, replication)
        return rows

    def outcome(self, kind: int, which: int, number: int) -> Array:
        if kind == GIVEN:
            return _outcome(self._question, self._plausible.as_given(), False, number)
        counts = [one.n for one in self._question.inputs]
        if kind == ALONE:
            places = np.tile(Quantiles(), (len(counts), 1))
            # With every quantile at its end, the line would be far rarer than any one of them.
            milder = 0.15 + 0.7 * MOVES[number]
            places[which] = Quantiles(MOVES[number], milder, milder, milder)
        else:
            places = self._places[number]
            counts[which] = enlarged(counts[which]) if kind == MORE else counts[which]
        line, group = self._plausible.at(places, counts), 0 if kind == ALONE else number % GROUPS
        return _outcome(self._question, line, kind in (CLOSE, ALONE), group)


def _outcome(question: Question, line: Line, close: bool, group: int) -> Array:
    customers = question.blueprint.customers * (CLOSER if close else 1)
    blueprint, space = replace(question.blueprint, line=line, customers=customers), question.space
    own = np.array([question.answer, question.current or question.answer], float)
    tried = np.concatenate([own, first_tries(blueprint.model, space, question.answer)])
    if blueprint.warmup is None:  # near its capacity a line may need far more than can be had
        needed = blueprint.model.warmup(tried).max()
        blueprint = replace(blueprint, warmup=int(min(needed, blueprint.customers)))
    objective, known = LineObjective(blueprint, question.limits), dict[Point, float]()
    objective.prepare()

    def evaluate(policies: Array) -> Results:
        results = objective.scored(policies, objective.measure(policies, group)[:, None])[0]
        known.update(zip(map(tuple, policies.tolist()), results.scores.tolist(), strict=True))
        return results

    tried, rows = np.unique(tried, axis=0, return_inverse=True)
    results, (answer, current) = evaluate(tried), rows.ravel()[:2]
    if question.current and (_snapped(space, own[1:]) != own[1:]).any():
        known.pop(question.current, None)  # it is no rival, since the user ruled it out
    profit = results.means[answer]
    for _ in range(MOST_ROUNDS if close else 0):
        before = max(known.values()) - profit
        near = _snapped(space, _next_tries(blueprint.model, space, known))
        fresh = [policy for policy in np.unique(near, axis=0) if tuple(policy) not in known]
        if not fresh:
            break
        evaluate(np.array(fresh))
        if not objective.exact and max(known.values()) - profit <= STILL_CLIMBING * max(before, 0):
            break
    bounds = blueprint.model.bounds
    overlooked = 0.0
    if has_a_length(objective.evaluator):
        overlooked = rare_events.allowance(line, customers)
    figures = [
        max(0, max(known.values()) - profit),
        profit,
        profit - results.means[current],
        line.item_rate > question.capacity_share * line.capacity,
        bounds.ceilings(own)[0] if bounds else NO_CEILING,
        overlooked,
    ]
    return np.array([*figures, *results.slack[answer, 0]])


def has_a_length(evaluator: Evaluator) -> bool:
    """Say whether the evaluator simulates a given number of customers, and so can miss events."""
    return not evaluator.exact and is_given(evaluator, "customers")


def first_tries(model: Model, space: Space, answer: Point) -> Array:
    """Return the policies that are set against the answer on every line."""
    lowest = tuple(variable.low for variable in space.variables)
    highest = tuple(variable.high for variable in space.variables)
    steps = tuple(variable.step for variable in space.variables)
    nearby = model.alternatives(answer, lowest, highest, steps)
    # A line with a far larger order or repair may want a policy that is nowhere near the answer.
    return _snapped(space, [*nearby, model.start(answer)])


def _next_tries(model: Model, space: Space, known: dict[Point, float]) -> list[Point]:
    """From the best so far: halfway to the nearest values tried, or further if there are none."""
    best, tries = max(known, key=known.__getitem__), []
    moves = []
    for k, (x, variable) in enumerate(zip(best, space.variables, strict=True)):
        beside = [p[k] for p in known if p[:k] + p[k + 1 :] == best[:k] + best[k + 1 :]]
        below = max((y for y in beside if y < x), default=x / 3 - variable.step)
        above = min((y for y in beside if y > x), default=2.5 * x + variable.step)
        moves.append(
            [x - max(variable.step, (x - below) / 2), x + max(variable.step, (above - x) / 2)]
        )
        tries += [(*best[:k], y, *best[k + 1 :]) for y in moves[k]]
    lower, higher = zip(*moves, strict=True)
    return [*tries, *model.joint_moves(best, lower, higher)]


def _snapped(space: Space, policies: ArrayLike) -> Array:
    places = np.rint(space.index(np.asarray(policies, float)))
    return space.canonical(space.at(np.clip(places, 0, np.array(space.shape) - 1)))
