"""A black box gets its values as they were listed, and numbers of any size are right or refused."""

import math
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import tuner

SQUARE = {"s": (0, 9), "S": (0, 9)}


def received(variable, **options):
    """The text of each value that the function is given."""
    seen = set()

    def function(x):
        seen.add(repr(x))
        return 0

    tuner.maximize(function, {"x": variable}, strategy="exhaustive", **options)
    return seen


@pytest.mark.parametrize(
    "where",
    [
        lambda s, S: (s <= S, s + S <= 12),
        lambda s, S: [s <= S, np.int64(s + S) <= 12],
        lambda s, S: np.array([s - S, s + S]) <= [0, 12],
        lambda s, S: (x <= 0 for x in (s - S, s + S - 12)),
        lambda s, S: (s <= S) * (s + S <= 12),
        lambda s, S: True if s <= S <= 12 - s else None,
    ],
)
def test_where_may_give_several_conditions(where):
    best = tuner.maximize(lambda s, S: 2 * s + S, SQUARE, where=where)
    assert best.point == {"s": 6, "S": 6}


@pytest.mark.parametrize(
    "where",
    [
        lambda s: s - 8,
        lambda s: s / 10,
        lambda s: math.nan,
        lambda s, S: (s - 8, S - 8),
        lambda s: "False",
        lambda s: {"enough": s > 8},
        lambda s: [],
        lambda s: lambda: s > 8,
    ],
)
def test_where_that_says_neither_yes_nor_no_is_refused(where):
    with pytest.raises(tuner.InputError, match="True or False"):
        tuner.maximize(lambda s, S: s, SQUARE, where=where)


@pytest.mark.parametrize(
    "choices",
    [
        [1, 4, 0.5, 1.0],
        [0, False, 0.0, -0.0],
        [2, math.nan, 1],
        [2**53 + 1, 2**53],
        [np.datetime64(1, "ns"), np.datetime64(2, "ns")],
    ],
)
def test_every_choice_arrives_as_it_was_listed(choices):
    assert received({"choices": choices}) == set(map(repr, choices))


def test_equal_choices_are_told_apart_in_the_start_and_the_answer():
    space = {"x": {"choices": [1, 4, 0.5, 1.0]}}
    assert (
        repr(tuner.maximize(lambda x: 0, space, start=[1.0], strategy="local").point["x"]) == "1.0"
    )
    best = tuner.maximize(lambda x: x == 1 and isinstance(x, float), space)
    assert repr(best.point["x"]) == repr(best.to_dict()["point"]["x"]) == "1.0"
    assert list(map(repr, best.history.x)) == ["0.5", "1", "1.0", "4"]


def test_booleans_stay_booleans():
    for variable in ((False, True), [True, False], {"low": False, "high": True}):
        assert received(variable) == {"False", "True"}
    assert received(True) == {"True"}


@dataclass
class Plan:
    jobs: list


@pytest.mark.parametrize(
    ("wrap", "unwrap"),
    [
        (list, lambda x: x),
        (lambda jobs: {"jobs": jobs}, lambda x: x["jobs"]),
        (lambda jobs: ("a", [jobs]), lambda x: x[1][0]),
        (Plan, lambda x: x.jobs),
    ],
)
def test_a_function_cannot_spoil_a_choice(wrap, unwrap):
    choices = [wrap([1, 2]), wrap([3, 9]), wrap([5, 4])]
    best = tuner.maximize(
        lambda x: unwrap(x).pop(), {"x": {"choices": choices}}, where=lambda x: unwrap(x).pop() > 2
    )
    assert (best.value, best.within) == (9, 0)
    assert best.point["x"] is choices[1]
    assert list(map(unwrap, choices)) == [[1, 2], [3, 9], [5, 4]]


def test_an_object_among_the_choices_keeps_its_identity():
    worth = {object(): 1, object(): 2}
    space = {"x": {"choices": [[key] for key in worth]}}
    assert tuner.maximize(lambda x: worth[x[0]], space).value == 2


@pytest.mark.parametrize("strategy", ["auto", "local", "exhaustive", "random", "pruned", "kn"])
@pytest.mark.parametrize("unit", [1, 0.125])
def test_a_small_term_beside_a_large_one_counts(strategy, unit):
    def value(done, spare):
        return 10**10 * done + unit * spare

    best = tuner.maximize(value, {"done": (995, 1000), "spare": (0, 5)}, strategy=strategy)
    assert best.point == {"done": 1000, "spare": 5}


@pytest.mark.parametrize("scale", [2.0**100, 1e100, 1e120, 1e305])
def test_a_vast_value_is_neither_a_miss_nor_a_failure(scale):
    def cost(x):
        return {"value": scale * (1 + abs(x - 3)), "x": x}

    best = tuner.minimize(cost, {"x": (0, 9)}, targets={"x": {"min": 3}})
    assert (best.point, best.value, best.feasible) == ({"x": 3}, scale, True)
    assert best.history.feasible.tolist() == (best.history.x >= 3).tolist()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_largest_float_can_be_a_penalty():
    def cost(x, rng):
        return sys.float_info.max if x > 5 else abs(x - 3) + 0.01 * rng.normal()

    best = tuner.minimize(cost, {"x": (0, 9)}, budget=300)
    assert (best.point, best.within) == ({"x": 3}, 0)
    best.report("penalty.html")
    highest = tuner.maximize(lambda x: sys.float_info.max / x, {"x": (1, 3)})
    highest.report("highest.html")
    assert "1.8e+308" in Path("highest.html").read_text()


def test_no_bound_is_claimed_on_vast_noisy_values():
    with pytest.warns(UserWarning, match="divide them"):
        best = tuner.maximize(lambda x, rng: 1e95 * (x + rng.random()), {"x": (0, 3)}, budget=200)
    assert best.within is None


@pytest.mark.parametrize("ends", [(2**53, 2**53 + 3), 2**60 + 1, (-(10**400), 0), (0.0, 10**400)])
def test_a_range_that_floats_cannot_hold_is_refused(ends):
    with pytest.raises(tuner.InputError, match=r"2\*\*53|finite"):
        received(ends)


def test_large_and_small_ranges_keep_their_steps():
    assert received((2**53 - 2, 2**53)) == {repr(2**53 - k) for k in range(3)}
    assert received((0, 10**10 + 1, 10**10)) == {"0", "10000000000", "10000000001"}
    assert received((1e15, 1e15 + 3, 1.0)) == {repr(1e15 + k) for k in range(4)}
    assert received((0.0, 2e-300, 1e-300)) == {"0.0", "1e-300", "2e-300"}


def test_integer_values_that_tie_only_as_floats_are_refused():
    with pytest.raises(tuner.InputError, match=r"beyond 2\*\*53"):
        tuner.maximize(lambda x: 2**60 + x, {"x": (0, 9)})
    assert tuner.minimize(lambda x: sys.maxsize if x < 4 else x, {"x": (0, 9)}).value == 4
    assert tuner.maximize(lambda x: 2.0**60, {"x": (0, 9)}).value == 2**60


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("low", "high"), [(1e-300, 1.0), (1e-200, 1e200), (5e-324, 1e308)])
def test_a_log_range_may_span_all_floats(low, high):
    best = tuner.minimize(
        lambda x: abs(math.log10(x) + 123.4), {"x": {"low": low, "high": high, "log": True}}
    )
    assert best.value == approx(0, abs=1e-3)
    best.figures()


@pytest.mark.parametrize(
    ("output", "most"),
    [
        (lambda x: 1e-15 * (x - 4), 0),
        (lambda x: 10**14 + x, 10**14 + 4),
        (lambda x: 0.1 + x / 20, 0.3),
    ],
)
def test_a_limit_is_kept_on_any_scale(output, most):
    best = tuner.maximize(
        lambda x: {"value": x, "y": output(x)}, {"x": (0, 9)}, targets={"y": {"max": most}}
    )
    assert (best.point, best.targets) == ({"x": 4}, {"y": "met"})
