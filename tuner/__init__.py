"""Searching a space of numbers for the best value of a black box.

Only the names in `__all__`, and those of `tuner.testing`, are public.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from tuner import compat, strategies
from tuner.blackbox.definition import BlackBox
from tuner.blackbox.optimize import maximize, minimize
from tuner.errors import EvaluationError, InputError, StrategyError
from tuner.options import keywords
from tuner.protocol import Batch, Problem, Recommendation, Results
from tuner.run.result import Best
from tuner.settings import Settings
from tuner.space import Space

if TYPE_CHECKING:
    from tuner.sampler import StrategySampler

__all__ = [
    "Batch",
    "Best",
    "BlackBox",
    "EvaluationError",
    "InputError",
    "Problem",
    "Recommendation",
    "Results",
    "Space",
    "StrategyError",
    "as_sampler",
    "maximize",
    "minimize",
]

compat.restore_old_names()


@keywords(Settings)
def as_sampler(
    strategy: Any = "auto",
    space: Mapping[str, object] | None = None,
    *,
    noisy: bool = False,
    **options: Any,
) -> "StrategySampler":
    """An Optuna sampler that follows the strategy, and stops the study when that is done.

    Without a space, it learns one from the first trial.
    A noisy objective should seed itself from `trial.user_attrs["replication"]`.
    """
    from tuner.sampler import StrategySampler

    settings, grid = Settings(**options), None if space is None else Space.of(space, not noisy)
    return StrategySampler(strategies.resolve(strategy).strategy, grid, settings, noisy)
