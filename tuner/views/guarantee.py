"""The one wording of a guarantee: a bound on the optimality gap, and how sure that bound is."""

from collections.abc import Callable
from typing import NamedTuple

from tuner.views.layout import at_most


class Words(NamedTuple):
    """What to call a rival, and how to say that it is better: at all, and by some amount."""

    rival: str
    better: str
    better_by: str  # with {} for the amount


POINTS = Words("point of the grid", "is better", "is better by more than {}")


class Claim(NamedTuple):
    """What a search vouches for.

    Attributes:
        within: The most by which any rival is better, or None if it vouches for nothing.
        exact: Whether the evaluations had no noise. If not, the bound holds at the `confidence`.
        has_targets: Whether only rivals that meet the targets count.
    """

    within: float | None
    exact: bool
    confidence: float
    has_targets: bool
    strategy: str

    def sentence(self, words: Words, amount: Callable[[float], str] = at_most) -> str:
        """State the claim. `amount` writes the bound, rounded up and with any unit."""
        if self.within is None:
            missed = f"may have missed a better {words.rival}"
            return f"No guarantee: the strategy {self.strategy} {missed}."
        rival = f"{words.rival} that meets the targets" if self.has_targets else words.rival
        bounded = words.better_by.format(amount(self.within))
        if self.exact:
            return f"This is exact: no {rival} {bounded if self.within else words.better}."
        return f"No {rival} {bounded}, at {level(self.confidence)}."

    def label(self) -> str:
        """State the claim in a word or two, for a table."""
        if self.within is None:
            return "no guarantee"
        return "exact" if self.exact and not self.within else f"within {at_most(self.within)}"


def level(confidence: float) -> str:
    """Write a confidence level, like `95% confidence`."""
    return f"{confidence * 100:g}% confidence"
