"""Maximising any function."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tuner import strategies
from tuner.errors import warn
from tuner.objective import Objective
from tuner.options import keywords
from tuner.session import opened
from tuner.settings import Machinery, Settings
from tuner.space import Array, Space
from tuner.usercode.plugins import Plugin

CAP = 10_000  # evaluations, where there is no budget
FINAL_REPLICATIONS = 30


@dataclass(frozen=True)
class Best:
    """`value` is exact, or comes from fresh replications and is good to `half_width`.

    `within` is the most by which any point of the grid is better, or None if that is unknown.
    `capped` says that the budget, or the cap on work, ended the search.
    """

    point: Mapping[str, Any]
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
    """A function of the variables by name. It is noisy if it also takes `rng`, or shows noise."""

    def __init__(
        self, function: Callable[..., float], space: Space, seed: int, exact: bool
    ) -> None:
        self.names, self.exact, self.key = space.names, exact, f"black box {exact}"
        self.plugins, self._seeded = (Plugin("", code=function),), takes_rng(function)
        self._function, self._space, self._seed = function, space, seed

    def measure(self, points: Array, replication: int) -> Array:
        return np.array([[self._value(point, replication)] for point in points])

    def describe(self, point: Array) -> str:
        return ", ".join(f"{name}={x!r}" for name, x in self._space.named(point).items())

    def _value(self, point: Array, replication: int) -> float:
        noise = {"rng": np.random.default_rng([self._seed, replication])} if self._seeded else {}
        value = self._function(**self._space.named(point), **noise)
        if (number := finite(value)) is None:
            raise ValueError(f"it returned {value!r}, which is not a finite number")
        return number


def finite(value: Any) -> float | None:
    """A number of any type, such as a Decimal or an array or tensor with no dimensions."""
    if isinstance(value, str | bytes | complex) or getattr(value, "shape", ()) != ():
        return None
    try:
        return number if math.isfinite(number := float(value)) else None
    except (TypeError, ValueError, OverflowError):
        return None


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
    problem, chosen = settings.problem(Space.of(space, exact), exact), strategies.resolve(strategy)
    objective = BlackBox(function, problem.space, settings.seed, exact)
    noisy = BlackBox(function, problem.space, settings.seed, False)
    with opened(Machinery(jobs=jobs)) as session:
        if not session.audit(lambda _: objective, problem.start).repeats and exact:
            problem = settings.problem(problem.space.coarse(), exact=False)
            objective = noisy = BlackBox(function, problem.space, settings.seed, False)
        elif exact and (settings.replications or 1) > 1:
            warn(
                "replications is ignored, since the function takes no rng and repeated itself at "
                "the start. If it has noise, let it take rng"
            )
        search = session.search(objective, problem, chosen.strategy, settings.seed, CAP)
        point, within, capped = session.run(search.run())
        if not session.confirm(search):
            objective, within = noisy, None
        final = session.run(session.estimate(objective, [point], FINAL_REPLICATIONS))
    estimates = objective.estimates(final.points[0], final.outputs[0], settings.confidence)
    named = problem.space.named(point)
    return Best(named, *estimates["value"], within, search.ledger.spent, capped)
