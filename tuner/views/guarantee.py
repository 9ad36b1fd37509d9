"""The one wording of a guarantee: a bound on the optimality gap, and how sure that bound is.

The optimality gap is the most by which any *rival*, that is any other point or policy, is better
than the answer.
"""

from collections.abc import Callable
from typing import NamedTuple

from tuner.views.layout import format_upper_bound


class GuaranteeWords(NamedTuple):
    """The phrases with which one kind of problem states its guarantee.

    Attributes:
        rival: What to call an alternative to the answer, such as "policy".
        better: How to say that a rival is better at all, such as "earns more".
        better_by: How to say that it is better by more than an amount, with `{}` for the amount.
    """

    rival: str
    better: str
    better_by: str


POINT_WORDS = GuaranteeWords(
    rival="point of the grid",
    better="is better",
    better_by="is better by more than {}",
)


class Claim(NamedTuple):
    """What a search vouches for.

    Attributes:
        within: The bound on the optimality gap, or None if the search has none.
        exact: Whether the evaluations had no noise, so that the bound is certain.
        confidence: The probability with which the bound holds under noise.
        has_targets: Whether only rivals that meet the targets count.
        strategy: The name of the strategy, which is given if there is no bound.
    """

    within: float | None
    exact: bool
    confidence: float
    has_targets: bool
    strategy: str

    def sentence(
        self, words: GuaranteeWords, amount: Callable[[float], str] = format_upper_bound
    ) -> str:
        """State the claim in a whole sentence.

        Args:
            words: The phrases for this kind of problem.
            amount: Writes the bound, rounded up and with any unit.
        """
        if self.within is None:
            return (
                f"No guarantee: the strategy {self.strategy} may have missed a better "
                f"{words.rival}."
            )
        rival = words.rival
        if self.has_targets:
            rival += " that meets the targets"
        better_by_bound = words.better_by.format(amount(self.within))
        if not self.exact:
            return f"No {rival} {better_by_bound}, at {format_confidence(self.confidence)}."
        if self.within:
            return f"This is exact: no {rival} {better_by_bound}."
        return f"This is exact: no {rival} {words.better}."

    def label(self) -> str:
        """State the claim in a word or two, for a table."""
        if self.within is None:
            return "no guarantee"
        if self.exact and not self.within:
            return "exact"
        return f"within {format_upper_bound(self.within)}"


def format_confidence(confidence: float) -> str:
    """Write a confidence level, like `95% confidence` for 0.95."""
    return f"{confidence * 100:g}% confidence"
