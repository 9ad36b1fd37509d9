"""Results as flat tables."""

import numpy as np
import pandas as pd

from studies.records import Fit, Measured, Sweep, Tuning
from tuner.records import Record
from tuner.space import Columns

Row = dict[str, object]

WHOLE = {"replications": int, "feasible": bool, "chosen": bool}


def of_sweep(sweep: Sweep) -> pd.DataFrame:
    return pd.DataFrame([_swept(row) for row in sweep.rows])


def of_record(record: Record) -> pd.DataFrame:
    if isinstance(record, Fit):
        dump = record.dump()
        table = pd.json_normalize(dump["stations"] or dump["breakdowns"] or dump["demand"], sep="_")
        return table.drop(columns=["candidates", "repair_candidates"], errors="ignore")
    assert isinstance(record, Measured)
    return pd.DataFrame([_measured(record)])


def of_tuning(tuning: Tuning, tried: Columns) -> pd.DataFrame:
    policy = tuning.policy.dump()
    table = pd.DataFrame(tried or {name: np.zeros(0) for name in (*policy, "profit", *WHOLE)})
    # (0, 0) is known without trying it, and is listed only if it won.
    table = table[(table["s"] + table["c"] > 0) | (table["chosen"] > 0)]
    if not table["chosen"].any():  # a strategy may recommend what it never tried
        means = {name: metric.mean for name, metric in tuning.metrics.items()}
        flags = {"replications": 0, "feasible": tuning.status != "infeasible", "chosen": 1}
        table = pd.concat([table, pd.DataFrame([policy | means | flags])])
    integers = {name: int for name, value in policy.items() if isinstance(value, int)}
    return table.astype(WHOLE | integers).sort_values(list(policy)[::-1], ignore_index=True)


def _measured(one: Measured) -> Row:
    means = {name: metric.mean for name, metric in one.metrics.items()}
    width = one.profit.half_width
    return {**one.policy.dump(), "profit": one.profit.mean, "profit_half_width": width, **means}


def _swept(tuning: Tuning) -> Row:
    row = {f"policy.{key}" if key in tuning.space else key: x for key, x in tuning.values.items()}
    row |= {"status": tuning.status, **_measured(tuning), "within": tuning.guarantee.within}
    if error := tuning.data_error:
        row |= {
            "data_within": error.within,
            "data_low": error.profit.low,
            "data_high": error.profit.high,
        }
    for name, baseline in tuning.baselines.items():
        values = _measured(baseline) if baseline else {}
        row |= {f"{name}_{key}": values.get(key) for key in (*tuning.space, "profit")}
    if gain := tuning.gain:
        row |= {"gain": gain.mean, "gain_half_width": gain.half_width}
    return row
