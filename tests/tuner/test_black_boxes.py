import numpy as np
import optuna
import pytest
from lines import line
from pytest import approx

import studies
import tuner
from evaluators import Analytic
from tuner.strategies import BUILT_IN
from tuner.testing import check_strategy

SPACE = {"x": (0, 49), "y": (0, 32)}

optuna.logging.set_verbosity(optuna.logging.ERROR)


@pytest.mark.parametrize("name", [x for x in BUILT_IN if x != "decomposition"])
def test_the_built_in_strategies_keep_the_contract(name):
    check_strategy("optuna,sampler=random" if name == "optuna" else name, noisy=name != "bounded")


def test_the_contract_catches_faults():
    def unseeded(problem, rng):
        yield [problem.space.random(np.random.default_rng()) for _ in range(7)]

    def boastful(problem, rng):
        yield [problem.start]
        return tuner.Recommendation(problem.start, within=0)

    def astray(problem, rng):
        yield [[-99] * len(problem.start)]

    with pytest.raises(AssertionError, match="one seed"):
        check_strategy(unseeded)
    with pytest.raises(AssertionError, match="claims"):
        check_strategy(boastful)
    with pytest.raises(tuner.StrategyError, match="not in the space"):
        check_strategy(astray)


@pytest.mark.parametrize("strategy", ["auto", "local"])
def test_real_and_integer_variables(strategy):
    def hill(x, n):
        return -((x - 0.123456) ** 2) - (n - 7) ** 2

    best = tuner.maximize(hill, {"x": (-1.0, 1.0), "n": (0, 20)}, strategy=strategy)
    assert best.point == {"x": approx(0.123456, abs=1e-4), "n": 7}


@pytest.mark.parametrize("strategy", ["local", "race", "kn", "ocba"])
def test_a_noisy_box_gets_its_best_and_an_honest_value(strategy):
    def hill(x, rng):
        return 10 - (x - 4) ** 2 + rng.normal(size=10)[x]

    options = {"budget": 2000, "tolerance": 0.3, "confidence": 0.999}
    best = tuner.maximize(hill, {"x": (0, 9)}, strategy=strategy, **options)
    assert (best.point, best.value) == ({"x": 4}, approx(10, abs=best.half_width))


def test_local_leaves_a_plateau():
    def ledge(x):
        return {True: 1 - abs(x - 20) / 20, False: 0}[x < 40]

    assert tuner.maximize(ledge, {"x": (0, 99)}, strategy="local", start={"x": 95}).point["x"] == 20


def test_local_reaches_the_papers_optimum_quickly():
    frame = studies.compare("paper", ["local"], repeats=31, budget=100)
    firsts = [next(spent for spent, regret in curve if regret == 0) for curve in frame["curve"]]
    assert np.median(firsts) <= 35


@pytest.mark.parametrize("sampler", ["tpe", "qmc", "grid", "bruteforce", "nsgaii"])
def test_optuna_never_pays_twice_and_ends_when_the_space_is_used_up(sampler):
    calls = []

    def hill(x, y):
        calls.append((x, y))
        return -abs(x - 3) - abs(y - 1)

    best = tuner.maximize(hill, {"x": (0, 4), "y": (0, 3)}, strategy=f"optuna,sampler={sampler}")
    assert (sorted(calls[3:23]), best.spent) == (
        list(np.ndindex(5, 4)),
        20,
    )  # the rest check for noise
    assert (best.point, best.within) == ({"x": 3, "y": 1}, 0)


def test_a_sampler_class_is_a_strategy():
    output = studies.tune("paper", strategy=optuna.samplers.QMCSampler, budget=30).to_dict()
    assert (output["strategy"], output["spent"], output["policies"]) == ("QMCSampler", 30, 30)


def test_a_sampler_that_lacks_a_package_says_so_before_any_work(monkeypatch):
    monkeypatch.setattr(
        "tuner.strategies.optuna.REQUIRED_PACKAGES", {"TPESampler": "not_installed"}
    )
    with pytest.raises(tuner.InputError, match="pip install not_installed"):
        studies.tune("paper", strategy="optuna", db="s.db")
    assert not studies.runs("s.db")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("strategy", ["pruned", "local"])
def test_a_strategy_is_a_sampler_that_stops_and_resumes(strategy, sign):
    exact, storage = Analytic(line()), optuna.storages.InMemoryStorage()

    def objective(trial):
        return sign * exact(trial.suggest_int("x", 0, 49), trial.suggest_int("y", 0, 32))

    direction = "maximize" if sign > 0 else "minimize"
    for trials in (5, 1000):
        study = optuna.create_study(
            storage=storage,
            study_name="mine",
            direction=direction,
            sampler=tuner.as_sampler(strategy, SPACE),
            load_if_exists=True,
        )
        study.optimize(objective, n_trials=trials)
    direct = tuner.maximize(lambda x, y: exact(x, y), SPACE, strategy=strategy)
    assert (study.best_params, len(study.trials)) == ({"x": 11, "y": 3}, direct.spent)


def test_a_failing_box_is_reported_with_its_point():
    with pytest.raises(tuner.EvaluationError, match=r"x=3.*nan"):
        tuner.maximize(lambda x: np.nan if x == 3 else x, {"x": (0, 5)})


def test_the_brute_force_sampler_takes_a_real_variable():
    result = studies.tune("paper", strategy="optuna,sampler=bruteforce", qlt="0:10", budget=20)
    assert result.to_dict()["spent"] == 20


@pytest.mark.parametrize("name", ["paper", "paper-qlt", "service-level", "low-cost", "two-peaks"])
@pytest.mark.parametrize("budget", [10, 30, 100, 300])
def test_auto_spends_a_budget_as_well_as_a_climb(name, budget):
    auto, local = (studies.tune(name, budget=budget, strategy=x) for x in ("auto", "local"))
    assert auto.metrics["profit"] >= local.metrics["profit"] - 1e-6 or local.status == "infeasible"


def test_auto_uses_what_a_climb_leaves_of_its_budget():
    def two_hills(x, y):
        return max(1 - np.hypot(x - 500, y - 500) / 900, 2 - np.hypot(x - 850, y - 150) / 150)

    space = {"x": (0, 1000), "y": (0, 1000)}
    values = [
        tuner.maximize(two_hills, space, strategy=x, budget=900).value for x in ("local", "auto")
    ]
    assert values == [1, 2]
