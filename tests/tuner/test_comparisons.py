import numpy as np
import pytest

from tuner.compare.records import ComparisonRecord, MacroreplicationRecord, Reference
from tuner.compare.summary import summarise


def standings(regrets, studies=1):
    """Of strategies with these regrets by repeat, alike in every study as a shared seed may be."""
    results = [
        MacroreplicationRecord.model_construct(
            study=str(study), strategy=name, repeat=k, curve=[[0, x]], regret=x, seconds=1
        )
        for name, own in regrets.items()
        for k, x in enumerate(own)
        for study in range(studies)
    ]
    references = [Reference.model_construct(study=str(k), tolerance=0) for k in range(studies)]
    sizes = {"repeats": results[-1].repeat + 1, "budget": 1, "confidence": 0.95}
    contest = ComparisonRecord.model_construct(results=results, references=references, **sizes)
    return summarise(contest)[-len(regrets) :]


@pytest.mark.parametrize("studies", [1, 3])
def test_equal_strategies_are_told_apart_no_more_often_than_stated(studies):
    rng, names, calls = np.random.default_rng(0), "abcdefghijklmnopqrstuvwxyz", []
    for _ in range(8):
        rows = standings({name: rng.exponential(size=5) for name in names}, studies)
        calls += [1 - len(row.too_close["regret"]) / (len(names) - 1) for row in rows]
    assert 0 < np.mean(calls) <= 0.05


def test_the_area_under_a_curve():
    run = MacroreplicationRecord.model_construct(curve=[[0, 10], [2, 4], [7, 0]])
    assert run.area(10) == (2 * 10 + 5 * 4) / 10


def test_the_bootstrap_intervals_cover_at_their_stated_rate():
    rng = np.random.default_rng(0)
    regrets = [standings({"x": rng.normal(10, 1, 10)})[0].regret for _ in range(200)]
    assert 0.9 <= np.mean([regret.low <= 10 <= regret.high for regret in regrets]) < 1


def test_intervals_that_do_not_meet_are_never_too_close_to_call():
    rng, apart = np.random.default_rng(0), 0
    for _ in range(60):
        a, b = standings({"a": rng.exponential(0.01, 6), "b": rng.exponential(size=6) ** 2})
        if a.regret.high < b.regret.low:
            apart += 1
            assert not a.too_close["regret"]
    assert apart
