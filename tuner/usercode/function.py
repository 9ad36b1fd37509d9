"""The one adapter of a user's function: what it takes, how it is called, and what it gave.

A black box, the test `where` and a line's evaluator function are all called through it.
"""

import inspect
import math
from collections.abc import Callable, Collection, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

_VARIADIC = (inspect.Parameter.VAR_KEYWORD, inspect.Parameter.VAR_POSITIONAL)


class Returned(NamedTuple):
    """What one call gave, by name. A value that was no dict stands under the main output's name."""

    numbers: dict[str, float]
    others: dict[str, Any]  # all that is not a finite number
    integers: set[str]  # the numbers that were integers before they became floats


class UserFunction:
    """A function that is called by keyword, and is a simulation if it takes `rng`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except ValueError:  # some built-in functions have no signature
            parameters = []
        named = [one for one in parameters if one.kind not in _VARIADIC]
        self.names = tuple(one.name for one in named)
        self.required = tuple(one.name for one in named if one.default is one.empty)
        self.takes_any_keyword = any(one.kind == one.VAR_KEYWORD for one in parameters)
        self.takes_rng = "rng" in self.names

    def attribute(self, name: str, default: Any) -> Any:
        """Return an attribute of the function, or of the one that a `functools.partial` wraps."""
        wrapped = getattr(self.function, "func", None)
        return getattr(self.function, name, getattr(wrapped, name, default))

    def first_missing(self, offered: Collection[str]) -> str | None:
        """Name an argument that the function needs and that is not among these, if any is."""
        return next((name for name in self.required if name not in offered), None)

    def objection(self, names: Collection[str]) -> str | None:
        """Say why the function cannot be called with exactly these keywords, if it cannot."""
        try:
            signature = inspect.signature(self.function, follow_wrapped=False)
            signature.bind(**dict.fromkeys([*names, "rng"] if self.takes_rng else names))
        except ValueError:  # it has no signature, so only a call can tell
            return None
        except TypeError as error:
            return str(error)
        return None

    def call(
        self, arguments: Mapping[str, Any], seed: int, replication: int, main: str
    ) -> Returned:
        """Call the function once. `main` names the output that a bare number stands for.

        Its `rng` depends on the seed and the replication alone, which gives every point common
        random numbers.
        """
        if self.takes_rng:
            arguments = {**arguments, "rng": np.random.default_rng([seed, replication])}
        result = self.function(**arguments)
        returned = Returned({}, {}, set())
        for name, value in result.items() if isinstance(result, Mapping) else [(main, result)]:
            number = finite(value)
            if number is None:
                returned.others[str(name)] = value
            else:
                returned.numbers[str(name)] = number
            if isinstance(value, Integral):
                returned.integers.add(str(name))
        return returned


def finite(value: Any) -> float | None:
    """Convert a finite number of any type, such as a Decimal or a tensor with no dimensions."""
    if isinstance(value, str | bytes | complex) or getattr(value, "shape", ()) != ():
        return None
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def require_numbers(returned: Returned, names: Collection[str]) -> None:
    """Raise `ValueError` if one of these outputs was returned, but not as a finite number."""
    for name, value in returned.others.items():
        if name in names:
            shown = "nan (NaN)" if isinstance(value, float) and math.isnan(value) else repr(value)
            raise ValueError(f"it returned {shown:.200} for {name}, which is not a finite number")
