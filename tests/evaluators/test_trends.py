"""Whatever rules out a policy unseen holds on exact chains of every class of line."""

import numpy as np
import pytest
from pytest import approx

import studies
from benchmarks.guarantee import random_study
from benchmarks.support import chain, phase_chain
from evaluators import Analytic
from evaluators.model.metrics import DEFINED, derive
from evaluators.theory import trends
from studies.definition.options import Options
from studies.problem.setup import Setup
from tests import exact_lines, lines
from tests.refutations import refuted

# The features of each class, and the largest s + c that is solved.
CLASSES = {
    "times": 8,
    "times two": 5,
    "demand": 8,
    "times demand": 6,
    "times demand two": 4,
    "parallel": 9,
    "parallel two": 7,
    "parallel times": 6,
    "parallel times demand": 5,
    "breakdowns": 8,
    "breakdowns two": 6,
    "parallel breakdowns": 7,
    "buffer": 7,
    "two scrap": 7,
    "buffer parallel rework": 6,
    "buffer times rework scrap": 4,
    "hours": 7,
    "hours two": 5,
    "hours days": 6,
    "hours parallel days": 6,
    "hours times demand": 4,
    "lots": 11,
    "lots two": 8,
    "lots parallel times": 7,
    "lots hours demand": 6,
    "sizes": 11,
    "sizes two": 8,
    "sizes parallel": 11,
    "sizes times": 8,
    "sizes demand": 8,
    "sizes breakdowns": 9,
    "sizes buffer scrap": 8,
    "sizes hours days": 8,
    "sizes hours parallel": 8,
}
SEEDS = range(3)


def refutations(unpriced, seed):
    """Under two sets of costs, the second with a holding cost for each station."""
    rng = np.random.default_rng(seed)
    usual = refuted(exact_lines.priced(*unpriced, rng, by_station=False))
    return usual | refuted(exact_lines.priced(*unpriced, rng, by_station=True))


@pytest.mark.parametrize("features", CLASSES)
def test_no_class_of_line_refutes_an_assumption(features):
    for seed in SEEDS:
        assert not refutations(exact_lines.solved(features, seed, CLASSES[features]), seed), seed


@pytest.mark.parametrize("machines", [1, 4, 30])
@pytest.mark.parametrize("seed", range(4))
def test_very_large_orders_refute_no_assumption(seed, machines):
    assert not refutations(exact_lines.with_large_orders(seed, machines), seed)


@pytest.mark.parametrize("seed", range(25))
def test_the_papers_lines_refute_no_assumption(seed):
    line = studies.load(random_study(seed)).line
    policies = np.indices((30, 14, 5)).reshape(3, -1).T * [1, 1, 0.5]
    assert trends.is_memoryless(line)
    assert not refutations((line, policies, Analytic(line).measure(policies, 0)[:, None]), seed)


@pytest.mark.parametrize(
    ("features", "false"),
    [
        ("breakdowns", {"backlog in s", "mean_wait in qlt", "orders_on_time in qlt"}),
        ("parallel breakdowns", {"on_time in c", "orders_on_time in c"}),
        ("hours days", {"on_time in qlt"}),
        ("lots", {"backlog in s", "on_time in s"}),
        ("sizes", {"backlog in s", "fill_rate in s", "served_share in c"}),
    ],
)
def test_the_papers_trends_are_refuted_on_other_lines(monkeypatch, features, false):
    monkeypatch.setattr(trends, "trend_of", lambda line, metric: DEFINED[metric].trend)
    found = {}
    for seed in range(6):
        found |= refutations(exact_lines.solved(features, seed, CLASSES[features]), seed)
    assert false <= found.keys()


def test_the_chain_with_phases_agrees_with_the_exponential_one():
    sizes = {1: 0.7, 3: 0.3}
    stations = [
        chain.Station(3, machines=2, uptime=4, repair=0.5),
        chain.Station(6, buffer=1, scrap=0.2, rework=0.1),
    ]
    true = chain.solve(stations, 2, sizes, 0.6, 0.8, 3, 4)
    phased = (
        phase_chain.Station(phase_chain.erlang(1 / 3).interrupted(4, 0.5), machines=2),
        phase_chain.Station(phase_chain.erlang(1 / 6).reworked(0.1), buffer=1, scrap=0.2),
    )
    plant = phase_chain.Plant(phased, phase_chain.erlang(1 / 2), sizes, 0.8)
    found = phase_chain.Chain(plant, 7).solve(3, 4, 0.6)
    for name in ("throughput", "backlog", "late_rate", "fill_rate"):
        assert found[name] == approx(true.metrics[name])
    assert found["waiting"] / found["order_rate"] == approx(true.metrics["mean_wait"])
    assert found["refused_items"] == approx(true.refused_items)


def test_closed_days_change_nothing_on_the_clock_of_working_days():
    time, gap = phase_chain.erlang(0.5, 2), phase_chain.hyperexponential(0.8, 0.2)
    always = phase_chain.Plant((phase_chain.Station(time),), gap, {1: 1.0}, 0.7)
    stations = (phase_chain.Station(time, closed=(2,)),)
    weekly = phase_chain.Plant(stations, gap, {1: 1.0}, 0.7, 6, 3, (2,), working_days=True)
    true = phase_chain.Chain(always, 5).solve(2, 3, 0.5)
    found = phase_chain.Chain(weekly, 5).solve(2, 3, 0.5)
    for name in ("throughput", "late_rate", "waiting"):
        assert found[name] == approx(true[name] * 2 / 3)


def test_the_flows_of_one_station_agree_with_its_chain():
    demand = {"rate": 2, "size": {"values": [1, 4], "weights": [3, 1]}}
    line = lines.line([5], demand, q=0.6, qlt=0.8)
    policies = line.policies([(3, 5)])
    found = derive(line, policies, exact_lines.one_station(line, policies))
    true = chain.solve([chain.Station(5)], 2, {1: 3, 4: 1}, 0.6, 0.8, 3, 5).metrics
    assert {name: found[name].item() for name in true} == approx(true)


def test_a_race_takes_the_whole_range_of_c_where_a_larger_one_may_help_a_target():
    def highest_c(targets):
        study = studies.load(lines.study([lines.erlang(5, 2)], targets=targets))
        return Setup(study, Options()).space.variables[1].high

    assert highest_c({"served_share": {"min": 0.9}}) == 1000
    assert highest_c({"fill_rate": {"min": 0.9}}) == highest_c({})
