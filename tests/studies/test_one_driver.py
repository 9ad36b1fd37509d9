"""What a line and a black box share: the timeout, the result and the wording of a guarantee."""

import re
from functools import partial
from pathlib import Path

import optuna
import pandas as pd
import pytest
from lines import study
from pytest import approx

import studies
import tuner
from evaluators import Analytic


@pytest.fixture
def now(monkeypatch):
    """A clock that only the evaluations move."""
    seconds = [0.0]
    monkeypatch.setattr("tuner.run.clock.time.monotonic", lambda: seconds[0])
    return seconds


def slow(now, noisy):
    """An evaluator of which each call takes a second, and the true profit."""
    exact = Analytic(studies.load("paper").line)

    def model(line, s, c):
        now[0] += 1
        return exact(s, c) * line.rate / 4

    return (lambda line, s, c, rng: model(line, s, c) + rng.normal()) if noisy else model, exact


@pytest.mark.parametrize("noisy", [False, True])
def test_a_line_answers_within_its_timeout(now, noisy):
    evaluator, exact = slow(now, noisy)
    data = study([{"rate": 6, "n": 30}]) | {"current": {"s": 30, "c": 2}}
    result = studies.tune(data, evaluator=evaluator, strategy="exhaustive", timeout=200, jobs=1)
    output = result.to_dict()
    assert 150 <= now[0] <= 201
    assert (result.status, result.capped, output["stopped"]) == ("capped", True, "timeout")
    assert (result.within, output["guarantee"]["kind"]) == (None, "none")
    assert result.value == approx(exact(**result.point), abs=2 * result.half_width + 1e-9)
    today = output["baselines"]["current"]["metrics"]["profit"]
    assert today["mean"] == approx(exact(30, 2), abs=2 * today["half_width"] + 1e-9)
    assert output["baselines"]["lost_sales"] is output["data_error"] is None
    assert output["data_error_skipped"] == "the timeout came first"
    assert "The timeout, or else the budget, stopped" in " ".join(repr(result).split())
    result.report("report.html")


def test_a_policy_that_the_timeout_left_unevaluated_is_not_taken_for_a_result(now):
    evaluator, exact = slow(now, noisy=False)
    options = {"strategy": "exhaustive", "s": (0, 30), "c": (0, 9), "timeout": 50, "jobs": 1}
    result = studies.tune(study(current={"s": 30, "c": 9}), evaluator=evaluator, **options)
    today = result.to_dict()["baselines"]["current"]
    assert today["metrics"]["profit"]["mean"] == approx(exact(30, 9))


def test_a_policy_that_met_its_target_before_the_timeout_is_not_infeasible(now):
    def model(s, rng):
        now[0] += 1
        return {"profit": rng.normal(), "fill_rate": 0.95 + rng.choice([-0.04, 0.04])}

    data = study(targets={"fill_rate": {"min": 0.905}})
    options = {"strategy": "exhaustive", "s": (1, 40), "c": 0, "timeout": 20, "jobs": 1}
    result = studies.tune(data, evaluator=model, confidence=0.9999, **options)
    assert (result.status, result.targets) == ("capped", {"fill_rate": "too_close"})


def test_a_final_estimate_that_was_hurried_says_so(now):
    def function(x, rng):
        now[0] += 1
        return rng.normal()

    options = {"strategy": "exhaustive", "replications": 4, "timeout": 30}
    output = tuner.maximize(function, {"x": (0, 3)}, **options).to_dict()
    # There is time for 11 calls, which the answer shares with the start.
    assert (output["status"], output["stopped"], output["replications"]) == ("done", "timeout", 5)


def test_a_timeout_after_the_search_keeps_the_guarantee(now):
    evaluator, _ = slow(now, noisy=False)
    options = {"s": (10, 12), "c": (2, 4), "timeout": 40, "jobs": 1}
    output = studies.tune("paper", evaluator=evaluator, set={"demand.n": 30}, **options).to_dict()
    assert (output["status"], output["guarantee"]["kind"]) == ("done", "exact")
    assert (output["stopped"], output["data_error"]) == ("timeout", None)


def test_the_rows_of_a_sweep_share_the_timeout(now):
    evaluator, _ = slow(now, noisy=True)
    options = {"evaluator": evaluator, "strategy": "exhaustive", "timeout": 600, "jobs": 1}
    rows = studies.sweep("paper", {"demand.rate": [3, 4, 5]}, **options).to_dict()["rows"]
    assert now[0] <= 600
    assert all(row["stopped"] == "timeout" and row["spent"] > 100 for row in rows)


@pytest.mark.usefixtures("few_samples")
def test_a_timeout_that_is_not_reached_changes_no_answer(run):
    text = "tune paper-erlang2 --s 8:10 --c 3:4 --customers 500 --set demand.n=90 --json"
    plain, timed = run(text).json, run(text, "--timeout", 600, "--db", "other.db").json
    assert timed | {"run": ""} == plain | {"run": ""}
    assert "timeout must be a number of seconds" in run(text, "--timeout", 0).err


def a_line(**options):
    return studies.tune("paper", s=(9, 12), c=(2, 4), **options)


def a_box(**options):
    exact = Analytic(studies.load("paper").line)
    return tuner.maximize(lambda s, c: exact(s, c), {"s": (9, 12), "c": (2, 4)}, **options)


def stored(search):
    search(db="studies.db")
    return studies.show()


@pytest.mark.parametrize("search", [a_line, a_box, partial(stored, a_line), partial(stored, a_box)])
@pytest.mark.usefixtures("rough_layout")
def test_every_answer_is_one_kind_of_result(search):
    best = search()
    assert isinstance(best, tuner.Best)
    assert (best.point["s"], best.point["c"], round(best.value, 2)) == (11, 3, 259.21)
    assert (best.half_width, best.within, best.capped, best.feasible) == (0, 0, False, True)
    assert (best.status, best.targets, best.run) == ("done", {}, best.to_dict()["run"])
    assert len(best.history) == best.spent
    best.export(csv="run.csv", optuna="run.db", figures="run.pdf")
    assert pd.read_csv("run.csv")["s"].tolist() == best.history["s"].tolist()
    exported = optuna.load_study(study_name=None, storage="sqlite:///run.db")
    assert exported.best_params == {"s": 11, "c": 3}
    assert best.figures()
    best.report("run.html")
    assert "This is exact: no " in Path("run.html").read_text()


def test_a_simulated_sweep_of_one_policy_is_not_called_exact(run):
    def page(name):
        run(f"sweep {name} --s 9 --c 4 --customers 500 --vary demand.rate=4,4.6")
        run("report")
        return " ".join(re.sub("<[^>]+>", "", Path("report.html").read_text()).split())

    assert "This is exact" in page("paper")
    assert "is exact" not in page("paper-erlang2")
