"""The line that stands in for one with large orders. `evaluators.by_order` fits it."""

from dataclasses import dataclass, field
from functools import cached_property

from evaluators.model.features import NO_FEATURE
from evaluators.model.line import Line


@dataclass(frozen=True, repr=False)
class CoarseLine(Line):
    """A line of single machines with unlimited queues, through which orders flow like a fluid.

    It is taken to have the trends in s and c of a line with single items. Large orders break those
    only by small steps, which the allowance for the coarse line is to cover.

    Attributes:
        latency: The working time that each item takes beyond its stay at those machines.
    """

    latency: float = field(default=0.0, metadata=NO_FEATURE)

    @cached_property
    def simulation_key(self) -> str:
        """A text of all that a simulation depends on, the latency included."""
        return repr((super().simulation_key, self.latency))
