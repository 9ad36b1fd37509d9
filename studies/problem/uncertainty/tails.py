"""Values larger than any in a sample: a large order, a long repair, a long time at a station.

Whatever the distribution, the share of it that lies above the largest of n observations is
Beta(1, n). How far above, no sample can tell. So half of the drawn lines get such a share, at one
value that is uniform between the largest seen and a stated limit, and the other half get none.
"""

from dataclasses import dataclass

import numpy as np

from evaluators.common import LARGEST, MAX_ORDER
from evaluators.model.distributions import Empirical
from evaluators.model.line import Line
from studies.definition.line import Input, part_at

# The limit on an unseen value is the greater of a multiple of the largest seen, and one of the
# mean. Orders and repairs often have a rare kind that is far larger than the usual one.
TIMES_THE_LARGEST = 2
TIMES_THE_MEAN = {"size": 25, "repair": 10, "time": 0}
# A longer record with none of that kind speaks against it, so the multiple then falls as 1/n.
SHORT_RECORD = 100
GRID = 200  # quantiles on each axis, over which the allowance is summed up


@dataclass(frozen=True)
class Tail:
    """The values that a sample may have missed.

    Attributes:
        largest: The largest value that was seen.
        far: A value of a rare and far larger kind, which a short record allows for.
        most: The largest value that the evaluators take.
    """

    largest: float
    far: float
    most: float

    def limit(self, n: int) -> float:
        """Return the largest value that is allowed for after n observations."""
        far = self.far * min(1, SHORT_RECORD / n)
        return min(max(TIMES_THE_LARGEST * self.largest, far), self.most)

    def share(self, quantile: float, n: int) -> float:
        """Return the share of values that are larger than all of n. It is 0 up to the median."""
        beyond = min(1.0, 2 * (1 - quantile))
        return float(1 - beyond ** (1 / n))

    def value(self, quantile: float, n: int) -> float:
        """Return the unseen value at this quantile."""
        return self.largest + quantile * (self.limit(n) - self.largest)

    def share_at_the_limit(self, n: int, confidence: float) -> float:
        """Return the share of values at the limit that adds as much as this confidence covers."""
        quantiles = (np.arange(GRID) + 0.5) / GRID
        shares = [self.share(quantile, n) for quantile in quantiles]
        excesses = [self.value(quantile, n) - self.largest for quantile in quantiles]
        return float(np.quantile(np.outer(shares, excesses), confidence)) / self.limit(n)


def tail_of(line: Line, measured: Input) -> Tail | None:
    """Return the tail of order sizes, or of samples of a station's times or repairs.

    Any other input has none: a named family brings its own.
    """
    kind = str(measured.path[-1])
    if kind == "size":
        return Tail(line.sizes.values[-1], TIMES_THE_MEAN[kind] * line.sizes.mean, MAX_ORDER)
    time = part_at(line, measured.path)
    if kind in TIMES_THE_MEAN and isinstance(time, Empirical) and time.mean:
        return Tail(float(time.samples[-1]), TIMES_THE_MEAN[kind] * time.mean, LARGEST)
    return None
