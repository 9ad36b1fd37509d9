"""Maximising any function."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from tuner import strategies
from tuner.engine.ledger import Ledger
from tuner.engine.runner import FRESH, Job, Runner
from tuner.engine.search import Search
from tuner.engine.workers import Workers
from tuner.inference import margin
from tuner.objective import BlackBox, takes_rng
from tuner.settings import Start, check_count, pose
from tuner.space import Space

CAP = 10_000  # evaluations, where there is no budget
FINAL_REPLICATIONS = 30


@dataclass(frozen=True)
class Best:
    """`value` is exact, or comes from fresh replications and is good to `half_width`.

    `within` is the most by which any point of the grid is better, or None if that is unknown.
    `capped` says that the budget, or the cap on work, ended the search.
    """

    point: dict[str, float]
    value: float
    half_width: float
    within: float | None
    spent: int
    capped: bool


def maximize(
    function: Callable[..., float],
    space: Mapping[str, Any],
    *,
    strategy: Any = "auto",
    budget: int | None = None,
    replications: int | None = None,
    tolerance: float | None = None,
    confidence: float = 0.95,
    start: Start = "middle",
    seed: int = 0,
    jobs: int = 1,
) -> Best:
    """The best point of `function(**point)`, which is noisy if it also takes `rng`."""
    exact = not takes_rng(function)
    settings = (budget, replications, tolerance, confidence, start, seed)
    problem = pose(Space.of(space, exact), exact, *settings)
    check_count("jobs", jobs)
    objective = BlackBox(function, problem.space, seed)
    with closing(Workers(jobs)) as workers:
        runner = Runner(workers)
        ledger = Ledger(runner, objective, budget, CAP)
        search = Search(ledger, problem, strategies.resolve(strategy).strategy, seed)

        def job() -> Job[Best]:
            point, within, capped = yield from search.run()
            fresh = range(1) if exact else range(FRESH, FRESH + FINAL_REPLICATIONS)
            values = (yield from runner.outputs(objective, np.array([point], float), fresh))[..., 0]
            doubt = 0.0 if exact else float(margin(values, (1 - confidence) / 2)[0])
            named = problem.space.named(point)
            return Best(named, float(values.mean()), doubt, within, ledger.spent, capped)

        return runner.run([job()])[0]
