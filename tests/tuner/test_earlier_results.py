import numpy as np
import optuna
import pandas as pd
import pytest
from pytest import approx

import tuner

SPACE = {"x": (0, 999), "rule": {"choices": ["a", "b"]}}


def needle(x, rule):
    return max(0, 9 - abs(x - 777)) * (rule == "b")


def study_with(points):
    study = optuna.create_study(direction="maximize")
    distributions = {
        "x": optuna.distributions.IntDistribution(0, 999),
        "rule": optuna.distributions.CategoricalDistribution(["a", "b"]),
    }
    for point in points:
        study.add_trial(
            optuna.trial.create_trial(
                params=point, distributions=distributions, value=needle(**point)
            )
        )
    return study


POINTS = [{"x": 771, "rule": "b"}, {"x": 5, "rule": "a"}]
FRAME = pd.DataFrame([point | {"value": needle(**point)} for point in POINTS])


@pytest.mark.parametrize(
    "history",
    [
        lambda: FRAME,
        lambda: study_with(POINTS),
        lambda: study_with(POINTS).trials_dataframe(),
        lambda: tuner.maximize(needle, SPACE, start=POINTS[0], budget=1),
    ],
    ids=["frame", "study", "its frame", "best"],
)
def test_earlier_results_lead_the_search_and_cost_nothing(history):
    calls = []

    def counted(x, rule):
        calls.append({"x": x, "rule": rule})
        return needle(x, rule)

    best = tuner.maximize(counted, SPACE, budget=20, history=history())
    assert best.point == {"x": 777, "rule": "b"}
    assert POINTS[0] not in calls
    assert best.spent <= 20
    assert tuner.maximize(needle, SPACE, budget=20).value == 0


def test_noisy_results_stand_in_for_the_first_design():
    def bowl(x, y, z, rng):
        return (x - 3) ** 2 + (y - 6) ** 2 + (z - 8) ** 2 + 0.05 * rng.normal()

    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(0, 10, (80, 3)), columns=["x", "y", "z"])
    frame["value"] = [bowl(*row, rng) for row in frame.to_numpy()]
    space = dict.fromkeys("xyz", (0.0, 10.0))
    best = tuner.minimize(bowl, space, budget=12, history=frame)
    assert best.point == approx({"x": 3, "y": 6, "z": 8}, abs=0.3)
    assert (best.spent, len(best.history) > 80) == (approx(12, abs=1), True)


def test_results_that_cannot_be_used_are_counted_or_refused():
    odd = pd.DataFrame(
        {"x": [771, 2000, 3.5, 4], "rule": ["b", "a", "a", "a"], "value": [3, 1, 1, None]}
    )
    with pytest.warns(
        UserWarning, match="of 4 results, 2 are not in the space, and 1 lack a number"
    ):
        assert tuner.maximize(needle, SPACE, budget=20, history=odd).value == 9
    for history, cause in (
        (FRAME.drop(columns="x"), "result 1: it has no x"),
        (FRAME.astype(str), "value must be a number"),
        ("runs.csv", "must be a frame"),
    ):
        with pytest.raises(tuner.InputError, match=cause):
            tuner.maximize(needle, SPACE, history=history)
    with pytest.raises(tuner.InputError, match="it has no wait"):
        tuner.maximize(needle, SPACE, history=FRAME, targets={"wait": {"max": 1}})


def test_earlier_results_are_not_stored_as_the_functions_own():
    wrong = pd.DataFrame({"x": [5], "rule": ["a"], "value": [1.0]})
    options = {"db": "runs.db", "strategy": "exhaustive"}
    tuner.maximize(needle, SPACE, history=wrong, **options)
    history = tuner.maximize(needle, SPACE, **options).history
    assert history.query("x == 5")["value"].tolist() == [0, 0]


def test_a_sampler_uses_the_trials_that_were_added():
    study = study_with(POINTS)
    study.sampler = tuner.as_sampler(space=SPACE, budget=20)
    study.optimize(
        lambda trial: needle(
            trial.suggest_int("x", 0, 999), trial.suggest_categorical("rule", ["a", "b"])
        )
    )
    assert study.sampler.best == {"x": 777, "rule": "b"}
    assert len({str(trial.params) for trial in study.trials}) == len(study.trials) == 22


@pytest.mark.parametrize("noisy", [False, True])
def test_a_sampler_gives_other_points_to_asks_in_a_row(noisy):
    study = optuna.create_study(
        sampler=tuner.as_sampler(space={"x": (0.0, 1.0)}, noisy=noisy, budget=80)
    )
    for _ in range(4):
        trials = [study.ask() for _ in range(8)]
        points = [trial.suggest_float("x", 0, 1) for trial in trials]
        assert len(set(points)) == 8
        for trial, x in zip(trials, points, strict=True):
            study.tell(trial, (x - 0.3) ** 2)


def test_a_best_is_read_whatever_its_names():
    def function(value):
        return {"value": -abs(value - 7), "spent": value}

    options = {"space": {"value": (0, 9)}, "targets": {"spent": {"max": 5}}}
    first = tuner.maximize(function, **options)
    assert tuner.maximize(function, **options, history=first).point == first.point == {"value": 5}


@pytest.mark.parametrize("budget", [1, 8])
def test_noisy_results_decide_even_a_tiny_budget(budget):
    frame = pd.DataFrame({"x": np.linspace(0, 1, 41)}).eval("value = -(x - 0.8) ** 2")
    best = tuner.maximize(
        lambda x, rng: -((x - 0.8) ** 2), {"x": (0.0, 1.0)}, budget=budget, history=frame
    )
    assert best.point["x"] == approx(0.8, abs=0.03)


def test_a_noisy_study_of_another_strategy_is_taken_over_within_the_budget():
    def objective(trial):
        return -((trial.suggest_float("x", 0, 1) - 0.8) ** 2)

    options = {"space": {"x": (0.0, 1.0)}, "noisy": True, "replications": 1}
    study = optuna.create_study(direction="maximize", sampler=tuner.as_sampler("random", **options))
    study.optimize(objective, 36)
    study.sampler = tuner.as_sampler(**options, budget=40)
    assert study.sampler.best["x"] == approx(0.8, abs=0.03)
    study.optimize(objective, 99)
    assert len(study.trials) <= 40
