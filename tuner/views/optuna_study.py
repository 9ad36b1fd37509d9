"""A run as a study that Optuna and its dashboard open."""

import json
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from tuner.errors import InputError, StoreError
from tuner.records import Answer
from tuner.storage.database import uri
from tuner.views.finished import Trials
from tuner.views.layout import inert

MARK = "line_tuner_run"  # the attribute by which an exported study is known
ATTRIBUTES = ("status", "policy", "point", "guarantee", "within", "evaluator", "strategy", "seed")


def check_replaceable(path: Path) -> None:
    """An earlier export may be replaced; the store, or studies of the user's own, may not."""
    if not path.is_file() or not path.stat().st_size:
        return
    query = (
        "SELECT count(*) FROM studies WHERE study_id NOT IN"
        " (SELECT study_id FROM study_user_attributes WHERE key = ?)"
    )
    try:
        with closing(sqlite3.connect(f"{uri(path.resolve())}?immutable=1", uri=True)) as db:
            (foreign,) = db.execute(query, (MARK,)).fetchone()
    except sqlite3.Error:
        foreign = True
    if foreign:
        raise InputError(f"{path}: it exists and is no earlier export; name another file")


def write(result: Answer, table: pd.DataFrame, trials: Trials, path: Path) -> None:
    """Write a new database with one study, which has a trial for each row of the table."""
    import optuna
    from sqlalchemy.exc import DBAPIError

    from tuner.strategies.optuna import quiet

    direction: Any = trials.direction
    try:
        with quiet():
            opener = {"creator": lambda: sqlite3.connect(path)}  # a path need not be a valid URL
            storage = optuna.storages.RDBStorage("sqlite:///export", engine_kwargs=opener)
            try:
                name = f"{inert(result.name)}-{result.run}"
                study = optuna.create_study(storage=storage, study_name=name, direction=direction)
                study.set_metric_names([trials.objective])
                study.set_user_attr(MARK, result.run)
                for key, value in result.dump().items():
                    if key in ATTRIBUTES:
                        study.set_user_attr(key, value)
            finally:
                storage.remove_session()
                storage.engine.dispose()
        with closing(sqlite3.connect(path)) as db, db:
            _add_trials(db, table, result, trials)
    except (sqlite3.Error, DBAPIError, optuna.exceptions.StorageInternalError) as error:
        raise StoreError(f"cannot write the Optuna study: {error}") from None


def _distribution(
    low: Any = None, high: Any = None, log: bool = False, choices: Any = None, step: Any = None
) -> str:
    """Without the step, since ours may leave a shorter one at the top."""
    from optuna import distributions

    if choices:
        return distributions.distribution_to_json(distributions.CategoricalDistribution(choices))
    kind = (
        distributions.IntDistribution if isinstance(low, int) else distributions.FloatDistribution
    )
    return distributions.distribution_to_json(kind(low, high, log=log))


def _add_trials(
    db: sqlite3.Connection, table: pd.DataFrame, result: Answer, trials: Trials
) -> None:
    """Straight into Optuna's tables: its own calls take over 10 ms for each trial."""
    metric, parameters = trials.objective, trials.parameters
    distributions = {name: _distribution(**one.span) for name, one in parameters.items()}
    has_targets = bool(result.dump().get("targets"))
    (study,) = db.execute("SELECT study_id FROM studies").fetchone()
    now, infeasible = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S.%f}", result.status == "infeasible"
    sign, used = -1 if result.kind == "minimize" else 1, {x.column for x in parameters.values()}
    winner = table.loc[table["chosen"], metric].min()
    for number, row in enumerate(table.to_dict("records")):
        trial, state = number + 1, "FAIL" if pd.isna(row[metric]) else "COMPLETE"
        notes = {key: x for key, x in row.items() if key not in used and pd.notna(x)}
        if sign * (row[metric] - winner) >= 0 and not row["chosen"] and not infeasible:
            state = "PRUNED"
            notes["reason"] = _reason(row["feasible"], trials.exact, has_targets)
        db.execute(
            "INSERT INTO trials VALUES (?, ?, ?, ?, ?, ?)", (trial, number, study, state, now, now)
        )
        if state != "FAIL":
            db.execute(
                "INSERT INTO trial_values VALUES (NULL, ?, 0, ?, 'FINITE')", (trial, row[metric])
            )
        db.executemany(
            "INSERT INTO trial_params VALUES (NULL, ?, ?, ?, ?)",
            [
                (trial, name, x.values[number], distributions[name])
                for name, x in parameters.items()
            ],
        )
        db.executemany(
            "INSERT INTO trial_user_attributes VALUES (NULL, ?, ?, ?)",
            [(trial, key, json.dumps(x)) for key, x in notes.items()],
        )


def _reason(feasible: bool, exact: bool, has_targets: bool) -> str:
    if not feasible:
        return "it misses a target"
    if exact:
        return "it ties with the chosen one, or the strategy passed it over"
    doubt = ", or it is not shown to meet the targets" if has_targets else ""
    return f"its mean is ahead by luck or on other replications{doubt}"
