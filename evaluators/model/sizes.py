"""How many items a customer wants."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from evaluators.common import MAX_ORDER, LineError, require


@dataclass(frozen=True)
class Sizes:
    values: tuple[int, ...]  # rising
    chances: tuple[float, ...]

    @classmethod
    def of(cls, weighted: Iterable[tuple[int, float]]) -> "Sizes | None":
        """None is one item each."""
        weights: dict[int, float] = {}
        for value, weight in weighted:
            require("an order's size", value, 1, MAX_ORDER)
            if weight:
                weights[value] = weights.get(value, 0) + weight
        if not weights:
            raise LineError("at least one size needs a weight above 0")
        values, total = tuple(sorted(weights)), sum(weights.values())
        return None if values == (1,) else cls(values, tuple(weights[x] / total for x in values))

    @cached_property
    def mean(self) -> float:
        return float(np.dot(self.values, self.chances))

    @cached_property
    def weighted_mean(self) -> float:
        """The mean size of the order that an item belongs to."""
        return float(np.dot(np.square(self.values), self.chances)) / self.mean

    def draw(self, rng: np.random.Generator, n: int) -> NDArray[np.int64]:
        places = np.searchsorted(np.cumsum(self.chances[:-1]), rng.random(n), "right")
        return np.array(self.values, np.int64)[places]


SINGLE = Sizes((1,), (1.0,))
