"""What release 1.0 printed and stored. Its fixtures are never written again."""

import json
import shutil
from pathlib import Path

import pytest
from pytest import approx

import studies

FIXTURES = Path(__file__).parent / "fixtures"
RUNS = json.loads((FIXTURES / "release-1.0" / "runs.json").read_text())
STORED = [name for name, run in RUNS.items() if "run" in run["json"]]
TUNED = [name for name in STORED if RUNS[name]["json"]["kind"] == "tune"]

REVISED = {"compiled", "every-time", "simpy"}  # their evaluators' versions have risen since


@pytest.fixture(autouse=True)
def among_its_files(in_an_empty_folder, monkeypatch):
    shutil.copytree(FIXTURES, "fixtures")
    monkeypatch.chdir("fixtures/release-1.0")
    shutil.copy("store.sqlite", "studies.db")


def assert_kept(old, new, place=""):
    """Later releases may add keys, and change nothing else."""
    if isinstance(old, dict):
        for key in old.keys() - {"version", "seconds"}:
            assert_kept(old[key], new[key], f"{place}.{key}")
    elif isinstance(old, list):
        for pair in zip(old, new, strict=True):
            assert_kept(*pair, place)
    else:
        assert new == (approx(old, rel=1e-6, abs=1e-9) if isinstance(old, float) else old), place


@pytest.mark.parametrize("name", RUNS)
def test_a_command_keeps_its_run_id_its_json_keys_and_its_numbers(run, name):
    Path("studies.db").unlink()
    old, new = RUNS[name]["json"], run(RUNS[name]["command"], "--json").json
    if name in REVISED:
        assert (new["run"], new.keys() >= old.keys()) == (old["run"], True)
        old = {key: old[key] for key in ("space", "bottleneck", "evaluator", "customers")}
    if name == "compare":  # each study now has starts of its own
        assert (new.keys(), new["summary"][0].keys()) == (old.keys(), old["summary"][0].keys())
        old = {key: x for key, x in old.items() if key not in ("results", "summary")}
    assert_kept(old, new)


@pytest.mark.parametrize("name", TUNED)
def test_stored_results_are_found_under_their_old_keys_unless_revised(run, name):
    again = run(RUNS[name]["command"], "--json").json
    assert again["reused"] == (0 if name in REVISED else again["spent"])
    assert again["spent"] > 0
    assert len(studies.runs()) == len(STORED)


@pytest.mark.parametrize("name", STORED)
def test_a_stored_run_shows_exports_and_reports(run, name):
    old = RUNS[name]["json"]
    assert run("show --json", old["run"]).json == studies.show(old["run"]).to_dict() == old
    for text in ("show", "export --csv run.csv", "report"):
        assert run(text, old["run"]).status == 0
