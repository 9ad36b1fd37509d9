"""Results as flat tables."""

from typing import Any

import numpy as np
import pandas as pd

from studies.definition import overrides
from tuner.contest import summary
from tuner.storage.store import Record

WHOLE = {"s": int, "c": int, "replications": int, "feasible": bool, "chosen": bool}


def frame(record: Record) -> pd.DataFrame:
    found = record.result
    assert found
    if record.kind == "tune":
        table = pd.DataFrame(
            record.tried or {name: np.zeros(0) for name in ("qlt", "profit", *WHOLE)}
        )
        # (0, 0) is known without trying it, and is listed only if it won.
        table = table[(table["s"] + table["c"] > 0) | (table["chosen"] > 0)]
        if not table["chosen"].any():  # a strategy may recommend what it never tried
            means = {name: metric["mean"] for name, metric in found["metrics"].items()}
            flags = {"replications": 0, "feasible": found["status"] != "infeasible", "chosen": 1}
            table = pd.concat([table, pd.DataFrame([found["policy"] | means | flags])])
        return table.astype(WHOLE).sort_values(["qlt", "c", "s"], ignore_index=True)
    if record.kind == "sweep":
        return pd.DataFrame([_swept(row) for row in found["rows"]])
    if record.kind == "compare":
        return pd.DataFrame([_compared(row, found["budget"]) for row in found["results"]])
    if record.kind == "fit":
        return pd.json_normalize(found["stations"], sep="_").drop(columns="candidates")
    return pd.DataFrame([_measured(found)])


def _measured(found: dict[str, Any]) -> dict[str, Any]:
    means = {name: metric["mean"] for name, metric in found["metrics"].items()}
    width = found["metrics"]["profit"]["half_width"]
    return {**found["policy"], "profit": means["profit"], "profit_half_width": width, **means}


def _swept(found: dict[str, Any]) -> dict[str, Any]:
    row = {
        f"policy.{key}" if key in overrides.VARIABLES else key: value
        for key, value in found["values"].items()
    }
    row |= {"status": found["status"], **_measured(found), "within": found["guarantee"]["within"]}
    for name, baseline in found["baselines"].items():
        values = _measured(baseline) if baseline else {}
        row |= {f"{name}_{key}": values.get(key) for key in (*overrides.VARIABLES, "profit")}
    return row


def _compared(found: dict[str, Any], budget: int) -> dict[str, Any]:
    row = {key: found[key] for key in ("study", "strategy", "repeat", "status")}
    row |= found["policy"] or dict.fromkeys(overrides.VARIABLES)
    row |= {key: found[key] for key in ("spent", "customers", "seconds", "regret")}
    area = summary.area(found["curve"], budget) if found["curve"] else None
    return row | {"area": area, "curve": found["curve"], "error": found["error"]}
