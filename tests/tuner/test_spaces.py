import warnings

import numpy as np
import pytest

import studies
import tuner
from tuner.strategies import BUILT_IN


@pytest.mark.parametrize("given", [[16, 32, 64], [0.1, 0.2, 0.5], [-1, 0, 1]])
def test_a_list_that_may_be_three_values_gets_a_warning(given):
    with pytest.warns(UserWarning, match="low, high and step.*choices"):
        assert tuner.maximize(lambda x: x, {"x": given}).point["x"] == given[1]


@pytest.mark.parametrize("given", [[1, 2, 4, 8], [64, 32, 16], ["a", "b"], {1, 2}, np.arange(3)])
def test_any_other_list_of_values_is_refused_with_the_way_out(given):
    with pytest.raises(tuner.InputError, match="choices"):
        tuner.maximize(lambda x: 0, {"x": given})


def test_ranges_keep_their_meaning():
    with warnings.catch_warnings(action="error"):
        for given, size in (
            ((16, 32, 64), 2),
            ([0, 10, 2], 6),
            ([0, 10], 11),
            (range(0, 30, 10), 3),
        ):
            assert tuner.maximize(lambda x: x, {"x": given}).spent == size


def test_a_policys_list_gets_the_warning_too():
    with pytest.warns(UserWarning, match="sweep"):
        studies.tune("paper", s=[8, 12, 16])


@pytest.mark.parametrize("strategy", [x for x in BUILT_IN if x != "decomposition"])
def test_every_strategy_finds_the_best_choice(strategy):
    def model(size, kind):
        seen.add((size, kind))
        return size + {"a": 0, None: 1, (1, 2): 2}[kind]

    seen, space = (
        set(),
        {"size": {"choices": [64, 16, 32]}, "kind": {"choices": ["a", None, (1, 2)]}},
    )
    best = tuner.maximize(model, space, strategy=strategy, start={"size": 32, "kind": None})
    assert (best.point, best.value) == ({"size": 64, "kind": (1, 2)}, 66)
    assert {size for size, _ in seen} <= {16, 32, 64}


@pytest.mark.parametrize("choices", [[], "abc", 3])
def test_bad_choices(choices):
    with pytest.raises(tuner.InputError, match="choices"):
        tuner.maximize(lambda x: 0, {"x": {"choices": choices}})


def test_a_fault_names_the_choice():
    with pytest.raises(tuner.EvaluationError, match="x='b'"):
        tuner.maximize(lambda x: {"a": 1}[x], {"x": {"choices": ["a", "b"]}})
