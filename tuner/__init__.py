"""Simulation optimisation of any function over a space of numbers and choices.

`maximize` and `minimize` tune a black box, exact or noisy, and return a `Best`. `Optimizer` is
the same run, step by step. `as_sampler` offers the same strategies to an Optuna study. `Problem`,
`Space`, `Batch`, `Results` and `Recommendation` are for those who write a strategy. This package
knows nothing of production lines.

Only the names in `__all__`, and those of `tuner.testing`, are public.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from tuner import compat, strategies
from tuner.blackbox.definition import BlackBox
from tuner.blackbox.optimize import maximize, minimize
from tuner.blackbox.optimizer import Optimizer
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
    "Optimizer",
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
    """Make an Optuna sampler that follows a strategy, and stops the study when that is done.

    Args:
        strategy: The name of a strategy, a plugin such as "file.py:name", or the strategy itself.
        space: The range or the choices of each variable, as for `maximize`. Without it the
            sampler learns the space from the trials, of which the first gets the middle of each
            range.
        noisy: Whether the objective is random. If so, it should seed itself from
            `trial.user_attrs["replication"]`, and the answer is the sampler's `best`, since
            Optuna's best trial is only the luckiest.
        **options: Any of `budget`, `start`, `seed`, `replications`, `confidence` and `tolerance`,
            as for `maximize`.

    Returns:
        The sampler, to be given to `optuna.create_study`.

    Raises:
        InputError: If the strategy, the space or the value of an option cannot be used.
        TypeError: If a keyword is unknown.

    Example:
        >>> import optuna
        >>> import tuner
        >>> sampler = tuner.as_sampler("local", {"x": (0, 10)})
        >>> study = optuna.create_study(direction="minimize", sampler=sampler)
        >>> study.optimize(lambda trial: (trial.suggest_int("x", 0, 10) - 3) ** 2)
        >>> study.best_params
        {'x': 3}
    """
    from tuner.sampler import StrategySampler

    settings = Settings(**options)
    search_space = None
    if space is not None:
        search_space = Space.of(space, exact=not noisy)
    chosen = strategies.resolve(strategy)
    return StrategySampler(chosen.strategy, search_space, settings, noisy)
