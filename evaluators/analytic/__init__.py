"""The exact evaluator for exponential lines."""

from functools import cached_property

import numpy as np

from evaluators.analytic.network import Network
from evaluators.base import Evaluator
from evaluators.common import Array, LineError
from evaluators.model.distributions import Exponential
from evaluators.model.line import Line

SECONDS_PER_STATION = 3e-7
MOST_POLICIES = 3_000_000


def obstacle(line: Line) -> str | None:
    """Why the formulas do not hold for this line, if they do not."""
    for feature in line.features_outside(Analytic.features):
        return f"it has {feature.place}{feature.name}"
    if not isinstance(line.demand, Exponential):
        return "the gaps between customers are not exponential"
    for number, station in enumerate(line.stations, 1):
        if not station.memoryless:
            return f"station {number} is not a single exponential machine that never fails"
        if station.scrap and number > 1:
            return f"parts that are scrapped at station {number} start again, behind later ones"
    return None


class Approximation(Evaluator):
    """The exponential line with the same means, which tells a search where to begin."""

    exact = True
    threads = fast = True
    version = 1
    features = ("rework", "scrap")

    @cached_property
    def _network(self) -> Network:
        return Network(self.line)

    def measure(self, policies: Array, replication: int) -> Array:
        return self._network.solve(policies)

    def seconds(self, policies: Array) -> Array:
        return np.full(len(policies), SECONDS_PER_STATION * len(self.line.stations))

    @property
    def overhead(self) -> float:
        return 1e-3

    @property
    def work_cap(self) -> float:
        return MOST_POLICIES * SECONDS_PER_STATION * len(self.line.stations)


class Analytic(Approximation):
    """Section 3 of the paper, for Poisson demand and one exponential machine at each station.

    Rework, and scrap at the first station, only make an exponential machine slower.
    """

    def __init__(
        self, line: Line, *, seed: int = 0, customers: int = 20_000, warmup: int | None = None
    ) -> None:
        if not line.params_place and (reason := obstacle(line)):
            raise LineError(
                f"the analytic evaluator cannot solve this line: {reason}. "
                "Use 'compiled' or 'simpy', or leave the choice to 'auto'"
            )
        super().__init__(line, seed=seed, customers=customers, warmup=warmup)
