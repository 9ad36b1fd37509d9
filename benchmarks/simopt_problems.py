"""Problems of the SimOpt library (Eckman, Henderson and Shashaani, 2023) as black boxes.

`simoptlib` is no dependency of line-tuner: install it to run these. Most of its problems have no
upper bounds, so each gets a box here. The starts are SimOpt's own.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tuner import BlackBox

SCORING_SEED = 2**40  # which no run has
MRG_SEED_WORDS = 6


class Posed(NamedTuple):
    """One of SimOpt's problems, with the ranges that it is searched in.

    Attributes:
        problem: Its name in SimOpt.
        ranges: The range of each variable, or one for all.
        scoring: The replications on which an answer is scored.
    """

    problem: str
    ranges: tuple[tuple[float, float], ...]
    scoring: int = 300


DEVELOPED_ON = {
    "SAN-1": Posed("SAN-1", ((0.01, 10.0),), 1_000),
    "FACSIZE-1": Posed("FACSIZE-1", ((0.0, 600.0),), 10_000),
    "SSCONT-1": Posed("SSCONT-1", ((0.0, 2000.0),)),
    "IRONORECONT-1": Posed("IRONORECONT-1", ((0.0, 200.0),), 200),
    "MM1-1": Posed("MM1-1", ((0.5, 10.0),)),
    "CNTNEWS-1": Posed("CNTNEWS-1", ((0.0, 2.0),), 3_000),
    "DYNAMNEWS-1": Posed("DYNAMNEWS-1", ((0.0, 20.0),)),
    "PARAMESTI-1": Posed("PARAMESTI-1", ((0.1, 10.0),), 3_000),
}
WIDE = {"SAN-1 wide": Posed("SAN-1", ((0.01, 100.0),), 1_000)}
SET_ASIDE: dict[str, Posed] = {}
PROBLEMS = DEVELOPED_ON | SET_ASIDE | WIDE


@cache
def simopt_problem(name: str, budget: int = 1_000) -> Any:
    """Return SimOpt's own object for a problem."""
    from simopt.directory import problem_directory

    return problem_directory[PROBLEMS[name].problem](fixed_factors={"budget": budget})


def _replicate(name: str, x: tuple[float, ...], rng: np.random.Generator) -> dict[str, float]:
    """Run one replication, and return its objective and the left-hand side of each constraint."""
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution

    problem = simopt_problem(name)
    solution = Solution(x, problem)
    seeds = rng.integers(1, 2**31, (problem.model.n_rngs, MRG_SEED_WORDS)).tolist()
    solution.attach_rngs([MRG32k3a(tuple(seed)) for seed in seeds], copy=False)
    problem.simulate(solution, 1)
    outputs = {"value": float(solution.objectives_mean[0])}
    for index in range(problem.n_stochastic_constraints):
        outputs[f"excess{index}"] = float(solution.stoch_constraints_mean[index])
    return outputs


def black_box(name: str) -> BlackBox:
    """Return a problem as a black box of the variables x0, x1 and so on."""
    problem = simopt_problem(name)
    ranges = PROBLEMS[name].ranges
    space = {f"x{axis}": ranges[axis % len(ranges)] for axis in range(problem.dim)}

    def function(rng: np.random.Generator, **point: float) -> dict[str, float]:
        return _replicate(name, tuple(point[key] for key in space), rng)

    targets = {f"excess{index}": {"max": 0.0} for index in range(problem.n_stochastic_constraints)}
    direction = "maximize" if problem.minmax[0] > 0 else "minimize"
    return BlackBox(function, space, direction=direction, targets=targets or None, name=name)


def start(name: str) -> tuple[float, ...]:
    """Return SimOpt's start."""
    return tuple(simopt_problem(name).factors["initial_solution"])


@cache
def scored(name: str, x: tuple[float, ...]) -> tuple[float, float]:
    """Return a point's mean value and its worst constraint, on replications common to all."""
    generators = (np.random.default_rng([SCORING_SEED, k]) for k in range(PROBLEMS[name].scoring))
    value, *excesses = np.mean(
        [list(_replicate(name, x, rng).values()) for rng in generators], axis=0
    )
    return float(value), float(max(excesses, default=-np.inf))
