"""One strategy's run in a comparison. A small one goes to a worker whole.

With a fast evaluator the time is in the strategy and not in the evaluations, so sharing out only
those would leave the workers idle.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from tuner.engine.runner import Job
from tuner.engine.search import Search
from tuner.errors import EvaluationError, InputError, StrategyError
from tuner.objective import Objective
from tuner.protocol import Problem
from tuner.session import Session
from tuner.space import Array, Point
from tuner.strategies import ChosenStrategy, NamedStrategy
from tuner.usercode import sources
from tuner.usercode.changes import PluginFingerprint

LONGEST = 5.0  # nominal seconds of a run that goes whole, and so is lost whole in a kill


class MacroreplicationResult(NamedTuple):
    spent: int
    seconds: float
    curve: list[tuple[int, Point]]
    capped: bool = False
    error: str | None = None


@dataclass(frozen=True, eq=False)
class Macroreplication:
    study: str
    chosen: ChosenStrategy
    repeat: int
    seed: int
    objective: Callable[[int], Objective]  # for a seed
    problem: Problem

    def search(self, session: Session) -> Search:
        return session.search(
            self.objective(self.seed), self.problem, self.chosen.strategy, self.seed
        )

    def play(self, session: Session) -> Job[MacroreplicationResult]:
        """With the strategy in this process."""
        search, capped, error = self.search(session), False, None
        try:
            capped = (yield from search.run()).capped
        except (StrategyError, InputError) as failure:
            error = str(failure)
        seconds = search.ledger.seconds + search.thinking
        return MacroreplicationResult(
            search.ledger.spent, seconds, [] if error else search.curve, capped, error
        )

    def send(
        self, session: Session, contest: str, seconds: float
    ) -> Job[MacroreplicationResult | None]:
        """On a worker, or from the store. None if it is to be played here instead."""
        # Code given directly may depend on the caller's state, or change it.
        if (
            not self.problem.fast
            or seconds > LONGEST
            or not isinstance(self.chosen.strategy, NamedStrategy)
        ):
            return None
        start = np.array([self.problem.start], float)
        whole = _Whole(self, contest, seconds)
        ((row,),) = yield from session.runner.outputs(
            whole, start, range(self.repeat, self.repeat + 1)
        )
        if len(row) == 1:
            return None
        (spent, seconds, capped), steps = row[:3].tolist(), row[3:].reshape(-1, 1 + start.shape[1])
        curve = [(int(step[0]), self.problem.space.typed(step[1:])) for step in steps]
        return MacroreplicationResult(int(spent), seconds, curve, bool(capped))


class _Whole(Objective):
    """A run as one evaluation, so that it is shared out, tried again and stored like any other."""

    exact = True

    def __init__(self, entry: Macroreplication, contest: str, seconds: float) -> None:
        self._entry, self._seconds, self.names = entry, seconds, entry.problem.space.names
        strategy, objective = entry.chosen.strategy, entry.objective(entry.seed)
        assert isinstance(strategy, NamedStrategy)
        self.plugins = tuple(x for x in (strategy.plugin, *objective.plugins) if x.is_foreign)
        plugin = strategy.plugin
        code = PluginFingerprint(plugin).fingerprint if plugin.is_foreign else plugin.module
        parts = (contest, objective.key, code, strategy.options, entry.repeat, _code())
        self.key = hashlib.sha256(repr(parts).encode()).hexdigest()

    def measure(self, points: Array, replication: int) -> Array:
        """A lone 0 stands for a fault, which the parent then meets and reports for itself."""
        session = Session()
        try:
            played = session.run(self._entry.play(session))
        except EvaluationError:
            return np.zeros((1, 1))
        if played.error:
            return np.zeros((1, 1))
        curve = [x for spent, point in played.curve for x in (spent, *point)]
        return np.array([[played.spent, played.seconds, played.capped, *curve]], float)

    def seconds(self, points: Array) -> Array:
        return np.full(1, self._seconds)

    def describe(self, point: Array) -> str:
        entry = self._entry
        return f"repeat {entry.repeat} of {entry.chosen.label} on {entry.study}"


@cache
def _code() -> tuple[str, ...]:
    """A stored run is not replayed, so it must not outlive the code that made it."""
    from importlib.metadata import version

    return sources.own_digest(), version("optuna"), np.__version__
