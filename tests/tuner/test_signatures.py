"""The keywords that `maximize` and `minimize` write out agree with the declared options."""

import inspect
from typing import get_type_hints

import pytest

import tuner
from tuner.blackbox import optimize
from tuner.settings import Settings

GROUPS = (Settings, optimize.RunOptions)
DEFAULTS = {option.name: option.default for group in GROUPS for option in group.declared()}

pytestmark = pytest.mark.parametrize("optimizer", [tuner.maximize, tuner.minimize])


def written_keywords(optimizer):
    written = inspect.unwrap(optimizer)
    assert "__signature__" not in vars(written)  # which an editor would not see
    _, _, *keywords = inspect.signature(written).parameters.values()
    return keywords


def test_the_keywords_have_the_declared_names_order_and_defaults(optimizer):
    keywords = written_keywords(optimizer)
    assert [(keyword.name, keyword.default) for keyword in keywords] == list(DEFAULTS.items())
    assert all(keyword.kind == keyword.KEYWORD_ONLY for keyword in keywords)


def test_the_keywords_have_the_declared_types(optimizer):
    written = get_type_hints(optimizer)
    for group in GROUPS:
        for name, declared in get_type_hints(group).items():
            assert written[name] == declared


def test_each_keyword_is_described(optimizer):
    for name in DEFAULTS:
        assert f"\n    {name}: " in inspect.getdoc(optimizer)


def test_each_keyword_is_passed_on(optimizer, monkeypatch):
    monkeypatch.setattr(optimize, "_optimize", lambda direction, function, space, options: options)
    given = {name: object() for name in DEFAULTS}
    assert optimizer(abs, {}, **given) == given


@pytest.mark.parametrize("keyword", ["budgte", "n_trials"])
def test_an_unknown_keyword_gets_a_suggestion(optimizer, keyword):
    with pytest.raises(TypeError, match=f"unknown keyword '{keyword}'; did you mean 'budget'"):
        optimizer(lambda x: x, {"x": (0, 3)}, **{keyword: 5})
