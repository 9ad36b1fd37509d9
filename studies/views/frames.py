"""Flattens the records of runs into pandas data frames, for `to_frame` and for CSV files.

A policy's columns are s, c and qlt: its base stock, base backlog and quoted lead time.
"""

import numpy as np
import pandas as pd

from studies.fit_records import Fit
from studies.records import Measured, Sweep, Tuning
from tuner.records import Record
from tuner.space import Columns

Row = dict[str, object]

# The columns of the policies tried that the search keeps as floats, with their proper types.
NON_FLOAT_COLUMNS = {"replications": int, "feasible": bool, "chosen": bool}


def of_sweep(sweep: Sweep) -> pd.DataFrame:
    """Return a row for each setting of a sweep, with its best policy, baselines and gain."""
    return pd.DataFrame([_sweep_row(tuning) for tuning in sweep.rows])


def of_record(record: Record) -> pd.DataFrame:
    """Return a row for each thing that `fit` fitted, or the one row of an evaluated policy."""
    if isinstance(record, Fit):
        dump = record.dump()
        fitted = dump["stations"] or dump["breakdowns"] or dump["products"] or dump["demand"]
        table = pd.json_normalize(fitted, sep="_")
        return table.drop(columns=["candidates", "repair_candidates"], errors="ignore")
    assert isinstance(record, Measured)
    return pd.DataFrame([_policy_row(record)])


def of_tuning(tuning: Tuning, tried: Columns) -> pd.DataFrame:
    """Return a row for each policy that a search tried, sorted by its last variable first.

    Args:
        tuning: The run's record. Its policy always has a row, which is marked as `chosen`.
        tried: The policies tried and their results, as an array for each column. It may be empty.
    """
    policy = tuning.policy.dump()
    variables = list(policy)
    if not tried:
        tried = {name: np.zeros(0) for name in (*variables, "profit", *NON_FLOAT_COLUMNS)}
    table = pd.DataFrame(tried)

    # (0, 0) is known without trying it, and is listed only if it won.
    makes_something = table["s"] + table["c"] > 0
    table = table[makes_something | (table["chosen"] > 0)]
    if not table["chosen"].any():  # a strategy may recommend what it never tried
        flags = {"replications": 0, "feasible": tuning.status != "infeasible", "chosen": 1}
        chosen_row = policy | _metric_means(tuning) | flags
        table = pd.concat([table, pd.DataFrame([chosen_row])])

    integer_variables = {name: int for name, value in policy.items() if isinstance(value, int)}
    table = table.astype(NON_FLOAT_COLUMNS | integer_variables)
    return table.sort_values(variables[::-1], ignore_index=True)


def _metric_means(measured: Measured) -> dict[str, float]:
    return {name: metric.mean for name, metric in measured.metrics.items()}


def _policy_row(measured: Measured) -> Row:
    """Return a policy's variables, its profit with its half-width, and its other metrics."""
    return {
        **measured.policy.dump(),
        "profit": measured.profit.mean,
        "profit_half_width": measured.profit.half_width,
        **_metric_means(measured),
    }


def _sweep_row(tuning: Tuning) -> Row:
    """Return the row of one setting of a sweep."""
    row: Row = {}
    for key, value in tuning.values.items():
        # A varied variable of the policy must not take the name of the answer's own column.
        column = key
        if key in tuning.space:
            column = f"policy.{key}"
        row[column] = value
    row["status"] = tuning.status
    row |= _policy_row(tuning)
    row["within"] = tuning.guarantee.within

    uncertainty = tuning.data_error
    if uncertainty:
        row["data_within"] = uncertainty.within
        row["data_low"] = uncertainty.profit.low
        row["data_high"] = uncertainty.profit.high
    for name, baseline in tuning.baselines.items():
        values = _policy_row(baseline) if baseline else {}
        for key in (*tuning.space, "profit"):
            row[f"{name}_{key}"] = values.get(key)
    if tuning.gain:
        row["gain"] = tuning.gain.mean
        row["gain_half_width"] = tuning.gain.half_width
    return row
