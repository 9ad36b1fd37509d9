"""The strategy `decomposition` on a sum of coupled blocks whose optimum brute force finds."""

from itertools import product

import numpy as np
import pytest

import tuner
from tuner import Problem, Results, Space
from tuner.objective import Objective
from tuner.protocol import Blocks, ByBlock
from tuner.session import Session
from tuner.strategies.decomposition import decomposition, local_bound
from tuner.strategies.decomposition.neighbourhood import Neighbourhood

SETUPS = np.array([300.0, 900.0, 2500.0])
SPREADS = np.array([8.0, 15.0, 5.0])
CONGESTION = 4000.0
HIGH = 300


def block_costs(points):
    """Each block has a safety stock r and a lot q. All pay for the load of all the setups."""
    r, q = points[..., 0::2], points[..., 1::2]
    loads = 10 / q
    shortage = np.exp(-r / SPREADS)
    shared = CONGESTION * loads.sum(axis=-1, keepdims=True) ** 2 / len(SETUPS)
    return r + 200 * shortage + q / 2 + SETUPS / q + shared, loads, shortage


def true_cost(points):
    return block_costs(np.asarray(points, float))[0].sum(axis=-1)


def best_point():
    """The safety stocks are separate, and the lots are tried in every combination."""
    values = np.arange(1.0, HIGH + 1)
    r = [values[np.argmin(values + 200 * np.exp(-values / spread))] for spread in SPREADS]
    lots = np.array(list(product(values[60::3], repeat=3)))
    points = np.empty((len(lots), 6))
    points[:, 0::2], points[:, 1::2] = r, lots
    return points[true_cost(points).argmin()]


class Coupled(Objective):
    """`most_shortage` is a limit on the first block's shortage, or on the mean of all."""

    names = ("r0", "q0", "r1", "q1", "r2", "q2")
    exact = False
    key = "coupled"

    def __init__(self, seed, most_shortage=None, on_total=False):
        self.seed, self.most, self.on_total = seed, most_shortage, on_total
        self.limits = () if most_shortage is None else (None,)

    def measure(self, points, replication):
        streams = [[self.seed, replication, *point.astype(int)] for point in points]
        return np.array([np.random.default_rng(stream).normal(0, 2, 3) for stream in streams])

    def results(self, points, outputs):
        costs, loads, shortage = (x[:, None] + 0 * outputs for x in block_costs(points))
        parts = outputs - costs
        own = np.zeros((*parts.shape, 0))
        slack = own.sum(axis=2)
        if self.most:
            each = (1 - shortage / self.most + outputs / 100)[..., None]
            own = each / 3 if self.on_total else own
            slack = each.mean(axis=2) if self.on_total else each[:, :, 0]
        return Results(parts.sum(-1), slack, by_block=ByBlock(parts, loads[..., None], own))


def search(objective, budget=6000, far=lambda point: point[None]):
    space = Space.of(dict.fromkeys(objective.names, (1, HIGH)))
    owners = (None if objective.on_total else 0,) * len(objective.limits)
    blocks = Blocks(np.eye(2), np.ones((3, 2)), owners, far)
    problem = Problem(
        space, (60, 30) * 3, False, lambda best: 3.0, budget=budget, informed=True, blocks=blocks
    )
    session = Session()
    running = session.search(objective, problem, decomposition, objective.seed)
    outcome = session.run(running.run())
    assert running.ledger.spent <= budget
    return outcome


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_optimum_and_its_bound_covers_every_change_to_one_block(seed):
    outcome = search(Coupled(seed))
    cost = true_cost(outcome.point)
    assert cost <= 1.005 * true_cost(best_point())
    assert outcome.within is None and not outcome.capped
    for block, (low, high) in enumerate(zip(outcome.local.low, outcome.local.high, strict=True)):
        changes = list(product(*map(np.arange, low, high + 1)))
        points = np.tile(outcome.point, (len(changes), 1))
        points[:, 2 * block : 2 * block + 2] = changes
        assert len(changes) > 50
        assert cost - true_cost(points).min() <= outcome.local.within <= 3


def test_the_search_itself_prices_what_a_block_does_to_the_others(monkeypatch):
    """Lots that are each best for their own block alone cost 6% more."""
    monkeypatch.setattr("tuner.strategies.decomposition.search.CHECKS", 1)  # so that it never moves
    assert true_cost(search(Coupled(0)).point) <= 1.005 * true_cost(best_point())


def test_the_bound_of_a_poor_point_is_as_large_as_what_a_change_gains(monkeypatch):
    monkeypatch.setattr("tuner.strategies.decomposition.search.STAGES", ())  # so the start stands
    monkeypatch.setattr("tuner.strategies.decomposition.search.CHECKS", 1)
    outcome = search(Coupled(0), budget=400)
    assert outcome.point == (60, 30) * 3 and outcome.capped
    better = np.array(outcome.point, float)
    better[4:] = outcome.local.low[2, 0], outcome.local.high[2, 1]
    gain = true_cost(outcome.point) - true_cost(better)
    assert 0.98 * gain <= outcome.local.within <= 1.2 * gain


@pytest.mark.parametrize("on_total", [False, True])
def test_a_constraint_is_met_at_close_to_its_least_cost(on_total):
    most = 0.005
    outcome = search(Coupled(0, most, on_total))
    shortage = block_costs(np.array(outcome.point, float))[2]
    assert (shortage.mean() if on_total else shortage[0]) <= most
    best = best_point()
    if on_total:  # by its Lagrangian, each shortage is in proportion to its spread
        best[0::2] = -SPREADS * np.log(most * SPREADS / SPREADS.mean())
    else:
        best[0] = -SPREADS[0] * np.log(most)
    assert true_cost(outcome.point) <= 1.01 * true_cost(best)


def test_a_far_alternative_is_taken_by_the_block_that_it_suits():
    class WithHole(Coupled):
        def results(self, points, outputs):
            prize = 300.0 * (points[:, None, 0::2] == 1) * [0, 1, 0]
            return super().results(points, outputs + prize)

    def without_stock(point):
        return np.where(np.arange(6) % 2, point, 1.0)[None]

    r0, _, r1, _, r2, _ = search(WithHole(0), far=without_stock).point
    assert r1 == 1 and r0 > 15 and r2 > 10


def test_a_budget_too_small_for_anything_claims_nothing():
    outcome = search(Coupled(0), budget=5)
    assert outcome.capped and outcome.local is None


def test_a_problem_without_blocks_is_refused():
    with pytest.raises(tuner.InputError, match="several products"):
        tuner.minimize(lambda x, rng: x + rng.normal(), {"x": (0, 9)}, strategy="decomposition")


@pytest.mark.parametrize(
    ("centre", "peak", "least_slack"),
    [(1000, 850, None), (500, 517, None), (500, 700, 553)],
    ids=["at the end of a range", "between coarse levels", "at a binding constraint"],
)
def test_the_bound_covers_a_noiseless_quadratic(centre, peak, least_slack):
    space = Space.of({"x": (0, 1000), "y": (5, 5)})
    blocks = Blocks(np.eye(2), np.ones((1, 2)), (), lambda point: point[None])
    near = Neighbourhood(space, blocks, np.array([centre, 5.0]), np.full((1, 2), 0.3))
    (check,) = local_bound.checks(near).values()

    def value(x):
        return -1e4 * np.log((x + 1) / (peak + 1)) ** 2

    x = check.points[:, :1].repeat(4, axis=1)
    slack = np.log(((least_slack or 1000) + 1) / (x + 1))[..., None]
    verdict = check.judge(Results(value(x), slack), [0], np.zeros(1), 0.05)
    low, high = (end[0, 0] for end in near.box())
    allowed = np.arange(low, min(high, least_slack or high) + 1)
    gain = value(allowed).max() - value(centre)
    assert gain > 10
    assert gain * (1 - 1e-6) <= verdict.within <= 1.05 * gain
