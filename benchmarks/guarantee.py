"""The statistical guarantee against the truth: random exponential lines, tuned by simulation."""

import sys
from contextlib import nullcontext
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import binom

import studies
from benchmarks.support.timing import report
from evaluators import Analytic, Compiled


class Trial(NamedTuple):
    """One simulated run of `tune`, scored against the exact answer.

    `loss` is the best policy's true profit less the answer's, and `within` is the bound that the
    run stated on it. `capped` says whether the run ended before it reached its tolerance.
    """

    loss: float
    within: float
    covered: bool  # whether the profit's interval holds the true profit
    capped: bool


def random_study(
    seed: int, cheapest: float = 0.002, dearest: float = 0.1, lightest: float = 0.2
) -> dict[str, Any]:
    """Return the study of a random exponential line of one to six stations.

    Its load is from `lightest` to 1.3. The holding cost is a share of half the revenue rate, drawn
    log-uniformly between `cheapest` and `dearest`.
    """
    rng = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    rates = rng.uniform(4, 8, rng.integers(1, 7))
    demand = float(rates.min() * rng.uniform(lightest, 1.3))
    holding = 100 * demand * between(cheapest, dearest) / 2
    return {
        "demand": {
            "rate": demand,
            "patience": {"distribution": "uniform", "low": 0, "high": rng.uniform(2, 10)},
        },
        "stations": [{"rate": rate} for rate in rates],
        "economics": {
            "unit_profit": 100,
            "holding_cost": holding,
            "backlog_cost": holding * between(0.3, 10),
            "late_penalty": between(1, 200),
        },
        "policy": {"qlt": rng.uniform(0, 2)},
    }


def simulated(study: Any, seed: int, hurried: bool, **options: Any) -> dict[str, Any]:
    """Tune a study with the `compiled` evaluator, and return the result as a dict.

    A line near its capacity with cheap stock takes minutes. So a `hurried` run has about five times
    the usual tolerance and a twelfth of the cap on work. Its claims must hold all the same.
    """
    with patch.object(Compiled, "work_cap", 10.0) if hurried else nullcontext():
        options |= {"tolerance": 0.04} if hurried else {}
        return studies.tune(study, evaluator="compiled", seed=seed, jobs=1, **options).to_dict()


def trial(
    seed: int, ranges: tuple[float, ...] = (0.0002,), hurried: bool = False, **options: Any
) -> Trial:
    """Tune one random line by simulation, and score the answer with the exact evaluator.

    `ranges` holds the arguments of `random_study` after the seed, and `options` go to `tune`.
    """
    study = studies.load(random_study(seed, *ranges))
    output = simulated(study, seed, hurried, **options)
    best = studies.tune(study, jobs=1, **options).metrics["profit"]
    true, profit = Analytic(study.line)(**output["policy"]), output["metrics"]["profit"]
    covered = abs(profit["mean"] - true) <= profit["half_width"] + 1e-9
    return Trial(best - true, output["guarantee"]["within"], covered, output["status"] == "capped")


def summarize(name: str, trials: list[Trial]) -> None:
    """Print how often the bound on the loss and the profit's interval held in these trials."""
    loss, within, covered, capped = np.array(trials, float).T
    detail = f"{len(trials)} lines, {(loss < 1e-9).sum()} exact, {capped.sum():.0f} capped"
    report(f"{name}: loss within the bound", (loss <= within + 1e-9).mean(), detail, least=0.95)
    lowest = binom.ppf(0.01, len(trials), 0.95) / len(trials)
    detail = "a true 95% falls below the limit once in 100"
    report(f"{name}: profit in its interval", covered.mean(), detail, least=lowest)


def main(lines: int, wanted: list[str]) -> None:
    """Run the sets of lines named in `wanted`, or all. The first set has `lines` lines."""
    sets: dict[str, tuple[range, dict[str, Any]]] = {
        "s and c": (range(lines), {}),
        "with QLT": (range(lines, lines + lines // 5), {"qlt": "0:2:0.25", "ranges": (0.002,)}),
        "cheap stock": (
            range(2 * lines, 12 * lines // 5),
            {"ranges": (2e-5, 1e-3, 0.6), "hurried": True},
        ),
    }
    for name in wanted or sets:
        seeds, options = sets[name]
        summarize(name, Parallel(-1)(delayed(trial)(seed, **options) for seed in seeds))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200, sys.argv[2:])
