"""A stored black box resumes, and an edited one meets no old result."""

import os
import signal
import subprocess
import sys
import threading
from itertools import permutations
from pathlib import Path

import pytest

import tuner

SCRIPT = """
import dataclasses, functools, os, signal
import numpy as np
import helper, tuner

SCALE, WORDS, TABLE = 1, {"a", "b", "c"}, np.arange(3)

@dataclasses.dataclass
class Model:
    peak: float = 0.3
    def off(self, x):
        return x - self.peak

@functools.cache
def square(x):
    return x**2

def make(weight):
    def function(x, y, rng, shift=0):
        import late
        with open("calls", "a") as log:
            if log.write(".") and log.tell() == 70 and os.path.exists("doomed"):
                os.kill(os.getpid(), signal.SIGKILL)
        extra = len(WORDS) + TABLE.sum() + helper.bonus() + helper.RATE + late.MORE + shift
        return -weight * square(MODEL.off(x)) - SCALE * y + 0.1 * x * rng.normal() + extra
    return function

MODEL = Model()
"""
RUN = """
tuner.storage.store.MAX_UNSAVED_SECONDS = 0
best = tuner.maximize(make(2), {"x": (0.0, 1.0), "y": (0, 99)}, budget=100, db=DB)
print(best, best.history.to_json(), best.to_dict()["reused"], sep="|")
"""
FILES = {
    "helper.py": "import deeper\nRATE = 1\ndef bonus():\n    return deeper.DEEP\n",
    "deeper.py": "DEEP = 1\n",
    "late.py": "MORE = 1\n",
}


def test_a_killed_run_resumes_to_the_same_answer():
    def finish(db, hash_seed, top=""):
        Path("mine.py").write_text(f"{top}DB = {db!r}{SCRIPT}{RUN}")
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.run(
            [sys.executable, "mine.py"], capture_output=True, text=True, env=environment
        )

    for name, text in (FILES | {"doomed": ""}).items():
        Path(name).write_text(text)
    assert finish("killed.db", "1").returncode == -signal.SIGKILL
    *resumed, reused = finish("killed.db", "2", "# A comment moves every line.\n").stdout.split("|")
    *whole, none = finish("whole.db", "3").stdout.split("|")
    assert (resumed, int(reused), int(none)) == (whole, 70 - 3 - 1, 0)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("# nothing", ""),
        ("0.1 * x", "0.2 * x"),
        ("= 1, {", "= 2, {"),
        ('"c"}', '"d"}'),
        ("arange(3)", "arange(3)[::-1]"),
        ("x - self.peak", "self.peak - x"),
        ("Model()", "Model(0.4)"),
        ("x**2", "x * x"),
        ("shift=0", "shift=0.0"),
        ("make(2)", "make(2.0)"),
        ("DEEP = 1", "DEEP = 1.0"),
        ("MORE = 1", "MORE = 1.0"),
        ("MODEL = ", "helper.RATE = 1.0; MODEL = "),
    ],
)
def test_an_edit_is_noticed_even_if_it_changes_no_value(monkeypatch, old, new):
    def reused(edit):
        for name, text in FILES.items():
            Path(name).write_text(edit(text))
            monkeypatch.delitem(sys.modules, name[:-3], raising=False)
        space = {"__name__": "__main__"}
        exec(edit(f"{SCRIPT}function = make(2)"), space)
        options = {"strategy": "random", "budget": 3, "db": "s.db"}
        best = tuner.maximize(space["function"], {"x": (0.0, 1.0), "y": (0, 9)}, **options)
        for name in FILES:
            del sys.modules[name[:-3]]
        return best.to_dict()["reused"]

    monkeypatch.syspath_prepend(Path.cwd())
    assert reused(lambda text: text) == 0
    assert reused(lambda text: text.replace(old, new)) == (0 if new else 3)


@pytest.mark.filterwarnings("ignore:the results stored")
def test_what_cannot_be_hashed_needs_a_name():
    def reused(scale, **options):
        lock = threading.Lock()

        def function(x):
            with lock:
                return scale * x

        return tuner.maximize(function, {"x": (0, 3)}, db="s.db", **options).to_dict()["reused"]

    with pytest.raises(tuner.InputError, match=r"lock, which is or holds a lock.*name="):
        reused(1)
    runs = [(1, "a"), (1, "a"), (1.0, "a"), (1, "b")]
    assert [reused(scale, name=name) for scale, name in runs] == [0, 4, 0, 0]


def test_results_follow_the_meaning_of_a_point_and_not_its_range():
    def reused(x, **options):
        return tuner.maximize(lambda x: x, {"x": x}, db="s.db", **options).to_dict()["reused"]

    ranges = [(0, 3), (0, 5), {"choices": [7, 8]}, {"choices": [8, 9]}]
    assert [reused(x) for x in ranges] == [0, 4, 0, 0]


def test_a_run_that_failed_goes_on_with_skip():
    def run(**options):
        return tuner.maximize(lambda x: 1 / (5 - x), {"x": (0, 9)}, db="s.db", **options)

    with pytest.raises(tuner.EvaluationError, match="x=5"):
        run()
    best = run(on_error="skip")
    assert (best.point, best.to_dict()["reused"], best.to_dict()["failed"]) == ({"x": 4}, 5, 1)
    with pytest.raises(tuner.EvaluationError, match="x=5 failed in a stored run: ZeroDivision"):
        run()


def queue(x):
    return {"value": x, "wait": float("nan") if x == 9 else x, "cost": None if x == 8 else x}


@pytest.mark.parametrize("order", list(permutations([(), ("wait",), ("wait", "cost")])))
def test_a_store_gives_what_a_fresh_one_does_whatever_its_old_targets(order):
    for names in order:
        options = {"targets": {name: {"max": 20} for name in names}, "on_error": "skip"}
        stored = tuner.maximize(queue, {"x": (0, 9)}, db="s.db", **options)
        fresh = tuner.maximize(queue, {"x": (0, 9)}, **options)
        assert stored.point == {"x": 9 - len(names)}
        assert stored.history.equals(fresh.history)
        again = tuner.maximize(queue, {"x": (0, 9)}, db="s.db", **options)
        assert again.to_dict()["reused"] == 10


def test_a_failure_under_an_old_target_does_not_stop_a_run_without_skip():
    tuner.maximize(queue, {"x": (0, 9)}, db="s.db", targets={"wait": {"max": 20}}, on_error="skip")
    best = tuner.maximize(queue, {"x": (0, 9)}, db="s.db")
    assert (best.point, best.to_dict()["reused"]) == ({"x": 9}, 9)
