"""The default: the strategy that suits the objective."""

import numpy as np

from tuner.protocol import Problem, Recommendation, Steps
from tuner.strategies.bounded import bounded
from tuner.strategies.local import local
from tuner.strategies.race import race


def choice(problem: Problem) -> str:
    if problem.exact:
        return "bounded"
    return "race" if problem.fast else "local"


def auto(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation]:
    chosen = {"bounded": bounded, "race": race, "local": local}[choice(problem)]
    return (yield from chosen(problem, rng))
