"""`auto` on SimOpt's problems, beside SimOpt's solvers and Optuna's samplers.

It needs `pip install simoptlib`. Every answer is scored on the same fresh replications. Optuna's
samplers are shown at their best number of replications for a trial. SimOpt's solvers take no
stochastic constraint, and keep to SimOpt's own bounds.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from joblib import Memory, Parallel, delayed
from scipy import stats

import tuner
from benchmarks import optuna_alone, simopt_problems
from benchmarks.simopt_problems import PROBLEMS, black_box, scored, simopt_problem

SOLVERS = {"ASTRO-DF": "ASTRODF", "Nelder-Mead": "NELDMD", "STRONG": "STRONG"}
REPLICATIONS = {"TPE": (3, 10), "CMA-ES": (1, 3, 10)}
ALLOWED_EXCESS = 0.01  # over a limit on a chance, beyond which an answer counts as missing it
ALPHA = 0.05  # of the one-sided rank-sum test for "worse beyond noise"

Score = tuple[float, float]  # an answer's value, and its worst constraint


def ours(name: str, budget: int, seed: int) -> Score:
    """Run `auto`, and score its answer."""
    box = black_box(name)
    options = {"targets": box.targets, "start": simopt_problems.start(name), "seed": seed}
    best = getattr(tuner, box.direction)(box.function, box.space, budget=budget, **options)
    return scored(name, tuple(best.point.values()))


def by_optuna(sampler: str, replications: int, name: str, budget: int, seed: int) -> Score:
    """Run one of Optuna's samplers, and score its answer."""
    box = black_box(name)
    start = dict(zip(box.space, simopt_problems.start(name), strict=True))
    point, _ = optuna_alone.search_box(box, sampler, replications, seed, [budget], start)[budget]
    return scored(name, tuple(point.values()))


def by_simopt(solver: str, name: str, budget: int, seed: int) -> Score:
    """Run one macroreplication of one of SimOpt's solvers, and score its answer."""
    from copy import deepcopy

    from simopt.directory import solver_directory
    from simopt.experiment.run_solver import _run_mrep

    problem = deepcopy(simopt_problem(name, budget))
    with warnings.catch_warnings(action="ignore"):
        steps, _ = _run_mrep(solver_directory[solver](), problem, seed)
    return scored(name, tuple(map(float, steps["solution"].iloc[-1])))


def peers(name: str) -> dict[str, Callable[[str, int, int], Score]]:
    """Return the rivals that can be run on a problem, by name."""
    rivals: dict[str, Callable[[str, int, int], Score]] = {
        f"{sampler} × {count}": partial(by_optuna, sampler, count)
        for sampler, counts in REPLICATIONS.items()
        for count in counts
    }
    if not simopt_problem(name).n_stochastic_constraints:
        rivals |= {label: partial(by_simopt, solver) for label, solver in SOLVERS.items()}
    return rivals


def _call(function: Callable[..., Score], *arguments: object) -> Score:
    return function(*arguments)


def main() -> None:
    """Print the median value of each method, and whether `auto` is worse than the best."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--budget", type=int, default=1_000)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--alone", action="store_true", help="run no rivals")
    parser.add_argument("--keep", help="a folder that keeps the rivals' runs for the next time")
    given = parser.parse_args()
    kept = Memory(given.keep, verbose=0).cache(_call)

    for name in given.problems:
        sign = simopt_problem(name).minmax[0]

        def losses(run: Callable[..., Score], name: str = name, sign: int = sign) -> list[float]:
            calls = (delayed(run)(name, given.budget, seed) for seed in range(given.seeds))
            scores = Parallel(given.jobs)(calls)
            return [-sign * x if excess <= ALLOWED_EXCESS else math.inf for x, excess in scores]

        own = losses(ours)
        at_start, excess_at_start = scored(name, simopt_problems.start(name))
        worse = sum(loss > -sign * at_start for loss in own) if excess_at_start <= 0 else 0
        print(
            f"{name}: auto {-sign * np.median(own):.5g} from {at_start:.5g}; "
            f"{own.count(math.inf)} miss a limit, and {worse} miss it or are worse than the start",
            flush=True,
        )
        if given.alone:
            print("  " + ", ".join(f"{-sign * loss:.4g}" for loss in own))
            continue
        theirs = {label: losses(partial(kept, run)) for label, run in peers(name).items()}
        best = min(theirs, key=lambda label: np.median(theirs[label]))
        is_worse = stats.mannwhitneyu(own, theirs[best], alternative="greater").pvalue < ALPHA
        print(
            "  " + ", ".join(f"{label} {-sign * np.median(x):.5g}" for label, x in theirs.items())
        )
        print(f"  against {best}: {'WORSE' if is_worse else 'no worse beyond noise'}", flush=True)


if __name__ == "__main__":
    main()
