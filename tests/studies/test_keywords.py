"""The keywords that the public calls write out for editors agree with the declared options."""

import inspect
import sqlite3
from contextlib import closing

import pytest

import studies
from studies.commands.compare import UNUSED as UNUSED_BY_COMPARE
from studies.commands.evaluate import UNUSED as UNUSED_BY_EVALUATE
from studies.definition.options import option_names
from studies.measured.reading import Reading
from tuner import InputError

DECLARED = {
    "tune": option_names(),
    "sweep": option_names(),
    "evaluate": [name for name in option_names() if name not in UNUSED_BY_EVALUATE],
    "compare": [name for name in option_names() if name not in UNUSED_BY_COMPARE],
    "fit": [option.name for option in Reading.declared()],
}
ARGUMENTS = {
    "tune": ["paper"],
    "sweep": ["paper", {"demand.rate": [3]}],
    "evaluate": ["paper"],
    "compare": ["paper"],
    "fit": ["times.csv"],
}


def written_options(call):
    """The keyword-only parameters of a call, but for `repeats`, which is no declared option."""
    parameters = inspect.signature(getattr(studies, call)).parameters.values()
    keywords = [parameter for parameter in parameters if parameter.kind == parameter.KEYWORD_ONLY]
    return [keyword for keyword in keywords if keyword.name != "repeats"]


@pytest.mark.parametrize("call", DECLARED)
def test_the_written_keywords_are_the_declared_options(call):
    assert [keyword.name for keyword in written_options(call)] == DECLARED[call]


@pytest.mark.parametrize("call", DECLARED)
def test_each_keyword_has_a_type_and_is_none_unless_given(call):
    for keyword in written_options(call):
        assert keyword.default is None, keyword.name
        assert keyword.annotation is not keyword.empty, keyword.name


@pytest.mark.parametrize("call", DECLARED)
def test_the_docstring_describes_each_parameter(call):
    function = getattr(studies, call)
    for name in inspect.signature(function).parameters:
        assert f"\n    {name}: " in inspect.getdoc(function)


@pytest.mark.parametrize("call", DECLARED)
def test_a_misspelt_keyword_gets_the_nearest_written_one(call):
    with pytest.raises(InputError, match=r"unknown option 'sheed'; did you mean '(seed|sheet)'"):
        getattr(studies, call)(*ARGUMENTS[call], sheed=1)


def test_the_repeat_command_has_only_the_given_keywords_in_their_order(tmp_path):
    db = tmp_path / "studies.db"
    studies.tune("paper", seed=0, warmup=None, confidence=0.9, db=db)
    with closing(sqlite3.connect(db)) as connection:
        (inputs,) = connection.execute("SELECT inputs FROM details").fetchone()
    assert '"tuner tune paper --seed 0 --confidence 0.9"' in inputs
