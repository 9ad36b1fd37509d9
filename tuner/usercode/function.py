"""The one adapter of a user's function: what it takes, how it is called, and what it returned.

A black box, the test `where` and a line's evaluator function are all called through it.
"""

import inspect
import math
from collections.abc import Callable, Collection, Mapping
from inspect import Parameter
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

_VARIADIC_KINDS = (Parameter.VAR_KEYWORD, Parameter.VAR_POSITIONAL)


class CallOutputs(NamedTuple):
    """The outputs of one call, by name.

    Attributes:
        numbers: The outputs that are finite numbers, as floats.
        others: All other outputs, as they were returned.
        integers: The names of the outputs that were returned as integers.
    """

    numbers: dict[str, float]
    others: dict[str, Any]
    integers: set[str]


class UserFunction:
    """A user's function, which is called by keyword.

    Attributes:
        function: The function itself.
        names: The names of its parameters, without any `*args` or `**kwargs`.
        required: The names of those that have no default.
        takes_any_keyword: Whether it has `**kwargs`.
        takes_rng: Whether it has the parameter `rng`, which makes it a stochastic simulation.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        """Read the function's signature. One that has none is taken to have no parameters."""
        self.function = function
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except ValueError:  # as for some built-in functions
            parameters = []
        named = [parameter for parameter in parameters if parameter.kind not in _VARIADIC_KINDS]
        required = [parameter for parameter in named if parameter.default is Parameter.empty]
        kinds = {parameter.kind for parameter in parameters}
        self.names = tuple(parameter.name for parameter in named)
        self.required = tuple(parameter.name for parameter in required)
        self.takes_any_keyword = Parameter.VAR_KEYWORD in kinds
        self.takes_rng = "rng" in self.names

    def attribute(self, name: str, default: Any) -> Any:
        """Return an attribute of the function, or of the one that a `functools.partial` wraps."""
        wrapped = getattr(self.function, "func", None)
        fallback = getattr(wrapped, name, default)
        return getattr(self.function, name, fallback)

    def first_missing(self, offered: Collection[str]) -> str | None:
        """Return the first required parameter that is not among these names, or None."""
        for name in self.required:
            if name not in offered:
                return name
        return None

    def signature_error(self, names: Collection[str]) -> str | None:
        """Say why the function cannot be called with exactly these keywords, or return None.

        The keyword `rng` is added if the function takes it.
        """
        keywords = dict.fromkeys(names)
        if self.takes_rng:
            keywords["rng"] = None
        try:
            signature = inspect.signature(self.function, follow_wrapped=False)
            signature.bind(**keywords)
        except ValueError:  # it has no signature, so only a call can tell
            return None
        except TypeError as error:
            return str(error)
        return None

    def call(
        self, arguments: Mapping[str, Any], seed: int, replication: int, main: str
    ) -> CallOutputs:
        """Call the function once, and sort its outputs into numbers and others.

        Its `rng` depends on the seed and the replication alone, which gives all points common
        random numbers.

        Args:
            arguments: The keyword arguments, without `rng`.
            seed: The seed of the run.
            replication: The number of the replication.
            main: The name to give the output if the function returns a bare value and not a dict.
        """
        if self.takes_rng:
            arguments = {**arguments, "rng": generator(seed, replication)}
        return sorted_outputs(self.function(**arguments), main)


def generator(seed: int, replication: int) -> np.random.Generator:
    """Return the `rng` of a replication, which is the same at every point."""
    return np.random.default_rng([seed, replication])


def sorted_outputs(outputs: Any, main: str) -> CallOutputs:
    """Sort what a call returned into numbers and others. A bare value gets the name `main`."""
    if not isinstance(outputs, Mapping):
        outputs = {main: outputs}
    returned = CallOutputs(numbers={}, others={}, integers=set())
    for key, value in outputs.items():
        name = str(key)
        number = _as_finite_float(value)
        if number is None:
            returned.others[name] = value
        else:
            returned.numbers[name] = number
        if isinstance(value, Integral):
            returned.integers.add(name)
    return returned


def require_numbers(returned: CallOutputs, names: Collection[str]) -> None:
    """Raise `ValueError` if one of these outputs was returned, but not as a finite number."""
    for name, value in returned.others.items():
        if name not in names:
            continue
        shown = repr(value)
        if isinstance(value, float) and math.isnan(value):
            shown = "nan (NaN)"
        raise ValueError(f"it returned {shown:.200} for {name}, which is not a finite number")


def _as_finite_float(value: Any) -> float | None:
    """Convert a finite number of any type, such as a Decimal or a tensor with no dimensions.

    Anything else gives None, even text or an array of one element that `float` would accept.
    """
    if isinstance(value, str | bytes | complex):
        return None
    if getattr(value, "shape", ()) != ():
        return None
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    if not math.isfinite(number):
        return None
    return number
