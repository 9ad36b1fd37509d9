"""`auto` on a black box: stopped, continued, misled, and in a box that is far too wide."""

import re
from pathlib import Path

import numpy as np
import optuna
import pytest
from pytest import approx
from scipy.stats import norm

import tuner
from tuner.strategies.surrogate.chance import ChanceModel
from tuner.strategies.surrogate.embedding import Embedded, TrustRegion
from tuner.views.importance import importances


def bowl(x, y):
    return (x - 37) ** 2 + (y - 41) ** 2


def calls_of(noisy, space, budget):
    optimizer = tuner.Optimizer(space, direction="minimize", noisy=noisy, budget=budget)
    calls = []
    while len(calls) < 100 and (trials := optimizer.ask()):
        (trial,) = trials
        calls.append((*trial.point.values(), trial.replication))
        optimizer.tell(trial, bowl(**trial.point) + noisy * trial.rng.normal())
    return calls


@pytest.mark.parametrize(("noisy", "high"), [(False, 49.0), (True, 49.0), (True, 49)])
def test_the_early_calls_do_not_depend_on_the_budget(noisy, high):
    space = dict.fromkeys("xy", (0, high))
    assert calls_of(noisy, space, 150) == calls_of(noisy, space, None)


@pytest.mark.parametrize("noisy", [False, True])
def test_a_study_that_is_cut_short_has_searched_the_middle(noisy):
    study = optuna.create_study(sampler=tuner.as_sampler(noisy=noisy))
    study.optimize(lambda trial: bowl(*(trial.suggest_int(name, 0, 49) for name in "xy")), 60)
    assert bowl(**study.sampler.best) <= 1


def test_the_gain_over_the_start_is_a_paired_difference():
    def shifted(x, rng):
        return -((x - 3) ** 2) + 100 * rng.normal()

    best = tuner.maximize(shifted, {"x": (0, 9)}, start={"x": 8}, budget=200)
    assert (best.gain, best.gain_half_width) == (approx(25), approx(0, abs=1e-9))
    assert best.half_width > 10
    best.report("report.html")
    assert "better than the start (x = 8) by 25" in re.sub(
        "<.*?>", "", Path("report.html").read_text("utf-8")
    )


def test_a_wrong_model_does_not_beat_the_start(monkeypatch):
    """Each model is fitted to the negative of the values, and so prefers the worst points."""
    monkeypatch.setattr(
        "tuner.strategies.surrogate.models.compress_low_values",
        lambda values, is_elite: (-values, np.zeros(len(values))),
    )

    def cost(x, rng):
        return (x - 3) ** 2 + 0.1 * rng.normal()

    best = tuner.minimize(cost, {"x": (0.0, 10.0)}, start={"x": 3}, budget=60)
    assert best.point["x"] == approx(3, abs=0.5)


def test_a_box_that_is_a_hundred_times_too_wide_costs_little():
    def cost(x, rng):
        return float((x * rng.exponential(size=5)).sum() + (1 / x).sum())

    space = {"x": {"low": 0.01, "high": 500.0, "size": 5}}
    x = np.array([tuner.minimize(cost, space, budget=200, seed=k).point["x"] for k in range(3)])
    assert np.median((x + 1 / x).sum(axis=1)) < 11  # the least is 10, and the middle has 1,250


def test_a_chance_is_recovered_from_single_calls():
    rng = np.random.default_rng(0)
    x = rng.random((1500, 1))
    late = rng.random(1500) < norm.sf(8 * (x[:, 0] - 0.4))
    region = TrustRegion(np.zeros(1), np.ones(1), np.zeros(1, int), np.eye(1))
    model = ChanceModel(region, x, 0.05 - late, np.ones(1500), np.array([-0.95, 0.05]))
    edge = 0.4 + norm.isf(0.05) / 8
    (below, at_edge, above), variances = model.predict(
        Embedded(region, edge + np.array([[-0.1], [0], [0.1]]))
    )
    assert below < 0 < above
    assert abs(at_edge) < 3 * np.sqrt(variances[1]) < 0.05


def test_the_variables_that_matter_come_first():
    def cost(idle, weak, strong, rng):
        return 10 * (strong - 0.3) ** 2 + 2 * (weak - 0.6) ** 2 + 0.01 * rng.normal()

    space = dict.fromkeys(["idle", "weak", "strong"], (0.0, 1.0))
    best = tuner.minimize(cost, space, budget=80, strategy="random", replications=1)
    shares = importances(best.record, best._details.tried)
    assert list(shares) == ["strong", "weak", "idle"]
    assert shares["idle"] < 0.02
    assert list(best.figures())[1:] == ["slice strong", "slice weak", "slice idle"]


def test_no_variable_is_said_to_matter_in_pure_noise():
    noise = np.random.default_rng(0)
    space = dict.fromkeys("abc", (0.0, 1.0))
    best = tuner.minimize(
        lambda a, b, c, rng: noise.normal(), space, budget=150, strategy="random", replications=1
    )
    assert importances(best.record, best._details.tried) == {}
