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
        return cls._make(_split(rows, len(cls._fields) - 1, len(line.stations)))

    @classmethod
    def width(cls, line: Line) -> int:
        return len(cls._fields) - 1 + len(line.stations)

    def rows(self) -> Array:
        return np.column_stack(self)


class PlantOutputs(NamedTuple):
    """What follows `Outputs` in the row of a line with features."""

    throughput: Array
    waiting: Array  # customers, on the clock that the quote is held against
    refused_items: Array
    blocked: Array  # the share of each station's working time, along the last axis

    @classmethod
    def of(cls, line: Line, rows: Array) -> "PlantOutputs":
        rest, singles = rows[..., Outputs.width(line) :], len(cls._fields) - 1
        if line.features and rest.shape[-1] >= singles + len(line.stations):
            return cls._make(_split(rest, singles, len(line.stations)))
        return cls.implied(line, Outputs.of(line, rows))

    @classmethod
    def implied(cls, line: Line, first: Outputs) -> "PlantOutputs":
        """Where each customer wants one item, waits on the clock, and nothing blocks."""
        if line.size or line.working_days:
            raise ValueError("with sizes or working days it must also count items and waits")
        sold = line.rate * first.fill_rate + first.order_rate
        return cls(sold, first.backlog, first.refused_rate, np.zeros_like(first.parts))


def _split(rows: Array, singles: int, stations: int) -> list[Array]:
    return [*np.moveaxis(rows[..., :singles], -1, 0), rows[..., singles : singles + stations]]
