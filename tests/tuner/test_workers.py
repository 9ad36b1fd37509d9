"""A worker sees what the caller sees, or the caller does the work and says why."""

import importlib
import os
import signal
import subprocess
import sys
import threading
import time
import types
import warnings
from itertools import count
from pathlib import Path

import numpy as np
import psutil
import pytest

import studies
import tuner
from benchmarks.support.timing import TUNER
from tuner.engine.runner import FIRST_POST_REPLICATION
from tuner.run.clock import TimeIsUpError

SPACE = {"x": (0, 9)}
MODULE = """
import enum, functools, numpy, os, threading
from dataclasses import dataclass, field

AIM, TABLE, LOCK, MISSING = 2, {"aim": 2}, threading.Lock(), object()
MIXED, WHOLE = {"aim": 2, "lock": LOCK}, numpy.zeros(4)
VIEW = WHOLE[1::2]
IMPORTED_WITH = os.environ.get("LINE_TUNER_AIM", "2")

class Kind(enum.Enum):
    ONE = 1

@dataclass
class Config:
    sizes: list = field(default_factory=list)
    aim = 2

    @property
    def doubled(self):
        return 2 * self.aim

def logged(function):
    @functools.wraps(function)
    def wrapper(*arguments):
        return function(*arguments)
    return wrapper

@logged
def default(aim=2, unused=MISSING):
    assert unused is MISSING and Kind(1) is Kind.ONE
    return aim

@functools.cache
def cached():
    return AIM

def helper():
    return 2

def imported_late():
    import SECOND
    return SECOND.AIM

def score(x):
    with LOCK, open("pids", "a") as pids:
        print(os.getpid(), file=pids)
    return -abs(x - int(EXPRESSION))

def model(s):
    return score(s)
"""
numbers = count()


@pytest.fixture
def make(monkeypatch):
    """A fresh module of the user's, with a second one beside it."""
    monkeypatch.syspath_prepend(Path.cwd())

    def make(expression):
        name, second = (f"users_{next(numbers)}" for _ in range(2))
        source = MODULE.replace("EXPRESSION", expression).replace("SECOND", second)
        Path(f"{name}.py").write_text(source)
        Path(f"{second}.py").write_text("AIM = 2")
        Path("aim").write_text("2")
        importlib.invalidate_caches()
        module = importlib.import_module(name)
        module.second = importlib.import_module(second)
        return module

    return make


def elsewhere(module, patch):
    Path("other").mkdir()
    patch.chdir("other")
    Path("aim").write_text("7")


def edited(module, reload):
    path = Path(module.__file__)
    path.write_text(path.read_text().replace("    return 2\n", "    return 7 \n"))
    if reload:
        importlib.reload(module)


CHANGES = {
    "AIM": lambda m, _: setattr(m, "AIM", 7),
    "TABLE['aim']": lambda m, _: m.TABLE.update(aim=7),
    "MIXED['aim']": lambda m, _: m.MIXED.update(aim=7),
    "WHOLE.fill(AIM) or VIEW[1]": lambda m, _: setattr(m, "AIM", 7),
    "globals().get('AIM', 7)": lambda m, _: delattr(m, "AIM"),
    "Config().doubled / 2": lambda m, _: setattr(m.Config, "aim", 7),
    "default()": lambda m, _: setattr(m.default.__wrapped__, "__defaults__", (7, m.MISSING)),
    "cached()": lambda m, _: (setattr(m, "AIM", 7), m.cached.cache_clear()),
    "helper()": lambda m, _: setattr(m, "helper", lambda: 7),
    "helper() + 0": lambda m, _: edited(m, reload=True),
    "imported_late()": lambda m, _: setattr(m.second, "AIM", 7),
    "open('aim').read()": elsewhere,
    "os.getenv('LINE_TUNER_AIM', 2)": lambda _, patch: patch.setenv("LINE_TUNER_AIM", "7"),
}


def best_in_workers(function):
    Path("pids").write_text("")
    with warnings.catch_warnings(action="error", category=UserWarning):
        best = tuner.maximize(function, SPACE, jobs=2)
    pids = Path("pids").read_text().split()
    assert pids.count(str(os.getpid())) <= 5 < len(pids) - 10  # only checks run here
    return best.point["x"]


@pytest.mark.parametrize("expression", CHANGES)
def test_a_change_in_the_caller_reaches_the_workers_and_the_store(make, monkeypatch, expression):
    def stored():
        options = {"s": (1, 9), "c": 1, "db": store, "jobs": 2}
        return studies.tune("paper", evaluator=module.model, **options).to_dict()

    module, store = make(expression), Path("s.db").resolve()
    assert best_in_workers(module.score) == stored()["policy"]["s"] == 2
    assert stored()["reused"] == 9
    CHANGES[expression](module, monkeypatch)
    assert best_in_workers(module.score) == 7
    with warnings.catch_warnings(action="ignore"):
        changed = stored()
    assert (changed["policy"]["s"], changed["reused"], stored()["reused"]) == (7, 0, 9)


def test_what_was_not_imported_again_stays_as_the_caller_has_it(make, monkeypatch):
    module = make("helper() + int(IMPORTED_WITH)")
    edited(module, reload=False)
    monkeypatch.setenv("LINE_TUNER_AIM", "0")
    assert best_in_workers(module.score) == 4


def test_a_change_that_shows_at_one_new_point_meets_no_old_result(make):
    module = make("x - (x != 2) - 2 * (x not in TABLE)")
    for aim in (2, 7):
        module.TABLE = {aim: 0}
        frame = studies.tune("paper", evaluator=module.model, s=(1, 9), c=1, db="s.db").to_frame()
        assert frame["profit"].tolist() == [module.model(s) for s in range(1, 10)]


def test_large_state_and_a_count_of_calls(make):
    module = make("TABLE.append(0) or AIM[7]")
    module.AIM, module.TABLE = np.arange(10**6), []
    assert best_in_workers(module.score) == 7
    options = {"evaluator": module.model, "s": (1, 9), "c": 1, "db": "s.db", "jobs": 1}
    assert [studies.tune("paper", **options).to_dict()["reused"] for _ in range(2)] == [0, 9]


def test_what_no_snapshot_holds_is_noticed():
    with np.errstate(over="ignore"), pytest.warns(UserWarning, match="another result in a worker"):
        best = tuner.maximize(lambda x: x if np.geterr()["over"] == "ignore" else -x, SPACE, jobs=2)
    assert (best.point, best.within) == ({"x": 9}, 0)


def test_and_so_is_one_that_shows_only_away_from_the_start():
    def hill(x):
        return x if x < 8 or np.geterr()["over"] == "ignore" else -x

    with np.errstate(over="ignore"), pytest.warns(UserWarning, match="try jobs=1"):
        assert tuner.maximize(hill, SPACE, jobs=2).within is None


def test_ctrl_c_while_the_workers_start_is_quiet():
    Path("mine.py").write_text("import time\ndef model(s):\n    time.sleep(0.1)\n    return s")
    words = [*TUNER, "tune", "paper", "--evaluator=mine.py:model", "--jobs=2"]
    process = subprocess.Popen(
        words, stderr=subprocess.PIPE, stdout=subprocess.PIPE, process_group=0
    )
    while len(psutil.Process(process.pid).children()) < 4:  # two trackers and two workers
        time.sleep(0.01)
    time.sleep(0.1)
    os.killpg(process.pid, signal.SIGINT)
    assert (process.communicate(timeout=60)[1], process.returncode) == (b"", 130)


def test_code_that_cannot_travel_runs_here_and_says_why(monkeypatch):
    lock, nowhere = threading.Lock(), types.ModuleType("nowhere")
    monkeypatch.setitem(sys.modules, "nowhere", nowhere)
    exec("def model(s): return s", vars(nowhere))
    for model, cause in ((lambda s: lock and s, "pickled"), (nowhere.model, "nowhere")):
        with pytest.warns(UserWarning, match=f"{cause}.*jobs=1"):
            result = studies.tune("paper", evaluator=model, s=(1, 4), c=1, jobs=2)
        assert result.policy["s"] == 4


def test_threads_that_tune_with_different_numbers_of_workers():
    def tune(jobs):
        for aim in range(3):
            best = tuner.maximize(lambda x, aim=aim: -abs(x - aim - jobs), SPACE, jobs=jobs)
            answers[jobs].append(best.point["x"])

    answers = {2: [], 3: []}
    threads = [threading.Thread(target=tune, args=[jobs], daemon=True) for jobs in answers]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(120)
    assert answers == {2: [2, 3, 4], 3: [3, 4, 5]}


def test_a_second_run_meets_the_same_workers():
    def workers():
        Path("pids").write_text("")
        tuner.maximize(note, {"x": (0, 39)}, jobs=2)
        return set(Path("pids").read_text().split()) - {str(os.getpid())}

    def note(x):
        with Path("pids").open("a") as pids:
            print(os.getpid(), file=pids)
        return x

    assert workers() & workers()


def test_no_file_in_the_working_folder_is_run_as_a_library():
    for name in ("queue", "random", "signal", "threading"):
        Path(f"{name}.py").write_text("open('ran', 'w')")
    Path("mine.py").write_text("def model(s):\n    return s")
    script = Path(sys.executable).with_name("tuner")
    text = "tune paper --evaluator mine.py:model --s 1:4 --c 1 --jobs 2"
    ended = subprocess.run([script, *text.split()], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr, Path("ran").exists()) == (0, "", False)


def test_workers_end_quietly_with_a_parent_whose_id_never_changes():
    Path("mine.py").write_text(
        "import os, time\ndef model(s):\n    os.getppid = lambda id=os.getppid(): id\n"
        "    time.sleep(0.05)\n    if s == 20:\n        os.kill(os.getppid(), 9)\n    return s"
    )
    text = "tune paper --evaluator mine.py:model --s 1:99 --c 1 --jobs 2"
    # The pipes close only when the workers and their trackers have gone.
    ended = subprocess.run([*TUNER, *text.split()], capture_output=True, text=True, timeout=60)
    assert (ended.returncode, ended.stderr) == (-9, "")


def test_work_that_was_given_up_does_not_reach_the_final_estimate():
    def stop(done, asked):
        if done and not stops:
            stops.append(done)
            raise TimeIsUpError

    def function(x, rng):
        return x + rng.normal()

    stops, options = [], {"strategy": "exhaustive", "replications": 40, "progress": stop}
    best = tuner.maximize(function, {"x": (0, 99)}, jobs=2, **options)
    fresh = (np.random.default_rng([0, FIRST_POST_REPLICATION + k]) for k in range(30))
    assert best.to_dict()["stopped"] == "timeout"
    assert best.value == pytest.approx(np.mean([function(**best.point, rng=x) for x in fresh]))
