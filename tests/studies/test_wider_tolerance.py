"""Runs that settle for a wider bound, and those that search a coarse line, against the truth."""

import numpy as np
import pytest

import studies
from benchmarks.support import product_form
from evaluators import Compiled
from evaluators.by_order import ByOrder
from evaluators.theory import bounds
from studies.definition.options import Options
from studies.problem import large_orders, tolerances
from studies.problem.setup import Setup
from tuner.records import Interval
from tuner.targets import Limit

CHEAP_STOCK = {
    "demand": {"rate": 4, "join_probability": 0.5},
    "stations": [{"rate": 2.6, "machines": 2}, {"rate": 6, "machines": 1}],
    "economics": {"unit_profit": 100, "holding_cost": 1, "backlog_cost": 2, "late_penalty": 0},
    "policy": {"qlt": 1},
}
LARGE_ORDERS = {
    "demand": {"rate": 1, "size": {"values": [10, 30], "weights": [1, 1]}, "join_probability": 0.5},
    "stations": [{"rate": 45}, {"rate": 32, "distribution": "erlang", "stages": 2}],
    "economics": {"unit_profit": 1, "holding_cost": 0.02, "backlog_cost": 0.05, "late_penalty": 3},
    "policy": {"qlt": 1},
}


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(tolerances, "QUICK_SECONDS", 0.05)


@pytest.mark.usefixtures("impatient")
def test_a_dear_tolerance_gives_way_to_three_percent_of_the_shortfall():
    result = studies.tune(CHEAP_STOCK, jobs=1)
    found = result.to_dict()
    profits = product_form.profits(CHEAP_STOCK, 80, 80)
    loss = profits.max() - profits[result.policy["s"], min(result.policy["c"], 80)]
    shortfall = 400 - profits.max()
    assert (found["status"], found["tolerance_of"]) == ("done", "shortfall")
    assert found["tolerance"] == pytest.approx(0.03 * shortfall, rel=0.1)
    assert loss <= result.within
    assert 0.001 * shortfall < result.within <= 1.1 * found["tolerance"]
    assert "--tolerance insists" in " ".join(str(result).split())


@pytest.mark.usefixtures("impatient")
def test_a_given_tolerance_is_insisted_on():
    found = studies.tune(CHEAP_STOCK, tolerance=0.2, jobs=1).to_dict()
    assert "tolerance_of" not in found
    assert found["guarantee"]["within"] <= found["tolerance"] == 0.2


def test_a_capped_run_is_done_if_the_data_are_far_less_sure():
    measured = {"demand.n": 12}
    record = studies.tune("paper", set=measured, jobs=1).record
    for within, status in ((0.11, "capped"), (0.09, "done")):
        record.status = "capped"
        record.guarantee.within = within * record.data_error.within
        tolerances.note_data_error(record)
        assert record.status == status
    assert record.tolerance_of == "data_error"


def test_the_bound_from_a_coarse_line_holds_on_the_real_one(monkeypatch):
    monkeypatch.setattr("studies.problem.tuning.SECONDS_FOR_LARGE_ORDERS", 0.3)
    monkeypatch.setattr(large_orders, "SECONDS_OF_REAL_LINE", 0.003)
    result = studies.tune(LARGE_ORDERS, jobs=1)
    guarantee = result.to_dict()["guarantee"]
    assert (result.status, guarantee["kind"]) == ("done", "statistical")
    assert 0 < guarantee["for_coarse_line"] < guarantee["within"]

    line = studies.load(LARGE_ORDERS).line
    grid = [(s, c) for s in range(40, 161, 15) for c in (0, 30, 60, 120, 400)]
    answer = (result.policy["s"], result.policy["c"])
    own, *others = Compiled(line, seed=9).evaluate([answer, *grid], range(6))["profit"]
    assert (others - own).mean(axis=1).max() <= result.within
    assert result.within <= 0.035 * (bounds.ceiling(line) - own.mean())
    assert abs(result.value - own.mean()) <= 2 * np.hypot(result.half_width, own.std())


def test_naming_the_simulator_or_the_run_length_simulates_every_item():
    plain = Compiled(studies.load(LARGE_ORDERS).line, customers=2500)(90, 60)
    for options in ({"evaluator": "compiled", "customers": 2500}, {"customers": 2500}):
        found = studies.evaluate(LARGE_ORDERS, s=90, c=60, jobs=1, **options)
        assert found.metrics["profit"] == pytest.approx(plain, rel=1e-12)


def test_a_coarse_line_that_is_clearly_off_widens_the_bound():
    line = studies.load(LARGE_ORDERS).line
    promised = Interval.of(17.0, 0.01)  # the ceiling is 20, and a stock of 100 costs 2

    def allowance(measured):
        return large_orders.allowance(line, 100, promised, Interval.of(measured, 0.0))

    assert allowance(17.0) == allowance(16.95) == pytest.approx(0.01 * 3)
    assert allowance(16.49) == pytest.approx(0.5**2 / 1)


def test_a_binding_target_that_is_met_with_much_to_spare_widens_the_bound():
    limit = Limit("fill_rate", 1, 0.95)

    def share(promised, measured):
        return large_orders.for_target(
            limit, Interval.of(promised, 0), Interval.of(measured, 0.005)
        )

    assert share(0.951, 0.981) == pytest.approx(0.3 * 0.025 / 0.05)
    assert share(0.951, 0.955) == share(0.951, 0.9) == share(0.99, 0.999) == 0


def test_small_orders_are_searched_coarsely_only_where_stock_is_cheap():
    def setup(holding_cost):
        study = LARGE_ORDERS | {
            "demand": {"rate": 5, "size": {"low": 2, "high": 6}, "join_probability": 0.5},
            "economics": LARGE_ORDERS["economics"] | {"holding_cost": holding_cost},
        }
        return Setup(studies.load(study), Options())

    dear, cheap = setup(0.02), setup(1e-5)
    assert dear.searched is dear
    assert isinstance(cheap.searched.blueprint.make(), ByOrder)
    assert type(cheap.blueprint.make()) is Compiled  # which alone measures the answer
