import json
import random
import signal
import subprocess
import time
from contextlib import chdir
from pathlib import Path

import psutil
import pytest
from lines import pair

import studies
from benchmarks import kills
from benchmarks.support.timing import TUNER
from tuner.strategies import BUILT_IN

SLOW = """
import os, time
from pathlib import Path

def slow(s, c):
    with open("calls", "a") as calls:
        print(os.getpid(), file=calls)
    time.sleep(0.05)
    return -abs(s - 3) - abs(c - 2)

def deadly(s, c):
    if (s, c) == (2, 1) and not Path("spare").exists():
        if Path("once").exists():
            Path("spare").touch()
        os._exit(9)
    return -abs(s - 3) - abs(c - 2)

def faulty(s, c):
    if (s, c) == (2, 1) and not Path("spare").exists():
        return float("nan") if Path("nan").exists() else 1 / 0
    return -abs(s - 3) - abs(c - 2)
"""
SPACE = "--s 1:8 --c 1:10 --strategy exhaustive --jobs 2 --json"


@pytest.fixture(autouse=True)
def plugin(in_an_empty_folder):
    Path("mine.py").write_text(SLOW)


def wait_until(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def calls():
    return Path("calls").read_text().split() if Path("calls").exists() else []


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("sign", kills.SIGNALS, ids=lambda sign: sign.name)
def test_a_signal_loses_only_the_work_in_flight(run, sign):
    text = f"tune paper --evaluator mine.py:slow {SPACE}"
    process = subprocess.Popen([*TUNER, *text.split()], stdout=subprocess.PIPE)
    wait_until(lambda: len(calls()) >= 30, 60)
    assert studies.runs()[0]["status"] == "running"
    workers = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(sign)
    process.wait(10)
    wait_until(lambda: all(map(is_gone, workers)), 2)
    assert studies.runs()[0]["status"] == "interrupted"
    output, before = process.communicate()[0], len(calls())
    if sign != signal.SIGKILL:
        assert (process.returncode, pair(json.loads(output))) == (130, (3, 2))
    output = run(text).json
    assert (pair(output), output["spent"]) == ((3, 2), 80)
    assert before - 12 <= output["reused"] < 80


@pytest.mark.parametrize("text", [kills.COMMANDS[k] for k in (0, 8)])
def test_kills_at_random_moments(run, monkeypatch, text):
    def finish_here(text, folder):
        with chdir(folder):
            return kills.answer(run(text, "--json").json)

    (expected, took), rng = kills.undisturbed(text), random.Random(text)
    monkeypatch.setattr(kills, "finish", finish_here)  # only what is killed needs a process
    for sign in kills.SIGNALS[::2]:
        assert kills.survives(text, expected, rng.uniform(0.3, 0.9) * took, sign)[1]


NOISY = [name for name in BUILT_IN if name not in ("bounded", "decomposition")]


@pytest.mark.parametrize("job", [*NOISY, "sweep", "compare"])
def test_every_kind_of_run_resumes_to_the_same_answer(job):
    def answer(**more):
        options = {"s": (7, 11), "c": (2, 6), "customers": 500, "budget": 60, "jobs": 1} | more
        if job == "sweep":
            result = studies.sweep("paper-erlang2", {"demand.rate": [3, 4]}, **options)
        elif job == "compare":
            result = studies.compare("paper-erlang2", ["local", "kn"], repeats=2, **options)
        else:
            result = studies.tune("paper-erlang2", strategy=job, tolerance=5, **options)
        return kills.answer(result.to_dict())

    def interrupt(done, asked):
        if done >= (2 if job == "compare" else 20):  # a small run counts as one
            raise KeyboardInterrupt

    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            answer(db="s.db", progress=interrupt)
    assert studies.runs("s.db")[0]["status"] == "interrupted"
    assert answer(db="s.db") == answer()


def test_a_killed_workers_task_is_tried_again(run):
    Path("once").touch()
    assert pair(run(f"tune paper --evaluator mine.py:deadly {SPACE}").json) == (3, 2)
    assert Path("spare").exists()


@pytest.mark.parametrize(
    ("name", "mark", "cause"),
    [
        ("deadly", "x", "killed its worker"),
        ("faulty", "x", "ZeroDivision"),
        ("faulty", "nan", "NaN"),
    ],
)
def test_a_fault_names_its_policy_and_keeps_what_was_done(run, name, mark, cause):
    Path(mark).touch()
    text = f"tune paper --evaluator mine.py:{name} {SPACE.replace('1:10', '0:2')}"
    if mark == "nan":  # nothing is raised in a worker, so none could print a traceback
        status, _, errors = run(text)
    else:
        ended = subprocess.run([*TUNER, *text.split()], capture_output=True, text=True)
        status, errors = ended.returncode, ended.stderr
    assert (status, "s=2, c=1" in errors, cause in errors) == (1, True, True)
    assert "Traceback" not in errors
    assert studies.runs()[0]["status"] == "failed"
    Path("spare").touch()
    assert run(text).json["reused"] >= 7
