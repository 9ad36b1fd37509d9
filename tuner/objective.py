"""The black box, as the runner sees it."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from tuner.protocol import Results
from tuner.space import Array, Space


class Objective(ABC):
    """`measure` runs on the workers and is stored; `results` then scores it in the parent."""

    names: tuple[str, ...]
    exact: bool
    key: str  # equal keys promise equal outputs
    threads = False  # whether `measure` releases the GIL
    overhead = 0.0  # nominal seconds for a call of `measure`, whatever its points

    @abstractmethod
    def measure(self, points: Array, replication: int) -> Array:
        """A row of outputs for each point, which does not depend on the other points."""

    def prepare(self) -> None:  # noqa: B027 - most have nothing to do
        """Work done once in a process, whose time is charged to no evaluation."""

    def results(self, points: Array, outputs: Array) -> Results:
        """From outputs by point, replication and column."""
        return Results(outputs[..., 0], outputs[..., :0])

    def seconds(self, points: Array) -> Array:
        """A nominal time for one evaluation of each point, the same on every machine."""
        return np.ones(len(points))

    def free(self, points: Array) -> NDArray[np.bool_]:
        """Points so trivial that they cost no budget."""
        return np.zeros(len(points), bool)

    def describe(self, point: Array) -> str:
        return ", ".join(f"{name}={x:.12g}" for name, x in zip(self.names, point, strict=True))


def takes_rng(function: Callable[..., object]) -> bool:
    try:
        return "rng" in inspect.signature(function).parameters
    except ValueError:  # some built-in functions have no signature
        return False


class BlackBox(Objective):
    """A function of the variables by name. It is noisy if it also takes `rng`."""

    key = "black box"

    def __init__(self, function: Callable[..., float], space: Space, seed: int) -> None:
        self.names, self.exact = space.names, not takes_rng(function)
        self._function, self._space, self._seed = function, space, seed

    def measure(self, points: Array, replication: int) -> Array:
        return np.array([[self._value(point, replication)] for point in points])

    def _value(self, point: Array, replication: int) -> float:
        noise = {} if self.exact else {"rng": np.random.default_rng([self._seed, replication])}
        value = self._function(**self._space.named(point), **noise)
        if not isinstance(value, Real) or not math.isfinite(value):
            raise ValueError(f"it returned {value!r}, which is not a finite number")
        return float(value)
