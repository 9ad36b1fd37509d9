"""Answers of a user's code that could be meant in two ways."""

import pytest

import tuner


def test_a_whole_number_from_where_is_read_by_its_truth_with_a_warning():
    with pytest.warns(UserWarning, match="read as True"):
        best = tuner.minimize(lambda n: n, {"n": (0, 9)}, where=lambda n: n % 3)
    assert best.point == {"n": 1}


def test_a_better_point_that_misses_a_limit_of_zero_by_rounding_is_mentioned():
    def function(a):
        return {"value": a, "over": a * 0.1 - 0.3}

    with pytest.warns(UserWarning, match="misses the limit of 0 on over"):
        tuner.maximize(function, {"a": (0, 5)}, targets={"over": {"max": 0}})
    assert tuner.maximize(function, {"a": (0, 5)}, targets={"over": {"max": 1e-12}}).point["a"] == 3
