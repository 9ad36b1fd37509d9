import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from lines import pair, profit
from pytest import approx

import studies
from benchmarks.support.timing import TUNER
from evaluators import METRICS
from studies.definition.study import BUNDLED

PAPER = (BUNDLED / "paper.toml").read_text()
COMMANDS = "tune evaluate sweep compare fit init list show export report reproduce"


def test_the_json_of_tune_and_show(run):
    output = run("tune paper --json").json
    assert output["policy"] == {"s": 11, "c": 3, "qlt": 1.0}
    assert list(output["metrics"]) == list(METRICS)
    assert output["metrics"]["profit"] == {"mean": approx(259.214007), "half_width": 0}
    assert output["space"]["s"] == {"low": 0, "high": 49, "step": 1}
    assert output["stations"][2] == {
        "name": "Station 3",
        "utilization": approx(3.56544391 / 5),
        "blocked": 0,
    }
    assert output == run("show last --json").json == run("show --json", output["run"]).json
    assert output == studies.tune("paper").to_dict() == studies.show("last").to_dict()
    (listed,) = run("list --json").json["runs"]
    assert [listed[key] for key in ("run", "kind", "name", "status")] == [
        output["run"],
        "tune",
        "paper",
        "done",
    ]


def test_tune_speaks_plainly_and_show_says_the_same(run):
    ended = run("tune paper --set demand.rate=6.95")
    text = " ".join(ended.out.split())
    for words in ("(13, 1)", "294.17", "exact", "LS", "MTO", "Station 3", "exceeds that capacity"):
        assert words in text
    assert run("show last").out == ended.out


def test_evaluate_and_list_store_nothing(run):
    output = run("evaluate paper --s 11 --c 4 --qlt 2 --json").json
    assert profit(output) == approx(259.22, abs=0.005)
    assert run("list --json").json["runs"] == []
    assert not list(Path().iterdir())


def test_init_writes_a_study_that_runs_and_never_overwrites(run):
    assert run("init").status == 0
    assert run("tune study.toml --json").json["guarantee"]["kind"] == "exact"
    Path("study.toml").write_text("mine")
    assert (run("init").status, Path("study.toml").read_text()) == (2, "mine")


@pytest.mark.parametrize("command", COMMANDS.split())
def test_every_command_has_help_with_an_example(run, command):
    assert f"Example: tuner {command}" in run(f"{command} --help").out


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("rate = 7", "rate = -7", ["stations.2.rate", "greater than 0"]),
        ("rate = 7", "rate = nan", ["stations.2.rate", "finite"]),
        ("rate = 7", "rate = inf", ["stations.2.rate", "finite"]),
        ("rate = 7", "rate = 7,5", ["TOML", "point"]),
        ("rate = 7", "rate = 7\nmachines = 100000", ["machines", "1000"]),
        ("rate = 7", "rate = 7\nscrap_rate = 0.1", ["scrap_rate", "scrap = 0.03"]),
        ("rate = 7", "rate = 7\nsetup_time = 1", ["setups", "not modelled"]),
        ("rate = 7", "rate = 7\nunit = 'min'", ["time_unit"]),
        ("rate = 7", "rate = 7\ndistribution = 'erlnag'", ["'erlang'"]),
        ("rate = 7", "rate = 7" + "\n[[stations]]\nrate = 7" * 200, ["stations", "200"]),
        ("rate = 7", "rate = 7\nmttr = 3", ["stations.2.mttr", "breakdowns = "]),
        ("rate = 7", "mean = '8 min'", ["stations.2.mean", "time_unit"]),
        ("rate = 7", 'samples.file = "C:\\Users\\t.csv"', ["TOML", "single quotes"]),
        ("holding_cost", "holdng_cost", ["economics.holdng_cost", "'holding_cost'"]),
        ("[economics]", '["line 99"]\n["line 99"]', ["TOML", "twice"]),
        ("[economics]", "[economics", ["TOML", "line"]),
        ("patience =", "join_probability = 1.5\n#", ["demand.join_probability", "1"]),
        ('name = "paper"', "format = 2", ["format 2", "upgrade"]),
        ('name = "paper"', "x = " + "[" * 5000 + "]" * 5000, ["nested"]),
        ('name = "paper"', "#" * 11_000_000, ["10 MB"]),
        ("qlt = 1.0", "qlt = 1e12", ["qlt", "1,000,000,000"]),
        ("qlt = 1.0", "qlt = 1\n[search]\nstrategy = 'mine.py:f'", ["runs no code"]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_study_names_the_file_the_key_and_the_cause(run, old, new, words):
    Path("bad.toml").write_text(PAPER.replace(old, new))
    ended = run("tune bad.toml")
    assert (ended.status, ended.out) == (2, "")
    for word in ["bad.toml", *words]:
        assert word in ended.err


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("tune missing.toml", "no such file"),
        ("tune paper --qlt 5:1", "reversed"),
        ("tune paper --qlt=-1", "qlt"),
        ("tune parallel --qlt 0:5", "join_probability"),
        ("tune paper --s 2000000", "policy.s"),
        ("tune paper --set targets.fillrate.min=0.9", "'fill_rate'"),
        ("tune paper --set stations.Cut.rate=1", "Cut"),
        ("tune paper --strategy prune", "'pruned'"),
        ("tune paper --strategy optuna,sampler=nope", "tpe"),
        ("tune paper --strategy local,speed=3", "speed"),
        ("tune paper --tolerance nan", "tolerance"),
        ("tune paper --confidence 95", "0.95"),
        ("tune paper --start s=99", "start"),
        ("tune paper-erlang2 --evaluator analytic", "compiled"),
        ("evaluate paper --s 3", "--c"),
        ("sweep paper --vary demand.rat=1,2", "'rate'"),
        ("sweep paper --vary demand.rate=1,-2", "demand.rate"),
        ("compare paper --repeats 0", "repeats"),
        ("show last", "no run"),
    ],
)
def test_a_bad_option_is_refused_before_any_work(run, text, word):
    ended = run(text)
    assert (ended.status, word in ended.err) == (2, True), ended.err
    assert not list(Path().iterdir())


def test_zero_lead_time_and_zero_costs_are_valid(run):
    zeros = [f"--set=economics.{x}=0" for x in ("holding_cost", "backlog_cost", "late_penalty")]
    assert pair(run("tune paper --qlt 0 --s 0:9 --c 0:9 --json", *zeros).json) == (9, 9)
    assert pair(run("tune paper --set economics.unit_profit=0 --json").json) == (0, 0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_a_study_file_as_people_save_it(run, encoding):
    text = PAPER.replace("rate = 7", 'rate = 7\nname = "Σπείρωμα 溶接"').replace("\n", "\r\n")
    Path("line.toml").write_bytes(text.encode(encoding))
    output = run("tune line.toml --json", "--set", "stations.Σπείρωμα 溶接.rate=7").json
    assert (pair(output), output["stations"][1]["name"]) == ((11, 3), "Σπείρωμα 溶接")


def test_names_stay_text(run):
    names = ["'); DROP TABLE runs; --", "[bold red]x[/]", "\x1b]0;title\x07\x1b[2J", "=1+1", "@a"]
    for name in names:
        quoted = json.dumps(name)
        ended = run("tune paper --set", f"name={quoted}", "--set", f"stations.1.name={quoted}")
        assert "\x1b" not in ended.out + run("list").out
        assert name in ended.out or "\\x1b]0;title" in ended.out
    assert [one["name"] for one in studies.runs()] == names
    studies.sweep("paper", {"stations.1.name": names}).export(csv="rows.csv")
    assert pd.read_csv("rows.csv")["stations.1.name"].tolist()[3:] == ["'=1+1", "'@a"]


@pytest.mark.parametrize(
    ("words", "progress"),
    [
        ("evaluate paper --s 9 --c 4 --evaluator simpy --customers 1000", b"evaluations"),
        ("tune low-cost --evaluator compiled", b"best so far s="),
    ],
)
def test_a_terminal_gets_a_progress_bar_and_the_json_stays_clean(words, progress):
    ours, theirs = pty.openpty()
    words += " --jobs 1 --json"
    environment = os.environ | {"TERM": "xterm"}
    process = subprocess.Popen(
        [*TUNER, *words.split()], stdout=subprocess.PIPE, stderr=theirs, env=environment
    )
    os.close(theirs)
    shown = b""
    with suppress(OSError):
        while part := os.read(ours, 4096):
            shown += part
    os.close(ours)
    assert json.loads(process.communicate()[0])["status"] == "done"
    assert progress in shown


def test_an_exact_run_imports_nothing_heavy():
    heavy = {"numba", "optuna", "pandas", "scipy", "matplotlib", "simpy"}
    code = "import sys, studies.cli.app; studies.tune('paper'); print(*sys.modules)"
    assert not heavy & set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


@pytest.mark.parametrize("library", ["numpy", "pydantic", "typer", "numba"])
def test_ctrl_c_during_an_import_ends_quietly(library):
    code = f"""
import os, sys
sys.addaudithook(lambda what, x: (what, *x[:1]) == ("import", "{library}") and os.kill(0, 2))
sys.argv = ["tuner", "tune", "paper-erlang2"]
from studies.cli import main
main()
"""
    ended = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, process_group=0
    )
    assert (ended.returncode, ended.stderr) == (130, "")
