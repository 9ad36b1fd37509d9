"""`maximize` and `minimize`, which tune a user's function.

Their options are declared in `Settings` and `RunOptions`. Both signatures repeat them, so that an
editor can show them, and `tests/tuner/test_signatures.py` checks that they agree.
"""

import functools
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from tuner import session, strategies, warning_log
from tuner.blackbox.definition import BlackBox
from tuner.blackbox.problem import BlackBoxProblem
from tuner.blackbox.tunable import TunableBlackBox
from tuner.errors import InputError, unknown_name_message
from tuner.options import OptionGroup
from tuner.run.clock import Clock, checked_timeout
from tuner.run.driver import Run
from tuner.run.result import Best
from tuner.settings import ExecutionOptions, Progress, Settings, Start

F = TypeVar("F", bound=Callable[..., Best])

# Our keyword for each of Optuna's, to suggest to a user who comes from there.
OPTUNA_KEYWORDS = {
    "n_trials": "budget",
    "storage": "db",
    "study_name": "name",
    "n_jobs": "jobs",
    "sampler": "strategy",
    "catch": "on_error",
}
NOT_IN_COMMAND = ("jobs", "scheduler", "progress")  # a run can be repeated without these


@dataclass(frozen=True, kw_only=True)
class RunOptions(OptionGroup):
    """The options of a black box that `Settings` does not have. `maximize` describes each."""

    strategy: Any = "auto"
    targets: Mapping[str, Mapping[str, float]] | None = None
    where: Callable[..., object] | None = None
    timeout: float | None = None
    on_error: str = "raise"
    jobs: int = 1
    scheduler: str | None = None
    db: str | os.PathLike[str] | None = None
    name: str | None = None
    progress: Progress | None = None
    history: Any = None


def _explaining_unknown_keywords(optimizer: F) -> F:
    """Make an unknown keyword raise a `TypeError` that suggests one and lists them all."""

    @functools.wraps(optimizer)
    def checked(function: Callable[..., Any], space: Mapping[str, object], **options: Any) -> Best:
        known = [option.name for option in Settings.declared() + RunOptions.declared()]
        for name in options:
            if name not in known:
                raise TypeError(
                    unknown_name_message("keyword", name, known, meant=OPTUNA_KEYWORDS.get(name))
                )
        return optimizer(function, space, **options)

    return cast(F, checked)


@_explaining_unknown_keywords
def maximize(
    function: Callable[..., Any],
    space: Mapping[str, object],
    *,
    replications: int | None = None,
    budget: int | None = None,
    tolerance: float | None = None,
    confidence: float = 0.95,
    start: Start | None = None,
    seed: int = 0,
    strategy: Any = "auto",
    targets: Mapping[str, Mapping[str, float]] | None = None,
    where: Callable[..., object] | None = None,
    timeout: float | None = None,
    on_error: str = "raise",
    jobs: int = 1,
    scheduler: str | None = None,
    db: str | os.PathLike[str] | None = None,
    name: str | None = None,
    progress: Progress | None = None,
    history: Any = None,
) -> Best:
    """Find the point of a space at which a function, or its mean under noise, is highest.

    Ctrl-C ends the search, and returns the best point so far with a warning.

    Args:
        function: Is called with the variables by name, and returns a number, or a dict of "value"
            and other outputs. If it also takes `rng`, a NumPy `Generator`, it is noisy, and all
            points get the same `rng` within a replication (common random numbers).
        space: Each variable by name, as `(low, high)`, `(low, high, step)`, a fixed number,
            `{"low": 1e-5, "high": 0.1, "log": True}`, `{"choices": [...]}`, `(False, True)` or
            one of Optuna's distributions. A range is of integers if all its numbers are integers.
            A dict with a "size", and perhaps a "total", is a vector that comes as an array.
        replications: The replications of each point, or of a strategy's first stage. By default
            the strategy chooses.
        budget: The most calls of the search. The checks and the final estimate come on top.
            Without it the search ends when the strategy is done, or at 10,000 calls.
        tolerance: The optimality gap that is acceptable. By default it is 0.1% of the best value.
        confidence: The confidence level of bounds and intervals, from 0.5 to 0.999999.
        start: The point to start from, as a tuple or a dict, or "random". By default it is the
            middle of the space.
        seed: The seed of all random numbers.
        strategy: The name of a strategy, a plugin such as "file.py:name", or the strategy itself.
        targets: Constraints on the means of outputs, each with a "min", a "max" or both, such as
            `{"wait": {"max": 5}}`.
        where: A quick test of which points are allowed, such as `lambda s, S: s <= S`. Other
            points cost nothing, and never reach the function.
        timeout: The most seconds for the run, with its final estimate. A call that has begun in
            this process is not cut short.
        on_error: "raise" ends the run at a call that fails. "skip" records it and goes on.
        jobs: The number of local workers. With 1 the function runs in this process.
        scheduler: The address of a Dask cluster to run on.
        db: The path of a store that keeps every result, so that the same call resumes the run.
            By default nothing is stored.
        name: What to call the run. By default it is the function's name.
        progress: A function that is told the calls done, and those asked for so far.
        history: Earlier results of this function, which cost no budget: a frame with the variables
            and "value", a `Best`, or an Optuna study.

    Returns:
        The best point found, with its value, the confidence interval of that value, and a bound on
        the optimality gap if the strategy gives one.

    Raises:
        InputError: If the function, the space, the strategy or an option cannot be used.
        EvaluationError: If a call fails and `on_error` is "raise", or if no point gives a value.
        StrategyError: If the strategy raises, or breaks the protocol.
        StoreError: If the store cannot be written to.
        TypeError: If a keyword is unknown. The message suggests the one that may be meant.

    Example:
        >>> import tuner
        >>> def profit(price):
        ...     return price * (20 - price)
        >>> best = tuner.maximize(profit, {"price": (0, 20)})
        >>> best.point, best.value
        ({'price': 10}, 100.0)
    """
    options = {
        "replications": replications,
        "budget": budget,
        "tolerance": tolerance,
        "confidence": confidence,
        "start": start,
        "seed": seed,
        "strategy": strategy,
        "targets": targets,
        "where": where,
        "timeout": timeout,
        "on_error": on_error,
        "jobs": jobs,
        "scheduler": scheduler,
        "db": db,
        "name": name,
        "progress": progress,
        "history": history,
    }
    return _optimize("maximize", function, space, options)


@_explaining_unknown_keywords
def minimize(
    function: Callable[..., Any],
    space: Mapping[str, object],
    *,
    replications: int | None = None,
    budget: int | None = None,
    tolerance: float | None = None,
    confidence: float = 0.95,
    start: Start | None = None,
    seed: int = 0,
    strategy: Any = "auto",
    targets: Mapping[str, Mapping[str, float]] | None = None,
    where: Callable[..., object] | None = None,
    timeout: float | None = None,
    on_error: str = "raise",
    jobs: int = 1,
    scheduler: str | None = None,
    db: str | os.PathLike[str] | None = None,
    name: str | None = None,
    progress: Progress | None = None,
    history: Any = None,
) -> Best:
    """Find the point of a space at which a function, or its mean under noise, is lowest.

    Ctrl-C ends the search, and returns the best point so far with a warning.

    Args:
        function: Is called with the variables by name, and returns a number, or a dict of "value"
            and other outputs. If it also takes `rng`, a NumPy `Generator`, it is noisy, and all
            points get the same `rng` within a replication (common random numbers).
        space: Each variable by name, as `(low, high)`, `(low, high, step)`, a fixed number,
            `{"low": 1e-5, "high": 0.1, "log": True}`, `{"choices": [...]}`, `(False, True)` or
            one of Optuna's distributions. A range is of integers if all its numbers are integers.
            A dict with a "size", and perhaps a "total", is a vector that comes as an array.
        replications: The replications of each point, or of a strategy's first stage. By default
            the strategy chooses.
        budget: The most calls of the search. The checks and the final estimate come on top.
            Without it the search ends when the strategy is done, or at 10,000 calls.
        tolerance: The optimality gap that is acceptable. By default it is 0.1% of the best value.
        confidence: The confidence level of bounds and intervals, from 0.5 to 0.999999.
        start: The point to start from, as a tuple or a dict, or "random". By default it is the
            middle of the space.
        seed: The seed of all random numbers.
        strategy: The name of a strategy, a plugin such as "file.py:name", or the strategy itself.
        targets: Constraints on the means of outputs, each with a "min", a "max" or both, such as
            `{"wait": {"max": 5}}`.
        where: A quick test of which points are allowed, such as `lambda s, S: s <= S`. Other
            points cost nothing, and never reach the function.
        timeout: The most seconds for the run, with its final estimate. A call that has begun in
            this process is not cut short.
        on_error: "raise" ends the run at a call that fails. "skip" records it and goes on.
        jobs: The number of local workers. With 1 the function runs in this process.
        scheduler: The address of a Dask cluster to run on.
        db: The path of a store that keeps every result, so that the same call resumes the run.
            By default nothing is stored.
        name: What to call the run. By default it is the function's name.
        progress: A function that is told the calls done, and those asked for so far.
        history: Earlier results of this function, which cost no budget: a frame with the variables
            and "value", a `Best`, or an Optuna study.

    Returns:
        The best point found, with its value, the confidence interval of that value, and a bound on
        the optimality gap if the strategy gives one.

    Raises:
        InputError: If the function, the space, the strategy or an option cannot be used.
        EvaluationError: If a call fails and `on_error` is "raise", or if no point gives a value.
        StrategyError: If the strategy raises, or breaks the protocol.
        StoreError: If the store cannot be written to.
        TypeError: If a keyword is unknown. The message suggests the one that may be meant.

    Example:
        >>> import tuner
        >>> def cost(x, rng):
        ...     return (x - 3) ** 2 + 0.1 * rng.normal()
        >>> best = tuner.minimize(cost, {"x": (0, 9)}, strategy="exhaustive", replications=5)
        >>> best.point
        {'x': 3}
    """
    options = {
        "replications": replications,
        "budget": budget,
        "tolerance": tolerance,
        "confidence": confidence,
        "start": start,
        "seed": seed,
        "strategy": strategy,
        "targets": targets,
        "where": where,
        "timeout": timeout,
        "on_error": on_error,
        "jobs": jobs,
        "scheduler": scheduler,
        "db": db,
        "name": name,
        "progress": progress,
        "history": history,
    }
    return _optimize("minimize", function, space, options)


@warning_log.collected()
def _optimize(
    direction: str,
    function: Callable[..., Any],
    space: Mapping[str, object],
    options: Mapping[str, Any],
) -> Best:
    """Check the options and the black box, run the search, and return its answer."""
    run_options = RunOptions(**_options_of(RunOptions, options))
    clock = _started_clock(run_options.timeout)
    _check_progress_and_scheduler(run_options)
    settings = Settings(**_options_of(Settings, options))
    execution = ExecutionOptions(**_options_of(ExecutionOptions, options))
    box = BlackBox(
        function,
        space,
        direction=direction,
        targets=run_options.targets,
        where=run_options.where,
        name=run_options.name,
    )
    stored = run_options.db is not None
    problem = BlackBoxProblem(
        box, settings, stored, run_options.on_error, history=run_options.history
    )
    chosen = strategies.resolve(run_options.strategy)

    how_searched = [run_options.strategy, chosen.digest, run_options.timeout]
    identity = [problem.identity(), problem.fingerprint(how_searched)]
    head = session.head(direction, problem.name, identity)
    tunable = TunableBlackBox(problem, chosen)
    # A strategy that refuses the problem does so here, before a worker starts or a store is opened.
    tunable.search(session.Session()).check()

    run = Run(tunable, head, clock)
    inputs = {"command": _repeat_command(box, settings, run_options)}
    record, tried = session.run_and_record(
        head,
        inputs,
        execution,
        work=lambda opened: opened.run(run.job(opened)),
        so_far=lambda: head,
    )
    return tunable.best(record, inputs, tried)


def _options_of(group: type[OptionGroup], options: Mapping[str, Any]) -> dict[str, Any]:
    """Select the options that one group declares."""
    return {option.name: options[option.name] for option in group.declared()}


def _started_clock(timeout: float | None) -> Clock:
    """Check the timeout, and start counting it."""
    if timeout is None:
        return Clock(None)
    return Clock(checked_timeout("timeout", timeout))


def _check_progress_and_scheduler(options: RunOptions) -> None:
    if options.progress and not callable(options.progress):
        raise InputError(f"progress must be a function of two counts, not {options.progress!r:.60}")
    if options.scheduler and not isinstance(options.scheduler, str):
        raise InputError("scheduler must be an address; a Client has it as .scheduler.address")


def _repeat_command(box: BlackBox, *groups: OptionGroup) -> str:
    """Write the call that repeats a run, with the options that differ from their defaults."""
    keywords = []
    for group in groups:
        for option in group.declared():
            value = getattr(group, option.name)
            if option.name == "history" and value is not None:
                keywords.append("history=...")
                continue
            is_default = value is option.default or repr(value) == repr(option.default)
            if is_default or option.name in NOT_IN_COMMAND:
                continue
            if option.name == "db":
                value = os.fspath(value)
            keywords.append(f"{option.name}={_argument_text(value)}")
    arguments = [_argument_text(box.function), _argument_text(box.space), *keywords]
    return f"tuner.{box.direction}({', '.join(arguments)})"


def _argument_text(value: Any) -> str:
    """Write one argument for a reader: code by its name alone, and anything else by its repr."""
    name = None
    if callable(value):
        name = getattr(value, "__name__", "...")
    if name is None:
        return f"{value!r:.2000}"
    return name.replace("<lambda>", "lambda ...")
