"""The kinds of variable, and how a user writes each."""

import copy
import math
import sys
from collections import Counter, deque
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, is_dataclass, replace
from functools import cached_property
from itertools import islice
from numbers import Integral, Real
from types import SimpleNamespace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tuner.errors import InputError, unknown, warn
from tuner.options import switch

Array: TypeAlias = NDArray[np.float64]

EXACT_STEPS, NOISY_STEPS = 400, 40  # of a real variable that was given no step
MAX_STEPS, MAX_CHOICES = 10**9, 10**6
MAX_INTEGER = 2**53  # a point is a row of floats, which hold every integer up to this
TINIEST = 1e-290  # below which the power of ten that rounds a value would overflow
KEYS = ("low", "high", "step", "log", "choices")


@dataclass(frozen=True)
class Variable:
    """The values low, low + step, ... and high. A continuous one may also lie between them."""

    name: str
    low: float
    high: float
    step: float = 1
    integer: bool = True
    continuous: bool = False
    stepless: bool = (
        False  # whether a strategy may ask for values between the steps, under noise too
    )

    def __post_init__(self) -> None:
        if not all(map(math.isfinite, (self.low, self.high, self.step))):
            raise InputError(f"the range of {self.name} must be finite")
        if self.low > self.high:
            raise InputError(f"the range of {self.name} is reversed: {self.low:g} > {self.high:g}")
        if self.step <= 0 or (self.high - self.low) / self.step > MAX_STEPS:
            raise InputError(f"{self.name} needs a step above 0, and at most {MAX_STEPS:,} steps")

    @classmethod
    def real(cls, name: str, low: float, high: float, step: float | None, exact: bool) -> Self:
        """Without a step, an exact objective gets a fine grid and a noisy one a coarse grid."""
        if step is not None:
            return cls(name, low, high, step, integer=False)
        step = (high - low) / (EXACT_STEPS if exact else NOISY_STEPS) or 1
        return cls(name, low, high, step, integer=False, continuous=exact and high > low)

    @classmethod
    def open(cls, name: str, low: float, high: float, exact: bool) -> Self:
        return replace(cls.real(name, low, high, None, exact), stepless=True)

    @cached_property
    def count(self) -> int:
        if self.integer:
            return int(-((self.low - self.high) // self.step)) + 1
        return math.ceil((self.high - self.low) / self.step - 1e-9) + 1

    def at(self, index: Array) -> Array:
        values = self.low + index * self.step
        size = max(abs(self.low), abs(self.high), self.step)
        # 0.3 and not 0.30000000000000004, unless twelve digits would blur the steps.
        if not self.integer and size > TINIEST and self.step * MAX_STEPS >= size:
            values = np.round(values, 12 - math.ceil(math.log10(size)))
        inside = _clip(values, self.low, self.high)
        return np.where(index >= self.count - 1, self.high, np.where(index <= 0, self.low, inside))

    def index(self, values: Array) -> Array:
        place = np.where(values >= self.high, self.count - 1, (values - self.low) / self.step)
        return _clip(place if self.continuous else np.rint(place), 0, self.count - 1)

    def share(self, values: Array) -> Array:
        """From 0 to 1, on the scale that the variable is searched on."""
        return self.index(values) / max(1, self.count - 1)

    def at_share(self, shares: Array) -> Array:
        place = shares * (self.count - 1)
        return self.at(place if self.continuous else np.rint(place))

    def random(self, rng: np.random.Generator) -> float:
        """A place on the grid."""
        return rng.uniform(0, self.count - 1) if self.continuous else int(rng.integers(self.count))

    @property
    def middle(self) -> float:
        """A place on the grid."""
        return (self.count - 1) // 2

    @property
    def ordered(self) -> bool:
        """Whether neighbouring values are alike."""
        return True

    @property
    def precision(self) -> float:
        """How far a value may be from one of the variable's, and still mean that one."""
        return 1e-6 * self.step

    def value(self, coordinate: float) -> Any:
        """What the user's function is given for this coordinate of a point."""
        return coordinate

    def coordinate(self, value: Any) -> float:
        """The way back."""
        if not (isinstance(value, Real) and self.low <= float(value) <= self.high):
            raise InputError(
                f"{self.name} must be from {self.low:g} to {self.high:g}, not {value!r}"
            )
        return float(value)

    def coarse(self) -> Self:
        return self.open(self.name, self.low, self.high, False) if self.continuous else self

    def fine(self) -> Self:
        return replace(self, continuous=True) if self.stepless and self.count > 1 else self


class Logarithmic(Variable):
    """A real variable with as many values as that step gives, but in equal ratios."""

    def at(self, index: Array) -> Array:
        share = _clip(index / max(1, self.count - 1), 0, 1)
        if self._is_vast:
            values = self.low ** (1 - share) * self.high**share
        else:
            values = self.low * (self.high / self.low) ** share
            scale = 10.0 ** (11 - np.floor(np.log10(values)))
            values = np.rint(values * scale) / scale
        inside = _clip(values, self.low, self.high)
        return np.where(index >= self.count - 1, self.high, np.where(index <= 0, self.low, inside))

    def index(self, values: Array) -> Array:
        inside = _clip(values, self.low, self.high)
        if self._is_vast:
            ratio = np.log(inside) - math.log(self.low)
            whole = math.log(self.high) - math.log(self.low)
        else:
            ratio = np.log(inside / self.low)
            whole = math.log(self.high / self.low)
        place = (self.count - 1) * ratio / (whole or 1)
        return np.asarray(place if self.continuous else np.rint(place))

    @property
    def _is_vast(self) -> bool:
        """Whether the ratio of the ends, or the rounding of a value, would overflow."""
        return self.low <= TINIEST or math.isinf(self.high / self.low)


class LogarithmicInteger(Variable):
    """Every whole number of a range, searched in equal ratios."""

    def share(self, values: Array) -> Array:
        return np.log(values / self.low) / (math.log(self.high / self.low) or 1)

    def at_share(self, shares: Array) -> Array:
        return self.at(self.index(self.low * (self.high / self.low) ** shares))

    def random(self, rng: np.random.Generator) -> float:
        return float(self.index(self.at_share(np.array(rng.random()))))

    @property
    def middle(self) -> float:
        return float(self.index(self.at_share(np.array(0.5))))


@dataclass(frozen=True)
class Choices(Variable):
    """Listed values. A point holds a choice's number, so that a strategy sees only integers."""

    choices: tuple[Any, ...] = ()

    @classmethod
    def of(cls, name: str, given: Any) -> "Choices":
        if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
            raise InputError(f"the choices of {name} must be a list, not {given!r:.60}")
        choices = [_native(choice) for choice in islice(given, MAX_CHOICES + 1)]
        if not 1 <= len(choices) <= MAX_CHOICES:
            raise InputError(f"{name} needs from 1 to {MAX_CHOICES:,} choices")
        if all(map(_has_an_order, choices)):
            # So that neighbours are alike. 1, 1.0 and True are equal, but a function can tell them
            # apart.
            distinct = {(type(x), repr(x), x): x for x in choices}
            choices = sorted(distinct.values(), key=lambda x: (x, isinstance(x, bool)))
        elif isinstance(given, Set):
            choices.sort(key=repr)  # its order changes from process to process
        return cls(name, 0, len(choices) - 1, choices=tuple(choices))

    @cached_property
    def ordered(self) -> bool:
        return all(map(_has_an_order, self.choices))

    @cached_property
    def labels(self) -> tuple[Any, ...]:
        """The choices as JSON holds them. Those that would read alike get their numbers."""
        plain = list(map(_plain, self.choices))
        counts = Counter(x for x in plain if isinstance(x, str))
        return tuple(
            f"{label} #{k + 1}" if label is not choice and counts[label] > 1 else label
            for k, (label, choice) in enumerate(zip(plain, self.choices, strict=True))
        )

    def value(self, coordinate: float) -> Any:
        return self.choices[int(coordinate)]

    def coordinate(self, value: Any) -> float:
        number = place_among(self.choices, value)
        if number is None:
            listed = f"{list(self.choices)!r:.200}"
            raise InputError(f"{self.name} must be one of {listed}, not {value!r}")
        return number


def place_among(choices: Sequence[Any], value: Any) -> int | None:
    """Find a value among choices. Of equal ones, such as 1 and 1.0, take the one written alike."""
    first_equal = None
    for number, choice in enumerate(choices):
        with suppress(ValueError):  # arrays are not equal or unequal as a whole
            if choice is value or (choice == value and repr(choice) == repr(value)):
                return number
            if first_equal is None and choice == value:
                first_equal = number
    return first_equal


def unshared(value: Any, copies: dict[int, Any] | None = None) -> Any:
    """Copy a choice, so that a function which changes its argument leaves the space as it was.

    Only data is copied: lists, dicts, arrays and whatever else is unhashable, also inside tuples.
    Any other object may be known by its identity, and so stays itself.
    """
    if isinstance(value, Hashable) and not isinstance(value, tuple):
        return value
    copies = {} if copies is None else copies
    if id(value) in copies:
        return copies[id(value)]
    if isinstance(value, tuple):
        items = [unshared(item, copies) for item in value]
        if all(new is old for new, old in zip(items, value, strict=True)):
            return value
        return getattr(value, "_make", type(value))(items)
    try:
        twin = copies[id(value)] = copy.copy(value)
    except TypeError:  # such as a read-only view of a dict
        return value
    _unshare_members(twin, copies)
    return twin


def _unshare_members(twin: Any, copies: dict[int, Any]) -> None:
    if is_dataclass(twin) or isinstance(twin, SimpleNamespace):
        twin = getattr(twin, "__dict__", {})
    if isinstance(twin, dict):
        for key, member in list(twin.items()):
            twin[key] = unshared(member, copies)
    elif isinstance(twin, list | deque):
        for place, member in enumerate(list(twin)):
            twin[place] = unshared(member, copies)


def _native(choice: Any) -> Any:
    """Python's own number or text for NumPy's. Its times would turn into bare integers."""
    is_plain = isinstance(choice, np.generic) and choice.dtype.kind not in "mM"
    return choice.item() if is_plain else choice


def _has_an_order(choice: Any) -> bool:
    return isinstance(choice, Real) and bool(choice == choice)  # NaN has none


def _plain(choice: Any) -> Any:
    if choice is None or isinstance(choice, bool | int | str):
        return choice
    if isinstance(choice, float):
        return choice if np.isfinite(choice) else str(choice)
    return getattr(choice, "__name__", None) or f"{choice!r:.200}"


def variable_from(name: str, given: Any, exact: bool) -> Variable:
    optunas = sys.modules.get("optuna.distributions")  # whoever has one has imported it
    if optunas and isinstance(given, optunas.BaseDistribution):
        given = {key: getattr(given, key) for key in KEYS if hasattr(given, key)}
    if isinstance(given, Mapping):
        return _from_keys(name, given, exact)
    if isinstance(given, range):
        return Choices.of(name, given)
    numbers = tuple(given) if isinstance(given, Sequence) else (given, given)
    if 1 <= len(numbers) <= 2 and all(isinstance(x, bool | np.bool_) for x in numbers):
        return Choices.of(name, numbers)
    return _from_numbers(name, given, numbers, exact)


def _from_numbers(name: str, given: Any, numbers: tuple[Any, ...], exact: bool) -> Variable:
    example = list(given) if isinstance(given, list | tuple | Set) else [given]
    listed = f'To list values, write {{"choices": {example!r:.60}}}'
    if len(numbers) not in (2, 3) or not all(isinstance(number, Real) for number in numbers):
        forms = "(low, high), (low, high, step) or a number"
        raise InputError(f"{name} must be {forms}, not {given!r:.60}. {listed}")
    if isinstance(given, list) and numbers[0] > numbers[1]:
        raise InputError(f"the range of {name} is reversed: {numbers[0]} > {numbers[1]}. {listed}")
    if isinstance(given, list) and (doubt := doubt_about(name, given)):
        warn(f"{doubt}. {listed}")
    if all(isinstance(number, Integral) for number in numbers):
        low, high, *step = map(int, numbers)
        if max(abs(low), abs(high), high - low, *step) > MAX_INTEGER:
            raise InputError(
                f"the ends and the width of {name} may be at most 2**53, beyond which integers "
                f"would be rounded. Let the function add an offset, or list the values as choices"
            )
        return Variable(name, low, high, *step)  # type: ignore[arg-type]
    return _real(name, numbers, exact)


def _real(name: str, numbers: tuple[Any, ...], exact: bool) -> Variable:
    if not all(abs(number) <= sys.float_info.max for number in numbers):
        raise InputError(f"the range of {name} must be finite")
    low, high, *step = map(float, numbers)
    if step:
        return Variable.real(name, low, high, step[0], exact)
    return Variable.open(name, low, high, exact)


def _from_keys(name: str, given: Mapping[str, Any], exact: bool) -> Variable:
    if strange := [key for key in given if key not in KEYS]:
        raise InputError(unknown(f"key of {name}", strange[0], KEYS))
    if given.keys() == {"choices"}:
        return Choices.of(name, given["choices"])
    if "choices" in given or not given.keys() >= {"low", "high"}:
        raise InputError(f"{name} needs either choices, or both low and high")
    step = () if given.get("step") is None else (given["step"],)
    plain = variable_from(name, (given["low"], given["high"], *step), exact)
    if not switch(f"log of {name}", given.get("log", False)):
        return plain
    if plain.low <= 0:
        raise InputError(f"{name} has a log scale, so its low must be above 0, not {plain.low:g}")
    if plain.stepless:
        return Logarithmic.open(name, plain.low, plain.high, exact)
    if not plain.integer or plain.step != 1:
        raise InputError(f"{name} can have a step or a log scale, but not both")
    return LogarithmicInteger(name, plain.low, plain.high)


def doubt_about(name: str, numbers: Sequence[float]) -> str | None:
    """A step that leaves nothing between the ends suggests that three values were meant."""
    if len(numbers) != 3:
        return None
    low, high, step = numbers
    if step > high - low or (step == high - low and step > high):
        tried = f"only {low} and {high} are tried"
        return f"{name}: {list(numbers)} was read as low, high and step, so {tried}"
    return None


def _clip(values: Array, low: float, high: float) -> Array:
    """On one point this is five times as quick as NumPy's own."""
    return np.minimum(np.maximum(values, low), high)
