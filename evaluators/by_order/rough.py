"""Plays a real line order by order, on a coarse line that is made without any simulation."""

from evaluators.by_order.fitting import rough_line
from evaluators.by_order.simulator import ByOrder
from evaluators.compiled import Compiled
from evaluators.model.line import Line


class RoughlyByOrder(ByOrder):
    """`ByOrder` for each of hundreds of similar lines, such as the posterior samples of one."""

    edition = ByOrder.edition
    features = Compiled.features

    def __init__(
        self, line: Line, *, seed: int = 0, customers: int = 20_000, warmup: int | None = None
    ) -> None:
        """Take the arguments of any evaluator. The attribute `line` is then the coarse one."""
        super().__init__(rough_line(line), seed=seed, customers=customers, warmup=warmup)
