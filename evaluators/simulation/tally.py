"""What a simulator is given for each policy, and what it gives back."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

# Columns of a tally, over the measured customers; the time spent at each station follows them.
FROM_STOCK, ORDERS, WAITED, LATE, REFUSED, AT_STATION = range(6)
# On a line with features these come next, and then the working time spent blocked at each station.
ITEMS_SOLD, ORDERS_WAITED, ITEMS_REFUSED, BLOCKED = range(4)
# From edition 2 on, the last is the work that the bottleneck did for the measured customers.
WORKED = -1


class _PlanFields(NamedTuple):
    s: int
    c: int
    q: float
    qlt: float  # in ticks; only a longer wait is late
    warmup: int


class Plan(_PlanFields):
    """A policy as a simulator needs it: a named tuple of `s`, `c`, `q`, `qlt` and `warmup`.

    `variables` holds the values of the simulator's extra variables, by name.
    """

    variables: Mapping[str, float] = MappingProxyType({})

    def with_variables(self, variables: Mapping[str, float]) -> "Plan":
        """Return the same plan with these values of the extra variables."""
        plan = Plan(*self)
        plan.variables = variables
        return plan
