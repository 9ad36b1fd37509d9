"""The points that the search of a black box tried, as a frame."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tuner.records import Searched
from tuner.space import Columns

OWN = {"replications": int, "spent": int, "feasible": bool, "chosen": bool, "failed": int}


def labels(tried: Columns) -> dict[str, str]:
    """A variable or an output whose name is taken gets an underscore after it."""
    taken = {"y.value": "value", "error": "error"} | {name: name for name in OWN}
    for key in (key for key in tried if key not in taken):
        name = key[2:]
        while name in taken.values():
            name += "_"
        taken[key] = name
    return taken


def frame(
    record: Searched, tried: Columns, choices: Mapping[str, Sequence[Any]] | None = None
) -> pd.DataFrame:
    """Without `choices`, each is as the record has it."""
    columns: dict[str, Any] = {}
    for name, variable in record.space.items():
        values = tried.get(f"x.{name}", np.zeros(0))
        if "choices" in variable:
            listed = (choices or {}).get(name, variable["choices"])
            own = pd.Series([listed[int(number)] for number in values], dtype=object)
            inferred = own.infer_objects()
            # A common type would turn None into NaN, and make 1 and 1.0 the same choice.
            merges = inferred.dtype != object and inferred.nunique() < len(set(values))
            columns[f"x.{name}"] = own if own.isna().any() or merges else inferred
        else:
            columns[f"x.{name}"] = values.astype(type(variable["low"]))
    columns["y.value"] = np.zeros(0)
    columns |= {key: values for key, values in tried.items() if key.startswith("y.")}
    columns |= {name: tried.get(name, np.zeros(0)).astype(kind) for name, kind in OWN.items()}
    errors = [None if np.isnan(k) else record.errors[int(k)] for k in tried.get("error", ())]
    columns["error"] = pd.Series(errors, dtype=object)
    return pd.DataFrame(columns).rename(columns=labels(dict.fromkeys(columns, np.zeros(0))))
