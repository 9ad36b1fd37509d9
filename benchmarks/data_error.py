"""The error of the data against the truth: a known line is measured again and again, and each
answer is scored on that line. The words `coverage`, `advised` and `time` choose among the parts."""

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
SEARCH = {"strategy": "local", "budget": 300, "customers": 40_000}


class Case(NamedTuple):
    costs: str
    load: float
    times: str
    given: str
    n: int


CASES, REPEATS = [Case(*levels) for levels in product(*FACTORS.values())], 7


def true_study(costs: str, load: float, times: str) -> dict[str, Any]:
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
    return tuple(studies.tune(true_study(costs, load, times), jobs=1, seed=10**6).policy.values())


def scored(
    case: Case, best_policy: tuple[float, ...], policy: tuple[float, ...]
) -> tuple[float, float]:
    """The policy's true loss and its true profit."""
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
    """Each input has its own stream, so that more observations begin with the same ones."""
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
    return studies.tune(measured(case, seed, counts), jobs=1, seed=seed, **SEARCH).to_dict()


def trial(case: Case, seed: int, best: tuple[float, ...]) -> dict[str, Any]:
    output = tuned(case, seed, {})
    error, (loss, profit) = (
        output["data_error"],
        scored(case, best, tuple(output["policy"].values())),
    )
    covered = error["profit"]["low"] <= profit <= error["profit"]["high"]
    return case._asdict() | {"loss": loss, "within": error["within"], "covered": covered}


def advice(case: Case, seed: int) -> tuple[bool, float]:
    """With a tenth of the data on one input: whether it is named, and the bound after taking the
    advice over the one promised."""
    thin = ("Mill", "demand")[seed % 2]
    error = tuned(case, seed, {thin: case.n // 10})["data_error"]
    first, more = error["sources"][0], error["more"]
    after = tuned(case, seed, {thin: case.n // 10, first["name"]: first["n"] + more["n"]})
    return first["name"] == thin, after["data_error"]["within"] / more["within"]


def summarize(table: pd.DataFrame) -> None:
    table = table.assign(held=table["loss"] <= table["within"] + 1e-9)
    groups = [("all", table), *((f"{x} {k}", own) for x in FACTORS for k, own in table.groupby(x))]
    for name, own in groups:
        least, bound = 0.93 if name == "all" else 0.88, own["within"].median()
        report(f"{name}: loss within the bound", own["held"].mean(), f"{len(own)} trials", least)
        report(f"{name}: profit in its range", own["covered"].mean(), f"{len(own)} trials", least)
        ratio = bound / own["loss"].quantile(0.95)
        report(f"{name}: median bound to 95th percentile of loss", ratio, f"{bound:.3g}", most=4)


def coverage() -> None:
    calls = (delayed(trial)(x, seed, true_best(*x[:3])) for seed, x in enumerate(CASES * REPEATS))
    summarize(pd.DataFrame(Parallel(-1)(list(calls))))


def advised() -> None:
    busy = [case for case in CASES if case.n == 300 and case.load in (0.8, 0.95)]
    calls = (delayed(advice)(case, 10**4 + seed) for seed, case in enumerate(sorted(busy * 2)))
    named, ratios = np.array(Parallel(-1)(calls)).T
    report("the thin input is named first", named.mean(), f"{len(named)} trials", least=0.9)
    near = f"{(abs(np.log2(ratios)) <= 1).mean():.0%} within a factor of two"
    report("the bound after more data, to the promise", np.median(ratios), near, 0.5, 2)


def with_thirty(study: dict[str, Any]) -> dict[str, Any]:
    stations = [at | {"n": 30} for at in study["stations"]]
    for at in stations:
        if "breakdowns" in at:
            at["breakdowns"] = {key: x | {"n": 30} for key, x in at["breakdowns"].items()}
    return study | {"demand": study["demand"] | {"n": 30}, "stations": stations}


def timed(folder: Path) -> None:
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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        parts: dict[str, Callable[[], None]] = {"coverage": coverage, "advised": advised}
        parts["time"] = partial(timed, Path(place))
        for part in sys.argv[1:] or parts:
            parts[part]()
