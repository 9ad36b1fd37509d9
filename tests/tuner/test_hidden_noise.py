import random
import warnings
from decimal import Decimal

import numpy as np
import pytest
from pytest import approx

import studies
import tuner

SPACE = {"x": (0, 9)}
LINE = {"s": (1, 9), "c": 1, "budget": 300, "confidence": 0.9999}


def noisy_hill(seed=0):
    source = random.Random(seed)
    return lambda s: -3 * abs(s - 4) + source.gauss(0, 1)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_box_with_noise_of_its_own_is_treated_as_noisy(jobs):
    def best(jobs):
        options = {"replications": 8, "budget": 400, "confidence": 0.9999, "jobs": jobs}
        with pytest.warns(UserWarning) as caught:
            result = tuner.maximize(noisy_hill(), {"s": (0, 9)}, **options)
        assert "treated as noisy" in str(caught[-1].message)
        assert "rng" in str(caught[-1].message)
        return result

    result = best(jobs)
    assert (result.point, result.within, result.spent % 8) == ({"s": 4}, None, 0)
    assert 0.4 < result.half_width < 1.3
    assert result.value == approx(0, abs=result.half_width)


def test_noise_that_the_start_does_not_show_is_found_at_the_answer():
    source = random.Random(0)
    with pytest.warns(UserWarning, match="vouches for nothing"):
        best = tuner.maximize(lambda x: x + (x > 6) * source.gauss(0, 0.1), SPACE)
    assert (best.within, best.half_width > 0) == (None, True)
    with pytest.warns(UserWarning, match="vouches for nothing"):
        result = studies.tune(
            "paper", evaluator=lambda s: s + (s > 6) * source.gauss(0, 0.1), jobs=1, **LINE
        ).to_dict()
    assert (result["guarantee"]["kind"], result["metrics"]["profit"]["half_width"] > 0) == (
        "none",
        True,
    )


def test_the_check_costs_a_few_calls_and_no_budget_and_rounding_is_no_noise():
    def hill(x):
        calls.append(x)
        return 5 - abs(x - 6) + 1e-14 * len(calls)

    calls = []
    with warnings.catch_warnings(action="error"):
        best = tuner.maximize(hill, SPACE, budget=10)
    assert (best.point, best.within, best.half_width, best.spent) == ({"x": 6}, 0, 0, 10)
    assert len(calls) <= 10 + 7


def test_a_start_that_the_search_never_visits_may_fail():
    best = tuner.maximize(lambda x: 1 / (x - 4), SPACE, strategy="exhaustive", budget=3)
    assert best.point == {"x": 0}


@pytest.mark.filterwarnings("ignore:the code has a random generator")
@pytest.mark.parametrize("command", ["tune", "evaluate", "sweep", "compare"])
def test_an_evaluator_of_a_line_with_noise_of_its_own(command):
    options = LINE | {"evaluator": noisy_hill()}
    with pytest.warns(UserWarning, match="treated as noisy"):
        if command == "compare":
            output = studies.compare("paper", ["local"], repeats=1, **options).to_dict()
            assert output["references"][0]["kind"] == "simulated"
            return
        if command == "evaluate":
            output = studies.evaluate(
                "paper", s=4, c=1, evaluator=noisy_hill(), confidence=0.9999
            ).to_dict()
        elif command == "sweep":
            (output,) = studies.sweep("paper", {"demand.rate": [3]}, **options).to_dict()["rows"]
        else:
            output = studies.tune("paper", db="s.db", **options).to_dict()
    profit = output["metrics"]["profit"]
    assert output.get("guarantee", {}).get("kind") != "exact"
    assert (output["policy"]["s"], profit["half_width"] > 0.3) == (4, True)
    assert profit["mean"] == approx(0, abs=profit["half_width"])


@pytest.mark.parametrize("number", [np.array, np.float32, np.int64, Decimal])
def test_any_kind_of_number_is_a_value(number):
    assert tuner.maximize(lambda x: number(x), SPACE).value == 9
    assert studies.evaluate("paper", s=3, c=1, evaluator=lambda s: number(s), jobs=1).metrics == {
        "profit": 3
    }


@pytest.mark.parametrize("number", [np.int64, np.array])
def test_numpys_numbers_are_options(number):
    plain = studies.compare("paper", ["local"], repeats=2, budget=9, seed=1, db="s.db")
    options = {"repeats": number(2), "budget": number(9), "seed": number(1), "jobs": number(1)}
    assert studies.compare("paper", ["local"], **options, db="s.db").run == plain.run
    assert tuner.maximize(lambda x: x, SPACE, budget=number(30), seed=number(1)).value == 9


def test_noise_on_a_large_value_and_replications_that_would_be_ignored():
    hill = noisy_hill()
    with pytest.warns(UserWarning, match="treated as noisy"):
        assert tuner.maximize(lambda s: 1e10 + hill(s), {"s": (0, 9)}, budget=50).half_width > 0
    with pytest.warns(UserWarning, match="replications is ignored"):
        tuner.maximize(lambda x: x, SPACE, replications=50)
