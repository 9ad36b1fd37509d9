"""The ways in: `maximize` and `minimize`."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from tuner import session, strategies, warning_log
from tuner.blackbox.definition import BlackBox
from tuner.blackbox.finished import FinishedSearch
from tuner.blackbox.problem import BlackBoxProblem
from tuner.blackbox.tunable import TunableBlackBox
from tuner.errors import InputError, unknown
from tuner.options import Declarations, keywords
from tuner.run.clock import Clock, checked_timeout
from tuner.run.driver import Run
from tuner.run.result import Best
from tuner.settings import ExecutionOptions, Progress, Settings
from tuner.variables import Choices

OPTUNAS = {
    "n_trials": "budget",
    "storage": "db",
    "study_name": "name",
    "n_jobs": "jobs",
    "sampler": "strategy",
    "catch": "on_error",
}


@dataclass(frozen=True, kw_only=True)
class RunOptions(Declarations):
    """The keywords that `Settings` does not have."""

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


@keywords(Settings, RunOptions)
def maximize(function: Callable[..., Any], space: Mapping[str, object], **options: Any) -> Best:
    """The best point of `function(**point)`, which is noisy if it also takes `rng`."""
    return _optimize("maximize", function, space, options)


@keywords(Settings, RunOptions)
def minimize(function: Callable[..., Any], space: Mapping[str, object], **options: Any) -> Best:
    """As `maximize`, for the lowest value."""
    return _optimize("minimize", function, space, options)


@warning_log.collected()
def _optimize(
    direction: str,
    function: Callable[..., Any],
    space: Mapping[str, object],
    options: dict[str, Any],
) -> Best:
    known = [x.name for group in (Settings, RunOptions) for x in group.declared()]
    for name in (name for name in options if name not in known):
        raise TypeError(unknown("keyword", name, known, meant=OPTUNAS.get(name)))
    own = RunOptions(**{x.name: options.pop(x.name, x.default) for x in RunOptions.declared()})
    timeout, stored = own.timeout, own.db is not None
    clock = Clock(None if timeout is None else checked_timeout("timeout", timeout))
    if own.progress and not callable(own.progress):
        raise InputError(f"progress must be a function of two counts, not {own.progress!r:.60}")
    if own.scheduler and not isinstance(own.scheduler, str):
        raise InputError("scheduler must be an address; a Client has it as .scheduler.address")
    settings = Settings(**options)
    machinery = ExecutionOptions(
        jobs=own.jobs, scheduler=own.scheduler, db=own.db, progress=own.progress
    )
    box = BlackBox(
        function, space, direction=direction, targets=own.targets, where=own.where, name=own.name
    )
    posed, chosen = (
        BlackBoxProblem(box, settings, stored, own.on_error),
        strategies.resolve(own.strategy),
    )
    code = [own.strategy, chosen.digest, timeout]
    head = session.head(direction, posed.name, [posed.identity(), posed.mark(code)])
    tunable = TunableBlackBox(posed, chosen)
    tunable.search(session.Session()).check()
    run = Run(tunable, head, clock)
    inputs = {"command": _call(direction, box, settings, own)}
    record, tried = session.recorded(
        head, inputs, machinery, lambda at: at.run(run.job(at)), lambda: head
    )
    choices = {v.name: v.choices for v in posed.space.variables if isinstance(v, Choices)}
    finished = FinishedSearch(record, inputs, tried, choices=choices)
    return Best.of(finished, posed.space.named(tunable.answer))


def _call(direction: str, box: BlackBox, *groups: Declarations) -> str:
    """For a reader: code is only named."""

    def written(value: Any) -> str:
        name = getattr(value, "__name__", "...") if callable(value) else None
        return f"{value!r:.2000}" if name is None else name.replace("<lambda>", "lambda ...")

    words = [
        f"{x.name}={written(os.fspath(value) if x.name == 'db' else value)}"
        for group in groups
        for x in group.declared()
        if (value := getattr(group, x.name)) is not x.default and repr(value) != repr(x.default)
        if x.name not in ("jobs", "scheduler", "progress")
    ]
    return f"tuner.{direction}({', '.join([written(box.function), written(box.space), *words])})"
