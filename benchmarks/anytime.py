"""What `auto` loses by being stopped, continued, or asked for several trials at a time.

Each figure is a ratio of median regrets, on the suite `literature` from random starts.
"""

import argparse
import math
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import tuner
from benchmarks.black_boxes import regret
from benchmarks.support.timing import report
from tuner.blackbox.literature import SUITE

STOPS = (100, 300)
AT_A_TIME = 8
SMALL_REGRET = 1e-9  # which two equal regrets of 0 are raised by


def _options(name: str, seed: int) -> dict[str, Any]:
    box = SUITE[name]
    return {"targets": box.targets, "where": box.where, "start": "random", "seed": seed}


def by_hand(name: str, seed: int, budget: int | None, at_a_time: int = 1) -> dict[int, float]:
    """Return the regret at the end of a budget or, with none, when stopped at each of `STOPS`."""
    box = SUITE[name]
    optimizer = tuner.Optimizer(
        box.space, direction=box.direction, noisy=True, budget=budget, **_options(name, seed)
    )
    regrets = {}
    calls = 0
    for stop in [budget] if budget else STOPS:
        while calls < stop and (trials := optimizer.ask(at_a_time)):
            for trial in trials:
                optimizer.tell(trial, box.function(**trial.point, rng=trial.rng))
            calls += len(trials)
        regrets[stop] = regret(name, optimizer.best().point)
    return regrets


def reused(name: str) -> int:
    """Return the calls that a budget of 900 takes from a stored run with one of 600."""
    box = SUITE[name]
    with tempfile.TemporaryDirectory() as folder:
        for budget in (600, 900):
            options = _options(name, 0) | {"budget": budget, "db": Path(folder, "runs.db")}
            best = getattr(tuner, box.direction)(box.function, box.space, **options)
    return int(best.record.reused)


def main() -> None:
    """Print the ratios of each problem, and their geometric means."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(SUITE))
    parser.add_argument("--seeds", type=int, default=20)
    given = parser.parse_args()

    def medians(run: Callable[..., dict[int, float]], name: str, *more: Any) -> dict[int, float]:
        runs = Parallel(-1)(delayed(run)(name, seed, *more) for seed in range(given.seeds))
        return {
            stop: float(np.median([own[stop] for own in runs])) + SMALL_REGRET for stop in runs[0]
        }

    ratios: dict[str, list[float]] = {}
    for name in given.problems:
        planned = {stop: medians(by_hand, name, stop)[stop] for stop in STOPS}
        stopped = medians(by_hand, name, None)
        together = medians(by_hand, name, STOPS[-1], AT_A_TIME)[STOPS[-1]]
        own = {f"stopped after {stop}": stopped[stop] / planned[stop] for stop in STOPS}
        own[f"{AT_A_TIME} at a time"] = together / planned[STOPS[-1]]
        print(f"{name}: " + ", ".join(f"{label} {x:.2f}" for label, x in own.items()), flush=True)
        for label, ratio in own.items():
            ratios.setdefault(label, []).append(ratio)
    for label, values in ratios.items():
        most = 2.0 if label.startswith("stopped") else 1.5
        finite = [ratio for ratio in values if math.isfinite(math.log(ratio))]
        detail = (
            f"{sum(ratio <= most for ratio in values)} of {len(values)} problems are within that"
        )
        report(label, float(np.exp(np.log(finite).mean())), detail, most=most)
    counts = Parallel(-1)(delayed(reused)(name) for name in given.problems)
    report("calls reused from 600 by 900", min(counts), "the least of any problem", least=450)


if __name__ == "__main__":
    main()
