"""What an evaluator measures, by name. It holds no costs, and the store keeps it as a row."""

from typing import NamedTuple

import numpy as np

from evaluators.common import Array
from evaluators.model.line import Line

_BASIC_RATES, _FURTHER_RATES = 5, 3  # each group is followed by a column for each station


class Outputs(NamedTuple):
    """The measurements of policies, in the order of a row.

    The first six are always in the row. The others follow from those on a line without features,
    whose rows leave them out. An evaluator may add columns of its own after all of them.
    """

    fill_rate: Array
    order_rate: Array
    backlog: Array
    late_rate: Array
    refused_rate: Array  # willing customers who find the backlog full
    parts: Array  # the mean number at each station, along the last axis
    throughput: Array
    waiting: Array  # customers, on the clock that the quote is held against
    refused_items: Array
    blocked: Array  # the share of each station's working time, along the last axis

    @classmethod
    def of(cls, line: Line, rows: Array) -> "Outputs":
        """Read rows, whose columns are along the last axis."""
        stations = len(line.stations)
        basic = _split(rows, _BASIC_RATES, stations)
        rest = rows[..., basic_width(line) :]
        if line.features and rest.shape[-1] >= _FURTHER_RATES + stations:
            return cls._make([*basic, *_split(rest, _FURTHER_RATES, stations)])
        return cls.from_basic(line, *basic)

    @classmethod
    def from_basic(
        cls,
        line: Line,
        fill_rate: Array,
        order_rate: Array,
        backlog: Array,
        late_rate: Array,
        refused_rate: Array,
        parts: Array,
    ) -> "Outputs":
        """Complete the first six, where each customer wants one item and nothing blocks."""
        if line.size or line.working_days:
            raise ValueError("with sizes or working days it must also count items and waits")
        return cls(
            *(fill_rate, order_rate, backlog, late_rate, refused_rate, parts),
            throughput=line.rate * fill_rate + order_rate,
            waiting=backlog,
            refused_items=refused_rate,
            blocked=np.zeros_like(parts),
        )

    def rows(self, basic_only: bool) -> Array:
        """Write a row for each policy."""
        return np.column_stack(self[: _BASIC_RATES + 1] if basic_only else self)


def basic_width(line: Line) -> int:
    """Return the number of columns that every row has."""
    return _BASIC_RATES + len(line.stations)


def _split(rows: Array, rates: int, stations: int) -> list[Array]:
    return [*np.moveaxis(rows[..., :rates], -1, 0), rows[..., rates : rates + stations]]
