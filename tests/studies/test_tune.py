import re

import numpy as np
import pytest
from lines import erlang, pair, profit, study
from pytest import approx

import studies
from benchmarks.guarantee import random_study, trial
from evaluators import Analytic
from tuner import InputError

CHEAP_STATIONS = [{"rate": 5, "holding_cost": 1}, {"rate": 6, "holding_cost": 1}]


def tuned(source, **options):
    return studies.tune(source, **{"jobs": 1} | options).to_dict()


def three(output):
    return [output, output["baselines"]["make_to_order"], output["baselines"]["lost_sales"]]


@pytest.mark.parametrize(
    ("key", "table"),
    [
        (
            "demand.rate",
            {
                3: [(7, 6, 215.97), (0, 13, 160.29), (9, 0, 202.10)],
                4: [(11, 3, 259.21), (0, 10, 177.06), (12, 0, 249.91)],
                4.95: [(13, 2, 280.39), (0, 9, 182.81), (14, 0, 275.48)],
                6.95: [(13, 1, 294.17), (0, 8, 186.51), (14, 0, 293.18)],
            },
        ),
        (
            "qlt",
            {
                0: [(12, 1, 250.67), (0, 10, 179.40), (12, 0, 249.91)],  # misprinted as 250.69
                1: [(11, 3, 259.21), (0, 10, 177.06), (12, 0, 249.91)],
                2: [(11, 4, 259.22), (0, 10, 185.12), (12, 0, 249.91)],
                5: [(11, 5, 254.61), (0, 17, 148.83), (12, 0, 249.91)],
            },
        ),
    ],
)
@pytest.mark.parametrize("strategy", ["auto", "exhaustive"])
def test_two_sweeps_give_tables_2_and_3(key, table, strategy):
    rows = studies.sweep("paper", {key: list(table)}, strategy=strategy).to_dict()["rows"]
    cells = {r["values"][key]: [(*pair(x), round(profit(x), 2)) for x in three(r)] for r in rows}
    assert cells == table


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("paper", [(11, 3, 259.214), (0, 10, 177.06), (12, 0, 249.91)]),
        ("paper-erlang2", [(9, 4, 287.51), (0, 11, 207.08), (11, 0, 275.60)]),
        ("paper-erlang4", [(8, 5, 304.70), (0, 12, 226.58), (10, 0, 291.54)]),
        ("paper-deterministic", [(7, 5, 327.31), (0, 12, 249.67), (9, 0, 313.33)]),
    ],
)
def test_table_4(name, table):
    output = tuned(name, evaluator="compiled", confidence=0.999)
    assert (output["status"], output["guarantee"]["kind"]) == ("done", "statistical")
    assert output["guarantee"]["within"] <= output["tolerance"] * 1.02
    ties = {("paper-erlang2", 0, 12), ("paper-deterministic", 0, 13)}  # within 0.05
    for entry, (s, c, true) in zip(three(output), table, strict=True):
        assert pair(entry) == (s, c) or (name, *pair(entry)) in ties
        assert profit(entry) == approx(true, abs=entry["metrics"]["profit"]["half_width"] + 0.1)


@pytest.mark.parametrize(
    ("source", "policy", "expected"),
    [
        ("balanced", (12, 2), 227.89580677),
        ("pruning-misses", (5, 2), 141.546018),
        (study(p=5, lost=100), (11, 3), -122.958774),
        (study(CHEAP_STATIONS, demand=6), (16, 2), 450.051123),
        (study(targets={"fill_rate": {"min": 0.9}}), (15, 0), 245.273709),
        (study(targets={"on_time": {"min": 0.99}}), (12, 2), 257.477678),
    ],
)
def test_exact_optima(source, policy, expected):
    output = tuned(source)
    assert (pair(output), profit(output)) == (policy, approx(expected, abs=1e-6))
    assert (output["guarantee"]["kind"], output["guarantee"]["within"]) == ("exact", 0)


@pytest.mark.parametrize(
    ("source", "policy", "expected"),
    [
        (study([erlang(1, 20)], 0.5, q=1, h=20, b=80, d=0), (1, 1), 15.102158),
        (study([{"rate": 1, "machines": 10}], 8, q=1, p=20, b=1, d=0), (5, 8), 83.952472),
    ],
)
def test_optima_that_the_papers_bounds_cut_off(source, policy, expected):
    output = tuned(source, confidence=0.999)
    assert pair(output) == policy
    assert profit(output) == approx(expected, abs=output["metrics"]["profit"]["half_width"])


def test_algorithm_1_tries_every_policy_within_the_papers_bounds():
    result = studies.tune("paper", strategy="exhaustive")
    output, frame = result.to_dict(), result.to_frame()
    assert (output["policies"], output["spent"], len(frame)) == (1649, 1649, 1649)
    assert (frame["s"].max(), frame["c"].max()) == (49, 32)
    assert frame["profit"].idxmax() == frame["chosen"].idxmax()


def test_the_pruned_search_misses_and_promises_nothing():
    output = tuned("pruning-misses", strategy="pruned")
    assert (pair(output), profit(output)) == ((4, 2), approx(141.298850, abs=1e-6))
    assert (output["guarantee"]["kind"], output["guarantee"]["within"]) == ("none", None)
    assert pair(tuned("paper", strategy="pruned")) == (11, 3)


def test_the_low_cost_line_is_solved_exactly_and_refused_by_exhaustive():
    output = tuned("low-cost")
    assert (output["policy"]["s"], output["guarantee"]["kind"]) == (86, "exact")
    assert (profit(output), output["space"]["s"]["high"]) == (approx(479.810485, abs=1e-6), 239_999)
    assert pair(output["baselines"]["lost_sales"]) == (89, 0)
    with pytest.raises(InputError, match=r"[\d,]{13} points.*auto"):
        tuned("low-cost", strategy="exhaustive")


def test_a_space_with_no_end_asks_for_a_range():
    with pytest.raises(InputError, match="--s 0:100"):
        tuned(study(h=0))
    assert tuned(study(h=0), s=(0, 20))["policy"]["s"] == 20


def test_the_lead_time_is_tuned_globally():
    output = tuned("paper-qlt")
    best, made_to_order, _ = three(output)
    assert best["policy"] == {"s": 11, "c": 4, "qlt": approx(1.446, abs=1e-3)}
    assert made_to_order["policy"] == {"s": 0, "c": 11, "qlt": approx(2.533, abs=1e-3)}
    assert (profit(best), profit(made_to_order)) == approx((259.711672, 187.584324), abs=1e-5)
    output = tuned("two-peaks")
    assert output["policy"] == {"s": 4, "c": 3, "qlt": approx(0.589, abs=1e-3)}
    assert profit(output) == approx(151.905078, abs=1e-5)


def test_without_a_backlog_the_lead_time_is_paid_for_once():
    result = studies.tune("paper", qlt="0:10:1", c=0, strategy="exhaustive")
    assert result.to_dict()["spent"] == 49
    assert "does not matter" in " ".join(repr(result).split())


@pytest.mark.parametrize("seed", range(30))
def test_auto_matches_brute_force(seed):
    rng, source = np.random.default_rng(seed), random_study(seed, cheapest=0.02)
    source["economics"]["lost_sale_cost"] = 30 * (seed % 2)
    if seed % 5 == 0:
        source["stations"][0]["holding_cost"] = source["economics"]["holding_cost"] / 2
    grid = np.indices((41, 41, 5)).reshape(3, -1).T * [1, 1, 0.5]
    metrics = {k: x[:, 0] for k, x in Analytic(studies.load(source).line).evaluate(grid).items()}
    allowed = np.ones(len(grid), bool)
    if seed % 3:
        for name in rng.choice(list(metrics)[1:-1], seed % 3, replace=False):
            limit, sign = metrics[name][allowed].mean(), rng.choice([-1, 1])
            source.setdefault("targets", {})[str(name)] = {"min" if sign > 0 else "max": limit}
            allowed &= sign * (metrics[name] - limit) >= -1e-12 * abs(limit)
    output = tuned(source, s=(0, 40), c=(0, 40), qlt="0:2:0.5")
    assert profit(output) == approx(metrics["profit"][allowed].max(), abs=1e-7)
    assert profit(tuned(source, qlt="0:2:0.5")) >= profit(output) - 1e-7


@pytest.mark.usefixtures("brief_baselines")
def test_the_guarantee_holds_against_the_truth():
    """The same study on hundreds of lines is `benchmarks.guarantee`."""
    trials = [trial(seed, (0.01,)) for seed in range(6)]
    trials += [trial(seed, (0.01,), qlt="0:2:0.5") for seed in range(14, 16)]
    assert all(one.loss <= one.within + 1e-9 for one in trials)
    # At a true 95%, two misses in eight come about six times in a hundred.
    assert sum(not one.covered for one in trials) <= 1


def test_a_small_budget_reports_the_bound_that_it_reached():
    output = tuned("paper", evaluator="compiled", budget=300, tolerance=0.001)
    loss = 259.214007 - Analytic(studies.load("paper").line)(**output["policy"])
    assert (output["status"], output["spent"] <= 300) == ("capped", True)
    assert output["guarantee"]["within"] > max(loss, 0.001)


def test_a_capped_run_says_which_option_would_help():
    result = studies.tune("paper-erlang2", budget=500, tolerance=0.001, customers=1000)
    text = " ".join(repr(result).split())
    assert re.search(r"Try --budget \d+000 to go further, or --tolerance [\d.]+ if", text)


def test_baselines_are_right_when_replications_are_long():
    text = repr(studies.tune("paper-erlang2", budget=500, tolerance=0.001))
    assert "(11, 0)" in text
    assert "(0, 11)" in text


@pytest.mark.usefixtures("brief_baselines")
def test_near_ties_are_listed():
    output = tuned("paper-deterministic", s=0)
    assert {pair(output), *map(pair, output["near_ties"])} >= {(0, 12), (0, 13)}
    output = tuned("bicycle-frames", jobs=2, data_error=False)
    assert all(tie["lead"]["mean"] > -1 for tie in output["near_ties"])


def test_targets_report_their_cost_and_widen_the_space():
    output = tuned("service-level")
    assert output["targets"] == {"fill_rate": "met"}
    assert output["without_targets"]["gain"]["mean"] == approx(245.273709 - 259.214007, abs=1e-5)
    output = tuned(study(h=60, targets={"fill_rate": {"min": 0.9}}))
    assert (pair(output), profit(output) < 0) == ((15, 0), True)  # Proposition 3 stops at 6


@pytest.mark.usefixtures("brief_baselines")
def test_a_simulated_target_is_met_only_with_confidence():
    output = tuned("service-level", evaluator="compiled", s=(10, 20), c=(0, 2))
    fill_rate = output["metrics"]["fill_rate"]
    assert output["targets"] == {"fill_rate": "met"}
    assert fill_rate["mean"] - fill_rate["half_width"] >= 0.9
    assert Analytic(studies.load("paper").line).evaluate([pair(output)])["fill_rate"] >= 0.9


def test_an_unreachable_target_gives_the_nearest_miss(run):
    ended = run("tune service-level --set demand.rate=6.95 --json")
    assert (ended.status, ended.json["status"]) == (3, "infeasible")
    assert ended.json["metrics"]["fill_rate"]["mean"] == approx(5 / 6.95, abs=1e-4)
    assert ended.json["targets"] == {"fill_rate": "missed"}


def test_among_equal_misses_the_most_profitable_is_chosen():
    settings = {"demand.rate": 12, "targets.fill_rate.min": 0.9}
    output = tuned("paper", evaluator="compiled", set=settings, s=(0, 200), c=0, tolerance=1)
    exact = Analytic(studies.load("paper", set=settings).line)
    short = 5 / 12 - exact.evaluate([(s, 0) for s in range(201)])["fill_rate"][:, 0]
    assert output["status"] == "infeasible"
    # It is near what capacity allows, and buys no stock for the last 0.1% of the target.
    assert 0.9e-3 < short[output["policy"]["s"]] < 0.0125


@pytest.mark.parametrize("evaluator", ["analytic", "compiled"])
def test_the_gain_over_the_current_policy_is_paired(evaluator):
    output = tuned(study(current={"s": 12, "c": 3}), evaluator=evaluator, confidence=0.999)
    gain, exact = output["baselines"]["current"]["gain"], Analytic(studies.load("paper").line)
    true = exact(*pair(output)) - exact(12, 3)
    assert gain["mean"] == approx(true, abs=gain["half_width"] + 1e-9)
    assert gain["half_width"] <= output["metrics"]["profit"]["half_width"] / 2


@pytest.mark.parametrize("evaluator", ["analytic", "compiled", "simpy"])
@pytest.mark.parametrize(
    "strategy", ["auto", "exhaustive", "pruned", "local", "race", "random", "optuna", "kn", "ocba"]
)
def test_each_strategy_honours_targets_and_budget_on_each_evaluator(strategy, evaluator):
    patience = {"distribution": "uniform", "low": 0, "high": 10}
    source = study([9], q=patience, h=30, targets={"fill_rate": {"min": 0.73}})
    options = {"s": (1, 3), "c": (1, 2), "qlt": "0:1:1", "customers": 250, "warmup": 20}
    output = tuned(source, strategy=strategy, evaluator=evaluator, budget=80, **options)
    assert output["spent"] <= 80
    assert Analytic(studies.load(source).line).evaluate([pair(output)])["fill_rate"] >= 0.73


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("paper-qlt", {}),
        ("paper-erlang2", {}),
        ("parallel", {"strategy": "optuna", "budget": 25}),
        ("breakdowns", {"evaluator": "simpy", "customers": 200, "budget": 30, "s": 5, "c": (1, 5)}),
    ],
)
def test_neither_the_workers_nor_the_store_change_an_answer(name, options):
    alone, computed = tuned(name, **options), []
    assert tuned(name, jobs=2, db="s.db", **options) == alone
    again = tuned(name, db="s.db", progress=lambda done, _: computed.append(done), **options)
    assert again == alone | {"reused": alone["spent"]}
    assert not computed


def test_a_sweep_over_costs_reuses_the_simulation():
    options = {"strategy": "exhaustive", "s": (8, 10), "c": (3, 5), "db": "s.db"}
    tuned("paper-erlang2", **options)
    output = tuned("paper-erlang2", set={"economics.late_penalty": 11}, **options)
    assert output["reused"] == output["spent"]
    assert tuned("paper-erlang2", set={"stations.2.rate": 7.5}, **options)["reused"] == 0


def test_a_sweep_draws_up_profit_against_service_level():
    frame = studies.sweep("paper", {"targets.fill_rate.min": [0.5, 0.9], "qlt": [1, 2]}).to_frame()
    assert frame["targets.fill_rate.min"].tolist() == [0.5, 0.5, 0.9, 0.9]
    assert frame["profit"].tolist() == approx([259.21, 259.22, 245.27, 245.27], abs=0.005)
