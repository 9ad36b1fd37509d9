"""The error of the data: the lines that it allows, and what is said of an answer on them."""

from pathlib import Path

import numpy as np
import pytest
from lines import line, study
from pytest import approx
from scipy import stats

import studies
from evaluators import Analytic
from studies.problem.uncertainty.plausible import Plausible
from tuner import InputError

GRID = [(s, c) for s in range(40) for c in range(30)]


def drawn(data, count=400):
    loaded = studies.load(data)
    plausible = Plausible(loaded.line, loaded.measured)
    counts = [one.n for one in loaded.measured]
    return [plausible.at(places, counts) for places in plausible.places(count, 0)]


def measured(demand=100, mill=30, **more):
    stations = [{"name": "Cut", "rate": 7}, {"name": "Mill", "rate": 5, "n": mill}]
    return study(stations, {"rate": 4, "n": demand}, **more)


def test_every_kind_of_input_is_named_and_counted():
    Path("times.csv").write_text("Cut\n0.1\n0.2\n0.15\n")
    mill = {"name": "Mill", "rate": 6, "n": 30, "rework": {"value": "2%", "n": 50}}
    mill |= {"scrap": {"value": 0, "n": 400}}
    mill["breakdowns"] = {"uptime": {"mean": 9, "n": 7}, "repair": {"samples": [1, 2]}}
    demand = {"rate": 1, "n": 90, "size": {"samples": [1, 1, 3, 2]}}
    data = study([{"samples": {"file": "times.csv"}}, mill, 9], demand, q={"mean": 3, "n": 12})
    assert {one.name: one.n for one in studies.load(data).measured} == {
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
    assert len({own.physics for own in drawn(data, 20)}) == 20


@pytest.mark.parametrize("table", [{"n": 0}, {"n": 2.5}, {"scrap": {"n": 9}}])
def test_a_bad_count_is_refused_by_its_key(table):
    with pytest.raises(InputError, match=r"stations\.1\.(n|scrap\.value): "):
        line([{"rate": 5} | table])


def test_rates_chances_and_sizes_are_drawn_from_their_posteriors():
    mill = {"rate": 5, "n": 30, "scrap": {"value": 0.03, "n": 400}}
    lines = drawn(study([mill], {"rate": 1, "size": {"low": 1, "high": 9, "n": 500}}))
    rates, scraps, sizes = zip(
        *((1 / x.stations[0].time.mean, x.stations[0].scrap, x.sizes.mean) for x in lines),
        strict=True,
    )
    assert stats.kstest(rates, stats.gamma(30, scale=5 / 30).cdf).statistic < 0.005
    assert stats.kstest(scraps, stats.beta(12.5, 388.5).cdf).statistic < 0.005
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


def test_a_sweep_leaves_it_out_unless_asked():
    for asked in (None, True):
        (row,) = studies.sweep(measured(), {"demand.rate": [3]}, data_error=asked).to_dict()["rows"]
        assert bool(row["data_error"]) is bool(asked)
    swept = studies.sweep(measured(), {"demand.rate": [3]}, data_error=True)
    assert "data's error" in repr(swept)
    assert swept.to_frame()["data_within"][0] == row["data_error"]["within"]


def test_inputs_with_no_spread_are_not_blamed():
    data = study([6], {"rate": 4, "size": {"samples": [1, 1, 1]}})
    assert "they add no error" in " ".join(repr(studies.tune(data)).split())
    (joining,) = studies.load(study([6]), set={"demand.join_probability.n": 50}).measured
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
    low, middle, high = stats.gamma(100, scale=0.04).ppf([2.5 / 150, 0.5, 147.5 / 150])
    low, high = (4 + np.array([low, high]) - middle) * 600 / 7 - 48
    assert result["data_error"]["profit"] == approx({"low": low, "high": high}, rel=1e-6)
