"""The interface through which the engine evaluates anything: a line, or a user's function.

An `Objective` works in two steps. `measure` computes raw outputs, which are stored. `results` turns
outputs into the values and the constraint slack that a strategy sees.

The arrays have these shapes:

    points    (points, variables)
    outputs   (points, replications, columns); one call of `measure` gives (points, columns)
    a metric  (points, replications)
    slack     (points, replications, constraints)
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tuner import targets
from tuner.errors import InputError
from tuner.inference import confidence_half_width
from tuner.protocol import FAILED, Results
from tuner.space import Array
from tuner.usercode.plugins import Plugin

# Beyond these sizes a strategy sees only the order of a black box's values and of its slack. They
# keep both clear of the numbers that mark a missed constraint and a failure.
LARGEST_VALUE = 1e90
LARGEST_SLACK = 1e25
WORKER_DIED = "the call killed its worker"  # the error that is recorded for such a call


def results_from_user_values(values: Array, slack: Array) -> Results:
    """Make `Results` from a user's numbers, which may be of any size.

    They keep their order, but cannot be mistaken for `INFEASIBLE` or `FAILED`.
    """
    values = _compressed(values, LARGEST_VALUE)
    just_above_failed = FAILED * (1 - 1e-14)
    values = np.where(values == FAILED, just_above_failed, values)
    return Results(values, _compressed(slack, LARGEST_SLACK))


def _compressed(numbers: Array, limit: float) -> Array:
    """Leave numbers up to the limit unchanged, and put larger ones on a logarithmic scale.

    No result is as large as a thousand times the limit.
    """
    sizes = np.clip(abs(numbers), limit, np.finfo(float).max)
    logarithmic = np.sign(numbers) * limit * (1 + np.log(sizes / limit))
    return np.where(abs(numbers) > limit, logarithmic, numbers)


class Objective(ABC):
    """Something that can be evaluated at points, one replication at a time.

    `measure` runs on the workers, and its outputs are stored. `results` then scores them in the
    parent process.

    Attributes:
        names: The names of the variables, in the order of a point.
        exact: Whether it is free of noise, so that one replication is enough.
        key: What its outputs are stored under. Equal keys promise equal outputs.
        limits: The user's targets, which are the constraints of the search.
        plugins: The user's own code that it runs.
        threads: Whether `measure` releases the GIL, so that threads can share the work.
        overhead: The nominal seconds of a call of `measure`, whatever its points.
        skips_errors: Whether a call that fails is recorded in its outputs, and not raised.
    """

    names: tuple[str, ...]
    exact: bool
    key: str
    limits: tuple[targets.Limit, ...] = ()
    plugins: tuple[Plugin, ...] = ()
    threads = False
    overhead = 0.0
    skips_errors = False

    @abstractmethod
    def measure(self, points: Array, replication: int) -> Array:
        """Compute a row of outputs for each point. No row may depend on the other points."""

    def prepare(self) -> None:  # noqa: B027 - most have nothing to do
        """Do the work that a process needs once, whose time is charged to no evaluation."""

    @property
    def cache_key(self) -> str:
        """The key of the cache in memory. Objectives that agree in it can share all outputs."""
        return self.key

    def reusable(self, outputs: Array) -> NDArray[np.bool_]:
        """Tell which of these rows, stored under its key, are what `measure` would give now."""
        return np.ones(len(outputs), bool)

    def skipped_row(self, error: str) -> Array:
        """Return the outputs that record a failed call, for an objective that `skips_errors`."""
        raise NotImplementedError

    def skipped_error(self, row: Array) -> str:
        """Return the error that a row of outputs records, or "" if the call did not fail."""
        return ""

    def metrics(self, points: Array, outputs: Array) -> dict[str, Array]:
        """Derive each metric from the outputs. The one named "value" is the objective."""
        return {"value": outputs[..., 0]}

    def results(self, points: Array, outputs: Array) -> Results:
        """Turn outputs into the values and the constraint slack that a strategy is sent."""
        metrics = self.metrics(points, outputs)
        values = metrics["value"]
        return Results(values, self.slack(metrics, like=values))

    def slack(self, metrics: Mapping[str, Array], like: Array) -> Array:
        """Return the slack of each target, with the shape of `like` and a last axis of targets.

        Raises:
            InputError: If a target is on a metric that is not among these.
        """
        for target in self.limits:
            if target.metric not in metrics:
                raise InputError(
                    f"targets.{target.metric}: the evaluator does not give this metric"
                )
        constrained = [metrics[target.metric] for target in self.limits]
        return targets.slack(self.limits, constrained, like)

    def estimates(
        self, point: Array, outputs: Array, confidence: float
    ) -> Mapping[str, tuple[float, float]]:
        """Estimate each metric of one point, from outputs of shape (replications, columns).

        Returns:
            The mean and the half-width of its two-sided confidence interval, by metric.
        """
        alpha = (1 - confidence) / 2
        estimates = {}
        for name, samples in self.metrics(point[None], outputs[None]).items():
            mean = float(samples.mean())
            half_width = 0.0
            if not self.exact:
                half_width = float(confidence_half_width(samples, alpha)[0])
            estimates[name] = (mean, half_width)
        return estimates

    def repeatable_outputs(self, row: Array) -> Array:
        """Return those outputs of a row that must be the same when the call is repeated."""
        return row

    def seconds(self, points: Array) -> Array:
        """Return a nominal time for one evaluation of each point, the same on every machine."""
        return np.ones(len(points))

    def replication_seconds(self, points: ArrayLike) -> float:
        """Return the nominal time for one replication of all these points together."""
        seconds = self.seconds(np.asarray(points, float))
        return float(seconds.sum()) + self.overhead

    def free(self, points: Array) -> NDArray[np.bool_]:
        """Tell which points are so trivial that they cost no budget."""
        return np.zeros(len(points), bool)

    def describe(self, point: Array) -> str:
        """Write a point for a message, like "s=9, c=4"."""
        pairs = zip(self.names, point, strict=True)
        return ", ".join(f"{name}={value:.12g}" for name, value in pairs)


class FaultTolerantObjective(Objective):
    """An objective whose faults are rows of NaN, for a side question that must not end a run."""

    def __init__(self, objective: Objective) -> None:
        """Wrap an objective, under a key of its own so that its NaNs reach no other search."""
        self._objective = objective
        self.key = hashlib.sha256(f"forgiving {objective.key}".encode()).hexdigest()
        self.names = objective.names
        self.exact = objective.exact
        self.plugins = objective.plugins
        self.threads = objective.threads
        self.overhead = objective.overhead

    def measure(self, points: Array, replication: int) -> Array:
        """Return the wrapped objective's outputs, or one NaN for each point if it raises."""
        try:
            self._objective.prepare()
            return self._objective.measure(points, replication)
        except Exception:
            return np.full((len(points), 1), np.nan)

    def seconds(self, points: Array) -> Array:
        """Return the wrapped objective's nominal time for each point."""
        return self._objective.seconds(points)
