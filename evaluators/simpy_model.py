"""The line in SimPy: the reference model, and the file to copy to model something new.

A copy works as a plugin as it stands: `--evaluator my_copy.py:SimPy`.
"""

from collections import deque
from collections.abc import Generator, Iterable

import numpy as np
import simpy
from numpy.typing import NDArray

from evaluators import Chunk, Line, Plan, Simulator

Process = Generator[simpy.Event, None, None]


class Factory:
    """One replication of one policy. Time is in whole ticks, so equal times are equal."""

    def __init__(self, line: Line, plan: Plan) -> None:
        self.env = simpy.Environment()
        self.plan = plan
        self.stations = [simpy.Resource(self.env, station.machines) for station in line.stations]
        self.stock = plan.s
        self.backlog: deque[tuple[float, bool]] = deque()  # when ordered, and whether measured
        self.from_stock = self.orders = self.late = self.refused = 0
        self.waited = 0.0
        self.at_station = [0.0] * len(line.stations)

    def demand(self, chunks: Iterable[Chunk]) -> Process:
        for chunk in chunks:
            gaps, work = chunk.gaps.astype(np.int64), chunk.work.T.astype(np.int64)
            customers = zip(gaps.tolist(), chunk.reluctance.tolist(), work.tolist(), strict=True)
            for gap, reluctance, times in customers:
                yield self.env.timeout(gap)
                # Parts that finish at this very instant go first.
                while self.env.peek() == self.env.now:
                    yield self.env.timeout(0)
                if self.sell(reluctance < self.plan.q, chunk.measured):
                    self.env.process(self.part(times, chunk.measured))

    def sell(self, willing: bool, measured: bool) -> bool:
        if self.stock:
            self.stock -= 1
            self.from_stock += measured
            return True
        if willing and len(self.backlog) < self.plan.c:
            self.backlog.append((self.env.now, measured))
            self.orders += measured
            return True
        self.refused += willing and measured
        return False

    def part(self, times: list[int], measured: bool) -> Process:
        for k, station in enumerate(self.stations):
            arrived = self.env.now
            with station.request() as turn:
                yield turn
                yield self.env.timeout(times[k])  # any repairs are part of this time
            if measured:
                self.at_station[k] += self.env.now - arrived
        self.deliver()

    def deliver(self) -> None:
        if not self.backlog:
            self.stock += 1
            return
        ordered, measured = self.backlog.popleft()
        if measured:
            self.waited += self.env.now - ordered
            self.late += self.env.now - ordered > self.plan.qlt

    def run(self, chunks: Iterable[Chunk]) -> list[float]:
        self.env.process(self.demand(chunks))
        self.env.run()  # until the last part is done, so that every wait is known
        counts = [self.from_stock, self.orders, self.waited, self.late, self.refused]
        return counts + self.at_station


class SimPy(Simulator):
    """An event-by-event model with a resource for each station and a process for each part."""

    version = 1

    def simulate(self, plans: list[Plan], chunks: Iterable[Chunk]) -> NDArray[np.float64]:
        (plan,) = plans
        return np.array([Factory(self.line, plan).run(chunks)], dtype=float)

    def pace(self) -> float:
        return 5e-6 * (1 + len(self.line.stations))
