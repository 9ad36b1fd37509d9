"""A plugin with a station feature and a fourth variable that no built-in evaluator has.

A station with `params.cleaning` needs that share of its time again, to be cleaned after each part.
The first station runs at the tuned `speed`, and pays `params.power` × speed² for each part.
"""

from collections import deque

import numpy as np

from evaluators import Simulator


class Oven(Simulator):
    extra_variables = {"speed": (1, 3)}  # noqa: RUF012
    extra_outputs = {"extra_cost": "cost of power", "cleanings": "cleanings"}  # noqa: RUF012

    def pace(self):
        return 1e-5

    def simulate(self, plans, chunks):
        (plan,) = plans
        shop = Shop(self.line, plan)
        for chunk in chunks:
            shop.serve(chunk)
        return np.array([shop.tally()], float)


class Shop:
    """Parts keep their order, so the time at which one is finished is known when it is released."""

    def __init__(self, line, plan):
        self.plan, self.now = plan, 0
        self.speed = plan.variables["speed"]
        self.price = line.params["power"] * self.speed**2
        self.cleaning = [station.params.get("cleaning", 0) for station in line.stations]
        self.free_at = [0] * len(line.stations)
        self.finishes = deque()  # of the parts in the line
        self.from_stock = self.ordered = self.waited = self.late = self.refused = 0
        self.stayed = [0.0] * len(line.stations)

    def tally(self):
        counts = [self.from_stock, self.ordered, self.waited, self.late, self.refused]
        sold, cleaned = self.from_stock + self.ordered, sum(share > 0 for share in self.cleaning)
        return [*counts, *self.stayed, sold * self.price, sold * cleaned]

    def serve(self, chunk):
        plan, finishes, measured = self.plan, self.finishes, chunk.measured
        times = chunk.work.T * (1 + np.array(self.cleaning, float))
        times[:, 0] /= self.speed
        columns = (chunk.gaps.tolist(), (chunk.reluctance < plan.q).tolist(), times.tolist())
        for gap, willing, work in zip(*columns, strict=True):
            self.now += gap
            while finishes and finishes[0] <= self.now:
                finishes.popleft()
            if len(finishes) < plan.s:
                self.make(work, measured)
                self.from_stock += measured
            elif willing and len(finishes) < plan.s + plan.c:
                self.make(work, measured)
                wait = finishes[-plan.s - 1] - self.now  # the last s parts refill the stock
                self.ordered += measured
                self.waited += measured * wait
                self.late += measured and wait > plan.qlt
            else:
                self.refused += willing and measured

    def make(self, work, measured):
        arrived = self.now
        for k, time in enumerate(work):
            left = self.free_at[k] = max(arrived, self.free_at[k]) + time
            self.stayed[k] += measured * (left - arrived)
            arrived = left
        self.finishes.append(arrived)
