import os
import re
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import studies
import tuner
from benchmarks.kills import answer
from evaluators import Analytic
from studies.definition.study import BUNDLED, bundled_names
from studies.designs.entrants import DESIGNS_IN_BENCHMARK
from tuner.compare import macroreplication

STRATEGIES = ["exhaustive", "pruned", "local", "race", "random", "optuna", "kn", "ocba"]
# More policies than any budget here pays for, but few for `kn` and `ocba` to draw as candidates.
NARROW = {"s": (5, 20), "c": (0, 9)}


def test_it_shows_the_miss_of_the_pruned_search():
    frame = studies.compare("pruning-misses", ["pruned", "exhaustive"], repeats=1, budget=2000)
    assert isinstance(frame, pd.DataFrame)
    assert frame["regret"].tolist() == approx([141.546018 - 141.298850, 0], abs=1e-6)


def test_budgets_starts_workers_and_the_store():
    def compared(**options):
        settings = {"repeats": 2, "budget": 23, "customers": 1000} | NARROW | options
        return studies.compare(["paper", "paper-erlang2"], STRATEGIES, **settings).to_dict()

    first, again = compared(jobs=2, db="s.db"), compared(jobs=1, db="s.db")
    assert answer(first) == answer(again) == answer(compared(jobs=1))
    rows = first["results"]
    assert all(row["spent"] <= 23 and row["regret"] >= 0 for row in rows)
    assert all(row["curve"][-1][0] <= row["spent"] for row in rows)
    starts = {(row["study"], row["repeat"], str(row["start"])) for row in rows}
    assert (len(starts), len({start for *_, start in starts}) > 1) == (4, True)
    exact = Analytic(studies.load("paper").line)
    for row in rows[: len(rows) // 2]:
        assert row["regret"] == approx(259.21400664 - exact(**row["policy"]), abs=1e-7)


def test_a_stored_result_is_charged_the_time_that_it_first_took():
    def seconds():
        options = {"evaluator": "simpy", "customers": 500, "jobs": 1, "db": "s.db"}
        return studies.compare("paper", ["random"], repeats=1, budget=8, **options)["seconds"][0]

    assert seconds() == approx(seconds(), rel=0.5)


def test_a_strategy_that_raises_fails_alone():
    def brittle(problem, rng):
        yield [problem.start]
        raise KeyError("oops")

    frame = studies.compare("paper", [brittle, "local"], repeats=2)
    assert frame["status"].tolist() == ["failed", "done"] * 2
    assert "oops" in frame["error"][0]
    assert frame.summary["failed"].tolist() == [2, 0]


def test_runs_sent_whole_equal_those_played_in_the_parent(monkeypatch):
    def compared():
        options = {"repeats": 2, "budget": 60, "customers": 1000, "jobs": 2} | NARROW
        contests = [
            (["service-level", "paper-erlang2"], ["local", "kn", "pruned"]),
            (["paper-qlt"], ["local", "random", "pruned"]),  # `kn` is slow to draw real values
        ]
        return [answer(studies.compare(*contest, **options).to_dict()) for contest in contests]

    sent = compared()
    monkeypatch.setattr(macroreplication, "MOST_SECONDS_ON_WORKER", 0)
    assert sent == compared()


def test_a_strategy_file_runs_on_the_workers_and_again_only_if_edited():
    source = """
import os
def search(problem, rng):
    yield [problem.start]
    with open({log!r}, "a") as log:
        print(os.getpid(), file=log)
    {end}
"""
    log = Path("log").resolve()

    def compared(end):
        log.write_text("")
        Path("mine.py").write_text(source.format(log=str(log), end=end))
        frame = studies.compare("paper", ["mine.py:search"], repeats=4, jobs=2, db="s.db")
        return frame, log.read_text().split()

    first, workers = compared("return (11, 3, 1)")
    assert (len(workers), str(os.getpid()) in workers) == (4, False)
    again, workers = compared("return (11, 3, 1)")
    assert (workers, again["seconds"].tolist()) == ([], first["seconds"].tolist())
    assert first["regret"].tolist() == [0] * 4
    assert compared("return (12, 0, 1)")[0]["regret"].tolist() == approx([9.30] * 4, abs=0.01)
    failed, _ = compared("raise KeyError('oops')")
    assert failed["error"].str.contains(r"'oops' \(mine.py, line 7\)").tolist() == [True] * 4


def test_only_real_differences_are_called():
    rows = studies.compare("paper", ["local", "random"], repeats=12).summary
    assert rows["too_close_regret"].tolist() == [[], []]
    twins = ["optuna,sampler=random", "optuna,sampler=Random"]
    rows = studies.compare("paper", twins, repeats=5, budget=5).summary
    assert rows["too_close_regret"].tolist() == [[twins[1]], [twins[0]]]


def test_labels_and_the_doubt_in_five_successes():
    rows = studies.compare("paper", {"ours": "local", "again": "local"}, repeats=5).summary
    assert rows["strategy"].tolist() == ["ours", "again"]
    assert (rows["solved_mean"][0], rows["solved_low"][0]) == (1, approx(0.025 ** (1 / 5)))


@pytest.mark.parametrize("name", bundled_names())
def test_every_bundled_study_loads_and_is_in_the_suite(name):
    suite = [*(BUNDLED / "benchmark.txt").read_text().split(), *DESIGNS_IN_BENCHMARK]
    assert studies.load(name).name == name
    assert name in [*suite, "bicycle-frames", "brackets", "gears", "heaters", "stampings"]


def test_each_study_has_its_own_starts_alone_or_in_company():
    def starts(*names):
        rows = studies.compare(names, ["random"], repeats=4, budget=1).to_dict()["results"]
        return [row["start"] for row in rows]

    twin = studies.load("paper", set={"name": "twin"})
    both = starts("paper", twin)
    assert both[:4] != both[4:] == starts(twin)


def bowl(x, kind, rng):
    return (x - 3) ** 2 + len(kind) + rng.normal()


def test_black_boxes_beside_studies():
    space = {"x": (0, 9), "kind": {"choices": ["bb", "a"]}}
    known = tuner.BlackBox(
        bowl,
        space,
        direction="minimize",
        name="known",
        where=lambda x: x != 3,
        expected=lambda x, kind: (x - 3) ** 2 + len(kind),
    )
    entrants = ["paper", known, (bowl, space), "inventory"]
    result = studies.compare(
        entrants, ["random", "rspline"], repeats=2, budget=9, jobs=1, db="s.db"
    )
    references = result.to_dict()["references"]
    assert [x["study"] for x in references] == ["paper", "known", "bowl", "inventory"]
    assert [x["profit"] for x in references[1::2]] == approx([2, 111.1265], abs=1e-4)
    assert references[2]["policy"] == {"x": 9, "kind": "bb"}
    for row in result.query("study == 'known'").itertuples():
        assert row.regret == (row.x - 3) ** 2 + len(row.kind) - 2
    assert studies.show("last", "s.db").to_dict() == result.to_dict()
    with pytest.raises(tuner.InputError, match="customers is an option of lines"):
        studies.compare("inventory", customers=5)


def test_the_literature_on_workers_and_in_the_parent(monkeypatch):
    def compared():
        return answer(
            studies.compare("literature", ["auto"], repeats=1, budget=16, jobs=2).to_dict()
        )

    sent = compared()
    monkeypatch.setattr(macroreplication, "MOST_SECONDS_ON_WORKER", 0)
    assert (sent, len(sent["references"])) == (compared(), 9)


@pytest.mark.usefixtures("rough_layout")
def test_labels_the_table_and_its_exports(run):
    Path("mine.py").write_text(
        "import tuner\nbox = tuner.BlackBox(lambda x: -abs(x - 3), {'x': (0, 999)}, name='=a_b')"
    )
    strategies = "--strategy local,label=L&S --strategy random,label=R"
    shown = run(f"compare paper mine.py:box {strategies} --repeats 12 --jobs 1").out
    verdict = "The strategy L&S has the smallest final regret over the 2 studies, and leads"
    assert verdict in " ".join(shown.split())
    assert re.search(r"=a_b +0 \* +[\d.]+", shown)
    for text in ("--summary s.csv --figures all.pdf", "--summary s.tex --figures each"):
        assert run(f"export {text}").status == 0
    table = pd.read_csv("s.csv", keep_default_na=False)
    assert table["study"].tolist() == ["paper"] * 2 + ["'=a_b"] * 2 + [""] * 2
    rows = studies.show().to_dict()["summary"]
    others = ["close" if "R" in row["too_close"]["regret"] else "" for row in rows[::2]]
    assert table["regret_place"].tolist() == [x for other in others for x in ("best", other)]
    assert r"study & L\&S & R \\" in (text := Path("s.tex").read_text())
    assert r"=a\_b & \textbf{0} & " in text
    pdf = Path("all.pdf").read_bytes()
    assert (b"/FontFile2" in pdf, b"/Type3" in pdf) == (True, False)
    assert len(list(Path("each").glob("*.pdf"))) == 4
    assert [run(f"export {x}").status for x in ("--summary s.xlsx", "--figures a.png")] == [2, 2]


def test_a_plugin_keeps_its_own_option_called_label():
    Path("mine.py").write_text(
        "def search(problem, rng, label=0):\n    yield [problem.start]\n    return (label, 3, 1)"
    )
    assert studies.tune("paper", strategy="mine.py:search,label=11").policy["s"] == 11
