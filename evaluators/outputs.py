"""What an evaluator measures, by name. It holds no costs, and the store keeps it as a row."""

from typing import NamedTuple

import numpy as np

from evaluators.common import Array
from evaluators.line import Line


class Outputs(NamedTuple):
    """In the order of the row. An evaluator may add columns of its own after these."""

    fill_rate: Array
    order_rate: Array
    backlog: Array
    late_rate: Array
    refused_rate: Array  # willing customers who find the backlog full
    parts: Array  # the mean number at each station, along the last axis

    @classmethod
    def of(cls, line: Line, rows: Array) -> "Outputs":
        first = cls._fields.index("parts")
        singles = np.moveaxis(rows[..., :first], -1, 0)
        return cls._make([*singles, rows[..., first : first + len(line.stations)]])

    @classmethod
    def width(cls, line: Line) -> int:
        return len(cls._fields) - 1 + len(line.stations)

    def rows(self) -> Array:
        return np.column_stack(self)
