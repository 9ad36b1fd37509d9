"""A user's plain function as an evaluator."""

import inspect
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from evaluators import metrics
from evaluators.base import Evaluator
from evaluators.common import Array, LineError
from evaluators.policy import VARIABLES, Policy
from evaluators.simulation import warmup

ARGUMENTS = ("line", *VARIABLES, "rng", "customers", "warmup")
ENOUGH_FOR_PROFIT = ("throughput", "backlog", "late_rate")


class _FunctionEvaluator(Evaluator):
    """Stores every metric, with NaN for those that the function does not give."""

    bounded = False
    function: ClassVar[Callable[..., Any]]
    wanted: ClassVar[list[str]]

    def measure(self, policies: Array, replication: int) -> Array:
        return np.array([self._row(policy, replication) for policy in policies])

    def metrics(self, policies: Array, outputs: Array) -> dict[str, Array]:
        columns = zip(metrics.METRICS, np.moveaxis(outputs, -1, 0), strict=False)
        given = {name: values for name, values in columns if not np.isnan(values).any()}
        if "throughput" in given:
            given.setdefault("scrap_rate", metrics.scrap_rate(self.line, given["throughput"]))
        return given

    def _row(self, policy: Array, replication: int) -> list[float]:
        s, c, qlt = Policy(*policy.tolist())
        rng = np.random.default_rng([self.seed, replication])
        settle = self.warmup
        if settle is None and "warmup" in self.wanted:
            settle = int(warmup.automatic(self.line, policy[None])[0])
        values = (self.line, int(s), int(c), qlt, rng, self.customers, settle)
        offered = dict(zip(ARGUMENTS, values, strict=True))
        given = _checked(type(self).function(**{name: offered[name] for name in self.wanted}))
        if "backlog" in given:
            given.setdefault("inventory", s + given["backlog"])
        if "throughput" in given and not self.line.size:
            given.setdefault("served_share", given["throughput"] / self.line.rate)
        if "profit" not in given:
            if (self.line.holding_costs != self.line.economics.holding_cost).any():
                raise ValueError("with holding costs by station, it must return the profit itself")
            arrays = {name: np.array(value) for name, value in given.items()}
            given["profit"] = float(metrics.profit(self.line, arrays))
        return [given.get(name, math.nan) for name in metrics.METRICS]


def _checked(result: Any) -> dict[str, float]:
    named = result.items() if isinstance(result, Mapping) else [("profit", result)]
    # An array or a tensor with no dimensions is a number.
    given: Mapping[str, Any] = {
        k: x.item() if getattr(x, "shape", 0) == () else x for k, x in named
    }
    for name, value in given.items():
        if name not in metrics.METRICS:
            raise ValueError(f"it returned {name!r}; the metrics are {', '.join(metrics.METRICS)}")
        if not isinstance(value, Real | Decimal) or not math.isfinite(value):
            shown = "NaN" if isinstance(value, Real) and math.isnan(value) else repr(value)
            raise ValueError(f"it returned {shown} for {name}, which must be a finite number")
    if "profit" not in given and not given.keys() >= set(ENOUGH_FOR_PROFIT):
        raise ValueError(f"it must return profit, or all of {', '.join(ENOUGH_FOR_PROFIT)}")
    return {name: float(value) for name, value in given.items()}


def as_evaluator(plugin: Any) -> type[Evaluator]:
    """An `Evaluator` class as it is, or one made from a plain function.

    The function names the arguments it wants, and is a simulation if `rng` is among them.
    """
    if isinstance(plugin, type) and issubclass(plugin, Evaluator):
        return plugin
    if isinstance(plugin, type | Evaluator) or not callable(plugin):
        raise LineError("an evaluator is a function, or a subclass of evaluators.Evaluator")
    parameters = inspect.signature(plugin).parameters
    for name, parameter in parameters.items():
        optional = parameter.default is not parameter.empty or parameter.kind in (
            parameter.VAR_KEYWORD,
            parameter.VAR_POSITIONAL,
        )
        if name not in ARGUMENTS and not optional:
            raise LineError(
                f"an evaluator's arguments are among {', '.join(ARGUMENTS)}, not {name}"
            )
    members = {
        "function": staticmethod(plugin),
        "wanted": [name for name in ARGUMENTS if name in parameters],
        "exact": "rng" not in parameters,
        "features": getattr(
            plugin, "features", getattr(getattr(plugin, "func", None), "features", ())
        ),
    }
    return type("Function", (_FunctionEvaluator,), members)
