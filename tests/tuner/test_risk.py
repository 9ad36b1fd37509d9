"""The chances of error that a claim's bounds take must add up to no more than it states.

The values are made up, with a known mean and spread. So each stated bound can be turned back into
the chance of error that it stands for, by SciPy's t distribution.
"""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tuner import Problem, Results, Space
from tuner.objective import Objective
from tuner.protocol import Bounds, RareEventAllowance, RareEventModel
from tuner.session import Session
from tuner.strategies.exhaustive import exhaustive
from tuner.strategies.race import race
from tuner.targets import Limit

RIVALS = 30
RISK = 0.05


def problem(**more):
    return Problem(Space.of({"x": (0, RIVALS)}), (0,), False, lambda best: 0.0, 1 - RISK, **more)


def played(steps, swing):
    """Point 0 is always worth 0, and the others swing about a hair less."""
    batches = []
    try:
        batch = next(steps)
        while True:
            batches.append(batch)
            signs = (-1.0) ** np.array(batch.replications or range(1))
            values = (np.asarray(batch.points) > 0) * (swing * signs - 1e-12)
            batch = steps.send(Results(values, np.zeros((*values.shape, 0))))
    except StopIteration as end:
        return end.value, batches


def chance_of_error(bound, count):
    return stats.t.sf(bound * math.sqrt(count - 1), count - 1)


def test_a_race_splits_its_risk_over_the_rivals_and_the_stages():
    answer, batches = played(race(problem(), None), swing=1.0)
    bounds = [*(batch.standing[0] for batch in batches[1:]), answer.within]
    counts = [len(batch.replications) for batch in batches]
    assert len(set(counts)) == len(counts) > 20
    assert RISK / 2 < RIVALS * sum(map(chance_of_error, bounds, counts)) <= RISK


def test_exhaustive_splits_its_risk_over_the_rivals():
    answer, _ = played(exhaustive(problem(replications=16), None), swing=1.0)
    assert RISK / 2 < RIVALS * chance_of_error(answer.within, 16) <= RISK


@pytest.mark.parametrize("strategy", [race, exhaustive])
def test_equal_results_do_not_prove_a_tie(strategy):
    answer, batches = played(strategy(problem(rare_loss=7.0), None), swing=0.0)
    count = len(batches[-1].replications)
    chance_of_seeing_none = stats.binom.pmf(0, count, min(1, answer.within / 7.0))
    assert RIVALS * chance_of_seeing_none <= RISK


class CostlyEvents(RareEventModel):
    """Events that cost 5 on average, and that no replication sees."""

    def allowance(self, point, replications, risk):
        return RareEventAllowance(bias=5.0, scatter=0.0)


@pytest.mark.parametrize("strategy", [race, exhaustive])
def test_a_bound_over_rivals_holds_what_unseen_events_cost(strategy):
    answer, _ = played(strategy(problem(rare_events=CostlyEvents()), None), swing=0.0)
    assert answer.within == approx(5)


def test_a_bound_from_the_ceiling_holds_what_unseen_events_cost():
    ceiling = Bounds("x", lambda x: 2.0, "x")
    too_small_to_race = problem(rare_events=CostlyEvents(), bounds=ceiling, budget=100)
    answer, _ = played(race(too_small_to_race, np.random.default_rng(0)), swing=0.0)
    assert answer.within == approx(2 + 5)


class OnTheLimit(Objective):
    """Two outputs that swing about their limits, so that no look can decide."""

    names = ("x",)
    exact = False
    key = "on the limit"
    limits = (Limit("a", 1, 0.0), Limit("b", 1, 0.0))

    def __init__(self):
        self.looks = []

    def measure(self, points, replication):
        return np.full((len(points), 1), (-1.0) ** replication)

    def metrics(self, points, outputs):
        return dict.fromkeys(("value", "a", "b"), outputs[..., 0])

    def estimates(self, point, outputs, confidence):
        estimates = super().estimates(point, outputs, confidence)
        self.looks.append((estimates["a"][1], len(outputs)))
        return estimates


def test_the_looks_at_the_targets_share_the_risk_of_calling_one_met():
    objective = OnTheLimit()
    session = Session()
    final = session.run(session.estimate(objective, [(0,)], 10, confidence=1 - RISK))
    assert set(final.verdicts.values()) == {"too_close"}
    assert len(objective.looks) > 1
    assert 2 * sum(chance_of_error(*look) for look in objective.looks) == approx(RISK)
