import json
import os
import resource
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path, PureWindowsPath

import pytest
from lines import pair, profit
from pytest import approx

import studies
from benchmarks.support.timing import TUNER
from tuner.storage.database import uri

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"


def execute(statement, file="studies.db"):
    with closing(sqlite3.connect(file)) as db, db:
        return db.execute(statement).fetchall()


@pytest.mark.usefixtures("brief_survey")
def test_a_store_of_format_1_opens_whole(run):
    shutil.copy(FORMAT_1 / "store.sqlite", "studies.db")
    written = json.loads((FORMAT_1 / "runs.json").read_text())
    listed = run("list --json").json["runs"]
    assert [one["run"] for one in listed] == [one["run"] for one in written]
    for one in written:
        assert run("show --json", one["run"]).json == one
        assert run("show", one["run"]).status == 0
        if one["status"] != "interrupted":
            assert run("export --csv run.csv", one["run"]).status == 0
            assert run("report", one["run"]).status == 0
    assert len(studies.show(written[0]["run"]).to_frame()) == written[0]["policies"]
    again = run("tune paper --s 9:13 --c 0:4 --json").json
    assert (again["reused"], profit(again)) == (again["spent"], approx(259.21400664))


def test_a_study_file_of_format_1_opens_whole():
    study = studies.load(FORMAT_1 / "study.toml")
    assert [at.time.mean for at in study.line.stations] == approx([0.1] * 11, rel=1e-3)
    assert (study.line.stations[1].machines, study.line.economics.lost_sale_cost) == (2, 5)


def newer(file):
    execute("PRAGMA user_version = 2", file)


def foreign(file):
    file.unlink()
    execute("CREATE TABLE studies (name)", file)


def text(file):
    file.write_text("s,c\n1,2\n")


def cut_short(file):
    file.write_bytes(file.read_bytes()[:9000])


def overwritten(file):
    content = file.read_bytes()
    file.write_bytes(content[:4096] + b"\xff" * 12000 + content[16096:])


@pytest.mark.parametrize("command", ["tune paper", "list"])
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (newer, "format 2"),
        (foreign, "another program"),
        (text, "not an SQLite"),
        (cut_short, "damaged"),
        (overwritten, "damaged"),
    ],
)
def test_a_wrong_file_is_refused_by_name_and_left_untouched(run, command, spoil, words):
    run("tune paper")
    spoil(file := Path("studies.db"))
    before, ended = file.read_bytes(), run(command)
    assert (ended.status, words in ended.err, "studies.db" in ended.err) == (2, True, True)
    assert (file.read_bytes(), list(Path().iterdir())) == (before, [file])


def test_changed_numbers_are_never_used(run):
    run("tune paper")
    execute("UPDATE results SET outputs = zeroblob(length(outputs))")
    assert "checksum" in run("tune paper").err


def test_eight_commands_at_once_on_a_new_store():
    best = {3: (7, 6), 4: (11, 3), 4.95: (13, 2), 6.95: (13, 1)}
    words = [*TUNER, "tune", "paper", "--json", "--set"]
    started = [
        (policy, subprocess.Popen([*words, f"demand.rate={rate}"], stdout=subprocess.PIPE))
        for rate, policy in [*best.items()] * 2
    ]
    for policy, process in started:
        assert pair(json.loads(process.communicate()[0])) == policy
    assert [one["status"] for one in studies.runs()] == ["done"] * 4
    assert execute("PRAGMA integrity_check") == [("ok",)]


def limited(text, kind, most):
    def limit():
        resource.setrlimit(kind, (most, most))

    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": "1"}
    words = [*TUNER, *text.split()]
    return subprocess.run(words, preexec_fn=limit, capture_output=True, text=True, env=environment)


def test_a_full_disk_gives_a_message_and_loses_nothing(run):
    first = run("tune paper --json").json
    ended = limited("tune paper-qlt", resource.RLIMIT_FSIZE, 300_000)
    assert (ended.returncode, "disk is full" in ended.stderr) == (1, True), ended.stderr
    assert run("show --json", first["run"]).json == first
    assert "running" not in [one["status"] for one in studies.runs()]
    assert pair(run("tune paper-qlt --json").json) == (11, 4)


@pytest.mark.parametrize("text", ["export --csv out", "export --optuna out", "report --out out"])
def test_an_export_appears_whole_or_not_at_all(run, text):
    run("tune paper --strategy exhaustive")
    ended = limited(text, resource.RLIMIT_FSIZE, 40_000)
    assert (ended.returncode, "cannot write" in ended.stderr) == (1, True), ended.stderr
    assert "Traceback" not in ended.stderr
    assert [path.name for path in Path().iterdir()] == ["studies.db"]


def test_a_read_only_store_gives_a_message_and_stays_readable(run):
    first = run("tune paper --json").json
    # This byte of the header makes SQLite open the file read-only, even for root.
    with Path("studies.db").open("r+b") as file:
        file.seek(18)
        file.write(b"\3")
    ended = run("tune paper-qlt")
    assert (ended.status, "read-only" in ended.err) == (2, True), ended.err
    assert run("show last --json").json == first


@pytest.mark.parametrize(
    "text",
    [
        "tune low-cost --strategy exhaustive",
        "tune paper --qlt 0:10:1e-9",
        "evaluate paper --s 900000 --c 900000",
        "sweep paper" + "".join(f" --vary stations.{k}.rate=5,6,7,8,9,10" for k in range(1, 7)),
    ],
)
def test_past_a_limit_the_refusal_needs_little_memory(text):
    ended = limited(text, resource.RLIMIT_AS, 800 * 2**20)
    assert (ended.returncode, ended.stderr[:6]) == (2, "error:"), ended.stderr


def test_keys_that_a_later_version_added_are_kept_and_break_nothing(run):
    stored = run("tune paper --json").json
    for part in (stored, stored["guarantee"], stored["bottleneck"], stored["policy"]):
        part["later"] = 1
    with closing(sqlite3.connect("studies.db")) as db, db:
        db.execute("UPDATE details SET result = ?", [json.dumps(stored)])
    assert run("show --json").json == stored
    assert [run(text).status for text in ("show", "report")] == [0, 0]


@pytest.mark.parametrize(
    ("path", "address"),
    [
        (r"\\plant\share\a b.db", "file:////plant/share/a%20b.db"),
        (r"C:\x?.db", "file:///C:/x%3F.db"),
    ],
)
def test_a_windows_path_becomes_a_uri_with_no_host(path, address):
    assert uri(PureWindowsPath(path)) == address
    with closing(sqlite3.connect(uri(Path(f"/{Path.cwd()}/a?#%.db")), uri=True)):
        assert Path("a?#%.db").exists()
