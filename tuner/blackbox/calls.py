"""A user's function as an objective."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tuner import targets
from tuner.blackbox import rows
from tuner.errors import EvaluationError, InputError, describe, unknown
from tuner.inference import binomial
from tuner.objective import Objective, outside_results
from tuner.protocol import FAILED, Results
from tuner.space import Array, Mask, Space
from tuner.usercode.function import Returned, UserFunction, require_numbers
from tuner.usercode.plugins import Plugin
from tuner.variables import unshared

NO_NUMBER = "ValueError: it returned "  # begins the error of a call whose output was no number


def check_arguments(function: Callable[..., object], names: Sequence[str], role: str) -> None:
    """Refuse a function that cannot be called with the variables by name."""
    adapted = UserFunction(function)
    if objection := adapted.objection(names):
        trial = ", and no Optuna trial" if "trial" in adapted.names else ""
        raise InputError(
            f"{role} must take the variables by name ({', '.join(names):.200}){trial}: {objection}"
        )


@dataclass(eq=False)
class FunctionObjective(Objective):
    """A function of the variables by name, which is also given `rng` if it takes that."""

    function: Callable[..., Any]
    space: Space
    key: str
    exact: bool
    seed: int = 0
    sign: int = 1  # -1 to minimise
    limits: tuple[targets.Limit, ...] = ()
    skips: bool = False
    pace: float = 1.0  # nominal seconds of a call
    role: str = "the function"
    chances: tuple[str, ...] = ()  # outputs that are 0 or 1 at random
    name: str = ""  # as the user gave it

    def __post_init__(self) -> None:
        self.names = self.space.names
        self.plugins = (Plugin("", code=self.function, name=self.name),)
        self._adapted = UserFunction(self.function)
        self.space = Space(self.space.variables)  # a worker has no use for `where`

    def measure(self, points: Array, replication: int) -> Array:
        own = [self._call(point, replication) for point in points]
        width = max(map(len, own))
        return np.array([row + [math.nan] * (width - len(row)) for row in own])

    def _call(self, point: Array, replication: int) -> list[float]:
        try:
            return self._row(self._returned(point, replication))
        except (Exception, SystemExit) as error:
            if not self.skips:
                raise
            return rows.of_error(describe(error))

    def _returned(self, point: Array, replication: int) -> Returned:
        arguments = {name: unshared(x) for name, x in self.space.arguments(point).items()}
        return self._adapted.call(arguments, self.seed, replication, "value")

    def gives_an_integer(self, point: Array) -> bool:
        """Call the function, and tell whether its value is an integer and not a float."""
        return "value" in self._returned(point, 0).integers

    def _row(self, returned: Returned) -> list[float]:
        require_numbers(returned, ["value", *(limit.metric for limit in self.limits)])
        numbers = returned.numbers
        if "value" not in numbers:
            names = [*numbers, *returned.others]
            raise ValueError(f"the dict that it returned has no 'value', only {names!r:.200}")
        return rows.of_outputs(numbers.pop("value"), numbers)

    @property
    def memo_key(self) -> str:
        return f"{self.key} {sorted({limit.metric for limit in self.limits})}"

    def reusable(self, outputs: Array) -> Mask:
        """An output that is no number fails a call only under a target, and else is left out.

        So a row stored under other targets may lack an output, or record a failure, wrongly.
        """
        needed = {"value", *(limit.metric for limit in self.limits)}
        kept = np.ones(len(outputs), bool)
        for k, row in enumerate(outputs):
            error = rows.error(row)
            if error.startswith(NO_NUMBER):
                kept[k] = any(f" for {name}, which" in error for name in needed)
            elif self.limits and not error:
                kept[k] = needed <= rows.outputs(row).keys()
        return kept

    def skipped_row(self, error: str) -> Array:
        return np.array(rows.of_error(error))

    def skipped_error(self, row: Array) -> str:
        return rows.error(row)

    def metrics(self, points: Array, outputs: Array) -> dict[str, Array]:
        """NaN where a call failed, or did not give that output."""
        metrics = {"value": outputs[..., 0]}
        for place in np.ndindex(outputs.shape[:2]) if outputs.shape[2] > 1 else ():
            for name, value in list(rows.outputs(outputs[place]).items())[1:]:
                if name not in metrics:
                    metrics[name] = np.full(outputs.shape[:2], np.nan)
                metrics[name][place] = value
        return metrics

    def results(self, points: Array, outputs: Array) -> Results:
        """A point fails if most of its calls do. Otherwise those count as its others' mean."""
        failed = np.isnan(values := self.sign * outputs[..., 0])
        if failed.any() and not self.skips:
            where = self.describe(points[failed.any(axis=1)][0])
            raise EvaluationError(
                f"evaluating {where} failed in a stored run: {rows.error(outputs[failed][0])}. "
                'Give on_error="skip" again, or another db'
            )
        metrics = self.metrics(points, outputs) if self.limits else {}
        for name in (limit.metric for limit in self.limits):
            if (np.isnan(metrics.setdefault(name, np.nan * values)) & ~failed).any():
                k, replication = np.argwhere(np.isnan(metrics[name]) & ~failed)[0]
                cause = unknown("output", name, rows.outputs(outputs[k, replication]))
                raise InputError(
                    f"targets: {self.role} must return each target's output at every point. "
                    f"At {self.describe(points[k])}: {cause}"
                )
        given = outside_results(values, self.slack(metrics, values))
        both = np.concatenate([given.values[..., None], given.slack], axis=-1)
        if failed.any():
            counts = np.maximum(1, (~failed).sum(axis=1))[:, None, None]
            both = np.where(failed[..., None], np.nansum(both, 1, keepdims=True) / counts, both)
            both[failed.mean(axis=1) > 0.5] = FAILED
        return Results(both[..., 0], both[..., 1:])

    def estimates(
        self, point: Array, outputs: Array, confidence: float
    ) -> Mapping[str, tuple[float, float]]:
        if (failed := np.isnan(outputs[:, 0])).all():
            raise EvaluationError(
                f"no point gave a value. At {self.describe(point)}: {rows.error(outputs[0])}"
            )
        with np.errstate(over="ignore", invalid="ignore"):  # a vast spread is infinite
            estimates = dict(super().estimates(point, outputs[~failed], confidence))
        for name in estimates.keys() & self.chances:  # thirty zeros do not show that it is 0
            if 0 <= (mean := estimates[name][0]) <= 1:
                low, high = binomial(mean, int((~failed).sum()), confidence)
                estimates[name] = mean, max(estimates[name][1], mean - low, high - mean)
        return {name: x for name, x in estimates.items() if not math.isnan(x[0])}

    def essence(self, row: Array) -> Array:
        """Other outputs may be such things as the time that the call took."""
        given = rows.outputs(row)
        return np.array([row[0], *(given.get(limit.metric, np.nan) for limit in self.limits)])

    def seconds(self, points: Array) -> Array:
        return np.full(len(points), self.pace)

    def describe(self, point: Array) -> str:
        return ", ".join(f"{name}={x!r}" for name, x in self.space.arguments(point).items())
