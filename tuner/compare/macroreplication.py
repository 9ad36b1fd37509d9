"""A macroreplication: one run of one strategy on one problem of a comparison.

Usually the strategy runs in this process, and only its evaluations go to the workers. With a fast
evaluator the time is in the strategy, and that would leave the workers idle. So a short run is sent
to a worker whole, dressed as a single evaluation of an objective. Its result comes back as one row:

    spent, seconds, capped, and then for each step of its curve: spent, and the point's values.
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
from tuner.space import Array, Point, Space
from tuner.strategies import ChosenStrategy, NamedStrategy
from tuner.usercode import sources
from tuner.usercode.changes import PluginFingerprint

# The nominal seconds of the longest run that is sent whole. Such a run is stored only when it ends,
# so more would lose more work if the process is killed.
MOST_SECONDS_ON_WORKER = 5.0


class MacroreplicationResult(NamedTuple):
    """What one run did, before its recommendations are scored.

    Attributes:
        spent: The evaluations that it used.
        seconds: The time of those evaluations and of the strategy's own work.
        curve: Pairs of the evaluations spent and the point recommended from then on. It is empty
            if the run failed.
        capped: Whether the budget ended the run.
        error: The message of a run that failed.
    """

    spent: int
    seconds: float
    curve: list[tuple[int, Point]]
    capped: bool = False
    error: str | None = None


@dataclass(frozen=True, eq=False)
class Macroreplication:
    """One run that is yet to be made.

    Attributes:
        study: The name of the problem.
        chosen: The strategy.
        repeat: The number of the macroreplication, from 0.
        seed: The seed of the strategy and of the simulation.
        objective: Makes the objective for a seed.
        problem: What the strategy is told, with this run's start.
    """

    study: str
    chosen: ChosenStrategy
    repeat: int
    seed: int
    objective: Callable[[int], Objective]
    problem: Problem

    def search(self, session: Session) -> Search:
        """Return this run's search in a session, not yet started."""
        objective = self.objective(self.seed)
        return session.search(objective, self.problem, self.chosen.strategy, self.seed)

    def run_here(self, session: Session) -> Job[MacroreplicationResult]:
        """Run the strategy in this process. If it fails, the result holds its error."""
        search = self.search(session)
        capped = False
        error = None
        try:
            answer = yield from search.run()
            capped = answer.capped
        except (StrategyError, InputError) as failure:
            error = str(failure)
        return MacroreplicationResult(
            spent=search.ledger.spent,
            seconds=search.ledger.seconds + search.strategy_seconds,
            curve=[] if error else search.progress_curve,
            capped=capped,
            error=error,
        )

    def run_on_worker(
        self, session: Session, experiment_key: str, seconds: float
    ) -> Job[MacroreplicationResult | None]:
        """Have a worker make the whole run, or take its result from the store.

        Args:
            session: The workers and the store.
            experiment_key: Identifies all that decides the run, but for its strategy and repeat.
            seconds: The most nominal seconds that the run can take.

        Returns:
            The result, or None if the run is not fit to be sent or met a fault. The caller should
            then use `run_here`.
        """
        is_short = self.problem.fast and seconds <= MOST_SECONDS_ON_WORKER
        # Code given directly may depend on the caller's state, or change it.
        can_be_sent = isinstance(self.chosen.strategy, NamedStrategy)
        if not (is_short and can_be_sent):
            return None
        objective = _RunAsObjective(self, experiment_key, seconds)
        start = np.array([self.problem.start], float)
        this_repeat = range(self.repeat, self.repeat + 1)
        ((row,),) = yield from session.runner.outputs(objective, start, this_repeat)
        return _decode(row, self.problem.space)


class _RunAsObjective(Objective):
    """A run as one evaluation, so that it is shared out, tried again and stored like any other."""

    exact = True

    def __init__(self, run: Macroreplication, experiment_key: str, seconds: float) -> None:
        self._run = run
        self._seconds = seconds
        self.names = run.problem.space.names

        strategy = run.chosen.strategy
        assert isinstance(strategy, NamedStrategy)
        objective = run.objective(run.seed)
        plugins = (strategy.plugin, *objective.plugins)
        self.plugins = tuple(plugin for plugin in plugins if plugin.is_user_code)

        identity = (
            experiment_key,
            objective.key,
            _code_identity(strategy),
            strategy.options,
            run.repeat,
            _library_versions(),
        )
        self.key = hashlib.sha256(repr(identity).encode()).hexdigest()

    def measure(self, points: Array, replication: int) -> Array:
        """Make the run, and return its result as the only row.

        A lone 0 stands for a fault, which the parent then meets and reports for itself.
        """
        fault = np.zeros((1, 1))
        session = Session()
        try:
            result = session.run(self._run.run_here(session))
        except EvaluationError:
            return fault
        if result.error:
            return fault
        return _encode(result)[None]

    def seconds(self, points: Array) -> Array:
        """Return the nominal seconds of the run, as an array of one."""
        return np.full(1, self._seconds)

    def describe(self, point: Array) -> str:
        """Name the run, for a message."""
        run = self._run
        return f"repeat {run.repeat} of {run.chosen.label} on {run.study}"


def _encode(result: MacroreplicationResult) -> Array:
    """Return the result of a run that did not fail as the row of the module's docstring."""
    row = [result.spent, result.seconds, result.capped]
    for spent, point in result.curve:
        row += [spent, *point]
    return np.array(row, float)


def _decode(row: Array, space: Space) -> MacroreplicationResult | None:
    """Return the result that `_encode` made this row of, or None if it stands for a fault."""
    if len(row) == 1:
        return None
    spent, seconds, capped = row[:3].tolist()
    steps = row[3:].reshape(-1, 1 + len(space.names))
    curve = [(int(step[0]), space.row_as_point(step[1:])) for step in steps]
    return MacroreplicationResult(int(spent), seconds, curve, bool(capped))


def _code_identity(strategy: NamedStrategy) -> object:
    """Return the fingerprint of a user's strategy, or the module of a built-in one."""
    if strategy.plugin.is_user_code:
        return PluginFingerprint(strategy.plugin).fingerprint
    return strategy.plugin.module


@cache
def _library_versions() -> tuple[str, ...]:
    """Identify this package, Optuna and NumPy.

    A stored run is not replayed, so it must not outlive the code that made it.
    """
    from importlib.metadata import version

    return sources.line_tuner_digest(), version("optuna"), np.__version__
