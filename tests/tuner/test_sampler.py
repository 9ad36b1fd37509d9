import math
import pickle
import time
from contextlib import suppress

import numpy as np
import optuna
import pytest
from pytest import approx

import tuner

SPACE = {"x": (0, 39)}

optuna.logging.set_verbosity(optuna.logging.ERROR)


def hill(trial):
    return -abs(trial.suggest_int("x", 0, 39) - 7)


def study_of(strategy="exhaustive", space=SPACE, storage=None, **options):
    sampler = tuner.as_sampler(strategy, space, **options)
    return optuna.create_study(direction="maximize", sampler=sampler, storage=storage)


@pytest.mark.parametrize("reloaded", [False, True])
def test_an_interrupted_trial_is_tried_again(reloaded):
    def interrupted(trial):
        if (value := hill(trial)) == 0:
            raise KeyboardInterrupt
        return value

    study = study_of(storage=(storage := optuna.storages.InMemoryStorage()))
    with suppress(KeyboardInterrupt):
        study.optimize(interrupted)
    if reloaded:
        sampler = tuner.as_sampler("exhaustive", SPACE)
        study = optuna.load_study(study_name=None, storage=storage, sampler=sampler)
    study.optimize(hill, 100)
    assert (study.sampler.best, len(study.trials)) == ({"x": 7}, 41)


def test_a_point_that_always_fails_is_given_up():
    study = study_of()
    study.optimize(lambda trial: -1 / hill(trial) ** 2, 100, catch=ZeroDivisionError)
    assert (study.sampler.best, len(study.trials)) == ({"x": 39}, 42)


def test_a_study_that_is_only_loaded_has_its_answer():
    study_of(storage=(storage := optuna.storages.InMemoryStorage())).optimize(hill)
    sampler = tuner.as_sampler("exhaustive", SPACE)
    study = optuna.load_study(study_name=None, storage=storage, sampler=sampler)
    assert study.sampler.best == {"x": 7}


@pytest.mark.parametrize("strategy", ["exhaustive", "local"])
def test_parallel_trials_repeat_hardly_any_point(strategy):
    study = study_of(strategy)
    study.optimize(
        lambda trial: time.sleep(0.002 * (trial.number % 7)) or hill(trial), 400, n_jobs=4
    )
    needed = tuner.maximize(lambda x: -abs(x - 7), SPACE, strategy=strategy).spent
    assert (study.sampler.best, len(study.trials) <= needed + 4) == ({"x": 7}, True)


@pytest.mark.parametrize("strategy", ["exhaustive", "local"])
def test_a_trial_that_is_never_told_holds_nothing_up(strategy):
    study = study_of(strategy)
    hill(study.ask())
    study.optimize(hill, 400)
    assert (study.sampler.best, len(study.trials) <= 41) == ({"x": 7}, True)


@pytest.mark.parametrize("noisy", [False, True])
def test_a_log_scale_is_followed(noisy):
    study = study_of("local", {"rate": (1e-6, 1.0)}, noisy=noisy)
    study.optimize(lambda t: -abs(math.log(t.suggest_float("rate", 1e-6, 1, log=True) / 2e-5)), 999)
    assert study.trials[0].params["rate"] == approx(1e-3)
    assert study.sampler.best["rate"] == approx(2e-5, rel=0.2 if noisy else 1e-3)


def test_choices_and_a_distribution_that_does_not_fit():
    def objective(trial):
        return len(trial.suggest_categorical("x", ["a", "ccc", "bb"]))

    study = study_of(space={"x": {"choices": ["a", "bb", "ccc"]}})
    study.optimize(objective)
    assert (study.sampler.best, len(study.trials)) == ({"x": "ccc"}, 3)
    with pytest.raises(tuner.InputError, match="choices"):
        study_of().optimize(objective)


def test_a_pickled_study_goes_on_where_it_was():
    whole, part = study_of("local"), study_of("local")
    whole.optimize(hill)
    part.optimize(hill, 4)
    assert pickle.loads(pickle.dumps(part.sampler)).best == part.sampler.best
    (part := pickle.loads(pickle.dumps(part))).optimize(hill)
    assert [trial.params for trial in part.trials] == [trial.params for trial in whole.trials]


def test_a_sampler_starts_afresh_in_another_study():
    (first := study_of()).optimize(hill)
    (second := optuna.create_study(direction="minimize", sampler=first.sampler)).optimize(hill)
    assert (second.sampler.best, len(second.trials)) == ({"x": 39}, 40)


def test_an_objective_that_fixes_a_variable_does_not_run_for_ever():
    study = study_of()
    with pytest.warns(UserWarning, match="narrow its space"):
        study.optimize(lambda trial: trial.suggest_int("x", 3, 3), 400)
    assert (study.sampler.best, len(study.trials) <= 40) == ({"x": 3}, True)


@pytest.mark.parametrize("reloaded", [False, True])
def test_the_space_is_learnt_from_the_first_trial(reloaded):
    def objective(trial):
        rate = trial.suggest_float("rate", 1e-6, 1, log=True)
        kind = trial.suggest_categorical("kind", ["a", "ccc", "bb"])
        return hill(trial) + len(kind) - abs(math.log(rate / 2e-5))

    study = study_of("local", None, storage := optuna.storages.InMemoryStorage())
    assert study.sampler.best == {}
    study.optimize(objective, 5)
    if reloaded:
        sampler = tuner.as_sampler("local")
        study = optuna.load_study(study_name=None, storage=storage, sampler=sampler)
    study.optimize(objective, 999)
    assert study.sampler.best == {"rate": approx(2e-5, rel=1e-3), "kind": "ccc", "x": 7}
    assert len({str(trial.params) for trial in study.trials}) == len(study.trials) < 999


def test_a_parameter_that_comes_later_joins_the_space():
    def objective(trial):
        return hill(trial) + (trial.suggest_int("y", 0, 4) if trial.params["x"] < 9 else 0)

    (study := study_of(space=None)).optimize(objective, 999)
    assert study.sampler.best == {"x": 7, "y": 4}


def test_a_noisy_study_is_refined_by_default():
    def objective(trial):
        rng = np.random.default_rng(trial.user_attrs["replication"])
        x = trial.suggest_float("x", 0, 1000)
        return (x - 37.3) ** 2 + rng.normal()

    study = optuna.create_study(sampler=tuner.as_sampler(noisy=True, budget=100))
    study.optimize(objective, 999)
    assert (study.sampler.best, len(study.trials) <= 101) == ({"x": approx(37.3, abs=0.5)}, True)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("strategy", ["exhaustive", "local"])
@pytest.mark.parametrize(("old", "new"), [(9, 19), (19, 9), (0, 5), (5, 0)])
def test_a_resumed_study_takes_the_objectives_new_range(strategy, old, new):
    def objective(high):
        return lambda trial: trial.suggest_int("y", 0, 2) + trial.suggest_int("x", 0, high)

    def reloaded():
        sampler = tuner.as_sampler(strategy)
        return optuna.load_study(study_name=None, storage=storage, sampler=sampler)

    storage = optuna.storages.InMemoryStorage()
    study_of(strategy, None, storage).optimize(objective(old), 99)
    study = reloaded()
    study.optimize(objective(new), 99)
    assert study.sampler.done
    assert study.sampler.best == {"y": 2, "x": new}
    assert len({str(trial.params) for trial in study.trials}) >= len(study.trials) - 1
    study = reloaded()
    assert study.sampler.best == {"y": 2, "x": new}


def test_a_range_that_changes_under_one_sampler_is_refused():
    study = study_of(space=None)
    with pytest.raises(tuner.InputError, match="range of x changed"):
        study.optimize(lambda trial: trial.suggest_int("x", 0, 9 + trial.number), 5)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_log_scale_of_an_integer_is_followed():
    study = study_of("random", {"n": (1, 10**6)}, budget=60)
    study.optimize(lambda trial: trial.suggest_int("n", 1, 10**6, log=True))
    drawn = [trial.params["n"] for trial in study.trials]
    assert drawn[0] == 1000
    assert 100 < np.median(drawn) < 20_000  # in equal steps it would be 500,000
