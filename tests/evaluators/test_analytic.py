import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lines import PAPER_RATES, erlang, line, markov_chain
from pytest import approx

from evaluators import Analytic, LineError
from evaluators.theory import bounds


def test_the_papers_optimum():
    output = Analytic(line()).evaluate([(11, 3)])
    expected = {
        "profit": 259.21400664,
        "throughput": 3.56544391,
        "backlog": 0.51690819,
        "late_rate": 0.10598534,
        "fill_rate": 0.61495005,
    }
    assert {name: output[name].item() for name in expected} == approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("rates", "policy", "expected"),
    [
        ([5] * 6, (11, 3), 227.03130717),
        ([5, 5.001, 5.002, 5.003, 5.004, 5.005], (11, 3), 227.16627701),
        ([5, 20000, 6], (5, 4), 321.38806116),
    ],
)
def test_equal_nearly_equal_and_very_unequal_rates(rates, policy, expected):
    assert Analytic(line(rates))(*policy) == approx(expected, abs=1e-8)


@settings(max_examples=60)
@given(
    stations=st.lists(st.tuples(st.floats(1, 9), st.floats(0, 12)), min_size=1, max_size=3),
    demand=st.floats(0.5, 9),
    q=st.sampled_from([0, 0.4, 1]),
    qlt=st.sampled_from([0, 0.3, 2]),
    s=st.integers(0, 5),
    c=st.integers(0, 4),
)
def test_every_metric_against_the_full_markov_chain(stations, demand, q, qlt, s, c):
    rates, costs = np.array(stations).T
    tables = [{"rate": rate, "holding_cost": cost} for rate, cost in stations]
    output = Analytic(line(tables, demand, q, qlt, lost=3)).evaluate([(s, c)])
    true = markov_chain(rates, demand, q, qlt, s, c)
    true["profit"] = (
        100 * true["throughput"]
        - 8 * (true["finished_stock"] + true["backlog"])
        - costs @ true.pop("at_stations")
        - 10 * true["late_rate"]
        - 3 * (demand - true["throughput"])
    )
    assert {name: values.item() for name, values in output.items()} == approx(true, abs=1e-8)


def test_thousands_of_parts_tend_to_the_open_line():
    output = Analytic(line(q=1)).evaluate([(5000, 3000), (0, 8000)])
    assert output["wip"][:, 0] == approx(sum(4 / (rate - 4) for rate in PAPER_RATES))
    assert output["throughput"][:, 0] == approx(4)


def test_an_overloaded_line_with_thousands_of_parts_runs_at_capacity():
    output = Analytic(line(demand=6.95)).evaluate([(4000, 0), (0, 4000)])
    assert output["throughput"][:, 0] == approx(5)
    assert output["fill_rate"][0, 0] == approx(5 / 6.95)
    assert output["orders_on_time"][1, 0] == approx(0, abs=1e-9)


def test_a_result_does_not_depend_on_its_batch():
    grid = np.indices((30, 20)).reshape(2, -1).T
    together = Analytic(line()).evaluate(grid)["profit"][::37, 0]
    assert together.tolist() == [Analytic(line())(*policy) for policy in grid[::37]]


@pytest.mark.parametrize("station", [erlang(5, 2), {"rate": 5, "machines": 2}])
def test_it_refuses_other_lines_and_names_the_evaluator(station):
    with pytest.raises(LineError, match=r"station 2.*compiled"):
        Analytic(line([6, station]))


@pytest.mark.parametrize("seed", range(40))
def test_the_bounds_hold_on_random_lines(seed):
    rng = np.random.default_rng(seed)
    stations = [
        {"rate": rate} | ({"holding_cost": rng.uniform(0, 12)} if seed % 2 else {})
        for rate in rng.uniform(3, 8, rng.integers(1, 5))
    ]
    costs = dict(zip(("h", "b", "d", "lost"), rng.uniform(0.5, 20, 4), strict=True))
    own = line(stations, rng.uniform(1, 8), rng.uniform(), rng.uniform(0, 2), **costs)
    policies, evaluator = own.policies(np.indices((25, 40)).reshape(2, -1).T), Analytic(own)
    metrics = evaluator.metrics(policies, evaluator.measure(policies, 0)[:, None])
    ceilings = [bounds.ceiling(own, s) for s in policies[:, 0]]
    assert (metrics["profit"][:, 0] <= np.array(ceilings) + 1e-9).all()
    for name, limits in bounds.bounds_at_larger_backlog(own, policies, metrics).items():
        values = metrics[name].reshape(25, 40)
        for sign, limit in zip((-1, 1), limits, strict=True):
            if limit is not None:
                further = np.maximum.accumulate(sign * values[:, ::-1], axis=1)[:, ::-1]
                assert (further <= sign * limit.reshape(25, 40) + 1e-7).all(), name
