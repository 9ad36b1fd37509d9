"""Section 5.1 of the paper: trust the value to be unimodal in each variable, and submodular.

It is neither everywhere, so this search can miss and vouches for nothing.
"""

import math
from collections.abc import Generator
from itertools import product

import numpy as np

from tuner.errors import InputError
from tuner.protocol import Batch, Problem, Recommendation, Steps

REPLICATIONS = 16
MOST_WALKS = 1_000_000

Walk = Generator[tuple[int, int], float, None]


def pruned(problem: Problem, rng: np.random.Generator) -> Steps[Recommendation | None]:
    """Walks over the first two variables, once for each value of any others, side by side."""
    space, replications = problem.space, range(problem.replications or REPLICATIONS)
    stocks, backlogs, *others = (*space.shape, 1)
    if math.prod(others) > MOST_WALKS:
        raise InputError(
            f"pruned takes at most {MOST_WALKS:,} settings of the variables after the second. "
            "Use the strategy auto"
        )
    walks = {rest: _walk(stocks, backlogs, problem.tie) for rest in product(*map(range, others))}
    asked = {rest: next(walk) for rest, walk in walks.items()}
    while asked:
        places = [(*place, *rest)[: len(space.shape)] for rest, place in asked.items()]
        results = yield Batch(space.at(places), replications)
        for rest, score in zip(list(asked), results.scores, strict=True):
            try:
                asked[rest] = walks[rest].send(score)
            except StopIteration:
                del asked[rest]
    return None  # the best point seen


def _walk(stocks: int, backlogs: int, tie: float) -> Walk:
    s, best = 0, -math.inf
    for c in range(backlogs):
        # With c = 0, climb up from no stock. From then on s_c ≤ s_(c−1), so only look down.
        step, value = (-1 if c else 1), (yield s, c)
        while 0 <= s + step < stocks and _better(other := (yield s + step, c), value, tie):
            s, value = s + step, other
        if c and not _better(value, best, tie):
            return
        best = value


def _better(score: float, than: float, tie: float) -> bool:
    return score > than + tie * abs(than)
