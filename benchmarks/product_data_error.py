"""Test the analysis of input uncertainty on a line with products whose true inputs are known.

Each trial draws observations from that line, tunes a study made from them with a small budget, and
scores the answer on the true line by a long simulation. An argument gives the number of trials.
"""

import sys
import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import studies
from benchmarks.support.timing import report
from evaluators import Compiled

Tables = dict[str, Any]

# Each product's share of the customers, its largest order, its margin, and today's s and lot.
PRODUCTS = {"A": (0.5, 3, 20, 60, 20), "B": (0.3, 5, 30, 60, 20), "C": (0.2, 1, 45, 20, 8)}
PRESS_MEAN, PRESS_CV = 0.1, 0.5  # hours
JOIN_PROBABILITY = 0.7
CUSTOMER_RATES = (2.6, 3.6)  # an hour, which load the press to 55% and 76% without changeovers
# The observations of each input, and whether the sizes are among them. The allowance for unseen
# large orders makes every claim wide, so the cases with known sizes are the harder test.
OBSERVATIONS = ((30, False), (300, False), (300, True))
CASES = [(rate, *data) for rate, data in product(CUSTOMER_RATES, OBSERVATIONS)]
TRIALS = 48
SEARCH: Tables = {"budget": 1_200, "customers": 5_000}
TRUTH = 800_000  # customers that score a policy


def true_study(rate: float) -> Tables:
    """Return the study of the true line, to which so many customers come in an hour."""
    press = {"name": "Press", "distribution": "gamma", "mean": PRESS_MEAN, "cv": PRESS_CV}
    products = [
        {
            "name": name,
            "rate": rate * share,
            "size": {"low": 1, "high": largest},
            "unit_profit": margin,
            "current": {"s": s, "c": 10, "lot": lot},
        }
        for name, (share, largest, margin, s, lot) in PRODUCTS.items()
    ]
    return {
        "time_unit": "h",
        "demand": {"join_probability": JOIN_PROBABILITY},
        "economics": {"holding_cost": 0.08, "backlog_cost": 0.3, "late_penalty": 10},
        "policy": {"qlt": 4},
        "stations": [
            press | {"changeover": 0.4, "changeover_cost": 4},
            {"name": "Pack", "mean": 0.05},
        ],
        "products": products,
    }


def measured(rate: float, n: int, of_sizes: bool, seed: int) -> Tables:
    """Return the study after n observations of each demand, the press, and perhaps each size."""
    rng = np.random.default_rng(seed)
    study = true_study(rate)
    for table in study["products"]:
        table["rate"] = 1 / rng.exponential(1 / table["rate"], n).mean()
        table["n"] = n
        if of_sizes:
            table["size"] = {"samples": rng.integers(1, table["size"]["high"] + 1, n).tolist()}
    times = rng.gamma(PRESS_CV**-2, PRESS_MEAN * PRESS_CV**2, n)
    study["stations"][0] |= {"mean": times.mean(), "cv": times.std(ddof=1) / times.mean(), "n": n}
    joined = rng.binomial(n, JOIN_PROBABILITY)
    study["demand"]["join_probability"] = {"value": joined / n, "n": n}
    return study


def policy_of(record: Tables) -> list[float]:
    """Return the policy in a record of the JSON as one row."""
    return [value for own in record["products"] for value in own["policy"].values()]


def trial(rate: float, n: int, of_sizes: bool, seed: int, best: list[float]) -> dict[str, float]:
    """Tune one measured study, and check each claim against the true line's best policy."""
    with warnings.catch_warnings(action="ignore"):
        study = measured(rate, n, of_sizes, seed)
        output = studies.tune(study, jobs=1, seed=seed, **SEARCH).to_dict()
    policies = [policy_of(output), policy_of(output["baselines"]["current"]), best]
    evaluator = Compiled(studies.load(true_study(rate)).line, seed=10**6, customers=TRUTH // 4)
    profit, current, highest = evaluator.evaluate(policies, range(4))["profit"].mean(axis=1)
    error = output["data_error"]
    return {
        "rate": rate,
        "n": n,
        "sizes": of_sizes,
        "loss": highest - profit,
        "within": error["within"],
        "loss within the bound": highest - profit <= error["within"],
        "profit in its range": error["profit"]["low"] <= profit <= error["profit"]["high"],
        "gain in its range": error["gain"]["low"] <= profit - current <= error["gain"]["high"],
    }


def main() -> None:
    """Run the trials, and print how often the claims held: overall, and in each case."""
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else TRIALS
    bests = {
        rate: policy_of(studies.tune(true_study(rate), jobs=1, seed=10**6).to_dict())
        for rate in CUSTOMER_RATES
    }
    rows = []
    for seed in range(trials):
        rate, n, of_sizes = CASES[seed % len(CASES)]
        rows.append(trial(rate, n, of_sizes, seed, bests[rate]))
    table = pd.DataFrame(rows)
    claims = table.columns.drop(["rate", "n", "sizes", "loss", "within"])
    for claim in claims:
        report(claim, table[claim].mean(), f"{trials} trials", least=0.9)
    by_case = table.groupby(["rate", "n", "sizes"]).agg(
        dict.fromkeys(claims, "mean") | {"within": "median", "loss": "max"}
    )
    by_case = by_case.rename(columns={"within": "median bound", "loss": "worst loss"})
    print(by_case.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
