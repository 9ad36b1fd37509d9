"""The posterior of values larger than any in a sample: a large order, a long repair, a long time.

By the theory of order statistics, whatever the distribution, the share of it that lies above the
largest of n observations is Beta(1, n). How far above, no sample can tell. So half of the posterior
samples get such a share, all at one *unseen value* that is uniform between the largest observation
and a stated limit. The other half get none.

Symbols:
    n: The number of observations of the input.
    `quantile`: A number in (0, 1) that selects one draw from a posterior, by inversion.
"""

from dataclasses import dataclass

import numpy as np

from evaluators.common import LARGEST, MAX_ORDER
from evaluators.model.distributions import Empirical
from evaluators.model.line import Line
from evaluators.model.sizes import SINGLE
from studies.definition.line import Input, part_at

# The limit on an unseen value is the greater of a multiple of the largest observation, and one of
# the mean. Orders and repairs often have a rare kind that is far larger than the usual one. Higher
# multiples cover more surprises, and widen the figures of every study.
MULTIPLE_OF_LARGEST = 2
MULTIPLE_OF_MEAN = {"size": 25, "repair": 10, "time": 0}
# A longer record with none of that kind speaks against it, so the multiple then falls as 1/n.
SHORT_RECORD = 100
GRID_POINTS = 200  # quantiles on each axis of the numerical integration in `share_at_the_limit`


@dataclass(frozen=True)
class Tail:
    """The values that the observations of one input may have missed, in that input's unit.

    Attributes:
        largest_observed: The largest value that was seen.
        far_value: A value of a rare and far larger kind, which a short record allows for.
        evaluator_limit: The largest value that the evaluators take.
    """

    largest_observed: float
    far_value: float
    evaluator_limit: float

    def limit(self, n: int) -> float:
        """Return the largest unseen value that is allowed for after n observations."""
        by_mean = self.far_value * min(1, SHORT_RECORD / n)
        by_largest = MULTIPLE_OF_LARGEST * self.largest_observed
        return min(max(by_largest, by_mean), self.evaluator_limit)

    def unseen_share(self, quantile: float, n: int) -> float:
        """Return the share of values that are larger than all n observations, at a quantile.

        It is 0 up to the median. The upper half of the quantiles is spread over Beta(1, n), whose
        survival function is (1 − share)^n.
        """
        survival = min(1.0, 2 * (1 - quantile))
        return float(1 - survival ** (1 / n))

    def unseen_value(self, quantile: float, n: int) -> float:
        """Return the unseen value at a quantile of its uniform distribution."""
        width = self.limit(n) - self.largest_observed
        return self.largest_observed + quantile * width

    def share_at_the_limit(self, n: int, confidence: float) -> float:
        """Express what the tail is allowed to add to the mean as a share of values at the limit.

        The tail adds its share times its excess over the largest observation. This takes that
        product's quantile at the confidence level, and divides it by the limit.
        """
        quantiles = (np.arange(GRID_POINTS) + 0.5) / GRID_POINTS
        shares = [self.unseen_share(quantile, n) for quantile in quantiles]
        values = np.array([self.unseen_value(quantile, n) for quantile in quantiles])
        added_means = np.outer(shares, values - self.largest_observed)
        return float(np.quantile(added_means, confidence)) / self.limit(n)


def kind_of(measured: Input) -> str:
    """Return what an input is, such as "size" or "repair". A product's own time is a "time"."""
    if measured.path[-2:-1] == ("times",):
        return "time"
    return str(measured.path[-1])


def tail_of(line: Line, measured: Input) -> Tail | None:
    """Return the tail of order sizes, or of samples of a station's times or repairs.

    Any other input has none: a named family of distributions brings its own.
    """
    kind = kind_of(measured)
    if kind == "size":
        sizes = part_at(line, measured.path) or SINGLE
        return Tail(
            largest_observed=sizes.values[-1],
            far_value=MULTIPLE_OF_MEAN[kind] * sizes.mean,
            evaluator_limit=MAX_ORDER,
        )
    time = part_at(line, measured.path)
    if kind in MULTIPLE_OF_MEAN and isinstance(time, Empirical) and time.mean:
        return Tail(
            largest_observed=float(time.samples[-1]),
            far_value=MULTIPLE_OF_MEAN[kind] * time.mean,
            evaluator_limit=LARGEST,
        )
    return None
