"""The error of the data: the lines that it allows, and what is said of an answer on them."""

import re
from pathlib import Path

import numpy as np
import pytest
from lines import line, study
from pytest import approx
from scipy import stats

import studies
from benchmarks.support import chain
from evaluators import Analytic, Compiled
from studies.problem import spaces
from studies.problem.evaluator import BUILT_IN, Blueprint
from studies.problem.uncertainty import rare_events, regret
from studies.problem.uncertainty.posterior import LinePosterior
from studies.problem.uncertainty.tails import tail_of
from tuner import InputError

GRID = [(s, c) for s in range(40) for c in range(30)]


def drawn(data, count=400):
    loaded = studies.load(data)
    plausible = LinePosterior(loaded.line, loaded.measured_inputs)
    counts = [one.n for one in loaded.measured_inputs]
    return [plausible.at(places, counts) for places in plausible.latin_hypercube(count, 0)]


def measured(demand=100, mill=30, **more):
    stations = [{"name": "Cut", "rate": 7}, {"name": "Mill", "rate": 5, "n": mill}]
    return study(stations, {"rate": 4, "n": demand}, **more)


def words(result):
    return " ".join(repr(result).split())


def test_every_kind_of_input_is_named_and_counted():
    Path("times.csv").write_text("Cut\n0.1\n0.2\n0.15\n")
    mill = {"name": "Mill", "rate": 6, "n": 30, "rework": {"value": "2%", "n": 50}}
    mill |= {"scrap": {"value": 0, "n": 400}}
    mill["breakdowns"] = {"uptime": {"mean": 9, "n": 7}, "repair": {"samples": [1, 2]}}
    demand = {"rate": 1, "n": 90, "size": {"samples": [1, 1, 3, 2]}}
    data = study([{"samples": {"file": "times.csv"}}, mill, 9], demand, q={"mean": 3, "n": 12})
    assert {one.name: one.n for one in studies.load(data).measured_inputs} == {
        "demand": 90,
        "demand.size": 4,
        "demand.patience": 12,
        "Station 1": 3,
        "Mill": 30,
        "Mill.scrap": 400,
        "Mill.rework": 50,
        "Mill.uptime": 7,
        "Mill.repair": 2,
    }
    assert len({own.simulation_key for own in drawn(data, 20)}) == 20


@pytest.mark.parametrize("table", [{"n": 0}, {"n": 2.5}, {"scrap": {"n": 9}}])
def test_a_bad_count_is_refused_by_its_key(table):
    with pytest.raises(InputError, match=r"stations\.1\.(n|scrap\.value): "):
        line([{"rate": 5} | table])


def test_rates_chances_and_sizes_are_drawn_from_their_posteriors():
    mill = {"rate": 5, "n": 30, "scrap": {"value": 0.03, "n": 400}}
    lines = drawn(study([mill], {"rate": 1, "size": {"low": 1, "high": 9, "n": 500}}))
    rates = [1 / x.stations[0].time.mean for x in lines]
    scraps = [x.stations[0].scrap for x in lines]
    assert stats.kstest(rates, stats.gamma(30, scale=5 / 30).cdf).statistic < 0.005
    assert stats.kstest(scraps, stats.beta(12.5, 388.5).cdf).statistic < 0.005
    sizes = [np.average(range(1, 10), weights=x.sizes.chances[:9]) for x in lines]
    assert (np.mean(sizes), np.std(sizes)) == approx((5, (80 / 12 / 500) ** 0.5), rel=0.02)


@pytest.mark.parametrize("given", ["samples", "family"])
def test_the_drawn_times_cover_the_true_mean_and_cv(given):
    rng, held = np.random.default_rng(0), []
    for _ in range(100):
        times = rng.gamma(4, 0.05, 30)
        table = {"distribution": "gamma", "mean": times.mean(), "sd": times.std(ddof=1), "n": 30}
        lines = drawn(study([table if given == "family" else {"samples": times}]), 60)
        figures = [(x.stations[0].time.mean, x.stations[0].time.cv) for x in lines]
        low, high = np.quantile(figures, [0.1, 0.9], axis=0)
        held.append((low < (0.2, 0.5)) & (high > (0.2, 0.5)))
    assert np.mean(held, axis=0) == approx(0.8, abs=0.12)  # three standard errors


def test_the_figures_agree_with_brute_force_over_the_exact_posterior():
    targets = {"throughput": {"min": 3.3}}
    output = studies.tune(measured(current={"s": 12, "c": 0})).to_dict()
    rng, rows = np.random.default_rng(0), []
    answer = GRID.index((output["policy"]["s"], output["policy"]["c"]))
    for demand, mill in zip(
        rng.gamma(100, 4 / 100, 1200), rng.gamma(30, 5 / 30, 1200), strict=True
    ):
        metrics = Analytic(line([7, mill], demand)).evaluate(GRID)
        profit = metrics["profit"][:, 0]
        gain = profit[answer] - profit[GRID.index((12, 0))]
        missed = metrics["throughput"][answer, 0] < 3.3
        rows.append((profit.max() - profit[answer], profit[answer], gain, demand > mill, missed))
    loss, profit, gain, overloaded, missed = np.transpose(rows)
    error = output["data_error"]
    assert 0.92 < (loss <= error["within"]).mean() < 0.985
    for name, values in (("profit", profit), ("gain", gain)):
        assert (
            0.93 < ((error[name]["low"] < values) & (values < error[name]["high"])).mean() < 0.995
        )
    assert error["overloaded"] == approx(overloaded.mean(), abs=0.05)
    aimed = studies.tune(measured(targets=targets)).to_dict()
    assert aimed["policy"] == output["policy"]
    assert aimed["data_error"]["targets"] == approx({"throughput": missed.mean()}, abs=0.05)


def test_the_thin_input_comes_first_and_more_of_it_buys_what_was_promised():
    error = studies.tune(measured(300, 30)).to_dict()["data_error"]
    assert [(x["name"], x["n"]) for x in error["sources"]] == [("Mill", 30), ("demand", 300)]
    assert sum(x["share"] for x in error["sources"]) == approx(1)
    later = studies.tune(measured(300, 30 + error["more"]["n"])).to_dict()["data_error"]["within"]
    assert later == approx(error["more"]["within"], rel=0.4)
    assert later < error["within"] / 2


def test_simulated_lines_give_what_exact_ones_do():
    exact, data = studies.tune(measured()).to_dict()["data_error"], measured()
    data["stations"][0] |= {"distribution": "gamma", "cv": 1.001}
    simulated = studies.tune(data, strategy="local").to_dict()["data_error"]
    assert simulated["within"] == approx(exact["within"], rel=0.25)
    assert simulated["profit"] == approx(exact["profit"], rel=0.02)


@pytest.mark.usefixtures("few_samples")
def test_it_changes_nothing_else_and_is_stored_whatever_the_workers(run, monkeypatch):
    command = "tune paper --set stations.*.n=30 --set current.s=15 --set current.c=0"
    first = run(command, "--json", "--jobs", 1, "--db", "one.db").json
    assert run(command, "--json", "--jobs", 2).json == first
    skipped, plain = run(command, "--no-data-error", "--json").json, run("tune paper --json").json
    assert skipped["data_error"] is plain["data_error"] is None
    assert (first["policy"], first["guarantee"]) == (plain["policy"], plain["guarantee"])
    monkeypatch.setattr("studies.problem.uncertainty.regret._outcome", None)
    text = " ".join(run(command).out.split())
    assert (
        "for the true line" in text
        and "gain over the current" in text
        and "another 100 times at" in text.lower()
    )
    assert run("show last --json").json["data_error"] == first["data_error"]


@pytest.mark.usefixtures("few_samples")
def test_a_sweep_leaves_it_out_unless_asked():
    for asked in (None, True):
        (row,) = studies.sweep(measured(), {"demand.rate": [3]}, data_error=asked).to_dict()["rows"]
        assert bool(row["data_error"]) is bool(asked)
    swept = studies.sweep(measured(), {"demand.rate": [3]}, data_error=True)
    assert "data's error" in repr(swept)
    assert swept.to_frame()["data_within"][0] == row["data_error"]["within"]


@pytest.mark.usefixtures("few_samples")
def test_inputs_with_no_spread_are_not_blamed():
    data = study([{"distribution": "deterministic", "mean": 0.1, "n": 30}])
    text = words(studies.tune(data, s=(1, 3), c=1, customers=500, jobs=1))
    assert "they add no error. That rests on these conditions." in text
    (joining,) = studies.load(study([6]), set={"demand.join_probability.n": 50}).measured_inputs
    assert (joining.name, joining.n) == ("demand.join_probability", 50)


def rough(line, s, c):
    return 100 * min(line.rate, line.capacity) * (1 - 1 / (s + c + 1)) - 8 * s - 9 * c


def fussy(line, s, c):
    assert line.rate == 4
    return -abs(s - 5) - c


@pytest.mark.parametrize(
    ("plugin", "cause"),
    [
        (lambda s, c: -abs(s - 5) - c, "does not take the line"),
        (lambda line, s, c: -abs(s - 5) - c, "takes no notice"),
        (fussy, "fails on a line that the data allow .AssertionError"),
    ],
)
def test_a_plugin_that_cannot_support_it_says_so(plugin, cause):
    with pytest.warns(UserWarning, match=cause):
        result = studies.tune(measured(), evaluator=plugin, s=(0, 9), c=(0, 2), jobs=1)
    assert (result.policy["s"], result.to_dict()["data_error"]) == (5, None)
    assert "was not counted" in " ".join(repr(result).split())


def test_a_plugin_that_reads_the_line_supports_it():
    result = studies.tune(measured(mill=10**9), evaluator=rough, s=(0, 20), c=0, jobs=1).to_dict()
    rates = stats.gamma(100, scale=0.04).ppf([2.5 / 150, 147.5 / 150])
    low, high = rates * 600 / 7 - 48
    assert result["data_error"]["profit"] == approx({"low": low, "high": high}, rel=1e-6)


# What a sample, or the simulation of a drawn line, did not see.

QUICK = {"strategy": "local", "budget": 100, "customers": 10_000, "jobs": 1}
FORTY_ORDERS = [1] * 22 + [2] * 12 + [4] * 6


@pytest.fixture
def short_runs(monkeypatch):
    monkeypatch.setattr("studies.problem.uncertainty.data_error.LEAST_SECONDS", 0.3)


def one_machine(station, demand, holding, q, **more):
    costs = {"unit_profit": 100, "holding_cost": holding, "backlog_cost": 2, "late_penalty": 10}
    return {
        "demand": {"rate": 3, "join_probability": q} | demand,
        "stations": [station],
        "economics": costs,
        "policy": {"qlt": 1},
    } | more


def exact_profit(station, sizes, holding, q, s, c):
    exact = chain.solve([station], 3, sizes, q, 1, s, c).metrics
    costs = holding * exact["inventory"] + 2 * exact["backlog"] + 10 * exact["late_rate"]
    return 100 * exact["throughput"] - costs


@pytest.mark.parametrize(
    ("seen", "size", "chance"), [(FORTY_ORDERS, 30, 0.03), ([1] * 40, 20, 0.02)]
)
def test_a_large_order_that_the_sample_lacks_is_allowed_for(short_runs, seen, size, chance):
    data = one_machine(
        {"rate": 10}, {"size": {"samples": seen}}, 1, 0.5, current={"s": 60, "c": 30}
    )
    result = studies.tune(data, **QUICK)
    error = result.to_dict()["data_error"]
    sizes = {k: (1 - chance) * seen.count(k) / 40 for k in seen} | {size: chance}

    def true(s, c):
        return exact_profit(chain.Station(10), sizes, 1, 0.5, s, c)

    profit = true(result.policy["s"], result.policy["c"])
    assert 20 < max(true(s, 90 - s) for s in range(10, 90, 5)) - profit <= error["within"]
    assert error["gain"]["low"] <= profit - true(60, 30) <= error["gain"]["high"]
    assert error["profit"]["low"] <= profit <= error["profit"]["high"]
    condition, of_the_search = error["assumes"]
    assert of_the_search.startswith("The search gave no guarantee")
    assert f"larger than {max(seen)}." in condition
    assert f"at most {np.ceil(25 * np.mean(seen)):.0f} items" in condition
    assert "is safe" not in words(result)


@pytest.mark.parametrize("seen", [FORTY_ORDERS, [5] * 40, [1] * 40])
def test_the_share_of_larger_orders_is_that_above_the_largest_of_a_sample(seen):
    lines = drawn(study([9], {"rate": 1, "size": {"samples": seen}}))
    shares = [x.sizes.chances[-1] for x in lines if x.sizes.values[-1] > max(seen)]
    above = 1 - np.random.default_rng(0).random((20_000, 40)).max(axis=1)
    assert len(shares) == len(lines) / 2
    assert stats.ks_2samp(shares, above).statistic < 0.02


def test_the_stated_share_is_one_that_the_drawn_lines_cover():
    data = study([9], {"rate": 1, "size": {"samples": [1] * 40}})
    loaded = studies.load(data)
    share = tail_of(loaded.line, *loaded.measured_inputs).share_at_the_limit(40, 0.95)
    worse = [x.sizes.mean > 1 + 25 * share for x in drawn(data, 2000)]
    assert np.mean(worse) == approx(0.05, abs=0.015)  # three standard errors


@pytest.mark.parametrize(("n", "limit"), [(10, 50), (100, 50), (500, 10), (5000, 4)])
def test_a_long_record_lowers_the_limit_on_an_unseen_order(n, limit):
    lines = drawn(study([9], {"rate": 1, "size": {"values": [2], "n": n}}))
    assert max(x.sizes.values[-1] for x in lines) == limit


def test_a_long_repair_or_time_that_the_samples_lack_is_allowed_for():
    usual = np.linspace(0.9, 1.1, 20)
    stops = {"uptime": {"mean": 50}, "repair": {"samples": usual}}
    lines = drawn(study([{"samples": usual / 10, "breakdowns": stops}]))
    # More than a third of such samples would lack a kind that comes once in twenty.
    repairs = [x.stations[0].breakdowns.repair.mean for x in lines]
    assert np.quantile(repairs, 0.05) < 1 < 0.95 + 0.05 * 8 < np.quantile(repairs, 0.95)
    times = [10 * x.stations[0].time.mean for x in lines]
    assert np.quantile(times, 0.05) < 1 < 0.95 + 0.05 * 2 < np.quantile(times, 0.95)


def test_a_chance_that_was_never_seen_follows_the_rule_of_three():
    data = study([{"rate": 5, "scrap": {"value": 0, "n": 100}}], q={"mean": 3})
    scraps = [x.stations[0].scrap for x in drawn(data)]
    assert np.quantile(scraps, 0.95) == approx(3 / 100, rel=0.05)


@pytest.mark.parametrize("holding", [6, 0.01])
def test_no_range_passes_the_ceiling(short_runs, holding):
    station = {"distribution": "lognormal", "mean": 0.2, "cv": 1.5, "n": 10}
    output = studies.tune(one_machine(station, {}, holding, 0.5), **QUICK).to_dict()
    ceiling = 100 * 3 - holding * output["policy"]["s"]
    assert output["metrics"]["profit"]["mean"] - 1 < output["data_error"]["profit"]["high"]
    assert output["data_error"]["profit"]["high"] <= ceiling


def with_rare_failures(s):
    return exact_profit(chain.Station(5, uptime=1e7, repair=20), {1: 1}, 1e-6, 0, s, 0)


def test_failures_that_no_simulation_meets_are_allowed_for(short_runs, monkeypatch):
    monkeypatch.setattr("evaluators.theory.rare_failures.PLAYING_EVALUATOR", "")
    stops = {"uptime": {"mean": 1e7, "n": 10}, "repair": {"mean": 20, "n": 10}}
    data = one_machine({"rate": 5, "breakdowns": stops}, {}, 1e-6, 0, current={"s": 150, "c": 0})
    output = studies.tune(data, s=(30, 150), c=0, **QUICK).to_dict()
    error = output["data_error"]
    gain = with_rare_failures(output["policy"]["s"]) - with_rare_failures(150)
    assert 0 < -gain <= error["within"] < 20 * -gain
    assert error["gain"]["low"] <= gain <= error["gain"]["high"]
    assert any(x.startswith("Failures of Station 1 are so rare") for x in error["assumes"])


def test_the_allowance_is_what_rare_events_cost_a_line_with_little_stock():
    stops = {"uptime": {"mean": 1e9}, "repair": {"mean": 500}}
    failing = studies.load(one_machine({"rate": 1000, "breakdowns": stops}, {}, 0, 0)).line
    # The machine works for 3 parts in 1,000, and each stop loses all the sales while it lasts.
    assert rare_events.allowance(failing, 1000) >= 0.003 * 500 / 1e9 * 300
    size = {"values": [1, 200], "weights": [1, 1e-7]}
    ordering = studies.load(one_machine({"rate": 1000}, {"size": size}, 0, 0)).line
    assert rare_events.allowance(ordering, 1000) == approx(3 * 1e-7 * 200 * 100, rel=0.001)
    assert rare_events.allowance(ordering, 10**8) < 1e-12


def regret_on(data, answer, customers):
    """What a close look at the study's own line finds that this answer loses."""
    loaded = studies.load(data)
    blueprint = Blueprint(BUILT_IN["compiled"], loaded.line, customers=customers, warmup=1000)
    space = spaces.allowed_space(loaded, blueprint.model, exact=False)
    question = regret.RegretAnalysis(
        blueprint, loaded.measured_inputs, (), space, answer, None, 10, 1.0
    )
    return regret.Regret(question, (1, 1)).outcome(regret.CLOSE_LOOK, 0, 0)[0]


def test_a_close_look_finds_a_policy_with_room_for_a_large_order():
    sizes = {1: 0.99, 60: 0.01}
    size = {"values": list(sizes), "weights": list(sizes.values())}
    data = one_machine({"rate": 10}, {"size": size, "n": 10**9}, 1, 0.5)
    roomy, tight = (exact_profit(chain.Station(10), sizes, 1, 0.5, s, 2) for s in (70, 4))
    assert regret_on(data, (4, 2, 1), 20_000) > 0.8 * (roomy - tight)


def test_a_close_look_climbs_to_the_stock_for_a_long_repair():
    stops = {"uptime": {"mean": 20_000}, "repair": {"distribution": "deterministic", "mean": 200}}
    data = one_machine({"rate": 5, "breakdowns": stops}, {"n": 10**9}, 3e-4, 0)
    simulator = Compiled(
        studies.load(data).line, customers=regret.CLOSE_LOOK_LENGTH_FACTOR * 100_000, warmup=1000
    )
    policies = np.array([(s, 0, 1) for s in (30, 400, 600, 800)], float)
    profits = simulator.metrics(policies, simulator.measure(policies, 0)[:, None])["profit"][:, 0]
    lost = profits.max() - profits[0]
    assert regret_on(data, (30, 0, 1), 100_000) > 0.8 * lost > 0


def test_conditions_are_in_the_json_the_text_and_the_report(run, monkeypatch):
    monkeypatch.setattr("studies.problem.uncertainty.data_error.USUAL_SAMPLES", 40)
    command = "tune paper --set current.s=25 --set current.c=0 --set demand.n=1000 --jobs 1"
    command += " --s 8:12 --c 3 --confidence 0.8"
    assert run(command, "--json").json["data_error"]["assumes"] == []
    assert "so changing is safe" in " ".join(run("show last").out.split())
    (condition,) = run(f"{command} --set stations.1.n=300 --json").json["data_error"]["assumes"]
    assert "With n = 300, one that comes in up to 0.54% of cases" in condition
    run("report last --out page.html")
    page = re.sub("<[^>]*>", "", Path("page.html").read_text())
    for text in (run("show last").out, page):
        text = " ".join(text.split())
        assert condition in text
        assert "so changing pays if the conditions below hold" in text
        assert "is safe" not in text
