"""Test the analysis of input uncertainty against lines whose true inputs are known.

Each trial draws observations from a known line, tunes a study made from them, and scores the answer
on the true line. The arguments `coverage`, `sizes`, `failures`, `advised` and `time` choose among
the parts.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import studies
from benchmarks.plants import PLANTS
from benchmarks.support import chain
from benchmarks.support.timing import command, report
from evaluators import Analytic, Compiled
from studies.common.toml_values import toml

FACTORS: dict[str, tuple[Any, ...]] = {
    "costs": ("paper", "plant"),
    "load": (0.6, 0.8, 0.95, 1.1),
    "times": ("exponential", "other"),
    "given": ("family", "samples"),
    "n": (30, 300),
}
MEANS = {"Cut": 0.16, "Mill": 0.2, "Pack": 0.14}  # hours
OTHER = {"Cut": ("gamma", 0.5), "Mill": ("lognormal", 0.6), "Pack": ("weibull", 0.3)}
COSTS = {"paper": (100, 8, 8, 10), "plant": (120, 0.0114, 0.0342, 30)}
TRUTH = 6_000_000  # customers that score a policy on a line with no formula
# A climb finds each answer, since a race would take ten times as long to vouch for it.
SEARCH: dict[str, Any] = {"strategy": "local", "budget": 300, "customers": 40_000}


class Case(NamedTuple):
    """One combination of the levels in `FACTORS`.

    `costs` is a key of `COSTS`, and `load` is the demand divided by the capacity. `times` says
    whether the true processing times are exponential. `given` says whether the study gets a fitted
    family or the raw samples, and `n` is the number of observations of each input.
    """

    costs: str
    load: float
    times: str
    given: str
    n: int


CASES, REPEATS = [Case(*levels) for levels in product(*FACTORS.values())], 7


def true_study(costs: str, load: float, times: str) -> dict[str, Any]:
    """Return the study of the true line of three stations, for these levels of a `Case`."""
    stations: list[dict[str, Any]] = [{"name": name, "mean": x} for name, x in MEANS.items()]
    for at in stations if times == "other" else ():
        at["distribution"], at["cv"] = OTHER[at["name"]]
    keys = ("unit_profit", "holding_cost", "backlog_cost", "late_penalty")
    return {
        "time_unit": "h",
        "demand": {"rate": load / max(MEANS.values()), "join_probability": 0.85},
        "stations": stations,
        "economics": dict(zip(keys, COSTS[costs], strict=True)),
        "policy": {"qlt": 1 if costs == "paper" else 8},
    }


@cache
def true_best(costs: str, load: float, times: str) -> tuple[float, ...]:
    """Return the best policy of the true line, as a default run of `tune` finds it."""
    return tuple(studies.tune(true_study(costs, load, times), jobs=1, seed=10**6).policy.values())


def scored(
    case: Case, best_policy: tuple[float, ...], policy: tuple[float, ...]
) -> tuple[float, float]:
    """Return a policy's true loss against `best_policy`, and its true profit.

    Both are exact on an exponential line, and come from a long simulation on any other.
    """
    line = studies.load(true_study(*case[:3])).line
    policies = line.policies([best_policy, policy])
    if case.times == "exponential":
        best, own = Analytic(line).evaluate(policies)["profit"][:, 0]
        return best - own, own
    evaluator = Compiled(line, seed=10**6 + 1, customers=TRUTH // 3)
    outputs = np.stack([evaluator.measure(policies, k) for k in range(3)], axis=1)
    values = evaluator.metrics(policies, outputs)["profit"] - evaluator.common_noise(outputs)
    best, own = values.mean(axis=1)
    return max(0, best - own), own


def measured(case: Case, seed: int, counts: dict[str, int]) -> dict[str, Any]:
    """Return a study made from random observations of the true line.

    An input has `case.n` observations, unless `counts` gives another number under its name. Each
    input has its own random stream, so a larger sample begins with the smaller one.
    """
    study = true_study(*case[:3])
    line = studies.load(study).line
    truths = {"demand": line.demand} | {at.name: at.time for at in line.stations}
    tables: dict[str, dict[str, Any]] = {}
    for k, (name, time) in enumerate(truths.items()):
        times = time.draw(np.random.default_rng([seed, k]), counts.get(name, case.n))
        tables[name] = {"samples": times.tolist()}
        if case.given == "family":
            with warnings.catch_warnings(action="ignore"):
                (tables[name],) = studies.fit(pd.Series(times, name="Time"), unit="h").stations
            del tables[name]["name"]
    study["demand"] = tables.pop("demand") | {"join_probability": 0.85}
    return study | {"stations": [{"name": name} | x for name, x in tables.items()]}


def tuned(case: Case, seed: int, counts: dict[str, int]) -> dict[str, Any]:
    """Tune the study that `measured` makes, and return the result as a dict."""
    return studies.tune(measured(case, seed, counts), jobs=1, seed=seed, **SEARCH).to_dict()


def trial(case: Case, seed: int, best: tuple[float, ...]) -> dict[str, Any]:
    """Tune one measured study, and score its answer against the true best policy `best`.

    The row that is returned holds the case's levels, the true loss, the stated bound, and whether
    the stated range covered the true profit.
    """
    output = tuned(case, seed, {})
    error, (loss, profit) = (
        output["data_error"],
        scored(case, best, tuple(output["policy"].values())),
    )
    covered = error["profit"]["low"] <= profit <= error["profit"]["high"]
    return case._asdict() | {"loss": loss, "within": error["within"], "covered": covered}


def advice(case: Case, seed: int) -> tuple[bool, float]:
    """Test the advice on what to measure, when one input has a tenth of the observations.

    Return whether that input is named first, and the bound after taking the advice divided by the
    bound that was forecast.
    """
    thin = ("Mill", "demand")[seed % 2]
    error = tuned(case, seed, {thin: case.n // 10})["data_error"]
    first, more = error["sources"][0], error["more"]
    after = tuned(case, seed, {thin: case.n // 10, first["name"]: first["n"] + more["n"]})
    return first["name"] == thin, after["data_error"]["within"] / more["within"]


def summarize(table: pd.DataFrame) -> None:
    """Print how often the claims held in these trials, overall and at each factor's levels."""
    table = table.assign(held=table["loss"] <= table["within"] + 1e-9)
    groups = [("all", table), *((f"{x} {k}", own) for x in FACTORS for k, own in table.groupby(x))]
    for name, own in groups:
        least, bound = 0.93 if name == "all" else 0.88, own["within"].median()
        report(f"{name}: loss within the bound", own["held"].mean(), f"{len(own)} trials", least)
        report(f"{name}: profit in its range", own["covered"].mean(), f"{len(own)} trials", least)
        ratio = bound / own["loss"].quantile(0.95)
        report(f"{name}: median bound to 95th percentile of loss", ratio, f"{bound:.3g}", most=4)


def coverage() -> None:
    """Run `REPEATS` trials of every case, and print how often the claims held."""
    calls = (delayed(trial)(x, seed, true_best(*x[:3])) for seed, x in enumerate(CASES * REPEATS))
    summarize(pd.DataFrame(Parallel(-1)(list(calls))))


def advised() -> None:
    """Print how well the advice on what to measure does, at the loads 0.8 and 0.95."""
    busy = [case for case in CASES if case.n == 300 and case.load in (0.8, 0.95)]
    calls = (delayed(advice)(case, 10**4 + seed) for seed, case in enumerate(sorted(busy * 2)))
    named, ratios = np.array(Parallel(-1)(calls)).T
    report("the thin input is named first", named.mean(), f"{len(named)} trials", least=0.9)
    near = f"{(abs(np.log2(ratios)) <= 1).mean():.0%} within a factor of two"
    report("the bound after more data, to the promise", np.median(ratios), near, 0.5, 2)


class Machine(NamedTuple):
    """A true line of one exponential machine, whose Markov chain scores any policy exactly."""

    station: chain.Station
    demand: float
    sizes: tuple[tuple[int, float], ...]  # each with its chance
    join_probability: float
    holding_cost: float
    current: tuple[int, int]
    highest: tuple[int, int]  # s and c


UNIT_PROFIT, BACKLOG_COST, LATE_PENALTY, QLT = 100, 2, 10, 1
TRIALS = 60  # of each of the parts `sizes` and `failures`


def with_large_orders(size: int, chance: float, usual: tuple[float, ...]) -> Machine:
    """Return a line whose orders are of 1, 2 and so on with the usual chances, and seldom large."""
    sizes = [(k, (1 - chance) * share) for k, share in enumerate(usual, 1)]
    return Machine(chain.Station(10), 3, (*sizes, (size, chance)), 0.5, 1, (60, 30), (100, 60))


def with_failures(parts: float, repair: float, holding_cost: float) -> Machine:
    """Return a line that fails once in so many parts, and loses those who find no stock."""
    station = chain.Station(5, uptime=parts / 5, repair=repair)
    return Machine(station, 3, ((1, 1),), 0, holding_cost, (40, 0), (400, 0))


LARGE_ORDERS = [
    with_large_orders(30, 0.03, (0.55, 0.3, 0, 0.15)),
    with_large_orders(12, 0.05, (0.7, 0.3)),
    with_large_orders(20, 0.02, (1,)),
    with_large_orders(50, 0.01, (0.4, 0.3, 0.3)),
    with_large_orders(40, 0.02, (1,)),  # past the limit on an unseen order
]
FAILING = [
    with_failures(50, 2, 2),
    with_failures(500, 10, 0.2),
    with_failures(5_000, 20, 0.01),
    with_failures(50_000, 20, 0.001),
    with_failures(1_000_000, 25, 0.00005),
]


@cache
def exact_profit(machine: Machine, s: int, c: int) -> float:
    """Return the profit per unit of time of the policy (s, c), from the Markov chain."""
    metrics = chain.solve(
        [machine.station], machine.demand, dict(machine.sizes), machine.join_probability, QLT, s, c
    ).metrics
    return (
        UNIT_PROFIT * metrics["throughput"]
        - machine.holding_cost * metrics["inventory"]
        - BACKLOG_COST * metrics["backlog"]
        - LATE_PENALTY * metrics["late_rate"]
    )


def exact_best(machine: Machine) -> float:
    """The best profit on a coarse grid, and then on ever finer ones around it."""
    most_s, most_c = machine.highest

    def profit(policy: tuple[int, int]) -> float:
        return exact_profit(machine, *policy)

    best = max(product(range(0, most_s + 1, most_s // 5), range(0, most_c + 1, 20)), key=profit)
    step = 16
    while step:
        near = [
            (min(max(best[0] + i, 0), most_s), min(max(best[1] + j, 0), most_c))
            for i, j in product((0, -step, step), repeat=2)
        ]
        better = max(near, key=profit)
        if better == best:
            step //= 2
        best = better
    return profit(best)


def machine_study(machine: Machine) -> dict[str, Any]:
    """The study of that line, as yet without its sizes and its failures."""
    return {
        "demand": {"rate": machine.demand, "join_probability": machine.join_probability},
        "stations": [{"rate": machine.station.rate}],
        "economics": {
            "unit_profit": UNIT_PROFIT,
            "holding_cost": machine.holding_cost,
            "backlog_cost": BACKLOG_COST,
            "late_penalty": LATE_PENALTY,
        },
        "policy": {"qlt": QLT},
        "current": dict(zip("sc", machine.current, strict=True)),
    }


def orders_observed(machine: Machine, seed: int) -> dict[str, Any]:
    """The study after 20, 40 or 100 orders."""
    values, chances = zip(*machine.sizes, strict=True)
    sample = np.random.default_rng(seed).choice(values, (20, 40, 100)[seed % 3], p=chances)
    study = machine_study(machine)
    study["demand"]["size"] = {"samples": sample.tolist()}
    return study


def failures_observed(machine: Machine, seed: int) -> dict[str, Any]:
    """The study after 5, 10 or 30 failures, with the repairs as samples or by their mean."""
    n = (5, 10, 30)[seed % 3]
    rng = np.random.default_rng(seed)
    uptimes = rng.exponential(machine.station.uptime or 0, n)
    repairs = rng.exponential(machine.station.repair, n)
    repair: dict[str, Any] = {"samples": repairs.tolist()}
    if seed % 2:
        repair = {"mean": repairs.mean(), "n": n}
    study = machine_study(machine)
    study["stations"][0]["breakdowns"] = {
        "uptime": {"mean": uptimes.mean(), "n": n},
        "repair": repair,
    }
    return study


Observe = Callable[[Machine, int], dict[str, Any]]


def exact_trial(machine: Machine, best: float, observe: Observe, seed: int) -> dict[str, float]:
    """Tune the study that `observe` makes of a line, and check each claim exactly.

    `best` is the line's highest true profit. The row that is returned holds the true loss, the
    stated bound, and whether each claim held.
    """
    ranges: dict[str, Any] = {
        name: (0, high) for name, high in zip("sc", machine.highest, strict=True)
    }
    output = studies.tune(observe(machine, seed), jobs=1, seed=seed, **SEARCH, **ranges).to_dict()
    error = output["data_error"]
    profit = exact_profit(machine, output["policy"]["s"], output["policy"]["c"])
    gain = profit - exact_profit(machine, *machine.current)
    return {
        "loss": best - profit,
        "within": error["within"],
        "loss within the bound": best - profit <= error["within"] + 1e-9,
        "gain in its range": error["gain"]["low"] <= gain <= error["gain"]["high"],
        "profit in its range": error["profit"]["low"] <= profit <= error["profit"]["high"],
        "a condition is stated": bool(error.get("assumes")),
    }


def against_chains(name: str, machines: list[Machine], observe: Observe) -> None:
    """Report the coverage over all these lines, and then each line's own figures."""
    bests = [exact_best(machine) for machine in machines]
    numbers = [seed % len(machines) for seed in range(TRIALS)]
    calls = (
        delayed(exact_trial)(machines[k], bests[k], observe, seed) for seed, k in enumerate(numbers)
    )
    table = pd.DataFrame(Parallel(-1)(calls))
    claims = table.columns.drop(["loss", "within"])
    for claim in claims:
        report(f"{name}: {claim}", table[claim].mean(), f"{TRIALS} trials", least=0.9)
    summary = dict.fromkeys(claims, "mean") | {"within": "median", "loss": "max"}
    by_line = table.groupby(np.array(numbers) + 1).agg(summary)
    by_line = by_line.rename(columns={"within": "median bound", "loss": "worst loss"})
    print(by_line.to_string(float_format="{:.3g}".format))


def with_thirty(study: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of a study in which every time is said to rest on 30 observations."""
    stations = [at | {"n": 30} for at in study["stations"]]
    for at in stations:
        if "breakdowns" in at:
            at["breakdowns"] = {key: x | {"n": 30} for key, x in at["breakdowns"].items()}
    return study | {"demand": study["demand"] | {"n": 30}, "stations": stations}


def timed(folder: Path) -> None:
    """Print how much longer `tune` takes with input uncertainty than without it.

    The study files of the eight plants are written to `folder`.
    """
    for name, study in PLANTS.items():
        lines = (f"{key} = {toml(x)}\n" for key, x in with_thirty(study).items())
        (folder / f"{name}.toml").write_text("".join(lines))
    sources: list[str | Path] = ["bicycle-frames", *sorted(folder.iterdir())]
    for source in sources:
        command(f"evaluate {source} --s 1 --c 1 --qlt 0 --customers 1", 1)  # compiles
        alone, whole = (command(f"tune {source} {x}", 1).seconds for x in ("--no-data-error", ""))
        detail, most = f"{whole:.1f} s against {alone:.1f} s", max(3, 10 / alone)
        report(
            f"{Path(source).stem}: times the tuning alone",
            whole / alone,
            detail,
            most=round(most, 1),
        )


def main() -> None:
    """Run the parts that the command line names, or all."""
    with tempfile.TemporaryDirectory() as place:
        parts: dict[str, Callable[[], None]] = {
            "coverage": coverage,
            "sizes": partial(against_chains, "large orders", LARGE_ORDERS, orders_observed),
            "failures": partial(against_chains, "few failures", FAILING, failures_observed),
            "advised": advised,
            "time": partial(timed, Path(place)),
        }
        for part in sys.argv[1:] or parts:
            parts[part]()


if __name__ == "__main__":
    # A worker finds a cached function by its module's name, and `__main__` is no such name.
    from benchmarks import data_error

    data_error.main()
