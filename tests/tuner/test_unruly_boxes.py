"""Black boxes that exit, kill their worker or start processes, and workers that are threads."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import LocalCluster

import tuner

OWN_POOL = """
from concurrent.futures import ProcessPoolExecutor
import tuner

def square(x):
    return x * x

def model(x):
    if x < 3:  # so that the start gives no sign of it
        return x
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(square, x).result()

if __name__ == "__main__":
    for on_error in ("raise", "skip"):
        print(tuner.maximize(model, {"x": (0, 3)}, jobs=2, on_error=on_error).value)
"""


def test_skip_covers_an_exit():
    def model(x):
        return sys.exit("no licence") if x > 6 else x

    best = tuner.maximize(model, {"x": (0, 9)}, on_error="skip")
    assert (best.point, best.to_dict()["failed"]) == ({"x": 6}, 3)
    assert "SystemExit: no licence" in best.to_dict()["errors"][0]
    with pytest.raises(tuner.EvaluationError, match="x=7"):
        tuner.maximize(model, {"x": (0, 9)})


def test_skip_covers_a_dead_worker_and_the_checks_spare_the_caller(monkeypatch):
    caller = os.getpid()

    def model(x):
        if x == 0:
            if os.getpid() == caller:
                Path("called here").touch()
                return x
            os._exit(1)
        return x

    monkeypatch.setattr("tuner.engine.workers.MAX_ATTEMPTS", 1)  # each takes a second
    best = tuner.minimize(model, {"x": (0, 2)}, start=[0], jobs=2, on_error="skip")
    assert (best.point, best.within) == ({"x": 1}, 0)
    assert best.to_dict()["errors"] == ["the call killed its worker"]
    assert not Path("called here").exists()


def test_a_function_with_its_own_pool_runs_in_the_caller_and_says_why():
    Path("mine.py").write_text(OWN_POOL)
    ended = subprocess.run([sys.executable, "mine.py"], capture_output=True, text=True)
    assert ended.stdout.split() == ["9.0", "9.0"], ended.stderr
    assert "processes of its own" in ended.stderr


def test_a_cluster_of_threads_leaves_the_callers_modules_alone(monkeypatch):
    Path("threaded.py").write_text("PEAKS = [1]\ndef model(x):\n    return -abs(x - PEAKS[0])\n")
    monkeypatch.syspath_prepend(Path.cwd())
    module = importlib.import_module("threaded")
    module.PEAKS = peaks = [7]
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **loopback) as own:
        best = tuner.maximize(module.model, {"x": (0, 9)}, scheduler=own.scheduler_address)
    assert best.point == {"x": 7}
    assert sys.modules.pop("threaded") is module
    assert module.PEAKS is peaks
