"""`auto` against Optuna's own TPE and CMA-ES, each at its best number of replications."""

import argparse
import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from joblib import Memory, Parallel, delayed

import tuner
from benchmarks import optuna_alone
from benchmarks.optuna_alone import BOXES, BUDGETS, Answers, excess, outputs_of
from benchmarks.set_aside import SET_ASIDE

REPLICATIONS = (1, 3, 10)


def ours(name: str, seed: int) -> Answers:
    """Run `auto` on a problem once for each budget, and return its answers and CPU times."""
    box, answers = BOXES[name], {}
    call = getattr(tuner, box.direction)
    for budget in BUDGETS:
        began = time.process_time()
        options = {"targets": box.targets, "where": box.where, "start": "random", "seed": seed}
        best = call(box.function, box.space, budget=budget, **options)
        answers[budget] = best.point, time.process_time() - began
    return answers


def regret(name: str, point: Mapping[str, Any]) -> float:
    """Return the distance from a point's true value to the optimal value.

    It is infinite if there is no point, or if the point truly misses a target.
    """
    box = BOXES[name]
    assert box.expected and box.optimum
    if not point or excess(box, outputs := outputs_of(box.expected(**point))) > 1e-9:
        return math.inf
    return abs(outputs["value"] - outputs_of(box.expected(**box.optimum))["value"])


def medians(name: str, runs: list[Answers], budget: int) -> tuple[float, float]:
    """Return the median regret of these runs, and their median ms for an evaluation.

    Both are infinite if the runs did not reach this budget.
    """
    if budget not in runs[0]:
        return math.inf, math.inf
    regrets, seconds = zip(*((regret(name, x[budget][0]), x[budget][1]) for x in runs), strict=True)
    return float(np.median(regrets)), 1e3 * float(np.median(seconds)) / budget


def main() -> None:
    """Print the median regret and the speed of each method, by problem and budget."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(BOXES))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--keep", help="a folder that keeps Optuna's runs for the next time")
    given = parser.parse_args()
    theirs = Memory(given.keep, verbose=0).cache(optuna_alone.search)

    def each_seed(function: Callable[..., Answers], *arguments: Any) -> list[Answers]:
        calls = (delayed(function)(*arguments, seed) for seed in range(given.seeds))
        return list(Parallel(given.jobs)(calls))

    print("problem, budget: median regret of auto, TPE and CMA-ES; ms for an evaluation")
    for name in given.problems:
        own = each_seed(ours, name)
        rivals = {
            sampler: [each_seed(theirs, name, sampler, count) for count in REPLICATIONS]
            for sampler in optuna_alone.SAMPLERS
        }
        for budget in BUDGETS:
            loss, pace = medians(name, own, budget)
            tpe, cma = (min(medians(name, x, budget)[0] for x in runs) for runs in rivals.values())
            verdict = "no worse" if loss <= min(tpe, cma) + 1e-9 else "WORSE"
            tpe_pace = medians(name, rivals["TPE"][0], BUDGETS[0])[1]
            print(
                f"{name}{' (set aside)' * (name in SET_ASIDE)}, {budget}: {loss:.3g}, {tpe:.3g}, "
                f"{cma:.3g}: {verdict}; {pace:.2f} ms against TPE's {tpe_pace:.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
