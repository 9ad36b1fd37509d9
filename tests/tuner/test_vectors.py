import math

import numpy as np
import pytest
from pytest import approx

import tuner

SHARES = {"low": 0.0, "high": 1.0, "size": 4, "total": 1}
WEIGHTS = np.array([4.0, 3.0, 2.0, 1.0])


@pytest.mark.parametrize("strategy", ["auto", "local", "random", "optuna"])
def test_a_total_is_never_exceeded(strategy):
    def utility(x, k):
        assert (x.shape, x.dtype) == ((4,), float)
        assert x.min() >= 0 and x.sum() <= 1
        return WEIGHTS @ np.sqrt(x) - abs(k - 2)

    best = tuner.maximize(utility, {"x": SHARES, "k": (0, 3)}, strategy=strategy, budget=130)
    assert best.value == utility(**best.point)
    if strategy == "auto":  # by Cauchy and Schwarz
        assert best.value == approx(np.linalg.norm(WEIGHTS), rel=0.01)


def test_an_optimum_that_leaves_some_of_the_total():
    best = tuner.minimize(lambda x, rng: ((x - 0.1) ** 2).sum(), {"x": SHARES}, budget=120)
    assert best.point["x"] == approx(0.1, abs=0.03)


def test_whole_numbers_against_brute_force():
    space = {"x": {"low": 1, "high": 6, "size": 3, "total": 9}}

    def value(x):
        assert x.dtype.kind == "i"
        return float(np.prod(x + np.arange(3)))

    best = tuner.maximize(value, space, where=lambda x: x[0] <= 3)
    grid = np.indices((3, 6, 6)).reshape(3, -1).T + 1
    assert best.value == max(value(x) for x in grid if x.sum() <= 9)
    assert (best.within, list(best.history)[:3]) == (0, ["x[0]", "x[1]", "x[2]"])
    best.report("report.html")
    again = tuner.maximize(value, space, where=lambda x: x[0] <= 3, history=best)
    assert again.spent == 0


@pytest.mark.parametrize("start", [{"x": [0.1, 0.2, 0.3, 0.4]}, ([0.1, 0.2, 0.3, 0.4],)])
def test_a_start_is_an_array(start):
    best = tuner.maximize(lambda x: x[0], {"x": SHARES}, start=start, budget=1)
    assert best.point["x"] == approx([0.1, 0.2, 0.3, 0.4])


@pytest.mark.parametrize(
    ("vector", "start", "cause"),
    [
        ({"low": 0.3}, None, "lows alone sum to 1.2"),
        ({"size": 0}, None, "size of x must be a whole number"),
        ({"total": "1"}, None, "must be a finite number"),
        ({"sise": 3}, None, "did you mean 'size'"),
        ({}, {"x": [0.5] * 4}, "more than its total"),
        ({}, {"x": [0.1] * 3}, "has 4 elements, not 3"),
    ],
)
def test_what_cannot_be_used_is_named(vector, start, cause):
    with pytest.raises(tuner.InputError, match=cause):
        tuner.maximize(lambda x: x[0], {"x": SHARES | vector}, start=start)


def test_where_sees_only_vectors_within_their_total():
    space = {"v": {"low": 0, "high": 5, "size": 3, "total": 4}}
    best = tuner.maximize(
        lambda v, rng: v @ [3, 2, 1], space, where=lambda v: math.sqrt(4 - v.sum()) >= 1, budget=200
    )
    assert (best.point["v"].tolist(), best.within) == ([3, 0, 0], 0)


def test_choices_keep_their_types():
    choices = [1, "a", (2, 3)]
    for trial in tuner.Optimizer({"v": {"choices": choices, "size": 2}}).ask(9):
        assert all(any(own is choice for choice in choices) for own in trial.point["v"])
