"""Units of time."""

from typing import Literal

Unit = Literal["s", "min", "h", "d"]

SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
WORDS = {"s": "second", "min": "minute", "h": "hour", "d": "day", None: "unit of time"}
