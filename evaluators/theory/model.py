"""What a search, the error of the data and a report are told of an evaluator's model.

A model must declare its variables and its outputs. All else is theory, and is optional:

- With `bounds`, a search covers the whole space without visiting it, and says how close it came.
  Without, it races a small space or climbs in a large one, and claims less.
- With `is_standard`, a quicker built-in evaluator stands in to find a start and to size the runs.
  Without, the chosen evaluator does that.
- Without `capacity`, the chosen evaluator measures it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from evaluators.base import Evaluator
from evaluators.common import Array
from evaluators.model.declarations import Variable
from evaluators.model.line import Line
from evaluators.model.metrics import Metric
from evaluators.theory.bounds import Bounds
from evaluators.theory.rare_events import LineRareEvents, Sample

Point = tuple[float, ...]  # one policy: a value for each variable, in order
Values = Mapping[str, float]  # by the name of a variable


class Model(ABC):
    """The variables and outputs that one kind of evaluator has on one line, and their theory.

    Attributes:
        line: The line.
        variables: The variables, in the order of the columns of a policy.
        outputs: Every output that it may give, by name. The profit is one of them.
        is_standard: Whether the built-in evaluators model all that the line and the policy hold.
        bounds: What no policy can beat, if that is known.
        rare_events: What a simulation of the line may have missed, if that is known.
    """

    line: Line
    variables: tuple[Variable, ...]
    outputs: Mapping[str, Metric]
    is_standard: bool = False
    bounds: Bounds | None = None
    rare_events: LineRareEvents | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the variables, in order."""
        return tuple(variable.name for variable in self.variables)

    # The space of policies.

    @abstractmethod
    def check(self, policy: Point) -> None:
        """Raise `LineError` if the policy is invalid, or past a limit of the evaluators."""

    def canonical(self, lowest: Point, policies: Array) -> Array:
        """Map policies that behave alike to one of them. `lowest` is the space's low corner."""
        return policies

    def is_trivial(self, policies: Array) -> NDArray[np.bool_]:
        """Say which policies are known without evaluating them, and so cost no budget."""
        return np.zeros(len(policies), bool)

    def baselines(self, lowest: Values) -> dict[str, Values | None]:
        """Name the simpler kinds of policy, each with the values that it fixes.

        One that a space with these lowest values lacks is None.
        """
        return {}

    def simplest_line(self, policies: Array) -> Line:
        """Return the line without what makes no difference to any of these policies."""
        return self.line

    # The ranges of open-ended variables, where targets may push the answer past the usual ones.

    def largest_value(self, name: str, highest: Values) -> float:
        """Return the most that a variable may be, if the others can reach these values."""
        return highest[name]

    def room_around(self, policy: Point, feasible: bool, factor: int) -> Values:
        """Say how far the ranges should reach, given the policy expected to be best."""
        return {}

    def room_beyond(self, highest: Values, answer: Point, profit: float | None) -> Values:
        """Say how far the ranges should reach, given the answer within these highest values.

        `profit` is that of the best policy which met the targets, or None if none did.
        """
        return {}

    # Where to begin, and for how long to simulate.

    def start(self, middle: Point) -> Point:
        """Guess the best policy by a rule of thumb, given the middle of the space."""
        return middle

    def alternatives(self, policy: Point, lowest: Point, highest: Point, steps: Point) -> Array:
        """List the policies that may be best on a line which is a little different.

        `steps` holds each variable's step. By default each variable moves alone.
        """
        return moves_along(range(len(policy)), policy, lowest, highest, steps)

    def joint_moves(self, policy: Point, lower: Point, higher: Point) -> list[Point]:
        """List moves that a climb along single variables would miss.

        `lower` and `higher` hold the next value to try on each side of each variable.
        """
        return []

    def tolerance(self, best_profit: float) -> float:
        """Return the profit that may be left unearned by default, given the best found."""
        return 1e-3 * abs(best_profit)

    @abstractmethod
    def warmup(self, policies: Array) -> Array:
        """Return the customers that each policy needs to forget that the line started empty."""

    @abstractmethod
    def shortest_run(self, policy: Point) -> float:
        """Return the customers that a replication needs for its mean to be near normal."""

    def race_length(
        self, evaluator: Evaluator, policy: Point, tolerance: Callable[[float], float]
    ) -> tuple[float, float] | None:
        """Return the customers that a replication of a race wants, and the most that it affords."""
        return None

    def rare_loss(self, policy: Point, customers: int) -> float:
        """Return how far one rare swing of the queues can move the profit of such a replication."""
        return 0.0

    def hedged(self, policy: Point, sample: Sample) -> Point:
        """Add to a policy what pays against the events that this sample is likely to miss."""
        return policy

    def profit_noise(self, policies: Array, metrics: Mapping[str, Array]) -> Array | float:
        """Return a control variate: a part of the simulated profit whose mean is known to be 0."""
        return 0.0

    # What the line can make.

    @property
    def capacity(self) -> float | None:
        """The good items per unit of time when the line never lacks work, if that is known."""
        return None

    @abstractmethod
    def saturating(self, policy: Point) -> tuple[Point, int]:
        """Change a policy so that the line never lacks work, given demand enough.

        The second result is the number of customers after which that is so.
        """


def moves_along(
    columns: range, policy: Point, lowest: Point, highest: Point, steps: Point
) -> Array:
    """Move each of these variables alone: a little and further, to each side."""
    moved = []
    for column in columns:
        distance = max(steps[column], (highest[column] - lowest[column]) / 8)
        for factor in (-3, -1, 1, 3) if highest[column] > lowest[column] else ():
            row = list(policy)
            row[column] += factor * distance
            moved.append(row)
    return np.array(moved, float).reshape(-1, len(policy))
