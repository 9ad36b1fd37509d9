"""What each release printed and stored. Its fixtures are never written again."""

import importlib
import json
import pickle
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from pytest import approx

import studies
import tuner

pytestmark = pytest.mark.usefixtures("one_core")

FIXTURES = Path(__file__).parent / "fixtures"
# Runs whose evaluators' versions have risen since, so that their numbers are no longer given.
REVISED = {"1.0": {"compiled", "every-time", "simpy"}, "1.1": set()}
# The error of the data now allows for values that a sample lacks, and starts its ranges from the
# study's own line. So these runs keep the keys of `data_error`, but not these numbers in it.
REVISED_DATA_ERROR = {
    "1.1-plant": {"within", "profit", "gain", "overloaded", "sources", "more"},
    "1.1-targets": {"profit", "targets"},
}
# Runs of a few hundred customers on a line that fails, whose intervals now allow for long repairs.
WIDENED = {"1.1-plant", "1.1-simpy", "1.1-copy", "1.1-sweep", "1.1-evaluate"}


class Pinned(NamedTuple):
    release: str
    name: str
    command: str | None  # a black box has none
    json: dict

    @property
    def revised(self):
        return self.name in REVISED[self.release]

    def __str__(self):
        return f"{self.release}-{self.name}"


PINNED = [
    Pinned(release, name, **run)
    for release in REVISED
    for name, run in json.loads((FIXTURES / f"release-{release}" / "runs.json").read_text()).items()
]
COMMANDS = [pinned for pinned in PINNED if pinned.command]
STORED = [pinned for pinned in PINNED if "run" in pinned.json]
TUNED = [pinned for pinned in STORED if pinned.json["kind"] == "tune"]
BLACK_BOXES = [pinned for pinned in PINNED if not pinned.command]


@pytest.fixture(autouse=True)
def among_its_files(in_an_empty_folder, monkeypatch, pinned):
    """The plugins of release 1.1 are named as modules, since a file's path was in its key."""
    shutil.copytree(FIXTURES, "fixtures")
    monkeypatch.chdir(f"fixtures/release-{pinned.release}")
    monkeypatch.syspath_prepend(Path.cwd())
    shutil.copy("store.sqlite", "studies.db")
    yield
    for name in [name for name in sys.modules if name.startswith("hinges_")]:
        del sys.modules[name]


def assert_kept(old, new, place="", widened=False):
    """Later releases may add keys, and change nothing else."""
    if isinstance(old, dict):
        for key in old.keys() - {"version", "seconds"}:
            assert_kept(old[key], new[key], f"{place}.{key}", widened)
    elif isinstance(old, list):
        for pair in zip(old, new, strict=True):
            assert_kept(*pair, place, widened)
    elif widened and place.endswith(".half_width"):
        assert new >= old * (1 - 1e-6), place
    else:
        assert new == (approx(old, rel=1e-6, abs=1e-9) if isinstance(old, float) else old), place


def without(value, keys):
    """The same JSON with these keys left out, at any depth."""
    if isinstance(value, dict):
        return {key: without(x, keys) for key, x in value.items() if key not in keys}
    return [without(x, keys) for x in value] if isinstance(value, list) else value


@pytest.mark.parametrize("pinned", COMMANDS, ids=str)
def test_a_command_keeps_its_run_id_its_json_keys_and_its_numbers(run, pinned, request):
    if pinned.revised:  # none of its figures is compared
        request.getfixturevalue("few_samples")
    Path("studies.db").unlink()
    old, new = pinned.json, run(pinned.command, "--json").json
    if pinned.revised:
        assert (new["run"], new.keys() >= old.keys()) == (old["run"], True)
        old = {key: old[key] for key in ("space", "bottleneck", "evaluator", "customers")}
    if (pinned.release, pinned.name) == ("1.0", "compare"):  # each study now has its own starts
        assert new.keys() == {*old, "warnings"}
        assert new["summary"][0].keys() == old["summary"][0].keys()
        old = {key: x for key, x in old.items() if key not in ("results", "summary")}
    if revised := REVISED_DATA_ERROR.get(str(pinned)):
        assert new["data_error"].keys() >= revised
        kept = {key: x for key, x in old["data_error"].items() if key not in revised}
        old = old | {"data_error": kept}
    # With order sizes the bound rested on false trends, and the shares of the doubt start from it.
    if str(pinned) in ("1.1-plant", "1.1-sweep"):
        old = without(old, {"within", "share"})
    assert_kept(old, new, widened=str(pinned) in WIDENED)


@pytest.mark.parametrize("pinned", TUNED, ids=str)
@pytest.mark.usefixtures("few_samples")
def test_stored_results_are_found_under_their_old_keys_unless_revised(run, pinned):
    stored = len(studies.runs())
    again = run(pinned.command, "--json").json
    assert again["reused"] == (0 if pinned.revised else again["spent"])
    assert again["spent"] > 0
    assert len(studies.runs()) == stored


@pytest.mark.parametrize("pinned", BLACK_BOXES, ids=str)
def test_a_black_box_keeps_its_answer_its_run_id_and_its_stored_results(pinned):
    old = dict(pinned.json)
    new = importlib.import_module("hinges_box").search().to_dict()
    if sys.version_info[:2] == (3, 11):  # a function is known by its bytecode
        old["reused"] = old["spent"]
    else:
        del old["run"]
    assert_kept(old, new)


@pytest.mark.parametrize("pinned", BLACK_BOXES, ids=str)
def test_a_pickled_best_opens_whole(pinned):
    best = pickle.loads(Path("best.pickle").read_bytes())
    assert (type(best), best.to_dict()) == (tuner.Best, pinned.json)
    assert (best.point, best.targets) == (pinned.json["point"], pinned.json["targets"])
    assert len(best.history) == pinned.json["points"]


@pytest.mark.parametrize("pinned", STORED, ids=str)
@pytest.mark.usefixtures("brief_survey", "rough_layout")
def test_a_stored_run_shows_exports_and_reports(run, pinned):
    old = pinned.json
    assert run("show --json", old["run"]).json == studies.show(old["run"]).to_dict() == old
    for text in ("show", "export --csv run.csv", "report"):
        assert run(text, old["run"]).status == 0
