"""The run step by step, against the same run made whole."""

import pickle

import numpy as np
import pytest
from pytest import approx

import studies
import tuner

SPACE = {"x": (0.0, 10.0), "y": (-5.0, 5.0)}
NOISY = {"direction": "minimize", "noisy": True, "budget": 60}


def bowl(x, y, rng):
    return {"value": (x - 3) ** 2 + (y - 2) ** 2 + 0.1 * x * rng.normal(), "load": x}


def run(optimizer, at_a_time=1, most=10_000, function=bowl):
    """Tell each batch backwards, and return the trials."""
    made = []
    while len(made) < most and (trials := optimizer.ask(at_a_time)):
        for trial in reversed(trials):
            optimizer.tell(trial, function(**trial.point, rng=trial.rng))
        made += trials
    return made


def identities(trials):
    return [(*trial.point.values(), trial.replication) for trial in trials]


@pytest.mark.parametrize("strategy", ["auto", "local", "random"])
def test_one_at_a_time_it_is_the_whole_run(strategy):
    options = {"strategy": strategy, "targets": {"load": {"max": 2.5}}, "seed": 3}
    optimizer = tuner.Optimizer(SPACE, **NOISY, **options)
    run(optimizer)
    whole = tuner.minimize(bowl, SPACE, budget=60, **options)
    assert optimizer.done
    assert (optimizer.best(), optimizer.best().gain) == (whole, whole.gain)


@pytest.mark.parametrize("strategy", ["auto", "local", "random", "rspline"])
@pytest.mark.parametrize("noisy", [False, True])
def test_it_gives_as_many_as_are_asked_for_and_no_two_alike(strategy, noisy):
    optimizer = tuner.Optimizer(SPACE, **NOISY | {"noisy": noisy, "budget": 64}, strategy=strategy)
    outstanding = optimizer.ask(8) + optimizer.ask(8)
    assert len(outstanding) == 16

    def function(x, y, rng):
        return bowl(x, y, rng if noisy else np.random.default_rng(0))

    for trial in outstanding:
        optimizer.tell(trial.number, function(**trial.point, rng=trial.rng))
    made = outstanding + run(optimizer, 8, function=function)
    assert len(set(identities(made))) == len(made)
    assert max(trial.replication for trial in made) < 2**31
    best = optimizer.best()
    assert optimizer.done
    assert len(made) - 60 * noisy - 1 <= best.spent <= 64
    assert noisy or best.value == best.history["value"].min()


def test_a_trial_that_is_never_told_stops_only_the_budget():
    optimizer = tuner.Optimizer(SPACE, **NOISY)
    optimizer.ask(1)
    assert len(run(optimizer)) == 59
    assert not optimizer.done
    assert optimizer.best().half_width == np.inf


@pytest.mark.parametrize("at_a_time", [1, 7])
def test_it_outlives_its_process(at_a_time):
    whole = tuner.Optimizer(SPACE, **NOISY)
    expected = run(whole, at_a_time)
    made = []
    for most in (14, 21, 10_000):
        reopened = tuner.Optimizer(SPACE, **NOISY, db="runs.db", name="bowl")
        made += run(reopened, at_a_time, most)
    assert identities(made) == identities(expected)
    assert reopened.best() == whole.best()
    assert studies.show("last", "runs.db").point == whole.best().point


def test_trials_that_a_dead_process_held_are_resent_or_told_later():
    def opened(**options):
        return tuner.Optimizer({"x": (0, 5)}, db="runs.db", name="line", **options)

    lost = pickle.loads(pickle.dumps(opened().ask(2)))
    others = opened(resend=False).ask(9)
    assert len(others) == 4
    optimizer = opened()
    for trial in others:
        optimizer.tell(trial, trial.point["x"])
    assert identities(optimizer.ask(9)) == identities(lost)
    for trial in lost:
        opened().tell(trial, 10 - trial.point["x"])
    assert (optimizer.done, optimizer.best().point) == (True, {"x": 0})


def test_a_stored_run_goes_on_with_a_larger_budget_and_refuses_another_problem():
    stored = {"db": "runs.db", "name": "bowl"}
    run(tuner.Optimizer(SPACE, **NOISY, **stored))
    optimizer = tuner.Optimizer(SPACE, **NOISY | {"budget": 90}, **stored)
    searched = [trial for trial in run(optimizer) if trial.replication < 2**30]
    assert len(searched) <= 30
    assert optimizer.best().point == approx({"x": 3, "y": 2}, abs=0.5)
    with pytest.raises(tuner.InputError, match="another space, seed"):
        tuner.Optimizer(SPACE, **NOISY, **stored, seed=1)
    with pytest.raises(tuner.InputError, match="needs a name"):
        tuner.Optimizer(SPACE, db="runs.db")


@pytest.mark.parametrize("failure", [None, float("nan"), RuntimeError("no licence")])
def test_a_failure_rules_its_point_out(failure):
    optimizer = tuner.Optimizer({"x": (0, 5)})
    for trial in optimizer.ask(6):
        optimizer.tell(trial, failure if trial.point["x"] == 5 else trial.point["x"])
    assert (optimizer.best().point, optimizer.best().record.failed) == ({"x": 4}, 1)


def test_a_result_that_cannot_be_used_is_refused_and_can_be_told_again():
    optimizer = tuner.Optimizer(SPACE, targets={"load": {"max": 9}})
    with pytest.raises(tuner.InputError, match="no result has been told"):
        optimizer.best()
    (trial,) = optimizer.ask()
    for result, cause in ((1.0, "no 'load'"), ({"value": "1", "load": 1}, "not a number")):
        with pytest.raises(tuner.InputError, match=cause):
            optimizer.tell(trial, result)
    (foreign,) = tuner.Optimizer(SPACE, start=(1, 1)).ask()
    for stranger in (foreign, 1, "0"):
        with pytest.raises(tuner.InputError, match="trial"):
            optimizer.tell(stranger, {"value": 1, "load": 1})
    optimizer.tell(trial, {"value": 1, "load": 1})
    with pytest.warns(UserWarning, match="told before"):
        optimizer.tell(trial, {"value": 2, "load": 1})
    assert optimizer.best().value == 1


def test_a_spare_trial_that_is_told_last_can_be_the_answer():
    optimizer = tuner.Optimizer({"x": (0.0, 1.0)}, budget=8)
    *others, last = optimizer.ask(8)
    for trial in others:
        optimizer.tell(trial, 0)
    assert not optimizer.done
    optimizer.tell(last, 100)
    assert (optimizer.done, optimizer.best().point) == (True, last.point)


def test_ctrl_c_in_the_middle_of_a_step_loses_nothing(monkeypatch):
    def interrupted(relay):
        raise KeyboardInterrupt

    optimizer = tuner.Optimizer(SPACE, **NOISY, db="runs.db", name="bowl")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("tuner.engine.relay.AskTellSearch.spare", interrupted)
        optimizer.ask(16)
    undisturbed = tuner.Optimizer(SPACE, **NOISY)
    assert identities(run(optimizer, 16, 32)) == identities(run(undisturbed, 16, 32))
    reopened = tuner.Optimizer(SPACE, **NOISY, db="runs.db", name="bowl")
    assert reopened.best() == undisturbed.best()
