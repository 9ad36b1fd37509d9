"""The protocol that every evaluator follows."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from evaluators import generators
from evaluators.common import MAX_CUSTOMERS, Array, LineError, require
from evaluators.estimates import Estimate, estimate
from evaluators.model import declarations, features, metrics
from evaluators.model.line import Line
from evaluators.model.outputs import basic_width
from evaluators.model.policy import VARIABLES

REPLICATIONS = 20


class Evaluator(ABC):
    """J for one line: `evaluator(s, c)` is a number, and `evaluate` gives every metric.

    A subclass writes `measure`. A row of its result may depend on that row's policy, the
    replication's number and `key`, and on nothing else. A `warmup` of None is automatic.
    """

    version = 1  # raise it whenever `measure` would give other numbers
    exact = False
    threads = False  # whether `measure` releases the GIL, so that threads can share the work
    fast = False  # whether thousands of evaluations take only moments
    bounded = True  # whether the bounds of the paper's model hold for what it measures
    standard = True  # whether the line works as it does in the built-in evaluators
    features: ClassVar[Collection[str]] = ()  # that it models, such as buffers and scrap
    # Variables after (s, c, qlt), each with its range, and outputs after the line's metrics.
    extra_variables: ClassVar[Mapping[str, Sequence[float]]] = {}
    extra_outputs: ClassVar[Sequence[str] | Mapping[str, str]] = ()

    def __init__(
        self, line: Line, *, seed: int = 0, customers: int = 20_000, warmup: int | None = None
    ) -> None:
        require("customers", customers, 1, MAX_CUSTOMERS)
        require("warmup", warmup or 0, 0, MAX_CUSTOMERS)
        refuse_unmodelled(type(self), line)
        self.line, self.seed, self.customers, self.warmup = line, seed, customers, warmup

    @abstractmethod
    def measure(self, policies: Array, replication: int) -> Array:
        """For rows of (s, c, qlt) and any extra variables, rows of outputs that `metrics` reads.

        Any extra outputs are the last columns, but for the controls.
        """

    def prepare(self) -> None:  # noqa: B027 - most have nothing to do
        """Called before each `measure` and not timed, for work done once, such as compiling."""

    def metrics(self, policies: Array, outputs: Array) -> dict[str, Array]:
        """Each metric by policy and replication, from outputs by policy, replication, column."""
        names = list(declarations.extra_outputs(type(self)))
        if not names:
            return metrics.derive(self.line, policies, outputs)
        first = outputs.shape[-1] - self.controls(outputs).shape[-1] - len(names)
        if first < basic_width(self.line):
            raise LineError(f"each row must end with the extra outputs: {', '.join(names)}")
        extra = {name: outputs[..., first + k] for k, name in enumerate(names)}
        return metrics.derive(self.line, policies, outputs[..., :first], extra)

    def controls(self, outputs: Array) -> Array:
        """The columns of the outputs whose true mean is known to be 0."""
        return outputs[..., :0]

    def common_noise(self, outputs: Array) -> Array | float:
        """A part of the profit that is known to be 0 on average."""
        return 0.0

    def seconds(self, policies: Array) -> Array:
        """A nominal time for one replication of each policy. It sizes tasks and caps on work."""
        return np.ones(len(policies))

    @property
    def overhead(self) -> float:
        """The nominal seconds that a call of `measure` takes whatever its policies."""
        return 0.0

    @property
    def work_cap(self) -> float:
        """The nominal seconds that a run may take by default."""
        return 30_000 if self.exact else 2_000

    @property
    def key(self) -> str:
        """All that a result depends on, but for the policy and the replication's number."""
        run = () if self.exact else (self.seed, self.customers, self.warmup, *generators.mark())
        return repr((type(self).__name__, self.version, self.line.physics, *run))

    def evaluate(self, policies: ArrayLike, replications: range | None = None) -> dict[str, Array]:
        """Every metric, as an array with a row per policy and a column per replication."""
        rows = self._checked_policies(policies)
        by_name = self.metrics(rows, self._outputs(rows, replications))
        shown = [*metrics.METRICS, *declarations.extra_outputs(type(self))]
        return {name: by_name[name] for name in shown if name in by_name}

    def __call__(self, s: int, c: int, qlt: float | None = None, **extra: float) -> float:
        """The profit rate: exact, or estimated from 20 replications.

        Any extra variables are given by name.
        """
        names = list(type(self).extra_variables)
        if extra.keys() != set(names):
            raise TypeError(f"the extra variables are {names}, not {list(extra)}")
        policy = [s, c] if qlt is None else [s, c, qlt]
        rows = self._checked_policies([*policy, *(extra[name] for name in names)])
        return self.estimates(rows[0], self._outputs(rows, None)[0], 0.95)["profit"].mean

    def estimates(self, policy: Array, outputs: Array, confidence: float) -> dict[str, Estimate]:
        """One policy's metrics with their intervals, from its outputs by replication."""
        by_name = {}
        for name, values in self.metrics(policy[None], outputs[None]).items():
            mean, half_width = self.estimate(values[0], outputs, confidence)
            # Noise or rounding can carry an estimate just past what is possible.
            if name in metrics.METRICS and name != "profit":
                mean = min(max(mean, 0.0), 1.0 if name in metrics.SHARES else np.inf)
            by_name[name] = Estimate(mean + 0.0, half_width)
        return by_name

    def estimate(self, values: Array, outputs: Array, confidence: float) -> Estimate:
        """The mean of any values by replication, given the outputs of the same replications."""
        if self.exact:
            return Estimate(float(values[0]), 0.0)
        return estimate(values, self.controls(outputs), confidence)

    def _checked_policies(self, policies: ArrayLike) -> Array:
        """Whole rows, from rows that may leave out the QLT."""
        names = list(type(self).extra_variables)
        if not names:
            return self.line.policies(policies)
        rows = np.atleast_2d(np.asarray(policies, dtype=float))
        own = rows.shape[-1] - len(names)
        if rows.ndim != 2 or own not in (len(VARIABLES) - 1, len(VARIABLES)):
            raise LineError(f"a policy is (s, c) or (s, c, qlt), followed by {', '.join(names)}")
        return np.column_stack([self.line.policies(rows[:, :own]), rows[:, own:]])

    def _outputs(self, policies: Array, replications: range | None) -> Array:
        numbers = replications or range(1 if self.exact else REPLICATIONS)
        return np.stack([self.measure(policies, number) for number in numbers], axis=1)


def refuse_params(line: Line) -> None:
    """Raise `LineError` if the line has parameters, which a built-in evaluator would ignore."""
    if line.params_place:
        raise LineError(
            f"{line.params_place}: these are for a plugin, and no built-in evaluator reads them. "
            "Name yours with --evaluator, or remove them"
        )


def refuse_unmodelled(kind: type[Evaluator], line: Line) -> None:
    """Raise `LineError` if the line holds anything that this kind of evaluator would ignore."""
    if kind.__module__.partition(".")[0] == __package__:
        refuse_params(line)
    if missing := line.features_outside(features.named_by(kind)):
        names = list(dict.fromkeys(feature.name for feature in missing))
        raise LineError(
            f"{missing[0].place}{missing[0].name}: the evaluator {kind.__name__} does not say that "
            f"it models {', '.join(names)}. Use another evaluator or, if yours does model that, "
            f"give its class or function the attribute features = {names}"
        )
