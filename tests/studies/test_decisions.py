"""What a report tells a manager, and how a sweep answers its question."""

import html
import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import studies
from evaluators import Analytic
from studies.problem.evaluator import choose_evaluator
from studies.survey.landscape import landscape
from tuner import InputError
from tuner.records import Interval
from tuner.views.layout import round_estimate

pytestmark = pytest.mark.usefixtures("one_core", "rough_layout")

PLANT = {"time_unit": "h", "currency": "€", "economics.unit_value": 500}
YEAR = 24 * 365


def words(result, part=slice(None)):
    result.report("page.html")
    sections = Path("page.html").read_text(encoding="utf-8").split("<section")[1:][part]
    text = re.sub(r"</?(span|strong)[^>]*>", "", " ".join(sections))
    return " ".join(html.unescape(re.sub(r"(?s)<svg.*?</svg>|<[^>]*>", " ", text)).split())


def lead(**settings):
    return words(studies.tune("paper", set=settings), slice(1))


def test_the_decision_against_todays_policy():
    exact = Analytic(studies.load("paper").line)
    today, after = (exact.evaluate([x]) for x in ((20, 0), (11, 3)))
    text = lead(**PLANT, current={"s": 20, "c": 0})
    gain = float(f"{YEAR * (after['profit'] - today['profit']).item():.3g}")
    assert "Lower the base stock from 20 to 11 and raise the backlog limit from 0 to 3." in text
    assert f"That gains €{gain:,.0f} a year over today's policy." in text
    freed = (today["inventory"] - after["inventory"]).item()
    assert f"Stock freed {freed:.1f} items worth €{round(freed * 500, -1):,.0f}" in text
    assert f"stock {after['fill_rate'].item():.0%} {today['fill_rate'].item():.1%} today" in text
    assert "quote 1 h and take orders, up to 3 waiting" in text


def test_the_decision_in_other_cases():
    plain = lead()
    assert "gains 9.31 per unit of time over lost sales, the best policy" in plain
    assert "year" not in words(studies.tune("paper"))
    assert "Keep today's policy." in lead(current={"s": 11, "c": 3})
    strict = {"current": {"s": 11, "c": 3}, "targets.fill_rate.min": 0.9}
    assert "13.9 per unit of time less than today's policy, which misses the" in lead(**strict)
    alone = lead(**{"targets.fill_rate.min": 0.9})  # the answer is the best lost-sales policy
    assert "Cost of the targets per unit of time 13.9 on fill rate" in alone
    assert "with lost sales" not in alone
    assert "No policy found meets" in lead(**{"targets.throughput.min": 99})


@pytest.mark.parametrize(
    ("mean", "width", "text"),
    [
        (24812.3, 0, ("24,800", "")),
        (3227.1, 231, ("3,200", "200")),
        (-3227.1, 141, ("-3,230", "140")),
        (448.195, 0.062, ("448", "")),
        (0.0123, 0.4, ("0.0", "0.4")),
    ],
)
def test_figures_are_rounded_to_what_is_known(mean, width, text):
    assert round_estimate(Interval(mean=mean, half_width=width)) == text


def briefly_surveyed(monkeypatch, result, seconds):
    """The landscape of an exact run, as a simulation of so many seconds sees it."""

    def simulated(_, *others):
        return choose_evaluator("compiled", *others)

    monkeypatch.setattr("studies.survey.nearby.choose_evaluator", simulated)
    monkeypatch.setattr("studies.survey.nearby.BATCH_SECONDS", seconds)
    return landscape(studies.load(result.record.name), result.record, {})


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["low-cost", "paper"])
def test_a_short_simulation_claims_no_more_than_it_can_see(monkeypatch, name, seed):
    result = studies.tune(name, seed=seed)
    exact = Analytic(studies.load(name).line)
    land = briefly_surveyed(monkeypatch, result, 0.05)
    least = result.metrics["profit"] - land.as_good
    assert land.as_good <= result.record.baselines["lost_sales"].gain.mean / 10
    assert land.band[0] <= result.policy["s"] <= land.band[1]
    for s in land.band:
        assert exact.evaluate([(s, c) for c in range(200)])["profit"].max() >= least
    assert exact(result.policy["s"], land.least_backlog) >= least
    for row, column in np.argwhere(land.good):
        assert exact(int(land.s[column]), int(land.c[row])) >= least


def test_noise_is_drawn_and_named_and_not_clipped(monkeypatch):
    result = studies.tune("low-cost")
    exact = Analytic(studies.load("low-cost").line)
    curve = briefly_surveyed(monkeypatch, result, 0.001).by_stock
    true = [exact.evaluate([(s, c) for c in range(200)])["profit"].max() for s in curve.values]
    assert np.mean((curve.low <= true) & (true <= curve.high + 1e-9)) >= 0.9
    axes = result.figures()["profit_by_stock"].axes[0]
    top = result.metrics["profit"]
    assert axes.lines[0].get_ydata() == approx(curve.profit - top)
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == approx(curve.high.max() - top)
    assert curve.profit.max() > top
    assert "The simulation cannot tell whether" in words(result)


def test_a_noisy_plugin_has_its_noise_in_the_report():
    def profit(s, c, qlt, rng):
        return 100 - abs(s - 5) + 20 * np.random.default_rng([s, rng.integers(2**30)]).normal()

    options = {"strategy": "exhaustive", "replications": 4, "jobs": 1}
    text = words(studies.tune("paper", evaluator=profit, s=(1, 9), c=0, **options))
    assert "No other base stock is shown to be within" in text
    assert "The simulation cannot tell whether" in text


def test_the_curves_against_brute_force():
    figures, exact = studies.tune("paper").figures(), Analytic(studies.load("paper").line)
    grid = exact.evaluate(np.indices((50, 33)).reshape(2, -1).T)
    profit, fill = (grid[name].reshape(50, 33) for name in ("profit", "fill_rate"))
    stocks, losses = figures["profit_by_stock"].axes[0].lines[0].get_data()
    assert losses == approx(profit.max(axis=1)[stocks.astype(int)] - profit.max(), abs=0.7)
    nines, losses = figures["profit_by_fill_rate"].axes[0].lines[0].get_data()
    for level, loss in zip(1 - 10**-nines, losses, strict=True):
        if level > fill[11, 3]:  # between two whole stocks the curve may be a step's worth above
            best = profit[fill >= level - 1e-12].max() - profit.max()
            assert best - 0.5 <= loss <= best + 8


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("paper-erlang2", {}),
        ("service-level", {}),
        ("low-cost", {}),
        ("low-cost", {"evaluator": "compiled"}),
    ],
)
@pytest.mark.usefixtures("brief_baselines")
def test_the_colours_span_all_that_was_seen_on_a_scale_without_cliffs(name, options):
    result = studies.tune(name, **options)
    mesh = result.figures()["profit_map"].axes[0].collections[0]
    (low, high), top = mesh.get_clim(), result.metrics["profit"]
    assert top - 1e-9 <= mesh.get_array().max() == approx(high)
    assert high - low >= 0.0099 * top


@pytest.mark.usefixtures("brief_survey")
def test_where_time_goes_and_the_inputs():
    stops = {"uptime": {"mean": "10 h"}, "repair": {"mean": "30 min"}}
    settings = PLANT | {"stations.2.breakdowns": stops, "stations.3.buffer": 1}
    result = studies.tune("paper", set=settings, s=11, c=3, customers=2000)
    bars = result.figures()["utilization"].axes[0].containers
    working, down, blocked, starved = (np.array(x.datavalues) for x in bars)
    assert working + down + blocked + starved == approx(1)
    assert (down[1], down[0], blocked[1] > 0.05) == (approx(working[1] / 20), 0, True)
    text = words(result)
    assert "10 h, exponential 30 min, exponential" in text
    assert all(x in text for x in ("1 place", "Not modelled:", "365 days round the clock"))
    assert "distribution =" not in text


def test_an_exact_sweep_names_its_best_row():
    result = studies.sweep("paper", {"demand.rate": [4, 3, 4.5, 4.5]}, set=PLANT)
    output = result.to_dict()
    profits = np.array([row["metrics"]["profit"]["mean"] for row in output["rows"]])
    assert [row["gain"]["mean"] for row in output["rows"]] == approx(profits - profits[0])
    assert (output["best"], output["too_close"]) == (2, [3])
    assert result.to_frame()["gain"].tolist() == approx(profits - profits[0])
    gain = float(f"{YEAR * (profits[2] - profits[0]):.3g}")
    assert f"Changing demand.rate from 4 to 4.5 gains €{gain:,.0f} a year." in str(result)


def test_a_row_that_misses_its_targets_is_not_the_best():
    vary = {"targets.throughput.min": [99, 1]}
    assert studies.sweep("paper", vary).to_dict()["best"] == 1
    assert studies.sweep("paper", {"targets.throughput.min": [99]}).to_dict()["best"] is None


def test_a_machine_is_charged_its_cost():
    settings = PLANT | {"stations.2.name": "Mill", "stations.2.machine_cost": 50}
    result = studies.sweep("paper", ["stations.Mill.machines=1:2"], set=settings, s=11, c=3)
    first, second = result.to_dict()["rows"]
    profits = [row["metrics"]["profit"] for row in (first, second)]
    doubt = 2 * (profits[1]["half_width"] + second["gain"]["half_width"])
    assert second["gain"]["mean"] == approx(profits[1]["mean"] - profits[0]["mean"], abs=doubt)
    assert -50 < second["gain"]["mean"] < 0
    assert re.match(r"paper: A second machine at Mill loses €[\d,]+000 a year\.", str(result))


@pytest.mark.usefixtures("brief_baselines")
def test_a_paired_gain_is_sharp_and_covers_the_truth():
    vary, fixed = {"stations.1.rate": [6, 6.05]}, {"s": 11, "c": 3}
    true = studies.sweep("paper", vary, **fixed).to_dict()["rows"][1]["gain"]["mean"]
    options = {"evaluator": "compiled", "customers": 2000, "jobs": 1, **fixed}
    rows = [studies.sweep("paper", vary, seed=k, **options).to_dict()["rows"][1] for k in range(20)]
    assert sum(abs(x["gain"]["mean"] - true) <= x["gain"]["half_width"] for x in rows) >= 17
    assert all(x["gain"]["half_width"] < x["metrics"]["profit"]["half_width"] / 3 for x in rows)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("demand.rate=2:5:1.5", [2, 3.5, 5]),
        ("demand.rate=0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("demand.rate=1,3:4", [1, 3, 4]),
        ("economics.late_penalty=10:30:10", [10, 20, 30]),
        ("stations.1.mean=8:10:2 min", ["8 min", "10 min"]),
        ("qlt=1:2,1:3", ["1:2", "1:3"]),
    ],
)
def test_ranges_to_vary(text, values):
    rows = studies.sweep("paper", [text], set=PLANT, s=9, c=2).to_dict()["rows"]
    assert [x for row in rows for x in row["values"].values()] == values


@pytest.mark.parametrize("text", ["5:1", "1:5:0", "1:1e9", "1 h:5 min"])
def test_bad_ranges(text):
    with pytest.raises(InputError, match="vary"):
        studies.sweep("paper", [f"stations.1.mean={text}"])
