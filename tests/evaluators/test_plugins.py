import importlib
import shutil
from pathlib import Path

import numpy as np
import pytest
from lines import pair, profit
from pytest import approx

import evaluators
import studies
from evaluators import simpy_model
from evaluators.testing import check_evaluator
from tuner.usercode import sources


@pytest.mark.parametrize("name", ["Analytic", "Compiled", "SimPy"])
def test_the_built_in_evaluators_keep_the_contract(name):
    check_evaluator(getattr(evaluators, name))


def test_the_contract_catches_faults():
    check_evaluator(lambda s, rng: s + rng.normal())
    with pytest.raises(AssertionError, match="one seed"):
        check_evaluator(lambda s, rng: s + np.random.default_rng().normal())
    with pytest.raises(AssertionError, match="same result"):
        check_evaluator(lambda s, rng: s)
    with pytest.raises(AssertionError, match="no share"):
        check_evaluator(lambda s: {"profit": 1, "fill_rate": 90})


def test_a_plain_function_may_leave_the_profit_to_the_formula():
    def model(s, c):
        return {"throughput": 3, "backlog": 0.5, "late_rate": 0.1}

    output = studies.evaluate("paper", s=2, c=1, evaluator=model, jobs=1)
    assert output.metrics["profit"] == approx(300 - 8 * 2.5 - 8 * 0.5 - 1)


def test_a_copy_of_the_simpy_model_is_a_plugin_in_worker_processes(run):
    shutil.copy(simpy_model.__file__, "my_model.py")
    text = "evaluate paper --s 9 --c 4 --customers 500 --jobs 2 --json --evaluator"
    ours, copy = (run(text, name).json["metrics"] for name in ("simpy", "my_model.py:SimPy"))
    assert copy == ours


def test_an_edited_plugin_never_meets_its_old_results(run):
    text = "tune paper --s 1:4 --c 1 --evaluator mine.py:model --jobs 2 --json"
    for peak in (2, 3):
        Path("mine.py").write_text(f"def model(s):\n    return -abs(s - {peak})\n")
        output = run(text).json
        assert (pair(output), profit(output), output["reused"]) == ((peak, 1), 0, 0)
    assert run(text).json["reused"] == 4


def test_a_function_edited_in_a_notebook_never_meets_its_old_results():
    for peak in (2, 3):
        options = {"s": (1, 4), "c": 1, "db": "s.db", "jobs": 1}
        result = studies.tune("paper", evaluator=lambda s, at=peak: -abs(s - at), **options)
        assert result.policy["s"] == peak


@pytest.mark.filterwarnings("ignore:the results stored")
@pytest.mark.parametrize("jobs", [1, 2])
def test_an_edited_helper_is_loaded_anew_in_a_long_lived_process(jobs):
    Path("mine.py").write_text(f"from k{jobs} import AT\ndef model(s):\n    return -abs(s - AT)\n")
    for peak in (2, 13):
        Path(f"k{jobs}.py").write_text(f"AT = {peak}")
        options = {"s": (1, 14), "c": 1, "db": "s.db", "jobs": jobs}
        assert studies.tune("paper", evaluator="mine.py:model", **options).policy["s"] == peak


def test_a_function_older_than_its_file_leaves_nothing_for_the_new_one(monkeypatch):
    def best():
        options = {"s": (1, 14), "c": 1, "db": "s.db", "jobs": 1}
        return studies.tune("paper", evaluator=module.model, **options).policy["s"]

    monkeypatch.syspath_prepend(".")
    Path("older.py").write_text("def model(s):\n    return -abs(s - 2)\n")
    module = importlib.import_module("older")
    Path("older.py").write_text("def model(s):\n    return -abs(s - 13)\n")
    assert best() == 2
    importlib.reload(module)
    assert best() == 13


def test_other_code_than_the_parents_is_refused():
    with pytest.raises(ImportError, match="not the same"):
        sources.refresh((("lines", "another digest"),))


def test_a_fault_names_its_line_and_a_claim_its_source(run):
    source = "import tuner\ndef wrong(s):\n    return {}[s]\n"
    source += "def bold(p, rng):\n    yield [p.start]\n    return tuner.Recommendation(p.start, 0)"
    Path("mine.py").write_text(source)
    assert "(mine.py, line 3)" in run("tune paper --evaluator mine.py:wrong --jobs 1").err
    assert "was not checked" in " ".join(run("tune paper --strategy mine.py:bold").out.split())


@pytest.mark.parametrize("source", ["raise ValueError('no')", "model = 3", "def model(x): 0", ""])
def test_a_plugin_that_cannot_be_used_is_bad_input(run, source):
    Path("mine.py").write_text(source)
    ended = run("tune paper --evaluator mine.py:model")
    assert (ended.status, "evaluator" in ended.err) == (2, True)
