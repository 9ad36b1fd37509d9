"""The distribution of order sizes: how many items a customer wants."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from evaluators.common import MAX_ORDER, LineError, require


@dataclass(frozen=True)
class Sizes:
    """A discrete distribution of order sizes.

    Attributes:
        values: The sizes that occur, in items and in rising order.
        chances: The probability of each.
    """

    values: tuple[int, ...]
    chances: tuple[float, ...]

    @classmethod
    def of(cls, weighted: Iterable[tuple[int, float]]) -> "Sizes | None":
        """Make the distribution from pairs of a size and a weight. Weights need not add up to 1.

        Returns:
            The distribution, or None if every customer wants one item.

        Raises:
            LineError: If a size is out of range, or every weight is 0.
        """
        weights: dict[int, float] = {}
        for size, weight in weighted:
            require("an order's size", size, 1, MAX_ORDER)
            if weight:
                weights[size] = weights.get(size, 0) + weight
        if not weights:
            raise LineError("at least one size needs a weight above 0")
        sizes = tuple(sorted(weights))
        if sizes == (1,):
            return None
        total = sum(weights.values())
        chances = tuple(weights[size] / total for size in sizes)
        return cls(sizes, chances)

    @cached_property
    def mean(self) -> float:
        """The mean number of items in an order."""
        return float(np.dot(self.values, self.chances))

    @cached_property
    def size_biased_mean(self) -> float:
        """The mean size of the order that an item belongs to, which is the size-biased mean."""
        second_moment = float(np.dot(np.square(self.values), self.chances))
        return second_moment / self.mean

    def draw(self, rng: np.random.Generator, n: int) -> NDArray[np.int64]:
        """Draw `n` independent sizes, by inverting the distribution function."""
        cumulative = np.cumsum(self.chances[:-1])
        indices = np.searchsorted(cumulative, rng.random(n), side="right")
        return np.array(self.values, np.int64)[indices]


SINGLE = Sizes(values=(1,), chances=(1.0,))  # every customer wants one item
