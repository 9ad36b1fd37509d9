"""The closed network of section 3.1, solved for many policies at once.

With n parts in the line, a state's weight is λ^n G(n), times q for each waiting order. So all
policies with the same s and QLT share one row of running sums over the backlog. Stations are in
flow order, and the unit of time is the slowest station's.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluators.analytic import lateness, series
from evaluators.common import Array
from evaluators.model.line import Line
from evaluators.model.outputs import Outputs, basic_width
from evaluators.model.policy import policy_columns

CELLS = 200_000  # numbers in a working array: small enough to stay in the cache


class _Tables(NamedTuple):
    """Logarithms, by the number of parts n along the last axis."""

    upstream: Array  # G of the stations up to each one, equation (9)
    weight: Array  # λ^n G(n)
    parts: Array  # the mean number at each station, given n
    weight_below: Array  # sums over all smaller n
    parts_below: Array


class Network:
    """Exact for single exponential machines.

    For parallel ones the weights are exact, while lateness and the spread of parts over the
    stations are those of one machine of the joint rate.
    """

    def __init__(self, line: Line) -> None:
        self.line = line
        self.times = line.capacity / np.array(line.capacities)
        self.times /= self.times.max()
        self._tables = self._tabulate(64)

    def solve(self, policies: Array) -> Array:
        """The physical outputs for rows of (s, c, qlt)."""
        policy = policy_columns(policies)
        s, c = policy.s.astype(np.int64), policy.c.astype(np.int64)
        tables, size = self._tables, int((s + c).max()) + 1
        if size > len(tables.weight):
            self._tables = tables = self._tabulate(size + size // 2)
        qlts, which = np.unique(policy.qlt, return_inverse=True)
        codes, row = np.unique(which * size + s, return_inverse=True)
        depth = np.zeros(len(codes), np.int64)
        np.maximum.at(depth, row, c)
        outputs = np.empty((len(policies), basic_width(self.line)))
        place = np.empty(len(codes), np.int64)
        for block in self._blocks(depth):
            place[:] = -1
            place[block] = np.arange(len(block))
            members = np.flatnonzero(place[row] >= 0)
            stock, quoted = codes[block] % size, qlts[codes[block] // size]
            outputs[members] = self._rows(tables, stock, quoted, place[row[members]], c[members])
        return outputs

    def _blocks(self, depth: NDArray[np.int64]) -> Iterator[NDArray[np.int64]]:
        """Rows of like depth, few enough to fit the working arrays."""
        order, n = np.argsort(-depth, kind="stable"), len(self.times)
        while len(order):
            count = max(1, CELLS // (n * (int(depth[order[0]]) + n)))
            yield order[:count]
            order = order[count:]

    def _tabulate(self, size: int) -> _Tables:
        logs = np.log(self.times)
        pooled = actual = series.log(np.eye(1, size)[0])
        upstream = np.empty((len(logs), size))
        for k, station in enumerate(self.line.stations):
            upstream[k] = pooled = series.add_machine(pooled, logs[k])
            actual = (
                series.add_station(actual, logs[k], station.machines)
                if self.line.overtaking
                else pooled
            )
        weight = actual + np.arange(size) * np.log(self.line.rate / self.line.capacity)
        parts = np.array([series.delayed(series.add_machine(pooled, x)) + x for x in logs]) - pooled
        below = [series.delayed(series.running_sum(logs)) for logs in (weight, weight + parts)]
        return _Tables(upstream, weight, parts, *below)

    def _rows(
        self,
        tables: _Tables,
        s: NDArray[np.int64],
        qlts: Array,
        row: NDArray[np.int64],
        c: NDArray[np.int64],
    ) -> Array:
        """The outputs for each backlog `c` on its `row` of `s` and `qlts`."""
        waiting = np.arange(c.max() + 1)
        # Rows are padded to one depth; what lies past a row's own depth is never read.
        n = np.minimum(s[:, None] + waiting, len(tables.weight) - 1)
        q = self.line.willing(qlts)
        weight = tables.weight[n] + waiting * np.log(np.maximum(q, 1e-300))[:, None]
        late = self._late(tables, s, qlts, len(waiting)) - tables.upstream[-1][n]
        stockout = series.running_sum(weight)
        in_stock = tables.weight_below[s][row]
        whole = np.logaddexp(in_stock, stockout[row, c])  # equation (10)

        def share(logs: Array) -> Array:
            return np.asarray(np.exp(logs[..., row, c] - whole))

        willing_rate = self.line.rate * q[row]
        parts = share(series.running_sum(weight + tables.parts[:, n]))
        return Outputs.from_basic(
            self.line,
            fill_rate=np.exp(in_stock - whole),
            # Equation (5), corrected: nobody can order when the backlog is full.
            order_rate=willing_rate * share(series.delayed(stockout)),
            backlog=share(series.running_sum(weight + series.log(waiting * 1.0))),  # equation (6)
            late_rate=willing_rate * share(series.delayed(series.running_sum(weight + late))),
            refused_rate=willing_rate * share(weight),
            parts=(parts + np.exp(tables.parts_below[:, s[row]] - whole)).T,
        ).rows(basic_only=True)

    def _late(self, tables: _Tables, s: NDArray[np.int64], qlts: Array, orders: int) -> Array:
        """log G(s + m) Π_m by row and m: equations (15) and (19)."""
        distinct, which = np.unique(qlts * self.line.capacity, return_inverse=True)
        located = tables.upstream[:, s - 1] + np.log(self.times)[:, None]
        # Made to order, the part that fills the order starts at the first station.
        located[:, s == 0] = series.log(np.eye(len(self.times), 1))
        passage = lateness.passage(self.times, distinct)[which].transpose(1, 2, 0)
        reached = series.total(located[:, None] + passage)
        remaining = lateness.remaining(self.times, distinct, orders)[:, which]
        return series.total(reached[..., None] + remaining)
