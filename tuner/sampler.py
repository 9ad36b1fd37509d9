"""A strategy as the sampler of a user's own Optuna study.

A strategy wants to call the objective, while Optuna wants to call a sampler. The `AskTellSearch` of
an `Optimizer` joins them: it runs the strategy until that needs results, and lists what it needs as
*requests*, each a point and a replication. The sampler gives each new trial one request, and turns
each finished trial into the *answer* to one. A strategy is deterministic, so it can be restarted at
any time and replayed against the answers. That is how a reloaded study resumes, and how the space
can grow.
"""

import gc
import math
import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from tuner.blackbox.tunable import MAX_EVALUATIONS
from tuner.engine.relay import FIRST_EARLIER_REPLICATION, Answer, AskTellSearch, Request
from tuner.errors import InputError, warn
from tuner.objective import Objective, results_from_user_values
from tuner.protocol import Problem, Results, Strategy
from tuner.session import Session
from tuner.settings import Settings
from tuner.space import Array, Space, check_variable_count
from tuner.strategies.exhaustive import exhaustive
from tuner.variables import Logarithmic, LogarithmicInteger, Variable, variable_from

ATTEMPTS = 3  # trials of a point that keeps failing; more outlast more chance faults, at a cost
# A trial with no request to take waits for those of other threads, for this many times the longest
# trial so far. Waiting longer repeats fewer points, but idles longer behind a trial that hangs.
PATIENCE = 3
LEAST_WAIT_SECONDS = 2.0
# A request is handed out again once this many trials for each running one have ended after its own.
OVERTAKEN = 4
RELATIVE_ROUNDING = 1e-9  # numbers that differ by less count as the same
REQUEST_KEY = "line_tuner:request"  # the system attribute in which a trial keeps its point
PLACEHOLDER_SPACE = Space((Variable("", 0, 0),))  # stands in until a space is learnt


WORST_ANSWER = Answer(0.0, 1e6)  # for a point with no value: it misses a constraint by the most


class _ExternalObjective(Objective):
    """An objective that is never called, since its outputs are `Answer`s that come from outside."""

    key = "answered"

    def __init__(self, problem: Problem) -> None:
        self.names = problem.space.names
        self.exact = problem.exact

    def measure(self, points: Array, replication: int) -> Array:
        raise TypeError("its answers come from outside")

    def results(self, points: Array, outputs: Array) -> Results:
        value, excess = np.moveaxis(outputs, -1, 0)
        return results_from_user_values(value, -excess[..., None])


class _RunningTrial(NamedTuple):
    """A trial that has been given a request, and has not ended.

    Attributes:
        request: What it is to evaluate.
        thread: The thread that runs it.
        began: When it got the request, by `time.monotonic`.
        ended_before: How many trials had ended by then.
        mixed: Whether some of its values were given before the space changed.
    """

    request: Request
    thread: threading.Thread
    began: float
    ended_before: int
    mixed: bool = False


def _was_enqueued(trial: FrozenTrial) -> bool:
    return "fixed_params" in trial.system_attrs


def _on_a_log_scale(variable: Variable, exact: bool) -> Variable:
    """Return the same range in equal ratios, unless it has steps or choices of its own."""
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
        """Start the strategy on the space. With None, the space is learnt from the trials."""
        # Pickles hold the names of these attributes, and of those that `_forget_trials` sets.
        self._strategy = strategy
        self._settings = settings
        self._noisy = noisy
        self._learns = space is None
        self._space = space or PLACEHOLDER_SPACE
        self._longest = 0.0  # the seconds of the longest trial so far
        self._ranges: dict[str, BaseDistribution] = {}  # that the variables were learnt from
        self._forget_trials(study_name=None)
        self._start_in_this_process()

    def __getstate__(self) -> dict[str, object]:
        """Leave out what belongs to this process, such as the running strategy."""
        transient = ("_condition", "_running", "_study", "_relay", "_relayed", "_asked_ranges")
        return {name: value for name, value in vars(self).items() if name not in transient}

    def __setstate__(self, state: dict[str, object]) -> None:
        """Restore a pickled sampler, whose strategy is then replayed against the answers."""
        self._ranges = {}  # which release 1.1 did not pickle, nor the next
        self._added: set[Request] = set()
        vars(self).update(state)
        self._start_in_this_process()

    def _forget_trials(self, study_name: str | None) -> None:
        """Drop all that was read from trials, so that those of this study are read afresh."""
        self._study_name = study_name
        self._answers: dict[Request, Answer] = {}
        self._added = set()  # the requests that the user chose, which cost no budget
        self._failures: Counter[Request] = Counter()
        self._read: set[int] = set()  # the numbers of the trials that have been read

    def _start_in_this_process(self) -> None:
        """Set up the state that is not pickled."""
        self._condition = threading.Condition()  # guards the state, and signals a trial's end
        self._running: dict[int, _RunningTrial] = {}  # by the trial's number
        self._asked_ranges: dict[str, BaseDistribution] = {}  # by the objective, in this process
        self._study: Study | None = None
        self._restart_strategy()

    def _restart_strategy(self) -> None:
        """Begin the strategy anew on the present space. Advancing the relay then replays it."""
        settings = self._settings
        strategy = self._strategy
        if self._space == PLACEHOLDER_SPACE:
            settings = Settings()
            strategy = exhaustive
        problem = settings.problem(self._space, exact=not self._noisy)
        problem = replace(problem, tie=0.0)
        session = Session()
        search = session.search(
            _ExternalObjective(problem), problem, strategy, settings.seed, MAX_EVALUATIONS
        )
        search.check()
        self._relay = AskTellSearch(session.runner, search)
        self._relayed = 0  # of the answers

    def _took_another_path(self) -> bool:
        """Say whether the study's trials went on without the strategy's first batch.

        They are then of another strategy or release. They count against the budget, and the
        strategy is told them all before it begins.
        """
        given = self._answers.keys() - self._added
        if not (given and self._noisy) or self._added:
            return False
        first_batch = self._relay.waiting().keys()
        return bool(first_batch - given and len(given - first_batch) > len(first_batch))

    def _advance(self) -> None:
        """Give the relay the answers that are new to it, in the order in which they came."""
        if not self._relayed and self._took_another_path():
            self._restart_strategy()
            self._relay.search.ledger.charge(len(self._answers.keys() - self._added))
            for request, answer in self._answers.items():
                self._relay.tell(request, np.array(answer))
            self._relayed = len(self._answers)
        for request, answer in islice(self._answers.items(), self._relayed, None):
            if request not in self._added:
                self._relay.hand_out(request)
            self._relay.tell(request, np.array(answer))
            self._relayed += 1
        self._relay.waiting()

    @property
    def done(self) -> bool:
        """Whether the strategy has ended, given the study's trials so far."""
        return self._updated_relay().outcome is not None

    @property
    def best(self) -> Mapping[str, Any]:
        """The strategy's recommendation, which under noise need not be the luckiest trial."""
        search = self._updated_relay().search
        point, _ = search.best_so_far()
        if self._space == PLACEHOLDER_SPACE:
            return {}
        return self._space.named(point or search.best)

    def _updated_relay(self) -> AskTellSearch:
        """Return the relay, once it has been given the answers of all finished trials."""
        with self._condition:
            study = self._study or self._find_study()
            if study:
                self._catch_up(study)
            self._advance()
            return self._relay

    def _find_study(self) -> Study | None:
        """Look for the study that has this sampler: Optuna does not say, if it was only loaded."""
        for candidate in gc.get_objects():
            if issubclass(type(candidate), Study) and vars(candidate).get("sampler") is self:
                study: Study = candidate
                return study
        return None

    def _catch_up(self, study: Study) -> None:
        """Read the study's finished trials that are new, and advance the strategy by them."""
        if len(study.directions) > 1:
            raise InputError("a strategy maximises or minimises one value, not several")
        trials = study.get_trials(deepcopy=False)
        self._study = study
        is_another_study = study.study_name != self._study_name or len(trials) < len(self._read)
        if is_another_study:
            self._forget_trials(study.study_name)
            self._asked_ranges.clear()
            self._restart_strategy()
        latest_ranges: dict[str, BaseDistribution] = {}
        for trial in self._unread(trials):
            latest_ranges |= trial.distributions
        self._learn_ranges(latest_ranges)  # if the space changes, every trial is unread again
        for trial in self._unread(trials):
            self._read_trial(study, trial, trial.state, trial.values)
        self._advance()

    def _unread(self, trials: list[FrozenTrial]) -> Iterator[FrozenTrial]:
        """Yield the trials that have finished and have not been read."""
        for trial in trials:
            if trial.number not in self._read and trial.state.is_finished():
                yield trial

    def _note_asked_range(self, name: str, distribution: BaseDistribution) -> None:
        """Note the range that the objective asks for. To learn a space, it must not change."""
        earlier = self._asked_ranges.setdefault(name, distribution)
        if self._learns and earlier != distribution:
            raise InputError(
                f"the range of {name} changed from {earlier} to {distribution}. Ask for the same "
                "range in every trial, and prune the trials that are not allowed. To go on with "
                "another range, give the study a new sampler"
            )

    def _learn_ranges(self, distributions: Mapping[str, BaseDistribution]) -> bool:
        """Learn variables and their ranges, and tell whether that changed the space.

        If so, the strategy begins anew, and the trials so far must be read again.
        """
        if not self._learns:
            return False
        known = () if self._space == PLACEHOLDER_SPACE else self._space.variables
        variables = {variable.name: variable for variable in known}
        for name, distribution in distributions.items():
            current = self._asked_ranges.get(name, distribution)
            if self._ranges.get(name) != current:
                self._ranges[name] = current
                variables[name] = variable_from(name, current, exact=not self._noisy)
        learnt = tuple(variables.values())
        if learnt == known:
            return False
        check_variable_count(len(learnt))
        self._space = Space(learnt)
        self._running.clear()
        self._forget_trials(self._study_name)
        self._restart_strategy()
        return True

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        """Give a new trial a request, waiting for other threads' trials if none is free."""
        with self._condition:
            self._catch_up(study)
            while not self._unclaimed_request():
                seconds = self._seconds_worth_waiting()
                if seconds <= 0:
                    break
                self._condition.wait(seconds)
            self._assign_request(study, trial)

    def _assign_request(self, study: Study, trial: FrozenTrial, mixed: bool = False) -> None:
        """Choose what a trial is to evaluate, and note that in the study's storage."""
        request = self._unclaimed_request() or self._overtaken_request() or self._relay.spare()
        if not request:
            # Repeat a running trial, whose result may never be told, or else the best point.
            best = Request(self._relay.search.best, 0)
            request = next(self._unanswered_requests(), best)
        if not _was_enqueued(trial):
            self._relay.hand_out(request)
        thread = threading.current_thread()
        self._running[trial.number] = _RunningTrial(
            request, thread, time.monotonic(), len(self._read), mixed
        )
        storage = study._storage
        storage.set_trial_system_attr(trial._trial_id, REQUEST_KEY, list(request.point))
        if self._noisy and "replication" not in trial.user_attrs:  # it may have been used already
            storage.set_trial_user_attr(trial._trial_id, "replication", request.replication)
            trial.user_attrs["replication"] = request.replication

    def _unanswered_requests(self) -> Iterator[Request]:
        """Yield the requests that the strategy still waits for, in the order that it made them."""
        return (request for request in self._relay.waiting() if request not in self._answers)

    def _unclaimed_request(self) -> Request | None:
        """Return the first unanswered request that no running trial has, if there is one."""
        claimed = {running.request for running in self._running.values()}
        for request in self._unanswered_requests():
            if request not in claimed:
                return request
        return None

    def _overtaken_request(self) -> Request | None:
        """Return a request that the strategy waits for, and whose trials may never be told."""
        recent = len(self._read) - OVERTAKEN * len(self._running)
        alive = {own.request for own in self._running.values() if own.ended_before > recent}
        return next((own for own in self._unanswered_requests() if own not in alive), None)

    def _seconds_worth_waiting(self) -> float:
        """Return for how long another thread's trial may yet tell the strategy what it needs."""
        patience = max(LEAST_WAIT_SECONDS, PATIENCE * self._longest)
        now = time.monotonic()
        waits = []
        for request, thread, began, *_ in self._running.values():
            is_needed = request in self._relay.waiting() and request not in self._answers
            can_finish = thread.is_alive() and thread is not threading.current_thread()
            if is_needed and can_finish:
                waits.append(began + patience - now)
        return max(waits, default=0)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Decline relative sampling, in which Optuna silently replaces values out of range."""
        return {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, object]:
        """Return no values, since all come from `sample_independent`."""
        return {}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Return one parameter's value in the trial's request.

        A parameter that has not been learnt yet gets the middle of its range.

        Raises:
            InputError: If a given space lacks the parameter, if the objective's distribution lacks
                the value, or if a learnt range has changed.
        """
        self._note_asked_range(param_name, param_distribution)
        if param_name not in self._space.names:
            if not self._learns:
                raise InputError(
                    f"the objective asks for {param_name!r}, which is not in the space"
                )
            variable = variable_from(param_name, param_distribution, exact=not self._noisy)
            alone = Space((variable,))
            return alone.named(alone.middle())[param_name]
        value = self._requested_value(study, trial, param_name, param_distribution)
        with suppress(ValueError, TypeError):
            if param_distribution._contains(param_distribution.to_internal_repr(value)):
                return value
        raise InputError(
            f"{param_name}={value!r} is in the space but not in {param_distribution}. "
            'Give the space the same range and step, or list its values as {"choices": [...]}'
        )

    def _requested_value(
        self, study: Study, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> Any:
        """Look a variable up in the trial's request, which is renewed if the space changes."""
        with self._condition:
            if self._adopt_log_scale(name, distribution) or self._learn_ranges(
                {name: distribution}
            ):
                self._catch_up(study)
                self._running.pop(trial.number, None)
            # The space has changed, or the trial was begun in another process.
            if trial.number not in self._running:
                self._assign_request(study, trial, mixed=True)
            request = self._running[trial.number].request
            axis = self._space.names.index(name)
            return self._space.variables[axis].value(request.point[axis])

    def _adopt_log_scale(self, name: str, distribution: BaseDistribution) -> bool:
        """Give a plain range of a given space the objective's log scale, and tell if it changed."""
        if self._learns or not getattr(distribution, "log", False):
            return False
        variables = []
        for variable in self._space.variables:
            if variable.name == name:
                variable = _on_a_log_scale(variable, exact=not self._noisy)
            variables.append(variable)
        if tuple(variables) == self._space.variables:
            return False
        self._space = replace(self._space, variables=tuple(variables))
        self._restart_strategy()
        return True

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Pass a trial's result on to the strategy, and stop the study if the strategy is done."""
        with self._condition:
            # Optuna itself fixes a parameter that has a single value, without asking the sampler.
            for name, distribution in trial.distributions.items():
                self._asked_ranges.setdefault(name, distribution)
            if self._learn_ranges(trial.distributions):
                self._catch_up(study)
            self._read_trial(study, trial, state, values)
            running = self._running.pop(trial.number, None)
            if running:
                self._longest = max(self._longest, time.monotonic() - running.began)
            self._condition.notify_all()
            self._advance()
        if self._relay.outcome and self._space != PLACEHOLDER_SPACE:
            with suppress(RuntimeError):  # under ask and tell there is nothing to stop
                study.stop()

    def _read_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Turn a finished trial into the answer to the request that it matches, if any."""
        self._read.add(trial.number)
        for name, distribution in trial.distributions.items():
            self._adopt_log_scale(name, distribution)
        request = self._matching_request(trial)
        self._check_request_was_followed(trial, request)
        if not request:
            return
        was_added = REQUEST_KEY not in trial.system_attrs or _was_enqueued(trial)
        if was_added and request not in self._answers:
            self._added.add(request)
        if state == TrialState.COMPLETE and values and math.isfinite(values[0]):
            sign = 1 if study.direction == StudyDirection.MAXIMIZE else -1
            worst_violation = max(trial.constraints.values(), default=0.0)
            self._note_answer(request, Answer(sign * values[0], worst_violation))
            return
        self._failures[request] += 1
        will_retry = state == TrialState.FAIL and self._failures[request] < ATTEMPTS
        if not will_retry:
            self._answers.setdefault(request, WORST_ANSWER)

    def _check_request_was_followed(self, trial: FrozenTrial, evaluated: Request | None) -> None:
        """Warn if a trial took other values than it was given, and give its request up."""
        running = self._running.get(trial.number)
        if not running or evaluated == running.request:
            return
        if not (_was_enqueued(trial) or running.mixed):
            warn("trials do not take the values that the strategy gives; narrow its space to match")
            self._answers.setdefault(running.request, WORST_ANSWER)

    def _note_answer(self, request: Request, answer: Answer) -> None:
        """Keep the first answer to a request, and warn if an exact objective contradicts it."""
        first = self._answers.setdefault(request, answer)
        if self._noisy or first == WORST_ANSWER:
            return
        if not np.allclose(first, answer, rtol=RELATIVE_ROUNDING, atol=0):
            warn("the same point gave different values; give as_sampler noisy=True")

    def _matching_request(self, trial: FrozenTrial) -> Request | None:
        """Return the request that a trial's parameters answer, or None if they are off the space.

        An enqueued trial has parameters of its own, so this need not be the request that it was
        given. A variable that the trial never asked for counts as having the value it was offered.
        """
        variables = self._space.variables
        offered = trial.system_attrs.get(REQUEST_KEY, ())
        if len(offered) != len(variables):
            offered = self._relay.search.best
        row = list(offered)
        for axis, variable in enumerate(variables):
            if variable.name in trial.params:
                try:
                    row[axis] = variable.encode(trial.params[variable.name])
                except InputError:
                    return None
        point = self._space.fine.point(row)
        if not np.allclose(point, row, rtol=RELATIVE_ROUNDING, atol=0):
            return None
        if not self._noisy:
            return Request(point, 0)
        # A trial that was added shares its random numbers with no other.
        own_replication = FIRST_EARLIER_REPLICATION + trial.number
        return Request(point, trial.user_attrs.get("replication", own_replication))
