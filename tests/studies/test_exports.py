import time
from pathlib import Path

import optuna
import pandas as pd
import pytest
from pytest import approx

import studies


def exported(result):
    result.export(csv="run.csv", optuna="run.db")
    return pd.read_csv("run.csv"), optuna.load_study(study_name=None, storage="sqlite:///run.db")


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("paper", {}, None),
        ("paper", {"qlt": "0:3:1"}, None),
        ("service-level", {}, "target"),
        ("paper-erlang2", {"customers": 300, "strategy": "local", "budget": 400}, "luck"),
    ],
)
def test_optunas_best_trial_is_the_chosen_policy(name, options, reason):
    result = studies.tune(name, **options)
    table, study = exported(result)
    assert study.best_params.items() <= result.policy.items()
    assert table[table["chosen"]][["s", "c", "qlt"]].to_dict("records") == [result.policy]
    assert [trial.user_attrs["profit"] for trial in study.trials] == approx(
        table["profit"].tolist()
    )
    pruned = study.get_trials(states=[optuna.trial.TrialState.PRUNED])
    assert len(pruned) == (table["profit"] >= study.best_value).sum() - 1
    assert all(reason in trial.user_attrs["reason"] for trial in pruned)


def test_a_lucky_rival_is_pruned_with_its_true_mean():
    def stubborn(problem, rng):
        yield [(9, 4, 1), (3, 1, 1)]
        return (3, 1, 1)

    table, study = exported(studies.tune("paper-erlang2", strategy=stubborn))
    rival = study.trials[1]
    assert (study.best_params, rival.state.name) == ({"s": 3, "c": 1}, "PRUNED")
    assert rival.user_attrs["profit"] == approx(table["profit"][1])
    assert "luck" in rival.user_attrs["reason"]


def test_an_export_replaces_an_export_and_no_other_database(run):
    optuna.create_study(storage="sqlite:///mine.db")
    run("tune paper")
    before = {name: Path(name).read_bytes() for name in ("mine.db", "studies.db")}
    for name in before:
        for text in ("export --optuna", "export --csv", "report --out"):
            assert run(text, name).status == 2
    assert before == {name: Path(name).read_bytes() for name in before}
    assert [run("export --optuna", "a b?.db").status for _ in range(2)] == [0, 0]
    assert (Path("a b?.db").exists(), run("export").status) == (True, 2)


def test_optuna_reads_the_times_of_an_export_rightly(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Etc/GMT-9")
        time.tzset()
        _, study = exported(studies.tune("paper"))
        study.tell(study.ask(), 0)
        ours, theirs = (study.trials[k].datetime_complete for k in (0, -1))
    time.tzset()
    assert abs((theirs - ours).total_seconds()) < 600
