import os
import socket
import sqlite3
import threading
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest
from distributed import Client

import studies
from benchmarks.cluster import on_loopback
from benchmarks.kills import answer
from tuner import EvaluationError, InputError

PLUGIN = """
import os

def profit(line, s, c, rng):
    return line.stations[0].time.draw(rng, 5).sum() - abs(s - 3) - abs(c - 2)

def deadly(s, c):
    os._exit(9)

def search(problem, rng):
    yield [problem.space.random(rng) for _ in range(5)]
    print(os.getpid())
"""
SHORT = {"customers": 100, "warmup": 50, "budget": 40}
SIMPY = {"evaluator": "simpy", "s": (8, 10), "c": (3, 5)} | SHORT


def test_a_cluster_gives_the_local_answer_even_when_a_worker_is_killed(capsys):
    Path("mine.py").write_text(PLUGIN)
    Path("times.csv").write_text("Cut\n0.1\n0.2\n")
    samples = {"stations": [{"samples": {"file": "times.csv"}}]}
    plugin = {"evaluator": "mine.py:profit", "set": samples, "s": (1, 4), "c": (1, 3)}
    local = studies.tune("paper", **plugin, jobs=1).to_dict()
    contest = partial(studies.compare, "paper-erlang2", ["local", "mine.py:search"], repeats=2)
    compared = answer(contest(budget=20, jobs=1).to_dict())
    capsys.readouterr()
    with on_loopback(2) as cluster:
        assert answer(contest(budget=20, scheduler=cluster.address).to_dict()) == compared
        assert str(os.getpid()) not in capsys.readouterr().out

        def remove_the_files(done, asked):
            for name in ("mine.py", "times.csv"):
                Path(name).unlink(missing_ok=True)

        remote = studies.tune(
            "paper", **plugin, scheduler=cluster.address, progress=remove_the_files
        )
        assert remote.to_dict() == local

        def kill_one(done, asked):
            if done > 10:
                cluster.workers[0].kill()

        remote = studies.tune("paper", **SIMPY, scheduler=cluster.address, progress=kill_one)
        assert cluster.workers[0].poll() is not None
    assert remote.to_dict() == studies.tune("paper", **SIMPY, jobs=1).to_dict()


@pytest.mark.parametrize("nannies", [True, False])
def test_a_task_that_kills_every_worker_ends_in_an_error(nannies, monkeypatch):
    if not nannies:  # no worker will come back
        monkeypatch.setattr("tuner.engine.cluster.GIVE_UP_SECONDS", 4)
    Path("mine.py").write_text(PLUGIN)
    with on_loopback(1, nannies) as cluster, pytest.raises(EvaluationError, match="worker"):
        studies.evaluate("paper", s=1, c=1, evaluator="mine.py:deadly", scheduler=cluster.address)


def test_a_cluster_with_no_workers_is_refused():
    with on_loopback(0) as cluster, pytest.raises(InputError, match="no workers"):
        studies.tune("paper", scheduler=cluster.address)


def test_an_address_that_does_not_answer_is_refused(run, monkeypatch):
    monkeypatch.setattr("tuner.engine.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        ended = run(f"tune paper --scheduler tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert (ended.status, "no Dask scheduler answers" in ended.err) == (2, True)


def test_other_code_on_a_worker_is_refused_and_stores_nothing():
    def other_version():
        import evaluators

        evaluators.Compiled.version += 1

    def other_source():
        from tuner.usercode import snapshot, sources

        sources.line_tuner_digest, snapshot._Worker.token = lambda: "0.9", ""

    with on_loopback(1) as cluster, Client(cluster.address, set_as_default=False) as client:
        for change, cause in ((other_version, "other numbers"), (other_source, "line-tuner 0.9")):
            client.run(change)
            with pytest.raises(InputError, match=cause):
                studies.tune("paper-erlang2", scheduler=cluster.address, db="s.db")
        with pytest.raises(InputError, match="pickled"):
            lock = threading.Lock()
            studies.tune("paper", evaluator=lambda s: lock and s, scheduler=cluster.address)
    with closing(sqlite3.connect("s.db")) as db:
        assert db.execute("SELECT count(*) FROM results").fetchall() == [(0,)]


def test_a_paused_worker_is_passed_over_and_only_paused_ones_are_an_error(monkeypatch):
    def pause(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = 1e-9

    def model(s):
        time.sleep(0.1)
        return s * float(os.environ["LINE_TUNER_SIGN"])

    def pause_one(done, asked):
        if done == 1:
            client.run(pause, workers=sorted(client.nthreads())[:1])

    monkeypatch.setattr("tuner.engine.cluster.GIVE_UP_SECONDS", 4)
    monkeypatch.setenv("LINE_TUNER_SIGN", "-1")
    with on_loopback(2) as cluster, Client(cluster.address, set_as_default=False) as client:
        options = {"evaluator": model, "s": (1, 30), "c": 1, "scheduler": cluster.address}
        assert studies.tune("paper", **options, progress=pause_one).policy["s"] == 1
        client.run(pause)
        with pytest.raises(EvaluationError, match="memory-limit"):
            studies.tune("paper", **options)
