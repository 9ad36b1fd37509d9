"""The error of the data, and rare events, on a line with products."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import studies
from evaluators import Compiled
from evaluators.model.products import ProductLine
from evaluators.theory.capacity import Akin, capacity_of
from evaluators.theory.product_rare_events import ProductRareEvents
from evaluators.theory.rare_events import SamplingPlan
from studies.problem import spaces
from studies.problem.evaluator import BUILT_IN, Blueprint
from studies.problem.uncertainty import product_shares, regret
from studies.problem.uncertainty.posterior import LinePosterior
from studies.problem.uncertainty.product_regret import ProductsRegret
from studies.problem.uncertainty.shared_defaults import named_inputs

SMALL = {"jobs": 1, "budget": 300, "customers": 2000}


def shop(a=None, b=None, press=None, **more):
    """Two products on one machine, which they load to a half."""
    products = [
        {"name": "A", "rate": 3, "unit_profit": 20} | (a or {}),
        {"name": "B", "rate": 2, "unit_profit": 30} | (b or {}),
    ]
    return {
        "time_unit": "h",
        "demand": {"join_probability": 0.5},
        "economics": {"holding_cost": 0.2, "backlog_cost": 0.5, "late_penalty": 5},
        "policy": {"qlt": 2},
        "current": {"s": 30, "c": 5, "lot": 5},
        "stations": [{"name": "Press", "mean": 0.1, "changeover": 0.2} | (press or {})],
        "products": products,
    } | more


def drawn(data, count=200):
    study = studies.load(data)
    inputs = named_inputs(study)
    posterior = LinePosterior(study.line, inputs)
    counts = [measured.n for measured in inputs]
    return [posterior.at(row, counts) for row in posterior.latin_hypercube(count, 0)]


def test_a_products_own_inputs_have_the_posteriors_of_theory():
    data = shop({"n": 25}, {"size": {"samples": [2, 4] * 20}})
    lines = drawn(data)
    rates = np.sort([line.customer_rates[0] for line in lines])
    assert rates == approx(stats.gamma(25, scale=3 / 25).ppf((np.arange(200) + 0.5) / 200))
    assert {line.customer_rates[1] for line in lines} == {2}
    assert {line.products[0].size for line in lines} == {None}
    assert np.median([line.products[1].size.mean for line in lines]) == approx(3, rel=0.1)
    assert max(line.products[1].size.values[-1] for line in lines) > 4


def test_a_mean_time_keeps_its_stations_shape_and_a_matrix_moves_with_its_time():
    study = studies.load(
        shop({"times": {"Press": 0.2}}, press={"changeover": {"mean": 0.2, "n": 9}})
    )
    (of_changeover,) = study.measured_inputs
    of_time = of_changeover._replace(name="A.time", path=("products", 0, "times", 0), n=16)
    (press,) = study.line.stations
    matrix = replace(press.changeover, means=((0, 0.1), (0.3, 0)))
    line = replace(study.line, stations=(replace(press, changeover=matrix),))
    sample = LinePosterior(line, [of_changeover, of_time]).at(np.full((2, 4), 0.9), [9, 16])
    assert sample.products[0].times[0] == approx(stats.invgamma(16, scale=16 * 0.2).ppf(0.9))
    factor = stats.invgamma(9, scale=9).ppf(0.9)
    assert sample.changeover_times[:, 0] == approx([0.3 * factor, 0.1 * factor])


def test_a_shared_default_moves_together_and_equal_measurements_do_not():
    chance = {"join_probability": {"value": 0.5, "n": 20}}
    shared = np.array([[x.patience for x in line.products] for line in drawn(shop(demand=chance))])
    own = np.array([[x.patience for x in line.products] for line in drawn(shop(chance, chance))])
    assert (shared[:, 0] == shared[:, 1]).all()
    assert shared.std() == approx(stats.beta(10.5, 10.5).std(), rel=0.02)
    assert abs(np.corrcoef(own.T)[0, 1]) < 0.25


def test_a_line_with_buffers_keeps_its_products():
    data = shop()
    data["stations"].append({"name": "Pack", "mean": 0.05, "buffer": 1})
    line = studies.load(data).line
    assert isinstance(Akin.from_line(line), ProductLine)
    assert capacity_of(line).mean == approx(10)


def test_the_figures_follow_the_one_input_that_is_in_doubt():
    data = shop(
        {"n": 30, "targets": {"fill_rate": {"min": 0.99}}},  # near enough to be missed
        {"n": 5000},
        demand={"join_probability": {"value": 0.5, "n": 5000}},
    )
    result = studies.tune(data, **SMALL).to_dict()
    error = result["data_error"]
    names = [source["name"] for source in error["sources"]]
    assert names[0] == error["more"]["name"] == "A.demand"
    assert sorted(names) == ["A.demand", "B.demand", "demand.join_probability"]
    assert sum(source["share"] for source in error["sources"]) == approx(1)
    # The profit moves by about the margin on the demand of A.
    low, high = stats.gamma(30, scale=3 / 30).ppf([0.02, 0.98])
    assert error["profit"]["high"] - error["profit"]["low"] == approx(20 * (high - low), rel=0.25)
    gain = result["baselines"]["current"]["gain"]["mean"]
    assert error["gain"]["low"] < gain < error["gain"]["high"]
    assert 0.02 < error["targets"]["A.fill_rate"] < 0.7
    assert error["overloaded"] == 0
    assert "rare_events" not in result


@pytest.mark.parametrize("seed", range(5))
def test_the_shares_are_those_of_the_profits_variance_whatever_the_largest_regrets(seed):
    measured = {"n": 50, "size": {"samples": [1, 3] * 25}}
    study = studies.load(shop(measured, measured))
    inputs = named_inputs(study)
    quantiles = LinePosterior(study.line, inputs).latin_hypercube(100, seed)
    slopes = np.array([4.0, -3.0, 2.0, 1.0])
    belongs = np.array([[x.path[1] == product for product in (0, 1)] for x in inputs])
    rng = np.random.default_rng(seed)
    own_profit = (slopes * stats.norm.ppf(quantiles[..., 0])) @ belongs
    own_profit += rng.normal(0, 0.3, own_profit.shape)
    nominal = regret.Outcomes.from_rows(np.zeros((100, regret.FIGURES + 2)), 0)
    sampled = nominal._replace(
        regret=100 * rng.pareto(1, 100), profit=own_profit.sum(axis=1), own_profit=own_profit
    )
    shares = product_shares.input_shares(inputs, quantiles, sampled, nominal)
    assert shares == approx(slopes**2 / (slopes**2).sum(), abs=0.03)


@pytest.mark.usefixtures("few_samples", "brief_baselines")
def test_one_product_has_the_error_of_the_plain_study():
    data = shop({"n": 40}, press={"changeover": None}, current={"s": 9, "c": 5, "lot": 1})
    del data["products"][1], data["stations"][0]["changeover"]
    plain = {key: data[key] for key in ("time_unit", "policy", "stations")} | {
        "demand": data["demand"] | {"rate": 3, "n": 40},
        "economics": data["economics"] | {"unit_profit": 20},
        "current": {"s": 9, "c": 5},
    }
    one, other = (studies.tune(x, jobs=1).to_dict()["data_error"] for x in (data, plain))
    assert one == other
    assert one["gain"]["low"] < one["gain"]["high"]


def regret_of(data, answer):
    """The mean regret of close looks at the study's own line."""
    study = studies.load(data)
    blueprint = Blueprint(BUILT_IN["compiled"], study.line, customers=2500)
    space = spaces.allowed_space(study, blueprint.model, False)
    analysis = regret.RegretAnalysis(blueprint, (), study.limits, space, answer, None, 1, 1.0)
    looks = ProductsRegret(analysis, (1, 1))
    return np.mean([looks.look(study.line, True, group)[0] for group in range(5)])


def separate_machines(count):
    """Products that share nothing, so that each is an M/M/1 queue with lost sales."""
    stations = [{"name": f"M{k}", "rate": 1.5} for k in range(count)]
    products = [{"name": f"P{k}", "rate": 1, "route": [f"M{k}"]} for k in range(count)]
    return {
        "demand": {"join_probability": 0},
        "economics": {"unit_profit": 50, "holding_cost": 0.2, "backlog_cost": 0, "late_penalty": 0},
        "policy": {"qlt": 0, "c": 0},
        "stations": stations,
        "products": products,
    }


def erlang_profit(s):
    weights = (1 / 1.5) ** np.arange(s + 1)
    return 50 * (1 - weights[-1] / weights.sum()) - 0.2 * s


def test_each_product_finds_its_own_move_and_noise_adds_little():
    best = max(range(40), key=erlang_profit)
    stocks = [best // 2, 2 * best] * 4  # no move of all together can mend both
    exact = sum(erlang_profit(best) - erlang_profit(s) for s in stocks)
    found = regret_of(separate_machines(8), tuple(x for s in stocks for x in (s, 0, 0, 1)))
    assert 0.7 * exact < found < 1.1 * exact
    assert regret_of(separate_machines(8), (best, 0, 0, 1) * 8) < 0.02 * exact


def test_a_rival_that_misses_a_target_is_no_regret():
    answer = (25, 0, 0, 1) * 2
    free = regret_of(separate_machines(2), answer)
    on_total = separate_machines(2) | {"targets": {"inventory": {"min": 50}}}
    on_one = separate_machines(2)
    on_one["products"][0]["targets"] = {"inventory": {"min": 25}}
    assert regret_of(on_total, answer) < 0.05 * free
    assert regret_of(on_one, answer) == approx(free / 2, rel=0.15)


RARE = {
    "repairs at Press": shop(
        press={"breakdowns": {"uptime": {"mean": 50_000}, "repair": {"mean": 500}}}
    ),
    "very large orders of B": shop(b={"size": {"values": [1, 2000], "weights": [1, 2e-5]}}),
}


@pytest.mark.parametrize("cause", RARE)
def test_an_interval_covers_an_event_that_was_never_drawn(cause):
    result = studies.evaluate(RARE[cause], jobs=1, customers=1000, replications=8).to_dict()
    usual = Compiled(studies.load(shop()).line, customers=50_000).evaluate([(30, 5, 2, 5) * 2])
    # A stop of 500 h comes once in 100,000 h and loses nearly all sales. A large order is refused.
    true_profit = usual["profit"].mean() - 0.005 * 120 * cause.startswith("repairs")
    profit = result["metrics"]["profit"]
    assert abs(profit["mean"] - true_profit) < profit["half_width"] < 6
    assert result["rare_events"]["causes"] == [cause]


def test_the_local_bound_allows_for_a_large_order_that_was_never_drawn():
    data = shop(b={"size": {"values": [1, 10_000], "weights": [1, 1e-6]}})
    result = studies.tune(data, jobs=1, budget=1500, customers=500).to_dict()
    assert result["guarantee"]["within"] > 2 * 1e-6 * 10_000 * 30


def test_a_product_with_hardly_any_orders_claims_no_service():
    data = shop(b={"rate": 1e-5, "targets": {"fill_rate": {"min": 0.9}}})
    result = studies.evaluate(data, jobs=1, customers=1000, replications=8).to_dict()
    usual, slow = (product["metrics"]["fill_rate"]["half_width"] for product in result["products"])
    assert usual < 0.05
    assert slow >= 1
    assert result["products"][1]["targets"] == {"fill_rate": "too_close"}
    assert result["rare_events"]["causes"] == ["the few orders of B"]


def test_an_allowance_vanishes_once_the_events_are_well_sampled():
    events = ProductRareEvents(studies.load(RARE["very large orders of B"]).line)
    policy = (30, 5, 2, 5) * 2
    lost_margin = 2 * 2e-5 * 2000 * 30
    assert events.allowance(policy, SamplingPlan(1000, 8, 0.025)).bias > lost_margin
    assert events.allowance(policy, SamplingPlan(10**7, 100, 0.025)).total < 0.01 * lost_margin
