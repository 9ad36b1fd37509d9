"""What makes simulation quick changes no tally, and no mean."""

import numpy as np
import pytest
from lines import erlang, fixed, line
from pytest import approx
from test_distributions import TIMES
from test_simulators import FAILING

from benchmarks.plants import PLANTS
from evaluators import Compiled, SimPy
from evaluators.analytic import Approximation
from evaluators.kernels import nominal_path, regeneration
from evaluators.simulation import tables
from evaluators.theory import bounds
from studies import load


@pytest.mark.parametrize("time", [time for time, _, sd in TIMES if sd and "samples" not in time])
def test_a_table_has_the_mean_the_spread_and_the_tails_of_its_distribution(time):
    built, n = line([time], time_unit="h").stations[0].time, 4_000_000
    if (table := tables.table_of(built)) is None:
        assert time["distribution"] in ("uniform", "triangular")
        return
    tables.draw(table, np.array([1, 2, 3, 4], np.uint64) * 2**40 + 12345, 1e9, draws := np.empty(n))
    draws = draws[20:] / 1e9
    assert draws.mean() == approx(built.mean, abs=4.5 * built.mean * built.cv / n**0.5)
    assert draws.std() == approx(built.mean * built.cv, rel=0.005)
    for tail in (0.99, 0.5, 1e-2, 1e-3, 2e-5):
        (quantile,) = built.inverse_survival(np.array([tail]))
        assert built.at_least(quantile) == approx(tail)
        assert (draws > quantile).mean() == approx(tail, abs=4.5 * (tail * (1 - tail) / n) ** 0.5)
    # Tails that no sample reaches.
    assert [built.at_least(x) for x in table[:, 512]] == approx(
        0.5 / 64.0 ** np.arange(7), rel=0.01
    )


LINES = {
    "cycles": (line([erlang(6, 2), fixed(0.15, breakdowns=FAILING)], 4), range(24, 44, 2)),
    "parallel": (load(PLANTS["furniture"]).line, range(9, 29, 2)),
    "housings": (load(PLANTS["housings"]).line, range(30, 130, 10)),
    "web-shop": (load(PLANTS["web-shop"]).line, range(120, 200, 8)),
}


@pytest.mark.parametrize("name", LINES)
def test_policies_that_share_their_work_get_what_each_gets_alone(name, monkeypatch):
    monkeypatch.setattr("evaluators.simulation.streams.CHUNK_PARTS", 1500)
    own, stocks = LINES[name]
    policies = own.policies([(s, 3 * (k % 3), 1) for k, s in enumerate(stocks)])
    together = Compiled(own, customers=9_000).measure(policies, 1)
    slow = SimPy(own, customers=900).measure(policies[[2]], 1)
    assert Compiled(own, customers=900).measure(policies, 1)[[2]] == approx(slow, rel=1e-9)
    monkeypatch.setattr(nominal_path, "FEWEST_SHARING_POLICIES", 99)
    monkeypatch.setattr(regeneration, "skip_in_stock_cycles", lambda chunks, *_: chunks)
    alone = [Compiled(own, customers=9_000).measure(policy[None], 1)[0] for policy in policies]
    assert together.tolist() == np.array(alone).tolist()
    assert together[0, 0] < together[-1, 0]  # so the stock did run out


def test_quiet_cycles_are_left_out(monkeypatch):
    def counted(*arguments):
        for chunk in eventful(*arguments):
            played.append(len(chunk.gaps) if chunk.measured else 0)
            yield chunk

    played, eventful = [], regeneration.skip_in_stock_cycles
    monkeypatch.setattr(regeneration, "skip_in_stock_cycles", counted)
    Compiled(LINES["cycles"][0], customers=100_000).evaluate([(24, 2)], range(1))
    assert 0 < sum(played) < 30_000


@pytest.mark.parametrize("stations", [[6, 5], [6, {"rate": 2.5, "machines": 2}]])
def test_on_a_sold_out_line_the_work_done_takes_most_noise_out_and_adds_no_bias(stations):
    own = line(stations, 6, h=0.01, b=0.01)
    evaluator, policies = Compiled(own, customers=40_000), own.policies([(35, 0), (45, 0)])
    outputs = np.stack([evaluator.measure(policies, n) for n in range(60)], axis=1)
    raw = evaluator.metrics(policies, outputs)["profit"]
    values = raw - evaluator.common_noise(outputs)
    assert np.diff(values, axis=0).var() < np.diff(raw, axis=0).var() / 5
    assert values[0].var() < raw[0].var() / 30
    true = Approximation(own).evaluate(policies)["profit"][:, 0]  # exact with no backlog
    assert (abs(values.mean(axis=1) - true) < 4 * values.std(axis=1) / 60**0.5).all()


def test_the_noise_of_patience_is_zero_on_average_and_much_of_the_noise_in_sales():
    own = line([6, 5], 3.5, q=0.97)
    evaluator, policies = Compiled(own, customers=10_000), own.policies([(14, 60), (14, 1)])
    outputs = np.stack([evaluator.measure(policies, n) for n in range(400)], axis=1)
    metrics = evaluator.metrics(policies, outputs)
    noise = bounds.patience_control_variate(own, policies, metrics)
    assert (abs(noise.mean(axis=1)) <= 4 * noise.std(axis=1) / 20).all()
    sales = 100 * metrics["throughput"][0]
    assert (sales - noise[0]).var() < 0.7 * sales.var()
