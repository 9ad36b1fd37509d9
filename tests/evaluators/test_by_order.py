"""Lines with large orders, played order by order, against the simulation of each item."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import studies
from evaluators import Compiled
from evaluators.by_order import ByOrder, Corrected, RoughlyByOrder, coarse_line, fitting, suits
from evaluators.by_order.stages import reduced
from evaluators.kernels import orders
from evaluators.theory.coarse import CoarseLine

COSTS = {"unit_profit": 5, "holding_cost": "1/week", "backlog_cost": "2/week", "late_penalty": 30}
SHIFT = "Mon-Fri 06:00-14:00"
POLICIES = np.array([[0, 400, 30], [70, 45, 9], [150, 0, 9], [260, 900, 20]], float)


def line_of(*stations, **more):
    demand = {
        "rate": "25/week",
        "size": {"values": [10, 40, 100], "weights": [2, 2, 1]},
        "patience": {"distribution": "uniform", "low": 0, "high": 60},
    }
    study = {"time_unit": "h", "demand": demand, "economics": COSTS, "stations": list(stations)}
    return studies.load(study | {"policy": {"qlt": 9}, "hours": SHIFT} | more).line


def fixed(minutes, **more):
    return {"distribution": "deterministic", "mean": f"{minutes} min", **more}


def varying(minutes, **more):
    return {"distribution": "gamma", "cv": 0.6, "mean": f"{minutes} min", **more}


STOPS = {"uptime": "3 h", "repair": "20 min"}
BLOCKED = line_of(varying(1.5, breakdowns=STOPS), varying(1.6, buffer=3), varying(1, scrap=0.05))


def test_one_steady_station_is_played_exactly():
    real = line_of(fixed(2))
    fields = ("stations", "demand", "patience", "economics", "size", "hours")
    coarse = ByOrder(
        CoarseLine(**{x: getattr(real, x) for x in fields}), customers=30_000, warmup=50
    )
    coarse.twin = real
    found = coarse.evaluate(POLICIES, range(2))
    true = Compiled(real, customers=30_000, warmup=50).evaluate(POLICIES, range(2))
    for name in ("throughput", "fill_rate", "late_rate", "mean_wait"):
        assert found[name] == approx(true[name], rel=1e-6)
    assert found["backlog"] == approx(true["backlog"], rel=0.05)  # a random item stands for all


@pytest.mark.parametrize(
    "real",
    [
        BLOCKED,
        line_of(varying(1.2, hours="Mon-Fri 06:00-22:00"), varying(1.8), varying(0.5)),
        line_of(varying(1), varying(5, machines=3, breakdowns={"uptime": "90 h", "repair": "3 h"})),
    ],
    ids=["blocked", "two shifts", "rare stops"],
)
def test_the_coarse_line_has_nearly_the_stockouts_of_the_real_one(real):
    true = Compiled(real, customers=5000).evaluate(POLICIES[1:], range(10))["fill_rate"]
    for simulator in (ByOrder(coarse_line(real).line), RoughlyByOrder(real)):
        found = simulator.evaluate(POLICIES[1:], range(10))["fill_rate"]
        assert 1 - found.mean(axis=1) == approx(1 - true.mean(axis=1), rel=0.15)


def test_a_poor_coarse_line_leaves_the_corrected_estimate_unbiased(monkeypatch):
    fitted = coarse_line(BLOCKED)
    poor = fitted._replace(line=replace(fitted.line, latency=1.5))
    monkeypatch.setattr("evaluators.by_order.corrected.coarse_line", lambda line: poor)
    policy = POLICIES[1:2]
    true = Compiled(BLOCKED, seed=1, customers=4000).evaluate(policy, range(20))
    found = Corrected(BLOCKED, customers=500).evaluate(policy, range(40))
    for name in ("profit", "fill_rate", "late_rate", "backlog", "wip", "in_process"):
        error = np.hypot(*(x[name].std(ddof=1) / np.sqrt(x[name].size) for x in (true, found)))
        assert abs(found[name].mean() - true[name].mean()) <= 4 * error
    alone = ByOrder(poor.line).evaluate(policy, range(4))["fill_rate"].mean()
    assert alone < true["fill_rate"].mean() - 0.1


def test_the_correction_takes_out_most_of_the_noise():
    real = line_of(varying(1), fixed(2))
    plain, corrected = (
        kind(real, customers=300).evaluate(POLICIES[1:2], range(30))["profit"].std()
        for kind in (Compiled, Corrected)
    )
    assert corrected < plain / 2


def test_a_result_depends_on_neither_its_batch_nor_an_earlier_fit():
    def measured(policies):
        return Corrected(BLOCKED, customers=100).measure(policies, 3)

    together = measured(POLICIES)
    fitting._cache.clear()
    assert all(np.array_equal(measured(x[None])[0], together[k]) for k, x in enumerate(POLICIES))


def test_policies_with_other_warm_ups_do_not_change_a_result():
    simulator = RoughlyByOrder(line_of(varying(2.3), varying(2.2)), customers=2000)
    assert len(set(simulator.warmups(POLICIES))) > 1
    together = simulator.measure(POLICIES, 1)
    for policy, row in zip(POLICIES, together, strict=True):
        assert np.array_equal(simulator.measure(policy[None], 1)[0], row)


def test_a_section_keeps_its_capacity():
    two = line_of({"mean": "1 min"}, {"mean": "1 min", "buffer": 1}, fixed(0.1, scrap=0.2))
    (stage,) = reduced(two).stages
    assert stage.capacity == approx(60 * 3 / 4 * 0.8, rel=0.01)


def test_lines_that_no_coarse_line_resembles_do_not_suit():
    planned = {"uptime": fixed(600), "repair": fixed(30)}
    assert suits(BLOCKED)
    assert not suits(replace(BLOCKED, size=None))
    assert not suits(line_of(fixed(1, breakdowns=planned)))
    assert not suits(line_of(fixed(20, batch=30)))
    assert suits(line_of(fixed(1), fixed(10, machines="unlimited", hours=SHIFT)))
    assert not suits(line_of(fixed(1), fixed(1200, machines="unlimited", hours=SHIFT)))
    assert not suits(line_of(fixed(1), fixed(1, holding_cost="3/week")))
    fitter = [{"name": "Fitter", "people": 1, "hours": "Mon-Fri 08:00-10:00"}]
    assert not suits(line_of(fixed(1, breakdowns=STOPS | {"crew": "Fitter"}), crews=fitter))


def lattice(stocks, limits):
    return np.array([[s, c, 9] for s in stocks for c in limits], float)


@pytest.mark.parametrize(
    "real",
    [
        line_of(varying(1.9, breakdowns=STOPS), varying(1.7)),
        line_of(varying(1.2, hours="Mon-Fri 06:00-22:00"), varying(1.8), varying(0.5)),
    ],
    ids=["busy", "two shifts"],
)
@pytest.mark.parametrize("latency", [0.1, 20.0])  # which keeps orders under way past the stations
def test_the_nominal_path_changes_no_result(real, latency, monkeypatch):
    simulator = ByOrder(replace(coarse_line(real).line, latency=latency), customers=20_000)
    policies = lattice([0, 90, 200, 400, 700, 1000, 1500, 4000], [0, 60, 900])
    rows = {}
    for cost in (-1, 99):  # of the path, so that it is always played, and never
        monkeypatch.setattr("evaluators.by_order.simulator.NOMINAL_PATH_IN_POLICIES", cost)
        rows[cost] = simulator.measure(policies, 2)
    assert np.array_equal(rows[-1], rows[99])
    fill_rates = simulator.metrics(policies, rows[-1][:, None])["fill_rate"]
    assert ((fill_rates > 0.9) & (fill_rates < 1)).any()  # some left the path and joined it again


def test_taking_out_the_luck_of_an_overloaded_line_leaves_its_mean():
    line = coarse_line(line_of(varying(2.5))).line
    policies = lattice([300, 600], [0])  # with no backlog, all the noise is that of the sales

    def profits(walk=None):
        simulator = ByOrder(line, customers=5000)
        if walk:
            simulator._walk = walk
        outputs = np.stack([simulator.measure(policies, r) for r in range(150)], axis=1)
        return simulator.metrics(policies, outputs)["profit"] - simulator.common_noise(outputs)

    plain, controlled = profits(orders.NO_WALK), profits()
    luck = plain - controlled
    assert (abs(luck.mean(axis=1)) < 4 * stats.sem(luck, axis=1)).all()
    assert np.diff(controlled, axis=0).std() < np.diff(plain, axis=0).std() / 2
