"""The work between two calls keeps to the budget, however many variables there are."""

import time
import tracemalloc

import pytest

import tuner
from tuner.space import Space


def cube(count):
    return {f"x{k}": (0, 10) for k in range(count)}


def bowl(**x):
    return sum((value - 5) ** 2 for value in x.values())


def noisy_bowl(rng, **x):
    return bowl(**x) + rng.normal()


def test_a_climb_ends_with_its_budget(monkeypatch):
    def counted(space):
        for move in moves(space):
            walked.append(move)
            yield move

    walked = []
    moves = Space.moves
    monkeypatch.setattr(Space, "moves", counted)
    assert tuner.minimize(bowl, cube(15), strategy="local", budget=120).capped
    assert 0 < len(walked) <= 120  # of 450


@pytest.mark.parametrize("strategy", ["local", "random"])
def test_a_timeout_is_kept(strategy):
    began = time.process_time()
    best = tuner.minimize(bowl, cube(100), strategy=strategy, budget=10**6, timeout=0.3)
    assert best.capped
    assert time.process_time() - began < 3


@pytest.mark.parametrize("strategy", ["race", "local", "exhaustive"])
def test_a_small_budget_needs_little_memory(strategy):
    tracemalloc.start()
    try:
        tuner.minimize(noisy_bowl, cube(200), strategy=strategy, budget=2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100e6


def test_too_many_variables_are_refused():
    with pytest.raises(tuner.InputError, match="at most 1,000 variables"):
        tuner.minimize(bowl, cube(1001))
    with pytest.raises(tuner.InputError, match="pruned takes at most"):
        tuner.minimize(bowl, cube(30), strategy="pruned", budget=10)
