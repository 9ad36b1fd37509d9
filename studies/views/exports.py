"""A run as a CSV table, or as a study that Optuna and its dashboard open."""

import json
import os
import sqlite3
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from evaluators.policy import VARIABLES
from studies.common import files
from studies.records import Finished, Tuning
from studies.views import frames
from studies.views.layout import inert
from tuner.errors import InputError, StoreError
from tuner.storage.database import uri

File = str | os.PathLike[str]

MARK = "line_tuner_run"  # the attribute by which an exported study is known


def export(run: Finished, csv: File | None, optuna: File | None) -> None:
    result = run.result
    if not csv and not optuna:
        raise InputError("say what to write: --csv FILE, --optuna FILE or both")
    if optuna and not isinstance(result, Tuning):
        raise InputError(f"only a tuning run is an Optuna study, and this is a {result.kind} run")
    if csv and optuna and Path(csv).resolve() == Path(optuna).resolve():
        raise InputError("--csv and --optuna name the same file")
    table = frames.of_run(run)
    with ExitStack() as stack:
        if optuna and isinstance(result, Tuning):
            _check_replaceable(Path(optuna))
            temporary = stack.enter_context(files.written_whole(optuna, database=True))
            _write_study(result, table, temporary)
        if csv:
            cells = table.astype(object).map(_cell).rename(columns=_cell)
            temporary = stack.enter_context(files.written_whole(csv))
            cells.to_csv(temporary, index=False, errors="backslashreplace")


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    if isinstance(value, list | dict):
        return json.dumps(value)
    if not isinstance(value, str):
        return value
    text = inert(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _check_replaceable(path: Path) -> None:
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


def _write_study(result: Tuning, table: pd.DataFrame, path: Path) -> None:
    import optuna
    from sqlalchemy.exc import DBAPIError

    from tuner.strategies.optuna import quiet

    try:
        with quiet():
            opener = {"creator": lambda: sqlite3.connect(path)}  # a path need not be a valid URL
            storage = optuna.storages.RDBStorage("sqlite:///export", engine_kwargs=opener)
            try:
                name = f"{inert(result.name)}-{result.run}"
                study = optuna.create_study(storage=storage, study_name=name, direction="maximize")
                study.set_metric_names(["profit"])
                study.set_user_attr(MARK, result.run)
                for key in ("status", "policy", "guarantee", "evaluator", "strategy", "seed"):
                    study.set_user_attr(key, result.dump()[key])
            finally:
                storage.remove_session()
                storage.engine.dispose()
        with closing(sqlite3.connect(path)) as db, db:
            _add_trials(db, table, result)
    except (sqlite3.Error, DBAPIError, optuna.exceptions.StorageInternalError) as error:
        raise StoreError(f"cannot write the Optuna study: {error}") from None


def _add_trials(db: sqlite3.Connection, table: pd.DataFrame, result: Tuning) -> None:
    """Straight into Optuna's tables: its own calls take over 10 ms for each trial."""
    from optuna.distributions import FloatDistribution, IntDistribution, distribution_to_json

    spans = {}
    for name in VARIABLES:
        low, high = result.span(name).low, result.span(name).high
        if name != "qlt":
            spans[name] = distribution_to_json(IntDistribution(int(low), int(high)))
        elif low < high:
            spans[name] = distribution_to_json(FloatDistribution(low, high))
    (study,) = db.execute("SELECT study_id FROM studies").fetchone()
    now, infeasible = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S.%f}", result.status == "infeasible"
    winner = table.loc[table["chosen"], "profit"].iloc[0]
    for number, row in enumerate(table.to_dict("records")):
        trial, state = number + 1, "COMPLETE"
        notes = {key: x for key, x in row.items() if key not in spans and pd.notna(x)}
        if row["profit"] >= winner and not row["chosen"] and not infeasible:
            state = "PRUNED"
            notes["reason"] = _reason(row["feasible"], result)
        db.execute(
            "INSERT INTO trials VALUES (?, ?, ?, ?, ?, ?)", (trial, number, study, state, now, now)
        )
        db.execute(
            "INSERT INTO trial_values VALUES (NULL, ?, 0, ?, 'FINITE')", (trial, row["profit"])
        )
        db.executemany(
            "INSERT INTO trial_params VALUES (NULL, ?, ?, ?, ?)",
            [(trial, name, row[name], span) for name, span in spans.items()],
        )
        db.executemany(
            "INSERT INTO trial_user_attributes VALUES (NULL, ?, ?, ?)",
            [(trial, key, json.dumps(x)) for key, x in notes.items()],
        )


def _reason(feasible: bool, result: Tuning) -> str:
    if not feasible:
        return "it misses a target"
    if result.customers is None:
        return "it ties with the chosen policy, or the strategy passed it over"
    doubt = ", or it is not shown to meet the targets" if result.targets else ""
    return f"its mean is ahead by luck or on other replications{doubt}"
