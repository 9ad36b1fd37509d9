"""A user's function as an `Objective`: calling it, and making results of what it returned.

Each call becomes a row of numbers, as `rows` lays it out. Column 0 is the value, which is NaN if
the call failed. `tuner.objective` gives the shapes of the arrays.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from tuner import targets
from tuner.blackbox import rows
from tuner.blackbox.copies import private_copy
from tuner.errors import EvaluationError, InputError, describe_error, unknown_name_message
from tuner.inference import clopper_pearson_interval
from tuner.objective import Objective, results_from_user_values
from tuner.protocol import FAILED, Results
from tuner.space import Array, Mask, Space
from tuner.usercode.function import CallOutputs, UserFunction, require_numbers, sorted_outputs
from tuner.usercode.plugins import Plugin

NO_NUMBER = "ValueError: it returned "  # begins the error of a call whose output was no number


def check_arguments(function: Callable[..., object], names: Sequence[str], role: str) -> None:
    """Refuse a function that cannot be called with the variables by name.

    `role` is what the message calls the function.
    """
    adapted = UserFunction(function)
    objection = adapted.signature_error(names)
    if not objection:
        return
    wanted = f"the variables by name ({', '.join(names):.200})"
    if "trial" in adapted.names:
        wanted += ", and no Optuna trial"
    raise InputError(f"{role} must take {wanted}: {objection}")


@dataclass(eq=False)
class FunctionObjective(Objective):
    """A function of the variables by name, which is also given `rng` if it takes that.

    Attributes:
        function: The user's function. It returns a number, or a dict of "value" and other outputs.
        space: The variables, which turn a point into the function's keywords.
        key: What its outputs are stored under.
        exact: Whether it is free of noise.
        seed: The seed from which each replication's `rng` is made.
        sign: 1 to maximise, and -1 to minimise.
        limits: The user's targets.
        skips_errors: Whether a call that fails is recorded, and not raised.
        pace: The nominal seconds of a call.
        role: What messages call the function.
        binary_outputs: The outputs that are 0 or 1 at random, whose means are probabilities.
        name: The black box's name, if the user gave one.
    """

    function: Callable[..., Any]
    space: Space
    key: str
    exact: bool
    seed: int = 0
    sign: int = 1
    limits: tuple[targets.Limit, ...] = ()
    skips_errors: bool = False
    pace: float = 1.0
    role: str = "the function"
    binary_outputs: tuple[str, ...] = ()
    name: str = ""

    def __post_init__(self) -> None:
        """Fill in the rest of what an `Objective` declares."""
        self.names = self.space.names
        self.plugins = (Plugin("", code=self.function, name=self.name),)
        self._adapted = UserFunction(self.function)
        self.space = Space(
            self.space.variables, vectors=self.space.vectors
        )  # without `where`, for workers

    def measure(self, points: Array, replication: int) -> Array:
        """Call the function at each point, and pad the rows with NaN to one width."""
        point_rows = [self._measure_point(point, replication) for point in points]
        width = max(map(len, point_rows))
        for row in point_rows:
            row += [math.nan] * (width - len(row))
        return np.array(point_rows)

    def _measure_point(self, point: Array, replication: int) -> list[float]:
        """Return the row of one call, which records its error if it fails and is to be skipped."""
        try:
            return self._checked_row(self._call(point, replication))
        except (Exception, SystemExit) as error:
            if not self.skips_errors:
                raise
            return rows.of_error(describe_error(error))

    def _call(self, point: Array, replication: int) -> CallOutputs:
        return self._adapted.call(self.arguments(point), self.seed, replication, "value")

    def arguments(self, point: Array) -> dict[str, Any]:
        """Return the keywords of a call, with its own copy of any choice that it could change."""
        return {name: private_copy(value) for name, value in self.space.arguments(point).items()}

    def row_of_result(self, result: Any) -> Array:
        """Make the row of a call that was made elsewhere. None, NaN or an exception is a failure.

        Raises:
            InputError: If the result has another form, or lacks the output of a target.
        """
        if isinstance(result, BaseException):
            return self.skipped_row(describe_error(result))
        returned = sorted_outputs(result, "value")
        for name in dict.fromkeys(["value", *self._target_names]):
            if name in returned.numbers:
                continue
            if name not in returned.others:
                given = [*returned.numbers, *returned.others]
                raise InputError(f"the result has no {name!r}, only {given!r:.200}")
            other = returned.others[name]
            if other is None or isinstance(other, Real):
                return self.skipped_row(f"it gave {other} for {name}")
            raise InputError(f"the result has {other!r:.60} for {name}, which is not a number")
        return np.array(self._checked_row(returned), float)

    def gives_an_integer(self, point: Array) -> bool:
        """Call the function, and tell whether its value is an integer and not a float."""
        return "value" in self._call(point, 0).integers

    @property
    def _target_names(self) -> list[str]:
        """The output that each side of each target is on."""
        return [target.metric for target in self.limits]

    def _checked_row(self, returned: CallOutputs) -> list[float]:
        """Make a row of what a call returned. The value and targets' outputs must be numbers."""
        require_numbers(returned, ["value", *self._target_names])
        numbers = returned.numbers
        if "value" not in numbers:
            names = [*numbers, *returned.others]
            raise ValueError(f"the dict that it returned has no 'value', only {names!r:.200}")
        value = numbers.pop("value")
        return rows.of_outputs(value, numbers)

    @property
    def cache_key(self) -> str:
        """The key with the targets' outputs, since those decide which calls count as failed."""
        return f"{self.key} {sorted(set(self._target_names))}"

    def reusable(self, outputs: Array) -> Mask:
        """Tell which stored rows are what a call would give under the present targets.

        An output that is no number fails a call if a target is on it, and is otherwise left out.
        So a row that was stored under other targets may wrongly lack an output or record a failure.
        """
        needed = {"value", *self._target_names}
        reusable = np.ones(len(outputs), bool)
        for index, row in enumerate(outputs):
            error = rows.error(row)
            if error.startswith(NO_NUMBER):
                reusable[index] = any(f" for {name}, which" in error for name in needed)
            elif self.limits and not error:
                reusable[index] = needed <= rows.outputs(row).keys()
        return reusable

    def skipped_row(self, error: str) -> Array:
        """Return the row that records a call which failed with this error."""
        return np.array(rows.of_error(error))

    def skipped_error(self, row: Array) -> str:
        """Return the error that a row records, or "" if the call did not fail."""
        return rows.error(row)

    def metrics(self, points: Array, outputs: Array) -> dict[str, Array]:
        """Unpack each output by name. It is NaN where a call failed, or did not give it."""
        metrics = {"value": outputs[..., 0]}
        only_values = outputs.shape[2] <= 1
        if only_values:
            return metrics
        shape = outputs.shape[:2]
        for call in np.ndindex(shape):
            named_outputs = list(rows.outputs(outputs[call]).items())
            for name, value in named_outputs[1:]:  # the first is the value
                if name not in metrics:
                    metrics[name] = np.full(shape, np.nan)
                metrics[name][call] = value
        return metrics

    def results(self, points: Array, outputs: Array) -> Results:
        """Turn outputs into values to maximise and constraint slack, with failed calls filled in.

        Raises:
            EvaluationError: If a stored call had failed, and failures are no longer skipped.
            InputError: If a call did not return the output of a target.
        """
        values = self.sign * outputs[..., 0]
        failed = np.isnan(values)
        if failed.any() and not self.skips_errors:
            point = points[failed.any(axis=1)][0]
            error = rows.error(outputs[failed][0])
            raise EvaluationError(
                f"evaluating {self.describe(point)} failed in a stored run: {error}. "
                'Give on_error="skip" again, or another db'
            )
        metrics = self._target_metrics(points, outputs, failed)
        results = results_from_user_values(values, self.slack(metrics, like=values))
        return _with_failures_filled(results, failed)

    def _target_metrics(self, points: Array, outputs: Array, failed: Mask) -> dict[str, Array]:
        """Unpack the outputs for the targets, and refuse a successful call that lacks one."""
        if not self.limits:
            return {}
        metrics = self.metrics(points, outputs)
        for name in self._target_names:
            metric = metrics.setdefault(name, np.full(failed.shape, np.nan))
            missing = np.isnan(metric) & ~failed
            if missing.any():
                index, replication = np.argwhere(missing)[0]
                cause = unknown_name_message(
                    "output", name, rows.outputs(outputs[index, replication])
                )
                raise InputError(
                    f"targets: {self.role} must return each target's output at every point. "
                    f"At {self.describe(points[index])}: {cause}"
                )
        return metrics

    def estimates(
        self, point: Array, outputs: Array, confidence: float
    ) -> Mapping[str, tuple[float, float]]:
        """Return the mean and half-width of each output at a point, from its successful calls.

        The interval of a binary output is widened to hold Clopper and Pearson's, since thirty zeros
        do not show that a probability is 0. An output that some call lacks is left out.

        Raises:
            EvaluationError: If every call failed.
        """
        succeeded = ~np.isnan(outputs[:, 0])
        if not succeeded.any():
            raise EvaluationError(
                f"no point gave a value. At {self.describe(point)}: {rows.error(outputs[0])}"
            )
        with np.errstate(over="ignore", invalid="ignore"):  # a vast variance is infinite
            t_intervals = super().estimates(point, outputs[succeeded], confidence)
        estimates = {}
        for name, (mean, half_width) in t_intervals.items():
            if name in self.binary_outputs and 0 <= mean <= 1:
                low, high = clopper_pearson_interval(mean, int(succeeded.sum()), confidence)
                half_width = max(half_width, mean - low, high - mean)
            if not math.isnan(mean):
                estimates[name] = (mean, half_width)
        return estimates

    def repeatable_outputs(self, row: Array) -> Array:
        """Return the value and the targets' outputs, which must repeat.

        Other outputs need not, since they may be such things as the time that the call took.
        """
        outputs = rows.outputs(row)
        constrained = [outputs.get(name, np.nan) for name in self._target_names]
        return np.array([row[0], *constrained])

    def seconds(self, points: Array) -> Array:
        """Return the nominal time of a call, which is the same at every point."""
        return np.full(len(points), self.pace)

    def describe(self, point: Array) -> str:
        """Write a point as the keywords of its call, like "x=3, rule='fifo'"."""
        arguments = self.space.arguments(point)
        return ", ".join(f"{name}={value!r}" for name, value in arguments.items())


def _with_failures_filled(results: Results, failed: Mask) -> Results:
    """Give each failed call the mean of its point's other calls, in value and in slack.

    A point at which most calls failed is `FAILED` throughout. `failed` has the shape
    (points, replications).
    """
    # The last axis holds the value, and then the slack of each constraint.
    stacked = np.concatenate([results.values[..., None], results.slack], axis=-1)
    if failed.any():
        successes = np.maximum(1, (~failed).sum(axis=1))
        means = np.nansum(stacked, axis=1, keepdims=True) / successes[:, None, None]
        stacked = np.where(failed[..., None], means, stacked)
        mostly_failed = failed.mean(axis=1) > 0.5
        stacked[mostly_failed] = FAILED
    return Results(values=stacked[..., 0], slack=stacked[..., 1:])
