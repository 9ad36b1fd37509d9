"""What one call gave, as a row of numbers that the store can hold.

A row is the value, the count of other outputs, those outputs, and a text: their names or, where the
value is NaN, the error. The text is JSON, six bytes to a number. A plain value stands alone.
"""

import json
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from tuner.space import Array

BYTES, LONGEST_ERROR = 6, 200


def of_outputs(value: float, others: Mapping[str, float]) -> list[float]:
    return [value, len(others), *others.values(), *_packed(tuple(others))] if others else [value]


def of_error(message: str) -> list[float]:
    return [math.nan, 0, *_packed(message[:LONGEST_ERROR])]


def outputs(row: Array) -> dict[str, float]:
    """Nothing, if the call failed."""
    if math.isnan(row[0]):
        return {}
    names = _text(row) or ()
    return {"value": row[0], **dict(zip(names, row[2:].tolist(), strict=False))}


def error(row: Array) -> str:
    return str(_text(row)) if math.isnan(row[0]) else ""


def _text(row: Array) -> Any:
    if len(row) < 2 or math.isnan(row[1]):
        return None
    return _unpacked(row[2 + int(row[1]) :].tobytes())


@lru_cache(256)
def _packed(text: str | tuple[str, ...]) -> list[int]:
    data = json.dumps(text).encode()
    return [int.from_bytes(data[k : k + BYTES], "little") for k in range(0, len(data), BYTES)]


@lru_cache(256)
def _unpacked(numbers: bytes) -> Any:
    words = (int(x).to_bytes(BYTES, "little") for x in np.frombuffer(numbers) if not math.isnan(x))
    return json.loads(b"".join(words).rstrip(b"\0"))
