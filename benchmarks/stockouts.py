"""The simulated share of customers who find no stock, against the exact one, down to 10⁻⁶."""

import numpy as np
from joblib import Parallel, delayed

import studies
from benchmarks.support.timing import report
from evaluators import Analytic, Compiled
from evaluators.common import Array

STUDY = {
    "demand": {"rate": 3, "join_probability": 0.8},
    "stations": [{"rate": 6}, {"rate": 5}],
    "economics": {"unit_profit": 100, "holding_cost": 0.01, "backlog_cost": 0.1, "late_penalty": 1},
    "policy": {"qlt": 1},
}
CUSTOMERS, REPLICATIONS, BACKLOG = 5_000_000, 200, 5


def main() -> None:
    """Print the error of the simulated share of stockouts, in standard errors, for five stocks."""
    line = studies.load(STUDY).line
    every = np.array([(s, BACKLOG) for s in range(1, 60)])
    exact = 1 - Analytic(line).evaluate(every)["fill_rate"][:, 0]
    chosen = [int(np.argmax(exact < 10.0**-k)) for k in range(2, 7)]

    def simulated(n: int) -> Array:
        results = Compiled(line, customers=CUSTOMERS).evaluate(every[chosen], range(n, n + 1))
        return 1 - results["fill_rate"][:, 0]

    shares = np.array(Parallel(-1)(delayed(simulated)(n) for n in range(REPLICATIONS)))
    for true, ratios in zip(exact[chosen], (shares / exact[chosen]).T, strict=True):
        error = ratios.std(ddof=1) / REPLICATIONS**0.5
        detail = f"{ratios.mean():.4f} ± {error:.4f} of the exact share"
        report(f"{true:.1e}, in standard errors", abs(ratios.mean() - 1) / error, detail, most=3)


if __name__ == "__main__":
    main()
