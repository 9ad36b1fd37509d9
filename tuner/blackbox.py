"""Maximising any function."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from tuner import strategies
from tuner.objective import Objective
from tuner.options import keywords
from tuner.session import opened
from tuner.settings import Machinery, Settings
from tuner.space import Array, Space

CAP = 10_000  # evaluations, where there is no budget
FINAL_REPLICATIONS = 30


@dataclass(frozen=True)
class Best:
    """`value` is exact, or comes from fresh replications and is good to `half_width`.

    `within` is the most by which any point of the grid is better, or None if that is unknown.
    `capped` says that the budget, or the cap on work, ended the search.
    """

    point: dict[str, float]
    value: float
    half_width: float
    within: float | None
    spent: int
    capped: bool


def takes_rng(function: Callable[..., object]) -> bool:
    try:
        return "rng" in inspect.signature(function).parameters
    except ValueError:  # some built-in functions have no signature
        return False


class BlackBox(Objective):
    """A function of the variables by name. It is noisy if it also takes `rng`."""

    key = "black box"

    def __init__(self, function: Callable[..., float], space: Space, seed: int) -> None:
        self.names, self.exact = space.names, not takes_rng(function)
        self._function, self._space, self._seed = function, space, seed

    def measure(self, points: Array, replication: int) -> Array:
        return np.array([[self._value(point, replication)] for point in points])

    def _value(self, point: Array, replication: int) -> float:
        noise = {} if self.exact else {"rng": np.random.default_rng([self._seed, replication])}
        value = self._function(**self._space.named(point), **noise)
        if not isinstance(value, Real) or not math.isfinite(value):
            raise ValueError(f"it returned {value!r}, which is not a finite number")
        return float(value)


@keywords(Settings)
def maximize(
    function: Callable[..., float],
    space: Mapping[str, object],
    *,
    strategy: Any = "auto",
    jobs: int = 1,
    **options: Any,
) -> Best:
    """The best point of `function(**point)`, which is noisy if it also takes `rng`."""
    settings, exact = Settings(**options), not takes_rng(function)
    problem = settings.problem(Space.of(space, exact), exact)
    objective = BlackBox(function, problem.space, settings.seed)
    chosen = strategies.resolve(strategy).strategy
    with opened(Machinery(jobs=jobs)) as session:
        search = session.search(objective, problem, chosen, settings.seed, CAP)
        point, within, capped = session.run(search.run())
        final = session.run(session.estimate(objective, [point], FINAL_REPLICATIONS))
    estimates = objective.estimates(final.points[0], final.outputs[0], settings.confidence)
    named = problem.space.named(point)
    return Best(named, *estimates["value"], within, search.ledger.spent, capped)
