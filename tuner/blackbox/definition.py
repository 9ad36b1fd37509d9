"""A function to be tuned, with all that belongs to the problem and not to the search."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True)
class BlackBox:
    function: Callable[..., Any]
    space: Mapping[str, object]
    _: KW_ONLY
    direction: str = "maximize"
    targets: Mapping[str, Mapping[str, float]] | None = None
    where: Callable[..., object] | None = None
    name: str | None = None
    expected: Callable[..., Any] | None = None
    optimum: Mapping[str, Any] | None = None
