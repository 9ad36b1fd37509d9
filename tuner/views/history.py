"""The points that the search of a black box tried, as the frame that `Best.history` gives.

The stored columns are all floats. Their keys are `x.NAME` for a variable, `y.NAME` for an output,
and plain words for the search's own bookkeeping. The frame has their real types and bare names.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tuner.records import Searched
from tuner.space import Array, Columns

BOOKKEEPING_TYPES = {
    "replications": int,
    "spent": int,
    "feasible": bool,
    "chosen": bool,
    "failed": int,
}
PREFIX_LENGTH = len("x.")


def labels(tried: Columns) -> dict[str, str]:
    """Map the key of each stored column to its name in the frame.

    A variable or an output whose name is taken gets underscores after it until the name is free.
    """
    label_by_key = {"y.value": "value", "error": "error"}
    for name in BOOKKEEPING_TYPES:
        label_by_key[name] = name
    for key in tried:
        if key in label_by_key:
            continue
        label = key[PREFIX_LENGTH:]
        while label in label_by_key.values():
            label += "_"
        label_by_key[key] = label
    return label_by_key


def frame(
    record: Searched, tried: Columns, choices: Mapping[str, Sequence[Any]] | None = None
) -> pd.DataFrame:
    """Return a frame with a row for each point: its variables, its outputs and the bookkeeping.

    Args:
        record: The result of the search.
        tried: The stored columns, of which there are none if no point was tried.
        choices: The user's own objects for the variables that have choices, by name. Without them,
            each choice is shown as the record has it.
    """
    no_rows = np.zeros(0)
    choices = choices or {}
    columns: dict[str, Any] = {}
    for name, variable in record.space.items():
        key = f"x.{name}"
        values = tried.get(key, no_rows)
        if "choices" in variable:
            columns[key] = _choice_column(values, choices.get(name, variable["choices"]))
        else:
            int_or_float = type(variable["low"])
            columns[key] = values.astype(int_or_float)

    columns["y.value"] = no_rows  # so that it is the first output, and is there even if empty
    for key, values in tried.items():
        if key.startswith("y."):
            columns[key] = values
    for key, column_type in BOOKKEEPING_TYPES.items():
        columns[key] = tried.get(key, no_rows).astype(column_type)
    columns["error"] = _error_column(tried.get("error", no_rows), record.errors)
    return pd.DataFrame(columns).rename(columns=labels(columns))


def _choice_column(indices: Array, choices: Sequence[Any]) -> "pd.Series[Any]":
    """Look up choices by their indices, and give them a common type if that loses nothing."""
    as_objects = pd.Series([choices[int(index)] for index in indices], dtype=object)
    inferred = as_objects.infer_objects()
    # A common type would turn None into NaN, and make 1 and 1.0 the same choice.
    merges_choices = inferred.dtype != object and inferred.nunique() < len(set(indices))
    if as_objects.isna().any() or merges_choices:
        return as_objects
    return inferred


def _error_column(indices: Array, messages: Sequence[str]) -> "pd.Series[Any]":
    """Look up error messages by their indices. NaN stands for no error, and becomes None."""
    errors: list[str | None] = []
    for index in indices:
        if np.isnan(index):
            errors.append(None)
        else:
            errors.append(messages[int(index)])
    return pd.Series(errors, dtype=object)
