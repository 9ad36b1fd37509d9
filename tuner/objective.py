"""The black box, as the runner sees it."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tuner import targets
from tuner.errors import InputError
from tuner.inference import margin
from tuner.protocol import FAILED, Results
from tuner.space import Array
from tuner.usercode.plugins import Plugin

LARGEST_VALUE = 1e90  # beyond it a strategy sees only the order of a black box's values
LARGEST_ROOM = 1e25  # likewise under a limit
DIED = "the call killed its worker"


def outside_results(values: Array, slack: Array) -> Results:
    """Results of any size, kept in order and clear of the numbers that mark a miss or a failure."""
    values = _compressed(values, LARGEST_VALUE)
    values = np.where(values == FAILED, FAILED * (1 - 1e-14), values)
    return Results(values, _compressed(slack, LARGEST_ROOM))


def _compressed(numbers: Array, limit: float) -> Array:
    """Unchanged up to the limit and logarithmic beyond, which is under a thousand times that."""
    sizes = np.clip(abs(numbers), limit, np.finfo(float).max)
    beyond = np.sign(numbers) * limit * (1 + np.log(sizes / limit))
    return np.where(abs(numbers) > limit, beyond, numbers)


class Objective(ABC):
    """`measure` runs on the workers and is stored; `results` then scores it in the parent."""

    names: tuple[str, ...]
    exact: bool
    key: str  # equal keys promise equal outputs
    limits: tuple[targets.Limit, ...] = ()
    plugins: tuple[Plugin, ...] = ()  # the user's own code that it runs
    threads = False  # whether `measure` releases the GIL
    overhead = 0.0  # nominal seconds for a call of `measure`, whatever its points
    skips = False  # whether a call that fails is recorded, and not raised

    @abstractmethod
    def measure(self, points: Array, replication: int) -> Array:
        """A row of outputs for each point, which does not depend on the other points."""

    def prepare(self) -> None:  # noqa: B027 - most have nothing to do
        """Work done once in a process, whose time is charged to no evaluation."""

    @property
    def memo_key(self) -> str:
        """Objectives that agree in this can use all of each other's outputs."""
        return self.key

    def reusable(self, outputs: Array) -> NDArray[np.bool_]:
        """Which of these rows, stored under its key, are what `measure` would give now."""
        return np.ones(len(outputs), bool)

    def skipped_row(self, error: str) -> Array:
        """If it `skips`: the outputs that record a call which failed with this error."""
        raise NotImplementedError

    def skipped_error(self, row: Array) -> str:
        """The error that these outputs record, which is empty if the call did not fail."""
        return ""

    def metrics(self, points: Array, outputs: Array) -> dict[str, Array]:
        """Each by point and replication, from outputs by point, replication and column."""
        return {"value": outputs[..., 0]}

    def results(self, points: Array, outputs: Array) -> Results:
        metrics = self.metrics(points, outputs)
        return Results(metrics["value"], self.slack(metrics, metrics["value"]))

    def slack(self, metrics: Mapping[str, Array], like: Array) -> Array:
        for limit in self.limits:
            if limit.metric not in metrics:
                raise InputError(f"targets.{limit.metric}: the evaluator does not give this metric")
        return targets.slack(self.limits, [metrics[limit.metric] for limit in self.limits], like)

    def estimates(
        self, point: Array, outputs: Array, confidence: float
    ) -> Mapping[str, tuple[float, float]]:
        """The mean and half-width of each metric of one point, from outputs by replication."""
        return {
            name: (
                float(x.mean()),
                0.0 if self.exact else float(margin(x, (1 - confidence) / 2)[0]),
            )
            for name, x in self.metrics(point[None], outputs[None]).items()
        }

    def essence(self, row: Array) -> Array:
        """The outputs that must repeat."""
        return row

    def seconds(self, points: Array) -> Array:
        """A nominal time for one evaluation of each point, the same on every machine."""
        return np.ones(len(points))

    def replication_seconds(self, points: ArrayLike) -> float:
        """The nominal time for one replication of all these points together."""
        return float(self.seconds(np.asarray(points, float)).sum()) + self.overhead

    def free(self, points: Array) -> NDArray[np.bool_]:
        """Points so trivial that they cost no budget."""
        return np.zeros(len(points), bool)

    def describe(self, point: Array) -> str:
        return ", ".join(f"{name}={x:.12g}" for name, x in zip(self.names, point, strict=True))


class FaultTolerantObjective(Objective):
    """An objective whose faults are rows of NaN, for a side question that must not end a run."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self.key = hashlib.sha256(f"forgiving {objective.key}".encode()).hexdigest()
        self.names = objective.names
        self.exact = objective.exact
        self.plugins = objective.plugins
        self.threads = objective.threads
        self.overhead = objective.overhead

    def measure(self, points: Array, replication: int) -> Array:
        try:
            self._objective.prepare()
            return self._objective.measure(points, replication)
        except Exception:
            return np.full((len(points), 1), np.nan)

    def seconds(self, points: Array) -> Array:
        return self._objective.seconds(points)
