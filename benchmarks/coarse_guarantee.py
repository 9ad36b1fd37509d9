"""The bound from a search on a coarse line, tested on the real one.

`python -m benchmarks.coarse_guarantee 12` takes the first twelve of the unseen plausible plants
that have large orders and no target. No exact answer is known for them. So each answer is set
against rivals around it, by a long run of the unbiased two-level estimator on other random numbers.
"""

import sys
from itertools import count, islice
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

import studies
from benchmarks.plant_speed import FIRST_UNSEEN_SEED
from benchmarks.plausible_plants import plant
from benchmarks.support.timing import report
from evaluators import by_order
from evaluators.theory import bounds
from studies.problem import large_orders
from studies.problem.evaluator import BUILT_IN, Blueprint
from tuner import warning_log

# The multiples of the answer's s and c that its rivals have.
RIVALS = ((0.8, 1), (0.9, 1), (1.1, 1), (1.25, 1), (1, 0.4), (1, 3), (0.85, 3))
SECONDS = 25.0  # nominal, for scoring one plant
SCORING_SEED = 10**6
LENGTH_FACTOR = 2  # of the short stretch, over that of a run's own estimate


class Trial(NamedTuple):
    """One plant. Each figure is a share of the shortfall from the ceiling.

    Attributes:
        seed: That of the plant.
        within: The stated bound.
        lead: The most that a rival seems to gain, which noise raises.
        error: The standard error of that.
        covered: Whether the run's interval of the profit reaches the long run's.
    """

    seed: int
    within: float
    lead: float
    error: float
    covered: bool


def _is_wanted(seed: int) -> bool:
    with warning_log.ignored():
        study = studies.load(plant(seed))
    return by_order.suits(study.line) and not study.limits


def _trial(seed: int) -> Trial:
    with warning_log.ignored():
        study = studies.load(plant(seed))
        result = studies.tune(study, jobs=1)
    assert result.policy
    answer = np.array(list(result.policy.values()), float)
    policies = np.vstack([answer, answer * [[s, c, 1] for s, c in RIVALS]])
    policies[:, :2] = policies[:, :2].round()
    sized = large_orders.corrected(Blueprint(BUILT_IN["compiled"], study.line))
    judge = by_order.Corrected(
        study.line, seed=SCORING_SEED, customers=LENGTH_FACTOR * sized.customers
    )
    replications = max(12, int(SECONDS / (judge.seconds(policies).sum() + judge.overhead)))
    outputs = np.stack([judge.measure(policies, number) for number in range(replications)], axis=1)
    profits = judge.metrics(policies, outputs)["profit"]
    true, half_width = judge.estimates(answer, outputs[0], 0.95)["profit"]
    leads = profits[1:] - profits[0]
    best = leads[leads.mean(axis=1).argmax()]
    shortfall = bounds.ceiling(study.line) - true
    return Trial(
        seed,
        within=result.to_dict()["guarantee"]["within"] / shortfall,
        lead=float(best.mean() / shortfall),
        error=float(best.std(ddof=1) / np.sqrt(replications) / shortfall),
        covered=bool(abs(result.value - true) <= np.hypot(result.half_width or 0, half_width)),
    )


def main(plants: int) -> None:
    """Score so many plants side by side, and print each and their summary."""
    seeds = islice(filter(_is_wanted, count(FIRST_UNSEEN_SEED)), plants)
    trials: list[Trial] = list(Parallel(-1)(delayed(_trial)(seed) for seed in list(seeds)))
    for one in trials:
        rival = f"{one.lead:+.1%} ± {one.error:.1%}"
        print(f"  plant {one.seed}: bound {one.within:.1%}, best rival {rival}")
    held = sum(one.lead <= one.within for one in trials)
    detail = (
        f"of {plants}; {sum(one.covered for one in trials)} intervals hold the long run's profit"
    )
    report("no rival seems to gain more than the bound", held, detail, least=0.9 * plants)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 12)
