"""The guarantee on small lines with a plant's features, scored by their Markov chains."""

import sys
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import studies
from benchmarks import chain
from benchmarks.guarantee import Trial
from benchmarks.timing import report

PRICE, LOST = 100, 10
FLAT = 1e-7  # a gain from one more place in the backlog, below which the search for the best ends


@dataclass(frozen=True)
class Plant:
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
        return self.demand * float(np.average(list(self.sizes), weights=list(self.sizes.values())))

    @property
    def equipment(self) -> float:
        return self.machine_cost * sum(at.machines for at in self.stations)

    def solve(self, s: int, c: int) -> chain.Solution:
        return chain.solve(self.stations, self.demand, self.sizes, self.q, self.qlt, s, c)

    def profit(self, s: int, c: int) -> float:
        rates = self.solve(s, c).metrics
        sales = PRICE * rates["throughput"] - LOST * (self.items - rates["throughput"])
        costs = self.holding * rates["inventory"] + self.waiting * rates["backlog"]
        costs += self.penalty * rates["late_rate"] + self.scrap_cost * rates["scrap_rate"]
        return sales - costs - self.equipment

    def best(self) -> float:
        """Over each s that could win, and each c until several in a row have added nothing."""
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


def trial(seed: int) -> Trial:
    plant = random_plant(seed)
    output = studies.tune(plant.study, evaluator="compiled", seed=seed, jobs=1).to_dict()
    true, profit = (
        plant.profit(output["policy"]["s"], output["policy"]["c"]),
        output["metrics"]["profit"],
    )
    covered = abs(profit["mean"] - true) <= profit["half_width"] + 1e-9
    return Trial(
        plant.best() - true, output["guarantee"]["within"], covered, output["status"] == "capped"
    )


def main(lines: int) -> None:
    trials = Parallel(-1)(delayed(trial)(seed) for seed in range(lines))
    loss, within, covered, capped = np.array(trials, float).T
    detail = f"{lines} lines, {(loss < 1e-9).sum()} exact, {capped.sum():.0f} capped"
    report("loss within the bound", (loss <= within + 1e-9).mean(), detail, least=0.91)
    report(
        "profit in its interval",
        covered.mean(),
        f"median bound {np.median(within):.2g}",
        least=0.91,
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
