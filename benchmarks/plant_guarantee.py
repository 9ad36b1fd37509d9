"""The guarantee on small lines with a plant's features, scored by their Markov chains."""

import sys
from dataclasses import dataclass
from functools import cache
from itertools import count, product
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from benchmarks.guarantee import Trial, simulated, summarize
from benchmarks.support import chain

PRICE, LOST = 100, 10
FLAT = 1e-7  # a gain from one more place in the backlog, below which the search for the best ends


@dataclass(frozen=True)
class Plant:
    """A small exponential line and its costs, whose Markov chain scores any policy exactly.

    `demand` is in customers per unit of time, and `sizes` maps each order size to its weight. `q`
    is the chance that a customer accepts the quoted lead time `qlt`. The costs `holding` and
    `waiting` are for one item, and `machine_cost` for one machine, per unit of time. `penalty` is
    for a late order, and `scrap_cost` for a scrapped part.
    """

    stations: tuple[chain.Station, ...]
    demand: float
    sizes: dict[int, float]
    q: float
    qlt: float
    holding: float
    waiting: float
    penalty: float
    scrap_cost: float
    machine_cost: float

    @property
    def study(self) -> dict[str, Any]:
        """The same line as a study that `studies.tune` takes."""
        size = {"values": list(self.sizes), "weights": list(self.sizes.values())}
        return {
            "demand": {"rate": self.demand, "join_probability": self.q, "size": size},
            "stations": [self._table(at) for at in self.stations],
            "economics": {
                "unit_profit": PRICE,
                "lost_sale_cost": LOST,
                "holding_cost": self.holding,
                "backlog_cost": self.waiting,
                "late_penalty": self.penalty,
            },
            "policy": {"qlt": self.qlt},
        }

    @property
    def items(self) -> float:
        """The items that are demanded per unit of time."""
        return self.demand * float(np.average(list(self.sizes), weights=list(self.sizes.values())))

    @property
    def equipment(self) -> float:
        """The cost of all the machines per unit of time."""
        return self.machine_cost * sum(at.machines for at in self.stations)

    def solve(self, s: int, c: int) -> chain.Solution:
        """Return the exact long-run averages under the policy (s, c)."""
        return chain.solve(self.stations, self.demand, self.sizes, self.q, self.qlt, s, c)

    def profit(self, s: int, c: int) -> float:
        """Return the exact profit per unit of time of the policy (s, c)."""
        rates = self.solve(s, c).metrics
        sales = PRICE * rates["throughput"] - LOST * (self.items - rates["throughput"])
        costs = self.holding * rates["inventory"] + self.waiting * rates["backlog"]
        costs += self.penalty * rates["late_rate"] + self.scrap_cost * rates["scrap_rate"]
        return sales - costs - self.equipment

    def best(self) -> float:
        """Return the highest profit of any policy.

        It tries each s that could win, and raises c until several values in a row add nothing.
        """
        best, patience = -np.inf, max(self.sizes) + 3
        for s in count():
            if PRICE * self.items - self.equipment - self.holding * s < best:
                break
            column = [self.profit(s, 0)]
            while (
                len(column) <= patience or max(column[-patience:]) > max(column[:-patience]) + FLAT
            ):
                column.append(self.profit(s, len(column)))
            best = max(best, *column)
        return best

    def best_near(self, s: int, c: int) -> float:
        """Return the highest profit that a local search from (s, c) finds.

        It takes long and short steps, and serves where the chains are too large to try them all.
        """
        profit, here = cache(self.profit), (s, c)
        while True:
            moves = [*product((-1, 0, 1), repeat=2), (-4, 0), (4, 0), (0, -6), (0, 6)]
            near = [(max(0, here[0] + x), max(0, here[1] + y)) for x, y in moves]
            top = max(near, key=lambda policy: profit(*policy))
            if profit(*top) <= profit(*here) + 100 * FLAT:
                return profit(*top)
            here = top

    def _table(self, at: chain.Station) -> dict[str, Any]:
        table: dict[str, Any] = {
            key: getattr(at, key) for key in ("rate", "machines", "buffer", "scrap", "rework")
        }
        if at.uptime:
            table["breakdowns"] = {"uptime": {"mean": at.uptime}, "repair": {"mean": at.repair}}
        return table | {"scrap_cost": self.scrap_cost, "machine_cost": self.machine_cost}


def random_plant(seed: int) -> Plant:
    """Two or three stations, loaded from 0.4 to 1.1 of the slowest."""
    rng = np.random.default_rng([seed, 13])

    def sometimes(chance: float, value: Any, otherwise: Any = 0.0) -> Any:
        return value if rng.random() < chance else otherwise

    stations = []
    for k in range(rng.integers(2, 4)):
        machines, places = sometimes(0.25, 2, 1), int(rng.integers(0, 4))
        stations.append(
            chain.Station(
                rng.uniform(4, 8) / machines,
                machines,
                sometimes((0, 0.6, 1)[k], places, None),
                sometimes(0.5, rng.uniform(0.02, 0.2)),
                sometimes(0.4, rng.uniform(0.02, 0.25)),
                sometimes(0.15, 10.0, None),
                1.0,
            )
        )
    sizes = sometimes(
        0.6, {x: rng.uniform(1, 5) for x in (1, 2, int(rng.integers(3, 7)))}, {1: 1.0}
    )
    items = rng.uniform(0.4, 1.1) * min(at.rate * at.machines * (1 - at.rework) for at in stations)
    holding = items * np.exp(rng.uniform(np.log(1), np.log(6)))
    return Plant(
        tuple(stations),
        items / float(np.average(list(sizes), weights=list(sizes.values()))),
        sizes,
        rng.uniform(0.4, 1),
        rng.uniform(0, 2),
        holding,
        holding * rng.uniform(0.5, 4),
        rng.uniform(1, 100),
        rng.uniform(0, 60),
        rng.uniform(0, 20),
    )


def cheap_plant(seed: int) -> Plant:
    """A plant's costs and loads, at one station with breakdowns, parallel machines or both.

    The stock is too large for the chain of a longer line.
    """
    rng = np.random.default_rng([seed, 14])
    load, kind = rng.uniform(0.6, 1.3), seed % 3
    machines = int(rng.integers(2, 4)) if kind else 1
    uptime = None if kind == 1 else rng.uniform(5, 20)
    stations = [chain.Station(5 / machines, machines, uptime=uptime, repair=1.0)]
    demand = load * 5 / (1 + 1 / uptime if uptime else 1)
    holding = PRICE * demand * np.exp(rng.uniform(np.log(1e-5), np.log(1e-4)))
    q, qlt, penalty = rng.uniform(0.5, 0.95), rng.uniform(0, 4), rng.uniform(10, 40)
    return Plant(tuple(stations), demand, {1: 1.0}, q, qlt, holding, 3 * holding, penalty, 0, 0)


def trial(seed: int, cheap: bool = False) -> Trial:
    """Tune one random plant by simulation, and score the answer with its Markov chain.

    With `cheap`, the line is one of `cheap_plant`, and the run is shortened.
    """
    plant = cheap_plant(seed) if cheap else random_plant(seed)
    output = simulated(plant.study, seed, hurried=cheap)
    s, c, profit = output["policy"]["s"], output["policy"]["c"], output["metrics"]["profit"]
    true, best = plant.profit(s, c), plant.best_near(s, c) if cheap else plant.best()
    covered = abs(profit["mean"] - true) <= profit["half_width"] + 1e-9
    return Trial(best - true, output["guarantee"]["within"], covered, output["status"] == "capped")


def main(lines: int) -> None:
    """Print how often the claims hold on `lines` plants, and a fifth as many with cheap stock."""
    for name, many, cheap in (("features", lines, False), ("cheap stock", lines // 5, True)):
        summarize(name, Parallel(-1)(delayed(trial)(seed, cheap) for seed in range(many)))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
