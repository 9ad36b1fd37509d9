import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lines import erlang, fixed, line, study
from pytest import approx

import studies
from evaluators import METRICS, Analytic, Compiled, SimPy

SURE = 0.9999  # many intervals are checked, and a true one should hardly ever fail
FAILING = {"uptime": {"mean": 10}, "repair": {"mean": 1}}
CHAIN = ("profit", "throughput", "backlog", "late_rate", "fill_rate")
LENGTHS = {"compiled": 100_000, "simpy": 1_500}

means = st.sampled_from([0.1, 0.125, 0.2, 0.25, 0.3, 1 / 3])
times = st.one_of(
    st.builds(fixed, means),
    st.builds(lambda mean: {"mean": mean}, means),
    st.builds(erlang, st.floats(3, 9), st.integers(2, 12)),
    st.just({"distribution": "lognormal", "mean": 0.2, "cv": 1.5}),
    st.just({"samples": [0, 0.1, 0.1, 0.3, 0.5]}),
)
extras = st.sampled_from(
    [{}, {}, {}, {"machines": 2}, {"machines": 3}, {"holding_cost": 1}, {"breakdowns": FAILING}]
)


def assert_simulators_agree(own, policies, **options):
    quick, slow = (kind(own, **options).evaluate(policies, range(2)) for kind in (Compiled, SimPy))
    for name in METRICS:
        assert quick[name] == approx(slow[name], rel=1e-9, abs=1e-9), name


@settings(max_examples=80)
@given(
    stations=st.lists(st.builds(dict.__or__, times, extras), min_size=1, max_size=4),
    demand=times,
    policies=st.lists(
        st.tuples(st.integers(0, 5), st.integers(0, 4), st.sampled_from([0, 0.3, 0.5, 1])),
        min_size=1,
        max_size=3,
    ),
    warmup=st.sampled_from([0, 37]),
    seed=st.integers(0, 1000),
)
def test_the_simulators_agree_on_random_lines(stations, demand, policies, warmup, seed):
    own = line(stations, demand, {"distribution": "uniform", "low": 0.3, "high": 2})
    assert_simulators_agree(own, policies, seed=seed, customers=200, warmup=warmup)


@pytest.mark.parametrize("machines", [1, 2])
def test_they_agree_across_chunks_and_on_automatic_warmups(machines):
    own = line([erlang(5 / machines, 2, machines=machines)], demand=4.5)
    assert_simulators_agree(own, [(1, 0), (12, 6)], customers=17_000)


@pytest.mark.parametrize("kind", [Compiled, SimPy])
def test_rounding_decides_no_tie(kind):
    # 0.1 + 0.2 is above 0.3 in floating point.
    own = line([fixed(0.1), fixed(0.2)], fixed(0.3), q=1, qlt=0.3)
    output = kind(own, customers=2_000).evaluate([(1, 0), (0, 1)], range(1))
    assert output["fill_rate"][:, 0].tolist() == [1, 0]
    assert output["served_share"][:, 0] == approx(1)
    assert output["late_rate"][:, 0].tolist() == [0, 0]


def assert_covers(evaluator, source, s, c, expected):
    options = {"customers": LENGTHS[evaluator], "replications": 16, "confidence": SURE, "jobs": 1}
    output = studies.evaluate(source, s=s, c=c, evaluator=evaluator, **options).to_dict()["metrics"]
    for name, true in expected.items():
        assert abs(output[name]["mean"] - true) <= output[name]["half_width"] + 1e-9, name
    assert output["throughput"]["half_width"] < 0.06 * output["throughput"]["mean"]


@pytest.mark.parametrize("evaluator", LENGTHS)
@pytest.mark.parametrize(
    ("stations", "demand", "expected"),
    [
        (
            [erlang(6, 2), erlang(5, 3), erlang(5.5, 2)],
            4,
            (317.545746, 3.626442, 0.760521, 0.093015, 0.462462),
        ),
        ([erlang(6, 2), 5], erlang(4, 3), (343.486857, 3.826477, 0.405849, 0.066731, 0.698011)),
        (
            [6, {"rate": 1.75, "machines": 3}, erlang(5.5, 2)],
            4,
            (284.509160, 3.387566, 1.212168, 0.285272, 0.298658),
        ),
        (
            [erlang(6, 2, breakdowns=FAILING), 5.5],
            4,
            (318.413637, 3.623796, 0.657872, 0.144006, 0.576880),
        ),
    ],
)
def test_against_markov_chains(evaluator, stations, demand, expected):
    assert_covers(evaluator, study(stations, demand), 4, 4, dict(zip(CHAIN, expected, strict=True)))


@pytest.mark.parametrize("evaluator", LENGTHS)
@pytest.mark.parametrize(
    ("station", "demand", "policy", "throughput"),
    [
        (0.4, 0.2, (3, 0), 0.2 * 14 / 15),
        (erlang(1, 3), 0.9, (5, 0), 0.8211693177),
        ({"rate": 2, "machines": 2}, 3, (0, 5), 3 * (1 - 0.085113)),
    ],
)
def test_against_other_software(evaluator, station, demand, policy, throughput):
    assert_covers(evaluator, study([station], demand, q=1), *policy, {"throughput": throughput})


@pytest.mark.parametrize("evaluator", LENGTHS)
@pytest.mark.parametrize("policy", [(11, 3), (0, 6), (7, 0)])
def test_against_the_analytic_evaluator(evaluator, policy):
    source = study([{"rate": 6, "holding_cost": 1}, 5, {"rate": 5.5, "holding_cost": 12}], lost=20)
    exact = studies.evaluate(source, s=policy[0], c=policy[1]).metrics
    assert_covers(evaluator, source, *policy, exact)


@pytest.mark.parametrize("evaluator", LENGTHS)
@pytest.mark.parametrize(
    ("time", "cv"),
    [(fixed(0.15), 0), ({"distribution": "weibull", "mean": 0.15, "cv": 1.3}, 1.3)],
)
def test_pollaczek_khinchine(evaluator, time, cv):
    load = 4 * 0.15
    parts = load + load**2 * (1 + cv**2) / (2 * (1 - load))
    assert_covers(evaluator, study([time], q=1), 0, 300, {"wip": parts, "mean_wait": parts / 4})


@pytest.mark.parametrize(("demand", "policy"), [(4.95, (45, 30)), (6.95, (400, 100))])
def test_the_automatic_warmup_removes_the_bias_of_a_full_stock(demand, policy):
    own = line(demand=demand)
    true = Analytic(own)(*policy)

    def errors(warmup):
        values = Compiled(own, customers=2_000, warmup=warmup).evaluate([policy], range(900))
        return (values["profit"].mean() - true) / (values["profit"].std() / 900**0.5)

    assert abs(errors(None)) < 4 < errors(0)


def test_a_result_does_not_depend_on_its_batch():
    evaluator = Compiled(line(demand=4.9), customers=3_000)
    grid = np.indices((40, 6)).reshape(2, -1).T
    together = evaluator.evaluate(grid, range(3, 4))["profit"][::23, 0]
    alone = [evaluator.evaluate([one], range(3, 4))["profit"].item() for one in grid[::23]]
    assert together.tolist() == alone


def test_common_random_numbers_sharpen_a_difference():
    profit = Compiled(line()).evaluate([(11, 3), (11, 4)], range(500))["profit"]
    assert np.diff(profit, axis=0).std() < profit[0].std() / 4


def test_utilization_counts_machines_and_repairs():
    stations = [{"rate": 2, "machines": 3}, {"rate": 8, "breakdowns": FAILING}]
    output = studies.evaluate(study(stations, q=1), s=0, c=400).to_dict()
    assert [at["utilization"] for at in output["stations"]] == approx([4 / 6, 0.5 * 1.1])
    assert output["bottleneck"]["name"] == "Station 1"
