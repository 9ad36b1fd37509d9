"""A user's plain function as an evaluator."""

import math
from typing import Any, ClassVar

import numpy as np

from evaluators.base import Evaluator
from evaluators.common import Array, LineError
from evaluators.model import declarations, metrics
from evaluators.model.line import Line
from evaluators.model.policy import VARIABLES, policy_columns
from evaluators.theory import warmup
from tuner.usercode.function import Returned, UserFunction, require_numbers

ARGUMENTS = ("line", *VARIABLES, "rng", "customers", "warmup", "params")
ENOUGH_FOR_PROFIT = ("throughput", "backlog", "late_rate")


class _FunctionEvaluator(Evaluator):
    """Its row holds the extra outputs and then every metric, with NaN for those not given.

    The extra outputs come first so that a new metric moves no column of a stored row.
    """

    bounded = False
    function: ClassVar[UserFunction]

    def __init__(self, line: Line, **settings: Any) -> None:
        super().__init__(line, **settings)
        self._extra_variables = declarations.extra_variables(type(self))
        self._extra_outputs = tuple(declarations.extra_outputs(type(self)))
        self._columns = (*self._extra_outputs, *metrics.METRICS)
        self._refuse_ignored_params()

    def _refuse_ignored_params(self) -> None:
        arguments = self.function.names
        if "line" in arguments:
            return
        if self.line.params and "params" not in arguments:
            raise LineError(
                "params: the evaluator would ignore them, since it has no argument line or params"
            )
        for number, station in enumerate(self.line.stations, 1):
            if station.params:
                raise LineError(
                    f"stations.{number}.params: the evaluator would ignore them, since it has no "
                    "argument line"
                )

    def measure(self, policies: Array, replication: int) -> Array:
        return np.array([self._row(policy, replication) for policy in policies])

    def metrics(self, policies: Array, outputs: Array) -> dict[str, Array]:
        columns = zip(self._columns, np.moveaxis(outputs, -1, 0), strict=False)
        given = {name: values for name, values in columns if not np.isnan(values).any()}
        if "throughput" in given:
            given.setdefault("scrap_rate", metrics.scrap_rate(self.line, given["throughput"]))
        return given

    def _row(self, policy: Array, replication: int) -> list[float]:
        returned = self.function.call(self._arguments(policy), self.seed, replication, "profit")
        self._check(returned)
        given = returned.numbers
        if "backlog" in given:
            given.setdefault("inventory", float(policy_columns(policy).s) + given["backlog"])
        if "throughput" in given and not self.line.size:
            given.setdefault("served_share", given["throughput"] / self.line.rate)
        if "profit" not in given:
            if (self.line.holding_costs != self.line.economics.holding_cost).any():
                raise ValueError("with holding costs by station, it must return the profit itself")
            arrays = {name: np.array(value) for name, value in given.items()}
            given["profit"] = float(metrics.profit(self.line, arrays))
        return [given.get(name, math.nan) for name in self._columns]

    def _arguments(self, policy: Array) -> dict[str, Any]:
        """The arguments that the function names, but for `rng`."""
        s, c, qlt, *extra = policy.tolist()
        offered = {
            "line": self.line,
            "s": int(s),
            "c": int(c),
            "qlt": qlt,
            "customers": self.customers,
            "warmup": self.warmup,
        }
        if self.warmup is None and "warmup" in self.function.names:
            offered["warmup"] = int(warmup.automatic(self.line, policy[None])[0])
        if self.line.params or "params" in self.function.required:  # or else it keeps its default
            offered["params"] = self.line.params.copy()
        named = {name: value for name, value in offered.items() if name in self.function.names}
        return named | declarations.by_name(self._extra_variables, extra)

    def _check(self, returned: Returned) -> None:
        for name in (*returned.numbers, *returned.others):
            if name not in self._columns:
                raise ValueError(
                    f"it returned {name!r}; the metrics are {', '.join(metrics.METRICS)}. "
                    "List any other output in the function's attribute extra_outputs"
                )
        require_numbers(returned, self._columns)
        given = returned.numbers.keys()
        if "profit" not in given and not given >= set(ENOUGH_FOR_PROFIT):
            raise ValueError(f"it must return profit, or all of {', '.join(ENOUGH_FOR_PROFIT)}")
        if missing := [name for name in self._extra_outputs if name not in given]:
            raise ValueError(f"it did not return {missing[0]}, which is in its extra_outputs")


def as_evaluator(plugin: Any) -> type[Evaluator]:
    """Return an `Evaluator` class as it is, or make one from a plain function.

    The function names the arguments that it wants, and is a simulation if `rng` is among them.
    The class gets its attributes `features`, `standard`, `extra_variables` and `extra_outputs`.
    """
    if isinstance(plugin, type) and issubclass(plugin, Evaluator):
        return plugin
    if isinstance(plugin, type | Evaluator) or not callable(plugin):
        raise LineError("an evaluator is a function, or a subclass of evaluators.Evaluator")
    function = UserFunction(plugin)
    members = {
        name: function.attribute(name, getattr(Evaluator, name))
        for name in ("features", "standard", "extra_variables", "extra_outputs")
    }
    members |= {"function": function, "exact": not function.takes_rng, "__module__": "plugin"}
    kind = type("Function", (_FunctionEvaluator,), members)
    extra = [variable.name for variable in declarations.extra_variables(kind)]
    if missing := function.first_missing([*ARGUMENTS, *extra]):
        raise LineError(
            f"an evaluator's arguments are among {', '.join(ARGUMENTS)} and its extra_variables, "
            f"not {missing}"
        )
    for name in extra:
        if name not in function.names and not function.takes_any_keyword:
            raise LineError(f"extra_variables: the function has no argument {name}")
    return kind


def is_given(evaluator: Evaluator, argument: str) -> bool:
    """Say whether an evaluator sees this argument: a class always does, a function if it asks."""
    return not isinstance(evaluator, _FunctionEvaluator) or argument in evaluator.function.names
