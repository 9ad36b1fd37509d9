"""The kinds of variable in a search space, and the reading of each from what a user writes.

A variable has a grid of `count` values. An *index* counts steps from its low end, and a
*coordinate* runs from 0 to 1 on the scale that the variable is searched on. The methods that
convert between values, indices and coordinates work on arrays of any shape.

    Variable             equal steps, of integers or of reals
    Logarithmic          reals in equal ratios
    LogarithmicInteger   every integer of a range, sampled in equal ratios
    Choices              listed values of any kind

`variable_from` chooses among them.
"""

import math
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from numbers import Integral, Real
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tuner.errors import InputError, unknown_name_message, warn
from tuner.options import checked_boolean

Array: TypeAlias = NDArray[np.float64]

# The steps of a real variable that was given none. More resolve the optimum better and cost more
# evaluations, and under noise close values cannot be told apart anyway.
EXACT_STEPS = 400
NOISY_STEPS = 40
MAX_STEPS = 10**9
MAX_CHOICES = 10**6
MAX_INTEGER = 2**53  # a point is a row of floats, which hold every integer up to this
DIGITS = 12  # to which a real value is rounded, so that it is 0.3 and not 0.30000000000000004
SMALLEST_ROUNDED = 1e-290  # below this, the power of ten that rounds a value would overflow
KEYS = ("low", "high", "step", "log", "choices")  # of a variable that is written as a dict
VECTOR_KEYS = ("size", "total")  # which make it a vector of such variables


@dataclass(frozen=True)
class Variable:
    """A variable whose grid is low, low + step, low + 2 step and so on, and then high.

    Attributes:
        name: Its name, which is the keyword of the user's function.
        low: Its least value.
        high: Its greatest value, which is on the grid even if the last step is a short one.
        step: The distance between neighbouring values.
        integer: Whether its values are whole numbers.
        continuous: Whether a value may also lie between the steps.
        stepless: Whether the user left the step to us. A strategy may then ask for values between
            the steps, under noise too.
    """

    name: str
    low: float
    high: float
    step: float = 1
    integer: bool = True
    continuous: bool = False
    stepless: bool = False

    def __post_init__(self) -> None:
        """Refuse a range that is not finite, is reversed, or has too many steps."""
        if not all(map(math.isfinite, (self.low, self.high, self.step))):
            raise InputError(f"the range of {self.name} must be finite")
        if self.low > self.high:
            raise InputError(f"the range of {self.name} is reversed: {self.low:g} > {self.high:g}")
        if self.step <= 0 or (self.high - self.low) / self.step > MAX_STEPS:
            raise InputError(f"{self.name} needs a step above 0, and at most {MAX_STEPS:,} steps")

    @classmethod
    def real(cls, name: str, low: float, high: float, step: float | None, exact: bool) -> Self:
        """Make a real variable.

        Without a step, it is continuous on a fine grid for an exact objective, and has a coarse
        grid for a noisy one.
        """
        if step is not None:
            return cls(name, low, high, step, integer=False)
        step_count = EXACT_STEPS if exact else NOISY_STEPS
        step = (high - low) / step_count or 1
        return cls(name, low, high, step, integer=False, continuous=exact and high > low)

    @classmethod
    def open(cls, name: str, low: float, high: float, exact: bool) -> Self:
        """Make a real variable that is `stepless`."""
        return replace(cls.real(name, low, high, None, exact), stepless=True)

    @cached_property
    def count(self) -> int:
        """The number of values on the grid, with both ends."""
        if self.integer:
            steps = -((self.low - self.high) // self.step)  # rounded up, with no float division
            return int(steps) + 1
        # A width that exceeds a whole number of steps only by rounding gets no further step.
        return math.ceil((self.high - self.low) / self.step - 1e-9) + 1

    def at(self, index: Array) -> Array:
        """Convert indices into values, which are kept inside the range."""
        values = self.low + index * self.step
        if not self.integer:
            magnitude = max(abs(self.low), abs(self.high), self.step)
            steps_survive_rounding = self.step * MAX_STEPS >= magnitude
            if magnitude > SMALLEST_ROUNDED and steps_survive_rounding:
                digits_before_point = math.ceil(math.log10(magnitude))
                values = np.round(values, DIGITS - digits_before_point)
        return self._with_exact_ends(index, values)

    def _with_exact_ends(self, index: Array, values: Array) -> Array:
        """Clip values to the range, and give exactly `low` and `high` at the grid's two ends."""
        values = _clip(values, self.low, self.high)
        values = np.where(index <= 0, self.low, values)
        return np.where(index >= self.count - 1, self.high, values)

    def index(self, values: Array) -> Array:
        """Convert values into the nearest indices, which are whole unless it is continuous."""
        last = self.count - 1
        steps = (values - self.low) / self.step
        indices = np.where(values >= self.high, last, steps)
        return _clip(self._rounded_to_grid(indices), 0, last)

    def _rounded_to_grid(self, indices: Array) -> Array:
        """Round indices to whole ones, unless the variable is continuous."""
        if self.continuous:
            return indices
        return np.rint(indices)

    def coordinates(self, values: Array) -> Array:
        """Convert values into coordinates from 0 to 1."""
        return self.index(values) / max(1, self.count - 1)

    def at_coordinates(self, coordinates: Array) -> Array:
        """Convert coordinates from 0 to 1 into the nearest values."""
        indices = coordinates * (self.count - 1)
        return self.at(self._rounded_to_grid(indices))

    def random(self, rng: np.random.Generator) -> float:
        """Draw an index uniformly."""
        if self.continuous:
            return rng.uniform(0, self.count - 1)
        return int(rng.integers(self.count))

    @property
    def middle(self) -> float:
        """The index of the middle value, or of the lower of two."""
        return (self.count - 1) // 2

    @property
    def ordered(self) -> bool:
        """Whether the values have an order, so that neighbouring ones are alike."""
        return True

    @property
    def precision(self) -> float:
        """How far a value may be from one of the variable's, and still mean that one."""
        return 1e-6 * self.step

    def value(self, number: float) -> Any:
        """Convert the number that a point holds into what the user's function is given."""
        return number

    def encode(self, value: Any) -> float:
        """Convert what the user's function is given into the number that a point holds.

        Raises:
            InputError: If it is no number of the range.
        """
        if not (isinstance(value, Real) and self.low <= float(value) <= self.high):
            raise InputError(
                f"{self.name} must be from {self.low:g} to {self.high:g}, not {value!r}"
            )
        return float(value)

    def coarse(self) -> Self:
        """Return the variable for a noisy objective: a continuous one gets a coarse grid."""
        if self.continuous:
            return self.open(self.name, self.low, self.high, exact=False)
        return self

    def fine(self) -> Self:
        """Return the variable with the values between its steps, if it is `stepless`."""
        if self.stepless and self.count > 1:
            return replace(self, continuous=True)
        return self


class Logarithmic(Variable):
    """A positive real variable whose grid has equal ratios. Its `step` only sets the `count`."""

    def at(self, index: Array) -> Array:
        """Convert indices into values, by geometric interpolation between the ends."""
        coordinates = _clip(index / max(1, self.count - 1), 0, 1)
        if self._would_overflow:
            values = self.low ** (1 - coordinates) * self.high**coordinates
        else:
            values = self.low * (self.high / self.low) ** coordinates
            exponents = np.floor(np.log10(values))
            scale = 10.0 ** (DIGITS - 1 - exponents)
            values = np.rint(values * scale) / scale
        return self._with_exact_ends(index, values)

    def index(self, values: Array) -> Array:
        """Convert values into the nearest indices, which are whole unless it is continuous."""
        inside = _clip(values, self.low, self.high)
        if self._would_overflow:
            log_ratios = np.log(inside) - math.log(self.low)
            log_width = math.log(self.high) - math.log(self.low)
        else:
            log_ratios = np.log(inside / self.low)
            log_width = math.log(self.high / self.low)
        indices = (self.count - 1) * log_ratios / (log_width or 1)
        return np.asarray(self._rounded_to_grid(indices))

    @property
    def _would_overflow(self) -> bool:
        """Whether the ratio of the ends, or the rounding of a value, would overflow."""
        return self.low <= SMALLEST_ROUNDED or math.isinf(self.high / self.low)


class LogarithmicInteger(Variable):
    """A variable that takes every whole number of a range, with logarithmic coordinates."""

    def coordinates(self, values: Array) -> Array:
        """Convert values into coordinates from 0 to 1, on a logarithmic scale."""
        log_width = math.log(self.high / self.low)
        return np.log(values / self.low) / (log_width or 1)

    def at_coordinates(self, coordinates: Array) -> Array:
        """Convert logarithmic coordinates into the nearest whole numbers."""
        values = self.low * (self.high / self.low) ** coordinates
        return self.at(self.index(values))

    def random(self, rng: np.random.Generator) -> float:
        """Draw the index of a log-uniform value."""
        return self._index_at(rng.random())

    @property
    def middle(self) -> float:
        """The index of the value nearest to the geometric mean of the ends."""
        return self._index_at(0.5)

    def _index_at(self, coordinate: float) -> float:
        value = self.at_coordinates(np.array(coordinate))
        return float(self.index(value))


@dataclass(frozen=True)
class Choices(Variable):
    """A variable with listed values. A point holds a choice's index, so a strategy sees integers.

    Attributes:
        choices: The values, which may be any objects.
    """

    choices: tuple[Any, ...] = ()

    @classmethod
    def of(cls, name: str, given: Any) -> "Choices":
        """Make the variable from an iterable. Numbers are sorted, so that neighbours are alike.

        Raises:
            InputError: If it is text, a mapping or no iterable, or has no values or too many.
        """
        if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
            raise InputError(f"the choices of {name} must be a list, not {given!r:.60}")
        choices = [_python_scalar(choice) for choice in islice(given, MAX_CHOICES + 1)]
        if not 1 <= len(choices) <= MAX_CHOICES:
            raise InputError(f"{name} needs from 1 to {MAX_CHOICES:,} choices")
        if all(map(_has_an_order, choices)):
            choices = _sorted_distinct(choices)
        elif isinstance(given, Set):
            choices.sort(key=repr)  # a set's order changes from process to process
        return cls(name, 0, len(choices) - 1, choices=tuple(choices))

    @cached_property
    def ordered(self) -> bool:
        """Whether the choices are all numbers, so that neighbouring ones are alike."""
        return all(map(_has_an_order, self.choices))

    @cached_property
    def labels(self) -> tuple[Any, ...]:
        """The choices as JSON holds them. Objects that would read alike are numbered from 1."""
        labels = [_json_label(choice) for choice in self.choices]
        uses = Counter(label for label in labels if isinstance(label, str))
        for index, choice in enumerate(self.choices):
            label = labels[index]
            if label is not choice and uses[label] > 1:
                labels[index] = f"{label} #{index + 1}"
        return tuple(labels)

    def value(self, number: float) -> Any:
        """Return the choice whose index a point holds."""
        return self.choices[int(number)]

    def encode(self, value: Any) -> float:
        """Return the index of a choice.

        Raises:
            InputError: If the value is none of the choices.
        """
        index = index_among(self.choices, value)
        if index is None:
            listed = f"{list(self.choices)!r:.200}"
            raise InputError(f"{self.name} must be one of {listed}, not {value!r}")
        return index


def index_among(choices: Sequence[Any], value: Any) -> int | None:
    """Return the index of a value among choices, or None if it is not there.

    Of equal choices, such as 1 and 1.0, the one that is written like the value is taken.
    """
    first_equal = None
    for index, choice in enumerate(choices):
        with suppress(ValueError):  # arrays are not equal or unequal as a whole
            if choice is value or (choice == value and repr(choice) == repr(value)):
                return index
            if first_equal is None and choice == value:
                first_equal = index
    return first_equal


def _sorted_distinct(numbers: list[Any]) -> list[Any]:
    """Sort numbers and drop repeats. 1, 1.0 and True all stay: a function can tell them apart."""
    distinct = {(type(number), repr(number), number): number for number in numbers}
    return sorted(distinct.values(), key=lambda number: (number, isinstance(number, bool)))


def _python_scalar(choice: Any) -> Any:
    """Convert NumPy's number or text into Python's. Its times stay, or they would be integers."""
    if isinstance(choice, np.generic) and choice.dtype.kind not in "mM":
        return choice.item()
    return choice


def _has_an_order(choice: Any) -> bool:
    """Tell whether a choice is a real number other than NaN."""
    return isinstance(choice, Real) and bool(choice == choice)


def _json_label(choice: Any) -> Any:
    """Return a choice itself if JSON can hold it, and otherwise its name or its repr."""
    if choice is None or isinstance(choice, bool | int | str):
        return choice
    if isinstance(choice, float):
        if np.isfinite(choice):
            return choice
        return str(choice)
    return getattr(choice, "__name__", None) or f"{choice!r:.200}"


def variable_from(name: str, given: Any, exact: bool) -> Variable:
    """Read one variable of a space, as a user wrote it.

    Args:
        name: The variable's name.
        given: (low, high), (low, high, step), a fixed number, one or two booleans, a `range`, a
            dict with some of `KEYS`, or one of Optuna's distributions.
        exact: Whether the objective is free of noise, which decides a grid that is left to us.

    Raises:
        InputError: If it has none of those forms, or its range cannot be used.
    """
    # Whoever passes one of Optuna's distributions has imported it, so we need not.
    optuna_distributions = sys.modules.get("optuna.distributions")
    if optuna_distributions and isinstance(given, optuna_distributions.BaseDistribution):
        given = {key: getattr(given, key) for key in KEYS if hasattr(given, key)}
    if isinstance(given, Mapping):
        return _variable_from_dict(name, given, exact)
    if isinstance(given, range):
        return Choices.of(name, given)
    numbers = tuple(given) if isinstance(given, Sequence) else (given, given)
    all_booleans = all(isinstance(number, bool | np.bool_) for number in numbers)
    if 1 <= len(numbers) <= 2 and all_booleans:
        return Choices.of(name, numbers)
    _check_range_form(name, given, numbers)
    if all(isinstance(number, Integral) for number in numbers):
        return _integer_variable(name, numbers)
    return _real_variable(name, numbers, exact)


def _check_range_form(name: str, given: Any, numbers: tuple[Any, ...]) -> None:
    """Refuse what is no range, and warn of a list that may have been meant as choices."""
    example = [given]
    if isinstance(given, list | tuple | Set):
        example = list(given)
    advice = f'To list values, write {{"choices": {example!r:.60}}}'
    all_real = all(isinstance(number, Real) for number in numbers)
    if len(numbers) not in (2, 3) or not all_real:
        forms = "(low, high), (low, high, step) or a number"
        raise InputError(f"{name} must be {forms}, not {given!r:.60}. {advice}")
    if not isinstance(given, list):
        return
    low, high = numbers[:2]
    if low > high:
        raise InputError(f"the range of {name} is reversed: {low} > {high}. {advice}")
    warning = misread_list_warning(name, given)
    if warning:
        warn(f"{warning}. {advice}")


def _integer_variable(name: str, numbers: tuple[Any, ...]) -> Variable:
    """Make a variable from (low, high) or (low, high, step), which are all integers."""
    low, high, *given_step = map(int, numbers)
    step = given_step[0] if given_step else 1
    if max(abs(low), abs(high), high - low, step) > MAX_INTEGER:
        raise InputError(
            f"the ends and the width of {name} may be at most 2**53, beyond which integers "
            f"would be rounded. Let the function add an offset, or list the values as choices"
        )
    return Variable(name, low, high, step)


def _real_variable(name: str, numbers: tuple[Any, ...], exact: bool) -> Variable:
    """Make a variable from (low, high) or (low, high, step), which are not all integers."""
    if not all(abs(number) <= sys.float_info.max for number in numbers):
        raise InputError(f"the range of {name} must be finite")
    low, high, *given_step = map(float, numbers)
    if given_step:
        return Variable.real(name, low, high, given_step[0], exact)
    return Variable.open(name, low, high, exact)


def _variable_from_dict(name: str, given: Mapping[str, Any], exact: bool) -> Variable:
    """Make a variable from {"choices": ...}, or from "low" and "high" with "step" or "log"."""
    for key in given:
        if key not in KEYS:
            raise InputError(unknown_name_message(f"key of {name}", key, KEYS + VECTOR_KEYS))
    if given.keys() == {"choices"}:
        return Choices.of(name, given["choices"])
    if "choices" in given or not given.keys() >= {"low", "high"}:
        raise InputError(f"{name} needs either choices, or both low and high")
    numbers = [given["low"], given["high"]]
    if given.get("step") is not None:
        numbers.append(given["step"])
    linear = variable_from(name, tuple(numbers), exact)
    if checked_boolean(f"log of {name}", given.get("log", False)):
        return _logarithmic_variable(linear, exact)
    return linear


def _logarithmic_variable(linear: Variable, exact: bool) -> Variable:
    """Put a variable on a log scale, and refuse one that has a step or is not positive."""
    name = linear.name
    if linear.low <= 0:
        raise InputError(f"{name} has a log scale, so its low must be above 0, not {linear.low:g}")
    if linear.stepless:
        return Logarithmic.open(name, linear.low, linear.high, exact)
    if not linear.integer or linear.step != 1:
        raise InputError(f"{name} can have a step or a log scale, but not both")
    return LogarithmicInteger(name, linear.low, linear.high)


def misread_list_warning(name: str, numbers: Sequence[float]) -> str | None:
    """Word a warning if [low, high, step] was probably meant as three values, or return None.

    The sign of that is a step which leaves no value between the ends.
    """
    if len(numbers) != 3:
        return None
    low, high, step = numbers
    width = high - low
    if step > width or (step == width and step > high):
        tried = f"only {low} and {high} are tried"
        return f"{name}: {list(numbers)} was read as low, high and step, so {tried}"
    return None


def _clip(values: Array, low: float, high: float) -> Array:
    """Clip values to a range. On one point this is five times as quick as `np.clip`."""
    return np.minimum(np.maximum(values, low), high)
