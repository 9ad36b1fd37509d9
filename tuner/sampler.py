"""A strategy as the sampler of a user's own Optuna study."""

import math
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from tuner.blackbox import CAP
from tuner.engine.memo import Block
from tuner.errors import InputError
from tuner.objective import Objective
from tuner.protocol import Problem, Results, Strategy
from tuner.session import Session
from tuner.space import Array, Point

Request = tuple[Point, int]  # with its replication
VALUE, CONSTRAINT = range(2)


class _Trials(Objective):
    """Outputs are a trial's value and its worst constraint; they come from the study."""

    key = "trials"

    def __init__(self, problem: Problem) -> None:
        self.names, self.exact = problem.space.names, problem.exact

    def measure(self, points: Array, replication: int) -> Array:
        raise TypeError("Optuna runs the objective")

    def results(self, points: Array, outputs: Array) -> Results:
        return Results(outputs[..., VALUE], -outputs[..., [CONSTRAINT]])


class StrategySampler(BaseSampler):
    """Hands out the strategy's requests one trial at a time, and stops the study at their end.

    Trials already in the study answer the requests that they match, so a reloaded study resumes.
    """

    def __init__(self, problem: Problem, strategy: Strategy, seed: int) -> None:
        objective, session = _Trials(problem), Session()
        self._space, self._memo = problem.space, session.runner.memo(objective)
        self._search = session.search(objective, problem, strategy, seed, CAP)
        self._search.check()
        self._job, self._lock = self._search.run(), threading.RLock()
        self._waiting: deque[Request] = deque()
        self._given: dict[int, Request] = {}
        self._answers: dict[Request, list[float]] = {}
        self._resumed = self.done = False

    @property
    def best(self) -> dict[str, float]:
        """The strategy's recommendation, which under noise need not be the luckiest trial."""
        return self._space.named(self._search.best)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        with self._lock:
            if len(study.directions) > 1:
                raise InputError("a strategy maximises or minimises one value, not several")
            if not self._resumed:
                self._resumed = True
                for earlier in study.get_trials(False, (TrialState.COMPLETE, TrialState.PRUNED)):
                    self._learn(study, earlier, earlier.state, earlier.values)
            self._advance()
            # A sampler cannot make a trial wait, so with nothing new to give it repeats a point.
            running = self._given.values()
            free = (request for request in self._waiting if request not in running)
            request = next(free, self._waiting[0] if self._waiting else (self._search.best, 0))
            self._given[trial.number] = request
            if not self._search.problem.exact:
                study._storage.set_trial_user_attr(trial._trial_id, "replication", request[1])
                trial.user_attrs["replication"] = request[1]

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        return {}  # relative values that are out of range would be replaced in silence

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, object]:
        return {}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        if param_name not in self._space.names:
            raise InputError(f"the objective asks for {param_name!r}, which is not in the space")
        value = self._given[trial.number][0][self._space.names.index(param_name)]
        if not param_distribution._contains(param_distribution.to_internal_repr(value)):
            raise InputError(
                f"{param_name}={value} is in the space but not in {param_distribution}"
            )
        return value

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        with self._lock:
            self._learn(study, trial, state, values)
            self._given.pop(trial.number, None)
            self._advance()
        if self.done:
            with suppress(RuntimeError):  # under ask and tell there is nothing to stop
                study.stop()

    def _learn(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        # An enqueued trial has its own parameters, which answer another request or none.
        given = self._given.get(trial.number, (self._search.best, 0))[0]
        named = dict(zip(self._space.names, given, strict=True)) | trial.params
        row = [named[name] for name in self._space.names]
        if not np.allclose(point := self._space.point(row), row, rtol=1e-9, atol=0):
            return
        answer = [0.0, 1e6]  # a failed or pruned trial misses by more than any other
        if state == TrialState.COMPLETE and values and math.isfinite(values[0]):
            sign = 1 if study.direction == StudyDirection.MAXIMIZE else -1
            answer = [sign * values[0], max(trial.constraints.values(), default=0.0)]
        self._answers.setdefault((point, trial.user_attrs.get("replication", 0)), answer)

    def _advance(self) -> None:
        while not self.done:
            while self._waiting and self._waiting[0] in self._answers:
                point, replication = request = self._waiting.popleft()
                outputs = np.array([self._answers[request]])
                self._memo.fill(Block(replication, np.array([point], float), outputs, 0.0))
            if self._waiting:
                return
            tasks = next(self._job, None)
            self.done = tasks is None
            for task in tasks or ():
                points = [self._space.point(row) for row in task.points]
                self._waiting += [(point, n) for point in points for n in task.replications]
