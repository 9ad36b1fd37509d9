"""What `maximize` and `minimize` take and give."""

import dataclasses
import json
import math
import pickle
import time
import warnings
from contextlib import closing
from functools import partial

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from pytest import approx

import studies
import tuner
from tuner.blackbox.literature import independent_rng
from tuner.storage.store import Store
from tuner.strategies import BUILT_IN

NOISY = [name for name in BUILT_IN if name not in ("bounded", "decomposition")]
KINDS = {"slow": 1.0, "fast": 0.0, None: 2.0}


def loss(rate, size, kind):
    return math.log10(rate / 3e-4) ** 2 + math.log(size / 12) ** 2 + KINDS[kind]


MIXED = {
    "rate": {"low": 1e-5, "high": 0.1, "log": True},
    "size": {"low": 1, "high": 1000, "log": True},
    "kind": {"choices": list(KINDS)},
}
OPTUNAS = {
    "rate": FloatDistribution(1e-5, 0.1, log=True),
    "size": IntDistribution(1, 1000, log=True),
    "kind": CategoricalDistribution(list(KINDS)),
}


def test_log_scales_choices_and_optunas_distributions():
    def noisy(rng, **point):
        return loss(**point) + 0.02 * independent_rng(rng, point["rate"], point["size"]).normal()

    best, same = (tuner.minimize(noisy, space, budget=150) for space in (MIXED, OPTUNAS))
    assert best == same
    assert best.point == {"rate": approx(3e-4, rel=0.3), "size": approx(12, abs=2), "kind": "fast"}
    assert best.history.iloc[0][["rate", "size"]].tolist() == [approx(1e-3), 32]


def test_optunas_steps():
    space = {"a": IntDistribution(0, 10, step=5), "b": FloatDistribution(0, 1, step=0.5)}
    tried = tuner.maximize(lambda a, b: a + b, space).history
    assert (set(tried["a"]), set(tried["b"])) == ({0, 5, 10}, {0, 0.5, 1})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": {"x": {"low": 0, "high": 1, "log": True}}}, "above 0"),
        ({"space": {"x": {"low": 1.0, "high": 9.0, "log": True, "step": 2}}}, "not both"),
        ({"space": {"x": {"low": 1, "hi": 2}}}, "did you mean 'high'"),
        ({"space": {"x": {"low": 1}}}, "both low and high"),
        ({"targets": {"wait": 5}}, "written like"),
        ({"targets": {"wait": {"most": 5}}}, "unknown key"),
        ({"targets": {"wiat": {"max": 5}}}, "did you mean 'wait'"),
        ({"where": lambda y: True}, "unknown variable 'y'"),
        ({"where": lambda x: x > 99}, "allows no point"),
        ({"where": lambda x: x > 3, "start": (1,)}, "does not allow"),
        ({"where": lambda x: 1 / 0}, "where failed.*ZeroDivisionError"),
        ({"on_error": "ignore"}, "on_error"),
        ({"timeout": 0}, "timeout"),
        ({"seed": None}, "seed must be a whole number"),
        ({"progress": True}, "progress must be a function"),
        ({"scheduler": object()}, "must be an address"),
        ({"db": "sqlite:///s.db"}, "not a URL"),
        ({"strategy": "TPE"}, "did you mean 'optuna,sampler=tpe'"),
        ({"space": {"y": (0, 9)}}, r"take the variables by name \(y\)"),
        ({"space": {"x": ("a", "b")}}, r"\['a', 'b'\]"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(tuner.InputError, match=message):
        tuner.maximize(lambda x: {"value": x, "wait": x}, **{"space": {"x": (0, 9)}} | options)


def test_an_optuna_users_habits_get_a_hint():
    with pytest.raises(TypeError, match="did you mean 'budget'"):
        tuner.maximize(lambda x: x, {"x": (0, 9)}, n_trials=5)
    with pytest.raises(tuner.InputError, match="no Optuna trial"):
        tuner.maximize(lambda trial: 0, {"x": (0, 9)})
    with pytest.raises(tuner.InputError, match=r"at every point\. At x=0"):
        tuner.maximize(
            lambda x: x and {"value": x, "w": 0}, {"x": (0, 3)}, targets={"w": {"max": 1}}
        )


def test_choices_that_look_alike_stay_apart(run):
    space = {"a": {"choices": [0, False]}, "f": {"choices": [lambda: 1, lambda: 2]}}
    space["n"] = {"choices": [None, 5]}
    best = tuner.maximize(lambda a, f, n: (a is False) + f() + (n or 0), space, db="studies.db")
    assert (best.value, best.to_dict()["point"]["f"]) == (8, "<lambda> #2")
    run("export --csv run.csv")
    assert set(pd.read_csv("run.csv", dtype=str)["n"].dropna()) == {"5"}


def plugin_of_release_1_0(problem, rng):
    """It knows nothing of scales, choices or `where`."""
    best, top = problem.start, -np.inf
    for _ in range(5):
        here = problem.space.random(rng)
        stepped = problem.space.at(problem.space.index(here) + 1)
        points = [here, *problem.space.neighbours(here), problem.space.point(stepped)]
        scores = (yield tuner.Batch(points)).scores
        if scores.max() > top:
            best, top = points[scores.argmax()], scores.max()
    return best


@pytest.mark.parametrize("strategy", [*NOISY, plugin_of_release_1_0])
def test_every_strategy_keeps_to_where_and_survives_failures(strategy):
    def function(rate, size, kind, rng):
        outside.append(size * rate > 1)
        if kind is None:
            raise KeyError("no kind")
        return loss(rate, size, kind) + 0.1 * rng.normal()

    outside, space = [], MIXED | {"size": {"low": 1, "high": 20, "log": True}}
    best = tuner.minimize(
        function,
        space,
        strategy=strategy,
        where=lambda size, rate: size * rate <= 1,
        on_error="skip",
        budget=60,
    )
    assert not any(outside)
    assert best.point["kind"] is not None
    assert best.history["replications"].sum() == best.spent <= 60
    failed = best.history["failed"] > 0
    assert failed.tolist() == best.history["kind"].isna().tolist()
    assert best.history["error"][failed].str.contains("KeyError: 'no kind'").all()


@pytest.mark.parametrize("noisy", [False, True])
def test_a_fixed_sum(noisy):
    def exact(**x):
        assert sum(x.values()) == 20
        return np.array([1, 2, 3, 5, 8]) @ np.log1p(list(x.values()))

    function = (lambda rng, **x: exact(**x) + rng.normal()) if noisy else exact
    space = dict.fromkeys("abcde", (0, 20))
    best = tuner.maximize(function, space, where=lambda **x: sum(x.values()) == 20, budget=200)
    # Giving each unit to the largest marginal gain is optimal for a concave sum.
    assert exact(**best.point) == approx(exact(a=0, b=2, c=3, d=6, e=9), abs=0.1)


def queue(servers, rng):
    return {"value": servers, "wait": 20 / servers + 0.2 * rng.normal(), "note": "text"}


@pytest.mark.parametrize(("most", "servers", "verdict"), [(4.5, 5, "met"), (1, 9, "missed")])
def test_targets_and_their_verdicts(most, servers, verdict):
    best = tuner.minimize(queue, {"servers": (1, 9)}, targets={"wait": {"max": most}}, budget=400)
    assert (best.point, best.targets) == ({"servers": servers}, {"wait": verdict})
    assert (best.value, best.feasible) == (servers, verdict == "met")
    assert best.outputs == {"wait": approx(20 / servers, abs=0.15)}


def overflows(x, rng):
    return {"value": x, "lost": float(rng.random() < 0.3 / (1 + x))}


def test_a_target_on_a_yes_or_no_is_mostly_met_and_never_by_mere_luck():
    options = {"targets": {"lost": {"max": 0.05}}, "budget": 200}
    answers = [tuner.minimize(overflows, {"x": (0, 99)}, seed=k, **options) for k in range(11)]
    assert np.median([best.point["x"] for best in answers]) >= 5  # which truly meets it
    assert all(best.point["x"] > 0 for best in answers)
    rare = {"targets": {"lost": {"max": 0.002}}, "budget": 600, "strategy": "exhaustive"}
    for seed in range(5):  # all miss it, though a hundred replications may show no loss
        best = tuner.minimize(overflows, {"x": (0, 36, 12)}, seed=seed, replications=50, **rare)
        assert best.targets != {"lost": "met"}


def test_a_point_that_misses_gives_way_to_a_sure_one_and_not_to_the_luckiest():
    def blind(problem, rng):
        for replication in range(200):
            yield tuner.Batch([(0,), (1,), (40,)], range(replication, replication + 1))
        return (1,)

    targets = {"lost": {"max": 0.08}}
    best = tuner.minimize(overflows, {"x": (0, 40)}, strategy=blind, targets=targets)
    assert (best.point, best.feasible) == ({"x": 40}, True)


def test_any_name_is_free_and_an_output_need_not_repeat():
    def function(value, spent):
        return {"value": value + spent, "spent": 7, "seconds": time.perf_counter()}

    with warnings.catch_warnings(action="error"):
        best = tuner.maximize(function, {"value": (0, 2), "spent": (0, 1)})
    row = best.history.query("chosen").iloc[0]
    assert row[["value_", "spent_", "value", "spent__", "spent"]].tolist() == [2, 1, 3, 7, 6]


def test_a_best_converts_and_pickles_as_in_release_1_0():
    best = tuner.maximize(lambda x: -abs(x - 2), {"x": (0, 5)})
    assert json.loads(json.dumps(dataclasses.asdict(best)))["point"] == {"x": 2}
    assert best == tuner.Best({"x": 2}, 0, 0, 0, 6, False) == pickle.loads(pickle.dumps(best))


def test_calls_that_fail_now_and_then_do_not_cost_the_best_point():
    def flaky(x, rng):
        return (
            math.nan
            if independent_rng(rng, x).random() < 0.15
            else -abs(x - 6) + 0.1 * rng.normal()
        )

    with pytest.warns(UserWarning, match="calls at the answer failed"):
        best = tuner.maximize(flaky, {"x": (0, 9)}, on_error="skip", budget=300)
    assert (best.point, best.value) == ({"x": 6}, approx(0, abs=0.1))
    with pytest.raises(tuner.EvaluationError, match=r"no point gave a value.*ZeroDivision"):
        tuner.maximize(lambda x, rng: 1 / 0, {"x": (0, 99)}, on_error="skip", budget=30)


@pytest.mark.parametrize("noisy", [False, True])
def test_a_timeout_leaves_the_best_so_far(monkeypatch, noisy):
    def exact(x):
        now[0] += 1
        return -abs(x - 700)

    now = [0.0]
    monkeypatch.setattr("tuner.run.clock.time.monotonic", lambda: now[0])
    function = (lambda x, rng: exact(x) + rng.normal()) if noisy else exact
    best = tuner.maximize(function, {"x": (0, 9999)}, timeout=100, budget=10**5)
    assert 90 <= now[0] <= 100
    assert (best.capped, best.within, best.to_dict()["stopped"]) == (True, None, "timeout")
    assert best.history["replications"].sum() == best.spent < 100
    assert best.value == approx(-abs(best.point["x"] - 700), abs=2 * best.half_width)
    assert best.value >= best.history["value"].quantile(0.8) - 5


@pytest.mark.parametrize("again", [False, True])
def test_ctrl_c_leaves_the_best_so_far(again):
    def function(x, rng):
        calls.append(x)
        if len(calls) == 12 or (again and len(calls) > 12):
            raise KeyboardInterrupt
        return -abs(x - 0.3) + 0.01 * rng.normal()

    calls = []
    with pytest.warns(UserWarning, match="interrupted"):
        best = tuner.maximize(function, {"x": (0.0, 1.0)}, budget=200, db="s.db")
    assert best.point["x"] == min(calls[:11], key=lambda x: abs(x - 0.3))
    assert (best.spent, best.capped, math.isinf(best.half_width)) == (8, True, again)
    assert [run["status"] for run in studies.runs("s.db")] == ["interrupted"]


def test_a_repeat_that_is_cut_short_keeps_the_whole_result():
    search = partial(tuner.maximize, overflows, {"x": (0, 9)}, budget=100, db="s.db")
    whole = search()
    assert search(timeout=9).run != whole.run
    with closing(Store("s.db", write=True)) as store:
        store.finish(whole.run, {"status": "interrupted"}, {})
    assert studies.show(whole.run, "s.db").to_dict() == whole.to_dict()


def test_the_commands_know_a_black_box(run):
    seen = []
    best = tuner.minimize(
        lambda rng, kind, **x: {
            "value": loss(kind=kind, **x) + rng.normal(),
            "=x": 1 / KINDS[kind],
        },
        MIXED,
        name="<i>mine",
        budget=40,
        on_error="skip",
        db="studies.db",
        progress=lambda *counts: seen.append(counts),
    )
    assert seen[-1][0] == seen[-1][1] == best.spent + 60
    assert run("list").out.split()[6:9] == [best.run, "minimize", "<i>mine"]
    assert run("show --json").json == best.to_dict() == studies.show().to_dict()
    assert "ZeroDivisionError" in run("show").out
    assert run("export --csv run.csv --optuna run.db --figures run.pdf").status == 0
    table = pd.read_csv("run.csv")
    assert table["value"].tolist() == approx(best.history["value"].tolist(), nan_ok=True)
    assert "'=x" in table
    study = optuna.load_study(study_name=None, storage="sqlite:///run.db")
    assert (study.best_params, len(study.trials)) == (best.point, len(table))
    assert run("report").status == 0
    assert sorted(best.figures()) == ["progress", "slice kind", "slice rate", "slice size"]
