"""A plugin with a station feature and a fourth variable that no built-in evaluator has.

A station with `params.cleaning` needs that share of its time again, to be cleaned after each part.
The first station runs at the tuned `speed`, and pays `params.power` × speed² for each part.
"""

from collections import deque

import numpy as np
import simpy

from evaluators import Simulator


class Oven(Simulator):
    extra_variables = {"speed": (1, 3)}  # noqa: RUF012
    extra_outputs = {"extra_cost": "cost of power", "cleanings": "cleanings"}  # noqa: RUF012

    def pace(self):
        return 1e-5

    def simulate(self, plans, chunks):
        (plan,) = plans
        return np.array([Shop(self.line, plan).run(chunks)], float)


class Shop:
    def __init__(self, line, plan):
        self.line, self.plan, self.env = line, plan, simpy.Environment()
        self.machines = [simpy.Resource(self.env) for _ in line.stations]
        self.stock, self.orders = plan.s, deque()
        self.from_stock = self.ordered = self.waited = self.late = self.refused = 0
        self.stayed = [0.0] * len(line.stations)
        self.power = self.cleanings = 0

    def run(self, chunks):
        self.env.process(self.demand(chunks))
        self.env.run()
        counts = [self.from_stock, self.ordered, self.waited, self.late, self.refused]
        return [*counts, *self.stayed, self.power, self.cleanings]

    def demand(self, chunks):
        for chunk in chunks:
            columns = (chunk.gaps.tolist(), chunk.reluctance.tolist(), chunk.work.T.tolist())
            for gap, reluctance, work in zip(*columns, strict=True):
                yield self.env.timeout(gap)
                if self.sell(reluctance < self.plan.q, chunk.measured):
                    self.env.process(self.make(work, chunk.measured))

    def sell(self, willing, measured):
        if self.stock:
            self.stock -= 1
            self.from_stock += measured
        elif willing and len(self.orders) < self.plan.c:
            self.orders.append((self.env.now, measured))
            self.ordered += measured
        else:
            self.refused += willing and measured
            return False
        return True

    def make(self, work, measured):
        speed = self.plan.variables["speed"]
        self.power += measured * self.line.params["power"] * speed**2
        for k, station in enumerate(self.line.stations):
            arrived, cleaning = self.env.now, station.params.get("cleaning", 0)
            with self.machines[k].request() as turn:
                yield turn
                yield self.env.timeout(work[k] * (1 + cleaning) / (1 if k else speed))
            self.stayed[k] += measured * (self.env.now - arrived)
            self.cleanings += measured and cleaning > 0
        if not self.orders:
            self.stock += 1
            return
        placed, counted = self.orders.popleft()
        self.waited += counted * (self.env.now - placed)
        self.late += counted and self.env.now - placed > self.plan.qlt
