"""A strategy as the sampler of a user's own Optuna study."""

import gc
import math
import threading
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from tuner.blackbox.tunable import CAP
from tuner.engine.relay import Answer, Answered, Relay, Request
from tuner.errors import InputError, warn
from tuner.protocol import Strategy
from tuner.session import Session
from tuner.settings import Settings
from tuner.space import Space, check_variable_count
from tuner.strategies.exhaustive import exhaustive
from tuner.variables import Logarithmic, LogarithmicInteger, Variable, variable_from

ATTEMPTS = 3  # at a point whose trials fail
MISSED = Answer(0.0, 1e6)  # by more than any other
PATIENCE, LEAST_WAIT = 3, 2.0  # for another thread's trial: times the longest so far, and seconds
REQUEST = "line_tuner:request"
NOTHING = Space((Variable("", 0, 0),))  # stands in until a space is learnt


class _Running(NamedTuple):
    request: Request
    thread: threading.Thread
    began: float
    mixed: bool = False  # whether some of its values were given before the space changed


def _on_a_log_scale(variable: Variable, exact: bool) -> Variable:
    """The same range in equal ratios, unless it has steps or choices of its own."""
    if type(variable) is not Variable or variable.low <= 0:
        return variable
    if variable.stepless:
        return Logarithmic.open(variable.name, variable.low, variable.high, exact)
    if variable.integer and variable.step == 1:
        return LogarithmicInteger(variable.name, variable.low, variable.high)
    return variable


class StrategySampler(BaseSampler):
    """Hands out the strategy's requests one trial at a time, and stops the study at their end.

    The study's trials answer the requests that they match, so a reloaded study resumes.
    Without a space, each parameter joins it once a trial that asked for it has ended. It has the
    range that the objective asks for now, whatever range the trials of a reloaded study had.
    """

    def __init__(
        self, strategy: Strategy, space: Space | None, settings: Settings, noisy: bool
    ) -> None:
        self._strategy, self._settings, self._noisy = strategy, settings, noisy
        self._learns, self._space = space is None, space or NOTHING
        self._longest = 0.0
        self._ranges: dict[str, BaseDistribution] = {}  # that the variables were learnt from
        self._forget(None)
        self._start()

    def __getstate__(self) -> dict[str, object]:
        """A strategy under way cannot be pickled, and is replayed against the answers."""
        live = ("_turn", "_running", "_study", "_relay", "_asked")
        return {name: value for name, value in vars(self).items() if name not in live}

    def __setstate__(self, state: dict[str, object]) -> None:
        self._ranges = {}  # which release 1.1 did not pickle
        vars(self).update(state)
        self._start()

    def _forget(self, study_name: str | None) -> None:
        self._study_name = study_name
        self._answers: dict[Request, Answer] = {}
        self._failures: Counter[Request] = Counter()
        self._read: set[int] = set()  # trials

    def _start(self) -> None:
        self._turn = threading.Condition()
        self._running: dict[int, _Running] = {}
        self._asked: dict[str, BaseDistribution] = {}  # by the objective, in this process
        self._study: Study | None = None
        self._replay()

    def _replay(self) -> None:
        settings, strategy = self._settings, self._strategy
        if self._space == NOTHING:
            settings, strategy = Settings(), exhaustive
        problem, session = settings.problem(self._space, not self._noisy), Session()
        problem = replace(problem, tie=0.0)
        search = session.search(Answered(problem), problem, strategy, settings.seed, CAP)
        search.check()
        self._relay = Relay(session.runner, search)

    @property
    def done(self) -> bool:
        return self._caught_up().done

    @property
    def best(self) -> Mapping[str, Any]:
        """The strategy's recommendation, which under noise need not be the luckiest trial."""
        point, _ = (search := self._caught_up().search).so_far()
        return {} if self._space == NOTHING else self._space.named(point or search.best)

    def _caught_up(self) -> Relay:
        with self._turn:
            # Optuna tells a sampler nothing of a study that was only loaded.
            owners = (x for x in gc.get_objects() if issubclass(type(x), Study))
            study = self._study or next((x for x in owners if vars(x).get("sampler") is self), None)
            if study:
                self._catch_up(study)
            self._relay.advance(self._answers)
            return self._relay

    def _catch_up(self, study: Study) -> None:
        if len(study.directions) > 1:
            raise InputError("a strategy maximises or minimises one value, not several")
        self._study, trials = study, study.get_trials(deepcopy=False)
        if study.study_name != self._study_name or len(trials) < len(self._read):
            self._forget(study.study_name)
            self._asked.clear()
            self._replay()
        latest: dict[str, BaseDistribution] = {}
        for trial in trials:
            if trial.number not in self._read and trial.state.is_finished():
                latest |= trial.distributions
        self._take_ranges(latest)
        for trial in trials:
            if trial.number not in self._read and trial.state.is_finished():
                self._learn(study, trial, trial.state, trial.values)
        self._relay.advance(self._answers)

    def _note_asked(self, name: str, distribution: BaseDistribution) -> None:
        """A space can be learnt only from an objective that keeps to its ranges."""
        earlier = self._asked.setdefault(name, distribution)
        if self._learns and earlier != distribution:
            raise InputError(
                f"the range of {name} changed from {earlier} to {distribution}. Ask for the same "
                "range in every trial, and prune the trials that are not allowed. To go on with "
                "another range, give the study a new sampler"
            )

    def _take_ranges(self, distributions: Mapping[str, BaseDistribution]) -> bool:
        """Learn variables and their ranges, and tell whether that changed the space.

        If so, the strategy begins anew, and the trials so far must be read again.
        """
        if not self._learns:
            return False
        known = () if self._space == NOTHING else self._space.variables
        variables = {variable.name: variable for variable in known}
        for name, distribution in distributions.items():
            current = self._asked.get(name, distribution)
            if self._ranges.get(name) != current:
                self._ranges[name] = current
                variables[name] = variable_from(name, current, not self._noisy)
        if tuple(variables.values()) == known:
            return False
        check_variable_count(len(variables))
        self._space = Space(tuple(variables.values()))
        self._running.clear()
        self._forget(self._study_name)
        self._replay()
        return True

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        with self._turn:
            self._catch_up(study)
            while not self._unclaimed() and (seconds := self._worth_waiting()) > 0:
                self._turn.wait(seconds)
            self._assign(study, trial)

    def _assign(self, study: Study, trial: FrozenTrial, mixed: bool = False) -> None:
        # With nothing new to give, it repeats a trial that may never be told.
        waiting = (request for request in self._relay.waiting if request not in self._answers)
        request = self._unclaimed() or next(waiting, Request(self._relay.search.best, 0))
        self._running[trial.number] = _Running(
            request, threading.current_thread(), time.monotonic(), mixed
        )
        study._storage.set_trial_system_attr(trial._trial_id, REQUEST, list(request.point))
        if self._noisy and "replication" not in trial.user_attrs:  # it may have been used already
            study._storage.set_trial_user_attr(trial._trial_id, "replication", request.replication)
            trial.user_attrs["replication"] = request.replication

    def _unclaimed(self) -> Request | None:
        claimed = {running.request for running in self._running.values()}
        free = (x for x in self._relay.waiting if x not in claimed and x not in self._answers)
        return next(free, None)

    def _worth_waiting(self) -> float:
        """Seconds for which another thread's trial may yet tell the strategy what it needs."""
        patience, now = max(LEAST_WAIT, PATIENCE * self._longest), time.monotonic()
        waits = (
            began + patience - now
            for request, thread, began, _ in self._running.values()
            if request in self._relay.waiting and request not in self._answers
            if thread.is_alive() and thread is not threading.current_thread()
        )
        return max(waits, default=0)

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
        self._note_asked(param_name, param_distribution)
        if param_name not in self._space.names and self._learns:
            alone = Space((variable_from(param_name, param_distribution, not self._noisy),))
            return alone.named(alone.middle())[param_name]
        if param_name not in self._space.names:
            raise InputError(f"the objective asks for {param_name!r}, which is not in the space")
        with self._turn:
            distributions = {param_name: param_distribution}
            if self._follow(param_name, param_distribution) or self._take_ranges(distributions):
                self._catch_up(study)
                self._running.pop(trial.number, None)
            if trial.number not in self._running:  # or it was asked for in another process
                self._assign(study, trial, mixed=True)
            value = self._space.named(self._running[trial.number].request.point)[param_name]
        with suppress(ValueError, TypeError):
            if param_distribution._contains(param_distribution.to_internal_repr(value)):
                return value
        raise InputError(
            f"{param_name}={value!r} is in the space but not in {param_distribution}. "
            'Give the space the same range and step, or list its values as {"choices": [...]}'
        )

    def _follow(self, name: str, distribution: BaseDistribution) -> bool:
        """Where the given space has a plain range, the objective's log scale holds."""
        if self._learns or not getattr(distribution, "log", False):
            return False
        variables = tuple(
            _on_a_log_scale(v, not self._noisy) if v.name == name else v
            for v in self._space.variables
        )
        if changed := variables != self._space.variables:
            self._space = replace(self._space, variables=variables)
            self._replay()
        return changed

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        with self._turn:
            for name, distribution in trial.distributions.items():
                self._asked.setdefault(name, distribution)  # Optuna itself fixes a single value
            if self._take_ranges(trial.distributions):
                self._catch_up(study)
            self._learn(study, trial, state, values)
            if running := self._running.pop(trial.number, None):
                self._longest = max(self._longest, time.monotonic() - running.began)
            self._turn.notify_all()
            self._relay.advance(self._answers)
        if self._relay.done and self._space != NOTHING:
            with suppress(RuntimeError):  # under ask and tell there is nothing to stop
                study.stop()

    def _learn(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._read.add(trial.number)
        for name, distribution in trial.distributions.items():
            self._follow(name, distribution)
        request, running = self._request_of(trial), self._running.get(trial.number)
        excused = "fixed_params" in trial.system_attrs or (running and running.mixed)
        if running and request != running.request and not excused:
            warn("trials do not take the values that the strategy gives; narrow its space to match")
            self._answers.setdefault(running.request, MISSED)
        if not request:
            return
        if state == TrialState.COMPLETE and values and math.isfinite(values[0]):
            sign = 1 if study.direction == StudyDirection.MAXIMIZE else -1
            answer = Answer(sign * values[0], max(trial.constraints.values(), default=0.0))
            earlier = self._answers.setdefault(request, answer)
            if not self._noisy and earlier != MISSED and not np.allclose(earlier, answer, 1e-9, 0):
                warn("the same point gave different values; give as_sampler noisy=True")
            return
        self._failures[request] += 1
        if state != TrialState.FAIL or self._failures[request] >= ATTEMPTS:
            self._answers.setdefault(request, MISSED)

    def _request_of(self, trial: FrozenTrial) -> Request | None:
        """An enqueued trial has its own parameters, which answer another request or none."""
        variables = self._space.variables
        asked = trial.system_attrs.get(REQUEST, ())
        asked = asked if len(asked) == len(variables) else self._relay.search.best
        try:
            row = [
                v.coordinate(trial.params[v.name]) if v.name in trial.params else x
                for v, x in zip(variables, asked, strict=True)
            ]
        except InputError:
            return None
        if not np.allclose(point := self._space.fine.point(row), row, rtol=1e-9, atol=0):
            return None
        return Request(point, trial.user_attrs.get("replication", 0))
