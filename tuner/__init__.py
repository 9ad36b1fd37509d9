"""Searching a space of numbers for the best value of a black box.

Only the names in `__all__`, and those of `tuner.testing`, are public.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from tuner import settings, strategies
from tuner.blackbox import Best, maximize
from tuner.errors import EvaluationError, InputError, StrategyError
from tuner.protocol import Batch, Problem, Recommendation, Results
from tuner.settings import Start
from tuner.space import Space

if TYPE_CHECKING:
    from tuner.sampler import StrategySampler

__all__ = [
    "Batch",
    "Best",
    "EvaluationError",
    "InputError",
    "Problem",
    "Recommendation",
    "Results",
    "Space",
    "StrategyError",
    "as_sampler",
    "maximize",
]


def as_sampler(
    strategy: Any,
    space: Mapping[str, Any],
    *,
    noisy: bool = False,
    budget: int | None = None,
    replications: int | None = None,
    tolerance: float | None = None,
    confidence: float = 0.95,
    start: Start = "middle",
    seed: int = 0,
) -> "StrategySampler":
    """An Optuna sampler that follows the strategy, and stops the study when that is done.

    A noisy objective should seed itself from `trial.user_attrs["replication"]`.
    """
    from tuner.sampler import StrategySampler

    options = (budget, replications, tolerance, confidence, start, seed)
    problem = settings.pose(Space.of(space, not noisy), not noisy, *options)
    return StrategySampler(problem, strategies.resolve(strategy).strategy, seed)
