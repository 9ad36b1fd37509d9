"""The kinds of variable, and how a user writes each."""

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

from tuner.errors import InputError, unknown, warn
from tuner.options import switch

Array: TypeAlias = NDArray[np.float64]

EXACT_STEPS, NOISY_STEPS = 400, 40  # of a real variable that was given no step
MAX_STEPS, MAX_CHOICES = 10**9, 10**6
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
        return math.ceil((self.high - self.low) / self.step - 1e-9) + 1

    def at(self, index: Array) -> Array:
        values = self.low + index * self.step
        if not self.integer:
            # 0.3 and not 0.30000000000000004, however the value was reached.
            size = max(abs(self.low), abs(self.high), self.step)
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
        values = self.low * (self.high / self.low) ** _clip(index / max(1, self.count - 1), 0, 1)
        scale = 10.0 ** (11 - np.floor(np.log10(values)))
        inside = _clip(np.rint(values * scale) / scale, self.low, self.high)
        return np.where(index >= self.count - 1, self.high, np.where(index <= 0, self.low, inside))

    def index(self, values: Array) -> Array:
        ratio = np.log(_clip(values, self.low, self.high) / self.low)
        place = (self.count - 1) * ratio / (math.log(self.high / self.low) or 1)
        return np.asarray(place if self.continuous else np.rint(place))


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
        choices = [
            x.item() if isinstance(x, np.generic) else x for x in islice(given, MAX_CHOICES + 1)
        ]
        if not 1 <= len(choices) <= MAX_CHOICES:
            raise InputError(f"{name} needs from 1 to {MAX_CHOICES:,} choices")
        if all(isinstance(choice, Real) for choice in choices):
            # So that neighbours are alike. False equals 0, but a function can tell them apart.
            choices = [x for x, _ in sorted({(x, isinstance(x, bool)) for x in choices})]
        elif isinstance(given, Set):
            choices.sort(key=repr)  # its order changes from process to process
        return cls(name, 0, len(choices) - 1, choices=tuple(choices))

    @cached_property
    def ordered(self) -> bool:
        return all(isinstance(choice, Real) for choice in self.choices)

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
        for number, choice in enumerate(self.choices):
            with suppress(ValueError):  # arrays are not equal or unequal as a whole
                if choice is value or choice == value:
                    return number
        raise InputError(f"{self.name} must be one of {list(self.choices)!r:.200}, not {value!r}")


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
        return Variable(name, *map(int, numbers))  # type: ignore[arg-type]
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
