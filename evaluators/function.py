"""Wraps a user's plain function as an `Evaluator` class.

The function is called once for each policy and replication. It names the arguments that it wants
among `ARGUMENTS`, where s, c and qlt are the policy's base stock, base backlog and quoted lead
time. It returns the profit, or a dict of metrics from which the profit can be worked out.
"""

import math
from typing import Any, ClassVar

import numpy as np

from evaluators.base import Evaluator
from evaluators.common import Array, LineError
from evaluators.model import declarations, metrics
from evaluators.model.line import Line
from evaluators.model.policy import VARIABLES, policy_columns
from evaluators.theory import warmup
from tuner.usercode.function import CallOutputs, UserFunction, require_numbers

ARGUMENTS = ("line", *VARIABLES, "rng", "customers", "warmup", "params")
ENOUGH_FOR_PROFIT = ("throughput", "backlog", "late_rate")
# The attributes of `Evaluator` that a function may declare as attributes of its own.
DECLARED_ATTRIBUTES = ("features", "standard", "extra_variables", "extra_outputs")


class _FunctionEvaluator(Evaluator):
    """The base of the classes that `as_evaluator` makes, each of which sets `function`.

    A row of its outputs holds the extra outputs and then every metric, with NaN for those not
    given. The extra outputs come first so that a new metric moves no column of a stored row.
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
        """Raise `LineError` if the line has parameters that no argument would pass on."""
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
        """Call the function for each policy, and return a row of its metrics for each."""
        return np.array([self._measure_one(policy, replication) for policy in policies])

    def metrics(self, policies: Array, outputs: Array) -> dict[str, Array]:
        """Return the metrics that the function gave for every policy and replication."""
        by_column = np.moveaxis(outputs, -1, 0)
        given = {}
        # A row that an earlier release stored may lack the newest metrics.
        for name, values in zip(self._columns, by_column, strict=False):
            if not np.isnan(values).any():
                given[name] = values
        if "throughput" in given:
            given.setdefault("scrap_rate", metrics.scrap_rate(self.line, given["throughput"]))
        return given

    def _measure_one(self, policy: Array, replication: int) -> list[float]:
        """Call the function for one policy, and lay out what it returns as a row."""
        arguments = self._arguments(policy)
        returned = self.function.call(arguments, self.seed, replication, "profit")
        self._check_returned(returned)
        given = returned.numbers
        self._add_implied_metrics(given, policy)
        return [given.get(name, math.nan) for name in self._columns]

    def _add_implied_metrics(self, given: dict[str, float], policy: Array) -> None:
        """Add to `given` the metrics that follow from those in it, the profit among them."""
        line = self.line
        if "backlog" in given:
            s = float(policy_columns(policy).s)
            given.setdefault("inventory", s + given["backlog"])
        if "throughput" in given and not line.size:
            given.setdefault("served_share", given["throughput"] / line.rate)
        if "profit" in given:
            return
        if (line.holding_costs != line.economics.holding_cost).any():
            raise ValueError("with holding costs by station, it must return the profit itself")
        arrays = {name: np.array(value) for name, value in given.items()}
        given["profit"] = float(metrics.profit(line, arrays))

    def _arguments(self, policy: Array) -> dict[str, Any]:
        """Return the arguments that the function names, but for `rng`, which `call` adds."""
        s, c, qlt, *extra_values = policy.tolist()
        wanted = self.function.names
        offered = {
            "line": self.line,
            "s": int(s),
            "c": int(c),
            "qlt": qlt,
            "customers": self.customers,
            "warmup": self.warmup,
        }
        if self.warmup is None and "warmup" in wanted:
            automatic = warmup.warmup_customers(self.line, policy[None])
            offered["warmup"] = int(automatic[0])
        if self.line.params or "params" in self.function.required:  # or else it keeps its default
            offered["params"] = self.line.params.copy()
        arguments = {name: value for name, value in offered.items() if name in wanted}
        return arguments | declarations.by_name(self._extra_variables, extra_values)

    def _check_returned(self, returned: CallOutputs) -> None:
        """Raise unless the function returned known metrics as numbers, and enough of them."""
        for name in (*returned.numbers, *returned.others):
            if name not in self._columns:
                raise ValueError(
                    f"it returned {name!r}; the metrics are {', '.join(metrics.METRICS)}. "
                    "List any other output in the function's attribute extra_outputs"
                )
        require_numbers(returned, self._columns)
        given = set(returned.numbers)
        if "profit" not in given and not given.issuperset(ENOUGH_FOR_PROFIT):
            raise ValueError(f"it must return profit, or all of {', '.join(ENOUGH_FOR_PROFIT)}")
        for name in self._extra_outputs:
            if name not in given:
                raise ValueError(f"it did not return {name}, which is in its extra_outputs")


def as_evaluator(plugin: Any) -> type[Evaluator]:
    """Return an `Evaluator` class as it is, or make one from a plain function.

    Args:
        plugin: The class or the function. A function is a simulation if `rng` is among its
            arguments, and is otherwise exact. The new class takes over those of
            `DECLARED_ATTRIBUTES` that the function has.

    Raises:
        LineError: If the plugin is neither, or if the function's arguments do not fit.
    """
    if isinstance(plugin, type) and issubclass(plugin, Evaluator):
        return plugin
    if isinstance(plugin, type | Evaluator) or not callable(plugin):
        raise LineError("an evaluator is a function, or a subclass of evaluators.Evaluator")

    function = UserFunction(plugin)
    members = {}
    for name in DECLARED_ATTRIBUTES:
        default = getattr(Evaluator, name)
        members[name] = function.attribute(name, default)
    members["function"] = function
    members["exact"] = not function.takes_rng
    members["__module__"] = "plugin"  # so that it is not taken for a built-in evaluator
    evaluator_class = type("Function", (_FunctionEvaluator,), members)

    extra_names = [variable.name for variable in declarations.extra_variables(evaluator_class)]
    _check_arguments(function, extra_names)
    return evaluator_class


def _check_arguments(function: UserFunction, extra_names: list[str]) -> None:
    """Raise `LineError` if the function needs an unknown argument, or lacks an extra variable."""
    unknown = function.first_missing([*ARGUMENTS, *extra_names])
    if unknown:
        raise LineError(
            f"an evaluator's arguments are among {', '.join(ARGUMENTS)} and its extra_variables, "
            f"not {unknown}"
        )
    for name in extra_names:
        if name not in function.names and not function.takes_any_keyword:
            raise LineError(f"extra_variables: the function has no argument {name}")


def receives_argument(evaluator: Evaluator, argument: str) -> bool:
    """Return whether an evaluator sees an argument: a class always does, a function if it asks."""
    if isinstance(evaluator, _FunctionEvaluator):
        return argument in evaluator.function.names
    return True
