"""What one call gave, as a row of numbers that the store can hold.

A row has one of three layouts, and may be padded with NaN at its end:

    a plain value        [value]
    with other outputs   [value, their count, the outputs..., their names as text...]
    a call that failed   [NaN, 0, the error as text...]

The text is JSON, whose bytes are packed into numbers.
"""

import json
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from tuner.space import Array

BYTES_PER_NUMBER = 6  # 48 bits, which a float holds exactly
LONGEST_ERROR = 200  # characters; a longer message would widen every row of its batch
HEADER_WIDTH = 2  # the value, and the count of other outputs


def of_outputs(value: float, others: Mapping[str, float]) -> list[float]:
    """Make the row of a call that gave a value, and perhaps other outputs by name."""
    if not others:
        return [value]
    names = _pack(tuple(others))
    return [value, len(others), *others.values(), *names]


def of_error(message: str) -> list[float]:
    """Make the row of a call that failed with this message."""
    return [math.nan, 0, *_pack(message[:LONGEST_ERROR])]


def outputs(row: Array) -> dict[str, float]:
    """Read a row's outputs by name, with "value" first. A call that failed has none."""
    if math.isnan(row[0]):
        return {}
    names = _read_text(row) or ()
    others = zip(names, row[HEADER_WIDTH:].tolist(), strict=False)
    return {"value": row[0], **dict(others)}


def error(row: Array) -> str:
    """Read a row's error, which is "" if the call did not fail."""
    if math.isnan(row[0]):
        return str(_read_text(row))
    return ""


def _read_text(row: Array) -> Any:
    """Return the names or the error at the end of a row, or None if it is a plain value."""
    if len(row) < HEADER_WIDTH or math.isnan(row[1]):
        return None
    text_start = HEADER_WIDTH + int(row[1])
    return _unpack(row[text_start:].tobytes())


@lru_cache(256)
def _pack(text: str | tuple[str, ...]) -> list[int]:
    """Encode a message or some names as numbers."""
    encoded = json.dumps(text).encode()
    numbers = []
    for start in range(0, len(encoded), BYTES_PER_NUMBER):
        piece = encoded[start : start + BYTES_PER_NUMBER]
        numbers.append(int.from_bytes(piece, "little"))
    return numbers


@lru_cache(256)
def _unpack(floats: bytes) -> Any:
    """Decode what `_pack` gave. The floats come as their bytes, which the cache can hash."""
    pieces = []
    for number in np.frombuffer(floats):
        if not math.isnan(number):
            pieces.append(int(number).to_bytes(BYTES_PER_NUMBER, "little"))
    return json.loads(b"".join(pieces).rstrip(b"\0"))
