"""Bounds, intervals and verdicts on lines whose costly events the simulation hardly draws."""

import numpy as np
import pytest
from pytest import approx

import studies
from benchmarks.rare_events import study_of
from benchmarks.support import chain
from benchmarks.support.one_machine import Machine, best_profit, solve
from evaluators.episodes.evaluator import CompiledEpisodes
from evaluators.theory import rare_failures
from evaluators.theory.choice import model_of
from evaluators.theory.rare_events import LineRareEvents, SamplingPlan
from tests.lines import fixed, line, study

# A press that stands for four hours about once a year, which is worth 14,400 items.
PRESS = Machine(4800, 3600, 0.0, 1.0, 0.2 / 8760, 0.6 / 8760, 0.0, 1 / 6000, 4.0)
# One order in a million is for 2,000 items.
SHOP = Machine(1.0, 0.5, 0.0, 1.0, 1e-7, 1e-7, 0.0, large_share=1e-6, large_size=2_000)
SHORT = {"customers": 2_000, "warmup": 100, "replications": 4, "jobs": 1}


@pytest.fixture
def waited_for(monkeypatch):
    """Play no failure alone, as in a plugin's simulator, or where failures go by the clock."""
    monkeypatch.setattr(rare_failures, "PLAYING_EVALUATOR", "")


def failing(uptime, repair):
    return {"breakdowns": {"uptime": {"mean": uptime}, "repair": repair}}


def loss(machine, record):
    return best_profit(machine, 10**5, 0) - solve(machine, record.policy.s, 0).profit


def test_the_quick_chain_agrees_with_the_general_one():
    machine = Machine(1.0, 0.5, 0.6, 3.0, 0.1, 0.2, 0.7, 0.05, 4.0, 0.1, 5)
    station = chain.Station(1.0, uptime=20, repair=4.0)
    metrics = chain.solve([station], 0.5, {1: 9, 5: 1}, 0.6, 0, 7, 6).metrics
    costs = 0.1 * metrics["inventory"] + 0.2 * metrics["backlog"] + 0.7 * metrics["late_rate"]
    assert solve(machine, 7, 6) == approx((3 * metrics["throughput"] - costs, metrics["fill_rate"]))


def test_a_failure_that_is_played_alone_is_tuned_to_the_tolerance():
    machine = Machine(1.0, 0.5, 0.0, 1.0, 2e-7, 2e-7, 0.0, 1e-6, 500.0)
    record = studies.tune(study_of(machine), c=0, tolerance=5e-5, jobs=1).record
    assert (record.status, record.rare_events) == ("done", None)
    assert loss(machine, record) <= record.guarantee.within <= 5e-5
    true = solve(machine, record.policy.s, 0).profit
    assert abs(record.profit.mean - true) <= 1.5 * record.profit.half_width < 5e-5


def test_the_allowance_keeps_only_the_longest_of_the_repairs_that_are_forced():
    given = studies.load(study_of(PRESS)).line
    sample = SamplingPlan(10**4, 8, 0.01)
    whole = LineRareEvents(given).allowance((200, 0, 0), sample).total
    events = model_of(given, CompiledEpisodes).rare_events
    assert 1e-5 * whole < events.allowance((200, 0, 0), sample).total < 0.01 * whole
    assert events.causes((200, 0, 0), sample) == ["the longest repairs at Station 1"]


@pytest.mark.usefixtures("waited_for")
def test_a_yearly_failure_that_is_waited_for_gets_its_stock_and_a_true_bound_in_a_short_run():
    record = studies.tune(study_of(PRESS), c=0, jobs=1).record
    assert (record.status, record.spent < 200) == ("capped", True)
    assert loss(PRESS, record) < 0.1 < record.guarantee.within < 5
    true = solve(PRESS, record.policy.s, 0).profit
    assert abs(record.profit.mean - true) <= record.profit.half_width
    assert record.rare_events.causes == ["repairs at Station 1"]


@pytest.mark.parametrize(
    ("machine", "stocks", "customers"),
    [(PRESS, "200:24200:12000", 200_000), (SHOP, "40:2040:1000", 20_000)],
    ids=["failure", "order"],
)
@pytest.mark.usefixtures("waited_for")
def test_a_bound_covers_what_no_replication_saw(machine, stocks, customers):
    options = {"strategy": "exhaustive", "replications": 4, "customers": customers, "jobs": 1}
    record = studies.tune(study_of(machine), s=stocks, c=0, **options).record
    assert 0 < loss(machine, record) <= record.guarantee.within


@pytest.mark.parametrize(
    "stations",
    [
        [fixed(1, **failing(1e6, fixed(1e5)))],
        [fixed(0.5), fixed(0.5, machines=3, buffer=0, **failing(1e6, {"mean": 2e5}))],
        [{"samples": [1.0] * 99_999 + [1e4]}],
        [{"distribution": "lognormal", "mean": 1, "cv": 100}],
    ],
    ids=["failure", "parallel machines", "outlier", "heavy tail"],
)
@pytest.mark.usefixtures("waited_for")
def test_the_interval_of_the_profit_holds_erlangs_answer(stations):
    # With one part in the loop, the sales depend on the mean times alone.
    given = study(stations, demand=0.5, q=0, p=1, h=1e-3)
    true = 1 / (2 + sum(at.occupancy for at in studies.load(given).line.stations)) - 1e-3
    record = studies.evaluate(given, s=1, c=0, **SHORT).record
    assert abs(record.profit.mean - true) <= record.profit.half_width < 1
    assert record.rare_events.profit > 0


@pytest.mark.usefixtures("waited_for")
def test_a_target_that_only_an_unseen_failure_breaks_is_not_called_met():
    assert solve(PRESS, 200, 0).fill_rate < 0.9999
    result = studies.evaluate(study_of(PRESS, 0.9999), s=200, c=0, **SHORT)
    assert result.record.metrics["fill_rate"].mean == 1
    assert result.record.targets == {"fill_rate": "too_close"}
    assert "too short to measure the effect of repairs at Station 1" in " ".join(
        str(result).split()
    )


@pytest.mark.usefixtures("waited_for")
def test_the_gain_over_a_policy_that_is_ready_for_the_failure_holds_the_truth():
    given = study_of(PRESS) | {"current": {"s": 24_000, "c": 0}}
    record = studies.tune(given, s=200, c=0, **SHORT).record
    gain = record.baselines["current"].gain
    true = solve(PRESS, 200, 0).profit - solve(PRESS, 24_000, 0).profit
    assert true < 0 < gain.mean <= true + gain.half_width


def test_the_allowance_is_the_whole_cost_until_failures_are_seen_and_then_fades():
    events = LineRareEvents(studies.load(study_of(PRESS)).line)
    cost = solve(PRESS._replace(failure_rate=0.0), 200, 0).profit - solve(PRESS, 200, 0).profit
    lengths = (10**6, 10**8, 10**10, 10**12)
    totals = [events.allowance((200, 0, 0), SamplingPlan(x, 1, 0.01)).total for x in lengths]
    assert cost < totals[0] < 1.3 * cost
    assert (np.diff(totals) < 0).all()
    assert totals[-1] < cost / 1000


@pytest.mark.parametrize("c", [30, 3_000])
def test_the_allowance_covers_the_waiting_that_a_failure_brings(c):
    machine = Machine(1.0, 0.9, 0.95, 1.0, 1e-3, 1e-2, 3.0, 1e-8, 500.0)
    cost = solve(machine._replace(failure_rate=0.0), 20, c).profit - solve(machine, 20, c).profit
    events = LineRareEvents(studies.load(study_of(machine)).line)
    assert cost < events.allowance((20, c, 0), SamplingPlan(10**5, 4, 0.01)).bias < 4 * cost


def test_large_orders_that_were_all_seen_to_be_served_may_still_be_lost():
    machine = SHOP._replace(large_share=5e-5, large_size=56)
    cost = solve(machine, 75, 0).profit - solve(machine, 61, 0).profit
    sample = SamplingPlan(10**5, 20, 0.01)  # a hundred large orders, of which one or two are lost
    events = LineRareEvents(studies.load(study_of(machine)).line)
    assert 0 < cost < events.allowance((61, 0, 0), sample).total


def test_a_line_of_light_tails_needs_no_allowance():
    events = LineRareEvents(line([6, fixed(0.1), {"distribution": "gamma", "rate": 5, "cv": 0.5}]))
    assert events.allowance((9, 4, 1), SamplingPlan(100, 2, 0.01)).total == 0
